"""A table's times in days, from numbers or calendar dates, and their zero point."""

import re

import numpy as np

from eccbook.base import Floats, InputError, Ints
from eccbook.tables import Table
from eccbook.tables.cells import is_date, julian_date
from eccbook.tables.files import for_file
from eccbook.velocities.options import ReadOptions
from eccbook.velocities.units import stated_days

_ZERO = re.compile(r"[-−–_]\s*(24\d{5}(?:\.\d+)?)(?!\d)")
_MJD_ZERO = 2400000.5
FULL_JULIAN_DATE = 2e6
"""Times above this have had no zero point taken off."""


def read_times(
    table: Table, column: int, options: ReadOptions
) -> tuple[Floats, dict[int, str], list[str]]:
    """The times, what is wrong with each bad row, and what was done to the rest."""
    time, faults = table.parse(column)
    cells = {row: str(table.columns[column][row]) for row in faults}
    if (day := table.find("date")) is not None:  # The time of day may have a column of its own.
        clocks = [row for row, cell in cells.items() if re.match(r"\d\d?:\d\d", cell)]
        cells |= {row: f"{table.columns[day][row]} {cells[row]}" for row in clocks}
    dates = {row: cell for row, cell in cells.items() if is_date(cell)}
    for row, date in dates.items():
        try:
            time[row] = julian_date(date)
            del faults[row]
        except ValueError:
            faults[row] = (
                f"{table.label(column)} holds the ambiguous or impossible date {date!r} "
                "(write it as 2024-01-31T23:59:00)"
            )
    if dates:
        return time, faults, ["calendar dates became Julian dates, with no barycentric correction"]
    if (days := stated_days(table, column)) != 1:
        return time * days, faults, [f"times were multiplied by {days:.6g} to give days"]
    zero, singled_out = for_file(options.time_zero, table.path)
    if not singled_out:
        full = np.any(time > FULL_JULIAN_DATE)  # Some files called MJD hold Julian dates.
        zero = None if full else _stated_zero(table, column) or zero
    return time + (zero or 0), faults, [f"{zero:.10g} was added to the times"] if zero else []


def _stated_zero(table: Table, column: int) -> float | None:
    """What was taken off the Julian dates, as in `BJD-2450000` or `MJD`."""
    name = f"{table.names[column]} {table.units.get(column, '')}"
    if match := _ZERO.search(f"{name} {table.descriptions.get(column, '')}".replace(",", "")):
        return float(match[1])
    return _MJD_ZERO if "mjd" in name.lower() else None


def check_times(table: Table, rows: Ints, time: Floats) -> None:
    """Refuse one star's times if they cannot be days from a single zero point."""
    rows, time = rows[np.argsort(time)], np.sort(time)
    if (late := zero_point_jump(time)) is not None:
        raise InputError(
            f"{table.place(rows[late - 1])}: the time is {time[late - 1]:.10g}, but on "
            f"{table.line_word} {table.lines[rows[late]]} it is {time[late]:.10g}; "
            "the zero points disagree, so put all times on one"
        )
    if time[-1] > 5e6:
        raise InputError(
            f"{table.place(rows[-1])}: the time {time[-1]:.10g} cannot be in days; give "
            "Julian dates or ISO dates, or state the unit in the header, as in 'time (s)'"
        )


def zero_point_jump(time: Floats) -> int | None:
    """Where sorted times leap by over 50 years and double, as from JD − 2450000 to MJD or JD."""
    leaps = np.flatnonzero((np.diff(time) > 20_000) & (time[1:] > 2 * time[:-1]))
    return int(leaps[0]) + 1 if leaps.size else None
