"""The velocity model and its likelihood (equations 3, 4 and 14).

Times are in days, velocities in m/s and angles in radians. ϖ (`omega`) is the star's.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Floats, InputError
from eccbook.core import rv
from eccbook.kernels import kepler, noise
from eccbook.velocities.series import Velocities

ELEMENTS = ("period", "amplitude", "phase", "eccentricity", "omega")
NOISE = ("correlated_amplitude", "correlated_time", "outlier_share")


def true_anomaly(mean_anomaly: ArrayLike, eccentricity: ArrayLike) -> tuple[Floats, Floats]:
    """cos f and sin f from Kepler's equation, right to 1e-10 for e up to 0.999."""
    angle, e = np.asarray(mean_anomaly, dtype=float), np.asarray(eccentricity, dtype=float)
    shape = np.broadcast(angle, e).shape
    cos_f, sin_f = np.empty(shape), np.empty(shape)
    if kepler.true_anomaly(_flat(angle, shape), _flat(e, shape), cos_f.ravel(), sin_f.ravel()):
        raise InputError(f"eccentricities must lie in [0, 1), not from {e.min()} to {e.max()}")
    return cos_f, sin_f


def _flat(values: Floats, shape: tuple[int, ...]) -> Floats:
    """A read-only contiguous vector, so that the kernel is compiled for one type alone."""
    flat = (values if values.shape == shape else np.broadcast_to(values, shape)).ravel()
    flat.flags.writeable = False
    return flat


def radial_velocity(
    time: ArrayLike,
    *,
    period: ArrayLike,
    amplitude: ArrayLike,
    phase: ArrayLike,
    eccentricity: ArrayLike,
    omega: ArrayLike,
    t_ref: float = 0.0,
) -> Floats:
    """g(t) = κ [cos(f + ϖ) + e cos ϖ], with mean anomaly 2π (t − t_ref)/T + φ. Broadcasts."""
    orbit = rv.Orbit(*map(np.asarray, (period, amplitude, phase, eccentricity, omega)))
    mean_anomaly = rv.mean_anomaly(np.asarray(time) - t_ref, orbit.period, orbit.phase)
    cos_f, sin_f = true_anomaly(mean_anomaly, orbit.eccentricity)
    return rv.velocity_curve(cos_f, sin_f, orbit)


def semi_amplitude(
    *,
    planet_mass: ArrayLike,
    period: ArrayLike,
    star_mass: ArrayLike = 1.0,
    eccentricity: ArrayLike = 0.0,
    sin_inclination: ArrayLike = 1.0,
) -> Floats:
    """κ in m/s (equation 14), for a planet in Jupiter masses and a star in solar masses."""
    arguments = (planet_mass, star_mass, period, eccentricity, sin_inclination)
    return rv.semi_amplitude(*map(np.asarray, arguments))


def minimum_mass(
    *, amplitude: ArrayLike, period: ArrayLike, eccentricity: ArrayLike, star_mass: ArrayLike
) -> tuple[Floats, Floats]:
    """Equation 14 inverted for sin i = 1: Jupiter masses, and the semi-major axis in au."""
    from astropy.constants import GM_jup, GM_sun, au

    star, motion = GM_sun.value * np.asarray(star_mass), 2 * np.pi / (86400 * np.asarray(period))
    size = np.asarray(amplitude) * np.sqrt(1 - np.square(eccentricity)) / np.cbrt(motion * star)
    ratio = size + size**3  # The mass ratio q has q = size (1 + q)^(2/3): solve by Newton's method.
    for _ in range(8):
        ratio -= (ratio - size * (1 + ratio) ** (2 / 3)) / (1 - 2 / 3 * size / np.cbrt(1 + ratio))
    return ratio * star / GM_jup.value, np.cbrt(star * (1 + ratio) / motion**2) / au.value


def periastron_time(
    conjunction: ArrayLike, *, period: ArrayLike, eccentricity: ArrayLike, omega: ArrayLike
) -> Floats:
    """The periastron nearest to a transit, which falls at f = π/2 − ϖ."""
    e, half_f = np.asarray(eccentricity), np.pi / 4 - np.asarray(omega) / 2
    anomaly = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(half_f))
    return conjunction - np.asarray(period) * (anomaly - e * np.sin(anomaly)) / (2 * np.pi)


@dataclass(frozen=True, eq=False)
class Parameters:
    """One star's parameters, or draws of them along leading axes; index it to pick draws.

    The last axis runs over planets for the five elements, over `Velocities.instruments` for
    `offset` and `jitter`, and over the powers 1, 2 of (t − t_ref) for `trend`. For the correlated
    noise and the outliers it has one entry, or none if the model lacks them.
    """

    period: Floats
    amplitude: Floats
    phase: Floats
    eccentricity: Floats
    omega: Floats
    offset: Floats = field(default_factory=lambda: np.zeros(1))
    jitter: Floats = field(default_factory=lambda: np.zeros(1))
    trend: Floats = field(default_factory=lambda: np.zeros(0))
    t_ref: float = 0.0
    correlated_amplitude: Floats = field(default_factory=lambda: np.zeros(0))
    correlated_time: Floats = field(default_factory=lambda: np.zeros(0))
    outlier_share: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        for name, values in self.arrays().items():
            object.__setattr__(self, name, np.atleast_1d(np.asarray(values, dtype=float)))
        for name in self.arrays().keys() - set(ELEMENTS):
            values = getattr(self, name)
            shape = (*self.period.shape[:-1], values.shape[-1])
            object.__setattr__(self, name, np.broadcast_to(values, shape))

    def arrays(self) -> dict[str, Floats]:
        """Every array by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "t_ref"}

    def __getitem__(self, draws: Any) -> "Parameters":
        picked: dict[str, Any] = {name: values[draws] for name, values in self.arrays().items()}
        return replace(self, **picked)

    def planet_velocities(self, time: ArrayLike) -> Floats:
        """Each planet's g(t), with shape (..., planet, time)."""
        elements = {name: getattr(self, name)[..., None] for name in ELEMENTS}
        return radial_velocity(time, **elements, t_ref=self.t_ref)

    def velocity(self, time: ArrayLike) -> Floats:
        """All planets and the trend, without offsets, with shape (..., time)."""
        powers = np.arange(1, self.trend.shape[-1] + 1)[:, None]
        drift = self.trend @ (np.atleast_1d(time) - self.t_ref) ** powers
        return self.planet_velocities(time).sum(axis=-2) + drift

    def residuals(self, data: Velocities) -> Floats:
        """The data less the model of equation 3."""
        return data.velocity - self.velocity(data.time) - self.offset[..., data.instrument_index]

    def log_likelihood(self, data: Velocities) -> Floats:
        """Equation 4, ln L = −½ Σ [r²/(σ² + S²) + ln 2π(σ² + S²)], or its like for other noise."""
        variance = data.error**2 + self.jitter[..., data.instrument_index] ** 2
        residuals = self.residuals(data)
        if data.covariance is not None:
            covariance = data.covariance + variance[..., None] * np.eye(len(data))
            misfit = residuals * np.linalg.solve(covariance, residuals[..., None])[..., 0]
            return -0.5 * (misfit.sum(axis=-1) + np.linalg.slogdet(2 * np.pi * covariance)[1])
        if not (self.outlier_share.size or self.correlated_time.size):
            return rv.gaussian_log_likelihood(residuals, variance)
        size, timescale, share = (getattr(self, name).sum(axis=-1).ravel() for name in NOISE)
        r, v = (x.reshape(-1, len(data)).T.copy() for x in (residuals, variance))
        kept = noise.correlations(data.time.copy(), timescale + 1e-300)
        if share.any():
            log_like = noise.kalman_filter(r, v, kept, size**2, share, np.empty_like(r))[0]
        else:  # `track` cuts off the Gaussian's far tails, where outliers take over
            white = np.empty_like(r[None])
            log_like = noise.whiten(r[None], v, np.ones_like(r), kept, size**2, white)
            log_like -= 0.5 * np.square(white[0]).sum(axis=0)
        return log_like.reshape(residuals.shape[:-1])[()]
