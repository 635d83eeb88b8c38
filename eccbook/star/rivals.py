"""A detection must beat its rivals: other accounts of the same velocities, each fitted afresh.

A planet is in doubt if a fault of the instrument (`suspects.py`) has the greater evidence, and
leaves no sign of that planet. An ephemeris is in doubt if the velocities do far better without it.
"""

from dataclasses import replace

import numpy as np

from eccbook.base import Floats, InputError, random_stream
from eccbook.notes import Note
from eccbook.orbit import Parameters, periastron_time
from eccbook.star import importance
from eccbook.star.batch import Batch
from eccbook.star.checks import RIVAL_LOG_ODDS
from eccbook.star.model import StarPosterior
from eccbook.star.prior import Prior, Transit
from eccbook.star.result import DETECTION_LOG_ODDS, StarFit, detected
from eccbook.star.suspects import Suspect, suspects

DRAWS = 400  # by which a planet is known again
# Two planets are the same if their 98% intervals overlap, once widened by these factors.
SAME_PLANET = {"period": 1.05, "amplitude": 1.2}


def rival_warnings(model: StarPosterior, fit: StarFit, batches: list[Batch]) -> list[Note]:
    """`batches` are the weighted draws of 0, 1, … planets, from which the fit was made."""
    rng = random_stream(fit.seed, f"rivals of {fit.name}")
    notes = []
    for number in range(len(fit.prior.transits)):
        notes += _against_ephemeris(fit, number, rng)
    if fit.detected_planets:
        notes += _against_faults(model, fit, batches[fit.detected_planets], rng)
    return notes


def _against_faults(
    model: StarPosterior, fit: StarFit, batch: Batch, rng: np.random.Generator
) -> list[Note]:
    """The verdict of the first suspect of each kind that a planet fails to beat."""
    chosen, _ = batch.resample(DRAWS, rng)
    typical = np.argsort(chosen.log_likelihood)[len(chosen.log_likelihood) * 9 // 10]
    found = suspects(model, chosen.points[:, typical])
    if not found:
        return []
    planets = batch.parameters(model, DRAWS, rng)
    verdicts: dict[str, Note] = {}
    for suspect in found:
        if suspect.kind in verdicts:
            continue
        periods = _planets_lost_to(suspect, fit, planets, rng)
        if len(periods):
            near = " and ".join(f"{period:.5g}" for period in periods)
            text = (
                f"a detection may be a ghost of {suspect.kind}: {suspect.description} can explain "
                f"the signal near {near} d, which is gone once that is allowed for. "
                f"{suspect.remedy}"
            )
            verdicts[suspect.kind] = Note(suspect.kind, text)
    return list(verdicts.values())


def _planets_lost_to(
    suspect: Suspect, fit: StarFit, planets: Parameters, rng: np.random.Generator
) -> Floats:
    """The periods of the planets that vanish under this fault; none, if the fault is unlikely."""
    none = np.empty(0)
    # The fault's size has a prior of its own, in `log_factor`.
    rival = StarPosterior(suspect.data, replace(fit.prior, offset=None))
    try:
        batches = importance.glance(rival, fit.detected_planets, rng)
    except InputError:  # No orbit fits those velocities.
        return none
    log_evidence = np.array([batch.log_evidence for batch in batches])
    as_fitted = fit.log_evidence_of_none + fit.log_evidence[fit.detected_planets]
    if log_evidence.max() + suspect.log_factor + _log_offset_prior(fit) < as_fitted:
        return none

    # Half the usual odds will do, so that a planet near the threshold is not lost by a hair.
    count = detected(log_evidence, DETECTION_LOG_ODDS / 2)
    survivors = batches[count].parameters(rival, DRAWS, rng)
    periods = np.median(planets.period, axis=0)
    transiting = rival.orbit_priors.which_transit(np.log(periods)) >= 0
    return periods[~(transiting | _is_among(planets, survivors))]


def _log_offset_prior(fit: StarFit) -> float:
    """What a prior on the offsets put into the fit's evidence. A rival's are flat."""
    if fit.prior.offset is None:
        return 0.0
    return float(fit.prior.density("offset").log_density(fit.draws.offset).sum(axis=1).mean())


def _is_among(planets: Parameters, others: Parameters) -> np.ndarray:
    """For each of `planets`, whether any of the `others` is the same."""
    same = np.ones((planets.period.shape[1], others.period.shape[1]), bool)
    if not same.size:
        return np.zeros(len(same), bool)
    for name, factor in SAME_PLANET.items():
        low, high = np.quantile(getattr(planets, name), [0.01, 0.99], axis=0)[..., None]
        other_low, other_high = np.quantile(getattr(others, name), [0.01, 0.99], axis=0)
        same &= (other_low < factor * high) & (low < factor * other_high)
    return np.asarray(same.any(axis=1))


def _against_ephemeris(fit: StarFit, number: int, rng: np.random.Generator) -> list[Note]:
    """Fit again with this transiting planet at any phase, and at any period close to its own."""
    transit = fit.prior.transits[number]
    planets = max(fit.detected_planets, len(fit.prior.transits))
    rival = StarPosterior(fit.data, _without_transit(fit, number))
    batch = importance.glance(rival, planets, rng)[planets]
    log_odds = batch.log_evidence - fit.log_evidence_of_none - fit.log_evidence[planets]
    # With room for a further planet, a fit can evade the ephemeris by putting one beside it.
    shortest, longest = _nearby_periods(fit, transit)
    is_nearby = (shortest < fit.draws.period) & (fit.draws.period < longest)
    evaded = np.mean(is_nearby.sum(axis=1) > 1) > 0.5
    if log_odds < (0 if evaded else RIVAL_LOG_ODDS):
        return []

    draws = batch.parameters(rival, DRAWS, rng)
    nearest = np.abs(np.log(draws.period / transit.period)).argmin(axis=1)
    own = (np.arange(len(nearest)), nearest)
    period = np.median(draws.period[own])
    if not shortest <= period <= longest:
        return []  # The gain came from another planet.
    lag = _lag_of_conjunction(draws, own, transit)
    text = (
        f"the velocities contradict an ephemeris: by {log_odds:.0f} in ln Z, they put the transit "
        f"of {transit.period:.6g} d off by {lag:+.2f} of an orbit, at a period of {period:.6g} d. "
        "Forcing it distorts e. Check the conjunction's time system, that it is no occultation, "
        "the period and their errors, or fit without `transits=...`."
    )
    return [Note("ephemeris contradicted", text)]


def _without_transit(fit: StarFit, number: int) -> Prior:
    prior = fit.prior
    transits = list(prior.transits)
    freed = transits.pop(number)
    not_transiting = range(len(prior.transits), prior.most_planets)
    periods = [prior.density("period", n) for n in not_transiting]
    return replace(
        prior,
        planets=prior.most_planets,
        max_planets=None,
        transits=tuple(transits),
        planet_periods=(_nearby_periods(fit, freed), *periods),
    )


def _nearby_periods(fit: StarFit, transit: Transit) -> tuple[float, float]:
    """Those within five errors, or that drift by under a turn over the baseline, up to a tenth."""
    one_turn = min(transit.period / fit.data.span, 0.1)
    factor = 1 + max(5 * transit.period_error / transit.period, one_turn)
    return transit.period / factor, transit.period * factor


def _lag_of_conjunction(draws: Parameters, own: tuple, transit: Transit) -> float:
    """How long after the ephemeris a planet's conjunction falls, in orbits, amid the data."""
    period = draws.period[own]
    periastron = draws.t_ref - period * draws.phase[own] / (2 * np.pi)
    orbit = {"period": period, "eccentricity": draws.eccentricity[own], "omega": draws.omega[own]}
    conjunction = periastron - periastron_time(0.0, **orbit)
    turns = (conjunction - transit.conjunction) / transit.period
    return float(np.angle(np.exp(2j * np.pi * turns).mean()) / (2 * np.pi))
