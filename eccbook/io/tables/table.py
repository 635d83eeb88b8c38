"""A table that remembers where each cell came from, so that a message can point at it."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats, InputError, Ints
from eccbook.io.tables.cells import is_null, is_value, key, readings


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
    units: dict[int, str] = field(default_factory=dict)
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
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints) -> "Table":
        return replace(self, columns=[c[rows] for c in self.columns], lines=self.lines[rows])

    def place(self, row: int) -> str:
        return f"{self.path}, {self.line_word} {self.lines[row]}"

    def label(self, column: int) -> str:
        return f"column {self.names[column]!r}" if self.names[column] else f"column {column + 1}"

    def listing(self) -> str:
        """The columns' names, for a message."""
        names = [name for name in self.names if name]
        shown = ", ".join(name[:40] for name in names[:20]) + (", …" if len(names) > 20 else "")
        return f"its columns are: {shown}" if names else "it has no header line"

    def left_out(self, used: Collection[int | None]) -> list[str]:
        """A note that names every other column."""
        names = [name or f"column {i + 1}" for i, name in enumerate(self.names) if i not in used]
        return [f"left out: {', '.join(names)}"] if names else []

    def lines_of(self, rows: Ints) -> str:
        lines = ", ".join(map(str, self.lines[rows[:5]])) + (", …" if len(rows) > 5 else "")
        return f"{self.line_word}{'s' * (len(rows) > 1)} {lines}"

    def is_numeric(self, column: int) -> bool:
        """Whether the column holds numbers or dates, not labels, going by its first cells."""
        cells = [cell for cell in map(str, self.columns[column][:50]) if not is_null(cell)]
        return 2 * sum(map(is_value, cells)) >= len(cells)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that is present, in any case or spacing."""
        keys = [key(name) for name in self.names]
        for name in names:
            found = [i for i, other in enumerate(keys) if other and other == key(name)]
            found = [i for i in found if self.names[i] == name] or found
            if any(not np.array_equal(self.columns[i], self.columns[found[0]]) for i in found[1:]):
                raise InputError(
                    f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both called "
                    f"{name!r}; rename one"
                )
            if found:
                return found[0]
        return None

    def index(self, column: str | int) -> int:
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
        tidy = {cell: _tidy(cell) for cell in set(cells)}
        return np.array([tidy[cell] for cell in cells], dtype=object)

    def lookalikes(self, column: int) -> list[str]:
        """A doubt for labels that differ only in case, spacing or a full stop."""
        spellings: dict[str, list[str]] = {}
        for label in sorted(map(_tidy, set(self.columns[column].tolist()))):
            spellings.setdefault(re.sub(r"[\s_]|\.$", "", label.casefold()), []).append(label)
        return [
            f"{self.label(column)} has {' and '.join(map(repr, sorted(set(labels))))}, which were "
            "kept apart; spell them alike if they are the same"
            for labels in spellings.values()
            if len(set(labels)) > 1
        ][:3]

    def numbers(self, column: str | int, *, allow_empty: bool = False) -> Floats:
        """The column as finite numbers. An empty or null cell is refused, or NaN if allowed."""
        values, faults = self.parse(column)
        if faults:
            row = min(faults)
            raise InputError(
                f"{self.place(row)}: {faults[row]}; correct the cell or remove the row"
            )
        if not allow_empty and (empty := np.flatnonzero(np.isnan(values))).size:
            raise InputError(
                f"{self.place(empty[0])}: {self.label(self.index(column))} has no value; "
                "fill it in or remove the row"
            )
        return values

    def parse(self, column: str | int) -> tuple[Floats, dict[int, str]]:
        """The column as numbers, NaN where there is none, and what is wrong with each bad row."""
        column = self.index(column)
        cells = self.columns[column]
        faults: dict[int, str] = {}
        try:
            if self.decimal != "." and cells.dtype == object:
                raise ValueError
            values = cells.astype(float)
        except (TypeError, ValueError):
            values, faults = self._parse_spellings([str(cell).strip() for cell in cells])
        for row in np.flatnonzero(np.isinf(values)):
            values[row], faults[int(row)] = np.nan, "not a finite number"
        label = self.label(column)
        return values, {
            row: f"{label} holds {str(cells[row])[:40]!r}, which is {why}"
            for row, why in faults.items()
        }

    def _parse_spellings(self, cells: list[str]) -> tuple[Floats, dict[int, str]]:
        """1,234 and 1.234 are read as the rest of the column, or else the table, is written."""
        options = [readings(cell) for cell in cells]
        proven = {mark for option in options if len(option) == 1 for mark in option}
        values, faults = np.full(len(cells), np.nan), {}
        for row, (cell, option) in enumerate(zip(cells, options, strict=True)):
            if len(set(option.values())) == 1:
                values[row] = next(iter(option.values()))
            elif not option:
                if not is_null(cell):
                    faults[row] = "not a number"
            elif len(proven) == 1:
                values[row] = option[next(iter(proven))]
            elif not proven and self.decimal in cell:
                values[row] = option[self.decimal]
            else:
                faults[row] = f"either {option['.']:g} or {option[',']:g} (use one decimal mark)"
        return values, faults


def _tidy(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.15g}"
    return unicodedata.normalize("NFKC", " ".join(str(cell).split()))
