"""For one number of planets: adapt the proposal while that pays, then draw until there is enough.

The thresholds here decide only how the work is shared between adapting and drawing. Whatever
proposal comes of it, the importance weights correct for it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from eccbook.base import Floats
from eccbook.star.batch import CHUNK, HEAVIEST, Batch, draw_batch
from eccbook.star.linearised import linearise
from eccbook.star.mixture import StudentMixture
from eccbook.star.model import ImportanceSample, StarPosterior
from eccbook.star.proposal import Proposal
from eccbook.star.scouts import missed_posterior

SCOUTS = 384  # chains that start from the draws
SCOUTS_PER_PEAK = 4
ENOUGH_TO_LEARN = 1000  # effective draws, up to which earlier batches are pooled
AMPLE = 3000  # effective draws, beyond which a batch teaches no more
MOST_EARLIER = 6  # batches
AGREEMENT = 1.5  # in ln Z: an earlier batch that falls further short has missed something
MOST_NEW_COMPONENTS = 32
POOR = 0.05  # an efficiency under which `Marginals` repay their cost
OUTLIER_DRAWS = 24  # by which each velocity's usual weight in least squares is judged


@dataclass(frozen=True)
class Budget:
    """The effective sample size to aim at, that to settle for if slow, and the draws allowed."""

    goal: float
    enough: float
    draws: float

    def aim(self, efficiency: float) -> float:
        """The goal, if it takes under three draws for each effective one; never under `enough`."""
        return max(self.enough, self.goal * min(1, 3 * efficiency))


def converge(
    proposal: Proposal,
    budget: Budget,
    rng: np.random.Generator,
    *,
    reported: bool,
    begun: Batch | None = None,
) -> tuple[Proposal, Batch]:
    """The adapted proposal, and a batch of its draws that had no part in shaping it.

    If the last stretch goes badly, or the scouts find more, the adaptation starts again. `begun`
    holds any draws that this proposal has already given.
    """
    first_peaks = proposal.peaks.mean.T  # for the scouts, since adapting may drop a true peak
    size = CHUNK * (proposal.planets + 0.5) / 2  # of each trial batch
    spent = 0
    best_efficiency = 0.0  # of late
    earlier: list[Batch] = []
    while True:
        batch = replace(begun or draw_batch(proposal, size, rng), reported=reported)
        begun = None
        efficiency = batch.efficiency
        last_round = spent + batch.tried > 2 / 3 * budget.draws

        if last_round or _good_enough(proposal, batch, budget, size, best_efficiency):
            # Starting afresh with a better proposal is worth it when the end is far off.
            patience = math.inf if last_round else spent + batch.tried + 8 * budget.goal
            remaining = replace(budget, draws=budget.draws - spent)
            batch, finished = _extend(proposal, batch, remaining, patience, rng)
        else:
            finished = False
        missed = _scout(proposal, batch, first_peaks, rng) if finished else None
        if finished and (last_round or missed is None):
            return proposal, replace(batch, growing=missed is not None)

        spent += batch.tried
        if proposal.adaptations > proposal.planets and batch.ess < AMPLE:
            size = max(size, min(1.5 * size, budget.draws / 16))
        if batch.ess:
            proposal, earlier = _learn(proposal, batch, earlier, rng)
        if missed is None:
            best_efficiency = max(efficiency, 0.8 * best_efficiency)
        else:
            proposal = proposal.with_peaks(missed)
            best_efficiency = 0.0


def _fewest_adaptations(proposal: Proposal) -> int:
    """A proposal that the next one builds on is worth more adapting than it needs itself."""
    model = proposal.model
    is_built_on = proposal.planets < model.prior.most_planets
    return 3 if is_built_on and not model.noise.jitter_only else 1


def _good_enough(
    proposal: Proposal, batch: Batch, budget: Budget, size: float, best_efficiency: float
) -> bool:
    """Whether to stop adapting, given a trial batch."""
    efficiency = batch.efficiency
    if efficiency > 0.5:
        return True
    well_tried = proposal.adaptations >= 2 * proposal.planets and batch.ess > 100
    if well_tried and efficiency < 1.25 * best_efficiency:  # it has stopped improving
        return True
    within_three_batches = budget.aim(efficiency) < 3 * efficiency * max(size, batch.tried)
    return within_three_batches and proposal.adaptations >= _fewest_adaptations(proposal)


def _extend(
    proposal: Proposal, batch: Batch, budget: Budget, patience: float, rng: np.random.Generator
) -> tuple[Batch, bool]:
    """Draw until the budget is met or spent. Give up, with False, if over `patience` remain."""
    while True:
        needed = batch.tried * (budget.aim(batch.efficiency) / max(batch.ess, 1) - 1)
        if needed <= 0 or batch.tried >= budget.draws:
            return batch, True
        if needed > patience:
            return batch, False
        # A little extra saves another round. But the estimate is rough, so grow fivefold at most.
        more = min(1.05 * needed + 500, 4 * batch.tried, budget.draws - batch.tried)
        batch = replace(draw_batch(proposal, more, rng, batch), reported=batch.reported)


def _scout(
    proposal: Proposal, batch: Batch, peaks: Floats, rng: np.random.Generator
) -> StudentMixture | None:
    """Look for more of a posterior whose shape is odd.

    It is if it was slow to learn. It is also a thin, curved ridge if e is high, or if the
    velocities cover only part of an orbit.
    """
    if not batch.reported or not batch.ess:
        return None
    usual_adaptations = _fewest_adaptations(proposal) + 2 * proposal.planets
    slow = proposal.adaptations > usual_adaptations
    unfinished = batch.has_period_over(proposal.model.data.span)
    has_peaks = proposal.floor_weight < 0.7
    if not (batch.very_eccentric or (has_peaks and (slow or unfinished))):
        return None
    chosen, repeats = batch.resample(SCOUTS, rng)
    from_draws = chosen.points.repeat(repeats, axis=1)
    from_peaks = peaks.repeat(SCOUTS_PER_PEAK, axis=1)
    starts = np.hstack([from_draws, from_peaks])
    return missed_posterior(proposal, starts, batch.log_evidence, batch.tried, rng)


def _learn(
    proposal: Proposal, batch: Batch, earlier: list[Batch], rng: np.random.Generator
) -> tuple[Proposal, list[Batch]]:
    """The proposal adapted to this batch, and the batches to remember, latest first."""
    still_poor = proposal.adaptations > 0 and batch.efficiency < POOR
    # A shape has about D²/2 numbers. With fewer effective draws, go only part of the way to it.
    fewest = len(batch.draws.points) ** 2 / 2
    if batch.kish < fewest:
        batch = batch.tempered(fewest)
        earlier = []  # They stand for other targets.
    training = batch.thinned(max(0.3, batch.kish / AMPLE), rng)
    # More effective draws can support more components, and a hard posterior needs more.
    new_components = min(5 + proposal.adaptations + int(batch.kish / 40), MOST_NEW_COMPONENTS)
    pooled = _pooled(training, earlier)
    adapted = proposal.adapted(pooled, training.draws, new_components, rng)
    if proposal.marginals or still_poor:
        adapted = adapted.with_marginals(pooled)
    if proposal.model.prior.outliers:
        adapted = replace(adapted, model=_knowing_outliers(proposal.model, training, rng))
    return adapted, [training, *earlier][:MOST_EARLIER]


def _knowing_outliers(
    model: StarPosterior, batch: Batch, rng: np.random.Generator
) -> StarPosterior:
    """The same posterior, told which velocities are outliers in a few of these draws."""
    chosen, _ = batch.resample(OUTLIER_DRAWS, rng)
    left_out = linearise(model, chosen.points).leave_one_out
    return model.with_robust_weights(left_out.robust_weight)


def _pooled(latest: Batch, earlier: list[Batch]) -> ImportanceSample:
    """While effective draws are few, earlier ones help to shape the proposal, if they agree."""
    parts = []
    effective_draws = 0.0
    for batch in (latest, *earlier):
        agrees = batch.log_evidence > latest.log_evidence - AGREEMENT
        if effective_draws < ENOUGH_TO_LEARN and agrees:
            total_weight = batch.kish + HEAVIEST
            log_weight = np.log(batch.weight * total_weight / batch.weight.sum())
            parts.append(replace(batch.draws, log_weight=log_weight))
            effective_draws += batch.kish
    return ImportanceSample.join(parts)
