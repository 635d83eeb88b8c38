"""A whole survey: every star enters, with the evidence Z_n and draws of each number n of planets.

    L = Σ_n Z_n · mean over draws of  P(k, m) / C(n, k) · Π_inside f/p₀ · Π_outside g/p₀

A draw has k planets inside the region and m = n − k outside. So this is equation 9 with a group
of rows for each n, and it needs no detection threshold and no injections. Outside, g is the
interim prior re-weighted cell by cell (see `region.py`). Where a star's prior falls short of the
model, more groups sum over the planets that its fit could not see (see `unseen.py`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eccbook.base import Floats, InputError, Ints
from eccbook.notes import Note
from eccbook.population.inputs.autocorrelation import autocorrelation_time
from eccbook.population.inputs.points import RowGroup, WeightedPoints, weighted_points
from eccbook.population.inputs.region import INSIDE, cells_of, prior_coverage
from eccbook.population.inputs.unseen import (
    Group,
    short_ranges,
    unseen_part,
    with_unseen_inside,
    with_unseen_outside,
)
from eccbook.population.inputs.variables import known_values, sampled_values
from eccbook.population.models.rates import OUTSIDE, Occurrence
from eccbook.samples.draws import DEFAULT_QUANTITY, Host, Samples

ABSENT = -2  # in place of a cell, where a draw has fewer planets
MIN_COVERAGE = 0.9  # the fraction of the region that a star's prior should reach
LOG_FLOOR = -200  # of an evidence relative to the best, so that no weight is zero
DIGITS = 24.0  # more than there are zones or bins


@dataclass(frozen=True, eq=False, kw_only=True)
class HostPoints(WeightedPoints):
    """A star's sum, with what the survey's reports need to know of its fit."""

    cap: int
    """The most planets that the fit had room for."""
    full: bool
    """Whether it detected that many."""


class StackedDraws(NamedTuple):
    """The draws of every number of planets, side by side. Each array is (planet, row)."""

    values: dict[str, Floats]
    cell: Ints
    log_prior: Floats


@weighted_points.register
def from_host(host: Host, model: Occurrence, max_rows: int | None = None) -> list[WeightedPoints]:
    cell_probability, coverage = prior_coverage(host.interim, model)
    log_scale = float(host.log_evidence.max())
    cap = len(host.log_evidence) - 1
    groups = _fitted_groups(host, log_scale, max_rows)
    unseen = unseen_part(host.interim, model)
    if unseen:
        _check_unseen_variables(host, groups, model)
        groups = with_unseen_inside(groups, unseen, cap)
    groups = with_unseen_outside(groups, host.interim, model, cell_probability, cap)
    _, evidence, errors, taus, _ = zip(*groups, strict=True)
    sizes = [group.size for group in groups]
    starts = np.cumsum([0, *sizes[:-1]]).tolist()

    # A cap is often raised just for the stars that need it. Were the others left open, they would
    # be given further planets as often as those stars have them.
    full = host.detected >= cap
    closed = full and cap < model.most
    draws = _stack(host, groups, model, cell_probability)
    columns = _model_columns(draws, model, cap, closed)

    # w = Z_n / (K_n Π p₀), with the largest Z_n taken out
    row_evidence = np.repeat(np.divide(evidence, sizes), sizes)
    weight = row_evidence * np.exp(-draws.log_prior.sum(axis=0))

    notes = [*host.notes]
    warnings = [*host.warnings, *_check_coverage(coverage)]
    if closed:
        notes.append(_closed_note(cap))
    if unseen:
        is_serious = unseen.share > 1 - MIN_COVERAGE
        (warnings if is_serious else notes).append(_unseen_note(host, model))

    points = HostPoints(
        name=host.name,
        objects=(host.name,),
        columns=columns,
        weight=weight,
        probability=row_evidence / row_evidence.sum(),
        squared_weight=np.repeat(taus, sizes) * weight**2,
        groups=tuple(map(RowGroup, starts, -np.divide(taus, sizes), errors)),
        log_scale=log_scale,
        fingerprint=(_checksum(host), 0.0),
        notes=tuple(notes),
        warnings=tuple(warnings),
        cap=cap,
        full=full,
    )
    # The group leads the label, which keeps the groups apart and in order.
    group_of_row = np.repeat(np.arange(len(groups)), sizes)
    return [points.merged(group_of_row * len(weight) + _label_equal_rows(draws, columns))]


def _fitted_groups(host: Host, log_scale: float, max_rows: int | None) -> list[Group]:
    """One for each number of planets that the fit has draws of, and one for none."""
    evidence = np.exp(np.maximum(host.log_evidence - log_scale, LOG_FLOOR))
    errors = np.nan_to_num(host.log_evidence_error)
    groups = [Group([], evidence[0], errors[0], tau=0.0)]
    for n, planets in host.samples.items():
        thinned = [planet.thin(max_rows or len(planet)) for planet in planets]
        groups.append(Group(thinned, evidence[n], errors[n], _longest_correlation(thinned)))
    return groups


def _stack(
    host: Host, groups: Sequence[Group], model: Occurrence, cell_probability: Floats
) -> StackedDraws:
    most_planets = max(group.number for group in groups)
    shape = max(most_planets, 1), sum(group.size for group in groups)
    values = {axis.variable: np.full(shape, np.nan) for axis in model.axes}
    cell = np.full(shape, ABSENT)
    log_prior = np.zeros(shape)

    start = 0
    for group in groups:
        rows = slice(start, start + group.size)
        start = rows.stop
        for n, cells in enumerate(group.cells, len(group.planets)):
            cell[n, rows] = cells
        for n, planet in enumerate(group.planets):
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


def _model_columns(
    draws: StackedDraws, model: Occurrence, cap: int, closed: bool
) -> dict[str, Floats]:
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
    columns["counts"][0] = model.counts.code(inside.sum(axis=0), outside.sum(axis=0), cap, closed)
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


def _check_unseen_variables(host: Host, groups: Sequence[Group], model: Occurrence) -> None:
    """An unseen planet has only the region's quantities, and its star's covariates."""
    sampled = {name for group in groups for planet in group.planets for name in planet.values}
    for axis in model.covariates:
        if axis.variable in sampled:
            raise InputError(
                f"{host.where}: its prior covers only part of the region, and the model does not "
                f"say what {axis.variable} a planet in the rest would have. Narrow `within=...`, "
                "or fit it again"
            )


def _closed_note(cap: int) -> Note:
    text = (
        f"its fit fills a cap of {cap}, lower than that of other stars, and it is taken to have "
        "no more planets in the region"
    )
    return Note("fills a lower cap", text)


def _unseen_note(host: Host, model: Occurrence) -> Note:
    ranges = []
    for quantity, (start, end) in short_ranges(host.interim, model.within).items():
        low, high = model.within[quantity]
        ranges.append(f"{quantity} {start:g} to {end:g} (the region has {low:g} to {high:g})")
    text = (
        f"its prior covers only {' and '.join(ranges)}, so the other stars say what planets it "
        "has beyond. That is wrong if the range was chosen from its data, or if a planet beyond "
        "spoilt its fit: then fit it again with the wider prior, or narrow `within=...`"
    )
    return Note("prior narrower than the region", text)


def _check_coverage(coverage: float) -> list[Note]:
    if coverage < MIN_COVERAGE:
        text = (
            f"its prior reaches only {coverage:.0%} of the region; "
            "narrow `within=...`, or fit again"
        )
        return [Note("prior misses part of the region", text)]
    return []
