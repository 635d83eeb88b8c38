"""Stars are observed at night, so a frequency f looks much like f + 1/day, and like 1/day − f."""

import numpy as np

from eccbook.base import Floats
from eccbook.star.linearised import Linearised
from eccbook.star.model import StarPosterior

DAYS = (0.99726957, 1.0)  # sidereal and solar
SHORTEST_PLANET = 0.3  # d
LEAST_LOG_ODDS = -1.0  # of an alias that is worth a word


def alias_below_range(
    model: StarPosterior, others: Floats, local: Linearised, signal: Floats, period: float
) -> float | None:
    """A daily alias of this period that the prior leaves out, if it fits about as well, or better.

    Parameters
    ----------
    model : StarPosterior
    others : (column, epoch) array
        The columns by which the rest of the model can change.
    local : Linearised
        About one point. It gives the noise.
    signal : (epoch,) array
        The velocities less the rest of the model.
    period : float
        At which the signal was found.
    """
    frequency = 1 / period
    aliases = np.abs([1 / day + sign * frequency for day in DAYS for sign in (1, -1)])
    shortest_allowed = np.min(model.prior.period_ranges)
    aliases = aliases[(aliases > 1 / shortest_allowed) & (aliases < 1 / SHORTEST_PLANET)]
    if not len(aliases):
        return None

    def log_evidence(frequency: float) -> float:
        """With the scale of the noise free, ln L = −(N/2) ln χ². A peak's width in ln T is ∝ T."""
        columns = np.vstack([others, _waves(model, frequency), signal])[..., None]
        weight = local.leave_one_out.robust_weight
        *white, target = model.noise.whiten(columns, local.noise_parameters, weight)[..., 0]
        design = np.transpose(white)
        chi2 = np.sum((target - design @ np.linalg.lstsq(design, target)[0]) ** 2)
        return -0.5 * len(signal) * np.log(chi2) - np.log(frequency)

    log_odds = np.array([log_evidence(alias) for alias in aliases]) - log_evidence(frequency)
    best = np.argmax(log_odds)
    return float(1 / aliases[best]) if log_odds[best] > LEAST_LOG_ODDS else None


def _waves(model: StarPosterior, frequency: float) -> Floats:
    """A wave whose frequency may shift a little, and its first harmonic, which stands for e."""
    angle = 2 * np.pi * frequency * model.time
    wave = np.array([np.cos(angle), np.sin(angle)])
    shift = wave * model.time / model.data.span
    return np.vstack([wave, shift, np.cos(2 * angle), np.sin(2 * angle)])


def alias_advice(period: float, alias: float) -> str:
    return (
        f"the one near {period:.4g} d may be the daily alias of {alias:.5g} d, which is below the "
        f"prior's range. Lower the start of `Prior(period=...)` to {0.9 * alias:.1g} d or less."
    )
