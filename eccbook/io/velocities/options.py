"""What a user can tell the reader when a file does not say it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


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
    max_error: float | None = None
    indicators: str | Sequence[str] = ()


def quoted(text: str) -> str:
    """The text as a Python string, for a message that suggests an option."""
    return json.dumps(str(text), ensure_ascii=False)
