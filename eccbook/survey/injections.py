"""Which planets would a survey have found? Inject them into its velocity series and look.

The rule that finds the injections must be the one that chose the real sample.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import fdtrc

from eccbook.base import Bounds, Floats, InputError, random_stream
from eccbook.orbit import radial_velocity
from eccbook.velocities.series import Velocities

Rule = Callable[[Velocities], bool]
OVERSAMPLING = 3
MAX_GRID = 20_000_000  # frequencies × velocities


class Periodogram:
    """Found if a sinusoid, with an offset for each instrument, beats noise at some period.

    `false_alarm` is the chance that noise alone does, counting each frequency of the grid as a
    trial. The test is on the ratio of χ², so it does not depend on the scale of the errors.
    """

    def __init__(self, period: Bounds = (2.0, 2000.0), false_alarm: float = 1e-3) -> None:
        if not (0 < period[0] < period[1] and 0 < false_alarm < 1):
            raise InputError("give periods with 0 < low < high, and a false alarm between 0 and 1")
        self.period, self.false_alarm = period, false_alarm
        self._key = b""

    def __call__(self, data: Velocities) -> bool:
        freedom = len(data) - len(data.instruments) - 2
        if freedom < 1 or data.span == 0:
            return False
        # Injections into one star share its times, and so its sinusoids.
        key = data.time.tobytes() + data.error.tobytes() + data.instrument_index.tobytes()
        if key != self._key:
            self._prepare(data)
            self._key = key
        whitened = data.velocity / data.error
        whitened = whitened - self._offsets @ (self._offsets.T @ whitened)
        gain = ((self._sinusoids @ whitened) ** 2).sum(axis=0).max()
        ratio = (gain / 2) / (max(whitened @ whitened - gain, 1e-12) / freedom)
        return bool(self._sinusoids.shape[1] * fdtrc(2, freedom, ratio) < self.false_alarm)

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
        pair -= pair @ self._offsets @ self._offsets.T
        pair[0] /= np.linalg.norm(pair[0], axis=1, keepdims=True) + 1e-9
        pair[1] -= pair[0] * (pair[0] * pair[1]).sum(axis=1, keepdims=True)
        pair[1] /= np.linalg.norm(pair[1], axis=1, keepdims=True) + 1e-9
        self._sinusoids = pair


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
    """Columns for `infer(selection=...)`, or to save with pandas for `--injections`.

    Planets are flat in e, ln T, ln κ and both angles, and shared evenly among all the `stars`
    that were searched. Each gets its star's times, errors and `jitter` (m/s, one or one a star),
    with new noise. The ranges stand for the population's: the correction depends on them.
    `density` is that of e alone; such as `period_density` serve a model of that quantity.
    """
    if not len(stars) or count < 1:
        raise InputError("injections need at least one star, and a count of at least 1")
    if not all(0 < low < high < np.inf for low, high in (period, amplitude)):
        raise InputError("the period and amplitude ranges need 0 < low < high")
    if np.size(jitter) not in (1, len(stars)) or not np.all(np.asarray(jitter) >= 0):
        raise InputError("give one jitter, or one for each star, of zero or more m/s")
    rule, rng = rule or Periodogram(period), random_stream(seed, "injections")
    columns = {
        "eccentricity": rng.random(count),
        "period": period[0] * (period[1] / period[0]) ** rng.random(count),
        "amplitude": amplitude[0] * (amplitude[1] / amplitude[0]) ** rng.random(count),
        "phase": rng.uniform(0, 2 * np.pi, count),
        "omega": rng.uniform(0, 2 * np.pi, count),
    }
    host, found = rng.permutation(max(count, len(stars)))[:count] % len(stars), np.zeros(count)
    for n, (star, extra) in enumerate(zip(stars, np.broadcast_to(jitter, len(stars)), strict=True)):
        rows = np.flatnonzero(host == n)
        orbits = {name: values[rows, None] for name, values in columns.items()}
        velocities = radial_velocity(star.time, **orbits, t_ref=star.t_ref)
        velocities += np.hypot(star.error, extra) * rng.standard_normal(velocities.shape)
        for row, velocity in zip(rows, velocities, strict=True):
            series = Velocities(star.time, velocity, star.error, star.instrument, name=star.name)
            found[row] = rule(series)
    for name, (low, high) in {"period": period, "amplitude": amplitude}.items():
        columns[f"{name}_density"] = 1 / (columns[name] * np.log(high / low))
    columns |= dict.fromkeys(("omega_density", "phase_density"), np.full(count, 0.5 / np.pi))
    return columns | {"density": np.ones(count), "found": found, "star": host.astype(float)}
