"""Where the default sampler draws: a mixture on the peaks, over a floor that covers the prior.

    q(orbits, noise) = peaks(orbits, noise) + floor_weight × floor(orbits) × floor(noise)

The floor is the defensive part of the mixture, which bounds the weights far from any peak.
The floor for N planets takes N − 1 of them from the proposal for N − 1, and the last from a few
proposals of single orbits. So a planet too weak to have a peak costs little, whatever the others
do. Where all this fits poorly, a share of the draws comes from `marginals.py` instead.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import softmax

from eccbook.base import Floats
from eccbook.star.marginals import Marginals
from eccbook.star.mixture import StudentMixture
from eccbook.star.model import ImportanceSample, StarPosterior, by_period
from eccbook.star.peaks import distinct, laplace

LEAST_FLOOR = 0.06  # the floor's weight in the whole
MOST_FLOOR = 0.9
LEAST_ORBIT_WEIGHT = 0.2  # of each `OrbitProposal` in the floor, before they are normalised
NOISE_PRIOR = 0.05  # the fraction of the floor whose noise comes from the prior

# Limits on the number of components, since each costs time at every draw.
MOST_COMPONENTS = 160
MOST_FOR_NOISE = 16

# Steps of expectation-maximisation in each adaptation.
PEAK_REFITS = 4
NOISE_REFITS = 6


class OrbitProposal(Protocol):
    """A distribution of one orbit, whose arrays are ([ln T, phase, logit e], draw)."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats: ...

    def density(self, orbit: Floats, /) -> Floats: ...


@dataclass(frozen=True)
class Proposal:
    """The proposal for one number of planets.

    Attributes
    ----------
    model : StarPosterior
    peaks : StudentMixture
        Its weights sum to less than 1, and the floor has the remainder.
    noise : StudentMixture
        The floor's noise, whatever its orbits. Its weights leave room for `NOISE_PRIOR`.
    fewer : Proposal or None
        That for one planet fewer, from which the floor takes all its orbits but the last.
    orbit_proposals : tuple of OrbitProposal
        The floor's last orbit comes from one of these. The first is the prior.
    orbit_weights : array
        The probability of each.
    adaptations : int
        How often it has been adapted.
    marginals : Marginals or None
    marginal_weight : float
        The fraction of all draws that come from `marginals`.
    """

    model: StarPosterior
    peaks: StudentMixture
    noise: StudentMixture
    fewer: "Proposal | None"
    orbit_proposals: tuple[OrbitProposal, ...]
    orbit_weights: Floats
    adaptations: int = 0
    marginals: Marginals | None = None
    marginal_weight: float = 0.0

    @classmethod
    def first(
        cls,
        model: StarPosterior,
        peaks: StudentMixture,
        fewer: "Proposal | None" = None,
        orbit_proposals: tuple[OrbitProposal, ...] = (),
        peak_weight: float = 0.5,
    ) -> "Proposal":
        """`peak_weight` is a guess at the fraction of the posterior that lies in the peaks."""
        best_two = peaks[np.arange(len(peaks)) < 2]
        noise = best_two.of_noise.scaled(peak_weight)
        if fewer is not None:
            noise += fewer.noise.scaled(1 - peak_weight)
        choices = max(len(orbit_proposals), 1)  # with no planet, the one choice is no orbit
        alone = cls(
            model=model,
            peaks=peaks.scaled(peak_weight),
            noise=noise.scaled(1 - NOISE_PRIOR),
            fewer=None,
            orbit_proposals=orbit_proposals,
            orbit_weights=np.full(choices, 1 / choices),
        )
        return alone if fewer is None else alone.built_on(fewer)

    def built_on(self, fewer: "Proposal") -> "Proposal":
        """With a floor, of half the weight or more, that takes all planets but one from `fewer`."""
        peaks = self.peaks.scaled(min(1 - self.floor_weight, 0.5))
        return replace(self, peaks=peaks, fewer=fewer)

    @property
    def planets(self) -> int:
        return self.peaks.planets

    @property
    def floor_weight(self) -> float:
        return 1 - float(self.peaks.weight.sum())

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Points. Those with a NaN are rejected, but still count as tried."""
        if self.marginals is None:
            return self._draw_jointly(count, rng)
        separately = rng.binomial(count, self.marginal_weight)
        jointly = self._draw_jointly(count - separately, rng)
        return np.hstack([jointly, self.marginals.draw(separately, rng)])

    def _draw_jointly(self, count: int, rng: np.random.Generator) -> Floats:
        from_floor = rng.binomial(count, self.floor_weight)
        from_prior = rng.binomial(from_floor, NOISE_PRIOR)
        prior_noise = rng.standard_normal((self.model.noise.size, from_prior))
        fitted_noise = self.noise.draw(from_floor - from_prior, rng)
        noise = np.hstack([prior_noise, fitted_noise])
        orbits = self._draw_floor_orbits(from_floor, rng)
        # Both come grouped by component, so a shuffle makes them independent.
        floor = np.vstack([orbits, noise[:, rng.permutation(from_floor)]])
        return np.hstack([floor, self.peaks.draw(count - from_floor, rng)])

    def _draw_floor_orbits(self, count: int, rng: np.random.Generator) -> Floats:
        if self.fewer is None:
            return np.empty((0, count))
        counts = rng.multinomial(count, self.orbit_weights)
        parts = zip(self.orbit_proposals, counts, strict=True)
        last = np.hstack([proposal.draw(size, rng) for proposal, size in parts])
        if self.planets == 1:
            return last

        from_floor = rng.binomial(count, self.fewer.floor_weight)
        of_floor = self.fewer._draw_floor_orbits(from_floor, rng)
        of_peaks = self.fewer.peaks.of_orbits.draw(count - from_floor, rng)
        others = np.hstack([of_floor, of_peaks])
        out_of_order = (np.diff(others[::3], axis=0) <= 0).any(axis=0)
        others[:, out_of_order] = np.nan  # the density counts only those in order of period
        shuffled = others[:, rng.permutation(count)]
        return by_period(np.vstack([shuffled, last]), self.planets)

    def density(self, points: Floats) -> Floats:
        joint, marginal = self._joint_and_marginal(points)
        return joint + marginal

    def _joint_and_marginal(self, points: Floats) -> tuple[Floats, Floats | float]:
        """The density's two terms: that of the peaks and floor, and that of `marginals`."""
        floor = self.floor_weight * self.orbit_weights @ self._floor_of_orbits(points)
        joint = floor * self._floor_of_noise(points) + self.peaks.density(points)
        if self.marginals is None:
            return joint, 0.0
        marginal = self.marginals.density(points)
        return (1 - self.marginal_weight) * joint, self.marginal_weight * marginal

    def _floor_of_orbits(self, points: Floats) -> Floats:
        """The floor's density if its last orbit came from one `OrbitProposal`: a row for each."""
        orbits = self.model.orbits(points)
        if not len(orbits):
            return np.ones((1, points.shape[1]))
        return _OrbitDensities(orbits).of_floor(self, frozenset(range(len(orbits))))

    def _floor_of_noise(self, points: Floats) -> Floats:
        noise = points[-self.model.noise.size :]
        return NOISE_PRIOR * self.model.noise.prior_density(noise) + self.noise.density(noise)

    def adapted(
        self,
        pooled: ImportanceSample,
        latest: ImportanceSample,
        new_components: int,
        rng: np.random.Generator,
    ) -> "Proposal":
        """Add components where its `latest` draws weigh most, and refit all to the `pooled`."""
        points, weight = _points_and_weights(pooled)
        added = _at_heavy_draws(self.model, latest, new_components, rng)

        # Expectation-maximisation, in which only the weights of the floor's parts can change.
        peaks = (self.peaks + added.scaled(0.15)).scaled(1 - self.floor_weight)
        floors = self._floor_of_orbits(points) * self._floor_of_noise(points)
        floor_weights = self.floor_weight * self.orbit_weights
        for _ in range(PEAK_REFITS):
            scale = weight / (floor_weights @ floors + peaks.density(points))
            floor_weights = floor_weights * (floors @ scale) + 1e-300
            peaks = peaks.refit(points, scale)
        floor_weight = float(np.clip(1.1 * floor_weights.sum(), LEAST_FLOOR, MOST_FLOOR))
        orbit_weights = np.maximum(floor_weights / floor_weights.sum(), LEAST_ORBIT_WEIGHT)

        # The floor's noise is fitted to that of all the draws, whatever their orbits.
        noise_points = points[-self.model.noise.size :]
        noise = self.noise + added.of_noise.scaled(0.2)
        for _ in range(NOISE_REFITS):
            scale = weight / (noise.density(noise_points) + 1e-300)
            noise = noise.refit(noise_points, scale)

        return replace(
            self,
            peaks=_cautious(peaks, MOST_COMPONENTS).scaled(1 - floor_weight),
            noise=_cautious(noise, MOST_FOR_NOISE).scaled(1 - NOISE_PRIOR),
            orbit_weights=orbit_weights / orbit_weights.sum(),
            adaptations=self.adaptations + 1,
        )

    def with_marginals(self, draws: ImportanceSample) -> "Proposal":
        """Fitted to these draws, and with as much weight as the last ones earn among them."""
        points, weight = _points_and_weights(draws)
        earned = 0.5
        if self.marginals:
            joint, marginal = self._joint_and_marginal(points)
            earned = float(weight @ (marginal / (joint + marginal + 1e-300)))
        marginals = Marginals.fitted(self.peaks, self.model.noise.jitters, points, weight)
        return replace(self, marginals=marginals, marginal_weight=float(np.clip(earned, 0.1, 0.8)))

    def with_peaks(self, more: StudentMixture) -> "Proposal":
        """With these components too. The floor keeps its weight."""
        return replace(self, peaks=(self.peaks + more.scaled(0.5)).scaled(1 - self.floor_weight))


class _OrbitDensities:
    """The density of any subset S of some orbits, under the proposal for so many planets.

    Sorting by period hides which planet was drawn last, so the floor sums over them all:

        floor(S) = Σ_n last(orbit n) × whole(S without n)
        whole(S) = floor_weight × floor(S) + peaks(S)

    The same terms recur, so each is computed once.
    """

    def __init__(self, orbits: Floats) -> None:
        self.orbits = orbits
        self._last: dict[tuple[int, int], Floats] = {}
        self._whole: dict[frozenset[int], Floats] = {}

    def of_floor(self, proposal: Proposal, planets: frozenset[int]) -> Floats:
        """A row for each of the floor's `orbit_proposals`."""
        assert proposal.fewer is not None
        others = {n: self._of_whole(proposal.fewer, planets - {n}) for n in planets}
        rows = []
        for last in proposal.orbit_proposals:
            rows.append(sum(self._of_last(last, n) * others[n] for n in planets))
        return np.array(rows)

    def _of_last(self, proposal: OrbitProposal, planet: int) -> Floats:
        key = (id(proposal), planet)
        if key not in self._last:
            self._last[key] = proposal.density(self.orbits[planet])
        return self._last[key]

    def _of_whole(self, proposal: Proposal, planets: frozenset[int]) -> Floats | float:
        if not planets:
            return 1.0
        if planets not in self._whole:
            weights = proposal.floor_weight * proposal.orbit_weights
            floor = weights @ self.of_floor(proposal, planets)
            points = self.orbits[sorted(planets)].reshape(-1, self.orbits.shape[-1])
            self._whole[planets] = floor + proposal.peaks.of_orbits.density(points)
        return self._whole[planets]


def _points_and_weights(draws: ImportanceSample) -> tuple[Floats, Floats]:
    """The weights sum to 1."""
    return np.ascontiguousarray(draws.points), softmax(draws.log_weight)


def _at_heavy_draws(
    model: StarPosterior, draws: ImportanceSample, most: int, rng: np.random.Generator
) -> StudentMixture:
    """Components at distinct draws, chosen by weight²: each draw's part in the variance."""
    # Sorting with Gumbel noise makes a weighted choice without replacement.
    gumbel = rng.gumbel(size=len(draws.log_weight))
    chosen = np.argsort(-2 * draws.log_weight - gumbel)[: 3 * most]
    components, _ = laplace(model, draws.points[:, chosen])
    earliest_first = -np.arange(len(components), dtype=float)
    return components[distinct(components, earliest_first, most)]


def _cautious(mixture: StudentMixture, most: int) -> StudentMixture:
    """Drop the negligible components, even out the weights of the rest, and widen them.

    Too wide costs a little time; too narrow gives rare huge weights. So err on the wide side.
    """
    mixture = mixture.heaviest(most)
    matters = mixture.weight >= 1e-5 * mixture.weight.max()
    mixture = mixture[matters].scaled(1)
    return replace(mixture, weight=mixture.weight + 0.1 / len(mixture), root=1.1 * mixture.root)
