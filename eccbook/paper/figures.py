"""The paper's six figures, with one item of each argument for each column, and the replicates'."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eccbook.base import Floats
from eccbook.figures.star import MOST_ORBITS_DRAWN
from eccbook.figures.style import BEST_FIT, INFERRED, STACKED, TRUE
from eccbook.orbit import Parameters
from eccbook.paper.replicates import STATISTICS, Replicates
from eccbook.paper.surveys import FittedSurvey
from eccbook.population.result import Population
from eccbook.star.result import StarFit

EDGES = np.linspace(0, 1, 21)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
FINE = np.linspace(0.002, 0.998, 499)
NAMES = {"st4": "ST4", "gaussian": "Gaussian"}
METHODS = {"best fit": BEST_FIT, "stacked": STACKED, "hierarchical": INFERRED}
DRAWS_SHOWN = 40


def plot_examples(fits: Sequence[StarFit], truths: Sequence[Parameters]) -> Figure:
    """Figure 1: the velocities, and a tenth of the samples of period and of eccentricity."""
    figure, grid = plt.subplots(3, len(fits), figsize=(7.2, 7.2), squeeze=False)
    for (top, middle, bottom), fit, truth in zip(grid.T, fits, truths, strict=True):
        data, best, shown = fit.data, fit.best_fit, fit.draws[::10]
        assert best is not None, "fit with best_fit=True"
        top.errorbar(data.time, data.velocity, data.error, fmt="o", color="k", ms=2.5, lw=0.7)
        top.margins(y=0.2)
        top.set(ylim=top.get_ylim(), xlabel="time (d)", ylabel="velocity (m/s)")
        top.set_title(rf"{fit.name}: true $\kappa$ = {truth.amplitude[0]:.1f} m/s")

        periods = np.r_[shown.period[:, 0], truth.period, best.period]
        middle.hist(shown.period, np.geomspace(periods.min(), periods.max(), 70), color=INFERRED)
        middle.set(xlabel="period (d)", ylabel="samples")
        middle.set_xscale("log" if periods.max() > 10 * periods.min() else "linear")
        bottom.hist(shown.eccentricity, 50, color=INFERRED, label="posterior")
        bottom.set(xlabel="eccentricity", ylabel="samples")
        for orbit, style in (
            (truth, {"color": TRUE, "ls": "-", "label": "true"}),
            (best, {"color": BEST_FIT, "ls": "--", "label": "best fit"}),
        ):
            _draw_curve(top, orbit, data.time, style)
            middle.axvline(orbit.period[0], **style)
            bottom.axvline(orbit.eccentricity[0], **style)
    figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw_curve(axes: Axes, orbit: Parameters, observed: Floats, style: dict[str, Any]) -> None:
    """The curve, or its values at the observed times if its orbits would fill the panel."""
    if np.ptp(observed) > MOST_ORBITS_DRAWN * orbit.period[0]:
        velocity = orbit.velocity(observed) + orbit.offset
        label = f"{style['label']}, $T$ = {orbit.period[0]:.2f} d"
        axes.plot(observed, velocity, "x", color=style["color"], ms=4, label=label)
        axes.legend(loc="lower left", handletextpad=0.1, borderaxespad=0)
    else:
        time = np.union1d(np.linspace(observed[0], observed[-1], 10_000), observed)
        axes.plot(
            time, orbit.velocity(time) + orbit.offset, style["ls"], color=style["color"], lw=1
        )


def plot_distributions(
    surveys: Sequence[FittedSurvey], populations: Sequence[Population]
) -> Figure:
    """Figures 2 and 3: the true, best-fit and inferred distributions."""
    figure, grid = plt.subplots(
        3, len(surveys), figsize=(7.2, 7), sharex=True, sharey="col", squeeze=False
    )
    for (top, middle, bottom), survey, population in zip(grid.T, surveys, populations, strict=True):
        draw_histogram(top, survey.true_e, TRUE, "true values")
        draw_histogram(middle, survey.best_e, BEST_FIT, "best fits")
        draw_inferred(bottom, population)
        for axes in (top, middle, bottom):
            draw_truth(axes, survey)
        top.set(title=title(survey), xlabel="")
        middle.set(xlabel="")
    return figure


def plot_inferred(surveys: Sequence[FittedSurvey], populations: Sequence[Population]) -> Figure:
    """Figures 4 and 5: the inferred distributions alone."""
    figure, grid = plt.subplots(1, len(surveys), figsize=(7.2, 3.1), squeeze=False)
    for axes, survey, population in zip(grid[0], surveys, populations, strict=True):
        draw_inferred(axes, population)
        draw_truth(axes, survey)
        axes.set(title=title(survey), ylim=(0, 1.4 * survey.distribution.pdf(FINE).max()))
    return figure


def plot_estimates(
    surveys: Sequence[FittedSurvey], estimates: Mapping[str, Sequence[Floats]]
) -> Figure:
    """Figure 6: a row for each named estimate of the planets' eccentricities, against the truth."""
    size = (7.2, 3.3 * len(estimates))
    figure, grid = plt.subplots(len(estimates), len(surveys), figsize=size, squeeze=False)
    for row, (name, columns) in zip(grid, estimates.items(), strict=True):
        colour = BEST_FIT if name == "best fit" else INFERRED
        for axes, survey, values in zip(row, surveys, columns, strict=True):
            axes.axline((0, 0), slope=1, color=TRUE, lw=0.8)
            for stars, label, fill in (
                (survey.detected, "detected", colour),
                (~survey.detected, "not detected", "none"),
            ):
                x, y = survey.true_e[stars], values[stars]
                axes.plot(x, y, "o", ms=3, mew=0.6, color=colour, mfc=fill, label=label)
            axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), title=title(survey))
            axes.set(xlabel="true eccentricity", ylabel=name)
        row[-1].legend(loc="lower right")
    return figure


def plot_replicates(results: Mapping[int, Mapping[str, Replicates]]) -> Figure:
    """Each method's bias and coverage against the number of stars."""
    figure, grid = plt.subplots(len(STATISTICS), 2, figsize=(7.2, 7), sharex=True)
    sizes = list(results)
    for k, (bias, coverage) in enumerate(grid):
        for name, colour in METHODS.items():
            runs = [results[size][name] for size in sizes]
            found, errors = np.transpose([(run.bias[k], run.bias_error[k]) for run in runs])
            bias.errorbar(sizes, found, errors, fmt="o-", ms=4, color=colour)
            shares = [100 * run.coverage(0.9)[k] for run in runs]
            coverage.plot(sizes, shares, "o-", ms=4, color=colour, label=name)
        bias.axhline(0, color=TRUE, lw=0.8)
        coverage.axhline(90, color=TRUE, lw=0.8)
        bias.set(ylabel=f"bias of the\n{STATISTICS[k]}", xscale="log")
        coverage.set(ylabel="coverage (%)", ylim=(-5, 105))
    for axes in grid[-1]:
        axes.set(xlabel="stars in a survey")
        axes.set_xticks(sizes, labels=map(str, sizes))
        axes.set_xticks([], minor=True)
    figure.legend(*grid[0, 1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def title(survey: FittedSurvey) -> str:
    return f"{NAMES[survey.truth]}, {len(survey)} stars"


def draw_histogram(axes: Axes, values: Floats, colour: str, name: str) -> None:
    """A density in the paper's 20 bins, with its mean."""
    heights, _ = np.histogram(values, EDGES, density=True)
    axes.stairs(heights, EDGES, color=colour, alpha=0.2, fill=True)
    axes.stairs(heights, EDGES, color=colour, lw=1.3, label=f"{name}: {values.mean():.3f}")
    axes.axvline(values.mean(), ymax=0.75, color=colour, lw=1)


def draw_inferred(axes: Axes, population: Population) -> None:
    """Some posterior draws, the marginalised distribution of equation 13, and its mean."""
    stepped = "probability" in population.draws
    x = np.repeat(EDGES, 2)[1:-1] if stepped else FINE
    density = population.density(np.repeat(CENTRES, 2) if stepped else FINE)
    axes.plot(x, density[:: len(density) // DRAWS_SHOWN].T, color=INFERRED, lw=0.6, alpha=0.15)
    mean, x = population.mean, CENTRES if stepped else FINE
    label = f"inferred: {mean.draws.mean():.3f} ± {mean.sd:.3f}"
    axes.plot(x, population.marginal(x), ".-" if stepped else "-", color=INFERRED, label=label)
    axes.axvline(mean.draws.mean(), ymax=0.75, color=INFERRED, lw=1)


def draw_truth(axes: Axes, survey: FittedSurvey) -> None:
    """Finish a panel with the distribution that made the survey, the labels and the legend."""
    axes.plot(FINE, survey.distribution.pdf(FINE), ":", color=TRUE, label="true distribution")
    axes.set(xlim=(0, 1), xlabel="eccentricity", ylabel="density")
    axes.legend(loc="upper right", fontsize=8, handlelength=1.2, borderaxespad=0)
