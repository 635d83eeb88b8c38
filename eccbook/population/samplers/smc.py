"""Sequential Monte Carlo: the default sampler, which also gives the evidence.

Particles drawn from the hyperprior are carried through the targets prior × L^β as β rises to 1,
by weighting, resampling and Metropolis moves. The product of the mean weights estimates the
evidence. Islands of particles never exchange members, so they serve as independent chains.
"""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats, Ints
from eccbook.population.likelihood import Likelihood
from eccbook.population.samplers.chains import Chains

ISLANDS = 8
KEPT_SHARE = 0.5  # of the effective sample size, at each rise of β
DEGREES_OF_FREEDOM = 7


def sample(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    """About `draws` nearly independent draws."""
    each = -(-draws // ISLANDS)
    swarm = Swarm(likelihood, rng, ISLANDS * each)
    log_evidence, least_variance = np.zeros(ISLANDS), 0.0
    while swarm.beta < 1:
        rise = _next_rise(swarm.log_l, 1 - swarm.beta)
        log_weight = rise * swarm.log_l.reshape(ISLANDS, each)
        log_total = logsumexp(log_weight, axis=1)
        weight = np.exp(log_weight - log_total[:, None])
        log_evidence += log_total - np.log(each)
        least_variance += ((weight**2).sum(axis=1).mean() - 1 / each) / ISLANDS
        swarm.beta = 1.0 if rise == 1 - swarm.beta else swarm.beta + rise
        swarm.keep(np.concatenate([n * each + _resample(w, rng) for n, w in enumerate(weight)]))
        swarm.mix(*((0.15, 60) if swarm.beta == 1 else (0.4, 20)))
    # The scatter of a few islands can be small by chance; perfect mixing sets a floor.
    variance = max(log_evidence.var(ddof=1) / ISLANDS, least_variance)
    return Chains(
        swarm.z.reshape(ISLANDS, each, -1),
        links=swarm.moves,
        acceptance=swarm.acceptance,
        log_evidence=float(logsumexp(log_evidence) - np.log(ISLANDS)),
        log_evidence_error=float(np.sqrt(variance)),
    )


def _next_rise(log_l: Floats, most: float) -> float:
    """The largest step in β whose weights keep `KEPT_SHARE`, by bisection in its logarithm."""
    below, low, high = log_l - log_l.max(), 1e-12, most

    def gentle(rise: float) -> bool:
        weight = np.exp(np.maximum(rise * below, -300))
        return weight.mean() ** 2 >= KEPT_SHARE * (weight**2).mean()

    if gentle(most):
        return most
    for _ in range(12):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if gentle(middle) else (low, middle)
    return float(low)


def _resample(weight: Floats, rng: np.random.Generator) -> Ints:
    """Systematic resampling. Copies stay adjacent, so autocorrelation shows what they share."""
    comb = (np.arange(len(weight)) + rng.random()) / len(weight)
    return np.minimum(np.searchsorted(np.cumsum(weight), comb), len(weight) - 1)


class Swarm:
    """The particles and their moves. Each half's proposals are tuned on the other half."""

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator, count: int) -> None:
        self.likelihood, self.rng = likelihood, rng
        self.z = rng.standard_normal((count, likelihood.model.dimension))
        self.log_l = likelihood.at(self.z)
        self.halves = (slice(0, count // 2), slice(count // 2, count))
        self.beta, self.step, self.moves, self.acceptance = 0.0, 0.5, 0, 1.0

    def keep(self, particles: Ints) -> None:
        self.z, self.log_l = self.z[particles], self.log_l[particles]

    def mix(self, memory: float, most: int) -> None:
        """Move until no coordinate, nor ln L, correlates with its start by more than `memory`."""
        start = self._standardised()
        for _ in range(most):
            accepted = 0.0
            for own, other in (self.halves, self.halves[::-1]):
                accepted += self._move(own, self.z[other]) / 2
            self.moves, self.acceptance = self.moves + 1, accepted
            if self.likelihood.binned:
                self.step = min(self.step * np.exp(accepted - 0.75), 1.0)
            if (start * self._standardised()).mean(axis=0).max() < memory:
                break

    def _standardised(self) -> Floats:
        state = np.column_stack([self.z, self.log_l])
        return (state - state.mean(axis=0)) / (state.std(axis=0) + 1e-9)

    def _move(self, own: slice, guide: Floats) -> float:
        covariance: Floats = np.atleast_2d(np.cov(guide.T))
        root: Any = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(covariance)))
        if self.likelihood.binned:
            return self._accept(own, *self._hamiltonian(self.z[own], root))
        accepted = self._accept(own, *self._independent(self.z[own], guide.mean(axis=0), root))
        if accepted < 0.5:
            self._accept(own, self._differential(self.z[own], guide), 0.0)
        return accepted

    def _accept(self, own: slice, proposed: Floats, log_ratio: Floats | float) -> float:
        z, log_l = self.z[own], self.log_l[own]
        wild = ~(np.abs(proposed) < 30).all(axis=1)
        proposed[wild] = z[wild]
        new = self.likelihood.at(proposed)
        log_ratio = log_ratio + self.beta * (new - log_l) + 0.5 * (z**2 - proposed**2).sum(axis=1)
        taken = (-self.rng.exponential(size=len(z)) < log_ratio) & ~wild
        z[taken], log_l[taken] = proposed[taken], new[taken]
        return float(taken.mean())

    def _independent(self, z: Floats, centre: Floats, root: Floats) -> tuple[Floats, Floats]:
        """Fresh draws from a Student t, which can jump between modes."""
        nu = DEGREES_OF_FREEDOM + z.shape[1]
        new = self.rng.standard_normal(z.shape) / np.sqrt(self.rng.chisquare(nu, (len(z), 1)) / nu)
        old = (z - centre) @ np.linalg.inv(root).T
        ratio = (nu + (new**2).sum(axis=1)) / (nu + (old**2).sum(axis=1))
        return centre + new @ root.T, 0.5 * (nu + z.shape[1]) * np.log(ratio)

    def _differential(self, z: Floats, guide: Floats) -> Floats:
        """Steps along the difference of two other particles, which follow a curved ridge."""
        first, second = guide[self.rng.integers(len(guide), size=(2, len(z)))]
        scale = 1.7 / np.sqrt(z.shape[1]) * 10 ** self.rng.uniform(-0.8, 0, (len(z), 1))
        return z + scale * (first - second)

    def _hamiltonian(self, z: Floats, root: Floats) -> tuple[Floats, Floats]:
        """Leapfrog for a quarter of a period, in coordinates that whiten the particles."""
        step = self.step * self.rng.uniform(0.6, 1.3, (len(z), 1))
        momentum = self.rng.standard_normal(z.shape)
        energy = (momentum**2).sum(axis=1)
        with np.errstate(all="ignore"):  # A trajectory that diverges is rejected.
            for _ in range(min(int(np.ceil(1.5 / self.step)), 25)):
                z = z + 0.5 * step * momentum @ root.T
                momentum += step * (self.beta * self.likelihood.gradient(z) - z) @ root
                z = z + 0.5 * step * momentum @ root.T
            return z, 0.5 * (energy - (momentum**2).sum(axis=1))
