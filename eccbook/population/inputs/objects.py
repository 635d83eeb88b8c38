"""From each object's measurement to its weighted rows, with the checks that input must pass."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from eccbook.base import Bounds, Floats, InputError
from eccbook.density import InterimPrior
from eccbook.population.inputs.rows import Group, WeightedPoints, autocorrelation_time
from eccbook.population.models.axes import Axis, Bins, Smooth, encode, fine_edges
from eccbook.population.models.model import Model
from eccbook.samples.draws import GaussianLikelihood, Samples

# Samples of one variable that share one of this many cells are merged at their centroid.
MERGED_CELLS = 4096
# Samples of several variables cannot be merged, so they are thinned. Those of systems cost time
# at every evaluation, and share a budget.
MAX_ROWS, SYSTEM_BUDGET, MIN_SYSTEM_ROWS = 10_000, 50_000, 500


def object_rows(objects: Sequence[Any], model: Model, limit: int | None) -> list[WeightedPoints]:
    """One `WeightedPoints` for each system, in order of first appearance. `limit` sets the thinning."""
    systems: dict[object, list[Any]] = {}
    for index, item in enumerate(objects):
        system = getattr(item, "system", None)
        systems.setdefault(index if system is None else (item.source, system), []).append(item)
    for factor in model.factors:
        for quantity in factor.model.modelled:
            own = factor.model._unit if quantity == factor.model.quantity else None
            if len(units := {own, *(item.units.get(quantity) for item in objects)} - {None}) > 1:
                named = " and ".join(sorted(map(str, units)))
                raise InputError(f"{quantity} comes in the units {named}: convert it all to one")
    joined = sum(len(members) for members in systems.values() if len(members) > 1)
    for_system = int(np.clip(SYSTEM_BUDGET // max(joined, 1), MIN_SYSTEM_ROWS, MAX_ROWS))
    return [
        _gaussian_rows(members[0], model)
        if isinstance(members[0], GaussianLikelihood)
        else _sample_rows(members, model, limit or (for_system if members[1:] else MAX_ROWS))
        for members in systems.values()
    ]


def warn_of_copies(systems: Sequence[WeightedPoints]) -> list[WeightedPoints]:
    seen, found = Counter[tuple[float, float]](), []
    for rows in systems:
        seen[rows.fingerprint] += bool(rows.square.any())
        members = set(np.sum([x.sum(axis=1) for x in rows.columns.values()], axis=0).tolist())
        if seen[rows.fingerprint] > 1 or len(members) < len(rows.objects):
            doubt = "the same samples were given before, so they count twice; remove the copy"
            rows = replace(rows, warnings=(*rows.warnings, doubt))
        found.append(rows)
    return found


def _aligned(members: Sequence[Samples]) -> Sequence[Samples]:
    """A system's objects with one set of weights, less the rows that have none."""
    weights = [item.weights / item.weights.sum() for item in members if item.weights is not None]
    if len(set(map(len, members))) > 1 or not np.allclose(weights, weights[:1]):
        raise InputError(
            f"{members[0].where}: the objects of system {members[0].system} need the same number "
            "of samples and weights, row by row from one joint fit; otherwise give them no system"
        )
    return [m.replace(weights=w).take(w > 1e-100) for w in weights[:1] for m in members] or members


def _sample_rows(members: Sequence[Samples], model: Model, limit: int) -> WeightedPoints:
    members, first = _aligned(members), members[0]
    # A modelled quantity that is known exactly has no interim prior.
    bounds = {q: axis.bounds for q, axis in model.modelled.items()}
    bounds = {
        q: b for q, b in bounds.items() if q in first.values or q not in first.covariates
    } or bounds
    for quantity in bounds:
        members = [_inside(item, quantity, bounds[quantity]) for item in members]
    notes = [note for item in members for note in item.notes]
    # Of roots, since the plain means of rounded samples often coincide.
    mark = sum(np.average(np.sqrt(abs(m[q])), weights=m.weights) for m in members for q in bounds)
    log_priors = {q: np.array([item.log_prior(q, bounds[q]) for item in members]) for q in bounds}
    log_prior: Any = sum(each.sum(axis=0) for each in log_priors.values())
    fingerprint, sparse = (
        (mark, log_prior.mean()),
        slice(0, None, len(log_prior) // MERGED_CELLS + 1),
    )
    # A density given for several quantities together has no slope in one of them.
    named = {q: prior for q in bounds if isinstance(prior := first.prior[q], InterimPrior)}
    exponents = {
        q: _exponents(members[0][q][sparse], log_priors[q][0, sparse], bounds[q])
        for q in (named if len(bounds) > 1 else bounds)
    }
    sampled = [axis for axis in model.axes if axis.variable in first.values]
    mergeable = len(members) == len(sampled) == 1
    if not mergeable and len(log_prior) > limit:
        members = [item.thin(limit) for item in members]
        log_prior = sum(item.log_prior(q, bounds[q]) for item in members for q in bounds)
        notes.append(f"joint samples were thinned to {limit} rows (--rows changes that)")
    size, own = len(log_prior), members[0].weights
    chains = [item[axis.variable] for item in members for axis in sampled]
    # A covariate saved with few digits repeats itself, though its chain is not stuck.
    chains = [x for x in chains if not sampled[1:] or len(np.unique(x)) > 30] or chains[:1]
    tau = max(map(autocorrelation_time, chains))
    share: Any = np.broadcast_to(1 / size, size) if own is None else own / own.sum()
    weight, star = np.exp(-log_prior) * share, first.name.rpartition(" planet ")[0]
    columns = {axis.variable: [values(item, axis, size) for item in members] for axis in model.axes}
    rows = WeightedPoints(
        name=star or str(first.system) if members[1:] else first.name,
        objects=tuple(item.name for item in members),
        columns={k: np.stack(x) if members[1:] else x[0][None] for k, x in columns.items()},
        weight=weight,
        probability=share,
        square=tau * weight**2,
        cross=None if own is None else tau * weight * share,
        groups=(Group(0, -tau / size if own is None else tau * share @ share),),
        fingerprint=fingerprint,
        support={q: prior.range for q, prior in named.items()},
        exponents=exponents,
        undetected=sum(not item.detected for item in members),
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(doubt for item in members for doubt in item.warnings)),
    )
    if not mergeable or size <= MERGED_CELLS:
        return rows
    axis, x = model.modelled[sampled[0].variable], chains[0]
    cell = (Smooth("", axis.bounds, axis.log).position(x) * MERGED_CELLS).astype(np.int64)
    return rows.merged(cell + axis.index(x) if isinstance(axis, Bins) else cell, axis.variable)


def _exponents(x: Floats, log_prior: Floats, bounds: Bounds) -> tuple[float, float]:
    """The power law of p₀ at each bound, from the samples nearest it; NaN if they keep away."""
    slopes, reach = [np.nan, np.nan], 0.5 * x.std()
    for end, distance in enumerate((x - bounds[0], bounds[1] - x)):
        nearest = distance.argmin()
        if distance[nearest] < reach:
            other = np.where(distance > 2 * distance[nearest], distance, np.inf).argmin()
            if (run := np.log(distance[other] / distance[nearest])) > 0:
                slopes[end] = (log_prior[other] - log_prior[nearest]) / run
    return slopes[0], slopes[1]


def _inside(item: Samples, quantity: str, bounds: Bounds) -> Samples:
    """Check the samples against the bounds and the prior; move any on a bound just inside."""
    x, (low, high) = item[quantity], bounds
    least, most = x.min(), x.max()
    if least < low or most > high:
        bad = np.flatnonzero((x < low) | (x > high))
        raise InputError(
            f"{item.where}: sample {bad[0] + 1} of {quantity} is {x[bad[0]]:g}, outside the "
            f"bounds {low:g} to {high:g} ({len(bad)} of {len(x)} samples are). Check the column "
            "and its units, or widen the bounds with --bounds LOW HIGH"
        )
    if least == most or not ((x > low) & (x < high)).any():
        raise InputError(
            f"{item.where}: {quantity} is only ever {least:g}. That is a point estimate or a fixed "
            "value, which says nothing of its error, and equation 9 needs the whole posterior. "
            "Give samples from a fit that left it free, or leave the object out"
        )
    if least == low or most == high:
        inner = x[(x > low) & (x < high)]
        moved = np.clip(x, (low + inner.min()) / 2, (high + inner.max()) / 2)
        item = item.replace(values={**item.values, quantity: moved})
        text = f"samples of {quantity} lie exactly on a bound, and were moved just inside it"
        if len(inner) < 0.99 * len(x):
            remedy = "; save more digits, and leave out fits that fixed the value"
            item = item.replace(warnings=(*item.warnings, f"over 1% of the {text}{remedy}"))
        else:
            item = item.replace(notes=(*item.notes, f"a few {text}"))
    prior, x = item.prior.get(quantity), item[quantity]
    if isinstance(prior, InterimPrior):
        ends = np.array([x.argmin(), x.argmax()])
        for row in ends[~np.isfinite(prior.log_density(x[ends], bounds))]:
            raise InputError(
                f"{item.where}: sample {row + 1} of {quantity} is {x[row]:g}, where the interim "
                f"prior {prior} allows none. Give the prior that the fit really used"
            )
    return item


def values(item: Any, axis: Axis, size: int) -> Floats:
    """A variable at each row: its samples, or a known value repeated."""
    name, where = axis.variable, f"{item.source}, object {item.name}".removeprefix(", object ")
    if name in getattr(item, "values", ()):
        return encode(item[name], axis, where) if getattr(axis, "labels", ()) else item[name]
    if name not in item.covariates:
        raise InputError(
            f"{where} has no value of '{name}': add it as a column of the samples, "
            "or give it in a table with --covariates (in Python, `covariates=`)"
        )
    known = encode(item.covariates[name], axis, where)
    low, high = getattr(axis, "bounds", (-np.inf, np.inf))
    if not low <= known[0] <= high:
        raise InputError(f"{where}: {name} is {known[0]:g}, outside the bounds {low:g} to {high:g}")
    return np.broadcast_to(known, size)


def _gaussian_rows(item: GaussianLikelihood, model: Model) -> WeightedPoints:
    if item.quantity not in model.modelled:
        raise InputError(
            f"{item.where} measures {item.quantity}, but the model is of "
            f"{' and '.join(model.modelled)}: set its `quantity`"
        )
    low, high = (own := model.modelled[item.quantity]).bounds
    if not low - 10 * item.sd < item.mean < high + 10 * item.sd:
        raise InputError(
            f"{item.where}: {item.mean:g} ± {item.sd:g} lies far outside the bounds {low:g} to "
            f"{high:g}. Check its units, or widen the bounds with --bounds LOW HIGH"
        )
    local = item.mean + item.sd * np.linspace(-8, 8, 257)
    edges = np.union1d(fine_edges(own), local[(local > low) & (local < high)])
    x, z = (edges[1:] + edges[:-1]) / 2, (edges - item.mean) / item.sd
    weight = np.where(z[1:] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))
    x, weight = x[weight > 1e-100], weight[weight > 1e-100]
    known = {axis.variable: values(item, axis, len(x))[None] for axis in model.axes if axis != own}
    return WeightedPoints(
        name=item.name,
        objects=(item.name,),
        columns={item.quantity: x[None], **known},
        weight=weight,
        probability=weight / weight.sum(),
        square=np.zeros(len(x)),
        fingerprint=(item.mean + item.sd, 0.0),
    )
