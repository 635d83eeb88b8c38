"""One star's posterior in the coordinates that the default sampler works in.

A point lists (ln T, φ/2π, logit e) for each planet by increasing period, then the coordinates of
the noise. Arrays of points have shape (coordinate, draw).
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from eccbook.base import Floats, Ints
from eccbook.kernels import linear
from eccbook.orbit import Parameters
from eccbook.star.noise import NoiseModel
from eccbook.star.orbit_priors import OrbitPriors
from eccbook.star.prior import Prior
from eccbook.velocities.series import Velocities

LOGIT_LIMIT = 25.0  # leaves out 1e-11 of the prior, and keeps e below 1 in floating point


@dataclass(frozen=True)
class ImportanceSample:
    """Points completed by their linear parameters. The last axis of each array is the draw."""

    points: Floats
    linear: Floats
    phase: Floats
    log_likelihood: Floats
    log_weight: Floats

    def __getitem__(self, draws: Ints) -> "ImportanceSample":
        return ImportanceSample(*(values.take(draws, axis=-1) for values in vars(self).values()))

    @staticmethod
    def join(parts: list["ImportanceSample"]) -> "ImportanceSample":
        arrays = zip(*(vars(part).values() for part in parts), strict=True)
        return ImportanceSample(*(np.concatenate(values, axis=-1) for values in arrays))


class StarPosterior:
    """The data and the prior. The number of planets follows from the length of a point."""

    def __init__(self, data: Velocities, prior: Prior) -> None:
        self.data, self.prior, self.rounds = data, prior, 2  # of re-weighted least squares
        self.noise, self.orbit_priors = NoiseModel(data, prior), OrbitPriors(prior, data.t_ref)
        self.time, self.amplitude = self.noise.time, prior.density("amplitude")
        member, powers = (
            np.eye(len(data.instruments))[data.instrument_index],
            np.arange(prior.trend),
        )
        # Removing each instrument's mean and scaling the trend keep the sums well conditioned.
        means = data.velocity @ member / member.sum(axis=0)
        self.zero = np.r_[means, 0 * powers][:, None]
        self.unit = np.r_[np.ones_like(means), (data.span or 1.0) ** -(powers + 1.0)][:, None]
        self.fixed_columns = np.vstack([member.T, self.time ** (powers[:, None] + 1)]) * self.unit
        self.velocity = data.velocity - member @ means
        names = ["offset"] * len(means) + ["slope", "curvature"][: prior.trend]
        self.fixed_laws = {p: prior.density(n) for p, n in enumerate(names) if getattr(prior, n)}
        anchors = np.zeros((2, len(names)))
        for p, law in self.fixed_laws.items():
            low, middle, high = (law.ppf([0.16, 0.5, 0.84]) - self.zero[p]) / self.unit[p]
            anchors[:, p] = middle, (0.6 * (high - low)) ** -2
        least, small = self.amplitude.support[0], float(self.amplitude.ppf(0.05))
        self.design = linear.Design(
            self.time,
            self.noise.rotated(np.vstack([self.fixed_columns, self.velocity]).T).T.copy(),
            self.noise.variance,
            self.noise.jitter_index,
            self.noise.rotation,
            np.ones(len(data)),
            anchors,
            self.amplitude.support,
            small if small > 100 * least else 0.0,
            self.noise.correlated,
            bool(prior.outliers),
        )

    def expecting_outliers(self, outlier: Floats) -> "StarPosterior":
        """The same posterior, drawn more efficiently for these chances of being an outlier.

        They are (epoch, peak), the likeliest peak first. Peaks that disagree take more rounds.
        """
        other = copy(self)
        other.design = self.design._replace(robust_weight=np.where(outlier[:, 0] > 0.5, 1e-9, 1.0))
        other.rounds = 1 + int(outlier.max() > 0.2) + int(np.ptp(outlier, axis=1).max() > 0.5)
        return other

    def planets(self, points: Floats) -> int:
        return (len(points) - self.noise.size) // 3

    def orbits(self, points: Floats) -> Floats:
        """A view of shape (planet, [ln T, phase, logit e], draw)."""
        return points[: -self.noise.size].reshape(self.planets(points), 3, points.shape[1])

    def prior_density(self, points: Floats) -> Floats:
        orbits = self.orbits(points)
        allowed = (np.abs(orbits[:, 2]) < LOGIT_LIMIT).all(axis=0)
        allowed &= (orbits[1:, 0] > orbits[:-1, 0]).all(axis=0)
        return np.where(
            allowed, self.orbit_priors.density(orbits) * self.noise.prior_density(points), 0.0
        )

    def _solve(self, points: Floats, rng: np.random.Generator | None) -> list[Floats]:
        orbits, count = self.orbits(points), points.shape[1]
        phase, omega = self.orbit_priors.angles(orbits, rng)
        elements = np.stack([np.exp(-orbits[:, 0]), phase, expit(orbits[:, 2]), omega], axis=1)
        shape = (len(self.fixed_columns) + 2 * len(orbits), count)
        normal = rng.standard_normal(shape) if rng else np.zeros(shape)
        uniform = rng.random((len(orbits), count)) if rng else np.ones((len(orbits), count))
        levels, rounds = self.noise.parameters(points), self.rounds if rng else 3
        return [phase, *linear.weigh(self.design, elements, levels, normal, uniform, rounds)]

    def best_linear(self, points: Floats) -> ImportanceSample:
        """With the linear parameters at their best, wherever their prior lies."""
        phase, values, log_like, _ = self._solve(points, None)
        return ImportanceSample(points, values, phase, log_like, log_like)

    def weigh(self, points: Floats, rng: np.random.Generator | None) -> ImportanceSample:
        """Draw the linear parameters. The weight estimates the marginal likelihood without bias.

        The caller adds the prior and the proposal of the points.
        """
        phase, values, log_like, log_density = self._solve(points, rng)
        a, b = values[len(self.fixed_columns) :: 2], values[len(self.fixed_columns) + 1 :: 2]
        amplitude = np.sqrt(a * a + b * b)
        log_prior = self.amplitude.log_density(amplitude) + np.log(amplitude)
        for name in ("omega", "phase"):
            if getattr(self.prior, name):
                angle = (np.arctan2(b, a) if name == "omega" else 2 * np.pi * phase) % (2 * np.pi)
                log_prior += self.prior.density(name).log_density(angle) + np.log(2 * np.pi)
        log_weight = log_like + log_prior.sum(axis=0) - log_density + np.log(self.unit).sum()
        for p, law in self.fixed_laws.items():
            log_weight += law.log_density(values[p] * self.unit[p] + self.zero[p])
        log_weight = np.where(log_weight < np.inf, log_weight, -np.inf)
        return ImportanceSample(points, values, phase, log_like, log_weight)

    def parameters(self, draws: ImportanceSample) -> Parameters:
        orbits, fixed, count = (
            self.orbits(draws.points),
            len(self.fixed_columns),
            len(self.data.instruments),
        )
        a, b = draws.linear[fixed::2].T, draws.linear[fixed + 1 :: 2].T
        known = (draws.linear[:fixed] * self.unit + self.zero).T
        levels, red = self.noise.parameters(draws.points).T, int(self.noise.correlated)
        return Parameters(
            period=np.exp(orbits[:, 0].T),
            amplitude=np.hypot(a, b),
            phase=2 * np.pi * (draws.phase.T % 1),
            eccentricity=expit(orbits[:, 2].T),
            omega=np.arctan2(b, a) % (2 * np.pi),
            offset=known[:, :count],
            jitter=levels[:, np.arange(count) % self.noise.jitters],
            trend=known[:, count:],
            t_ref=self.data.t_ref,
            correlated_amplitude=levels[:, [-3] * red],
            correlated_time=levels[:, [-2] * red],
            outlier_share=levels[:, [-1] * bool(self.prior.outliers)],
        )


def by_period(points: Floats, planets: int) -> Floats:
    """Relabel each point's planets by increasing period."""
    if planets < 2:
        return points
    orbits = points[: 3 * planets].reshape(planets, 3, -1)
    ordered = np.take_along_axis(orbits, np.argsort(orbits[:, :1], axis=0), axis=0)
    return np.vstack([ordered.reshape(3 * planets, -1), points[3 * planets :]])
