"""How large a planet one star could still hide, at each period."""

import warnings
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eccbook.base import EccbookWarning, Floats, InputError, Ints
from eccbook.star.relabel import detected_first
from eccbook.star.result import StarFit

DRAWS_ABOVE_LIMIT = 5  # the fewest effective draws in the tail that sets a bin's limit
NEAR_PRIOR_BOUND = 0.5  # A limit above this fraction of the prior's top is set by the prior.


class UpperLimits(NamedTuple):
    """Limits on one further planet, in bins of period."""

    edges: Floats
    amplitude: Floats
    minimum_mass: Floats | None
    effective_draws: Floats
    reliable: NDArray[np.bool_]
    warnings: tuple[str, ...]


def upper_limits(fit: StarFit, *, bins: int = 12, credibility: float = 0.95) -> UpperLimits:
    """Upper limits on one planet beyond those detected, if its period is in each bin.

    A limit is a quantile of the posterior, so it depends on the prior. The default prior is flat
    in ln κ, and lowering its least amplitude lowers every limit. Quote the prior with the limits.

    Parameters
    ----------
    fit : StarFit
        Of a `Prior` whose `max_planets` exceeds the number detected.
    bins : int, default 12
        How many, evenly spaced in ln T over the prior's range.
    credibility : float, default 0.95
        The posterior probability below each limit.

    Returns
    -------
    edges : (bins + 1,) ndarray
        The periods that bound the bins, in days.
    amplitude : (bins,) ndarray
        The limits on κ, in m/s. A bin without draws has NaN.
    minimum_mass : (bins,) ndarray or None
        Those on m sin i, in Jupiter masses, if the prior has a `stellar_mass`.
    effective_draws : (bins,) ndarray
        The number of draws in each bin, allowing for repeats.
    reliable : (bins,) ndarray of bool
        False where fewer than five of those lie above the limit, or the limit is within a factor
        of two of the prior's greatest amplitude.
    warnings : tuple of str
        Reasons to doubt the limits, and then the fit's own. Each is also issued.
    """
    if not (isinstance(bins, Integral) and bins > 0 and 0 < credibility < 1):
        raise InputError(
            f"give 1 or more bins and a credibility between 0 and 1, not {bins} and {credibility}"
        )
    planets = fit.detected_planets + 1
    if not fit.prior.max_planets or planets not in fit.draws_by_planets:
        raise InputError(
            f"{fit.name}: limits need room for a planet beyond the {planets - 1} detected; "
            f"fit with `Prior(max_planets={planets})`, which can be at most 5"
        )
    draws = fit.draws_by_planets[planets]
    unseen = np.arange(len(draws.period)), _unseen_column(fit, planets)
    period = draws.period[unseen]
    ranges = np.array(fit.prior.period_ranges)
    edges = np.geomspace(ranges.min(), ranges.max(), bins + 1)
    in_bins = [(low <= period) & (period < high) for low, high in pairwise(edges)]

    def limits_on(values: Floats) -> Floats:
        groups = [values[unseen][rows] for rows in in_bins]
        return np.array([np.quantile(x, credibility) if x.size else np.nan for x in groups])

    amplitude = limits_on(draws.amplitude)
    mass = limits_on(fit.minimum_mass(planets)) if fit.prior.stellar_mass else None
    effective = np.array([_effective_number(period[rows]) for rows in in_bins])
    too_few = effective * (1 - credibility) < DRAWS_ABOVE_LIMIT
    at_bound = amplitude > NEAR_PRIOR_BOUND * fit.prior.density("amplitude").range[1]

    doubts = []
    if too_few.any():
        doubts.append(
            f"{too_few.sum()} of the {bins} bins have too few draws for a limit; use fewer bins, "
            "or fit again with a narrower range of periods"
        )
    if at_bound.any():
        doubts.append(
            f"in {at_bound.sum()} of the {bins} bins the prior's greatest amplitude sets the "
            "limit; raise it with `Prior(amplitude=...)`"
        )
    doubts += fit.warnings
    for doubt in doubts:
        warnings.warn(f"{fit.name}: {doubt}", EccbookWarning, stacklevel=2)
    return UpperLimits(edges, amplitude, mass, effective, ~(too_few | at_bound), tuple(doubts))


def _unseen_column(fit: StarFit, planets: int) -> Ints:
    """In each draw, the planet that is none of those detected."""
    draws = fit.draws_by_planets[planets]
    if planets == 1:
        return np.zeros(len(draws.period), dtype=np.int64)
    return detected_first(draws, fit.draws_by_planets[planets - 1])[:, -1]


def _effective_number(values: Floats) -> float:
    """(Σ n)² / Σ n², where each distinct draw is repeated n times."""
    _, repeats = np.unique(values, return_counts=True)
    return float(repeats.sum() ** 2 / max(np.sum(repeats**2), 1))
