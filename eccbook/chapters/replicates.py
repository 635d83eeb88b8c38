"""Replicate surveys, drawn with replacement from a pool of fitted stars.

The population behind such a survey is the pool itself, so estimates are compared with the pool's
true eccentricities. All replicates share the noise in the pool's velocities, and no number of them
averages it away; `Replicates.bias_error` allows for that.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import joblib
import numpy as np

from eccbook.base import Floats, random_stream
from eccbook.chapters.cache import Arrays, cache_folder, keep, recall
from eccbook.chapters.surveys import FittedSurvey
from eccbook.population.infer import infer
from eccbook.population.likelihood import Likelihood
from eccbook.population.result import Population
from eccbook.survey.origin import code_fingerprint

QUANTILES = (0.1, 0.5, 0.9)
STATISTICS = ("mean", *(f"{level:.0%} quantile" for level in QUANTILES))
DRAWS = 320  # enough for an interval's ends; the replicates' own scatter is far larger
EDGES = np.linspace(0, 1, 501)
NAIVE = ("best fit", "stacked")
INFERRING_CODE = (
    "base.py",
    "density*.py",
    "kernels/products.py",
    "core/*.py",
    "population/**/*.py",
    "chapters/replicates.py",
)


@dataclass(frozen=True, eq=False)
class Replicates:
    """One method's results. Arrays have the shape (replicate, statistic)."""

    estimate: Floats
    rank: Floats
    """The fraction of the method's draws that lie below the target."""
    ideal: Floats
    """What the replicate's true eccentricities would have given."""
    target: Floats
    pool_fraction: float
    """A replicate's size over the pool's."""

    @property
    def bias(self) -> Floats:
        return self.estimate.mean(axis=0) - self.target

    @property
    def bias_error(self) -> Floats:
        """From the finite number of replicates, and from the noise that they share."""
        shared = (self.estimate - self.ideal).var(axis=0, ddof=1) * self.pool_fraction
        return np.sqrt(self.estimate.var(axis=0, ddof=1) / len(self.estimate) + shared)

    def shift_from(self, other: "Replicates") -> "Replicates":
        """The change from another analysis of the same surveys; its `bias` is the mean change."""
        change = self.estimate - other.estimate[: len(self.estimate)]
        return replace(self, estimate=change, ideal=0 * change, target=0 * self.target)

    def coverage(self, level: float = 0.9) -> Floats:
        """How often the central interval of this probability holds the target."""
        return np.mean(np.abs(self.rank - 0.5) <= level / 2, axis=0)


def replicate(
    pool: FittedSurvey, likelihoods: Mapping[str, Likelihood], *, stars: int, count: int, seed: int
) -> dict[str, Replicates]:
    """Analyse `count` surveys by their best fits, by stacking, and with each of the likelihoods.

    Each likelihood holds the pool's stars, in order. The first two methods get their intervals
    from a bootstrap over stars. Equal seeds and sizes pick the same rows of any pool.
    Results are cached beside the fits, keyed by the inputs and the code.
    """
    checksums = {name: _checksum(likelihood) for name, likelihood in likelihoods.items()}
    inputs = [pool.true_e, pool.best_e, pool.eccentricity, [*checksums.items()], stars, count, seed]
    key = joblib.hash([inputs, code_fingerprint(patterns=INFERRING_CODE)])
    path = cache_folder("replicates") / f"{key}.npz"
    found = recall(path) or keep(path, _analyse(pool, likelihoods, stars, count, seed))
    methods = zip((*NAIVE, *likelihoods), found["estimate"], found["rank"], strict=True)
    return {
        name: Replicates(estimate, rank, found["ideal"], found["target"], stars / len(pool))
        for name, estimate, rank in methods
    }


def _checksum(likelihood: Likelihood) -> Floats:
    """Each star's ln L at a few draws of the hyperprior: it changes with the samples or model."""
    z = np.random.default_rng(0).standard_normal((4, likelihood.model.dimension))
    return likelihood.terms(likelihood.model.parameters(z))


def _analyse(
    pool: FittedSurvey, likelihoods: Mapping[str, Likelihood], stars: int, count: int, seed: int
) -> Arrays:
    """The estimates and ranks have the shape (method, replicate, statistic)."""
    rng = random_stream(seed, f"replicates of {stars}")
    surveys = rng.integers(len(pool), size=(count, stars))
    naive = [_histograms(pool.best_e[:, None]), _histograms(pool.eccentricity)]
    draws: list[list[Floats]] = [[] for _ in (*naive, *likelihoods)]
    for rows in surveys:
        bootstrap = rng.multinomial(stars, np.full(stars, 1 / stars), DRAWS) / stars
        for method, histograms in enumerate(naive):
            draws[method].append(_of_histograms(bootstrap @ histograms[rows]))
        for method, likelihood in enumerate(likelihoods.values(), len(naive)):
            own_seed = int(rng.integers(2**32))
            population = infer(likelihood.subset(rows), draws=DRAWS, seed=own_seed, checks=False)
            draws[method].append(of_population(population))
    target = of_values(pool.true_e)
    return {
        "estimate": np.array([np.median(found, axis=1) for found in draws]),
        "rank": np.array([np.mean(found < target, axis=1) for found in draws]),
        "ideal": of_values(pool.true_e[surveys]),
        "target": target,
    }


def of_values(values: Floats) -> Floats:
    """`STATISTICS` of the values along the last axis."""
    return np.stack([values.mean(axis=-1), *np.quantile(values, QUANTILES, axis=-1)], axis=-1)


def of_population(population: Population) -> Floats:
    """`STATISTICS` at each posterior draw."""
    estimates = [population.mean, *map(population.quantile, QUANTILES)]
    return np.column_stack([estimate.draws for estimate in estimates])


def _histograms(values: Floats) -> Floats:
    return np.array([np.histogram(row, EDGES)[0] / len(row) for row in values])


def _of_histograms(mass: Floats) -> Floats:
    """`STATISTICS` of each row of probabilities in the bins of `EDGES`."""
    centres = (EDGES[1:] + EDGES[:-1]) / 2
    below = np.cumsum(mass, axis=1)
    quantiles = [centres[np.argmax(below >= level, axis=1)] for level in QUANTILES]
    return np.column_stack([mass @ centres, *quantiles])
