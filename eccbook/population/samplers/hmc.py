"""Hamiltonian Monte Carlo, for models with many parameters whose likelihood is costly.

The metric comes from the spread of both the draws and their gradients, which for a Gaussian
target needs only as many draws as dimensions. Bridge sampling then gives the evidence.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from eccbook.base import Floats
from eccbook.population.likelihood import Likelihood
from eccbook.population.samplers import bridge
from eccbook.population.samplers.chains import Chains
from eccbook.population.samplers.mcmc import MAX_Z, log_hyperprior, thinned

CHAINS = 16
TRIALS_PER_CHAIN = 10  # from a slightly narrowed hyperprior; the best are the starting points
TARGET_ACCEPTANCE = 0.8
WINDOWS = (8, 8, 12, 16, 32)  # iterations between updates of the metric
SETTLING_ITERATIONS = 12  # for the step size to suit the last metric
MIN_ITERATIONS = 50
MAX_ITERATIONS = 2000
MAX_RESTARTS = 3
MAX_LEAPS = 30  # leapfrog steps in one iteration
MAX_STEP = 1.2  # in the posterior's standard deviations


def sample(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    """About `draws` draws, from chains that grow by half until they agree."""
    sampler = Hamiltonian(likelihood, rng)
    sampler.warm_up()

    per_chain = ceil(draws / CHAINS)
    z, acceptance = sampler.first_run(max(per_chain, MIN_ITERATIONS))
    chains = Chains(z, z.shape[1], acceptance)
    while not chains.converged and chains.iterations < MAX_ITERATIONS:
        more, _, _ = sampler.run(chains.iterations // 2)
        z = np.concatenate([z, more], axis=1)
        chains = Chains(z, z.shape[1], acceptance)

    _, ess = chains.diagnostics
    log_evidence, error = bridge.log_evidence(sampler.log_posterior, z, ess, rng)
    return replace(
        chains,
        z=thinned(z, per_chain),
        unthinned=z,
        log_evidence=log_evidence,
        log_evidence_error=error,
    )


class Hamiltonian:
    """Chains that move in step, and share a metric and a step size.

    Attributes
    ----------
    z, log_p, gradient : array
        Each chain's position, and the log posterior and its gradient there.
    root : (dimension, dimension) array
        A square root of the metric: Σ = root rootᵀ, which approximates the posterior's covariance.
    """

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.likelihood = likelihood
        self.rng = rng
        trials = 0.7 * rng.standard_normal((TRIALS_PER_CHAIN * CHAINS, likelihood.model.dimension))
        best = np.argsort(self.log_posterior(trials))[-CHAINS:]
        self.z = trials[best]
        self.log_p = self.log_posterior(self.z)
        self.gradient = self.gradient_at(self.z)
        # A first, diagonal guess at what `fit_metric` finds.
        mean_square_gradient = (self.gradient**2).mean(axis=0)
        self.root = np.diag((1 + mean_square_gradient) ** -0.25)
        self.step = 0.2

    def log_posterior(self, z: Floats) -> Floats:
        return self.likelihood.at(z) + log_hyperprior(z)

    def gradient_at(self, z: Floats) -> Floats:
        return self.likelihood.gradient(z) - z

    def iterate(self, max_leaps: int) -> float:
        """Leapfrog for about a quarter of a period, and return the mean acceptance probability.

        That probability is min(1, exp(H − H′)), for the energy H = ½ |momentum|² − ln p(z).
        """
        # Each chain's step is random, because short ones let some chains enter narrow necks.
        step = self.step * 1.3 * self.rng.uniform(0.1, 1, (CHAINS, 1)) ** 0.5
        momentum = self.rng.standard_normal(self.z.shape)
        duration = self.rng.uniform(1.3, 2.5)  # The period is 2π.
        leaps = min(ceil(duration / self.step), max_leaps)

        z = self.z
        gradient = self.gradient
        energy = 0.5 * (momentum**2).sum(axis=1) - self.log_p
        with np.errstate(all="ignore"):
            for _ in range(leaps):
                momentum += (0.5 * step * gradient) @ self.root
                z = z + (step * momentum) @ self.root.T
                diverged = ~(np.abs(z) < MAX_Z).all(axis=1)
                z[diverged] = self.z[diverged]
                energy[diverged] = -np.inf  # so that it is rejected
                gradient = self.gradient_at(z)
                momentum += (0.5 * step * gradient) @ self.root
            log_p = self.log_posterior(z)
            log_ratio = energy + log_p - 0.5 * (momentum**2).sum(axis=1)
            probability = np.nan_to_num(np.exp(np.minimum(log_ratio, 0)))

        accepted = self.rng.random(CHAINS) < probability
        self.z = np.where(accepted[:, None], z, self.z)
        self.gradient = np.where(accepted[:, None], gradient, self.gradient)
        self.log_p = np.where(accepted, log_p, self.log_p)
        return float(probability.mean())

    def run(
        self, iterations: int, learning_rate: float = 0.0, max_leaps: int = MAX_LEAPS
    ) -> tuple[Floats, Floats, float]:
        """The draws and their gradients, by chain and iteration, and the mean acceptance."""
        path = []
        gradients = []
        mean_acceptance = 0.0
        for _ in range(iterations):
            acceptance = self.iterate(max_leaps)
            mean_acceptance += acceptance / iterations
            growth = np.exp(learning_rate * (acceptance - TARGET_ACCEPTANCE))
            self.step = min(self.step * growth, MAX_STEP)
            path.append(self.z)
            gradients.append(self.gradient)
        return np.stack(path, axis=1), np.stack(gradients, axis=1), mean_acceptance

    def warm_up(self) -> None:
        """Tune the metric and the step size. Trajectories stay short while the metric is poor."""
        for number, iterations in enumerate(WINDOWS, start=1):
            z, gradients, _ = self.run(iterations, learning_rate=1.0, max_leaps=6 * number)
            burn_in = iterations // 3
            self.fit_metric(z[:, burn_in:], gradients[:, burn_in:])
            self._restart_stragglers()
        self.run(SETTLING_ITERATIONS, learning_rate=0.4)

    def first_run(self, iterations: int) -> tuple[Floats, float]:
        """The first draws and their acceptance, made again if any chain never moves.

        Warm-up has left such a chain in a neck that is too narrow for the shared step size. It
        would stay there, and the chains would never agree.
        """
        z, _, acceptance = self.run(iterations)
        for _ in range(MAX_RESTARTS):
            frozen = np.all(z == z[:, :1], axis=(1, 2))
            if not frozen.any():
                break
            self._restart(frozen)
            self.run(SETTLING_ITERATIONS)  # so that it parts from the chain that it copies
            z, _, acceptance = self.run(iterations)
        return z, acceptance

    def fit_metric(self, z: Floats, gradients: Floats) -> None:
        """Solve Σ Cov(gradient) Σ = Cov(z) for the metric Σ.

        With Cov(gradient) = L Lᵀ and Lᵀ Cov(z) L = V Λ Vᵀ, its root is L⁻ᵀ V Λ^¼.
        """
        lower = np.linalg.cholesky(_regularised_covariance(gradients))
        values, vectors = np.linalg.eigh(lower.T @ _regularised_covariance(z) @ lower)
        self.root = np.linalg.solve(lower.T, vectors * np.abs(values) ** 0.25)

    def _restart_stragglers(self) -> None:
        """Put any chain that is far behind on the median one.

        It would never catch up with steps that are tuned on the others.
        """
        dimension = self.z.shape[1]
        tolerance = 6 * np.sqrt(dimension + 4)  # ln p scatters by about √(dimension / 2).
        self._restart(self.log_p < np.median(self.log_p) - tolerance)

    def _restart(self, chosen: np.ndarray) -> None:
        median_chain = np.argsort(self.log_p)[CHAINS // 2]
        source = np.where(chosen, median_chain, np.arange(CHAINS))
        self.z = self.z[source]
        self.gradient = self.gradient[source]
        self.log_p = self.log_p[source]


def _regularised_covariance(chains: Floats) -> Floats:
    """The covariance of all the draws. The fewer they are, the more its diagonal is raised."""
    dimension = chains.shape[-1]
    draws = chains.reshape(-1, dimension)
    covariance = np.atleast_2d(np.cov(draws.T))
    shrinkage = 0.3 * dimension / (dimension + len(draws))
    return covariance + np.diag(shrinkage * np.diag(covariance) + 1e-9)
