"""Where the default sampler draws: a mixture on the peaks, over a floor that covers the prior.

The floor for N planets takes N − 1 of them from the proposal for N − 1, and the last from the prior
or the scan's cells. So a planet too weak to have a peak costs little, whatever the others do.
"""

from dataclasses import dataclass, replace

import numpy as np

from eccbook.base import Floats
from eccbook.star.mixture import Mixture
from eccbook.star.model import Model, Weighed, by_period, expit, logistic, logit
from eccbook.star.peaks import distinct, laplace
from eccbook.star.scan import Cells

JITTER_BINS = 128
LEAST_FLOOR = 0.06
MOST_COMPONENTS = 96


@dataclass(frozen=True)
class Proposal:
    model: Model
    peaks: Mixture
    """Its shares sum to less than 1, and the floor has the remainder."""
    jitters: Floats
    """The floor's histogram of each jitter: (instrument, bin)."""
    fewer: "Proposal | None" = None
    cells: Cells | None = None
    cell_share: float = 0.5

    @classmethod
    def first(
        cls,
        model: Model,
        peaks: Mixture,
        fewer: "Proposal | None" = None,
        cells: Cells | None = None,
    ) -> "Proposal":
        flat = np.full((model.instruments, JITTER_BINS), 1 / JITTER_BINS)
        jitters = flat if fewer is None else (flat + fewer.jitters) / 2
        return cls(model, peaks.scaled(0.5), jitters, fewer, cells)

    @property
    def floor_share(self) -> float:
        return 1 - float(self.peaks.share.sum())

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        low = rng.binomial(count, self.floor_share)
        edges = np.linspace(0, 1, JITTER_BINS + 1)
        jitters = [np.interp(rng.random(low), np.r_[0, h.cumsum()], edges) for h in self.jitters]
        floor = np.vstack([self._draw_floor(low, rng), logit(np.array(jitters))])
        return np.hstack([floor, self.peaks.draw(count - low, rng)])

    def density(self, points: Floats) -> Floats:
        return self.floor_share * self._floor(points).sum(axis=0) + self.peaks.density(points)

    def _draw_floor(self, count: int, rng: np.random.Generator) -> Floats:
        if self.fewer is None or self.cells is None:
            return np.empty((0, count))
        broad = rng.binomial(count, 1 - self.cell_share)
        low, high = rng.choice(self.model.log_periods, broad).T
        prior = np.array([rng.uniform(low, high), rng.random(broad), rng.logistic(size=broad)])
        last = np.hstack([prior, self.cells.draw(count - broad, rng)])
        if self.peaks.planets == 1:
            return last
        others = self.fewer._draw_floor(rng.binomial(count, self.fewer.floor_share), rng)
        others = np.hstack([others, self.fewer.peaks.of_orbits.draw(count - others.shape[1], rng)])
        others[:, (np.diff(others[::3], axis=0) <= 0).any(axis=0)] = np.nan
        return by_period(np.vstack([rng.permutation(others, axis=1), last]), self.peaks.planets)

    def _floor(self, points: Floats) -> Floats:
        """The floor's density, in two rows: through the prior, and through the cells."""
        jitters = points[-self.model.instruments :]
        heights = np.take_along_axis(self.jitters, _bin(jitters), axis=1) * JITTER_BINS
        return self._floor_of_orbits(points[: -len(jitters)]) * (heights * logistic(jitters)).prod(
            axis=0
        )

    def _floor_of_orbits(self, orbits: Floats) -> Floats:
        if self.fewer is None or self.cells is None:
            return np.full((2, orbits.shape[1]), 0.5)
        total = np.zeros((2, orbits.shape[1]))
        for n in range(0, len(orbits), 3):  # any of the planets may have been drawn last
            last, others = orbits[n : n + 3], np.delete(orbits, np.s_[n : n + 3], axis=0)
            prior = self.model.period_density(last[0]).mean(axis=0) * logistic(last[2])
            both = np.array(
                [(1 - self.cell_share) * prior, self.cell_share * self.cells.density(last)]
            )
            if len(others):
                floor = self.fewer.floor_share * self.fewer._floor_of_orbits(others).sum(axis=0)
                both *= floor + self.fewer.peaks.of_orbits.density(others)
            total += both
        return total

    def adapted(self, draws: Weighed, births: int, rng: np.random.Generator) -> "Proposal":
        """Add components where the weights are greatest, and refit the whole to the draws."""
        weight = np.exp(draws.log_weight - draws.log_weight.max())
        weight /= weight.sum()
        points = np.ascontiguousarray(draws.points)
        # A weighted choice without replacement, by weight²: each draw's part in the variance.
        urgent = np.argsort(-2 * draws.log_weight - rng.gumbel(size=len(weight)))[: 3 * births]
        born, _ = laplace(self.model, points[:, urgent])
        born = born[np.array(distinct(born, -np.arange(len(born), dtype=float), births))]
        peaks = (self.peaks + born.scaled(0.15)).scaled(1 - self.floor_share)

        floor, shares = self._floor(points), np.full(2, self.floor_share)
        for _ in range(4):
            scale = weight / (shares @ floor + peaks.density(points))
            shares = shares * (floor @ scale) / [1 - self.cell_share, self.cell_share]
            peaks = peaks.refit(points, scale)
        from_prior, from_cells = shares * [1 - self.cell_share, self.cell_share] + 1e-300
        floor_share = float(np.clip(1.2 * (from_prior + from_cells), LEAST_FLOOR, 0.95))

        order = np.argsort(-peaks.share)[:MOST_COMPONENTS]
        peaks = peaks[order[peaks.share[order] >= 1e-5 * peaks.share.max()]].scaled(1)
        # Too wide costs a little time; too narrow gives rare huge weights. So err on the wide side.
        peaks = replace(peaks, share=peaks.share + 0.1 / len(peaks), root=1.1 * peaks.root)
        counts = [
            np.bincount(row, weight, JITTER_BINS) for row in _bin(points[-self.model.instruments :])
        ]
        smooth = np.array([np.convolve(row, [1, 2, 3, 2, 1], "same") for row in counts])
        return replace(
            self,
            peaks=peaks.scaled(1 - floor_share),
            jitters=0.75 * smooth / smooth.sum(axis=1, keepdims=True)
            + 0.2 * self.jitters
            + 0.05 / JITTER_BINS,
            cell_share=float(np.clip(from_cells / (from_prior + from_cells), 0.2, 0.7)),
        )


def _bin(jitters: Floats) -> np.ndarray:
    return (expit(jitters) * JITTER_BINS).astype(np.int64)
