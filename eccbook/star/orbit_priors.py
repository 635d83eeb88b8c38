"""The prior of several orbits in the sampler's coordinates, which do not label the planets.

`Prior` gives each planet its own prior on the period, but a point lists its planets by increasing
period. So the density sums over every assignment of priors to planets. With fewer planets than
priors, those of transits are used first, and then any of the rest.

Arrays of orbits are (planet, [ln T, phase, logit e], draw).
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

WIDEST = 0.7  # in ln T: the most that `OrbitPriors.width` returns

# For each planet in turn, the index of its prior in `OrbitPriors.period_priors`.
Assignment = tuple[int, ...]


def logistic_density(x: Floats) -> Floats:
    """The density of logit p for a flat p."""
    small = np.exp(-np.abs(x))  # it is even in x, and this cannot overflow
    return small / (1 + small) ** 2


class OrbitPriors:
    """The priors of a star's orbits.

    Attributes
    ----------
    period_priors : list of InterimPrior
        The distinct priors on a period, those of transits first.
    ranges, widths : array
        The bounds of each in ln T, and half of its 68% interval.
    assignments : list of dict
        For each number of planets, the weight of every assignment.
    """

    def __init__(self, prior: Prior, t_ref: float) -> None:
        self.prior = prior
        self.t_ref = t_ref
        self.transits = len(prior.transits)
        self.eccentricity_prior = prior.density("eccentricity")

        by_planet = [prior.density("period", n) for n in range(prior.most_planets)]
        self.period_priors = list(dict.fromkeys(by_planet))
        self.ranges = np.log([each.range for each in self.period_priors])
        intervals = [np.log(each.ppf([0.16, 0.84])) for each in self.period_priors]
        self.widths = np.ptp(intervals, axis=1) / 2

        indices = [self.period_priors.index(each) for each in by_planet]
        self.assignments = [self._weights(indices, n) for n in range(len(indices) + 1)]

    def _weights(self, indices: list[int], planets: int) -> dict[Assignment, float]:
        """How so many planets can take the priors with these `indices`, one each.

        The weights sum to N!, since sorting by period folds that many labellings into one.
        """
        counts: Counter[Assignment] = Counter()
        for assignment in permutations(indices, planets):
            transiting = sum(index < self.transits for index in assignment)
            if transiting == min(planets, self.transits):
                counts[assignment] += 1
        labellings = math.factorial(planets)
        return {each: count * labellings / counts.total() for each, count in counts.items()}

    def which_transit(self, log_period: Floats) -> Ints:
        """Which transit has this period, or −1. No other planet may have it."""
        found = np.full(log_period.shape, -1)
        for n, (low, high) in enumerate(self.ranges[: self.transits]):
            found[(low <= log_period) & (log_period <= high)] = n
        return found

    def period_densities(self, log_period: Floats) -> Floats:
        """The density of ln T under each of `period_priors`, along a new first axis."""
        densities = []
        for prior, (low, high) in zip(self.period_priors, self.ranges, strict=True):
            if prior.kind == "log-uniform":  # the usual case, and much quicker
                inside = (low <= log_period) & (log_period <= high)
                densities.append(inside / (high - low))
            else:  # p(ln T) = T p(T)
                densities.append(np.exp(prior.log_density(np.exp(log_period)) + log_period))
        return np.array(densities)

    def allowed_period_densities(self, log_period: Floats) -> Floats:
        """The same, but zero where another planet would take the period of a transit."""
        densities = self.period_densities(log_period)
        if self.transits:
            densities[self.transits :] *= self.which_transit(log_period) < 0
        return densities

    def eccentricity_density(self, logit_e: Floats) -> Floats:
        """The density of logit e."""
        jacobian = logistic_density(logit_e)
        if self.prior.eccentricity is None:
            return jacobian
        return jacobian * np.exp(self.eccentricity_prior.log_density(expit(logit_e)))

    def density(self, orbits: Floats) -> Floats:
        """Of orbits sorted by period, in whatever order they are given."""
        log_period, logit_e = orbits[:, 0], orbits[:, 2]
        densities = self.allowed_period_densities(log_period)  # (prior, planet, draw)

        planets = np.arange(len(orbits))
        of_periods = sum(
            weight * densities[list(assignment), planets].prod(axis=0)
            for assignment, weight in self.assignments[len(orbits)].items()
        )
        return of_periods * self.eccentricity_density(logit_e).prod(axis=0)

    def free_ranges(self, log_periods: Floats) -> Floats:
        """The ranges of ln T that one more planet could take, beside these. If none, all."""
        with_one_more = len(log_periods) + 1
        if with_one_more >= len(self.assignments):
            return self.ranges
        densities = self.period_densities(log_periods)
        planets = np.arange(len(log_periods))
        free = set()
        for *taken, last in self.assignments[with_one_more]:
            if densities[taken, planets].all():
                free.add(last)
        return self.ranges[sorted(free)] if free else self.ranges

    def nearest_allowed(self, log_period: Floats, ranges: Floats | None = None) -> Floats:
        """Move ln T into the closest range."""
        if ranges is None:
            ranges = self.ranges
        clipped = np.array([log_period.clip(low, high) for low, high in ranges])
        if len(ranges) == 1:
            return clipped[0]
        closest = np.abs(clipped - log_period).argmin(axis=0)
        return np.choose(closest, clipped)

    def width(self, log_period: Floats) -> Floats:
        """That of the narrowest prior that holds each ln T, and at most `WIDEST`."""
        holds = self.period_densities(log_period) > 0
        widths = self.widths.reshape((-1,) + (1,) * log_period.ndim)
        return np.where(holds, widths, WIDEST).min(axis=0, initial=WIDEST)

    def angles(self, orbits: Floats, rng: np.random.Generator | None) -> tuple[Floats, Floats]:
        """The phase in turns, and ϖ where a transit ties the two; otherwise NaN.

        A transiting planet's second coordinate is ϖ/2π. Its conjunction is drawn from the prior,
        or with no `rng` is at the prior's mean.
        """
        phase = orbits[:, 1].copy()
        omega = np.full(phase.shape, np.nan)
        if not self.transits:
            return phase, omega

        which = self.which_transit(orbits[:, 0])
        transiting = which >= 0
        log_period, turns, logit_e = orbits.transpose(1, 0, 2)[:, transiting]
        _, _, conjunction, error = np.array(self.prior.transits)[which[transiting]].T
        conjunction = conjunction - self.t_ref
        if rng is not None:
            conjunction += error * rng.standard_normal(len(conjunction))

        period = np.exp(log_period)
        tied_omega = 2 * np.pi * turns
        periastron = periastron_time(
            conjunction, period=period, eccentricity=expit(logit_e), omega=tied_omega
        )
        phase[transiting] = -periastron / period % 1
        omega[transiting] = tied_omega
        return phase, omega


@dataclass(frozen=True)
class LastOrbitPrior:
    """The prior of the last of so many planets: an even mixture of those that it could have."""

    orbit_priors: OrbitPriors
    planets: int

    @property
    def _candidates(self) -> slice:
        """Of `period_priors`: the transits' until each has its planet, and then the rest."""
        transits = self.orbit_priors.transits
        return slice(transits) if self.planets <= transits else slice(transits, None)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        priors = self.orbit_priors.period_priors[self._candidates]
        period_quantile, phase, e_quantile = rng.random((3, count))
        periods = np.array([prior.ppf(period_quantile) for prior in priors])
        period = periods[rng.integers(len(priors), size=count), np.arange(count)]
        e = self.orbit_priors.eccentricity_prior.ppf(e_quantile)
        return np.array([np.log(period), phase, logit(e)])

    def density(self, orbit: Floats) -> Floats:
        log_period, _, logit_e = orbit
        of_period = self.orbit_priors.period_densities(log_period)[self._candidates].mean(axis=0)
        return of_period * self.orbit_priors.eccentricity_density(logit_e)
