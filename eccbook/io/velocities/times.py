"""A table's times in days, from numbers or calendar dates, and their zero point."""

import re
from dataclasses import dataclass, field

import numpy as np

from eccbook.base import Floats, InputError, Ints
from eccbook.io.tables import Table
from eccbook.io.tables.cells import is_date, julian_date, key
from eccbook.io.tables.files import for_file
from eccbook.io.velocities.options import ReadOptions
from eccbook.io.velocities.units import stated_days

FULL_JULIAN_DATE = 2e6
"""Times above this have had no zero point taken off."""
NAMED_ZEROS = {"btjd|tbjd": 2457000.0, "bkjd|kbjd": 2454833.0, "mjd": 2400000.5, "rjd|rbjd": 24e5}
_TAKEN_OFF = r"(?<![\d.])(2\.4\d*e\+?0?6|24\d{5}(?:\.\d+)?|[45]\d000(?:\.\d+)?)(?!\d)"


@dataclass
class Times:
    days: Floats
    faults: dict[int, str]
    """What is wrong with each bad row."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    zero: float = 0.0
    """What was added."""


def read_times(table: Table, column: int, options: ReadOptions) -> Times:
    time, faults = table.parse(column)
    if key(table.names[column]) in ("day", "year") and table.find("month") is not None:
        raise InputError(f"{table.path}: the date is in several columns; write it as 2024-01-31")
    cells = {row: _with_time_of_day(table, column, row) for row in faults}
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
        note = "calendar dates became Julian dates, with no barycentric correction"
        return Times(time, faults, [note])
    if (days := stated_days(table, column)) != 1:
        return Times(time * days, faults, [f"times were multiplied by {days:.6g} to give days"])
    asked, singled_out = for_file(options.time_zero, table.path)
    full = np.any(time > FULL_JULIAN_DATE)  # Some files called MJD hold Julian dates.
    stated = None if full else _stated_zero(table, column)
    zero = asked if singled_out else None if full else stated or asked
    times = Times(time + (zero or 0), faults, zero=zero or 0)
    if zero:
        times.notes.append(f"{zero:.10g} was added to the times" + ", as asked" * (zero != stated))
    if stated and asked is not None and asked != stated:
        times.doubts.append(
            f"the file states the zero point {stated:.10g} and --time-zero gives {asked:.10g}; "
            f"{zero:.10g} was used"
        )
    return times


def _with_time_of_day(table: Table, column: int, row: int) -> str:
    """The date and the time of day may each have a column, of which one was chosen."""
    cell = str(table.columns[column][row])
    for name, cells in zip(table.names, table.columns, strict=True):
        if re.search(r"^utc?|time|date", name, re.IGNORECASE):
            day, clock = sorted([cell, str(cells[row])], key=lambda text: ":" in text)
            if is_date(day) and ":" not in day and re.match(r"\d\d?:\d\d", clock):
                return f"{day} {clock}"
    return cell


def _stated_zero(table: Table, column: int) -> float | None:
    """What was taken off the Julian dates: by the column's name, a FITS keyword, or a remark."""
    name = f"{table.names[column]} {table.units.get(column, '')}".lower()
    about = f"{name} {table.descriptions.get(column, '')}".lower()
    remarks = re.findall(
        r"(?:jd|julian da)[\w ()]{0,8}[-−–][ \d.,e]+", "\n".join(table.remarks).lower()
    )
    named = next((zero for word, zero in NAMED_ZEROS.items() if re.search(word, name)), None)
    for text in [about, *remarks * (len(set(remarks)) == 1 and not named)]:
        if match := re.search(_TAKEN_OFF, re.sub(r"(?<=\d)[, ](?=\d{3})", "", text)):
            number = float(match[1])
            return number if number > FULL_JULIAN_DATE else number + (named or 24e5)
    for word, base in (("bjdref", 0), ("jdref", 0), ("mjdref", NAMED_ZEROS["mjd"])):
        parts = [table.meta.get(word + end, "") for end in ("", "i", "f")]
        whole, *halves = (float(p) if re.fullmatch(r"\d+\.?\d*", p) else 0 for p in parts)
        if not named and (number := sum(halves) or whole):
            return number + base
    return named


def finer_times(table: Table, time: Floats, free: list[int]) -> tuple[int, bool] | None:
    """A column that keeps step with the times but says more, and whether they are whole days.

    It says more if it has the time of day that they lack, or differs by a barycentric correction.
    """
    known = np.isfinite(time)
    if known.sum() < 5 or np.ptp(time[known]) < 10:
        return None
    whole = not np.ptp(time[known] % 1)
    for i in free:
        gap = table.parse(i)[0] - time if table.is_numeric(i) else time[:0]
        gap = gap[np.isfinite(gap)]
        spread = np.ptp(gap) if len(gap) > known.sum() / 2 else 0
        if (0.01 < spread < 2) if whole else (0.002 < spread < 0.013):
            return i, whole
    return None


def check_times(table: Table, rows: Ints, time: Floats) -> list[str]:
    """Refuse or doubt one star's times if they are not days from a single zero point."""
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
    return [
        f"the times leap by {(time[i + 1] - time[i]) / 365.25:.0f} years "
        f"({table.lines_of(rows[i : i + 2])}); check them and their zero points"
        for i in np.flatnonzero(np.diff(time) > 20_000)[:1]
    ]


def zero_point_jump(time: Floats) -> int | None:
    """Where sorted times leap by over 50 years and double, as from JD − 2450000 to MJD or JD."""
    leaps = np.flatnonzero((np.diff(time) > 20_000) & (time[1:] > 2 * time[:-1]))
    return int(leaps[0]) + 1 if leaps.size else None
