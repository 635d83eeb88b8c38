"""What every reader of another code's chain shares: the names of quantities, and planets."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from eccbook import limits
from eccbook.base import Floats, InputError
from eccbook.samples.draws import PriorLike, Samples
from eccbook.tables.cells import key
from eccbook.tables.files import stem

_ALIASES = {
    "eccentricity": "eccentricity|eccen|ecc|e",
    "period": "period|per|p",
    "amplitude": "amplitude|semi[ _-]?amplitude|k",
    "omega": "omega|w",
}
Planets = dict[int, dict[str, Floats]]
"""Samples by planet, counted from 1, and by quantity."""


def columns_of(quantity: str, names: Sequence[str]) -> list[int]:
    """Where a quantity is: its one column, or one for each planet, as in ecc1, ecc_p2 or e_b."""
    if exact := [i for i, name in enumerate(names) if name == quantity]:
        return exact[:1]
    if alike := [i for i, name in enumerate(names) if key(name) == key(quantity)]:
        return alike[:1]
    bare = [re.sub(r"\s*\(.*\)", "", name).strip().lower() for name in names]
    for alias in _ALIASES.get(quantity, re.escape(quantity.lower())).split("|"):
        for suffix in ("", r"[ _]?p?(\d+)|\[(\d+)\]|[ _]([b-i])"):
            found = [i for i, name in enumerate(bare) if re.fullmatch(f"{alias}(?:{suffix})", name)]
            if found:
                return sorted(found, key=lambda i: (len(bare[i]), bare[i]))
    return []


def gather(
    names: Sequence[str], read: Callable[[int], Sequence[Floats]], quantities: Sequence[str]
) -> Planets:
    """The wanted quantities of each planet. `read` gives a column as one array for each planet."""
    planets: Planets = {}
    for quantity in quantities:
        arrays = [array for i in columns_of(quantity, names) for array in read(i)]
        if quantity == quantities[0]:
            planets = {planet: {quantity: array} for planet, array in enumerate(arrays, 1)}
        elif len(arrays) == len(planets):
            for values, array in zip(planets.values(), arrays, strict=True):
                values[quantity] = array
    return planets


def no_such_quantity(path: Path, quantity: str, names: Iterable[str]) -> InputError:
    shown = ", ".join([name[:40] for name in names if name][:20]) or "no named columns"
    return InputError(
        f"{path}: no column {quantity!r} in the header (it has {shown}); "
        "add or rename one, or choose another with --quantity"
    )


def as_samples(
    path: Path,
    planets: Planets,
    notes: Iterable[str],
    priors: Mapping[int, Mapping[str, PriorLike]] | None = None,
    name: str | None = None,
) -> list[Samples]:
    """One file's planets, named after it and marked as one system."""
    name, several, notes = name or stem(path), max(planets) > 1, tuple(notes)
    return [
        Samples(
            values,
            (priors or {}).get(planet, {}),
            name=f"{name} planet {planet}" if several else name,
            system=str(path) if len(planets) > 1 else None,
            source=str(path),
            notes=notes,
        )
        for planet, values in planets.items()
    ]


def check_sample_count(count: int, where: object) -> None:
    limits.check_limit(count, limits.MAX_SAMPLES, "samples of one object", where, "thin the chain")
