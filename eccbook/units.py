"""Astropy quantities as plain numbers. Values that carry no unit pass through unchanged.

Astropy is optional, so a quantity is known by its `unit` attribute and typed as `Any`.
"""

from typing import Any

from eccbook.base import InputError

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


def unit_of(values: object) -> Any:
    """The astropy unit of a quantity or of a table's column, or None."""
    return getattr(values, "unit", None)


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
