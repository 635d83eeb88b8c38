"""The detectable fraction from simulated objects, by importance sampling.

ξ(α) ≈ (1 / N_injected) Σ_found f_α(x) / density(x)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eccbook import limits
from eccbook.base import Floats, InputError
from eccbook.notes import Note
from eccbook.population.inputs.points import RowGroup, WeightedPoints, weighted_points
from eccbook.population.inputs.selection import Node, covariate_nodes, selection_points
from eccbook.population.models.axes import encode, shares
from eccbook.population.models.model import Model
from eccbook.samples.draws import as_columns
from eccbook.units import (
    as_densities,
    as_numbers,
    mask_of,
    standard_unit,
    unit_of,
    with_header_units,
    without_unit,
)

MAX_DENSITY_RATIO = 8  # between the stated density and that which the injections seem to have


@dataclass(frozen=True, eq=False)
class Injections:
    """Simulated objects that were put through the search, to measure its selection.

    Parameters
    ----------
    columns : mapping of str to array, or table
        One row for each injection, missed ones too. The columns are

        - each modelled quantity, and any covariate on which detection depends;
        - "found": 1 if the search found it, or else 0;
        - such as "period_density": the density from which that quantity was drawn;
        - "density": the joint density of the modelled quantities that have no such column.

        Columns may carry astropy units, or have names such as "period (yr)". A density without a
        unit is per unit of its quantities, as they are given.
    source : str, default "the injections"
        What messages call the table, such as its file.
    """

    columns: Mapping[str, ArrayLike]
    source: str = "the injections"

    def __post_init__(self) -> None:
        columns = with_header_units(as_columns(self.columns), self.source)
        object.__setattr__(self, "columns", columns)

    @property
    def units(self) -> dict[str, str | None]:
        """The unit in which `column` gives each column that has one."""
        stated = {name: x for name, x in self.columns.items() if unit_of(x) is not None}
        return {name: standard_unit(x, name) for name, x in stated.items()}

    def column(self, name: str) -> Floats:
        """One column as numbers in its standard unit, once it is checked."""
        if name not in self.columns:
            raise InputError(
                f"{self.source}: no column '{name}' among {', '.join(self.columns)}. "
                "Injections need the quantity, 'density' and 'found'"
            )
        given = self.columns[name]
        values = as_numbers(given, standard_unit(given, name), f"{self.source}: '{name}'")
        first_column: Any = next(iter(self.columns.values()))
        if values.ndim != 1 or len(values) != len(first_column):
            raise InputError(f"{self.source}: the columns differ in length")
        limits.check_table(len(values), len(self.columns), self.source)

        role = name.rpartition("_")[2]
        valid = np.isfinite(values)
        rule = "a finite number"
        if role == "density":
            valid &= values > 0
            rule = "positive"
        elif role == "found":
            valid &= np.isin(values, (0, 1))
            rule = "0 or 1"
        if not valid.all():
            row = valid.argmin()
            shown = "masked" if mask_of(given)[row] else f"{values[row]:g}"
            raise InputError(
                f"{self.source}, injection {row + 1}: '{name}' is {shown}, but must be {rule}"
            )
        return values


@weighted_points.register
def from_injections(
    table: Injections, model: Model, max_rows: int | None = None
) -> list[WeightedPoints]:
    found = table.column("found")
    checksum = np.sqrt(np.flatnonzero(found)).sum()

    # weight = found / density, and zero outside the bounds
    weight = found
    columns: dict[str, Floats] = {}
    warnings: list[str] = []
    for name, quantities in _density_columns(table, model).items():
        density, values = _in_standard_units(table, name, quantities)
        weight = weight / density
        columns |= values
        warnings += _check_density(name, density, values)
    for quantity, axis in model.modelled.items():
        low, high = axis.bounds
        weight *= (columns[quantity] > low) & (columns[quantity] < high)

    sums = []
    for node in covariate_nodes(model):
        membership = _membership(table, model, node, len(weight))
        points = _averaged(table.source, columns, node, weight, membership, checksum)
        sums.append(replace(points, warnings=(*warnings, *points.warnings)))
    return sums


def _averaged(
    name: str,
    columns: dict[str, Floats],
    node: Node,
    weight: Floats,
    membership: Floats,
    checksum: float,
) -> WeightedPoints:
    """The mean over the injections that belong to one node, with its Monte Carlo error."""
    tried = membership > 0
    warnings = []
    if (weight[tried] > 0).all():
        text = "every injection was found; the table must hold the missed ones too"
        warnings.append(Note("no missed injections", text))
    probability = membership / (membership.sum() or 1)  # 1 / N_injected, if all belong
    weight = weight * probability
    points = selection_points(name, columns, node, weight, checksum)
    return replace(
        points,
        squared_weight=points.weight**2,
        cross_weight=points.weight * probability[weight > 0],
        groups=(RowGroup(variance_offset=float(probability @ probability)),),
        support={q: (x[tried].min(), x[tried].max()) for q, x in columns.items()},
        warnings=tuple(warnings),
    )


def _density_columns(table: Injections, model: Model) -> dict[str, list[str]]:
    """Each column of densities that is needed, and the quantities whose density it is."""
    described: dict[str, list[str]] = {}
    for quantity in model.modelled:
        own = f"{quantity}_density"
        name = own if own in table.columns else "density"
        described.setdefault(name, []).append(quantity)
    return described


def _in_standard_units(
    table: Injections, name: str, quantities: Sequence[str]
) -> tuple[Floats, dict[str, Floats]]:
    """A column of densities, and the values of its quantities."""
    table.column(name)  # to check it
    values = {q: table.column(q) for q in quantities}
    as_given = {q: table.columns[q] for q in quantities}
    return as_densities(table.columns[name], as_given, f"{table.source}: '{name}'"), values


def _check_density(name: str, density: Floats, values: dict[str, Floats]) -> list[Note]:
    """The mean of 1/density is the volume that the injections fill, if the density is theirs."""
    volume = np.prod([np.ptp(x) for x in values.values()])
    ratio = volume / np.mean(1 / density)
    if 1 / MAX_DENSITY_RATIO < ratio < MAX_DENSITY_RATIO:
        return []
    quantities = list(values)
    text = (
        f"the column '{name}' does not look like the density of {' and '.join(quantities)} "
        f"(it is {ratio:.2g} times as large); give such as '{quantities[-1]}_density'"
    )
    return [Note(f"unlikely {name} of injections", text)]


def _membership(table: Injections, model: Model, node: Node, size: int) -> Floats:
    """How much each injection counts towards a node: fully, if the table lacks the covariates."""
    membership = np.ones(size)
    for covariate in model.covariates:
        name = covariate.variable
        if name in table.columns:
            given, _ = without_unit(table.columns[name], name)
            on_nodes = shares([covariate], {name: encode(given, covariate, table.source)})
            membership *= on_nodes @ (covariate.nodes(0) == node[name])
    return membership
