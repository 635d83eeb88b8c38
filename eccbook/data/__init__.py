"""Outside data sets by address and checksum, and the results of our own fits of real stars."""

from pathlib import Path

REAL_PLANETS = Path(__file__).parent / "real-planets"
"""What `python -m eccbook.chapters.archive` wrote: stars, planets, samples and a histogram."""

KECK = Path(__file__).parent / "keck"
"""What `python -m eccbook.chapters.keck` wrote: thinned fits of the Keck stars."""
