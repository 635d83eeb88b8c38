"""The ensemble sampler of emcee, on equation 9."""

import numpy as np

from eccbook.base import Floats
from eccbook.population.likelihood import Likelihood
from eccbook.population.samplers.chains import Chains
from eccbook.population.samplers.mcmc import (
    CHAINS,
    MAX_Z,
    log_hyperprior,
    run_until_converged,
    starting_points,
)

WALKERS_PER_DIMENSION = 4


def sample(likelihood: Likelihood, rng: np.random.Generator, draws: int) -> Chains:
    """About `draws` draws, mostly by differential-evolution moves."""
    import emcee

    dimension = likelihood.model.dimension
    walkers = max(CHAINS, WALKERS_PER_DIMENSION * dimension)

    def log_posterior(z: Floats) -> Floats:
        return likelihood.at(np.clip(z, -MAX_Z, MAX_Z)) + log_hyperprior(z)

    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(walkers, dimension, log_posterior, moves=moves, vectorize=True)
    # emcee takes NumPy's older kind of generator, so seed one from ours.
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(starting_points(likelihood, rng, walkers), random_state=random_state)

    def advance(iterations: int) -> Chains:
        nonlocal state
        sampler.reset()
        state = sampler.run_mcmc(state, iterations)
        z = sampler.get_chain().swapaxes(0, 1)
        return Chains(z, iterations, float(sampler.acceptance_fraction.mean()))

    return run_until_converged(advance, draws)
