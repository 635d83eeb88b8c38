"""Find the header among rows of cells, from a text file or a spreadsheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from eccbook.io.tables.cells import count_values, is_null, is_value
from eccbook.unit_names import astropy_name

Row = tuple[int, list[str]]
"""A line's number and its cells."""

SAMPLE_ROWS = 60
"""The rows that decide a table's layout."""
LONG_SAMPLE_ROWS = 4 * SAMPLE_ROWS
"""Enough to get past a long title."""

_UNIT = re.compile(
    r"[(\[]?\s*("
    r"|-+|d|days?|yr|s|deg|rad|mag|au|mas|%|dex|kg|k?pc"
    r"|[a-z]?jd\w*(\s*-\s*[\d.]+)?"  # a Julian date, perhaps less its zero point
    r"|[kc]?m\s*(/\s*s(ec)?|\.?\s*s\W*1?|s⁻¹)"  # a speed
    r")\s*[)\]]?"
    r"|[(\[].*[)\]]",  # anything in brackets
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """What stands above the data."""

    names: list[str]
    """Empty if the table has no header."""
    units: dict[int, str]
    titles: list[Row]
    """The rows above the names."""
    data_start: int
    """The position, among the rows, of the first that holds data."""


def is_rule(cells: Sequence[str]) -> bool:
    """A line of dashes, or the line of column types that follows an rdb header."""
    text = "".join(cells)
    if ("--" in text or "==" in text) and not text.strip("-=+|: "):
        return True
    return len(cells) > 2 and all(re.fullmatch(r"\d*[NS]", cell) for cell in cells)


def find_header(rows: Sequence[Row]) -> Header:
    """The header is the fullest line of words just above the first full line of numbers."""
    sample = [cells for _, cells in rows[:LONG_SAMPLE_ROWS]]
    # For each row, how many cells are filled, and how many hold a number or a date.
    filled = [sum(map(bool, cells)) for cells in sample]
    values = [count_values(cells) for cells in sample[:SAMPLE_ROWS]]
    if not any(values):
        values = [count_values(cells) for cells in sample]
    if not any(values):  # A table of words alone.
        at = filled.index(max(filled))
        return Header(sample[at], {}, list(rows[:at]), at + 1)

    typical = median(count for count in values if count)
    first_full = next(i for i, count in enumerate(values) if count >= typical)
    data_row = sample[first_full]
    width = filled[first_full]

    rows_of_words = [i for i in range(first_full) if _is_words(sample[i], values[i])]
    rows_of_units = [i for i in rows_of_words[1:] if _is_units(sample[i])]
    wide_enough = min(width, 4) / 2  # A title fills only a cell or two.
    candidates = [i for i in rows_of_words if i not in rows_of_units and filled[i] > wide_enough]
    if not candidates:
        # With no header, a damaged first row is still data, and must be reported as such.
        start = first_full
        for i in range(first_full):
            mostly_values = values[i] > filled[i] / 2
            if values[i] and (mostly_values or _is_like(sample[i], data_row)):
                start = i
                break
        return Header([], {}, list(rows[:start]), start)

    # Rows of data may differ in kind, as when only some stars' names are numbers.
    data_rows = [sample[i] for i in range(first_full, len(values)) if values[i]]
    unlike_data = [i for i in candidates if not any(_is_like(sample[i], row) for row in data_rows)]
    # The fullest; of two as full, the nearer to the data.
    at = max(unlike_data or candidates[:1], key=lambda i: (min(filled[i], width), i))
    titles = list(rows[:at])
    if at + 1 in rows_of_units:
        units = {i: cell.strip("()[] ") for i, cell in enumerate(sample[at + 1]) if cell}
        return Header(sample[at], units, titles, at + 2)
    return Header(sample[at], {}, titles, at + 1)


def _is_like(cells: list[str], data_row: list[str]) -> bool:
    """Whether the cells are of the same kinds as a row of data's, though some are gaps."""
    if len(cells) != len(data_row):
        return False
    pairs = zip(cells, data_row, strict=True)
    return all(is_null(cell) or is_value(cell) == is_value(other) for cell, other in pairs)


def _is_words(cells: list[str], values: int) -> bool:
    """Whether words far outnumber the row's `values`. A header may have a number among them."""
    words = sum(not is_null(cell) for cell in cells) - values
    return words > 3 * values


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_null(cell)]
    units = [
        cell for cell in filled if _UNIT.fullmatch(cell) or astropy_name(cell.removeprefix("1/"))
    ]
    return len(units) > len(filled) / 2
