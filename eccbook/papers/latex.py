"""Text, numbers and tables as LaTeX that is plain ASCII and needs no package."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from eccbook.base import Floats

Row = Sequence[str]  # a row of one cell is a heading

ROWS_ON_A_PAGE = 32
INTERVALS = r"Values are posterior medians with 68\% credible intervals."
UNITS = {
    "d": "d",
    "m/s": r"m\,s$^{-1}$",
    "rad": "rad",
    "jupiterMass": r"$M_\mathrm{Jup}$",
    "AU": "au",
}
LATEX_ESCAPES = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
)
SYMBOLS = {
    **{"−": "$-$", "–": "--", "—": "---", "…": r"\ldots{}", "’": "'", "`": "", '"': "''"},
    **{"±": r"$\pm$", "×": r"$\times$", "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$"},
    **{"²": "$^2$", "³": "$^3$", "°": r"$^\circ$", "√": r"$\surd$", "ϖ": r"$\varpi$"},
    **{"ø": r"\o{}", "ł": r"\l{}", "ß": r"\ss{}", "Δ": r"$\Delta$", "Σ": r"$\Sigma$"},
}
# LaTeX has Unicode's name for each of these, but for the spelling of λ.
GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστυφχψω"
}
GREEK["λ"] = "lambda"
ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v"}


def escaped(text: str) -> str:
    """In braces, so that a leading [ is not taken for an argument of the line break before it."""
    return "{" + "".join(map(_letter, unicodedata.normalize("NFC", text))) + "}"


def _letter(letter: str) -> str:
    if letter in SYMBOLS:
        return SYMBOLS[letter]
    if letter in GREEK:
        return f"$\\{GREEK[letter]}$"
    if letter.isspace():
        return " "
    if letter.isascii() and letter.isprintable():
        return letter.translate(LATEX_ESCAPES)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(marks) == 1 and marks[0] in ACCENTS:
        return f"\\{ACCENTS[marks[0]]}{{{base}}}"
    return f"[U+{ord(letter):04X}]"  # pdflatex would stop at the letter itself


def interval(draws: Floats) -> str:
    """The median and its 68% credible interval, to two figures of the smaller error."""
    low, median, high = np.percentile(draws, [16, 50, 84])
    down = median - low
    up = high - median
    if not max(down, up) > 0:
        return f"${median:.10g}$"

    # Very small and very large numbers share a power of ten. A Julian date is written out.
    size = max(abs(low), abs(high))
    power = 0 if 1e-3 <= size < 1e7 else math.floor(math.log10(size))
    # An error that is next to nothing, as against a bound, must not set the number of figures.
    error = max(min(down, up), max(down, up) / 100) / 10.0**power
    places = 1 - math.floor(math.log10(float(f"{error:.2g}")))
    value, below, above = (_rounded(x / 10.0**power, places) for x in (median, down, up))

    text = rf"{value} \pm {above}" if below == above else f"{value}^{{+{above}}}_{{-{below}}}"
    return rf"$({text}) \times 10^{{{power}}}$" if power else f"${text}$"


def _rounded(number: float, places: int) -> str:
    return f"{round(number, places):z.{max(places, 0)}f}"


def warning_notes(warnings: Iterable[str]) -> list[str]:
    return [rf"\textbf{{Warning:}} {escaped(text.rstrip('.'))}." for text in warnings]


def table(header: Row, rows: Sequence[Row], notes: Sequence[str]) -> str:
    """A tabular, or several if one would overrun a page, with the notes beneath."""
    lines = [r"\begingroup\small", r"\renewcommand{\arraystretch}{1.25}"]
    for page in _pages(rows):
        lines.append(rf"\noindent\begin{{tabular}}{{{'l' * len(header)}}}")
        lines += [r"\hline\hline", _line(header, len(header)), r"\hline"]
        lines += [_line(row, len(header)) for row in page]
        lines += [r"\hline", r"\end{tabular}\par\smallskip"]
    lines.append(r"\footnotesize\raggedright")
    lines += [rf"{note}\par" for note in notes]
    return "\n".join([*lines, r"\endgroup", ""])


def _pages(rows: Sequence[Row]) -> Iterator[Sequence[Row]]:
    """Cut before a heading, where there is one."""
    while len(rows) > ROWS_ON_A_PAGE:
        headings = [n for n in range(2, ROWS_ON_A_PAGE + 1) if len(rows[n]) == 1]
        cut = max(headings, default=ROWS_ON_A_PAGE)
        yield rows[:cut]
        rows = rows[cut:]
    yield rows


def _line(row: Row, columns: int) -> str:
    if len(row) == 1:
        return rf"\multicolumn{{{columns}}}{{l}}{{\textit{{{row[0]}}}}} \\"
    return " & ".join(row) + r" \\"
