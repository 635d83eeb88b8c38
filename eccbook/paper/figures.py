"""The paper's six figures, with one item of each argument for each column, and the replicates'."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eccbook.base import Floats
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
DRAWS_SHOWN, MOST_ORBITS_DRAWN = 40, 30


def plot_examples(fits: Sequence[StarFit], truths: Sequence[Parameters]) -> Figure:
    """Figure 1: the velocities, and a tenth of the samples of period and of eccentricity.

    An added row folds the velocities on the best fit, whose period may be too short to draw.
    """
    figure, grid = plt.subplots(4, len(fits), figsize=(6, 8), squeeze=False)
    for (series, folded, middle, bottom), fit, truth in zip(grid.T, fits, truths, strict=True):
        data, best, shown = fit.data, fit.best_fit, fit.draws[::10]
        assert best is not None, "fit with best_fit=True"
        period = best.period[0]
        periastron = best.t_ref - best.phase[0] * period / (2 * np.pi)
        turns = ((data.time - periastron) / period + 0.5) % 1 - 0.5
        for axes, x in ((series, data.time), (folded, turns)):
            axes.errorbar(x, data.velocity, data.error, fmt="o", color="k", ms=2.5, lw=0.7)
        series.set(xlabel="time (d)", title=rf"true $\kappa$ = {truth.amplitude[0]:.1f} m/s")
        turns = np.linspace(-0.5, 0.5, 2001)
        curve = best.velocity(periastron + period * turns) + best.offset
        folded.plot(turns, curve, "--", color=BEST_FIT, lw=1.2)
        folded.set(xlabel=f"phase, for $T$ = {period:.1f} d")

        periods = np.r_[shown.period[:, 0], truth.period, best.period]
        bins = np.geomspace(periods.min(), periods.max(), 70)
        middle.hist(shown.period, bins, color=INFERRED, alpha=0.5)
        middle.set(xlabel="period (d)")
        middle.set_xscale("log" if periods.max() > 10 * periods.min() else "linear")
        bottom.hist(shown.eccentricity, 50, color=INFERRED, alpha=0.5, label="posterior")
        bottom.set(xlabel="eccentricity")
        time = np.linspace(data.time.min(), data.time.max(), 10_000)
        for orbit, style in (
            (truth, {"color": TRUE, "ls": "-", "label": "true"}),
            (best, {"color": BEST_FIT, "ls": "--", "label": "best fit"}),
        ):
            if data.span < MOST_ORBITS_DRAWN * orbit.period[0]:
                series.plot(time, orbit.velocity(time) + orbit.offset, lw=1.2, **style)
            middle.axvline(orbit.period[0], **style)
            bottom.axvline(orbit.eccentricity[0], **style)
    for axes, label in zip(grid[:, 0], 2 * ["velocity (m/s)"] + 2 * ["samples"], strict=True):
        axes.set_ylabel(label)
    figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def plot_distributions(
    surveys: Sequence[FittedSurvey], populations: Sequence[Population]
) -> Figure:
    """Figures 2 and 3: the true, best-fit and inferred distributions."""
    figure, grid = plt.subplots(
        3, len(surveys), figsize=(6, 6.6), sharex=True, sharey="col", squeeze=False
    )
    for (top, middle, bottom), survey, population in zip(grid.T, surveys, populations, strict=True):
        draw_histogram(top, survey.true_e, TRUE, "true values")
        draw_histogram(middle, survey.best_e, BEST_FIT, "best fits")
        draw_inferred(bottom, population)
        for axes in (top, middle, bottom):
            draw_truth(axes, survey)
        top.set(title=title(survey), xlabel="")
        middle.set(xlabel="")
        top.set_ylim(0, 1.6 * survey.distribution.pdf(FINE).max())
    return figure


def plot_inferred(surveys: Sequence[FittedSurvey], populations: Sequence[Population]) -> Figure:
    """Figures 4 and 5: the inferred distributions alone."""
    figure, grid = plt.subplots(1, len(surveys), figsize=(6, 2.9), squeeze=False)
    for axes, survey, population in zip(grid[0], surveys, populations, strict=True):
        draw_inferred(axes, population)
        draw_truth(axes, survey)
        axes.set(title=title(survey), ylim=(0, 1.4 * survey.distribution.pdf(FINE).max()))
    return figure


def plot_estimates(
    surveys: Sequence[FittedSurvey], estimates: Mapping[str, Sequence[Floats]]
) -> Figure:
    """Figure 6: a row for each named estimate of the planets' eccentricities, against the truth."""
    size = (6, 3 * len(estimates))
    figure, grid = plt.subplots(len(estimates), len(surveys), figsize=size, squeeze=False)
    for row, (name, columns) in zip(grid, estimates.items(), strict=True):
        colour = BEST_FIT if name == "best fit" else INFERRED
        for axes, survey, values in zip(row, surveys, columns, strict=True):
            x, seen = survey.true_e, survey.detected
            axes.plot(x[seen], values[seen], "o", ms=3, mew=0, color=colour, alpha=0.6)
            axes.plot(x[~seen], values[~seen], "+", ms=4, mew=0.8, color="k", label="not detected")
            axes.axline((0.3, 0.3), slope=1, color=TRUE, lw=1)
            ends = (min(x.min(), values.min()) - 0.03, max(x.max(), values.max()) + 0.03)
            axes.set(xlim=ends, ylim=ends, title=title(survey), xlabel="true eccentricity")
        row[0].set_ylabel(name)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center")
    return figure


def plot_replicates(results: Mapping[int, Mapping[str, Replicates]]) -> Figure:
    """Each method's bias and coverage against the number of stars."""
    figure, grid = plt.subplots(len(STATISTICS), 2, figsize=(6, 6.6), sharex=True)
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
    axes.stairs(heights, EDGES, color=colour, lw=1.3)
    _mark_mean(axes, values.mean(), f"{name}\nmean {values.mean():.2f}", colour)


def draw_inferred(axes: Axes, population: Population) -> None:
    """Some posterior draws, the marginalised distribution of equation 13, and its mean."""
    stepped = "probability" in population.draws
    x = np.repeat(EDGES, 2)[1:-1] if stepped else FINE
    density = population.density(np.repeat(CENTRES, 2) if stepped else FINE)
    axes.plot(x, density[:: len(density) // DRAWS_SHOWN].T, color=INFERRED, lw=0.6, alpha=0.15)
    mean, x = population.mean, CENTRES if stepped else FINE
    axes.plot(x, population.marginal(x), ".-" if stepped else "-", color=INFERRED)
    _mark_mean(axes, mean.median, f"inferred mean\n{mean:.3f}", INFERRED)


def _mark_mean(axes: Axes, mean: float, label: str, colour: str) -> None:
    axes.axvline(mean, ymax=0.75, color=colour, lw=1)
    axes.text(1, 1, label, color=colour, ha="right", va="top", transform=axes.transAxes)


def draw_truth(axes: Axes, survey: FittedSurvey) -> None:
    """Finish a panel with the distribution that made the survey, dotted, and the labels."""
    axes.plot(FINE, survey.distribution.pdf(FINE), ":", color=TRUE)
    axes.set(xlim=(0, 1), xlabel="eccentricity")
    axes.set_ylabel("density" if axes.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]


def plot_histograms(
    surveys: Sequence[FittedSurvey], values: Sequence[Floats], colour: str, name: str
) -> Figure:
    """A histogram of some estimates of each survey's eccentricities, beside the truth."""
    figure, grid = plt.subplots(1, len(surveys), figsize=(6, 2.9), squeeze=False)
    for axes, survey, column in zip(grid[0], surveys, values, strict=True):
        draw_histogram(axes, column, colour, name)
        draw_truth(axes, survey)
        axes.set(title=title(survey), ylim=(0, 1.4 * survey.distribution.pdf(FINE).max()))
    return figure
