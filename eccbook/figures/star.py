"""One star's fit: the orbit over the data."""

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eccbook.base import Floats, InputError
from eccbook.figures.style import BEST_FIT, INFERRED, PALETTE, STYLE, TRUE, plain_text
from eccbook.orbit import Parameters
from eccbook.star.result import StarFit
from eccbook.velocities.series import Velocities

SOLID: dict[str, Any] = {"color": INFERRED, "lw": 1.2, "zorder": 4}
FAINT: dict[str, Any] = {"color": INFERRED, "lw": 0.5, "alpha": 0.15}
MARKERS = "osD^vP<>X"
MOST_ORBITS_DRAWN = 40  # more than this would fill the time series with ink


def plot_orbit(fit: StarFit, *, draws: int = 30) -> Figure:
    """The velocities and residuals in time, then each planet folded on its period.

    The solid curve is the fit's typical draw, whose offsets are removed and whose jitter is in
    the error bars. Faint curves are other draws, each folded on its own period. Rings mark
    probable outliers.

    Parameters
    ----------
    fit : StarFit
        What `fit` or `load_fit` returned.
    draws : int
        How many faint curves to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    data = fit.data
    if not len(data):
        raise InputError(f"{fit.name} has no velocities to plot")
    typical = fit.draws[fit.typical_row]
    rows = np.linspace(0, len(fit.log_likelihood) - 1, draws).astype(int)
    others = fit.draws[rows]
    residuals = typical.residuals(data)
    model = typical.velocity(data.time)
    time_zero = 1000 * np.floor(data.time[0] / 1000)  # keeps the tick labels short

    with plt.rc_context(STYLE):
        heights = [2.2, 1] + [2.2] * fit.planets
        figure = plt.figure(figsize=(7, sum(heights) + 1.1))
        in_time, below, *folded = figure.subplots(len(heights), height_ratios=heights)
        below.sharex(in_time)

        _curves_in_time(in_time, data, typical, others, time_zero)
        _points(in_time, fit, typical, data.time - time_zero, residuals + model)
        _frame(in_time, model, residuals + model)
        in_time.set(ylabel="velocity (m/s)", title=star_title(fit))
        in_time.tick_params(labelbottom=False)

        below.axhline(0, color=INFERRED, lw=1)
        _points(below, fit, typical, data.time - time_zero, residuals)
        time_label = f"time − {time_zero:.0f} (d)" if time_zero else "time (d)"
        below.set(xlabel=time_label, ylabel="residual (m/s)")

        for planet, axes in enumerate(folded):
            _fold(axes, fit, typical, others, planet)
        _legend(figure, in_time, data)
    return figure


def star_title(fit: StarFit) -> str:
    """The star's name, with whatever a reader of its figure must know."""
    remarks = []
    if not fit.converged:
        remarks.append("not converged")
    if fit.planets == 1 and not fit.detected_planets:
        remarks.append("no planet detected")
    elif fit.detected_planets < fit.planets:
        remarks.append(f"{fit.detected_planets} of {fit.planets} planets detected")
    name = plain_text(fit.name)
    return f"{name} ({', '.join(remarks)})" if remarks else name


def _legend(figure: Figure, axes: Axes, data: Velocities) -> None:
    """Name the instruments, if there are several, and the outliers' rings."""
    handles, labels = axes.get_legend_handles_labels()
    if len(data.instruments) > 1:
        handles = [*axes.containers, *handles]  # type: ignore[list-item]
        labels = [*map(plain_text, data.instruments), *labels]
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=5)


def _one_orbit(e: Floats | float, steps: int = 400) -> tuple[Floats, Floats]:
    """Orbits since periastron, and f, at even steps of the true anomaly f.

    Even steps in f crowd around periastron, where the curve is sharp. And going from f to time
    needs no solver: tan(E/2) = √[(1 − e) / (1 + e)] tan(f/2), and M = E − e sin E.
    """
    f = np.linspace(-np.pi, np.pi, steps + 1)
    anomaly = 2 * np.arctan2(np.sqrt(1 - e) * np.sin(f / 2), np.sqrt(1 + e) * np.cos(f / 2))
    mean_anomaly = anomaly - e * np.sin(anomaly)
    return mean_anomaly / (2 * np.pi), f


def _curves_in_time(
    axes: Axes, data: Velocities, typical: Parameters, others: Parameters, time_zero: float
) -> None:
    is_slow = data.span / typical.period <= MOST_ORBITS_DRAWN
    if not (is_slow.any() or typical.trend.size):
        return
    time = _resolved_times(typical, data, is_slow)
    orbits_in_span = data.span / others.period[:, is_slow]
    drawable = (orbits_in_span <= 2 * MOST_ORBITS_DRAWN).all(axis=1)
    others = others[np.flatnonzero(drawable)]
    for orbits, style in ((others, FAINT), (typical, SOLID)):
        slow_planets = replace(orbits, amplitude=orbits.amplitude * is_slow)
        axes.plot(time - time_zero, slow_planets.velocity(time).T, **style)
    if not is_slow.all():
        fast = ", ".join(str(n + 1) for n in np.flatnonzero(~is_slow))
        axes.set_title(f"curve without planet {fast}", loc="right", fontsize=8, color=INFERRED)


def _resolved_times(typical: Parameters, data: Velocities, planets: np.ndarray) -> Floats:
    """Times across the data that crowd around every periastron of these planets."""
    margin = 0.02 * data.span or 1.0
    first = data.time[0] - margin
    last = data.time[-1] + margin
    times = [np.linspace(first, last, 1000)]
    for planet in np.flatnonzero(planets):
        period = typical.period[planet]
        periastron = typical.t_ref - period * typical.phase[planet] / (2 * np.pi)
        whole_orbits = np.arange((first - periastron) // period, (last - periastron) // period + 2)
        fraction, _ = _one_orbit(typical.eccentricity[planet], steps=100)
        times.append(np.ravel(periastron + period * (whole_orbits[:, None] + fraction)))
    time = np.unique(np.concatenate(times))
    return time[(first <= time) & (time <= last)]


def _folded_curve(
    orbits: Parameters, planet: int, shift: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Orbits since periastron, and the velocity: three orbits, so that a shift leaves no gap."""
    e = orbits.eccentricity[..., planet, None]
    omega = orbits.omega[..., planet, None]
    fraction, f = _one_orbit(e)
    velocity = orbits.amplitude[..., planet, None] * (np.cos(f + omega) + e * np.cos(omega))
    fraction = np.concatenate([fraction - 1, fraction, fraction + 1], axis=-1) + shift
    return fraction.T, np.tile(velocity, 3).T


def _fold(axes: Axes, fit: StarFit, typical: Parameters, others: Parameters, planet: int) -> None:
    data = fit.data
    period = typical.period[planet]

    # A draw at another alias says nothing about data folded on this period.
    orbits_apart = data.span * np.abs(1 / others.period[:, planet] - 1 / period)
    others = others[orbits_apart < 1]
    # All curves share their phase at t_ref, as a near-circular orbit has no periastron to share.
    lead = (typical.phase[planet] - others.phase[:, planet, None]) / (2 * np.pi)
    axes.plot(*_folded_curve(others, planet, lead - np.rint(lead)), **FAINT)
    curve_x, curve_y = _folded_curve(typical, planet)
    axes.plot(curve_x, curve_y, **SOLID)

    orbits = (data.time - typical.t_ref) / period + typical.phase[planet] / (2 * np.pi)
    this_planet_alone = typical.residuals(data) + typical.planet_velocities(data.time)[planet]
    _points(axes, fit, typical, orbits - np.rint(orbits), this_planet_alone)
    _frame(axes, curve_y, this_planet_alone)

    name = f"planet {planet + 1}, typical draw" if fit.planets > 1 else "typical draw"
    amplitude = typical.amplitude[planet]
    e = typical.eccentricity[planet]
    axes.set(xlim=(-0.5, 0.5), xlabel="orbits since periastron", ylabel="velocity (m/s)")
    axes.set_title(rf"{name}: $T$ = {period:.6g} d, $\kappa$ = {amplitude:.1f} m/s, $e$ = {e:.3f}")


def _points(axes: Axes, fit: StarFit, typical: Parameters, x: Floats, y: Floats) -> None:
    data = fit.data
    jitter = typical.jitter[data.instrument_index]
    correlated = typical.correlated_amplitude.sum()  # zero if the model lacks it
    error = np.sqrt(data.error**2 + jitter**2 + correlated**2)
    if fit.outlier_probability is not None:
        outliers = fit.outlier_probability > 0.5
        if outliers.any():
            ring: dict[str, Any] = {"s": 90, "c": "none", "edgecolors": BEST_FIT, "lw": 1.2}
            axes.scatter(x[outliers], y[outliers], label="outlier", **ring)
    colours = (TRUE, *PALETTE[1:-1])  # all but that of the curves
    for n in range(len(data.instruments)):
        own = data.instrument_index == n
        marker = MARKERS[n % len(MARKERS)]
        colour = colours[n % len(colours)]
        axes.errorbar(x[own], y[own], error[own], fmt=marker, color=colour, ms=3, lw=0.7, zorder=3)


def _frame(axes: Axes, curve: Floats, points: Floats) -> None:
    """Frame the data, not a faint draw whose periastron fell between the observations."""
    low = min(curve.min(), points.min())
    high = max(curve.max(), points.max())
    margin = 0.35 * (high - low) or 1.0
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low - margin), min(top, high + margin))
