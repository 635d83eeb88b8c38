"""Samples in HDF5, netCDF and NumPy files, which all but our own fits give up as a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eccbook.base import InputError
from eccbook.io.samples.chain import Chain, check_sample_count, find_planets, no_such_quantity
from eccbook.io.samples.peers import recognise
from eccbook.io.samples.posterior import describes_rows, unweighted_run
from eccbook.io.tables import Table
from eccbook.io.tables.arrays import from_arrays
from eccbook.io.tables.files import check_size, stem
from eccbook.samples.draws import Samples
from eccbook.samples.fits import from_fit

_WHOLE = ("", "samples", "chain", "flatchain")  # Names of an array of all the parameters
_ORBITIZE_ELEMENTS = ("sma", "ecc", "inc", "aop", "pan", "tau")
_ORBITIZE_UNITS = {"per": "yr", "K": "km/s", "sma": "au"}


def read_binary(path: Path, quantities: Sequence[str]) -> Chain | Sequence[Any]:
    """A chain, or the objects themselves."""
    try:
        if not h5py.is_hdf5(path):
            return _read_numpy(path, quantities)
        with h5py.File(path, "r", locking=False) as file:
            if "t_ref" in file.attrs and "origin" in file.attrs:
                return _read_fit(path, quantities)
            chain, used = _read_hdf5(file, path, quantities)
            others = [name for name in file if name.partition(".")[0] not in used]
        notes = (*chain.table.notes, *[f"not read: {', '.join(others)}"] * bool(others))
        return replace(chain, table=replace(chain.table, notes=notes))
    except InputError:
        raise
    except Exception as problem:  # h5py and NumPy raise many kinds
        raise InputError(f"{path}: damaged or unreadable ({problem}); make it again") from None


def _read_fit(path: Path, quantities: Sequence[str]) -> list[Samples]:
    from eccbook.io.results.star import load_fit

    fit = load_fit(path)
    check_sample_count(len(fit.log_likelihood), path)
    found = from_fit(fit, quantities, str(path))
    if quantities[0] not in (present := getattr(found[0], "interim", found[0]).values):
        raise no_such_quantity(path, quantities[0], list(present))
    notes = ("an eccbook fit, which records its interim prior",)
    return [replace(item, notes=notes) for item in found]


def _read_hdf5(file: Any, path: Path, quantities: Sequence[str]) -> tuple[Chain, list[str]]:
    """The chain, and the members of the file that it accounts for."""
    if "posterior" in file and "search_parameter_keys" in file:
        table = from_arrays(path, "bilby result", _datasets(file["posterior"]))
        priors = {"priors": _text(file["priors"][()])}
        return recognise(replace(table, meta=priors)), ["posterior", "priors"]
    if isinstance(file.get("posterior"), h5py.Group):
        return _read_arviz(file, path, quantities), ["posterior"]
    if "post" in file:
        return _read_orbitize(file, path), list(_datasets(file))
    if "0_chain" in file:
        raise InputError(f"{path}: RadVel's raw chain has no names; give its _chains.csv.bz2")
    found = {name: own for name in file if (own := _stored_table(file, name, path)) is not None}
    if not found:
        return recognise(_of_arrays(path, "HDF5", _datasets(file))), list(_datasets(file))
    first, *others = sorted(found, key=lambda name: name not in ("samples", "mcmc"))
    doubts = (f"only {first!r} was read, not {', '.join(map(repr, others))}",) if others else ()
    return recognise(replace(found[first], warnings=doubts)), [first]


def _stored_table(file: Any, name: str, path: Path) -> Table | None:
    """As astropy (and so The Joker), emcee or pandas (and so RadVel) stores one."""
    item = file[name]
    if isinstance(item, h5py.Dataset):
        if not (names := item.dtype.names):
            return None
        check_size(item.nbytes, path)
        table = from_arrays(path, "HDF5", {word: item[word] for word in names})
        meta = b" ".join(file.get(f"{name}.__table_column_meta__", [])).decode()
        units = dict(re.findall(r"\{name: (\w+), unit: ([^,}]+)", meta))
        return replace(table, units=dict(enumerate(units.get(x, "") for x in table.names)))
    check_size(sum(8 * (x.size or 0) for x in _datasets(item).values()), path)
    if "nwalkers" in item.attrs:
        steps = int(item.attrs["iteration"])  # An interrupted run has empty steps after these.
        arrays = {"": item["chain"][:steps], "log_prob": item["log_prob"][:steps]}
        return _of_walkers(path, "emcee back end", arrays)
    blocks = [word.removesuffix("items") for word in item if word.endswith("_items")]
    pairs = [zip(item[f"{b}items"], item[f"{b}values"][()].T, strict=True) for b in blocks]
    return from_arrays(path, "HDF5", {_text(k): x for p in pairs for k, x in p}) if blocks else None


def _holding(quantities: Sequence[str], names: Sequence[str], path: Path) -> list[str]:
    """The names of the arrays that hold the quantities."""
    table = Table(path=path, format="", names=names, columns=[], lines=np.arange(0))
    planets = find_planets(Chain(table, logarithms=True), quantities)[0].values()
    return [names[i] for planet in planets for own in planet.values() for i in own.columns]


def _datasets(group: Any) -> dict[str, Any]:
    return {name: item for name, item in group.items() if isinstance(item, h5py.Dataset)}


def _read_arviz(file: Any, path: Path, quantities: Sequence[str]) -> Chain:
    arrays = {name: x for name, x in _datasets(file["posterior"]).items() if x.ndim > 1}
    stats = _datasets(file["sample_stats"]) if "sample_stats" in file else {}
    arrays |= {name: x for name, x in stats.items() if describes_rows(name) and x.ndim == 2}
    units = {name: _text(x.attrs.get("units", "")) for name, x in arrays.items()}
    for name, x in arrays.items():
        if len(x.dims[0]) and x.dims[0][0].name.endswith("/draw"):
            check_size(8 * x.size, path)
            arrays[name] = x[()].swapaxes(0, 1)
    table = from_arrays(path, "netCDF", arrays, 2, _holding(quantities, list(arrays), path))
    own = {i: units.get(name.partition("[")[0], "") for i, name in enumerate(table.names)}
    about = "an ArviZ file, which records no prior"
    return Chain(replace(table, units=own), about, logarithms=True)


def _read_orbitize(file: Any, path: Path) -> Chain:
    nested = _text(file.attrs.get("sampler_name", "")) == "NestedSampler"
    if nested and not {"weights", "log_weight"} & {*file}:
        raise unweighted_run(path)
    rows, width = file["post"].shape
    check_sample_count(rows, path)
    stored = file["col_names"] if "col_names" in file else file.attrs.get("parameter_labels", [])
    about, names = "an orbitize! posterior", list(map(_text, stored))
    if len(names) != width:
        basis = _text(file.attrs.get("fitting_basis", "Standard"))
        if basis not in ("Standard", "Period"):
            raise InputError(
                f"{path}: unlabelled columns in orbitize!'s {basis} basis; "
                "save the samples as a table"
            )
        # Cut-down files keep the labels and the count of bodies of the fit that they came from.
        bodies = min(int(file.attrs.get("num_secondary_bodies", 1)), width // 6)
        elements = ("per", *_ORBITIZE_ELEMENTS[1:]) if basis == "Period" else _ORBITIZE_ELEMENTS
        names = [f"{name}{body + 1}" for body in range(bodies) for name in elements]
        about += " (unlabelled, so in orbitize!'s own order)"
    arrays = {"": file["post"]} | {
        k: x for k, x in _datasets(file).items() if k not in ("post", "col_names")
    }
    table = from_arrays(path, "HDF5", arrays)
    units = {i: _ORBITIZE_UNITS.get(name.rstrip("0123456789"), "") for i, name in enumerate(names)}
    table = replace(table, names=[*names, *table.names[len(names) :]], units=units)
    return Chain(table, f"{about}, which records no prior (its default is uniform)")


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _of_walkers(path: Path, format: str, arrays: Mapping[str, Any]) -> Table:
    """From arrays of steps × walkers, which become walker after walker."""
    turned = {name: x[()].swapaxes(0, 1) if x.ndim > 1 else x for name, x in arrays.items()}
    return from_arrays(path, format, turned, axes=2)


def _of_arrays(path: Path, format: str, arrays: Mapping[str, Any]) -> Table:
    """An array for each parameter, or one of all of them, perhaps with an array of names."""
    check_size(sum(8 * (x.size or 0) for x in arrays.values()), path)
    whole = next((name for name in _WHOLE if name in arrays), None)
    arrays = {"" if name == whole else name: x for name, x in arrays.items()}
    main = arrays.get("", max(arrays.values(), key=lambda x: x.size or 0, default=np.empty(0)))
    walkers = main.ndim == 2 and not whole and _layout(main[()]) != "parameters"
    if not walkers and not ("" in arrays and main.ndim > 2):
        table = from_arrays(path, format, arrays)
    elif main.shape[0] >= main.shape[1]:  # A run has more steps than walkers.
        table = _of_walkers(path, format, arrays)
    else:
        table = from_arrays(path, format, arrays, axes=2)
    if walkers:
        doubt = f"the shape {main.shape} was read as the steps and walkers of one object"
        table = replace(table, warnings=(f"{doubt}; give several objects an array each",))
    unnamed = [i for i, name in enumerate(table.names) if not name]
    for x in arrays.values():
        if x.dtype.kind in "SUO" and x.shape == (len(unnamed),):
            labels = dict(zip(unnamed, map(_text, x[()]), strict=True))
            return replace(table, names=[labels.get(i, n) for i, n in enumerate(table.names)])
    return table


def _read_numpy(path: Path, quantities: Sequence[str]) -> Chain | list[Samples]:
    """An archive's keys are the parameters of one chain, or else objects."""
    check_size(path.stat().st_size, path)
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        arrays = {name: loaded[name] for name in loaded.dtype.names or ()} or {"": loaded}
    else:
        with loaded:
            check_size(sum(member.file_size for member in loaded.zip.infolist()), path)
            arrays = dict(loaded)
    if not arrays or max(array.ndim for array in arrays.values()) > 3:
        raise InputError(f"{path}: no array, or one of over three axes; save the samples wanted")
    layouts = {name: _layout(array) for name, array in arrays.items()}
    named = _holding(quantities, list(arrays), path) or any(map(describes_rows, arrays))
    if named or (len(arrays) > 1 and {"chain", "samples"} & {*arrays}):
        return recognise(_of_arrays(path, "NumPy arrays", arrays))
    if len(arrays) == 1 and not {"samples", "objects"} & {*layouts.values()}:
        return Chain(_of_arrays(path, "NumPy array", {"": arrays.popitem()[1]}))
    objects: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        if layouts[name] == "parameters":
            raise InputError(
                f"{path}: {name} has the shape {array.shape}, and no names for its parameters; "
                "save the one wanted, or a table with a header"
            )
        if layouts[name] == "objects":
            objects |= {f"{name or stem(path)} {i}": row for i, row in enumerate(array, 1)}
        else:
            objects[name or stem(path)] = array.T.ravel() if array.ndim == 2 else array
    notes = ["a NumPy array, which records no prior"]
    return [
        Samples({quantities[0]: values}, name=name, source=str(path), notes=notes)
        for name, values in objects.items()
    ]


def _layout(array: np.ndarray) -> str:
    """What the last axis runs over (samples, walkers or parameters), or "objects" in the rows."""
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        return "samples" if array.ndim < 2 else "parameters"
    rows, width = array.shape
    if rows > max(width, 20) and width > 1:
        # Different objects' samples have nothing in common, column by column.
        own = array - array.mean(axis=1, keepdims=True)
        if np.var(own.mean(axis=0)) > 2 * np.median(own.var(axis=0)):
            is_ordered = (np.diff(array, axis=1) >= 0).all()
            return "objects" if is_ordered and width >= 10 else "parameters"
        if width >= 4 and np.mean(own[1:] * own[:-1]) > 0.5 * np.mean(own**2) > 0:
            return "walkers"
    return "objects" if width >= 10 else "parameters"
