"""What follows sampling: checks, warnings, comparisons, text and files."""
