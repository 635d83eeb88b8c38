"""Files that may repeat another: backups, and the same run in another format."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eccbook.base import EccbookWarning
from eccbook.io.tables.files import stem
from eccbook.notes import Note
from eccbook.samples.draws import Host, Measurement, Samples

# After the extension, these can only mark a backup. bilby adds ".old" when it is run again.
_BACKUP = re.compile(r"(?i)(?<=.)(\.(old|bak|backup|orig|prev|save)[._-]?\d*|\.~\d+~|~)+$")
# Before it, they may be part of a name, as in a table of old stars.
_MAYBE_BACKUP = re.compile(r"(?i)(?<=.)([ ._-]+(old|bak|backup|orig|copy) ?\d*| ?\(\d+\))(?=\.|$)")
_NAMES_SHOWN = 5


def without_backups(files: Sequence[Path], named: Sequence[Path]) -> list[Path]:
    """Leave out backups of the other files, unless the user `named` them. Warn of doubtful ones."""
    present = set(files)
    chosen = set(named)
    kept = []
    doubtful = []
    for file in files:
        is_backup = _has_original(file, _BACKUP, present)
        if is_backup and file not in chosen and not _is_named_backup(file.parent, chosen):
            continue
        kept.append(file)
        if is_backup or _has_original(file, _MAYBE_BACKUP, present):
            doubtful.append(str(file))
    if doubtful:
        text = (
            f"these files are named like copies of others ({_listed(doubtful)}), and each is "
            "counted as an object of its own; leave out any that is a second fit of the same one"
        )
        warnings.warn(Note("possible backup", text), EccbookWarning, stacklevel=3)
    return kept


def _has_original(file: Path, mark: re.Pattern[str], present: set[Path]) -> bool:
    """Whether another file has the same path, but for the mark on its name or its folder's."""
    folder = file.parent
    originals = {
        folder / mark.sub("", file.name),
        folder.parent / mark.sub("", folder.name) / file.name,
    }
    return bool((originals - {file}) & present)


def _is_named_backup(folder: Path, chosen: set[Path]) -> bool:
    return folder in chosen and bool(_BACKUP.search(folder.name))


def passed_over(files: Sequence[Path], named: Sequence[Path]) -> dict[Path, Note]:
    """For each file found in a folder, a note of its unread namesakes and of unread folders."""
    read = set(files)
    found = read - set(named)
    entered = {folder for file in found for folder in file.parents}
    namesakes: dict[tuple[Path, str], list[str]] = {}
    unread_folders = []
    for folder in sorted({file.parent for file in found} | (entered & set(named))):
        for entry in sorted(folder.glob("[!.]*")):
            if entry in read or entry in entered:
                continue
            if entry.is_dir():
                unread_folders.append(entry)
            else:
                original = Path(_BACKUP.sub("", entry.name))
                namesakes.setdefault((folder, stem(original)), []).append(entry.name)

    notes = {}
    for file in found:
        names = namesakes.get((file.parent, stem(file)), [])
        near = (file.parent, file.parent.parent)
        names = names + [inner.name + os.sep for inner in unread_folders if inner.parent in near]
        if names:
            notes[file] = Note("files passed over", f"passed over: {_listed(names)}")
    return notes


def with_note(item: Measurement, note: Note | None) -> Measurement:
    """The object with the note before its own, if it is of a kind that has notes."""
    if note is None or not isinstance(item, Samples | Host):
        return item
    return replace(item, notes=(note, *item.notes))


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(names[:_NAMES_SHOWN])
    return shown if len(names) <= _NAMES_SHOWN else f"{shown} and {len(names) - _NAMES_SHOWN} more"
