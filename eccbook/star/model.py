"""One star's posterior in the coordinates that the default sampler works in.

A point lists (ln T, φ/2π, logit e) for each planet by increasing period, then for each instrument
the logit of ln S's place within its bounds. Arrays of points have shape (coordinate, draw).
"""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from eccbook.base import Floats, Ints
from eccbook.kernels import linear
from eccbook.orbit import Parameters
from eccbook.star.prior import Prior
from eccbook.velocities.series import Velocities

LOGIT_LIMIT = 25.0  # leaves out 1e-11 of the prior, and keeps e below 1 in floating point


def expit(x: Floats) -> Floats:
    return 1 / (1 + np.exp(-x))


def logit(p: Floats) -> Floats:
    return np.log(p / (1 - p))


def logistic(x: Floats) -> Floats:
    """The density of logit p for a flat p."""
    small = np.exp(-np.abs(x))
    return small / (1 + small) ** 2


@dataclass(frozen=True)
class Weighed:
    """Points completed by their linear parameters. The last axis of each array is the draw."""

    points: Floats
    linear: Floats
    log_likelihood: Floats
    log_weight: Floats

    def __getitem__(self, draws: Ints) -> "Weighed":
        return Weighed(*(values.take(draws, axis=-1) for values in vars(self).values()))

    @staticmethod
    def join(parts: list["Weighed"]) -> "Weighed":
        arrays = zip(*(vars(part).values() for part in parts), strict=True)
        return Weighed(*(np.concatenate(values, axis=-1) for values in arrays))


class Model:
    """The data and the prior. The number of planets follows from the length of a point."""

    def __init__(self, data: Velocities, prior: Prior) -> None:
        self.data, self.prior = data, prior
        self.instruments = len(data.instruments)
        self.member = np.eye(self.instruments)[data.instrument_index]
        # Removing each instrument's mean and scaling the trend keep the sums well conditioned.
        self.means = data.velocity @ self.member / self.member.sum(axis=0)
        self.trend_unit = (data.span or 1.0) ** np.arange(1, prior.trend + 1)
        time = data.time - data.t_ref
        trend = time[:, None] ** np.arange(1, prior.trend + 1) / self.trend_unit
        self.design = linear.Design(
            time,
            data.velocity - self.member @ self.means,
            data.error**2,
            data.instrument_index,
            np.hstack([self.member, trend]),
            prior.amplitude,
        )
        self.log_periods = np.log(prior.period_ranges)
        self.log_jitter_width = math.log(prior.jitter[1] / prior.jitter[0])

    def planets(self, points: Floats) -> int:
        return (len(points) - self.instruments) // 3

    def orbits(self, points: Floats) -> Floats:
        """A view of shape (planet, [ln T, phase, logit e], draw)."""
        return points[: -self.instruments].reshape(self.planets(points), 3, points.shape[1])

    def jitter(self, points: Floats) -> Floats:
        place = expit(points[-self.instruments :])
        return self.prior.jitter[0] * np.exp(self.log_jitter_width * place)

    def jitter_coordinate(self, jitter: Floats) -> Floats:
        place = np.log(jitter / self.prior.jitter[0]) / self.log_jitter_width
        return logit(np.clip(place, 1e-3, 1 - 1e-3))

    def period_density(self, log_period: Floats) -> Floats:
        """The density of ln T under each planet's range, along a new first axis."""
        low, high = self.log_periods.T.reshape(2, -1, *[1] * log_period.ndim)
        return ((low <= log_period) & (log_period <= high)) / (high - low)

    def nearest_period(self, log_period: Floats) -> Floats:
        """Move ln T into the closest range."""
        inside = np.array([log_period.clip(*ends) for ends in self.log_periods])
        return np.choose(np.abs(inside - log_period).argmin(axis=0), inside)

    def free_ranges(self, point: Floats) -> Floats:
        """The ranges of ln T that one more planet could take, beside those of `point`."""
        each = self.period_density(self.orbits(point[:, None])[:, 0, 0])
        planets = np.arange(each.shape[1])
        orders = permutations(range(len(each)), len(planets) + 1)
        free = {order[-1] for order in orders if each[list(order[:-1]), planets].all()}
        return self.log_periods[sorted(free)] if free else self.log_periods

    def prior_density(self, points: Floats) -> Floats:
        """Ordered planets could have come from the ranges in any order, so sum over the orders."""
        orbits, ranges = self.orbits(points), len(self.log_periods)
        each, planets = self.period_density(orbits[:, 0]), np.arange(len(orbits))
        orders = permutations(range(ranges), len(orbits))
        period = sum(each[list(order), planets].prod(axis=0) for order in orders)
        logits = np.vstack([orbits[:, 2], points[-self.instruments :]])
        allowed = (np.abs(logits) < LOGIT_LIMIT).all(axis=0)
        allowed &= (orbits[1:, 0] > orbits[:-1, 0]).all(axis=0)
        density = period * logistic(logits).prod(axis=0) / math.comb(ranges, len(orbits))
        return np.where(allowed, density, 0.0)

    def weigh(self, points: Floats, rng: np.random.Generator | None) -> Weighed:
        """Draw the linear parameters, or with no generator take their best values.

        The weight is the marginal likelihood: the caller adds the prior and proposal of the points.
        """
        orbits = self.orbits(points).copy()
        orbits[:, 0], orbits[:, 2] = np.exp(-orbits[:, 0]), expit(orbits[:, 2])
        shape = (self.design.fixed.shape[1] + 2 * len(orbits), points.shape[1])
        normal = rng.standard_normal(shape) if rng else np.zeros(shape)
        uniform = rng.random((len(orbits), shape[1])) if rng else np.ones((len(orbits), shape[1]))
        jitter = np.ascontiguousarray(self.jitter(points))
        values, log_like, log_marginal = linear.weigh(self.design, orbits, jitter, normal, uniform)
        return Weighed(
            points, values, log_like, np.where(log_marginal < np.inf, log_marginal, -np.inf)
        )

    def parameters(self, draws: Weighed) -> Parameters:
        orbits, fixed = self.orbits(draws.points), self.design.fixed.shape[1]
        a, b = draws.linear[fixed::2].T, draws.linear[fixed + 1 :: 2].T
        return Parameters(
            period=np.exp(orbits[:, 0].T),
            amplitude=np.hypot(a, b),
            phase=2 * np.pi * (orbits[:, 1].T % 1),
            eccentricity=expit(orbits[:, 2].T),
            omega=np.arctan2(b, a) % (2 * np.pi),
            offset=draws.linear[: self.instruments].T + self.means,
            jitter=self.jitter(draws.points).T,
            trend=draws.linear[self.instruments : fixed].T / self.trend_unit,
            t_ref=self.data.t_ref,
        )


def by_period(points: Floats, planets: int) -> Floats:
    """Relabel each point's planets by increasing period."""
    if planets < 2:
        return points
    orbits = points[: 3 * planets].reshape(planets, 3, -1)
    ordered = np.take_along_axis(orbits, np.argsort(orbits[:, :1], axis=0), axis=0)
    return np.vstack([ordered.reshape(3 * planets, -1), points[3 * planets :]])
