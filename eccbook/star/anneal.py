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
    height = partial(_height, model)
    heights = height(candidates)
    likely = np.argsort(-heights)[: 3 * CHAINS]
    likely = likely[np.isfinite(heights[likely])]
    shapes, _ = laplace(model, candidates[:, likely])
    chosen = likely[distinct(shapes, heights[likely], CHAINS)]
    points, heights = candidates[:, chosen], heights[chosen]
    best, record = points[:, :1].copy(), heights[0]
    for temperature in TEMPERATURES:
        # The best quarter is doubled and the worst dropped, so effort moves to the highest peaks.
        order = np.resize(np.argsort(-heights)[: max(3 * len(heights) // 4, 1)], CHAINS)
        start = points[:, order], heights[order]
        for points, heights in walk(model, height, *start, temperature, STEPS, rng, temperature):
            if heights.max() > record:
                best, record = points[:, [heights.argmax()]], heights.max()
    return model.weigh(best, None)


def _height(model: StarPosterior, points: Floats) -> Floats:
    """ln L at the best linear parameters, or −∞ outside the prior's bounds."""
    best = model.weigh(points, None)
    allowed = (model.prior_density(points) > 0) & np.isfinite(best.log_weight)
    return np.where(allowed, best.log_likelihood, -np.inf)
