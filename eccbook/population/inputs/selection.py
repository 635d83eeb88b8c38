"""Selection on the data: divide each object's term by the detectable fraction.

    ξ(α) = ∫ p(detected | x) f_α(x) dx ≈ Σ_k w_k f_α(x_k)

That is equation 9 again, for one more "object". Its points come from `injections.py` or from
`completeness.py`, and this file holds what those share. The samples themselves are not weighted
by completeness (Mandel, Farr & Gair 2019, arXiv:1809.02063).
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.models.axes import grid
from eccbook.population.models.model import Model, count

Node = dict[str, float]  # a value of each covariate


def covariate_nodes(model: Model) -> list[Node]:
    """The nodes of the covariates that have no model: f_α, and so ξ, differs at each.

    Without such covariates there is one node, which is empty.
    """
    values = grid(model.covariates)
    nodes = []
    for n in range(count(values)):
        nodes.append({name: x[n] for name, x in values.items()})
    return nodes


def own_selections(systems: Sequence[WeightedPoints]) -> list[WeightedPoints]:
    """The sum for ξ_n of each system that has a selection of its own, in their order."""
    return [system.own_selection for system in systems if system.own_selection]


def varies(selection: Sequence[WeightedPoints], model: Model) -> bool:
    """Whether the selection itself, and not only f_α, differs between the nodes."""
    for points, following in pairwise(selection):
        if not np.array_equal(points.weight, following.weight):
            return True
        if not all(np.array_equal(points.columns[q], following.columns[q]) for q in model.modelled):
            return True
    return False


def selection_points(
    name: str, columns: dict[str, Floats], node: Node, weight: Floats, checksum: float
) -> WeightedPoints:
    """The sum for ξ at one node, less the points without weight, and with no Monte Carlo error."""
    name += "".join(f" [{variable} {x:g}]" for variable, x in node.items())
    keep = weight > 0
    if not keep.any():
        raise InputError(f"{name}: nothing within the bounds is ever found; inject more")
    columns = columns | {variable: np.full(len(weight), x) for variable, x in node.items()}
    return WeightedPoints(
        name=name,
        objects=(name,),
        columns={variable: x[None, keep] for variable, x in columns.items()},
        weight=weight[keep],
        probability=weight[keep] / weight.sum(),
        squared_weight=np.zeros(keep.sum()),
        fingerprint=(float(checksum), 0.0),
    )
