"""Read posterior samples from our fits, other codes' chains, tables and arrays."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from eccbook.base import Bounds, EccbookWarning, InputError
from eccbook.density import InterimPrior
from eccbook.io.samples import peers
from eccbook.io.samples.binary import read_binary
from eccbook.io.samples.chain import Chain, find_planets, unit_in
from eccbook.io.samples.plain import read_chain
from eccbook.io.samples.posterior import describes_rows
from eccbook.io.tables import read_table
from eccbook.io.tables.cells import key
from eccbook.io.tables.files import for_file, is_binary, list_files
from eccbook.io.velocities.columns import choose_columns, is_time
from eccbook.samples.convert import as_measurements
from eccbook.samples.draws import DEFAULT_QUANTITY, Host, Measurement, Samples, as_columns

Named = str | InterimPrior


def read_samples(
    sources: Any,
    *,
    interim_prior: Named | Mapping[str, Named] | None = None,
    planet: int | Mapping[str, int] | None = None,
    quantities: str | Sequence[str] = DEFAULT_QUANTITY,
    bounds: Bounds | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> list[Measurement]:
    """Every object in a file, a folder, or a list of files, folders and arrays.

    `interim_prior`, such as "uniform" or "beta:0.867,3.03", serves objects whose file neither
    records nor implies one. As a mapping, a file pattern overrules those files, "*" serves the
    rest, and a quantity's name gives the prior on that quantity. `planet` (from 1; also by
    pattern) picks one planet of a chain; by default all are taken. Of `quantities` the first is
    required, and must lie within `bounds` if those are given. `columns` gives a name to a
    column, as in {"eccentricity": 3, "weight": "w"}; positions count from 1, and serve only
    files with no names.
    """
    quantities = [quantities] if isinstance(quantities, str) else list(quantities)
    given = interim_prior if isinstance(interim_prior, Mapping) else {"*": interim_prior}
    priors = {pattern: InterimPrior.parse(text) for pattern, text in given.items() if text}
    alone = isinstance(sources, str | os.PathLike) or "object" in as_columns(sources)
    sources = [sources] if alone else list(sources)
    paths = [source for source in sources if isinstance(source, str | os.PathLike)]
    others = [source for source in sources if not isinstance(source, str | os.PathLike)]

    files = list_files(_sample_files(paths)) if paths or not others else []
    unmatched = {name: str(column) for name, column in (columns or {}).items() if column != "none"}
    found: list[tuple[Path, Sequence[Measurement]]] = []
    for file in files:
        if isinstance(read := _open(file, quantities), Chain):
            chain = _renamed(read, columns or {}, quantities[0], unmatched)
            read = read_chain(chain, quantities, bounds, (columns or {}).get("weight") != "none")
        found.append((file, read))
    for name, column in unmatched.items():
        raise InputError(
            f"no file has a column {column!r} to call {name}; `eccbook inspect` lists them"
        )
    for _, same in groupby(as_measurements(others, quantities), _system):
        items = list(same)
        found.append((Path(getattr(items[0], "system", None) or items[0].name), items))
    for pattern in priors.keys() - {"*", *quantities}:
        if not any(for_file({pattern: 1}, file)[1] for file in files):
            raise InputError(f"the interim prior's pattern {pattern!r} matches no file; correct it")
    pairs = [(file, x) for file, items in found for x in _pick(items, for_file(planet, file), file)]
    objects = [_with_priors(item, priors, quantities, file) for file, item in pairs]
    _warn_of_priors(priors, [item for _, item in pairs], objects, quantities)
    return _told_apart(objects)


def holds_samples(path: Path) -> bool:
    """Whether a file or folder looks like samples. All else is taken for velocities."""
    files = list(_sample_files([path]))
    if any(map(is_binary, files)):
        return True
    try:
        if files[0].suffix.lower() == ".sys" or not files[0].is_file():
            return False
        table = read_table(files[0])
    except InputError:
        return False
    words = map(key, [*table.names, *map(str, table.columns[0][:200])])
    marks = r"(eccentricity|ecc|e)(p?\d+)?|plorbeccen|likelihoodmean|lnprobability|prior|maxnp"
    marked = any(re.fullmatch(marks, word) for word in words) or list(table.names) == [""]
    marked = marked or bool(find_planets(Chain(table), [DEFAULT_QUANTITY])[0])
    if marked and any(map(is_time, table.names)):  # As in "t, v, e".
        with suppress(InputError):
            return not choose_columns(table, {})
        return len(table.names) > 3
    return marked


def _open(file: Path, quantities: list[str]) -> Chain | Sequence[Measurement]:
    if is_binary(file):
        return read_binary(file, quantities)
    if file.suffix.lower() in (".nc", ".h5", ".hdf5") and file.is_file():
        with file.open("rb") as opened:
            if not opened.read(30).startswith(b"version https://git-lfs"):
                raise InputError(f"{file}: damaged, or not HDF5 or netCDF-4; make it again")
    return peers.recognise(read_table(file))


def _renamed(
    chain: Chain, columns: Mapping[str, str | int], quantity: str, unmatched: dict[str, str]
) -> Chain:
    """With the names that the user gives, and the quantity's if there is one bare column."""
    table, names = chain.table, list(chain.table.names)
    parameters = [name for name in names if not describes_rows(name)]
    given = (
        {quantity: names.index("") + 1} if parameters == [""] and quantity not in columns else {}
    )
    priors = dict(chain.priors)
    for name, column in {**given, **columns}.items():
        at = table.find(str(column))
        if at is None and str(column).isdecimal() and 0 < int(column) <= len(names):
            at = None if any(parameters) else int(column) - 1
        if at is not None:
            unmatched.pop(name, None)
            priors |= {name: priors[names[at]]} if names[at] in priors else {}
            unit = unit_in(table.names[at])
            table = replace(table, units={at: unit, **table.units}) if unit else table
            names = [f"other-{other}" if key(other) == key(name) else other for other in names]
            names[at] = name
    return replace(chain, table=replace(table, names=names), priors=priors)


def _system(item: Measurement) -> object:
    return getattr(item, "system", None) or id(item)


def _sample_files(paths: list[Any]) -> Iterator[Path]:
    """A code's output folder stands for its posterior, and a folder of such folders for theirs."""
    for path in map(Path, paths):
        if not path.is_dir():
            yield path
        elif run := peers.run_files(path):
            yield from run
        else:
            bare = not any(entry.is_file() and entry.name[0] != "." for entry in path.iterdir())
            inner = sorted(path.glob("*/" if bare else "*/posterior_sample.txt"))
            runs = [peers.run_files(entry if bare else entry.parent) for entry in inner]
            if runs and all(runs):
                yield from (file for run in runs for file in run or [])
                if bare:
                    continue
            files = list_files(path)
            if any(file.suffix == ".nc" for file in files):
                _warn_of_failed_fits(path / "summary.csv")
                files = [f for f in files if f.name != "summary.csv" and f.suffix != ".damaged"]
            yield from files


def _warn_of_failed_fits(summary: Path) -> None:
    try:
        table = read_table(summary)
        failed = sorted(set(table.text("star")[table.text("status") == "failed"]))
    except InputError:
        return  # The samples do not depend on the summary.
    if failed:
        warnings.warn(
            f"{summary.parent}: the fits of {len(failed)} of the stars failed, and they are left "
            f"out ({', '.join(failed[:5])}); {summary.name} says why",
            EccbookWarning,
            stacklevel=2,
        )


def _pick(
    found: Sequence[Measurement], choice: tuple[int | None, bool], file: Path
) -> Sequence[Measurement]:
    """The chosen planet of each system. Unless singled out, a lone object needs no choosing."""
    planet, singled_out = choice
    if planet is None:
        return found
    if any(isinstance(item, Host) for item in found):
        raise InputError(f"{file}: fitted with --max-planets, so choose planets with --within")
    numbers = [re.search(r" planet (\d+)$", item.name) for item in found]
    if not any(numbers) and (planet == 1 or not singled_out):
        if planet != 1:
            doubt = f"{file}: has no planet {planet}, so its only one was taken"
            warnings.warn(doubt, EccbookWarning, stacklevel=2)
        return found
    picked = [item for item, n in zip(found, numbers, strict=True) if n and int(n[1]) == planet]
    if not picked:
        present = ", ".join(sorted({n[1] if n else "1" for n in numbers}))
        raise InputError(f"{file}: has no planet {planet}; give --planet one of {present}")
    return [replace(item, system=None) if isinstance(item, Samples) else item for item in picked]


def _with_priors(
    item: Measurement, priors: Mapping[str, InterimPrior], quantities: list[str], file: Path
) -> Measurement:
    if not priors or not isinstance(item, Samples):
        return item
    asked = {q: priors[q] for q in item.values if q in priors and q not in item.prior}
    prior, singled_out = for_file({k: p for k, p in priors.items() if k not in quantities}, file)
    if prior and (singled_out or quantities[0] not in {*item.prior, *asked}):
        asked[quantities[0]] = prior
    notes = [f"the interim prior on {q} is {prior}, as asked" for q, prior in asked.items()]
    return item.replace(prior={**item.prior, **asked}, notes=(*item.notes, *notes))


def _warn_of_priors(
    priors: Mapping[str, InterimPrior],
    before: list[Measurement],
    after: list[Measurement],
    quantities: list[str],
) -> None:
    """Neither a file's prior nor the user's gives way to the other in silence."""

    def family(item: Measurement, quantity: str) -> object:
        prior = item.prior.get(quantity) if isinstance(item, Samples) else None
        if isinstance(prior, InterimPrior):
            return prior.kind, prior.shape
        return None if prior is None else "given at each sample"

    doubts = []
    for pattern, prior in priors.items():
        quantity = quantities[0] if pattern == "*" else pattern
        families = [family(item, quantity) for item in after]
        asked = (prior.kind, prior.shape)
        if quantity in quantities and any(families) and asked not in families:
            doubts.append(
                f"the interim prior {prior} was not used, because every file records or implies "
                f"its own; to overrule files, name them, as in --interim-prior '*.csv={prior}'"
            )
    own = [(item, family(item, quantities[0])) for item in before]
    overruled = [
        old.name
        for (old, prior), new in zip(own, after, strict=True)
        if prior and prior != family(new, quantities[0])
    ]
    if overruled:
        doubts.append(
            f"the prior that the file records or implies was overruled, as asked, for "
            f"{', '.join(overruled[:3])}" + f" and {len(overruled) - 3} more" * (len(overruled) > 3)
        )
    for doubt in doubts:
        warnings.warn(doubt, EccbookWarning, stacklevel=3)


def _told_apart(objects: list[Measurement]) -> list[Measurement]:
    """Objects of one name in several files take their folder's or file's name as well."""
    counts = Counter(item.name for item in objects)
    if not (shared := [name for name, count in counts.items() if count > 1]):
        return objects
    warnings.warn(
        f"several files hold an object of the same name ({', '.join(shared[:5])}), and each is "
        "counted as an object of its own; leave out any that is a second fit of the same one",
        EccbookWarning,
        stacklevel=3,
    )
    return [
        replace(item, name=f"{item.name} ({item.source})") if counts[item.name] > 1 else item
        for item in objects
    ]
