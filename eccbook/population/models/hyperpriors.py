"""Priors on a population's parameters.

Each is a map from a standard normal variable. So every sampler works in one space, where the
prior is N(0, I), has no edges, and can be drawn from.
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


@dataclass(frozen=True)
class Hyperprior:
    """A proper prior on one parameter, or a fixed value."""

    law: InterimPrior | float

    @classmethod
    def parse(cls, given: Any) -> "Hyperprior":
        """Read one of `CHOICES`, or a tabulated density."""
        if isinstance(given, Hyperprior):
            return given
        try:
            law: Any = float(given)
        except (TypeError, ValueError):
            law = None
        try:
            prior = cls(InterimPrior.parse(given) if law is None else law)
            if np.isfinite(prior.from_normal(np.zeros(1))):
                return prior
        except InputError:
            pass
        raise InputError(f"the hyperprior '{given}' is not a proper distribution: use {CHOICES}")

    @property
    def fixed(self) -> bool:
        return isinstance(self.law, float)

    def __str__(self) -> str:
        if isinstance(self.law, InterimPrior):
            return str(self.law).replace("uniform@", "uniform:")
        return exact_text(self.law)

    def from_normal(self, z: Floats) -> Floats:
        """The parameter at the same quantile as z."""
        match self.law:
            case InterimPrior("uniform", _, (low, high)):
                return low + (high - low) * ndtr(z)
            case InterimPrior("normal", (mean, sd), None):
                return mean + sd * z
            case InterimPrior("log-normal", (median, sd), None):
                return median * np.exp(sd * z)
            case InterimPrior():
                return self.law.ppf(ndtr(np.clip(z, -8, 8)))
        return np.full(np.shape(z), self.law)
