"""The paper's simulated surveys: one planet for each star, and 30 noisy velocities."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize.elementwise import find_root

from eccbook.base import Floats, InputError, random_stream
from eccbook.core.experiment import st4_cdf, st4_density
from eccbook.orbit import Parameters, radial_velocity, semi_amplitude
from eccbook.velocities.series import Velocities

PERIODS = (2.0, 2000.0)  # d, flat in the logarithm
MASSES = (0.1, 10.0)  # Jupiter masses, flat in the logarithm
VARIANCES = (10.0, 100.0)  # (m/s)², flat
OUTLIER_SCALE = 10.0  # an outlier's noise is this many times larger


class _ST4(stats.rv_continuous):
    """Equation 15, as a SciPy distribution."""

    def _pdf(self, e: Floats) -> Floats:
        return st4_density(e)

    def _cdf(self, e: Floats) -> Floats:
        return st4_cdf(e)

    def _ppf(self, share: Floats) -> Floats:
        return find_root(lambda e, share: self._cdf(e) - share, (0.0, 1.0), args=(share,)).x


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
    """Simulate the paper's survey, of 300 stars unless `stars` says otherwise.

    `truth` is "st4", "gaussian", a SciPy distribution on [0, 1), or each star's eccentricity.
    `baseline` is in days. `jitter` (m/s) is noise that the errors leave out, and `outliers` is
    the share of velocities whose noise is ten times larger.

    A star depends on the seed and its name alone, so a smaller survey is the start of a larger
    one. Changing the jitter or the outliers keeps the same planets and times.
    """
    given = None if isinstance(truth, str) or hasattr(truth, "ppf") else _listed(truth)
    if stars is None:
        stars = 300 if given is None else len(given)
    _check_options(stars, velocities, baseline, jitter, outliers)
    prefix = truth.lower() if isinstance(truth, str) else "star"
    names = [f"{prefix}-{number:05d}" for number in range(1, stars + 1)]
    # Not the bare name: a fit with the same seed must not replay these numbers.
    streams = [random_stream(seed, f"simulate {name}") for name in names]
    shares = np.array([rng.random(6) for rng in streams])
    e = _distribution(truth).ppf(shares[:, 0]) if given is None else given
    if len(e) != stars:
        raise InputError(f"{len(e)} eccentricities for {stars} stars: leave `stars` out")
    if not np.all((e >= 0) & (e < 1)):
        raise InputError(f"eccentricities must lie in [0, 1), not from {e.min()} to {e.max()}")
    planets = _planets(e, shares[:, 1:])

    series = []
    for n, (name, rng) in enumerate(zip(names, streams, strict=True)):
        time = rng.uniform(0, baseline, velocities)
        error = np.sqrt(rng.uniform(*VARIANCES, velocities))
        noise = np.hypot(error, jitter) * rng.standard_normal(velocities)
        noise[rng.random(velocities) < outliers] *= OUTLIER_SCALE
        signal = radial_velocity(time, **{key: values[n] for key, values in planets.items()})
        series.append(Velocities(time, signal + noise, error, name=name))
    columns: dict[str, Any] = {key: values[:, None] for key, values in planets.items()}
    return Simulation(series, Parameters(**columns, jitter=np.full(1, jitter)))


def _planets(e: Floats, shares: Floats) -> dict[str, Any]:
    """Orbits around one solar mass, from five uniform numbers for each."""
    period, mass, cos_inclination, phase, omega = shares.T
    period = PERIODS[0] * (PERIODS[1] / PERIODS[0]) ** period
    amplitude = semi_amplitude(
        planet_mass=MASSES[0] * (MASSES[1] / MASSES[0]) ** mass,
        period=period,
        eccentricity=e,
        sin_inclination=np.sqrt(1 - cos_inclination**2),
    )
    angles = {"phase": 2 * np.pi * phase, "omega": 2 * np.pi * omega}
    return {"period": period, "amplitude": amplitude, "eccentricity": e, **angles}


def _distribution(truth: Any) -> Any:
    if not isinstance(truth, str):
        return truth
    if truth.lower() not in TRUTHS:
        raise InputError(f"unknown true distribution {truth!r}: choose {' or '.join(TRUTHS)}")
    return TRUTHS[truth.lower()]


def _listed(truth: Any) -> Floats:
    try:
        return np.array(truth, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(
            f"the truth must be a name, a SciPy distribution or eccentricities, not {truth!r}"
        ) from None


def _check_options(
    stars: int, velocities: int, baseline: float, jitter: float, outliers: float
) -> None:
    for what, count in (("stars", stars), ("velocities", velocities)):
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"the number of {what} must be a whole number from 1, not {count}")
    if not 0 < baseline < np.inf:
        raise InputError(f"the baseline must be a positive number of days, not {baseline}")
    if not 0 <= jitter < np.inf:
        raise InputError(f"the jitter must be zero or more m/s, not {jitter}")
    if not 0 <= outliers <= 1:
        raise InputError(f"the share of outliers must be from 0 to 1, not {outliers}")
