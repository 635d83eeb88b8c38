"""The global maximum of the likelihood, by simulated annealing from many starts."""

from functools import partial

import numpy as np

from eccbook.base import Floats
from eccbook.star.model import ImportanceSample, StarPosterior
from eccbook.star.peaks import distinct, laplace, walk

CHAINS = 192
TEMPERATURES = np.geomspace(0.7, 1e-3, 6)
STEPS = 14  # at each temperature


def anneal(model: StarPosterior, candidates: Floats, rng: np.random.Generator) -> ImportanceSample:
    """The best point that chains from the most likely, distinct candidates reach."""
    target = partial(_log_likelihood, model)
    points, log_likelihood = _starts(model, candidates)
    best = points[:, :1].copy()
    record = log_likelihood[0]
    for temperature in TEMPERATURES:
        # The best quarter is doubled and the worst dropped, so effort moves to the highest peaks.
        survivors = max(3 * len(log_likelihood) // 4, 1)
        order = np.resize(np.argsort(-log_likelihood)[:survivors], CHAINS)
        chains = walk(
            model,
            target,
            points[:, order],
            log_likelihood[order],
            steps=STEPS,
            variance=temperature,  # a peak's variance shrinks in proportion
            rng=rng,
            temperature=temperature,
        )
        for points, log_likelihood in chains:
            if log_likelihood.max() > record:
                best = points[:, [log_likelihood.argmax()]]
                record = log_likelihood.max()
    return model.weigh(best, None)


def _starts(model: StarPosterior, candidates: Floats) -> tuple[Floats, Floats]:
    """The most likely candidates that lie apart, best first, and ln L at each."""
    log_likelihood = _log_likelihood(model, candidates)
    likely = np.argsort(-log_likelihood)[: 3 * CHAINS]
    likely = likely[np.isfinite(log_likelihood[likely])]
    shapes, _ = laplace(model, candidates[:, likely])
    chosen = likely[distinct(shapes, log_likelihood[likely], CHAINS)]
    return candidates[:, chosen], log_likelihood[chosen]


def _log_likelihood(model: StarPosterior, points: Floats) -> Floats:
    """ln L at the best linear parameters, or −∞ outside the prior's bounds."""
    best = model.weigh(points, None)
    allowed = (model.prior_density(points) > 0) & np.isfinite(best.log_weight)
    return np.where(allowed, best.log_likelihood, -np.inf)
