"""Read posterior samples from other codes' files and from tables. Start at `read.py`."""
