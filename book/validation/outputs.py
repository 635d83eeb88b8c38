"""Compare all that one cell shows: its text, its warnings and its figures."""

import json
import re
from dataclasses import dataclass, field

from bs4 import BeautifulSoup

from validation.figures import compare_figure
from validation.outline import OUTLINE_TYPE
from validation.quantities import compare_text
from validation.summaries import with_signs

WARNING = re.compile(r"^Warning: (.*(?:\n  .*)*)", re.MULTILINE)
TOLERANCE = re.compile(r"^# Tolerance ×(\d+): \S", re.MULTILINE)
LUCK = re.compile(r'^# Luck "(.+?)": \S', re.MULTILINE)
MAY_WARN = re.compile(r'^# May warn "(.+?)": \S', re.MULTILINE)
# This warning starts at 0.4 sd, and its measure is noisy. Up to twice that may be luck.
SLIGHT_SHIFT = re.compile(r"have not settled: .* moves by 0\.[4-7] sd")


@dataclass
class Shown:
    text: str = ""
    warnings: list = field(default_factory=list)
    figures: list = field(default_factory=list)


def text_of_html(html):
    """A line for each paragraph, warning and row. A table's cells repeat their headings."""
    page = BeautifulSoup(html, "html.parser")
    for warnings in page.select("details.warnings"):
        lines = [f"Warning: {item.text}\n" for item in warnings.select("li")]
        warnings.replace_with("".join(lines))
    for table in page.select("table"):
        headings = [heading.text for heading in table.tr.select("th")]
        lines = []
        for row in table.select("tr"):
            cells = [cell.text for cell in row.select("th, td")]
            if row.td and len(cells) == len(headings):
                cells = [f"{name}: {cell}" for name, cell in zip(headings, cells, strict=True)]
            lines.append(" | ".join(cells) + "\n")
        table.replace_with("".join(lines))
    for paragraph in page.select("p"):
        paragraph.append("\n")
    return page.text


def shown_by(outputs):
    shown = Shown()
    printed = ""
    for output in outputs:
        data = output.get("data", {})
        if output.get("name") == "stderr":
            shown.text += f"On standard error: {output['text']}\n"
        elif "text" in output:
            printed += output["text"]
        elif "image/png" in data:
            outline = data.get(OUTLINE_TYPE, "").splitlines()
            shown.figures.append([json.loads(line) for line in outline])
        elif "text/html" in data:
            shown.text += text_of_html(data["text/html"]) + "\n"
        else:
            shown.text += data.get("text/plain", "") + "\n"

    # What is printed goes first: a kernel may flush it before or after what is displayed.
    text = printed + "\n" + shown.text
    shown.warnings = [" ".join(warning.split()) for warning in WARNING.findall(text)]
    shown.text = with_signs(WARNING.sub("", text))
    return shown


def kind_of(warning):
    """The first five words, without the name of the star or file, and without numbers."""
    message = re.sub(r"^(\S+|[^:]{0,30}\d[^: ]*( \w)?): ", "", warning)
    words = [word for word in message.split() if not re.search(r"\d", word)]
    return " ".join(words[:5])


def new_warnings(book, rerun, source):
    known = {kind_of(warning) for warning in book}
    excused = MAY_WARN.findall(source)
    return [
        f"the book has {sorted(known) or 'no warning'}, and the rerun warns {warning!r}"
        for warning in rerun
        if kind_of(warning) not in known
        and not any(words in warning for words in excused)
        and not SLIGHT_SHIFT.search(warning)
    ]


def compare_outputs(book_outputs, rerun_outputs, source=""):
    """One message for each difference. `source` is the cell's code, with its exceptions."""
    book = shown_by(book_outputs)
    rerun = shown_by(rerun_outputs)
    widen = max(map(int, TOLERANCE.findall(source)), default=1)

    differences = compare_text(book.text, rerun.text, widen)
    differences += new_warnings(book.warnings, rerun.warnings, source)
    if len(book.figures) != len(rerun.figures):
        counts = f"the book has {len(book.figures)} figures, and the rerun {len(rerun.figures)}"
        return [*differences, counts]
    for old, new in zip(book.figures, rerun.figures, strict=True):
        differences += compare_figure(old, new, widen, LUCK.findall(source))
    return differences


def failed_claims(outputs):
    return re.findall(r"^Does not hold.*", shown_by(outputs).text, re.MULTILINE)
