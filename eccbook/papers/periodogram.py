"""The Lomb-Scargle periodogram with an offset for each instrument, and its window function.

Astropy's has a single offset, and subtracting each instrument's mean first would take a long
period's signal with it. So the offsets are fitted again at every frequency.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln

from eccbook.base import Bounds, Floats, InputError
from eccbook.units import unmasked_numbers
from eccbook.velocities.series import Velocities

POINTS_PER_PEAK = 10
MOST_FREQUENCIES = 2_000_000
BLOCK = 500_000  # frequencies × velocities at a time, to bound the memory


class PowerSpectrum(NamedTuple):
    """A periodogram, at periods that are evenly spaced in frequency."""

    period: Floats
    power: Floats
    window: Floats
    false_alarm_level: float


def periodogram(
    data: Velocities, *, periods: Bounds | None = None, false_alarm: float = 0.01
) -> PowerSpectrum:
    """How well a sinusoid of each period fits, with a free offset for each instrument.

    Parameters
    ----------
    data : Velocities
        One star's. Their weights are 1/error²; any `covariance` is not used.
    periods : (float, float), optional
        The range, in days. The default is from 0.9 to twice the span of the data.
    false_alarm : float, default 0.01
        The probability that noise alone passes `false_alarm_level` at any of those periods.

    Returns
    -------
    period : ndarray
        In days.
    power : ndarray
        The fraction of χ² that the sinusoid removes.
    window : ndarray
        The power of the times of observation alone, which is 1 at zero frequency.
    false_alarm_level : float
        By the approximation of Baluev (2008). It assumes white Gaussian noise, with errors that
        are right up to one common factor. Correlated noise passes it far more often.
    """
    if not isinstance(data, Velocities):
        raise InputError(f"a periodogram takes one star's Velocities, not a {type(data).__name__}")
    least = len(data.instruments) + 4
    if len(np.unique(data.time)) < least:
        raise InputError(f"{data.name}: a periodogram needs velocities at {least} times or more")
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must lie between 0 and 1, not {false_alarm}")
    frequency = _frequencies(data, (0.9, 2 * data.span) if periods is None else periods)

    blocks = np.array_split(frequency, len(frequency) * len(data) // BLOCK + 1)
    power, window = np.hstack([_power_and_window(data, block) for block in blocks])
    level = _false_alarm_level(data, frequency[-1], false_alarm)
    return PowerSpectrum(1 / frequency, power, window, level)


def _frequencies(data: Velocities, periods: Bounds) -> Floats:
    ends = unmasked_numbers(periods, "d", "periods")
    if ends.shape != (2,) or not 0 < ends[0] < ends[1] < np.inf:
        raise InputError(f"give `periods=(LOW, HIGH)` with 0 < LOW < HIGH, not {periods}")
    shortest, longest = ends
    count = int(POINTS_PER_PEAK * data.span * (1 / shortest - 1 / longest)) + 2
    if count > MOST_FREQUENCIES:
        raise InputError(
            f"{data.name}: that takes {count:,} frequencies, and the limit is "
            f"{MOST_FREQUENCIES:,}; raise the low end of `periods=(LOW, HIGH)`"
        )
    return np.linspace(1 / longest, 1 / shortest, count)


def _power_and_window(data: Velocities, frequency: Floats) -> Floats:
    weight = data.error**-2 / np.sum(data.error**-2)
    membership = np.eye(len(data.instruments))[data.instrument_index]
    averaging = weight[:, None] * membership / (weight @ membership)

    def centred(values: Floats) -> Floats:
        """Less each instrument's weighted mean. Doing so to data and model fits the offsets."""
        return values - (values @ averaging)[..., data.instrument_index]

    angle = 2 * np.pi * frequency[:, None] * (data.time - data.t_ref)
    cosine, sine = np.cos(angle), np.sin(angle)
    # W(f) = |Σ w exp(2πi f t)|²
    window = (cosine @ weight) ** 2 + (sine @ weight) ** 2

    y, c, s = centred(data.velocity), centred(cosine), centred(sine)
    yy = y**2 @ weight
    if not yy > 1e-24 * (data.velocity**2 @ weight):
        raise InputError(f"{data.name}: the velocities do not vary; check the column that was read")

    # Take the cosine out of the sine. Then the two fit apart, and each removes (Σ w y x)² / Σ w x².
    tiny = 1e-14  # Evenly spaced times make a column vanish at some frequencies.
    cc = c**2 @ weight + tiny
    s = s - c * ((c * s) @ weight / cc)[:, None]
    ss = s**2 @ weight + tiny
    removed = (c @ (weight * y)) ** 2 / cc + (s @ (weight * y)) ** 2 / ss
    return np.array([removed / yy, window])


def _false_alarm_level(data: Velocities, highest_frequency: float, probability: float) -> float:
    """The power z at which 1 − (1 − p₁) exp(−τ) is this probability.

    With n = velocities − offsets, one frequency passes z with the chance p₁ = (1 − z)^((n − 2)/2),
    and the expected number of peaks that do is

        τ = f_max √(4π Var t) × Γ(n/2) / Γ((n − 1)/2) × √z (1 − z)^((n − 3)/2)
    """
    n = len(data) - len(data.instruments)
    variance_of_time = np.cov(data.time, aweights=data.error**-2, ddof=0)
    bandwidth = highest_frequency * np.sqrt(4 * np.pi * variance_of_time)
    gamma_ratio = np.exp(gammaln(n / 2) - gammaln((n - 1) / 2))

    def excess(z: float) -> float:
        at_one_frequency = (1 - z) ** ((n - 2) / 2)
        peaks = bandwidth * gamma_ratio * np.sqrt(z) * (1 - z) ** ((n - 3) / 2)
        return 1 - (1 - at_one_frequency) * np.exp(-peaks) - probability

    return float(brentq(excess, 0, 1))
