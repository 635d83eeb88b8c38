"""Which planets would a survey have found? Inject them into its velocity series and look.

The rule that finds the injections must be the one that chose the real sample.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import fdtrc

from eccbook import limits
from eccbook.base import Bounds, Floats, InputError, random_stream
from eccbook.core.experiment import log_uniform
from eccbook.orbit import radial_velocity
from eccbook.units import as_number, unmasked_numbers
from eccbook.velocities.series import Velocities

Rule = Callable[[Velocities], bool]
OVERSAMPLING = 3  # trial frequencies across each peak
MAX_GRID = 20_000_000  # frequencies × velocities


class Periodogram:
    """Found if a sinusoid, with an offset for each instrument, beats noise at some period.

    Call it with a star's `Velocities`, and it says whether a planet is found. It is an F test on
    the ratio of χ², so it does not depend on the scale of the errors.

    Parameters
    ----------
    period : (low, high)
        The periods to search, in days.
    false_alarm : float
        The chance that noise alone is found, counting each frequency of the grid as a trial.
    """

    def __init__(self, period: Bounds = (2.0, 2000.0), false_alarm: float = 1e-3) -> None:
        period = _range(period, "d", "period")
        false_alarm = as_number(false_alarm, "", "false_alarm")
        if not (0 < period[0] < period[1] and 0 < false_alarm < 1):
            raise InputError("give periods with 0 < low < high, and a false alarm between 0 and 1")
        self.period = period
        self.false_alarm = false_alarm
        self._key = b""

    def __call__(self, data: Velocities) -> bool:
        degrees_of_freedom = len(data) - len(data.instruments) - 2
        if degrees_of_freedom < 1 or data.span == 0:
            return False
        # Injections into one star share its times, and so its sinusoids.
        key = data.time.tobytes() + data.error.tobytes() + data.instrument_index.tobytes()
        if key != self._key:
            self._prepare(data)
            self._key = key

        whitened = data.velocity / data.error
        residuals = whitened - self._offsets @ (self._offsets.T @ whitened)
        # F = (Δχ² / 2) / (χ² left / degrees of freedom), at the frequency that lowers χ² most.
        gain = ((self._sinusoids @ residuals) ** 2).sum(axis=0).max()
        left = max(residuals @ residuals - gain, 1e-12)
        f_statistic = (gain / 2) / (left / degrees_of_freedom)
        trials = self._sinusoids.shape[1]
        return bool(trials * fdtrc(2, degrees_of_freedom, f_statistic) < self.false_alarm)

    def _prepare(self, data: Velocities) -> None:
        """Orthonormal pairs of sinusoids, orthogonal to the offsets, in units of the errors."""
        step = 1 / (OVERSAMPLING * data.span)
        if len(data) / (self.period[0] * step) > MAX_GRID:
            raise InputError(f"{data.name}: too many periods to search; raise the shortest period")
        frequency = np.arange(1 / self.period[1], 1 / self.period[0], step)
        offsets = np.eye(len(data.instruments))[data.instrument_index] / data.error[:, None]
        self._offsets = offsets / np.linalg.norm(offsets, axis=0)
        angle = 2 * np.pi * frequency[:, None] * (data.time - data.t_ref)
        pair = np.array([np.cos(angle), np.sin(angle)]) / data.error
        # Gram-Schmidt: take the offsets out of both, and then the cosine out of the sine.
        pair -= pair @ self._offsets @ self._offsets.T
        pair[0] /= np.linalg.norm(pair[0], axis=1, keepdims=True) + 1e-9
        pair[1] -= pair[0] * (pair[0] * pair[1]).sum(axis=1, keepdims=True)
        pair[1] /= np.linalg.norm(pair[1], axis=1, keepdims=True) + 1e-9
        self._sinusoids = pair


def _range(given: Bounds, unit: str, what: str) -> Bounds:
    ends = unmasked_numbers(given, unit, what)
    if ends.shape != (2,):
        raise InputError(f"give the range of {what} as (low, high), not {given!r}")
    return float(ends[0]), float(ends[1])


def make_injections(
    stars: Sequence[Velocities],
    count: int = 20_000,
    *,
    period: Bounds = (2.0, 2000.0),
    amplitude: Bounds = (1.0, 1000.0),
    jitter: float | Sequence[float] = 0.0,
    rule: Rule | None = None,
    seed: int = 0,
) -> dict[str, Floats]:
    """Add simulated planets to a survey's stars, and see which of them a rule finds.

    The planets are flat in e, ln T, ln κ and both angles, and shared evenly among the stars. Each
    gets its star's times and errors, with new noise. The ranges stand for the population's: the
    correction for selection depends on them.

    Parameters
    ----------
    stars : list of Velocities
        All the stars that were searched, with or without a planet.
    count : int
        How many planets to inject.
    period : (low, high)
        In days.
    amplitude : (low, high)
        The semi-amplitude, in m/s.
    jitter : float, or one for each star
        Noise beyond the errors, in m/s.
    rule : callable, optional
        Says of a `Velocities` whether a planet is found. It must be the rule that chose the real
        sample. The default is `Periodogram(period)`.
    seed : int
        Fixes the planets and the noise.

    Returns
    -------
    dict of arrays
        Columns for `infer(selection=...)`, or to save as a table: the five elements, `found`, and
        `star`, an index into `stars`. `density` is that from which e was drawn, and others such as
        `period_density` serve a model of their quantity.
    """
    if not len(stars) or count < 1:
        raise InputError("injections need at least one star, and a count of at least 1")
    limits.check_limit(count, limits.MAX_ROWS, "rows", "the injections", "ask for fewer")
    period = _range(period, "d", "period")
    amplitude = _range(amplitude, "m/s", "amplitude")
    jitters = unmasked_numbers(jitter, "m/s", "jitter")
    if not all(0 < low < high < np.inf for low, high in (period, amplitude)):
        raise InputError("the period and amplitude ranges need 0 < low < high")
    if jitters.size not in (1, len(stars)) or not np.all(jitters >= 0):
        raise InputError("give one jitter, or one for each star, of zero or more m/s")
    rule = rule or Periodogram(period)
    rng = random_stream(seed, "injections")
    orbits = {
        "eccentricity": rng.random(count),
        "period": log_uniform(period, rng.random(count)),
        "amplitude": log_uniform(amplitude, rng.random(count)),
        "phase": rng.uniform(0, 2 * np.pi, count),
        "omega": rng.uniform(0, 2 * np.pi, count),
    }
    shuffled = rng.permutation(max(count, len(stars)))
    host = shuffled[:count] % len(stars)

    found = np.zeros(count)
    jitters = np.broadcast_to(jitters, len(stars))
    for n, star in enumerate(stars):
        rows = np.flatnonzero(host == n)
        planets = {name: values[rows, None] for name, values in orbits.items()}
        velocities = radial_velocity(star.time, **planets, t_ref=star.t_ref)
        velocities += np.hypot(star.error, jitters[n]) * rng.standard_normal(velocities.shape)
        for row, velocity in zip(rows, velocities, strict=True):
            series = Velocities(star.time, velocity, star.error, star.instrument, name=star.name)
            found[row] = rule(series)

    densities = {
        "period_density": 1 / (orbits["period"] * np.log(period[1] / period[0])),
        "amplitude_density": 1 / (orbits["amplitude"] * np.log(amplitude[1] / amplitude[0])),
        "omega_density": np.full(count, 0.5 / np.pi),
        "phase_density": np.full(count, 0.5 / np.pi),
        "density": np.ones(count),
    }
    return orbits | densities | {"found": found, "star": host.astype(float)}
