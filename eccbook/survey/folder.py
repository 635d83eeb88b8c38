"""Where a survey keeps each star's files."""

import unicodedata
from pathlib import Path

from eccbook.base import InputError
from eccbook.io.results.record import HEADER_START, PLOTS, SUMMARY, is_bookkeeping, result_name
from eccbook.star.prior import MAX_PLANETS


def identity(star: str) -> str:
    """Equal for two stars that would share a file on macOS or Windows."""
    return unicodedata.normalize("NFC", result_name(star)).casefold()


def plot_files(result: Path, planets: int) -> list[Path]:
    """The orbit, then a corner plot for each planet."""
    kinds = ["orbit", "corner", *(f"corner-{n}" for n in range(2, planets + 1))]
    return [result.parent / PLOTS / f"{result.stem}.{kind}.png" for kind in kinds]


def remove_plots(result: Path) -> None:
    """A result that is replaced takes its plots with it."""
    for file in plot_files(result, MAX_PLANETS):
        file.unlink(missing_ok=True)


def is_output(file: Path, folder: Path) -> bool:
    """Results may share a folder with the velocities."""
    ours = file.suffix == ".nc" or is_bookkeeping(file)
    return ours and file.parent.resolve() == folder.resolve()


def check_folder(folder: Path) -> None:
    """Refuse an output path where something of the user's would be lost."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the results")
    if (folder / SUMMARY).exists():
        with open(folder / SUMMARY, encoding="utf-8-sig", errors="replace") as file:
            start = file.read(len(HEADER_START))
        if not HEADER_START.startswith(start):
            raise InputError(
                f"{folder / SUMMARY} is not a summary that eccbook wrote; move it, or name "
                "another folder for the results"
            )
