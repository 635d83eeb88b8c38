"""An inferred distribution, and its posterior predictive check."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eccbook.base import Floats, InputError
from eccbook.figures.style import INFERRED, PALETTE, STYLE, TRUE, plain_text
from eccbook.population.distribution import Distribution
from eccbook.population.models.axes import Bins, Smooth
from eccbook.population.result import Population

LABELS = {
    "eccentricity": "eccentricity $e$",
    "amplitude": r"$\kappa$ (m/s)",
    "period": "$T$ (d)",
    "minimum_mass": r"$m \sin i$ (Jupiter masses)",
    "semi_major_axis": "$a$ (au)",
}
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

    A model with a covariate gets a curve and a 68% band for each of its parts.

    Parameters
    ----------
    population : Population
        What `infer` or `load_population` returned.
    quantity : str, optional
        Which quantity of a joint model. The default is the first.
    ax : matplotlib.axes.Axes, optional
        Axes to draw on, which may hold other curves. The default is a new figure.
    label, color : str
        The curve's name in the legend, and its colour.

    Returns
    -------
    matplotlib.figure.Figure
    """
    whole = population.distribution(quantity)
    parts = population.parts()
    with plt.rc_context(STYLE):
        ax = ax or plt.subplots()[1]
        if parts and whole.axis == next(iter(parts.values())).axis:
            top = _draw_parts(ax, population, parts)
        else:
            top = _draw(ax, whole, label, color, bands=[68, 95])
        if not ax.get_autoscaley_on():  # an earlier call has set the height
            top = max(top, ax.get_ylim()[1])
        ax.set(xlim=whole.axis.bounds, ylim=(0, top))
        _label_x(ax, whole.axis)
        ax.set_ylabel("probability per e-fold" if _is_wide(whole.axis) else "probability density")
        ax.legend()
    return ax.get_figure(root=True)  # type: ignore[return-value]


def _draw_parts(ax: Axes, population: Population, parts: Mapping[str, Distribution]) -> float:
    conditional = next(part.model for part in population.model.factors if part.model.covariates)
    covariate = ", ".join(axis.variable for axis in conditional.covariates)
    tops = []
    for n, (name, distribution) in enumerate(parts.items()):
        label = plain_text(f"{covariate} {name}") + UNITS.get(covariate, "")
        if label.startswith("_"):  # which a legend would hide
            label = " " + label
        tops.append(_draw(ax, distribution, label, PALETTE[n % len(PALETTE)], bands=[68]))
    return max(tops)


def _is_wide(axis: Smooth | Bins) -> bool:
    return axis.log and (isinstance(axis, Bins) or axis.bounds[1] > 30 * axis.bounds[0])


def _grid(axis: Smooth | Bins, points: int) -> Floats:
    spacing = np.geomspace if _is_wide(axis) else np.linspace
    return spacing(*axis.bounds, points)


def _label_x(ax: Axes, axis: Smooth | Bins) -> None:
    ax.set_xlabel(LABELS.get(axis.variable, plain_text(axis.variable)))
    if _is_wide(axis):
        ax.set_xscale("log")


def _draw(ax: Axes, distribution: Distribution, label: str, color: str, bands: list[int]) -> float:
    """Returns a height that shows the curve without being set by a spike at a bound."""
    axis = distribution.axis
    if isinstance(axis, Bins):
        edges = np.array(axis.edges)
        x = np.repeat(edges, 2)[1:-1]  # both ends of each step
        taken_at = np.repeat((edges[1:] + edges[:-1]) / 2, 2)
        away_from_bounds = slice(None)
    else:
        x = taken_at = _grid(axis, 1201)[1::2]  # not the bounds, where f may be infinite
        away_from_bounds = slice(5, -5)
    f = distribution.density(taken_at)
    if _is_wide(axis):
        f = f * taken_at  # the density in ln x

    for band in bands:
        low, high = np.percentile(f, [50 - band / 2, 50 + band / 2], axis=0)
        ax.fill_between(x, low, high, color=color, alpha=0.18, lw=0)
    mean = f.mean(axis=0)
    ax.plot(x, mean, color=color, label=label)
    return 1.08 * float(np.maximum(high, mean)[away_from_bounds].max())


def plot_predictive(population: Population, *, ax: Axes | None = None) -> Figure:
    """The objects' cumulative distribution beside that of replicas from the model: 90% bands.

    With a selection, the replicas are of detected objects. Bands that part show a poor model.

    Parameters
    ----------
    population : Population
        It must have been inferred with its checks on, as is the default.
    ax : matplotlib.axes.Axes, optional
        Axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if population.checks is None:
        raise InputError("the predictive plot needs a population inferred with its checks on")
    axis = population.model.axis
    x = _grid(axis, 400)
    with plt.rc_context(STYLE):
        ax = ax or plt.subplots()[1]
        _label_x(ax, axis)
        _cumulative(ax, x, population.checks.predicted, "replicas from the model", INFERRED)
        _cumulative(ax, x, population.checks.observed, "the objects", TRUE)
        ax.set(xlim=axis.bounds, ylim=(0, 1.02), ylabel="share of objects below")
        ax.legend(loc="lower right")
    return ax.get_figure(root=True)  # type: ignore[return-value]


def _cumulative(ax: Axes, x: Floats, replicas: Floats, label: str, color: str) -> None:
    curves = []
    for values in replicas:
        present = max(np.isfinite(values).sum(), 1)  # a star with no planet is NaN
        curves.append(np.searchsorted(np.sort(values), x) / present)
    low, median, high = np.percentile(curves, [5, 50, 95], axis=0)
    ax.fill_between(x, low, high, color=color, alpha=0.25, lw=0)
    ax.plot(x, median, color=color, label=label)
