"""What several commands print alike: counts and warnings."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from eccbook.base import EccbookWarning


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
