"""Named arrays as a table: what every binary format comes down to."""

from collections import Counter
from collections.abc import Collection, Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from eccbook import limits
from eccbook.base import InputError
from eccbook.io.tables.files import check_size
from eccbook.io.tables.table import Table, no_rows
from eccbook.notes import Note
from eccbook.units import as_numbers

Arrays = Mapping[str, Any]
"""NumPy arrays, or HDF5 and netCDF data sets, which are read only when they are indexed."""

_WIDEST = 24
"""Values in each row of a named array, above which it is a model curve or the like."""
_BYTES_PER_CELL = 8


def from_arrays(
    path: Path, format: str, arrays: Arrays, axes: int = 1, wanted: Collection[str] = ()
) -> Table:
    """The first axis counts rows or, if `axes` is 2, the first two count chains and their steps.

    Further axes make columns NAME[0], NAME[1], and so on, which have no names if NAME is empty.
    An array of another length is left out unread, as is a wide one that is not `wanted`.
    """
    leading_shape = _leading_shape(arrays, axes)
    rows = prod(leading_shape)
    if rows == 0:
        raise no_rows(path)
    limits.check_limit(rows, limits.MAX_ROWS, "rows", path, "thin it or split it")

    columns: list[np.ndarray] = []
    names = []
    left_out = []
    for name, array in arrays.items():
        row_shape = array.shape[axes:]
        width = prod(row_shape)
        too_wide = width > _WIDEST and name != "" and name not in wanted
        complex_or_record = array.dtype.kind in "cV"
        if array.shape[:axes] != leading_shape or complex_or_record or too_wide:
            left_out.append(name)
            continue
        check_size(_BYTES_PER_CELL * rows * (len(columns) + width), path)
        limits.check_limit(width, limits.MAX_COLUMNS, "columns", path, "keep fewer")
        cells = _cells(array[()]).reshape(rows, width)
        columns.extend(cells.T)
        names += _column_names(name, row_shape)
    if not columns:
        raise InputError(f"{path}: no columns of data; check that this is the right file")

    notes = []
    if left_out:
        notes.append(Note("arrays left out", f"left out for their shape: {', '.join(left_out)}"))
    return Table(
        path=path,
        format=format,
        names=names,
        columns=columns,
        lines=np.arange(1, rows + 1),
        line_word="row",
        chains=prod(leading_shape[:-1]),
        notes=tuple(notes),
    )


def _leading_shape(arrays: Arrays, axes: int) -> tuple[int, ...]:
    """That of the unnamed array, or else the commonest; of two as common, the larger."""
    if "" in arrays:
        return arrays[""].shape[:axes]
    counts = Counter(array.shape[:axes] for array in arrays.values() if array.ndim >= axes)
    return max(counts, key=lambda shape: (counts[shape], shape), default=(0,))


def _column_names(name: str, row_shape: tuple[int, ...]) -> list[str]:
    if name and row_shape:
        return [f"{name}{list(index)}" for index in np.ndindex(row_shape)]
    return [name] * prod(row_shape)


def _cells(values: np.ndarray) -> np.ndarray:
    """Numbers with NaN for a gap, or else text: whole numbers may be names."""
    if values.dtype.kind == "f":
        return as_numbers(values, None, "a column")
    cells = np.asarray(values)
    if cells.dtype.kind == "b":  # true or false
        cells = cells.astype(int)
    elif cells.dtype.kind == "S":  # bytes
        cells = np.char.decode(cells, errors="replace")
    text = np.char.strip(cells.astype(str))
    return np.where(np.ma.getmaskarray(values), "", text).astype(object)
