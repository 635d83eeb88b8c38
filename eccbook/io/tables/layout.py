"""Lay out the rows under a header as a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eccbook import limits
from eccbook.base import InputError
from eccbook.io.tables.cells import is_null, is_value, key, readings
from eccbook.io.tables.header import LONG_SAMPLE_ROWS, SAMPLE_ROWS, Header, Row
from eccbook.io.tables.table import Table, no_rows
from eccbook.notes import Note

_KEY_AND_VALUE = re.compile(r"\W*(\w[\w ]{0,40}?)\s*[=:]\s*(.*)")


def build_table(
    path: Path, format: str, header: Header, rows: Sequence[Row], comments: Sequence[str]
) -> Table:
    """The table under a header. Short rows end in empty cells; long ones are refused."""
    names = header.names
    body = list(rows[header.data_start :])
    width = len(names) or usual_width(body)
    limits.check_limit(width, limits.MAX_COLUMNS, "columns", path, "put one record on each line")
    if names and body and _has_row_numbers(body, width):
        names = ["", *names]  # R does not name its column of row numbers.
        width += 1

    warnings = []
    while len(body) > 1 and width > 1 and _ends_in_footer(body):
        line, _ = body.pop()
        warnings.append(Note("footer", f"line {line} was taken for a footer"))
    repeats = [line for line, cells in body if cells == names]
    if repeats:
        warnings.append(Note("repeated header", f"the header is repeated on line {repeats[0]}"))
        body = [(line, cells) for line, cells in body if cells != names]
    if not body:
        raise no_rows(path)

    grid = _grid(body, width, path)
    remarks = list(comments) + [" ".join(cells) for _, cells in header.titles]
    table = Table(
        path=path,
        format=format,
        names=names or [""] * width,
        columns=list(grid.T),
        lines=np.array([line for line, _ in body]),
        units=header.units,
        meta=_keywords(remarks),
        remarks=remarks,
        decimal=_decimal_mark(grid),
        notes=_title_notes(header.titles),
        warnings=tuple(warnings),
    )
    return _with_errors_apart(table)


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells in a row; of two as common, the larger."""
    counts = Counter(len(cells) for _, cells in rows[:LONG_SAMPLE_ROWS])
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _has_row_numbers(body: list[Row], width: int) -> bool:
    """Whether each row has a cell more than the header, and begins with its count from 1."""
    for count, (_, cells) in enumerate(body, 1):
        if len(cells) != width + 1 or cells[0] != str(count) or not cells[-1]:
            return False
    return True


def _ends_in_footer(body: list[Row]) -> bool:
    """Whether the last row is a total, or a remark where the table has a number."""
    _, first = body[0]
    _, previous = body[-2]
    _, last = body[-1]
    if re.fullmatch(r"(grand )?totals?:?|sum|mean|average", last[0], re.IGNORECASE):
        return last[0] != previous[0]
    words = [cell for cell in last if not is_null(cell)]
    if not words:
        return False
    out_of_shape = len(words) == 1 or len(last) != len(first)
    return out_of_shape and not is_value(words[0]) and is_value(first[0])


def _grid(body: list[Row], width: int, path: Path) -> np.ndarray:
    """The cells as a (row, column) array."""
    rows = []
    for line, cells in body:
        if len(cells) != width:
            if any(cells[width:]):
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells where the table has {width} columns; "
                    "remove the extra cells, or quote any that hold the separator"
                )
            cells = cells[:width] + [""] * (width - len(cells))
        rows.append(cells)
    return np.array(rows, dtype=object)


def _decimal_mark(grid: np.ndarray) -> str:
    """By a vote among the first cells that can be read in only one way."""
    cells = grid[:SAMPLE_ROWS, :SAMPLE_ROWS].ravel().tolist()
    if "," not in "".join(cells):
        return "."
    votes: Counter[str] = Counter()
    for cell in cells:
        if "," in cell or "." in cell:
            marks = list(readings(cell))
            if len(marks) == 1:
                votes[marks[0]] += 1
    return "," if votes[","] > votes["."] else "."


def _keywords(remarks: list[str]) -> dict[str, str]:
    """The remarks of the form `key = value` or `key: value`."""
    keywords = {}
    for remark in remarks:
        if match := _KEY_AND_VALUE.fullmatch(remark.strip()):
            name, value = match.groups()
            keywords[key(name)] = value.strip("\"' ,;\t")
    return keywords


def _title_notes(titles: list[Row]) -> tuple[Note, ...]:
    lines = [line for line, _ in titles]
    if not lines:
        return ()
    if len(lines) == 1:
        return (Note("title", f"line {lines[0]} was taken for a title"),)
    return (Note("title", f"lines {lines[0]} to {lines[-1]} were taken for a title"),)


def _with_errors_apart(table: Table) -> Table:
    """A column of cells like 22.2 ± 1.5 becomes two, the second named e_NAME."""
    names: list[str] = []
    units = {}
    columns = []
    for i, (name, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        for new_name, new_cells in _value_and_error(name, cells):
            if i in table.units:
                units[len(names)] = table.units[i]
            names.append(new_name)
            columns.append(new_cells)
    return replace(table, names=names, columns=columns, units=units)


def _value_and_error(name: str, cells: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The one or two named columns that these cells make."""
    if not any("±" in cell and is_value(cell) for cell in cells[:SAMPLE_ROWS]):
        return [(name, cells)]
    value_name = re.sub(r"\s*±[^(\[]*", " ", name).strip()  # "RV ± err (m/s)" keeps its unit.
    error_name = f"e_{value_name}" if value_name else ""
    parts = [cell.partition("±") for cell in cells]
    values = np.array([value.strip() for value, _, _ in parts], dtype=object)
    errors = np.array([error.strip() for _, _, error in parts], dtype=object)
    return [(value_name, values), (error_name, errors)]
