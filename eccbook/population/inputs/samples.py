"""Posterior samples as weighted points: w_k = 1 / (K p₀(x_k)), as in equation 9.

The objects of one system were fitted together, so their samples are taken row by row. The weight
of a row divides by the interim prior of each object and of each modelled quantity.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import cast

import numpy as np

from eccbook.base import Bounds, Floats, InputError
from eccbook.density import InterimPrior
from eccbook.notes import Note
from eccbook.population.inputs.autocorrelation import autocorrelation_time
from eccbook.population.inputs.points import RowGroup, WeightedPoints, weighted_points
from eccbook.population.inputs.variables import inside_bounds, known_values, sampled_values
from eccbook.population.models.axes import Axis, Bins, Smooth
from eccbook.population.models.model import Model
from eccbook.samples.draws import MeasuredObject, Samples

# Samples of one variable that share one of this many cells are merged at their centroid.
MERGED_CELLS = 4096
# The cells are divided until at least this many lie between the quartiles of the samples.
CELLS_BETWEEN_QUARTILES = 16
# Samples of several variables cannot be merged, so they are thinned.
MAX_ROWS = 10_000
# The rows of systems cost time at every evaluation, so all their objects share a budget.
SYSTEM_BUDGET = 50_000
MIN_SYSTEM_ROWS = 500
# A variable with no more values than this is taken for a covariate saved with few digits.
FEW_VALUES = 30


@dataclass(frozen=True)
class System:
    """Objects with joint samples, and how many rows of them the budget allows."""

    members: Sequence[Samples]
    affordable_rows: int


def group_systems(objects: Sequence[MeasuredObject]) -> list[MeasuredObject | System]:
    """Join the objects that name one system, at the place of the first. Others stay as they are."""
    systems: dict[tuple[str, str], list[Samples]] = {}
    groups: list[Sequence[MeasuredObject]] = []
    for item in objects:
        if not isinstance(item, Samples) or item.system is None:
            groups.append([item])
            continue
        members = systems.setdefault((item.source, item.system), [])
        if not members:
            groups.append(members)
        members.append(item)

    joined = sum(len(members) for members in systems.values() if len(members) > 1)
    rows = int(np.clip(SYSTEM_BUDGET // max(joined, 1), MIN_SYSTEM_ROWS, MAX_ROWS))
    return [
        System(cast("list[Samples]", group), rows) if len(group) > 1 else group[0]
        for group in groups
    ]


@weighted_points.register
def from_samples(item: Samples, model: Model, max_rows: int | None = None) -> list[WeightedPoints]:
    """A lone object is a system of one."""
    return from_system(System([item], MAX_ROWS), model, max_rows)


@weighted_points.register
def from_system(system: System, model: Model, max_rows: int | None = None) -> list[WeightedPoints]:
    members = [_inside_bounds(item, model) for item in _with_common_weights(system.members)]
    log_priors = [_log_priors(item, model) for item in members]
    log_prior = _sum_for_each_row(log_priors)
    # These describe the samples as they were given, whatever the thinning.
    fingerprint = _checksum(members, model), log_prior.mean()
    prior_ranges = tuple(_prior_ranges(item, model) for item in members)
    exponents = tuple(map(partial(_prior_exponents, model=model), members, log_priors))
    notes = [note for item in members for note in item.notes]
    warnings = [warning for item in members for warning in item.warnings]

    sampled = _sampled_axes(members[0], model)
    mergeable = len(members) == len(sampled) == 1
    limit = max_rows or system.affordable_rows
    thinned = not mergeable and len(log_prior) > limit
    as_given = None
    if thinned:
        if not max_rows:  # Rows that the user left out stay out.
            as_given = partial(_every_sample, members, model)
        members = [item.thin(limit) for item in members]
        log_prior = _sum_for_each_row([_log_priors(item, model) for item in members])
        text = f"joint samples were thinned to {limit} rows (`Likelihood(rows=...)` changes that)"
        notes.append(Note("thinned", text))

    tau = _longest_correlation(members, model)
    points = _importance_weighted(members, model, log_prior, tau)
    if mergeable and len(log_prior) > MERGED_CELLS:
        quantity = sampled[0].variable
        points = _merged_at_centroids(points, model.modelled[quantity], members[0][quantity])
        as_given = partial(_every_sample, members, model, tau)
    points = replace(
        points,
        fingerprint=fingerprint,
        prior_ranges=prior_ranges,
        exponents=exponents,
        as_given=as_given,
        thinned=thinned,
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
    )
    return [points]


def _every_sample(
    members: Sequence[Samples], model: Model, tau: float | None = None
) -> WeightedPoints:
    log_prior = _sum_for_each_row([_log_priors(item, model) for item in members])
    tau = tau or _longest_correlation(members, model)
    return _importance_weighted(members, model, log_prior, tau)


def _inside_bounds(item: Samples, model: Model) -> Samples:
    for quantity, bounds in _sampled_bounds(item, model).items():
        item = inside_bounds(item, quantity, bounds)
    return item


def _log_priors(item: Samples, model: Model) -> dict[str, Floats]:
    """ln p₀ of each of one object's sampled quantities."""
    return {q: item.log_prior(q, bounds) for q, bounds in _sampled_bounds(item, model).items()}


def _sum_for_each_row(log_priors: Sequence[Mapping[str, Floats]]) -> Floats:
    return reduce(np.add, [each for of_object in log_priors for each in of_object.values()])


def _importance_weighted(
    members: Sequence[Samples], model: Model, log_prior: Floats, tau: float
) -> WeightedPoints:
    """w_k = s_k / p₀(x_k), with what the variance needs (see `points.py`)."""
    size = len(log_prior)
    given = members[0].weights
    probability = np.broadcast_to(1 / size, size) if given is None else given / given.sum()
    weight = np.exp(-log_prior) * probability
    if given is None:
        cross_weight = None
        variance_offset = -tau / size
    else:
        cross_weight = tau * weight * probability
        variance_offset = float(tau * probability @ probability)
    return WeightedPoints(
        name=_system_name(members),
        objects=tuple(item.name for item in members),
        columns={axis.variable: _column(members, axis, size) for axis in model.axes},
        weight=weight,
        probability=probability,
        squared_weight=tau * weight**2,
        cross_weight=cross_weight,
        groups=(RowGroup(variance_offset=variance_offset),),
        undetected=sum(not item.detected for item in members),
    )


def _with_common_weights(members: Sequence[Samples]) -> Sequence[Samples]:
    """A system's objects with one set of weights, less the rows that have none."""
    weights = [item.weights / item.weights.sum() for item in members if item.weights is not None]
    lengths = {len(item) for item in members}
    if len(lengths) > 1 or not np.allclose(weights, weights[:1]):
        raise InputError(
            f"{members[0].where}: the objects of system {members[0].system} need the same number "
            "of samples and weights, row by row from one joint fit; otherwise give them no system"
        )
    if not weights:
        return members
    common = weights[0]
    return [item.replace(weights=common).take(common > 1e-100) for item in members]


def _sampled_bounds(item: Samples, model: Model) -> dict[str, Bounds]:
    """The bounds of the modelled quantities, less those known exactly, which have no prior."""
    bounds = {quantity: axis.bounds for quantity, axis in model.modelled.items()}
    exact = item.covariates.keys() - item.values.keys()
    sampled = {quantity: bounds[quantity] for quantity in bounds if quantity not in exact}
    return sampled or bounds  # With none left, the missing samples are reported.


def _sampled_axes(item: Samples, model: Model) -> list[Axis]:
    return [axis for axis in model.axes if axis.variable in item.values]


def _system_name(members: Sequence[Samples]) -> str:
    first = members[0]
    if len(members) == 1:
        return first.name
    star = first.name.rpartition(" planet ")[0]
    return star or str(first.system)


def _column(members: Sequence[Samples], axis: Axis, size: int) -> Floats:
    """One variable, with shape (object, row)."""
    values = []
    for item in members:
        if axis.variable in item.values:
            values.append(sampled_values(item, axis))
        else:
            values.append(known_values(item, axis, size))
    return np.stack(values) if len(values) > 1 else values[0][None]  # a view saves memory


def _longest_correlation(members: Sequence[Samples], model: Model) -> float:
    """The largest autocorrelation time of any object's samples of any variable."""
    chains = [item[axis.variable] for item in members for axis in _sampled_axes(item, model)]
    if len(chains) > len(members):
        # A covariate saved with few digits repeats itself, though its chain is not stuck.
        varied = [x for x in chains if len(np.unique(x)) > FEW_VALUES]
        chains = varied or chains[:1]
    return max(autocorrelation_time(x) for x in chains)


def _merged_at_centroids(points: WeightedPoints, axis: Smooth | Bins, x: Floats) -> WeightedPoints:
    position = Smooth(axis.variable, axis.bounds, axis.log).position(x)
    # Samples that are narrow beside the bounds would otherwise fall into a cell or two.
    lower, upper = np.percentile(position[:: len(x) // MERGED_CELLS], [25, 75])
    between_quartiles = max(upper - lower, 1e-12) * MERGED_CELLS
    divisions = np.ceil(CELLS_BETWEEN_QUARTILES / between_quartiles)
    cell = (position * (MERGED_CELLS * divisions)).astype(np.int64)
    if isinstance(axis, Bins):
        cell += axis.index(x)  # Samples on the two sides of a bin's edge stay apart.
    return points.merged(cell, centroid=axis.variable)


# What the checks need to know of the samples and their interim prior.


def _checksum(members: Sequence[Samples], model: Model) -> float:
    """A sum of means of square roots, since the plain means of rounded samples often coincide."""
    total = 0.0
    for item in members:
        for quantity in _sampled_bounds(item, model):
            total += np.average(np.sqrt(abs(item[quantity])), weights=item.weights)
    return total


def _prior_ranges(item: Samples, model: Model) -> dict[str, Bounds]:
    """The range of each interim prior that is known by name, and not only at the samples."""
    priors = {quantity: item.prior[quantity] for quantity in _sampled_bounds(item, model)}
    return {q: prior.range for q, prior in priors.items() if isinstance(prior, InterimPrior)}


def _prior_exponents(
    item: Samples, log_priors: Mapping[str, Floats], model: Model
) -> dict[str, tuple[float, float]]:
    """The power law of one object's p₀ at the two bounds of each quantity."""
    bounds = _sampled_bounds(item, model)
    some = slice(0, None, len(item) // MERGED_CELLS + 1)  # a few thousand samples are enough
    exponents = {}
    for quantity, (low, high) in bounds.items():
        # A density given for several quantities together has no slope in one of them.
        if len(bounds) == 1 or isinstance(item.prior[quantity], InterimPrior):
            x = item[quantity][some]
            log_prior = log_priors[quantity][some]
            near = 0.5 * x.std()
            exponents[quantity] = (
                _exponent(x - low, log_prior, near),
                _exponent(high - x, log_prior, near),
            )
    return exponents


def _exponent(distance: Floats, log_prior: Floats, near: float) -> float:
    """d ln p₀ / d ln(distance from a bound), from two samples; NaN if none is `near` the bound."""
    nearest = distance.argmin()
    if not distance[nearest] < near:
        return np.nan
    twice_as_far = np.where(distance > 2 * distance[nearest], distance, np.inf).argmin()
    run = np.log(distance[twice_as_far] / distance[nearest])
    if not run > 0:
        return np.nan
    return (log_prior[twice_as_far] - log_prior[nearest]) / run
