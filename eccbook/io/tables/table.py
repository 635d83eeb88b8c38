"""A table that remembers where each cell came from, so that a message can point at it."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats, InputError, Ints
from eccbook.io.tables.cells import count_values, is_null, key, readings
from eccbook.notes import Note

Faults = dict[int, str]
"""What is wrong with each bad row, by the row's index."""

SEVERAL_TABLES = Note("several tables", "the file holds several tables; the first was read")

# How much a message shows.
_NAMES_SHOWN = 20
_LINES_SHOWN = 5
_LOOKALIKES_SHOWN = 3
_CHARACTERS_SHOWN = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Columns of text or of numbers. A column is asked for by its name or its position."""

    path: Path
    format: str
    names: Sequence[str]
    """Empty strings where the file names no column."""
    columns: Sequence[NDArray]
    lines: Ints
    """Each row's line in the file, counted from 1."""
    line_word: str = "line"
    """What a message calls a line: "row" in a spreadsheet or a binary file."""
    units: dict[int, str] = field(default_factory=dict)
    """By the column's position, as are the descriptions."""
    descriptions: dict[int, str] = field(default_factory=dict)
    meta: dict[str, str] = field(default_factory=dict)
    """The `key = value` pairs above the table, by `cells.key`."""
    remarks: Sequence[str] = ()
    """The file's comments and titles."""
    header_is_comment: bool = False
    """The names come from a comment or a title, and may be no header."""
    chains: int = 1
    """The rows are this many chains of equal length, one after another."""
    decimal: str = "."
    """The decimal mark that most cells use."""
    notes: tuple[str, ...] = ()
    """How the file was understood."""
    warnings: tuple[str, ...] = ()
    """What may have been misread. Whoever uses the table passes these on."""

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints) -> "Table":
        """The table of these rows alone."""
        columns = [column[rows] for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def place(self, row: int) -> str:
        """The row's file and line, for a message."""
        return f"{self.path}, {self.line_word} {self.lines[row]}"

    def label(self, column: int) -> str:
        """The column by its name or else its position, for a message."""
        name = self.names[column]
        return f"column {name!r}" if name else f"column {column + 1}"

    def listing(self) -> str:
        """The columns' names, for a message."""
        names = [name[:_CHARACTERS_SHOWN] for name in self.names if name]
        if not names:
            return "it has no header line"
        shown = names[:_NAMES_SHOWN]
        if len(names) > _NAMES_SHOWN:
            shown.append("…")
        return f"its columns are: {', '.join(shown)}"

    def lines_of(self, rows: Ints) -> str:
        """The rows' lines, for a message."""
        shown = [str(line) for line in self.lines[rows[:_LINES_SHOWN]]]
        if len(rows) > _LINES_SHOWN:
            shown.append("…")
        word = f"{self.line_word}s" if len(rows) > 1 else self.line_word
        return f"{word} {', '.join(shown)}"

    def left_out(self, used: Collection[int | None]) -> list[Note]:
        """A note that names every other column, if there is any."""
        names = [name or f"column {i + 1}" for i, name in enumerate(self.names) if i not in used]
        if not names:
            return []
        return [Note("columns left out", f"left out: {', '.join(names)}")]

    def is_numeric(self, column: int) -> bool:
        """Whether the column holds numbers or dates, not labels, going by its first cells."""
        first_cells = map(str, self.columns[column][:50])
        filled = [cell for cell in first_cells if not is_null(cell)]
        return count_values(filled) >= len(filled) / 2

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that is present, in any case or spacing.

        Two columns of that name are refused, unless they hold the same cells.
        """
        keys = [key(name) for name in self.names]
        for name in names:
            wanted = key(name)
            alike = [i for i, other in enumerate(keys) if other and other == wanted]
            if not alike:
                continue
            exact = [i for i in alike if self.names[i] == name]
            first, *others = exact or alike
            if not all(np.array_equal(self.columns[i], self.columns[first]) for i in others):
                raise InputError(
                    f"{self.path}: columns {first + 1} and {others[0] + 1} are both called "
                    f"{name!r}; rename one"
                )
            return first
        return None

    def index(self, column: str | int) -> int:
        """The position of a column that must be there."""
        found = column if isinstance(column, int) else self.find(column)
        if found is None:
            raise InputError(
                f"{self.path}: no column {column!r} in the header ({self.listing()}); "
                "add or rename one"
            )
        return found

    def text(self, column: str | int) -> NDArray[np.object_]:
        """The column as strings, with spacing and accents in one standard form."""
        cells = self.columns[self.index(column)].tolist()
        tidied = {cell: _tidy(cell) for cell in set(cells)}
        return np.array([tidied[cell] for cell in cells], dtype=object)

    def lookalikes(self, column: int) -> list[Note]:
        """Warnings of labels that differ only in case, spacing or a full stop."""
        labels = {_tidy(cell) for cell in set(self.columns[column].tolist())}
        spellings: dict[str, list[str]] = {}
        for label in sorted(labels):
            bare = re.sub(r"[\s_]|\.$", "", label.casefold())
            spellings.setdefault(bare, []).append(label)

        warnings = []
        for alike in spellings.values():
            if len(alike) > 1:
                text = (
                    f"{self.label(column)} has {' and '.join(map(repr, alike))}, which were "
                    "kept apart; spell them alike if they are the same"
                )
                warnings.append(Note("similar labels", text))
        return warnings[:_LOOKALIKES_SHOWN]

    def numbers(self, column: str | int, *, allow_empty: bool = False) -> Floats:
        """The column as finite numbers. An empty or null cell is refused, or NaN if allowed."""
        values, faults = self.parse(column)
        if faults:
            row = min(faults)
            raise InputError(
                f"{self.place(row)}: {faults[row]}; correct the cell or remove the row"
            )
        if allow_empty:
            return values
        empty = np.flatnonzero(np.isnan(values))
        if empty.size:
            raise InputError(
                f"{self.place(empty[0])}: {self.label(self.index(column))} has no value; "
                "fill it in or remove the row"
            )
        return values

    def parse(self, column: str | int) -> tuple[Floats, Faults]:
        """The column as numbers, NaN where there is none, and what is wrong with each bad row."""
        column = self.index(column)
        cells = self.columns[column]
        values, reasons = _to_numbers(cells, self.decimal)
        for infinite in np.flatnonzero(np.isinf(values)).tolist():
            values[infinite] = np.nan
            reasons[infinite] = "not a finite number"

        faults = {}
        for row, reason in reasons.items():
            shown = str(cells[row])[:_CHARACTERS_SHOWN]
            faults[row] = f"{self.label(column)} holds {shown!r}, which is {reason}"
        return values, faults


def no_rows(path: Path) -> InputError:
    """The error for a table that has no data."""
    return InputError(f"{path}: no rows of data; check that this is the right file")


def _to_numbers(cells: NDArray, decimal: str) -> tuple[Floats, Faults]:
    """By NumPy if it can, and otherwise cell by cell."""
    # Where the decimal mark is a comma, NumPy would misread the thousands in 1.234.
    if decimal == "." or cells.dtype != object:
        try:
            return cells.astype(float), {}
        except (TypeError, ValueError):
            pass
    return _parse_spellings([str(cell).strip() for cell in cells], decimal)


def _parse_spellings(cells: list[str], decimal: str) -> tuple[Floats, Faults]:
    """1,234 and 1.234 are read as the rest of the column, or else the table, is written."""
    all_readings = [readings(cell) for cell in cells]
    proven_marks: set[str] = set()  # by the cells that can be read in only one way
    for by_mark in all_readings:
        if len(by_mark) == 1:
            proven_marks.update(by_mark)

    values = np.full(len(cells), np.nan)
    reasons = {}
    for row, (cell, by_mark) in enumerate(zip(cells, all_readings, strict=True)):
        if len(set(by_mark.values())) == 1:
            values[row] = next(iter(by_mark.values()))
        elif not by_mark:
            if not is_null(cell):
                reasons[row] = "not a number"
        elif len(proven_marks) == 1:
            (mark,) = proven_marks
            values[row] = by_mark[mark]
        elif not proven_marks and decimal in cell:
            values[row] = by_mark[decimal]
        else:
            reasons[row] = f"either {by_mark['.']:g} or {by_mark[',']:g} (use one decimal mark)"
    return values, reasons


def _tidy(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.15g}"
    single_spaced = " ".join(str(cell).split())
    return unicodedata.normalize("NFKC", single_spaced)
