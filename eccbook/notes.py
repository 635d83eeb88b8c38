"""What eccbook tells its user about a result: a warning, or a note on how a file was read.

A message names a remedy as Python would write it, between backticks: `units="km/s"`, or
`Prior(planets=2)`. The command line turns those into its flags (`cli/wording.py`).
"""

from collections.abc import Iterable, Sequence
from typing import Self


class Note(str):
    """A message with a kind, so that code never has to look at its wording.

    Parameters
    ----------
    kind : str
        A few words that every message of this sort shares, such as "not converged".
    text : str
        The message. A note is this string in every other way.
    """

    kind: str

    def __new__(cls, kind: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        """So that a note keeps its kind on the way to a worker process and back."""
        return self.kind, str(self)


def kind_of(message: str) -> str:
    """A note's kind. Plain text, such as a stored warning, is a kind of its own."""
    return message.kind if isinstance(message, Note) else message


def has_kind(messages: Iterable[str], kind: str) -> bool:
    return any(kind_of(message) == kind for message in messages)


def about(subject: str, message: str) -> Note:
    """The same message, led by the name of its star or file."""
    return Note(kind_of(message), f"{subject}: {message}")


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """The rows of a table as lines, with each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return lines
