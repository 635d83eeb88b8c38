"""Posterior draws of one quantity's distribution, and the numbers to quote from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Bounds, Floats, InputError
from eccbook.core.reweight import marginal_density
from eccbook.population.models.axes import Bins, Columns, Smooth, encode, fine_edges, grid, shares
from eccbook.population.models.model import Draws, Model
from eccbook.units import without_unit


@dataclass(frozen=True, eq=False)
class Estimate:
    """Posterior draws of a number, with their median and 16th and 84th percentiles."""

    draws: Floats = field(repr=False)

    @property
    def median(self) -> float:
        return float(np.median(self.draws))

    @property
    def low(self) -> float:
        return float(np.percentile(self.draws, 16))

    @property
    def high(self) -> float:
        return float(np.percentile(self.draws, 84))

    @property
    def sd(self) -> float:
        return float(np.std(self.draws))

    def rounded(self) -> tuple[str, str, str]:
        """The median and the distances down and up, to two figures of the smaller."""
        median, down, up = self.median, self.median - self.low, self.high - self.median
        error = min(down, up) or max(down, up) or abs(median) or 1
        digits = max(0, 1 - int(np.floor(np.log10(error))))
        spec = f".{digits}f" if digits < 9 else ".2g"
        return format(median, spec), format(down, spec), format(up, spec)

    def __format__(self, spec: str) -> str:
        """With a precision, such as ".3f", the median ± half the interval."""
        if spec:
            return f"{self.median:{spec}} ± {(self.high - self.low) / 2:{spec}}"
        return "{} −{} +{}".format(*self.rounded())

    def __repr__(self) -> str:
        return format(self)


@dataclass(frozen=True, eq=False)
class Distribution:
    """One density for each posterior draw. Arrays have the draws along their first axis."""

    axis: Smooth | Bins
    _curve: Callable[[Floats], Floats] = field(repr=False)

    def density(self, x: ArrayLike) -> Floats:
        """f(x) for each draw; zero outside the bounds."""
        x, (low, high) = np.atleast_1d(np.asarray(x, dtype=float)), self.axis.bounds
        edge = 1e-12 * (high - low)
        return self._curve(np.clip(x, low + edge, high - edge)) * ((x >= low) & (x <= high))

    def marginal(self, x: ArrayLike) -> Floats:
        """Equation 13: the mean of f(x) over the posterior."""
        return marginal_density(self.density(x))

    @cached_property
    def cells(self) -> tuple[Floats, Floats, Floats]:
        """The edges and centres of fine cells, and the probability in each."""
        edges, centres, weights = self.axis.quadrature()
        f = self._curve(centres)
        mass = f * weights
        if isinstance(self.axis, Smooth) and not self.axis.log:
            # The cells stop just short of the bounds: continue the power law over the rest.
            for end, inner, bound in zip((0, -1), (40, -41), self.axis.bounds, strict=True):
                near, far, gap = np.abs(
                    [centres[end], centres[inner], edges[end]] - np.array(bound)
                )
                ratio = (f[:, inner] + 1e-300) / (f[:, end] + 1e-300)
                power = np.maximum(1 + np.log(ratio) / np.log(far / near), 1e-9)
                mass[:, end] += f[:, end] * near * (gap / near) ** power / power
        return edges, centres, mass / mass.sum(axis=1, keepdims=True)

    def integral(self, low: float, high: float) -> Floats:
        """Between these values, without normalising first."""
        _, centres, weights = self.axis.quadrature()
        return np.diff(self.cdf([low, high]))[:, 0] * (self._curve(centres) @ weights)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.pad(np.cumsum(self.cells[2], axis=1), ((0, 0), (1, 0)))

    def cdf(self, x: ArrayLike) -> Floats:
        """The share of the population below each x, for each draw."""
        edges = self.cells[0]
        place = np.interp(np.asarray(x, dtype=float), edges, np.arange(len(edges)))
        cell = np.minimum(np.asarray(place).astype(int), len(edges) - 2)
        return self._cumulative[:, cell] + (place - cell) * self.cells[2][:, cell]

    @cached_property
    def mean(self) -> Estimate:
        _, centres, mass = self.cells
        return Estimate(mass @ centres)

    def quantile(self, share: float) -> Estimate:
        """The value below which this share of the population lies."""
        if not 0 < share < 1:
            raise InputError(f"a quantile is a share between 0 and 1, not {share}")
        edges, _, mass = self.cells
        cell = np.minimum((self._cumulative < share).sum(axis=1), len(edges) - 1) - 1
        at = np.arange(len(cell)), cell
        return Estimate(
            edges[cell] + np.diff(edges)[cell] * (share - self._cumulative[at]) / mass[at]
        )

    def share_below(self, x: float) -> Estimate:
        return Estimate(self.cdf(x))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` new objects from each draw's distribution."""
        return np.array([np.interp(rng.random(count), c, self.cells[0]) for c in self._cumulative])


def marginal(
    model: Model,
    quantity: str,
    draws: Draws,
    objects: Floats,
    given: Mapping[str, Any] = {},
    ranges: Mapping[str, Bounds] = {},
) -> Distribution:
    """f(x) = Σ w f(x | node), over the nodes of every other variable in the quantity's factor.

    A covariate is at its `given` value, or else spread as its own model says, or as the `objects`
    are. Modelled variables count only within their `ranges`, and f is then not normalised.
    """
    factor = next(part for part in model.factors if quantity in part.model.modelled)
    known = [axis for axis in model.covariates if axis.variable not in given]
    weights = np.ones((1, 1))
    if known:
        table = objects.reshape([len(axis.nodes(0)) for axis in model.covariates], order="F")
        table = table.sum(tuple(n for n, axis in enumerate(model.covariates) if axis not in known))
        weights = table.reshape(1, -1, order="F") / table.sum()
    others: Any = [a for a in factor.model.axes if a.variable != quantity and a not in known]
    for axis in others:
        name = axis.variable
        limits = ranges.get(name, (-np.inf, np.inf))
        if name in factor.model.modelled:
            edges = np.clip(axis.edges, *limits)
            own = (axis.nodes() * np.diff(np.log(edges)) if axis.log else np.diff(edges))[None]
        elif name in given:
            own = shares([axis], {name: encode(without_unit(given[name], name)[0], axis, "given")})
        else:
            edges = np.union1d(fine_edges(model.modelled[name]), axis.nodes())
            edges = np.clip(edges, *np.clip(limits, *model.modelled[name].bounds))
            mass = np.diff(marginal(model, name, draws, objects).cdf(edges))
            own = mass @ shares([axis], {name: (edges[1:] + edges[:-1]) / 2})
        weights = own[:, :, None] * weights[:, None, :]
        weights = weights.reshape(len(weights), -1)
    curve = partial(
        _curve, factor.model, factor.own(draws), quantity, grid(known + others), weights
    )
    return Distribution(model.modelled[quantity], curve)


def _curve(
    model: Model, draws: Draws, quantity: str, nodes: Columns, weights: Floats, x: Floats
) -> Any:
    total: Any = 0.0
    for n in np.flatnonzero(weights.any(axis=0)) if weights.any() else [0]:
        columns = {name: np.full(len(x), values[n]) for name, values in nodes.items()}
        total = total + weights[:, n, None] * np.exp(
            model.evaluate({quantity: x, **columns}, draws)
        )
    return total
