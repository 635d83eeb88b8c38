"""How much of a population is in each part of a model with covariates: the weights of its mean."""

import numpy as np

from eccbook.base import Floats
from eccbook.population.hierarchical import HierarchicalLikelihood
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.models.axes import shares
from eccbook.population.models.model import Draws, Model, count, pick
from eccbook.population.models.rates import Occurrence

DRAWS = 32  # of the population, over which to average each star's planets


def population_shares(likelihood: HierarchicalLikelihood, draws: Draws) -> Floats:
    """The fraction of the objects at each node of the covariates.

    A survey's objects are its planets, and a star counts for as many as it is expected to have.
    The population sets that number where the star's data do not, so noise gives it no weight.
    """
    model = likelihood.model
    if not (isinstance(model, Occurrence) and model.covariates):
        return likelihood.shares.mean(axis=0)
    some = pick(draws, np.linspace(0, count(draws) - 1, DRAWS).astype(int))
    planets = np.sum([_expected_planets(star, model, some) for star in likelihood.systems], axis=0)
    planets += 1e-300  # If no star can have a planet in the region, the nodes count equally.
    return planets / planets.sum()


def _expected_planets(star: WeightedPoints, model: Model, draws: Draws) -> Floats:
    """Σ_rows p_k Σ_planets h(c): its planets in the region, at each node of the covariates c."""
    posterior = star.direct_sum(model, draws).posterior.mean(axis=0)
    inside = ~np.isnan(star.columns[model.quantity])  # (planet, row)
    probability = np.broadcast_to(posterior, inside.shape)[inside]
    columns = {axis.variable: star.columns[axis.variable][inside] for axis in model.covariates}
    if not inside.any():
        return np.zeros(np.prod([len(axis.nodes(0)) for axis in model.covariates]))
    return probability @ shares(model.covariates, columns)
