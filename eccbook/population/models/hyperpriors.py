"""Priors on a population's parameters.

Each is a map from a standard normal variable z:

    α = F⁻¹(Φ(z))

where F is the hyperprior's cumulative distribution and Φ the normal's. So every sampler works in
one space, where the prior is N(0, I), has no edges, and can be drawn from.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from eccbook.base import Floats, InputError
from eccbook.density import InterimPrior, exact_text

CHOICES = (
    "uniform:LOW,HIGH, log-uniform:LOW,HIGH, normal:MEAN,SD, log-normal:MEDIAN,SD_OF_LN, "
    "beta:A,B, a scipy.stats distribution, or a number to fix the parameter"
)
MAX_Z = 8  # A little further out Φ(z) rounds to 1, where F⁻¹ may be infinite.


@dataclass(frozen=True)
class Hyperprior:
    """A proper prior on one parameter, or a fixed value."""

    distribution: InterimPrior | float

    @classmethod
    def parse(cls, given: Any) -> "Hyperprior":
        """Read one of `CHOICES`, or a tabulated density."""
        if isinstance(given, Hyperprior):
            return given
        try:
            prior = cls(_number_or_distribution(given))
            median = prior.from_normal(np.zeros(1))
            if np.isfinite(median):  # An improper distribution has none.
                return prior
        except InputError:
            pass  # Its message would list the choices for an interim prior.
        raise InputError(f"the hyperprior '{given}' is not a proper distribution: use {CHOICES}")

    @property
    def fixed(self) -> bool:
        return isinstance(self.distribution, float)

    def __str__(self) -> str:
        if isinstance(self.distribution, InterimPrior):
            return str(self.distribution).replace("uniform@", "uniform:")
        return exact_text(self.distribution)

    def from_normal(self, z: Floats) -> Floats:
        """The parameter at the same quantile as z."""
        match self.distribution:
            case InterimPrior(kind="uniform", support=(low, high)):
                return low + (high - low) * ndtr(z)
            case InterimPrior(kind="normal", shape=(mean, sd), support=None):
                return mean + sd * z
            case InterimPrior(kind="log-normal", shape=(median, sd), support=None):
                return median * np.exp(sd * z)
            case InterimPrior():
                quantile = ndtr(np.clip(z, -MAX_Z, MAX_Z))
                return self.distribution.ppf(quantile)
        return np.full(np.shape(z), self.distribution)


def _number_or_distribution(given: Any) -> InterimPrior | float:
    try:
        return float(given)
    except (TypeError, ValueError):
        return InterimPrior.parse(given)
