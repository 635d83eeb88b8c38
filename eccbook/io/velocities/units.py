"""The units that a table states, the ones that are used, and whether the numbers bear them out."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.io.tables import Table
from eccbook.io.tables.cells import key, without_brackets
from eccbook.io.tables.files import for_file
from eccbook.io.velocities.options import ReadOptions, quoted
from eccbook.notes import Note

SUSPECT_UNITS = "suspect units"
"""The kind of every warning that the numbers do not suit their units."""

# No spectrograph's typical error is below 0.1 m/s, and most are below 0.1 km/s.
_SMALLEST_ERROR = 0.1

# A speed at the end of a name: km/s, metres per second, mps, kms, km s^-1, and so on.
_SPEED = re.compile(
    r"(?:^|(?<=[\W_]))(?P<prefix>k|c|kilo)?m(?:et(?:er|re)s?)?"
    r"(?:\s*(?:/|per|p)\s*s(?:ec(?:ond)?)?|[\s._*·]*s(?:ec)?(?:[\s^*${(]*[-−⁻][1¹][})$]*)?)"
    r"(?=[\])\s]*$)",
    re.IGNORECASE,
)
# Something in brackets that has the form of a rate, though it may be no speed.
_BRACKETED_RATE = re.compile(r"[(\[]([^)\]]*(?:/|s\W*-1)[^)\]]*)")
# A unit after a number belongs to that number, as in "systemic velocity 12 km/s".
_SPEED_IN_PROSE = re.compile(r"(?i)(?<![\w.])(?<![\d.] )[kc]?m(?:/s\b|[ .]?s\^?[-−]1)")

_METRES = {"": 1.0, "k": 1000.0, "kilo": 1000.0, "c": 0.01}  # for each prefix
_DAYS = {
    **dict.fromkeys(["d", "day", "days"], 1.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 1 / 24),
    **dict.fromkeys(["min", "minute", "minutes"], 1 / 1440),
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1 / 86400),
    **dict.fromkeys(["yr", "year", "years"], 365.25),
}
_TIME_UNIT_AT_END = re.compile(rf"(?i)[\s_/]+(in )?({'|'.join(_DAYS)})$")


class SpeedUnits(NamedTuple):
    """The units of a table's two columns of speeds, in m/s."""

    velocity: float
    error: float


def without_unit(name: str) -> str:
    """A column's name less a trailing unit, as in `rv_kms` or `time_days`."""
    bare = without_brackets(name).strip()
    bare = _SPEED.sub("", bare)
    bare = _TIME_UNIT_AT_END.sub("", bare)
    bare = re.sub(r"(?i)\sin\s*$", "", bare)  # what is left of "RV in km/s"
    return bare or name


def speed_in_metres(unit: str) -> float | None:
    """The size of a unit of speed in m/s, or None if it is not one."""
    if match := _SPEED.fullmatch(unit.strip()):
        return _size_of_match(match)
    return _size_by_astropy(unit, "m/s")


def time_in_days(unit: str) -> float | None:
    """The size of a unit of time in days, or None if it is not one."""
    return _DAYS.get(unit.lower()) or _size_by_astropy(unit, "d")


def parse_units(text: str) -> SpeedUnits:
    """`km/s` for both columns, or `km/s,m/s` for the velocity and its error."""
    sizes = [speed_in_metres(unit) for unit in str(text).split(",")]
    velocity = sizes[0]
    error = sizes[-1]
    if len(sizes) > 2 or not velocity or not error:
        raise InputError(f"{text!r} is not a unit of speed; give m/s, km/s or km/s,m/s")
    return SpeedUnits(velocity, error)


def _size_of_match(speed: re.Match[str]) -> float:
    prefix = speed["prefix"] or ""
    return _METRES[prefix.lower()]


def _size_by_astropy(unit: str, wanted: str) -> float | None:
    from astropy import units

    try:
        with warnings.catch_warnings(action="ignore"):
            return float(units.Unit(unit).to(wanted))
    except (ValueError, TypeError):
        return None


def stated_days(table: Table, column: int) -> float:
    """The time column's unit in days. What stands in its place may be a time system."""
    unit = table.units.get(column, "")
    if not unit:
        words = re.findall(r"[a-z]+", table.names[column].lower())
        return _DAYS.get(words[-1], 1.0) if words else 1.0
    is_system_or_zero_point = re.search(r"(?i)jd|^ut|^t[dt]|^[-\d]", unit)
    if is_system_or_zero_point:
        return 1.0
    if days := time_in_days(unit):
        return days
    could_mean_days = re.search(r"(?i)^d|day|date|^\W", unit)
    if table.is_numeric(column) and not could_mean_days:
        raise InputError(
            f"{table.path}: {table.label(column)} is in {unit!r}, which is not a known unit "
            "of time; give days"
        )
    return 1.0


def stated_speed(table: Table, column: int) -> float | None:
    """The column's unit in m/s: from its name, the table's units, or a keyword above it."""
    name = table.names[column]
    if match := _SPEED.search(name):
        return _size_of_match(match)
    unit = table.units.get(column, "").strip("- ")
    if not unit:
        rate = _BRACKETED_RATE.search(name)
        unit = rate[1] if rate else _unit_of_whole_table(table)
    if not unit:
        return None
    size = speed_in_metres(unit)
    if size is None:
        raise InputError(
            f"{table.path}: {table.label(column)} is in {unit!r}, which is not a known speed; "
            f"say what it is with {_overruling(table.path, 'km/s')} (or m/s)"
        )
    return size


def _unit_of_whole_table(table: Table) -> str:
    """From a column of units, a keyword, or a remark such as "velocities in km/s"."""
    column = table.find("unit", "units")
    if column is not None:
        by_size = {speed_in_metres(unit): unit for unit in set(table.text(column)) if unit}
        if len(by_size) > 1:
            raise InputError(
                f"{table.path}: {table.label(column)} varies; put all rows in one unit"
            )
        return next(iter(by_size.values()), "")

    for keyword in ("valueunits", "rvunits", "rvunit", "velocityunits"):
        if unit := table.meta.get(keyword):
            return unit
    for keyword in ("units", "unit"):
        unit = table.meta.get(keyword)
        if unit and speed_in_metres(unit):  # Otherwise it may list every column's.
            return unit

    remarks = [text for text in table.remarks if re.search(r"(?i)velocit|vrad|\brvs?\b|unit", text)]
    mentioned = _SPEED_IN_PROSE.findall("\n".join(remarks))
    sizes = {speed_in_metres(unit) for unit in mentioned}
    return mentioned[-1] if len(sizes) == 1 else ""


def choose_units(
    table: Table, columns: Mapping[str, int], error: Floats, options: ReadOptions
) -> tuple[SpeedUnits | None, Note, list[Note]]:
    """The units to use (None if nobody states any), a note that says so, and any warning.

    Units given for this very file come first, then the file's own, then those given for all.
    """
    given, for_this_file = for_file(options.units, table.path)
    asked = parse_units(given) if given else None
    if for_this_file:
        return asked, _units_note(asked, "as asked"), []

    stated = _stated_units(table, columns, asked)
    if stated:
        overruled = []
        if given and stated != asked:
            text = (
                f"the units that the file states were used, not {given}; "
                f"overrule them with {_overruling(table.path, given)}"
            )
            overruled.append(Note("units not used", text))
        return stated, _units_note(stated, "as stated"), overruled
    if not asked and _is_neid(table.names[columns["velocity"]], error):
        in_km = SpeedUnits(1000.0, 1000.0)
        return in_km, _units_note(in_km, "as NEID's pipeline writes them"), []
    return asked, _units_note(asked, "as asked"), []


def _stated_units(
    table: Table, columns: Mapping[str, int], asked: SpeedUnits | None
) -> SpeedUnits | None:
    """A column with no unit has the other's, unless the user gave the two different units."""
    velocity = stated_speed(table, columns["velocity"])
    error = stated_speed(table, columns["error"])
    either = velocity or error
    if not either:
        return None
    if asked and asked.velocity != asked.error:
        return SpeedUnits(velocity or asked.velocity, error or asked.error)
    return SpeedUnits(velocity or either, error or either)


def _is_neid(velocity_name: str, error: Floats) -> bool:
    """Whether the column has a name of NEID's, and half or more of the errors suit km/s."""
    if key(velocity_name) not in ("ccfrvmod", "ccfrvsum"):
        return False
    return bool(np.mean(error < _SMALLEST_ERROR) >= 0.5)


def _units_note(units: SpeedUnits | None, source: str) -> Note:
    if units is None:
        return Note("units assumed", 'no unit is stated: m/s assumed (`units="km/s"` if not)')
    names = {1.0: "m/s", 1000.0: "km/s"}
    velocity, error = (names.get(size, f"{size:g} m/s") for size in units)
    return Note("units", f"velocities in {velocity} and errors in {error}, {source}")


def _overruling(path: Path, units: str) -> str:
    """How to give units for one file, for a message."""
    return f"`units={{{quoted(path.name)}: {quoted(units)}}}`"


def check_unstated_units(
    velocity: Floats, error: Floats, velocity_name: str, where: str
) -> Iterator[Note]:
    """Refuse, or warn of, numbers that were taken for m/s and look like km/s."""
    typical_error = np.median(error)
    if typical_error < _SMALLEST_ERROR:
        raise InputError(
            f"{where}: no unit is stated and the errors (median {typical_error:.2g}) look like "
            'km/s; give `units="km/s"` (or `units="m/s"` if they are)'
        )
    # Pipelines write absolute velocities in km/s under these names, and no star tops 1000.
    named_as_absolute = re.match("v(rad|hel|bary)", key(velocity_name))
    centre = np.median(velocity)
    if named_as_absolute and 3 * np.std(velocity) < abs(centre) < 1000:
        yield Note(
            SUSPECT_UNITS,
            f"no unit is stated, and velocities of about {centre:.3g} look like km/s; m/s was "
            'assumed, so give `units="km/s"`, or `units="m/s"`',
        )


def check_stated_units(error: Floats, path: Path) -> Iterator[Note]:
    """Warn of errors, in m/s by the file's word, that look like km/s."""
    typical_error = np.median(error)
    if typical_error < _SMALLEST_ERROR:
        yield Note(
            SUSPECT_UNITS,
            f"the errors (median {typical_error:.2g}) look like km/s, not m/s; "
            f"if so, give {_overruling(path, 'km/s')}",
        )
