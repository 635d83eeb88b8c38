"""Star fits, tables and arrays in memory as measurements. Files of fits come the same way."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, cast

import numpy as np

from eccbook import limits
from eccbook.base import EccbookWarning, InputError
from eccbook.density import InterimPrior, is_density, with_points_in
from eccbook.notes import Note
from eccbook.samples.agreement import with_chains_compared
from eccbook.samples.draws import (
    WEIGHT_COLUMNS,
    Host,
    MeasuredObject,
    Measurement,
    Samples,
    as_columns,
)
from eccbook.samples.fits import from_fit
from eccbook.samples.stated import gaps_in, lacks_prior, with_stated
from eccbook.units import (
    UNITS,
    as_numbers,
    has_mask,
    mask_of,
    unit_of,
    with_header_units,
    with_unit,
)

RawColumns = dict[str, Any]  # a user's table, by column


def as_measurements(
    objects: Any, quantities: Iterable[str], interim_prior: Any = None
) -> Iterator[Measurement]:
    """Fits, tables and arrays as measurements. `interim_prior` fills what is unknown.

    A bare array, or a single prior, is of the first of the `quantities`.
    """
    quantities = list(quantities)
    if not isinstance(interim_prior, Mapping):
        interim_prior = {quantities[0]: interim_prior}
    stated = {quantity: prior for quantity, prior in interim_prior.items() if prior is not None}

    unused = set(stated)
    measured = list(_measurements(objects, quantities))
    gaps = gaps_in(measured)
    for item in measured:
        if isinstance(item, Samples):
            lacking = [q for q in stated if lacks_prior(item, q, gaps)]
            if lacking:
                item = with_stated(item, {q: stated[q] for q in lacking})
                unused -= set(lacking)
        # To state the prior that an object has already is no mistake.
        unused = {q for q in unused if not _has_prior(item, q, stated[q])}
        yield item

    for quantity in sorted(unused):
        text = (
            f"the interim prior given for {quantity} was not used, because no object lacks one of "
            "its own; to overrule theirs, use `samples.replace(prior=...)`"
        )
        warnings.warn(Note("unused interim prior", text), EccbookWarning, stacklevel=2)


def _has_prior(item: Measurement, quantity: str, stated: Any) -> bool:
    samples = item.interim if isinstance(item, Host) else item
    own = samples.prior.get(quantity) if isinstance(samples, Samples) else None
    if not isinstance(own, InterimPrior) or not is_density(stated):
        return False
    unit = UNITS.get(quantity, getattr(samples, "units", {}).get(quantity))
    stated = with_points_in(stated, unit, f"the prior on {quantity}")
    return InterimPrior.parse(stated, own.support) == own


def _measurements(objects: Any, quantities: list[str]) -> Iterator[Measurement]:
    for name, item in _named_items(objects, quantities):
        if _is_fit(item):
            yield from from_fit(item, quantities)
        elif isinstance(item, MeasuredObject):
            yield cast(Measurement, item)
        else:
            table = as_columns(item)
            if "object" in table:
                yield from _measurements(table, quantities)
            else:
                samples = _from_columns(table or {quantities[0]: item}, name, quantities)
                yield with_chains_compared(samples, quantities)


def _is_fit(item: object) -> bool:
    """Known by its draws, so that the code that fits stars need not be loaded."""
    return hasattr(item, "draws")


def _named_items(objects: Any, quantities: list[str]) -> Iterable[tuple[str, Any]]:
    """A table with a column "object" holds many. In any other, each column is an object."""
    if _is_fit(objects) or isinstance(objects, MeasuredObject):
        objects = [objects]
    columns = as_columns(objects)
    if "object" in columns and np.ndim(columns["object"]) == 1 and len(columns) > 1:
        return _split_by_object(columns).items()
    if quantities[0] in columns:
        raise InputError("a table of several objects needs a column 'object'; put one in a list")
    if columns:
        return columns.items()
    return ((f"object {n}", item) for n, item in enumerate(objects, 1))


def _split_by_object(columns: RawColumns) -> dict[str, RawColumns]:
    """Each object's rows, in order of first appearance."""
    limits.check_table(len(columns["object"]), len(columns), "the table of objects")
    if has_mask(columns["object"]):
        row = mask_of(columns["object"]).argmax() + 1
        raise InputError(f"the object of row {row} is masked; name it or remove the row")
    labels = np.asarray(columns.pop("object"), str)
    names, first_row, owner = np.unique(labels, return_index=True, return_inverse=True)
    ends = np.cumsum(np.bincount(owner))
    rows = np.split(np.argsort(owner, kind="stable"), ends[:-1])
    arrays = {key: _as_array(x, key) for key, x in columns.items()}
    tables = {}
    for n in np.argsort(first_row):
        tables[names[n]] = {key: x[rows[n]] for key, x in arrays.items()}
    return tables


def _as_array(column: Any, name: str) -> Any:
    """A column whose rows can be picked by position, and which keeps its unit and its mask."""
    unit = unit_of(column)
    if unit is not None:
        return with_unit(column, unit, name)
    if not has_mask(column):
        return np.asarray(column)
    try:
        return np.ma.array(as_numbers(column, None, name), mask=mask_of(column))
    except InputError:  # labels
        return np.ma.array(np.asarray(column, dtype=str), mask=mask_of(column))


def _from_columns(columns: RawColumns, name: str, quantities: list[str]) -> Samples:
    """One object's table. A column of one value is a covariate; one that cannot be used goes."""
    columns = with_header_units(columns, name)
    priors = _pop_priors(columns, quantities)
    known = {}
    for key in list(columns):
        if key in (quantities[0], *WEIGHT_COLUMNS, *priors):
            continue
        column = np.atleast_1d(_as_array(columns[key], key))
        cells = np.asarray(column)[~mask_of(column)]
        numeric = cells.dtype.kind in "fiub"
        if cells.size and (cells == cells[0]).all():
            del columns[key]
            value = cells[:1].tolist()[0]
            unit = unit_of(column)
            known[key] = value if unit is None else value * unit
        elif not numeric or (key not in quantities and (has_mask(column) or np.isnan(cells).any())):
            del columns[key]
    label = known.pop("system", None)
    blank = not label or label != label  # NaN is unequal to itself.
    system = None if blank else str(label)
    return Samples(columns, priors, name=name, covariates=known, system=system)


def _pop_priors(columns: RawColumns, quantities: list[str]) -> RawColumns:
    """Take the interim densities out of the table, by quantity.

    Such as "period_prior" is of its own column, and "prior" of the first modelled one without.
    """
    priors = {}
    for key in list(columns):
        if key.endswith("_prior"):
            priors[key.removesuffix("_prior")] = columns.pop(key)
    priors = {quantity: prior for quantity, prior in priors.items() if quantity in columns}
    if "prior" in columns:
        lacking = [key for key in columns if key in quantities and key not in priors]
        owner = lacking[0] if lacking else quantities[0]
        priors[owner] = columns.pop("prior")
    return priors
