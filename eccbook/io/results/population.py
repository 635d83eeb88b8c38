"""A population as a netCDF-4 file that ArviZ opens. It holds numbers and text, never code."""

import io
import json
import os
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import h5netcdf
import numpy as np

from eccbook import __version__
from eccbook.atomic import is_sealed, sealed, write_atomically
from eccbook.base import Floats, InputError
from eccbook.population.models.axes import Smooth
from eccbook.population.models.description import describe, rebuild
from eccbook.population.models.model import Model
from eccbook.population.result import Checks, Population

FORMAT = "eccbook population"
FORMAT_VERSION = 2
RESERVED_NAMES = ("chain", "draw", "population_mean")
# The fields of a `Population` that are stored as JSON, just as they are.
FACTS = (
    *("objects", "sampler", "seed", "chains", "links", "acceptance", "r_hat", "ess", "converged"),
    *("log_evidence", "log_evidence_error", "maximum_likelihood", "notes", "warnings"),
    *("fingerprint", "stretches"),
)
CHECK_DIMENSIONS = {
    **dict.fromkeys(("n_eff", "variances", "loo", "loo_ess"), ("system",)),
    **dict.fromkeys(("object_count", "object_mean", "object_sd"), ("object",)),
    **dict.fromkeys(("observed", "predicted"), ("replica", "value")),
}


def save_population(population: Population, path: str | os.PathLike[str]) -> None:
    """Write a population as a netCDF-4 file, whole or not at all.

    The file holds the draws, the checks and the warnings, but not the objects' samples.

    Parameters
    ----------
    population : Population
        What `infer` returned.
    path : str or path
        The file to write, by custom "population.nc". `load_population` and ArviZ open it.
    """
    write_atomically(path, encode(population))


def encode(population: Population) -> bytes:
    """The file's bytes."""
    facts = {name: getattr(population, name) for name in FACTS}
    facts["model"] = describe(population.model)
    facts["shares"] = population.shares.tolist()
    facts["probe"] = _probe(population).tolist()
    # A label may hold any character, so the true names are listed apart from the variables'.
    facts["variables"] = {name: _variable_name(name) for name in population.draws}
    posterior = {_variable_name(name): values for name, values in population.draws.items()}
    posterior["population_mean"] = population.mean.draws

    # Of the checks, the arrays become variables and the rest join the facts.
    check_arrays = {}
    checks = population.checks
    if checks:
        check_arrays = {name: getattr(checks, name) for name in CHECK_DIMENSIONS}
        others = [field.name for field in fields(Checks) if field.name not in CHECK_DIMENSIONS]
        facts["checks"] = {name: getattr(checks, name) for name in others}

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, eccbook_version=__version__)
        file.attrs["facts"] = json.dumps(facts, default=lambda number: number.item())
        _write_draws(file.create_group("posterior"), posterior, population.chains)
        statistics = {"total_log_likelihood": population.log_likelihood}
        _write_draws(file.create_group("sample_stats"), statistics, population.chains)
        if checks:
            group = file.create_group("checks")
            for name, values in check_arrays.items():
                if values is not None:
                    _write(group, name, CHECK_DIMENSIONS[name], values)
    return sealed(buffer.getvalue())


def _write_draws(group: h5netcdf.Group, draws: dict[str, Floats], chains: int) -> None:
    """With the chains along an axis of their own, as ArviZ expects."""
    for name, values in draws.items():
        by_chain = values.reshape(chains, -1, *values.shape[1:])
        dimensions = ["chain", "draw"]
        if values.ndim > 1:
            dimensions.append(f"bin_of_{values.shape[-1]}")
        _write(group, name, dimensions, by_chain)


def _write(group: h5netcdf.Group, name: str, dimensions: Sequence[str], values: Floats) -> None:
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = size
            group.create_variable(dimension, (dimension,), data=np.arange(size))
    group.create_variable(name, tuple(dimensions), data=values)


def _probe(population: Population) -> Floats:
    """A few values of the density, by which to know that a model made again is the same."""
    densities = []
    for quantity in population.model.modelled:
        first_draws = population.distribution(quantity, rows=slice(2))
        axis = Smooth("", first_draws.axis.bounds, first_draws.axis.log)
        densities.append(first_draws.density(axis.nodes(23)[1:-1]))
    return np.array(densities)


def _variable_name(name: str) -> str:
    """A name that netCDF allows, and that no other parameter or dimension has."""
    safe = ""
    for letter in name:
        safe += letter if letter.isalnum() or letter in "_[] .-+" else f"%{ord(letter):02X}"
    return f"{safe}%" if safe in RESERVED_NAMES else safe


def load_population(
    path: str | os.PathLike[str], *, models: Sequence[type[Model] | Model] = ()
) -> Population:
    """Read a population that was saved by this or any earlier version.

    Parameters
    ----------
    path : str or path
        A file from `save_population`, or the folder that `eccbook infer` wrote.
    models : list of Model classes or models
        If it was inferred with a model of your own, list its class. List the model itself if it
        was made from something that a file cannot hold, such as a function.

    Returns
    -------
    Population
        It has no `likelihood`, since the samples are not stored.

    Raises
    ------
    InputError
        If the file is missing, damaged or of a later format, or its model cannot be made again.
    """
    if os.path.isdir(path):
        path = os.path.join(path, "population.nc")
    try:
        with open(path, "rb") as opened:
            content = opened.read()
    except OSError as problem:
        raise InputError(f"{path}: {problem.strerror}; check the path") from None
    try:
        return _decode(content, models)
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as problem:
        raise InputError(
            f"{path} is damaged or is not a population ({problem}); `eccbook infer` makes it again"
        ) from None


def _decode(content: bytes, models: Sequence[type[Model] | Model]) -> Population:
    if not is_sealed(content):  # First, because damage can make HDF5 loop.
        raise ValueError("its checksum does not match")
    with h5netcdf.File(io.BytesIO(content), "r") as file:
        if file.attrs.get("format") != FORMAT:
            raise InputError("this is not a population from `eccbook infer`")
        version = file.attrs["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"its format is version {version}, and this eccbook reads up to "
                f"{FORMAT_VERSION}; upgrade eccbook"
            )
        groups = {folder: _read(group) for folder, group in file.groups.items()}
        facts = json.loads(file.attrs["facts"])

    draws = {}
    for name, variable in facts["variables"].items():
        draws[name] = np.concatenate(groups["posterior"][variable])  # chain after chain
    checks = None
    if "checks" in facts:
        checks = Checks(**_with_tuples(facts["checks"]), **groups["checks"])
    population = Population(
        model=rebuild(facts["model"], models, linear=version == 1),
        draws=draws,
        log_likelihood=groups["sample_stats"]["total_log_likelihood"].ravel(),
        shares=np.array(facts["shares"]),
        checks=checks,
        **_with_tuples({name: facts[name] for name in FACTS if name in facts}),
    )

    if "probe" in facts:  # which format 1 lacks
        probe = _probe(population)
        if not np.allclose(probe, facts["probe"], rtol=1e-6, atol=1e-200, equal_nan=True):
            raise InputError(
                f"its {population.model.name} model, made again, is not the density that was "
                "saved. Pass the model itself, as it was then, in `models=[...]`"
            )
    return population


def _read(group: h5netcdf.Group) -> dict[str, Any]:
    names = [name for name in group.variables if name not in group.dimensions]
    return {name: group.variables[name][...] for name in names}


def _with_tuples(facts: dict[str, Any]) -> dict[str, Any]:
    """JSON gave lists where the fields hold tuples."""
    return {name: tuple(x) if isinstance(x, list) else x for name, x in facts.items()}
