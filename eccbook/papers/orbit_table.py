"""One star's fit as a table, in the symbols that papers use."""

from dataclasses import replace
from itertools import product

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.orbit import Parameters, periastron_time
from eccbook.papers.latex import INTERVALS, UNITS, Row, escaped, interval, table, warning_notes
from eccbook.star.result import StarFit

TURN = 2 * np.pi
SPEED = UNITS["m/s"]
LOOSE = r"$^\dagger$"


def orbit_table(fit: StarFit) -> str:
    """A star's orbits, offsets and noise as a LaTeX table, with the fit's warnings beneath.

    With `max_planets`, the values are marginalized over any further, undetected planets.

    Parameters
    ----------
    fit : StarFit
        What `fit` or `load_fit` returned. Masses need `Prior(stellar_mass=...)`.

    Returns
    -------
    str
        A tabular and its notes, which need no package.
    """
    if not isinstance(fit, StarFit):
        raise InputError(f"orbit_table takes one star's fit, not a {type(fit).__name__}")
    if fit.prior.max_planets:
        fit = replace(fit, draws=fit.marginalized_draws)
    rows: list[Row] = []
    for planet in range(fit.planets):
        rows += _planet_rows(fit, planet)
    rows += [["Offsets and noise"], *_instrument_rows(fit), *_trend_and_noise_rows(fit.draws)]

    notes = _notes(fit)
    if any(LOOSE in row[-1] for row in rows):
        notes.append(f"{LOOSE}Hardly constrained: the interval covers over half of an orbit.")
    header = ["Parameter", "Unit", escaped(fit.name)]
    return table(header, rows, notes + warning_notes(_doubts(fit)))


def unwrapped(angle: Floats) -> Floats:
    """The same angles within half a turn of their circular mean, with a median from −π to π."""
    centre = np.angle(np.exp(1j * angle).mean())
    around = centre + (angle - centre + np.pi) % TURN - np.pi
    return around - TURN * np.round(np.median(around) / TURN)


def event_phases(draws: Parameters, planet: int) -> dict[str, Floats]:
    """The mean anomaly that passes from periastron, and from conjunction, until t_ref."""
    since_periastron = draws.phase[:, planet]
    # With a period of 2π, time is mean anomaly. This is periastron's, counted from conjunction.
    lag = periastron_time(
        0.0, period=TURN, eccentricity=draws.eccentricity[:, planet], omega=draws.omega[:, planet]
    )
    return {
        r"periastron, $T_\mathrm{p}$": unwrapped(since_periastron),
        r"conjunction, $T_\mathrm{c}$": unwrapped(since_periastron + lag),
    }


def _mark(angle: Floats) -> str:
    low, high = np.percentile(angle, [16, 84])
    return LOOSE if high - low > np.pi else ""


def _planet_rows(fit: StarFit, planet: int) -> list[Row]:
    draws = fit.draws
    period = draws.period[:, planet]
    omega = unwrapped(draws.omega[:, planet])
    if np.median(omega) < 0:
        omega = omega + TURN
    rows: list[Row] = [
        [f"Planet {planet + 1}" if fit.detected_planets else f"Planet {planet + 1} (not detected)"],
        ["Period, $P$", "d", interval(period)],
        ["Semi-amplitude, $K$", SPEED, interval(draws.amplitude[:, planet])],
        ["Eccentricity, $e$", "", interval(draws.eccentricity[:, planet])],
        [
            r"Argument of periastron, $\omega_\star$",
            "deg",
            interval(np.degrees(omega)) + _mark(omega),
        ],
    ]
    for event, phase in event_phases(draws, planet).items():
        time = draws.t_ref - period * phase / TURN
        rows.append([f"Time of {event}", "d", interval(time) + _mark(phase)])
    if fit.prior.stellar_mass:
        mass = fit.minimum_mass()[:, planet]
        rows.append([r"Minimum mass, $m \sin i$", UNITS["jupiterMass"], interval(mass)])
        rows.append(["Semi-major axis, $a$", "au", interval(fit.semi_major_axis()[:, planet])])
    return rows


def _instrument_rows(fit: StarFit) -> list[Row]:
    draws = fit.draws
    instruments = [escaped(name) for name in fit.data.instruments]
    rows: list[Row] = []
    for name, offset in zip(instruments, draws.offset.T, strict=True):
        rows.append([rf"Offset, $\gamma$ ({name})", SPEED, interval(offset)])
    if fit.data.covariance is not None:
        rows.append(["Jitter, $s$ (all instruments)", SPEED, interval(draws.jitter[:, 0])])
    else:
        for name, jitter in zip(instruments, draws.jitter.T, strict=True):
            rows.append([f"Jitter, $s$ ({name})", SPEED, interval(jitter)])
    pairs = product(draws.indicators, instruments)
    for (indicator, name), slope in zip(pairs, draws.activity.T, strict=True):
        rows.append(
            [f"Slope on {escaped(indicator)} ({name})", f"{SPEED} per unit", interval(slope)]
        )
    return rows


def _trend_and_noise_rows(draws: Parameters) -> list[Row]:
    terms = [  # A term that the model lacks has no column.
        (r"Trend in $t - t_\mathrm{ref}$", rf"{SPEED}\,d$^{{-1}}$", draws.trend[:, :1]),
        (r"Trend in $(t - t_\mathrm{ref})^2$", rf"{SPEED}\,d$^{{-2}}$", draws.trend[:, 1:]),
        ("Correlated noise, $C$", SPEED, draws.correlated_amplitude),
        (r"Correlation time, $\tau$", "d", draws.correlated_time),
        ("Fraction of outliers", "", draws.outlier_share),
    ]
    return [[name, unit, interval(values)] for name, unit, values in terms if values.size]


def _notes(fit: StarFit) -> list[str]:
    notes = [
        rf"{INTERVALS} They come from {len(fit.data)} velocities over {fit.data.span:.0f}\,d. "
        r"$\omega_\star$ is of the star's orbit; the planet's differs by $180^\circ$. "
        r"$T_\mathrm{c}$ is when the planet would transit. Times have the zero point of the data, "
        rf"and are those nearest to their mean, $t_\mathrm{{ref}} = {fit.draws.t_ref:.5f}$."
    ]
    if fit.prior.stellar_mass:
        mass, error = fit.prior.stellar_mass
        notes.append(rf"The star's mass is taken as ${mass:.4g} \pm {error:.2g}\,M_\odot$.")
    if fit.prior.correlated_noise:
        notes.append(r"The correlated noise has the covariance $C^2 \exp(-|\Delta t|/\tau)$.")
    if max(fit.draws_by_planets) > fit.planets:
        most = max(fit.draws_by_planets)
        notes.append(f"Values are marginalized over undetected planets, up to {most} in all.")
    return notes


def _doubts(fit: StarFit) -> list[str]:
    """The fit's own warnings, after whatever makes a row mean less than it seems to."""
    doubts = []
    if not fit.converged:
        doubts.append("the fit has not converged")
    if fit.detected_planets < fit.planets:
        doubts.append(
            f"the evidence supports {fit.detected_planets} of the {fit.planets} planets listed; "
            "the values of an undetected one depend on the prior, and are not measurements"
        )
    low, high = np.percentile(fit.draws.period, [16, 84], axis=0)
    cycles_apart = fit.data.span * (1 / low - 1 / high)
    for planet in np.flatnonzero(cycles_apart > 1):
        doubts.append(
            f"the period of planet {planet + 1} is not confined to one peak, so its medians may "
            "describe no orbit that fits; look at its draws"
        )
    return [*doubts, *fit.warnings]
