"""Hamiltonian Monte Carlo, for models with many parameters whose likelihood is costly.

The metric comes from the spread of both the draws and their gradients, which for a Gaussian
target needs only as many draws as dimensions. Bridge sampling then gives the evidence.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

from eccbook.base import Floats
from eccbook.population.likelihood import Likelihood
from eccbook.population.samplers.chains import Chains

CHAINS, TARGET_ACCEPTANCE = 16, 0.8
WINDOWS = (8, 8, 12, 16, 32)  # links between updates of the metric
MOST_LINKS, MOST_LEAPS = 2000, 30


class Hamiltonian:
    """Chains that move in step, and share a metric and a step size."""

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.likelihood, self.rng, size = likelihood, rng, likelihood.model.dimension
        trial = 0.7 * rng.standard_normal((10 * CHAINS, size))
        self.z = trial[np.argsort(self.log_target(trial))[-CHAINS:]]
        self.current, self.slope = self.log_target(self.z), self.gradient(self.z)
        self.root, self.step = np.diag((1 + (self.slope**2).mean(axis=0)) ** -0.25), 0.2

    def log_target(self, z: Floats) -> Floats:
        return self.likelihood.at(z) - 0.5 * (z**2).sum(axis=1)

    def gradient(self, z: Floats) -> Floats:
        return self.likelihood.gradient(z) - z

    def link(self, most: int) -> float:
        """Leapfrog for about a quarter of a period. Short steps let some chains enter necks."""
        step = self.step * 1.3 * self.rng.uniform(0.1, 1, (CHAINS, 1)) ** 0.5
        z, slope, momentum = self.z, self.slope, self.rng.standard_normal(self.z.shape)
        energy = 0.5 * (momentum**2).sum(axis=1) - self.current
        with np.errstate(all="ignore"):
            for _ in range(min(int(np.ceil(self.rng.uniform(1.3, 2.5) / self.step)), most)):
                momentum += 0.5 * step * slope @ self.root
                z = z + step * momentum @ self.root.T
                wild = ~(np.abs(z) < 30).all(axis=1)  # A trajectory that diverges is rejected.
                z[wild], energy[wild] = self.z[wild], -np.inf
                momentum += 0.5 * step * (slope := self.gradient(z)) @ self.root
            new = self.log_target(z)
            chance = np.nan_to_num(np.exp(np.minimum(energy + new - 0.5 * (momentum**2).sum(1), 0)))
        taken = self.rng.random(CHAINS) < chance
        self.z, self.slope = (
            np.where(taken[:, None], *x) for x in ((z, self.z), (slope, self.slope))
        )
        self.current = np.where(taken, new, self.current)
        return float(chance.mean())

    def walk(self, links: int, learning: float = 0.0, most: int = MOST_LEAPS) -> Any:
        """The draws and their gradients, by chain and link, and the acceptance."""
        path, accepted = [], 0.0
        for _ in range(links):
            accepted += (rate := self.link(most)) / links
            self.step = min(self.step * np.exp(learning * (rate - TARGET_ACCEPTANCE)), 1.2)
            path.append((self.z, self.slope))
        return *np.transpose(path, (1, 2, 0, 3)), accepted

    def tune(self, z: Floats, slope: Floats) -> None:
        """The metric Σ solves Σ Cov(gradient) Σ = Cov(z)."""
        size = z.shape[-1]
        spread, pull = (np.atleast_2d(np.cov(x.reshape(-1, size).T)) for x in (z, slope))
        shrink = 0.3 * size / (size + z[..., 0].size)
        spread, pull = (c + np.diag(shrink * np.diag(c) + 1e-9) for c in (spread, pull))
        lower = np.linalg.cholesky(pull)
        values, vectors = np.linalg.eigh(lower.T @ spread @ lower)
        self.root = np.linalg.solve(lower.T, vectors * np.abs(values) ** 0.25)


def sample(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    chains = Hamiltonian(likelihood, rng)
    for number, links in enumerate(WINDOWS):
        z, slope, _ = chains.walk(links, 1.0, 6 * (number + 1))
        chains.tune(z[:, links // 3 :], slope[:, links // 3 :])
        # A chain left far behind would never catch up with steps tuned on the others.
        lost = chains.current < np.median(chains.current) - 6 * np.sqrt(z.shape[-1] + 4)
        source = np.where(lost, np.argsort(chains.current)[CHAINS // 2], np.arange(CHAINS))
        chains.z, chains.slope, chains.current = (
            x[source] for x in (chains.z, chains.slope, chains.current)
        )
    chains.walk(12, 0.4)
    each = -(-draws // CHAINS)
    z, _, acceptance = chains.walk(max(each, 50))
    while not (found := Chains(z, z.shape[1], acceptance)).converged and z.shape[1] < MOST_LINKS:
        z = np.concatenate([z, chains.walk(z.shape[1] // 2)[0]], axis=1)
    log_evidence, error = _bridge(chains, z, found.diagnostics[1], rng)
    kept = z[:, np.linspace(0, z.shape[1] - 1, each).astype(int)]
    return replace(found, z=kept, whole=z, log_evidence=log_evidence, log_evidence_error=error)


def _bridge(chains: Hamiltonian, z: Floats, ess: float, rng: np.random.Generator) -> Any:
    """Meng & Wong (1996), between half the chains and a Gaussian fitted to the other half."""
    fitted, held = (half.reshape(-1, z.shape[-1]) for half in np.split(z, 2))
    held = held[:: -(-len(held) // 1000)]
    covariance = np.atleast_2d(np.cov(fitted.T))
    guess = stats.multivariate_normal(
        fitted.mean(axis=0), covariance + 1e-3 * np.diag(np.diag(covariance))
    )
    fresh = guess.rvs(len(held), rng).reshape(held.shape)
    own, other = (chains.log_target(x) - guess.logpdf(x) for x in (held, fresh))
    log_z = np.median(own)
    for _ in range(100):
        log_z += logsumexp(-np.logaddexp(0, log_z - other)) - logsumexp(
            -np.logaddexp(0, own - log_z)
        )
    pairs = (expit(other - log_z), len(held)), (expit(log_z - own), min(ess / 2, len(held)))
    error = np.sqrt(sum(x.var() / x.mean() ** 2 / count for x, count in pairs))
    return float(log_z - z.shape[-1] / 2 * np.log(2 * np.pi)), float(error)
