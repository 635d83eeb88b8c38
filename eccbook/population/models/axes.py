"""How a model depends on each variable, and so onto which nodes samples may be spread.

`spread` gives, for each value, a few nodes and weights such that f(value) = Σ weight × f(node):
exactly for `Bins` and `Knots`, and by cubic interpolation for `Smooth`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from eccbook.base import Bounds, Floats, InputError, Ints

Spread = tuple[Ints, Floats]
Columns = Mapping[str, Floats]  # values by variable; NaN marks an object that is absent
FINE_CELLS = 1024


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

    def dither(self, x: Floats, size: int) -> Spread:
        """One of the two nearest nodes, so chosen that on average it interpolates linearly."""
        place = self.position(x) * (size - 1)
        chance = (12345.678 * place + 0.6180339887 * np.arange(len(x))) % 1
        return np.minimum(place + chance, size - 1).astype(np.int64)[:, None], np.ones((len(x), 1))

    def spread(self, x: Floats, size: int) -> Spread:
        place = self.position(x) * (size - 1)
        first = np.clip(place.astype(np.int64) - 1, 0, size - 4)
        t = place - first
        inner, outer = (t - 1) * (t - 2) / 6, t * (t - 3) / 2
        lagrange = [inner * (3 - t), outer * (t - 2), outer * (1 - t), inner * t]
        return first[:, None] + np.arange(4), np.stack(lagrange, axis=1)

    def quadrature(self, size: int = FINE_CELLS) -> tuple[Floats, Floats, Floats]:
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
class Bins:
    """The model is flat between `edges`, in ln x if `log`. With `labels`, x is a label's index."""

    variable: str
    edges: tuple[float, ...]
    labels: tuple[str, ...] = ()
    log: bool = False

    @property
    def bounds(self) -> Bounds:
        return self.edges[0], self.edges[-1]

    def index(self, x: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def nodes(self, size: int = 0) -> Floats:
        """A point of each cell: its upper edge belongs to the next."""
        return np.array([np.nextafter(self.edges[1], -np.inf), *self.edges[1:-1]])

    def spread(self, x: Floats, size: int = 0) -> Spread:
        index = self.index(x)
        weight = self.nodes()[index] / x if self.log else np.ones(np.shape(x))
        return index[..., None], weight[..., None]

    def quadrature(self, size: int = FINE_CELLS) -> tuple[Floats, Floats, Floats]:
        edges = np.array(self.edges)
        if not self.log:
            return edges, (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        split = np.geomspace(edges[:-1], edges[1:], -(-size // len(edges)), endpoint=False)
        edges = np.append(split.T, edges[-1])
        centres = np.sqrt(edges[1:] * edges[:-1])
        return edges, centres, centres * np.diff(np.log(edges))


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


Axis = Smooth | Bins | Knots


def grid(axes: Sequence[Axis], size: int = 0) -> dict[str, Floats]:
    """Every combination of the axes' nodes. The first axis varies fastest."""
    mesh = np.meshgrid(*(axis.nodes(size) for axis in axes), indexing="ij")
    return {axis.variable: values.ravel("F") for axis, values in zip(axes, mesh, strict=True)}


def fine_edges(axis: Smooth | Bins, size: int = FINE_CELLS) -> Floats:
    """The edges of fine cells, none of which straddles an edge of the model's own bins."""
    own = axis.edges if isinstance(axis, Bins) else ()
    return np.union1d(Smooth(axis.variable, axis.bounds, axis.log).nodes(size), own)


def shares(axes: Sequence[Axis], columns: Columns) -> Floats:
    """Each point's weight on every node of the covariates' `grid`, along a new last axis."""
    total = np.ones((1, 1))
    for axis in axes:
        index, weight = axis.spread(columns[axis.variable], 0)
        own = np.zeros((*index.shape[:-1], len(axis.nodes(0))))
        np.put_along_axis(own, index, weight, axis=-1)
        both = own[..., None] * total[..., None, :]
        total = both.reshape(*both.shape[:-2], -1)
    return total


def label_text(label: object) -> str:
    """A group's name, the same whether a table gave it as 1, 1.0 or "1"."""
    return f"{label:.12g}" if isinstance(label, float) else str(label).strip()


def encode(values: object, axis: Axis, where: str) -> Floats:
    """A covariate as numbers: itself, or the index of its label."""
    given, labels = np.atleast_1d(np.asarray(values)), getattr(axis, "labels", ())
    if labels:
        given = given.astype(str) if given.dtype == object else given
        distinct, inverse = np.unique(given, return_inverse=True)
        texts = [label_text(value) for value in distinct.tolist()]
        found = np.array([labels.index(t) if t in labels else np.nan for t in texts], float)[
            inverse
        ]
    else:
        found = np.full(len(given), np.nan) if given.dtype.kind in "US" else given.astype(float)
    for value in given[~np.isfinite(found)]:
        expected = "one of " + ", ".join(labels) if labels else "a number"
        raise InputError(f"{where}: {axis.variable} is '{value}', but must be {expected}")
    return found
