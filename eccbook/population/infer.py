"""From posterior samples of many objects to the posterior of their distribution.

There are three steps: make the `Likelihood`, hand it to a sampler, and check the result.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eccbook.base import Bounds, EccbookWarning, InputError, random_stream
from eccbook.population.inputs.door import Selection
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.model import Model
from eccbook.population.reports.checks import measure
from eccbook.population.reports.diagnose import MAX_GRID_ERROR, warnings_and_notes
from eccbook.population.reports.halves import with_shift
from eccbook.population.result import Checks, Population
from eccbook.population.samplers import ensemble, hmc, joint, metropolis, smc
from eccbook.population.samplers.chains import Chains
from eccbook.population.shares import population_shares
from eccbook.population.zoom import stretches

SAMPLERS = {
    "smc": smc.sample,
    "hmc": hmc.sample,
    "emcee": ensemble.sample,
    "metropolis": metropolis.sample,
    "joint": joint.sample,
}
MIN_DRAWS = 200
MAX_DRAWS = 50_000
# Proposals are tuned on half the particles, which must well outnumber the dimensions.
DRAWS_PER_DIMENSION = 16
TRIAL_DRAWS = 64  # from the hyperprior, to see that the model's density is a number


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

    Parameters
    ----------
    objects : sequence, mapping, table or Likelihood
        One entry for each object: `Samples`, a `StarFit`, a `GaussianLikelihood`, a
        `TabulatedLikelihood`, an array of posterior samples or a table of them. One table with a
        column "object" may hold them all.
        A `Likelihood` has its own model, interim priors, selection and region, so then leave
        out the next four arguments.
    model : Model or str, default "step"
        The form of the distribution. The names are "step" (the paper's step function), "gp",
        "beta", "rayleigh", "exponential", "gaussian", "log-normal" and "power-law", or a mixture
        of two such as "rayleigh+exponential". A name means a model of the eccentricity.
    interim_prior : str, distribution or mapping, optional
        The prior under which the samples were drawn, for objects that record none: text such as
        "uniform" or "beta:0.867,3.03", a scipy.stats distribution, a pair (x, density), or those
        by quantity. It is never guessed.
    selection : Injections, Completeness, table or callable, optional
        How the catalogue was selected: simulated objects, or the probability of detection as a
        function of the quantities. By default, every object is equally likely to be there.
    within : mapping of str to (float, float), optional
        For fits with `max_planets`, the planets that the answer is about, as in
        `{"amplitude": (10, 1000)}`. The units are days, m/s, Jupiter masses and au.
    sampler : {"smc", "hmc", "emcee", "metropolis", "joint"}, optional
        The default is the model's own choice, mostly "smc", which also gives the evidence.
        "metropolis" and "joint" are the paper's two samplers.
    draws : int, default 2000
        About how many posterior draws to make, from 200 to 50,000. A model of many parameters
        gets at least 16 for each.
    seed : int, default 0
        The same seed gives the same draws.
    checks : bool, default True
        Whether to measure the Monte Carlo error, refine the interpolation grid if need be, and
        warn. Without checks, the result has no warnings, notes or maximum likelihood.

    Returns
    -------
    Population
        The posterior of the distribution.

    Raises
    ------
    InputError
        If the objects or the options cannot be used. The message names the remedy.

    Warns
    -----
    EccbookWarning
        For each reason to doubt the result. They are also kept in its `warnings`.

    Examples
    --------
    Sixty eccentricities, whose distribution has a mean of 0.4, are each measured to 0.02:

    >>> import numpy as np
    >>> import eccbook
    >>> rng = np.random.default_rng(0)
    >>> samples = [rng.normal(e, 0.02, 500) for e in np.linspace(0.15, 0.65, 60)]
    >>> population = eccbook.infer(samples, "beta", interim_prior="uniform", draws=400)
    >>> print(f"{population.mean.median:.1f}")
    0.4
    """
    if sampler and sampler not in SAMPLERS:
        raise InputError(f"unknown sampler '{sampler}': choose from {', '.join(SAMPLERS)}")
    if not MIN_DRAWS <= draws <= MAX_DRAWS:
        raise InputError(f"the number of draws must be {MIN_DRAWS} to {MAX_DRAWS}, not {draws}")
    rng = random_stream(seed, "population")

    if isinstance(objects, Likelihood):
        if any(option is not None for option in (model, interim_prior, selection, within)):
            raise InputError(
                "a Likelihood already has its model, interim priors, selection and region"
            )
        likelihood = objects
    else:
        likelihood = Likelihood(
            objects,
            model or "step",
            interim_prior=interim_prior,
            selection=selection,
            within=within,
        )
    _try_model(likelihood, rng)
    sampler = sampler or likelihood.model.sampler
    draws = max(draws, DRAWS_PER_DIMENSION * likelihood.model.dimension)

    while True:
        chains = SAMPLERS[sampler](likelihood, rng, draws)
        population = _population(likelihood, chains, sampler, seed)
        if not checks:
            return population
        measured = measure(population, likelihood, rng)
        if _grid_is_fine_enough(measured) or not population.converged:
            break
        finer = likelihood.refined()
        if finer is None:
            break
        likelihood = finer

    population = _with_checks(population, likelihood, chains, measured, rng)
    for warning in population.warnings:
        warnings.warn(warning, EccbookWarning, stacklevel=2)
    return population


def _try_model(likelihood: Likelihood, rng: np.random.Generator) -> None:
    """Refuse a model that has nothing to infer, or is undefined where its hyperprior reaches."""
    model = likelihood.model
    if not model.dimension:
        raise InputError(f"every parameter of the {model.name} model is fixed: leave one free")
    draws = model.parameters(rng.standard_normal((TRIAL_DRAWS, model.dimension)))
    with np.errstate(all="ignore"):
        log_f = likelihood.grid.log_densities(draws)
    defined = (log_f < np.inf).all(axis=0)  # NaN fails this too
    if not defined.all():
        first = defined.argmin()
        values = [f"{name} = {x[first]:.3g}" for name, x in draws.items() if x.ndim == 1]
        raise InputError(
            f"the {model.name} model's density is not a number at {', '.join(values)}: correct "
            "its log_density, or narrow its hyperpriors"
        )


def _grid_is_fine_enough(checks: Checks) -> bool:
    """Whether the interpolation's error in ln L is lost beside the samples' own noise."""
    tenth_of_noise = min(0.1 * np.sqrt(checks.variance), 0.1)
    return checks.table_error <= max(MAX_GRID_ERROR, tenth_of_noise)


def _population(likelihood: Likelihood, chains: Chains, sampler: str, seed: int) -> Population:
    """The result, as yet unchecked."""
    draws = likelihood.model.parameters(chains.z.reshape(-1, likelihood.model.dimension))
    r_hat, ess = chains.diagnostics
    return Population(
        model=likelihood.model,
        objects=tuple(name for system in likelihood.systems for name in system.objects),
        draws=draws,
        log_likelihood=likelihood.total(draws),
        shares=population_shares(likelihood, draws),
        sampler=sampler,
        seed=seed,
        chains=len(chains.z),
        links=chains.iterations,
        acceptance=chains.acceptance,
        r_hat=r_hat,
        ess=ess,
        converged=chains.converged,
        log_evidence=chains.log_evidence,
        log_evidence_error=chains.log_evidence_error,
        likelihood=likelihood,
        fingerprint=_fingerprint(likelihood),
        stretches=stretches(likelihood.grid),
    )


def _fingerprint(likelihood: Likelihood) -> tuple[float, float, float, float]:
    """Checksums of all that two results must share, if their evidences are to be compared."""
    of_systems = [system.fingerprint for system in likelihood.systems]
    data, interim_priors = np.sum(of_systems, axis=0).tolist()
    selection = 0.0
    if likelihood.selection:
        selection = float(np.mean([points.fingerprint[0] for points in likelihood.selection]))
    stars_searched = getattr(likelihood.model, "stars", 0.0)
    return data, interim_priors, selection, stars_searched


def _with_checks(
    population: Population,
    likelihood: Likelihood,
    chains: Chains,
    checks: Checks,
    rng: np.random.Generator,
) -> Population:
    """The result with its checks, warnings, notes and maximum likelihood."""
    if chains.objects is not None and checks.object_count is None:
        # The joint sampler has drawn each object's value, so those need no re-weighting.
        checks = replace(
            checks,
            object_mean=chains.objects.mean(axis=0),
            object_sd=chains.objects.std(axis=0),
        )
    z = chains.z.reshape(-1, likelihood.model.dimension)
    checks = with_shift(checks, population, likelihood, z)
    found, notes = warnings_and_notes(population, likelihood, checks, z, rng)
    best: dict[str, float] = {}
    if not likelihood.binned:
        best_draw = np.argmax(population.log_likelihood)
        best, _ = likelihood.maximum(starts=z[[best_draw]])
    return replace(population, checks=checks, warnings=found, notes=notes, maximum_likelihood=best)
