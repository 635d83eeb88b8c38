"""Measure how far a population's posterior can be trusted, by going back to the samples."""

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats
from eccbook.population.likelihood import Likelihood
from eccbook.population.model import Draws, pick
from eccbook.population.result import Checks, Population

# Densities to compute in the pass over the samples, which sets how many draws it can afford.
BUDGET, FEWEST_DRAWS, MOST_DRAWS = 15_000_000, 16, 200


def measure(population: Population, likelihood: Likelihood, rng: np.random.Generator) -> Checks:
    """The direct sum of equation 9 at draws spread through the posterior."""
    model, entries = likelihood.model, (*likelihood.systems, *likelihood.selection)
    size = sum(len(rows.weight) * len(rows.points) for rows in entries)
    count = int(np.clip(BUDGET // size, FEWEST_DRAWS, MOST_DRAWS))
    chosen = np.linspace(0, len(population.log_likelihood) - 1, count).astype(int)
    draws = pick(population.draws, chosen)
    sums, moments, observed, detectable = [], [], [], []
    for index, rows in enumerate(entries):
        total = rows.total(model, draws)
        sums.append(total[:3])
        if index < len(likelihood):
            moments += rows.moments(model, total.posterior.mean(axis=0))
            row = (np.cumsum(total.posterior[:, :-1], axis=1) < rng.random((count, 1))).sum(axis=1)
            observed += [points[model.axis][row] for points in rows.points]
        else:
            x, objects = rows.points[0][model.axis], len(population.objects)
            detectable.append([rng.choice(x, objects, p=p) for p in total.posterior])
    terms = likelihood.combine(np.array(sums))
    if detectable:
        part = (np.cumsum(likelihood.exposure, 1)[:, :-1] < rng.random((len(observed), 1))).sum(1)
        predicted = np.array(detectable)[part, :, np.arange(len(part))].T
    else:
        predicted = population.distribution(rows=chosen).sample(len(observed), rng)
    loo, loo_ess = _leave_one_out(likelihood, population.draws)
    mean, sd = np.transpose(moments)
    return Checks(
        systems=tuple(rows.name for rows in likelihood.systems),
        members=tuple(len(rows.members) for rows in likelihood.systems),
        n_eff=np.median(terms.n_eff, axis=0),
        variances=terms.variances.mean(axis=0),
        variance=float(terms.variance.mean()),
        selection_n_eff=float(np.median(terms.selection_n_eff)) if detectable else np.inf,
        selection_variance=float(terms.selection_variance.mean()),
        table_error=float(np.abs(terms.log_likelihood - population.log_likelihood[chosen]).max()),
        loo=loo,
        loo_ess=loo_ess,
        object_mean=mean,
        object_sd=sd,
        observed=np.transpose(observed),
        predicted=predicted,
    )


def _leave_one_out(likelihood: Likelihood, draws: Draws) -> tuple[Floats, Floats]:
    """Weighting the posterior by 1/L_n removes system n, so p(n | others) = 1 / mean(1/L_n)."""
    count = len(next(iter(draws.values())))
    first, second = [], []
    for start in range(0, count, 500):
        terms = likelihood.terms(pick(draws, slice(start, start + 500)))
        first.append(logsumexp(-terms, axis=1))
        second.append(logsumexp(-2 * terms, axis=1))
    log_sum = logsumexp(first, axis=0)
    return np.log(count) - log_sum, np.exp(2 * log_sum - logsumexp(second, axis=0))
