"""The fast way through a long text table whose layout is already known."""

import io
import re
from dataclasses import replace
from itertools import islice

import numpy as np

from eccbook.io.tables.header import SAMPLE_ROWS
from eccbook.io.tables.table import Table

_LARGE = 10**6  # bytes, from which pandas's parser repays the time to import it
_NEED_CARE = (b"#", b"%", b"!", b"//", "±".encode())  # comments, and errors beside their values


def read_in_bulk(data: bytes, head: Table, separator: str) -> Table | None:
    """The whole file, laid out like `head`; None if some line needs more care."""
    if head.decimal != ".":
        return None
    lines_above = int(head.lines[0]) - 1
    start = sum(len(line) for line in islice(io.BytesIO(data), lines_above))

    marks = list(_NEED_CARE)
    longest_name = max(head.names, key=len)
    if longest_name:
        marks.append(longest_name.encode())  # The header may be repeated.
    if any(data.find(mark, start) >= 0 for mark in marks):
        return None

    if len(data) > _LARGE:
        return _with_pandas(data, head, separator, lines_above)
    return _with_split(data[start:].decode(), head, separator, lines_above)


def _with_split(text: str, head: Table, separator: str, lines_above: int) -> Table | None:
    if '"' in text:
        return None
    mark = None if separator == " " else separator  # None splits at any run of white space.
    rows = [line.split(mark) for line in text.removesuffix("\n").split("\n")]
    widths = set(map(len, rows))
    has_empty_row = not all(map(any, rows))
    if widths != {len(head.names)} or has_empty_row:
        return None

    columns = []
    for cells in zip(*rows, strict=True):
        columns.append(np.array(list(map(str.strip, cells)), dtype=object))
    return replace(head, columns=columns, lines=np.arange(len(rows)) + lines_above + 1)


def _with_pandas(data: bytes, head: Table, separator: str, lines_above: int) -> Table | None:
    import pandas as pd

    types = {i: float if _is_measured(cells) else object for i, cells in enumerate(head.columns)}
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            skiprows=lines_above,
            skip_blank_lines=False,  # so that the index counts lines
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            dtype=types,
        )
    except ValueError:
        return None
    frame = frame.dropna(how="all")
    if frame.shape[1] != len(head.names):
        return None
    if separator == " " and frame.isna().any(axis=None):
        return None  # Spaces do not show which cell is missing.

    columns = []
    for _, cells in frame.items():
        if cells.dtype == float:
            columns.append(cells.to_numpy())
        else:
            codes, labels = pd.factorize(cells)
            stripped = [label.strip() for label in labels]
            stripped.append("")  # An empty cell has the code -1.
            columns.append(np.array(stripped, dtype=object)[codes])
    return replace(head, columns=columns, lines=frame.index.to_numpy() + lines_above + 1)


def _is_measured(cells: np.ndarray) -> bool:
    """Row numbers, or numbers with several decimals. Others may be names, such as 007 or 12.10."""
    for first in (0, 1):
        row_numbers = [str(first + i) for i in range(20)]
        if list(cells[:20]) == row_numbers:
            return True
    several_decimals = r"[+-]?\d*\.\d{3,}([eE][+-]?\d+)?"
    return any(re.fullmatch(several_decimals, cell) for cell in cells[:SAMPLE_ROWS])
