"""Outside data sets by address and checksum, and the results of our own fits of real stars."""

from pathlib import Path

REAL_PLANETS = Path(__file__).parent / "real-planets"
"""What `python -m eccbook.data.archive` wrote: stars, planets, samples and a histogram."""
