"""Simulated measurements whose posteriors are known exactly, for the population tests."""

import numpy as np
from scipy.special import ndtr, ndtri

from eccbook.samples.draws import Samples


def measure(true, seed=0, sd=(0.02, 0.2)):
    """Noisy measurements of the true values, and their errors."""
    rng = np.random.default_rng(seed)
    errors = np.exp(rng.uniform(*np.log(sd), len(true)))
    return rng.normal(true, errors), errors


def flat_posterior(seen, sd, count, rng):
    return seen + sd * ndtri(rng.uniform(ndtr(-seen / sd), ndtr((1 - seen) / sd), count))


def survey(objects=40, samples=500, shape=(2, 5), seed=0, sd=(0.02, 0.2)):
    """Samples under a flat interim prior, of objects from a beta distribution."""
    rng = np.random.default_rng([seed, 1])
    pairs = enumerate(zip(*measure(rng.beta(*shape, objects), seed, sd), strict=True))
    return [
        Samples(
            flat_posterior(seen, error, samples, rng),
            "uniform",
            name=f"star {n}",
            covariates={"group": "ab"[n % 2], "metallicity": n / objects},
        )
        for n, (seen, error) in pairs
    ]
