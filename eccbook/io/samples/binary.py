"""Samples in HDF5, netCDF and NumPy files. All but our own fits and bare arrays become tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import h5py

from eccbook.base import InputError
from eccbook.io.samples.arrays import (
    arrays_holding,
    as_text,
    check_sizes,
    read_numpy,
    table_of_arrays,
    table_of_walkers,
)
from eccbook.io.samples.chain import BILBY_FORMAT, ChainTable, check_sample_count, no_such_quantity
from eccbook.io.samples.peers import recognise
from eccbook.io.samples.weights import describes_rows, unweighted_run
from eccbook.io.tables import Table
from eccbook.io.tables.arrays import from_arrays
from eccbook.io.tables.files import check_size
from eccbook.notes import Note
from eccbook.samples.draws import Host, Measurement, Samples
from eccbook.samples.fits import from_fit

_USUAL_TABLES = ("samples", "mcmc")  # as The Joker and emcee call theirs
# The columns of each body, by the basis of the fit.
_ORBITIZE_ELEMENTS = {
    "Standard": ("sma", "ecc", "inc", "aop", "pan", "tau"),
    "Period": ("per", "ecc", "inc", "aop", "pan", "tau"),
}
_ORBITIZE_UNITS = {"per": "yr", "K": "km/s", "sma": "au"}


def read_binary(path: Path, quantities: Sequence[str]) -> ChainTable | Sequence[Measurement]:
    """A chain, or the objects themselves."""
    try:
        if not h5py.is_hdf5(path):
            return read_numpy(path, quantities)
        with h5py.File(path, "r", locking=False) as file:
            if "t_ref" in file.attrs and "origin" in file.attrs:
                return _read_own_fit(path, quantities)
            chain, used = _read_hdf5(file, path, quantities)
            # astropy keeps a table's units in NAME.__table_column_meta__.
            unread = [name for name in file if name.partition(".")[0] not in used]
    except InputError:
        raise
    except Exception as problem:  # h5py and NumPy raise many kinds
        raise InputError(f"{path}: damaged or unreadable ({problem}); make it again") from None
    if not unread:
        return chain
    notes = (*chain.table.notes, Note("members not read", f"not read: {', '.join(unread)}"))
    return replace(chain, table=replace(chain.table, notes=notes))


def _read_own_fit(path: Path, quantities: Sequence[str]) -> list[Measurement]:
    from eccbook.io.results.star import load_fit

    fit = load_fit(path)
    check_sample_count(len(fit.log_likelihood), path)
    objects: Sequence[Samples | Host] = from_fit(fit, quantities, str(path))
    first = objects[0]
    samples = first.interim if isinstance(first, Host) else first
    if quantities[0] not in samples.values:
        raise no_such_quantity(path, quantities[0], list(samples.values))
    notes = (Note("kind of file", "an eccbook fit, which records its interim prior"),)
    return [replace(item, notes=notes) for item in objects]


def _read_hdf5(
    file: h5py.File, path: Path, quantities: Sequence[str]
) -> tuple[ChainTable, list[str]]:
    """The chain, and the members of the file that it accounts for."""
    if "posterior" in file and "search_parameter_keys" in file:
        table = from_arrays(path, BILBY_FORMAT, _datasets(file["posterior"]))
        meta = {"priors": as_text(file["priors"][()])}
        return recognise(replace(table, meta=meta)), ["posterior", "priors"]
    if isinstance(file.get("posterior"), h5py.Group):
        return _read_arviz(file, path, quantities), ["posterior"]
    if "post" in file:
        return _read_orbitize(file, path), list(_datasets(file))
    if "0_chain" in file:
        raise InputError(f"{path}: RadVel's raw chain has no names; give its _chains.csv.bz2")

    tables = {}
    for name in file:
        stored = _stored_table(file, name, path)
        if stored is not None:
            tables[name] = stored
    if not tables:
        arrays = _datasets(file)
        return recognise(table_of_arrays(path, "HDF5", arrays)), list(arrays)

    first, *others = sorted(tables, key=lambda name: name not in _USUAL_TABLES)
    warnings = []
    if others:
        text = f"only {first!r} was read, not {', '.join(map(repr, others))}"
        warnings.append(Note("several tables", text))
    return recognise(replace(tables[first], warnings=tuple(warnings))), [first]


def _datasets(group: h5py.Group) -> dict[str, h5py.Dataset]:
    return {name: item for name, item in group.items() if isinstance(item, h5py.Dataset)}


def _stored_table(file: h5py.File, name: str, path: Path) -> Table | None:
    """One member of the file, if it is a table as astropy, emcee or pandas stores one."""
    member = file[name]
    if isinstance(member, h5py.Dataset):
        return _astropy_table(file, name, path) if member.dtype.names else None
    check_sizes(_datasets(member), path)
    if "nwalkers" in member.attrs:
        return _emcee_table(member, path)
    return _pandas_table(member, path)


def _astropy_table(file: h5py.File, name: str, path: Path) -> Table:
    """As The Joker saves its samples: an array of records, with their units in YAML beside it."""
    records = file[name]
    check_size(records.nbytes, path)
    table = from_arrays(path, "HDF5", {field: records[field] for field in records.dtype.names})
    yaml = b" ".join(file.get(f"{name}.__table_column_meta__", [])).decode()
    by_name = dict(re.findall(r"\{name: (\w+), unit: ([^,}]+)", yaml))
    units = {i: by_name.get(column, "") for i, column in enumerate(table.names)}
    return replace(table, units=units)


def _emcee_table(group: h5py.Group, path: Path) -> Table:
    steps = int(group.attrs["iteration"])  # An interrupted run has empty steps after these.
    arrays = {"": group["chain"][:steps], "log_prob": group["log_prob"][:steps]}
    return table_of_walkers(path, "emcee back end", arrays)


def _pandas_table(group: h5py.Group, path: Path) -> Table | None:
    """As RadVel saves its samples: blocks of columns, each with an array of their names."""
    blocks = [name.removesuffix("_items") for name in group if name.endswith("_items")]
    if not blocks:
        return None
    arrays = {}
    for block in blocks:
        names = group[f"{block}_items"]
        columns = group[f"{block}_values"][()].T
        for name, column in zip(names, columns, strict=True):
            arrays[as_text(name)] = column
    return from_arrays(path, "HDF5", arrays)


def _read_arviz(file: h5py.File, path: Path, quantities: Sequence[str]) -> ChainTable:
    """Each variable has the axes chain and draw. An array with one axis is a coordinate."""
    arrays = {name: x for name, x in _datasets(file["posterior"]).items() if x.ndim > 1}
    if "sample_stats" in file:
        for name, array in _datasets(file["sample_stats"]).items():
            if describes_rows(name) and array.ndim == 2:
                arrays[name] = array
    by_variable = {name: as_text(x.attrs.get("units", "")) for name, x in arrays.items()}

    for name, array in arrays.items():
        first_axis = array.dims[0]
        if len(first_axis) and first_axis[0].name.endswith("/draw"):
            check_sizes({name: array}, path)
            arrays[name] = array[()].swapaxes(0, 1)
    wanted = arrays_holding(quantities, list(arrays), path)
    table = from_arrays(path, "netCDF", arrays, axes=2, wanted=wanted)

    variables = [name.partition("[")[0] for name in table.names]
    units = {i: by_variable.get(variable, "") for i, variable in enumerate(variables)}
    description = "an ArviZ file, which records no prior"
    return ChainTable(replace(table, units=units), description, logarithms=True)


def _read_orbitize(file: h5py.File, path: Path) -> ChainTable:
    is_nested = as_text(file.attrs.get("sampler_name", "")) == "NestedSampler"
    if is_nested and "weights" not in file and "log_weight" not in file:
        raise unweighted_run(path)
    rows, width = file["post"].shape
    check_sample_count(rows, path)

    description = "an orbitize! posterior"
    labels = file["col_names"] if "col_names" in file else file.attrs.get("parameter_labels", [])
    names = [as_text(label) for label in labels]
    if len(names) != width:
        names = _orbitize_default_names(file, path, width)
        description += " (unlabelled, so in orbitize!'s own order)"
    description += ", which records no prior (its default is uniform)"

    others = {name: x for name, x in _datasets(file).items() if name not in ("post", "col_names")}
    table = from_arrays(path, "HDF5", {"": file["post"], **others})
    units = {i: _ORBITIZE_UNITS.get(name.rstrip("0123456789"), "") for i, name in enumerate(names)}
    names += table.names[len(names) :]
    return ChainTable(replace(table, names=names, units=units), description)


def _orbitize_default_names(file: h5py.File, path: Path, width: int) -> list[str]:
    """The names of the orbital elements, which are the first of the `width` columns."""
    basis = as_text(file.attrs.get("fitting_basis", "Standard"))
    if basis not in _ORBITIZE_ELEMENTS:
        raise InputError(
            f"{path}: unlabelled columns in orbitize!'s {basis} basis; save the samples as a table"
        )
    elements = _ORBITIZE_ELEMENTS[basis]
    # Cut-down files keep the labels and the count of bodies of the fit that they came from.
    bodies = min(int(file.attrs.get("num_secondary_bodies", 1)), width // len(elements))
    return [f"{element}{body}" for body in range(1, bodies + 1) for element in elements]
