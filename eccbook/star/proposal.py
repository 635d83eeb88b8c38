"""Where the default sampler draws: a mixture on the peaks, over a floor that covers the prior.

The floor for N planets takes N − 1 of them from the proposal for N − 1, and the last from a few
sources of single orbits. So a planet too weak to have a peak costs little, whatever the others do.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol

import numpy as np

from eccbook.base import Floats
from eccbook.star.mixture import Mixture
from eccbook.star.model import ImportanceSample, StarPosterior, by_period
from eccbook.star.peaks import distinct, laplace

LEAST_FLOOR, LEAST_SOURCE = 0.06, 0.2
NOISE_PRIOR = 0.05  # the share of the floor whose noise comes from the prior
MOST_COMPONENTS, MOST_INHERITED, MOST_FOR_NOISE = 96, 48, 16


class Source(Protocol):
    """A distribution of one orbit."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats: ...

    def density(self, orbit: Floats, /) -> Floats: ...


@dataclass(frozen=True)
class Proposal:
    model: StarPosterior
    peaks: Mixture
    """Its shares sum to less than 1, and the floor has the remainder."""
    noise: Mixture
    """The floor's, whatever its orbits."""
    fewer: "Proposal | None"
    sources: tuple[Source, ...]
    source_shares: Floats
    lessons: int = 0
    """How often it has been adapted."""

    @classmethod
    def first(
        cls,
        model: StarPosterior,
        peaks: Mixture,
        fewer: "Proposal | None" = None,
        sources: tuple[Source, ...] = (),
        trust: float = 0.5,
    ) -> "Proposal":
        """`trust` is a guess at the share of the posterior that lies in the peaks."""
        noise = peaks[np.arange(len(peaks)) < 2].of_noise.scaled(trust)
        if fewer:
            noise += fewer.noise.scaled(1 - trust)
        shares = np.full(max(len(sources), 1), 1 / max(len(sources), 1))
        alone = cls(
            model, peaks.scaled(trust), noise.scaled(1 - NOISE_PRIOR), None, sources, shares
        )
        return alone.built_on(fewer) if fewer else alone

    def built_on(self, fewer: "Proposal") -> "Proposal":
        """With a floor that takes all planets but one from `fewer`."""
        kept = fewer.peaks.greatest(MOST_INHERITED).scaled(1 - fewer.floor_share)
        peaks = self.peaks.scaled(min(1 - self.floor_share, 0.5))
        return replace(self, peaks=peaks, fewer=replace(fewer, peaks=kept))

    @property
    def floor_share(self) -> float:
        return 1 - float(self.peaks.share.sum())

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        low = rng.binomial(count, self.floor_share)
        broad = rng.standard_normal((self.model.noise.size, rng.binomial(low, NOISE_PRIOR)))
        noise = np.hstack([broad, self.noise.draw(low - broad.shape[1], rng)])
        floor = np.vstack([self._draw_floor(low, rng), noise[:, rng.permutation(low)]])
        return np.hstack([floor, self.peaks.draw(count - low, rng)])

    def density(self, points: Floats) -> Floats:
        floor = self.source_shares @ self._floors(points)
        return self.floor_share * floor + self.peaks.density(points)

    def _draw_floor(self, count: int, rng: np.random.Generator) -> Floats:
        if self.fewer is None:
            return np.empty((0, count))
        counts = zip(self.sources, rng.multinomial(count, self.source_shares), strict=True)
        last = np.hstack([source.draw(own, rng) for source, own in counts])
        if self.peaks.planets == 1:
            return last
        others = self.fewer._draw_floor(rng.binomial(count, self.fewer.floor_share), rng)
        others = np.hstack([others, self.fewer.peaks.of_orbits.draw(count - others.shape[1], rng)])
        others[:, (np.diff(others[::3], axis=0) <= 0).any(axis=0)] = np.nan
        return by_period(np.vstack([others[:, rng.permutation(count)], last]), self.peaks.planets)

    def _noise_density(self, noise: Floats) -> Floats:
        return NOISE_PRIOR * self.model.noise.prior_density(noise) + self.noise.density(noise)

    def _floors(self, points: Floats) -> Floats:
        """The floor's density if the last planet came from one source: a row for each."""
        orbits, stages = self.model.orbits(points), [self]
        while stages[0].fewer:
            stages.insert(0, stages[0].fewer)
        sources = {id(source): source for stage in stages for source in stage.sources}

        @cache
        def single(source: int, planet: int) -> Floats:
            return sources[source].density(orbits[planet])

        def floors(planets: frozenset[int]) -> Floats:  # any of them may have been drawn last
            rests = {n: whole(planets - {n}) for n in planets}
            own = map(id, stages[len(planets)].sources)
            return np.array([sum(single(s, n) * rest for n, rest in rests.items()) for s in own])

        @cache
        def whole(planets: frozenset[int]) -> Floats | float:
            if not planets:
                return 1.0
            stage, own = stages[len(planets)], orbits[sorted(planets)].reshape(-1, points.shape[1])
            below = stage.floor_share * stage.source_shares @ floors(planets)
            return below + stage.peaks.of_orbits.density(own)

        each = floors(frozenset(range(len(orbits)))) if len(orbits) else np.ones((1, 1))
        for closure in (single, whole):
            closure.cache_clear()  # they refer to each other, so their arrays would linger
        return each * self._noise_density(points[-self.model.noise.size :])

    def adapted(
        self, draws: ImportanceSample, own: ImportanceSample, births: int, rng: np.random.Generator
    ) -> "Proposal":
        """Add components where its `own` draws weigh most, and refit the whole to `draws`."""
        weight = np.exp(draws.log_weight - draws.log_weight.max())
        weight /= weight.sum()
        points = np.ascontiguousarray(draws.points)
        # A weighted choice without replacement, by weight²: each draw's part in the variance.
        urgent = np.argsort(-2 * own.log_weight - rng.gumbel(size=len(own.log_weight)))[
            : 3 * births
        ]
        born, _ = laplace(self.model, own.points[:, urgent])
        born = born[np.array(distinct(born, -np.arange(len(born), dtype=float), births))]
        peaks = (self.peaks + born.scaled(0.15)).scaled(1 - self.floor_share)

        floors, shares = self._floors(points), self.floor_share * self.source_shares
        for _ in range(4):
            scale = weight / (shares @ floors + peaks.density(points))
            shares = shares * (floors @ scale) + 1e-300
            peaks = peaks.refit(points, scale)
        floor_share = float(np.clip(1.1 * shares.sum(), LEAST_FLOOR, 0.9))
        shares = np.maximum(shares / shares.sum(), LEAST_SOURCE)

        levels, noise = points[-self.model.noise.size :], self.noise + born.of_noise.scaled(0.2)
        for _ in range(6):
            noise = noise.refit(levels, weight / (noise.density(levels) + 1e-300))
        return replace(
            self,
            peaks=_cautious(peaks, MOST_COMPONENTS).scaled(1 - floor_share),
            noise=_cautious(noise, MOST_FOR_NOISE).scaled(1 - NOISE_PRIOR),
            source_shares=shares / shares.sum(),
            lessons=self.lessons + 1,
        )


def _cautious(mixture: Mixture, most: int) -> Mixture:
    """Too wide costs a little time; too narrow gives rare huge weights. So err on the wide side."""
    mixture = mixture.greatest(most)
    mixture = mixture[mixture.share >= 1e-5 * mixture.share.max()].scaled(1)
    return replace(mixture, share=mixture.share + 0.1 / len(mixture), root=1.1 * mixture.root)
