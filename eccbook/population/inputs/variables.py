"""An object's values of the model's variables, checked against their bounds."""

import numpy as np

from eccbook.base import Bounds, Floats, InputError
from eccbook.density import InterimPrior
from eccbook.notes import Note
from eccbook.population.models.axes import Axis, encode
from eccbook.samples.draws import MeasuredObject, Samples

WIDEN_THE_BOUNDS = "widen the bounds with `Model(bounds=(LOW, HIGH))`"


def sampled_values(item: Samples, axis: Axis) -> Floats:
    """A variable's samples. A label is replaced by its index."""
    x = item[axis.variable]
    return encode(x, axis, item.where) if getattr(axis, "labels", ()) else x


def known_values(item: MeasuredObject, axis: Axis, size: int) -> Floats:
    """A variable that is known exactly, repeated for `size` rows."""
    name = axis.variable
    if name not in item.covariates:
        raise InputError(
            f"{item.where} has no value of '{name}': add it as a column of the samples, "
            "or give each object's value with `covariates=...`"
        )
    value = encode(item.covariates[name], axis, item.where)
    low, high = getattr(axis, "bounds", (-np.inf, np.inf))
    if not low <= value[0] <= high:
        raise InputError(
            f"{item.where}: {name} is {value[0]:g}, outside the bounds {low:g} to {high:g}"
        )
    return np.broadcast_to(value, size)


def inside_bounds(item: Samples, quantity: str, bounds: Bounds) -> Samples:
    """Check the samples against the bounds and the prior; move any on a bound just inside."""
    x = item[quantity]
    low, high = bounds
    least, most = x.min(), x.max()
    if least < low or most > high:
        bad = np.flatnonzero((x < low) | (x > high))
        raise InputError(
            f"{item.where}: sample {bad[0] + 1} of {quantity} is {x[bad[0]]:g}, outside the "
            f"bounds {low:g} to {high:g} ({len(bad)} of {len(x)} samples are). Check the column "
            f"and its units, or {WIDEN_THE_BOUNDS}"
        )
    if least == most or not ((x > low) & (x < high)).any():
        raise InputError(
            f"{item.where}: {quantity} is only ever {least:g}. That is a point estimate or a fixed "
            "value, which says nothing of its error, and equation 9 needs the whole posterior. "
            "Give samples from a fit that left it free, or leave the object out"
        )
    if least == low or most == high:
        item = _moved_off_bounds(item, quantity, bounds)
    _check_prior_allows(item, quantity, bounds)
    return item


def _moved_off_bounds(item: Samples, quantity: str, bounds: Bounds) -> Samples:
    """A density may be zero or infinite on a bound. Move halfway to the nearest sample inside."""
    x = item[quantity]
    low, high = bounds
    inner = x[(x > low) & (x < high)]
    moved = np.clip(x, (low + inner.min()) / 2, (high + inner.max()) / 2)
    item = item.replace(values={**item.values, quantity: moved})

    text = f"samples of {quantity} lie exactly on a bound, and were moved just inside it"
    if len(inner) < 0.99 * len(x):
        remedy = "save more digits, and leave out fits that fixed the value"
        warning = Note("many samples on a bound", f"over 1% of the {text}; {remedy}")
        return item.replace(warnings=(*item.warnings, warning))
    note = Note("a few samples on a bound", f"a few {text}")
    return item.replace(notes=(*item.notes, note))


def _check_prior_allows(item: Samples, quantity: str, bounds: Bounds) -> None:
    prior = item.prior.get(quantity)
    if not isinstance(prior, InterimPrior):
        return
    x = item[quantity]
    extremes = np.array([x.argmin(), x.argmax()])
    forbidden = extremes[~np.isfinite(prior.log_density(x[extremes], bounds))]
    if forbidden.size:
        row = forbidden[0]
        raise InputError(
            f"{item.where}: sample {row + 1} of {quantity} is {x[row]:g}, where the interim "
            f"prior {prior} allows none. Give the prior that the fit really used"
        )
