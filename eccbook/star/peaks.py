"""Climb to the posterior's peaks and measure their shapes, for many starting points at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from eccbook.base import Floats
from eccbook.orbit import true_anomaly
from eccbook.star.mixture import Mixture
from eccbook.star.model import Model, by_period, expit, logistic

JITTER_WIDTH = 1.2  # of its logit, where the data say nothing


@dataclass(frozen=True)
class Linearised:
    """The model about some points, with its linear parameters at their best. Points come first."""

    columns: Floats
    """(point, column, epoch): offsets and trend, each planet's A and B, then its coordinates."""
    residuals: Floats
    variance: Floats
    amplitudes: Floats


def linearise(model: Model, points: Floats) -> Linearised:
    design, fixed = model.design, model.design.fixed.shape[1]
    values = model.weigh(points, None).linear
    log_period, phase, logit_e = model.orbits(points).transpose(1, 2, 0)[..., None]
    a, b = values[fixed::2].T[..., None], values[fixed + 1 :: 2].T[..., None]
    e, turns = expit(logit_e), design.time * np.exp(-log_period)
    cos_f, sin_f = true_anomaly(2 * np.pi * (turns + phase), e)
    # ∂f/∂M = (1 + e cos f)²/(1 − e²)^(3/2) and ∂f/∂e = sin f (2 + e cos f)/(1 − e²).
    slope, near = -a * sin_f - b * cos_f, 1 + e * cos_f
    by_phase = slope * near**2 * (2 * np.pi * (1 - e * e) ** -1.5)
    by_logit = slope * sin_f * (1 + near) * (e / (1 + e)) + a * e * (1 - e)
    count, planets, epochs = turns.shape
    columns = np.empty((count, fixed + 5 * planets, epochs))
    columns[:, :fixed] = design.fixed.T
    split = fixed + 2 * planets
    columns[:, fixed:split:2], columns[:, fixed + 1 : split : 2] = cos_f + e, -sin_f
    for k, column in enumerate((-turns * by_phase, by_phase, by_logit)):
        columns[:, split + k :: 3] = column
    residuals = design.velocity - (values.T[:, None] @ columns[:, :split])[:, 0]
    variance = design.variance + model.jitter(points).T[:, design.instrument] ** 2
    return Linearised(columns, residuals, variance, np.hypot(a, b)[..., 0])


def _widths(model: Model, planets: int) -> Floats:
    """Where the data say nothing, these widths of ln T, phase and logit e stand for the prior's."""
    return np.tile([min(0.7, 0.3 * np.ptp(model.log_periods, axis=1).max()), 0.22, 1.4], planets)


def _curvature(model: Model, local: Linearised) -> tuple[Floats, Floats, Floats]:
    """The Gauss-Newton precision of all columns, scaled to a unit diagonal; that scale; ∇ ln L."""
    planets = local.amplitudes.shape[1]
    weighted = local.columns / local.variance[:, None]
    precision = weighted @ local.columns.mT
    diagonal = np.einsum("npp->np", precision)
    fixed = model.design.fixed.shape[1]
    diagonal[:, fixed : fixed + 2 * planets] += model.prior.amplitude[1] ** -2
    diagonal[:, fixed + 2 * planets :] += _widths(model, planets) ** -2
    diagonal *= 1 + 1e-13
    scale = diagonal**-0.5
    gradient = (weighted @ local.residuals[..., None])[..., 0]
    return precision * scale[:, None] * scale[..., None], scale, gradient


def height(model: Model, points: Floats) -> Floats:
    """ln of the likelihood at the best linear parameters, times the prior of e."""
    log_prior = np.log(logistic(model.orbits(points)[:, 2])).sum(axis=0)
    return np.nan_to_num(model.weigh(points, None).log_likelihood + log_prior, nan=-np.inf)


def climb(model: Model, points: Floats, steps: int) -> Floats:
    """Damped Gauss-Newton steps in the orbits, each after a scoring step in the jitters."""
    size, design = 3 * model.planets(points), model.design
    floor = 0.04 * (design.variance @ model.member / model.member.sum(axis=0))
    points, every = points.copy(), np.arange(points.shape[1])
    for done in range(steps):
        local = linearise(model, points)
        excess = (local.residuals**2 - design.variance) / local.variance**2 @ model.member
        jitter = np.sqrt(np.maximum(excess / (local.variance**-2 @ model.member), floor))
        points[size:] = model.jitter_coordinate(jitter.T)
        if not size:
            continue
        precision, scale, gradient = _curvature(model, local)
        gradient[:, 2 - size :: 3] += 1 - 2 * expit(points[2:size:3].T)
        step = (scale * np.linalg.solve(precision, (scale * gradient)[..., None])[..., 0]).T[-size:]
        step /= np.maximum(1, np.abs(step / _widths(model, size // 3)[:, None]).max(axis=0))
        lengths = np.array([0, 0.03, 0.25, 1])
        trials = np.repeat(points[:, None], len(lengths), axis=1)
        trials[:size] += lengths[:, None] * step[:, None]
        trials[0:size:3] = model.nearest_period(trials[0:size:3])
        trials[2:size:3] = trials[2:size:3].clip(-8, 8)
        heights = height(model, trials.reshape(len(points), -1)).reshape(len(lengths), -1)
        points = trials[:, heights.argmax(axis=0), every]
        if done >= 2 and (heights.max(axis=0) - heights[0] < 0.05).all():
            break
    return by_period(points, size // 3)


def laplace(model: Model, points: Floats) -> tuple[Mixture, Floats]:
    """A component at each point, shaped by the Fisher information; and ln of its rough mass."""
    planets, (size, count) = model.planets(points), points.shape
    local = linearise(model, points)
    precision, scale, _ = _curvature(model, local)
    # Reversing the order of a Cholesky factor of the precision gives one of the covariance.
    linear = precision.shape[1] - 3 * planets
    order = np.r_[:linear, precision.shape[1] - 1 : linear - 1 : -1]
    factor = np.linalg.cholesky(precision[:, order][:, :, order])
    root = np.zeros((count, size, size))
    orbit_root = np.linalg.inv(factor[:, linear:, linear:]).mT[:, ::-1, ::-1]
    root[:, : 3 * planets, : 3 * planets] = scale[:, linear:, None] * orbit_root
    # The information on ln S is 2 Σ S⁴/(σ² + S²)².
    information = 2 * (1 - model.design.variance / local.variance) ** 2 @ model.member
    stretch = model.log_jitter_width * logistic(points[3 * planets :].T)
    jitters = np.arange(3 * planets, size)
    root[:, jitters, jitters] = (information * stretch**2 + JITTER_WIDTH**-2) ** -0.5

    log_volume = np.log(scale / np.einsum("npp->np", factor)).sum(axis=1)
    log_volume += np.log(root[:, jitters, jitters]).sum(axis=1)
    log_prior = -2 * np.log(np.maximum(local.amplitudes, model.prior.amplitude[0])).sum(axis=1)
    log_mass = height(model, points) + log_volume + log_prior
    return Mixture(
        np.ones(count), points.T.copy(), root, planets, freedom=4 + 2 * planets
    ), log_mass


def walk(
    model: Model,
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
