"""LaTeX tables: deluxetable, tabular, longtable, or their bare rows."""

import re
from dataclasses import replace
from pathlib import Path

from eccbook.io.tables.header import Row, find_header
from eccbook.io.tables.layout import build_table
from eccbook.io.tables.table import SEVERAL_TABLES, Table, no_rows

_ARGUMENT = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"  # braces, nested up to three deep
_BEGIN = rf"\\begin\{{(?:deluxetable|\w*tabular\w*|longtable)\*?\}}(?:\[\w*\]|{_ARGUMENT})*"
_END = r"\\enddata|\\end\{"
_CAPTION = rf"\\(?:table)?(?:caption|comments|foot)\*?\s*({_ARGUMENT})"
_FOOTNOTE_MARK = r"\^\{?(?:\\rm )?\(?(?:[a-z*]|\\dag\w*)\)?\}?(?=\$)"
# Commands that are removed together with their arguments.
_NOT_CONTENT = (
    rf"{_CAPTION}|\\(?:label|table(?:width|typesize|num|columns|notemark|footmark)|footnote\w*"
    rf"|[hv]?phantom|[hv]space|cline|cmidrule|noalign)\*?(?:\(\w+\)|\[\w+\]|{_ARGUMENT})+"
    rf"|{_FOOTNOTE_MARK}"
)
_ROW_END = r"\\\\\*?(?:\[[\w. -]*\])?|\\(?:startdata|tabularnewline|cr|nl)\b"
_MULTICOLUMN = rf"\\multicolumn\{{(\d\d?)\}}{_ARGUMENT}({_ARGUMENT})"
# Commands that are removed, while their arguments stay. Any others become words, so that
# \sigma and \kms keep their meaning and none is lost.
_STYLE = (
    r"\\(?:(?:math|text)\w*|rm|bf|it|mbox|(?:col|dcol|table)head|colnumbers|hline|tableline|\w+rule"
    r"|ph[dmns]|end\w+|decimals|nodata|[lc]?dots|num|si|unit)(?![a-zA-Z])|[{}$^]|(?<=\d)\\,(?=\d)"
)


def read_latex(text: str, path: Path) -> Table:
    """The first table in the file."""
    text = re.sub(r"(?<!\\)%.*", "", text)  # comments
    begins = list(re.finditer(_BEGIN, text))
    start = begins[0].end() if begins else 0
    body = re.split(_END, text[start:])[0]
    # Line breaks are kept, so that messages give the right lines.
    body = re.sub(_NOT_CONTENT, lambda match: "\n" * match[0].count("\n"), body)
    rows = _rows(body, first_line=text.count("\n", 0, start) + 1)
    if not rows:
        raise no_rows(path)

    captions = [_plain_text(caption) for caption in re.findall(_CAPTION, text)]
    table = build_table(path, "LaTeX", find_header(rows), rows, captions)
    if len(begins) > 1:
        return replace(table, warnings=(*table.warnings, SEVERAL_TABLES))
    return table


def _rows(body: str, first_line: int) -> list[Row]:
    """The rows that hold anything, each under the line on which its first cell ends."""
    rows = []
    line = first_line
    for source in re.split(_ROW_END, body):
        spread = re.sub(_MULTICOLUMN, _as_single_cells, source)
        cells = [_plain_text(cell) for cell in re.split(r"(?<!\\)&", spread)]
        if any(cells):
            first_cell = source.partition("&")[0]
            rows.append((line + first_cell.count("\n"), cells))
        line += source.count("\n")
    return rows


def _as_single_cells(multicolumn: re.Match[str]) -> str:
    """The content, and then an empty cell for each further column that it spans."""
    width, content = multicolumn.groups()
    return content + "&" * (int(width) - 1)


def _plain_text(cell: str) -> str:
    cell = re.sub(r"\\pm(?![a-z])", "±", cell)
    cell = re.sub(_STYLE, "", cell)
    cell = re.sub(r"\\[,;!]|\\(?!_)|~", " ", cell)  # spaces, and other commands' backslashes
    cell = cell.replace("\\", "")
    cell = " ".join(cell.split())
    cell = re.sub(r"(?<![\w-])(--?|−) ?(?=[\d.])", "-", cell)  # minus signs
    if re.fullmatch(r"-24\d{5}(\.[05]?)?", cell):
        return f"({cell})"  # A time's zero point, which in brackets is read as its unit.
    return cell
