"""Priors on a population's parameters.

Each is a map from a standard normal variable. So every sampler works in one space, where the
prior is N(0, I), has no edges, and can be drawn from.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from eccbook.base import Floats, InputError

CHOICES = (
    "uniform:LOW,HIGH, log-uniform:LOW,HIGH, normal:MEAN,SD, log-normal:MEDIAN,SD_OF_LN, "
    "or a number to fix the parameter"
)


@dataclass(frozen=True)
class Hyperprior:
    """A proper prior on one parameter. A fixed value has no second number."""

    kind: str
    first: float
    second: float = 0.0

    @classmethod
    def parse(cls, text: "str | float | Hyperprior") -> "Hyperprior":
        """Read one of `CHOICES`."""
        kind, _, numbers = str(text).strip().lower().rpartition(":")
        try:
            prior = cls(kind or "fixed", *map(float, numbers.split(",")))
        except (TypeError, ValueError):
            raise InputError(f"unknown hyperprior '{text}': use {CHOICES}") from None
        first, second = prior.first, prior.second
        valid = {
            "fixed": "," not in numbers,
            "uniform": first < second and "," in numbers,
            "log-uniform": 0 < first < second,
            "normal": second > 0,
            "log-normal": first > 0 and second > 0,
        }
        if not (valid.get(prior.kind) and np.isfinite([first, second]).all()):
            raise InputError(f"the hyperprior '{text}' is not a proper distribution: use {CHOICES}")
        return prior

    def __str__(self) -> str:
        if self.kind == "fixed":
            return f"{self.first:.12g}"
        return f"{self.kind}:{self.first:.12g},{self.second:.12g}"

    def from_normal(self, z: Floats) -> Floats:
        """The parameter at the same quantile as z."""
        match self.kind:
            case "uniform":
                return self.first + (self.second - self.first) * ndtr(z)
            case "log-uniform":
                return self.first * (self.second / self.first) ** ndtr(z)
            case "normal":
                return self.first + self.second * z
            case "log-normal":
                return self.first * np.exp(self.second * z)
        return np.full(np.shape(z), self.first)
