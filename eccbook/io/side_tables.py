"""The tables that go with the samples: covariates, injections and detection probabilities."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eccbook.base import EccbookWarning, InputError
from eccbook.io.tables import Table, read_table
from eccbook.population.inputs.selection import Completeness, Injections
from eccbook.samples.draws import DEFAULT_QUANTITY, Measurement

File = str | os.PathLike[str]


def columns_in(path: File, names: Sequence[str]) -> list[str]:
    """Those of the names that a table has; or the first, for `with_covariates` to refuse."""
    table = read_table(path)
    return [name for name in names if table.find(name) is not None] or [names[0]]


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
    densities = [
        name for name in (f"{q}_density" for q in quantities) if table.find(name) is not None
    ]
    if f"{quantities[0]}_density" not in densities or table.find("density") is not None:
        densities.append("density")
    columns = {name: table.numbers(name) for name in (quantities[0], *densities)}
    for name in densities:
        _refuse(table, columns[name] <= 0, f"{name} must be positive, and not a logarithm")
    words = {"0": 0, "0.0": 0, "false": 0, "no": 0, "1": 1, "1.0": 1, "true": 1, "yes": 1}
    found = np.array([words.get(word.lower(), -1) for word in table.text("found")])
    _refuse(table, found < 0, "found must be 0 or 1")
    extras = {name: _cells(table, name) for name in quantities[1:] if table.find(name) is not None}
    return Injections({**columns, **extras, "found": found}, str(path))


def read_completeness(path: File, quantities: Sequence[str]) -> Completeness:
    """A table with `probability` at each point of a grid of those quantities that it has."""
    table = read_table(path)
    names = [name for name in quantities if table.find(name) is not None] or quantities[:1]
    chance = table.numbers("probability")
    _refuse(table, (chance < 0) | (chance > 1), "probability must lie between 0 and 1")
    columns = [np.array(table.numbers(name)) for name in names]
    if len(names) == 1:  # A repeated point makes a step.
        order = np.argsort(columns[0], kind="stable")
        columns[0][order[1:]] += 1e-9 * np.ptp(columns[0]) * (np.diff(columns[0][order]) == 0)
    points, places = zip(*(np.unique(x, return_inverse=True) for x in columns), strict=True)
    probability = np.full([len(x) for x in points], np.nan)
    probability[places] = chance
    if np.isnan(probability).any() or probability.size != len(chance):
        raise InputError(f"{path}: give one row for each combination of {' and '.join(names)}")
    return Completeness(dict(zip(names, points, strict=True)), probability)


def _cells(table: Table, column: str | int) -> Any:
    """Numbers, or labels if most cells are not numbers."""
    _, faults = table.parse(column)
    if 2 * len(faults) > len(table):
        return table.text(column)
    return table.numbers(column, allow_empty=True)


def _refuse(table: Table, bad: np.ndarray, rule: str) -> None:
    for row in np.flatnonzero(bad).tolist():
        raise InputError(f"{table.place(row)}: {rule}; correct the cell or remove the row")
