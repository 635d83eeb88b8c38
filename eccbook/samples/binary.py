"""Samples in binary files: our own fits, ArviZ, orbitize!, The Joker and NumPy."""

import json
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import h5py
import numpy as np

from eccbook.base import Floats, InputError
from eccbook.samples.chain import as_samples, check_sample_count, gather, no_such_quantity
from eccbook.samples.draws import Samples, from_fit
from eccbook.tables.files import check_size, stem
from eccbook.velocities.units import speed_in_metres

JOKER_NOTE = "samples from The Joker, which records no prior (its default is beta:0.867,3.03)"
_ORBITIZE_ELEMENTS = ("sma", "ecc", "inc", "aop", "pan", "tau")


def read_binary(path: Path, quantities: Sequence[str]) -> list[Samples]:
    try:
        if path.suffix in (".npy", ".npz"):
            return _read_numpy(path, quantities)
        with h5py.File(path, "r", locking=False) as file:
            if "posterior" in file:
                ours = "t_ref" in file.attrs and "origin" in file.attrs
                return (_read_fit if ours else _read_arviz)(file, path, quantities)
            if "post" in file:
                return _read_orbitize(file, path, quantities)
            if "samples" in file and file["samples"].dtype.names:
                return _read_joker(file, path, quantities)
            raise InputError(
                f"{path}: an HDF5 file, but not of eccbook, ArviZ, orbitize! or The Joker (it "
                f"holds {', '.join(list(file)[:10]) or 'nothing'}); save the samples as a table"
            )
    except InputError:
        raise
    except (
        *(OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, EOFError),
        zipfile.BadZipFile,
    ) as problem:
        raise InputError(f"{path}: damaged or unreadable ({problem}); make it again") from None


def _read_fit(file: Any, path: Path, quantities: Sequence[str]) -> list[Samples]:
    """Only the wanted variables: `load_fit` would read them all."""
    from eccbook.star.prior import Prior
    from eccbook.survey.store import verify

    verify(path)
    elements = ("eccentricity", "period", "amplitude", "omega")
    if quantities[0] not in elements:
        raise no_such_quantity(path, quantities[0], elements)
    wanted = {"period", *quantities}.intersection(elements)
    fit = SimpleNamespace(
        name=file.attrs["star"],
        converged=bool(file.attrs["converged"]),
        prior=Prior(**json.loads(file.attrs["prior"])),
        draws=SimpleNamespace(**{name: file["posterior"][name] for name in wanted}),
    )
    check_sample_count(fit.draws.period.shape[1], path)
    notes = ("an eccbook fit, which records its interim prior",)
    return [
        planet.replace(notes=notes, system=planet.system and str(path))
        for planet in from_fit(fit, quantities, str(path))
    ]


def _read_arviz(file: Any, path: Path, quantities: Sequence[str]) -> list[Samples]:
    group = file["posterior"]
    names = [name for name in group if group[name].ndim > 1]

    def read(column: int) -> list[Floats]:
        variable = group[names[column]]
        count = variable.shape[0] * variable.shape[1]
        check_sample_count(count, path)
        check_size(8 * variable.size, path)
        values = variable[()]
        if len(variable.dims[0]) and variable.dims[0][0].name.endswith("/draw"):
            values = values.swapaxes(0, 1)
        return list(values.reshape(count, -1).T)  # chain after chain

    if not (planets := gather(names, read, quantities)):
        raise no_such_quantity(path, quantities[0], names)
    return as_samples(path, planets, ["an ArviZ file, which records no prior"])


def _read_orbitize(file: Any, path: Path, quantities: Sequence[str]) -> list[Samples]:
    post = file["post"]
    rows, width = post.shape
    check_sample_count(rows, path)
    notes = ["an orbitize! posterior, which records no prior (its default is uniform)"]
    stored = (
        file["col_names"][()] if "col_names" in file else file.attrs.get("parameter_labels", [])
    )
    names = [name.decode() if isinstance(name, bytes) else str(name) for name in stored]
    if len(names) != width:
        basis = str(file.attrs.get("fitting_basis", "Standard"))
        if basis not in ("Standard", "Period"):
            raise InputError(
                f"{path}: unlabelled columns in orbitize!'s {basis} basis; "
                "save the samples as a table"
            )
        # Cut-down files keep the labels and the count of bodies of the fit that they came from.
        bodies = min(int(file.attrs.get("num_secondary_bodies", 1)), width // 6)
        elements = ("per", *_ORBITIZE_ELEMENTS[1:]) if basis == "Period" else _ORBITIZE_ELEMENTS
        names = [f"{name}{body + 1}" for body in range(bodies) for name in elements]
        notes.append("its columns have no matching labels, so orbitize!'s order was assumed")
    if not (planets := gather(names, lambda i: [post[:, i]], quantities)):
        raise no_such_quantity(path, quantities[0], names)
    for values in planets.values():
        for quantity, scale in (("period", 365.25), ("amplitude", 1000.0)):  # from yr and km/s
            if quantity in values:
                values[quantity] = values[quantity] * scale
    return as_samples(path, planets, notes)


def _read_joker(file: Any, path: Path, quantities: Sequence[str]) -> list[Samples]:
    table = file["samples"]
    check_sample_count(len(table), path)
    names = table.dtype.names
    meta = "\n".join(line.decode() for line in file.get("samples.__table_column_meta__", []))
    units = dict(re.findall(r"\{name: (\w+), unit: ([^,}]+)", meta))

    def read(column: int) -> list[Floats]:
        name = names[column]
        if name == "K":  # It is signed, and in the data's unit.
            return [np.abs(table[name]) * (speed_in_metres(units.get(name, "m/s")) or 1)]
        return [table[name] * (365.25 if units.get(name) == "yr" else 1)]

    if not (planets := gather(names, read, quantities)):
        raise no_such_quantity(path, quantities[0], names)
    return as_samples(path, planets, [JOKER_NOTE])


def _read_numpy(path: Path, quantities: Sequence[str]) -> list[Samples]:
    """An array is one object, or one in each row. An archive's keys are quantities or objects."""
    check_size(path.stat().st_size, path)
    loaded = np.load(path, allow_pickle=False)
    notes = ["a NumPy array, which records no prior"]
    if isinstance(loaded, np.ndarray):
        arrays = {stem(path): loaded}
    else:
        with loaded:
            check_size(sum(member.file_size for member in loaded.zip.infolist()), path)
            arrays = dict(loaded)
        names = list(arrays)
        if planets := gather(names, lambda i: [arrays[names[i]]], quantities):
            return as_samples(path, planets, notes)
    objects = {}
    for name, array in arrays.items():
        if array.ndim == 2 and array.shape[1] < 10:
            raise InputError(
                f"{path}: an array of shape {array.shape} is read as one object in each row, "
                "and these rows are too short; save one column, or a table with a header"
            )
        rows = {f"{name} {i}": row for i, row in enumerate(array, 1)} if array.ndim == 2 else None
        objects.update(rows or {name: array})
    return [
        Samples({quantities[0]: values}, name=name, source=str(path), notes=notes)
        for name, values in objects.items()
    ]
