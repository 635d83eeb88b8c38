"""Many stars: fitting them over workers, and storing the results."""
