"""Find every peak of the posterior that one more planet gives, from the data alone.

Scans and a few special cases suggest starting points, and `peaks.py` climbs from them all. Here
`rest` is one point, which holds the other planets and the noise.
"""

import numpy as np
from scipy.special import logit

from eccbook.base import Floats
from eccbook.star.linearised import linearise
from eccbook.star.mixture import StudentMixture
from eccbook.star.model import StarPosterior, by_period
from eccbook.star.peaks import Climbers, climb, climb_noise, distinct, laplace, log_profile
from eccbook.star.scan import COARSE_BANDS, scan
from eccbook.star.scan_grid import BANDS, Scan

MOST_PEAKS = 24
# For each round of climbing, its steps and how many points survive it.
CLIMBS = ((5, 2 * MOST_PEAKS), (8, MOST_PEAKS), (12, MOST_PEAKS))
NEGLIGIBLE = 25.0  # in ln mass; generous, since the mass of an odd-shaped peak is only a guess
MOST_REVISITS = 3
WORTH_REVISITING = 2  # the least gain in ln posterior after which each planet is sought again
NOISE_PEAK = 0.0  # in ln odds: a planet's best peak that falls short is taken for noise
# In median absolute deviations: a velocity so far out can sway a scan, or dwarfs the rest.
FAR_OUT = 4
SPIKE = 8
LOW_LOGIT_E = -3  # e = 0.05


def search(
    model: StarPosterior, known: StudentMixture, thorough: bool
) -> tuple[StudentMixture, Scan]:
    """The peaks, greatest first, and the scan, given the peaks with one planet fewer.

    If the planet before was no gain there is little left to find, and it need not be `thorough`.
    """
    rest = known.mean[0]
    first_scan = scan(model, rest, bands=BANDS if thorough else COARSE_BANDS)
    starts = [_beside(model, first_scan.starts(16 if thorough else 12), rest)]
    runners_up = known.mean[1:4] if thorough else known.mean[1:2]
    for other in runners_up:
        starts.append(_beside(model, scan(model, other, bands=1).starts(4), other))
    for n in range(known.planets):
        starts.append(_split_in_two(model, rest, n))
    if thorough:
        starts += _robust_starts(model, rest)
    peaks = _highest_peaks(model, np.hstack(starts))
    # With several planets a revisit is dear, and a peak of the noise has no effect on the others.
    if known.planets and _log_odds(model, peaks.mean[0], rest) < NOISE_PEAK:
        return peaks, first_scan

    before = log_profile(model, rest[:, None])[0]
    for _ in range(MOST_REVISITS):
        reached = log_profile(model, peaks.mean.T).max()
        if reached < before + WORTH_REVISITING:
            break
        before = reached
        peaks = _revisited(model, peaks)
    return peaks, first_scan


def without_search(model: StarPosterior, orbits: Floats, known: StudentMixture) -> StudentMixture:
    """A component for each of these orbits, beside the best of the known peaks."""
    points = _beside(model, orbits, known.mean[0])
    components, _ = laplace(model, by_period(points, known.planets + 1))
    return components


def no_planet(model: StarPosterior) -> StudentMixture:
    """The one peak in the noise."""
    prior_median = np.zeros((model.noise.size, 1))
    peak, _ = laplace(model, climb_noise(model, prior_median, steps=10))
    return peak


def _highest_peaks(model: StarPosterior, points: Floats) -> StudentMixture:
    """Climb a little from every start, and further from the best."""
    log_periods = np.s_[: -model.noise.size : 3]
    points[log_periods] = model.orbit_priors.nearest_allowed(points[log_periods])
    climbers = Climbers.starting_at(points)
    for steps, survivors in CLIMBS:
        climbers = climb(model, climbers, steps)
        points = climbers.points
        peaks, log_mass = laplace(model, points)
        log_mass[model.prior_density(points) == 0] -= 1e9  # last, but kept if there is no other
        kept = distinct(peaks, log_mass, survivors)
        climbers = climbers[kept]
        if not climbers.rising.any():
            break
    kept = kept[:MOST_PEAKS]
    matters = log_mass[kept] > log_mass.max() - NEGLIGIBLE
    return peaks[kept[matters]]


def _log_odds(model: StarPosterior, point: Floats, rest: Floats) -> float:
    """ln of the mass in the peak at `point`, over that at `rest`, which has a planet fewer."""

    def log_mass(point: Floats) -> float:
        _, without_noise_prior = laplace(model, point[:, None])
        return float(without_noise_prior[0] + np.log(model.noise.prior_density(point)))

    # `laplace` leaves out √2π for each of a planet's five parameters, and the norm of the prior
    # of (A, B), which is 1/(2π κ² ln range).
    least, most = model.design.amplitude
    log_range = np.log(most / max(least, model.design.knee))
    return log_mass(point) - log_mass(rest) + 1.5 * np.log(2 * np.pi) - np.log(log_range)


def _revisited(model: StarPosterior, peaks: StudentMixture) -> StudentMixture:
    """Each planet again, now that the others fit: in other shapes, and at any other period."""
    best_points = peaks.mean[:3] if peaks.planets == 1 else peaks.mean[:1]
    starts = [peaks.mean.T]
    for n in range(peaks.planets):
        for point in best_points:
            starts.append(_reshaped(model, point, n))
        if peaks.planets > 1:
            rest = np.delete(peaks.mean[0], np.s_[3 * n : 3 * n + 3])
            orbits = scan(model, rest, bands=COARSE_BANDS).starts(6)
            starts.append(_beside(model, orbits, rest))
    return _highest_peaks(model, np.hstack(starts))


def _beside(model: StarPosterior, orbits: Floats, rest: Floats) -> Floats:
    """A point for each orbit, which comes first, at a period that the others leave free."""
    other_log_periods = model.orbits(rest[:, None])[:, 0, 0]
    ranges = model.orbit_priors.free_ranges(other_log_periods)
    log_period = model.orbit_priors.nearest_allowed(orbits[0], ranges)
    copies = np.repeat(rest[:, None], orbits.shape[1], axis=1)
    return np.vstack([log_period, orbits[1:], copies])


def _robust_starts(model: StarPosterior, rest: Floats) -> list[Floats]:
    """Starts that the usual scan misses when one velocity lies far out."""
    local = linearise(model, rest[:, None])
    residuals = local.residuals[:, 0]
    distance = np.abs(residuals - np.median(residuals))
    if model.noise.jitter_only and distance.max() < FAR_OUT * np.median(distance):
        return []  # The ranks would only repeat the usual scan.

    ranked = scan(model, rest, bands=COARSE_BANDS, of="ranks")
    starts = [_beside(model, ranked.starts(8), rest)]
    if distance.max() >= SPIKE * np.median(distance):
        starts += _spikes(model, ranked, rest, model.time[distance.argmax()])
    # What was taken for an outlier may be a planet at periastron.
    if local.leave_one_out.outlier_probability.max() > 0.5:
        starts.append(_beside(model, scan(model, rest, of="residuals").starts(4), rest))
    return starts


def _spikes(model: StarPosterior, ranked: Scan, rest: Floats, spike_time: float) -> list[Floats]:
    """Where one velocity dwarfs the rest, orbits of high e with periastron close to it.

    Any period can fit that one velocity, so the periods come from the ranks of them all.
    """
    # The lag of that velocity behind periastron is in units of the time that periastron takes.
    lags = np.geomspace(0.1, 30, 9)
    mesh = np.meshgrid(np.linspace(-0.08, 0.08, 17), np.r_[-lags, lags], [0.85, 0.95, 0.985])
    drift, lag, e = np.reshape(mesh, (3, -1))
    starts = []
    for log_period in ranked.starts(3)[0]:
        log_periods = log_period + drift * _peak_width(model, log_period)
        turns = spike_time * np.exp(-log_periods)
        phase = lag * (1 - e) ** 1.5 / (2 * np.pi) - turns
        points = _beside(model, np.array([log_periods, phase % 1, logit(e)]), rest)
        best = np.argsort(-log_profile(model, points))[:8]
        starts.append(climb(model, Climbers.starting_at(points[:, best]), steps=15).points)
    return starts


def _split_in_two(model: StarPosterior, point: Floats, n: int) -> Floats:
    """Planet n as two of low e near 2:1, which the scan cannot tell from one eccentric orbit."""
    log_period = point[3 * n] + np.log([0.5, 0.5, 2, 2])
    phase = [0, 0.5, 0, 0.5]
    logit_e = [LOW_LOGIT_E] * 4
    points = _beside(model, np.array([log_period, phase, logit_e]), point)
    points[3 * (n + 1) + 2] = LOW_LOGIT_E  # of planet n, which follows the new one
    return points


def _reshaped(model: StarPosterior, point: Floats, n: int) -> Floats:
    """The best of many phases and eccentricities of planet n, at periods close to its own."""
    drift, phase, e = np.meshgrid(
        np.linspace(-0.06, 0.06, 5), np.arange(64) / 64, [0.3, 0.6, 0.8, 0.9, 0.97], indexing="ij"
    )
    points = np.repeat(point[:, None], e.size, axis=1)
    points[3 * n] += drift.ravel() * _peak_width(model, point[3 * n])
    points[3 * n + 1] += phase.ravel()
    points[3 * n + 2] = logit(e.ravel())

    # Only a local maximum in phase counts, so that the starts are not all on one peak.
    log_posterior = log_profile(model, points).reshape(e.shape)
    below_previous = log_posterior < np.roll(log_posterior, 1, axis=1)
    below_next = log_posterior < np.roll(log_posterior, -1, axis=1)
    log_posterior[below_previous | below_next] = -np.inf
    return points[:, np.argsort(-log_posterior.ravel())[:16]]


def _peak_width(model: StarPosterior, log_period: float) -> float:
    """The change in ln T that moves the phase by one turn over the baseline, but at most 5."""
    return min(np.exp(log_period) / model.data.span, 5)
