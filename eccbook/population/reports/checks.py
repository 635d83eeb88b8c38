"""Measure how far a population's posterior can be trusted, by going back to the samples."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats, Ints
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.model import Draws, pick
from eccbook.population.models.rates import Occurrence
from eccbook.population.result import Checks, Population

# Densities to compute in the pass over the samples, which sets how many draws it can afford.
BUDGET, FEWEST_DRAWS, MOST_DRAWS = 15_000_000, 16, 200


def measure(population: Population, likelihood: Likelihood, rng: np.random.Generator) -> Checks:
    """The direct sum of equation 9 at draws spread through the posterior."""
    model, entries = likelihood.model, (*likelihood.systems, *likelihood.selection)
    size = sum(rows.columns[model.quantity].size for rows in entries) * len(model.factors)
    count = int(np.clip(BUDGET // size, FEWEST_DRAWS, MOST_DRAWS))
    chosen = np.linspace(0, len(population.log_likelihood) - 1, count).astype(int)
    draws, objects = pick(population.draws, chosen), len(population.objects)
    sums, moments, values, detectable, moving = [], [], [], list[Any](), 0.0
    for index, rows in enumerate(entries):
        total, x = rows.direct_sum(model, draws), rows.columns[model.quantity]
        sums.append(total[:3])
        if index < len(likelihood):
            moving += rows.moving_variance(total.posterior)
            moments.append(rows.moments(model.quantity, total.posterior.mean(axis=0)))
            values.append(x[:, _choose(total.posterior, rng)])
        else:
            exposed = likelihood.shares.sum(axis=0)[len(detectable)]
            moving += exposed**2 * rows.moving_variance(total.posterior)
            detectable.append([rng.choice(x[0], objects, p=p) for p in total.posterior])
    terms, observed = likelihood.combine(np.array(sums), draws), np.vstack(values).T
    if survey := isinstance(model, Occurrence):  # The number of planets varies: NaN pads them.
        observed = np.sort(observed)[:, : max(np.isfinite(observed).sum(axis=1).max(), 1)]
    if detectable:
        predicted = np.array(detectable)[_choose(likelihood.shares, rng), :, np.arange(objects)].T
    else:
        predicted = population.distribution(rows=chosen).sample(observed.shape[1], rng)
    loo, loo_ess = _leave_one_out(likelihood, population.draws)
    number, mean, sd = np.vstack(moments).T
    return Checks(
        systems=tuple(rows.name for rows in likelihood.systems),
        members=tuple(len(rows.objects) for rows in likelihood.systems),
        n_eff=np.median(terms.n_eff, axis=0),
        variances=terms.variances.mean(axis=0),
        variance=float(terms.variance.mean()),
        moving_variance=float(min(moving, terms.variance.mean())),
        selection_n_eff=float(np.median(terms.selection_n_eff)) if detectable else np.inf,
        selection_variance=float(terms.selection_variance.mean()),
        table_error=float(np.abs(terms.log_likelihood - population.log_likelihood[chosen]).max()),
        loo=loo,
        loo_ess=loo_ess,
        object_count=number if survey else None,
        object_mean=mean,
        object_sd=sd,
        observed=observed,
        predicted=predicted + 0 * observed,
    )


def _choose(probability: Floats, rng: np.random.Generator) -> Ints:
    """One column for each row."""
    return (np.cumsum(probability[:, :-1], axis=1) < rng.random((len(probability), 1))).sum(axis=1)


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
