"""What the book's chapters use to show results. It needs IPython, but not Jupyter Book."""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import matplotlib.pyplot as plt
from IPython import get_ipython
from IPython.display import HTML, display
from matplotlib_inline.backend_inline import set_matplotlib_formats

from eccbook.base import EccbookWarning
from eccbook.chapters.solutions import fold_solutions
from eccbook.figures.style import STYLE

MOST_WARNINGS_UNFOLDED = 4
_pending: list[str] = []
_usual_showwarning = warnings.showwarning


def setup() -> None:
    """Draw sharp figures in the book's style, and list eccbook's warnings under each cell."""
    set_matplotlib_formats("retina")
    plt.rcParams.update(STYLE)
    warnings.simplefilter("always", EccbookWarning)
    warnings.showwarning = _hold  # type: ignore[assignment]
    fold_solutions(get_ipython())
    events = get_ipython().events
    if _show_held not in events.callbacks["post_run_cell"]:
        events.register("post_run_cell", _show_held)


def _hold(message: Warning | str, category: type[Warning], *where: Any) -> None:
    """Keep our warnings until the cell ends. Any other goes to standard error, as usual."""
    if issubclass(category, EccbookWarning):
        _pending.append(str(message))
    else:
        _usual_showwarning(message, category, *where)


def _show_held(_: object) -> None:
    if _pending:
        display(HTML(warning_list(_pending)))
        _pending.clear()


def warning_list(texts: Iterable[str]) -> str:
    """HTML with each warning once. A long list starts folded."""
    counts = Counter(texts)
    items = ""
    for text, count in counts.items():
        times = f" <em>({count} times)</em>" if count > 1 else ""
        items += f"<li>{escape(text)}{times}</li>"
    noun = "warning" if len(counts) == 1 else "warnings"
    title = f"{len(counts)} {noun} from eccbook"
    state = " open" if len(counts) <= MOST_WARNINGS_UNFOLDED else ""
    return f'<details class="warnings"{state}><summary>{title}</summary><ul>{items}</ul></details>'


def check(holds: object, claim: str) -> None:
    """Say whether a claim of the text holds. It never raises, so that a reader can go on."""
    print(f"Holds: {claim}." if holds else f"Does not hold with these settings: {claim}.")


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Show rows of formatted results."""

    def line(cells: Sequence[object], tag: str) -> str:
        texts = (escape(str(cell)).replace(" ± ", "&nbsp;±&nbsp;") for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    head = line(header, "th")
    body = "".join(line(row, "td") for row in rows)
    display(HTML(f'<table class="table"><thead>{head}</thead><tbody>{body}</tbody></table>'))
