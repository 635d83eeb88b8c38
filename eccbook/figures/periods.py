"""One star against period: its periodogram, and the limits on what it may hide."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eccbook.base import Bounds, Floats
from eccbook.figures.style import BEST_FIT, INFERRED, STYLE, TRUE, plain_text
from eccbook.papers.periodogram import periodogram
from eccbook.papers.upper_limits import UpperLimits, upper_limits
from eccbook.star.result import StarFit
from eccbook.velocities.series import Velocities


def plot_periodogram(
    data: Velocities, *, periods: Bounds | None = None, false_alarm: float = 0.01
) -> Figure:
    """A star's periodogram and false-alarm level, above the window function of its times.

    Parameters
    ----------
    data : Velocities
        One star's. Each instrument has a free offset.
    periods : (float, float), optional
        The range, in days. The default is from 0.9 to twice the span of the data.
    false_alarm : float, default 0.01
        The chance that white Gaussian noise passes the dashed line at any of those periods.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = periodogram(data, periods=periods, false_alarm=false_alarm)
    peak = found.power.argmax()
    with plt.rc_context(STYLE):
        figure = plt.figure(figsize=(7, 4.6))
        above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        above.plot(found.period, found.power, color=INFERRED, lw=0.7)
        label = f"highest peak, {found.period[peak]:.4g} d"
        above.plot(found.period[peak], found.power[peak], "o", color=INFERRED, ms=4, label=label)
        label = f"{100 * false_alarm:g}% false-alarm level, for white noise"
        above.axhline(found.false_alarm_level, color=BEST_FIT, ls="--", lw=1, label=label)
        above.set(ylabel="power", ylim=(0, None), title=plain_text(data.name))
        below.plot(found.period, found.window, color=TRUE, lw=0.7)
        below.set(xscale="log", xlabel="period (d)", ylabel="window", ylim=(0, 1))
        below.set_xlim(found.period.min(), found.period.max())
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def plot_limits(fit: StarFit, *, bins: int = 12, credibility: float = 0.95) -> Figure:
    """Upper limits on an undetected planet against period, which depend on the prior.

    Crosses mark the limits that `upper_limits` finds unreliable, and a bin without draws is blank.
    There is a panel of minimum mass if the prior has a `stellar_mass`.

    Parameters
    ----------
    fit : StarFit
        Of a `Prior` whose `max_planets` exceeds the number detected.
    bins : int, default 12
        How many, evenly spaced in ln T over the prior's range.
    credibility : float, default 0.95
        The posterior probability below each limit.

    Returns
    -------
    matplotlib.figure.Figure
    """
    limits = upper_limits(fit, bins=bins, credibility=credibility)
    detected = slice(fit.detected_planets)
    period = np.median(fit.draws.period[:, detected], axis=0)
    panels = [("semi-amplitude (m/s)", limits.amplitude, fit.draws.amplitude)]
    if limits.minimum_mass is not None:
        panels.append((r"$m \sin i$ ($M_\mathrm{Jup}$)", limits.minimum_mass, fit.minimum_mass()))

    with plt.rc_context(STYLE):
        figure = plt.figure(figsize=(7, 1.4 + 2.2 * len(panels)))
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, values, draws) in zip(column, panels, strict=True):
            _draw_limits(axes, limits, values, credibility)
            if period.size:
                size = np.median(draws[:, detected], axis=0)
                axes.plot(period, size, "o", color=TRUE, label="detected planet")
            axes.set(xscale="log", yscale="log", ylabel=label, xlim=limits.edges[[0, -1]])
        column[-1].set_xlabel("period (d)")
        state = "" if fit.converged else " (not converged)"
        column[0].set_title(plain_text(fit.name) + state, loc="left")
        prior = f"prior on the semi-amplitude: {fit.prior.density('amplitude')}"
        column[0].set_title(prior, loc="right", fontsize=8)
        figure.legend(*column[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw_limits(axes: Axes, limits: UpperLimits, values: Floats, credibility: float) -> None:
    low, high = limits.edges[:-1], limits.edges[1:]
    centres = np.sqrt(low * high)
    good = limits.reliable
    label = f"{100 * credibility:g}% upper limit"
    axes.hlines(values[good], low[good], high[good], color=INFERRED)
    axes.plot(centres[good], values[good], "v", color=INFERRED, label=label)
    if not good.all():
        axes.plot(centres[~good], values[~good], "x", color=BEST_FIT, label="unreliable limit")
