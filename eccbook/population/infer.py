"""From posterior samples of many objects to the posterior of their distribution."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eccbook.base import Bounds, EccbookWarning, InputError, random_stream
from eccbook.population.inputs.selection import Selection
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.model import Model
from eccbook.population.reports import doubts
from eccbook.population.reports.checks import measure
from eccbook.population.result import Population
from eccbook.population.samplers import hmc, mcmc, smc
from eccbook.population.samplers.chains import Chains

SAMPLERS = {
    "smc": smc.sample,
    "hmc": hmc.sample,
    "emcee": mcmc.sample_emcee,
    "metropolis": mcmc.sample_metropolis,
    "joint": mcmc.sample_joint,
}
MAX_DRAWS = 50_000


def infer(
    objects: Any,
    model: Model | str | None = None,
    *,
    interim_prior: Any = None,
    selection: Selection | None = None,
    within: Mapping[str, Bounds] | None = None,
    sampler: str | None = None,
    draws: int = 2000,
    seed: int = 0,
    checks: bool = True,
) -> Population:
    """Infer the distribution from which the objects were drawn.

    `objects` are `Samples`, star fits, Gaussian likelihoods, arrays or tables, or a `Likelihood`
    made from them. `model` is a `Model` or the name of one; the default is the paper's step
    function. `interim_prior` serves for objects that record none. `selection` is a table of
    injections or a detection probability. For fits with `max_planets`, `within` says which planets
    the answer is about, as in `{"amplitude": (10, 1000)}`. Doubts are raised as `EccbookWarning`
    and kept in `warnings`.
    """
    if sampler and sampler not in SAMPLERS:
        raise InputError(f"unknown sampler '{sampler}': choose from {', '.join(SAMPLERS)}")
    if not 200 <= draws <= MAX_DRAWS:
        raise InputError(f"the number of draws must be 200 to {MAX_DRAWS}, not {draws}")
    rng = random_stream(seed, "population")
    options: Any = dict(interim_prior=interim_prior, selection=selection, within=within)
    if not isinstance(objects, Likelihood):
        objects = Likelihood(objects, model or "step", **options)
    elif any(option is not None for option in (model, *options.values())):
        raise InputError("a Likelihood already has its model, interim priors, selection and region")
    likelihood, sampler = objects, sampler or objects.model.sampler
    _try_out(likelihood, rng)
    # Proposals are tuned on half the particles, who must well outnumber the dimensions.
    draws = max(draws, 16 * likelihood.model.dimension)
    while True:
        chains = SAMPLERS[sampler](likelihood, rng, draws)
        population = _population(likelihood, chains, sampler, seed)
        if not checks:
            return population
        measured = measure(population, likelihood, rng)
        # Sample again on a finer grid if this one's error shows beside the samples' own noise.
        allowed = max(doubts.MAX_TABLE_ERROR, min(0.1 * np.sqrt(measured.variance), 0.1))
        settled = measured.table_error <= allowed or not population.converged
        if settled or (finer := likelihood.refined()) is None:
            break
        likelihood = finer
    if chains.objects is not None and measured.object_count is None:
        mean, sd = chains.objects.mean(axis=0), chains.objects.std(axis=0)
        measured = replace(measured, object_mean=mean, object_sd=sd)

    z = chains.z.reshape(-1, likelihood.model.dimension)
    support = list(doubts.about_support(population, likelihood))
    found = (
        *doubts.gathered(likelihood, "warnings"),
        *doubts.about_undetected(population, likelihood),
        *doubts.about_survey(population, measured),
        *doubts.about_chains(population),
        *doubts.about_samples(measured, len(population.objects)),
        *doubts.about_tails(population, likelihood),
        *doubts.about_bins(population),
        *(text for text, serious in support if serious),
        *doubts.about_hyperprior(population, z, rng),
    )
    notes = (*doubts.gathered(likelihood, "notes"), *(text for text, bad in support if not bad))
    best: dict[str, float] = {}
    if not likelihood.binned:
        best, _ = likelihood.maximum(z[[np.argmax(population.log_likelihood)]])
    for text in found:
        warnings.warn(text, EccbookWarning, stacklevel=2)
    return replace(
        population, checks=measured, warnings=found, notes=notes, maximum_likelihood=best
    )


def _try_out(likelihood: Likelihood, rng: np.random.Generator) -> None:
    """Refuse a model that has nothing to infer, or is undefined where its hyperprior reaches."""
    model = likelihood.model
    if not model.dimension:
        raise InputError(f"every parameter of the {model.name} model is fixed: leave one free")
    draws = model.parameters(rng.standard_normal((64, model.dimension)))
    with np.errstate(all="ignore"):
        log_f = likelihood.table.log_densities(draws)
    for row in np.flatnonzero(~(log_f < np.inf).all(axis=0)):
        values = ", ".join(f"{k} = {v[row]:.3g}" for k, v in draws.items() if v.ndim == 1)
        raise InputError(
            f"the {model.name} model's density is not a number at {values}: correct its "
            "log_density, or narrow its hyperpriors"
        )


def _population(likelihood: Likelihood, chains: Chains, sampler: str, seed: int) -> Population:
    draws = likelihood.model.parameters(chains.z.reshape(-1, likelihood.model.dimension))
    r_hat, ess = chains.diagnostics
    data, priors = np.sum([rows.fingerprint for rows in likelihood.systems], axis=0).tolist()
    selection = float(np.mean([rows.fingerprint[0] for rows in likelihood.selection] or 0))
    return Population(
        model=likelihood.model,
        objects=tuple(name for rows in likelihood.systems for name in rows.objects),
        draws=draws,
        log_likelihood=likelihood.total(draws),
        shares=likelihood.shares.mean(axis=0),
        sampler=sampler,
        seed=seed,
        chains=len(chains.z),
        links=chains.links,
        acceptance=chains.acceptance,
        r_hat=r_hat,
        ess=ess,
        converged=chains.converged,
        log_evidence=chains.log_evidence,
        log_evidence_error=chains.log_evidence_error,
        likelihood=likelihood,
        fingerprint=(data, priors, selection, getattr(likelihood.model, "stars", 0.0)),
    )
