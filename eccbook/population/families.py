"""Distributions with a parameter or two, each cut to its bounds and normalised there."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import betaln, exprel, log_ndtr

from eccbook.base import Bounds, Floats, InputError
from eccbook.population.axes import Smooth
from eccbook.population.model import POSITIVE, Model


class Beta(Model):
    """Equation 12, f ∝ y^(a−1) (1 − y)^(b−1), where y runs from 0 to 1 between the bounds."""

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"a": POSITIVE, "b": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        return {"a": "log-normal:2,1.5", "b": "log-normal:2,1.5"}

    def log_density(self, x: Floats, a: Floats, b: Floats) -> Floats:
        low, high = self.bounds
        width = high - low
        shape = (a - 1) * np.log((x - low) / width) + (b - 1) * np.log((high - x) / width)
        return shape - (betaln(a, b) + np.log(width))


class Rayleigh(Model):
    """f ∝ x exp(−x² / 2σ²): the length of a vector with two Gaussian components."""

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"sigma": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        _needs_positive(self)
        return {"sigma": f"log-normal:{0.15 * self.bounds[1]:.6g},1.2"}

    def log_density(self, x: Floats, sigma: Floats) -> Floats:
        low, high = self.bounds
        mass = -np.expm1((low**2 - high**2) / (2 * sigma**2))
        return np.log(x) + (low**2 - x**2) / (2 * sigma**2) - np.log(sigma**2 * mass)


class Exponential(Model):
    """f ∝ exp(−x / scale)."""

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"scale": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        return {"scale": f"log-normal:{0.15 * np.ptp(self.bounds):.6g},1.2"}

    def log_density(self, x: Floats, scale: Floats) -> Floats:
        low, high = self.bounds
        return (low - x) / scale - np.log(-scale * np.expm1((low - high) / scale))


class Gaussian(Model):
    """A Gaussian of centre `mu` and width `sigma`, truncated. Fix mu for a half-Gaussian."""

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"sigma": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        return _centre_and_width(*self.bounds)

    def log_density(self, x: Floats, mu: Floats, sigma: Floats) -> Floats:
        return _truncated_normal(x, mu, sigma, self.bounds)


class LogNormal(Model):
    """A truncated Gaussian in ln x, of centre `mu` and width `sigma`."""

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"sigma": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        _needs_positive(self)
        low, high = self.bounds
        return _centre_and_width(np.log(low or 1e-3 * high), np.log(high))

    @cached_property
    def axis(self) -> Smooth:
        return Smooth(self.quantity, self.bounds, log=self.bounds[0] > 0)

    def log_density(self, x: Floats, mu: Floats, sigma: Floats) -> Floats:
        low, high = np.log(self.bounds)
        return _truncated_normal(np.log(x), mu, sigma, (low, high)) - np.log(x)


class PowerLaw(Model):
    """f ∝ x^slope. From a lower bound of zero the slope must exceed −1."""

    normalised = True

    def default_hyperpriors(self) -> dict[str, str | float]:
        _needs_positive(self)
        if self.bounds[0] > 0:
            return {"slope": "normal:0,3"}
        self.limits = {"slope": (-1.0, np.inf)}  # type: ignore[misc]
        return {"slope": "uniform:-1,5"}

    @cached_property
    def axis(self) -> Smooth:
        return Smooth(self.quantity, self.bounds, log=self.bounds[0] > 0)

    def log_density(self, x: Floats, slope: Floats) -> Floats:
        low, high = self.bounds
        if low > 0:
            span = np.log(high / low)
            return slope * np.log(x / low) - np.log(low * span * exprel((slope + 1) * span))
        return slope * np.log(x / high) + np.log((slope + 1) / high)


def _needs_positive(model: Model) -> None:
    if model.bounds[0] < 0:
        raise InputError(
            f"the {model.name} model needs a lower bound of zero or more, not {model.bounds[0]:g}"
        )


def _centre_and_width(low: float, high: float) -> dict[str, str | float]:
    width = high - low
    return {
        "mu": f"uniform:{low:.12g},{high:.12g}",
        "sigma": f"log-uniform:{0.005 * width:.6g},{width:.6g}",
    }


def _truncated_normal(x: Floats, mu: Floats, sigma: Floats, bounds: Bounds) -> Floats:
    # Reflect so that the interval lies towards the lower tail, where Φ keeps its precision.
    start, end = (bounds[0] - mu) / sigma, (bounds[1] - mu) / sigma
    lower, upper = log_ndtr(np.minimum(start, -end)), log_ndtr(np.minimum(end, -start))
    log_mass = upper + np.log(-np.expm1(lower - upper))
    return -0.5 * ((x - mu) / sigma) ** 2 - (np.log(sigma * np.sqrt(2 * np.pi)) + log_mass)
