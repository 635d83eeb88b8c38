"""Climb to the posterior's peaks and measure their shapes, for many starting points at once."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import expit

from eccbook.base import Floats, Ints
from eccbook.kernels import linear
from eccbook.star.linearised import Linearised, linearise
from eccbook.star.mixture import StudentMixture
from eccbook.star.model import StarPosterior, by_period

# Where the data say nothing, these widths stand for the prior's.
PHASE_WIDTH = 0.22
LOGIT_E_WIDTH = 1.4

STEP_LENGTHS = np.array([0, 0.03, 0.25, 1])  # the fractions of a Gauss-Newton step that are tried
CLIMB_LOGIT_LIMIT = 8  # a climb keeps e at least 3e-4 from 0 and from 1
CLIMB_TOLERANCE = 0.05  # a climb ends when a step changes `log_profile` by no more


def log_profile(model: StarPosterior, points: Floats) -> Floats:
    """ln of the likelihood at the best linear parameters, times the prior of the orbits."""
    log_prior = np.log(model.orbit_priors.density(model.orbits(points)) + 1e-300)
    log_likelihood = model.best_linear(points).log_likelihood
    return np.nan_to_num(log_likelihood + log_prior, nan=-np.inf)


def climb(model: StarPosterior, points: Floats, steps: int) -> Floats:
    """Damped Gauss-Newton steps in the orbits, each after a scoring step in the noise."""
    planets = model.planets(points)
    noise_rows = slice(3 * planets, None)
    points = points.copy()
    active = np.arange(points.shape[1])  # those that are still climbing
    reached = np.full(points.shape[1], -np.inf)
    for _ in range(steps):
        current = points[:, active]
        local = linearise(model, current)
        current[noise_rows] = model.noise.scoring_step(local.residuals, local.noise_parameters)
        if not planets:
            points[:, active] = current
            continue
        step = _gauss_newton_step(model, local, current)
        points[:, active], log_posterior = _line_search(model, current, step)
        moving = np.abs(log_posterior - reached[active]) > CLIMB_TOLERANCE
        reached[active] = log_posterior
        active = active[moving]
        if not len(active):
            break
    return by_period(points, planets)


def _gauss_newton_step(model: StarPosterior, local: Linearised, points: Floats) -> Floats:
    """precision⁻¹ × gradient, in the orbits' coordinates, and no longer than the prior is wide."""
    size = 3 * model.planets(points)
    precision, scale, gradient = _curvature(model, local, points)
    # A flat prior on e has ∂ ln p / ∂ logit e = 1 − 2e. The orbits are the last `size` columns.
    e = expit(points[2:size:3].T)
    gradient[:, 2 - size :: 3] += 1 - 2 * e
    scaled_step = np.linalg.solve(precision, (scale * gradient)[..., None])[..., 0]
    step = (scale * scaled_step).T[-size:]
    length = np.abs(step / _prior_widths(model, points)).max(axis=0)
    return np.nan_to_num(step / np.maximum(1, length))


def _line_search(model: StarPosterior, points: Floats, step: Floats) -> tuple[Floats, Floats]:
    """The best of a few lengths of each point's step, and `log_profile` there."""
    size = len(step)
    trials = np.repeat(points[:, None], len(STEP_LENGTHS), axis=1)  # (coordinate, length, point)
    trials[:size] += STEP_LENGTHS[:, None] * step[:, None]
    trials[0:size:3] = model.orbit_priors.nearest_allowed(trials[0:size:3])
    trials[2:size:3] = trials[2:size:3].clip(-CLIMB_LOGIT_LIMIT, CLIMB_LOGIT_LIMIT)
    log_posterior = log_profile(model, trials.reshape(len(points), -1))
    log_posterior = log_posterior.reshape(len(STEP_LENGTHS), -1)
    best = trials[:, log_posterior.argmax(axis=0), np.arange(points.shape[1])]
    return best, log_posterior.max(axis=0)


def _prior_widths(model: StarPosterior, points: Floats) -> Floats:
    """Of each orbit's ln T, phase and logit e, as (coordinate, point)."""
    orbits = model.orbits(points)
    widths = np.empty_like(orbits)
    widths[:, 0] = model.orbit_priors.width(orbits[:, 0])
    widths[:, 1] = PHASE_WIDTH
    widths[:, 2] = LOGIT_E_WIDTH
    return widths.reshape(-1, points.shape[1])


def _curvature(
    model: StarPosterior, local: Linearised, points: Floats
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
    white = model.noise.whiten(local.columns, model.noise.parameters(points), robust_weight)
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
    diagonal[:, linear_size:] += _prior_widths(model, points).T ** -2
    diagonal *= 1 + 1e-12  # keeps it positive definite through rounding
    scale = diagonal**-0.5
    return precision * scale[:, None] * scale[..., None], scale, gradient


def laplace(model: StarPosterior, points: Floats) -> tuple[StudentMixture, Floats]:
    """A component at each point, shaped by the Fisher information; and ln of its rough mass."""
    planets = model.planets(points)
    size, count = points.shape
    local = linearise(model, points)
    precision, scale, _ = _curvature(model, local, points)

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
    log_mass = log_profile(model, points) + log_volume + log_prior
    mixture = StudentMixture(np.ones(count), points.T.copy(), root, planets, 4 + 2 * planets)
    return mixture, log_mass


def distinct(mixture: StudentMixture, merit: Floats, most: int) -> Ints:
    """The indices of the best components, skipping any within two widths of a better one."""
    components = mixture.components
    remaining = np.argsort(-merit)
    kept: list[int] = []
    while len(remaining) and len(kept) < most:
        best, others = remaining[0], remaining[1:]
        kept.append(int(best))
        offset = mixture.mean[others] - mixture.mean[best]
        offset -= components.cyclic * np.rint(offset)
        distance_squared = np.square(offset @ components.whiten[best].T).sum(axis=1)
        remaining = others[distance_squared > 2**2]
    return np.array(kept, dtype=np.int64)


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
