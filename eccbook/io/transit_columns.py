"""The columns of a table of transits: their names, their units and their errors."""

import re
from pathlib import Path

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.io.tables import Table, read_table
from eccbook.unit_names import is_recognised, parse_unit, split_header

# The NASA Exoplanet Archive's names. Its koi_srho is no measurement of the star: it comes from the
# transit, for a circular orbit. Its koi_impact comes from the same fit, and is poorly known.
ARCHIVE = {
    "object": ("kepoi_name",),
    "system": ("kepid",),
    "period": ("koi_period",),
    "duration": ("koi_duration",),
    "radius_ratio": ("koi_ror",),
    "stellar_mass": ("koi_smass",),
    "stellar_radius": ("koi_srad",),
    "snr": ("koi_max_mult_ev", "koi_model_snr"),
}
EVEN_ERRORS = ("_error", "_err")
UNEVEN_ERRORS = (
    ("_err1", "_err2"),
    ("_error_upper", "_error_lower"),
    ("_error_high", "_error_low"),
    ("_error_plus", "_error_minus"),
)
UNITS = {
    "period": "d",
    "duration": "d",
    "stellar_mass": "solMass",
    "stellar_radius": "solRad",
    "stellar_density": "1.4098 g / cm3",
}
_SOLAR = re.compile(r"(?i)sun|sol|odot|☉|⊙")
_PACKED = (".gz", ".bz2", ".xz", ".xlsx")
_LARGEST_PACKED = 10_000_000  # bytes; a larger file is a chain


def holds_transits(path: str | Path) -> bool:
    """Whether a file is a table of transits, and not of posterior samples."""
    path = Path(path)
    if not path.is_file() or not _may_name_a_duration(path):
        return False
    try:
        table = read_table(path)
    except InputError:
        return False  # The reader of samples knows more formats, and says what is wrong.
    if column_of(table, "duration") is None or column_of(table, "period") is None:
        return False
    if error_columns(table, "duration"):
        return True
    names = column_of(table, "object")
    return names is not None and len(set(table.text(names))) == len(table)


def _may_name_a_duration(path: Path) -> bool:
    """A quick look, which spares chains a second reading."""
    if path.suffix.lower() in _PACKED:
        return path.stat().st_size < _LARGEST_PACKED
    with path.open("rb") as file:
        return b"duration" in file.read(100_000).replace(b"\0", b"").lower()


def column_of(table: Table, role: str) -> int | None:
    return table.find(role, *ARCHIVE.get(role, ()))


def error_columns(table: Table, role: str) -> list[int]:
    """The column of its error, or those of its upper and lower errors, or none."""
    column = column_of(table, role)
    if column is None:
        return []
    name = split_header(table.names[column])[0]
    for endings in (*((ending,) for ending in EVEN_ERRORS), *UNEVEN_ERRORS):
        found = [table.find(name + ending) for ending in endings]
        if None not in found:
            return [each for each in found if each is not None]
    return []


def stated_unit(table: Table, column: int) -> str:
    """The unit in the table's header, if any. The archive's durations are in hours."""
    name, in_name = split_header(table.names[column])
    stated = table.units.get(column, "").strip("- ") or in_name
    return stated or ("h" if name.lower() == "koi_duration" else "")


def value_and_error(table: Table, role: str, unit: str = "") -> tuple[Floats, Floats]:
    """In days or solar units, with NaN where there is none. `unit` serves if none is stated.

    An error without a unit has that of its value. Uneven errors are replaced by their mean size.
    """
    missing = np.full(len(table), np.nan)
    column = column_of(table, role)
    if column is None:
        return missing, missing
    unit = stated_unit(table, column) or unit
    errors = [
        np.abs(_converted(table, each, role, stated_unit(table, each) or unit))
        for each in error_columns(table, role)
    ]
    return _converted(table, column, role, unit), np.mean(errors, axis=0) if errors else missing


def _converted(table: Table, column: int, role: str, unit: str) -> Floats:
    numbers = table.numbers(column, allow_empty=True)
    if not unit or (role.startswith("stellar") and _SOLAR.search(unit)):
        return numbers
    wanted = UNITS.get(role, "")
    given = parse_unit(unit.replace("/cc", "/cm3"))
    if not wanted and unit != "%":
        return numbers  # Brackets after a pure number hold a remark, such as Rp/Rs.
    if not (is_recognised(given) and given.is_equivalent(wanted)):
        raise InputError(
            f"{table.path}: {table.label(column)} is in {unit!r}, which is no unit of {role}; "
            "write one such as d, h, solar or g/cm3"
        )
    return np.asarray(numbers * given.to(wanted))
