"""The velocity model and its likelihood (equations 3, 4 and 14).

The equations themselves are in `core/rv.py`. This module gives them the compiled Kepler solver,
and adds several planets, several instruments, a trend, correlated noise and outliers.

Times are in days, velocities in m/s and angles in radians. ϖ (`omega`) is the star's.
Every argument may be an astropy quantity, and a date a `Time`. The results are plain numbers.
"""

from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Floats, InputError, Ints
from eccbook.core import rv
from eccbook.kernels import kepler, noise
from eccbook.units import as_number, unit_of, unmasked_numbers
from eccbook.velocities.series import Velocities

ELEMENTS = ("period", "amplitude", "phase", "eccentricity", "omega")

# The unit of each argument in this module, by its name.
_UNITS = {
    "activity": None,
    **dict.fromkeys(["time", "period", "conjunction", "correlated_time"], "d"),
    **dict.fromkeys(["amplitude", "offset", "jitter", "correlated_amplitude"], "m/s"),
    **dict.fromkeys(["mean_anomaly", "phase", "omega"], "rad"),
    **dict.fromkeys(["eccentricity", "sin_inclination", "outlier_share"], ""),
    "planet_mass": "jupiterMass",
    "star_mass": "solMass",
}


class NoiseTerm(NamedTuple):
    """A part of the noise that a model may have, beyond the errors and the jitters."""

    switch: str
    """The keyword of `Prior` that turns it on."""
    parameters: tuple[str, ...]
    """Their names, in both `Prior` and `Parameters`."""
    when_absent: tuple[float, ...]
    """Values at which the term has no effect, yet nothing is divided by zero."""


CORRELATED_NOISE = NoiseTerm(
    switch="correlated_noise",
    parameters=("correlated_amplitude", "correlated_time"),
    when_absent=(1e-9, 1.0),
)
OUTLIERS = NoiseTerm(switch="outliers", parameters=("outlier_share",), when_absent=(0.0,))

# The kernels expect the parameters in this order: C, τ and f of `kernels/noise.py`.
NOISE_TERMS = (CORRELATED_NOISE, OUTLIERS)
NOISE = tuple(name for term in NOISE_TERMS for name in term.parameters)


def _numbers(values: ArrayLike, name: str) -> Floats:
    return unmasked_numbers(values, _UNITS[name], name)


def true_anomaly(mean_anomaly: ArrayLike, eccentricity: ArrayLike) -> tuple[Floats, Floats]:
    """Solve Kepler's equation for the true anomaly f, to 1e-10 for e up to 0.999.

    Parameters
    ----------
    mean_anomaly : array_like
        M, in radians, of any size.
    eccentricity : array_like
        e, in [0, 1). It broadcasts with `mean_anomaly`.

    Returns
    -------
    cos_f, sin_f : ndarray
        The cosine and sine of the angle from periastron.

    Raises
    ------
    InputError
        If an eccentricity is outside [0, 1).
    """
    angle = _numbers(mean_anomaly, "mean_anomaly")
    e = _numbers(eccentricity, "eccentricity")
    shape = np.broadcast(angle, e).shape
    cos_f, sin_f = np.empty(shape), np.empty(shape)
    impossible = kepler.true_anomaly(
        _flat(angle, shape), _flat(e, shape), cos_f.ravel(), sin_f.ravel()
    )
    if impossible:
        raise InputError(f"eccentricities must lie in [0, 1), not from {e.min()} to {e.max()}")
    return cos_f, sin_f


def _flat(values: Floats, shape: tuple[int, ...]) -> Floats:
    """A read-only contiguous vector, so that the kernel is compiled for one type alone."""
    if values.shape != shape:
        values = np.broadcast_to(values, shape)
    flat = values.ravel()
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
    """The star's velocity due to one planet: g(t) = κ [cos(f + ϖ) + e cos ϖ].

    The true anomaly f follows from the mean anomaly, 2π (t − t_ref)/T + φ. The arguments
    broadcast with one another.

    Parameters
    ----------
    time : array_like
        t, in days.
    period : array_like
        T, in days.
    amplitude : array_like
        κ, the semi-amplitude, in m/s.
    phase : array_like
        φ, the mean anomaly at `t_ref`, in radians.
    eccentricity : array_like
        e, in [0, 1).
    omega : array_like
        ϖ, the argument of the star's periastron, in radians.
    t_ref : float, default 0
        The epoch of `phase`, in days.

    Returns
    -------
    ndarray
        The velocity in m/s, positive away from us.

    Raises
    ------
    InputError
        If an eccentricity is outside [0, 1).

    Examples
    --------
    At periastron and at apastron:

    >>> from eccbook.orbit import radial_velocity
    >>> velocity = radial_velocity(
    ...     [0, 5], period=10, amplitude=20, phase=0, eccentricity=0.5, omega=0
    ... )
    >>> velocity.round(3).tolist()
    [30.0, -10.0]
    """
    orbit = rv.Orbit(
        period=_numbers(period, "period"),
        amplitude=_numbers(amplitude, "amplitude"),
        phase=_numbers(phase, "phase"),
        eccentricity=_numbers(eccentricity, "eccentricity"),
        omega=_numbers(omega, "omega"),
    )
    elapsed = _numbers(time, "time") - unmasked_numbers(t_ref, "d", "t_ref")
    mean_anomaly = rv.mean_anomaly(elapsed, orbit.period, orbit.phase)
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
    """Equation 14: κ = (2πG / T)^⅓ m sin i / [(M + m)^⅔ √(1 − e²)].

    Parameters
    ----------
    planet_mass : array_like
        m, in Jupiter masses.
    period : array_like
        T, in days.
    star_mass : array_like, default 1
        M, in solar masses.
    eccentricity : array_like, default 0
        e, in [0, 1).
    sin_inclination : array_like, default 1
        sin i, which is 1 for an orbit seen edge on.

    Returns
    -------
    ndarray
        κ in m/s, in the shape to which the arguments broadcast.

    Examples
    --------
    Jupiter's pull on the Sun:

    >>> from eccbook.orbit import semi_amplitude
    >>> print(f"{semi_amplitude(planet_mass=1, period=4332.6):.1f} m/s")
    12.5 m/s
    """
    return rv.semi_amplitude(
        planet_mass=_numbers(planet_mass, "planet_mass"),
        star_mass=_numbers(star_mass, "star_mass"),
        period=_numbers(period, "period"),
        eccentricity=_numbers(eccentricity, "eccentricity"),
        sin_inclination=_numbers(sin_inclination, "sin_inclination"),
    )


def minimum_mass(
    *, amplitude: ArrayLike, period: ArrayLike, eccentricity: ArrayLike, star_mass: ArrayLike
) -> tuple[Floats, Floats]:
    """Equation 14 inverted for sin i = 1, without assuming that the planet is light.

    Parameters
    ----------
    amplitude : array_like
        κ, in m/s.
    period : array_like
        T, in days.
    eccentricity : array_like
        e, in [0, 1).
    star_mass : array_like
        M, in solar masses.

    Returns
    -------
    mass : ndarray
        The planet's least mass, in Jupiter masses.
    semi_major_axis : ndarray
        Of its orbit about the star, in au.
    """
    from astropy.constants import GM_jup, GM_sun, au

    star_gm = GM_sun.value * _numbers(star_mass, "star_mass")
    mean_motion = 2 * np.pi / (rv.DAY * _numbers(period, "period"))
    e = _numbers(eccentricity, "eccentricity")

    # The mass ratio q = m/M obeys q = s (1 + q)^⅔, with s = κ √(1 − e²) / (2πGM/T)^⅓.
    circular_amplitude = _numbers(amplitude, "amplitude") * np.sqrt(1 - e**2)
    s = circular_amplitude / np.cbrt(mean_motion * star_gm)
    q = s + s**3  # right for both a very light companion and a very heavy one
    for _ in range(8):  # Newton's method
        miss = q - s * (1 + q) ** (2 / 3)
        slope = 1 - 2 / 3 * s / np.cbrt(1 + q)
        q -= miss / slope

    # Kepler's third law: a³ = G (M + m) / (2π/T)².
    semi_major_axis = np.cbrt(star_gm * (1 + q) / mean_motion**2)
    return q * star_gm / GM_jup.value, semi_major_axis / au.value


def periastron_time(
    conjunction: ArrayLike, *, period: ArrayLike, eccentricity: ArrayLike, omega: ArrayLike
) -> Floats:
    """The time of the periastron nearest to a transit, which falls at f = π/2 − ϖ.

    Parameters
    ----------
    conjunction : array_like
        The time of the transit, in days.
    period : array_like
        T, in days.
    eccentricity : array_like
        e, in [0, 1).
    omega : array_like
        ϖ, the argument of the star's periastron, in radians.

    Returns
    -------
    ndarray
        The time in days, with the zero point of `conjunction`.
    """
    e = _numbers(eccentricity, "eccentricity")
    half_f = np.pi / 4 - _numbers(omega, "omega") / 2
    # tan(E/2) = √((1 − e)/(1 + e)) tan(f/2), and then M = E − e sin E.
    eccentric_anomaly = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(half_f))
    mean_anomaly = eccentric_anomaly - e * np.sin(eccentric_anomaly)
    since_periastron = _numbers(period, "period") * mean_anomaly / (2 * np.pi)
    return _numbers(conjunction, "conjunction") - since_periastron


@dataclass(frozen=True, eq=False)
class Parameters:
    """One star's parameters, or draws of them along leading axes. Index it to pick draws.

    Each argument becomes an attribute of the same name. Those after the five orbital elements
    are broadcast to the draws of `period`.

    Parameters
    ----------
    period : (..., planet) array_like
        T, in days.
    amplitude : (..., planet) array_like
        κ, the semi-amplitude, in m/s.
    phase : (..., planet) array_like
        φ, the mean anomaly at `t_ref`, in radians.
    eccentricity : (..., planet) array_like
        e, in [0, 1).
    omega : (..., planet) array_like
        ϖ, the argument of the star's periastron, in radians.
    offset : (..., instrument) array_like, default 0
        V, in m/s, in the order of `Velocities.instruments`.
    jitter : (..., instrument) array_like, default 0
        S, the white noise beyond the errors, in m/s, in the same order.
    trend : (..., degree) array_like, default empty
        The coefficients of (t − t_ref) and (t − t_ref)², in m/s/d and m/s/d².
    t_ref : float, default 0
        The epoch of `phase` and `trend`, in days.
    correlated_amplitude : (..., 1) array_like, default empty
        C, in m/s, of noise with the covariance C² exp(−abs(Δt)/τ). Empty if the model has none.
    correlated_time : (..., 1) array_like, default empty
        τ of that noise, in days.
    outlier_share : (..., 1) array_like, default empty
        The probability that a velocity is an outlier. Empty if the model has none.
    activity : (..., indicator × instrument) array_like, default empty
        The coefficients of `Velocities.activity_columns`, in m/s for each unit of the indicator.
    indicators : tuple of str, default ()
        The names of those indicators.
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
    activity: Floats = field(default_factory=lambda: np.zeros(0))
    indicators: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "t_ref", as_number(self.t_ref, "d", "t_ref"))
        for name, given in self.arrays().items():  # `period` comes first
            values = np.atleast_1d(_trend(given) if name == "trend" else _numbers(given, name))
            if name not in ELEMENTS:
                draws_shape = self.period.shape[:-1]
                values = np.broadcast_to(values, (*draws_shape, values.shape[-1]))
            object.__setattr__(self, name, values)

    def arrays(self) -> dict[str, Floats]:
        """Every attribute but `t_ref` and `indicators`, by name."""
        names = [each.name for each in fields(self) if each.name not in ("t_ref", "indicators")]
        return {name: getattr(self, name) for name in names}

    def __getitem__(self, draws: int | slice | list[int] | np.ndarray | None) -> "Parameters":
        if isinstance(draws, np.ndarray) and draws.dtype == np.intp and draws.ndim == 1:
            picked = {name: _rows(values, draws) for name, values in self.arrays().items()}
        else:
            picked = {name: values[draws] for name, values in self.arrays().items()}
        return replace(self, t_ref=self.t_ref, indicators=self.indicators, **picked)

    def planet_velocities(self, time: ArrayLike) -> Floats:
        """Each planet's g(t).

        Parameters
        ----------
        time : (time,) array_like
            In days.

        Returns
        -------
        (..., planet, time) ndarray
            In m/s.
        """
        elements = {name: getattr(self, name)[..., None] for name in ELEMENTS}
        return radial_velocity(time, **elements, t_ref=self.t_ref)

    def velocity(self, time: ArrayLike) -> Floats:
        """The sum of all planets and the trend, without offsets.

        Parameters
        ----------
        time : (time,) array_like
            In days.

        Returns
        -------
        (..., time) ndarray
            In m/s.
        """
        powers = np.arange(1, self.trend.shape[-1] + 1)[:, None]
        elapsed = np.atleast_1d(_numbers(time, "time")) - self.t_ref
        drift = self.trend @ elapsed**powers
        return self.planet_velocities(time).sum(axis=-2) + drift

    def residuals(self, data: Velocities) -> Floats:
        """The data less the model of equation 3: the planets, trend, offsets and activity.

        Parameters
        ----------
        data : Velocities
            With one instrument for each offset.

        Returns
        -------
        (..., time) ndarray
            In m/s.
        """
        model = self.velocity(data.time) + self.offset[..., data.instrument_index]
        if self.indicators:
            model += self.activity @ data.activity_columns(self.indicators)
        return data.velocity - model

    def log_likelihood(self, data: Velocities) -> Floats:
        """Equation 4, ln L = −½ Σ [r²/(σ² + S²) + ln 2π(σ² + S²)], or its like for other noise.

        Parameters
        ----------
        data : Velocities
            With one instrument for each offset and jitter. If it has a fixed covariance, that
            adds to the white and the correlated noise.

        Returns
        -------
        float or ndarray
            ln L of each draw, with its constant.

        Raises
        ------
        InputError
            If there are both outliers and a fixed covariance.
        """
        variance = data.error**2 + self.jitter[..., data.instrument_index] ** 2
        residuals = self.residuals(data)
        if data.covariance is not None:
            if self.outlier_share.any():
                raise InputError(
                    f"{data.name}: a fixed covariance cannot be joined with outliers; "
                    "leave out one of them"
                )
            white = variance[..., None] * np.eye(len(data))
            covariance = data.covariance + white + self._correlated_covariance(data.time)
            return _multivariate_log_likelihood(residuals, covariance)
        if self.outlier_share.size or self.correlated_time.size:
            return self._filtered_log_likelihood(data.time, residuals, variance)
        return rv.gaussian_log_likelihood(residuals, variance)

    def _correlated_covariance(self, time: Floats) -> Floats | float:
        """C² exp(−abs(Δt)/τ), shaped (..., time, time); or zero, if the model has no such noise."""
        if not (self.correlated_amplitude.size and self.correlated_time.size):
            return 0.0
        lag = np.abs(time - time[:, None])
        timescale = self.correlated_time[..., None] + 1e-300  # τ = 0 is white noise
        return self.correlated_amplitude[..., None] ** 2 * np.exp(-lag / timescale)

    def _filtered_log_likelihood(self, time: Floats, residuals: Floats, variance: Floats) -> Floats:
        """ln L with correlated noise, outliers or both, by the filter of `kernels/noise.py`."""
        draws_shape = residuals.shape[:-1]
        # The kernels take contiguous arrays of (epoch, draw).
        residuals = residuals.reshape(-1, len(time)).T.copy()
        variance = variance.reshape(-1, len(time)).T.copy()
        process_variance = _value_or_zero(self.correlated_amplitude) ** 2
        timescale = _value_or_zero(self.correlated_time) + 1e-300  # the kernel divides by it
        outlier_fraction = _value_or_zero(self.outlier_share)
        correlation = noise.correlations(time.copy(), timescale)

        if outlier_fraction.any():
            unused_weight = np.empty_like(residuals)
            log_likelihood, _, _ = noise.kalman_filter(
                residuals, variance, correlation, process_variance, outlier_fraction, unused_weight
            )
        else:  # `kalman_filter` cuts off the Gaussian's far tails, where outliers take over.
            full_weight = np.ones_like(residuals)
            white = np.empty_like(residuals[None])
            log_norm = noise.whiten(
                residuals[None], variance, full_weight, correlation, process_variance, white
            )
            log_likelihood = log_norm - 0.5 * np.square(white[0]).sum(axis=0)
        return log_likelihood.reshape(draws_shape)[()]  # a scalar, for a single draw


def _rows(values: Floats, rows: Ints) -> Floats:
    """values[rows], which is slow for many short rows, even if they are empty."""
    if not values.size and values.ndim > 1:
        return np.empty((len(rows), *values.shape[1:]))
    return values.take(rows, axis=0)


def _trend(given: ArrayLike) -> Floats:
    """The coefficients as numbers. That of (t − t_ref)ⁿ is in m/s/dⁿ."""
    if unit_of(given) is None:
        return unmasked_numbers(given, None, "trend")
    by_degree = (
        given if isinstance(given, list | tuple) else np.moveaxis(np.atleast_1d(given), -1, 0)
    )
    columns = [unmasked_numbers(x, f"m/(s d{n})", "trend") for n, x in enumerate(by_degree, 1)]
    return np.stack(columns, axis=-1)


def _value_or_zero(values: Floats) -> Floats:
    """One number for each draw, of a parameter whose last axis has one entry or none."""
    return values.sum(axis=-1).ravel()


def _multivariate_log_likelihood(residuals: Floats, covariance: Floats) -> Floats:
    """ln L = −½ (rᵀ Σ⁻¹ r + ln det 2πΣ)."""
    solved = np.linalg.solve(covariance, residuals[..., None])[..., 0]
    chi2 = (residuals * solved).sum(axis=-1)
    _, log_determinant = np.linalg.slogdet(2 * np.pi * covariance)
    return -0.5 * (chi2 + log_determinant)
