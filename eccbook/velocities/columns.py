"""Which column is which, by general rules for names."""

import re
from collections.abc import Mapping

from eccbook.base import InputError
from eccbook.tables import Table
from eccbook.tables.cells import is_null, is_value, key
from eccbook.velocities.units import without_unit

REQUIRED = ("time", "velocity", "error")
ROLES = (*REQUIRED, "instrument", "star")

_SPEED = "(radialvelocity|velocity|mnvel|vrad|radvel|rvel|rv|vel|vr|hrv|v)"
_DOUBT = "(errors?|err|uncertainty|uncert|unc|sigma|sig|σ|stddev|std|sd|e|s|d|u)"
# For each role, patterns for a name's key, the most telling first.
_PATTERNS = {
    "time": [
        r"(time)?bjd(tdb|utc|tt)?",
        r"(time|obs|date)?([a-z]{0,2}jd|(barycentric|heliocentric|modified)?julianda(te|y))\w*",
        r"times?|t",
        r"epoch|(obs|mid)time|time(obs|stamp|utc|mid)|t(obs|mid)|days?",
        r"date(time|obs|utc)?|obsdate|utc?(date)?|year",
    ],
    "velocity": [
        r"(radial)?velocit(y|ies)",
        r"rvs?|mnvel|vrad|radvel|rvel|vel",
        r"vr|hrv|v|vhel(io)?|vbary",
        r"(rel(ative)?|abs(olute)?|delta|δ|diff|bary(centric)?|helio(centric)?|ccf)" + _SPEED,
        r"(?!\w*(err|unc|sig|std|flag|guess|res))(radialvelocity|velocity|vrad|rv)\w+",
        rf"(?!be?rv|{_DOUBT}rv$|\w*(err|unc|sig|cu)rv$)\w+(rv|velocity)",
        r"drv|value",
    ],
    "error": [
        rf"{_DOUBT}{_SPEED}|{_SPEED}{_DOUBT}",
        r"errors?|err|uncertaint(y|ies)|uncert|unc|1?(sigma|σ)|sig|photonnoise|e",
    ],
    "instrument": [
        r"instrument|inst|instr|ins|(ins|inst|instrument)name",
        r"tel|telescope|spectrograph",
        r"dataset|set|observatory|obs|source",
    ],
    "star": [r"star", r"star(name|id)|target(name|id)?|host(name)?|object(name|id)?|name|system"],
}


def choose_columns(
    table: Table, named: Mapping[str, str | int]
) -> tuple[dict[str, int], list[str]]:
    """Each role's column, and doubts about the choice. `named` overrides the rules."""
    chosen = {role: _named(table, role, name) for role, name in named.items()}
    keys = [key(without_unit(name)) for name in table.names]
    doubts: list[str] = []
    for role in ROLES:
        if role in chosen:
            continue
        patterns = _PATTERNS[role]
        if role == "error" and "velocity" in chosen:
            own = re.escape(keys[chosen["velocity"]])
            patterns = [f"{_DOUBT}{own}|{own}{_DOUBT}", *patterns]
        free = [i for i, name in enumerate(keys) if name and i not in chosen.values()]
        matches = ([i for i in free if re.fullmatch(pattern, keys[i])] for pattern in patterns)
        found = next((columns for columns in matches if columns), [])
        if role not in REQUIRED:
            found = [i for i in found if any(table.text(i))]
            found = [i for i in found if keys[i] == role or _groups_rows(table, i)]
        if found:
            chosen[role] = _one_of(table, role, found, chosen, doubts)

    missing = [role for role in REQUIRED if role not in chosen]
    by_rule = [role for role in REQUIRED if role in chosen and role not in named]
    if missing and (not any(keys) or (table.header_is_comment and len(by_rule) < 2)):
        placed = _by_position(table, {role: chosen[role] for role in named})
        if all(placed[role] == chosen[role] for role in by_rule):
            return placed, []
    if missing:
        example = " ".join(f"--column {role}=NAME" for role in missing)
        raise InputError(
            f"{table.path}: the header has no {' or '.join(missing)} column ({table.listing()}); "
            f"add it, or name it with {example}"
        )
    return {role: column for role, column in chosen.items() if column >= 0}, doubts


def _named(table: Table, role: str, name: str | int) -> int:
    if role not in ROLES:
        raise InputError(f"{role!r} is not a column's role; choose from {', '.join(ROLES)}")
    if (found := table.find(str(name))) is not None:
        return found
    if name == "none" and role not in REQUIRED:
        return -1
    if str(name).isdecimal() and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    raise InputError(
        f"{table.path}: no column {name!r} for the {role} ({table.listing()}); "
        "give one of its names, or a position counted from 1"
    )


def _one_of(
    table: Table, role: str, found: list[int], chosen: dict[str, int], doubts: list[str]
) -> int:
    if len(found) == 1:
        return found[0]
    if role == "error" and chosen.get("velocity", -9) + 1 in found:
        return chosen["velocity"] + 1
    table.find(table.names[found[0]])  # Refuses two different columns of one name.
    if role in ("velocity", "error"):
        others = ", ".join(table.names[i] for i in found[1:6])
        doubts.append(
            f"took {table.label(found[0])} for the {role}, not {others}; "
            f"choose with --column {role}=NAME"
        )
    return found[0]


def _groups_rows(table: Table, column: int) -> bool:
    """False for a label of each exposure, which a name like `obs` or `name` may also mean."""
    return 2 * len(set(table.columns[column].tolist())) <= max(len(table), 2)


def _by_position(table: Table, chosen: dict[str, int]) -> dict[str, int]:
    """Time, velocity and error in that order; words before them name the star, after them the
    instrument."""
    free = [i for i in range(len(table.names)) if i not in chosen.values()]
    cells = {i: [c for c in map(str, table.columns[i][:20]) if not is_null(c)] for i in free}
    free = [i for i in free if cells[i]]
    numeric = [i for i in free if 2 * sum(map(is_value, cells[i])) >= len(cells[i])]
    missing = [role for role in REQUIRED if role not in chosen]
    if len(numeric) > len(missing) and cells[numeric[0]][:3] in (list("012"), list("123")):
        del numeric[0]  # Row numbers.
    if len(numeric) < len(missing):
        raise InputError(
            f"{table.path}: no header, and {len(numeric)} columns of numbers where time, velocity "
            f"and error are needed; add the {missing[len(numeric)]} column"
        )
    chosen |= zip(missing, numeric, strict=False)
    for i in free:
        if i not in numeric and not is_value(cells[i][0]) and _groups_rows(table, i):
            chosen.setdefault("star" if i < chosen["time"] else "instrument", i)
    return {role: column for role, column in chosen.items() if column >= 0}
