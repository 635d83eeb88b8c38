"""Find every peak of the posterior that one more planet gives, from the data alone."""

import numpy as np

from eccbook.base import Floats
from eccbook.star.mixture import Mixture
from eccbook.star.model import Model, logit
from eccbook.star.peaks import climb, distinct, height, laplace, linearise
from eccbook.star.scan import Scan, scan

MOST_PEAKS = 24
NEGLIGIBLE = 25.0  # in ln mass; generous, since the mass of an odd-shaped peak is only a guess


def search(model: Model, known: Mixture) -> tuple[Mixture, Scan]:
    """The peaks, greatest first, and the scan, given the peaks with one planet fewer."""
    planets, rest = known.planets + 1, known.mean[0]
    first = scan(model, rest)
    starts = [_beside(first.starts(24), rest)]
    ranked = scan(model, rest, bands=2, ranks=True)
    starts += [_beside(ranked.starts(8), rest), *_spikes(model, ranked, rest)]
    if planets > 1:
        starts += [
            _beside(scan(model, other, bands=2).starts(4), other) for other in known.mean[1:4]
        ]
        starts += [_split(rest, n) for n in range(planets - 1)]
    peaks = _summits(model, np.hstack(starts))

    # Each planet again, now that the others fit: in other shapes, and at any other period.
    for _ in range(3):
        starts, top = [peaks.mean.T], height(model, peaks.mean.T).max()
        for n in range(planets):
            starts += [
                _reshaped(model, point, n) for point in peaks.mean[: 3 if planets == 1 else 1]
            ]
            if planets > 1:
                others = np.delete(peaks.mean[0], np.s_[3 * n : 3 * n + 3])
                starts.append(_beside(scan(model, others, bands=3).starts(8), others))
        peaks = _summits(model, np.hstack(starts))
        if height(model, peaks.mean.T).max() < top + 2:
            break
    return peaks, first


def no_planet(model: Model) -> Mixture:
    """The one peak in the jitters."""
    return laplace(model, climb(model, np.zeros((model.instruments, 1)), 6))[0]


def _summits(model: Model, points: Floats) -> Mixture:
    """Climb a little from every start, and further from the best."""
    periods = np.s_[: -model.instruments : 3]
    points[periods] = model.nearest_period(points[periods])
    for steps, survivors in ((5, 2 * MOST_PEAKS), (8, MOST_PEAKS), (12, MOST_PEAKS)):
        points = climb(model, points, steps)
        peaks, log_mass = laplace(model, points)
        log_mass[model.prior_density(points) == 0] -= 1e9
        kept = np.array(distinct(peaks, log_mass, survivors))
        points = points[:, kept]
    return peaks[kept[log_mass[kept] > log_mass.max() - NEGLIGIBLE]]


def _beside(orbits: Floats, rest: Floats) -> Floats:
    return np.vstack([orbits, np.repeat(rest[:, None], orbits.shape[1], axis=1)])


def _spikes(model: Model, ranked: Scan, rest: Floats) -> list[Floats]:
    """Where one velocity dwarfs the rest, orbits of high e with periastron close to it.

    Any period can fit that one velocity, so the periods come from the ranks of them all.
    """
    residuals = linearise(model, rest[:, None]).residuals[0]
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
        turns = model.design.time[distance.argmax()] * np.exp(-log_periods)
        # The lag is in units of the time that periastron takes.
        phase = lag * (1 - e) ** 1.5 / (2 * np.pi) - turns
        points = _beside(np.array([log_periods, phase % 1, logit(e)]), rest)
        starts.append(climb(model, points[:, np.argsort(-height(model, points))[:8]], 15))
    return starts


def _split(point: Floats, n: int) -> Floats:
    """Planet n as two of low e near 2:1, which the scan cannot tell from one eccentric orbit."""
    points = _beside(
        np.array([point[3 * n] + np.log([0.5, 0.5, 2, 2]), [0, 0.5] * 2, [-3] * 4]), point
    )
    points[3 * n + 5] = -3
    return points


def _reshaped(model: Model, point: Floats, n: int) -> Floats:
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
