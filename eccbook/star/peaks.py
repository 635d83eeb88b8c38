"""Climb to the posterior's peaks and measure their shapes, for many starting points at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from eccbook.base import Floats, Ints
from eccbook.kernels import linear, student
from eccbook.star.linearised import Linearised, linearise, linearise_at
from eccbook.star.mixture import StudentMixture
from eccbook.star.model import ImportanceSample, StarPosterior, by_period

# Where the data say nothing, these widths stand for the prior's.
PHASE_WIDTH = 0.22
LOGIT_E_WIDTH = 1.4

STEP_LENGTHS = np.array([0, 0.03, 0.25, 1])  # the fractions of a Gauss-Newton step that are tried
CLIMB_LOGIT_LIMIT = 8  # a climb keeps e at least 3e-4 from 0 and from 1
CLIMB_TOLERANCE = 0.05  # a climb ends when a step changes `log_profile` by no more
# It also ends if, at the pace of its last step, so many more would leave it far below the highest.
PATIENCE = 25
FAR_BELOW = 10.0
NOISE_TOLERANCE = 0.01  # in the noise's coordinates, for a climb with no planet


@dataclass(frozen=True)
class Climbers:
    """Points on their way up, `log_profile` at each, and whether it is worth climbing on."""

    points: Floats
    height: Floats
    rising: NDArray[np.bool_]

    @classmethod
    def starting_at(cls, points: Floats) -> "Climbers":
        count = points.shape[1]
        return cls(points, np.full(count, -np.inf), np.ones(count, bool))

    def __getitem__(self, keep: Ints) -> "Climbers":
        return Climbers(self.points[:, keep], self.height[keep], self.rising[keep])


def log_profile(model: StarPosterior, points: Floats) -> Floats:
    """ln of the likelihood at the best linear parameters, times the prior of the orbits."""
    return _with_prior(model, points, model.best_linear(points).log_likelihood)


def _with_prior(model: StarPosterior, points: Floats, log_likelihood: Floats) -> Floats:
    log_prior = np.log(model.orbit_priors.density(model.orbits(points)) + 1e-300)
    return np.fmax(log_likelihood + log_prior, -np.inf)  # fmax also floors NaN


def climb_noise(model: StarPosterior, points: Floats, steps: int) -> Floats:
    """Scoring steps, for points with no planet."""
    for _ in range(steps):
        before = points
        points = _scoring_step(model, linearise(model, points))
        if np.abs(points - before).max() < NOISE_TOLERANCE:
            break
    return points


def climb(model: StarPosterior, climbers: Climbers, steps: int) -> Climbers:
    """Damped Gauss-Newton steps in the orbits, each after a scoring step in the noise."""
    points, height, rising = climbers.points.copy(), climbers.height.copy(), climbers.rising.copy()
    planets = model.planets(points)
    best = model.best_linear(points[:, rising])
    for _ in range(steps):
        local = linearise_at(model, best)
        current = np.vstack([best.points[: 3 * planets], _scoring_step(model, local)])
        step = _gauss_newton_step(model, local, current)
        best, reached = _line_search(model, current, step)

        pace = np.abs(reached - height[rising])
        points[:, rising] = best.points
        height[rising] = reached
        has_hope = reached + PATIENCE * pace > height.max() - FAR_BELOW
        goes_on = (pace > CLIMB_TOLERANCE) & has_hope
        rising[np.flatnonzero(rising)] = goes_on
        if not goes_on.any():
            break
        best = best[np.flatnonzero(goes_on)]
    return Climbers(by_period(points, planets), height, rising)


def _scoring_step(model: StarPosterior, local: Linearised) -> Floats:
    return model.noise.scoring_step(local.residuals, local.noise_parameters, local.leave_one_out)


def _gauss_newton_step(model: StarPosterior, local: Linearised, points: Floats) -> Floats:
    """precision⁻¹ × gradient, in the orbits' coordinates, and no longer than the prior is wide."""
    size = 3 * model.planets(points)
    widths = _prior_widths(model, points)
    precision, scale, gradient = _curvature(model, local, model.noise.parameters(points), widths)
    # A flat prior on e has ∂ ln p / ∂ logit e = 1 − 2e. The orbits are the last `size` columns.
    e = expit(points[2:size:3].T)
    gradient[:, 2 - size :: 3] += 1 - 2 * e
    scaled_step = np.linalg.solve(precision, (scale * gradient)[..., None])[..., 0]
    step = (scale * scaled_step).T[-size:]
    length = np.abs(step / widths).max(axis=0)
    return np.where(np.isfinite(length), step / np.maximum(1, length), 0)


def _line_search(
    model: StarPosterior, points: Floats, step: Floats
) -> tuple[ImportanceSample, Floats]:
    """The best of a few lengths of each point's step, and `log_profile` there."""
    size = len(step)
    trials = np.repeat(points[:, None], len(STEP_LENGTHS), axis=1)  # (coordinate, length, point)
    trials[:size] += STEP_LENGTHS[:, None] * step[:, None]
    trials[0:size:3] = model.orbit_priors.nearest_allowed(trials[0:size:3])
    trials[2:size:3] = trials[2:size:3].clip(-CLIMB_LOGIT_LIMIT, CLIMB_LOGIT_LIMIT)
    tried = model.best_linear(trials.reshape(len(points), -1))
    height = _with_prior(model, tried.points, tried.log_likelihood)
    count = points.shape[1]
    chosen = count * height.reshape(-1, count).argmax(axis=0) + np.arange(count)
    return tried[chosen], height[chosen]


def _prior_widths(model: StarPosterior, points: Floats) -> Floats:
    """Of each orbit's ln T, phase and logit e, as (coordinate, point)."""
    orbits = model.orbits(points)
    widths = np.empty_like(orbits)
    widths[:, 0] = model.orbit_priors.width(orbits[:, 0])
    widths[:, 1] = PHASE_WIDTH
    widths[:, 2] = LOGIT_E_WIDTH
    return widths.reshape(-1, points.shape[1])


def _curvature(
    model: StarPosterior, local: Linearised, noise_parameters: Floats, prior_widths: Floats
) -> tuple[Floats, Floats, Floats]:
    """The Gauss-Newton precision of the linear parameters and the orbits: JᵀJ, plus the prior's.

    J holds the derivatives of the model, whitened by the noise.

    Returns
    -------
    precision : (point, column, column) array
        Scaled to a unit diagonal.
    scale : (point, column) array
        What each row and column was multiplied by.
    gradient : (point, column) array
        ∇ ln L = Jᵀr, for the whitened residuals r. It is not scaled.
    """
    robust_weight = local.leave_one_out.robust_weight
    white = model.noise.whiten(local.columns, noise_parameters, robust_weight)
    gram = linear.gram_matrices(white)
    precision = gram[:, :-1, :-1]
    gradient = gram[:, -1, :-1]

    fixed = len(model.fixed_columns)
    linear_size = fixed + 2 * len(local.amplitudes)
    _, fixed_precision = model.design.anchors
    _, greatest_amplitude = model.design.amplitude
    diagonal = np.einsum("npp->np", precision)  # a view, so these sums change `precision`
    diagonal[:, :fixed] += fixed_precision
    diagonal[:, fixed:linear_size] += greatest_amplitude**-2
    diagonal[:, linear_size:] += prior_widths.T**-2
    diagonal *= 1 + 1e-12  # keeps it positive definite through rounding
    scale = diagonal**-0.5
    return precision * scale[:, None] * scale[..., None], scale, gradient


def laplace(model: StarPosterior, points: Floats) -> tuple[StudentMixture, Floats]:
    """A component at each point, shaped by the Fisher information; and ln of its rough mass."""
    planets = model.planets(points)
    size, count = points.shape
    local = linearise(model, points)
    precision, scale, _ = _curvature(
        model, local, local.noise_parameters, _prior_widths(model, points)
    )

    # The trailing block of the precision's Cholesky factor has the linear parameters integrated
    # out. With the orbits' coordinates in reverse order, its inverse gives the covariance's factor.
    columns = precision.shape[1]
    linear_size = columns - 3 * planets
    order = np.r_[:linear_size, columns - 1 : linear_size - 1 : -1]
    factor = np.linalg.cholesky(precision[:, order][:, :, order])
    orbit_root = np.linalg.inv(factor[:, linear_size:, linear_size:]).mT[:, ::-1, ::-1]

    root = np.zeros((count, size, size))
    root[:, : 3 * planets, : 3 * planets] = scale[:, linear_size:, None] * orbit_root
    noise = np.arange(3 * planets, size)
    root[:, noise, noise] = model.noise.widths(points, local.leave_one_out.precision).T

    # Mass ≈ peak × volume. A prior that is flat in ln κ and ϖ goes as 1/κ² in (A, B).
    log_volume = np.log(scale / np.einsum("npp->np", factor)).sum(axis=1)
    log_volume += np.log(root[:, noise, noise]).sum(axis=1)
    least_amplitude, _ = model.design.amplitude
    log_prior = -2 * np.log(np.maximum(local.amplitudes, least_amplitude)).sum(axis=0)
    log_mass = _with_prior(model, points, local.log_likelihood) + log_volume + log_prior
    mixture = StudentMixture(np.ones(count), points.T.copy(), root, planets, 4 + 2 * planets)
    return mixture, log_mass


def distinct(mixture: StudentMixture, merit: Floats, most: int) -> Ints:
    """The indices of the best components, skipping any within two widths of a better one."""
    return student.distinct(mixture.components, np.argsort(-merit), most, 2.0)


def walk(
    model: StarPosterior,
    log_target: Callable[[Floats], Floats],
    points: Floats,
    log_density: Floats,
    *,
    steps: int,
    variance: float,
    rng: np.random.Generator,
    temperature: float = 1.0,
) -> Iterator[tuple[Floats, Floats]]:
    """Metropolis chains on target^(1/temperature), one from each point.

    `log_density` is `log_target` at the points, and both are yielded anew after each step. The
    steps take the posterior's shape at the chain's start, times about `variance`.
    """
    shapes, _ = laplace(model, points)
    chains = len(log_density)
    for _ in range(steps):
        # The shape is only a guess, so the lengths range from a fifth to five times its own.
        length = np.sqrt(variance) * 10 ** rng.uniform(-0.7, 0.7, chains)
        direction = np.einsum("npq,qn->pn", shapes.root, rng.standard_normal(points.shape))
        trial = points + length * direction
        trial_log_density = log_target(trial)
        # An exponential variable is −ln of a uniform one.
        accept = trial_log_density > log_density - temperature * rng.exponential(size=chains)
        points = np.where(accept, trial, points)
        log_density = np.where(accept, trial_log_density, log_density)
        yield points, log_density
