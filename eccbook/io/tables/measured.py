"""A side table, from a file or from memory, and its columns with the units that it states."""

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eccbook import limits
from eccbook.base import EccbookWarning, InputError
from eccbook.io.tables.arrays import from_arrays
from eccbook.io.tables.read import read_table
from eccbook.io.tables.table import Table
from eccbook.notes import Note, about
from eccbook.samples.draws import as_columns
from eccbook.unit_names import astropy_name, is_recognised, parse_unit, split_header
from eccbook.units import as_numbers, mask_of, unit_of, with_unit

# What may be a unit in a remark, as in "periods in hours", "unit = Mjup" or "mass [Mjup]".
_UNIT_IN_PROSE = re.compile(r"(?i)(?:\bin\s+|\bunits?\W+(?:of\s+)?|[(\[])(\w+(?:/s| mass(?:es)?)?)")


def side_table(given: Any, what: str) -> Table:
    """A file's table, or the like of any table in memory. `what` names that in messages."""
    if isinstance(given, str | os.PathLike):
        table = read_table(given)
        for warning in table.warnings:
            warnings.warn(about(str(given), warning), EccbookWarning, stacklevel=2)
        return table

    columns = as_columns(given)
    columns = {name: column for name, column in columns.items() if _holds_cells(column)}
    arrays = {name: _cells(column, f"{what}: {name}") for name, column in columns.items()}
    lengths = {len(cells) for cells in arrays.values()}
    if len(lengths) > 1:
        raise InputError(f"{what}: the columns differ in length")
    limits.check_table(max(lengths, default=0), len(arrays), what)
    table = from_arrays(Path(what), "table", arrays)
    units = [_unit_of_column(columns[name]) for name in table.names]
    return replace(table, units={i: str(unit) for i, unit in enumerate(units) if unit is not None})


def _holds_cells(column: Any) -> bool:
    """Whether this has one value a row. Any other, such as a column of lists, is not read."""
    if isinstance(column, list | tuple) or getattr(column, "dtype", None) == np.dtype(object):
        return all(np.ndim(cell) == 0 for cell in column)
    return np.ndim(column) == 1


def _unit_of_column(column: Any) -> Any:
    """Dates and intervals are read in days."""
    sample = column[0] if isinstance(column, list | tuple) and column else column
    is_time = hasattr(sample, "jd1") or getattr(getattr(sample, "dtype", None), "kind", "") in (
        "M",
        "m",
    )
    return "d" if is_time else unit_of(column)


def _cells(column: Any, what: str) -> np.ndarray:
    """The column with its mask, and without its unit."""
    if _unit_of_column(column) is not None:
        return as_numbers(column, None, what)
    return np.ma.array(np.asarray(column), mask=mask_of(column))


def measured(table: Table, name: str, unit: str | None, *, allow_empty: bool = False) -> Any:
    """A column's numbers, as an astropy column if the table states their unit.

    `unit` is the one that the column must be convertible to, if any. Without one, brackets that
    hold no unit are a remark.
    """
    column = table.index(name)
    numbers = table.numbers(column, allow_empty=allow_empty)
    what = f"{table.path}: {table.label(column)}"
    text = table.units.get(column, "").strip("- ") or _unit_in_name(table.names[column], name)
    if not text:
        if unit:
            _doubt_remarks(table, unit, what)
        return numbers

    stated = parse_unit(text)
    if not is_recognised(stated):
        if unit:
            raise InputError(
                f"{what} is in {text!r}, which is not a known unit; write one such as d, h, m/s, "
                "deg, Msun or Mjup, or leave it out"
            )
        return numbers
    return with_unit(numbers, stated, what)


def _unit_in_name(header: str, name: str) -> str:
    """Brackets that belong to the name that was asked for, as in [Fe/H], are no unit."""
    return "" if header == name else split_header(header)[1].strip("- ")


def _doubt_remarks(table: Table, unit: str, what: str) -> None:
    """Warn if a column has no unit, but the table's remarks name another that it could have."""
    words = _UNIT_IN_PROSE.findall("\n".join(table.remarks))
    for remark in table.remarks:  # A row of units may be commented out.
        cells = re.split(r"[,;|\s]+", remark)
        if len(cells) <= len(table.names):
            words += cells
    words += [value for keyword, value in table.meta.items() if "unit" in keyword]
    for column, name in enumerate(table.names):
        if re.search(r"(?i)(?<![a-z])units?$", name):
            words += sorted(set(table.text(column)))

    for word in filter(astropy_name, words):
        named = parse_unit(word)
        if named.is_equivalent(unit) and named != unit:
            text = (
                f"{what} was read in {unit}, though the table mentions the unit {word}; "
                f"put the column's unit in its name, as in 'NAME ({word})'"
            )
            warnings.warn(Note("unit assumed", text), EccbookWarning, stacklevel=2)
            return
