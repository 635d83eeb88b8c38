"""Find every peak of the posterior that one more planet gives, from the data alone."""

import numpy as np
from scipy.special import logit

from eccbook.base import Floats
from eccbook.star.mixture import Mixture
from eccbook.star.model import StarPosterior, by_period
from eccbook.star.peaks import climb, distinct, height, laplace, linearise
from eccbook.star.scan import Scan, scan

MOST_PEAKS = 24
NEGLIGIBLE = 25.0  # in ln mass; generous, since the mass of an odd-shaped peak is only a guess


def search(model: StarPosterior, known: Mixture, thorough: bool) -> tuple[Mixture, Scan]:
    """The peaks, greatest first, and the scan, given the peaks with one planet fewer.

    If the planet before was no gain there is little left to find, and it need not be `thorough`.
    """
    planets, rest = known.planets + 1, known.mean[0]
    first = scan(model, rest, bands=5 if thorough else 2)
    starts = [_beside(model, first.starts(16 if thorough else 12), rest)]
    starts += [
        _beside(model, scan(model, other, bands=1).starts(4), other)
        for other in known.mean[1 : 4 if thorough else 2]
    ]
    starts += [_split(model, rest, n) for n in range(planets - 1)]
    if thorough:
        ranked = scan(model, rest, bands=2, of="ranks")
        starts += [_beside(model, ranked.starts(8), rest), *_spikes(model, ranked, rest)]
        if (
            model.prior.outliers
            and linearise(model, rest[:, None]).leave_one_out.outlier_probability.max() > 0.5
        ):
            starts.append(_beside(model, scan(model, rest, of="residuals").starts(4), rest))
    peaks, top = _summits(model, np.hstack(starts)), height(model, rest[:, None])[0]

    # Each planet again, now that the others fit: in other shapes, and at any other period.
    for _ in range(3):
        before, top = top, height(model, peaks.mean.T).max()
        if top < before + 2:
            break
        starts = [peaks.mean.T]
        for n in range(planets):
            starts += [
                _reshaped(model, point, n) for point in peaks.mean[: 3 if planets == 1 else 1]
            ]
            if planets > 1:
                others = np.delete(peaks.mean[0], np.s_[3 * n : 3 * n + 3])
                starts.append(_beside(model, scan(model, others, bands=2).starts(6), others))
        peaks = _summits(model, np.hstack(starts))
    return peaks, first


def beside(model: StarPosterior, orbits: Floats, known: Mixture) -> Mixture:
    """Components at these orbits beside the best of the known ones, with no search."""
    return laplace(model, by_period(_beside(model, orbits, known.mean[0]), known.planets + 1))[0]


def no_planet(model: StarPosterior) -> Mixture:
    """The one peak in the noise."""
    return laplace(model, climb(model, np.zeros((model.noise.size, 1)), 10))[0]


def _summits(model: StarPosterior, points: Floats) -> Mixture:
    """Climb a little from every start, and further from the best."""
    periods = np.s_[: -model.noise.size : 3]
    points[periods] = model.orbit_priors.nearest_allowed(points[periods])
    for steps, survivors in ((5, 2 * MOST_PEAKS), (8, MOST_PEAKS), (12, MOST_PEAKS)):
        points = climb(model, points, steps)
        peaks, log_mass = laplace(model, points)
        log_mass[model.prior_density(points) == 0] -= 1e9
        kept = np.array(distinct(peaks, log_mass, survivors))
        points = points[:, kept]
    return peaks[kept[log_mass[kept] > log_mass.max() - NEGLIGIBLE]]


def _beside(model: StarPosterior, orbits: Floats, rest: Floats) -> Floats:
    ranges = model.orbit_priors.free_ranges(model.orbits(rest[:, None])[:, 0, 0])
    orbits = np.vstack([model.orbit_priors.nearest_allowed(orbits[0], ranges), orbits[1:]])
    return np.vstack([orbits, np.repeat(rest[:, None], orbits.shape[1], axis=1)])


def _spikes(model: StarPosterior, ranked: Scan, rest: Floats) -> list[Floats]:
    """Where one velocity dwarfs the rest, orbits of high e with periastron close to it.

    Any period can fit that one velocity, so the periods come from the ranks of them all.
    """
    residuals = linearise(model, rest[:, None]).residuals[:, 0]
    distance = np.abs(residuals - np.median(residuals))
    if distance.max() < 8 * np.median(distance):
        return []
    near = np.geomspace(0.1, 30, 9)
    drift, lag, e = np.reshape(
        np.meshgrid(np.linspace(-0.08, 0.08, 17), np.r_[-near, near], [0.85, 0.95, 0.985]), (3, -1)
    )
    starts = []
    for log_period in ranked.starts(3)[0]:
        log_periods = log_period + drift * min(np.exp(log_period) / model.data.span, 5)
        turns = model.time[distance.argmax()] * np.exp(-log_periods)
        # The lag is in units of the time that periastron takes.
        phase = lag * (1 - e) ** 1.5 / (2 * np.pi) - turns
        points = _beside(model, np.array([log_periods, phase % 1, logit(e)]), rest)
        starts.append(climb(model, points[:, np.argsort(-height(model, points))[:8]], 15))
    return starts


def _split(model: StarPosterior, point: Floats, n: int) -> Floats:
    """Planet n as two of low e near 2:1, which the scan cannot tell from one eccentric orbit."""
    points = _beside(
        model, np.array([point[3 * n] + np.log([0.5, 0.5, 2, 2]), [0, 0.5] * 2, [-3] * 4]), point
    )
    points[3 * n + 5] = -3
    return points


def _reshaped(model: StarPosterior, point: Floats, n: int) -> Floats:
    """The best of many phases and eccentricities of planet n, at periods close to its own."""
    drift, phase, e = np.meshgrid(
        np.linspace(-0.06, 0.06, 5), np.arange(64) / 64, [0.3, 0.6, 0.8, 0.9, 0.97], indexing="ij"
    )
    points = np.repeat(point[:, None], e.size, axis=1)
    points[3 * n] += drift.ravel() * min(np.exp(point[3 * n]) / model.data.span, 5)
    points[3 * n + 1] += phase.ravel()
    points[3 * n + 2] = logit(e.ravel())
    heights = height(model, points).reshape(e.shape)
    heights[
        (heights < np.roll(heights, 1, axis=1)) | (heights < np.roll(heights, -1, axis=1))
    ] = -np.inf
    return points[:, np.argsort(-heights.ravel())[:16]]
