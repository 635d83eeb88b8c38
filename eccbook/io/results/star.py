"""One star's fit as a netCDF-4 file that ArviZ opens. It holds numbers and text, never code."""

import io
import json
import os
from itertools import product, zip_longest
from pathlib import Path
from types import EllipsisType
from typing import Any

import h5py
import numpy as np

from eccbook import __version__
from eccbook.atomic import is_sealed, sealed, write_atomically
from eccbook.base import InputError
from eccbook.limits import check_limit
from eccbook.notes import Note
from eccbook.orbit import ELEMENTS, NOISE, Parameters
from eccbook.star.prior import Prior
from eccbook.star.result import StarFit
from eccbook.velocities.series import Velocities

FORMAT = "eccbook star fit"
FORMAT_VERSION = 2  # version 1 lacks some variables, and no more
MAX_RESULT_BYTES = 10**10
LAST_AXIS = dict.fromkeys(ELEMENTS, "planet") | {
    "offset": "instrument",
    "jitter": "instrument",
    "trend": "power",
    "activity": "activity_term",
    **dict.fromkeys(NOISE, "term"),
}
UNITS = {
    **dict.fromkeys(("period", "time", "correlated_time"), "d"),
    **dict.fromkeys(("phase", "omega"), "rad"),
    **dict.fromkeys(("amplitude", "offset", "jitter", "velocity", "error"), "m/s"),
    "correlated_amplitude": "m/s",
    "covariance": "m2/s2",
    "trend": "m/s/d^power",
    "minimum_mass": "jupiterMass",
    "semi_major_axis": "AU",
}
LOG_LIKELIHOOD = "total_log_likelihood"  # ArviZ takes "log_likelihood" to be one per observation

# A variable's dimensions and values, by its path in the file.
Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


class DamagedResult(InputError):
    """A file that cannot be read, or that no longer holds what was written."""


def save_fit(fit: StarFit, path: str | os.PathLike[str]) -> None:
    """Write a fit, atomically."""
    write_atomically(path, encode(fit))


def encode(fit: StarFit, origin: dict[str, Any] | None = None) -> bytes:
    """The file's bytes. A survey adds `origin`, to know later what made the result."""
    variables = _variables(fit)
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "eccbook_version": __version__,
        "star": fit.name.encode(errors="backslashreplace").decode(),
        "t_ref": fit.draws.t_ref,
        "seed": str(fit.seed),
        "method": fit.method,
        "converged": int(fit.converged),
        "prior": json.dumps(fit.prior.as_dict()),
        "log_evidence_of_none": fit.log_evidence_of_none,
        "warnings": json.dumps(fit.warnings),
        "warning_kinds": json.dumps([getattr(text, "kind", None) for text in fit.warnings]),
        "notes": json.dumps(fit.data.notes),
        "origin": json.dumps(origin or {}),
    }
    buffer = io.BytesIO()
    # netCDF-4 is HDF5 with dimension scales. h5netcdf would add 80 ms to each file.
    # No chunk cache: a cached chunk lands in the file when Python frees its dataset, and a
    # profiler, such as Dask's, delays that at random.
    with h5py.File(buffer, "w", track_order=True, rdcc_nbytes=0) as file:
        file.attrs.update(attributes)
        for path, (dimensions, values) in variables.items():
            _write(file, path, dimensions, values)
    return sealed(buffer.getvalue())


def _write(file: h5py.File, path: str, dimensions: tuple[str, ...], values: np.ndarray) -> None:
    folder, name = path.split("/")
    group = file[folder] if folder in file else file.create_group(folder, track_order=True)
    options: dict[str, object] = {}
    if values.dtype == object:
        options = {"dtype": h5py.string_dtype()}
    elif name == "draw" or ("draw" in dimensions and _mostly_repeats(values)):
        chunks = tuple(min(size, 100_000) for size in values.shape)
        options = {"compression": 1, "chunks": chunks, "shuffle": name == "draw"}
    variable = group.create_dataset(name, data=values, **options)

    if dimensions == (name,):  # it holds a dimension's own labels
        variable.make_scale(name)
    else:
        for axis, dimension in zip(variable.dims, dimensions, strict=True):
            axis.attach_scale(group[dimension])
    if name in UNITS:
        variable.attrs["unit"] = UNITS[name]  # xarray would decode "units" as times


def _mostly_repeats(draws: np.ndarray) -> bool:
    """Deflate pays for its time only on repeated draws, not on random digits."""
    if draws.shape[1] < 2:
        return False
    return bool(np.mean(draws[:, 1:] == draws[:, :-1]) > 0.7)


def _variables(fit: StarFit) -> Variables:
    data = fit.data
    variables: Variables = {}
    terms = product(fit.prior.activity, data.instruments)
    labels = {
        "instrument": np.array(data.instruments, dtype=object),
        "power": np.arange(1, fit.prior.trend + 1),
        "indicator": np.array(list(data.indicators), dtype=object),
        "activity_term": np.array([f"{name}: {own}" for name, own in terms], dtype=object),
    }

    def add(group: str, name: str, dimensions: tuple[str, ...], values: np.ndarray | None) -> None:
        """Add a variable, after the labels of its dimensions. What the fit lacks is left out."""
        if values is None or not values.size:
            return
        for axis, size in zip(dimensions, values.shape, strict=True):
            numbers = np.arange(size, dtype=np.int32 if axis == "draw" else int)
            variables.setdefault(f"{group}/{axis}", ((axis,), labels.get(axis, numbers)))
        variables[f"{group}/{name}"] = dimensions, np.ascontiguousarray(values)

    for planets, draws in fit.draws_by_planets.items():
        group = "posterior" if planets == fit.planets else f"planets_{planets}"
        arrays = draws.arrays()
        if fit.prior.stellar_mass and planets:
            arrays["minimum_mass"] = fit.minimum_mass(planets)
            arrays["semi_major_axis"] = fit.semi_major_axis(planets)
        for name, values in arrays.items():
            add(group, name, ("chain", "draw", LAST_AXIS.get(name, "planet")), values[None])
    add("sample_stats", LOG_LIKELIHOOD, ("chain", "draw"), fit.log_likelihood[None])

    for name in ("time", "velocity", "error"):
        add("observed_data", name, ("observation",), getattr(data, name))
    add("observed_data", "instrument", ("observation",), data.instrument.astype(object))
    add("observed_data", "covariance", ("observation", "other_observation"), data.covariance)
    indicators = np.array(list(data.indicators.values()))
    add("observed_data", "indicators", ("indicator", "observation"), indicators)

    add("diagnostics", "ess", ("planet",), fit.ess)
    add("diagnostics", "outlier_probability", ("observation",), fit.outlier_probability)
    for name in ("log_evidence", "log_evidence_error", "ess_by_planets", "planet_probability"):
        add("diagnostics", name, ("planets",), getattr(fit, name))
    if fit.best_fit:
        for name, values in fit.best_fit.arrays().items():
            add("best_fit", name, (LAST_AXIS[name],), values)
    return variables


def verify(path: str | os.PathLike[str]) -> None:
    """Refuse what is not an intact fit, before HDF5 reads text: damage can make it loop."""
    try:
        check_limit(os.path.getsize(path), MAX_RESULT_BYTES, "bytes", path, "keep fewer samples")
        intact = is_sealed(Path(path).read_bytes())
    except OSError as problem:
        raise InputError(f"{path}: {problem.strerror}; check the path") from None

    version = 0
    try:
        with h5py.File(path, "r", locking=False) as file:
            if not all(name in file.attrs for name in ("t_ref", "origin")):
                raise InputError(f"{path} is not a star's fit by eccbook")
            version = int(file.attrs["format_version"])
    except (OSError, KeyError, RuntimeError):
        intact = False
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this eccbook reads up to "
            f"{FORMAT_VERSION}; upgrade eccbook"
        )
    if not intact:
        raise DamagedResult(
            f"{path} is damaged, or another program wrote to it; `eccbook fit` makes it again"
        )


def load_fit(path: str | os.PathLike[str]) -> StarFit:
    """Read a star's fit exactly as it was saved, by this or any earlier version.

    Parameters
    ----------
    path : str or path
        A file STAR.nc that `fit_survey` or `eccbook fit` wrote.

    Returns
    -------
    StarFit

    Raises
    ------
    InputError
        If the file is missing, damaged, not a fit, or of a later format.
    """
    fit, _ = load_with_origin(path)
    return fit


def load_with_origin(path: str | os.PathLike[str]) -> tuple[StarFit, dict[str, Any]]:
    """The fit, and what a survey recorded of the data, options and code that made it."""
    verify(path)
    with h5py.File(path, "r", locking=False) as file:
        attributes = dict(file.attrs)
        arrays = {}
        for folder, group in file.items():
            for name, variable in group.items():
                readable = variable.asstr() if variable.dtype == object else variable
                arrays[f"{folder}/{name}"] = readable[()]

    prior = Prior(**json.loads(attributes["prior"]))
    indicators = (arrays.get(f"observed_data/{name}", []) for name in ("indicator", "indicators"))

    def parameters(group: str, chain: int | EllipsisType = 0) -> Parameters:
        names = [name for name in LAST_AXIS if f"{group}/{name}" in arrays]
        found = {name: arrays[f"{group}/{name}"][chain] for name in names}
        no_planet = dict.fromkeys(ELEMENTS, found["jitter"][..., :0])  # as many draws, all empty
        t_ref = float(attributes["t_ref"])
        return Parameters(**(no_planet | found), t_ref=t_ref, indicators=prior.activity)

    columns = ("time", "velocity", "error", "instrument")
    data = Velocities(
        *(arrays.get(f"observed_data/{name}", []) for name in columns),
        name=attributes["star"],
        notes=json.loads(attributes["notes"]),
        covariance=arrays.get("observed_data/covariance"),
        indicators=dict(zip(*indicators, strict=True)),
    )
    other_numbers = {}  # the draws with each number of planets but the reported one
    for planets in range(len(arrays["diagnostics/log_evidence"])):
        if f"planets_{planets}/jitter" in arrays:
            other_numbers[planets] = parameters(f"planets_{planets}")
    fit = StarFit(
        data=data,
        prior=prior,
        seed=int(attributes["seed"]),
        method=attributes["method"],
        draws=parameters("posterior"),
        log_likelihood=arrays[f"sample_stats/{LOG_LIKELIHOOD}"][0],
        ess=arrays["diagnostics/ess"],
        log_evidence=arrays["diagnostics/log_evidence"],
        log_evidence_error=arrays["diagnostics/log_evidence_error"],
        converged=bool(attributes["converged"]),
        warnings=_warnings(attributes),
        best_fit=parameters("best_fit", chain=...) if "best_fit/period" in arrays else None,
        draws_by_planets=other_numbers,
        ess_by_planets=arrays.get("diagnostics/ess_by_planets"),
        log_evidence_of_none=float(attributes.get("log_evidence_of_none", np.nan)),
        outlier_probability=arrays.get("diagnostics/outlier_probability"),
    )
    return fit, json.loads(attributes["origin"])


def _warnings(attributes: dict[str, Any]) -> tuple[str, ...]:
    """Each with its kind, if the file records one."""
    texts = json.loads(attributes["warnings"])
    kinds = json.loads(attributes.get("warning_kinds", "[]"))
    return tuple(Note(kind, text) if kind else text for text, kind in zip_longest(texts, kinds))
