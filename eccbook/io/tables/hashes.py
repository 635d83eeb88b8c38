"""Tell a row whose name begins with #, such as the star #7, from a comment."""

import re
from collections.abc import Callable
from functools import partial

from eccbook.io.tables.cells import is_null, is_value, key
from eccbook.io.tables.header import LONG_SAMPLE_ROWS, SAMPLE_ROWS, find_header
from eccbook.io.tables.separators import Line, find_separator, split, split_at_wide_gaps
from eccbook.notes import Note

_HASH_AND_WORD = re.compile(r'\s*"?#[^\s#]')
_NUMBERED = re.compile(r"#\d{1,6}( ?[a-z])?")  # #7, or its planet #7 b
_COLUMN_OF_NAMES = re.compile(r"(star|target|host|object|system|planet)(name|id)?|name")
_NAMES_SHOWN = 3

Splitter = Callable[[str], list[str]]


def rows_named_with_hash(lines: list[Line], marked: list[Line]) -> tuple[list[Line], list[Note]]:
    """Which of the `marked` lines are rows like the other `lines`, and a warning of any in doubt.

    Only a line with the shape of a row, in a table that begins with a column of names, can be one.
    """
    marked = [(number, line) for number, line in marked if _HASH_AND_WORD.match(line)]
    if not marked:
        return [], []
    sample = lines[:LONG_SAMPLE_ROWS]
    cells_of = _splitter(sample)
    if not any(is_value(cell) for _, line in sample for cell in cells_of(line)):
        # Every name may have a #, and then the other lines are at most a title and a header.
        sample = sorted(sample + marked[-SAMPLE_ROWS:])
        cells_of = _splitter(sample)
    shaped = _shaped_like_rows(marked, sample, cells_of)
    if not shaped:
        return [], []
    names = {cells_of(line)[0] for _, line in lines}
    some_are_numbers = any(_NUMBERED.fullmatch(f"#{name}") for name in names)

    rows = []
    in_doubt: dict[str, int] = {}  # each name's first line
    for number, line in shaped:
        name = cells_of(line)[0]
        if name[1:] in names:
            continue  # One of a star's observations is commented out.
        is_quoted = line.lstrip().startswith('"')
        if is_quoted or (_NUMBERED.fullmatch(name) and not some_are_numbers):
            rows.append((number, line))
        else:
            in_doubt.setdefault(name, number)
    return rows, _warn_of(in_doubt)


def _splitter(sample: list[Line]) -> Splitter:
    separator = find_separator([line for _, line in sample[:SAMPLE_ROWS]])
    return _words if separator == " " else partial(split, separator=separator)


def _words(line: str) -> list[str]:
    """A line's words, but with a name such as HD 1 as one if a wide gap sets it apart."""
    name, *others = split_at_wide_gaps(line)
    holds_a_measurement = re.search(r"\s[-+]?\d+\.\d", name)
    if others and '"' not in name and not holds_a_measurement:
        return [name, *split(" ".join(others), " ")]
    return split(line, " ")


def _shaped_like_rows(marked: list[Line], sample: list[Line], cells_of: Splitter) -> list[Line]:
    """The marked lines under the header that have a name, and cells like the sample's rows."""
    rows = [(number, cells_of(line)) for number, line in sample]
    header = find_header(rows)
    body = [cells for _, cells in rows[header.data_start :]]
    if not body or not _begins_with_names(header.names, body):
        return []
    header_line = rows[header.data_start - 1][0] if header.names else 0
    shapes = {_shape(cells) for cells in body}

    shaped = []
    for number, line in marked:
        if number > header_line and _fits(cells_of(line), shapes):
            shaped.append((number, line))
    return shaped


def _begins_with_names(header: list[str], body: list[list[str]]) -> bool:
    """The header says so, or the first column holds words that each stand for several rows."""
    if header and _COLUMN_OF_NAMES.fullmatch(key(header[0])):
        return True
    first_cells = [cells[0] for cells in body]
    are_words = not any(is_value(cell.lstrip("#")) for cell in first_cells)
    are_numbered = all(_NUMBERED.fullmatch(cell) for cell in first_cells)
    return (are_words or are_numbered) and len(set(first_cells)) <= len(first_cells) / 2


def _shape(cells: list[str]) -> tuple[bool, ...]:
    """Which of the cells after the name are numbers."""
    return tuple(is_value(cell) for cell in cells[1:])


def _fits(cells: list[str], shapes: set[tuple[bool, ...]]) -> bool:
    """Whether the row has numbers and words where some other row has them, gaps aside."""
    filled = [i for i, cell in enumerate(cells[1:]) if not is_null(cell)]
    own = _shape(cells)
    same_width = [shape for shape in shapes if len(shape) == len(own)]
    return bool(filled) and any(all(own[i] == shape[i] for i in filled) for shape in same_width)


def _warn_of(in_doubt: dict[str, int]) -> list[Note]:
    if not in_doubt:
        return []
    shown = [f"{name!r} (from line {number})" for name, number in in_doubt.items()]
    if len(shown) > _NAMES_SHOWN:
        shown[_NAMES_SHOWN:] = ["…"]
    text = (
        f"the rows of {', '.join(shown)} were taken for comments; if the # is part of a name, "
        "put the name in double quotes, and if not, put a space after the #"
    )
    return [Note("name or comment", text)]
