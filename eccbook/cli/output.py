"""What several commands print alike: tables, counts and warnings."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from eccbook.base import EccbookWarning


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """The rows of a table as lines, with each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return lines


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


@contextmanager
def each_warning_once() -> Iterator[list[str]]:
    """Hold warnings back, and show each once as the block ends, even if it fails.

    The list that it gives is filled with their texts at that moment.
    """
    texts: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EccbookWarning)
            yield texts
    finally:
        texts += dict.fromkeys(str(warning.message) for warning in caught)
        for text in texts:
            warnings.warn(text, EccbookWarning, stacklevel=1)
