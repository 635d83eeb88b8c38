"""Posterior draws of one quantity's distribution, and the numbers to quote from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Bounds, Floats, InputError
from eccbook.core.reweight import marginal_density
from eccbook.population.models.axes import (
    Axis,
    Bins,
    Columns,
    Smooth,
    encode,
    fine_edges,
    grid,
    shares,
)
from eccbook.population.models.model import Draws, Model
from eccbook.units import in_known_unit


@dataclass(frozen=True, eq=False)
class Estimate:
    """Posterior draws of a number, with their median and 68% credible interval.

    It prints as the median with the distances down and up. With a precision, as in
    `f"{estimate:.3f}"`, it prints as the median ± half the interval.

    Attributes
    ----------
    draws : (draw,) array
        The number at each posterior draw of the population.
    """

    draws: Floats = field(repr=False)

    @property
    def median(self) -> float:
        """The posterior median."""
        return float(np.median(self.draws))

    @property
    def low(self) -> float:
        """The 16th percentile."""
        return float(np.percentile(self.draws, 16))

    @property
    def high(self) -> float:
        """The 84th percentile."""
        return float(np.percentile(self.draws, 84))

    @property
    def sd(self) -> float:
        """The posterior standard deviation."""
        return float(np.std(self.draws))

    def rounded(self) -> tuple[str, str, str]:
        """The median and the distances down and up, to two figures of the smaller."""
        median = self.median
        down = median - self.low
        up = self.high - median
        error = min(down, up) or max(down, up) or abs(median) or 1
        digits = max(0, 1 - int(np.floor(np.log10(error)))) if np.isfinite(error) else 0
        spec = f".{digits}f" if digits < 9 else ".2g"
        return format(median, spec), format(down, spec), format(up, spec)

    def __format__(self, spec: str) -> str:
        if spec:
            return f"{self.median:{spec}} ± {(self.high - self.low) / 2:{spec}}"
        return "{} −{} +{}".format(*self.rounded())

    def __repr__(self) -> str:
        return format(self)


class FineHistogram(NamedTuple):
    """A distribution in cells so fine that its density is flat within each."""

    edges: Floats
    centres: Floats
    probability: Floats
    """With shape (draw, cell)."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """One density for each posterior draw. Arrays have the draws along their first axis."""

    axis: Smooth | Bins
    _curve: Callable[[Floats], Floats] = field(repr=False)
    unit: str | None = None

    def density(self, x: ArrayLike) -> Floats:
        """f(x) for each draw; zero outside the bounds."""
        x = np.atleast_1d(in_known_unit(x, self.axis.variable, self.unit))
        low, high = self.axis.bounds
        margin = 1e-12 * (high - low)  # f may be infinite at a bound
        inside = (x >= low) & (x <= high)
        return self._curve(np.clip(x, low + margin, high - margin)) * inside

    def marginal(self, x: ArrayLike) -> Floats:
        """Equation 13: the mean of f(x) over the posterior."""
        return marginal_density(self.density(x))

    @cached_property
    def cells(self) -> FineHistogram:
        edges, centres, weights = self.axis.quadrature()
        f = self._curve(centres)
        mass = f * weights
        if isinstance(self.axis, Smooth) and not self.axis.log:
            # The cells stop just short of the bounds. Near a bound f ∝ d^(p−1) at a distance d,
            # so the gap holds f(near) near (gap / near)^p / p. Two cells give the power p.
            for end, inner, bound in zip((0, -1), (40, -41), self.axis.bounds, strict=True):
                near = abs(centres[end] - bound)
                far = abs(centres[inner] - bound)
                gap = abs(edges[end] - bound)
                ratio = (f[:, inner] + 1e-300) / (f[:, end] + 1e-300)
                power = np.maximum(1 + np.log(ratio) / np.log(far / near), 1e-9)
                mass[:, end] += f[:, end] * near * (gap / near) ** power / power
        return FineHistogram(edges, centres, mass / mass.sum(axis=1, keepdims=True))

    def integral(self, low: float, high: float) -> Floats:
        """Between these values, without normalising first."""
        _, centres, weights = self.axis.quadrature()
        whole = self._curve(centres) @ weights
        fraction = np.diff(self.cdf([low, high]))[:, 0]
        return fraction * whole

    @cached_property
    def _cumulative(self) -> Floats:
        """The CDF at each edge of the cells, starting from zero."""
        return np.pad(np.cumsum(self.cells.probability, axis=1), ((0, 0), (1, 0)))

    def cdf(self, x: ArrayLike) -> Floats:
        """The fraction of the population below each x, for each draw."""
        edges = self.cells.edges
        place = np.interp(
            in_known_unit(x, self.axis.variable, self.unit), edges, np.arange(len(edges))
        )
        cell = np.minimum(np.asarray(place).astype(int), len(edges) - 2)
        return self._cumulative[:, cell] + (place - cell) * self.cells.probability[:, cell]

    @cached_property
    def mean(self) -> Estimate:
        return Estimate(self.cells.probability @ self.cells.centres)

    def quantile(self, share: float) -> Estimate:
        """The value below which this fraction of the population lies."""
        if not 0 < share < 1:
            raise InputError(f"a quantile is a share between 0 and 1, not {share}")
        edges, _, probability = self.cells
        edges_below = (self._cumulative < share).sum(axis=1)
        cell = np.minimum(edges_below, len(edges) - 1) - 1
        draw = np.arange(len(cell))
        rest = share - self._cumulative[draw, cell]
        return Estimate(edges[cell] + np.diff(edges)[cell] * rest / probability[draw, cell])

    def share_below(self, x: float) -> Estimate:
        """The fraction of the population below x."""
        return Estimate(self.cdf(x))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new objects from each draw's distribution, by inverting its CDF."""
        edges = self.cells.edges
        return np.array([np.interp(rng.random(count), cdf, edges) for cdf in self._cumulative])


def marginal(
    model: Model,
    quantity: str,
    draws: Draws,
    objects: Floats,
    given: Mapping[str, float | str] = {},
    ranges: Mapping[str, Bounds] = {},
) -> Distribution:
    """f(x) = Σ w f(x | node), over the nodes of every other variable in the quantity's factor.

    A covariate is at its `given` value, or else spread as its own model says, or as the `objects`
    are. Modelled variables count only within their `ranges`, and f is then not normalised.
    """
    factor = next(part for part in model.factors if quantity in part.model.modelled)
    as_objects = [axis for axis in model.covariates if axis.variable not in given]
    weights = _weights_of_objects(model, objects, as_objects)

    others = [
        axis for axis in factor.model.axes if axis.variable != quantity and axis not in as_objects
    ]
    for axis in others:
        name = axis.variable
        limits = ranges.get(name, (-np.inf, np.inf))
        if name in factor.model.modelled:
            assert isinstance(axis, Bins), "only a surface models two quantities at once"
            axis_weights = _widths_within(axis, limits)
        elif name in given:
            value: object = given[name]
            if not isinstance(value, str) and not getattr(axis, "labels", ()):
                value = in_known_unit(value, name, model._units.get(name))
            axis_weights = shares([axis], {name: encode(value, axis, "given")})
        else:
            axis_weights = _weights_of_model(marginal(model, name, draws, objects), axis, limits)
        # Every pair of a node of this axis and a node so far, in the order of `grid`.
        weights = axis_weights[:, :, None] * weights[:, None, :]
        weights = weights.reshape(len(weights), -1)

    nodes = grid(as_objects + others)
    curve = partial(_curve, factor.model, factor.own(draws), quantity, nodes, weights)
    return Distribution(model.modelled[quantity], curve, model._units.get(quantity))


def _weights_of_objects(model: Model, objects: Floats, kept: list[Axis]) -> Floats:
    """The fraction of the objects at each node of these covariates, with shape (1, node)."""
    if not kept:
        return np.ones((1, 1))
    table = objects.reshape([len(axis.nodes(0)) for axis in model.covariates], order="F")
    dropped = tuple(n for n, axis in enumerate(model.covariates) if axis not in kept)
    table = table.sum(dropped)
    return table.reshape(1, -1, order="F") / table.sum()


def _widths_within(axis: Bins, limits: Bounds) -> Floats:
    """The weights that integrate a density over these bins, with shape (1, bin)."""
    edges = np.clip(axis.edges, *limits)
    if axis.log:  # f is flat in ln x, and dx = x d(ln x)
        return (axis.nodes() * np.diff(np.log(edges)))[None]
    return np.diff(edges)[None]


def _weights_of_model(distribution: Distribution, axis: Axis, limits: Bounds) -> Floats:
    """The fraction of a modelled covariate at each of its nodes, with shape (draw, node)."""
    assert not isinstance(axis, Smooth), "a covariate has groups or knots"
    edges = np.union1d(fine_edges(distribution.axis), axis.nodes())
    low, high = np.clip(limits, *distribution.axis.bounds)
    edges = np.clip(edges, low, high)
    centres = (edges[1:] + edges[:-1]) / 2
    return np.diff(distribution.cdf(edges)) @ shares([axis], {axis.variable: centres})


def _curve(
    model: Model, draws: Draws, quantity: str, nodes: Columns, weights: Floats, x: Floats
) -> Floats:
    used = np.flatnonzero(weights.any(axis=0)) if weights.any() else [0]
    total = np.zeros(1)
    for node in used:
        columns = {name: np.full(len(x), values[node]) for name, values in nodes.items()}
        f = np.exp(model.evaluate({quantity: x, **columns}, draws))
        total = total + weights[:, node, None] * f
    return total
