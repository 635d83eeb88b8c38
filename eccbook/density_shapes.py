"""The shapes that an `InterimPrior` can have, before it cuts them to a range and normalises them.

Each has the methods of a scipy.stats distribution. Those of a default fit are written out, because
scipy.stats is slow to import.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from eccbook.base import Bounds, Floats, InputError


class Shape(Protocol):
    """A density that need not be normalised: `cdf` is any antiderivative, and `ppf` its inverse."""

    def support(self) -> Bounds: ...

    def logpdf(self, x: Floats) -> Floats: ...

    def cdf(self, x: ArrayLike) -> Floats: ...

    def ppf(self, area: Floats) -> Floats: ...


class ScipyShape:
    """A scipy.stats distribution with its parameters. Freezing one would take a millisecond."""

    def __init__(self, name: str, parameters: tuple[float, ...]) -> None:
        from scipy import stats

        self.family = getattr(stats, name)
        self.parameters = parameters

    def __getattr__(self, method: str) -> Callable:
        return partial(self._call, getattr(self.family, method))

    def _call(self, method: Callable, *x: ArrayLike) -> Floats:
        return method(*x, *self.parameters)


@dataclass(frozen=True)
class PowerShape:
    """p = (x + knee)^exponent, for x ≥ 0. With an exponent of zero it is flat everywhere."""

    exponent: float
    knee: float = 0.0

    def support(self) -> Bounds:
        lowest = 0.0 if self.exponent else -math.inf
        return lowest, math.inf

    def logpdf(self, x: Floats) -> Floats:
        if not self.exponent:
            return np.zeros(np.shape(x))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(x < 0, -np.inf, self.exponent * np.log(x + self.knee))

    def cdf(self, x: ArrayLike) -> Floats:
        power = self.exponent + 1
        shifted = np.add(x, self.knee)
        with np.errstate(divide="ignore", invalid="ignore"):
            return shifted**power / power if power else np.log(shifted)

    def ppf(self, area: Floats) -> Floats:
        power = self.exponent + 1
        shifted = (area * power) ** (1 / power) if power else np.exp(area)
        return shifted - self.knee


@dataclass(frozen=True)
class LogNormalShape:
    """ln x is Gaussian, with mean ln `median` and standard deviation `sd`."""

    median: float
    sd: float

    def support(self) -> Bounds:
        return 0.0, math.inf

    def _z_score(self, x: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0) / self.median) / self.sd

    def logpdf(self, x: Floats) -> Floats:
        return -0.5 * self._z_score(x) ** 2 - np.log(x * self.sd * math.sqrt(2 * math.pi))

    def cdf(self, x: ArrayLike) -> Floats:
        return special.ndtr(self._z_score(x))

    def ppf(self, area: Floats) -> Floats:
        return self.median * np.exp(self.sd * special.ndtri(area))


class TabulatedShape:
    """Linear between the points (x, y). A repeated x makes a step."""

    def __init__(self, x: Floats, y: Floats) -> None:
        is_table = len(x) == len(y) > 1 and np.isfinite([x, y]).all()
        if not (is_table and (np.diff(x) >= 0).all() and y.min() >= 0 and y.max() > 0):
            raise InputError("a tabulated density needs increasing x, and densities of 0 or more")
        self.x = x
        self.y = y
        widths = np.diff(x)
        trapezoids = widths * (y[1:] + y[:-1]) / 2
        self.area = np.append(0, np.cumsum(trapezoids))
        self.slope = np.diff(y) / np.where(widths > 0, widths, np.inf)

    def support(self) -> Bounds:
        return self.x[0], self.x[-1]

    def logpdf(self, x: Floats) -> Floats:
        return np.log(np.interp(x, self.x, self.y, left=0, right=0))

    def cdf(self, x: ArrayLike) -> Floats:
        """Within a segment the area grows as y d + slope d² / 2, at a distance d from its start."""
        segment = np.searchsorted(self.x[1:-1], x, side="right")
        distance = np.asarray(x) - self.x[segment]
        mean_height = self.y[segment] + distance * self.slope[segment] / 2
        return self.area[segment] + distance * mean_height

    def ppf(self, area: Floats) -> Floats:
        """Solve that quadratic for d, in the form that stays exact when the slope is zero."""
        segment = np.searchsorted(self.area[1:-1], area)
        rest = area - self.area[segment]
        height = self.y[segment]
        root = np.sqrt(np.maximum(height**2 + 2 * self.slope[segment] * rest, 0))
        return self.x[segment] + 2 * rest / np.maximum(height + root, 1e-300)
