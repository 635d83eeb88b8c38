"""How a model depends on each variable, and so onto which nodes samples may be spread.

`spread` gives, for each value, a few nodes and weights such that

    f(value) = Σ weight × f(node)

That is exact for `Bins` and `Knots`, and a cubic interpolation for `Smooth`. Equation 9 then needs
f only at the nodes, however many samples there are. Only `Smooth` has a choice of how many nodes
to use: the others ignore `size`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.special import expit

from eccbook.base import Bounds, Floats, InputError, Ints

Spread = tuple[Ints, Floats]  # indices of nodes, and their weights, along the last axis
Columns = Mapping[str, Floats]  # values by variable; NaN marks an object that is absent
FINE_CELLS = 1024
CLOSEST = 1e-13  # the gap between a bound and its nearest node, as a fraction of the range
GOLDEN_FRACTION = 0.6180339887  # Its multiples, modulo 1, cover (0, 1) most evenly.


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
        """The largest asinh(logit / 2): any closer to a bound, rounding would blur the nodes."""
        low, high = self.bounds
        coarseness = max(1, abs(low + high) / (high - low))  # Floats are sparser far from zero.
        logit = -np.log(CLOSEST * coarseness)
        return float(np.arcsinh(logit / 2))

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
        logit = 2 * np.sinh((2 * position - 1) * self._reach)
        return low + (high - low) * expit(logit)

    def nodes(self, size: int) -> Floats:
        return self.value(np.linspace(0, 1, size))

    def dither(self, x: Floats, size: int) -> Spread:
        """One of the two nearest nodes, so chosen that on average it interpolates linearly."""
        place = self.position(x) * (size - 1)
        # As good as uniform on (0, 1), yet the same on every run. Any large multiplier would do.
        offset = (12345.678 * place + GOLDEN_FRACTION * np.arange(len(x))) % 1
        index = np.minimum(place + offset, size - 1).astype(np.int64)
        return index[:, None], np.ones((len(x), 1))

    def spread(self, x: Floats, size: int) -> Spread:
        """The four nearest nodes, weighted by Lagrange's cubics through t = 0, 1, 2 and 3."""
        place = self.position(x) * (size - 1)
        first = np.clip(place.astype(np.int64) - 1, 0, size - 4)
        t = place - first
        zero_at_inner = (t - 1) * (t - 2) / 6
        zero_at_outer = t * (t - 3) / 2
        weights = [
            zero_at_inner * (3 - t),
            zero_at_outer * (t - 2),
            zero_at_outer * (1 - t),
            zero_at_inner * t,
        ]
        return first[:, None] + np.arange(4), np.stack(weights, axis=1)

    def quadrature(self, size: int = FINE_CELLS) -> tuple[Floats, Floats, Floats]:
        """Edges, centres and weights of the midpoint rule in `position`."""
        low, high = self.bounds
        middle = (np.arange(size) + 0.5) / size
        centres = self.value(middle)
        if self.log:
            jacobian = centres * np.log(high / low)  # dx / d position
        else:
            logit_by_position = 4 * self._reach * np.cosh((2 * middle - 1) * self._reach)
            jacobian = logit_by_position * (centres - low) * (high - centres) / (high - low)
        return self.nodes(size + 1), centres, jacobian / size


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
        """The bin of each value. An edge belongs to the bin above it."""
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def nodes(self, size: int = 0) -> Floats:
        """A point of each bin: its lower edge, except in the first, where that may be −∞."""
        top_of_first = np.nextafter(self.edges[1], -np.inf)
        return np.array([top_of_first, *self.edges[1:-1]])

    def spread(self, x: Floats, size: int = 0) -> Spread:
        """The node of each value's own bin. A step that is flat in ln x falls as 1/x."""
        index = self.index(x)
        weight = self.nodes()[index] / x if self.log else np.ones(np.shape(x))
        return index[..., None], weight[..., None]

    def quadrature(self, size: int = FINE_CELLS) -> tuple[Floats, Floats, Floats]:
        """Edges, centres and weights of the midpoint rule: the bins, subdivided if `log`."""
        edges = np.array(self.edges)
        if not self.log:
            return edges, (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        cells_per_bin = ceil(size / len(edges))
        lower_edges = np.geomspace(edges[:-1], edges[1:], cells_per_bin, endpoint=False)
        edges = np.append(lower_edges.T, edges[-1])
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
        """The knots on either side, with the weights of linear interpolation."""
        knots = np.array(self.knots)
        inside = np.clip(x, knots[0], knots[-1])
        if self.log:
            knots = np.log(knots)
            inside = np.log(inside)
        place = np.interp(inside, knots, np.arange(len(knots)))
        first = np.minimum(place.astype(np.int64), len(knots) - 2)
        t = place - first
        return first[..., None] + np.arange(2), np.stack([1 - t, t], axis=-1)


Axis = Smooth | Bins | Knots


def grid(axes: Sequence[Axis], size: int = 0) -> dict[str, Floats]:
    """Every combination of the axes' nodes. The first axis varies fastest."""
    nodes = [axis.nodes(size) for axis in axes]
    mesh = np.meshgrid(*nodes, indexing="ij")
    return {axis.variable: values.ravel("F") for axis, values in zip(axes, mesh, strict=True)}


def fine_edges(axis: Smooth | Bins, size: int = FINE_CELLS) -> Floats:
    """The edges of fine cells, none of which straddles an edge of the model's own bins."""
    own_edges = axis.edges if isinstance(axis, Bins) else ()
    smooth = Smooth(axis.variable, axis.bounds, axis.log)
    return np.union1d(smooth.nodes(size), own_edges)


def shares(axes: Sequence[Axis], columns: Columns) -> Floats:
    """Each point's weight on every node of the covariates' `grid`, along a new last axis."""
    total = np.ones((1, 1))
    for axis in axes:
        index, weight = axis.spread(columns[axis.variable], 0)
        on_this_axis = np.zeros((*index.shape[:-1], len(axis.nodes(0))))
        np.put_along_axis(on_this_axis, index, weight, axis=-1)
        outer_product = on_this_axis[..., None] * total[..., None, :]
        total = outer_product.reshape(*outer_product.shape[:-2], -1)
    return total


def label_text(label: object) -> str:
    """A group's name, the same whether a table gave it as 1, 1.0 or "1"."""
    if isinstance(label, float):
        return f"{label:.12g}"
    return str(label).strip()


def encode(values: object, axis: Axis, where: str) -> Floats:
    """A covariate as numbers: itself, or the index of its label. `where` leads any error."""
    given = np.atleast_1d(np.asarray(values))
    labels = axis.labels if isinstance(axis, Bins) else ()
    if labels:
        if given.dtype == object:  # Mixed types cannot be sorted.
            given = given.astype(str)
        numbers = _label_indices(given, labels)
    elif given.dtype.kind in "US":  # text, where numbers are needed
        numbers = np.full(len(given), np.nan)
    else:
        numbers = given.astype(float)

    unusable = given[~np.isfinite(numbers)]
    if unusable.size:
        expected = "one of " + ", ".join(labels) if labels else "a number"
        raise InputError(f"{where}: {axis.variable} is '{unusable[0]}', but must be {expected}")
    return numbers


def _label_indices(given: np.ndarray, labels: tuple[str, ...]) -> Floats:
    """Each value's place among the labels, or NaN if it has none."""
    distinct, inverse = np.unique(given, return_inverse=True)
    texts = [label_text(value) for value in distinct.tolist()]
    indices = [labels.index(text) if text in labels else np.nan for text in texts]
    return np.array(indices, float)[inverse]
