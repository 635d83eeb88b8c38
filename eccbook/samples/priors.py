"""Interim priors: the p₀ under which an object was sampled, which equation 9 divides out."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from eccbook.base import Bounds, Floats, InputError

CHOICES = "uniform, beta:A,B, power:P or log-uniform"
_SHAPE_COUNTS = {"uniform": 0, "log-uniform": 0, "power": 1, "beta": 2}


@dataclass(frozen=True)
class InterimPrior:
    """A named density, cut to `support`. Without one, it covers the population's bounds."""

    kind: str
    shape: tuple[float, ...] = ()
    support: Bounds | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(map(float, self.shape)))
        if _SHAPE_COUNTS.get(self.kind) != len(self.shape) or not np.isfinite(self.shape).all():
            raise InputError(f"unknown interim prior '{self}': use {CHOICES}")
        if self.kind == "beta" and min(self.shape) <= 0:
            raise InputError(f"interim prior '{self}': A and B must be positive")
        if self.support is not None:
            low, high = map(float, self.support)
            if not low < high:
                raise InputError(f"interim prior '{self}': its support needs low < high")
            object.__setattr__(self, "support", (low, high))

    @classmethod
    def parse(cls, text: "str | InterimPrior", support: Bounds | None = None) -> "InterimPrior":
        """Read `uniform`, `beta:A,B`, `power:P` or `log-uniform`, then optionally `@LOW,HIGH`."""
        if isinstance(text, InterimPrior):
            return cls(text.kind, text.shape, text.support or support)
        family, _, cut = text.lower().replace("_", "-").partition("@")
        kind, _, numbers = (part.strip() for part in family.partition(":"))
        try:
            shape = tuple(float(number) for number in numbers.split(",") if numbers)
            if cut:
                low, high = map(float, cut.split(","))
                support = (low, high)
        except ValueError:
            raise InputError(f"unknown interim prior '{text}': use {CHOICES}") from None
        return cls({"flat": "uniform", "loguniform": "log-uniform"}.get(kind, kind), shape, support)

    def __str__(self) -> str:
        shape = ":" + ",".join(f"{number:g}" for number in self.shape) if self.shape else ""
        cut = "@{:g},{:g}".format(*self.support) if self.support else ""
        return self.kind + shape + cut

    @property
    def exponent(self) -> float:
        """The power of x that the density follows near zero."""
        if self.kind == "beta":
            return self.shape[0] - 1
        return self.shape[0] if self.shape else {"uniform": 0.0, "log-uniform": -1.0}[self.kind]

    def log_density(self, x: Floats, bounds: Bounds = (0.0, 1.0)) -> Floats:
        """ln p₀(x). An improper prior is left unnormalised, which shifts ln L by a constant."""
        low, high = self.support or bounds
        with np.errstate(divide="ignore", invalid="ignore"):
            value = special.xlogy(self.exponent, x) if self.exponent else np.zeros(np.shape(x))
            if self.kind == "beta":
                a, b = self.shape
                value = value + special.xlog1py(b - 1, -x) - special.betaln(a, b)
                mass = np.ptp(special.betainc(a, b, np.clip([low, high], 0, 1)))
            elif self.exponent == -1:
                mass = np.log(high) - np.log(low)
            else:
                mass = np.diff(np.power([low, high], self.exponent + 1))[0] / (self.exponent + 1)
        if 0 < mass < math.inf:
            value = value - math.log(mass)
        return np.where((x >= low) & (x <= high) & ~np.isnan(value), value, -np.inf)
