"""The units that a table states."""

import re
import warnings

from eccbook.base import InputError
from eccbook.io.tables import Table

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


def without_unit(name: str) -> str:
    """A column's name less a trailing unit, as in `rv_kms` or `time_days`."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", name).strip()
    bare = re.sub(rf"(?i)[\s_/]+(in )?({'|'.join(_DAYS)})$", "", _SPEED.sub("", bare))
    return re.sub(r"(?i)\sin\s*$", "", bare) or name


def speed_in_metres(unit: str) -> float | None:
    """The size of a unit of speed in m/s, or None if it is not one."""
    if match := _SPEED.fullmatch(unit.strip()):
        return _METRES[match[1] and match[1].lower()]
    return _size(unit, "m/s")


def _size(unit: str, wanted: str) -> float | None:
    from astropy import units

    try:
        with warnings.catch_warnings(action="ignore"):
            return float(units.Unit(unit).to(wanted))
    except (ValueError, TypeError):
        return None


def time_in_days(unit: str) -> float | None:
    return _DAYS.get(unit.lower()) or _size(unit, "d")


def stated_speed(table: Table, column: int) -> float | None:
    """The column's unit in m/s: from the table's units, its name, or a keyword above it."""
    name = table.names[column]
    if match := _SPEED.search(name):
        return _METRES[match[1] and match[1].lower()]
    unit = table.units.get(column, "").strip("- ")
    unit = unit or next(iter(re.findall(r"[(\[]([^)\]]*(?:/|s\W*-1)[^)\]]*)", name)), "")
    if not (unit := unit or _unit_of_whole_table(table)):
        return None
    if (size := speed_in_metres(unit)) is None:
        raise InputError(
            f"{table.path}: {table.label(column)} is in {unit!r}, which is not a known speed; "
            f"say what it is with --units '{table.path.name}=km/s' (or m/s)"
        )
    return size


def _unit_of_whole_table(table: Table) -> str:
    """From a column of units, a keyword, or a remark such as "velocities in km/s"."""
    if (column := table.find("unit", "units")) is not None:
        found = {speed_in_metres(unit): unit for unit in set(table.text(column)) if unit}
        if len(found) > 1:
            raise InputError(
                f"{table.path}: {table.label(column)} varies; put all rows in one unit"
            )
        return next(iter(found.values()), "")
    for word in ("valueunits", "rvunits", "rvunit", "velocityunits", "units", "unit"):
        # A bare "units" may list every column's.
        if (unit := table.meta.get(word)) and (word[0] != "u" or speed_in_metres(unit)):
            return unit
    # A unit after a number belongs to that number, as in "systemic velocity 12 km/s".
    remarks = [text for text in table.remarks if re.search(r"(?i)velocit|vrad|\brvs?\b|unit", text)]
    speeds = r"(?i)(?<![\w.])(?<![\d.] )[kc]?m(?:/s\b|[ .]?s\^?[-−]1)"
    found = {speed_in_metres(unit): unit for unit in re.findall(speeds, "\n".join(remarks))}
    return found.popitem()[1] if len(found) == 1 else ""


def stated_days(table: Table, column: int) -> float:
    """The time column's unit in days. What stands in its place may be a time system."""
    words = re.findall(r"[a-z]+", table.names[column].lower())
    if (unit := table.units.get(column, "")) and not re.search(r"(?i)jd|^ut|^t[dt]|^[-\d]", unit):
        if days := time_in_days(unit):
            return days
        if table.is_numeric(column) and not re.search(r"(?i)^d|day|date|^\W", unit):
            raise InputError(
                f"{table.path}: {table.label(column)} is in {unit!r}, which is not a known unit "
                "of time; give days"
            )
    return _DAYS.get(words[-1] if words and not unit else "", 1.0)


def parse_units(text: str) -> tuple[float, float]:
    """`km/s` for both columns, or `km/s,m/s` for the velocity and its error."""
    sizes = [speed_in_metres(unit) for unit in str(text).split(",")]
    if len(sizes) > 2 or not sizes[0] or not sizes[-1]:
        raise InputError(f"{text!r} is not a unit of speed; give m/s, km/s or km/s,m/s")
    return sizes[0], sizes[-1]
