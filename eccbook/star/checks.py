"""Reasons to doubt a converged fit's model or prior. Each message says what to do."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats
from eccbook.notes import Note
from eccbook.orbit import CORRELATED_NOISE, OUTLIERS, minimum_mass
from eccbook.star.activity import activity_warnings, gap_warnings
from eccbook.star.aliases import alias_advice, alias_below_range
from eccbook.star.linearised import linearise
from eccbook.star.model import StarPosterior
from eccbook.star.prior import MAX_PLANETS, Prior
from eccbook.star.result import DETECTION_LOG_ODDS, StarFit
from eccbook.star.scan import scan

# By Markov's inequality, at most 2% of clean stars give another model these odds.
RIVAL_LOG_ODDS = 4.0
HEAVIEST_PLANET = 13.0  # Jupiter masses
THREE_SIGMA_CHI2 = 11.8  # for two parameters, here e and ϖ
# What the residuals do if the model lacks a term that the data have.
SYMPTOMS = {OUTLIERS: "have heavy tails", CORRELATED_NOISE: "are correlated in time"}


def model_warnings(model: StarPosterior, fit: StarFit, point: Floats) -> list[Note]:
    """Run every check that applies. `point` is a good, typical draw, in the model's coordinates."""
    prior = fit.prior
    detected = fit.detected_planets >= fit.planets
    notes = _beyond_baseline(fit) if detected else []
    notes += _near_bounds(fit, detected)
    notes += gap_warnings(fit.data, prior.activity) + activity_warnings(model, fit)
    if fit.data.covariance is None:
        notes += _missing_noise_terms(model, fit)
    if not detected:  # A transiting planet that is not seen may have been given a wrong period.
        return notes + (_another_signal(model, point) if _only_transits(fit) else [])
    notes += _too_massive(fit) + _daily_aliases(model, point)
    if not prior.outliers:
        notes += _few_velocities(model, fit)
    if fit.planets == prior.most_planets:
        notes += _another_signal(model, point)
    if prior.most_planets == 1 and not prior.transits:
        notes += _two_circular_planets(model, point)
    return notes


def _only_transits(fit: StarFit) -> bool:
    return len(fit.prior.transits) == fit.prior.most_planets


def _higher_trend(prior: Prior, otherwise: str) -> str:
    """The remedy for a slow signal: one more degree of trend, while there is one."""
    return f"`Prior(trend={prior.trend + 1})`" if prior.trend < 2 else otherwise


def _beyond_baseline(fit: StarFit) -> list[Note]:
    periods = np.median(fit.thin(2000).draws.period, axis=0)
    if not (periods > 1.5 * fit.data.span).any():
        return []
    remedy = _higher_trend(fit.prior, otherwise="more velocities")
    text = (
        f"the period is well beyond the baseline, of {fit.data.span:.0f} d, so the orbit depends "
        f"on the prior's longest period. Try another `Prior(period=...)`, or {remedy}."
    )
    return [Note("period beyond the baseline", text)]


def _near_bounds(fit: StarFit, detected: bool) -> list[Note]:
    """A posterior that crowds against a bound would have gone past it."""
    prior = fit.prior
    bounds = [(name, prior.density(name).range[1]) for name in ("jitter", "amplitude")]
    if detected:
        bounds += [("period", bound) for bound in np.unique(prior.period_ranges)]

    draws = fit.thin(2000).draws
    notes = []
    for name, bound in bounds:
        values = getattr(draws, name)
        distance = np.abs(np.log(values / bound))
        width = np.log(values).std(axis=0)
        # Within a tenth of its own width of the bound, a flat posterior would hold 3%.
        fraction_near = np.mean(distance < 0.1 * width, axis=0)
        if (fraction_near > 0.05).any():
            remedy = f"Widen `Prior({name}=...)`"
            if name == "jitter" and not prior.outliers:
                remedy += ", or try `Prior(outliers=True)`"
            text = f"the {name} piles up at the prior's bound of {bound:g}. {remedy}."
            notes.append(Note(f"{name} at its bound", text))
    return notes


def _missing_noise_terms(model: StarPosterior, fit: StarFit) -> list[Note]:
    """The odds for each noise term that the model lacks, on a typical draw's residuals.

    Each evidence is a sum of likelihoods, over trials of the jitters and the term's parameters.
    """
    data, noise = fit.data, model.noise
    if set(SYMPTOMS) <= set(noise.terms):
        return []
    draws = fit.draws_by_planets.get(fit.detected_planets, fit.draws)
    row = fit.typical_row if draws is fit.draws else 0  # with no orbit, any draw will do
    draw = draws[[row]]
    trials = int(np.clip(1_000_000 // len(data), 64, 1024))
    residuals = np.repeat(draw.residuals(data).T, trials, axis=1)

    # The jitters are scaled together, from far under the errors to thrice the scatter.
    parameters = noise.parameters_of(draw).repeat(trials, axis=1)
    typical_error = np.median(data.error)
    jitters = np.hypot(parameters[: noise.jitters], 0.3 * typical_error)
    least_factor = 0.1 * typical_error / jitters.max()
    parameters[: noise.jitters] = jitters * np.geomspace(least_factor, 3, trials)

    def log_evidence(parameters: Floats) -> float:
        log_likelihood, _ = noise.kalman_filter(residuals, parameters)
        return logsumexp(log_likelihood)

    as_fitted = log_evidence(parameters)
    rng = np.random.default_rng(0)
    notes = []
    for term, symptom in SYMPTOMS.items():
        with_term = parameters.copy()
        for name in term.parameters:
            with_term[noise.row[name]] = fit.prior.density(name).ppf(rng.random(trials))
        if term not in noise.terms and log_evidence(with_term) > as_fitted + RIVAL_LOG_ODDS:
            text = (
                f"the residuals {symptom}, which can pass for an eccentric planet. "
                f"Try `Prior({term.switch}=True)`."
            )
            notes.append(Note(f"residuals {symptom}", text))
    return notes


def _too_massive(fit: StarFit) -> list[Note]:
    draws = fit.thin(500).draws
    star_mass = fit.prior.stellar_mass[0] if fit.prior.stellar_mass else 1.0
    # By equation 14, κ T^⅓ / M^⅔ is about 200 for each Jupiter mass on a circular orbit.
    if draws.amplitude.max() * np.cbrt(draws.period.max()) < 1000 * star_mass ** (2 / 3):
        return []  # Too light by far, and astropy's constants are slow to import.
    masses, _ = minimum_mass(
        amplitude=draws.amplitude,
        period=draws.period,
        eccentricity=draws.eccentricity,
        star_mass=star_mass,
    )
    least_masses = np.quantile(masses, 0.05, axis=0)
    periods = np.median(draws.period, axis=0)
    notes = []
    for period, mass in zip(periods, least_masses, strict=True):
        if mass > HEAVIEST_PLANET:
            text = (
                f"the companion is too massive for a planet: near {period:.4g} d, at least "
                f"{mass:.0f} Jupiter masses if the star has {star_mass:g} solar masses. Its light "
                "can bend the velocities and so the orbit. Leave it out of a population of planets "
                "with `infer(within=...)`."
            )
            notes.append(Note("too massive", text))
    return notes


def _few_velocities(model: StarPosterior, fit: StarFit) -> list[Note]:
    """Would a circle do, or no planet at all, if one or two velocities were outliers?"""
    data = fit.data
    parameter_count = len(model.fixed_columns) + 5 * fit.planets
    if len(data) < parameter_count + 4:
        return []  # With so few, every velocity counts.
    draw = fit.draws[fit.typical_row]
    error = np.sqrt(data.error**2 + draw.jitter[data.instrument_index] ** 2)

    for period, curve in zip(draw.period, draw.planet_velocities(data.time), strict=True):
        # Fit a circular orbit to the planet's own curve. The χ² is what sets the two apart.
        angle = 2 * np.pi * model.time / period
        circular = np.vstack([model.fixed_columns, np.cos(angle), np.sin(angle)]) / error
        signal = curve / error
        chi2_of_all = _least_chi2(circular, signal)

        excursion = np.abs(curve - np.median(curve)) / error
        kept = np.ones(len(data), bool)
        for _ in range(2):
            kept[np.argmax(kept * excursion)] = False
            chi2_of_rest = _least_chi2(circular[:, kept], signal[kept])
            # Those left out hold nearly all of a 5σ difference, and the rest have under 4σ.
            if chi2_of_all > 25 and chi2_of_rest < min(0.15 * chi2_of_all, 16):
                times = " and ".join(f"{time:.2f}" for time in data.time[~kept])
                text = (
                    f"the orbit rests on one or two velocities: without that at {times}, nothing "
                    f"shows that the planet near {period:.4g} d is eccentric. "
                    "Try `Prior(outliers=True)`."
                )
                return [Note("orbit rests on few velocities", text)]
    return []


def _least_chi2(columns: Floats, values: Floats) -> float:
    """The sum of squares that is left once the rows of `columns` are fitted to `values`."""
    coefficients = np.linalg.lstsq(columns.T, values)[0]
    return float(np.sum((values - coefficients @ columns) ** 2))


def _daily_aliases(model: StarPosterior, point: Floats) -> list[Note]:
    """Detected planets that would do as well at a period below the prior's range."""
    local = linearise(model, point[:, None])
    draw = model.parameters(model.best_linear(point[:, None]))[0]
    curves = draw.planet_velocities(model.data.time)
    notes = []
    not_transiting = model.orbit_priors.which_transit(np.log(draw.period)) < 0
    for planet in np.flatnonzero(not_transiting).tolist():
        period = draw.period[planet]
        others = local.columns_without(planet)[..., 0]
        signal = local.residuals[:, 0] + curves[planet]
        if alias := alias_below_range(model, others, local, signal, period):
            text = f"a signal may be an alias: {alias_advice(period, alias)}"
            notes.append(Note("daily alias", text))
    return notes


def _another_signal(model: StarPosterior, point: Floats) -> list[Note]:
    """Scan the residuals for one more planet."""
    prior = model.prior
    span = model.data.span
    # Look beyond a narrow range of periods too: it says where the planet is, not what else is.
    shortest = min(np.min(prior.period_ranges), max(2, span / 1e4))
    longest = max(np.max(prior.period_ranges), 2 * span)
    # Room for a planet beside the transiting ones, unless they already reach the limit.
    room = len(prior.transits) % MAX_PLANETS + 1
    wider = replace(
        prior, period=(shortest, longest), planets=1, planet_periods=(), max_planets=room
    )
    found = scan(StarPosterior(model.data, wider), point, bands=2)
    if logsumexp(found.log_odds) < DETECTION_LOG_ODDS:
        return []

    best_cell = found.keys[[found.log_odds.argmax()]]
    centre = found.grid.place(best_cell, np.full((3, 1), 0.5))
    period = np.exp(centre[0, 0])
    local = linearise(model, point[:, None])
    others, residuals = local.columns[:-1, :, 0], local.residuals[:, 0]
    if alias := alias_below_range(model, others, local, residuals, period):
        text = f"the residuals hold another signal, but {alias_advice(period, alias)}"
        return [Note("daily alias", f"{text} Then allow one more planet.")]

    keyword = "max_planets" if prior.max_planets else "planets"
    one_more = f"`Prior({keyword}={prior.most_planets + 1})`"
    if period > span:
        remedy = _higher_trend(prior, otherwise=one_more)
        text = f"the residuals hold another signal, longer than the baseline. Try {remedy}."
    else:
        or_else = ", or check the period of each transit" if prior.transits else ""
        text = (
            f"the residuals hold another signal, near {period:.4g} d, which can bias e. "
            f"Try {one_more}{or_else}."
        )
    return [Note("another signal", text)]


def _two_circular_planets(model: StarPosterior, point: Floats) -> list[Note]:
    """To first order in e, an orbit is two circular ones, at T and T/2."""
    local = linearise(model, point[:, None])
    period = np.exp(point[0])

    def whitened(*columns: Floats) -> Floats:
        stacked = np.vstack(columns)[..., None]
        weight = local.leave_one_out.robust_weight
        return model.noise.whiten(stacked, local.noise_parameters, weight)[..., 0]

    def chi2_of_circles(*harmonics: int) -> float:
        """Of waves a cos + b sin, at these multiples of the orbit's frequency."""
        angles = 2 * np.pi * np.outer(harmonics, model.time) / period
        cos, sin = np.cos(angles), np.sin(angles)
        velocity = whitened(model.velocity)[0]
        coefficients = np.linalg.lstsq(whitened(cos, sin, model.fixed_columns).T, velocity)[0]
        a, b = coefficients[: 2 * len(harmonics)].reshape(2, -1, 1)
        # Each period is free: its derivative is the wave's slope times the time.
        derivative = (b * cos - a * sin) * model.time / model.data.span
        return _least_chi2(whitened(cos, sin, derivative, model.fixed_columns), velocity)

    chi2_eccentric = float(np.sum(whitened(local.residuals[:, 0]) ** 2))
    if chi2_of_circles(1) < chi2_eccentric + THREE_SIGMA_CHI2:
        return []  # One circle will do.
    # At low e the pair always fits as well, so that says nothing. It must fit clearly better.
    if chi2_of_circles(1, 2) > chi2_eccentric - 2 * RIVAL_LOG_ODDS:
        return []
    text = (
        f"two circular planets fit better than this eccentric one: near {period:.4g} and "
        f"{period / 2:.4g} d. Compare the evidence with `Prior(planets=2)`."
    )
    return [Note("two circular planets", text)]
