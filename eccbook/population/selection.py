"""Selection on the data: divide each object's term by the detectable fraction.

    ξ(α) = ∫ p(detected | x) f_α(x) dx ≈ (1/N_injected) Σ_found f_α(x) / density(x)

That is equation 9 again, for one more "object". The samples themselves are not weighted by
completeness (Mandel, Farr & Gair 2019, arXiv:1809.02063).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Floats, InputError
from eccbook.population.axes import Axis, shares
from eccbook.population.composite import Conditional
from eccbook.population.model import Model
from eccbook.population.reduce import encode, quadrature_edges
from eccbook.population.rows import Rows


@dataclass(frozen=True, eq=False)
class Injections:
    """Simulated objects, as columns: the quantity, `density` and `found` (0 or 1).

    `density` is that from which the modelled quantities were drawn. In a joint model, a column
    such as `amplitude_density` multiplies it, if there is one. Missed injections count too.
    """

    columns: Mapping[str, ArrayLike]
    source: str = "the injections"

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


# Injections, their columns, or the probability of detection as a function of the quantities.
Selection = Injections | Mapping[str, ArrayLike] | Callable[..., ArrayLike]


def selection_rows(selection: Selection, model: Model) -> list[Rows]:
    """The sum for ξ: one in all, or one for each part of a `Conditional` model."""
    if callable(selection):
        values, weight = _quadrature(selection, model)
        injections = None
    else:
        injections = selection if isinstance(selection, Injections) else Injections(selection)
        values = {quantity: injections.column(quantity) for quantity in model.modelled}
        weight = injections.column("found") / injections.column("density")
        for name in (f"{quantity}_density" for quantity in list(model.modelled)[1:]):
            weight /= injections.column(name) if name in injections.columns else 1
        for quantity, part in model.modelled.items():
            weight *= (values[quantity] > part.bounds[0]) & (values[quantity] < part.bounds[1])
    if not isinstance(model, Conditional):
        points = {axis: values[axis.variable] for axis in model.axes}
        return [_rows(points, weight, np.ones(len(weight)), injections, "")]
    axis, x = model.covariate, values[model.quantity]
    tried = np.ones((len(x), len(model.parts)))
    if injections and axis.variable in injections.columns:
        column: Any = injections.columns[axis.variable]
        tried = shares(axis, np.array([encode(value, axis, injections.source) for value in column]))
    return [
        _rows({model.axis: x, axis: np.full(len(x), node)}, weight, own, injections, f" [{label}]")
        for node, own, label in zip(axis.nodes(), tried.T, model.labels, strict=True)
    ]


def _quadrature(
    probability: Callable[..., ArrayLike], model: Model
) -> tuple[dict[str, Floats], Floats]:
    size = 4096 if len(model.modelled) == 1 else 200
    edges = [quadrature_edges(part, size) for part in model.modelled.values()]
    centres = [grid.ravel() for grid in np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges))]
    chance = np.broadcast_to(np.asarray(probability(*centres), dtype=float), centres[0].shape)
    if not ((chance >= 0) & (chance <= 1)).all():
        raise InputError("the detection probability must lie between 0 and 1 within the bounds")
    volume = np.prod(np.meshgrid(*map(np.diff, edges)), axis=0).ravel()
    return dict(zip(model.modelled, centres, strict=True)), chance * volume


def _rows(
    points: dict[Axis, Floats],
    weight: Floats,
    tried: Floats,
    injections: Injections | None,
    label: str,
) -> Rows:
    """`tried` is how much each injection counts towards this sum."""
    name = (injections.source if injections else "the detection probability") + label
    keep = weight * tried > 0
    if not keep.any():
        raise InputError(f"{name}: nothing within the bounds is ever found; inject more")
    x = next(iter(points.values()))[tried > 0]
    weight = (weight * tried)[keep] / (tried.sum() if injections else 1)
    blind = injections is not None and keep.sum() == len(x)
    doubt = "every injection was found; the table must hold the missed ones too"
    return Rows(
        name=name,
        members=(name,),
        points=({axis: values[keep] for axis, values in points.items()},),
        weight=weight,
        square=weight**2 if injections else np.zeros(len(weight)),
        share=weight / weight.sum(),
        size=tried.sum() ** 2 / (tried @ tried) if injections else np.inf,
        support=(x.min(), x.max()),
        warnings=(doubt,) if blind else (),
    )
