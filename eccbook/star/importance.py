"""The default sampler: adaptive importance sampling, adding one planet at a time.

For 0, 1, … planets in turn, it takes these steps:

1. Reduce (`model.py`). The offsets, the trend, κ and ϖ enter linearly, so they are drawn given the
   rest. That leaves each planet's period, phase and e, and the noise.
2. Scan (`scan.py`, on the cells of `scan_grid.py`). A Keplerian periodogram of the residuals
   suggests orbits for the new planet.
3. Climb (`search.py`). Gauss-Newton steps lead from those to the posterior's peaks, and measure
   their shapes (`peaks.py`, with the derivatives of `linearised.py`).
4. Adapt (`adapt.py`). The proposal (`proposal.py`) mixes the prior, the scan's best cells and
   Student's t distributions on the peaks (`mixture.py`). Each round adds components where the
   weights are greatest, and refits them all. If that is not enough, each orbit and the noise are
   also fitted on their own (`marginals.py`).
5. Draw (`batch.py`). Draws that shaped the proposal are thrown away. The result comes from fresh,
   independent draws of a fixed proposal, so their weights give the evidence and the effective
   sample size directly.
6. Scout (`scouts.py`). If the posterior seems oddly shaped, short Markov chains look for what the
   draws missed. If they find much, it is back to step 4.

This file goes through the numbers of planets, and shares the work among them. The bare factors
in its budgets only decide where the time goes: whether a fit has converged is judged afterwards.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from eccbook.base import Floats, InputError
from eccbook.star.adapt import Budget, converge
from eccbook.star.batch import Batch
from eccbook.star.linearised import linearise
from eccbook.star.mixture import StudentMixture
from eccbook.star.model import StarPosterior
from eccbook.star.orbit_priors import LastOrbitPrior
from eccbook.star.proposal import Proposal
from eccbook.star.result import DETECTION_LOG_ODDS, detected
from eccbook.star.scan_grid import GridProposal
from eccbook.star.search import no_planet, search, without_search

HOPELESS = 15.0  # in ln Z: a number of planets so far below the best does not matter
# Draws allowed for one planet and 30 velocities before a star is flagged: some 15 seconds.
ALLOWED_DRAWS = 16_000_000
GLANCE_ESS = 30
MOST_INHERITED = 48  # peaks of a planet that was not detected, which the next may take


@dataclass
class _Stage:
    """The work so far on one number of planets."""

    peaks: StudentMixture
    """As the search found them, before any adapting."""
    proposal: Proposal
    batch: Batch
    sought_ess: float = 1.0
    """What its last refinement asked for, or ∞ if it has had all the work that it can get."""


def sample(
    model: StarPosterior, goal: float, min_ess: float, effort: float, rng: np.random.Generator
) -> tuple[list[Batch], StudentMixture]:
    """A batch for each of 0, 1, … planets, and the peaks found for the one that is reported.

    That batch aims at an effective sample size of `goal`, and settles for less, but for more than
    `min_ess`, if slow. The others get what their part in the posterior calls for.
    """
    allowed = _allowed_draws(model, effort)
    number_is_fixed = model.prior.max_planets is None
    stages: list[_Stage] = []
    for planets in range(model.prior.most_planets + 1):
        reported = number_is_fixed and planets == model.prior.most_planets
        if reported:
            budget = Budget(goal, enough=2.5 * min_ess, draws=allowed)
        else:  # A rough evidence will do until it is known which numbers matter.
            budget = Budget(2 * min_ess, enough=min_ess / 4, draws=allowed / 32)
        stages.append(_next_stage(model, stages, budget, reported, rng))

    while True:  # More draws can change which numbers matter.
        reported_planets, wanted = _wanted_ess(model, stages, min_ess)
        short = [n for n, stage in enumerate(stages) if wanted[n] > 2 * stage.sought_ess]
        if not short:
            return [stage.batch for stage in stages], stages[reported_planets].peaks
        planets = short[0]
        ess = wanted[planets]
        reported = planets == reported_planets
        fraction_allowed = min(1, (ess / (0.6 * min_ess)) ** 2)
        budget = Budget(goal if reported else ess, enough=ess, draws=allowed * fraction_allowed)
        _refine(stages, planets, budget, reported, rng)


def glance(model: StarPosterior, most: int, rng: np.random.Generator) -> list[Batch]:
    """A small batch for each number of planets up to `most`, which gives ln Z to about 0.2."""
    budget = Budget(4 * GLANCE_ESS, enough=GLANCE_ESS, draws=_allowed_draws(model, 1) / 32)
    stages: list[_Stage] = []
    for _ in range(most + 1):
        stages.append(_next_stage(model, stages, budget, False, rng))
    return [stage.batch for stage in stages]


def _next_stage(
    model: StarPosterior,
    stages: list[_Stage],
    budget: Budget,
    reported: bool,
    rng: np.random.Generator,
) -> _Stage:
    """Steps 2 to 6, for one more planet than the last stage."""
    peaks, proposal = _first_proposal(model, stages, rng)
    proposal, batch = converge(proposal, budget, rng, reported=reported)
    if not batch.ess:
        raise InputError(
            f"{model.data.name}: no orbit within the prior's bounds fits the velocities. "
            "Check their units, or widen `Prior(amplitude=...)` and `Prior(jitter=...)`."
        )
    return _Stage(peaks, proposal, batch, sought_ess=math.inf if reported else 1.0)


def _allowed_draws(model: StarPosterior, effort: float) -> float:
    # Long series get fewer draws, but not in proportion: more planets need more.
    allowed = effort * ALLOWED_DRAWS / math.sqrt(max(len(model.data) / 30, 1))
    if model.noise.jitter_only and model.prior.max_planets is None:
        return allowed
    return allowed / 3  # each draw is dearer, or several numbers of planets need them


def _wanted_ess(model: StarPosterior, stages: list[_Stage], min_ess: float) -> tuple[int, Floats]:
    """The number of planets to report, and the effective sample size that each number deserves."""
    log_evidence = np.array([stage.batch.log_evidence for stage in stages])
    matters = log_evidence > log_evidence.max() - HOPELESS
    wanted = np.where(matters, min_ess / 5, 0)
    if model.prior.max_planets is None:
        return model.prior.most_planets, wanted
    reported_planets = max(detected(log_evidence), 1)
    wanted = np.maximum(wanted, 1.3 * min_ess * softmax(log_evidence))
    wanted[reported_planets] = 1.5 * min_ess
    return reported_planets, wanted


def _refine(
    stages: list[_Stage], planets: int, budget: Budget, reported: bool, rng: np.random.Generator
) -> None:
    """Do more work on one number of planets."""
    stage = stages[planets]
    proposal = stage.proposal
    begun = None
    if stage.batch.ess > budget.enough / 10:  # worth continuing
        begun = stage.batch
    elif planets > 0:  # Start again, on the proposal below, which may have improved since.
        proposal = proposal.built_on(stages[planets - 1].proposal)
    stage.proposal, stage.batch = converge(proposal, budget, rng, reported=reported, begun=begun)
    stage.sought_ess = math.inf if reported else budget.enough


def _first_proposal(
    model: StarPosterior, stages: list[_Stage], rng: np.random.Generator
) -> tuple[StudentMixture, Proposal]:
    """Steps 2 and 3: the peaks for one more planet than the last stage, and a proposal on them."""
    if not stages:
        peaks = no_planet(model)
        return peaks, Proposal.first(_expecting_outliers(model, [peaks]), peaks)

    known = stages[-1].peaks
    fewer = stages[-1].proposal
    orbit_proposals = list(fewer.orbit_proposals[1:])  # all but its prior, which comes first
    log_evidence = [stage.batch.log_evidence for stage in stages]
    gains = np.diff([-np.inf, *log_evidence])  # from each planet so far; the first is ∞

    # If the planet before found nothing, this one can go where that went, and need not look far.
    thorough = gains[-1] > 0 or not model.prior.exchangeable
    if not thorough and gains[-2] < 0:  # nor did the one before that
        peaks = without_search(model, fewer.orbit_proposals[0].draw(8, rng), known)
    else:
        peaks, scan = search(model, known, thorough)
        if thorough:
            orbit_proposals = [GridProposal(scan)]
    # A planet that was not detected has peaks which this one could take in its place.
    if len(orbit_proposals) == 1 and gains[-1] < DETECTION_LOG_ODDS:
        orbit_proposals.append(fewer.peaks.heaviest(MOST_INHERITED).of_weakest_orbit.scaled(1))
    orbit_prior = LastOrbitPrior(model.orbit_priors, planets=len(stages))

    # A peak that explains an outlier need not hold much of the posterior, so heed its rivals.
    least = max(log_evidence) - HOPELESS
    rivals = [stage.peaks for stage in stages if stage.batch.log_evidence > least]
    proposal = Proposal.first(
        _expecting_outliers(model, [peaks, *rivals]),
        peaks,
        fewer,
        (orbit_prior, *orbit_proposals),
        peak_weight=0.5 if thorough else 0.15,
    )
    return peaks, proposal


def _expecting_outliers(model: StarPosterior, mixtures: list[StudentMixture]) -> StarPosterior:
    """The same posterior, told which velocities are outliers at the best peak of each mixture."""
    probabilities = []
    for peaks in mixtures:
        best_peak = peaks.mean[:1].T
        probabilities.append(linearise(model, best_peak).leave_one_out.outlier_probability)
    return model.expecting_outliers(np.hstack(probabilities))
