"""How a model depends on each variable, and so onto which nodes samples may be spread.

`spread` gives, for each value, a few nodes and weights such that f(value) = Σ weight × f(node):
exactly for `Cells` and `Knots`, and by cubic interpolation for `Smooth`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from eccbook.base import Bounds, Floats, Ints

Spread = tuple[Ints, Floats]


@dataclass(frozen=True)
class Smooth:
    """Nodes that crowd towards both bounds, where densities often follow a power law.

    They are evenly spaced in asinh(logit / 2), or in ln x if `log`.
    """

    variable: str
    bounds: Bounds
    log: bool = False

    @property
    def _reach(self) -> float:
        """How close to the bounds the nodes can come before rounding blurs them."""
        low, high = self.bounds
        return float(np.arcsinh(-np.log(1e-13 * max(1, abs(low + high) / (high - low))) / 2))

    def position(self, x: Floats) -> Floats:
        """The coordinate in which the nodes are even, from 0 to 1."""
        low, high = self.bounds
        if self.log:
            return np.log(x / low) / np.log(high / low)
        with np.errstate(divide="ignore"):
            logit = np.log((x - low) / (high - x))
        return np.clip(0.5 + np.arcsinh(logit / 2) / (2 * self._reach), 0, 1)

    def value(self, position: Floats) -> Floats:
        """The inverse of `position`."""
        low, high = self.bounds
        if self.log:
            return np.clip(low * (high / low) ** position, low, high)
        return low + (high - low) * expit(2 * np.sinh((2 * position - 1) * self._reach))

    def nodes(self, size: int) -> Floats:
        return self.value(np.linspace(0, 1, size))

    def spread(self, x: Floats, size: int) -> Spread:
        place = self.position(x) * (size - 1)
        first = np.clip(place.astype(np.int64) - 1, 0, size - 4)
        t = place - first
        inner, outer = (t - 1) * (t - 2) / 6, t * (t - 3) / 2
        lagrange = [inner * (3 - t), outer * (t - 2), outer * (1 - t), inner * t]
        return first[:, None] + np.arange(4), np.stack(lagrange, axis=1)

    def quadrature(self, size: int) -> tuple[Floats, Floats, Floats]:
        """Edges, centres and weights of the midpoint rule in `position`."""
        low, high = self.bounds
        middle = (np.arange(size) + 0.5) / size
        centres = self.value(middle)
        if self.log:
            slope = centres * np.log(high / low)
        else:
            stretch = 4 * self._reach * np.cosh((2 * middle - 1) * self._reach)
            slope = stretch * (centres - low) * (high - centres) / (high - low)
        return self.nodes(size + 1), centres, slope / size


@dataclass(frozen=True)
class Cells:
    """The model is constant between `edges`. With `labels`, the variable is a label's index."""

    variable: str
    edges: tuple[float, ...]
    labels: tuple[str, ...] = ()

    @property
    def bounds(self) -> Bounds:
        return self.edges[0], self.edges[-1]

    def index(self, x: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def nodes(self, size: int = 0) -> Floats:
        """A point of each cell: its upper edge belongs to the next."""
        return np.array([np.nextafter(self.edges[1], -np.inf), *self.edges[1:-1]])

    def spread(self, x: Floats, size: int = 0) -> Spread:
        return self.index(x)[..., None], np.ones((*np.shape(x), 1))

    def quadrature(self, size: int = 0) -> tuple[Floats, Floats, Floats]:
        edges = np.array(self.edges)
        return edges, (edges[1:] + edges[:-1]) / 2, np.diff(edges)


@dataclass(frozen=True)
class Knots:
    """The model is linear in the variable (or its logarithm) between knots, and flat beyond."""

    variable: str
    knots: tuple[float, ...]
    log: bool = False

    def nodes(self, size: int = 0) -> Floats:
        return np.array(self.knots)

    def spread(self, x: Floats, size: int = 0) -> Spread:
        scale = np.log if self.log else np.asarray
        inside = np.clip(x, self.knots[0], self.knots[-1])
        place = np.interp(scale(inside), scale(self.knots), np.arange(len(self.knots)))
        first = np.minimum(place.astype(np.int64), len(self.knots) - 2)
        t = place - first
        return first[..., None] + np.arange(2), np.stack([1 - t, t], axis=-1)


Axis = Smooth | Cells | Knots
Points = Mapping[Axis, Floats]


def shares(axis: Cells | Knots, x: Floats) -> Floats:
    """Each value's weight on every node, along a new last axis."""
    index, weight = axis.spread(x)
    full = np.zeros((*np.shape(x), len(axis.nodes())))
    np.put_along_axis(full, index, weight, axis=-1)
    return full
