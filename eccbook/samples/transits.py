"""What a transit's duration says of the eccentricity.

A planet passes its star faster near pericentre, so its transit lasts

    T = T_circular(b) × h,    h = √(1 − e²) / (1 + e sin ω)

where b is the impact parameter and, with a in stellar radii and the radius ratio k,

    T_circular = (P / π) asin √[((1 + k)² − b²) / (a² − b²)]

Orbits are oriented at random, so the chance of a transit within db is db / (a g), where
g = (1 − e²) / (1 + e sin ω). The likelihood of e, and the chance of finding the planet, are then

    L(e) = ∫ dω/2π ∫ db / (a g)  N(T_observed | T, σ)
    p(e) = ∫ dω/2π ∫ db / (a g)  P(the observed duration is long enough to detect | T)

Each also averages over the error of the star's density. In ln T the effects of the density, of b
and of (e, ω) add, so the three integrals are done one after another on an even grid of ln T.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from eccbook.base import Floats

A_OF_ONE_DAY = 4.2083  # a in stellar radii, for a period of one day and the Sun's density
ECCENTRICITIES = np.linspace(0, 1, 201)
STEP = 0.004  # in ln T
H_STEPS = 750  # each way, which reaches the h of e = 0.995
IMPACT_STEPS = 1250  # down to e⁻⁵ of the longest duration; the last holds all that is shorter
OMEGAS = 8192
REACH = 8  # of the density's error, in standard deviations


class TimedTransit(NamedTuple):
    """One planet. Times are in days, and the star's density is in solar units."""

    period: float
    duration: float
    duration_error: float
    radius_ratio: float
    radius_ratio_error: float
    density: float
    density_error: float
    impact: float = np.nan
    impact_error: float = np.nan
    shortest_found: float = 0.0
    """The least observed duration at which it would have been detected; 0 for no cut."""

    @property
    def a(self) -> float:
        """The semi-major axis in stellar radii, by Kepler's third law."""
        return float(A_OF_ONE_DAY * (self.density * self.period**2) ** (1 / 3))

    @property
    def central_duration(self) -> float:
        """T for a circular orbit that is seen edge-on."""
        return float(self.period / np.pi * np.arcsin((1 + self.radius_ratio) / self.a))

    @property
    def scale_error(self) -> float:
        """The fractional error of `central_duration`."""
        of_a = self.density_error / (3 * self.density)
        return float(np.hypot(of_a, self.radius_ratio_error / (1 + self.radius_ratio)))


def duration_likelihood(
    transit: TimedTransit, orbits: Floats | None = None
) -> tuple[Floats, Floats]:
    """L(e) and p(e) at each of `ECCENTRICITIES`. `orbits` defaults to `orbit_weights()`."""
    orbits = orbit_weights() if orbits is None else orbits
    of_scale = _scale_weights(transit.scale_error)
    margin = H_STEPS + len(of_scale) // 2
    steps = np.arange(-margin - IMPACT_STEPS + 1, margin + 2) - 0.5
    edges = transit.central_duration * np.exp(STEP * steps)  # of cells in the true duration

    def averaged(of_duration: Floats, of_impact: Floats) -> Floats:
        over_density = np.correlate(of_duration, of_scale, "valid")
        over_impact = np.convolve(over_density, of_impact, "valid")
        outside_star = 1 - 1 / transit.a > ECCENTRICITIES  # at pericentre
        return np.asarray(outside_star * (orbits @ over_impact) / transit.a)

    b = _impact_edges(transit)
    any_impact = np.diff(b)
    measured_impact = any_impact
    if np.isfinite(transit.impact):
        measured_impact = _normal_between((b - transit.impact) / transit.impact_error)

    z = (edges - transit.duration) / transit.duration_error
    likelihood = averaged(_normal_between(z) / np.diff(edges), measured_impact)

    durations = np.sqrt(edges[1:] * edges[:-1])
    found = np.ones(len(durations))
    if transit.shortest_found:
        found = ndtr((durations - transit.shortest_found) / transit.duration_error)
    return likelihood, averaged(_without_tiny(found), any_impact)


@cache
def orbit_weights(by_chance_of_transit: bool = True) -> Floats:
    """The matrix that turns a function of ln h into its mean over ω, times 1/g, for each e.

    Leaving out 1/g is wrong. It is here as the control of `benchmarks/calibrate_transits.py`.
    """
    sine = np.sin(np.pi * ((np.arange(OMEGAS) + 0.5) / OMEGAS - 0.5))  # Half the circle suffices.
    size = 2 * H_STEPS + 1
    matrix = np.zeros((len(ECCENTRICITIES), size))
    for row, e in zip(matrix, ECCENTRICITIES[:-1], strict=False):  # e = 1 is no orbit
        g = (1 - e**2) / (1 + e * sine)
        h = g / np.sqrt(1 - e**2)
        weight = (1 / g if by_chance_of_transit else 1) / OMEGAS
        # Each ω is shared between the two nearest values of ln h.
        place = np.log(h) / STEP + H_STEPS
        below = place.astype(int)
        row += np.bincount(below, weight * (below + 1 - place), size)
        row += np.bincount(below + 1, weight * (place - below), size)
    return matrix


def _scale_weights(error: float) -> Floats:
    """The log-normal error of the duration's scale, which is nearly all that of 1/a.

    The chance of a transit is ∝ 1/a too, which moves the mean of the logarithm up by error².
    """
    if error == 0:
        return np.ones(1)
    reach = int(REACH * error / STEP) + 1
    edges = STEP * (np.arange(-reach, reach + 2) - 0.5)
    return _normal_between((edges - error**2) / error)


def _impact_edges(transit: TimedTransit) -> Floats:
    """The values of b between which T_circular falls by each step, from 0 to 1 + k."""
    shortening = np.exp(-STEP * (np.arange(1, IMPACT_STEPS) - 0.5))
    sine = np.sin(np.pi * transit.central_duration * shortening / transit.period)
    grazing = 1 + transit.radius_ratio
    b = np.sqrt((grazing**2 - (transit.a * sine) ** 2) / (1 - sine**2))
    return np.concatenate([[0], b, [grazing]])


def _normal_between(z: Floats) -> Floats:
    """The standard normal's integral over each cell."""
    # Above the mean, differences of the upper tail keep the digits that those of the CDF lose.
    return _without_tiny(np.where(z[1:] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z))))


def _without_tiny(x: Floats) -> Floats:
    """Products of tiny numbers would be denormal, which is slow."""
    return np.where(x > 1e-90, x, 0.0)
