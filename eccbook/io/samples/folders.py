"""Which files of a folder hold samples: in a code's output, a folder of such, or a survey."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from eccbook.base import EccbookWarning, InputError
from eccbook.io.samples.kima import KIMA_POSTERIOR
from eccbook.io.tables import read_table
from eccbook.io.tables.files import list_files
from eccbook.notes import Note

# What kima and UltraNest always call their posteriors.
_FIXED_NAMES = (KIMA_POSTERIOR, "chains/equal_weighted_post.txt", "equal_weighted_post.txt")
# RadVel and bilby begin with the run's name. These are the posteriors, and the files beside them.
_POSTERIOR = re.compile(r"(.+)[_-](chains(_ns)?\.csv|result\.(json|h5|hdf5))(\.tar)?(\.\w\w2?)?")
_BESIDE = re.compile(
    r"_(post_summary|derived|autocorr|map_params|rawchain|radvel\.stat)|\.(tex|pkl|pickle)$"
)
_STARS_SHOWN = 5


def sample_files(paths: Iterable[Path]) -> Iterator[Path]:
    """A code's output folder stands for its posterior, and a folder of such folders for theirs."""
    for path in paths:
        if path.is_dir():
            yield from _run_files(path) or _files_within(path)
        else:
            yield path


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

    files = list_files(folder)
    if any(file.suffix == ".nc" for file in files):  # It may be a survey of our own.
        _warn_of_failed_fits(folder / "summary.csv")
        files = [file for file in files if file.name != "summary.csv" and file.suffix != ".damaged"]
    yield from files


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


def _warn_of_failed_fits(summary: Path) -> None:
    try:
        table = read_table(summary)
        failed = sorted(set(table.text("star")[table.text("status") == "failed"]))
    except InputError:
        return  # The samples do not depend on the summary.
    if failed:
        text = (
            f"{summary.parent}: the fits of {len(failed)} of the stars failed, and they are left "
            f"out ({', '.join(failed[:_STARS_SHOWN])}); {summary.name} says why"
        )
        warnings.warn(Note("failed fits", text), EccbookWarning, stacklevel=2)
