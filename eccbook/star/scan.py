"""A Keplerian periodogram: try one more planet in every cell of a grid in frequency, phase and e.

At each frequency the data are summed into phase bins. The least-squares sums for every phase of
periastron are then one matrix product with a table of the orbit's shape. The scan only suggests
where to draw, and importance weights correct it, so its approximations cost time but not accuracy.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import logit, logsumexp

from eccbook.base import Floats, Ints
from eccbook.kernels import folding
from eccbook.orbit import true_anomaly
from eccbook.star.model import StarPosterior
from eccbook.star.orbit_priors import logistic_density
from eccbook.star.peaks import linearise

# Bands of e, the e that stands for each, and its phase bins: periastron narrows as (1 − e)^(3/2).
EDGES = np.array([0, 0.3, 0.55, 0.72, 0.84, 1])
SHAPES = (0.15, 0.43, 0.63, 0.78, 0.89)
BINS = np.array([16, 16, 32, 64, 128])
KEPT_CELLS = 12_000  # in each band
# The first band is scanned whole. Later ones scan a sixteenth of their cells, within these limits.
SCANNED_CELLS = (250_000, 1_500_000)


@dataclass(frozen=True)
class Grid:
    """A cell's key is (frequency index × bins + phase index) × bands + band."""

    lowest: float
    highest: float
    span: float

    def step(self, band: Ints | int) -> Floats:
        """Across one step, the phase at the ends of the baseline drifts by one bin."""
        return 2 / (BINS[band] * self.span)

    def log_periods(self, band: Ints | int, index: Ints) -> tuple[Floats, Floats]:
        low = self.lowest + index * self.step(band)
        return -np.log(np.minimum(low + self.step(band), self.highest)), -np.log(low)

    def unpack(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        cell, band = np.divmod(keys, len(BINS))
        return band, *np.divmod(cell, BINS[band])

    def place(self, keys: Ints, within: Floats) -> Floats:
        """The orbit at fractions `within` of each cell's three sides."""
        band, index, phase = self.unpack(keys)
        low, high = self.log_periods(band, index)
        e = EDGES[band] + within[2] * np.diff(EDGES)[band]
        turns = (phase + within[1] - 0.5) / BINS[band]
        return np.array([low + within[0] * (high - low), turns, logit(e)])

    def locate(self, orbit: Floats) -> Ints:
        band = np.digitize(orbit[2], logit(EDGES[1:-1]))
        index = np.floor((np.exp(-orbit[0]) - self.lowest) / self.step(band)).astype(np.int64)
        phase = np.rint(orbit[1] * BINS[band]).astype(np.int64) & (BINS[band] - 1)
        return (index * BINS[band] + phase) * len(BINS) + band


@dataclass(frozen=True)
class Scan:
    """The best cells, sorted by key, with ln of each one's rough share of the odds for a planet."""

    grid: Grid
    keys: Ints
    log_odds: Floats

    def starts(self, each: int) -> Floats:
        """The best cells of each band, no two within the same peak of frequency."""
        band, index, _ = self.grid.unpack(self.keys)
        best = []
        for own in (np.flatnonzero(band == b) for b in range(band.max() + 1)):
            # The keys are sorted, so the cells within half a cycle over the baseline are adjacent.
            firsts = np.flatnonzero(np.diff(index[own] * 4 // BINS[band[own[0]]], prepend=-1))
            groups = _largest(np.maximum.reduceat(self.log_odds[own], firsts), each)
            ends = np.r_[firsts[1:], len(own)]
            for cells in (own[firsts[g] : ends[g]] for g in groups):
                best.append(cells[self.log_odds[cells].argmax()])
        return self.grid.place(self.keys[best], np.full((3, 1), 0.5))


class Cells:
    """A distribution of one orbit that is flat in ln T, φ and e within each of a scan's cells."""

    def __init__(self, scan: Scan) -> None:
        # Flattened, because a cell's centre is a poor guide to the rest of it.
        share = np.exp(0.8 * (scan.log_odds - scan.log_odds.max()))
        kept = share > 1e-6
        self.grid, self.keys, share = scan.grid, scan.keys[kept], share[kept] / share[kept].sum()
        band, index, _ = self.grid.unpack(self.keys)
        low, high = self.grid.log_periods(band, index)
        self.cumulative = share.cumsum()[:-1]
        self.heights = share * BINS[band] / ((high - low) * np.diff(EDGES)[band])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = np.searchsorted(self.cumulative, np.sort(rng.random(count)))
        return self.grid.place(self.keys[chosen], rng.random((3, count)))

    def density(self, orbit: Floats) -> Floats:
        keys = self.grid.locate(orbit)
        found = np.searchsorted(self.keys[:-1], keys)
        return (self.keys[found] == keys) * self.heights[found] * logistic_density(orbit[2])


def scan(
    model: StarPosterior, point: Floats, *, bands: int = len(BINS), of: str = "surprises"
) -> Scan:
    """Look for one more planet than `point` holds, letting those it holds adjust to first order.

    The "surprises" are the residuals less their correlated part, with outliers given little
    weight. The noise can hide a planet from those, but not from the plain "residuals". One
    velocity at periastron cannot swamp their "ranks".
    """
    local = linearise(model, point[:, None])
    residuals, weight, trust, _ = (values[:, 0] for values in local.leave_one_out)
    if of != "surprises":
        residuals, trust = local.residuals[:, 0], np.ones_like(trust)
        weight = 1 / (
            model.data.error**2 + local.noise_parameters[model.noise.jitter_index, 0] ** 2
        )
    if of == "ranks":
        residuals = np.argsort(np.argsort(residuals)) * residuals.std() * 3.5 / len(residuals)
    total = weight @ trust
    root = np.sqrt(weight * trust / total)
    nuisance = local.columns[:-1, :, 0] * root
    nuisance = nuisance[nuisance.any(axis=1)]
    basis, strength = np.linalg.qr((nuisance / np.linalg.norm(nuisance, axis=1)[:, None]).T)
    basis = basis.T[np.abs(strength.diagonal()) > 1e-8]
    signal = root * residuals - (basis @ (root * residuals)) @ basis
    length = np.linalg.norm(signal) + 1e-150
    columns = (np.vstack([root, signal / length, basis]) * root).astype(np.float32)
    chi2, (least, most) = length**2 * total, model.design.amplitude
    falls, gains = _gain_table(model, signal / root * np.sqrt(trust))
    steepness = max(float(np.interp(0.3, falls, gains)) / 0.3, 5)
    log_amplitudes = np.log(np.log(most / max(least, model.design.knee)))

    ranges = model.orbit_priors.free_ranges(model.orbits(point[:, None])[:, 0, 0])
    longest, shortest = np.exp(ranges.max()), np.exp(ranges.min())
    grid = Grid(1 / longest, 1 / shortest, model.data.span)
    index = np.arange(int((grid.highest - grid.lowest) / grid.step(0)) + 1)
    found = []
    for band in range(bands):
        low, high = grid.log_periods(band, index)
        mass = np.mean([(high.clip(*r) - low.clip(*r)) / np.ptp(r) for r in ranges], axis=0)
        index, mass, frequency = (
            index[mass > 0],
            mass[mass > 0],
            np.exp(-(low + high)[mass > 0] / 2),
        )
        # The fine bands are dear, so there the other planets stay as they are.
        used = columns if band < 2 else columns[: 2 + len(model.fixed_columns)]
        head_start = (np.log(mass) / steepness).astype(np.float32)
        cell, fall, cost, best = _scan_band(model.time, used, frequency, band, head_start)
        row, phase = np.divmod(cell, BINS[band])
        # Occam's factor for (A, B) is the area of their error times the prior, 1/(2π κ² ln range).
        log_occam = -log_amplitudes - np.log1p(chi2 * cost + np.sqrt(chi2 * fall))
        log_prior = np.log(mass[row] * np.diff(EDGES)[band] / BINS[band])
        keys = (index[row] * BINS[band] + phase) * len(BINS) + band
        found.append((keys, np.interp(fall, falls, gains) + log_occam + log_prior))
        if band + 1 < bands:  # follow the most promising frequencies into the next band
            split = BINS[band + 1] // BINS[band]
            whole = BINS[band + 1] * (grid.highest - grid.lowest) / grid.step(band + 1)
            cells = int(np.clip(whole / 16, *SCANNED_CELLS))
            promise = np.interp(best, falls, gains) + np.log(mass)
            chosen = np.sort(_largest(promise, cells // (split * BINS[band + 1])))
            index = (split * index[chosen, None] + np.arange(split)).ravel()
    keys, log_odds = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(keys)
    return Scan(grid, keys[order], log_odds[order])


def _scan_band(
    time: Floats,
    columns: folding.Singles,
    frequency: Floats,
    band: int,
    head_start: folding.Singles,
) -> tuple[Ints, Floats, Floats, Floats]:
    """The best cells with their `folding.explain`; and the greatest fall at each frequency.

    A cell's merit is its fall, plus a `head_start` for the prior's share in its frequency.
    """
    bins, (squares, cosine, sine) = BINS[band], _templates(band)
    rows = 16_384 // bins
    cells, values, best = [], [], []
    threshold, held = -np.inf, 0
    for first in range(0, len(frequency), rows):
        folded = folding.fold(time, columns, frequency[first : first + rows], bins)
        rest, count = folded[1:].reshape(-1, bins), folded[0].size
        fall, cost = folding.explain(
            *(x.reshape(-1, count) for x in (folded[0] @ squares, rest @ cosine, rest @ sine))
        )
        best.append(np.maximum.reduceat(fall, np.arange(0, count, bins)))
        merit = fall + head_start[first : first + rows].repeat(bins)
        good = np.flatnonzero(merit > threshold)
        cells.append(good + first * bins)
        values.append(np.array([merit[good], fall[good], cost[good]]))
        held += len(good)
        if held > 3 * KEPT_CELLS or first + rows >= len(frequency):
            both = np.hstack(values)
            top = _largest(both[0], KEPT_CELLS)
            cells, values, held = [np.concatenate(cells)[top]], [both[:, top]], len(top)
            threshold = values[0][0].min()
    _, fall, cost = values[0].astype(float)
    return cells[0], fall.clip(0, 1), cost, np.concatenate(best)


def _largest(values: Floats, count: int) -> Ints:
    return np.argpartition(-values, min(count, len(values)) - 1)[:count]


@cache
def _templates(band: int) -> tuple[folding.Singles, ...]:
    """(cos² f, cos f sin f), cos f and sin f, each by (phase bin of the data, phase at t_ref)."""
    turns = np.arange(BINS[band]) / BINS[band]
    c, s = true_anomaly(2 * np.pi * (turns[:, None] + turns), SHAPES[band])
    return tuple(np.array(table, np.float32) for table in ([c * c, c * s], c, s))


def _gain_table(model: StarPosterior, residuals: Floats) -> tuple[Floats, Floats]:
    """The rise in ln L, with the jitters integrated out, if a fraction of χ² were explained."""
    left = np.r_[np.linspace(1, 0.1, 37), np.geomspace(0.08, 1e-4, 20)]
    least, most = model.noise.jitter_prior.range
    jitters, member = np.geomspace(least, most, 60), model.noise.membership.T
    variance = model.data.error**2 + jitters[:, None] ** 2
    chi2, log_norm = (residuals**2 / variance) @ member, np.log(variance) @ member
    log_like = logsumexp(-0.5 * (left[:, None, None] * chi2 + log_norm), axis=1).sum(axis=1)
    return 1 - left, log_like - log_like[0]
