"""Which mark separates the cells of a text table, and how a line is split by it."""

import csv
import re
from itertools import islice
from pathlib import Path

import numpy as np

from eccbook.base import InputError
from eccbook.io.tables.cells import count_values, is_value
from eccbook.io.tables.header import Row

Line = tuple[int, str]
"""A line's number and its text."""

# A quoted text; a date with its time; or a word with any bracketed unit after it.
_WORD = re.compile(
    r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d?:\S+|[^\s(\[]+(?: ?(?:\([^)]*\)|\[[^\]]*\]))\S*|\S+)'
)
_LONGEST_QUOTED_LINE = 100_000  # characters; the csv module refuses a much longer cell
_MOST_BREAKS_IN_A_CELL = 20
_LAST_LINES = 8  # These are data, whatever stands above the table.


def find_separator(lines: list[str]) -> str:
    """Of the marks that most lines hold, the one that yields the most numbers; or else a space."""
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def values_found(separator: str) -> int:
        return sum(count_values(split(line, separator)) for line in lines[-_LAST_LINES:])

    common = []
    for mark in "\t;|,":
        if sum(mark in line for line in unquoted) > len(unquoted) / 2:
            common.append(mark)
    best = max(common, key=values_found, default=" ")

    if best == "\t" and _tabs_are_white_space(lines, unquoted):
        return " "
    # Commas between digits may be decimal marks, in columns separated by spaces.
    if best == "," and values_found(" ") > values_found(","):
        may_be_decimal = any(re.search(r",\d", line) for line in unquoted)
        if may_be_decimal or _gives_one_width(lines, " "):
            return " "
    return best


def _tabs_are_white_space(lines: list[str], unquoted: list[str]) -> bool:
    """Whether tabs only line columns up, or are mixed with spaces."""
    if not _gives_one_width(lines, " "):
        return False
    last = unquoted[-_LAST_LINES:]
    if not _gives_one_width(lines, "\t") or any("\t" not in line for line in last):
        return True
    padded = all(re.search(r"\t\s*\t|\.\d+ +[-\d]", line) for line in last)
    has_blank_column = all("\t\t" in line and " " not in line for line in lines[-_LAST_LINES:])
    return padded and not has_blank_column


def _gives_one_width(lines: list[str], separator: str) -> bool:
    """Whether all the rows of data split into the same number of cells."""
    rows = [split(line, separator) for line in lines]
    widths = {len(cells) for cells in rows if count_values(cells[:6]) > 1}
    return len(widths) == 1


def split(line: str, separator: str) -> list[str]:
    """One line's cells, without their quotation marks."""
    if separator == " ":
        if not re.search(r'["(\[:]', line):
            return line.split()
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    reader = csv.reader([line[:_LONGEST_QUOTED_LINE]], delimiter=separator, skipinitialspace=True)
    # A spreadsheet writes ="007" to keep a cell as text.
    return [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in next(reader)]


def split_at_wide_gaps(line: str) -> list[str]:
    """Split at a tab or at several spaces, so that a cell may hold several words."""
    return re.split(r"\s{2,}|\t", line.strip())


def split_lines(lines: list[Line], separator: str, path: Path) -> list[Row]:
    """Each row's cells. A quoted cell may hold line breaks."""
    ends_in_open_quote = re.compile(rf'(^|[{separator}]) *"([^"]|"")*$')
    rows = []
    remaining = iter(lines)
    for number, line in remaining:
        if separator != " " and line.count('"') % 2 and ends_in_open_quote.search(line):
            for _, continuation in islice(remaining, _MOST_BREAKS_IN_A_CELL):
                line += " " + continuation
                if continuation.count('"') % 2:
                    break
            else:
                raise InputError(
                    f"{path}, line {number}: a quotation mark is never closed; remove it"
                )
        rows.append((number, split(line, separator)))
    return rows


def settle_uneven_rows(rows: list[Row], texts: dict[int, str], width: int, path: Path) -> None:
    """Mend, in place, rows with a blank cell or a name of several words.

    Spaces alone cannot show those, but the rows' alignment may. `texts` holds each numbered line.
    """
    uneven = [(n, cells) for n, cells in rows if len(cells) != width and any(map(is_value, cells))]
    if not uneven:
        return
    lines = [texts[number].expandtabs() for number, _ in rows]
    spans = _column_spans(lines)
    full_row = next((cells for _, cells in rows if len(cells) == width), [])
    usual_points: set[int] = set()
    for (_, cells), line in zip(rows, lines, strict=True):
        if len(cells) >= width:
            usual_points |= _decimal_points(line)

    for number, cells in uneven:
        line = texts[number].expandtabs()
        widely_split = split_at_wide_gaps(texts[number])
        in_line = not usual_points or _decimal_points(line) <= usual_points
        too_many = len(cells) > width
        if too_many and len(widely_split) == width:
            cells[:] = widely_split
        elif len(spans) == width and in_line:
            cells[:] = [line[start:end].strip() for start, end in spans]
        elif too_many:
            # The extra words may belong to a last column of text.
            if full_row and not is_value(full_row[-1]) and is_value(cells[0]):
                cells[width - 1 :] = [" ".join(cells[width - 1 :])]
        elif not full_row or any(map(is_value, full_row[len(cells) :])):
            # A short row may lack its last words, but not a number.
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells where the table has {width} columns; "
                "write nan in each empty cell, or remove the row"
            )


def _column_spans(lines: list[str]) -> list[tuple[int, int]]:
    """The start and end of each stretch between the places that are blank in every line."""
    used = np.zeros(max(map(len, lines)), dtype=bool)
    for line in lines:
        used[: len(line)] |= np.array(list(line)) != " "
    outline = "".join("x" if place else " " for place in used)
    return [run.span() for run in re.finditer("x+", outline)]


def _decimal_points(line: str) -> set[int]:
    """Where the decimal points are: the same places in every row that is in line."""
    return {point.start() for point in re.finditer(r"(?<=\d)\.", line)}
