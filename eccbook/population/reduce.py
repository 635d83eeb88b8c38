"""From each object's measurement to its weighted rows, with the checks that input must pass."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from eccbook.base import Bounds, Floats, InputError
from eccbook.population.axes import Axis, Cells, Smooth
from eccbook.population.composite import label_text
from eccbook.population.model import QUADRATURE_CELLS, Model
from eccbook.population.rows import Rows, autocorrelation_time
from eccbook.samples.draws import GaussianLikelihood, Measurement, Samples
from eccbook.samples.priors import InterimPrior

# Samples of one variable that share one of this many cells are merged at their centroid.
FINE_CELLS = 4096
# Samples of several variables cannot be merged, so they are thinned. Those of systems cost time
# at every evaluation, and share a budget.
MAX_ROWS, SYSTEM_BUDGET, MIN_SYSTEM_ROWS = 10_000, 50_000, 500


def reduce_objects(objects: Sequence[Measurement], model: Model, rows: int | None) -> list[Rows]:
    """One `Rows` for each system, in order of first appearance. `rows` sets the thinning."""
    if not objects:
        raise InputError("there are no objects: give at least one set of posterior samples")
    systems: dict[object, list[Measurement]] = {}
    for index, item in enumerate(objects):
        system = item.system if isinstance(item, Samples) else None
        systems.setdefault(index if system is None else (item.source, system), []).append(item)
    joined = sum(len(members) for members in systems.values() if len(members) > 1)
    for_system = int(np.clip(SYSTEM_BUDGET // max(joined, 1), MIN_SYSTEM_ROWS, MAX_ROWS))
    reduced, seen = [], Counter[tuple[float, ...]]()
    for members in systems.values():
        if isinstance(members[0], GaussianLikelihood):
            reduced.append(_gaussian_rows(members[0], model))
            continue
        samples = [item for item in members if isinstance(item, Samples)]
        one = _sample_rows(samples, model, rows or (MAX_ROWS if len(members) == 1 else for_system))
        x = samples[0][model.quantity]
        seen[key := (len(x), x.sum(), x[0], x[-1])] += 1
        if seen[key] > 1:
            doubt = "the same samples were given before, so they count twice; remove the copy"
            one = replace(one, warnings=(*one.warnings, doubt))
        reduced.append(one)
    return reduced


def _sample_rows(members: Sequence[Samples], model: Model, limit: int) -> Rows:
    first = members[0]
    if len({len(item) for item in members}) > 1:
        raise InputError(
            f"{first.where}: the objects of system {first.system} need the same number of "
            "samples, row by row from one joint fit; otherwise give them no system"
        )
    if first.weights is not None:
        members = [item.take(first.weights > 1e-100 * first.weights.max()) for item in members]
    for quantity, part in model.modelled.items():
        members = [_inside(item, quantity, part.bounds) for item in members]
    notes = [note for item in members for note in item.notes]
    sampled = [axis for axis in model.axes if axis.variable in first.values]
    mergeable = len(members) == 1 and len(sampled) == 1
    if not mergeable and len(first) > limit:
        members = [item.thin(limit) for item in members]
        notes.append(f"joint samples were thinned to {limit} rows (--rows changes that)")
    size = len(members[0])
    priors = [item.log_prior(q, m.bounds) for item in members for q, m in model.modelled.items()]
    share: Any = np.ones(size) if members[0].weights is None else members[0].weights
    share = share / share.sum()
    weight: Any = np.exp(-sum(priors)) * share
    sparse = slice(None, None, -(-size // FINE_CELLS))
    x, prior = members[0][model.quantity], first.prior[model.quantity]
    square: Any = weight**2
    points = [{axis: _values(item, axis, size) for axis in model.axes} for item in members]
    # A density given for two quantities together has no slope in one of them.
    own = isinstance(prior, InterimPrior) or len(model.modelled) == 1
    # A covariate saved with few digits repeats itself, though its chain is not stuck.
    others = (item[axis.variable] for item in members for axis in sampled[1:])
    chains = [item[model.quantity] for item in members]
    tau = max(map(autocorrelation_time, chains + [c for c in others if len(np.unique(c)) > 30]))
    if mergeable and size > FINE_CELLS:
        cell = (Smooth(model.quantity, model.bounds).position(x) * FINE_CELLS).astype(np.int64)
        if isinstance(model.axis, Cells):
            cell += model.axis.index(x)
        used = np.flatnonzero(np.bincount(cell))
        moment, weight, square, share = (
            np.bincount(cell, column)[used] for column in (weight * x, weight, square, share)
        )
        points = [{axis: values[: len(used)] for axis, values in points[0].items()}]
        points[0][model.axis] = np.clip(moment / weight, x.min(), x.max())
    star = first.name.rpartition(" planet ")[0]
    return Rows(
        name=first.name if len(members) == 1 else star or str(first.system),
        members=tuple(item.name for item in members),
        points=tuple(points),
        weight=weight,
        square=square,
        share=share,
        size=size,
        tau=tau,
        support=getattr(prior, "support", None) or model.bounds,
        exponents=_exponents(x[sparse], priors[0][sparse], model.bounds)
        if own
        else (np.nan, np.nan),
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(doubt for item in members for doubt in item.warnings)),
    )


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


def _values(item: Measurement, axis: Axis, size: int) -> Floats:
    """A variable at each row: its samples, or a known covariate repeated."""
    labelled = isinstance(axis, Cells) and axis.labels
    if isinstance(item, Samples) and axis.variable in item.values:
        x = item[axis.variable]
        if not labelled:
            return x
        distinct, inverse = np.unique(x, return_inverse=True)
        return np.array([encode(value, axis, item.where) for value in distinct])[inverse]
    if axis.variable not in item.covariates:
        raise InputError(
            f"{item.where} has no value of '{axis.variable}': add it as a column of the samples, "
            "or give it in a table with --covariates (in Python, `covariates=`)"
        )
    return np.broadcast_to(encode(item.covariates[axis.variable], axis, item.where), size)


def encode(value: object, axis: Axis, where: str) -> float:
    """A covariate as a number: itself, or the index of its label."""
    if isinstance(axis, Cells) and axis.labels:
        if label_text(value) in axis.labels:
            return float(axis.labels.index(label_text(value)))
        expected = "one of " + ", ".join(axis.labels)
    elif isinstance(value, int | float | np.number) and np.isfinite(value):
        return float(value)
    else:
        expected = "a number"
    raise InputError(f"{where}: {axis.variable} is '{value}', but must be {expected}")


def quadrature_edges(model: Model, size: int = QUADRATURE_CELLS) -> Floats:
    """Fine cells that respect the steps of the model's own."""
    own = model.axis.edges if isinstance(model.axis, Cells) else ()
    log = isinstance(model.axis, Smooth) and model.axis.log
    return np.union1d(Smooth(model.quantity, model.bounds, log).nodes(size), own)


def _gaussian_rows(item: GaussianLikelihood, model: Model) -> Rows:
    if list(model.modelled) != [item.quantity]:
        raise InputError(
            f"{item.where} measures {item.quantity}, but the model is of "
            f"{' and '.join(model.modelled)}: set its `quantity`"
        )
    low, high = model.bounds
    if not low - 10 * item.sd < item.mean < high + 10 * item.sd:
        raise InputError(
            f"{item.where}: {item.mean:g} ± {item.sd:g} lies far outside the bounds {low:g} to "
            f"{high:g}. Check its units, or widen the bounds with --bounds LOW HIGH"
        )
    local = item.mean + item.sd * np.linspace(-8, 8, 257)
    edges = np.union1d(quadrature_edges(model), local[(local > low) & (local < high)])
    x, z = (edges[1:] + edges[:-1]) / 2, (edges - item.mean) / item.sd
    weight = np.where(z[1:] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))
    x, weight = x[weight > 1e-100], weight[weight > 1e-100]
    points: dict[Axis, Floats] = {axis: _values(item, axis, len(x)) for axis in model.axes[1:]}
    return Rows(
        name=item.name,
        members=(item.name,),
        points=({model.axis: x, **points},),
        weight=weight,
        square=np.zeros(len(x)),
        share=weight / weight.sum(),
        size=np.inf,
    )
