"""Read posterior samples from our fits, other codes' chains, tables and arrays."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eccbook.base import Bounds, EccbookWarning, InputError
from eccbook.samples import peers
from eccbook.samples.binary import read_binary
from eccbook.samples.chain import check_sample_count
from eccbook.samples.draws import DEFAULT_QUANTITY, Measurement, Samples, as_measurements
from eccbook.samples.plain import read_plain
from eccbook.samples.priors import InterimPrior
from eccbook.tables import Table, read_table
from eccbook.tables.files import for_file, is_binary, list_files

Named = str | InterimPrior


def read_samples(
    sources: Any,
    *,
    interim_prior: Named | Mapping[str, Named] | None = None,
    planet: int | Mapping[str, int] | None = None,
    quantities: str | Sequence[str] = DEFAULT_QUANTITY,
    bounds: Bounds | None = None,
) -> list[Measurement]:
    """Every object in a file, a folder, or a list of files, folders and arrays.

    `interim_prior`, such as "uniform" or "beta:0.867,3.03", serves objects whose file neither
    records nor implies one. As a mapping, a file pattern overrules those files, "*" serves the
    rest, and a quantity's name gives the prior on that quantity. `planet` (from 1; also by
    pattern) picks one planet of a chain; by default all are taken. Of `quantities` the first is
    required, and must lie within `bounds` if those are given.
    """
    quantities = [quantities] if isinstance(quantities, str) else list(quantities)
    given = interim_prior if isinstance(interim_prior, Mapping) else {"*": interim_prior}
    priors = {pattern: InterimPrior.parse(text) for pattern, text in given.items() if text}
    sources = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    paths = [source for source in sources if isinstance(source, str | os.PathLike)]
    others = [source for source in sources if not isinstance(source, str | os.PathLike)]

    objects: list[Measurement] = []
    files = list_files(_sample_files(paths)) if paths or not others else []
    for file in files:
        found = _pick(_read_file(file, quantities, bounds), for_file(planet, file), file)
        objects += [_with_priors(item, priors, quantities, file) for item in found]
    for item in as_measurements(others, quantities):
        objects.append(_with_priors(item, priors, quantities, Path(item.name)))
    for pattern in priors.keys() - {"*", *quantities}:
        if not any(for_file({pattern: 1}, file)[1] for file in files):
            raise InputError(f"the interim prior's pattern {pattern!r} matches no file; correct it")
    _warn_if_unused(priors.get("*"), objects, quantities[0])
    return _told_apart(objects)


def read_sample_table(
    table: Table, quantities: Sequence[str], bounds: Bounds | None = None
) -> Sequence[Measurement]:
    for note in table.notes:
        if not note.endswith("title"):
            warnings.warn(f"{table.path}: {note}", EccbookWarning, stacklevel=2)
    for recognises, read in (
        (peers.is_kima, peers.read_kima),
        (peers.is_radvel, peers.read_radvel),
    ):
        if recognises(table):
            check_sample_count(len(table), table.path)
            return read(table, quantities)
    return read_plain(table, quantities, bounds)


def _read_file(file: Path, quantities: list[str], bounds: Bounds | None) -> Sequence[Measurement]:
    if is_binary(file):
        return read_binary(file, quantities)
    if file.suffix.lower() in (".nc", ".h5", ".hdf5") and file.is_file():
        with file.open("rb") as opened:
            if not opened.read(30).startswith(b"version https://git-lfs"):
                raise InputError(f"{file}: damaged, or not HDF5 or netCDF-4; make it again")
    return read_sample_table(read_table(file), quantities, bounds)


def _sample_files(paths: list[Any]) -> Iterator[Path]:
    """A folder of `eccbook fit` or of kima holds other files besides the samples."""
    for path in map(Path, paths):
        if not path.is_dir():
            yield path
        elif (path / peers.KIMA_POSTERIOR).is_file():
            yield path / peers.KIMA_POSTERIOR
        else:
            runs = sorted(path.glob(f"*/{peers.KIMA_POSTERIOR}"))
            yield from runs
            if runs and not any(entry.is_file() for entry in path.iterdir()):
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


def _warn_if_unused(prior: InterimPrior | None, objects: list[Measurement], quantity: str) -> None:
    own = (item.prior.get(quantity) for item in objects if isinstance(item, Samples))
    families = {(p.kind, p.shape) for p in own if isinstance(p, InterimPrior)}
    if prior and (prior.kind, prior.shape) not in families:
        warnings.warn(
            f"the interim prior {prior} was not used, because every file records or implies its "
            f"own; to overrule files, name them, as in --interim-prior '*.csv={prior}'",
            EccbookWarning,
            stacklevel=3,
        )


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
