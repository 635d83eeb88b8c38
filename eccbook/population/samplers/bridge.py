"""The evidence from posterior draws, by bridge sampling (Meng & Wong 1996).

Let q be the unnormalised posterior, g a Gaussian that resembles it, and l = q/g. With equally many
draws from each, the evidence Z solves

    Σ_(from g) l / (l + Z)  =  Σ_(from q) Z / (l + Z)
"""

from collections.abc import Callable
from math import ceil

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

from eccbook.base import Floats

MAX_DRAWS = 1000  # from each of the two
ITERATIONS = 100


def log_evidence(
    log_posterior: Callable[[Floats], Floats], z: Floats, ess: float, rng: np.random.Generator
) -> tuple[float, float]:
    """ln Z and its standard error.

    Parameters
    ----------
    log_posterior : callable
        ln L(z) − ½ |z|².
    z : (chain, draw, dimension) array
        The Gaussian is fitted to half the chains, and the other half go into the sum.
    ess : float
        The effective sample size of all the chains.
    """
    dimension = z.shape[-1]
    for_fit, from_posterior = (half.reshape(-1, dimension) for half in np.split(z, 2))
    from_posterior = from_posterior[:: ceil(len(from_posterior) / MAX_DRAWS)]
    count = len(from_posterior)

    covariance = np.atleast_2d(np.cov(for_fit.T))
    nugget = 1e-3 * np.diag(np.diag(covariance))  # keeps it positive definite
    gaussian = stats.multivariate_normal(for_fit.mean(axis=0), covariance + nugget)
    from_gaussian = gaussian.rvs(count, rng).reshape(from_posterior.shape)

    log_l_posterior = log_posterior(from_posterior) - gaussian.logpdf(from_posterior)
    log_l_gaussian = log_posterior(from_gaussian) - gaussian.logpdf(from_gaussian)
    log_z = np.median(log_l_posterior)
    for _ in range(ITERATIONS):
        log_left = logsumexp(-np.logaddexp(0, log_z - log_l_gaussian))
        log_right = logsumexp(-np.logaddexp(0, log_l_posterior - log_z))
        log_z += log_left - log_right

    # The relative errors of the two sides add in quadrature. The chains' draws are correlated.
    left_variance = _relative_variance(expit(log_l_gaussian - log_z), count)
    right_variance = _relative_variance(expit(log_z - log_l_posterior), min(ess / 2, count))
    error = np.sqrt(left_variance + right_variance)

    log_hyperprior_norm = dimension / 2 * np.log(2 * np.pi)
    return float(log_z - log_hyperprior_norm), float(error)


def _relative_variance(terms: Floats, independent: float) -> float:
    """That of the terms' mean, if this many of them are independent."""
    return terms.var() / terms.mean() ** 2 / independent
