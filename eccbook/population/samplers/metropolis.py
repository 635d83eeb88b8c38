"""The paper's Metropolis-Hastings on equation 9, in many chains at once.

Each iteration proposes a Gaussian step in every component, and accepts it with the probability

    min(1, L(z′) p(z′) / L(z) p(z))

The steps take the shape of the chains' spread, and are sized for an acceptance near 0.4. They are
tuned only before the draws are kept.
"""

import numpy as np

from eccbook.base import Floats
from eccbook.population.likelihood import Likelihood
from eccbook.population.samplers.chains import Chains
from eccbook.population.samplers.mcmc import (
    CHAINS,
    log_hyperprior,
    run_until_converged,
    starting_points,
)

TARGET_ACCEPTANCE = 0.4
LEARNING_RATE = 0.2  # of ln(scale), while tuning
TUNING_ROUNDS = 4  # estimates of the steps' shape
SETTLING_ITERATIONS = 100  # for the scale to suit the last shape


def sample(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    """About `draws` draws, from chains that run until they agree."""
    return run_until_converged(Metropolis(likelihood, rng).advance, draws)


class Metropolis:
    """The chains' state. A step is `scale` × `cholesky` × a standard normal vector."""

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.likelihood = likelihood
        self.rng = rng
        self.z = starting_points(likelihood, rng, CHAINS)
        self.log_p = self.log_posterior(self.z)
        self.cholesky: Floats = np.eye(self.z.shape[1])
        self.scale = 0.1

    def log_posterior(self, z: Floats) -> Floats:
        return self.likelihood.at(z) + log_hyperprior(z)

    def iterate(self) -> float:
        """Move every chain once, and return the fraction that accepted."""
        noise = self.scale * self.rng.standard_normal(self.z.shape)
        proposed = self.z + noise @ self.cholesky.T
        log_p = self.log_posterior(proposed)
        log_uniform = -self.rng.exponential(size=CHAINS)
        accepted = log_uniform < log_p - self.log_p
        self.z = np.where(accepted[:, None], proposed, self.z)
        self.log_p = np.where(accepted, log_p, self.log_p)
        return float(accepted.mean())

    def run(self, iterations: int, learning_rate: float = 0.0) -> tuple[list[Floats], float]:
        """z after each iteration, and the mean acceptance. A learning rate adapts the scale."""
        path = []
        total_acceptance = 0.0
        for _ in range(iterations):
            acceptance = self.iterate()
            total_acceptance += acceptance
            self.scale *= np.exp(learning_rate * (acceptance - TARGET_ACCEPTANCE))
            path.append(self.z)
        return path, total_acceptance / iterations

    def tune(self, iterations: int) -> None:
        for _ in range(TUNING_ROUNDS):
            path, _ = self.run(iterations // TUNING_ROUNDS, LEARNING_RATE)
            covariance = np.atleast_2d(np.cov(np.vstack(path).T))
            nugget = 1e-10 * np.eye(len(covariance))  # keeps it positive definite
            cholesky: np.ndarray = np.linalg.cholesky(covariance + nugget)
            # Change the steps' shape, but keep the volume that has been learnt.
            log_shrinkage = np.log(np.diag(self.cholesky) / np.diag(cholesky))
            self.scale *= np.exp(log_shrinkage.mean())
            self.cholesky = cholesky
        self.run(SETTLING_ITERATIONS, LEARNING_RATE)

    def advance(self, iterations: int) -> Chains:
        """Tune, and then record this many iterations with the steps held fixed."""
        self.tune(iterations // 2)
        path, acceptance = self.run(iterations)
        return Chains(np.stack(path, axis=1), iterations, acceptance)
