"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from datetime import date
from pathlib import Path

from eccbook.base import InputError
from eccbook.io.tables.cells import count_values
from eccbook.io.tables.files import check_size
from eccbook.io.tables.header import SAMPLE_ROWS, Row, find_header
from eccbook.io.tables.layout import build_table
from eccbook.io.tables.table import Table
from eccbook.notes import Note


def read_workbook(data: bytes, path: Path) -> Table:
    """The first sheet that holds a table of numbers, or else the first that holds anything."""
    sheets = _read_sheets(data, path)
    with_numbers = [name for name, rows in sheets.items() if _has_numbers(rows)]
    with_anything = [name for name, rows in sheets.items() if rows]
    if not with_anything:
        raise InputError(f"{path}: the workbook is empty; check that this is the right file")
    chosen, *others = with_numbers or with_anything

    rows, comments = _rows_and_comments(sheets[chosen])
    table = build_table(path, "xlsx", find_header(rows), rows, comments)
    table = replace(table, line_word="row")
    if others:
        text = f"only sheet {chosen!r} was read, not {', '.join(map(repr, others))}"
        table = replace(table, warnings=(*table.warnings, Note("several tables", text)))
    return table


def _read_sheets(data: bytes, path: Path) -> dict[str, list[Row]]:
    """Each sheet's rows that hold anything, by the sheet's name. Hidden sheets come last."""
    import openpyxl

    sheets = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), path)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
                sheet.reset_dimensions()  # Some writers record them wrongly.
                rows = []
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    cells = [_as_text(value) for value in values]
                    if any(cells):
                        rows.append((number, cells))
                sheets[sheet.title] = rows
    except InputError:
        raise
    except Exception as problem:  # openpyxl raises many kinds
        raise InputError(
            f"{path}: a zip archive but no readable xlsx workbook ({problem}); "
            "unpack it, or save the table as CSV"
        ) from None
    return sheets


def _rows_and_comments(sheet: list[Row]) -> tuple[list[Row], list[str]]:
    """The rows without the empty columns on their left, and the comments."""
    margin = min(_first_filled(cells) for _, cells in sheet)
    rows = []
    comments = []
    for number, cells in sheet:
        if cells[margin].startswith("# "):
            comments.append(" ".join(cells))
        else:
            rows.append((number, cells[margin:]))
    return rows or sheet, comments


def _first_filled(cells: list[str]) -> int:
    return next(i for i, cell in enumerate(cells) if cell)


def _has_numbers(rows: list[Row]) -> bool:
    """Whether at least two of the first rows hold at least two values each."""
    rows_of_numbers = sum(count_values(cells) > 1 for _, cells in rows[:SAMPLE_ROWS])
    return rows_of_numbers > 1


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being read as thousands beside text with commas.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    return " ".join(str(value).split())
