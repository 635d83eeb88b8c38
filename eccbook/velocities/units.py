"""The units and the zero point of time that a table states."""

import re

from eccbook.base import InputError
from eccbook.tables import Table

_SPEED = re.compile(
    r"(?:^|(?<=[\W_]))(k|c|kilo)?m(?:et(?:er|re)s?)?"
    r"(?:\s*(?:/|per|p)\s*s(?:ec(?:ond)?)?|[\s._*·]*s(?:ec)?(?:[\s^*${(]*[-−⁻][1¹][})$]*)?)"
    r"(?=[\])\s]*$)",
    re.IGNORECASE,
)
_METRES = {None: 1.0, "k": 1000.0, "kilo": 1000.0, "c": 0.01}
_DAYS = {
    **dict.fromkeys(["d", "day", "days"], 1.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 1 / 24),
    **dict.fromkeys(["min", "minute", "minutes"], 1 / 1440),
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1 / 86400),
    **dict.fromkeys(["yr", "year", "years"], 365.25),
}
_ZERO = re.compile(r"[-−–_]\s*(24\d{5}(?:\.\d+)?)(?!\d)")
_MJD_ZERO = 2400000.5
FULL_JULIAN_DATE = 2e6
"""Times above this have had no zero point taken off."""


def without_unit(name: str) -> str:
    """A column's name less a trailing unit, as in `rv_kms` or `time_days`."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", name).strip()
    bare = re.sub(rf"(?i)[\s_/]+(in )?({'|'.join(_DAYS)})$", "", _SPEED.sub("", bare))
    return re.sub(r"(?i)\sin\s*$", "", bare) or name


def speed_in_metres(unit: str) -> float | None:
    """The size of a unit of speed in m/s, or None if it is not one."""
    if match := _SPEED.fullmatch(unit.strip()):
        return _METRES[match[1] and match[1].lower()]
    from astropy import units

    try:
        return float(units.Unit(unit).to("m/s"))
    except (ValueError, TypeError):
        return None


def stated_speed(table: Table, column: int) -> float | None:
    """The column's unit in m/s: from the table's units, its name, or a keyword above it."""
    name = table.names[column]
    if match := _SPEED.search(name):
        return _METRES[match[1] and match[1].lower()]
    unit = table.units.get(column, "").strip("- ")
    unit = unit or next(iter(re.findall(r"[(\[]([^)\]]*/[^)\]]*)", name)), "")
    if not unit:
        keywords = ("valueunits", "rvunits", "rvunit", "velocityunits", "units", "unit")
        stated = (speed_in_metres(table.meta[word]) for word in keywords if word in table.meta)
        return next(stated, None)
    if (size := speed_in_metres(unit)) is None:
        raise InputError(
            f"{table.path}: {table.label(column)} is in {unit!r}, which is not a known speed; "
            f"say what it is with --units '{table.path.name}=km/s' (or m/s)"
        )
    return size


def stated_days(table: Table, column: int) -> float:
    """The time column's unit in days."""
    words = re.findall(r"[a-z]+", table.names[column].lower())
    unit = table.units.get(column, "").lower() or (words[-1] if words else "")
    return _DAYS.get(unit, 1.0)


def stated_zero(table: Table, column: int) -> float | None:
    """What was taken off the Julian dates, as in `BJD-2450000` or `MJD`."""
    name = f"{table.names[column]} {table.units.get(column, '')}"
    if match := _ZERO.search(f"{name} {table.descriptions.get(column, '')}".replace(",", "")):
        return float(match[1])
    return _MJD_ZERO if "mjd" in name.lower() else None
