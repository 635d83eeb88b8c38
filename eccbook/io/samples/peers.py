"""What other codes' files need besides their columns: their priors, quirks and folders."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.density import InterimPrior
from eccbook.io.samples.chain import Chain
from eccbook.io.tables import Table
from eccbook.io.tables.files import list_files, read_bytes, stem, to_utf8

_KIMA_POSTERIOR = "posterior_sample.txt"
_KIMA_SETUP = "kima_model_setup.txt"
_KIMA_SECTIONS = {"planets": "", "known_object": "KO_", "transiting_planet": "TR_"}
_KIMA_SECTIONS |= {"apodized_keplerians": "AK_"}
# A run's posteriors, of which the first in order of name is read, and the files beside them.
_POSTERIOR = re.compile(r"(.+)[_-](chains(_ns)?\.csv|result\.(json|h5|hdf5))(\.tar)?(\.\w\w2?)?")
_BESIDE = re.compile(
    r"_(post_summary|derived|autocorr|map_params|rawchain|radvel\.stat)|\.(tex|pkl|pickle)$"
)


def run_files(folder: Path) -> list[Path] | None:
    """The files to read, if this is a code's output folder."""
    for name in (_KIMA_POSTERIOR, "chains/equal_weighted_post.txt", "equal_weighted_post.txt"):
        if (folder / name).is_file():
            return [folder / name]
    if (folder / "priors.dat").is_file() and (folder / "posteriors.dat").is_file():
        if not (files := sorted(folder.glob("[!.]*.csv*"))):
            raise InputError(
                f"{folder}: juliet keeps its samples in a pickle, which is never opened. Save "
                "results.posteriors['posterior_samples'], less 'unnamed', as a CSV in this folder"
            )
        return files
    found = [(m[1], f) for f in sorted(folder.glob("[!.]*")) if (m := _POSTERIOR.fullmatch(f.name))]
    files = list(dict(reversed(found)).values())
    with suppress(InputError):  # There may be no other files.
        others = set(list_files(folder) if found else []) - {file for _, file in found}
        files += [file for file in others if not _BESIDE.search(file.name)]
    return sorted(files) or None


def recognise(table: Table) -> Chain:
    """Tell the code from the names of the columns."""
    names = set(table.names)
    roots = {name.lower().rstrip("0123456789") for name in names if name[-1:].isdigit()}
    if table.path.name.startswith("weighted_post_untransformed"):
        raise InputError(
            f"{table.path}: UltraNest's unit cube, not parameters; give weighted_post.txt"
        )
    if {"ndim", "maxNp", "Np"} <= names:
        return _kima(table)
    if table.format == "bilby result":
        return _bilby(table)
    if {"esino", "ecoso", "sau"} <= roots:  # They are √e sin ω and √e cos ω.
        true = [re.sub(r"^e(sin|cos)o", r"se\1o", name) for name in table.names]
        return Chain(replace(table, names=true), "an orvara chain", flat=True)
    marked = table.find("lnprobability") is not None or roots & {"secosw", "ecosw", "se"}
    orbit = roots & {"per", "logper", "tc", "tp", "k", "logk"}
    if orbit and (marked or ({"e", "w"} <= roots and roots & {"tc", "tp"})):
        about = "a RadVel chain; priors added to the fit are not in the file"
        return Chain(table, about, flat=True, logarithms=True)
    if {"P", "e", "M0", "K"} <= names:
        return _joker(table)
    if roots & {"sesinomega_p", "esinomega_p"} or {"ecc_p", "t0_p"} <= roots:
        return _juliet(table)
    return Chain(table)


def _text_beside(table: Table, name: str) -> str:
    path = table.path.with_name(name)
    return to_utf8(read_bytes(path), path)[0].decode() if path.is_file() else ""


def _joker(table: Table) -> Chain:
    """K is signed, and a negative one goes with an ω that is half a turn out."""
    columns = list(table.columns)
    if (i := table.find("omega", "w")) is not None and table.units.get(i, "rad") == "rad":
        omega = table.parse(i)[0]
        low = -np.pi if (omega < 0).any() else 0
        turned = (omega + np.pi - low) % (2 * np.pi) + low
        columns[i] = np.where(table.parse("K")[0] < 0, turned, omega)
    about = "samples from The Joker, which records no prior (its default is beta:0.867,3.03)"
    return Chain(replace(table, columns=columns), about)


def _juliet(table: Table) -> Chain:
    lines = re.findall(r"(?m)^(\w+)\s+(\w+)\s+(\S+)", _text_beside(table, "priors.dat"))
    # What it calls exponential is a gamma distribution of that shape.
    priors = {name: f"{kind.replace('exponential', 'gamma')}({x})" for name, kind, x in lines}
    degrees = {i: "deg" for i, name in enumerate(table.names) if re.fullmatch(r"omega_p\d+", name)}
    about = "juliet's samples" + ", with no priors.dat beside them" * (not priors)
    return Chain(replace(table, units=degrees | table.units), about, priors)


def _bilby(table: Table) -> Chain:
    priors, units = {}, {}
    try:
        recorded = json.loads(table.meta["priors"])
        for i, name in enumerate(table.names):
            if isinstance(prior := recorded.get(name), Mapping):
                given = prior["kwargs"]
                order = ("mu", "sigma", "alpha", "beta", "k", "theta", "minimum", "maximum")
                numbers = ", ".join(str(given[word]) for word in order if word in given)
                priors[name] = f"{prior['__name__']}({numbers})"
                units[i] = re.sub(r"\\\w*rm|[${}\\]", "", given.get("unit") or "")
            elif prior:
                priors[name] = str(prior)
    except (ValueError, KeyError, TypeError, AttributeError) as problem:
        raise InputError(
            f"{table.path}: its priors are damaged ({problem}); make it again"
        ) from None
    return Chain(replace(table, units=units), "a bilby result", priors)


def _kima(table: Table) -> Chain:
    """The samples with the most probable number of planets, labelled by increasing period."""
    path = table.path
    if stem(path) == "sample":
        raise InputError(
            f"{path}: kima's sample.txt is not the posterior; give {_KIMA_POSTERIOR}, "
            "which kima.load_results() writes"
        )
    counts = table.numbers("Np").astype(int)
    count = int(np.bincount(counts.clip(0, 100)).argmax())
    if not count and not any("_ecc" in name for name in table.names):
        raise InputError(f"{path}: most of kima's samples have no planet; run it with fix=True")
    table = table.take(np.flatnonzero(counts == count))

    def slots(root: str) -> list[int]:
        return [i for i, name in enumerate(table.names) if re.fullmatch(rf"{root}\d+", name)]

    if len(periods := slots("P")) < count:
        raise InputError(
            f"{path}: Np is {count}, but there are {len(periods)} periods; make it again"
        )
    order = np.argsort([table.numbers(i) for i in periods[:count]], axis=0)
    names, columns = list(table.names), list(table.columns)
    for own in map(slots, ("P", "K", "phi", "ecc", "w")):
        if count and len(own) >= count:
            values = np.array([table.numbers(i) for i in own[:count]])
            for i, cells in zip(own, np.take_along_axis(values, order, axis=0), strict=False):
                columns[i] = cells
        for i in own[count:]:
            names[i] = f"empty-{names[i]}"

    priors: dict[str, str] = {}
    text = _text_beside(table, _KIMA_SETUP)
    for section, body in re.findall(r"(?ms)^\[priors\.(\w+)\]$(.*?)(?=^\[|\Z)", text):
        for root, index, prior in re.findall(r"(?m)^([PKew])prior_?(\d*): *(.*?)\s*$", body):
            if section in _KIMA_SECTIONS and (root in "ew" or "hyperpriors: true" not in text):
                own = slots(_KIMA_SECTIONS[section] + root.replace("e", "ecc"))
                own = own[int(index) : int(index) + 1] if index else own
                priors |= {
                    names[i]: re.sub(r"(\.\d*?[1-9])0{6,}\b|\.0+\b", r"\1", prior) for i in own
                }
    about = f"a kima posterior; used the {len(table)} of {len(counts)} samples with Np = {count}"
    about += f"; no {_KIMA_SETUP} beside it records the prior" * (not priors)
    name = path.resolve().parent.name if path.name == _KIMA_POSTERIOR else ""
    return Chain(replace(table, names=names, columns=columns), about, priors, name=name)


def recorded_prior(text: str, x: Floats) -> InterimPrior | Floats | None:
    """A prior as kima, juliet or bilby writes it, or None for a kind that the user must name."""
    kind, _, rest = text.lower().removeprefix("truncated").partition("(")
    kind = kind.replace("gaussian", "normal").replace("jeffreys", "loguniform")
    numbers = list(map(float, re.findall(r"-?(?:inf|[\d.]*\d\.?(?:e[+-]?\d+)?)", rest)))
    family: str
    match kind, numbers:
        case "uniform" | "loguniform", [_, _] as cut:
            family = kind
        case "uniformangle", _:
            family, cut = "uniform", []
        case "modifiedloguniform" | "modloguniform", [knee, high]:
            family, cut = f"modified-log-uniform:{knee}", [0, high]
        case "normal", [mean, sd, *cut]:
            family = f"normal:{mean},{sd}"
        case "halfnormal", [sd]:
            family, cut = f"scipy.halfnorm:0,{sd}", []
        case "lognormal", [mu, sd]:
            family, cut = f"log-normal:{np.exp(mu)},{sd}", []
        case "rayleigh" | "powerlaw", [number, *cut]:
            family = f"{kind.removesuffix('law')}:{number}"
        case "exponential", [scale, *cut]:
            family = f"scipy.expon:0,{scale}"
        case "cauchy" | "laplace", [centre, scale, *cut]:
            family = f"scipy.{kind}:{centre},{scale}"
        case "gamma", [shape, *scale]:
            family, cut = f"scipy.gamma:{shape},0,{scale[0] if scale else 1}", []
        case "beta", [a, b] | [a, b, 0, 1]:
            family, cut = f"beta:{a},{b}", []
        case "beta", [a, b, low, high]:  # It is stretched, not cut.
            family, cut = f"scipy.beta:{a},{b},{low},{high - low}", []
        case "kumaraswamy", [a, b]:
            x = x.clip(1e-12, 1 - 1e-12)
            return a * b * x ** (a - 1) * (1 - x**a) ** (b - 1)
        case _:
            return None
    try:
        return InterimPrior.parse(family, (cut[0], cut[1]) if len(cut) == 2 else None)
    except InputError:
        return None
