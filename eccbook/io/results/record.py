"""A folder's record: every star that was asked for, with its state.

While any star waits to be fitted, the record is unfinished.jsonl, to which a run adds a line as
each star ends. Once none waits, summary.csv is the record. A result is in use unless the record
says that its star has failed or is waiting.
"""

import csv
import hashlib
import json
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from eccbook.base import EccbookWarning, InputError
from eccbook.csv_text import unguarded
from eccbook.notes import Note

SUMMARY = "summary.csv"
UNFINISHED = "unfinished.jsonl"
PLOTS = "plots"
HEADER_START = "star,planet,period,"
SET_ASIDE = (".damaged", ".stale")  # the suffixes of results that are out of use
FORBIDDEN = frozenset('/\\:*?"<>|%')  # by some file system; % starts an escape
LONGEST_STEM = 150  # bytes; names stop at 255, and suffixes are still to come
STARS_SHOWN = 5


class StarState(NamedTuple):
    star: str
    status: str
    """One of waiting, ok, unconverged and failed."""
    reason: str = ""
    """Why it failed."""

    @property
    def has_result(self) -> bool:
        return self.status not in ("waiting", "failed")

    def as_line(self) -> str:
        return json.dumps(self._asdict()) + "\n"


Record = dict[str, StarState]  # by the star's name


def result_name(star: str) -> str:
    """A file name that stays in its folder, and that no other star's name maps to."""
    stem = ""
    for letter in star:
        would_hide = letter == "." and not stem
        is_safe = letter.isprintable() and letter not in FORBIDDEN and not would_hide
        stem += letter if is_safe else _escaped(letter)
    if not 0 < len(stem.encode()) <= LONGEST_STEM:
        stem = f"{stem[:30]}%-{hashlib.sha256(stem.encode()).hexdigest()[:16]}"
    return f"{stem}.nc"


def _escaped(letter: str) -> str:
    return "".join(f"%{byte:02X}" for byte in letter.encode(errors="surrogatepass"))


def is_bookkeeping(file: Path) -> bool:
    """Whether a file in a folder of fits is its record, or a result that was set aside."""
    return file.name in (SUMMARY, UNFINISHED) or file.suffix in SET_ASIDE


def read_record(folder: Path) -> Record:
    """Empty if eccbook has kept none there."""
    for read, name in ((_read_unfinished, UNFINISHED), (_read_summary, SUMMARY)):
        try:
            return read(folder / name)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            continue
        except (OSError, csv.Error) as problem:
            cause = getattr(problem, "strerror", None) or problem
            raise InputError(f"{folder / name}: cannot be read ({cause}); check it") from None
    return {}


def _read_unfinished(path: Path) -> Record:
    """A star's last line counts."""
    record = {}
    for line in path.read_bytes().splitlines():
        with suppress(ValueError, TypeError):  # A killed run may leave half a line.
            state = StarState(**json.loads(line))
            record[state.star] = state
    return record


def _read_summary(path: Path) -> Record:
    record: Record = {}
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        if file.read(len(HEADER_START)) != HEADER_START:
            return record
        file.seek(0)
        for row in csv.DictReader(file, restval=""):
            star = _with_raw_bytes(unguarded(row["star"]))
            status = row.get("status", "")
            if status == "failed":  # It outranks the rows of an earlier result.
                record[star] = StarState(star, status, unguarded(row.get("warnings", "")))
            else:
                record.setdefault(star, StarState(star, status))
    return record


def _with_raw_bytes(name: str) -> str:
    """The summary spells out the bytes of a file's name that were not UTF-8."""
    return re.sub(r"\\u(d[89a-f][0-9a-f]{2})", lambda code: chr(int(code[1], 16)), name)


def out_of_use(record: Record) -> set[str]:
    """The names that the files of failed and waiting stars would have."""
    return {result_name(star) for star, state in record.items() if not state.has_result}


def warn_of_gaps(folder: Path, record: Record) -> None:
    """Say which of the stars that were asked for will not reach the population."""
    failed = [star for star, state in record.items() if state.status == "failed"]
    waiting = [star for star, state in record.items() if state.status == "waiting"]
    finished = [star for star, state in record.items() if state.has_result]
    missing = [star for star in finished if not (folder / result_name(star)).exists()]

    notes = []
    if failed:
        text = (
            f"{folder}: the fits of {len(failed)} of the stars failed, and they are left out "
            f"({_some(failed)}); {UNFINISHED if waiting else SUMMARY} says why"
        )
        notes.append(Note("failed fits", text))
    if waiting:
        text = (
            f"{folder}: {len(waiting)} of the {len(record)} stars are unfinished, and they are "
            f"left out ({_some(waiting)}); their run was stopped or is still under way, so repeat "
            "it or wait for it"
        )
        notes.append(Note("unfinished fits", text))
    if missing:
        text = (
            f"{folder}: the results of {len(missing)} of the {len(record)} stars are missing "
            f"({_some(missing)}); fit them again or, if you meant to remove them, remove their "
            f"rows from {SUMMARY} too"
        )
        notes.append(Note("missing fits", text))
    for note in notes:
        warnings.warn(note, EccbookWarning, stacklevel=3)


def _some(stars: Iterable[str]) -> str:
    names = sorted(stars)
    shown = ", ".join(names[:STARS_SHOWN])
    others = len(names) - STARS_SHOWN
    return f"{shown} and {others} more" if others > 0 else shown
