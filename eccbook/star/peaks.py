"""Climb to the posterior's peaks and measure their shapes, for many starting points at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from eccbook.base import Floats
from eccbook.kernels import linear
from eccbook.orbit import true_anomaly
from eccbook.star.mixture import Mixture
from eccbook.star.model import StarPosterior, by_period
from eccbook.star.noise import LeaveOneOutResiduals


@dataclass(frozen=True)
class Linearised:
    """The model about some points, with its linear parameters at their best. Points come last."""

    columns: Floats
    """Offsets and trend, each planet's A and B, its coordinates; the residuals: (column, epoch)."""
    amplitudes: Floats
    noise_parameters: Floats
    leave_one_out: LeaveOneOutResiduals

    @property
    def residuals(self) -> Floats:
        return self.columns[-1]


def linearise(model: StarPosterior, points: Floats) -> Linearised:
    best, orbits, fixed = model.best_linear(points), model.orbits(points), len(model.fixed_columns)
    a, b = best.linear[fixed::2, None], best.linear[fixed + 1 :: 2, None]
    e, turns = expit(orbits[:, 2:]), model.time[:, None] * np.exp(-orbits[:, :1])
    cos_f, sin_f = true_anomaly(2 * np.pi * (turns + best.phase[:, None]), e)
    # ∂f/∂M = (1 + e cos f)²/(1 − e²)^(3/2) and ∂f/∂e = sin f (2 + e cos f)/(1 − e²).
    slope, near = -a * sin_f - b * cos_f, 1 + e * cos_f
    by_phase = slope * near**2 * (2 * np.pi * (1 - e * e) ** -1.5)
    by_logit = slope * sin_f * (1 + near) * (e / (1 + e)) + a * e * (1 - e)
    pair, slopes = [cos_f + e, -sin_f], [-turns * by_phase, by_phase, by_logit]
    residuals = model.velocity[:, None] - model.fixed_columns.T @ best.linear[:fixed]
    residuals -= (a * pair[0] + b * pair[1]).sum(axis=0)
    if model.prior.transits:  # There the second coordinate is ϖ, and φ follows all three.
        tied = model.orbit_priors.which_transit(orbits[:, :1]) >= 0
        slopes[1] = np.where(tied, 2 * np.pi * (a * pair[1] - b * pair[0]), by_phase)
        for k, nudge in enumerate(1e-10 * np.eye(3)[..., None]):
            moved = model.orbit_priors.angles(orbits + nudge, None)[0] - best.phase
            slopes[k] = slopes[k] + tied * by_phase * (moved - np.rint(moved))[:, None] / 1e-10
        along = (a * pair[0] + b * pair[1]) / (np.hypot(a, b) + 1e-300)
        pair = [np.where(tied, along, pair[0]), pair[1] * ~tied]
    split = fixed + 2 * len(orbits)
    columns = np.empty((split + 3 * len(orbits) + 1, *residuals.shape))
    columns[:fixed], columns[-1] = model.fixed_columns[..., None], residuals
    columns[fixed:split:2], columns[fixed + 1 : split : 2] = pair
    for k, column in enumerate(slopes):
        columns[split + k : -1 : 3] = column
    levels = model.noise.parameters(points)
    return Linearised(
        columns, np.hypot(a, b)[:, 0], levels, model.noise.leave_one_out(residuals, levels)
    )


def _widths(model: StarPosterior, points: Floats) -> Floats:
    """Where the data say nothing, these widths of ln T, phase and logit e stand for the prior's."""
    widths = np.empty_like(model.orbits(points))
    widths[:, 0], widths[:, 1], widths[:, 2] = (
        model.orbit_priors.width(model.orbits(points)[:, 0]),
        0.22,
        1.4,
    )
    return widths.reshape(-1, points.shape[1])


def _curvature(
    model: StarPosterior, local: Linearised, points: Floats
) -> tuple[Floats, Floats, Floats]:
    """The Gauss-Newton precision of all columns, scaled to a unit diagonal; that scale; ∇ ln L."""
    white = model.noise.whiten(
        local.columns, model.noise.parameters(points), local.leave_one_out.robust_weight
    )
    gram = linear.products(white)
    precision, fixed = gram[:, :-1, :-1], len(model.fixed_columns)
    diagonal, split = np.einsum("npp->np", precision), fixed + 2 * len(local.amplitudes)
    diagonal[:, :fixed] += model.design.anchors[1]
    diagonal[:, fixed:split] += model.design.amplitude[1] ** -2
    diagonal[:, split:] += _widths(model, points).T ** -2
    diagonal *= 1 + 1e-12
    scale = diagonal**-0.5
    return precision * scale[:, None] * scale[..., None], scale, gram[:, -1, :-1]


def height(model: StarPosterior, points: Floats) -> Floats:
    """ln of the likelihood at the best linear parameters, times the prior of the orbits."""
    log_prior = np.log(model.orbit_priors.density(model.orbits(points)) + 1e-300)
    return np.nan_to_num(model.best_linear(points).log_likelihood + log_prior, nan=-np.inf)


def climb(model: StarPosterior, points: Floats, steps: int) -> Floats:
    """Damped Gauss-Newton steps in the orbits, each after a scoring step in the noise."""
    size, points = 3 * model.planets(points), points.copy()
    active, reached = np.arange(points.shape[1]), np.full(points.shape[1], -np.inf)
    for _ in range(steps):
        own = points[:, active]
        local = linearise(model, own)
        points[size:, active] = own[size:] = model.noise.scoring_step(
            local.residuals, local.noise_parameters
        )
        if not size:
            continue
        precision, scale, gradient = _curvature(model, local, own)
        gradient[:, 2 - size :: 3] += 1 - 2 * expit(own[2:size:3].T)
        step = (scale * np.linalg.solve(precision, (scale * gradient)[..., None])[..., 0]).T[-size:]
        step /= np.maximum(1, np.abs(step / _widths(model, own)).max(axis=0))
        lengths = np.array([0, 0.03, 0.25, 1])
        trials = np.repeat(own[:, None], len(lengths), axis=1)
        trials[:size] += lengths[:, None] * np.nan_to_num(step[:, None])
        trials[0:size:3] = model.orbit_priors.nearest_allowed(trials[0:size:3])
        trials[2:size:3] = trials[2:size:3].clip(-8, 8)
        heights = height(model, trials.reshape(len(points), -1)).reshape(len(lengths), -1)
        points[:, active] = trials[:, heights.argmax(axis=0), np.arange(len(active))]
        moving = np.abs(heights.max(axis=0) - reached[active]) > 0.05
        reached[active] = heights.max(axis=0)
        if not len(active := active[moving]):
            break
    return by_period(points, size // 3)


def laplace(model: StarPosterior, points: Floats) -> tuple[Mixture, Floats]:
    """A component at each point, shaped by the Fisher information; and ln of its rough mass."""
    planets, (size, count) = model.planets(points), points.shape
    local = linearise(model, points)
    precision, scale, _ = _curvature(model, local, points)
    # Reversing the order of a Cholesky factor of the precision gives one of the covariance.
    solved = precision.shape[1] - 3 * planets
    order = np.r_[:solved, precision.shape[1] - 1 : solved - 1 : -1]
    factor = np.linalg.cholesky(precision[:, order][:, :, order])
    root = np.zeros((count, size, size))
    orbit_root = np.linalg.inv(factor[:, solved:, solved:]).mT[:, ::-1, ::-1]
    root[:, : 3 * planets, : 3 * planets] = scale[:, solved:, None] * orbit_root
    noise = np.arange(3 * planets, size)
    root[:, noise, noise] = model.noise.widths(points, local.leave_one_out.precision).T

    log_volume = np.log(scale / np.einsum("npp->np", factor)).sum(axis=1)
    log_volume += np.log(root[:, noise, noise]).sum(axis=1)
    log_prior = -2 * np.log(np.maximum(local.amplitudes, model.design.amplitude[0])).sum(axis=0)
    log_mass = height(model, points) + log_volume + log_prior
    mixture = Mixture(np.ones(count), points.T.copy(), root, planets, freedom=4 + 2 * planets)
    return mixture, log_mass


def walk(
    model: StarPosterior,
    target: Callable[[Floats], Floats],
    points: Floats,
    heights: Floats,
    variance: float,
    steps: int,
    rng: np.random.Generator,
    temperature: float = 1.0,
) -> Iterator[tuple[Floats, Floats]]:
    """Metropolis chains on a log density, whose steps take the local shape of their starts."""
    root, chains = laplace(model, points)[0].root, len(heights)
    for _ in range(steps):
        stride = np.sqrt(variance) * 10 ** rng.uniform(-0.7, 0.7, chains)
        trial = points + stride * np.einsum("npq,qn->pn", root, rng.standard_normal(points.shape))
        new = target(trial)
        accept = new > heights - temperature * rng.exponential(size=chains)
        points, heights = np.where(accept, trial, points), np.where(accept, new, heights)
        yield points, heights


def distinct(mixture: Mixture, rank: Floats, most: int) -> list[int]:
    """The best components by `rank`, skipping any within two widths of a better one."""
    left, kept = np.argsort(-rank), list[int]()
    shape = mixture.components
    while len(left) and len(kept) < most:
        kept.append(int(left[0]))
        offset = mixture.mean[left[1:]] - mixture.mean[left[0]]
        offset -= shape.cyclic * np.rint(offset)
        left = left[1:][np.square(offset @ shape.whiten[left[0]].T).sum(axis=1) > 4]
    return kept
