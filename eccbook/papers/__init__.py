"""What a paper reports of a result: its tables, a periodogram, and limits on unseen planets."""
