"""The cells that `scan.py` searches, in frequency, phase and e; and a proposal on the best ones."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from eccbook.base import Floats, Ints
from eccbook.kernels import lookup
from eccbook.star.orbit_priors import logistic_density

# The bands of e, and the phase bins of each: periastron narrows as (1 − e)^(3/2).
BAND_EDGES = np.array([0, 0.3, 0.55, 0.72, 0.84, 1])
BAND_WIDTHS = np.diff(BAND_EDGES)
BINS = np.array([16, 16, 32, 64, 128])  # powers of two
BANDS = len(BINS)
MOST_BINS = BINS.max()


@dataclass(frozen=True)
class ScanGrid:
    """A cell has a band of e, an index of frequency and a bin of phase. One key holds all three."""

    lowest: float
    """The range of frequency, in 1/d."""
    highest: float
    span: float
    """The baseline of the data, in d."""

    def step(self, band: Ints | int) -> Floats:
        """Across one step in frequency, the phase at the ends of the baseline drifts by one bin."""
        return (2 / (BINS * self.span))[band]

    def log_periods(self, band: Ints | int, index: Ints) -> tuple[Floats, Floats]:
        """The lower and upper bounds of these cells in ln T."""
        low_frequency = self.lowest + index * self.step(band)
        high_frequency = np.minimum(low_frequency + self.step(band), self.highest)
        return -np.log(high_frequency), -np.log(low_frequency)

    def keys(self, band: Ints | int, index: Ints, phase_bin: Ints) -> Ints:
        return (index * MOST_BINS + phase_bin) * BANDS + band

    def unpack(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        """The inverse of `keys`."""
        rest = keys // BANDS
        index = rest // MOST_BINS
        return keys - rest * BANDS, index, rest - index * MOST_BINS

    def place(self, keys: Ints, within: Floats) -> Floats:
        """The orbit at fractions `within` of each cell's three sides."""
        band, index, phase_bin = self.unpack(keys)
        low, high = self.log_periods(band, index)
        log_period = low + within[0] * (high - low)
        phase = (phase_bin + within[1] - 0.5) / BINS[band]
        e = BAND_EDGES[band] + within[2] * BAND_WIDTHS[band]
        return np.array([log_period, phase, logit(e)])

    def locate(self, orbit: Floats) -> Ints:
        """The key of the cell that holds each orbit."""
        log_period, phase, logit_e = orbit
        band = np.count_nonzero(logit_e >= logit(BAND_EDGES[1:-1, None]), axis=0)
        steps = (np.exp(-log_period) - self.lowest) / self.step(band)
        index = np.floor(steps).astype(np.int64)
        bins = BINS[band]
        bins_passed = np.rint(phase * bins).astype(np.int64)
        return self.keys(band, index, bins_passed & (bins - 1))  # modulo a power of two


@dataclass(frozen=True)
class Scan:
    """The best cells, sorted by key, with ln of each one's rough part in the odds for a planet."""

    grid: ScanGrid
    keys: Ints
    log_odds: Floats

    def starts(self, per_band: int) -> Floats:
        """Orbits at the best cells of each band, no two within the same peak of frequency."""
        bands, index, _ = self.grid.unpack(self.keys)
        best = []
        for band in range(bands.max() + 1):
            in_band = np.flatnonzero(bands == band)
            # Group the cells within half a cycle over the baseline. Sorted keys make them adjacent.
            group = index[in_band] * 4 // BINS[band]
            firsts = np.flatnonzero(np.diff(group, prepend=-1) != 0)
            ends = np.append(firsts[1:], len(in_band))
            group_log_odds = np.maximum.reduceat(self.log_odds[in_band], firsts)
            for chosen in largest(group_log_odds, per_band):
                cells = in_band[firsts[chosen] : ends[chosen]]
                best.append(cells[self.log_odds[cells].argmax()])
        centre = np.full((3, 1), 0.5)
        return self.grid.place(self.keys[best], centre)


class GridProposal:
    """A distribution of one orbit that is flat in ln T, φ and e within each of a scan's cells."""

    def __init__(self, scan: Scan) -> None:
        # Tempered, because a cell's centre is a poor guide to the rest of it.
        log_odds = 0.8 * (scan.log_odds - scan.log_odds.max())
        kept = log_odds > np.log(1e-6)
        odds = np.exp(log_odds[kept])
        probability = odds / odds.sum()
        self.grid = scan.grid
        self.keys = scan.keys[kept]
        self.table = lookup.table_of(self.keys)
        self.cumulative = probability.cumsum()[:-1]

        # A cell's density is its probability over its volume. Its side in phase is 1/bins.
        band, index, _ = self.grid.unpack(self.keys)
        low, high = self.grid.log_periods(band, index)
        self.densities = probability * BINS[band] / ((high - low) * BAND_WIDTHS[band])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = np.searchsorted(self.cumulative, np.sort(rng.random(count)))
        return self.grid.place(self.keys[chosen], rng.random((3, count)))

    def density(self, orbit: Floats) -> Floats:
        found = lookup.find(self.table, self.keys, self.grid.locate(orbit))
        is_kept = found != lookup.ABSENT
        return is_kept * self.densities[found] * logistic_density(orbit[2])


def largest(values: Floats, count: int) -> Ints:
    """The indices of at most so many of the largest values, in no order."""
    return np.argpartition(-values, min(count, len(values)) - 1)[:count]
