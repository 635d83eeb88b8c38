"""The maximum of a population's likelihood, found in the samplers' space z."""

import numpy as np
from scipy.optimize import minimize

from eccbook.base import Floats
from eccbook.population.hierarchical import HierarchicalLikelihood

TRIALS = 1000  # draws from the hyperprior
STARTS = 4  # of which the best few are refined
STEP = 1e-5  # of the central differences
# Limits on z, in the hyperprior's standard deviations. An empty bin needs a very low probability.
LIMIT = 6
BINNED_LIMIT = 30


def maximise(likelihood: HierarchicalLikelihood, starts: Floats | None) -> tuple[Floats, float]:
    """The best z that L-BFGS-B reaches from any start, and ln L there."""
    size = likelihood.model.dimension
    if starts is None:
        trials = np.random.default_rng(0).standard_normal((TRIALS, size))
        starts = trials[np.argsort(likelihood.at(trials))[-STARTS:]]
    steps = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def cost_and_gradient(z: Floats) -> tuple[float, Floats]:
        cost = -likelihood.at(z + steps)
        forward = cost[1 : size + 1]
        backward = cost[size + 1 :]
        return cost[0], (forward - backward) / (2 * STEP)

    limit = BINNED_LIMIT if likelihood.binned else LIMIT
    bounds = [(-limit, limit)] * size
    fits = [
        minimize(cost_and_gradient, z, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-12)
        for z in starts
    ]
    best = min(fits, key=lambda fit: fit.fun)
    return best.x, -float(best.fun)
