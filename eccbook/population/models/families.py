"""Distributions with a parameter or two, each cut to its bounds and normalised there."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import stats
from scipy.special import exprel, log_ndtr

from eccbook.base import Bounds, Floats, InputError
from eccbook.core.distributions import log_beta
from eccbook.density import InterimPrior
from eccbook.population.models.axes import Smooth
from eccbook.population.models.model import POSITIVE, Model
from eccbook.samples.draws import DEFAULT_QUANTITY


class Beta(Model):
    """Equation 12, f ∝ y^(a−1) (1 − y)^(b−1), where y runs from 0 to 1 between the bounds."""

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"a": POSITIVE, "b": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        return {"a": "log-normal:2,1.5", "b": "log-normal:2,1.5"}

    def log_density(self, x: Floats, a: Floats, b: Floats) -> Floats:
        return log_beta(x, a, b, self.bounds)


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


class Density(Model):
    """A `scipy.stats` distribution or a tabulated density as a model, cut to the bounds.

    A family takes a hyperprior or a number for each shape, and for `loc` and `scale` if they are
    not 0 and 1: `Density(stats.gamma, a="uniform:1,9", scale="log-uniform:0.01,1")`. A frozen
    distribution, a pair (x, density) or text such as "beta:0.867,3.03" has nothing to infer, and
    serves in a `Mixture` or a `Likelihood`.
    """

    normalised = True

    def __init__(
        self,
        law: Any,
        bounds: Bounds = (0.0, 1.0),
        quantity: str = DEFAULT_QUANTITY,
        **hyperpriors: Any,
    ) -> None:
        family: Any = getattr(stats, law, None) if isinstance(law, str) and hyperpriors else law
        self.family = family if hasattr(family, "shapes") and hyperpriors else None
        shapes = (getattr(family, "shapes", "") or "").replace(",", " ").split()
        for name in set(shapes) - set(hyperpriors):
            raise InputError(f"give a hyperprior, as in Density(stats.{family.name}, {name}=...)")
        self._given = {k: hyperpriors[k] for k in (*shapes, "loc", "scale") if k in hyperpriors}
        if self.family is None:
            self.law, self._given = InterimPrior.parse(law), {}
        super().__init__(bounds, quantity, **hyperpriors)
        if self.family is None:
            low, high = self.law.support or self.bounds
            cut = max(low, self.bounds[0]), min(high, self.bounds[1])
            self.law = InterimPrior(self.law.kind, self.law.shape, cut)

    @property
    def name(self) -> str:
        return str(self.family.name if self.family else self.law.kind.removeprefix("scipy."))

    def default_hyperpriors(self) -> dict[str, Any]:
        return self._given

    def log_density(self, x: Floats, **parameters: Floats) -> Floats:
        if self.family is None:
            return self.law.log_density(x)
        below, above = (
            np.abs(tail(self.bounds[1], **parameters) - tail(self.bounds[0], **parameters))
            for tail in (self.family.cdf, self.family.sf)
        )
        # In a far tail one of the two rounds to zero.
        return self.family.logpdf(x, **parameters) - np.log(np.maximum(below, above) + 1e-300)

    def options(self) -> dict[str, Any]:
        named = self.family and getattr(stats, self.name, None) is self.family
        law = str(self.law) if self.family is None else self.name if named else self.family
        return {"law": law, **super().options()}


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
