"""Text tables with any usual separator, with or without a header."""

import io
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

from eccbook.base import InputError
from eccbook.io.tables.bulk import read_in_bulk
from eccbook.io.tables.cells import SPREADSHEET_ERROR, count_values, is_value
from eccbook.io.tables.hashes import rows_named_with_hash
from eccbook.io.tables.header import SAMPLE_ROWS, Row, find_header, is_rule
from eccbook.io.tables.layout import build_table, usual_width
from eccbook.io.tables.separators import (
    Line,
    find_separator,
    settle_uneven_rows,
    split,
    split_at_wide_gaps,
    split_lines,
)
from eccbook.io.tables.table import Table
from eccbook.notes import Note

_LONG = 500  # lines, from which reading in bulk is tried
_COMMENT = re.compile(rf'\s*"?(?!{SPREADSHEET_ERROR})(#|%|//|!|```)')
_TRAILING_COMMENT = re.compile(rf"\s+#(\s.*)?$|(?<=[\d.])\s+(?!{SPREADSHEET_ERROR}|###)#\D.*")
# Signs of a sentence, which is no header. Words in brackets do not count.
_PROSE = re.compile(r"[=:]|(?<!\S)(and|are|by|for|from|in|is|of|the|with)\s(?![^(\[]*[)\]])")
_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def read_delimited(data: bytes, path: Path) -> Table:
    """Read UTF-8 text, in bulk if it is long and regular, and otherwise line by line."""
    if data.count(b"\n") > _LONG:
        table = _read_long(data, path)
        if table is not None:
            return table
    table, _ = _read_by_line(data.decode(), path)
    return table


def _read_long(data: bytes, path: Path) -> Table | None:
    """A long table is laid out like its ends. None if any line is irregular."""
    first_lines = b"".join(islice(io.BytesIO(data), SAMPLE_ROWS))
    last_break = data.rfind(b"\n", 0, len(data) - 2)
    last_line = data[last_break + 1 :]
    try:
        ends, separator = _read_by_line((first_lines + last_line).decode(), path)
    except InputError:
        return None  # Reading all of it by line gives the right line number.
    if len(ends) <= SAMPLE_ROWS / 2 or ends.warnings:
        return None
    return read_in_bulk(data, ends, separator)


def _read_by_line(text: str, path: Path) -> tuple[Table, str]:
    """The table and its separator."""
    lines, comments, doubts = _lines_and_comments(text)
    separator = find_separator([line for _, line in lines[:SAMPLE_ROWS]])
    rows = _without_rules(split_lines(lines, separator, path))
    if not rows:
        raise InputError(f"{path}: the file holds no rows of data; check that it is the right one")

    header = find_header(rows)
    body = rows[header.data_start :]
    if doubts and not body:
        raise InputError(f"{path}: no rows of data: {doubts[0]}")
    width = usual_width(body)
    header_is_comment = False
    if body and not header.names:
        # A header that is separated differently from its rows looks like a title.
        above = [line for number, line in sorted(comments + lines) if number < body[0][0]]
        names, units = _commented_header(above, separator, width)
        header = replace(header, names=names, units=units)
        header_is_comment = bool(names)

    if separator == " ":
        texts = dict(lines)
        if header.names and not header_is_comment:
            # A name may be several words.
            header_line, _ = rows[len(header.titles)]
            names = _split_header(texts[header_line], " ", width)
            header = replace(header, names=names or header.names)
        settle_uneven_rows(body, texts, len(header.names) or width, path)

    format = f"text separated by {_SEPARATOR_NAMES[separator]}"
    table = build_table(path, format, header, rows, [line for _, line in comments])
    notes = () if header_is_comment else table.notes  # The title may have become the header.
    notes += _commented_rows(comments, separator, width, first_line=body[0][0])
    warnings = (*table.warnings, *doubts)
    table = replace(table, header_is_comment=header_is_comment, notes=notes, warnings=warnings)
    return table, separator


def _lines_and_comments(text: str) -> tuple[list[Line], list[Line], list[Note]]:
    """The lines that hold cells, the comments without their marks, and any doubt between them."""
    lines = []
    marked = []
    for number, line in enumerate(text.split("\n"), 1):
        if _COMMENT.match(line):
            marked.append((number, line))
            continue
        is_empty = not line.strip(' \t,;"')
        is_hint_for_excel = number == 1 and re.fullmatch('"?sep=."?', line)
        if is_empty or is_hint_for_excel:
            continue
        lines.append((number, _without_trailing_comment(line)))

    # A spreadsheet that took the whole table for one column has quoted each line.
    if all(re.fullmatch(r'"[^"]*[,;][^"]*[,;][^"]*"', line) for _, line in lines):
        lines = [(number, line[1:-1]) for number, line in lines]

    marked_rows = [(number, _without_trailing_comment(line)) for number, line in marked]
    named, doubts = rows_named_with_hash(lines, marked_rows)
    are_rows = {number for number, _ in named}
    comments = [(n, line.strip().lstrip("#%/! \t")) for n, line in marked if n not in are_rows]
    return sorted(lines + named), comments, doubts


def _without_trailing_comment(line: str) -> str:
    if "#" in line and '"' not in line:
        return _TRAILING_COMMENT.sub("", line)
    return line


def _without_rules(rows: list[Row]) -> list[Row]:
    """Drop the lines of dashes near the top and at the bottom."""
    top = [row for row in rows[:SAMPLE_ROWS] if not is_rule(row[1])]
    rows = top + rows[SAMPLE_ROWS:]
    bottom = [row for row in rows[-3:] if not is_rule(row[1])]
    return rows[:-3] + bottom


def _split_header(line: str, separator: str, width: int) -> list[str]:
    """A header's cells, split in whichever way gives one for each column; none if no way does."""
    ways = [split(line, separator), split_at_wide_gaps(line)]
    ways += [split(line, mark) for mark in "\t,;| "]
    return next((names for names in ways if len(names) == width), [])


def _commented_header(
    comments: list[str], separator: str, width: int
) -> tuple[list[str], dict[int, str]]:
    """Names, and units under them, from the nearest comments that have a word for each column."""
    lines = [re.sub(r"(?i)^columns?\s*:", "", line) for line in comments]
    lines = [line for line in lines if not _PROSE.search(line)]
    splits = [_split_header(line, separator, width) for line in lines]
    if lines and not any(splits):
        splits = [_first_names(lines[-1], separator, width)]

    headers = []
    for names in splits:
        if names and not is_rule(names) and not any(map(is_value, names)):
            headers.append(names)
    if not headers:
        return [], {}
    if len(headers) == 1:
        return headers[0], {}
    # Either of the last two may be the header: judge them as if they stood above a row of data.
    made_up_data = ["1"] * width
    header = find_header([(0, headers[-2]), (0, headers[-1]), (0, made_up_data)])
    return header.names, header.units


def _first_names(line: str, separator: str, width: int) -> list[str]:
    """The names in a comment that covers only the first columns, three or more."""
    for count in range(3, min(width, 20)):
        if names := _split_header(line, separator, count):
            return names + [""] * (width - count)
    return []


def _commented_rows(
    comments: list[Line], separator: str, width: int, first_line: int
) -> tuple[Note, ...]:
    """A note on any comments that look like data, from just above the first row onwards."""
    numbers = []
    for number, line in comments:
        if number >= first_line - 1 and count_values(split(line, separator)) > width / 2:
            numbers.append(number)
    if not numbers:
        return ()
    text = f"{len(numbers)} of the rows are commented out (the first: line {numbers[0]})"
    return (Note("rows commented out", text),)
