"""The default sampler: adaptive importance sampling, adding one planet at a time.

Draws that shaped a proposal are thrown away. The result comes from fresh, independent draws of a
fixed proposal, so their weights give the evidence and the effective sample size directly.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp, softmax

from eccbook.base import Floats, InputError, Ints
from eccbook.star.mixture import Mixture
from eccbook.star.model import ImportanceSample, StarPosterior
from eccbook.star.orbit_priors import LastOrbitPrior
from eccbook.star.peaks import linearise
from eccbook.star.proposal import MOST_INHERITED, Proposal
from eccbook.star.result import DETECTION_LOG_ODDS, detected
from eccbook.star.scan import Cells
from eccbook.star.scouts import unseen
from eccbook.star.search import beside, no_planet, search

CHUNK = 8192
SCOUTS = 384
ENOUGH_TO_LEARN = 1000  # effective draws
HOPELESS = 15.0  # in ln Z
# Thinning keeps about FEWEST_KEPT draws or more, however heavy the HEAVIEST are.
FEWEST_KEPT, HEAVIEST = 300, 10
# Draws allowed for one planet and 30 velocities before a star is flagged: some 15 seconds.
ALLOWED_DRAWS = 16_000_000


def effective_size(values: Floats, weight: Floats | Ints) -> Floats:
    """The variance of each column over that of its weighted mean, for independent rows."""
    share = weight / weight.sum()
    squares = (values - share @ values) ** 2
    # One heavy draw sits at the mean and hides from this ratio, so twice Kish's size caps it.
    return np.fmin((share @ squares) / (share**2 @ squares), 2 / (share @ share))


@dataclass(frozen=True)
class Batch:
    """Weighted draws from one proposal. `tried` also counts those of no weight."""

    draws: ImportanceSample
    tried: int
    planets: int
    reported: bool = True
    """If not, only the evidence and the draws as a whole are judged."""
    growing: bool = False
    """Whether the work ran out while more of the posterior was still being found."""

    @cached_property
    def weight(self) -> Floats:
        return np.exp(self.draws.log_weight - self.draws.log_weight.max(initial=-np.inf))

    @cached_property
    def kish(self) -> float:
        """Kish's effective sample size, (Σ w)²/Σ w²."""
        weight = self.weight
        return float(weight.sum() ** 2 / (weight @ weight)) if len(weight) else 0.0

    @cached_property
    def ess(self) -> float:
        """The least of Kish's size and each planet's for e, which feels a thinly drawn tail."""
        if not self.kish or not self.reported:
            return self.kish
        return float(effective_size(self.eccentricity, self.weight).min(initial=self.kish))

    @property
    def eccentricity(self) -> Floats:
        return expit(self.draws.points[2 : 3 * self.planets : 3].T)

    @property
    def eccentric(self) -> bool:
        """Whether some planet's median e is over 0.8."""
        return bool(np.any(self.weight @ (self.eccentricity > 0.8) > self.weight.sum() / 2))

    @property
    def log_evidence(self) -> float:
        return float(self.draws.log_weight.max() + np.log(self.weight.sum() / self.tried))

    @property
    def log_evidence_error(self) -> float:
        return math.sqrt(max(1 / self.kish - 1 / self.tried, 0))

    def thinned(self, fraction: float, rng: np.random.Generator) -> "Batch":
        """Russian roulette on the weights under `fraction` of a typical one. It adds no bias."""
        if len(self.weight) <= FEWEST_KEPT:
            return self
        # One huge weight must not wipe out the rest, or the proposal forgets all it has learned.
        log_weight = self.draws.log_weight
        log_rest = logsumexp(np.partition(log_weight, -HEAVIEST)[:-HEAVIEST])
        log_least = min(
            math.log(fraction * self.tried / self.kish) + self.log_evidence,
            log_rest - math.log(FEWEST_KEPT),
        )
        kept = self.draws[
            np.flatnonzero(log_weight + rng.exponential(size=len(log_weight)) > log_least)
        ]
        return replace(self, draws=replace(kept, log_weight=np.maximum(kept.log_weight, log_least)))

    def resample(self, count: int, rng: np.random.Generator) -> tuple[ImportanceSample, Ints]:
        """Systematic resampling in random order: the chosen draws, and how often each repeats."""
        order = rng.permutation(len(self.draws.log_weight))
        edges = self.weight[order].cumsum()
        repeats = np.diff(
            np.floor(edges / edges[-1] * count + rng.random()).astype(np.int64), prepend=0
        )
        return self.draws[order[repeats > 0]], repeats[repeats > 0]


def sample(
    model: StarPosterior, goal: float, least: float, effort: float, rng: np.random.Generator
) -> tuple[list[Batch], Mixture]:
    """A batch for each of 0, 1, … planets, and the peaks found for the one that is reported.

    That batch aims at an effective sample size of `goal`, and settles for less, but for more than
    `least`, if slow. The others get what their part in the posterior calls for.
    """
    # Long series get fewer draws, but not in proportion: more planets need more.
    allowed = effort * ALLOWED_DRAWS / math.sqrt(max(len(model.data) / 30, 1))
    free, most = model.prior.max_planets is not None, model.prior.most_planets
    allowed /= 1 if model.noise.jitter_only and not free else 3
    found, proposals, batches = [no_planet(model)], list[Proposal](), list[Batch]()
    for planets in range(most + 1):
        proposal = _next_proposal(model, found, proposals, batches, rng)
        if planets == most and not free:
            proposal, batch = _converge(proposal, goal, 2.5 * least, allowed, rng)
        else:
            rough = 2 * least, least / 4, allowed / 32
            proposal, batch = _converge(proposal, *rough, rng, reported=False)
        if not batch.ess:
            raise InputError(
                f"{model.data.name}: no orbit within the prior's bounds fits the velocities. "
                "Check their units, or widen --amplitude-range and --jitter-range."
            )
        proposals.append(proposal)
        batches.append(batch)

    shown, done = most, {most: math.inf} if not free else {}
    while True:  # More draws can change which numbers matter.
        log_evidence = np.array([batch.log_evidence for batch in batches])
        wanted = np.where(log_evidence > log_evidence.max() - HOPELESS, least / 5, 0)
        if free:
            shown = max(detected(log_evidence), 1)
            wanted = np.maximum(wanted, 1.3 * least * softmax(log_evidence))
            wanted[shown] = 1.5 * least
        if not (short := [n for n in range(most + 1) if wanted[n] > 2 * done.get(n, 1)]):
            return batches, found[shown]
        n = short[0]
        aims = (
            goal if n == shown else wanted[n],
            wanted[n],
            allowed * min(1, (wanted[n] / (0.6 * least)) ** 2),
        )
        begun = batches[n] if batches[n].ess > wanted[n] / 10 else None
        proposal = proposals[n] if begun or not n else proposals[n].built_on(proposals[n - 1])
        proposals[n], batches[n] = _converge(proposal, *aims, rng, begun, n == shown)
        done[n] = wanted[n] if n != shown else math.inf


def _next_proposal(
    model: StarPosterior,
    found: list[Mixture],
    proposals: list[Proposal],
    batches: list[Batch],
    rng: np.random.Generator,
) -> Proposal:
    """A first proposal for one more planet than the last. Its peaks are added to `found`."""
    if not proposals:
        return Proposal.first(_doubting(model, found[0]), found[0])
    fewer, planets = proposals[-1], len(proposals)
    gains = np.diff([-np.inf, *(batch.log_evidence for batch in batches)])
    # If the planet before found nothing, this one can go where that went, and need not look far.
    fresh, sources = gains[-1] > 0 or not model.prior.exchangeable, list(fewer.sources[1:])
    if not fresh and gains[-2] < 0:  # nor did the one before that
        peaks = beside(model, fewer.sources[0].draw(8, rng), found[-1])
    else:
        peaks, scan = search(model, found[-1], fresh)
        sources = [Cells(scan)] if fresh else sources
    if len(sources) == 1 and gains[-1] < DETECTION_LOG_ODDS:
        sources.append(fewer.peaks.greatest(MOST_INHERITED).of_weakest.scaled(1))
    found.append(peaks)
    every = LastOrbitPrior(model.orbit_priors, planets), *sources
    # A peak that explains an outlier need not hold much of the posterior, so heed its rivals.
    best = max(batch.log_evidence for batch in batches)
    rivals = [found[b.planets] for b in batches if b.log_evidence > best - HOPELESS]
    return Proposal.first(
        _doubting(model, peaks, *rivals), peaks, fewer, every, 0.5 if fresh else 0.15
    )


def _doubting(model: StarPosterior, *found: Mixture) -> StarPosterior:
    judged = (linearise(model, peaks.mean[:1].T).leave_one_out for peaks in found)
    return model.expecting_outliers(np.hstack([each.outlier_probability for each in judged]))


def _converge(
    proposal: Proposal,
    goal: float,
    enough: float,
    allowed: float,
    rng: np.random.Generator,
    begun: Batch | None = None,
    reported: bool = True,
) -> tuple[Proposal, Batch]:
    """Adapt while that pays, then draw until the goal. A nasty surprise restarts the adaptation."""
    planets, model = proposal.peaks.planets, proposal.model
    # A proposal that the next one builds on is worth more lessons than it needs itself.
    fewest = 3 if planets < model.prior.most_planets and not model.noise.jitter_only else 1
    size, spent, best, earlier = CHUNK * (planets + 0.5) / 2, 0, 0.0, list[Batch]()
    summits = proposal.peaks.mean.T.repeat(4, axis=1)  # adapting may drop a true peak
    while True:
        batch = replace(begun or _draw(proposal, size, rng), reported=reported)
        strays = begun = None
        efficiency, lessons = batch.ess / batch.tried, proposal.lessons
        settled = lessons >= 2 * planets and batch.ess > 100 and efficiency < 1.25 * best
        near = _aim(goal, enough, efficiency) < 3 * efficiency * max(size, batch.tried)
        cheap = near and lessons >= fewest
        last, ended = spent + batch.tried > allowed / 2, False
        if settled or cheap or last or efficiency > 0.5:
            # Starting afresh with a better proposal is worth it when the end is far off.
            patience = math.inf if last else 2 * (spent + batch.tried) + 12 * goal
            batch, ended = _extend(proposal, batch, goal, enough, allowed - spent, patience, rng)
        # A posterior that was slow to learn, or lies at high e, has an odd shape. Look for more.
        slow = lessons > fewest + 2 * planets and proposal.floor_share < 0.7
        if ended and reported and batch.ess and (slow or batch.eccentric):
            chosen, repeats = batch.resample(SCOUTS, rng)
            starts = np.hstack([chosen.points.repeat(repeats, axis=1), summits])
            strays = unseen(proposal, starts, batch.log_evidence, batch.tried, rng)
        if ended and (last or strays is None):
            return proposal, replace(batch, growing=strays is not None)
        spent += batch.tried
        if batch.ess:
            training = batch.thinned(max(0.3, batch.kish / 3000), rng)
            births = min(5 + lessons + int(batch.kish / 40), 24)
            proposal = proposal.adapted(_pooled(training, earlier), training.draws, births, rng)
            earlier = [training, *earlier[:5]]
        if strays is not None:
            peaks = (proposal.peaks + strays.scaled(0.5)).scaled(1 - proposal.floor_share)
            proposal, efficiency, best = replace(proposal, peaks=peaks), 0.0, 0.0
        best = max(efficiency, 0.8 * best)
        if lessons > planets and batch.ess < 3000:
            size = max(size, min(1.5 * size, allowed / 16))


def _aim(goal: float, enough: float, efficiency: float) -> float:
    """The goal, if it takes under three draws for each effective one; but never under `enough`."""
    return max(enough, goal * min(1, 3 * efficiency))


def _pooled(new: Batch, earlier: list[Batch]) -> ImportanceSample:
    """While effective draws are few, earlier ones help to shape the proposal, if they agree."""
    parts, total = [], 0.0
    for batch in (new, *earlier):
        if total < ENOUGH_TO_LEARN and batch.log_evidence > new.log_evidence - 1.5:
            worth = batch.kish + HEAVIEST
            log_weight = np.log(batch.weight * worth / batch.weight.sum())
            parts.append(replace(batch.draws, log_weight=log_weight))
            total += batch.kish
    return ImportanceSample.join(parts)


def _extend(
    proposal: Proposal,
    batch: Batch,
    goal: float,
    enough: float,
    allowed: float,
    patience: float,
    rng: np.random.Generator,
) -> tuple[Batch, bool]:
    """Draw until the goal or the allowance. Give up, with False, if more than `patience` remain."""
    while True:
        aim = _aim(goal, enough, batch.ess / batch.tried)
        needed = batch.tried * (aim / max(batch.ess, 1) - 1)
        if needed <= 0 or batch.tried >= allowed:
            return batch, True
        if needed > patience:
            return batch, False
        more = min(1.05 * needed + 500, 4 * batch.tried, allowed - batch.tried)
        batch = replace(_draw(proposal, more, rng, batch), reported=batch.reported)


def _draw(
    proposal: Proposal, count: float, rng: np.random.Generator, batch: Batch | None = None
) -> Batch:
    """Start a batch, or extend one, in chunks that keep the memory bounded."""
    model, parts = proposal.model, [batch.draws] if batch else []
    tried, chunks = batch.tried if batch else 0, math.ceil(count / CHUNK)
    for chunk in range(chunks):
        points = proposal.draw(math.ceil(count / chunks), rng)
        tried += points.shape[1]
        prior = model.prior_density(points)
        points = points.compress(prior > 0, axis=1)
        draws = model.weigh(points, rng)
        log_weight = draws.log_weight + np.log(prior[prior > 0] / proposal.density(points))
        parts.append(replace(draws, log_weight=log_weight)[np.flatnonzero(np.isfinite(log_weight))])
        if chunk % 16 == 15:
            parts = [
                Batch(ImportanceSample.join(parts), tried, proposal.peaks.planets)
                .thinned(0.05, rng)
                .draws
            ]
    return Batch(ImportanceSample.join(parts), tried, proposal.peaks.planets)
