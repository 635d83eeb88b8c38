"""Read posterior samples from our fits, other codes' chains, tables and arrays."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from eccbook.base import Bounds, EccbookWarning, InputError
from eccbook.io.samples import backups, interim
from eccbook.io.samples.binary import read_binary
from eccbook.io.samples.chain import ChainTable
from eccbook.io.samples.columns import find_planets, unit_in
from eccbook.io.samples.folders import sample_files
from eccbook.io.samples.interim import NamedPrior
from eccbook.io.samples.namesakes import with_distinct_names
from eccbook.io.samples.peers import recognise
from eccbook.io.samples.plain import read_chain
from eccbook.io.samples.weights import describes_rows
from eccbook.io.tables import Table, read_table
from eccbook.io.tables.cells import key
from eccbook.io.tables.files import for_file, is_binary, list_files
from eccbook.io.velocities.columns import choose_columns, is_time
from eccbook.notes import Note
from eccbook.samples.convert import as_measurements
from eccbook.samples.draws import DEFAULT_QUANTITY, Host, Measurement, Samples, as_columns
from eccbook.units import without_unit

ByFile = list[tuple[Path, Sequence[Measurement]]]
"""Each file with its objects."""

# Names that belong to samples, or to a summary of them, and not to velocities.
_SAMPLE_NAMES = r"(eccentricity|ecc|e)(p?\d+)?|plorbeccen|likelihoodmean|lnprobability|prior|maxnp"


def read_samples(
    sources: Any,
    *,
    interim_prior: NamedPrior | Mapping[str, NamedPrior] | None = None,
    planet: int | Mapping[str, int] | None = None,
    quantities: str | Sequence[str] = DEFAULT_QUANTITY,
    bounds: Bounds | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> list[Measurement]:
    """Read the posterior samples of every object in files, folders or arrays, ready for `infer`.

    It reads eccbook's own fits; the output of RadVel, kima, juliet, bilby, The Joker, orbitize!,
    orvara, UltraNest, emcee and ArviZ; NumPy files; and any table with a row for each sample,
    where a column "object" may tell objects apart. A file's weighted rows are resampled to equal
    weights, and plain burn-in is cut. Each object's `notes` say how it was read, and its
    `warnings` whether its chains disagree.

    Parameters
    ----------
    sources : path, table or list
        A file, a folder, a table with a column "object", or a list of files, folders, arrays,
        tables, fits and `Samples`. A code's output folder stands for its posterior.
    interim_prior : str, InterimPrior or mapping, optional
        The prior that the fits used, such as "uniform" or "beta:0.867,3.03", for objects whose
        file records none. If none lacks one, it replaces any that is only implied by the names
        of the columns, as RadVel's is. In a mapping, a file pattern overrules those files,
        "*" serves the rest, and a quantity's name gives the prior on that quantity.
    planet : int or mapping of str to int, optional
        Which planet of each chain to take, counting from 1, or that by file pattern. By default
        all are taken.
    quantities : str or sequence of str, default "eccentricity"
        What to read, such as "period", "amplitude", "omega" or any column's name. Only the first
        must be present. Where a file states their units, an orbit's quantities are converted to
        days, m/s, radians, Jupiter masses and au.
    bounds : (float, float), optional
        The range, in those units, within which a table's values of the first quantity must lie.
    columns : mapping of str to str or int, optional
        Gives a name to a column, as in {"eccentricity": 3, "weight": "w"}. Positions count from
        1, and serve only files with no names. {"weight": "none"} takes no column for weights,
        {"log_probability": "none"} cuts no burn-in, and {"chain": "none"} compares no chains.

    Returns
    -------
    list of Samples, GaussianLikelihood or Host
        `Samples` of each planet or other object, those from files first. A row with the columns
        likelihood_mean and likelihood_sd gives a `GaussianLikelihood`, and a fit with
        `max_planets` a `Host`.

    Raises
    ------
    InputError
        If a file cannot be read, lacks the first quantity, or holds best fits or quantiles in
        place of samples; or if a column, planet or prior's file pattern is not found.

    Warns
    -----
    EccbookWarning
        If rows or planets are dropped, if the rows may not be draws from a posterior, or if a
        file's interim prior and `interim_prior` disagree.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from eccbook import read_samples
    >>> rows = ["object,ecc", "b,0.12", "b,0.08", "b,0.15", "c,0.41", "c,0.37"]
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "samples.csv")
    ...     _ = path.write_text("\\n".join(rows))
    ...     objects = read_samples(path, interim_prior="uniform")
    >>> objects
    [<Samples of b: 3 of eccentricity>, <Samples of c: 2 of eccentricity>]
    >>> objects[1]["eccentricity"].tolist()
    [0.41, 0.37]
    >>> print(objects[1].prior["eccentricity"])
    uniform
    """
    quantities = [quantities] if isinstance(quantities, str) else list(quantities)
    bounds = None if bounds is None else tuple(without_unit(bounds, quantities[0])[0])
    priors = interim.parse_priors(interim_prior)
    is_single = isinstance(sources, str | os.PathLike) or "object" in as_columns(sources)
    sources = [sources] if is_single else list(sources)
    paths = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
    in_memory = [source for source in sources if not isinstance(source, str | os.PathLike)]

    # With no source of either kind, `list_files` refuses.
    files = list_files(sample_files(paths)) if paths or not in_memory else []
    files = backups.without_backups(files, paths)
    passed_over = backups.passed_over(files, paths)
    found = _read_files(files, quantities, bounds, columns or {})
    found += _by_system(in_memory, quantities)
    interim.check_patterns(priors, quantities, files)

    gaps = interim.unnamed_gaps(found, priors, quantities[0])
    as_read: list[Measurement] = []
    objects: list[Measurement] = []
    for file, items in found:
        for item in _pick_planet(items, planet, file):
            as_read.append(item)
            noted = backups.with_note(item, passed_over.get(file))
            objects.append(interim.with_priors(noted, priors, quantities, file, gaps))
    interim.warn_of_priors(priors, as_read, objects, quantities)
    return with_distinct_names(objects, quantities[0])


def holds_samples(path: Path) -> bool:
    """Whether a file or folder looks like samples. All else is taken for velocities."""
    files = list(sample_files([Path(path)]))
    if any(map(is_binary, files)):
        return True
    try:
        if files[0].suffix.lower() == ".sys" or not files[0].is_file():
            return False
        table = read_table(files[0])
    except InputError:
        return False
    if not _has_names_of_samples(table):
        return False
    if not any(map(is_time, table.names)):
        return True
    # In "t, v, e", the e is an error.
    try:
        return not choose_columns(table, {})
    except InputError:
        return len(table.names) > 3


def _has_names_of_samples(table: Table) -> bool:
    """In the header, or down the first column as in a summary. One bare column counts too."""
    words = [*table.names, *map(str, table.columns[0][:200])]
    if any(re.fullmatch(_SAMPLE_NAMES, key(word)) for word in words) or list(table.names) == [""]:
        return True
    planets, _ = find_planets(ChainTable(table), [DEFAULT_QUANTITY])
    return bool(planets)


def _read_files(
    files: Sequence[Path],
    quantities: Sequence[str],
    bounds: Bounds | None,
    columns: Mapping[str, str | int],
) -> ByFile:
    matched = set()
    found: ByFile = []
    for file in files:
        content = _open(file, quantities)
        if isinstance(content, ChainTable):
            chain, given_names = _rename_columns(content, columns, quantities[0])
            matched |= given_names
            content = read_chain(chain, quantities, bounds)
        found.append((file, content))
    for name, column in columns.items():
        if name not in matched and column != "none":
            raise InputError(
                f"no file has a column {str(column)!r} to call {name}; `eccbook inspect` lists them"
            )
    return found


def _open(file: Path, quantities: Sequence[str]) -> ChainTable | Sequence[Measurement]:
    if is_binary(file):
        return read_binary(file, quantities)
    if file.suffix.lower() in (".nc", ".h5", ".hdf5") and file.is_file():
        with file.open("rb") as opened:
            is_pointer = opened.read(30).startswith(b"version https://git-lfs")
        if not is_pointer:  # `read_table` explains a pointer.
            raise InputError(f"{file}: damaged, or not HDF5 or netCDF-4; make it again")
    return recognise(read_table(file))


def _rename_columns(
    chain: ChainTable, columns: Mapping[str, str | int], quantity: str
) -> tuple[ChainTable, set[str]]:
    """The chain with the user's names, and those that found a column.

    A lone column with no name takes the quantity's. A column keeps its prior and its unit.
    """
    table = chain.table
    names = list(table.names)
    parameters = [name for name in names if not describes_rows(name)]
    if parameters == [""] and quantity not in columns:
        columns = {quantity: names.index("") + 1, **columns}

    priors = dict(chain.priors)
    units = dict(table.units)
    matched = set()
    absent = {name for name, wanted in columns.items() if wanted == "none"}
    names = [f"other-{name}" if key(name) in absent else name for name in names]
    for name, wanted in columns.items():
        column = _find_column(table, str(wanted), by_position=not any(parameters))
        if column is None:
            continue
        matched.add(name)
        if names[column] in priors:
            priors[name] = priors[names[column]]
        unit = unit_in(table.names[column])
        if unit:
            units.setdefault(column, unit)
        names = [f"other-{other}" if key(other) == key(name) else other for other in names]
        names[column] = name
    table = replace(table, names=names, units=units)
    named = matched & set(names)
    return replace(chain, table=table, priors=priors, named=named, absent=absent), matched


def _find_column(table: Table, wanted: str, by_position: bool) -> int | None:
    column = table.find(wanted)
    is_position = wanted.isdecimal() and 0 < int(wanted) <= len(table.names)
    if column is None and by_position and is_position:
        return int(wanted) - 1
    return column


def _by_system(sources: list[Any], quantities: Sequence[str]) -> ByFile:
    """Objects in memory, with each system's name, or each lone object's, standing for a file."""

    def system_of(item: Measurement) -> str | None:
        return item.system if isinstance(item, Samples) else None

    found: ByFile = []
    measurements = as_measurements(sources, quantities)
    for _, group in groupby(measurements, lambda item: system_of(item) or id(item)):
        items = list(group)
        found.append((Path(system_of(items[0]) or items[0].name), items))
    return found


def _pick_planet(
    items: Sequence[Measurement], choice: int | Mapping[str, int] | None, file: Path
) -> Sequence[Measurement]:
    """The chosen planet of each system. A lone object is taken, unless a pattern asks otherwise."""
    planet, matched = for_file(choice, file)
    if planet is None:
        return items
    if any(isinstance(item, Host) for item in items):
        raise InputError(
            f"{file}: fitted with `Prior(max_planets=...)`, so choose planets with "
            "`infer(within=...)`"
        )

    numbers = [_planet_number(item.name) for item in items]
    if all(number is None for number in numbers):
        if planet == 1:
            return items
        if not matched:
            text = f"{file}: has no planet {planet}, so its only one was taken"
            warnings.warn(Note("no such planet", text), EccbookWarning, stacklevel=2)
            return items

    picked = [item for item, number in zip(items, numbers, strict=True) if number == planet]
    if not picked:
        present = sorted({"1" if number is None else str(number) for number in numbers})
        raise InputError(
            f"{file}: has no planet {planet}; give `planet=...` one of {', '.join(present)}"
        )
    return [replace(item, system=None) if isinstance(item, Samples) else item for item in picked]


def _planet_number(name: str) -> int | None:
    match = re.search(r" planet (\d+)$", name)
    return int(match[1]) if match else None
