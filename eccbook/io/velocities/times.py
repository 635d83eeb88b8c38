"""A table's times in days, from numbers or calendar dates, and their zero point."""

import re
from dataclasses import dataclass, field

import numpy as np

from eccbook.base import Floats, InputError, Ints
from eccbook.io.tables import Table
from eccbook.io.tables.cells import is_date, julian_date, key
from eccbook.io.tables.files import for_file
from eccbook.io.tables.table import Faults
from eccbook.io.velocities.options import ReadOptions
from eccbook.io.velocities.units import stated_days
from eccbook.notes import Note

FULL_JULIAN_DATE = 2e6
"""Times above this have had no zero point taken off."""
ZERO_POINT_GIVEN = "zero point given"
"""The kind of the note that the user's zero point was added."""

_MJD_ZERO = 2400000.5
_RJD_ZERO = 2400000.0
_NAMED_ZEROS = {
    "btjd|tbjd": 2457000.0,  # TESS
    "bkjd|kbjd": 2454833.0,  # Kepler
    "mjd": _MJD_ZERO,
    "rjd|rbjd": _RJD_ZERO,
}
# A zero point written as 2.45e6, 2450000 or 50000.
_ZERO_POINT = r"(?<![\d.])(2\.4\d*e\+?0?6|24\d{5}(?:\.\d+)?|[45]\d000(?:\.\d+)?)(?!\d)"
_JD_MINUS_NUMBER = r"(?:jd|julian da)[\w ()]{0,8}[-−–][ \d.,e]+"
_LEAP = 20_000  # d, over 50 years: longer than any gap in a star's velocities
_LATEST_TIME = 5e6  # d; a larger number is in another unit, such as seconds


@dataclass
class Times:
    """A column of times, and how it was understood."""

    days: Floats
    faults: Faults
    notes: list[Note] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    zero: float = 0.0
    """The zero point that was added."""


def read_times(table: Table, column: int, options: ReadOptions) -> Times:
    """Convert calendar dates, or else convert the unit to days and add the zero point."""
    time, faults = table.parse(column)
    if key(table.names[column]) in ("day", "year") and table.find("month") is not None:
        raise InputError(f"{table.path}: the date is in several columns; write it as 2024-01-31")

    not_numbers = {row: _with_time_of_day(table, column, row) for row in faults}
    dates = {row: cell for row, cell in not_numbers.items() if is_date(cell)}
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
        text = "calendar dates became Julian dates, with no barycentric correction"
        return Times(time, faults, [Note("calendar dates", text)])

    unit = stated_days(table, column)
    times = _with_zero_point(table, column, time * unit, faults, options)
    if unit != 1:
        text = f"times were multiplied by {unit:.6g} to give days"
        times.notes.insert(0, Note("unit of time", text))
    return times


def _with_time_of_day(table: Table, column: int, row: int) -> str:
    """The date and the time of day may each have a column, of which one was chosen."""
    cell = str(table.columns[column][row])
    for name, cells in zip(table.names, table.columns, strict=True):
        if not re.search(r"(?i)^utc?|time|date", name):
            continue
        other = str(cells[row])
        day, clock = (other, cell) if ":" in cell else (cell, other)
        if is_date(day) and ":" not in day and re.match(r"\d\d?:\d\d", clock):
            return f"{day} {clock}"
    return cell


def _with_zero_point(
    table: Table, column: int, time: Floats, faults: Faults, options: ReadOptions
) -> Times:
    """A zero point given for this very file comes first, then the file's, then one for all."""
    asked, for_this_file = for_file(options.time_zero, table.path)
    already_full = np.any(time > FULL_JULIAN_DATE)  # Some files called MJD hold Julian dates.
    stated = None if already_full else _stated_zero(table, column)
    if for_this_file:
        zero = asked or 0
    elif already_full:
        zero = 0
    else:
        zero = stated or asked or 0

    times = Times(time + zero, faults, zero=zero)
    if zero and zero == stated:
        times.notes.append(Note("zero point stated", f"{zero:.10g} was added to the times"))
    elif zero:
        times.notes.append(Note(ZERO_POINT_GIVEN, f"{zero:.10g} was added to the times, as asked"))
    if stated and asked is not None and asked != stated:
        text = (
            f"the file states the zero point {stated:.10g} and `time_zero=...` gives "
            f"{asked:.10g}; {zero:.10g} was used"
        )
        times.warnings.append(Note("two zero points", text))
    return times


def _stated_zero(table: Table, column: int) -> float | None:
    """What was taken off the Julian dates: by the column's name, a remark, or a FITS keyword."""
    name = f"{table.names[column]} {table.units.get(column, '')}".lower()
    description = table.descriptions.get(column, "").lower()
    named = next((zero for word, zero in _NAMED_ZEROS.items() if re.search(word, name)), None)

    texts = [f"{name} {description}"]
    remarks = set(re.findall(_JD_MINUS_NUMBER, "\n".join(table.remarks).lower()))
    if len(remarks) == 1 and not named:
        texts.extend(remarks)
    for text in texts:
        ungrouped = re.sub(r"(?<=\d)[, ](?=\d{3})", "", text)  # as in 2,450,000
        if match := re.search(_ZERO_POINT, ungrouped):
            number = float(match[1])
            if number > FULL_JULIAN_DATE:
                return number
            return number + (named or _RJD_ZERO)  # as in "MJD - 58000" or "JD - 50000"
    return named or _zero_in_keywords(table.meta)


def _zero_in_keywords(meta: dict[str, str]) -> float | None:
    """FITS gives it whole, as BJDREF, or as an integer and a fraction, BJDREFI and BJDREFF."""

    def number(keyword: str) -> float:
        text = meta.get(keyword, "")
        return float(text) if re.fullmatch(r"\d+\.?\d*", text) else 0.0

    for keyword, origin in (("bjdref", 0), ("jdref", 0), ("mjdref", _MJD_ZERO)):
        in_parts = number(keyword + "i") + number(keyword + "f")
        reference = in_parts or number(keyword)
        if reference:
            return reference + origin
    return None


def finer_times(table: Table, time: Floats, free: list[int]) -> tuple[int, bool] | None:
    """A free column that keeps step with the times but says more, and whether they are whole days.

    It says more if it has the time of day that they lack, or differs by a barycentric correction.
    """
    known = time[np.isfinite(time)]
    if len(known) < 5 or np.ptp(known) < 10:
        return None
    whole_days = bool(np.ptp(known % 1) == 0)
    # In days, how much the difference should vary. A barycentric correction is within ±0.006.
    least, most = (0.01, 2) if whole_days else (0.002, 0.013)
    for column in free:
        if not table.is_numeric(column):
            continue
        other, _ = table.parse(column)
        difference = other - time
        difference = difference[np.isfinite(difference)]
        if len(difference) > len(known) / 2 and least < np.ptp(difference) < most:
            return column, whole_days
    return None


def check_times(table: Table, rows: Ints, time: Floats) -> list[Note]:
    """Refuse, or warn of, one star's times if they are not days from a single zero point."""
    rows = rows[np.argsort(time)]
    time = np.sort(time)
    late = zero_point_jump(time)
    if late is not None:
        raise InputError(
            f"{table.place(rows[late - 1])}: the time is {time[late - 1]:.10g}, but on "
            f"{table.line_word} {table.lines[rows[late]]} it is {time[late]:.10g}; "
            "the zero points disagree, so put all times on one"
        )
    if time[-1] > _LATEST_TIME:
        raise InputError(
            f"{table.place(rows[-1])}: the time {time[-1]:.10g} cannot be in days; give "
            "Julian dates or ISO dates, or state the unit in the header, as in 'time (s)'"
        )

    leaps = np.flatnonzero(np.diff(time) > _LEAP)
    if not leaps.size:
        return []
    i = leaps[0]
    years = (time[i + 1] - time[i]) / 365.25
    text = (
        f"the times leap by {years:.0f} years ({table.lines_of(rows[i : i + 2])}); "
        "check them and their zero points"
    )
    return [Note("gap in the times", text)]


def zero_point_jump(time: Floats) -> int | None:
    """Where sorted times leap by over 50 years and double, as from JD − 2450000 to MJD or JD.

    The index is that of the first time after the leap.
    """
    leaps = np.diff(time) > _LEAP
    doubles = time[1:] > 2 * time[:-1]
    jumps = np.flatnonzero(leaps & doubles)
    return int(jumps[0]) + 1 if jumps.size else None
