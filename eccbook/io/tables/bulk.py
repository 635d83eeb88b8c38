"""The fast way through a long text table whose layout is already known."""

import io
import re
from dataclasses import replace
from itertools import islice

import numpy as np

from eccbook.io.tables.layout import SAMPLE
from eccbook.io.tables.table import Table

_LARGE = 10**6  # bytes, from which pandas's parser repays the time to import it


def read_in_bulk(data: bytes, head: Table, separator: str) -> Table | None:
    """The whole file, laid out like `head`; None if some line needs more care."""
    skipped = int(head.lines[0]) - 1
    start = sum(map(len, islice(io.BytesIO(data), skipped)))
    irregular = [b"#", b"%", b"!", b"//", "±".encode(), max(head.names, key=len).encode() or b"#"]
    if head.decimal != "." or any(data.find(mark, start) >= 0 for mark in irregular):
        return None
    if len(data) > _LARGE:
        return _with_pandas(data, head, separator, skipped)
    text = data[start:].decode().removesuffix("\n")
    rows = [line.split(separator.strip(" ") or None) for line in text.split("\n")]
    if set(map(len, rows)) != {len(head.names)} or '"' in text or not all(map(any, rows)):
        return None
    columns = [np.array([*map(str.strip, cells)], object) for cells in zip(*rows, strict=True)]
    return replace(head, columns=columns, lines=np.arange(len(rows)) + skipped + 1)


def _with_pandas(data: bytes, head: Table, separator: str, skipped: int) -> Table | None:
    import pandas as pd

    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            skiprows=skipped,
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            dtype={i: float if _is_measured(c) else object for i, c in enumerate(head.columns)},
        )
    except ValueError:
        return None
    frame = frame.dropna(how="all")
    if frame.shape[1] != len(head.names) or (separator == " " and frame.isna().any(axis=None)):
        return None
    columns = [
        cells.to_numpy() if cells.dtype == float else _stripped(*pd.factorize(cells))
        for _, cells in frame.items()
    ]
    return replace(head, columns=columns, lines=frame.index.to_numpy() + skipped + 1)


def _stripped(codes: np.ndarray, labels: list[str]) -> np.ndarray:
    return np.array([*map(str.strip, labels), ""], dtype=object)[codes]  # -1 marks an empty cell


def _is_measured(cells: np.ndarray) -> bool:
    """Row numbers, or numbers with several decimals. Others may be names, such as 007 or 12.10."""
    counted = list(cells[:20]) in ([str(i + first) for i in range(20)] for first in (0, 1))
    decimals = r"[+-]?\d*\.\d{3,}([eE][+-]?\d+)?"
    return counted or any(re.fullmatch(decimals, cell) for cell in cells[:SAMPLE])
