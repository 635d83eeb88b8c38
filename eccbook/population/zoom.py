"""An interpolation grid goes where the points are, if they fill little of the model's bounds.

Otherwise all the samples could fall between two nodes. Only the nodes move: the model is still
normalised between its own bounds.
"""

from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import cast

import numpy as np

from eccbook.population.grid import InterpolationGrid
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.models.axes import Smooth
from eccbook.population.models.model import Model, Part

MAX_FILLED = 0.1  # Points that span less than this fraction of the bounds get nodes of their own.
MARGIN = 0.1  # beyond each end of the points, as a fraction of their span


class Zoomed:
    """One factor of a model, as a grid sees it: the same density, on a shorter axis."""

    def __init__(self, model: Model, axis: Smooth) -> None:
        self.axis = axis
        self.axes = (axis, *model.axes[1:])
        self.dimension = model.dimension
        self.evaluate = model.evaluate
        self.vector_jacobian_product = model.vector_jacobian_product


def grid_for(
    model: Model,
    systems: Sequence[WeightedPoints],
    selection: Sequence[WeightedPoints],
    level: int,
    cubic: int,
) -> InterpolationGrid:
    """The grid for these sums. The parameters are those of `InterpolationGrid`."""
    factors = [_zoomed(factor, [*systems, *selection]) for factor in model.factors]
    if not any(isinstance(factor.model, Zoomed) for factor in factors):
        return InterpolationGrid(model, systems, selection, level, cubic)
    zoomed = cast(Model, SimpleNamespace(factors=factors))  # A grid needs no more of a model.
    # The nodes may now be closer together than the cells in which samples were merged.
    unmerged = (system.unmerged() for system in systems)
    return InterpolationGrid(zoomed, unmerged, selection, level, cubic)


def is_zoomed(grid: InterpolationGrid) -> bool:
    return any(isinstance(factor.model, Zoomed) for factor in grid.factors)


def _zoomed(factor: Part, sums: Sequence[WeightedPoints]) -> Part:
    """The factor on the stretch of its axis that has points, if that is short."""
    axis = factor.model.axis
    if not isinstance(axis, Smooth):
        return factor
    scale = np.log if axis.log else np.asarray
    low, high = axis.bounds
    longest = MAX_FILLED * (scale(high) - scale(low))

    least, most = np.inf, -np.inf
    for points in sums:
        x = points.columns[axis.variable]
        # These two pass over NaN, which marks an absent object.
        least = np.fmin.reduce(x, axis=None, initial=least)
        most = np.fmax.reduce(x, axis=None, initial=most)
        if least < most and scale(most) - scale(least) > longest:
            return factor
    if not least < most:
        return factor

    margin = MARGIN * (most - least)
    stretch = replace(axis, bounds=(max(least - margin, low), min(most + margin, high)))
    return factor._replace(model=cast(Model, Zoomed(factor.model, stretch)))
