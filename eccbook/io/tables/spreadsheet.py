"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from datetime import date
from pathlib import Path

from eccbook.base import InputError
from eccbook.io.tables.cells import is_value
from eccbook.io.tables.files import check_size
from eccbook.io.tables.layout import SAMPLE, Row, build_table, find_header
from eccbook.io.tables.table import Table


def read_workbook(data: bytes, path: Path) -> Table:
    """The first sheet that holds a table of numbers."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), path)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
                sheet.reset_dimensions()  # Some writers record them wrongly.
                numbered = enumerate(sheet.iter_rows(values_only=True), 1)
                sheets[sheet.title] = [(n, list(map(_text, row))) for n, row in numbered]
    except InputError:
        raise
    except Exception as problem:  # openpyxl raises many kinds
        raise InputError(
            f"{path}: a zip archive but no readable xlsx workbook ({problem}); "
            "unpack it, or save the table as CSV"
        ) from None

    sheets = {name: [row for row in rows if any(row[1])] for name, rows in sheets.items()}
    names = [name for name in sheets if _has_numbers(sheets[name])]
    names = names or [name for name in sheets if sheets[name]]
    if not names:
        raise InputError(f"{path}: the workbook is empty; check that this is the right file")
    rows = sheets[names[0]]
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    comments = [" ".join(cells) for _, cells in rows if cells[margin].startswith("# ")]
    rows = [(n, cells[margin:]) for n, cells in rows if not cells[margin].startswith("# ")] or rows
    table = build_table(path, "xlsx", find_header(rows), rows, comments)
    unread = f"only sheet {names[0]!r} was read, not {', '.join(map(repr, names[1:]))}"
    return replace(table, line_word="row", doubts=table.doubts + (unread,) * (len(names) > 1))


def _has_numbers(rows: list[Row]) -> bool:
    return sum(sum(map(is_value, cells)) > 1 for _, cells in rows[:SAMPLE]) > 1


def _text(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being read as thousands beside text with commas.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    return "" if value is None else " ".join(str(value).split())
