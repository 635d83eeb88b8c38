"""Reasons to doubt a converged fit's model or prior. Each message says what to do."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats
from eccbook.star.model import Model
from eccbook.star.peaks import linearise
from eccbook.star.result import DETECTION_LOG_ODDS, StarFit
from eccbook.star.scan import scan


def doubts(model: Model, fit: StarFit, point: Floats) -> list[str]:
    """`point` is a good, typical draw, in the model's coordinates."""
    found = _near_bounds(fit)
    if fit.detected_planets == fit.prior.planets:
        found += _another_signal(model, point)
        if fit.prior.planets == 1:
            found += _two_circular_planets(model, point)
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


def _another_signal(model: Model, point: Floats) -> list[str]:
    # Look beyond a narrow range of periods too: it says where the planet is, not what else is.
    low, high = np.min(model.prior.period_ranges), np.max(model.prior.period_ranges)
    period = min(low, max(2, model.data.span / 1e4)), max(high, 2 * model.data.span)
    wide = Model(model.data, replace(model.prior, period=period, planet_periods=()))
    residual = scan(wide, point, bands=2)
    if logsumexp(residual.log_odds) < DETECTION_LOG_ODDS:
        return []
    best = residual.keys[[residual.log_odds.argmax()]]
    near = np.exp(residual.grid.place(best, np.full((3, 1), 0.5))[0, 0])
    more = f"--planets {model.prior.planets + 1}"
    if near > model.data.span:
        remedy = ("--trend", "--quadratic-trend", more)[model.prior.trend]
        return [f"the residuals hold another signal, longer than the baseline. Try {remedy}."]
    return [f"the residuals hold another signal, near {near:.4g} d, which can bias e. Try {more}."]


def _two_circular_planets(model: Model, point: Floats) -> list[str]:
    """To first order in e, an orbit is two circular ones, at T and T/2."""
    local, design = linearise(model, point[:, None]), model.design
    root, period = local.variance[0] ** -0.5, np.exp(point[0])

    def solve(*columns: Floats) -> tuple[Floats, float]:
        matrix, data = (
            np.vstack([*columns, design.fixed.T]).T * root[:, None],
            design.velocity * root,
        )
        best = np.linalg.lstsq(matrix, data)[0]
        return best, float(np.sum((data - matrix @ best) ** 2))

    def misfit(*harmonics: int) -> float:
        angles = 2 * np.pi * np.outer(harmonics, design.time) / period
        cos, sin = np.cos(angles), np.sin(angles)
        a, b = solve(cos, sin)[0][: 2 * len(harmonics)].reshape(2, -1, 1)
        # Each period is free: its derivative is the wave's slope times the time.
        return solve(cos, sin, (b * cos - a * sin) * design.time / model.data.span)[1]

    eccentric = float(np.sum((local.residuals[0] * root) ** 2))
    # Only where e is needed (one circular orbit is worse by 3σ), and the pair is within Δχ² = 1.
    if misfit(1) < eccentric + 11.8 or misfit(1, 2) > eccentric + 1:
        return []
    return [
        f"two circular planets near {period:.4g} and {period / 2:.4g} d fit "
        "as well as this eccentric one. Compare the evidence with --planets 2."
    ]
