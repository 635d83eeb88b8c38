"""Faults of an instrument that could pass for a planet: a step, or a few spoilt nights.

Each function looks at one planet's signal, and returns the fault that would best imitate it, if
there is one. These are only suspects: `rivals.py` fits the star again to judge them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats
from eccbook.star.linearised import linearise
from eccbook.star.model import StarPosterior
from eccbook.velocities.errors import max_error_for, unusual_errors
from eccbook.velocities.series import DAYTIME, Velocities

STEP = "a step in the zero point"
NIGHTS = "spoilt nights"
FAULTS = {STEP: "step", NIGHTS: "nights"}  # the kinds of their warnings, and a word for each

# Before the data, a star is as likely to have a step as a planet, and a night is rarely spoilt.
SPOILT_FRACTION = 0.01
FAULT_SIZES = (3.0, 10_000.0)  # in m/s: the prior is flat in ln(size + the first), up to the second
MOST_GAPS = 100  # the widest, in which a step is tried
MOST_NIGHTS = 3
HOPELESS = 30.0  # in ln L: a planet that leads by so much has no need of a fit to win


@dataclass(frozen=True)
class Suspect:
    """A fault that may be there.

    Its evidence is that of `data`, which have it mended, times the factor e^`log_factor`. That
    holds the fault's prior, and the likelihood of any rows that were left out.
    """

    kind: str
    data: Velocities
    log_factor: float
    description: str
    remedy: str


def suspects(model: StarPosterior, point: Floats) -> list[Suspect]:
    """Those of every planet in `point` that is not known to transit, each fault once."""
    log_periods = model.orbits(point[:, None])[:, 0, 0]
    not_transiting = np.flatnonzero(model.orbit_priors.which_transit(log_periods) < 0)
    found = _nights_of_unusual_errors(model.data) if len(not_transiting) else []
    for planet in not_transiting.tolist():
        signal = _Signal(model, point, planet)
        found += _step(signal) + _weightiest_nights(signal)
    return list({suspect.description: suspect for suspect in found}.values())


class _Signal:
    """What one planet explains, once the offsets, the trend and the others have done their best.

    Attributes
    ----------
    curve, residuals : (epoch,) array
        The planet's g(t), and what the whole model leaves.
    variance : (epoch,) array
        σ² + S².
    """

    def __init__(self, model: StarPosterior, point: Floats, planet: int) -> None:
        self.data = model.data
        self._noise = model.noise
        self._local = linearise(model, point[:, None])
        draw = model.parameters(model.best_linear(point[:, None]))[0]
        self.curve = draw.planet_velocities(self.data.time)[planet]
        self.residuals = self._local.residuals[:, 0]
        self.variance = self.data.error**2 + draw.jitter[self.data.instrument_index] ** 2

        self._others = self._whitened(self._local.columns_without(planet)[..., 0])

    def _whitened(self, columns: Floats) -> Floats:
        weight = self._local.leave_one_out.robust_weight
        columns = np.ascontiguousarray(columns[..., None])
        return self._noise.whiten(columns, self._local.noise_parameters, weight)[..., 0]

    def unexplained(self, columns: Floats) -> Floats:
        """These columns in units of the noise, less what the rest of the model can absorb."""
        white = self._whitened(columns)
        coefficients = np.linalg.lstsq(self._others.T, white.T)[0]
        return white - coefficients.T @ self._others


def _step(signal: _Signal) -> list[Suspect]:
    """The step in one instrument's zero point that fits best in the planet's place."""
    data = signal.data
    gaps = _gaps(data)
    if not gaps:
        return []
    steps = np.array([gap.is_after(data) for gap in gaps], dtype=float)
    steps = signal.unexplained(steps)
    with_planet, without = signal.unexplained(
        np.array([signal.residuals, signal.residuals + signal.curve])
    )

    # By least squares, a step s has the size s·y / s·s, and lowers χ² by (s·y)² / s·s.
    sizes = steps @ without / ((steps**2).sum(axis=1) + 1e-300)
    gains = sizes * (steps @ without)
    log_probability = np.log([gap.probability for gap in gaps])
    best = int(np.argmax(gains / 2 + log_probability))

    chi2_of_none = without @ without
    chi2_of_planet = with_planet @ with_planet
    chi2_of_step = chi2_of_none - gains[best]
    explains_little = gains[best] < 0.4 * (chi2_of_none - chi2_of_planet)
    # With the scale of the noise free, ln L = −(N/2) ln χ².
    far_behind = chi2_of_step > chi2_of_planet * math.exp(2 * HOPELESS / len(data))
    if explains_little or far_behind:
        return []

    gap = gaps[best]
    date = gap.date
    whose = "the velocities" + (f" of {gap.instrument}" if len(data.instruments) > 1 else "")
    suspect = Suspect(
        kind=STEP,
        data=data.split_at(date, gap.instrument),
        log_factor=log_probability[best] + _log_prior_of_size(sizes[best]),
        description=f"a jump of {sizes[best]:.3g} m/s in {whose} near {date:.12g}",
        remedy=f"If the instrument changed then, try `split_at(time={date:.12g})`.",
    )
    return [suspect]


@dataclass(frozen=True)
class _Gap:
    """Between two nights of one instrument, with the prior probability that a step lies there."""

    instrument: str
    start: float
    end: float
    probability: float

    @property
    def date(self) -> float:
        """The roundest date within it."""
        middle = (self.start + self.end) / 2
        dates = (round(middle, digits) for digits in range(-2, 2))
        return next(date for date in dates if self.start < date < self.end)

    def is_after(self, data: Velocities) -> NDArray[np.bool_]:
        return (data.instrument == self.instrument) & (data.time >= self.end)


def _gaps(data: Velocities) -> list[_Gap]:
    """The widest gaps. A step is as likely on any day that an instrument was in use."""
    times = {name: data.time[data.instrument == name] for name in data.instruments}
    days_in_use = sum(np.ptp(time) for time in times.values())
    gaps = []
    for instrument, time in times.items():
        for row in np.flatnonzero(np.diff(time) > DAYTIME):
            start, end = time[row : row + 2].tolist()
            gaps.append(_Gap(instrument, start, end, (end - start) / days_in_use))
    return sorted(gaps, key=lambda gap: -gap.probability)[:MOST_GAPS]


def _weightiest_nights(signal: _Signal) -> list[Suspect]:
    """The few nights, if any, that hold four fifths of the planet's χ², and leave it little."""
    data = signal.data
    night = data.night
    usual_velocity = np.median(signal.curve)
    chi2 = np.bincount(night, (signal.curve - usual_velocity) ** 2 / signal.variance)
    weightiest = np.argsort(-chi2)[: min(MOST_NIGHTS, len(chi2) // 4)]
    chi2_left = chi2.sum() - np.cumsum(chi2[weightiest])
    enough = chi2_left < min(chi2.sum() / 5, 4 * HOPELESS)
    if not enough.any():
        return []
    spoilt = np.sort(weightiest[: enough.argmax() + 1])

    excess = signal.residuals + signal.curve - usual_velocity
    log_factor = 0.0
    for number in spoilt:
        rows = night == number
        log_factor += _log_likelihood_if_spoilt(excess[rows], signal.variance[rows])
    dates = " and ".join(f"{data.time[night == number][0]:.2f}" for number in spoilt)
    suspect = Suspect(
        kind=NIGHTS,
        data=data.take(~np.isin(night, spoilt)),
        log_factor=log_factor,
        description=f"a fault on the night{'s' * (len(spoilt) > 1)} of {dates}",
        remedy="Look at those spectra, and remove their rows if they are suspect.",
    )
    return [suspect]


def _log_likelihood_if_spoilt(excess: Floats, variance: Floats) -> float:
    """A spoilt night has a zero point d of its own: P(spoilt) ∫ p(d) Π N(excess − d) dd."""
    precision = np.sum(1 / variance)
    size = np.sum(excess / variance) / precision
    at_best_size = -0.5 * np.sum((excess - size) ** 2 / variance + np.log(2 * np.pi * variance))
    log_width = 0.5 * np.log(2 * np.pi / precision)
    return math.log(SPOILT_FRACTION) + _log_prior_of_size(size) + at_best_size + log_width


def _log_prior_of_size(size: float) -> float:
    """Of a fault of either sign, per m/s."""
    knee, greatest = FAULT_SIZES
    return -math.log(2 * (abs(size) + knee) * math.log1p(greatest / knee))


def _nights_of_unusual_errors(data: Velocities) -> list[Suspect]:
    """These are suspect whatever their velocities, so a planet must hold without them."""
    unusual = unusual_errors(data)
    if not unusual.any():
        return []
    suspect = Suspect(
        kind=NIGHTS,
        data=data.take(~unusual),
        log_factor=math.inf,
        description=f"a fault in the {unusual.sum()} rows of unusual errors",
        remedy=f"Leave them out with `max_error={max_error_for(data):g}`.",
    )
    return [suspect]
