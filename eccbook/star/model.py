"""One star's posterior in the coordinates that the default sampler works in.

A point lists (ln T, φ/2π, logit e) for each planet by increasing period, then the coordinates of
the noise. Arrays of points have shape (coordinate, draw).

Given a point, the model is linear in the rest: the offsets, the trend, and each planet's
A = κ cos ϖ and B = κ sin ϖ. `kernels/linear.py` draws those, so the sampler need not search them.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from eccbook.base import Floats, Ints
from eccbook.density import InterimPrior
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
    """The coefficients of `StarPosterior.fixed_columns`, then A and B of each planet."""
    phase: Floats
    """Each planet's φ/2π. For a transiting planet it is not among the point's coordinates."""
    log_likelihood: Floats
    log_weight: Floats

    def __getitem__(self, draws: Ints) -> "ImportanceSample":
        picked = [values.take(draws, axis=-1) for values in vars(self).values()]
        return ImportanceSample(*picked)

    @staticmethod
    def join(parts: list["ImportanceSample"]) -> "ImportanceSample":
        joined = {}
        for name in vars(parts[0]):
            joined[name] = np.concatenate([getattr(part, name) for part in parts], axis=-1)
        return ImportanceSample(**joined)


class StarPosterior:
    """The data and the prior. The number of planets follows from the length of a point.

    Attributes
    ----------
    time, velocity : (epoch,) array
        t − t_ref, and the velocities less each instrument's mean.
    fixed_columns : (column, epoch) array
        The linear model's columns that no point changes: each offset, each power of time, and then
        each indicator of activity for each instrument.
    zero, unit : (column, 1) array
        The parameter is zero + unit × the coefficient of its column.
    rounds : int
        Of re-weighted least squares, if the model has outliers.
    design : linear.Design
        All that the kernel needs.
    """

    def __init__(self, data: Velocities, prior: Prior) -> None:
        self.data = data
        self.prior = prior
        self.noise = NoiseModel(data, prior)
        self.orbit_priors = OrbitPriors(prior, data.t_ref)
        self.amplitude_prior = prior.density("amplitude")
        self.time = self.noise.time
        self.rounds = 2

        # Removing each instrument's mean and scaling the trend keep the sums well conditioned.
        membership = np.eye(len(data.instruments))[data.instrument_index]
        means = data.velocity @ membership / membership.sum(axis=0)
        powers = np.arange(1, prior.trend + 1)
        trend_units = (data.span or 1.0) ** -powers.astype(float)
        self.velocity = data.velocity - membership @ means
        activity = data.activity_columns(prior.activity)
        activity_units = 1 / _spreads(activity)
        columns = np.vstack([membership.T, self.time ** powers[:, None], activity])
        self.zero = np.r_[means, np.zeros(len(columns) - len(means))][:, None]
        self.unit = np.r_[np.ones_like(means), trend_units, activity_units][:, None]
        self.fixed_columns = columns * self.unit

        # The priors that were given for offsets and trend, by column. The rest are flat.
        self.fixed_priors: dict[int, InterimPrior] = {}
        names = ["offset"] * len(means) + ["slope", "curvature"][: prior.trend]
        for column, name in enumerate(names):
            if getattr(prior, name):
                self.fixed_priors[column] = prior.density(name)
        # Activity can hardly move the velocities by more than they scatter.
        scatter = np.hypot(self.velocity.std(), np.median(data.error))
        for column, unit in enumerate(activity_units, len(names)):
            self.fixed_priors[column] = InterimPrior("normal", (0, 2 * scatter * unit))
        self.design = self._design()

    def _design(self) -> linear.Design:
        # The kernel draws as if each of those priors were a Gaussian, a fifth wider than it is.
        gaussians = np.zeros((2, len(self.fixed_columns)))  # the mean and the precision
        for column, prior in self.fixed_priors.items():
            quantiles = prior.ppf([0.16, 0.5, 0.84])
            low, median, high = (quantiles - self.zero[column]) / self.unit[column]
            gaussians[:, column] = median, (0.6 * (high - low)) ** -2

        # It draws weak signals from 1/(κ + knee). A prior with little near its bound needs a knee.
        least_amplitude, _ = self.amplitude_prior.range
        small_amplitude = float(self.amplitude_prior.ppf(0.05))
        knee = small_amplitude if small_amplitude > 100 * least_amplitude else 0.0

        columns = np.vstack([self.fixed_columns, self.velocity])
        return linear.Design(
            time=self.time,
            columns=self.noise.rotated(columns.T).T.copy(),
            variance=self.noise.variance,
            jitter_index=self.noise.jitter_index,
            rotation=self.noise.rotation,
            robust_weight=np.ones(len(self.data)),
            anchors=gaussians,
            amplitude=self.amplitude_prior.range,
            knee=knee,
            correlated=self.noise.correlated,
            outliers=bool(self.prior.outliers),
        )

    def expecting_outliers(self, probability: Floats) -> "StarPosterior":
        """The same posterior, drawn more efficiently for these chances of being an outlier.

        They are (epoch, peak), the likeliest peak first. Peaks that disagree take more rounds.
        """
        other = copy(self)
        first_weight = np.where(probability[:, 0] > 0.5, 1e-9, 1.0)
        other.design = self.design._replace(robust_weight=first_weight)
        other.rounds = 1
        if probability.max() > 0.2:
            other.rounds += 1
        if np.ptp(probability, axis=1).max() > 0.5:
            other.rounds += 1
        return other

    def with_robust_weights(self, weights: Floats) -> "StarPosterior":
        """The same again, for the weights in least squares that draws have, as (epoch, draw).

        The draws can have outliers that no peak has. The more they differ, the more rounds it takes
        to reach a draw's own weights from their mean.
        """
        other = copy(self)
        other.design = self.design._replace(robust_weight=weights.mean(axis=1))
        disagreement = weights.var(axis=1).sum()
        other.rounds = min(self.rounds, 2)
        if disagreement > 0.05:
            other.rounds = 2
        if disagreement > 0.6:
            other.rounds = 3
        return other

    def planets(self, points: Floats) -> int:
        return (len(points) - self.noise.size) // 3

    def orbits(self, points: Floats) -> Floats:
        """A view of shape (planet, [ln T, phase, logit e], draw)."""
        return points[: -self.noise.size].reshape(self.planets(points), 3, points.shape[1])

    def prior_density(self, points: Floats) -> Floats:
        """In these coordinates. It is 0 for planets that are out of order."""
        orbits = self.orbits(points)
        log_period, logit_e = orbits[:, 0], orbits[:, 2]
        allowed = (np.abs(logit_e) < LOGIT_LIMIT).all(axis=0)
        allowed &= (log_period[1:] > log_period[:-1]).all(axis=0)
        density = self.orbit_priors.density(orbits) * self.noise.prior_density(points)
        return np.where(allowed, density, 0.0)

    def _draw_linear(
        self, points: Floats, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The phases, the linear parameters, ln L there, and ln of the density of that draw.

        With no `rng`, the linear parameters take their best values.
        """
        orbits = self.orbits(points)
        phase, omega = self.orbit_priors.angles(orbits, rng)
        frequency = np.exp(-orbits[:, 0])
        eccentricity = expit(orbits[:, 2])
        elements = np.stack([frequency, phase, eccentricity, omega], axis=1)

        planets, count = phase.shape
        size = len(self.fixed_columns) + 2 * planets
        if rng is None:
            normal = np.zeros((size, count))
            uniform = np.ones((planets, count))
            rounds = 3
        else:
            normal = rng.standard_normal((size, count))
            uniform = rng.random((planets, count))
            rounds = self.rounds
        coefficients, log_likelihood, log_proposal = linear.weigh(
            self.design, elements, self.noise.parameters(points), normal, uniform, rounds
        )
        return phase, coefficients, log_likelihood, log_proposal

    def _a_and_b(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """A = κ cos ϖ and B = κ sin ϖ, each (planet, draw)."""
        first = len(self.fixed_columns)
        return coefficients[first::2], coefficients[first + 1 :: 2]

    def best_linear(self, points: Floats) -> ImportanceSample:
        """With the linear parameters at their best, wherever their prior lies."""
        phase, coefficients, log_likelihood, _ = self._draw_linear(points, None)
        return ImportanceSample(points, coefficients, phase, log_likelihood, log_likelihood)

    def weigh(self, points: Floats, rng: np.random.Generator | None) -> ImportanceSample:
        """Draw the linear parameters. The weight estimates the marginal likelihood without bias.

        It is L × prior / proposal, of those parameters alone. The caller adds the prior and the
        proposal of the points.
        """
        phase, coefficients, log_likelihood, log_proposal = self._draw_linear(points, rng)
        a, b = self._a_and_b(coefficients)
        amplitude = np.sqrt(a * a + b * b)

        # The proposal is a density in ln κ and in turns, so the prior gains κ and 2π.
        log_prior = self.amplitude_prior.log_density(amplitude) + np.log(amplitude)
        if self.prior.omega:
            log_prior += self._log_prior_per_turn("omega", np.arctan2(b, a))
        if self.prior.phase:
            log_prior += self._log_prior_per_turn("phase", 2 * np.pi * phase)

        log_jacobian = np.log(self.unit).sum()  # of the trend's scaling
        log_weight = log_likelihood + log_prior.sum(axis=0) - log_proposal + log_jacobian
        for column, prior in self.fixed_priors.items():
            value = coefficients[column] * self.unit[column] + self.zero[column]
            log_weight += prior.log_density(value)
        log_weight = np.where(log_weight < np.inf, log_weight, -np.inf)  # NaN has no weight either
        return ImportanceSample(points, coefficients, phase, log_likelihood, log_weight)

    def _log_prior_per_turn(self, name: str, angle: Floats) -> Floats:
        return self.prior.density(name).log_density(angle % (2 * np.pi)) + np.log(2 * np.pi)

    def parameters(self, draws: ImportanceSample) -> Parameters:
        """The same draws, in the paper's parameters and units."""
        orbits = self.orbits(draws.points)
        a, b = self._a_and_b(draws.linear)
        fixed = (draws.linear[: len(self.fixed_columns)] * self.unit + self.zero).T
        instruments = len(self.data.instruments)
        offset, trend, activity = np.hsplit(fixed, [instruments, instruments + self.prior.trend])
        noise_parameters = self.noise.parameters(draws.points)
        omega = np.arctan2(b.T, a.T)
        return Parameters(
            period=np.exp(orbits[:, 0].T),
            amplitude=np.sqrt(a * a + b * b).T,
            phase=2 * np.pi * (draws.phase - np.floor(draws.phase)).T,
            eccentricity=expit(orbits[:, 2].T),
            omega=omega + 2 * np.pi * (omega < 0),
            offset=offset,
            trend=trend,
            activity=activity,
            indicators=self.prior.activity,
            t_ref=self.data.t_ref,
            **self.noise.as_keywords(noise_parameters, instruments),
        )


def _spreads(columns: Floats) -> Floats:
    """The root mean square of each row's values that are not zero; or 1, if it has none."""
    squares = np.square(columns).sum(axis=1)
    return np.sqrt(np.where(squares > 0, squares, 1) / np.count_nonzero(columns, axis=1).clip(1))


def by_period(points: Floats, planets: int) -> Floats:
    """Relabel each point's planets by increasing period."""
    if planets < 2:
        return points
    orbits = points[: 3 * planets].reshape(planets, 3, -1)
    order = np.argsort(orbits[:, :1], axis=0)
    ordered = np.take_along_axis(orbits, order, axis=0)
    return np.vstack([ordered.reshape(3 * planets, -1), points[3 * planets :]])
