"""Reasons to doubt a converged fit's model or prior. Each message says what to do."""

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats
from eccbook.orbit import Parameters
from eccbook.star.model import Model
from eccbook.star.peaks import linearise
from eccbook.star.result import DETECTION_LOG_ODDS, StarFit
from eccbook.star.scan import scan


def doubts(model: Model, fit: StarFit, top: Floats) -> list[str]:
    """`top` is the most likely draw, in the model's coordinates."""
    found = _near_bounds(fit)
    if fit.detected_planets == fit.prior.planets:
        found += _another_signal(model, top)
        if fit.prior.planets == 1:
            found += _two_circular_planets(model, fit.maximum_a_posteriori, top)
    return found


def _near_bounds(fit: StarFit) -> list[str]:
    """A posterior that crowds against a bound would have gone past it."""
    prior, draws, found = fit.prior, fit.draws[:: max(len(fit.log_likelihood) // 2000, 1)], []
    ends = [
        ("jitter", draws.jitter, prior.jitter[1]),
        ("amplitude", draws.amplitude, prior.amplitude[1]),
    ]
    if fit.detected_planets == prior.planets:
        ends += [("period", draws.period, end) for end in np.unique(prior.period_ranges)]
        if (np.median(draws.period, axis=0) > 1.5 * fit.data.span).any():
            found.append(
                f"the period is well beyond the {fit.data.span:.0f} d baseline, so the orbit "
                "depends on the prior's longest period. Try another --period-range, or --trend."
            )
    for name, values, end in ends:
        distance = np.abs(np.log(values / end))
        # Within a tenth of its own width of the bound, a flat posterior would hold 3%.
        if (np.mean(distance < 0.1 * np.log(values).std(axis=0), axis=0) > 0.05).any():
            found.append(
                f"the {name} piles up at the prior's bound of {end:g}. Widen --{name}-range."
            )
    return found


def _another_signal(model: Model, top: Floats) -> list[str]:
    residual = scan(model, top, bands=2)
    if logsumexp(residual.log_odds) < DETECTION_LOG_ODDS:
        return []
    best = residual.keys[[residual.log_odds.argmax()]]
    period = np.exp(residual.grid.place(best, np.full((3, 1), 0.5))[0, 0])
    if period > model.data.span:
        return ["the residuals hold another signal, longer than the baseline. Try --trend."]
    more = f"--planets {model.prior.planets + 1}"
    return [
        f"the residuals hold another signal, near {period:.4g} d, which can bias e. Try {more}."
    ]


def _two_circular_planets(model: Model, best: Parameters, top: Floats) -> list[str]:
    """To first order in e, an orbit is two circular ones, at T and T/2."""
    local, design = linearise(model, top[:, None]), model.design
    root = local.variance[0] ** -0.5

    def misfit(*harmonics: int) -> float:
        angles = [2 * np.pi * h * design.time / best.period[0] for h in harmonics]
        waves = np.array([wave(angle) for angle in angles for wave in (np.cos, np.sin)]).T
        # Each period is free: its derivative is the time multiplied by the wave's slope.
        size = np.linalg.lstsq(
            np.hstack([waves, design.fixed]) * root[:, None], design.velocity * root
        )[0]
        slopes = (
            waves[:, 0::2] * size[1 : waves.shape[1] : 2]
            - waves[:, 1::2] * size[: waves.shape[1] : 2]
        )
        slopes *= design.time[:, None] / model.data.span
        columns = np.hstack([waves, slopes, design.fixed]) * root[:, None]
        left = (
            design.velocity * root - columns @ np.linalg.lstsq(columns, design.velocity * root)[0]
        )
        return float(left @ left)

    eccentric = float(np.sum((local.residuals[0] * root) ** 2))
    # Only where e is needed (one circular orbit is worse by 3σ), and the pair is within Δχ² = 1.
    if misfit(1) < eccentric + 11.8 or misfit(1, 2) > eccentric + 1:
        return []
    return [
        f"two circular planets near {best.period[0]:.4g} and {best.period[0] / 2:.4g} d fit "
        "as well as this eccentric one. Compare the evidence with --planets 2."
    ]
