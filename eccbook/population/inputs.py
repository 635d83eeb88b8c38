"""The tables that go with the samples: covariates, injections and detection probabilities."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eccbook.base import EccbookWarning, Floats, InputError
from eccbook.population.model import Model
from eccbook.population.selection import Injections
from eccbook.samples.draws import DEFAULT_QUANTITY, Measurement
from eccbook.tables import Table, read_table

File = str | os.PathLike[str]


def with_covariates(objects: Iterable[Measurement], path: File, name: str) -> list[Measurement]:
    """Give each object a table's column `name`, from the row of that object or else its star."""
    table = read_table(path)
    key = table.find("object", "name", "star")
    rows: dict[str, Any] = {}
    cells = _cells(table, name).tolist()
    for doubt in table.lookalikes(table.index(name)) if isinstance(cells[0], str) else []:
        warnings.warn(f"{path}: {doubt}", EccbookWarning, stacklevel=2)
    for row, label in enumerate(table.text("object" if key is None else key)):
        if (
            cells[row] != ""
            and cells[row] == cells[row]
            and rows.setdefault(label, cells[row]) != cells[row]
        ):
            raise InputError(f"{table.place(row)}: a second, different row for {label}; remove one")
    given = []
    for item in objects:
        value = rows.get(item.name, rows.get(item.name.rpartition(" planet ")[0]))
        if value is None:
            raise InputError(f"{path}: no {name} for the object '{item.name}'; add its row")
        given.append(replace(item, covariates={**item.covariates, name: value}))
    return given


def read_injections(path: File, quantities: Sequence[str] = (DEFAULT_QUANTITY,)) -> Injections:
    """A table with the quantity, `density` and `found`. Later `quantities` are read if present."""
    table = read_table(path)
    columns = {name: table.numbers(name) for name in (quantities[0], "density")}
    _refuse(table, columns["density"] <= 0, "density must be positive, and not a logarithm")
    words = {"0": 0, "0.0": 0, "false": 0, "no": 0, "1": 1, "1.0": 1, "true": 1, "yes": 1}
    found = np.array([words.get(word.lower(), -1) for word in table.text("found")])
    _refuse(table, found < 0, "found must be 0 or 1")
    wanted = [name + ending for name in quantities[1:] for ending in ("", "_density")]
    extras = {name: _cells(table, name) for name in wanted if table.find(name) is not None}
    return Injections({**columns, **extras, "found": found}, str(path))


def read_detection_probability(path: File, model: Model) -> Callable[..., Floats]:
    """A table with the quantity and `probability`, interpolated linearly."""
    table = read_table(path)
    x, chance = table.numbers(model.quantity), table.numbers("probability")
    _refuse(table, (chance < 0) | (chance > 1), "probability must lie between 0 and 1")
    low, high = model.bounds
    if max(x.min() - low, high - x.max()) > 0.1 * (high - low):
        raise InputError(
            f"{path}: it covers {model.quantity} only from {x.min():g} to {x.max():g}; "
            f"extend it to the bounds, {low:g} to {high:g}"
        )
    order = np.argsort(x)
    return lambda values, *_: np.interp(values, x[order], chance[order])


def _cells(table: Table, column: str | int) -> Any:
    """Numbers, or labels if most cells are not numbers."""
    _, faults = table.parse(column)
    if 2 * len(faults) > len(table):
        return table.text(column)
    return table.numbers(column, allow_empty=True)


def _refuse(table: Table, bad: np.ndarray, rule: str) -> None:
    for row in np.flatnonzero(bad).tolist():
        raise InputError(f"{table.place(row)}: {rule}; correct the cell or remove the row")
