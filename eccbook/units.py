"""The one entry for a user's numbers: `as_numbers` converts their units and honours their masks.

Astropy and pandas are slow to import, so their objects are known by their attributes, and typed
as `Any`. Plain numbers load neither.
"""

import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eccbook.base import EccbookWarning, Floats, InputError
from eccbook.notes import Note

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
_UNIX_EPOCH_JD = 2440587.5

# How people write astropy's units, in lower case and without spacing or punctuation.
_SPELLINGS = {
    "d": r"d|days?|[bh]?jd(tdb|utc|tt)?",
    "h": r"h|hrs?|hours?",
    "min": r"mins?|minutes?",
    "s": r"secs?|seconds?",
    "yr": r"y|yrs?|years?",
    "deg": r"°|degs?|degrees?",
    "rad": r"rads?|radians?",
    "AU": r"au",
    "m/s": r"mps|m/s(ec)?",
    "km/s": r"kms|kmps|km/s(ec)?",
    "solMass": r"m(sun|sol|solar|odot|☉|⊙)|(sun|sol|solar)(mass(es)?)?",
    "jupiterMass": r"m(j|jup|jupiter)|(jup|jupiter|jov)mass(es)?",
    "earthMass": r"m(e|earth|oplus|⊕)|(earth|geo)mass(es)?",
    "": r"|1|none|unitless|dimensionless",
}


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
    if type(values) in _PLAIN or (type(values) is np.ndarray and values.dtype.kind in "fiub"):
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
    numbers = as_numbers(values, unit, what)
    if numbers is not values and np.any(mask_of(values)):
        raise InputError(f"{what} has a masked entry; fill it in or remove it")
    return numbers


def as_number(value: Any, unit: str | None, what: str) -> float:
    """`unmasked_numbers`, for an argument that is a single number."""
    number = unmasked_numbers(value, unit, what)
    if number.size != 1:
        raise InputError(f"{what} must be one number, not {number.size}")
    return float(number.item())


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
    if _is_mixed(values):
        return next((unit for unit in map(unit_of, values) if unit is not None), None)
    unit = getattr(values, "unit", None)
    if hasattr(unit, "is_equivalent"):
        unrecognised = type(unit).__name__ == "UnrecognizedUnit"  # as a column's "hours" is
        return parse_unit(unit.name) if unrecognised else unit
    text = getattr(values, "units", None)  # of xarray or pint
    if isinstance(text, str) or hasattr(text, "dimensionality"):
        return parse_unit(str(text))
    return None


def parse_unit(text: str) -> Any:
    """The astropy unit for text such as "hours" or "M_jup". An unknown one converts to nothing."""
    from astropy.units import Unit

    bare = re.sub(r"[\s_.${}\\-]", "", text.lower())
    text = next((name for name, spelt in _SPELLINGS.items() if re.fullmatch(spelt, bare)), text)
    with warnings.catch_warnings(action="ignore"):
        return Unit(text, parse_strict="silent")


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
    return not set(map(type, values)) <= _PLAIN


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
                warn_of_assumed_unit(f"{what}: a number", first)
        entries.append(numbers)
    return np.array(entries, dtype=float)


def warn_of_assumed_unit(what: str, unit: Any) -> None:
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


def standard_unit(unit: Any, quantity: str) -> str:
    """The unit in which the library holds a quantity that was given in `unit`."""
    return UNITS.get(quantity, str(unit))


def unit_factor(unit: Any, wanted: Any, what: str) -> float:
    """What to multiply by to go from one unit to another. `what` names the values in an error."""
    from astropy.units import Unit

    try:
        return float(Unit(unit).to(wanted))
    except ValueError:
        raise InputError(
            f"{what} has the unit '{unit}', which cannot be converted to '{wanted}'"
        ) from None


def standard_factor(values: object, quantity: str, what: str | None = None) -> float:
    """What to multiply these values of a quantity by, to have them in its standard unit."""
    unit = unit_of(values)
    if unit is None:
        return 1.0
    return unit_factor(unit, standard_unit(unit, quantity), what or quantity)


def without_unit(values: Any, quantity: str) -> tuple[Any, str | None]:
    """The numbers in the quantity's standard unit; and that unit, or None if they had none."""
    if isinstance(values, list | tuple) and any(hasattr(x, "unit") for x in values):
        values = _as_one_quantity(values)
    if unit_of(values) is None:
        return values, None
    return values.value * standard_factor(values, quantity), standard_unit(values.unit, quantity)


def in_unit(values: Any, unit: str) -> Any:
    """The numbers in a named unit. If they cannot be converted, astropy raises a ValueError."""
    if unit_of(values) is None:
        return values
    return values.to(unit).value


def _as_one_quantity(values: list[Any] | tuple[Any, ...]) -> Any:
    """Bare numbers take the first unit that is given, as the 0 does in `(0, 5 * u.pc)`."""
    from astropy.units import Quantity

    unit = next(x.unit for x in values if hasattr(x, "unit"))
    return Quantity([x if hasattr(x, "unit") else x * unit for x in values])
