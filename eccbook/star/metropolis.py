"""The paper's own sampler: Metropolis-Hastings in the space of its equation 16.

A chain stays in the peak that it starts in unless the peaks touch. It is here to be compared with
the default sampler, not to replace it. The coordinates are those of `core/priors.py`, and the
chain itself runs in `kernels/chain.py`.
"""

import math
from dataclasses import dataclass

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.core.priors import from_sampling_space, to_sampling_space
from eccbook.core.rv import Orbit
from eccbook.kernels import chain
from eccbook.orbit import Parameters
from eccbook.star.prior import Prior
from eccbook.velocities.series import Velocities

ACCEPTANCE = 0.4  # the fraction of steps that tuning aims to have accepted
THINNING = 10
SAMPLES_AT_ONCE = 10_000  # bounds the memory

# Tuning goes in stages. The first ones learn the steps' shape, and the last change their size
# more gently, so that it settles.
STAGES = 40
SHAPE_STAGES = 24
BOLD_STAGES = 30
STAGE_LENGTH = 2000


class SamplingSpace:
    """One planet's posterior in the space of equation 16, for any sampler. It may have no data.

    A state is the orbit's five coordinates, then each offset, then each ln S.
    """

    def __init__(self, data: Velocities, prior: Prior) -> None:
        if not prior.is_the_papers or data.covariance is not None:
            raise InputError(
                "the paper's sampler fits one planet, with no trend, white noise and flat priors: "
                "use the default"
            )
        self.t_ref = data.t_ref
        self._series = chain.Series(
            time=data.time - data.t_ref,
            velocity=data.velocity.copy(),
            variance=data.error**2,
            instrument=data.instrument_index,
        )
        self._bounds = np.array(
            [np.log(prior.period_ranges[0]), prior.amplitude, np.log(prior.jitter)]
        )

    def log_posterior(self, state: Floats) -> float:
        """Up to a constant, and with the Jacobian of these coordinates."""
        return chain.log_posterior(np.ascontiguousarray(state), self._series, self._bounds)

    def states(self, draws: Parameters) -> Floats:
        orbit = Orbit(draws.period, draws.amplitude, draws.phase, draws.eccentricity, draws.omega)
        columns = [to_sampling_space(orbit), draws.offset, np.log(draws.jitter)]
        return np.concatenate(columns, axis=-1)

    def parameters(self, states: Floats) -> Parameters:
        orbit = from_sampling_space(states[..., : chain.ORBIT_SIZE])
        offset, log_jitter = np.split(states[..., chain.ORBIT_SIZE :], 2, axis=-1)
        return Parameters(*orbit, offset=offset, jitter=np.exp(log_jitter), t_ref=self.t_ref)

    def walk(
        self, state: Floats, root: Floats, iterations: int, rng: np.random.Generator
    ) -> Floats:
        """The states of a chain with Gaussian steps of covariance root rootᵀ."""
        steps = rng.standard_normal((iterations, len(state))) @ root.T
        log_uniform = -rng.exponential(size=iterations)
        return chain.walk(state, steps, log_uniform, self._series, self._bounds)


@dataclass(frozen=True)
class MetropolisRun:
    """A chain's thinned draws, and the fraction of its steps that it accepted."""

    draws: Parameters
    acceptance: float


def metropolis(
    space: SamplingSpace, start: Parameters, samples: int, rng: np.random.Generator
) -> MetropolisRun:
    """Tune the steps, discard the tuning, then keep every tenth of 10 × `samples` iterations."""
    state = space.states(start)
    if not math.isfinite(space.log_posterior(state)):
        raise InputError("the chain's start lies outside the prior's bounds")
    state, root = _tune(space, state, rng)

    kept = []
    acceptances = []
    for done in range(0, samples, SAMPLES_AT_ONCE):
        count = min(SAMPLES_AT_ONCE, samples - done)
        states = space.walk(state, root, THINNING * count, rng)
        state = states[-1]
        kept.append(states[THINNING - 1 :: THINNING].copy())  # a view would keep them all alive
        acceptances.append(_acceptance(states))
    acceptance = np.average(acceptances, weights=[len(part) for part in kept])
    return MetropolisRun(space.parameters(np.vstack(kept)), float(acceptance))


def _tune(space: SamplingSpace, state: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The state after the tuning, and the Cholesky factor of the steps' covariance."""
    # Each coordinate alone gives a first step size. The chain then teaches the steps its shape.
    root = np.diag([_step_size(space, state, axis) for axis in np.eye(len(state))])
    scale = 0.5
    for stage in range(STAGES):
        states = space.walk(state, scale * root, STAGE_LENGTH, rng)
        state = states[-1]
        acceptance = _acceptance(states)
        gain = 2 if stage < BOLD_STAGES else 1
        scale *= math.exp(gain * (acceptance - ACCEPTANCE))
        if stage < SHAPE_STAGES and acceptance > 0.05:  # a chain that hardly moved shows no shape
            covariance = 0.7 * root @ root.T + 0.3 * np.cov(states.T)
            root = np.linalg.cholesky(covariance)
    return state, scale * root


def _step_size(space: SamplingSpace, state: Floats, axis: Floats) -> float:
    """The longest of 10, 5, 2.5, … that lowers ln p by less than 1, one way or the other."""

    def better_way(size: float) -> float:
        forward = space.log_posterior(state + size * axis)
        backward = space.log_posterior(state - size * axis)
        return max(forward, backward)

    floor = space.log_posterior(state) - 1
    size = 10.0
    while better_way(size) < floor:
        size /= 2
    return size


def _acceptance(states: Floats) -> float:
    moved = np.diff(states[:, 0]) != 0
    return float(np.mean(moved))
