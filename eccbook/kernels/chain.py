"""Metropolis-Hastings in the paper's sampling space (equation 16).

A state is (ln T, κ cos(φ + ϖ), κ sin(φ + ϖ), e cos ϖ, e sin ϖ), then the offsets, then each ln S.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from eccbook.base import Floats, Ints
from eccbook.kernels.kepler import COMPILE, solve


class Series(NamedTuple):
    time: Floats
    velocity: Floats
    variance: Floats
    instrument: Ints


@njit(cache=True, **COMPILE)
def log_posterior(state: Floats, series: Series, bounds: Floats) -> float:
    """Up to a constant. `bounds` has the rows ln T, κ and ln S."""
    instruments = (len(state) - 5) // 2
    amplitude, e = math.hypot(state[1], state[2]), math.hypot(state[3], state[4])
    inside = bounds[0, 0] <= state[0] <= bounds[0, 1] and bounds[1, 0] <= amplitude <= bounds[1, 1]
    for log_jitter in state[5 + instruments :]:
        inside = inside and bounds[2, 0] <= log_jitter <= bounds[2, 1]
    if not (inside and 0 < e < 1):
        return -math.inf

    omega = math.atan2(state[4], state[3])
    work = np.empty((5, len(series.time)))
    frequency, phase = math.exp(-state[0]), (math.atan2(state[2], state[1]) - omega) / (2 * math.pi)
    for j, time in enumerate(series.time):
        work[0, j], work[1, j], work[2, j] = frequency * time + phase, e, math.sqrt(1 - e * e)
    solve(work[0], work[1], work[2], work[3], work[4])
    extra = np.exp(2 * state[5 + instruments :])
    total = 0.0
    for j, i in enumerate(series.instrument):
        model = amplitude / e * ((work[3, j] + e) * state[3] - work[4, j] * state[4])
        variance = series.variance[j] + extra[i]
        total += (series.velocity[j] - model - state[5 + i]) ** 2 / variance + math.log(variance)
    # The Jacobian: d(ln κ) dφ de dϖ is the volume of this space divided by κ² e.
    return -0.5 * total - math.log(amplitude * amplitude * e)


@njit(cache=True, **COMPILE)
def walk(
    state: Floats, steps: Floats, thresholds: Floats, series: Series, bounds: Floats
) -> Floats:
    """One link for each row of `steps`. `thresholds` are logarithms of uniform draws."""
    chain = np.empty_like(steps)
    height = log_posterior(state, series, bounds)
    for link in range(len(steps)):
        trial = state + steps[link]
        new = log_posterior(trial, series, bounds)
        if new - height > thresholds[link]:
            state, height = trial, new
        for p in range(len(state)):
            chain[link, p] = state[p]
    return chain
