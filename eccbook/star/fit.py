"""Fit one star, blind."""

import math
import warnings
from dataclasses import replace
from functools import cache
from itertools import pairwise
from numbers import Integral

import numpy as np
from threadpoolctl import ThreadpoolController

from eccbook.base import EccbookWarning, Floats, InputError, random_stream
from eccbook.limits import MAX_SAMPLES, check_limit
from eccbook.notes import about
from eccbook.star import convergence, importance
from eccbook.star.anneal import anneal
from eccbook.star.batch import Batch, effective_size
from eccbook.star.checks import model_warnings
from eccbook.star.metropolis import SamplingSpace, metropolis
from eccbook.star.model import StarPosterior
from eccbook.star.prior import Prior
from eccbook.star.relabel import relabelled
from eccbook.star.result import StarFit, detected
from eccbook.star.rivals import rival_warnings
from eccbook.velocities.errors import unusual_errors_note
from eccbook.velocities.series import Velocities

METHODS = ("importance", "metropolis")
# The scan's cost grows with the baseline in units of the shortest period.
MAX_CYCLES = 1_000_000
CLOSEST_PERIODS = 1.01  # a ratio under which two planets would be on one orbit
OTHER_DRAWS = 4000  # kept of each number of planets but the one reported
KNOWN_DRAWS = 200  # by which a detected planet is known again
ANNEALING_CANDIDATES = 4000  # the most likely draws, among which the best fit's search starts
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
    """Sample one star's posterior from its data and the prior. It needs no first guess.

    Parameters
    ----------
    data : Velocities
        One star's. For many stars, use `fit_survey`.
    prior : Prior, optional
        The model and its interim prior. The default, `Prior()`, has one planet and white noise.
    samples : int, default 10000
        K, the number of draws to return.
    seed : int, default 0
        With the star's name, it fixes every random number.
    method : {"importance", "metropolis"}, default "importance"
        Adaptive importance sampling, or the paper's sampler. That one fits only the paper's
        model. It starts from a draw of the default, which also supplies the evidence.
    min_ess : int, default 1000
        The effective sample size under which the fit is marked as not converged.
    effort : float, default 1
        A fit works longer when it must, up to an allowance that this multiplies.
    best_fit : bool, default False
        Also find the global maximum of the likelihood.

    Returns
    -------
    StarFit
        The draws, the evidence for each number of planets, and the verdict on convergence.

    Raises
    ------
    InputError
        If an option is out of range, the velocities are too few, or no orbit within the prior's
        bounds fits them.

    Warns
    -----
    EccbookWarning
        If the fit has not converged, or the data speak against its model or prior. The result
        keeps these in its `warnings`.

    Examples
    --------
    >>> import numpy as np
    >>> import eccbook
    >>> from eccbook.orbit import radial_velocity
    >>> rng = np.random.default_rng(0)
    >>> time = rng.uniform(0, 1000, 40)
    >>> curve = radial_velocity(time, period=37, amplitude=100, phase=1, eccentricity=0.3, omega=2)
    >>> star = eccbook.Velocities(time, rng.normal(curve, 2), error=np.full(40, 2.0))
    >>> result = eccbook.fit(star, eccbook.Prior(period=(2, 2000)))
    >>> result.converged, result.detected_planets, result.draws.eccentricity.shape
    (True, 1, (10000, 1))
    >>> print(f"T = {result.draws.period.mean():.1f} d, e = {result.draws.eccentricity.mean():.1f}")
    T = 37.0 d, e = 0.3
    """
    prior = prior or Prior()
    _check_options(samples, method, min_ess, effort)
    check_data(data, prior)
    # Made before any work, since it refuses all but the paper's model.
    chain_space = SamplingSpace(data, prior) if method == "metropolis" else None
    model = StarPosterior(data, prior)
    rng = random_stream(seed, data.name)

    # One thread: the matrices are small, and the sums must not depend on the number of cores.
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        goal = max(samples / 4, 4 * min_ess)
        batches, peaks = importance.sample(model, goal, min_ess, effort, rng)
        reported = batches[peaks.planets]
        result, typical_point = _resampled(model, batches, reported, samples, seed, method, rng)

        failures = convergence.of_importance_sampling(result, reported, min_ess)
        if chain_space is not None and not failures:
            blind_draws = result.draws
            result = _by_metropolis(chain_space, result, rng)
            failures = convergence.of_chain(result, blind_draws, min_ess)
        notes = failures + convergence.of_evidence(result)
        notes += rival_warnings(model, result, batches) + unusual_errors_note(data)
        notes += model_warnings(model, result, typical_point)
        result = replace(result, converged=not failures, warnings=tuple(notes))

        if best_fit:
            most_likely = np.argsort(-reported.draws.log_likelihood)[:ANNEALING_CANDIDATES]
            candidates = np.hstack([peaks.mean.T, reported.draws[most_likely].points])
            best = anneal(model, candidates, rng)
            result = replace(result, best_fit=model.parameters(best)[0])

    for note in result.warnings:
        warnings.warn(about(data.name, note), EccbookWarning, stacklevel=2)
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
    """Refuse data that cannot be fitted under this prior."""
    if not isinstance(data, Velocities):
        raise InputError(
            f"fit takes one star's Velocities, not a {type(data).__name__}: "
            "pick a star from the list that read_velocities returns, or use fit_survey"
        )
    offsets_and_trend = len(data.instruments) + prior.trend
    distinct_times = len(np.unique(data.time))
    if len(data) <= offsets_and_trend or distinct_times <= max(prior.trend, 1):
        raise InputError(
            f"{data.name}: {len(data)} velocities say nothing about an orbit once the offsets and "
            f"trend are fitted. It takes at least {offsets_and_trend + 1}, at different times."
        )
    for transit in prior.transits:
        data.check_epoch(transit.conjunction, "the transit")
    for shorter, longer in pairwise(sorted(transit.period for transit in prior.transits)):
        if longer < CLOSEST_PERIODS * shorter:
            raise InputError(
                f"{data.name}: the transits of {shorter:.7g} and {longer:.7g} d must be of one "
                "planet, whose velocity they would share. Keep the better ephemeris."
            )
    shortest = min(low for low, _ in prior.period_ranges)
    if data.span / shortest > MAX_CYCLES:
        raise InputError(
            f"{data.name}: {data.span:.6g} d is more than the limit of {MAX_CYCLES:,} cycles of "
            f"the shortest period, {shortest:g} d. Check that the times are in days and share one "
            "zero point, or raise the low end of `Prior(period=...)`."
        )


def _resampled(
    model: StarPosterior,
    batches: list[Batch],
    reported: Batch,
    samples: int,
    seed: int,
    method: str,
    rng: np.random.Generator,
) -> tuple[StarFit, Floats]:
    """The weighted draws of 0, 1, … planets as a result, whose convergence is not yet judged.

    With it comes its typical draw, as a point in the model's coordinates.
    """
    chosen, repeats = reported.resample(samples, rng)
    # The planets that are detected keep their labels among any further ones.
    found = batches[detected(np.array([batch.log_evidence for batch in batches]))]
    known = found.parameters(model, KNOWN_DRAWS, random_stream(seed, "labels"))
    distinct = relabelled(model.parameters(chosen), known)
    rows = np.repeat(np.arange(len(repeats)), repeats)
    ess = effective_size(distinct.eccentricity, repeats)

    other_draws = {}
    if model.prior.max_planets:
        for batch in batches:
            if batch is not reported:
                count = min(samples, OTHER_DRAWS)
                other_draws[batch.planets] = relabelled(batch.parameters(model, count, rng), known)

    log_evidence_of_none = batches[0].log_evidence
    result = StarFit(
        data=model.data,
        prior=model.prior,
        seed=seed,
        method=method,
        draws=distinct[rows],
        log_likelihood=chosen.log_likelihood[rows],
        ess=np.minimum(ess, samples),
        log_evidence=np.array([batch.log_evidence - log_evidence_of_none for batch in batches]),
        log_evidence_error=_evidence_errors(batches),
        converged=True,
        draws_by_planets=other_draws,
        ess_by_planets=np.array([batch.kish for batch in batches]),
        log_evidence_of_none=log_evidence_of_none,
    )
    if model.prior.outliers:
        result = replace(result, outlier_probability=_outlier_probability(model, result))
    return result, chosen.points[:, rows[result.typical_row]]


def _evidence_errors(batches: list[Batch]) -> Floats:
    """The error of ln Z less that of no planet. For no planet, the difference is exactly 0."""
    errors = np.array([batch.log_evidence_error for batch in batches])
    return np.r_[0, np.hypot(errors[1:], errors[0])]


def _outlier_probability(model: StarPosterior, result: StarFit) -> Floats:
    """For each velocity, averaged over the posterior."""
    affordable = 200_000 // len(result.data)  # draws, for so many residuals in all
    draws = result.thin(max(20, min(1000, affordable))).draws
    residuals = draws.residuals(result.data).T
    left_out = model.noise.leave_one_out(residuals, model.noise.parameters_of(draws))
    return left_out.outlier_probability.mean(axis=1)


def _by_metropolis(space: SamplingSpace, blind: StarFit, rng: np.random.Generator) -> StarFit:
    """The same result with the draws of a chain, which starts from one of its own."""
    from emcee.autocorr import integrated_time

    samples = len(blind.log_likelihood)
    draws = metropolis(space, blind.draws[0], samples, rng).draws
    autocorrelation_time = integrated_time(draws.eccentricity[:, None], tol=0)
    ess = samples / np.fmax(autocorrelation_time, 1)
    parts = np.array_split(np.arange(samples), samples // 2000 + 1)  # to bound the memory
    log_likelihood = np.concatenate([draws[part].log_likelihood(blind.data) for part in parts])
    return replace(blind, draws=draws, log_likelihood=log_likelihood, ess=ess)
