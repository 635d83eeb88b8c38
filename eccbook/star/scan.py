"""A Keplerian periodogram: try one more planet in every cell of a grid in frequency, phase and e.

At each frequency the data are summed into phase bins. The least-squares sums for every phase of
periastron are then one matrix product with a table of the orbit's shape. The scan only suggests
where to draw, and importance weights correct it, so its approximations cost time but not accuracy.
"""

from functools import cache
from typing import Literal

import numpy as np
from scipy.special import logsumexp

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
CELLS_AT_ONCE = 16_384
# The first band is scanned whole. Later ones scan a sixteenth of their cells, within these limits.
SCANNED_CELLS = (250_000, 1_500_000)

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
    for band in range(bands):
        index, frequency, prior_mass = _within_prior(grid, band, index, ranges)
        cell, log_bayes_factor, best_gain = periodogram.best_cells(band, frequency, prior_mass)
        row, phase_bin = np.divmod(cell, BINS[band])
        log_prior = np.log(prior_mass[row] * BAND_WIDTHS[band] / BINS[band])
        keys.append(grid.keys(band, index[row], phase_bin))
        log_odds.append(log_bayes_factor + log_prior)
        if band + 1 < bands:
            index = _most_promising(grid, band + 1, index, best_gain + np.log(prior_mass))

    all_keys = np.concatenate(keys)
    order = np.argsort(all_keys)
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


def _most_promising(grid: ScanGrid, band: int, earlier_index: Ints, promise: Floats) -> Ints:
    """This band's indices of frequency, within the most promising steps of the band before."""
    split = BINS[band] // BINS[band - 1]  # each of those steps becomes so many
    all_cells = BINS[band] * (grid.highest - grid.lowest) / grid.step(band)
    affordable = int(np.clip(all_cells / 16, *SCANNED_CELLS))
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
        self, band: int, frequency: Floats, prior_mass: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """The best cells, ln of the Bayes factor of each, and the best gain at each frequency."""
        columns = self.columns
        if band >= COARSE_BANDS:  # The fine bands are dear, so the other planets stay as they are.
            columns = columns[: 2 + len(self.model.fixed_columns)]
        # Cells are ranked by the fraction that they explain, so put the prior in those units.
        slope = max(float(self.gain(0.3)) / 0.3, 5)
        prior_bonus = (np.log(prior_mass) / slope).astype(np.float32)
        cell, explained, resolution, most_explained = _scan_band(
            self.model.time, columns, frequency, band, prior_bonus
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
    log_likelihood = logsumexp(at_each_jitter, axis=1).sum(axis=1)
    return 1 - unexplained, log_likelihood - log_likelihood[0]


def _scan_band(
    time: Floats, columns: Singles, frequency: Floats, band: int, prior_bonus: Singles
) -> tuple[Ints, Floats, Floats, Floats]:
    """Fit every phase at every frequency, a few frequencies at a time.

    A cell's merit is the fraction of χ² that it explains, plus its frequency's `prior_bonus`.

    Returns
    -------
    cell, explained, resolution : array
        The best cells, as frequency × bins + phase, and their `folding.least_squares`.
    most_explained : (frequency,) array
        By any phase.
    """
    bins = BINS[band]
    rows = CELLS_AT_ONCE // bins
    cells = []
    values = []
    most_explained = []
    threshold = -np.inf  # the merit that a cell must beat to be held
    held = 0
    for first in range(0, len(frequency), rows):
        chunk = slice(first, first + rows)
        explained, resolution = _fit_cells(time, columns, frequency[chunk], band)
        most_explained.append(np.maximum.reduceat(explained, np.arange(0, len(explained), bins)))
        merit = explained + prior_bonus[chunk].repeat(bins)
        good = np.flatnonzero(merit > threshold)
        cells.append(good + first * bins)
        values.append(np.array([merit[good], explained[good], resolution[good]]))
        held += len(good)
        if held > 3 * KEPT_CELLS or chunk.stop >= len(frequency):  # keep only the best
            all_values = np.hstack(values)
            merits = all_values[0]
            top = largest(merits, KEPT_CELLS)
            cells = [np.concatenate(cells)[top]]
            values = [all_values[:, top]]
            held = len(top)
            threshold = merits[top].min()
    _, kept_explained, kept_resolution = values[0].astype(float)
    return cells[0], kept_explained.clip(0, 1), kept_resolution, np.concatenate(most_explained)


def _fit_cells(
    time: Floats, columns: Singles, frequency: Floats, band: int
) -> tuple[Singles, Singles]:
    """`folding.least_squares` for each of these frequencies and each phase, flattened."""
    bins = BINS[band]
    squares, cosine, sine = _templates(band)
    folded = folding.fold(time, columns, frequency, bins)
    weights = folded[0]
    others = folded[1:].reshape(-1, bins)
    cells = weights.size
    return folding.least_squares(
        (weights @ squares).reshape(-1, cells),
        (others @ cosine).reshape(-1, cells),
        (others @ sine).reshape(-1, cells),
    )


@cache
def _templates(band: int) -> tuple[Singles, Singles, Singles]:
    """(cos² f, cos f sin f), cos f and sin f, each by (phase bin of the data, phase at t_ref)."""
    turns = np.arange(BINS[band]) / BINS[band]
    cos_f, sin_f = true_anomaly(2 * np.pi * (turns[:, None] + turns), TEMPLATE_E[band])
    squares = np.array([cos_f * cos_f, cos_f * sin_f], np.float32)
    return squares, np.array(cos_f, np.float32), np.array(sin_f, np.float32)
