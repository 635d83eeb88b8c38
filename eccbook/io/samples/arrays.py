"""Samples in bare arrays, where only a shape tells steps, walkers, parameters and objects apart."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from eccbook.base import InputError
from eccbook.io.samples.chain import ChainTable
from eccbook.io.samples.columns import find_planets
from eccbook.io.samples.peers import recognise
from eccbook.io.samples.weights import describes_rows
from eccbook.io.tables import Table
from eccbook.io.tables.arrays import Arrays, from_arrays
from eccbook.io.tables.files import check_size, stem
from eccbook.notes import Note
from eccbook.samples.agreement import with_chains_compared
from eccbook.samples.draws import Samples

Layout = Literal["samples", "walkers", "parameters", "objects"]
"""What an array's last axis runs over, or "objects" if each row is one object's samples."""

_ALL_PARAMETERS = ("", "samples", "chain", "flatchain")  # names of an array that holds them all
_BYTES_PER_VALUE = 8
_FEWEST_SAMPLES = 10  # A shorter row is taken for parameters.
_FEWEST_STEPS = 20
_FEWEST_WALKERS = 4


def read_numpy(path: Path, quantities: Sequence[str]) -> ChainTable | list[Samples]:
    """Read an npy or npz file. An archive's keys are one chain's parameters, or else objects."""
    arrays = _load(path)
    layouts = {name: _layout(array) for name, array in arrays.items()}

    named = arrays_holding(quantities, list(arrays), path) or any(map(describes_rows, arrays))
    has_chain = len(arrays) > 1 and ("chain" in arrays or "samples" in arrays)
    if named or has_chain:
        return recognise(table_of_arrays(path, "NumPy arrays", arrays))
    if len(arrays) == 1:
        ((name, array),) = arrays.items()
        if layouts[name] in ("walkers", "parameters"):
            return ChainTable(table_of_arrays(path, "NumPy array", {"": array}))

    notes = [Note("kind of file", "a NumPy array, which records no prior")]
    found = []
    for name, values in _objects(path, arrays, layouts).items():
        flat = values.ravel() if values.ndim == 2 else values
        samples = Samples({quantities[0]: flat}, name=name, source=str(path), notes=notes)
        if values.ndim == 2:
            walkers, steps = values.shape
            text = f"read as {steps} steps of {walkers} walkers"
            samples = samples.replace(notes=[Note("read as walkers", text), *notes])
            samples = with_chains_compared(samples, quantities, np.arange(walkers).repeat(steps))
        found.append(samples)
    return found


def _load(path: Path) -> dict[str, np.ndarray]:
    check_size(path.stat().st_size, path)
    loaded = np.load(path, allow_pickle=False)
    if not isinstance(loaded, np.ndarray):
        with loaded:
            check_size(sum(member.file_size for member in loaded.zip.infolist()), path)
            arrays = dict(loaded)
    elif loaded.dtype.names:
        arrays = {name: loaded[name] for name in loaded.dtype.names}
    else:
        arrays = {"": loaded}
    if not arrays or max(array.ndim for array in arrays.values()) > 3:
        raise InputError(f"{path}: no array, or one of over three axes; save the samples wanted")
    return arrays


def _objects(
    path: Path, arrays: Mapping[str, np.ndarray], layouts: Mapping[str, Layout]
) -> dict[str, np.ndarray]:
    """Each object's samples, or its walkers × steps, by its name."""
    objects = {}
    for name, array in arrays.items():
        if layouts[name] == "parameters":
            raise InputError(
                f"{path}: {name} has the shape {array.shape}, and no names for its parameters; "
                "save the one wanted, or a table with a header"
            )
        title = name or stem(path)
        if layouts[name] == "objects":
            for number, row in enumerate(array, 1):
                objects[f"{title} {number}"] = row
        elif layouts[name] == "walkers":
            objects[title] = array.T
        else:
            objects[title] = array
    return objects


def _layout(array: np.ndarray) -> Layout:
    if array.ndim < 2:
        return "samples"
    if array.ndim > 2 or array.dtype.kind not in "fiu":
        return "parameters"
    rows, width = array.shape
    may_be_objects = width >= _FEWEST_SAMPLES
    if rows > max(width, _FEWEST_STEPS) and width > 1:
        # Different objects' samples have nothing in common, column by column, unless sorted.
        centred = array - array.mean(axis=1, keepdims=True)
        between_columns = np.var(centred.mean(axis=0))
        within_columns = np.median(centred.var(axis=0))
        if between_columns > 2 * within_columns:
            if may_be_objects and (np.diff(array, axis=1) >= 0).all():
                return "objects"
            return "walkers" if _are_walkers_in_modes(array) else "parameters"
        if _wanders(centred):
            return "walkers"
    return "objects" if may_be_objects else "parameters"


def _wanders(centred: np.ndarray) -> bool:
    """A walker stays near its last step: the autocorrelation at lag 1 is over a half."""
    autocovariance = np.mean(centred[1:] * centred[:-1])
    variance = np.mean(centred**2)
    return bool(centred.shape[1] >= _FEWEST_WALKERS and autocovariance > 0.5 * variance > 0)


def _are_walkers_in_modes(array: np.ndarray) -> bool:
    """Unlike parameters, nearly all walkers have a twin with the same mean."""
    means = array.mean(axis=0)
    order = np.argsort(means)
    sds = array.std(axis=0)[order]
    is_close = np.diff(means[order]) < 0.5 * np.minimum(sds[1:], sds[:-1])
    has_twin = np.append(is_close, False) | np.append(False, is_close)
    return bool(has_twin.mean() >= 0.75 and _wanders(array - means))


def table_of_arrays(path: Path, format: str, arrays: Arrays) -> Table:
    """An array for each parameter, or one of all of them, perhaps with an array of names."""
    check_sizes(arrays, path)
    whole = next((name for name in _ALL_PARAMETERS if name in arrays), None)
    arrays = {"" if name == whole else name: array for name, array in arrays.items()}
    largest = max(arrays.values(), key=lambda array: array.size or 0, default=np.empty(0))
    main = arrays.get("", largest)

    # A name such as "chain" says that the columns are parameters. Otherwise the values decide.
    columns_are_walkers = main.ndim == 2 and not whole and _layout(main[()]) != "parameters"
    has_walkers = columns_are_walkers or ("" in arrays and main.ndim > 2)
    if not has_walkers:
        table = from_arrays(path, format, arrays)
    elif main.shape[0] >= main.shape[1]:  # A run has more steps than walkers.
        table = table_of_walkers(path, format, arrays)
    else:
        table = from_arrays(path, format, arrays, axes=2)
    if columns_are_walkers:
        text = (
            f"the shape {main.shape} was read as the steps and walkers of one object; "
            "give several objects an array each"
        )
        table = replace(table, warnings=(Note("read as walkers", text),))
    return _with_stored_names(table, arrays)


def _with_stored_names(table: Table, arrays: Arrays) -> Table:
    """An array of text, with an item for each unnamed column, names them."""
    unnamed = [i for i, name in enumerate(table.names) if not name]
    for array in arrays.values():
        if array.dtype.kind in "SUO" and array.shape == (len(unnamed),):
            names = list(table.names)
            for column, name in zip(unnamed, array[()], strict=True):
                names[column] = as_text(name)
            return replace(table, names=names)
    return table


def table_of_walkers(path: Path, format: str, arrays: Arrays) -> Table:
    """From arrays of steps × walkers, which become walker after walker."""
    turned = {name: x[()].swapaxes(0, 1) if x.ndim > 1 else x for name, x in arrays.items()}
    return from_arrays(path, format, turned, axes=2)


def arrays_holding(quantities: Sequence[str], names: Sequence[str], path: Path) -> list[str]:
    """Those of the arrays' names that give the quantities."""
    header = Table(path=path, format="", names=names, columns=[], lines=np.arange(0))
    planets, _ = find_planets(ChainTable(header, logarithms=True), quantities)
    holding = []
    for planet in planets.values():
        for spec in planet.values():
            holding += [names[column] for column in spec.columns]
    return holding


def check_sizes(arrays: Arrays, path: Path) -> None:
    """Refuse arrays that are too large together, before any is read."""
    sizes = [array.size or 0 for array in arrays.values()]  # An empty HDF5 data set has None.
    check_size(_BYTES_PER_VALUE * sum(sizes), path)


def as_text(value: object) -> str:
    """A stored name, which may be bytes."""
    return value.decode() if isinstance(value, bytes) else str(value)
