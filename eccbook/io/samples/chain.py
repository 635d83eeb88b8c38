"""What the columns of any chain mean: which quantity, of which planet, in which unit."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from eccbook import limits
from eccbook.base import Floats, InputError
from eccbook.io.tables import Table
from eccbook.io.tables.cells import key
from eccbook.io.velocities.units import speed_in_metres, time_in_days
from eccbook.units import UNITS, unit_factor


@dataclass(frozen=True)
class Chain:
    """A table of samples, and what is known from the code that wrote it."""

    table: Table
    about: str = ""
    priors: Mapping[str, str] = field(default_factory=dict)
    """What the file records, by column, written as in "Uniform(0, 1)"."""
    flat: bool = False
    """The prior is flat in the fitted columns, which precede derived ones."""
    logarithms: bool = False
    """Columns such as logP hold natural logarithms."""
    name: str = ""


@dataclass(frozen=True)
class Basis:
    """A way to write a quantity, and the prior on it if that on the columns is flat."""

    roots: tuple[str, ...]
    convert: Callable[..., Floats] = np.asarray
    flat_prior: str | None = "uniform"


@dataclass(frozen=True)
class Source:
    """Where one planet's quantity is."""

    columns: tuple[int, ...]
    basis: Basis


def _pair(factor: str) -> tuple[str, ...]:
    return tuple(f"{factor}[ _]?{wave}[ _]?(?:omega|om|w|o|ω)" for wave in ("cos", "sin"))


def _radius_squared(x: Floats, y: Floats) -> Floats:
    return x**2 + y**2


_ROOT_E = "(?:s|sq|sqrt|sr|root|√)[ _]?e(?:cc)?"
_BASES = {
    "eccentricity": [
        *(Basis((name,)) for name in ("eccentricity", "eccen", "ecc", "e")),
        Basis(_pair(_ROOT_E), _radius_squared),
        Basis(_pair("e(?:cc)?"), np.hypot, "power:1"),
        Basis((r"se(?=\d)|sqrt[ _]?e(?:cc)?",), np.square, "power:-0.5"),
    ],
    "period": [Basis((name,)) for name in ("period", "per", "p")],
    "amplitude": [Basis(("(?:semi[ _-]?)?amplitude",)), Basis(("k",), np.abs)],
    "omega": [Basis((name,), flat_prior=None) for name in ("omega", "w")],
    "semi_major_axis": [Basis(("semi[ _-]?major[ _-]?axis|sma|sau",), flat_prior=None)],
}
_LOGARITHMS = {"period": "period|per|p", "amplitude": "k"}
_ELEMENTS = ("(?:log_?)?(?:period|per|p)", "(?:log_?)?k", "t[cp0]", "omega|w|aop", "sma|sau")
# What makes a name that of a function or a property of the quantity, and not of a planet's.
_QUALIFIER = re.compile(
    r"\b(log\w*|ln\w*|sqrt|cos\w*|sin\w*|prior|density|err\w*|unc\w*|sig\w*|sd|std\w*|mean|med\w*"
    r"|m(in|ax)\w*|up\w*|low?\w*|hi|high|plus|true|init\w*|interval|raw|flag|anom\w*|weight\w*)\b"
)
_PLAIN_LABEL = re.compile(r"\d+|[b-i]")
_UNIT = re.compile(
    r"\s*[(\[](?!\d+[\],]|[b-i]\]|[bcefgi]\))([^)\]]*)[)\]]$"
    r"|[ _](days?|hours?|hr|years?|yr|deg(?:rees?)?|rad|k?ms|au)$",
    re.IGNORECASE,
)
_SPELLED = {
    "degrees": "deg",
    "radians": "rad",
    "au": "AU",
    "msun": "solMass",
    "mjup": "jupiterMass",
}


def _bare(name: str) -> str:
    """In lower case, less its unit and typesetting, with two codes' odd names put plainly."""
    name = re.sub(r"(sqrt|cos|sin|log)\s*\((\w+)\)", r"\1\2", re.sub(r"[$\\{}*]", "", name))
    name = re.sub(r"^p_(?=p\d)", "radius_ratio_", name)  # juliet's, beside its period P_p1
    name = _UNIT.sub("", name.strip()).lower()
    if disk := re.fullmatch(r"ecs[\[_]+([01])[,_ ]*(\d*)\]?", name):  # exoplanet's unit disk
        return ("secosw", "sesinw")[int(disk[1])] + disk[2]
    return name


def _labelled(root: str, names: Sequence[str]) -> dict[str, int]:
    """Columns by what a name adds to the root: "1" for ecc_p1, "b" for b_e, "ko 0" for KO_e0."""
    pattern = re.compile(rf"(?:(.+)[_ .:/])??(?:{root})(p?\d+|[_ .:(\[].+)?")
    found: dict[str, int] = {}
    for i, name in enumerate(names):
        if match := pattern.fullmatch(name):
            words = " ".join(re.findall(r"[^\W_]+", f"{match[1] or ''} {match[2] or ''}"))
            label = re.sub(r"\b(planets?|pl)( |$)|\b(planet|pl|p)(?=\d)", "", words).strip()
            if not _QUALIFIER.search(label):
                found.setdefault(label, i)
    return found


def _sources(chain: Chain, quantity: str) -> dict[str, Source]:
    """The best source of the quantity under each label, whether or not that is a planet's."""
    names, bases = chain.table.names, _BASES.get(quantity)
    if not bases:
        exact = [i for i, name in enumerate(names) if name == quantity]
        if exact := exact or [i for i, name in enumerate(names) if key(name) == key(quantity)]:
            return {"": Source((exact[0],), Basis((), flat_prior=None))}
        bases = [Basis((re.escape(quantity.lower()),), flat_prior=None)]
    if chain.logarithms and quantity in _LOGARITHMS:
        bases = [*bases, Basis((f"log_?(?:{_LOGARITHMS[quantity]})",), np.exp, "log-uniform")]
    # Beside an h, a small k is the other half of an eccentricity vector.
    bare = ["" if name == "k" and "h" in names else _bare(name) for name in names]
    options: dict[str, list[Source]] = {}
    for basis in bases:
        first, *others = found = [_labelled(root, bare) for root in basis.roots]
        for label in [label for label in first if all(label in other for other in others)]:
            options.setdefault(label, []).append(Source(tuple(f[label] for f in found), basis))

    def derived(source: Source) -> tuple[bool, int]:
        """What was sampled comes first, since the prior is on that."""
        if chain.flat:
            return source.basis.convert is not _radius_squared, source.columns[0]
        return names[source.columns[0]] not in chain.priors, 0

    return {label: min(sources, key=derived) for label, sources in options.items()}


def find_planets(
    chain: Chain, quantities: Sequence[str]
) -> tuple[dict[int, dict[str, Source]], list[int]]:
    """Each planet's sources by its number, and the unused columns that may be further planets.

    A planet that the chain holds without the first quantity has no sources.
    """
    bare = list(map(_bare, chain.table.names))
    main = _sources(chain, quantities[0])
    elements = [_labelled(root, bare) for root in (*_ELEMENTS, "ecc(?:entricity)?|e")]
    spelled = _labelled("ecc(?:entricity)?", bare) if quantities[0] == "eccentricity" else {}

    def siblings(label: str) -> int:
        own = main[label].columns if label in main else ()
        return sum(label in found and found[label] not in own for found in elements)

    labels = [
        label
        for label in main
        if not label
        or siblings(label)
        or ("" not in main and (_PLAIN_LABEL.fullmatch(label) or label in spelled))
    ]
    if labels and all(map(_PLAIN_LABEL.fullmatch, labels)):
        others = {label for found in elements for label in found if _PLAIN_LABEL.fullmatch(label)}
        held = [x for x in others - {*labels} if x.isdigit() == labels[0].isdigit()]
        labels += [label for label in held if siblings(label) > (not chain.flat)]
        labels.sort(key=lambda label: (len(label), label))
    else:
        labels.sort(key=lambda label: main[label].columns)
    planets = {label: {quantities[0]: main[label]} if label in main else {} for label in labels}
    present = [label for label in labels if label in main]
    for quantity in quantities[1:]:
        found = _sources(chain, quantity)
        plain = [label for label in found if not label or _PLAIN_LABEL.fullmatch(label)]
        if not found.keys() & present and len(plain) == len(present):  # As with ecc1 and period.
            found = {own: found[label] for own, label in zip(present, sorted(plain), strict=True)}
        for label in found.keys() & present:
            planets[label][quantity] = found[label]
    counted = chain.flat and all(label.isdigit() for label in labels)
    numbers = list(map(int, labels)) if counted else range(1, len(labels) + 1)
    strays = [i for label, i in spelled.items() if label not in labels]
    return dict(zip(numbers, planets.values(), strict=True)), strays


def unit_in(name: str) -> str:
    """As in `P (yr)` or `omega_deg`."""
    named = _UNIT.search(name)
    return (named[1] or named[2] or "") if named else ""


def unit_of(table: Table, source: Source, quantity: str) -> tuple[float, str | None]:
    """What turns the quantity into eccbook's unit for it, and the unit that it then has."""
    column = source.columns[0]
    unit = table.units.get(column, "").strip("- ") or unit_in(table.names[column])
    if not unit or source.basis.convert is np.exp:
        return 1.0, None
    if quantity == "eccentricity":  # A bracket after it is a remark.
        return 0.01 if unit in ("%", "percent") else 1.0, None
    unit = _SPELLED.get(unit.lower(), unit)
    if quantity not in UNITS:
        return 1.0, unit
    known = {"d": time_in_days, "m/s": speed_in_metres}.get(UNITS[quantity], lambda _: None)
    what = f"{table.path}: {table.label(column)}"
    return known(unit) or unit_factor(unit, UNITS[quantity], what), UNITS[quantity]


def no_such_quantity(path: Path, quantity: str, names: Sequence[str]) -> InputError:
    shown = ", ".join([name[:40] for name in names if name][:20]) or "no named columns"
    return InputError(
        f"{path}: no column {quantity!r} in the header (it has {shown}); add or rename one, name "
        f"it with --column {quantity}=NAME, or choose another with --quantity"
        + "; if h and k are √e cos ω and √e sin ω, call them secosw and sesinw"
        * ({"h", "k"} <= {*names})
    )


def check_sample_count(count: int, where: object) -> None:
    limits.check_limit(count, limits.MAX_SAMPLES, "samples of one object", where, "thin the chain")
