"""What the columns of any chain mean: which quantity, of which planet, in which unit.

A name is a root and a label. The root gives the quantity, and the label the planet: ecc_p1 has
the root "ecc" and the label "1".
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from eccbook.base import Floats
from eccbook.io.samples.chain import ChainTable
from eccbook.io.tables import Table
from eccbook.io.tables.cells import key
from eccbook.io.velocities.units import speed_in_metres, time_in_days
from eccbook.units import UNITS, unit_factor


@dataclass(frozen=True)
class Basis:
    """A way to write a quantity in one or two columns."""

    roots: tuple[str, ...]
    """A pattern for the name of each column."""
    convert: Callable[..., Floats] = np.asarray
    """From those columns to the quantity."""
    flat_prior: str | None = "uniform"
    """The prior on the quantity, if that on the columns is flat."""
    radial_power: int = 0
    """If the columns are coordinates, the power of their radius that gives the quantity."""


@dataclass(frozen=True)
class ColumnSpec:
    """Which columns hold one planet's quantity, and in which basis."""

    columns: tuple[int, ...]
    basis: Basis
    label: str = ""


@dataclass(frozen=True)
class LoneHalf:
    """A column such as secosw1 whose partner, sesinw1, is not in the table."""

    column: int
    partner: str
    radial_power: int
    eccentricity: int | None
    """The column of the same planet's e, if there is one."""


PlanetSpec = dict[str, ColumnSpec]
"""Where each of one planet's quantities is."""


def _cos_and_sin(factor: str) -> tuple[str, ...]:
    """The roots of factor × cos ω and factor × sin ω."""
    return tuple(f"{factor}[ _]?{wave}[ _]?(?:omega|om|w|o|ω)" for wave in ("cos", "sin"))


def _radius_squared(x: Floats, y: Floats) -> Floats:
    return x**2 + y**2


_SQRT_E = "(?:s|sq|sqrt|sr|root|√)[ _]?e(?:cc)?"
_SPELLED_E = "ecc(?:entricity)?"
# Each quantity's bases, in order of preference.
_BASES = {
    "eccentricity": [
        *(Basis((name,)) for name in ("eccentricity", "eccen", "ecc", "e")),
        # Flat in (√e cos ω, √e sin ω) is flat in e.
        Basis(_cos_and_sin(_SQRT_E), _radius_squared, "uniform", 2),
        # Flat in (e cos ω, e sin ω) is p(e) ∝ e.
        Basis(_cos_and_sin("e(?:cc)?"), np.hypot, "power:1", 1),
        # Flat in √e is p(e) ∝ 1/√e.
        Basis((r"se(?=\d)|sqrt[ _]?e(?:cc)?",), np.square, "power:-0.5", 2),
    ],
    "period": [Basis((name,)) for name in ("period", "per", "p")],
    "amplitude": [Basis(("(?:semi[ _-]?)?amplitude",)), Basis(("k",), np.abs)],
    "omega": [Basis((name,), flat_prior=None) for name in ("omega", "w")],
    "semi_major_axis": [Basis(("semi[ _-]?major[ _-]?axis|sma|sau",), flat_prior=None)],
}
# The roots that may follow "log".
_LOGARITHMS = {"period": "period|per|p", "amplitude": "k"}
# The roots of orbital elements, by which a label is known to be a planet's.
_ELEMENTS = (
    "(?:log_?)?(?:period|per|p)",
    "(?:log_?)?k",
    "t[cp0]",
    "omega|w|aop",
    "sma|sau",
    f"{_SPELLED_E}|e",
)
# What makes a name that of a function or a property of the quantity, and not of a planet's.
_QUALIFIER = re.compile(
    r"\b(log\w*|ln\w*|sqrt|cos\w*|sin\w*|prior|density|err\w*|unc\w*|sig\w*|sd|std\w*|mean|med\w*"
    r"|m(in|ax)\w*|up\w*|low?\w*|hi|high|plus|true|init\w*|interval|raw|flag|anom\w*|weight\w*)\b"
)
_PLAIN_LABEL = re.compile(r"\d+|[b-i]")  # a planet's number or letter
# A unit ends a name: in brackets, unless they hold an index or a planet's letter, or as a word.
_UNIT = re.compile(
    r"\s*[(\[](?!\d+[\],]|[b-i]\]|[bcefgi]\))([^)\]]*)[)\]]$"
    r"|[ _](days?|hours?|hr|years?|yr|deg(?:rees?)?|rad|k?ms|au)$",
    re.IGNORECASE,
)
_ASTROPY_SPELLING = {
    "degrees": "deg",
    "radians": "rad",
    "au": "AU",
    "msun": "solMass",
    "mjup": "jupiterMass",
}


def find_planets(
    chain: ChainTable, quantities: Sequence[str]
) -> tuple[dict[int, PlanetSpec], list[int]]:
    """Each planet's columns by its number, and the unused columns that may be further planets.

    A planet that the chain holds without the first quantity has no columns.
    """
    first_quantity, *other_quantities = quantities
    names = [_bare_name(name) for name in chain.table.names]
    main = _specs_by_label(chain, first_quantity)
    # Unlike a lone "e", which may mark an error, these can only be eccentricities.
    spelled = _columns_by_label(_SPELLED_E, names) if first_quantity == "eccentricity" else {}
    labels = _planet_labels(names, main, spelled, chain.flat)

    planets: dict[str, PlanetSpec] = {label: {} for label in labels}
    sampled = [label for label in labels if label in main]
    for label in sampled:
        planets[label][first_quantity] = main[label]
    for quantity in other_quantities:
        specs = _match_labels(_specs_by_label(chain, quantity), sampled)
        for label, spec in specs.items():
            planets[label][quantity] = spec

    numbers = _planet_numbers(labels, chain.flat)
    unused = [column for label, column in spelled.items() if label not in labels]
    if first_quantity in chain.named:
        unused = []
    return dict(zip(numbers, planets.values(), strict=True)), unused


def _planet_numbers(labels: Sequence[str], flat: bool) -> list[int]:
    """The file's own numbers, plus one if it counts from 0. Other labels are counted in order."""
    own = [int(label) for label in labels if label.isdecimal()]
    is_numbered = len(set(own)) == len(labels) and (flat or len(labels) > 1)
    if not is_numbered:
        return list(range(1, len(labels) + 1))
    return [number + 1 for number in own] if 0 in own else own


def _planet_labels(
    names: Sequence[str], main: Mapping[str, ColumnSpec], spelled: Mapping[str, int], flat: bool
) -> list[str]:
    """The labels that are planets', in order. `main` is where the first quantity was found."""
    elements = [_columns_by_label(root, names) for root in _ELEMENTS]

    def other_elements(label: str) -> int:
        own = main[label].columns if label in main else ()
        return sum(label in found and found[label] not in own for found in elements)

    def is_planet(label: str) -> bool:
        if not label or other_elements(label):
            return True
        if "" in main:  # Beside a plain "ecc", a label needs other elements to vouch for it.
            return False
        return _is_plain(label) or label in spelled

    labels = [label for label in main if is_planet(label)]
    if not labels or not all(map(_is_plain, labels)):
        return sorted(labels, key=lambda label: main[label].columns)

    # A planet whose first quantity was held fixed shows only in its other elements.
    elements_needed = 1 if flat else 2
    numbered = labels[0].isdigit()
    for label in set().union(*elements) - set(labels):
        alike = _is_plain(label) and label.isdigit() == numbered
        if alike and other_elements(label) >= elements_needed:
            labels.append(label)
    return sorted(labels, key=lambda label: (len(label), label))  # so that 10 follows 9


def _is_plain(label: str) -> bool:
    return bool(_PLAIN_LABEL.fullmatch(label))


def _match_labels(specs: Mapping[str, ColumnSpec], planets: list[str]) -> dict[str, ColumnSpec]:
    """By label or, if none is shared (as with ecc1 and period), one to one in order."""
    shared = {label: specs[label] for label in planets if label in specs}
    plain = sorted(label for label in specs if not label or _is_plain(label))
    if shared or len(plain) != len(planets):
        return shared
    return {planet: specs[label] for planet, label in zip(planets, plain, strict=True)}


def _specs_by_label(chain: ChainTable, quantity: str) -> dict[str, ColumnSpec]:
    """The best columns for the quantity under each label, whether or not that is a planet's."""
    names = chain.table.names
    if quantity in chain.named:
        return {"": ColumnSpec((names.index(quantity),), Basis((), flat_prior=None))}
    if quantity not in _BASES:
        exact = [i for i, name in enumerate(names) if name == quantity]
        alike = exact or [i for i, name in enumerate(names) if key(name) == key(quantity)]
        if alike:
            return {"": ColumnSpec((alike[0],), Basis((), flat_prior=None))}

    # Beside an h, a small k is the other half of an eccentricity vector.
    bare_names = ["" if name == "k" and "h" in names else _bare_name(name) for name in names]
    candidates: dict[str, list[ColumnSpec]] = {}
    for basis in _bases_of(quantity, chain.logarithms):
        by_root = [_columns_by_label(root, bare_names) for root in basis.roots]
        for label in by_root[0]:
            if all(label in found for found in by_root):
                columns = tuple(found[label] for found in by_root)
                candidates.setdefault(label, []).append(ColumnSpec(columns, basis, label))

    def rank(spec: ColumnSpec) -> tuple[bool, int]:
        """What was sampled comes before what was derived, since the prior is on that."""
        if chain.flat:
            return spec.basis.convert is not _radius_squared, min(spec.columns)
        return not any(names[i] in chain.priors for i in spec.columns), 0

    return {label: min(specs, key=rank) for label, specs in candidates.items()}


def quantity_and_label(name: str) -> tuple[str | None, str]:
    """The orbital element that a name plainly stands for, if any, and its planet's label."""
    for quantity, bases in _BASES.items():
        for basis in bases:
            if basis.radial_power:
                continue
            for label in _columns_by_label(basis.roots[0], [_bare_name(name)]):
                if not label or _is_plain(label):
                    return quantity, label
    return None, ""


def lone_halves(names: Sequence[str]) -> list[LoneHalf]:
    """The coordinates of e that lack their partners."""
    bare_names = [_bare_name(name) for name in names]
    eccentricities = _columns_by_label(f"{_SPELLED_E}|e", bare_names)
    halves = []
    for basis in _BASES["eccentricity"]:
        if len(basis.roots) < 2:
            continue
        cosines, sines = (_columns_by_label(root, bare_names) for root in basis.roots)
        for label in sorted(cosines.keys() ^ sines.keys()):
            column = (cosines | sines)[label]
            own, other = ("cos", "sin") if label in cosines else ("sin", "cos")
            partner = re.sub(own, other, names[column], count=1, flags=re.IGNORECASE)
            if partner != names[column]:
                e = eccentricities.get(label)
                halves.append(LoneHalf(column, partner, basis.radial_power, e))
    return halves


def _bases_of(quantity: str, logarithms: bool) -> list[Basis]:
    if quantity not in _BASES:
        return [Basis((re.escape(quantity.lower()),), flat_prior=None)]
    bases = list(_BASES[quantity])
    if logarithms and quantity in _LOGARITHMS:
        bases.append(Basis((f"log_?(?:{_LOGARITHMS[quantity]})",), np.exp, "log-uniform"))
    return bases


def _bare_name(name: str) -> str:
    """In lower case, less its unit and typesetting, with two codes' odd names put plainly."""
    name = re.sub(r"[$\\{}*]", "", name)
    name = re.sub(r"(sqrt|cos|sin|log)\s*\((\w+)\)", r"\1\2", name)
    name = re.sub(r"^p_(?=p\d)", "radius_ratio_", name)  # juliet's, beside its period P_p1
    name = _UNIT.sub("", name.strip()).lower()
    unit_disk = re.fullmatch(r"ecs[\[_]+([01])[,_ ]*(\d*)\]?", name)  # exoplanet's
    if unit_disk:
        axis, planet = unit_disk.groups()
        root = "secosw" if axis == "0" else "sesinw"
        return root + planet
    return name


def _columns_by_label(root: str, names: Sequence[str]) -> dict[str, int]:
    """Columns by what a name adds to the root: "1" for ecc_p1, "b" for b_e, "ko 0" for KO_e0."""
    pattern = re.compile(rf"(?:(.+)[_ .:/])??(?:{root})(p?\d+|[_ .:(\[].+)?")
    found: dict[str, int] = {}
    for column, name in enumerate(names):
        match = pattern.fullmatch(name)
        if not match:
            continue
        prefix, suffix = match.groups(default="")
        words = " ".join(re.findall(r"[^\W_]+", f"{prefix} {suffix}"))
        label = re.sub(r"\b(planets?|pl)( |$)|\b(planet|pl|p)(?=\d)", "", words).strip()
        if not _QUALIFIER.search(label):
            found.setdefault(label, column)
    return found


def unit_in(name: str) -> str:
    """The unit in a name such as `P (yr)` or `omega_deg`, or else nothing."""
    match = _UNIT.search(name)
    if not match:
        return ""
    in_brackets, as_word = match.groups(default="")
    return in_brackets or as_word


def conversion(table: Table, column: int, quantity: str) -> tuple[float, str | None]:
    """The factor that turns a column into eccbook's unit, and the unit that it then has."""
    unit = table.units.get(column, "").strip("- ") or unit_in(table.names[column])
    if not unit:
        return 1.0, None
    if quantity == "eccentricity":  # Any other bracket after it is a remark.
        factor = 0.01 if unit in ("%", "percent") else 1.0
        return factor, None
    unit = _ASTROPY_SPELLING.get(unit.lower(), unit)
    if quantity not in UNITS:
        return 1.0, unit

    standard = UNITS[quantity]
    known = None
    if standard == "d":
        known = time_in_days(unit)
    elif standard == "m/s":
        known = speed_in_metres(unit)
    return known or unit_factor(unit, standard, f"{table.path}: {table.label(column)}"), standard
