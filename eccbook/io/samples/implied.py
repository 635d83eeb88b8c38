"""The prior on e that the priors on a pair of coordinates imply.

The pair is (x, y) = r (cos ω, sin ω), and e = rᵏ: k is 2 for √e cos ω and √e sin ω, and 1 for
e cos ω and e sin ω. The density of r is the prior summed around the circle of that radius, and

    p(e) = p(r) dr/de = p(r) r / (k e)

A coordinate that was held fixed is given as its value. A lone √e is an x whose y is fixed at 0.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from eccbook.base import Bounds, Floats
from eccbook.density import InterimPrior

Coordinate = InterimPrior | float
"""A coordinate's prior, or the value at which it was held."""

FLAT = InterimPrior("uniform", (), (-1, 1))
"""A flat prior that reaches every bound orbit."""

_POWER_LAWS = {"uniform": 0, "power:1": 1, "power:-0.5": -0.5}
# Between these quantiles, a standard deviation apart, a prior is smooth however narrow it is.
_LEVELS = np.concatenate([[0], ndtr(np.arange(-7, 8)), [1]])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_EVEN_POINTS = 400
# Shares of the way between two kinks. They crowd at the ends, where the density may have a pole.
_NEAR_END = np.geomspace(1e-10, 0.5, 160)
_CROWDED = np.concatenate([_NEAR_END, 1 - _NEAR_END])


class TabulatedPrior(InterimPrior):
    """A table that prints its range in place of its thousands of numbers."""

    def __str__(self) -> str:
        low, high = self.range
        return f"tabulated from {low:.4g} to {high:.4g}"


@lru_cache(maxsize=256)  # The planets of a survey mostly share their priors.
def implied_prior(
    x: Coordinate, y: Coordinate, k: int, limits: Bounds = (0.0, 1.0)
) -> InterimPrior | None:
    """The prior on e = (x² + y²)^(k/2), cut to `limits`; or None if they leave it no room."""
    if not isinstance(x, InterimPrior):
        x, y = y, x
    assert isinstance(x, InterimPrior), "one coordinate must be free"

    # The density has a kink wherever the circle meets a side or a corner of the priors' box.
    kinks = np.unique(np.hypot.outer(_sides(x), _sides(y)) ** k)
    low = max(kinks[0], limits[0])
    high = min(kinks[-1], limits[1])
    if not low < high:
        return None
    kinks = np.unique(kinks.clip(low, high))

    bulk = (np.hypot.outer(_quantiles(x)[1:-1], _quantiles(y)[1:-1]) ** k).clip(low, high)
    grids = [start + (end - start) * _CROWDED for start, end in pairwise(kinks)]
    grids.append(np.linspace(low, high, _EVEN_POINTS))
    grids.append(np.linspace(bulk.min(), bulk.max(), _EVEN_POINTS))
    e = np.unique(np.concatenate(grids))
    e = e[(e > low + 1e-12) & (e < high - 1e-12)]  # An end may be a pole.

    r = e ** (1 / k)
    radial = _around_circle(x, y, r) if isinstance(y, InterimPrior) else _along_line(x, y, r)
    density = radial * r / (k * e)
    if not density.any():
        return None
    return _named_or_tabulated(e, density, (float(low), float(high)))


def _around_circle(x: InterimPrior, y: InterimPrior, r: Floats) -> Floats:
    """p(r) = r ∮ p_x(r cos ω) p_y(r sin ω) dω, by Gauss's rule on each arc between quantiles."""
    r = r[:, None]
    from_x = np.arccos(np.clip(_quantiles(x) / r, -1, 1))
    from_y = np.arcsin(np.clip(_quantiles(y) / r, -1, 1))
    quarters = np.broadcast_to(np.arange(4) * np.pi / 2, (len(r), 4))
    crossings = np.hstack([from_x, -from_x, from_y, np.pi - from_y, quarters])
    starts = np.sort(crossings % (2 * np.pi), axis=1)
    arcs = np.diff(starts, axis=1, append=2 * np.pi)

    total = np.zeros(len(r))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        omega = starts + arcs * (1 + node) / 2
        joint = _density(x, r * np.cos(omega)) * _density(y, r * np.sin(omega))
        total += weight / 2 * np.sum(arcs * joint, axis=1)
    return r[:, 0] * total


def _along_line(x: InterimPrior, y: float, r: Floats) -> Floats:
    """With y fixed the circle is met at x = ±s, so p(r) = [p_x(s) + p_x(−s)] r / s."""
    s = np.sqrt(r**2 - y**2)
    return (_density(x, s) + _density(x, -s)) * r / s


def _density(prior: InterimPrior, x: Floats) -> Floats:
    """A pole is a single point, and adds nothing to an integral."""
    return np.nan_to_num(np.exp(prior.log_density(x)), posinf=0)


def _sides(coordinate: Coordinate) -> Floats:
    """The two ends of its range, and the point of it that is nearest to zero."""
    if not isinstance(coordinate, InterimPrior):
        return np.array([coordinate])
    low, high = coordinate.range
    return np.array([low, high, np.clip(0, low, high)])


def _quantiles(coordinate: Coordinate) -> Floats:
    if not isinstance(coordinate, InterimPrior):
        return np.full(len(_LEVELS), coordinate)
    return coordinate.ppf(_LEVELS)


def _named_or_tabulated(e: Floats, density: Floats, reach: Bounds) -> InterimPrior:
    """A power law keeps its name, which is exact and which the user will recognise."""
    for name, exponent in _POWER_LAWS.items():
        ratio = density / e**exponent
        if np.ptp(ratio) < 1e-6 * ratio.max():
            return InterimPrior.parse(name, None if reach == (0, 1) else reach)
    low, high = reach
    return TabulatedPrior.tabulated([low, *e, high], [density[0], *density, density[-1]])
