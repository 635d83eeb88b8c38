"""Text tables with any usual separator, with or without a header."""

import csv
import io
import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from eccbook.base import InputError
from eccbook.io.tables.bulk import read_in_bulk
from eccbook.io.tables.cells import SPREADSHEET_ERROR, is_value
from eccbook.io.tables.layout import SAMPLE, Row, build_table, find_header, is_rule, usual_width
from eccbook.io.tables.table import Table

Line = tuple[int, str]

_LONG = 500  # lines
_COMMENT = re.compile(rf'\s*"?(?!{SPREADSHEET_ERROR})(#|%|//|!|```)')
_REMARK = re.compile(rf"\s+#(\s.*)?$|(?<=[\d.])\s+(?!{SPREADSHEET_ERROR}|###)#\D.*")
# A quoted text; a date with its time; or a word with any bracketed unit after it.
_WORD = re.compile(
    r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d?:\S+|[^\s(\[]+(?: ?(?:\([^)]*\)|\[[^\]]*\]))\S*|\S+)'
)
_PROSE = re.compile(r"[=:]|(?<!\S)(and|are|by|for|from|in|is|of|the|with)\s(?![^(\[]*[)\]])")
_FORMATS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def read_delimited(data: bytes, path: Path) -> Table:
    """A long table is laid out like its ends, and read in bulk if all its lines are regular."""
    if data.count(b"\n") > _LONG:
        head = b"".join(islice(io.BytesIO(data), SAMPLE))
        tail = data[data.rfind(b"\n", 0, len(data) - 2) + 1 :]
        with suppress(InputError):  # The careful reading below gives the right line.
            ends, separator = _read((head + tail).decode(), path)
            plain = len(ends) > SAMPLE / 2 and not ends.doubts
            if plain and (table := read_in_bulk(data, ends, separator)):
                return table
    return _read(data.decode(), path)[0]


def _read(text: str, path: Path) -> tuple[Table, str]:
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if _COMMENT.match(line):
            comments.append((number, line.strip().lstrip("#%/! \t")))
        elif line.strip(' \t,;"') and not (number == 1 and re.fullmatch('"?sep=."?', line)):
            lines.append(
                (number, _REMARK.sub("", line) if "#" in line and '"' not in line else line)
            )
    if all(re.fullmatch(r'"[^"]*[,;][^"]*[,;][^"]*"', line) for _, line in lines):
        lines = [(number, line[1:-1]) for number, line in lines]  # A spreadsheet's one column.
    separator = _separator([line for _, line in lines[:SAMPLE]])
    rows = _split_lines(lines, separator, path)
    rows = [row for i, row in enumerate(rows) if not (i < SAMPLE and is_rule(row[1]))]
    rows = [row for i, row in enumerate(rows) if i < len(rows) - 3 or not is_rule(row[1])]
    if not rows:
        raise InputError(f"{path}: the file holds no rows of data; check that it is the right one")

    header = find_header(rows)
    width = usual_width(rows[header.data_start :])
    in_comment = False
    if not header.names and header.data_start < len(rows):
        # A header that is separated differently from its rows looks like a title.
        above = sorted(row for row in comments + lines if row[0] < rows[header.data_start][0])
        names, units = _commented_header([line for _, line in above], separator, width)
        header, in_comment = replace(header, names=names, units=units), bool(names)
    if separator == " ":
        texts = dict(lines)
        if header.names and not in_comment:
            line = texts[next(number for number, cells in rows if cells is header.names)]
            header = replace(header, names=_names(line, " ", width) or header.names)
        _align(rows[header.data_start :], texts, len(header.names) or width, path)
    format = f"text separated by {_FORMATS[separator]}"
    table = build_table(path, format, header, rows, [line for _, line in comments])
    notes = () if in_comment else table.notes
    muted = [n for n, line in comments if 2 * sum(map(is_value, _split(line, separator))) > width]
    if muted := [n for n in muted if n >= rows[header.data_start][0] - 1]:
        notes += (f"{len(muted)} of the rows are commented out (the first: line {muted[0]})",)
    return replace(table, header_is_comment=in_comment, notes=notes), separator


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        if not re.search(r'["(\[:]', line):
            return line.split()
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    return [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in cells]


def _split_lines(lines: list[Line], separator: str, path: Path) -> list[Row]:
    """Each row's cells. A quoted cell may hold line breaks."""
    rows, remaining = [], iter(lines)
    opened = re.compile(rf'(^|[{separator}]) *"([^"]|"")*$')
    for number, line in remaining:
        if separator != " " and line.count('"') % 2 and opened.search(line):
            for _, more in islice(remaining, 20):
                line += " " + more
                if more.count('"') % 2:
                    break
            else:
                raise InputError(
                    f"{path}, line {number}: a quotation mark is never closed; remove it"
                )
        rows.append((number, _split(line, separator)))
    return rows


def _separator(lines: list[str]) -> str:
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def values(separator: str) -> int:
        return sum(is_value(cell) for line in lines[-8:] for cell in _split(line, separator))

    def widths(separator: str) -> int:
        rows = [_split(line, separator) for line in lines]
        return len({len(cells) for cells in rows if sum(map(is_value, cells[:6])) > 1})

    common = [mark for mark in "\t;|," if 2 * sum(mark in line for line in bare) > len(bare)]
    best = max(common, key=values, default=" ")
    if best == "\t":
        # Tabs that only line columns up, or are mixed with spaces, are white space.
        ragged = widths(" ") == 1 and (widths("\t") != 1 or any("\t" not in s for s in bare[-8:]))
        padded = widths(" ") == 1 and all(re.search(r"\t\s*\t|\.\d+ +[-\d]", s) for s in bare[-8:])
        return " " if ragged or (padded and not _has_blank_column(lines)) else "\t"
    # Commas between digits may be decimal marks, in columns separated by spaces.
    return " " if best == "," and values(" ") > values(",") else best


def _has_blank_column(lines: list[str]) -> bool:
    return all("\t\t" in line for line in lines[-8:]) and not any(" " in s for s in lines[-8:])


def _names(line: str, separator: str, width: int) -> list[str]:
    """A header's cells, split in whichever way gives one for each column."""
    ways = [_split(line, mark) for mark in (separator, "\t", ",", ";", "|", " ")]
    ways.insert(1, re.split(r"\s{2,}|\t", line.strip()))
    return next((names for names in ways if len(names) == width), [])


def _commented_header(
    comments: list[str], separator: str, width: int
) -> tuple[list[str], dict[int, str]]:
    """Names, and units under them, from the nearest comments that have a word for each column."""
    lines = [re.sub(r"(?i)^columns?\s*:", "", line) for line in comments]
    lines = [line for line in lines if not _PROSE.search(line)]
    found = [_names(line, separator, width) for line in lines]
    if lines and not any(found):  # Only the first columns may be named.
        found = [_names(lines[-1], separator, n) for n in range(3, min(width, 20))]
        found = [names + [""] * (width - len(names)) for names in found if names][:1]
    found = [
        names for names in found if names and not (is_rule(names) or any(map(is_value, names)))
    ]
    if len(found) > 1:
        header = find_header([(0, found[-2]), (0, found[-1]), (0, ["1"] * width)])
        return header.names, header.units
    return (found[0] if found else []), {}


def _points(line: str) -> set[int]:
    """Where the decimal points are: the same places in every row that is in line."""
    return {point.start() for point in re.finditer(r"(?<=\d)\.", line)}


def _align(rows: list[Row], texts: dict[int, str], width: int, path: Path) -> None:
    """Settle rows with a blank cell or a name of several words, which spaces alone cannot show."""
    uneven = [row for row in rows if len(row[1]) != width and any(map(is_value, row[1]))]
    if not uneven:
        return
    lines = [texts[number].expandtabs() for number, _ in rows]
    ink = np.zeros(max(map(len, lines)), dtype=bool)
    for line in lines:
        ink[: len(line)] |= np.array(list(line)) != " "
    spans = [run.span() for run in re.finditer("1+", "".join(map(str, ink.astype(int))))]
    full = next((cells for _, cells in rows if len(cells) == width), [])
    points = {
        at
        for (_, c), line in zip(rows, lines, strict=True)
        if len(c) >= width
        for at in _points(line)
    }
    for number, cells in uneven:
        line = texts[number].expandtabs()
        wide = re.split(r"\s{2,}|\t", texts[number].strip())
        if len(cells) > width == len(wide):
            cells[:] = wide
        elif len(spans) == width and (not points or _points(line) <= points):
            cells[:] = [line[start:end].strip() for start, end in spans]
        elif len(cells) > width and full and not is_value(full[-1]) and is_value(cells[0]):
            cells[width - 1 :] = [" ".join(cells[width - 1 :])]
        elif len(cells) < width and (not full or any(map(is_value, full[len(cells) :]))):
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells where the table has {width} columns; "
                "write nan in each empty cell, or remove the row"
            )
