"""Which column is which, by general rules for names."""

import re
from collections.abc import Mapping
from functools import lru_cache

from eccbook.base import InputError
from eccbook.io.tables import Table
from eccbook.io.tables.cells import is_null, is_value, key
from eccbook.io.velocities.units import without_unit

REQUIRED = ("time", "velocity", "error")
ROLES = (*REQUIRED, "instrument", "star")

_SPEED = "(radialvelocity|velocity|mnvel|vrad|radvel|rvel|rv|vel|vr|hrv|v)"
_DOUBT = "(errors?|err|uncertainty|uncert|unc|sigma|sig|σ|stddev|std|sd|rms|e|s|d|u)"
_ERROR = r"(?!\w*(err|unc|sig|σ|std|rms|sd$))"  # Rules out the name of an error.
_TAG = "(name|id|code|index|idx|flag|label|no|num|number)"
# For each role, patterns for a name's key, the most telling first.
_PATTERNS = {
    "time": [
        r"(time)?bjd(tdb|utc|tt)?",
        rf"{_ERROR}(time|obs|date)?(b[tk]?jd|[tkr]bjd|barycentricjulian)\w*",
        rf"{_ERROR}(time|obs|date)?(hjd|heliocentricjulian)\w*",
        rf"{_ERROR}(time|obs|date)?([a-z]{{0,2}}jd|(modified)?julianda(te|y))\w*",
        r"times?|t",
        r"epoch|(obs|mid)time|time(obs|stamp|utc|mid)|t(obs|mid)|days?",
        rf"{_ERROR}\w*jd\w*|(time|t)24\d{{5,}}",
        r"date(time|obs|utc)?|obsdate|utc?(date)?|year",
    ],
    "velocity": [
        r"[ar]vc",  # SERVAL's corrected velocities, which stand beside an uncorrected RV
        r"(radial)?velocit(y|ies)",
        r"rvs?|mnvel|vrad|radvel|rvel|vel",
        r"vr|hrv|v|vhel(io)?|vbary",
        r"(rel(ative)?|abs(olute)?|delta|δ|diff|bary(centric)?|helio(centric)?|ccf)" + _SPEED,
        rf"{_ERROR}(?!\w*(flag|guess|(?<!hi)res))(radialvelocity|velocity|vrad|(ccf)?rv)\w+",
        rf"{_ERROR}(?!be?rv|{_DOUBT}(rv|velocity)$|\w*curv$)\w+(rv|velocity)",
        r"drv|value",
    ],
    "error": [
        rf"{_DOUBT}{_SPEED}|{_SPEED}{_DOUBT}",
        r"errors?|err|uncertaint(y|ies)|uncert|unc|1?(sigma|σ)|sig|photonnoise|e",
        r"(?!vsini|be?rv)(d|ccf)?(v|rv)\w*(err|unc|sig|rms)\w*",
    ],
    "instrument": [
        rf"(instrument|inst|instr|ins){_TAG}?",
        rf"(tel|telescope|spectrograph){_TAG}?",
        rf"(dataset|observatory){_TAG}?|set|obs|source|offset{_TAG}",
    ],
    "star": [r"star", r"star(name|id)|target(name|id)?|host(name)?|object(name|id)?|name|system"],
}


def choose_columns(
    table: Table, named: Mapping[str, str | int]
) -> tuple[dict[str, int], list[str]]:
    """Each role's column, and doubts about the choice. `named` overrides the rules.

    A role that the user declined has the column -1.
    """
    chosen = {role: _named(table, role, name) for role, name in named.items()}
    keys = _keys(table)
    errors = {error_of(table, i) for i in range(len(keys))}
    doubts: list[str] = []
    for role in ROLES:
        if role in chosen:
            continue
        free = [i for i, name in enumerate(keys) if name and i not in chosen.values()]
        tiers = [[i for i in free if re.fullmatch(rule, keys[i])] for rule in _PATTERNS[role]]
        if role == "error" and "velocity" in chosen:
            own = _error_name(keys[chosen["velocity"]])
            tiers.insert(0, [i for i in free if re.fullmatch(own, keys[i])])
        elif role in REQUIRED:
            tiers = [[i for i in tier if i not in errors] for tier in tiers] + tiers
        else:
            tiers = [[i for i in t if keys[i] == role or _groups_rows(table, i)] for t in tiers]
            tiers = [[i for i in tier if any(table.text(i))] for tier in tiers]
        if found := next(filter(None, tiers), None):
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
    return chosen, doubts


def error_of(table: Table, column: int) -> int | None:
    """The column that is named as this one's error."""
    keys = _keys(table)
    own = keys[column]
    longer = (i for i, name in enumerate(keys) if own and own in name and name != own)
    return next((i for i in longer if re.fullmatch(_error_name(own), keys[i])), None)


def is_time(name: str) -> bool:
    return any(re.fullmatch(rule, _key(name)) for rule in _PATTERNS["time"])


def _error_name(own: str) -> str:
    return f"{_DOUBT}{re.escape(own)}|{re.escape(own)}{_DOUBT}"


def _keys(table: Table) -> list[str]:
    return list(map(_key, table.names))


@lru_cache(maxsize=2**14)
def _key(name: str) -> str:
    return key(without_unit(name))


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
    instrument, as does a fourth and last column that counts them."""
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
    if len(free) == len(numeric) == 4 and (last := free[3]) not in chosen.values():
        codes = set(table.parse(last)[0].tolist())
        if len(codes) > 1 and codes <= set(range(len(codes) + 1)) and _groups_rows(table, last):
            chosen.setdefault("instrument", last)
    return chosen
