"""Fit one star, blind."""

import math
import warnings
from dataclasses import replace
from functools import cache
from numbers import Integral

import numpy as np
from threadpoolctl import ThreadpoolController

from eccbook.base import EccbookWarning, Floats, InputError, random_stream
from eccbook.limits import MAX_SAMPLES, check_limit
from eccbook.orbit import Parameters
from eccbook.star import importance
from eccbook.star.anneal import anneal
from eccbook.star.checks import doubts
from eccbook.star.metropolis import SamplingSpace, metropolis
from eccbook.star.model import StarPosterior
from eccbook.star.prior import Prior
from eccbook.star.result import StarFit
from eccbook.velocities.series import Velocities

METHODS = ("importance", "metropolis")
# The scan's cost grows with the baseline in units of the shortest period.
MAX_CYCLES = 1_000_000
OTHER_DRAWS = 4000  # kept of each number of planets but the one reported
_thread_pools = cache(ThreadpoolController)


def fit(
    data: Velocities,
    prior: Prior | None = None,
    *,
    samples: int = 10_000,
    seed: int = 0,
    method: str = "importance",
    min_ess: int = 1000,
    effort: float = 1.0,
    best_fit: bool = False,
) -> StarFit:
    """Sample one star's posterior from its data and the prior, and nothing else.

    `method` is "importance" or the paper's "metropolis". A fit works longer when it must, up to
    an allowance that `effort` multiplies; if it cannot reach `min_ess` it is marked unconverged.
    `best_fit` adds the global maximum of the likelihood. Doubts are raised as `EccbookWarning`
    and kept in the result's `warnings`.
    """
    prior = prior or Prior()
    _check_options(samples, method, min_ess, effort)
    check_data(data, prior)
    space = SamplingSpace(data, prior) if method == "metropolis" else None
    model, rng = StarPosterior(data, prior), random_stream(seed, data.name)
    # One thread: the matrices are small, and the sums must not depend on the number of cores.
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        goal = max(samples / 4, 4 * min_ess)
        batches, peaks = importance.sample(model, goal, min_ess, effort, rng)
        main = batches[peaks.planets]
        chosen, repeats = main.resample(samples, rng)
        rows, distinct = np.repeat(np.arange(len(repeats)), repeats), model.parameters(chosen)
        result = StarFit(
            data=data,
            prior=prior,
            seed=seed,
            method=method,
            draws=distinct[rows],
            log_likelihood=chosen.log_likelihood[rows],
            ess=np.minimum(importance.effective_size(distinct.eccentricity, repeats), samples),
            log_evidence=np.array([b.log_evidence - batches[0].log_evidence for b in batches]),
            log_evidence_error=_evidence_errors(batches),
            converged=True,
            draws_by_planets={
                batch.planets: _equal_draws(model, batch, min(samples, OTHER_DRAWS), rng)
                for batch in batches
                if prior.max_planets and batch is not main
            },
            ess_by_planets=np.array([batch.kish for batch in batches]),
            log_evidence_of_none=batches[0].log_evidence,
        )
        # Judge the rows too, unless so few were asked for that their number is what limits them.
        ess = min(main.ess, result.ess.min() if samples >= 4 * min_ess else math.inf)
        failures = _failures(ess, min_ess, main.growing) or _unsettled_count(result, min_ess)
        if prior.outliers:
            result = replace(result, outlier_probability=_outliers(model, result))
        typical = chosen.points[:, rows[result.typical_row]]
        if space and not failures:
            result, failures = _by_metropolis(space, result, min_ess, rng)
        notes = failures + _noisy_evidence(result) + doubts(model, result, typical)
        result = replace(result, converged=not failures, warnings=tuple(notes))
        if best_fit:
            likely = main.draws[np.argsort(-main.draws.log_likelihood)[:4000]]
            best = anneal(model, np.hstack([peaks.mean.T, likely.points]), rng)
            result = replace(result, best_fit=model.parameters(best)[0])
    for note in result.warnings:
        warnings.warn(f"{data.name}: {note}", EccbookWarning, stacklevel=2)
    return result


def _check_options(samples: int, method: str, min_ess: int, effort: float) -> None:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose {' or '.join(METHODS)}")
    if not isinstance(samples, Integral) or samples < 1:
        raise InputError(f"samples must be a whole number, 1 or more, not {samples!r}")
    check_limit(samples, MAX_SAMPLES, "samples", "fit", "ask for fewer")
    if not (0 < min_ess < math.inf and 0 < effort < math.inf):
        raise InputError(f"min_ess and effort must be positive, not {min_ess} and {effort}")


def check_data(data: Velocities, prior: Prior) -> None:
    if not isinstance(data, Velocities):
        raise InputError(
            f"fit takes one star's Velocities, not a {type(data).__name__}: "
            "pick a star from the list that read_velocities returns, or use fit_survey"
        )
    needed = len(data.instruments) + prior.trend
    if len(data) <= needed or len(np.unique(data.time)) <= max(prior.trend, 1):
        raise InputError(
            f"{data.name}: {len(data)} velocities say nothing about an orbit once the offsets and "
            f"trend are fitted. It takes at least {needed + 1}, at different times."
        )
    for transit in prior.transits:
        data.check_epoch(transit.conjunction, "the transit")
    shortest = min(low for low, _ in prior.period_ranges)
    if data.span / shortest > MAX_CYCLES:
        raise InputError(
            f"{data.name}: {data.span:.6g} d is more than the limit of {MAX_CYCLES:,} cycles of "
            f"the shortest period, {shortest:g} d. Check that the times are in days and share one "
            "zero point, or raise the low end of --period-range."
        )


def _failures(ess: float, min_ess: int, growing: bool) -> list[str]:
    if ess >= min_ess:
        unfinished = "not converged: more of the posterior was still being found. Raise --effort."
        return [unfinished] if growing else []
    return [
        f"not converged: the effective sample size is {ess:.0f}, under {min_ess}. Raise --effort, "
        "narrow --period-range, or check that the model and the prior's bounds suit the data."
    ]


def _evidence_errors(batches: list[importance.Batch]) -> Floats:
    errors = np.array([batch.log_evidence_error for batch in batches])
    return np.r_[0, np.hypot(errors[1:], errors[0])]


def _equal_draws(
    model: StarPosterior, batch: importance.Batch, count: int, rng: np.random.Generator
) -> Parameters:
    chosen, repeats = batch.resample(count, rng)
    return model.parameters(chosen)[np.repeat(np.arange(len(repeats)), repeats)]


def _outliers(model: StarPosterior, fit: StarFit) -> Floats:
    draws = fit.thin(max(20, min(1000, 200_000 // len(fit.data)))).draws
    return model.noise.leave_one_out(
        draws.residuals(fit.data).T, model.noise.parameters_of(draws)
    ).outlier_probability.mean(axis=1)


def _unsettled_count(fit: StarFit, min_ess: int) -> list[str]:
    """With `max_planets` the posterior is over all numbers, and its draws are worth 1/Σ p²/ESS."""
    assert fit.ess_by_planets is not None
    variances = fit.planet_probability**2 / fit.ess_by_planets
    if not fit.prior.max_planets or variances.sum() * min_ess <= 1:
        return []
    return [
        f"not converged: over all numbers of planets the effective sample size is "
        f"{1 / variances.sum():.0f}, under {min_ess}, for want of draws with "
        f"{variances.argmax()}. Raise --effort."
    ]


def _noisy_evidence(fit: StarFit) -> list[str]:
    """Errors of over 0.2 in ln Z, unless other numbers of planets win beyond all doubt."""
    assert fit.ess_by_planets is not None
    matters = fit.log_evidence > fit.log_evidence.max() - importance.HOPELESS
    return [
        f"the evidence for {n} planet(s) rests on {fit.ess_by_planets[n]:.0f} effective samples "
        "and may be too low. Raise --effort."
        for n in np.flatnonzero(matters & (fit.ess_by_planets < 25))
        if n != fit.planets
    ]


def _by_metropolis(
    space: SamplingSpace, blind: StarFit, min_ess: int, rng: np.random.Generator
) -> tuple[StarFit, list[str]]:
    """Start from a blind draw, and check the chain against the rest: it cannot tell by itself."""
    from emcee.autocorr import integrated_time

    samples = len(blind.log_likelihood)
    draws = metropolis(space, blind.draws[0], samples, rng).draws
    ess = samples / np.fmax(integrated_time(draws.eccentricity[:, None], tol=0), 1)
    parts = np.array_split(np.arange(samples), samples // 2000 + 1)
    log_likelihood = np.concatenate([draws[part].log_likelihood(blind.data) for part in parts])
    failures = []
    if ess[0] < min_ess:
        failures.append(
            f"not converged: the chain's effective sample size is {ess[0]:.0f}, under {min_ess}. "
            "Raise --samples, or use the default --method."
        )
    for name in ("period", "amplitude", "eccentricity"):
        levels = np.linspace(0.01, 0.99, 99)
        gap = np.abs(
            (getattr(draws, name) <= np.quantile(getattr(blind.draws, name), levels)).mean(0)
            - levels
        )
        if gap.max() > 0.05 and not failures:
            failures.append(
                f"not converged: the chain's CDF of {name} is off by {gap.max():.2f}, so it has "
                "missed part of the posterior. Use the default --method."
            )
    return replace(blind, draws=draws, log_likelihood=log_likelihood, ess=ess), failures
