"""A Gaussian likelihood as weighted points, by quadrature. There is no interim prior to remove.

L = ∫ N(x | mean, sd) f(x) dx ≈ Σ_k w_k f(x_k),  with w_k the Gaussian's integral over cell k
"""

import numpy as np
from scipy.special import ndtr

from eccbook.base import Floats, InputError
from eccbook.population.inputs.points import WeightedPoints, weighted_points
from eccbook.population.inputs.variables import WIDEN_THE_BOUNDS, known_values
from eccbook.population.models.axes import Bins, Smooth, fine_edges
from eccbook.population.models.model import Model
from eccbook.samples.draws import GaussianLikelihood

FURTHEST_OUTSIDE = 10  # in standard deviations from the bounds


@weighted_points.register
def from_gaussian(
    item: GaussianLikelihood, model: Model, max_rows: int | None = None
) -> list[WeightedPoints]:
    if item.quantity not in model.modelled:
        raise InputError(
            f"{item.where} measures {item.quantity}, but the model is of "
            f"{' and '.join(model.modelled)}: set its `quantity`"
        )
    measured = model.modelled[item.quantity]
    low, high = measured.bounds
    margin = FURTHEST_OUTSIDE * item.sd
    if not low - margin < item.mean < high + margin:
        raise InputError(
            f"{item.where}: {item.mean:g} ± {item.sd:g} lies far outside the bounds {low:g} to "
            f"{high:g}. Check its units, or {WIDEN_THE_BOUNDS}"
        )

    x, weight = _quadrature(item, measured)
    columns = {item.quantity: x[None]}
    for axis in model.axes:
        if axis != measured:
            columns[axis.variable] = known_values(item, axis, len(x))[None]
    points = WeightedPoints(
        name=item.name,
        objects=(item.name,),
        columns=columns,
        weight=weight,
        probability=weight / weight.sum(),
        squared_weight=np.zeros(len(x)),
        fingerprint=(item.mean + item.sd, 0.0),
    )
    return [points]


def _quadrature(item: GaussianLikelihood, axis: Smooth | Bins) -> tuple[Floats, Floats]:
    """The centres and weights of cells that resolve both the model and the Gaussian."""
    low, high = axis.bounds
    local = item.mean + item.sd * np.linspace(-8, 8, 257)
    edges = np.union1d(fine_edges(axis), local[(local > low) & (local < high)])
    centres = (edges[1:] + edges[:-1]) / 2
    z = (edges - item.mean) / item.sd
    # Above the mean, differences of the upper tail keep the digits that those of the CDF lose.
    weight = np.where(z[1:] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))
    matters = weight > 1e-100
    return centres[matters], weight[matters]
