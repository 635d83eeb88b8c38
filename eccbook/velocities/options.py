"""What a user can tell the reader when a file does not say it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `read_velocities`, which describes them."""

    units: str | Mapping[str, str] | None = None
    columns: Mapping[str, str | int] | None = None
    time_zero: float | Mapping[str, float] | None = None
    stars: str | Sequence[str] | None = None
    join: str | None = None
    join_by: str | None = None
    drop_bad_rows: bool = False
    keep_repeats: bool = False


def for_file(option: T | Mapping[str, T] | None, path: Path) -> tuple[T | None, bool]:
    """An option's value for one file, and whether a pattern singled that file out."""
    if not isinstance(option, Mapping):
        return option, False
    for pattern, value in option.items():
        names = (path.name, path.stem, str(path))
        if pattern != "*" and any(n == pattern or fnmatchcase(n, pattern) for n in names):
            return value, True
    return option.get("*"), False
