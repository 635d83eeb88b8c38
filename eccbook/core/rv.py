"""One star's radial velocities, and their likelihood (equations 1 to 4, and 14).

A planet pulls its star around a small orbit, and we measure the star's speed along the line of
sight. Times are in days, velocities in m/s and angles in radians.

Every function broadcasts. Give the parameters the shape (star, 1) and the data the shape
(star, time), and one call handles a whole survey.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The nominal values of IAU 2015 Resolution B3, in m³/s².
GM_SUN = 1.3271244e20
GM_JUPITER = 1.2668653e17
DAY = 86400  # s


class Orbit(NamedTuple):
    """The five parameters of an orbit. With V and S they are the seven of equation 1."""

    period: Floats  # T
    amplitude: Floats  # κ, the semi-amplitude
    phase: Floats  # φ, the mean anomaly at time zero
    eccentricity: Floats  # e
    omega: Floats  # ϖ, the argument of the star's periastron


class Data(NamedTuple):
    """The measurements of equation 2, with their times and errors."""

    time: Floats  # t
    velocity: Floats  # v
    error: Floats  # σ


def mean_anomaly(time: Floats, period: Floats, phase: Floats) -> Floats:
    """M = 2π t / T + φ: the angle of a clock hand that turns evenly, once an orbit."""
    return 2 * np.pi * time / period + phase


def eccentric_anomaly(mean: Floats, e: Floats) -> Floats:
    """Solve Kepler's equation, M = E − e sin E, for E by Newton's method.

    Parameters
    ----------
    mean : array
        The mean anomaly M.
    e : array
        The eccentricity, in [0, 1).
    """
    # E lies within e of M, on the side of sin M. Starting there, the iteration converges.
    anomaly = mean + 0.85 * e * np.sign(np.sin(mean))
    for _ in range(50):
        miss = anomaly - e * np.sin(anomaly) - mean
        slope = 1 - e * np.cos(anomaly)
        anomaly = anomaly - miss / slope
        if np.all(np.abs(miss) < 1e-9):
            break
    return anomaly


def true_anomaly(mean: Floats, e: Floats) -> tuple[Floats, Floats]:
    """The angle f from periastron to where the body really is.

        cos f = (cos E − e) / (1 − e cos E)
        sin f = √(1 − e²) sin E / (1 − e cos E)

    Parameters
    ----------
    mean : array
        The mean anomaly M.
    e : array
        The eccentricity, in [0, 1).

    Returns
    -------
    cos_f, sin_f : array
    """
    anomaly = eccentric_anomaly(mean, e)
    distance = 1 - e * np.cos(anomaly)  # in units of the semi-major axis
    cos_f = (np.cos(anomaly) - e) / distance
    sin_f = np.sqrt(1 - e**2) * np.sin(anomaly) / distance
    return cos_f, sin_f


def velocity_curve(cos_f: Floats, sin_f: Floats, orbit: Orbit) -> Floats:
    """The g of equation 3, which the paper does not write out.

        g = κ [cos(f + ϖ) + e cos ϖ]
          = κ [(cos f + e) cos ϖ − sin f sin ϖ]

    Parameters
    ----------
    cos_f, sin_f : array
        The true anomaly at each time.
    orbit : Orbit
        Gives κ, e and ϖ.
    """
    shape = (cos_f + orbit.eccentricity) * np.cos(orbit.omega) - sin_f * np.sin(orbit.omega)
    return orbit.amplitude * shape


def radial_velocity(time: Floats, orbit: Orbit) -> Floats:
    """g(t) in m/s: from time to angle, and from angle to velocity."""
    mean = mean_anomaly(time, orbit.period, orbit.phase)
    cos_f, sin_f = true_anomaly(mean, orbit.eccentricity)
    return velocity_curve(cos_f, sin_f, orbit)


def gaussian_log_likelihood(residuals: Floats, variance: Floats) -> Floats:
    """Equation 4, with its constant: ln L = −½ Σ_j [r_j² / s_j² + ln 2π s_j²].

    Parameters
    ----------
    residuals : (..., time) array
        The data less the model, r.
    variance : (..., time) array
        The variance s² of each measurement's noise.
    """
    return -0.5 * (residuals**2 / variance + np.log(2 * np.pi * variance)).sum(axis=-1)


def log_likelihood(data: Data, orbit: Orbit, offset: Floats, jitter: Floats) -> Floats:
    """Equation 4 for the model of equation 3, v = V + g(t) + noise of variance σ² + S².

    Parameters
    ----------
    data : Data
        The measurements.
    orbit : Orbit
        The planet's orbit.
    offset : array
        V, the velocity of the whole system, in m/s.
    jitter : array
        S, the noise that the error bars leave out, in m/s.

    Returns
    -------
    array
        ln L of each star.
    """
    model = offset + radial_velocity(data.time, orbit)
    variance = data.error**2 + jitter**2
    return gaussian_log_likelihood(data.velocity - model, variance)


def semi_amplitude(
    planet_mass: Floats,
    star_mass: Floats | float,
    period: Floats,
    eccentricity: Floats,
    sin_inclination: Floats,
) -> Floats:
    """Equation 14: κ = (2πG / T)^⅓ m sin i / [(M + m)^⅔ √(1 − e²)], in m/s.

    Parameters
    ----------
    planet_mass : array
        m, in Jupiter masses.
    star_mass : array or float
        M, in solar masses.
    period : array
        T, in days.
    eccentricity : array
        e.
    sin_inclination : array
        sin i, which is 1 for an orbit seen edge on.
    """
    planet = GM_JUPITER * planet_mass
    star = GM_SUN * star_mass
    mean_motion = 2 * np.pi / (DAY * period)
    circular = planet * np.cbrt(mean_motion / (star + planet) ** 2)
    edge_on = circular / np.sqrt(1 - np.square(eccentricity))
    return edge_on * sin_inclination
