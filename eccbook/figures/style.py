"""One colour-blind-safe style (the Okabe-Ito palette), with a fixed colour for each idea."""

from typing import Any

from cycler import cycler

TRUE = "#4d4d4d"
BEST_FIT = "#d55e00"
INFERRED = "#0072b2"
STACKED = "#cc79a7"
PALETTE = (INFERRED, "#e69f00", "#009e73", STACKED, "#56b4e9", BEST_FIT, TRUE)

# Matplotlib settings: for `plt.rc_context` in the library, and `plt.rcParams` in a chapter.
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "figure.dpi": 105,
    "figure.figsize": (6, 3.4),
    "font.size": 11,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "savefig.dpi": 150,
    "xtick.labelsize": 10,
    "ytick.labelsize": 10,
}


def plain_text(name: str) -> str:
    """A name from a user's file, made safe for a label: dollar signs would start maths."""
    return name.replace("$", r"\$")
