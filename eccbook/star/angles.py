"""A prior on an angle wraps around: p(x) = Σ_k p(x + 2πk), for x from 0 to 2π."""

import math
from functools import lru_cache

import numpy as np

from eccbook.base import InputError
from eccbook.density import InterimPrior

TURN = (0.0, 2 * math.pi)
TAIL = 1e-9  # of the prior, left out at each end
FURTHEST = 2 * TURN[1]  # a prior that is mostly further from 0 must be in degrees
POINTS = 512  # of the wrapped table, over the whole turn and again over the prior's bulk


def checked_angle(name: str, prior: InterimPrior) -> InterimPrior:
    """The prior with a finite range, which may pass 0 or 2π."""
    width = np.ptp(prior.range)
    whole_turn = TURN[1] <= width < FURTHEST or width >= 360
    if prior.kind == "uniform" and whole_turn:
        return InterimPrior("uniform", support=TURN)
    try:
        low, quartile, upper_quartile, high = prior.ppf([TAIL, 0.25, 0.75, 1 - TAIL])
    except InputError:  # A power law needs a range.
        return InterimPrior.parse(prior, TURN)
    if max(-quartile, upper_quartile) > FURTHEST:
        raise InputError(f"the prior {prior} on {name} is far beyond 0 to 2π; give it in radians")
    if TURN[0] <= low and high <= TURN[1]:  # Nothing wraps.
        low, high = TURN
    least, most = prior.range
    support = (least if math.isfinite(least) else low, most if math.isfinite(most) else high)
    return InterimPrior(prior.kind, prior.shape, support)


@lru_cache(maxsize=16)
def wrapped(prior: InterimPrior) -> InterimPrior:
    """The same density from 0 to 2π: a table, unless it lies there already."""
    low, high = prior.range
    if TURN[0] <= low and high <= TURN[1]:
        return prior
    start, end = prior.ppf([1e-4, 1 - 1e-4])
    bulk = np.linspace(start, end, POINTS)
    edges = np.union1d(np.linspace(*TURN, POINTS), np.r_[low, bulk, high] % TURN[1])
    edges = edges[np.diff(edges, prepend=-1) > 1e-12]
    turns = TURN[1] * np.arange(*_turns_reached(prior))
    probability = np.diff(prior.cdf(edges + turns[:, None])).sum(axis=0)
    return InterimPrior.tabulated(edges, probability / np.diff(edges))


def _turns_reached(prior: InterimPrior) -> tuple[int, int]:
    """The first turn that the prior reaches, and one past the last. Far tails are left out."""
    low, high = np.clip(np.divide(prior.range, TURN[1]), -1000, 1000)
    return math.floor(low), math.floor(high) + 1
