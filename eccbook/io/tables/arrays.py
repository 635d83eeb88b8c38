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
from eccbook.io.tables.table import Table

_WIDEST = 24
"""Values in each row of a named array, above which it is a model curve or the like."""


def from_arrays(
    path: Path, format: str, arrays: Mapping[str, Any], axes: int = 1, wanted: Collection[str] = ()
) -> Table:
    """The first axis counts rows, or the first two count chains and their steps.

    Further axes make columns NAME[0], NAME[1], and so on, which have no names if NAME is empty.
    An array of another length is left out unread, as is a wide one that is not `wanted`.
    """
    shapes = Counter(array.shape[:axes] for array in arrays.values() if array.ndim >= axes)
    lead = max(shapes, key=lambda shape: (shapes[shape], shape), default=(0,))
    lead = arrays[""].shape[:axes] if "" in arrays else lead
    if not (count := prod(lead)):
        raise InputError(f"{path}: no rows of data; check that this is the right file")
    limits.check_limit(count, limits.MAX_ROWS, "rows", path, "thin it or split it")
    columns: list[np.ndarray] = []
    names, others = [], []
    for name, array in arrays.items():
        rest = array.shape[axes:]
        wide = prod(rest) > _WIDEST and name not in ("", *wanted)
        if array.shape[:axes] != lead or array.dtype.kind in "cV" or wide:
            others.append(name)
            continue
        check_size(8 * count * (len(columns) + prod(rest)), path)
        limits.check_limit(prod(rest), limits.MAX_COLUMNS, "columns", path, "keep fewer")
        columns += list(_cells(array[()]).reshape(count, prod(rest)).T)
        names += [f"{name}{list(at)}" if name and rest else name for at in np.ndindex(rest)]
    if not columns:
        raise InputError(f"{path}: no columns of data; check that this is the right file")
    return Table(
        path=path,
        format=format,
        names=names,
        columns=columns,
        lines=np.arange(1, count + 1),
        line_word="row",
        chains=prod(lead[:-1]),
        notes=(f"left out for their shape: {', '.join(others)}",) if others else (),
    )


def _cells(values: Any) -> np.ndarray:
    """Numbers with NaN for a gap, or else text: whole numbers may be names."""
    if values.dtype.kind == "f":
        return np.asarray(np.ma.filled(values.astype(float), np.nan))
    cells = np.asarray(values).astype(int) if values.dtype.kind == "b" else np.asarray(values)
    cells = np.char.decode(cells, errors="replace") if cells.dtype.kind == "S" else cells
    return np.where(np.ma.getmaskarray(values), "", np.char.strip(cells.astype(str))).astype(object)
