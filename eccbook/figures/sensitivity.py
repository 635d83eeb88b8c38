"""A survey's sensitivity: the fraction of injected planets that its search finds."""

from collections.abc import Mapping
from numbers import Integral

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from eccbook.base import Floats, InputError
from eccbook.figures.style import STYLE, plain_text
from eccbook.population.inputs.injections import Injections

FEWEST_INJECTIONS = 10  # in a cell that is drawn
MOST_BINS = 200
LABELS = {
    "period": "period (d)",
    "amplitude": "semi-amplitude (m/s)",
    "minimum_mass": r"$m \sin i$ ($M_\mathrm{Jup}$)",
    "semi_major_axis": "semi-major axis (au)",
}


def plot_sensitivity(
    injections: Injections | Mapping[str, ArrayLike],
    x: str = "period",
    y: str = "amplitude",
    *,
    bins: int = 12,
) -> Figure:
    """A map of a survey's completeness, on logarithmic axes.

    Each cell is a plain average over its injections, so it holds for their stars and their
    distribution of eccentricity. A cell with fewer than ten is hatched.

    Parameters
    ----------
    injections : Injections, or mapping of str to array
        Such as `make_injections` returns. It needs the columns `x`, `y` and "found".
    x, y : str, default "period" and "amplitude"
        Two columns of positive numbers.
    bins : int, default 12
        The number of cells along each axis.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = injections if isinstance(injections, Injections) else Injections(injections)
    if not (isinstance(bins, Integral) and 0 < bins <= MOST_BINS):
        raise InputError(f"the number of bins must be 1 to {MOST_BINS}, not {bins}")
    points = table.column(x), table.column(y)
    edges = [_edges(values, name, bins) for values, name in zip(points, (x, y), strict=True)]
    injected, *_ = np.histogram2d(*points, edges)
    found, *_ = np.histogram2d(*points, edges, weights=table.column("found"))
    completeness = found / np.ma.masked_less(injected, FEWEST_INJECTIONS)

    with plt.rc_context(STYLE):
        figure, axes = plt.subplots(figsize=(6, 4.2))
        axes.patch.set(hatch="///", edgecolor="0.7")  # It shows through the masked cells.
        mesh = axes.pcolormesh(edges[0], edges[1], completeness.T, vmin=0, vmax=1, cmap="cividis")
        figure.colorbar(mesh, label="fraction of injections found")
        axes.set(xscale="log", yscale="log", xlabel=_label(table, x), ylabel=_label(table, y))
        if np.ma.is_masked(completeness):
            remark = f"hatched: fewer than {FEWEST_INJECTIONS} injections"
            axes.set_title(remark, loc="right", fontsize=8)
    return figure


def _edges(values: Floats, name: str, bins: int) -> Floats:
    if not (values.size and 0 < values.min() < values.max()):
        raise InputError(f"a map needs injections whose {name} is positive and varies")
    return np.geomspace(values.min(), values.max(), bins + 1)


def _label(table: Injections, name: str) -> str:
    unit = table.units.get(name)
    return LABELS.get(name) or plain_text(f"{name} ({unit})" if unit else name)
