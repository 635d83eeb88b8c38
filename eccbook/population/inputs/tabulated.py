"""A tabulated likelihood as weighted points, by quadrature. There is no interim prior to remove.

    L = ∫ L(x) f(x) dx ≈ Σ_k L(x_k) Δx_k f(x_k)

The object's own detectable fraction, ξ = ∫ p(x) f(x) dx, is the same sum with p in place of L.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.notes import Note
from eccbook.population.inputs.points import WeightedPoints, weighted_points
from eccbook.population.inputs.variables import WIDEN_THE_BOUNDS, known_values
from eccbook.population.models.axes import Bins, Smooth, fine_edges
from eccbook.population.models.model import Model
from eccbook.samples.tabulated import TabulatedLikelihood

CELLS = 512  # enough for any population that the checks call resolved
NEGLIGIBLE = 1e-3  # a likelihood at the end of its table, as a fraction of its peak

_model_edges = lru_cache(maxsize=8)(fine_edges)  # They are the same for every object.


@weighted_points.register
def from_table(
    item: TabulatedLikelihood, model: Model, max_rows: int | None = None
) -> list[WeightedPoints]:
    if item.quantity not in model.modelled:
        raise InputError(
            f"{item.where} measures {item.quantity}, but the model is of "
            f"{' and '.join(model.modelled)}: set its `quantity`"
        )
    axis = model.modelled[item.quantity]
    edges = _edges(item, axis)
    points = _sum_of(item.likelihood, item, model, edges)
    checksum = points.probability @ points.columns[item.quantity][0] + points.log_scale

    own_selection = None
    if item.detection_probability is not None:
        _check_selection(item, axis)
        own_selection = _sum_of(item.detection_probability, item, model, edges)
        checksum += np.log(own_selection.weight.sum()) + own_selection.log_scale
    points = replace(
        points,
        own_selection=own_selection,
        fingerprint=(float(checksum), 0.0),
        notes=tuple(item.notes),
        warnings=(*item.warnings, *_cut_short(item, axis)),
    )
    return [points]


def _edges(item: TabulatedLikelihood, axis: Smooth | Bins) -> Floats:
    """Cells that resolve both the model and the table."""
    low, high = axis.bounds
    return np.union1d(_model_edges(axis, CELLS), item.x[(item.x > low) & (item.x < high)])


def _sum_of(
    values: Floats, item: TabulatedLikelihood, model: Model, edges: Floats
) -> WeightedPoints:
    """∫ values(x) f(x) dx by the midpoint rule."""
    centres = (edges[1:] + edges[:-1]) / 2
    peak = values.max()
    weight = np.interp(centres, item.x, values / peak, left=0, right=0) * np.diff(edges)
    matters = weight > 1e-100
    if not matters.any():
        raise InputError(
            f"{item.where}: its table is zero everywhere within the bounds of {item.quantity}. "
            f"Check its units, or {WIDEN_THE_BOUNDS}"
        )
    weight = weight[matters]
    columns = {item.quantity: centres[None, matters]}
    for axis in model.axes:
        if axis.variable != item.quantity:
            columns[axis.variable] = known_values(item, axis, len(weight))[None]
    return WeightedPoints(
        name=item.name,
        objects=(item.name,),
        columns=columns,
        weight=weight,
        probability=weight / weight.sum(),
        squared_weight=np.broadcast_to(0.0, len(weight)),
        log_scale=float(np.log(peak)),
    )


def _check_selection(item: TabulatedLikelihood, axis: Smooth | Bins) -> None:
    low, high = axis.bounds
    slack = 1e-9 * (high - low)
    if item.x[0] > low + slack or item.x[-1] < high - slack:
        raise InputError(
            f"{item.where}: its detection probability is needed from {low:g} to {high:g}, but is "
            f"given from {item.x[0]:g} to {item.x[-1]:g}. Extend the table, or narrow the "
            "`bounds=...`"
        )
    never_found = item.detection_probability == 0
    if (item.likelihood[never_found] > NEGLIGIBLE * item.likelihood.max()).any():
        # There L / ξ has no upper limit, and the population would run to that place.
        raise InputError(
            f"{item.where} was found, yet its likelihood favours values at which its detection "
            "probability is zero. Correct that, or make the likelihood zero there too"
        )


def _cut_short(item: TabulatedLikelihood, axis: Smooth | Bins) -> list[Note]:
    """A warning if the table stops, inside the bounds, before the likelihood has fallen."""
    low, high = axis.bounds
    slack = 1e-9 * (high - low)
    inside = np.array([item.x[0] > low + slack, item.x[-1] < high - slack])
    still_high = item.likelihood[[0, -1]] > NEGLIGIBLE * item.likelihood.max()
    if not (inside & still_high).any():
        return []
    text = (
        f"the table of the likelihood covers only {item.x[0]:g} to {item.x[-1]:g}, and ends "
        "before it has fallen. It was taken as zero beyond; extend the table"
    )
    return [Note("short table", text)]
