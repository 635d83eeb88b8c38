"""A whole survey: every star enters, with the evidence Z_n and draws of each number n of planets.

    L = Σ_n Z_n · mean over draws of  P(k, m) / C(n, k) · Π_inside f/p₀ · Π_outside g/p₀

A draw has k planets inside the region and m = n − k outside. So this is equation 9 with a group
of rows for each n, and it needs no detection threshold and no injections. Outside, g is the
interim prior re-weighted cell by cell (see `region.py`).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eccbook.base import Floats, Ints
from eccbook.notes import Note
from eccbook.population.inputs.autocorrelation import autocorrelation_time
from eccbook.population.inputs.points import RowGroup, WeightedPoints, weighted_points
from eccbook.population.inputs.region import INSIDE, cells_of, prior_coverage
from eccbook.population.inputs.variables import known_values, sampled_values
from eccbook.population.models.rates import OUTSIDE, Occurrence
from eccbook.samples.draws import DEFAULT_QUANTITY, Host, Samples

ABSENT = -2  # in place of a cell, where a draw has fewer planets
MIN_COVERAGE = 0.9  # the fraction of the region that a star's prior should reach
LOG_FLOOR = -200  # of an evidence relative to the best, so that no weight is zero
DIGITS = 24.0  # more than there are zones or bins

Fits = Mapping[int, Sequence[Samples]]  # the planets' joint samples, by their number


class StackedDraws(NamedTuple):
    """The draws of every number of planets, side by side. Each array is (planet, row)."""

    values: dict[str, Floats]
    cell: Ints
    log_prior: Floats


@weighted_points.register
def from_host(host: Host, model: Occurrence, max_rows: int | None = None) -> list[WeightedPoints]:
    cell_probability, coverage = prior_coverage(host.interim, model)
    fits = {}
    for number, planets in host.samples.items():
        fits[number] = [planet.thin(max_rows or len(planet)) for planet in planets]
    # One group of rows for each number of planets. That for none is a single, exact row.
    numbers = [0, *fits]
    sizes = [1, *(len(planets[0]) for planets in fits.values())]
    taus = [0.0, *(_longest_correlation(planets) for planets in fits.values())]
    starts = np.cumsum([0, *sizes[:-1]]).tolist()

    draws = _stack(host, fits, model, cell_probability)
    columns = _model_columns(draws, model, most=len(host.log_evidence) - 1)

    # w = Z_n / (K_n Π p₀), with the largest Z_n taken out
    log_scale = float(host.log_evidence.max())
    evidence = np.exp(np.maximum(host.log_evidence[numbers] - log_scale, LOG_FLOOR))
    row_evidence = np.repeat(evidence / sizes, sizes)
    weight = row_evidence * np.exp(-draws.log_prior.sum(axis=0))

    errors = np.nan_to_num(host.log_evidence_error[numbers])
    points = WeightedPoints(
        name=host.name,
        objects=(host.name,),
        columns=columns,
        weight=weight,
        probability=row_evidence / row_evidence.sum(),
        squared_weight=np.repeat(taus, sizes) * weight**2,
        groups=tuple(map(RowGroup, starts, -np.divide(taus, sizes), errors)),
        log_scale=log_scale,
        fingerprint=(_checksum(host), 0.0),
        notes=host.notes,
        warnings=(*host.warnings, *_check_coverage(coverage)),
    )
    # The number of planets leads the label, which keeps the groups apart and in order.
    label = np.repeat(numbers, sizes) * len(weight) + _label_equal_rows(draws, columns)
    return [points.merged(label)]


def _stack(host: Host, fits: Fits, model: Occurrence, cell_probability: Floats) -> StackedDraws:
    row_count = 1 + sum(len(planets[0]) for planets in fits.values())
    shape = max(fits, default=1), row_count
    values = {axis.variable: np.full(shape, np.nan) for axis in model.axes}
    cell = np.full(shape, ABSENT)
    log_prior = np.zeros(shape)

    start = 1  # after the row with no planets
    for planets in fits.values():
        rows = slice(start, start + len(planets[0]))
        start = rows.stop
        for n, planet in enumerate(planets):
            cell[n, rows] = cells_of(planet, model)
            for quantity, bounds in model.within.items():
                log_prior[n, rows] += planet.log_prior(quantity, bounds)
            for axis in model.axes:
                if axis.variable in planet.values:
                    values[axis.variable][n, rows] = sampled_values(planet, axis)
                else:
                    values[axis.variable][n, rows] = known_values(host, axis, len(planet))

    # Outside, g/p₀ is the ratio of the cell's probabilities under the model and the interim prior.
    outside = cell >= 0
    log_prior[outside] = np.log(cell_probability[cell[outside]])
    return StackedDraws(values, cell, log_prior)


def _model_columns(draws: StackedDraws, model: Occurrence, most: int) -> dict[str, Floats]:
    """What each factor of the model is a function of: f, then g, then P(k, m). NaN is absent."""
    inside = draws.cell == INSIDE
    outside = draws.cell >= 0

    columns = dict(draws.values)
    for quantity, (low, high) in model.within.items():  # A density may be infinite on a bound.
        least, greatest = low + (high - low) * np.array([1e-12, 1 - 1e-12])
        columns[quantity] = columns[quantity].clip(least, greatest)
    columns = {name: np.where(inside, x, np.nan) for name, x in columns.items()}

    # The product does not care which planet is in which cell, so sorted rows merge more often.
    zone, eccentricity_bin = divmod(draws.cell, model.outside_bins)
    columns[OUTSIDE + "zone"] = np.sort(np.where(outside, zone, np.nan), axis=0)
    columns[OUTSIDE + "bin"] = np.sort(np.where(outside, eccentricity_bin, np.nan), axis=0)

    # P(k, m) enters once a row, so only the first planet carries it.
    columns["counts"] = np.full(inside.shape, np.nan)
    columns["counts"][0] = model.counts.code(inside.sum(axis=0), outside.sum(axis=0), most)
    return columns


def _label_equal_rows(draws: StackedDraws, columns: dict[str, Floats]) -> Ints:
    """Rows with no planet inside share a label if their cells agree. Any other has its own."""
    # Read a row's zones and bins as the digits of one number, with 0 for an absent planet.
    digits = np.nan_to_num(np.vstack([columns[OUTSIDE + "zone"], columns[OUTSIDE + "bin"]]) + 1)
    shared = digits.T @ DIGITS ** np.arange(len(digits))
    own = -1.0 - np.arange(len(shared))
    any_inside = (draws.cell == INSIDE).any(axis=0)
    _, label = np.unique(np.where(any_inside, own, shared), return_inverse=True)
    return label


def _longest_correlation(planets: Sequence[Samples]) -> float:
    return max(autocorrelation_time(planet[DEFAULT_QUANTITY]) for planet in planets)


def _checksum(host: Host) -> float:
    means = [np.sqrt(planets[0][DEFAULT_QUANTITY]).mean() for planets in host.samples.values()]
    return float(host.log_evidence.max() + sum(means))


def _check_coverage(coverage: float) -> list[Note]:
    if coverage < MIN_COVERAGE:
        text = (
            f"its prior reaches only {coverage:.0%} of the region; "
            "narrow `within=...`, or fit again"
        )
        return [Note("prior misses part of the region", text)]
    return []
