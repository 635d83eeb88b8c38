"""The default sampler: adaptive importance sampling, adding one planet at a time.

Draws that shaped a proposal are thrown away. The result comes from fresh, independent draws of a
fixed proposal, so their weights give the evidence and the effective sample size directly.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats, InputError, Ints
from eccbook.star.mixture import Mixture
from eccbook.star.model import Model, Weighed, expit
from eccbook.star.proposal import Proposal
from eccbook.star.scan import Cells
from eccbook.star.scouts import unseen
from eccbook.star.search import no_planet, search

CHUNK = 8192
SCOUTS = 384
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

    draws: Weighed
    tried: int
    planets: int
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
        if not self.kish:
            return 0.0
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

    def resample(self, count: int, rng: np.random.Generator) -> tuple[Weighed, Ints]:
        """Systematic resampling in random order: the chosen draws, and how often each repeats."""
        order = rng.permutation(len(self.draws.log_weight))
        edges = self.weight[order].cumsum()
        repeats = np.diff(
            np.floor(edges / edges[-1] * count + rng.random()).astype(np.int64), prepend=0
        )
        return self.draws[order[repeats > 0]], repeats[repeats > 0]


def sample(
    model: Model, goal: float, enough: float, effort: float, rng: np.random.Generator
) -> tuple[list[Batch], Mixture]:
    """A batch for each of 0, 1, … planets, and the peaks found for the last.

    The last batch aims at an effective sample size of `goal`, and settles for `enough` if slow.
    """
    peaks = no_planet(model)
    proposal, batches = Proposal.first(model, peaks), []
    for planets in range(model.prior.planets + 1):
        if planets:
            peaks, scan = search(model, peaks)
            proposal = Proposal.first(model, peaks, proposal, Cells(scan))
        # Long series get fewer draws, but not in proportion: more planets need more.
        allowed = effort * ALLOWED_DRAWS / math.sqrt(max(len(model.data) / 30, 1))
        if planets == model.prior.planets:
            proposal, batch = _converge(proposal, goal, enough, allowed, rng)
        else:
            proposal, batch = _converge(proposal, 2000, 500, allowed / 4, rng)
        if not batch.ess:
            raise InputError(
                f"{model.data.name}: no orbit within the prior's bounds fits the velocities. "
                "Check their units, or widen --amplitude-range and --jitter-range."
            )
        batches.append(batch)
    return batches, peaks


def _converge(
    proposal: Proposal, goal: float, enough: float, allowed: float, rng: np.random.Generator
) -> tuple[Proposal, Batch]:
    """Adapt while that pays, then draw until the goal. A nasty surprise restarts the adaptation."""
    planets = proposal.peaks.planets
    size, spent, best, rounds = CHUNK * max(planets, 0.5), 0, 0.0, 0
    summits = proposal.peaks.mean.T.repeat(4, axis=1)  # adapting may drop a true peak
    while True:
        batch, strays = _draw(proposal, size, rng), None
        efficiency, rounds = batch.ess / batch.tried, rounds + 1
        settled = rounds > 2 * planets and batch.ess > 100 and efficiency < 1.25 * best
        last, ended = spent + batch.tried > allowed / 2, False
        if settled or last or efficiency > 0.5:
            # Starting afresh with a better proposal is worth it when the end is far off.
            patience = math.inf if last else 2 * spent + 12 * goal
            batch, ended = _extend(proposal, batch, goal, enough, allowed - spent, patience, rng)
        # A posterior that was slow to learn, or lies at high e, has an odd shape. Look for more.
        if ended and planets and batch.ess and (rounds > 2 + 2 * planets or batch.eccentric):
            chosen, repeats = batch.resample(SCOUTS, rng)
            starts = np.hstack([chosen.points.repeat(repeats, axis=1), summits])
            strays = unseen(proposal, starts, batch.log_evidence, batch.tried, rng)
        if ended and (last or strays is None):
            return proposal, replace(batch, growing=strays is not None)
        spent += batch.tried
        if batch.ess:
            training = batch.thinned(max(0.3, batch.kish / 3000), rng).draws
            proposal = proposal.adapted(training, 4 + rounds, rng)
        if strays is not None:
            peaks = (proposal.peaks + strays.scaled(0.5)).scaled(1 - proposal.floor_share)
            proposal, efficiency, best = replace(proposal, peaks=peaks), 0.0, 0.0
        best = max(efficiency, 0.8 * best)
        if rounds > 1 + planets and batch.ess < 3000:
            size = min(1.5 * size, allowed / 16)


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
        aim = max(enough, min(goal, 20 * goal * batch.ess / batch.tried))
        needed = batch.tried * (aim / max(batch.ess, 1) - 1)
        if needed <= 0 or batch.tried >= allowed:
            return batch, True
        if needed > patience:
            return batch, False
        more = min(1.05 * needed + 500, 4 * batch.tried, allowed - batch.tried)
        batch = _draw(proposal, more, rng, batch)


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
                Batch(Weighed.join(parts), tried, proposal.peaks.planets).thinned(0.05, rng).draws
            ]
    return Batch(Weighed.join(parts), tried, proposal.peaks.planets)
