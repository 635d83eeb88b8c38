"""The archives' aligned text tables: IPAC, CDS and VizieR."""

import re
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from eccbook.base import InputError
from eccbook.io.tables.cells import key
from eccbook.io.tables.described import damaged, stated
from eccbook.io.tables.separators import Line
from eccbook.io.tables.table import Table, no_rows
from eccbook.notes import Note

Span = tuple[int, int]
"""Where a column starts and ends in each line."""

ARCHIVE_FORMATS = ("IPAC", "CDS", "VizieR")
# A name, perhaps a (unit), a (Fortran format), and a description.
_VIZIER_COLUMN = re.compile(r"(?i)\s+(\S+)\s+(?:\((.*?)\)\s+)?\(\d*[AIFED][\d.]+\)\s*(.*)")
_IPAC_KEYWORD = re.compile(r"""(?m)^\\(\w+)\s*=\s*["']?(.*?)["']?\s*$""")
_MOST_NOTES = 5


def read_archive_text(text: str, path: Path, format: str) -> Table:
    """An IPAC or CDS table, laid out by astropy. Cells stay text, so a bad one can be named."""
    from astropy.io import ascii

    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    reader = ascii.get_reader(reader_cls=ascii.Ipac if format == "IPAC" else ascii.Cds)
    reader.header.data = reader.data
    try:
        with warnings.catch_warnings(action="ignore"):
            texts = [line for _, line in lines]
            reader.data.get_data_lines(texts)
            reader.header.get_cols(texts)
            columns = reader.header.cols
            row_count = len(reader.data.data_lines)
    except Exception as problem:  # astropy raises many kinds
        raise damaged(path, format, problem) from None
    if row_count == 0:
        raise no_rows(path)

    # IPAC's keywords begin with a backslash, and its header with a bar.
    lines = [(number, line) for number, line in lines if not line.startswith(("\\", "|"))]
    spans = [(column.start, column.end) for column in columns]
    table = _cut_into_cells(lines[-row_count:], spans, path, format)
    for cells, column in zip(table.columns, columns, strict=True):
        null = getattr(column, "null", "").strip()
        cells[cells == null] = ""
    return replace(
        table,
        names=[column.name for column in columns],
        units=stated(columns, "unit"),
        descriptions=stated(columns, "description"),
        meta={key(name): value for name, value in _IPAC_KEYWORD.findall(text)},
    )


def read_vizier_text(text: str, path: Path) -> Table:
    """VizieR's aligned text. Its titles may run vertically, so names come from the list above."""
    preamble, *tables = text.split("#---Details of Columns:")
    if len(tables) > 1:
        raise InputError(f"{path}: holds {len(tables)} VizieR tables; save the one wanted alone")
    lines = list(enumerate(tables[0].split("\n"), preamble.count("\n") + 1))

    # Lines of dashes stand above the titles, below them, and perhaps below the data.
    rules = [i for i, (_, line) in enumerate(lines) if re.fullmatch(r"-[- ]+", line)]
    if len(rules) < 2:
        raise damaged(path, "VizieR", "no lines of dashes around the titles")
    _, top_rule = lines[rules[0]]
    spans = [run.span() for run in re.finditer("-+", top_rule)]
    end = rules[2] if len(rules) > 2 else len(lines)
    body = lines[rules[1] + 1 : end]
    body = [(number, line) for number, line in body if line.strip() and not line.startswith("#")]

    matches = [_VIZIER_COLUMN.match(line) for _, line in lines[: rules[0]]]
    details = [match.groups() for match in matches if match]
    if len(details) != len(spans):
        raise damaged(path, "VizieR", "the rows do not match the list of columns")
    names, units, descriptions = zip(*details, strict=True)
    return replace(
        _cut_into_cells(body, spans, path, "VizieR"),
        names=list(names),
        units={i: unit for i, unit in enumerate(units) if unit},
        descriptions=dict(enumerate(descriptions)),
    )


def _cut_into_cells(lines: list[Line], spans: list[Span], path: Path, format: str) -> Table:
    """A table with no names yet. A shifted line would lose a sign or a digit, so it is caught."""
    if not lines:
        raise no_rows(path)
    rows = []
    for _, line in lines:
        rows.append([line[start:end] for start, end in spans])
    covered: set[int] = set()
    for start, end in spans:
        covered.update(range(start, end))
    gaps = set(range(max(covered, default=0) + 2)) - covered  # with the place after the last cell
    points = _usual_points(rows, spans, covered)

    notes = []
    for row, (number, line) in zip(rows, lines, strict=True):
        strays_into_gap = any(line[at : at + 1].strip(" |") for at in gaps)
        if strays_into_gap or _cuts_a_number(line, row, spans, points):
            # A minus sign may touch the number before it.
            words = re.sub(r"(\.\d+)-", r"\1 -", line).split()
            cells_hold_spaces = any(len(other.split()) > len(spans) for _, other in lines[:60])
            if len(words) != len(spans) or cells_hold_spaces:
                raise InputError(f"{path}, line {number}: not aligned with the header; realign it")
            row[:] = words
            text = f"line {number} is out of line with the header, and was read word by word"
            notes.append(Note("row out of line", text))
        row[:] = [cell.strip() for cell in row]

    return Table(
        path=path,
        format=format,
        names=[],
        columns=list(np.array(rows, dtype=object).T),
        lines=np.array([number for number, _ in lines]),
        notes=tuple(notes[:_MOST_NOTES]),
    )


def _usual_points(rows: list[list[str]], spans: list[Span], covered: set[int]) -> dict[int, int]:
    """For each column that touches another, where three in four of its decimal points are.

    There a shifted line has no gap to stray into, but its decimal point moves.
    """
    points = {}
    for i, (start, end) in enumerate(spans):
        if start - 1 not in covered and end not in covered:
            continue
        places = Counter(row[i].index(".") for row in rows if re.search(r"^[ \d-]*\.", row[i]))
        if places:
            place, count = places.most_common(1)[0]
            if count >= 0.75 * places.total():
                points[i] = place
    return points


def _cuts_a_number(line: str, row: list[str], spans: list[Span], points: dict[int, int]) -> bool:
    """Whether a cell has its decimal point out of place, and an edge within a word."""
    for i, usual in points.items():
        moved = row[i].find(".") not in (usual, -1)
        if moved and any(re.fullmatch(r"\S\S", line[edge - 1 : edge + 1]) for edge in spans[i]):
            return True
    return False
