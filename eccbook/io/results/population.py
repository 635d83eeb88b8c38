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
from eccbook.population.models.model import Model
from eccbook.population.models.naming import describe, rebuild
from eccbook.population.result import Checks, Population

FORMAT, FORMAT_VERSION = "eccbook population", 2
FACTS = (
    *("objects", "sampler", "seed", "chains", "links", "acceptance", "r_hat", "ess", "converged"),
    *("log_evidence", "log_evidence_error", "maximum_likelihood", "notes", "warnings"),
    "fingerprint",
)
CHECK_DIMENSIONS = {
    **dict.fromkeys(("n_eff", "variances", "loo", "loo_ess"), ("system",)),
    **dict.fromkeys(("object_count", "object_mean", "object_sd"), ("object",)),
    **dict.fromkeys(("observed", "predicted"), ("replica", "value")),
}


def save_population(population: Population, path: str | os.PathLike[str]) -> None:
    """Write a population, atomically."""
    write_atomically(path, encode(population))


def encode(population: Population) -> bytes:
    """The file's bytes."""
    facts = {name: getattr(population, name) for name in FACTS}
    facts |= {"model": describe(population.model), "shares": population.shares.tolist()}
    facts["probe"] = _probe(population).tolist()
    # A label may hold any character, so the true names are listed apart from the variables'.
    facts["variables"] = {name: _variable_name(name) for name in population.draws}
    by_chain = {facts["variables"][name]: values for name, values in population.draws.items()}
    groups: dict[str, dict[str, Floats]] = {
        "posterior": by_chain | {"population_mean": population.mean.draws},
        "sample_stats": {"total_log_likelihood": population.log_likelihood},
    }
    if checks := population.checks:
        arrays = {name: getattr(checks, name) for name in CHECK_DIMENSIONS}
        groups["checks"] = {name: x for name, x in arrays.items() if x is not None}
        others = (field.name for field in fields(Checks) if field.name not in CHECK_DIMENSIONS)
        facts["checks"] = {name: getattr(checks, name) for name in others}
    text, buffer = json.dumps(facts, default=lambda number: number.item()), io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, eccbook_version=__version__)
        file.attrs["facts"] = text
        for folder, arrays in groups.items():
            group = file.create_group(folder)
            for name, values in arrays.items():
                if folder == "checks":
                    dimensions = CHECK_DIMENSIONS[name]
                else:
                    values = values.reshape(population.chains, -1, *values.shape[1:])
                    dimensions = ("chain", "draw", f"bin_of_{values.shape[-1]}")[: values.ndim]
                for dimension, size in zip(dimensions, values.shape, strict=True):
                    if dimension not in group.dimensions:
                        group.dimensions[dimension] = size
                        group.create_variable(dimension, (dimension,), data=np.arange(size))
                group.create_variable(name, dimensions, data=values)
    return sealed(buffer.getvalue())


def _probe(population: Population) -> Floats:
    """A few values of the density, by which to know that a model made again is the same."""
    curves = (population.distribution(q, rows=slice(2)) for q in population.model.modelled)
    return np.array(
        [one.density(Smooth("", one.axis.bounds, one.axis.log).nodes(23)[1:-1]) for one in curves]
    )


def _variable_name(name: str) -> str:
    safe = "".join(c if c.isalnum() or c in "_[] .-+" else f"%{ord(c):02X}" for c in name)
    return safe + "%" * (safe in ("chain", "draw", "population_mean"))


def load_population(
    path: str | os.PathLike[str], *, models: Sequence[type[Model] | Model] = ()
) -> Population:
    """Read a population from its file, or from the folder of `eccbook infer --out`.

    If it was inferred with a model of your own, list its class in `models`; or the model itself,
    if it was made from something that a file cannot hold, such as a function.
    """
    path = os.path.join(path, "population.nc") if os.path.isdir(path) else path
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
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"its format is version {version}, and this eccbook reads up to "
                f"{FORMAT_VERSION}; upgrade eccbook"
            )
        groups = {
            folder: {k: v[...] for k, v in group.variables.items() if k not in group.dimensions}
            for folder, group in file.groups.items()
        }
        facts = json.loads(file.attrs["facts"])

    def frozen(values: dict[str, Any]) -> dict[str, Any]:
        return {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}

    population = Population(
        model=rebuild(facts["model"], models, linear=version == 1),
        draws={k: np.concatenate(groups["posterior"][v]) for k, v in facts["variables"].items()},
        log_likelihood=groups["sample_stats"]["total_log_likelihood"].ravel(),
        shares=np.array(facts["shares"]),
        checks=Checks(**frozen(facts["checks"] | groups["checks"])) if "checks" in facts else None,
        **frozen({name: facts[name] for name in FACTS if name in facts}),
    )
    if "probe" in facts and not np.allclose(_probe(population), facts["probe"], 1e-6, 1e-200, True):
        raise InputError(
            f"its {population.model.name} model, made again, is not the density that was saved. "
            "Pass the model itself, as it was then, in `models=[...]`"
        )
    return population
