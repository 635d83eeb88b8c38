"""The tables that go with the samples: covariates, injections and detection probabilities."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eccbook.base import EccbookWarning, Floats, InputError
from eccbook.io.star_names import ListedNames
from eccbook.io.tables import Table, read_table
from eccbook.io.tables.measured import measured, side_table
from eccbook.notes import about
from eccbook.population.inputs.completeness import Completeness
from eccbook.population.inputs.injections import Injections
from eccbook.samples.draws import DEFAULT_QUANTITY, Measurement
from eccbook.units import UNITS, as_numbers, standard_unit, unit_of

File = str | os.PathLike[str]

FOUND = {"0": 0, "0.0": 0, "false": 0, "no": 0, "1": 1, "1.0": 1, "true": 1, "yes": 1}


def columns_in(path: File, names: Sequence[str]) -> list[str]:
    """Those of the names that a table has; or the first, for `with_covariates` to refuse."""
    return _present(read_table(path), names) or [names[0]]


def with_covariates(objects: Iterable[Measurement], path: File, name: str) -> list[Measurement]:
    """Give each object a table's column `name`, from the row of that object or else its star."""
    table = side_table(path, "the covariates")
    object_column = table.find("object", "name", "star")
    column = _numbers_or_labels(table, name)
    unit = unit_of(column)
    cells = column.tolist()
    if isinstance(cells[0], str):
        for warning in table.lookalikes(table.index(name)):
            warnings.warn(about(str(path), warning), EccbookWarning, stacklevel=2)

    values: dict[str, float | str] = {}
    for row, label in enumerate(table.text("object" if object_column is None else object_column)):
        cell = cells[row]
        if cell == "" or cell != cell:  # An empty number is NaN, which is unequal to itself.
            continue
        if values.setdefault(label, cell) != cell:
            raise InputError(f"{table.place(row)}: a second, different row for {label}; remove one")

    listed = ListedNames(values, table.path)
    completed = []
    for item in objects:
        star = item.name.rpartition(" planet ")[0]
        label = listed.find(item.name) or (listed.find(star) if star else None)
        if label is None:
            raise InputError(f"{path}: no {name} for the object '{item.name}'; add its row")
        value = values[label] if unit is None else values[label] * unit
        completed.append(replace(item, covariates={**item.covariates, name: value}))
    return completed


def read_injections(path: File, quantities: Sequence[str] = (DEFAULT_QUANTITY,)) -> Injections:
    """Read a table of simulated objects, to give to `infer` as its `selection`.

    Parameters
    ----------
    path : str or path
        A table with a row for each injection, missed ones too. It needs the first quantity,
        "found" (0 or 1, false or true, no or yes) and the density from which the quantity was
        drawn, as "density" or such as "period_density". A column may state its unit, as in
        "period (yr)"; a density without one is per unit of its quantity's column.
    quantities : sequence of str, default ("eccentricity",)
        The modelled quantity, then any other quantities or covariates, which are read if present.

    Returns
    -------
    Injections

    Raises
    ------
    InputError
        If a column is missing or a cell cannot be used. The message locates it.
    """
    table = side_table(path, "the injections")
    main, *others = quantities
    densities = _present(table, [f"{quantity}_density" for quantity in quantities])
    if f"{main}_density" not in densities or table.find("density") is not None:
        densities.append("density")
    columns = {main: measured(table, main, UNITS.get(main))}
    for name in densities:
        quantity = main if name == "density" else name.removesuffix("_density")
        unit = UNITS.get(quantity)
        columns[name] = measured(table, name, f"1/({unit})" if unit else None)
        _refuse(table, columns[name] <= 0, f"{name} must be positive, and not a logarithm")
    found = np.array([FOUND.get(word.lower(), -1) for word in table.text("found")])
    _refuse(table, found < 0, "found must be 0 or 1")
    for name in _present(table, others):
        columns[name] = _numbers_or_labels(table, name)
    return Injections({**columns, "found": found}, str(path))


def read_completeness(path: File, quantities: Sequence[str]) -> Completeness:
    """A table with "probability" at each point of a grid of those quantities that it has."""
    table = side_table(path, "the completeness")
    names = _present(table, quantities) or quantities[:1]
    chance = as_numbers(measured(table, "probability", ""), "", f"{path}: probability")
    _refuse(table, (chance < 0) | (chance > 1), "probability must lie between 0 and 1")
    given = {name: measured(table, name, UNITS.get(name)) for name in names}
    units = {name: standard_unit(x, name) for name, x in given.items()}
    columns = [as_numbers(x, units[name], f"{path}: {name}") for name, x in given.items()]
    if len(names) == 1:
        columns = [_repeats_apart(columns[0])]

    axes = {}
    indices = []
    for name, column in zip(names, columns, strict=True):
        axes[name], index = np.unique(column, return_inverse=True)
        indices.append(index)
    probability = np.full([len(points) for points in axes.values()], np.nan)
    probability[tuple(indices)] = chance
    if np.isnan(probability).any() or probability.size != len(chance):
        raise InputError(f"{path}: give one row for each combination of {' and '.join(names)}")
    completeness = Completeness(axes, probability)
    completeness.units = units
    return completeness


def _repeats_apart(x: Floats) -> Floats:
    """A point that is given twice makes a step: move the later one up by a hair."""
    order = np.argsort(x, kind="stable")
    repeated = np.diff(x[order]) == 0
    moved = np.array(x)
    moved[order[1:]] += 1e-9 * np.ptp(x) * repeated
    return moved


def _present(table: Table, names: Sequence[str]) -> list[str]:
    return [name for name in names if table.find(name) is not None]


def _numbers_or_labels(table: Table, column: str) -> Any:
    """Numbers with any unit, or labels if most cells are not numbers."""
    _, faults = table.parse(column)
    if 2 * len(faults) > len(table):
        return table.text(column)
    return measured(table, column, UNITS.get(column), allow_empty=True)


def _refuse(table: Table, bad: NDArray[np.bool_], rule: str) -> None:
    if bad.any():
        place = table.place(int(bad.argmax()))
        raise InputError(f"{place}: {rule}; correct the cell or remove the row")
