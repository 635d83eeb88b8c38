"""Markov chains over the population's parameters: emcee, and the paper's two samplers.

Each run doubles in length until its chains agree. The first half is always burn-in.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eccbook.base import Floats, Ints
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.axes import Columns
from eccbook.population.models.model import log_product
from eccbook.population.samplers.chains import Chains

CHAINS = 32
TARGET_ACCEPTANCE = 0.4
FIRST_LINKS, MAX_LINKS = 500, 32_000


def _starts(likelihood: Likelihood, rng: np.random.Generator, count: int) -> Floats:
    """The likelier draws from the hyperprior, which lie wider than the posterior."""
    trial = rng.standard_normal((50 * count, likelihood.model.dimension))
    return trial[np.argsort(likelihood.at(trial))[-count:]]


def _log_prior(z: Floats) -> Floats:
    return -0.5 * (z**2).sum(axis=1)


def _until_converged(advance: Callable[[int], Chains], draws: int) -> Chains:
    advance(links := FIRST_LINKS)
    while True:
        chains = advance(links)
        count = min(max(-(-draws // len(chains.z)), 20), links)
        kept = np.linspace(0, links - 1, count).astype(int)
        links *= 2
        chains = replace(chains, z=chains.z[:, kept], links=links)
        if (chains.converged and chains.diagnostics[1] > draws / 4) or links >= MAX_LINKS:
            return chains


def sample_emcee(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    """An ensemble with differential-evolution moves."""
    import emcee

    size = likelihood.model.dimension
    walkers = max(CHAINS, 4 * size)

    def log_posterior(z: Floats) -> Floats:
        return likelihood.at(np.clip(z, -30, 30)) + _log_prior(z)

    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(walkers, size, log_posterior, moves=moves, vectorize=True)
    stream = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(_starts(likelihood, rng, walkers), random_state=stream)

    def advance(links: int) -> Chains:
        nonlocal state
        sampler.reset()
        state = sampler.run_mcmc(state, links)
        acceptance = float(sampler.acceptance_fraction.mean())
        return Chains(sampler.get_chain().swapaxes(0, 1), links, acceptance)

    return _until_converged(advance, draws)


class Metropolis:
    """Gaussian steps in every component, sized for an acceptance near 0.4, in many chains at once.

    The steps take the shape of the chains' spread, and are tuned only before the draws are kept.
    """

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.likelihood, self.rng = likelihood, rng
        self.z = _starts(likelihood, rng, CHAINS)
        self.current = self.log_target(self.z)
        self.root, self.scale = np.eye(self.z.shape[1]), 0.1

    def log_target(self, z: Floats) -> Floats:
        return self.likelihood.at(z) + _log_prior(z)

    def link(self) -> float:
        proposed = self.z + self.scale * self.rng.standard_normal(self.z.shape) @ self.root.T
        new = self.log_target(proposed)
        taken = -self.rng.exponential(size=CHAINS) < new - self.current
        self.z = np.where(taken[:, None], proposed, self.z)
        self.current = np.where(taken, new, self.current)
        return float(taken.mean())

    def tune(self, links: int) -> None:
        for _ in range(4):
            covariance = np.atleast_2d(np.cov(np.vstack(self._walk(links // 4, 0.2)[0]).T))
            root: Any = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance)))
            self.scale *= np.exp(np.log(np.diag(self.root) / np.diag(root)).mean())
            self.root = root
        self._walk(100, 0.2)

    def _walk(self, links: int, learning: float) -> tuple[list[Floats], float]:
        path, accepted = [], 0.0
        for _ in range(links):
            accepted += (rate := self.link())
            self.scale *= np.exp(learning * (rate - TARGET_ACCEPTANCE))
            path.append(self.z)
        return path, accepted / links

    def advance(self, links: int) -> Chains:
        self.tune(links // 2)
        path, acceptance = self._walk(links, 0.0)
        return Chains(np.stack(path, axis=1), links, acceptance)


class JointSampler(Metropolis):
    """Equations 17 to 20: sample each object's value and α in turn, with no sum over samples."""

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        systems, self.model, self.rng = likelihood.systems, likelihood.model, rng
        self.first_row = np.cumsum([0, *(len(rows.weight) for rows in systems[:-1])])
        sizes = np.array([len(rows.columns[self.model.quantity]) for rows in systems])
        self.objects = np.nonzero(np.arange(sizes.max()) < sizes[:, None])
        self.values = {
            name: np.hstack(
                [
                    np.pad(rows.columns[name], ((0, gap), (0, 0)), constant_values=np.nan)
                    for rows, gap in zip(systems, sizes.max() - sizes, strict=True)
                ]
            )
            for name in systems[0].columns
        }
        self.log_inverse_prior = np.concatenate([np.log(r.weight / r.probability) for r in systems])
        self.proposals: list[Ints] = []
        self.likelihood, self.keep = likelihood, 0.0
        self.rows, self.history = self._propose(), list[Floats]()
        self.points = self._points(self.rows)
        super().__init__(likelihood, rng)

    def _propose(self) -> Ints:
        """A random row of each system's chain, for each of our chains; drawn in bulk for speed."""
        if not self.proposals:
            shape = (max(1, 2_000_000 // (CHAINS * len(self.likelihood))), CHAINS)
            picks = [
                self.rng.choice(len(r.probability), shape, p=r.probability)
                for r in self.likelihood.systems
            ]
            self.proposals = list(np.stack(picks, axis=-1))
        return self.proposals.pop()

    def _points(self, rows: Ints) -> Columns:
        return {name: values[:, rows + self.first_row] for name, values in self.values.items()}

    def log_target(self, z: Floats) -> Floats:
        draws = self.model.parameters(z)
        total = log_product(self.model, self.points, draws).sum(axis=1) + _log_prior(z)
        return total + self.likelihood.selection_terms(draws)

    def link(self) -> float:
        # Equation 20: accept with [f(x′)/p₀(x′)] / [f(x)/p₀(x)], system by system.
        draws, rows = self.model.parameters(self.z), self._propose()
        points = self._points(rows)
        new, old = (
            log_product(self.model, x, draws) + self.log_inverse_prior[at + self.first_row]
            for x, at in ((points, rows), (self.points, self.rows))
        )
        taken = -self.rng.exponential(size=rows.shape) < new - old
        self.rows = np.where(taken, rows, self.rows)
        self.points = {name: np.where(taken, points[name], x) for name, x in self.points.items()}
        self.current = self.log_target(self.z)
        if self.rng.random() < self.keep:
            self.history.append(
                self.points[self.model.quantity].T[self.objects[0], :, self.objects[1]].T
            )
        # Moves of α are the slower to mix, by about the number of its dimensions.
        return float(np.mean([Metropolis.link(self) for _ in range(1 + self.z.shape[1] // 6)]))

    def advance(self, links: int) -> Chains:
        self.keep = 0.0
        self.tune(links // 2)
        self.history, self.keep = [], 60 / links
        path, acceptance = self._walk(links, 0.0)
        return Chains(np.stack(path, axis=1), links, acceptance, objects=np.vstack(self.history))


def sample_metropolis(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    """The paper's Metropolis-Hastings on equation 9."""
    return _until_converged(Metropolis(likelihood, rng).advance, draws)


def sample_joint(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    """The joint sampler of the paper's discussion."""
    return _until_converged(JointSampler(likelihood, rng).advance, draws)
