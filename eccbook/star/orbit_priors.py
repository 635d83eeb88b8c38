"""The prior of several orbits in the sampler's coordinates, which do not label the planets.

Each planet has a slot with its own prior on the period, and the slots may be filled in any order.
With fewer planets than slots, those of transits are filled first, and then any of the rest.
"""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.special import expit, logit

from eccbook.base import Floats, Ints
from eccbook.orbit import periastron_time
from eccbook.star.prior import Prior


def logistic_density(x: Floats) -> Floats:
    """The density of logit p for a flat p."""
    small = np.exp(-np.abs(x))
    return small / (1 + small) ** 2


class OrbitPriors:
    """Slots with the same prior are one kind. Arrays of orbits are (planet, coordinate, draw)."""

    def __init__(self, prior: Prior, t_ref: float) -> None:
        self.prior, self.t_ref, known = prior, t_ref, len(prior.transits)
        slots = [prior.density("period", n) for n in range(prior.most_planets)]
        self.laws = list(dict.fromkeys(slots))
        self.ranges = np.log([law.support for law in self.laws])
        self.widths = np.array([np.ptp(np.log(law.ppf([0.16, 0.84]))) / 2 for law in self.laws])
        kinds = [self.laws.index(law) for law in slots]
        self.orders: list[dict[tuple[int, ...], float]] = []
        """For each number of planets, the kinds that they can be, in turn, with a weight."""
        for n in range(len(slots) + 1):
            ways = Counter(
                o for o in permutations(kinds, n) if sum(k < known for k in o) == min(n, known)
            )
            self.orders.append({o: c * math.factorial(n) / ways.total() for o, c in ways.items()})
        self.e = prior.density("eccentricity")

    def which_transit(self, log_period: Floats) -> Ints:
        """Which transit has this period, or −1. No other planet may have it."""
        found = np.full(log_period.shape, -1)
        for n, (low, high) in enumerate(self.ranges[: len(self.prior.transits)]):
            found[(low <= log_period) & (log_period <= high)] = n
        return found

    def each(self, log_period: Floats) -> Floats:
        """The density of ln T for each kind, along a new first axis."""
        each = []
        for law, (low, high) in zip(self.laws, self.ranges, strict=True):
            if law.kind == "log-uniform":  # the usual case, and much quicker
                each.append(((low <= log_period) & (log_period <= high)) / (high - low))
            else:
                each.append(np.exp(law.log_density(np.exp(log_period)) + log_period))
        return np.array(each)

    def shapes(self, logit_e: Floats) -> Floats:
        if self.prior.eccentricity is None:
            return logistic_density(logit_e)
        return logistic_density(logit_e) * np.exp(self.e.log_density(expit(logit_e)))

    def density(self, orbits: Floats) -> Floats:
        """Of orbits sorted by period, in whatever order they are given."""
        each, planets = self.each(orbits[:, 0]), np.arange(len(orbits))
        if known := len(self.prior.transits):
            each[known:] *= self.which_transit(orbits[:, 0]) < 0
        ways = self.orders[len(orbits)].items()
        period = sum(weight * each[list(order), planets].prod(axis=0) for order, weight in ways)
        return period * self.shapes(orbits[:, 2]).prod(axis=0)

    def free_ranges(self, log_periods: Floats) -> Floats:
        """The ranges of ln T that one more planet could take, beside these."""
        each, planets = self.each(log_periods), np.arange(len(log_periods))
        orders = self.orders[min(len(planets) + 1, len(self.orders) - 1)]
        free = {
            o[-1] for o in orders if len(o) > len(planets) and each[list(o[:-1]), planets].all()
        }
        return self.ranges[sorted(free)] if free else self.ranges

    def nearest_allowed(self, log_period: Floats, ranges: Floats | None = None) -> Floats:
        """Move ln T into the closest range."""
        ranges = self.ranges if ranges is None else ranges
        inside = np.array([log_period.clip(*ends) for ends in ranges])
        return np.choose(np.abs(inside - log_period).argmin(axis=0), inside)

    def width(self, log_period: Floats) -> Floats:
        """That of the narrowest prior that holds each ln T, and at most 0.7."""
        widths = self.widths.reshape(-1, *[1] * log_period.ndim)
        return np.where(self.each(log_period) > 0, widths, 0.7).min(axis=0, initial=0.7)

    def angles(self, orbits: Floats, rng: np.random.Generator | None) -> tuple[Floats, Floats]:
        """The phase in turns, and ϖ where a transit ties the two; otherwise NaN.

        A transiting planet's second coordinate is ϖ/2π. Its conjunction is drawn from the prior.
        """
        phase, omega = orbits[:, 1].copy(), np.full(orbits[:, 1].shape, np.nan)
        if self.prior.transits:
            which = self.which_transit(orbits[:, 0])
            log_period, turns, logit_e = orbits.transpose(1, 0, 2)[:, which >= 0]
            _, _, time, error = np.array(self.prior.transits)[which[which >= 0]].T
            time = time - self.t_ref + (error * rng.standard_normal(len(time)) if rng else 0)
            omega[which >= 0], period = 2 * np.pi * turns, np.exp(log_period)
            shape = {"eccentricity": expit(logit_e), "omega": 2 * np.pi * turns}
            phase[which >= 0] = -periastron_time(time, period=period, **shape) / period % 1
        return phase, omega


@dataclass(frozen=True)
class LastOrbitPrior:
    """The prior of the last of so many planets."""

    orbit_priors: OrbitPriors
    planets: int

    @property
    def _kinds(self) -> slice:
        known = len(self.orbit_priors.prior.transits)
        return slice(known) if self.planets <= known else slice(known, None)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        laws, (period, phase, e) = self.orbit_priors.laws[self._kinds], rng.random((3, count))
        periods = np.choose(rng.integers(len(laws), size=count), [law.ppf(period) for law in laws])
        return np.array([np.log(periods), phase, logit(self.orbit_priors.e.ppf(e))])

    def density(self, orbit: Floats) -> Floats:
        return self.orbit_priors.each(orbit[0])[self._kinds].mean(
            axis=0
        ) * self.orbit_priors.shapes(orbit[2])
