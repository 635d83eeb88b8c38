"""Reasons to doubt a converged fit's model or prior. Each message says what to do."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats
from eccbook.orbit import NOISE, minimum_mass
from eccbook.star.model import StarPosterior
from eccbook.star.noise import NoiseModel
from eccbook.star.peaks import linearise
from eccbook.star.prior import MAX_PLANETS, Prior
from eccbook.star.result import DETECTION_LOG_ODDS, StarFit
from eccbook.star.scan import scan

# By Markov's inequality, at most 2% of clean stars give another model these odds.
RIVAL_LOG_ODDS = 4.0
HEAVIEST_PLANET = 13.0  # Jupiter masses


def doubts(model: StarPosterior, fit: StarFit, point: Floats) -> list[str]:
    """`point` is a good, typical draw, in the model's coordinates."""
    found = _near_bounds(fit)
    if fit.data.covariance is None:
        found += _other_noise(model, fit)
    if fit.detected_planets >= fit.planets:
        found += _too_massive(fit)
        if not fit.prior.outliers:
            found += _few_velocities(model, fit)
        if fit.planets == fit.prior.most_planets:
            found += _another_signal(model, point)
        if fit.prior.most_planets == 1 and not fit.prior.transits:
            found += _two_circular_planets(model, point)
    return found


def _near_bounds(fit: StarFit) -> list[str]:
    """A posterior that crowds against a bound would have gone past it."""
    prior, draws, found = fit.prior, fit.thin(2000).draws, []
    ends = [(name, prior.density(name).support[1]) for name in ("jitter", "amplitude")]
    if fit.detected_planets >= fit.planets:
        if (np.median(draws.period, axis=0) > 1.5 * fit.data.span).any():
            remedy = ("--trend", "--quadratic-trend", "more velocities")[prior.trend]
            found.append(
                f"the period is well beyond the baseline, of {fit.data.span:.0f} d, so the orbit "
                f"depends on the prior's longest period. Try another --period-range, or {remedy}."
            )
        ends += [("period", end) for end in np.unique(prior.period_ranges)]
    for name, end in ends:
        values = getattr(draws, name)
        distance = np.abs(np.log(values / end))
        # Within a tenth of its own width of the bound, a flat posterior would hold 3%.
        if (np.mean(distance < 0.1 * np.log(values).std(axis=0), axis=0) > 0.05).any():
            found.append(
                f"the {name} piles up at the prior's bound of {end:g}. Widen --{name}-range"
                + (", or try --outliers." if name == "jitter" and not prior.outliers else ".")
            )
    return found


def _other_noise(model: StarPosterior, fit: StarFit) -> list[str]:
    """The odds for each part of the noise that the model lacks, on a typical draw's residuals."""
    draws, rng = fit.draws_by_planets.get(fit.detected_planets, fit.draws), np.random.default_rng(0)
    draw = draws[[fit.typical_row if draws is fit.draws else 0]]  # no orbit, so any will do
    count = int(np.clip(1_000_000 // len(fit.data), 64, 1024))
    residuals = np.repeat(draw.residuals(fit.data).T, count, axis=1)
    noise, own = (
        NoiseModel(fit.data, Prior(correlated_noise=True)),
        model.noise.parameters_of(draw).repeat(count, 1),
    )
    # The jitters are scaled together, from far under the errors to thrice the scatter.
    own[: noise.jitters] = np.hypot(own[: noise.jitters], 0.3 * np.median(fit.data.error))
    lowest = 0.1 * np.median(fit.data.error) / own[: noise.jitters].max()
    own[: noise.jitters] *= np.geomspace(lowest, 3, count)
    found, plain = [], logsumexp(noise.kalman_filter(residuals, own)[0])
    for flag, rows, what in (
        ("outliers", [2], "have heavy tails"),
        ("correlated_noise", [0, 1], "are correlated in time"),
    ):
        rival = own.copy()
        for row in rows:
            rival[row - 3] = fit.prior.density(NOISE[row]).ppf(rng.random(count))
        if getattr(fit.prior, flag):
            continue
        if logsumexp(noise.kalman_filter(residuals, rival)[0]) > plain + RIVAL_LOG_ODDS:
            found.append(
                f"the residuals {what}, which can pass for an eccentric planet. "
                f"Try --{flag.replace('_', '-')}."
            )
    return found


def _too_massive(fit: StarFit) -> list[str]:
    draws, mass = fit.thin(500).draws, (fit.prior.stellar_mass or (1.0, 0.0))[0]
    if draws.amplitude.max() * np.cbrt(draws.period.max()) < 1000 * mass ** (2 / 3):
        return []  # Too light by far, and astropy's constants are slow to import.
    orbit = {name: getattr(draws, name) for name in ("amplitude", "period", "eccentricity")}
    least = np.quantile(minimum_mass(**orbit, star_mass=mass)[0], 0.05, axis=0)
    return [
        f"the companion is too massive for a planet: near {period:.4g} d, at least {own:.0f} "
        f"Jupiter masses if the star has {mass:g} solar masses. Its light can bend the velocities "
        "and so the orbit. Leave it out of a population of planets with --within."
        for period, own in zip(np.median(draws.period, axis=0), least, strict=True)
        if own > HEAVIEST_PLANET
    ]


def _few_velocities(model: StarPosterior, fit: StarFit) -> list[str]:
    """Would a circle do, or no planet at all, if one or two velocities were outliers?"""
    data, draw = fit.data, fit.draws[fit.typical_row]
    variance = data.error**2 + draw.jitter[data.instrument_index] ** 2
    curves = draw.planet_velocities(data.time)
    if len(data) < len(model.fixed_columns) + 5 * fit.planets + 4:
        return []  # With so few, every velocity counts.
    for period, curve in zip(draw.period, curves, strict=True):
        angle = 2 * np.pi * model.time / period
        rivals = np.vstack([model.fixed_columns, np.cos(angle), np.sin(angle)]) / np.sqrt(variance)
        signal, kept = curve / np.sqrt(variance), np.ones(len(data), bool)
        whole = _misfit(rivals, signal)
        for _ in range(2):
            kept[np.argmax(kept * np.abs(curve - np.median(curve)) / np.sqrt(variance))] = False
            # Those velocities hold nearly all that sets the orbit apart, and the rest cannot tell.
            rest = _misfit(rivals[:, kept], signal[kept])
            if whole > 25 and rest < min(0.15 * whole, 16):
                times = " and ".join(f"{time:.2f}" for time in data.time[~kept])
                return [
                    f"the orbit rests on one or two velocities: without that at {times}, nothing "
                    f"shows that the planet near {period:.4g} d is eccentric. Try --outliers."
                ]
    return []


def _misfit(columns: Floats, values: Floats) -> float:
    return float(np.sum((values - np.linalg.lstsq(columns.T, values)[0] @ columns) ** 2))


def _another_signal(model: StarPosterior, point: Floats) -> list[str]:
    # Look beyond a narrow range of periods too: it says where the planet is, not what else is.
    prior, span = model.prior, model.data.span
    low, high = np.min(prior.period_ranges), np.max(prior.period_ranges)
    period = min(low, max(2, span / 1e4)), max(high, 2 * span)
    others = len(prior.transits) % MAX_PLANETS + 1
    wider = replace(prior, period=period, planets=1, planet_periods=(), max_planets=others)
    residual = scan(StarPosterior(model.data, wider), point, bands=2)
    if logsumexp(residual.log_odds) < DETECTION_LOG_ODDS:
        return []
    best = residual.keys[[residual.log_odds.argmax()]]
    near = np.exp(residual.grid.place(best, np.full((3, 1), 0.5))[0, 0])
    more = f"--{'max-' * bool(prior.max_planets)}planets {prior.most_planets + 1}"
    if near > span:
        remedy = ("--trend", "--quadratic-trend", more)[prior.trend]
        return [f"the residuals hold another signal, longer than the baseline. Try {remedy}."]
    return [f"the residuals hold another signal, near {near:.4g} d, which can bias e. Try {more}."]


def _two_circular_planets(model: StarPosterior, point: Floats) -> list[str]:
    """To first order in e, an orbit is two circular ones, at T and T/2."""
    local, period = linearise(model, point[:, None]), np.exp(point[0])

    def white(*columns: Floats) -> Floats:
        stacked = np.vstack(columns)[..., None]
        return model.noise.whiten(
            stacked, local.noise_parameters, local.leave_one_out.robust_weight
        )[..., 0]

    def misfit(*harmonics: int) -> float:
        angles = 2 * np.pi * np.outer(harmonics, model.time) / period
        cos, sin, data = np.cos(angles), np.sin(angles), white(model.velocity)[0]
        best = np.linalg.lstsq(white(cos, sin, model.fixed_columns).T, data)[0]
        a, b = best[: 2 * len(harmonics)].reshape(2, -1, 1)
        # Each period is free: its derivative is the wave's slope times the time.
        drift = (b * cos - a * sin) * model.time / model.data.span
        return _misfit(white(cos, sin, drift, model.fixed_columns), data)

    eccentric = float(np.sum(white(local.residuals[:, 0]) ** 2))
    # At low e the pair always fits as well, so that says nothing. It must fit clearly better.
    if misfit(1) < eccentric + 11.8 or misfit(1, 2) > eccentric - 2 * RIVAL_LOG_ODDS:
        return []
    return [
        f"two circular planets fit better than this eccentric one: near {period:.4g} and "
        f"{period / 2:.4g} d. Compare the evidence with --planets 2."
    ]
