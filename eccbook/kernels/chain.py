"""Metropolis-Hastings in the paper's sampling space (equation 16).

A state is (ln T, κ cos(φ + ϖ), κ sin(φ + ϖ), e cos ϖ, e sin ϖ), then the offsets, then each ln S.
`core/priors.py` and `core/metropolis.py` are the plain twins of this file.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from eccbook.base import Floats, Ints
from eccbook.kernels.kepler import COMPILE, solve

ORBIT_SIZE = 5  # the coordinates of a state that belong to the orbit


class Series(NamedTuple):
    """One star's data: t − t_ref, v, σ², and the index of each row's instrument."""

    time: Floats
    velocity: Floats
    variance: Floats
    instrument: Ints


@njit(cache=True, **COMPILE)
def log_posterior(state: Floats, series: Series, bounds: Floats) -> float:
    """Up to a constant. `bounds` has a row (low, high) for each of ln T, κ and ln S."""
    first_jitter = ORBIT_SIZE + (len(state) - ORBIT_SIZE) // 2
    log_period = state[0]
    amplitude = math.hypot(state[1], state[2])
    e_cos_omega, e_sin_omega = state[3], state[4]
    e = math.hypot(e_cos_omega, e_sin_omega)

    inside = bounds[0, 0] <= log_period <= bounds[0, 1]
    inside = inside and bounds[1, 0] <= amplitude <= bounds[1, 1]
    for log_jitter in state[first_jitter:]:
        inside = inside and bounds[2, 0] <= log_jitter <= bounds[2, 1]
    if not (inside and 0 < e < 1):
        return -math.inf

    omega = math.atan2(e_sin_omega, e_cos_omega)
    frequency = math.exp(-log_period)
    phase = (math.atan2(state[2], state[1]) - omega) / (2 * math.pi)  # in turns
    work = np.empty((5, len(series.time)))  # one allocation for the solver's five arrays
    for j, time in enumerate(series.time):
        work[0, j] = frequency * time + phase
        work[1, j] = e
        work[2, j] = math.sqrt(1 - e * e)
    cos_f, sin_f = work[3], work[4]
    solve(work[0], work[1], work[2], cos_f, sin_f)

    # Equation 4: −2 ln L = Σ [r²/(σ² + S²) + ln(σ² + S²)], with r = v − g(t) − V.
    jitter_squared = np.exp(2 * state[first_jitter:])
    deviance = 0.0
    for j, instrument in enumerate(series.instrument):
        curve = amplitude / e * ((cos_f[j] + e) * e_cos_omega - sin_f[j] * e_sin_omega)
        variance = series.variance[j] + jitter_squared[instrument]
        residual = series.velocity[j] - curve - state[ORBIT_SIZE + instrument]
        deviance += residual**2 / variance + math.log(variance)
    # The Jacobian: d(ln κ) dφ de dϖ is the volume of this space divided by κ² e.
    return -0.5 * deviance - math.log(amplitude * amplitude * e)


@njit(cache=True, **COMPILE)
def walk(
    state: Floats, steps: Floats, thresholds: Floats, series: Series, bounds: Floats
) -> Floats:
    """The state after each row of `steps`. `thresholds` are logarithms of uniform draws."""
    chain = np.empty_like(steps)
    log_p = log_posterior(state, series, bounds)
    for iteration in range(len(steps)):
        trial = state + steps[iteration]
        trial_log_p = log_posterior(trial, series, bounds)
        if trial_log_p - log_p > thresholds[iteration]:
            state = trial
            log_p = trial_log_p
        for p in range(len(state)):
            chain[iteration, p] = state[p]
    return chain
