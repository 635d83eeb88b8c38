"""The interim prior of each planet's period, once a fit has labelled its planets by period.

`Prior` lists the planets in the user's order, with the transiting ones first, and its ranges may
overlap. So a draw's prior is a sum over the ways to give each planet one of those priors:

    p₀(T₁, T₂, …) = Σ_assignments Π_n p_(assigned to n)(T_n)

If only one assignment can hold, as is usual, each planet simply has its own prior back.
"""

import numpy as np

from eccbook.base import Floats
from eccbook.density import InterimPrior
from eccbook.star.orbit_priors import OrbitPriors
from eccbook.star.prior import Prior


def period_priors(prior: Prior, periods: Floats) -> list[InterimPrior] | list[Floats]:
    """For each column of `periods`, a named prior, or else its density at each draw."""
    priors = OrbitPriors(prior, t_ref=0.0)
    count = periods.shape[1]
    weights = priors.assignments[count]
    assignments = np.array(list(weights))  # (assignment, planet)
    if len(assignments) == 1:
        return [priors.period_priors[index] for index in assignments[0]]

    # Each planet's p(T) under each assignment, as (assignment, planet, draw).
    of_log_period = priors.allowed_period_densities(np.log(periods.T))
    factors = (of_log_period / periods.T)[assignments, np.arange(count)]
    relative_weight = np.array(list(weights.values())) / max(weights.values())
    terms = relative_weight[:, None] * factors.prod(axis=1)
    possible = np.flatnonzero(terms.any(axis=1))
    if len(possible) == 1:
        return [priors.period_priors[index] for index in assignments[possible[0]]]

    # Only the product matters. Each planet takes its factor of the greatest term, and an equal
    # part of what the other terms add.
    draws = np.arange(len(periods))
    greatest = factors[terms.argmax(axis=0), :, draws].T
    return list(greatest * (terms.sum(axis=0) / greatest.prod(axis=0)) ** (1 / count))
