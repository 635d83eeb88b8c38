"""A Keplerian periodogram: try one more planet in every cell of a grid in frequency, phase and e.

At each frequency the data are summed into phase bins. The least-squares sums for every phase of
periastron are then products with a table of the orbit's shape. The scan only suggests
where to draw, and importance weights correct it, so its approximations cost time but not accuracy.
"""

from functools import cache
from typing import Literal

import numpy as np

from eccbook.base import Floats, Ints
from eccbook.kernels import folding
from eccbook.kernels.folding import Singles
from eccbook.orbit import true_anomaly
from eccbook.star.linearised import Linearised, linearise
from eccbook.star.model import StarPosterior
from eccbook.star.scan_grid import BAND_WIDTHS, BANDS, BINS, Scan, ScanGrid, largest

TEMPLATE_E = (0.15, 0.43, 0.63, 0.78, 0.89)  # the e that stands for each band
COARSE_BANDS = 2
KEPT_CELLS = 12_000  # in each band
CELLS_AT_ONCE = 32_768
# The first band is scanned whole. Later ones scan a sixteenth of their cells, within these limits.
SCANNED_CELLS = (250_000, 1_500_000)
# If a coarse band puts all but a few frequencies so far behind its best, in ln odds, the period is
# plain. Later bands then scan and keep this fraction of their usual cells.
CLEAR_LEAD = 15.0
FEW_FREQUENCIES = 0.02
EFFORT_IF_CLEAR = 1 / 8

Scanned = Literal["leave-one-out", "residuals", "ranks"]


def scan(
    model: StarPosterior, point: Floats, *, bands: int = BANDS, of: Scanned = "leave-one-out"
) -> Scan:
    """Look for one more planet than `point` holds, letting those it holds adjust to first order.

    Parameters
    ----------
    model : StarPosterior
    point : (coordinate,) array
    bands : int
        How many bands of e to scan, from the lowest.
    of : {"leave-one-out", "residuals", "ranks"}
        The first are the residuals less their correlated part, with outliers given little weight.
        The noise can hide a planet from those, but not from the plain residuals. One velocity at
        periastron cannot swamp their ranks.
    """
    periodogram = _Periodogram(model, point, of)
    known_log_periods = model.orbits(point[:, None])[:, 0, 0]
    ranges = model.orbit_priors.free_ranges(known_log_periods)
    grid = ScanGrid(1 / np.exp(ranges.max()), 1 / np.exp(ranges.min()), model.data.span)

    index = np.arange(int((grid.highest - grid.lowest) / grid.step(0)) + 1)
    keys = []
    log_odds = []
    effort = 1.0
    for band in range(bands):
        index, frequency, prior_mass = _within_prior(grid, band, index, ranges)
        kept = int(effort * KEPT_CELLS)
        cell, log_bayes_factor, best_gain = periodogram.best_cells(
            band, frequency, prior_mass, kept
        )
        row = cell // BINS[band]
        phase_bin = cell - row * BINS[band]
        log_prior = np.log(prior_mass)
        keys.append(grid.keys(band, index[row], phase_bin))
        log_odds.append(log_bayes_factor + log_prior[row] + np.log(BAND_WIDTHS[band] / BINS[band]))
        if band + 1 < bands:
            promise = best_gain + log_prior
            in_the_running = np.mean(promise > promise.max() - CLEAR_LEAD)
            if band < COARSE_BANDS and in_the_running < FEW_FREQUENCIES:
                effort = EFFORT_IF_CLEAR
            index = _most_promising(grid, band + 1, index, promise, effort)

    all_keys = np.concatenate(keys)
    order = np.argsort(all_keys, kind="stable")  # which is quick, as each band is in order
    return Scan(grid, all_keys[order], np.concatenate(log_odds)[order])


def _within_prior(
    grid: ScanGrid, band: int, index: Ints, ranges: Floats
) -> tuple[Ints, Floats, Floats]:
    """Those indices that these ranges of ln T allow, the frequency of each, and its prior mass."""
    low, high = grid.log_periods(band, index)
    overlaps = []
    for shortest, longest in ranges:
        overlap = high.clip(shortest, longest) - low.clip(shortest, longest)
        overlaps.append(overlap / (longest - shortest))
    mass = np.mean(overlaps, axis=0)
    allowed = mass > 0
    frequency = np.exp(-(low + high)[allowed] / 2)
    return index[allowed], frequency, mass[allowed]


def _most_promising(
    grid: ScanGrid, band: int, earlier_index: Ints, promise: Floats, effort: float
) -> Ints:
    """This band's indices of frequency, within the most promising steps of the band before."""
    split = BINS[band] // BINS[band - 1]  # each of those steps becomes so many
    all_cells = BINS[band] * (grid.highest - grid.lowest) / grid.step(band)
    affordable = int(effort * np.clip(all_cells / 16, *SCANNED_CELLS))
    chosen = np.sort(largest(promise, affordable // (split * BINS[band])))
    return (split * earlier_index[chosen, None] + np.arange(split)).ravel()


class _Periodogram:
    """The residuals of one point, made ready for folding.

    Attributes
    ----------
    columns : (column, epoch) array
        The weights, which sum to 1; the weighted signal, of unit length; then a weighted,
        orthonormal basis of what the offsets, the trend and the known planets can absorb.
    chi2 : float
        That of the signal.
    """

    def __init__(self, model: StarPosterior, point: Floats, of: Scanned) -> None:
        self.model = model
        local = linearise(model, point[:, None])
        residuals, precision, robust_weight = _series(model, local, of)
        total_weight = precision @ robust_weight
        root_weight = np.sqrt(precision * robust_weight / total_weight)

        basis = _orthonormal(local.columns[:-1, :, 0] * root_weight)
        white = root_weight * residuals
        signal = white - (basis @ white) @ basis
        length = np.linalg.norm(signal) + 1e-150
        columns = np.vstack([root_weight, signal / length, basis]) * root_weight
        self.columns = columns.astype(np.float32)
        self.chi2 = length**2 * total_weight
        self._gain_table = _gain_table(model, signal / root_weight * np.sqrt(robust_weight))

    def gain(self, explained: Floats | float) -> Floats:
        """The rise in ln L if this fraction of χ² were explained."""
        return np.asarray(np.interp(explained, *self._gain_table))

    def best_cells(
        self, band: int, frequency: Floats, prior_mass: Floats, kept: int
    ) -> tuple[Ints, Floats, Floats]:
        """The best cells, ln of the Bayes factor of each, and the best gain at each frequency."""
        columns = self.columns
        if band >= COARSE_BANDS:  # The fine bands are dear, so the other planets stay as they are.
            columns = columns[: 2 + len(self.model.fixed_columns)]
        # Cells are ranked by the fraction that they explain, so put the prior in those units.
        slope = max(float(self.gain(0.3)) / 0.3, 5)
        prior_bonus = (np.log(prior_mass) / slope).astype(np.float32)
        cell, explained, resolution, most_explained = _scan_band(
            self.model.time, columns, frequency, band, prior_bonus, kept
        )

        # Occam's factor for (A, B) is the area of their error times the prior, 1/(2π κ² ln range).
        least, most = self.model.design.amplitude
        log_range = np.log(most / max(least, self.model.design.knee))
        log_volumes = np.log1p(self.chi2 * resolution + np.sqrt(self.chi2 * explained))
        log_occam = -np.log(log_range) - log_volumes
        return cell, self.gain(explained) + log_occam, self.gain(most_explained)


def _series(model: StarPosterior, local: Linearised, of: Scanned) -> tuple[Floats, Floats, Floats]:
    """What is scanned, with its precision and its robust weight at each epoch."""
    if of == "leave-one-out":
        left_out = local.leave_one_out
        return left_out.residual[:, 0], left_out.precision[:, 0], left_out.robust_weight[:, 0]
    residuals = local.residuals[:, 0]
    jitter = local.noise_parameters[model.noise.jitter_index, 0]
    precision = 1 / (model.data.error**2 + jitter**2)
    if of == "ranks":
        # Keep the spread: a uniform distribution is about 3.5 standard deviations wide.
        ranks = np.argsort(np.argsort(residuals))
        residuals = ranks * residuals.std() * 3.5 / len(residuals)
    return residuals, precision, np.ones_like(precision)


def _orthonormal(rows: Floats) -> Floats:
    """Orthonormal rows that span these, passing over any that is zero or depends on the others."""
    rows = rows[rows.any(axis=1)]
    unit_rows = rows / np.linalg.norm(rows, axis=1)[:, None]
    basis, triangle = np.linalg.qr(unit_rows.T)
    return basis.T[np.abs(triangle.diagonal()) > 1e-8]


def _gain_table(model: StarPosterior, residuals: Floats) -> tuple[Floats, Floats]:
    """Fractions of χ² explained, and the rise in ln L at each, with the jitters integrated out."""
    unexplained = np.r_[np.linspace(1, 0.1, 37), np.geomspace(0.08, 1e-4, 20)]
    least, most = model.noise.jitter_prior.range
    jitters = np.geomspace(least, most, 60)
    variance = model.data.error**2 + jitters[:, None] ** 2
    membership = model.noise.membership.T
    chi2 = (residuals**2 / variance) @ membership  # (jitter, instrument)
    log_determinant = np.log(variance) @ membership
    at_each_jitter = -0.5 * (unexplained[:, None, None] * chi2 + log_determinant)
    peak = at_each_jitter.max(axis=1)
    log_likelihood = (peak + np.log(np.exp(at_each_jitter - peak[:, None]).sum(axis=1))).sum(axis=1)
    return 1 - unexplained, log_likelihood - log_likelihood[0]


def _scan_band(
    time: Floats, columns: Singles, frequency: Floats, band: int, prior_bonus: Singles, kept: int
) -> tuple[Ints, Floats, Floats, Floats]:
    """Fit every phase at every frequency, a few frequencies at a time.

    A cell's merit is the fraction of χ² that it explains, plus its frequency's `prior_bonus`.

    Returns
    -------
    cell, explained, resolution : array
        The `kept` best cells, as frequency × bins + phase in order, and their `folding.fit_cells`.
    most_explained : (frequency,) array
        By any phase.
    """
    bins = BINS[band]
    rows = CELLS_AT_ONCE // bins
    parts = []  # each with some cells, and their explained and resolution
    most_explained = []
    threshold = -np.inf  # the merit that a cell must beat to be held
    for first in range(0, len(frequency), rows):
        chunk = slice(first, first + rows)
        explained, resolution = folding.fit_cells(time, columns, frequency[chunk], _shapes(band))
        good, most = folding.cells_above(explained, prior_bonus[chunk], threshold)
        most_explained.append(most)
        parts.append((good + first * bins, explained.take(good), resolution.take(good)))

        held = sum(len(part[0]) for part in parts)
        if held > 2 * kept or chunk.stop >= len(frequency):  # keep only the best
            cell, explained, resolution = map(np.concatenate, zip(*parts, strict=True))
            merit = explained + prior_bonus.take(cell // bins)
            worst_kept = max(held - kept, 0)
            threshold = float(np.partition(merit, worst_kept)[worst_kept])
            top = np.flatnonzero(merit >= threshold)
            parts = [(cell.take(top), explained.take(top), resolution.take(top))]
    ((cell, explained, resolution),) = parts
    fraction = explained.astype(float).clip(0, 1)
    return cell, fraction, resolution.astype(float), np.concatenate(most_explained)


@cache
def _shapes(band: int) -> Singles:
    """cos f, sin f, cos² f and cos f sin f, at each bin of phase over two turns."""
    turns = np.arange(2 * BINS[band]) / BINS[band]
    cos_f, sin_f = true_anomaly(2 * np.pi * turns, TEMPLATE_E[band])
    return np.array([cos_f, sin_f, cos_f * cos_f, cos_f * sin_f], np.float32)
