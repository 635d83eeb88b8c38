"""The interim prior p₀, and one star's posterior under it (equations 5 and 16).

Each star is sampled once, under a broad prior that nobody need believe: flat in ln T, ln κ, φ, e
and ϖ. Equation 9 later divides it out. The paper gives no bounds, and no prior on V or S. Ours is
flat in V and in ln S.

A chain does not walk in those parameters. When e is small, φ and ϖ can trade off freely, and an
angle wraps around. So the chain's *state* is the vector of equation 16, followed by V and ln S:

    ln T,  κ cos(φ + ϖ),  κ sin(φ + ϖ),  e cos ϖ,  e sin ϖ,  V,  ln S
"""

import numpy as np

from eccbook.core.rv import Data, Floats, Orbit, log_likelihood

PERIOD_RANGE = (2, 2000)  # d
AMPLITUDE_RANGE = (0.1, 10_000)  # m/s
JITTER_RANGE = (0.1, 100)  # m/s


def to_sampling_space(orbit: Orbit) -> Floats:
    """Equation 16.

    Parameters
    ----------
    orbit : Orbit
        Of (..., 1) arrays.

    Returns
    -------
    (..., 5) array
    """
    longitude = orbit.phase + orbit.omega
    coordinates = [
        np.log(orbit.period),
        orbit.amplitude * np.cos(longitude),
        orbit.amplitude * np.sin(longitude),
        orbit.eccentricity * np.cos(orbit.omega),
        orbit.eccentricity * np.sin(orbit.omega),
    ]
    return np.concatenate(coordinates, axis=-1)


def from_sampling_space(coordinates: Floats) -> Orbit:
    """Equation 16 inverted: from a (..., 5) array to an orbit of (..., 1) arrays."""
    log_period, kappa_cos, kappa_sin, e_cos, e_sin = np.split(coordinates, 5, axis=-1)
    longitude = np.arctan2(kappa_sin, kappa_cos)
    omega = np.arctan2(e_sin, e_cos)
    return Orbit(
        period=np.exp(log_period),
        amplitude=np.hypot(kappa_cos, kappa_sin),
        phase=(longitude - omega) % (2 * np.pi),
        eccentricity=np.hypot(e_cos, e_sin),
        omega=omega % (2 * np.pi),
    )


def unpack(states: Floats) -> tuple[Orbit, Floats, Floats]:
    """The orbit, the offset V and the jitter S of each state, as (..., 1) arrays."""
    coordinates, offset, log_jitter = np.split(states, [5, 6], axis=-1)
    return from_sampling_space(coordinates), offset, np.exp(log_jitter)


def is_within(values: Floats, bounds: tuple[float, float]) -> np.ndarray:
    low, high = bounds
    return (low < values) & (values < high)


def log_interim_prior(states: Floats) -> Floats:
    """ln p₀ in the sampling space, up to a constant: p₀ ∝ 1 / (κ² e) within the bounds.

    That is the Jacobian of equation 16. Both pairs of coordinates are polar, so their areas are
    κ dκ d(φ + ϖ) = κ² d(ln κ) d(φ + ϖ), and e de dϖ. Without it, the prior would rise with e.

    Parameters
    ----------
    states : (star, 7) array

    Returns
    -------
    (star,) array
    """
    orbit, _, jitter = unpack(states)
    allowed = (
        is_within(orbit.period, PERIOD_RANGE)
        & is_within(orbit.amplitude, AMPLITUDE_RANGE)
        & is_within(orbit.eccentricity, (0, 1))
        & is_within(jitter, JITTER_RANGE)
    )
    log_jacobian = -np.log(orbit.amplitude**2 * orbit.eccentricity)
    return np.where(allowed, log_jacobian, -np.inf)[:, 0]


def log_posterior(states: Floats, data: Data) -> Floats:
    """Equation 5, up to its constant Z: the posterior is the likelihood times p₀.

    Parameters
    ----------
    states : (star, 7) array
        One state for each star.
    data : Data
        Of (star, time) arrays.

    Returns
    -------
    (star,) array
    """
    log_p = log_interim_prior(states)

    # Outside the prior there may be no orbit at all, as when e > 1.
    allowed = np.isfinite(log_p)
    orbit, offset, jitter = unpack(states[allowed])
    allowed_data = Data(data.time[allowed], data.velocity[allowed], data.error[allowed])
    log_p[allowed] += log_likelihood(allowed_data, orbit, offset, jitter)
    return log_p
