"""The text chains of RadVel and kima, with the interim priors that they imply or record."""

import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from eccbook.base import EccbookWarning, Floats, InputError
from eccbook.samples.chain import Planets, as_samples, gather, no_such_quantity
from eccbook.samples.draws import PriorLike, Samples
from eccbook.samples.priors import InterimPrior
from eccbook.tables import Table
from eccbook.tables.files import read_bytes, stem, to_utf8

KIMA_POSTERIOR = "posterior_sample.txt"
_KIMA_SETUP = "kima_model_setup.txt"
_KIMA_PRIORS = {"eccentricity": "eprior", "period": "Pprior", "amplitude": "Kprior"}

# RadVel's prior is flat in its basis. Each basis: e from its columns, and the prior on e implied.
Bases = dict[tuple[str, ...], tuple[Callable[..., Floats], str | None]]
_BASES: Bases = {
    ("secosw", "sesinw"): (lambda x, y: x**2 + y**2, "uniform"),
    ("ecosw", "esinw"): (np.hypot, "power:1"),
    ("se",): (np.square, "power:-0.5"),
    ("e",): (np.asarray, "uniform"),
}


def is_radvel(table: Table) -> bool:
    roots = {name.lower().rstrip("0123456789") for name in table.names if name[-1:].isdigit()}
    orbit = roots & {"per", "logper", "tc", "tp", "k", "logk"}
    marked = table.find("lnprobability") is not None or roots & {"secosw", "ecosw", "se"}
    return bool(orbit and (marked or ({"e", "w"} <= roots and roots & {"tc", "tp"})))


def read_radvel(table: Table, quantities: Sequence[str]) -> list[Samples]:
    names = [name.lower() for name in table.names]
    pattern = r"(?:(?:log)?(?:per|k)|t[cp]|s?ecosw|s?e)(\d+)"
    numbers = sorted({int(match[1]) for name in names if (match := re.fullmatch(pattern, name))})
    planets: Planets = {}
    priors: dict[int, dict[str, PriorLike]] = {}
    notes, fixed = ["a RadVel chain; priors added to the fit are not in the file"], []
    for n in numbers:
        found = {q: own for q in quantities if (own := _radvel_quantity(table, names, q, n))}
        if quantities[0] not in found or not np.ptp(found[quantities[0]][0]):
            fixed.append(str(n))
            continue
        planets[n] = {quantity: values for quantity, (values, _, _) in found.items()}
        priors[n] = {quantity: prior for quantity, (_, prior, _) in found.items()}
        notes += [
            f"{quantity} from {basis}, which implies the interim prior {prior}"
            for quantity, (_, prior, basis) in found.items()
            if prior
        ]
    cause = (
        f"{table.path}: the chain has no samples of {quantities[0]} for planet {', '.join(fixed)}"
        ", as when RadVel holds it fixed; fit again with it free"
    )
    if not planets:
        raise InputError(cause)
    if fixed:
        warnings.warn(f"{cause}. That planet is left out", EccbookWarning, stacklevel=2)
    return as_samples(table.path, planets, notes, priors)


def _radvel_quantity(
    table: Table, names: list[str], quantity: str, planet: int
) -> tuple[Floats, str | None, str] | None:
    """The samples, the prior implied, and the columns used. Derived columns follow fitted ones."""
    by_quantity: dict[str, Bases] = {
        "eccentricity": _BASES,
        "period": {("logper",): (np.exp, "log-uniform"), ("per",): (np.asarray, "uniform")},
        "amplitude": {("logk",): (np.exp, "log-uniform"), ("k",): (np.abs, "uniform")},
    }
    bases = by_quantity.get(quantity, {(quantity.lower(),): (np.asarray, None)})
    present = [roots for roots in bases if all(f"{root}{planet}" in names for root in roots)]
    if not present:
        return None
    roots = min(present, key=lambda r: (r[0] != "secosw", names.index(f"{r[0]}{planet}")))
    convert, prior = bases[roots]
    columns = [f"{root}{planet}" for root in roots]
    return convert(*map(table.numbers, columns)), prior, " and ".join(columns)


def is_kima(table: Table) -> bool:
    return {"ndim", "maxNp", "Np"} <= set(table.names)


def read_kima(table: Table, quantities: Sequence[str]) -> list[Samples]:
    """The samples with the most probable number of planets, labelled by increasing period."""
    path = table.path
    if stem(path) == "sample":
        raise InputError(
            f"{path}: kima's sample.txt is not the posterior; give {KIMA_POSTERIOR}, "
            "which kima.load_results() writes"
        )
    counts = table.numbers("Np").astype(int)
    count = int(np.bincount(counts.clip(0, 100)).argmax())
    if not count:
        raise InputError(
            f"{path}: most of kima's samples have no planet, and so no {quantities[0]}; "
            "run kima again with fix=True"
        )
    rows = counts == count
    slots = gather(table.names, lambda i: [table.numbers(i)[rows]], [*quantities, "period"])
    if len(slots) < count or "period" not in slots[1]:
        raise no_such_quantity(path, quantities[0], table.names)
    order = np.argsort([slots[n + 1]["period"] for n in range(count)], axis=0)
    planets: Planets = {n + 1: {} for n in range(count)}
    for quantity in [quantity for quantity in quantities if quantity in slots[1]]:
        columns = np.array([slots[n + 1][quantity] for n in range(count)])
        for n, values in enumerate(np.take_along_axis(columns, order, axis=0), 1):
            planets[n][quantity] = values

    setup = path.with_name(_KIMA_SETUP)
    text = to_utf8(read_bytes(setup), setup)[0].decode() if setup.is_file() else ""
    recorded = dict(re.findall(r"(?m)^(\w+): *(.*?)\s*$", text))
    if recorded.get("hyperpriors") == "true":
        recorded = {"eprior": recorded.get("eprior", "")}
    stated = {q: recorded.get(_KIMA_PRIORS.get(q, ""), "") for q in quantities}
    priors = {
        n: {q: _kima_prior(stated[q], values) for q, values in planet.items()}
        for n, planet in planets.items()
    }
    notes = [f"a kima posterior; used the {rows.sum()} of {len(rows)} samples with Np = {count}"]
    notes += [
        f"{_KIMA_SETUP} records the prior on {q}: {re.sub(r'[.]?0{6,}', '', stated[q])}"
        for q in quantities
        if stated[q]
    ] or [f"no {_KIMA_SETUP} beside it records the prior (kima's default is uniform)"]
    name = path.resolve().parent.name if path.name == KIMA_POSTERIOR else None
    return as_samples(path, planets, notes, priors, name)


def _kima_prior(text: str, x: Floats) -> PriorLike:
    """A prior as kima prints it, or None for a kind that the user must name."""
    kind, _, rest = text.partition("(")
    numbers = [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[+-]?\d+)?", rest)]
    with np.errstate(divide="ignore"):
        match kind, numbers:
            case "Uniform" | "LogUniform", [low, high] if low < high:
                return InterimPrior.parse(kind, (low, high))
            case "ModifiedLogUniform", [knee, high]:
                return 1 / ((x + knee) * np.log1p(high / knee))
            case "Kumaraswamy", [a, b]:
                return a * b * x ** (a - 1) * (1 - x**a) ** (b - 1)
            case "TruncatedRayleigh", [scale, low, high]:
                mass = -np.diff(np.exp(-0.5 * (np.array([low, high]) / scale) ** 2))
                return x / scale**2 * np.exp(-0.5 * (x / scale) ** 2) / mass
    return None
