"""Metropolis-Hastings, the Markov chain Monte Carlo that the paper uses at both levels.

From its present state, a chain proposes a Gaussian step. It takes the step with probability
min(1, p(new) / p(present)), and otherwise stays where it is. In the long run it visits each state
in proportion to p, so its states are samples of p.

A loop in Python is slow, so many independent chains advance together, along the first axis of
every array. A chain seldom leaves the peak in which it starts. That is why the library's default
`fit` is another sampler.
"""

from collections.abc import Callable

import numpy as np

from eccbook.core.rv import Floats

LogDensity = Callable[[Floats], Floats]  # from (chain, parameter) states to (chain,) values of ln p

TARGET_ACCEPTANCE = 0.4  # the paper's


def walk(log_density: LogDensity, state: Floats, steps: Floats, thresholds: Floats) -> Floats:
    """The algorithm itself, given its random numbers.

    Parameters
    ----------
    log_density : callable
        ln p, up to a constant.
    state : (chain, parameter) array
        Where the chains start.
    steps : (iteration, chain, parameter) array
        The steps to propose.
    thresholds : (iteration, chain) array
        ln u, for u uniform in (0, 1). A step is taken if p(new) / p(present) > u.

    Returns
    -------
    (iteration, chain, parameter) array
        The state after each iteration. A refused step repeats the state.
    """
    chain = np.empty_like(steps)
    log_p = log_density(state)
    for iteration, step in enumerate(steps):
        proposal = state + step
        proposed_log_p = log_density(proposal)
        accept = proposed_log_p - log_p > thresholds[iteration]
        state = np.where(accept[:, None], proposal, state)
        log_p = np.where(accept, proposed_log_p, log_p)
        chain[iteration] = state
    return chain


def gaussian_walk(
    log_density: LogDensity,
    state: Floats,
    covariance: Floats,
    iterations: int,
    rng: np.random.Generator,
) -> Floats:
    """`walk`, with Gaussian steps of a (chain, parameter, parameter) covariance."""
    normal = rng.standard_normal((iterations, *state.shape))
    steps = np.einsum("cpq,icq->icp", np.linalg.cholesky(covariance), normal)
    thresholds = np.log(rng.random((iterations, len(state))))
    return walk(log_density, state, steps, thresholds)


def acceptance(chain: Floats) -> Floats:
    """The fraction of its steps that each chain took."""
    moved = np.diff(chain[..., 0], axis=0) != 0
    return moved.mean(axis=0)


def tune(
    log_density: LogDensity, state: Floats, step_size: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Burn in, and learn steps that suit each chain's posterior.

    Parameters
    ----------
    log_density : callable
        ln p, up to a constant.
    state : (chain, parameter) array
        Where the chains start.
    step_size : (parameter,) array
        A first guess. Too small is better than too large.
    rng : numpy.random.Generator

    Returns
    -------
    state : (chain, parameter) array
        Where the chains have got to.
    covariance : (chain, parameter, parameter) array
        Of steps that are taken about 40% of the time.
    """
    shape = np.tile(np.diag(step_size**2), (len(state), 1, 1))
    size = np.ones((len(state), 1, 1))
    for stage in range(40):
        chain = gaussian_walk(log_density, state, size**2 * shape, 300, rng)
        state = chain[-1]

        # Lengthen the steps if too many were taken, and shorten them if too few.
        excess = acceptance(chain) - TARGET_ACCEPTANCE
        size *= np.exp(2 * excess)[:, None, None]

        # Give them the shape of what the chain has seen. The last stages only settle their size.
        if stage < 32:
            centred = chain - chain.mean(axis=0)
            seen = np.einsum("icp,icq->cpq", centred, centred) / len(chain)
            shape = 0.8 * shape + 0.2 * seen
    return state, size**2 * shape


def metropolis(
    log_density: LogDensity,
    start: Floats,
    step_size: Floats,
    samples: int,
    thin: int,
    rng: np.random.Generator,
) -> Floats:
    """Tune the steps, then hold them fixed and sample.

    Parameters
    ----------
    log_density, start, step_size, rng
        As for `tune`.
    samples : int
        How many states to keep of each chain.
    thin : int
        Keep one state in so many, since neighbours are nearly alike.

    Returns
    -------
    (chain, sample, parameter) array
    """
    state, covariance = tune(log_density, start, step_size, rng)
    chain = gaussian_walk(log_density, state, covariance, samples * thin, rng)
    return chain[::thin].swapaxes(0, 1)


def has_mixed(values: Floats) -> np.ndarray:
    """Whether the two halves of each chain agree in their mean, to half its standard deviation.

    A chain that fails needs more iterations. One that passes may still have missed a peak.

    Parameters
    ----------
    values : (chain, sample) array
        One quantity along each chain.
    """
    first, second = np.array_split(values, 2, axis=-1)
    drift = np.abs(first.mean(axis=-1) - second.mean(axis=-1))
    return drift < 0.5 * values.std(axis=-1)
