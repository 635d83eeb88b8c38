"""Selection on the data: divide each object's term by the detectable fraction.

    ξ(α) = ∫ p(detected | x) f_α(x) dx ≈ (1/N_injected) Σ_found f_α(x) / density(x)

That is equation 9 again, for one more "object". The samples themselves are not weighted by
completeness (Mandel, Farr & Gair 2019, arXiv:1809.02063).
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Floats, InputError
from eccbook.population.inputs.rows import Group, WeightedPoints
from eccbook.population.models.axes import Bins, Knots, encode, fine_edges, grid, shares
from eccbook.population.models.model import Model, count
from eccbook.samples.draws import as_columns
from eccbook.units import without_unit


@dataclass(frozen=True, eq=False)
class Injections:
    """Simulated objects, as columns: the quantities, `density` and `found` (0 or 1).

    A column such as `period_density` is the density from which that quantity was drawn. `density`
    is that of the modelled quantities which have no such column. Missed injections count too.
    """

    columns: Mapping[str, ArrayLike]
    source: str = "the injections"

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", as_columns(self.columns))

    def column(self, name: str) -> Floats:
        if name not in self.columns:
            raise InputError(
                f"{self.source}: no column '{name}' among {', '.join(self.columns)}. "
                "Injections need the quantity, 'density' and 'found'"
            )
        try:
            values = np.asarray(self.columns[name], dtype=float)
        except ValueError as problem:
            raise InputError(f"{self.source}: '{name}' must be numbers: {problem}") from None
        rules = {"density": (values > 0, "positive"), "found": (np.isin(values, (0, 1)), "0 or 1")}
        valid, rule = rules.get(name.rpartition("_")[2], (True, "a finite number"))
        if values.shape != np.shape(self.columns[next(iter(self.columns))]):
            raise InputError(f"{self.source}: the columns differ in length")
        for row in np.flatnonzero(~(valid & np.isfinite(values))):
            raise InputError(
                f"{self.source}, injection {row + 1}: '{name}' is {values[row]:g}, "
                f"but must be {rule}"
            )
        return values


class Completeness:
    """A map of the chance of detection, with one axis of `probability` for each quantity.

    `axes` gives each quantity's cell edges, or its points, between which the map is linear.
    Beyond its ends it keeps its last value.
    """

    def __init__(self, axes: Mapping[str, ArrayLike], probability: ArrayLike) -> None:
        self.probability = np.asarray(probability, dtype=float)
        self.marks = {q: np.asarray(without_unit(x, q)[0], dtype=float) for q, x in axes.items()}
        sizes = self.probability.shape
        if len(sizes) != len(axes) or not all(
            len(x) - size in (0, 1) and len(x) > 1 and np.diff(x).min() > 0
            for x, size in zip(self.marks.values(), sizes, strict=True)
        ):
            raise InputError(
                f"a completeness map of shape {sizes} needs increasing edges or points of each "
                f"axis, in that order, not {' and '.join(str(len(x)) for x in self.marks.values())}"
            )

    def __call__(self, **values: Floats) -> Floats:
        terms: Any = [((), 1.0)]
        for (q, x), size in zip(self.marks.items(), self.probability.shape, strict=True):
            index, weight = (Knots if len(x) == size else Bins)(q, tuple(x)).spread(values[q])
            terms = [
                ((*at, i), w * v) for at, w in terms for i, v in zip(index.T, weight.T, strict=True)
            ]
        return np.asarray(sum(self.probability[at] * weight for at, weight in terms))


# Injections, their columns, or the probability of detection as a function of the quantities.
Selection = Injections | Mapping[str, ArrayLike] | Callable[..., ArrayLike]


def selection_rows(selection: Selection, model: Model) -> list[WeightedPoints]:
    """The sums for ξ: one at each node of the covariates that have no model."""
    nodes = grid(model.covariates)
    at = [{name: x[n] for name, x in nodes.items()} for n in range(count(nodes))]
    if callable(selection):
        return [_quadrature(selection, model, node) for node in at]
    table = selection if isinstance(selection, Injections) else Injections(selection)
    return [_injected(table, model, node) for node in at]


def _injected(table: Injections, model: Model, node: dict[str, float]) -> WeightedPoints:
    columns, weight, doubts = dict[str, Floats](), table.column("found"), []
    mark = np.sqrt(np.flatnonzero(weight)).sum()
    own = {
        q: f"{q}_density" if f"{q}_density" in table.columns else "density" for q in model.modelled
    }
    for name in dict.fromkeys(own.values()):
        quantities, density = [q for q in own if own[q] == name], table.column(name)
        factors = [_factor(table.columns[q], q) for q in quantities]
        columns |= {q: table.column(q) * f for q, f in zip(quantities, factors, strict=True)}
        # A density with no unit is taken to be in that of its quantities.
        per = getattr(table.columns[name], "unit", None) if len(quantities) == 1 else None
        density = density / (without_unit(1 / per, quantities[0])[0] if per else np.prod(factors))
        # The mean of 1/density is the volume that the injections fill, if it is theirs.
        ratio = np.prod([np.ptp(columns[q]) for q in quantities]) / np.mean(1 / density)
        if not 1 / 8 < ratio < 8:
            doubts.append(
                f"the column '{name}' does not look like the density of {' and '.join(quantities)} "
                f"(it is {ratio:.2g} times as large); give such as '{quantities[-1]}_density'"
            )
        weight = weight / density
    for q, axis in model.modelled.items():
        weight *= (columns[q] > axis.bounds[0]) & (columns[q] < axis.bounds[1])
    share = np.ones(len(weight))  # how much each injection counts towards this node
    for covariate in (axis for axis in model.covariates if axis.variable in table.columns):
        name = covariate.variable
        given = encode(without_unit(table.columns[name], name)[0], covariate, table.source)
        share *= shares([covariate], {name: given}) @ (covariate.nodes(0) == node[name])
    if (weight[tried := share > 0] > 0).all():
        doubts.append("every injection was found; the table must hold the missed ones too")
    share /= share.sum() or 1
    rows = _rows(table.source, columns, node, weight * share, mark)
    return replace(
        rows,
        square=rows.weight**2,
        cross=rows.weight * share[weight * share > 0],
        groups=(Group(0, float(share @ share)),),
        support={q: (x[tried].min(), x[tried].max()) for q, x in columns.items()},
        warnings=tuple(doubts),
    )


def _factor(column: Any, quantity: str) -> float:
    unit = getattr(column, "unit", None)
    return 1.0 if unit is None else float(without_unit(1 * unit, quantity)[0])


def _quadrature(probability: Any, model: Model, node: dict[str, float]) -> WeightedPoints:
    """A function gets the variables by name if it names them, or else in the model's order."""
    size = {1: 4096, 2: 200, 3: 48}.get(len(model.modelled), 20)
    edges, marks = [], getattr(probability, "marks", {})
    for q, axis in model.modelled.items():
        (low, high), own = axis.bounds, marks.get(q, np.array(axis.bounds))
        ends = np.clip([low, own[0], own[-1], high], low, high)
        gaps = np.diff(np.log(ends) if axis.log else ends)
        if max(gaps[0], gaps[2]) > 0.1 * gaps.sum():
            raise InputError(
                f"the completeness covers {q} only from {own[0]:g} to {own[-1]:g}; "
                f"extend it to the bounds, {low:g} to {high:g}"
            )
        edges.append(np.union1d(fine_edges(axis, size), own.clip(low, high)))
    centres = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges))
    columns = {q: x.ravel() for q, x in zip(model.modelled, centres, strict=True)}
    volume, known = np.prod(np.meshgrid(*map(np.diff, edges)), axis=0).ravel(), dict(columns)
    for covariate in model.covariates:
        x, labels = node[covariate.variable], getattr(covariate, "labels", ())
        known[covariate.variable] = np.full(len(volume), labels[int(x)] if labels else x)
    for name in marks.keys() - known.keys():
        raise InputError(f"the completeness depends on {name}, so the model must too")
    plain = inspect.isfunction(probability) or inspect.ismethod(probability)
    names = inspect.signature(probability).parameters if plain else marks
    named = {name: known[name] for name in names if name in known}
    chance = (
        probability(**named)
        if names and len(named) == len(names)
        else probability(*columns.values())
    )
    chance = np.broadcast_to(np.asarray(chance, dtype=float), volume.shape)
    if not ((chance >= 0) & (chance <= 1 + 1e-9)).all():
        raise InputError("the detection probability must lie between 0 and 1 within the bounds")
    return _rows("the detection probability", columns, node, chance * volume, chance @ volume)


def _rows(
    name: str, columns: Any, node: dict[str, float], weight: Floats, mark: Any
) -> WeightedPoints:
    name += "".join(f" [{variable} {x:g}]" for variable, x in node.items())
    if not (keep := weight > 0).any():
        raise InputError(f"{name}: nothing within the bounds is ever found; inject more")
    columns = columns | {variable: np.full(len(weight), x) for variable, x in node.items()}
    return WeightedPoints(
        name=name,
        objects=(name,),
        columns={variable: x[None, keep] for variable, x in columns.items()},
        weight=weight[keep],
        probability=weight[keep] / weight.sum(),
        square=np.zeros(keep.sum()),
        fingerprint=(float(mark), 0.0),
    )
