"""Measure how far a population's posterior can be trusted, by going back to the samples."""

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Floats, Ints
from eccbook.population.inputs.selection import own_selections, varies
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.model import Draws, pick
from eccbook.population.models.rates import Occurrence
from eccbook.population.result import Checks, Population
from eccbook.population.zoom import stretches

# Densities to compute in the pass over the samples, which sets how many draws it can afford.
BUDGET = 15_000_000
FEWEST_DRAWS = 16
MOST_DRAWS = 200
UNMERGED_DRAWS = 4  # at which a fine grid is compared with the samples one by one
LOO_BATCH = 500  # draws at a time, to bound the memory


def measure(population: Population, likelihood: Likelihood, rng: np.random.Generator) -> Checks:
    """The direct sum of equation 9 at draws spread through the posterior."""
    model = likelihood.model
    chosen = _affordable_draws(population, likelihood)
    draws = pick(population.draws, chosen)
    objects = len(population.objects)

    sums = []  # ln L, its variance and n_eff: of each system, and then of the selection
    moving_variance = 0.0
    moments = []
    values = []  # one posterior value of each object at each draw
    for system in likelihood.systems:
        total = system.direct_sum(model, draws)
        sums.append((total.log, total.variance, total.n_eff))
        moving_variance += system.moving_variance(total.posterior)
        moments.append(system.moments(model.quantity, total.posterior.mean(axis=0)))
        values.append(system.columns[model.quantity][:, _choose(total.posterior, rng)])

    detectable = []  # new objects that would be detected, at each node of the covariates
    objects_at_node = likelihood.shares.sum(axis=0)
    for node, selection in enumerate(likelihood.selection):
        total = selection.direct_sum(model, draws)
        sums.append((total.log, total.variance, total.n_eff))
        moving_variance += objects_at_node[node] ** 2 * selection.moving_variance(total.posterior)
        x = selection.columns[model.quantity][0]
        detectable.append([rng.choice(x, objects, p=p) for p in total.posterior])

    # The posterior predictive check: the objects, beside as many new ones from the model.
    observed = np.vstack(values).T
    is_survey = isinstance(model, Occurrence)
    if is_survey:  # The number of planets varies. NaN pads them, and sorts to the end.
        most_planets = max(np.isfinite(observed).sum(axis=1).max(), 1)
        observed = np.sort(observed)[:, :most_planets]
    if detectable:
        nodes = _choose(likelihood.shares, rng)
        predicted = np.array(detectable)[nodes, :, np.arange(objects)].T
    else:
        predicted = population.distribution(rows=chosen).sample(observed.shape[1], rng)
    first_objects = np.cumsum([0, *(len(system.objects) for system in likelihood.systems)])
    for n, own in zip(likelihood.selected, own_selections(likelihood.systems), strict=True):
        rows = _choose(own.direct_sum(model, draws).posterior, rng)
        predicted[:, first_objects[n]] = own.columns[model.quantity][0, rows]

    terms = likelihood.combine(np.array(sums), draws)
    grid_error = _grid_error(
        likelihood, draws, population.log_likelihood[chosen], terms.log_likelihood
    )
    loo, loo_ess = leave_one_out(likelihood, population.draws)
    number, mean, sd = np.vstack(moments).T
    return Checks(
        systems=tuple(system.name for system in likelihood.systems),
        members=tuple(len(system.objects) for system in likelihood.systems),
        n_eff=np.median(terms.n_eff, axis=0),
        variances=terms.variances.mean(axis=0),
        variance=float(terms.variance.mean()),
        moving_variance=float(min(moving_variance, terms.variance.mean())),
        selection_n_eff=float(np.median(terms.selection_n_eff)) if detectable else np.inf,
        selection_variance=float(terms.selection_variance.mean()),
        table_error=grid_error,
        selection_varies=varies(likelihood.selection, model),
        loo=loo,
        loo_ess=loo_ess,
        object_count=number if is_survey else None,
        object_mean=mean,
        object_sd=sd,
        observed=observed,
        predicted=np.where(np.isnan(observed), np.nan, predicted),
    )


def _grid_error(likelihood: Likelihood, draws: Draws, on_grid: Floats, of_rows: Floats) -> float:
    """The largest error of the grid's ln L, given the direct sum over the merged rows."""
    errors = np.abs(of_rows - on_grid)
    merged = any(system.as_given and not system.thinned for system in likelihood.systems)
    # Merged rows can judge only a grid that is much coarser than they are, as the first is.
    if merged and (likelihood.grid.level > 0 or stretches(likelihood.grid)):
        worst = np.argsort(errors)[-UNMERGED_DRAWS:]
        errors = np.abs(likelihood._without_grid(pick(draws, worst)) - on_grid[worst])
    return float(errors.max())


def _affordable_draws(population: Population, likelihood: Likelihood) -> Ints:
    model = likelihood.model
    sums = (*likelihood.systems, *likelihood.selection, *own_selections(likelihood.systems))
    densities = sum(points.columns[model.quantity].size for points in sums) * len(model.factors)
    count = int(np.clip(BUDGET // densities, FEWEST_DRAWS, MOST_DRAWS))
    return np.linspace(0, len(population.log_likelihood) - 1, count).astype(int)


def _choose(probability: Floats, rng: np.random.Generator) -> Ints:
    """Draw one column for each row, by inverting the row's CDF."""
    uniform = rng.random((len(probability), 1))
    return (np.cumsum(probability[:, :-1], axis=1) < uniform).sum(axis=1)


def leave_one_out(likelihood: Likelihood, draws: Draws) -> tuple[Floats, Floats]:
    """Weighting the posterior by w = 1/L_n removes system n, so p(n | others) = 1 / mean(w).

    Returns its logarithm, and the effective sample size (Σ w)² / Σ w².
    """
    count = len(next(iter(draws.values())))
    log_sums = []
    log_sums_of_squares = []
    for start in range(0, count, LOO_BATCH):
        log_weight = -likelihood.terms(pick(draws, slice(start, start + LOO_BATCH)))
        log_sums.append(logsumexp(log_weight, axis=1))
        log_sums_of_squares.append(logsumexp(2 * log_weight, axis=1))
    log_sum = logsumexp(log_sums, axis=0)
    ess = np.exp(2 * log_sum - logsumexp(log_sums_of_squares, axis=0))
    return np.log(count) - log_sum, ess
