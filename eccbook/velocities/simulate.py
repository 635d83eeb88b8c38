"""The paper's simulated surveys: one planet for each star, and 30 noisy velocities."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize.elementwise import find_root

from eccbook import limits
from eccbook.base import Floats, InputError, random_stream
from eccbook.core.experiment import MASS_RANGE, VARIANCE_RANGE, log_uniform, st4_cdf, st4_density
from eccbook.core.priors import PERIOD_RANGE
from eccbook.core.rv import Orbit
from eccbook.orbit import Parameters, radial_velocity, semi_amplitude
from eccbook.units import as_number, as_numbers, has_mask
from eccbook.velocities.series import Velocities

OUTLIER_SCALE = 10.0  # an outlier's noise is this many times larger


class _ST4(stats.rv_continuous):
    """Equation 15, as a SciPy distribution."""

    def _pdf(self, e: Floats) -> Floats:
        return st4_density(e)

    def _cdf(self, e: Floats) -> Floats:
        return st4_cdf(e)

    def _ppf(self, probability: Floats) -> Floats:
        def miss(e: Floats, probability: Floats) -> Floats:
            return st4_cdf(e) - probability

        return find_root(miss, (0.0, 1.0), args=(probability,)).x


# SciPy distributions, so each has `pdf`, `cdf`, `ppf` and `mean`.
TRUTHS = {
    "st4": _ST4(a=0, b=1, name="st4")(),
    "gaussian": stats.truncnorm(-0.3 / 0.05, 0.7 / 0.05, loc=0.3, scale=0.05),
}


class Simulation(NamedTuple):
    """What an observer gets, and apart from it what no fit may see."""

    stars: list[Velocities]
    truth: Parameters
    """Arrays of shape (star, 1), with t_ref = 0."""


def simulate(
    truth: Any = "st4",
    *,
    stars: int | None = None,
    seed: int = 0,
    velocities: int = 30,
    baseline: float = 1000.0,
    jitter: float = 0.0,
    outliers: float = 0.0,
) -> Simulation:
    """Simulate the paper's survey: one planet for each star, and noisy velocities.

    A star depends on the seed and its name alone, so a smaller survey is the start of a larger
    one. Changing the jitter or the outliers keeps the same planets and times.

    Parameters
    ----------
    truth : {"st4", "gaussian"}, scipy.stats distribution or array
        The distribution of eccentricity, on [0, 1), or else each star's eccentricity.
    stars : int, optional
        How many stars. The default is 300, or one for each eccentricity that was listed.
    seed : int
        Fixes the whole survey.
    velocities : int
        Measurements of each star.
    baseline : float
        The length of the survey, in days.
    jitter : float
        Noise that the error bars leave out, in m/s.
    outliers : float
        The fraction of velocities whose noise is ten times larger.

    Returns
    -------
    stars : list of Velocities
        What an observer gets.
    truth : Parameters
        The true orbits, as (star, 1) arrays with `t_ref` = 0.

    Examples
    --------
    >>> import eccbook
    >>> stars, truth = eccbook.simulate("st4", stars=5, seed=1)
    >>> stars[0].name, len(stars[0]), truth.eccentricity.shape
    ('st4-00001', 30, (5, 1))
    """
    is_distribution = isinstance(truth, str) or hasattr(truth, "ppf")
    listed = None if is_distribution else _listed(truth)
    if stars is None:
        stars = 300 if listed is None else len(listed)
    baseline = as_number(baseline, "d", "the baseline")
    jitter = as_number(jitter, "m/s", "the jitter")
    outliers = as_number(outliers, "", "the share of outliers")
    _check_options(stars, velocities, baseline, jitter, outliers)

    prefix = truth.lower() if isinstance(truth, str) else "star"
    names = [f"{prefix}-{number:05d}" for number in range(1, stars + 1)]
    # Not the bare name: a fit with the same seed must not replay these numbers.
    streams = [random_stream(seed, f"simulate {name}") for name in names]
    uniform = np.array([rng.random(6) for rng in streams])
    e = _distribution(truth).ppf(uniform[:, 0]) if listed is None else listed
    if len(e) != stars:
        raise InputError(f"{len(e)} eccentricities for {stars} stars: leave `stars` out")
    if not np.all((e >= 0) & (e < 1)):
        raise InputError(f"eccentricities must lie in [0, 1), not from {e.min()} to {e.max()}")
    orbits = _orbits(e, uniform[:, 1:])

    series = []
    for n, (name, rng) in enumerate(zip(names, streams, strict=True)):
        time = rng.uniform(0, baseline, velocities)
        error = np.sqrt(rng.uniform(*VARIANCE_RANGE, velocities))
        noise = np.hypot(error, jitter) * rng.standard_normal(velocities)
        noise[rng.random(velocities) < outliers] *= OUTLIER_SCALE
        elements = {element: values[n] for element, values in orbits._asdict().items()}
        velocity = radial_velocity(time, **elements) + noise
        series.append(Velocities(time, velocity, error, name=name))
    columns = {element: values[:, None] for element, values in orbits._asdict().items()}
    return Simulation(series, Parameters(**columns, jitter=np.full(1, jitter)))


def _orbits(e: Floats, uniform: Floats) -> Orbit:
    """Orbits around one solar mass, from five numbers in (0, 1) for each."""
    for_period, for_mass, cos_inclination, for_phase, for_omega = uniform.T
    period = log_uniform(PERIOD_RANGE, for_period)
    amplitude = semi_amplitude(
        planet_mass=log_uniform(MASS_RANGE, for_mass),
        period=period,
        eccentricity=e,
        sin_inclination=np.sqrt(1 - cos_inclination**2),
    )
    return Orbit(period, amplitude, 2 * np.pi * for_phase, e, 2 * np.pi * for_omega)


def _distribution(truth: Any) -> stats.rv_continuous:
    if not isinstance(truth, str):
        return truth
    if truth.lower() not in TRUTHS:
        raise InputError(f"unknown true distribution {truth!r}: choose {' or '.join(TRUTHS)}")
    return TRUTHS[truth.lower()]


def _listed(truth: Any) -> Floats:
    if has_mask(truth):
        raise InputError("the truth has a masked eccentricity; fill it in or remove it")
    try:
        return as_numbers(truth, "", "the truth").flatten()
    except InputError:
        raise InputError(
            f"the truth must be a name, a SciPy distribution or eccentricities, not {truth!r}"
        ) from None


def _check_options(
    stars: int, velocities: int, baseline: float, jitter: float, outliers: float
) -> None:
    for what, count in (("stars", stars), ("velocities", velocities)):
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"the number of {what} must be a whole number from 1, not {count}")
    limits.check_velocities(velocities, "simulate")
    if not 0 < baseline < np.inf:
        raise InputError(f"the baseline must be a positive number of days, not {baseline}")
    if not 0 <= jitter < np.inf:
        raise InputError(f"the jitter must be zero or more m/s, not {jitter}")
    if not 0 <= outliers <= 1:
        raise InputError(f"the share of outliers must be from 0 to 1, not {outliers}")
