"""How far the estimates move when they are made again from half of the samples.

The error of an estimate θ_K from K samples of each object has two parts, and halving shows both:

- Noise, with a variance ∝ 1/K. Then θ_(K/2) − θ_K has the same variance as θ_K itself.
- Bias, because the population must stretch to reach a sample of every object. If it falls as 1/K,
  θ_(K/2) − θ_K equals it. With a handful of samples it falls more slowly, and the shift is smaller.

The posterior may move by many standard deviations, which re-weighting its draws could not follow.
So some draws z_i are moved together, by the step δ that best fits them to the half's posterior:

    δ = argmax Σ_i [ln L_half(z_i + δ) + ln p(z_i + δ)]

For a Gaussian posterior, that is the change in its mean.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from eccbook.base import Floats, random_stream
from eccbook.population.distribution import Estimate
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.likelihood import Likelihood
from eccbook.population.reports.diagnose import MAX_VARIANCE
from eccbook.population.result import Checks, Population, headline
from eccbook.population.zoom import grid_for

SPLITS = 2  # each of which gives two halves
MOVED_DRAWS = 32  # that find the step
SUMMARY_DRAWS = 200  # that turn it into estimates
MAX_ITERATIONS = 40
TOLERANCE = 0.02  # of the step, in posterior standard deviations
# Samples are plentiful, and nothing is measured, if Var(ln L) is not warned of and:
PLENTY_MOVING_VARIANCE = 0.1  # the part of it that changes over the posterior is below this,
PLENTY_N_EFF = 30  # and every object has more effective samples than this.


def with_shift(checks: Checks, population: Population, likelihood: Likelihood, z: Floats) -> Checks:
    """The checks with their `shift`, if it is needed. `z` is the draws in the samplers' space."""
    quiet = checks.variance <= MAX_VARIANCE and checks.moving_variance < PLENTY_MOVING_VARIANCE
    if quiet and checks.n_eff.min() > PLENTY_N_EFF:
        return checks
    shifts = measure_shifts(population, likelihood, z)
    name = max(shifts, key=shifts.__getitem__)
    return replace(checks, shift=shifts[name], shifted=name)


def measure_shifts(population: Population, likelihood: Likelihood, z: Floats) -> dict[str, float]:
    """The root mean square shift of each estimate over the halves, in its standard deviations."""
    rng = random_stream(population.seed, "halves")
    covariance = np.atleast_2d(np.cov(z.T))
    nugget = 1e-12 * np.eye(len(covariance))  # keeps it positive definite
    root: np.ndarray = np.linalg.cholesky(covariance + nugget)
    z = rng.permutation(z)[:SUMMARY_DRAWS]
    moved = z[:MOVED_DRAWS]

    def estimates(step: Floats) -> dict[str, Estimate]:
        return headline(replace(population, draws=population.model.parameters(z + step)))

    with np.errstate(all="ignore"):
        # So few draws take a small step even under the whole likelihood. It is the zero point.
        zero = _best_step(likelihood, moved, root)
        whole = estimates(np.zeros_like(zero))
        halves = [
            estimates(_best_step(half, moved + zero, root)) for half in _halves(likelihood, rng)
        ]

    shifts = {}
    for name, estimate in whole.items():
        # Half of the 68% interval is a standard deviation that long tails do not inflate.
        sd = (estimate.high - estimate.low) / 2
        # A parameter that was driven to its limit no longer varies, and is not listed.
        changes = [half[name].median - estimate.median for half in halves if name in half]
        shift = np.sqrt(np.mean(np.square(changes))) / sd if changes and sd > 0 else 0.0
        shifts[name] = float(np.nan_to_num(shift))
    return shifts


def _best_step(likelihood: Likelihood, z: Floats, root: Floats) -> Floats:
    """δ = root @ u, where the posterior is about standard normal in u."""

    def cost_and_gradient(u: Floats) -> tuple[float, Floats]:
        moved = z + root @ u
        log_posterior = likelihood.at(moved) - 0.5 * (moved**2).sum(axis=1)
        gradient = likelihood.gradient(moved) - moved
        return -log_posterior.mean(), -np.nan_to_num(gradient).mean(axis=0) @ root

    options = {"maxiter": MAX_ITERATIONS, "gtol": TOLERANCE}
    start = np.zeros(len(root))
    best = minimize(cost_and_gradient, start, jac=True, method="L-BFGS-B", options=options)
    return root @ best.x


def _halves(likelihood: Likelihood, rng: np.random.Generator) -> Iterator[Likelihood]:
    """The likelihood from one half of every sum, and then from the other, for each split."""
    grid = likelihood.grid
    for _ in range(SPLITS):
        pairs = [split(points, rng) for points in (*likelihood.systems, *likelihood.selection)]
        for sums in zip(*pairs, strict=True):
            systems = list(sums[: len(likelihood)])
            selection = sums[len(likelihood) :]
            own_grid = grid_for(likelihood.model, systems, selection, grid.level, grid.cubic)
            half = copy(likelihood)
            half.grid = own_grid  # which is all that `at` and `gradient` take from the samples
            yield half


def split(points: WeightedPoints, rng: np.random.Generator) -> list[WeightedPoints]:
    """Two sums, each from half of the samples, and each an unbiased estimate of the whole."""
    factors = np.ones((2, len(points.weight)))
    ends = [group.start for group in points.groups[1:]] + [len(points.weight)]
    for group, end in zip(points.groups, ends, strict=True):
        rows = slice(group.start, end)
        if points.squared_weight[rows].any():  # Quadrature has no samples to halve.
            # A row is worth (Σ w)² / (τ Σ w²) independent samples.
            with np.errstate(all="ignore"):
                worth = points.weight[rows] ** 2 / points.squared_weight[rows]
            usable = np.isfinite(worth) & (worth > 0)  # The square of a tiny weight underflows.
            factors[:, rows] = _deal(np.where(usable, worth, 1.0), rng)
        # The ln Z of two halves would differ from the whole's by its error, in opposite senses.
        error = group.log_evidence_error * rng.standard_normal()
        factors[:, rows] *= np.exp([[error], [-error]])
    return [replace(points, weight=points.weight * factor, as_given=None) for factor in factors]


def _deal(worth: Floats, rng: np.random.Generator) -> Floats:
    """Deal independent samples into two hands. Return each row's factor in each, as (2, row).

    The rows are laid end to end, and cut into lengths of one independent sample. So neighbours in a
    correlated chain stay together, and a row of merged samples is shared between the hands.
    """
    ends = np.append(0, np.cumsum(worth))
    samples = max(round(ends[-1]), 2)
    cuts = np.linspace(0, ends[-1], samples + 1)
    # With an odd number of samples, either hand may have the extra one.
    hand = (rng.permutation(samples) + rng.integers(2)) % 2

    factors = []
    for held in (hand == 0, hand == 1):
        held_so_far = np.append(0, np.cumsum(held * np.diff(cuts)))
        fraction = np.diff(np.interp(ends, cuts, held_so_far)) / worth
        factors.append(fraction.round(6) / held.mean())  # Rounding makes a dropped row's exactly 0.
    return np.array(factors)
