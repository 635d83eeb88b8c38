"""LaTeX tables: deluxetable, tabular, longtable, or their bare rows."""

import re
from dataclasses import replace
from pathlib import Path

from eccbook.base import InputError
from eccbook.io.tables.layout import build_table, find_header
from eccbook.io.tables.table import Table

_ARGUMENT = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_BEGIN = rf"\\begin\{{(?:deluxetable|\w*tabular\w*|longtable)\*?\}}(?:\[\w*\]|{_ARGUMENT})*"
_CAPTION = rf"\\(?:table)?(?:caption|comments|foot)\*?\s*({_ARGUMENT})"
_ASIDE = (
    rf"{_CAPTION}|\\(?:label|table(?:width|typesize|num|columns|notemark|footmark)|footnote\w*"
    rf"|[hv]?phantom|[hv]space|cline|cmidrule|noalign)\*?(?:\(\w+\)|\[\w+\]|{_ARGUMENT})+"
    r"|\^\{?(?:\\rm )?\(?(?:[a-z*]|\\dag\w*)\)?\}?(?=\$)"
)
_ROW_END = r"\\\\\*?(?:\[[\w. -]*\])?|\\(?:startdata|tabularnewline|cr|nl)\b"
# Other commands become words, so that \sigma and \kms keep their meaning and none is lost.
_STYLE = (
    r"\\(?:(?:math|text)\w*|rm|bf|it|mbox|(?:col|dcol|table)head|colnumbers|hline|tableline|\w+rule"
    r"|ph[dmns]|end\w+|decimals|nodata|[lc]?dots|num|si|unit)(?![a-zA-Z])|[{}$^]|(?<=\d)\\,(?=\d)"
)


def read_latex(text: str, path: Path) -> Table:
    """The first table in the file."""
    text = re.sub(r"(?<!\\)%.*", "", text)
    begins = list(re.finditer(_BEGIN, text))
    start = begins[0].end() if begins else 0
    body = re.split(r"\\enddata|\\end\{", text[start:])[0]
    body = re.sub(_ASIDE, lambda aside: "\n" * aside[0].count("\n"), body)
    rows, line = [], text.count("\n", 0, start) + 1
    for row in re.split(_ROW_END, body):
        wide = rf"\\multicolumn\{{(\d\d?)\}}{_ARGUMENT}({_ARGUMENT})"
        spread = re.sub(wide, lambda cell: cell[2] + "&" * (int(cell[1]) - 1), row)
        if any(cells := [_plain(cell) for cell in re.split(r"(?<!\\)&", spread)]):
            rows.append((line + row.partition("&")[0].rstrip(" ").count("\n"), cells))
        line += row.count("\n")
    if not rows:
        raise InputError(f"{path}: no rows of data; check that this is the right file")
    captions = [_plain(caption) for caption in re.findall(_CAPTION, text)]
    table = build_table(path, "LaTeX", find_header(rows), rows, captions)
    several = ("the file holds several tables; the first was read",) * (len(begins) > 1)
    return replace(table, doubts=table.doubts + several)


def _plain(cell: str) -> str:
    cell = re.sub(_STYLE, "", re.sub(r"\\pm(?![a-z])", "±", cell))
    cell = " ".join(re.sub(r"\\[,;!]|\\(?!_)|~", " ", cell).replace("\\", "").split())
    cell = re.sub(r"(?<![\w-])(--?|−) ?(?=[\d.])", "-", cell)
    return (
        f"({cell})" if re.fullmatch(r"-24\d{5}(\.[05]?)?", cell) else cell
    )  # A time's zero point.
