"""Read radial velocities from files, as people save them. Start at `read.py`."""
