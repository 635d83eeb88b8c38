"""An inferred distribution, and its posterior predictive check."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eccbook.base import Floats, InputError
from eccbook.figures.style import INFERRED, PALETTE, STYLE, TRUE, plain_text
from eccbook.population.distribution import Distribution
from eccbook.population.models.axes import Bins, Smooth
from eccbook.population.result import Population

LABELS = {"eccentricity": "eccentricity $e$", "amplitude": r"$\kappa$ (m/s)", "period": "$T$ (d)"}
LABELS |= {"minimum_mass": r"$m \sin i$ (Jupiter masses)", "semi_major_axis": "$a$ (au)"}
UNITS = {"amplitude": " m/s", "period": " d"}


def plot_population(
    population: Population,
    *,
    quantity: str | None = None,
    ax: Axes | None = None,
    label: str = "inferred",
    color: str = INFERRED,
) -> Figure:
    """The marginalised distribution (equation 13), with bands that hold 68% and 95%.

    A model with a covariate gets a curve and a 68% band for each of its parts. `quantity` picks
    the second quantity of a joint model.
    """
    with plt.rc_context(STYLE):
        ax = ax or plt.subplots()[1]
        whole, parts = population.distribution(quantity), population.parts()
        if parts and whole.axis == next(iter(parts.values())).axis:
            linked = next(
                p.model.covariates for p in population.model.factors if p.model.covariates
            )
            tops, variable = [], ", ".join(axis.variable for axis in linked)
            for n, (name, distribution) in enumerate(parts.items()):
                text = plain_text(f"{variable} {name}") + UNITS.get(variable, "")
                text = " " * text.startswith("_") + text  # A legend hides names that start so.
                tops.append(_draw(ax, distribution, text, PALETTE[n % len(PALETTE)], [68]))
        else:
            tops = [_draw(ax, whole, label, color, [68, 95])]
        earlier = 0.0 if ax.get_autoscaley_on() else ax.get_ylim()[1]
        ax.set(xlim=whole.axis.bounds, ylim=(0, max(earlier, *tops)))
        log = _label_x(ax, whole.axis)
        ax.set_ylabel("probability per e-fold" if log else "probability density")
        ax.legend()
    return ax.get_figure(root=True)  # type: ignore[return-value]


def _is_wide(axis: Smooth | Bins) -> bool:
    return axis.log and (isinstance(axis, Bins) or axis.bounds[1] > 30 * axis.bounds[0])


def _label_x(ax: Axes, axis: Smooth | Bins) -> bool:
    ax.set_xlabel(LABELS.get(axis.variable, plain_text(axis.variable)))
    if _is_wide(axis):
        ax.set_xscale("log")
    return _is_wide(axis)


def _draw(ax: Axes, distribution: Distribution, label: str, color: str, bands: list[int]) -> float:
    """Returns a height that shows the curve without being set by a spike at a bound."""
    axis = distribution.axis
    if isinstance(axis, Bins):
        edges = np.array(axis.edges)
        centres = (edges[1:] + edges[:-1]) / 2
        f = distribution.density(centres) * (centres if axis.log else 1)
        x, f = np.repeat(edges, 2)[1:-1], np.repeat(f, 2, axis=1)
        inner = slice(None)
    else:
        x = (np.geomspace if _is_wide(axis) else np.linspace)(*axis.bounds, 1201)[1::2]
        f, inner = distribution.density(x) * (x if _is_wide(axis) else 1), slice(5, -5)
    for band in bands:
        low, high = np.percentile(f, [50 - band / 2, 50 + band / 2], axis=0)
        ax.fill_between(x, low, high, color=color, alpha=0.18, lw=0)
    ax.plot(x, f.mean(axis=0), color=color, label=label)
    return 1.08 * float(np.maximum(high, f.mean(axis=0))[inner].max())


def plot_predictive(population: Population, *, ax: Axes | None = None) -> Figure:
    """The objects' cumulative distribution beside that of replicas from the model: 90% bands.

    With a selection, the replicas are of detected objects. Bands that part show a poor model.
    """
    if population.checks is None:
        raise InputError("the predictive plot needs a population inferred with its checks on")
    with plt.rc_context(STYLE):
        ax = ax or plt.subplots()[1]
        axis = population.model.axis
        x = (np.geomspace if _label_x(ax, axis) else np.linspace)(*axis.bounds, 400)
        _cumulative(ax, x, population.checks.predicted, "replicas from the model", INFERRED)
        _cumulative(ax, x, population.checks.observed, "the objects", TRUE)
        ax.set(xlim=axis.bounds, ylim=(0, 1.02), ylabel="share of objects below")
        ax.legend(loc="lower right")
    return ax.get_figure(root=True)  # type: ignore[return-value]


def _cumulative(ax: Axes, x: Floats, sets: Floats, label: str, color: str) -> None:
    curves = [
        np.searchsorted(np.sort(values), x) / max(np.isfinite(values).sum(), 1) for values in sets
    ]
    low, middle, high = np.percentile(curves, [5, 50, 95], axis=0)
    ax.fill_between(x, low, high, color=color, alpha=0.25, lw=0)
    ax.plot(x, middle, color=color, label=label)
