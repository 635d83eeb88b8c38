"""How a survey speaks of many stars at once."""

import re
import warnings

from eccbook.base import EccbookWarning
from eccbook.notes import Note

MOST_NAMED = 10  # stars in one message; the summary has them all


def one_per_line(messages: list[str]) -> str:
    shown = messages[:MOST_NAMED]
    if len(messages) > MOST_NAMED:
        shown.append(f"and {len(messages) - MOST_NAMED} more")
    return "".join(f"\n  {message}" for message in shown)


def led_by(star: str, message: str) -> str:
    """The message after its star's name, unless it starts with that name or with its file's."""
    is_named = re.match(rf"([^:]*[/\\])?{re.escape(star)}[.:,]", message)
    return message if is_named else f"{star}: {message}"


def warn(kind: str, message: str) -> None:
    warnings.warn(Note(kind, message), EccbookWarning, stacklevel=3)
