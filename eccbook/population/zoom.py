"""An interpolation grid goes where the points are, if they fill little of the model's bounds.

Otherwise all the samples could fall between two nodes. Only the nodes move: the model is still
normalised between its own bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import cast

import numpy as np

from eccbook.base import Bounds, Floats
from eccbook.population.grid import InterpolationGrid
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.inputs.selection import own_selections
from eccbook.population.models.axes import FINE_CELLS, Smooth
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


@dataclass(frozen=True)
class Focused(Smooth):
    """A whole axis whose cells, for means and quantiles, are also fine around one stretch."""

    stretch: Bounds = (0.0, 1.0)

    def quadrature(self, size: int = FINE_CELLS) -> tuple[Floats, Floats, Floats]:
        """Edges, centres and weights of the midpoint rule in x."""
        low, high = self.bounds
        start, end = self.stretch
        # Even steps in asinh: fine within the stretch, and ever wider away from it.
        scale = MARGIN * (end - start)
        reach = np.arcsinh((high - low) / scale)
        local = (start + end) / 2 + scale * np.sinh(np.linspace(-reach, reach, size))
        usual = self.nodes(size + 1)
        edges = np.union1d(usual, local[(local > usual[0]) & (local < usual[-1])])
        return edges, (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def grid_for(
    model: Model,
    systems: Sequence[WeightedPoints],
    selection: Sequence[WeightedPoints],
    level: int,
    cubic: int,
) -> InterpolationGrid:
    """The grid for these sums. The parameters are those of `InterpolationGrid`."""
    selection = [*selection, *own_selections(systems)]
    factors = [_zoomed(factor, [*systems, *selection]) for factor in model.factors]
    if not any(isinstance(factor.model, Zoomed) for factor in factors):
        return InterpolationGrid(model, systems, selection, level, cubic)
    zoomed = cast(Model, SimpleNamespace(factors=factors))  # A grid needs no more of a model.
    # The nodes may now be closer together than the cells in which samples were merged.
    unmerged = (system.unmerged() for system in systems)
    return InterpolationGrid(zoomed, unmerged, selection, level, cubic)


def stretches(grid: InterpolationGrid) -> dict[str, Bounds]:
    """Where the nodes lie, for each quantity whose nodes do not span its bounds."""
    models: list[object] = [factor.model for factor in grid.factors]
    return {one.axis.variable: one.axis.bounds for one in models if isinstance(one, Zoomed)}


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
