"""Which files of a folder hold samples: in a code's output, a folder of such, or a survey."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from eccbook.base import InputError
from eccbook.io.results.record import PLOTS, is_bookkeeping, out_of_use, read_record, warn_of_gaps
from eccbook.io.samples.kima import KIMA_POSTERIOR
from eccbook.io.tables.files import list_files

# What kima and UltraNest always call their posteriors.
_FIXED_NAMES = (KIMA_POSTERIOR, "chains/equal_weighted_post.txt", "equal_weighted_post.txt")
# RadVel and bilby begin with the run's name. These are the posteriors, and the files beside them.
_POSTERIOR = re.compile(r"(.+)[_-](chains(_ns)?\.csv|result\.(json|h5|hdf5))(\.tar)?(\.\w\w2?)?")
_BESIDE = re.compile(
    r"_(post_summary|derived|autocorr|map_params|rawchain|radvel\.stat)|\.(tex|pkl|pickle)$"
)


def sample_files(paths: Iterable[Path]) -> Iterator[Path]:
    """A code's output folder stands for its posterior, and a folder of such folders for theirs.

    Our own fits answer to their folder's record, whether the folder or its files were named.
    """
    files: list[Path] = []
    surveys: set[Path] = set()  # folders of fits
    for path in paths:
        if not path.is_dir():
            files.append(path)
        elif path.name == PLOTS and read_record(path.parent):
            continue  # A pattern such as fits/* names it.
        elif read_record(path):
            surveys.add(path)
            files += _survey_files(path)
        else:
            files += _run_files(path) or _files_within(path)

    unused: set[Path] = set()
    surveys |= _folders_of_fits(files)
    for folder in sorted(surveys):
        unused |= _unused_files(folder, files)
    used = [file for file in files if file not in unused]
    if surveys and not used:
        raise InputError(f"{min(surveys)}: no star there has a result; fit them first")
    yield from used


def _survey_files(folder: Path) -> list[Path]:
    try:
        return list_files(folder)
    except InputError:
        return []  # No star has finished yet.


def _folders_of_fits(files: list[Path]) -> set[Path]:
    """One file picked from among several is about that star, and not about its survey."""
    counts = Counter(file.parent for file in files if file.suffix == ".nc" and file.is_file())
    return {folder for folder, count in counts.items() if count > 1 or _has_one_fit(folder)}


def _has_one_fit(folder: Path) -> bool:
    with os.scandir(folder) as entries:
        fits = (entry for entry in entries if entry.name.endswith(".nc"))
        return len(list(islice(fits, 2))) == 1


def _unused_files(folder: Path, files: list[Path]) -> set[Path]:
    """The record itself, what was set aside, and earlier results of failed or waiting stars."""
    record = read_record(folder)
    warn_of_gaps(folder, record)
    stale = out_of_use(record)
    within = [file for file in files if file.parent == folder]
    return {file for file in within if file.name in stale or is_bookkeeping(file)}


def _files_within(folder: Path) -> Iterator[Path]:
    """The posteriors of the runs in a folder, and then its own files."""
    has_files = any(entry.is_file() and entry.name[0] != "." for entry in folder.iterdir())
    if has_files:
        inner = [file.parent for file in sorted(folder.glob(f"*/{KIMA_POSTERIOR}"))]
    else:
        inner = sorted(folder.glob("*/"))
    runs = [_run_files(run) for run in inner]
    if runs and all(runs):
        for run in runs:
            yield from run
        if not has_files:
            return

    yield from list_files(folder)


def _run_files(folder: Path) -> list[Path]:
    """The files to read if this is a code's output folder, and otherwise none."""
    for name in _FIXED_NAMES:
        if (folder / name).is_file():
            return [folder / name]
    if (folder / "priors.dat").is_file() and (folder / "posteriors.dat").is_file():
        return _juliet_files(folder)

    posteriors = set()
    first_of_run: dict[str, Path] = {}  # A run may have saved its posterior in several formats.
    for file in sorted(folder.glob("[!.]*")):
        match = _POSTERIOR.fullmatch(file.name)
        if match:
            posteriors.add(file)
            first_of_run.setdefault(match[1], file)
    if not posteriors:
        return []

    files = list(first_of_run.values())
    with suppress(InputError):  # There may be no other files.
        others = set(list_files(folder)) - posteriors
        files += [file for file in others if not _BESIDE.search(file.name)]
    return sorted(files)


def _juliet_files(folder: Path) -> list[Path]:
    files = sorted(folder.glob("[!.]*.csv*"))
    if not files:
        raise InputError(
            f"{folder}: juliet keeps its samples in a pickle, which is never opened. Save "
            "results.posteriors['posterior_samples'], less 'unnamed', as a CSV in this folder"
        )
    return files
