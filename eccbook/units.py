"""The one entry for a user's numbers: `as_numbers` converts their units and honours their masks.

Astropy and pandas are slow to import, so their objects are known by their attributes, and typed
as `Any`. Plain numbers load neither.
"""

import warnings
from collections.abc import Mapping
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eccbook.base import EccbookWarning, Floats, InputError
from eccbook.notes import Note
from eccbook.unit_names import is_recognised, parse_unit, split_header

# The library's unit for each quantity of an orbit. Any other quantity keeps its own.
UNITS = {
    "eccentricity": "",
    "period": "d",
    "amplitude": "m/s",
    "jitter": "m/s",
    "omega": "rad",
    "phase": "rad",
    "minimum_mass": "jupiterMass",
    "semi_major_axis": "AU",
}

_PLAIN = {float, int, np.float64, np.int64}
_LABELS = {str, np.str_, bytes, bool, type(None)}
_UNIX_EPOCH_JD = 2440587.5


def as_numbers(values: Any, unit: str | None, what: str) -> Floats:
    """Plain floats in `unit`, with NaN where an entry is masked. A scalar has no dimensions.

    Parameters
    ----------
    values : array_like
        Plain numbers, which are in `unit` already; astropy quantities or columns; masked arrays;
        pandas columns; or lists and tuples of any of those. Dates become Julian dates.
    unit : str or None
        As astropy writes it, such as "m/s", or "" for a pure number. None keeps the values' own.
    what : str
        What an error calls the values.

    Raises
    ------
    InputError
        If they are not numbers, or their unit has another dimension.
    """
    if _is_plain(values):
        return np.asarray(values, dtype=float)
    try:
        return _converted(values, unit, what)
    except InputError:
        raise
    except (TypeError, ValueError) as problem:
        in_unit = f" in {unit}" if unit else ""
        raise InputError(f"{what} must be numbers{in_unit}: {problem}") from None


def unmasked_numbers(values: Any, unit: str | None, what: str) -> Floats:
    """`as_numbers`, where no entry can be left out: a masked one is refused."""
    if _is_plain(values):
        return np.asarray(values, dtype=float)
    numbers = as_numbers(values, unit, what)
    if has_mask(values):
        raise InputError(f"{what} has a masked entry; fill it in or remove it")
    return numbers


def as_number(value: Any, unit: str | None, what: str) -> float:
    """`unmasked_numbers`, for an argument that is a single number."""
    number = unmasked_numbers(value, unit, what)
    if number.size != 1:
        raise InputError(f"{what} must be one number, not {number.size}")
    return float(number.item())


def as_errors(errors: Any, values: Any, unit: str, what: str) -> Floats:
    """The standard errors of `values`, in `unit`. Bare errors take the unit of their values."""
    given = unit_of(errors)
    if given is None and unit_of(values) is not None:
        bare = as_numbers(errors, None, what)
        converted = bare * _slope(values, unit, what)
        if not np.array_equal(converted, bare, equal_nan=True):
            _warn_of_assumed_unit(what, unit_of(values))
        return converted
    if given is None or (per_value := _relative_size(given)) is None:
        return as_numbers(errors, unit, what)
    return as_numbers(errors, None, what) * per_value * np.abs(as_numbers(values, unit, what))


def as_densities(density: Any, columns: Mapping[str, Any], what: str) -> Floats:
    """A density per standard unit of its quantities, whose values as given are the `columns`.

    A bare density is per unit of those values: p(x) = p(y) / |dx/dy|, where y is x as given.
    """
    units = {quantity: standard_unit(x, quantity) for quantity, x in columns.items()}
    given = unit_of(density)
    numbers = as_numbers(density, None, what)
    if given is None or None in units.values():
        for quantity, x in columns.items():
            if unit_of(x) is not None:
                numbers = numbers / _slope(x, units[quantity], what)
        return numbers

    per = given**-1
    if str(per) == "dex" and len(columns) == 1:
        ((quantity, x),) = columns.items()
        if units[quantity] != "dex":  # dx/dy = x ln 10, where y = log₁₀ x
            return numbers / (np.log(10) * as_numbers(x, units[quantity], what))
    volume = str(reduce(mul, [parse_unit(str(unit)) for unit in units.values()]))
    return numbers / _from_unit(np.ones(()), per, volume, f"{what}: its inverse")


def standard_unit(values: Any, quantity: str) -> str | None:
    """The unit in which the library holds a quantity: its own, or else that of these values."""
    if quantity in UNITS:
        return UNITS[quantity]
    unit = unit_of(values)
    return None if unit is None else str(unit)


def without_unit(values: Any, quantity: str) -> tuple[Any, str | None]:
    """The numbers in the quantity's standard unit; and that unit, or None if they had none.

    Labels, and plain numbers, pass through as they are.
    """
    if unit_of(values) is None and not has_mask(values):
        return values, None
    unit = standard_unit(values, quantity)
    return unmasked_numbers(values, unit, quantity)[()], unit


def in_known_unit(values: Any, quantity: str, known: str | None) -> Floats:
    """Values at which to evaluate a model, whose own unit for the quantity is `known`, if it is."""
    unit = UNITS.get(quantity, known)
    if unit is None and unit_of(values) is not None:
        text = (
            f"the model has no unit for {quantity}, and was taken to be in {unit_of(values)}; "
            "give plain numbers, or give the model's bounds, splits or knots a unit"
        )
        warnings.warn(Note("unit assumed", text), EccbookWarning, stacklevel=3)
    return unmasked_numbers(values, unit, quantity)


def with_unit(values: Any, unit: Any, what: str) -> Any:
    """The values as an astropy column with this unit, unless they carry one of their own."""
    if unit_of(values) is not None:
        unit = unit_of(values)

    from astropy.table import MaskedColumn

    return MaskedColumn(as_numbers(values, None, what), mask=mask_of(values), unit=unit)


def with_header_units(columns: Mapping[str, Any], where: str) -> dict[str, Any]:
    """A column such as `period (yr)` becomes `period`, with that unit.

    Only an orbit's quantities and densities are renamed: other brackets may be part of a name.
    """
    named: dict[str, Any] = {}
    for header, values in columns.items():
        name, text = split_header(header)
        is_known = name in UNITS or name.endswith(("density", "prior"))
        if text and is_known and name not in (*columns, *named) and is_recognised(parse_unit(text)):
            named[name] = with_unit(values, parse_unit(text), f"{where}: '{header}'")
        else:
            named[header] = values
    return named


def unit_factor(unit: str, wanted: str, what: str) -> float:
    """What to multiply by to go from one unit to another. `what` names the values in an error."""
    given = parse_unit(unit)
    if is_logarithmic(given):
        raise InputError(f"{what} has the logarithmic unit '{given}'; give it in '{wanted}'")
    return float(_from_unit(np.ones(()), given, wanted, what))


def is_logarithmic(unit: Any) -> bool:
    """Whether the unit is such as dex(d)."""
    return hasattr(unit, "physical_unit")


def has_mask(values: Any) -> bool:
    """Whether any entry is masked."""
    return not _is_plain(values) and bool(mask_of(values).any())


def mask_of(values: Any) -> NDArray[np.bool_]:
    """Which entries are masked, or are pandas' NA. A NaN is a number, and is not masked."""
    if _is_mixed(values):
        return np.array([mask_of(each) for each in values], dtype=bool)
    if hasattr(values, "isna"):  # Only pandas' nullable types tell NA from NaN.
        nullable = hasattr(getattr(values, "dtype", None), "na_value")
        return np.asarray(values.isna()) & nullable
    is_pandas_na = type(values).__name__ == "NAType"
    mask = getattr(values, "mask", is_pandas_na)
    return np.broadcast_to(np.asarray(mask, dtype=bool), np.shape(values))


def unit_of(values: Any) -> Any:
    """The astropy unit that the values carry, or the first that a list holds, or else None."""
    if _is_plain(values):
        return None
    if _is_mixed(values):
        return next((unit for unit in map(unit_of, values) if unit is not None), None)
    unit = getattr(values, "unit", None)
    if hasattr(unit, "is_equivalent"):
        return unit if is_recognised(unit) else parse_unit(str(unit))  # such as "hours"
    text = getattr(values, "units", None)  # of xarray or pint
    if isinstance(text, str) or hasattr(text, "dimensionality"):
        return parse_unit(str(text))
    return None


def _is_plain(values: Any) -> bool:
    """Whether these are numbers that can have neither a unit nor a mask."""
    if type(values) in (list, tuple):
        return set(map(type, values)) <= _PLAIN
    return type(values) in _PLAIN or (type(values) is np.ndarray and values.dtype.kind in "fiub")


def _converted(values: Any, unit: str | None, what: str) -> Floats:
    if _is_mixed(values):
        return _each_converted(values, unit, what)
    if hasattr(values, "jd1"):  # astropy's Time or TimeDelta
        return _from_unit(_filled(values.jd), parse_unit("d"), unit, what)
    kind = getattr(getattr(values, "dtype", None), "kind", "")
    if kind in ("M", "m"):  # NumPy's dates and intervals
        return _from_unit(_days(values, kind), parse_unit("d"), unit, what)
    if kind == "c":
        raise TypeError("they are complex")
    return _from_unit(_filled(values), unit_of(values), unit, what)


def _is_mixed(values: Any) -> bool:
    """Whether this is a sequence of objects, each of which may have its own unit or mask."""
    holds_objects = getattr(values, "dtype", None) == np.dtype(object) and np.ndim(values) > 0
    if not (holds_objects or isinstance(values, list | tuple)):
        return False
    return not set(map(type, values)) <= _PLAIN | _LABELS


def _each_converted(values: Any, unit: str | None, what: str) -> Floats:
    """A bare number takes the first unit that is given, as the 0 does in `(0, 5 * u.pc)`."""
    first = unit_of(values)
    if unit is None and first is not None:
        unit = str(first)

    entries = []
    for each in values:
        numbers = as_numbers(each, unit, what)
        if first is not None and unit_of(each) is None and not hasattr(each, "jd1"):
            bare = numbers
            numbers = _from_unit(bare, first, unit, what)
            if not np.array_equal(numbers, bare, equal_nan=True):
                _warn_of_assumed_unit(f"{what}: a number", first)
        entries.append(numbers)
    return np.array(entries, dtype=float)


def _warn_of_assumed_unit(what: str, unit: Any) -> None:
    """Numbers without a unit, beside some with one, may be in that unit or in the library's."""
    text = f"{what} has no unit, and was taken to be in {unit} like its neighbour; give it its unit"
    warnings.warn(Note("unit assumed", text), EccbookWarning, stacklevel=3)


def _filled(values: Any) -> Floats:
    """The bare numbers, with NaN in place of whatever lies beneath a mask."""
    mask = mask_of(values)
    cells = np.asarray(getattr(values, "unmasked", getattr(values, "magnitude", values)))
    if mask.any():
        cells = np.where(
            mask, np.nan, cells if cells.dtype.kind in "fiub" else cells.astype(object)
        )
    return np.asarray(cells, dtype=float)


def _days(values: Any, kind: str) -> Floats:
    """Julian dates of NumPy's dates (kind "M"), or the length of its intervals."""
    cells = np.asarray(values, dtype=f"{kind}8[us]")
    if kind == "M":
        return (cells - np.datetime64(0, "s")) / np.timedelta64(1, "D") + _UNIX_EPOCH_JD
    return cells / np.timedelta64(1, "D")


def _from_unit(numbers: Floats, given: Any, wanted: str | None, what: str) -> Floats:
    """By astropy, which also knows that a unit such as dex(d) is a logarithm."""
    if given is None or wanted is None or str(given) == wanted:
        return numbers
    if wanted == "rad" and str(given) == "":  # as 2π t / T is
        return numbers
    try:
        return np.asarray(given.to(wanted, numbers), dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{what} has the unit '{given}', which cannot be converted to '{wanted}'"
        ) from None


def _slope(values: Any, unit: str | None, what: str) -> Floats:
    """dx/dy, where y is the values as given and x is the same in `unit`."""
    given = unit_of(values)
    if is_logarithmic(given) and str(given) != unit:
        return _relative_size(given) * as_numbers(values, unit, what)
    return _from_unit(np.ones(()), given, unit, what)


def _relative_size(unit: Any) -> Any:
    """dx/x for a small step of one unit, if that is a percentage or a logarithm; or else None."""
    kind = getattr(unit, "function_unit", unit)
    if str(kind) == "%":
        return 0.01
    return np.log(10) * abs(kind.to("dex")) if kind.is_equivalent("dex") else None
