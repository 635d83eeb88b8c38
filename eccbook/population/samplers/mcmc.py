"""What the Markov chains share: the posterior in z, where they start, and when they stop."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np

from eccbook.base import Floats
from eccbook.population.likelihood import Likelihood
from eccbook.population.samplers.chains import Chains

CHAINS = 32
TRIALS_PER_CHAIN = 50  # draws from the hyperprior, among which the starting points are chosen
FIRST_ITERATIONS = 500
MAX_ITERATIONS = 32_000
MIN_DRAWS_PER_CHAIN = 20
MAX_Z = 30  # The hyperprior has nothing so far out, and the parameters may overflow there.


def log_hyperprior(z: Floats) -> Floats:
    """ln p(z) = −½ |z|², up to a constant."""
    return -0.5 * (z**2).sum(axis=1)


def starting_points(likelihood: Likelihood, rng: np.random.Generator, count: int) -> Floats:
    """The likelier draws from the hyperprior, which lie wider than the posterior."""
    trials = rng.standard_normal((TRIALS_PER_CHAIN * count, likelihood.model.dimension))
    best = np.argsort(likelihood.at(trials))[-count:]
    return trials[best]


def thinned(z: Floats, count: int) -> Floats:
    """`count` evenly spaced draws of each chain."""
    kept = np.linspace(0, z.shape[1] - 1, count).astype(int)
    return z[:, kept]


def run_until_converged(advance: Callable[[int], Chains], draws: int) -> Chains:
    """Double the run's length until its chains agree. The first half is always burn-in.

    `advance(n)` continues the chains, and returns their next n iterations.
    """
    advance(FIRST_ITERATIONS)
    iterations = FIRST_ITERATIONS
    while True:
        second_half = advance(iterations)
        per_chain = max(ceil(draws / len(second_half.z)), MIN_DRAWS_PER_CHAIN)
        z = thinned(second_half.z, min(per_chain, iterations))
        iterations *= 2
        chains = replace(second_half, z=z, iterations=iterations)

        _, ess = chains.diagnostics
        if (chains.converged and ess > draws / 4) or iterations >= MAX_ITERATIONS:
            return chains
