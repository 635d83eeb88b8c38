"""Weighted draws from one proposal q, and what their weights say.

w = L × prior / q,   Z = Σ w / (number tried),   Kish's effective size = (Σ w)² / Σ w²
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp

from eccbook.base import Floats, Ints
from eccbook.orbit import Parameters
from eccbook.star.model import ImportanceSample, StarPosterior
from eccbook.star.proposal import Proposal

# To bound the memory, draws come in chunks, and the light ones are thinned every few chunks.
CHUNK = 8192
CHUNKS_BETWEEN_THINNINGS = 16
# Thinning keeps about FEWEST_KEPT draws or more, however heavy the HEAVIEST are.
FEWEST_KEPT = 300
HEAVIEST = 10


def effective_size(values: Floats, weight: Floats | Ints) -> Floats:
    """The variance of each column over that of its weighted mean, for independent rows."""
    probability = weight / weight.sum()
    squares = (values - probability @ values) ** 2
    variance = probability @ squares
    variance_of_mean = probability**2 @ squares
    # One heavy draw sits at the mean and hides from this ratio, so twice Kish's size caps it.
    return np.fmin(variance / variance_of_mean, 2 / (probability @ probability))


@dataclass(frozen=True)
class Batch:
    """Weighted draws from one proposal.

    Attributes
    ----------
    draws : ImportanceSample
    tried : int
        How many were drawn, with those of no weight and those thinned away.
    planets : int
    reported : bool
        If not, only the evidence and the draws as a whole are judged.
    growing : bool
        Whether the work ran out while more of the posterior was still being found.
    """

    draws: ImportanceSample
    tried: int
    planets: int
    reported: bool = True
    growing: bool = False

    @cached_property
    def weight(self) -> Floats:
        """Relative to the greatest."""
        return np.exp(self.draws.log_weight - self.draws.log_weight.max(initial=-np.inf))

    @cached_property
    def kish(self) -> float:
        """Kish's effective sample size."""
        if not len(self.weight):
            return 0.0
        return float(self.weight.sum() ** 2 / (self.weight @ self.weight))

    @cached_property
    def ess(self) -> float:
        """The least of Kish's size and each planet's for e, which feels a thinly drawn tail."""
        if not self.kish or not self.reported:
            return self.kish
        return float(effective_size(self.eccentricity, self.weight).min(initial=self.kish))

    @property
    def efficiency(self) -> float:
        """Effective draws for each one tried."""
        return self.ess / self.tried

    @property
    def eccentricity(self) -> Floats:
        """(draw, planet)"""
        return expit(self.draws.points[2 : 3 * self.planets : 3].T)

    @property
    def very_eccentric(self) -> bool:
        """Whether some planet's median e is over 0.8."""
        return self._mostly(self.eccentricity > 0.8)

    def has_period_over(self, days: float) -> bool:
        """Whether some planet's median period is longer than this."""
        log_period = self.draws.points[: 3 * self.planets : 3].T
        return self._mostly(log_period > math.log(days))

    def _mostly(self, holds: np.ndarray) -> bool:
        """Whether this, as (draw, planet), holds for over half the weight for some planet."""
        return bool(np.any(self.weight @ holds > self.weight.sum() / 2))

    @property
    def log_evidence(self) -> float:
        return float(self.draws.log_weight.max() + np.log(self.weight.sum() / self.tried))

    @property
    def log_evidence_error(self) -> float:
        return math.sqrt(max(1 / self.kish - 1 / self.tried, 0))

    def tempered(self, size: float) -> "Batch":
        """With its weights raised to a power β < 1, at which Kish's size is this or more.

        They then stand for posterior^β × q^(1 − β), so their evidence means nothing.
        """
        batch = self
        while batch.kish < min(size, len(self.weight) / 2):
            flatter = replace(batch.draws, log_weight=0.85 * batch.draws.log_weight)
            batch = replace(batch, draws=flatter)
        return batch

    def thinned(self, fraction: float, rng: np.random.Generator) -> "Batch":
        """Russian roulette on the weights under `fraction` of a typical one. It adds no bias.

        A lighter draw survives with probability w / threshold, and takes the threshold as weight.
        """
        if len(self.weight) <= FEWEST_KEPT:
            return self
        log_weight = self.draws.log_weight
        # A typical weight is Σ w over Kish's size.
        log_threshold = math.log(fraction * self.tried / self.kish) + self.log_evidence
        # One huge weight must not wipe out the rest, or the proposal forgets all it has learned.
        log_rest = logsumexp(np.partition(log_weight, -HEAVIEST)[:-HEAVIEST])
        log_threshold = min(log_threshold, log_rest - math.log(FEWEST_KEPT))

        survives = log_weight + rng.exponential(size=len(log_weight)) > log_threshold
        kept = self.draws[np.flatnonzero(survives)]
        raised = np.maximum(kept.log_weight, log_threshold)
        return replace(self, draws=replace(kept, log_weight=raised))

    def resample(self, count: int, rng: np.random.Generator) -> tuple[ImportanceSample, Ints]:
        """Systematic resampling: the chosen draws, in random order, and how often each repeats."""
        cumulative = self.weight.cumsum()
        rows_so_far = np.floor(cumulative / cumulative[-1] * count + rng.random())
        repeats = np.diff(rows_so_far.astype(np.int64), prepend=0)
        chosen = rng.permutation(np.flatnonzero(repeats > 0))
        return self.draws[chosen], repeats[chosen]

    def parameters(self, model: StarPosterior, count: int, rng: np.random.Generator) -> Parameters:
        """So many draws of equal weight, in the paper's parameters."""
        chosen, repeats = self.resample(count, rng)
        rows = np.repeat(np.arange(len(repeats)), repeats)
        return model.parameters(chosen)[rows]


def draw_batch(
    proposal: Proposal, count: float, rng: np.random.Generator, begun: Batch | None = None
) -> Batch:
    """Start a batch of at least `count` draws, or add so many to one that is `begun`."""
    parts = [begun.draws] if begun else []
    tried = begun.tried if begun else 0
    chunks = math.ceil(count / CHUNK)
    for chunk in range(1, chunks + 1):
        points = proposal.draw(math.ceil(count / chunks), rng)
        tried += points.shape[1]
        parts.append(_weighted(proposal, points, rng))
        if chunk % CHUNKS_BETWEEN_THINNINGS == 0:
            so_far = Batch(ImportanceSample.join(parts), tried, proposal.planets)
            parts = [so_far.thinned(0.05, rng).draws]
    return Batch(ImportanceSample.join(parts), tried, proposal.planets)


def _weighted(proposal: Proposal, points: Floats, rng: np.random.Generator) -> ImportanceSample:
    """Those of the proposal's points that have any weight, with their linear parameters."""
    prior = proposal.model.prior_density(points)
    allowed = prior > 0
    points = points.compress(allowed, axis=1)
    draws = proposal.model.weigh(points, rng)
    log_weight = draws.log_weight + np.log(prior[allowed] / proposal.density(points))
    draws = replace(draws, log_weight=log_weight)
    has_weight = np.isfinite(log_weight)
    return draws if has_weight.all() else draws[np.flatnonzero(has_weight)]
