"""What the book's chapters use to show results. It needs IPython, but not Jupyter Book."""

from collections.abc import Iterable, Sequence
from html import escape

import matplotlib.pyplot as plt
from IPython.display import HTML, display

from eccbook.figures.style import STYLE

# MyST-NB finds glued values under this prefix, and notebook viewers leave them unshown.
GLUE_PREFIX = "application/papermill.record/"


def use_style() -> None:
    """Draw every later figure in the book's style."""
    plt.rcParams.update(STYLE)


def glue(name: str, value: object, spec: str = "") -> None:
    """Format a result for the prose to quote as {glue:text}`name`."""
    display(
        # MyST-NB evaluates the text: unquoted, 0.40 would lose a digit and 4,000 become a tuple.
        {GLUE_PREFIX + "text/plain": repr(format(value, spec))},
        metadata={"scrapbook": {"name": name, "mime_prefix": GLUE_PREFIX}},
        raw=True,
    )


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Show rows of formatted results."""

    def line(cells: Sequence[object], tag: str) -> str:
        texts = (escape(str(cell)).replace(" ± ", "&nbsp;±&nbsp;") for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    head, body = line(header, "th"), "".join(line(row, "td") for row in rows)
    display(HTML(f'<table class="table"><thead>{head}</thead><tbody>{body}</tbody></table>'))
