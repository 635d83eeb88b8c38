"""Find the header and the data among rows of cells, from a text file or a spreadsheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import numpy as np

from eccbook import limits
from eccbook.base import InputError
from eccbook.io.tables.cells import is_null, is_value, key, readings
from eccbook.io.tables.table import Table

Row = tuple[int, list[str]]
"""A line's number and its cells."""

SAMPLE = 60
"""The rows that decide a table's layout."""
_UNIT = re.compile(
    r"[(\[]?\s*(|-+|d|days?|yr|s|deg|rad|mag|au|mas|%|[a-z]?jd\w*(\s*-\s*[\d.]+)?"
    r"|[kc]?m\s*(/\s*s(ec)?|\.?\s*s\W*1?|s⁻¹))\s*[)\]]?|[(\[].*[)\]]",
    re.IGNORECASE,
)
_PAIR = re.compile(r"\W*(\w[\w ]{0,40}?)\s*[=:]\s*(.*)")


@dataclass(frozen=True)
class Header:
    names: list[str]
    units: dict[int, str]
    titles: list[Row]
    data_start: int
    """The position, among the rows, of the first that holds data."""


def is_rule(cells: Sequence[str]) -> bool:
    """A line of dashes, or the line of column types that follows an rdb header."""
    text = "".join(cells)
    dashes = "--" in text or "==" in text
    return (dashes and not text.strip("-=+|: ")) or (
        len(cells) > 2 and all(re.fullmatch(r"\d*[NS]", cell) for cell in cells)
    )


def find_header(rows: Sequence[Row]) -> Header:
    """The header is the fullest line of words just above the first full line of numbers."""
    sample = [cells for _, cells in rows[: 4 * SAMPLE]]
    counts = [sum(map(is_value, cells)) for cells in sample[:SAMPLE]]
    if not any(counts):
        counts = [sum(map(is_value, cells)) for cells in sample]
    filled = [sum(map(bool, cells)) for cells in sample]
    if not any(counts):
        at = filled.index(max(filled))
        return Header(sample[at], {}, list(rows[:at]), at + 1)

    typical = median(count for count in counts if count)
    first = next(i for i, count in enumerate(counts) if count >= typical)
    kinds = [is_value(cell) for cell in sample[first]]

    def is_data(cells: list[str]) -> bool:
        """Whether its cells are of the same kinds as a row of data's, though some are gaps."""
        pairs = zip(cells, kinds, strict=False)
        same = all(is_null(cell) or is_value(cell) == kind for cell, kind in pairs)
        return same and len(cells) == len(kinds)

    wordy = [i for i in range(first) if _is_words(sample[i], counts[i])]
    units = [i for i in wordy[1:] if _is_units(sample[i])]
    heads = [i for i in wordy if i not in units and 2 * filled[i] > min(filled[first], 4)]
    if not (heads := [i for i in heads if not is_data(sample[i])] or heads[:1]):
        # With no header, a damaged first row is still data, and must be reported as such.
        damaged = (i for i in range(first) if counts[i])
        start = next((i for i in damaged if 2 * counts[i] > filled[i] or is_data(sample[i])), first)
        return Header([], {}, list(rows[:start]), start)
    at = max(heads, key=lambda i: (min(filled[i], filled[first]), i))
    if at + 1 in units:
        stated = {i: cell.strip("()[] ") for i, cell in enumerate(sample[at + 1]) if cell}
        return Header(sample[at], stated, list(rows[:at]), at + 2)
    return Header(sample[at], {}, list(rows[:at]), at + 1)


def _is_words(cells: list[str], values: int) -> bool:
    words = sum(not is_null(cell) for cell in cells) - values
    return words > 3 * values


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_null(cell)]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def build_table(
    path: Path, format: str, header: Header, rows: Sequence[Row], comments: Sequence[str]
) -> Table:
    """The table under a header. Short rows end in empty cells; long ones are refused."""
    titles, doubts = [str(line) for line, _ in header.titles], []
    above = (
        f"lines {titles[0]} to {titles[-1]} were" if titles[1:] else f"line {''.join(titles)} was"
    )
    names, body = header.names, list(rows[header.data_start :])
    width = len(names) or usual_width(body)
    limits.check_limit(width, limits.MAX_COLUMNS, "columns", path, "put one record on each line")
    numbered = (
        len(c) == width + 1 and c[0] == str(i) and c[-1] for i, (_, c) in enumerate(body, 1)
    )
    if names and body and all(numbered):
        names, width = ["", *names], width + 1  # R does not name its column of row numbers.
    while len(body) > 1 and width > 1 and _is_footer(body[-1][1], body[-2][1], body[0][1]):
        doubts.append(f"line {body.pop()[0]} was taken for a footer")
    if repeats := [line for line, cells in body if cells == names]:
        doubts.append(f"the header is repeated on line {repeats[0]}")
        body = [row for row in body if row[1] != names]
    if not body:
        raise InputError(f"{path}: no rows of data; check that this is the right file")

    for line, cells in body:
        if len(cells) != width:
            if any(cells[width:]):
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells where the table has {width} columns; "
                    "remove the extra cells, or quote any that hold the separator"
                )
            cells[:] = cells[:width] + [""] * (width - len(cells))
    grid = np.array([cells for _, cells in body], dtype=object)
    cells_seen = grid[:SAMPLE, :SAMPLE].ravel().tolist()
    marks = Counter(
        next(iter(option))
        for cell in (cells_seen if "," in "".join(cells_seen) else [])
        if "," in cell or "." in cell
        if len(option := readings(cell)) == 1
    )
    remarks = [*comments, *(" ".join(cells) for _, cells in header.titles)]
    pairs = [match.groups() for text in remarks if (match := _PAIR.fullmatch(text.strip()))]
    table = Table(
        path=path,
        format=format,
        names=names or [""] * width,
        columns=list(grid.T),
        lines=np.array([line for line, _ in body]),
        units=header.units,
        meta={key(name): value.strip("\"' ,;\t") for name, value in pairs},
        remarks=remarks,
        decimal="," if marks[","] > marks["."] else ".",
        notes=(f"{above} taken for a title",) if titles else (),
        doubts=tuple(doubts),
    )
    return _with_errors_apart(table)


def _with_errors_apart(table: Table) -> Table:
    """A column of cells like 22.2 ± 1.5 becomes two, the second named e_NAME."""
    names: list[str] = []
    units: dict[int, str] = {}
    columns = []
    for i, (name, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        own, pieces = [name], [cells]
        if any("±" in cell and is_value(cell) for cell in cells[:SAMPLE]):
            name = re.sub(r"\s*±[^(\[]*", " ", name).strip()
            own = [name, name and f"e_{name}"]
            pieces = [
                np.array([c.partition("±")[k].strip() for c in cells], object) for k in (0, 2)
            ]
        units |= {len(names) + k: table.units[i] for k in range(len(own)) if i in table.units}
        names += own
        columns += pieces
    return replace(table, names=names, columns=columns, units=units)


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells in a row; of two as common, the larger."""
    widths = Counter(len(cells) for _, cells in rows[: 4 * SAMPLE])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_footer(cells: list[str], previous: list[str], first: list[str]) -> bool:
    if re.fullmatch(r"(grand )?totals?:?|sum|mean|average", cells[0], re.IGNORECASE):
        return cells[0] != previous[0]
    words = [cell for cell in cells if not is_null(cell)]
    lone = len(words) == 1 or len(cells) != len(first)
    return bool(words) and lone and not is_value(words[0]) and is_value(first[0])
