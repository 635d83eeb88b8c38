"""The options for reading files, which several commands share."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import click

RANGE: dict[str, Any] = {"type": float, "nargs": 2, "metavar": "LO HI"}
Value = TypeVar("Value")

_OPTIONS = [
    click.option(
        "--units",
        multiple=True,
        metavar="[FILES=]UNIT",
        help="Unit of files that state none: m/s, km/s, or km/s,m/s for velocity and error. "
        "With a file name or pattern, it overrules those files.",
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="The column (a name, or a position from 1) of the time, velocity, error, instrument "
        "or star; in samples, of the eccentricity, weight and so on. Repeat it for each.",
    ),
    click.option(
        "--star", "stars", multiple=True, metavar="NAME", help="Only this star. May be repeated."
    ),
    click.option("--join", metavar="NAME", help="All the files are one star, with an offset each."),
    click.option(
        "--join-by",
        metavar="REGEX",
        help="Join files in whose names this finds the same star, as '^[^_]+' does in HD1_HARPS.",
    ),
    click.option(
        "--time-zero",
        multiple=True,
        metavar="[FILES=]JD",
        help="What was taken off the Julian dates, such as 2450000. Needed only to join files.",
    ),
    click.option(
        "--drop-bad-rows",
        is_flag=True,
        help="Drop and count rows with a non-numeric cell, an error of zero or less, or a copy.",
    ),
    click.option(
        "--keep-repeats", is_flag=True, help="Keep observations that are in two joined files."
    ),
    click.option(
        "--max-error", type=float, metavar="M_PER_S", help="Leave out rows with a greater error."
    ),
]


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass them as `reading`: the keywords of `read_velocities`."""

    @wraps(command)
    def with_reading(*args: Any, **given: Any) -> Any:
        reading: dict[str, object] = {
            "units": by_pattern(given.pop("units"), str, "--units"),
            "time_zero": by_pattern(given.pop("time_zero"), float, "--time-zero"),
            "columns": by_role(given.pop("columns")),
        }
        for name in ("stars", "join", "join_by", "drop_bad_rows", "keep_repeats", "max_error"):
            reading[name] = given.pop(name)
        return command(*args, reading=reading, **given)

    for option in reversed(_OPTIONS):
        with_reading = option(with_reading)  # type: ignore[assignment]
    return with_reading


def by_pattern(
    texts: tuple[str, ...], convert: Callable[[str], Value], option: str
) -> dict[str, Value] | None:
    """Texts of the form [PATTERN=]VALUE as a mapping, in which "*" stands for all the rest."""
    values = {}
    for text in texts:
        pattern, _, value = text.rpartition("=")
        try:
            values[pattern or "*"] = convert(value)
        except ValueError as problem:
            raise click.BadParameter(str(problem), param_hint=option) from None
    return values or None


def by_role(texts: tuple[str, ...]) -> dict[str, str]:
    """Texts of the form ROLE=COLUMN as a mapping."""
    columns = {}
    for text in texts:
        role, _, name = text.partition("=")
        if not (role and name):
            raise click.BadParameter("write it as in time=BJD or error=3", param_hint="--column")
        columns[role.strip().lower()] = name
    return columns
