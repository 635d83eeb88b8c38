"""Tables that describe their own columns: ECSV, FITS, VOTable and JSON."""

import io
import json
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eccbook.base import InputError
from eccbook.io.tables.arrays import from_arrays
from eccbook.io.tables.cells import key
from eccbook.io.tables.table import SEVERAL_TABLES, Table
from eccbook.units import mask_of


def read_json(data: bytes, path: Path) -> Table:
    """Columns or records, or the posterior of a bilby result."""
    format = "JSON"
    meta = {}
    try:
        content = json.loads(data)
        if isinstance(content, list):
            content = _columns_of(content)
        elif "posterior" in content:
            format = "bilby result"
            meta["priors"] = json.dumps(content.get("priors", {}))
            posterior = content["posterior"]
            content = posterior.get("content", posterior)
        arrays = {}
        for name, cells in content.items():
            if isinstance(cells, dict):  # pandas writes a column as a mapping from the index.
                cells = list(cells.values())
            arrays[name] = np.array(cells)
    except (ValueError, TypeError, AttributeError, RecursionError) as problem:
        raise damaged(path, "JSON", problem) from None
    return replace(from_arrays(path, format, arrays), meta=meta)


def _columns_of(records: list[dict[str, object]]) -> dict[str, list[object]]:
    """A column for every name that any record has, with None where one lacks it."""
    columns = {}
    for record in records:
        for name in record:
            if name not in columns:
                columns[name] = [each.get(name) for each in records]
    return columns


def read_typed(data: bytes, path: Path, format: str) -> Table:
    """An ECSV, FITS or VOTable file, through astropy."""
    from astropy.table import Table as AstropyTable

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if format == "ECSV":
                source = AstropyTable.read(data.decode().split("\n"), format="ascii.ecsv")
            else:
                source = AstropyTable.read(io.BytesIO(data), format=format.lower())
    except Exception as problem:  # astropy raises many kinds
        raise damaged(path, format, problem) from None

    arrays = {name: _masked_array(column) for name, column in source.columns.items()}
    # orvara has a row for each walker, and the steps in each cell.
    holds_walkers = all(array.ndim == 2 for array in arrays.values())
    table = from_arrays(path, format, arrays, axes=2 if holds_walkers else 1)

    source_columns = []
    for name in table.names:
        if name not in source.columns:
            name = name.rpartition("[")[0]  # NAME[0] came from the column NAME.
        source_columns.append(source.columns.get(name))
    several = any("multiple tables" in str(warning.message).lower() for warning in caught)
    return replace(
        table,
        units=stated(source_columns, "unit"),
        descriptions=stated(source_columns, "description"),
        meta={key(str(name)): str(value) for name, value in source.meta.items()},
        warnings=(SEVERAL_TABLES,) if several else (),
    )


def _masked_array(column: Any) -> np.ndarray:
    """The bare values of an astropy column or quantity, or the Julian dates of a `Time`."""
    is_time = hasattr(column, "jd1")
    values = column.jd if is_time else getattr(column, "value", column)
    values = np.ma.array(getattr(values, "unmasked", values), mask=mask_of(values))
    # FITS keeps a Julian date as a day and a fraction.
    pairs_of_floats = values.shape[1:] == (2,) and values.dtype.kind == "f"
    if pairs_of_floats and values[:, 0].min() > 2e6:
        return values.sum(axis=1)
    return values


def stated(columns: Sequence[object], attribute: str) -> dict[int, str]:
    """An attribute of astropy's columns, such as the unit, by the position of each that has it."""
    values = [getattr(column, attribute, None) for column in columns]
    return {i: str(value).strip() for i, value in enumerate(values) if value is not None}


def damaged(path: Path, format: str, cause: object) -> InputError:
    """The error for a file that breaks its format's rules, with the cause on one short line."""
    cause = " ".join(str(cause).split())[:200]
    return InputError(f"{path}: not a valid {format} table ({cause}); repair it or save it as CSV")
