"""CSV in which text stays text: a spreadsheet runs no cell, and each can be read back exactly."""

import csv
import io
import re
from collections.abc import Iterable

# A spreadsheet runs a cell that starts with =, +, - or @, unless an apostrophe comes first.
# Text that has such an apostrophe of its own gets one more, so that reading can take one off.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def guarded(text: str, guard: str = "'") -> str:
    """The text, after `guard` if a spreadsheet would take it for a formula."""
    return guard + text if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    """The text that `guarded` was given."""
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def csv_text(
    rows: Iterable[Iterable[object]], number_format: str = "", line_end: str = "\n"
) -> str:
    """The rows as CSV. Give numbers as numbers, so that a minus sign is not guarded."""
    lines = []
    for row in rows:
        line = io.StringIO()
        # The writer quotes only the line breaks that its own line end has, which is both kinds.
        csv.writer(line).writerow(_cell(value, number_format) for value in row)
        lines.append(line.getvalue().removesuffix("\r\n") + line_end)
    return "".join(lines)


def _cell(value: object, number_format: str) -> str:
    if value is None:
        return ""
    return guarded(value) if isinstance(value, str) else format(value, number_format)
