"""The paper's own sampler: Metropolis-Hastings in the space of its equation 16.

A chain stays in the peak that it starts in unless the peaks touch. It is here to be compared with
the default sampler, not to replace it.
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

ACCEPTANCE = 0.4
THINNING = 10


class SamplingSpace:
    """One planet's posterior in the space of equation 16, for any sampler. It may have no data."""

    def __init__(self, data: Velocities, prior: Prior) -> None:
        if not prior.is_the_papers or data.covariance is not None:
            raise InputError(
                "the paper's sampler fits one planet, with no trend, white noise and flat priors: "
                "use the default"
            )
        self.t_ref, time = data.t_ref, data.time - data.t_ref
        self._series = chain.Series(
            time, data.velocity.copy(), data.error**2, data.instrument_index
        )
        self._bounds = np.array(
            [np.log(prior.period_ranges[0]), prior.amplitude, np.log(prior.jitter)]
        )

    def log_posterior(self, state: Floats) -> float:
        return chain.log_posterior(np.ascontiguousarray(state), self._series, self._bounds)

    def states(self, draws: Parameters) -> Floats:
        orbit = Orbit(draws.period, draws.amplitude, draws.phase, draws.eccentricity, draws.omega)
        columns = [to_sampling_space(orbit), draws.offset, np.log(draws.jitter)]
        return np.concatenate(columns, axis=-1)

    def parameters(self, states: Floats) -> Parameters:
        orbit = from_sampling_space(states[..., :5])
        offset, log_jitter = np.split(states[..., 5:], 2, axis=-1)
        return Parameters(*orbit, offset=offset, jitter=np.exp(log_jitter), t_ref=self.t_ref)

    def walk(self, state: Floats, root: Floats, links: int, rng: np.random.Generator) -> Floats:
        """Links with Gaussian steps of covariance root rootᵀ."""
        steps = rng.standard_normal((links, len(state))) @ root.T
        return chain.walk(state, steps, -rng.exponential(size=links), self._series, self._bounds)


@dataclass(frozen=True)
class MetropolisRun:
    draws: Parameters
    acceptance: float


def metropolis(
    space: SamplingSpace, start: Parameters, samples: int, rng: np.random.Generator
) -> MetropolisRun:
    """Tune the steps, discard the tuning, then keep every tenth of 10 × `samples` links."""
    state = space.states(start)
    if not math.isfinite(space.log_posterior(state)):
        raise InputError("the chain's start lies outside the prior's bounds")
    # Each coordinate alone gives a first step size. The chain then teaches the steps its shape.
    root = np.diag([_step_size(space, state, axis) for axis in np.eye(len(state))])
    scale = 0.5
    for stage in range(40):
        links = space.walk(state, scale * root, 2000, rng)
        state, acceptance = links[-1], _acceptance(links)
        scale *= math.exp(2 * (acceptance - ACCEPTANCE) * (1 if stage < 30 else 0.5))
        if stage < 24 and acceptance > 0.05:
            root = np.linalg.cholesky(0.7 * root @ root.T + 0.3 * np.cov(links.T))
    kept, rates = [], []
    for first in range(0, samples, 10_000):
        links = space.walk(state, scale * root, THINNING * min(10_000, samples - first), rng)
        state = links[-1]
        kept.append(links[THINNING - 1 :: THINNING].copy())
        rates.append(_acceptance(links))
    return MetropolisRun(
        space.parameters(np.vstack(kept)), float(np.average(rates, weights=[*map(len, kept)]))
    )


def _step_size(space: SamplingSpace, state: Floats, axis: Floats) -> float:
    """The longest of 10, 5, 2.5, … that lowers ln p by less than 1, one way or the other."""
    size, floor = 10.0, space.log_posterior(state) - 1
    while (
        max(space.log_posterior(state + size * axis), space.log_posterior(state - size * axis))
        < floor
    ):
        size /= 2
    return size


def _acceptance(links: Floats) -> float:
    return float(np.mean(np.diff(links[:, 0]) != 0))
