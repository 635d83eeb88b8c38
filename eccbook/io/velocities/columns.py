"""Which column is which, by general rules for names.

A column's role is what it holds: the time, velocity, error, instrument or star.
"""

import re
from collections.abc import Mapping
from functools import lru_cache

from eccbook.base import InputError
from eccbook.io.tables import Table
from eccbook.io.tables.cells import count_values, is_null, is_value, key
from eccbook.io.velocities import headerless
from eccbook.io.velocities.units import without_unit
from eccbook.notes import Note

REQUIRED = ("time", "velocity", "error")
ROLES = (*REQUIRED, "instrument", "star")
DECLINED = -1
"""The column of a role for which the user wants none."""

SEVERAL_VELOCITIES = "several velocity columns"
"""The kind of the warning that another column may be the velocity."""
NAME_THE_COLUMNS = 'name the columns, as in `columns={"time": 2, "velocity": 3, "error": 1}`'

_SPEED = "(radialvelocity|velocity|mnvel|vrad|radvel|rvel|rv|vel|vr|hrv|v)"
_ERROR = "(errors?|err|uncertainty|uncert|unc|sigma|sig|σ|stddev|std|sd|rms|e|s|d|u)"
_NO_ERROR = r"(?!\w*(err|unc|sig|σ|std|rms|sd$))"  # Rules out the name of an error.
_TAG = "(name|id|code|index|idx|flag|label|no|num|number)"
# For each role, patterns for a name's key, the most telling first.
_PATTERNS = {
    "time": [
        r"(time)?bjd(tdb|utc|tt)?",
        rf"{_NO_ERROR}(time|obs|date)?(b[tk]?jd|[tkr]bjd|barycentricjulian)\w*",
        rf"{_NO_ERROR}(time|obs|date)?(hjd|heliocentricjulian)\w*",
        rf"{_NO_ERROR}(time|obs|date)?([a-z]{{0,2}}jd|(modified)?julianda(te|y))\w*",
        r"times?|t",
        r"epoch|(obs|mid)time|time(obs|stamp|utc|mid)|t(obs|mid)|days?",
        rf"{_NO_ERROR}\w*jd\w*|(time|t)24\d{{5,}}",
        r"date(time|obs|utc)?|obsdate|utc?(date)?|year",
    ],
    "velocity": [
        r"[ar]vc",  # SERVAL's corrected velocities, which stand beside an uncorrected RV
        r"(radial)?velocit(y|ies)",
        r"rvs?|mnvel|vrad|radvel|rvel|vel",
        r"vr|hrv|v|vhel(io)?|vbary",
        r"(rel(ative)?|abs(olute)?|delta|δ|diff|bary(centric)?|helio(centric)?|ccf)" + _SPEED,
        rf"{_NO_ERROR}(?!\w*(flag|guess|(?<!hi)res))(radialvelocity|velocity|vrad|(ccf)?rv)\w+",
        rf"{_NO_ERROR}(?!be?rv|{_ERROR}(rv|velocity)$|\w*curv$)\w+(rv|velocity)",
        r"drv|value",
    ],
    "error": [
        rf"{_ERROR}{_SPEED}|{_SPEED}{_ERROR}",
        r"errors?|err|uncertaint(y|ies)|uncert|unc|1?(sigma|σ)|sig|photonnoise|e",
        r"(?!vsini|be?rv)(d|ccf)?(v|rv)\w*(err|unc|sig|rms)\w*",
    ],
    "instrument": [
        rf"(instrument|inst|instr|ins){_TAG}?",
        rf"(tel|telescope|spectrograph){_TAG}?",
        rf"(dataset|observatory){_TAG}?|set|obs|source|offset{_TAG}",
        r"offset",
    ],
    "star": [r"star", r"star(name|id)|target(name|id)?|host(name)?|object(name|id)?|name|system"],
}


def choose_columns(
    table: Table, named: Mapping[str, str | int]
) -> tuple[dict[str, int], list[Note]]:
    """Each role's column, and warnings about the choice. `named` overrides the rules."""
    by_user = {role: _named_column(table, role, name) for role, name in named.items()}
    if any(_keys(table)):
        chosen, warnings = _by_name(table, by_user)
    else:
        chosen, warnings = _by_position(table, by_user), []
    if "instrument" not in by_user:
        used = {role: column for role, column in chosen.items() if column != DECLINED}
        warnings += headerless.unused_flags(table, used)
    return chosen, warnings


def _by_name(table: Table, by_user: Mapping[str, int]) -> tuple[dict[str, int], list[Note]]:
    error_columns = {error_of(table, i) for i in range(len(table.names))}
    chosen = dict(by_user)
    warnings = []
    for role in ROLES:
        if role in chosen:
            continue
        candidates = _candidates(table, role, chosen, error_columns)
        if candidates:
            chosen[role], ambiguities = _one_of(table, role, candidates, chosen)
            warnings += ambiguities

    missing = [role for role in REQUIRED if role not in chosen]
    if not missing:
        return chosen, warnings

    # A comment in which fewer than two names are known is probably no header.
    by_rule = [role for role in REQUIRED if role in chosen and role not in by_user]
    if table.header_is_comment and len(by_rule) < 2:
        by_position = _by_position(table, by_user)
        if all(by_position[role] == chosen[role] for role in by_rule):
            return by_position, []
    raise InputError(
        f"{table.path}: the header has no {' or '.join(missing)} column ({table.listing()}); "
        f"add it, or name it with {naming(*missing)}"
    )


def naming(*roles: str) -> str:
    """How to name these roles' columns, for a message."""
    pairs = ", ".join(f'"{role}": NAME' for role in roles)
    return f"`columns={{{pairs}}}`"


def error_of(table: Table, column: int) -> int | None:
    """The column that is named as this one's error."""
    keys = _keys(table)
    own = keys[column]
    if not own:
        return None
    for i, name in enumerate(keys):
        # The first two tests spare a wide table from compiling a pattern for every column.
        if own in name and name != own and re.fullmatch(_error_pattern(own), name):
            return i
    return None


def is_time(name: str) -> bool:
    """Whether a column of this name could be the time."""
    return any(re.fullmatch(pattern, _key(name)) for pattern in _PATTERNS["time"])


def _error_pattern(own: str) -> str:
    """Matches the key of a column's error, as in e_RV or RV_err."""
    return f"{_ERROR}{re.escape(own)}|{re.escape(own)}{_ERROR}"


def _keys(table: Table) -> list[str]:
    return list(map(_key, table.names))


@lru_cache(maxsize=2**14)
def _key(name: str) -> str:
    return key(without_unit(name))


def _named_column(table: Table, role: str, name: str | int) -> int:
    """The column that the user gave for a role, by its name or by its position from 1."""
    if role not in ROLES:
        raise InputError(f"{role!r} is not a column's role; choose from {', '.join(ROLES)}")
    found = table.find(str(name))
    if found is not None:
        return found
    if name == "none" and role not in REQUIRED:
        return DECLINED
    if str(name).isdecimal() and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    raise InputError(
        f"{table.path}: no column {name!r} for the {role} ({table.listing()}); "
        "give one of its names, or a position counted from 1"
    )


def _candidates(
    table: Table, role: str, chosen: Mapping[str, int], error_columns: set[int | None]
) -> list[int]:
    """The free columns that match the most telling of the role's patterns."""
    keys = _keys(table)
    free = [i for i, name in enumerate(keys) if name and i not in chosen.values()]

    def matching(pattern: str) -> list[int]:
        return [i for i in free if re.fullmatch(pattern, keys[i])]

    def could_label(column: int) -> bool:
        if keys[column] == "offset":  # PyORBIT's flag, but elsewhere a speed.
            return headerless.is_flag(table, column) and len(set(table.text(column))) > 1
        plausible = keys[column] == role or _groups_rows(table, column)
        return plausible and any(table.text(column))

    ranked = [matching(pattern) for pattern in _PATTERNS[role]]
    if role == "error" and "velocity" in chosen:
        velocity_key = keys[chosen["velocity"]]
        ranked.insert(0, matching(_error_pattern(velocity_key)))
    elif role in REQUIRED:
        # A column that is named as another's error is the last resort.
        without_errors = [sorted(set(matches) - error_columns) for matches in ranked]
        ranked = without_errors + ranked
    else:
        ranked = [list(filter(could_label, matches)) for matches in ranked]
    return next((matches for matches in ranked if matches), [])


def _one_of(
    table: Table, role: str, candidates: list[int], chosen: Mapping[str, int]
) -> tuple[int, list[Note]]:
    """Choose among columns with equally good names, with a warning if the choice matters."""
    first, *others = candidates
    if not others:
        return first, []
    if role == "error" and "velocity" in chosen:
        after_velocity = chosen["velocity"] + 1
        if after_velocity in candidates:
            return after_velocity, []
    table.find(table.names[first])  # Refuses two different columns of one name.
    if role not in ("velocity", "error"):
        return first, []

    kind = SEVERAL_VELOCITIES if role == "velocity" else "several error columns"
    shown = ", ".join(table.names[i] for i in others[:5])
    text = f"took {table.label(first)} for the {role}, not {shown}; choose with {naming(role)}"
    return first, [Note(kind, text)]


def _groups_rows(table: Table, column: int) -> bool:
    """False for a label of each exposure, which a name like `obs` or `name` may also mean."""
    labels = set(table.columns[column].tolist())
    return len(labels) <= max(len(table) / 2, 1)


def _by_position(table: Table, by_user: Mapping[str, int]) -> dict[str, int]:
    """With no header, the columns of numbers are the time, velocity and error, in that order.

    Words before them name the star. Words after them name the instrument, as does a last
    column that counts the instruments, or PyORBIT's offset flag.
    """
    chosen = dict(by_user)
    first_cells = {}  # of each free column that has any
    for i, column in enumerate(table.columns):
        cells = [cell for cell in map(str, column[:20]) if not is_null(cell)]
        if cells and i not in by_user.values():
            first_cells[i] = cells
    numeric = [i for i, cells in first_cells.items() if count_values(cells) >= len(cells) / 2]

    missing = [role for role in REQUIRED if role not in chosen]
    row_numbers = (["0", "1", "2"], ["1", "2", "3"])
    if len(numeric) > len(missing) and first_cells[numeric[0]][:3] in row_numbers:
        del numeric[0]
    if len(numeric) < len(missing):
        raise InputError(
            f"{table.path}: no header, and {len(numeric)} columns of numbers where time, velocity "
            f"and error are needed; add the {missing[len(numeric)]} column"
        )
    chosen.update(zip(missing, numeric, strict=False))

    for i, cells in first_cells.items():
        if i not in numeric and not is_value(cells[0]) and _groups_rows(table, i):
            role = "star" if i < chosen["time"] else "instrument"
            chosen.setdefault(role, i)
    extra = [i for i in numeric if i not in chosen.values() and i > chosen["time"]]
    flag = headerless.instrument_flag(table, extra)
    if flag is not None:
        chosen.setdefault("instrument", flag)
    if "time" not in by_user and chosen.get("star", DECLINED) == DECLINED:
        headerless.refuse_draws(table, chosen["time"])
    return chosen
