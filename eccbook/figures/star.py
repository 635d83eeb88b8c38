"""One star's fit: the orbit over the data, and the corner plot."""

import warnings
from collections.abc import Sequence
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

LABELS = {
    "period": "$T$ (d)",
    "amplitude": r"$\kappa$ (m/s)",
    "phase": r"$\phi$ (rad)",
    "eccentricity": "$e$",
    "omega": r"$\varpi$ (rad)",
    "offset": "$V$ (m/s)",
    "jitter": "$S$ (m/s)",
}
SOLID: dict[str, Any] = {"color": INFERRED, "lw": 1.2, "zorder": 4}
FAINT: dict[str, Any] = {"color": INFERRED, "lw": 0.5, "alpha": 0.15}
MARKERS = "osD^vP<>X"
MOST_ORBITS_DRAWN = 40  # more than this would fill the time series with ink


def plot_orbit(fit: StarFit, *, draws: int = 30) -> Figure:
    """The velocities and residuals in time, then each planet folded on its period.

    The solid curve is the fit's typical draw, whose offsets are removed and whose jitter is in
    the error bars. Faint curves are other draws, each folded on its own period. Rings mark
    probable outliers.
    """
    data, best, planets = fit.data, fit.draws[fit.typical_row], fit.planets
    if not len(data):
        raise InputError(f"{fit.name} has no velocities to plot")
    others = fit.draws[np.linspace(0, len(fit.log_likelihood) - 1, draws).astype(int)]
    residuals = best.residuals(data)
    with plt.rc_context(STYLE):
        heights = [2.2, 1, *[2.2] * planets]
        figure = plt.figure(figsize=(7, sum(heights) + 1.1))
        series, below, *folded = figure.subplots(len(heights), height_ratios=heights)
        below.sharex(series)
        zero = 1000 * np.floor(data.time[0] / 1000)
        _curves_in_time(series, data, best, others, zero)
        _points(series, fit, best, data.time - zero, residuals + best.velocity(data.time))
        _limit(series, best.velocity(data.time), residuals + best.velocity(data.time))
        series.set(ylabel="velocity (m/s)", title=_title(fit))
        series.tick_params(labelbottom=False)
        below.axhline(0, color=INFERRED, lw=1)
        _points(below, fit, best, data.time - zero, residuals)
        below.set(xlabel=f"time − {zero:.0f} (d)" if zero else "time (d)", ylabel="residual (m/s)")
        for planet, axes in enumerate(folded):
            _fold(axes, fit, best, others, planet)
        names = [plain_text(name) for name in data.instruments]
        keys = dict(zip(series.containers, names, strict=True)) if len(names) > 1 else {}
        keys |= dict(zip(*series.get_legend_handles_labels(), strict=True))
        if keys:
            figure.legend(keys, keys.values(), loc="outside lower center", ncols=5)
    return figure


def _title(fit: StarFit) -> str:
    remarks = [] if fit.converged else ["not converged"]
    if fit.detected_planets < fit.planets:
        remarks.append(f"{fit.detected_planets} of {fit.planets} planets detected")
    if fit.planets == 1 and not fit.detected_planets:
        remarks[-1] = "no planet detected"
    return plain_text(fit.name) + (f" ({', '.join(remarks)})" if remarks else "")


def _one_orbit(e: Floats | float, steps: int = 400) -> tuple[Floats, Floats]:
    """Turns since periastron, at even steps of the true anomaly f, which resolve periastron."""
    f = np.linspace(-np.pi, np.pi, steps + 1)
    anomaly = 2 * np.arctan2(np.sqrt(1 - e) * np.sin(f / 2), np.sqrt(1 + e) * np.cos(f / 2))
    return (anomaly - e * np.sin(anomaly)) / (2 * np.pi), f


def _curves_in_time(
    axes: Axes, data: Velocities, best: Parameters, others: Parameters, zero: float
) -> None:
    slow = data.span / best.period <= MOST_ORBITS_DRAWN
    if not (slow.any() or best.trend.size):
        return
    time = _resolved_times(best, data, slow)
    others = others[(data.span / others.period[:, slow] <= 2 * MOST_ORBITS_DRAWN).all(axis=1)]
    for orbits, style in ((others, FAINT), (best, SOLID)):
        velocity = replace(orbits, amplitude=orbits.amplitude * slow).velocity(time)
        axes.plot(time - zero, velocity.T, **style)
    if not slow.all():
        fast = ", ".join(str(n + 1) for n in np.flatnonzero(~slow))
        axes.set_title(f"curve without planet {fast}", loc="right", fontsize=8, color=INFERRED)


def _resolved_times(best: Parameters, data: Velocities, planets: np.ndarray) -> Floats:
    """Times across the data that crowd around every periastron of these planets."""
    margin = 0.02 * data.span or 1.0
    first, last = data.time[0] - margin, data.time[-1] + margin
    times = [np.linspace(first, last, 1000)]
    for period, phase, e in np.column_stack([best.period, best.phase, best.eccentricity])[planets]:
        start = best.t_ref - period * phase / (2 * np.pi)
        orbits = np.arange((first - start) // period, (last - start) // period + 2)
        times.append((start + period * (orbits[:, None] + _one_orbit(e, 100)[0])).ravel())
    time = np.unique(np.concatenate(times))
    return time[(first <= time) & (time <= last)]


def _fold(axes: Axes, fit: StarFit, best: Parameters, others: Parameters, planet: int) -> None:
    def curve(orbit: Parameters, shift: Floats | float = 0.0) -> tuple[Floats, Floats]:
        e, omega = orbit.eccentricity[..., planet, None], orbit.omega[..., planet, None]
        turns, f = _one_orbit(e)
        velocity = orbit.amplitude[..., planet, None] * (np.cos(f + omega) + e * np.cos(omega))
        turns = np.concatenate([turns - 1, turns, turns + 1], axis=-1) + shift
        return turns.T, np.tile(velocity, 3).T

    data = fit.data
    # A draw at another alias says nothing about data folded on this period.
    others = others[data.span * np.abs(1 / others.period - 1 / best.period)[:, planet] < 1]
    # All curves share their phase at t_ref, as a near-circular orbit has no periastron to share.
    lead = (best.phase[planet] - others.phase[:, planet, None]) / (2 * np.pi)
    axes.plot(*curve(others, lead - np.rint(lead)), **FAINT)
    axes.plot(*curve(best), **SOLID)
    period, e = best.period[planet], best.eccentricity[planet]
    turns = (data.time - best.t_ref) / period + best.phase[planet] / (2 * np.pi)
    alone = best.residuals(data) + best.planet_velocities(data.time)[planet]
    _points(axes, fit, best, turns - np.rint(turns), alone)
    _limit(axes, curve(best)[1], alone)
    label = f"planet {planet + 1}, typical draw: " if len(best.period) > 1 else "typical draw: "
    axes.set(xlim=(-0.5, 0.5), xlabel="orbits since periastron", ylabel="velocity (m/s)")
    axes.set_title(
        rf"{label}$T$ = {period:.6g} d, $\kappa$ = {best.amplitude[planet]:.1f} m/s, $e$ = {e:.3f}"
    )


def _points(axes: Axes, fit: StarFit, best: Parameters, x: Floats, y: Floats) -> None:
    data, red = fit.data, best.correlated_amplitude.sum()
    error = np.sqrt(data.error**2 + best.jitter[data.instrument_index] ** 2 + red**2)
    if fit.outlier_probability is not None and (wild := fit.outlier_probability > 0.5).any():
        axes.scatter(x[wild], y[wild], 90, "none", edgecolors=BEST_FIT, lw=1.2, label="outlier")
    colours = (TRUE, *PALETTE[1:-1])
    for n in range(len(data.instruments)):
        own = data.instrument_index == n
        marker, colour = MARKERS[n % len(MARKERS)], colours[n % len(colours)]
        axes.errorbar(x[own], y[own], error[own], fmt=marker, color=colour, ms=3, lw=0.7, zorder=3)


def _limit(axes: Axes, *values: Floats) -> None:
    """Frame the data, not a faint draw whose periastron fell between the observations."""
    low, high = min(v.min() for v in values), max(v.max() for v in values)
    margin, (bottom, top) = 0.35 * (high - low) or 1.0, axes.get_ylim()
    axes.set_ylim(max(bottom, low - margin), min(top, high + margin))


def plot_corner(
    fit: StarFit,
    quantities: Sequence[str] = ("period", "amplitude", "eccentricity", "omega", "jitter"),
    *,
    planet: int = 1,
) -> Figure:
    """Each quantity against each other, for one planet (counted from 1) and every instrument."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # corner imports ArviZ if it is installed
        import corner

    if planet not in range(1, fit.planets + 1):
        raise InputError(f"{fit.name} has planets 1 to {fit.planets}, not {planet}")
    if unknown := [name for name in quantities if name not in LABELS]:
        raise InputError(f"cannot plot {unknown[0]!r}; choose from {', '.join(LABELS)}")
    columns = [column for name in quantities for column in _columns(fit, name, planet - 1)]
    labels, values = zip(*columns, strict=True)
    ranges = [np.quantile(column, [0.001, 0.999]) for column in values]
    with plt.rc_context(STYLE | {"figure.constrained_layout.use": False, "font.size": 9}):
        side = max(4.0, 1.35 * len(values) + 0.8)
        figure = corner.corner(
            np.column_stack(values),
            labels=labels,
            range=[(low, high) if low < high else (low - 1, low + 1) for low, high in ranges],
            bins=30,
            smooth=1.0,
            levels=(0.68, 0.95),
            color=INFERRED,
            plot_datapoints=False,
            max_n_ticks=3,
            labelpad=0.08,
            quiet=True,
            fig=plt.figure(figsize=(side, side)),
        )
        edge = 1.0 / side
        figure.subplots_adjust(left=edge, bottom=edge, right=0.98, top=0.95)
        figure.suptitle(_title(fit) + (f", planet {planet}" if fit.planets > 1 else ""))
    return figure


def _columns(fit: StarFit, name: str, planet: int) -> list[tuple[str, Floats]]:
    draws, instruments = getattr(fit.draws, name), fit.data.instruments
    if name not in ("offset", "jitter"):
        return [_readable(name, draws[:, planet])]
    columns = [_readable(name, column) for column in draws.T]
    if len(instruments) == 1:
        return columns
    pairs = zip(instruments, columns, strict=True)
    return [(f"{label}\n{plain_text(own)}", column) for own, (label, column) in pairs]


def _readable(name: str, values: Floats) -> tuple[str, Floats]:
    """Centre an angle on its peak, take the log of what spans decades, and shorten long ticks."""
    label = LABELS[name]
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
    if name in ("phase", "omega"):
        centre = np.angle(np.exp(1j * values).mean()) % (2 * np.pi)
        return label, centre + (values - centre + np.pi) % (2 * np.pi) - np.pi
    if name in ("period", "amplitude", "jitter") and high > 50 * low:
        return rf"$\log_{{10}}$ {label}", np.log10(values)
    if name != "eccentricity" and 0 < high - low < 1e-3 * abs(middle):
        power = int(np.floor(np.log10(high - low)))
        zero, scale = round(middle, 1 - power), power if power < -1 else 0
        unit = f"$10^{{{scale}}}$ " if scale else ""
        label = label.replace(" (", f" {'−' if zero > 0 else '+'} {abs(zero)}\n({unit}")
        return label, (values - zero) / 10.0**scale
    return label, values
