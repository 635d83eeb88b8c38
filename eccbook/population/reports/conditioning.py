"""Under a selection, scores compare only if they are given the same covariates.

An object's term is L_n / ξ. A model with a covariate c divides by ξ_c, the detectable fraction of
objects like that one. A model without it divides by the mean of ξ_c over the injections. If giants'
planets are hard to find, the first gains ln(ξ / ξ_c) for every giant, whatever its eccentricity.
So before a comparison every model must divide by the same ξ_c, each computed with its own f_α.
"""

import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from eccbook.base import EccbookWarning, InputError, random_stream
from eccbook.notes import Note
from eccbook.population.infer import SAMPLERS
from eccbook.population.likelihood import Likelihood
from eccbook.population.models.axes import Axis, Bins, grid
from eccbook.population.models.model import count
from eccbook.population.reports.checks import leave_one_out
from eccbook.population.result import Population
from eccbook.population.zoom import grid_for

SELECTION = 2  # its place in a fingerprint
REMEDY = "Give every model the same covariates and parts, nesting one `Conditional` in another"


def finest_selection(fits: Sequence[Population]) -> Population | None:
    """The fit whose parts divide the selection most finely; None if the scores compare as is."""
    if len({frozenset(fit.model.covariates) for fit in fits}) == 1:
        return None
    if any(map(_may_vary, fits)):
        text = (
            "these scores compare only if the selection does not depend on the models' covariates, "
            "which a stored result does not say. Infer them again from the samples"
        )
        warnings.warn(Note("selection unknown", text), EccbookWarning, stacklevel=3)

    varying = [fit for fit in fits if fit.checks and fit.checks.selection_varies]
    if not varying:
        return None
    finest = max(varying, key=lambda fit: len(fit.shares))
    for fit in varying:
        if _unresolved(fit, finest):
            raise InputError(
                f"models cannot be compared when they divide the selection differently, by "
                f"{_named(fit)} in one and by {_named(finest)} in another. {REMEDY}"
            )
    return finest


def given_covariates(fit: Population, finest: Population) -> Population:
    """The fit with its evidence and leave-one-out score under the selection of `finest`."""
    same_parts = set(fit.model.covariates) == set(finest.model.covariates)
    if same_parts or not _has_selection(fit):  # With none, `compare` refuses it.
        return fit
    if fit.likelihood is None or finest.likelihood is None:
        raise InputError(
            f"the selection depends on {_named(finest)}, and these models do not all divide it "
            "alike. To compare them needs the samples, which a stored result does not hold: infer "
            "them again, and compare those"
        )
    likelihood = _with_selection(fit.likelihood, finest.likelihood, _unresolved(fit, finest))
    rng = random_stream(fit.seed, "comparison")
    chains = SAMPLERS[fit.sampler](likelihood, rng, len(fit.log_likelihood))
    draws = fit.model.parameters(chains.z.reshape(-1, fit.model.dimension))
    loo, loo_ess = leave_one_out(likelihood, draws)

    # A probability of detection cannot be the same function with and without its covariate.
    # Injections can be the same table, so `compare` is left to insist on that.
    fingerprint = list(fit.fingerprint)
    if not any(points.squared_weight.any() for points in fit.likelihood.selection):
        fingerprint[SELECTION] = finest.fingerprint[SELECTION]
    return replace(
        fit,
        log_evidence=chains.log_evidence,
        log_evidence_error=chains.log_evidence_error,
        checks=fit.checks and replace(fit.checks, loo=loo, loo_ess=loo_ess),
        fingerprint=tuple(fingerprint),
    )


def _with_selection(own: Likelihood, finest: Likelihood, others: list[Axis]) -> Likelihood:
    """The likelihood with the sums for ξ of `finest`, at each node of its `others` covariates."""
    nodes = grid(others)
    selection = []
    for points in finest.selection:
        for n in range(count(nodes)):
            shape = (1, len(points.weight))
            at_node = {name: np.full(shape, x[n]) for name, x in nodes.items()}
            selection.append(replace(points, columns={**points.columns, **at_node}))

    shares = finest.shares
    if others:
        of_others = np.vstack([system.covariate_fractions(others) for system in own.systems])
        shares = (shares[:, :, None] * of_others[:, None, :]).reshape(len(shares), -1)

    likelihood = copy(own)
    likelihood.selection = selection
    likelihood.shares = shares
    likelihood.grid = grid_for(own.model, own.systems, selection, own.grid.level, own.grid.cubic)
    return likelihood


def _unresolved(fit: Population, finest: Population) -> list[Axis]:
    """The covariates of `fit` whose parts are not those of `finest`, nor unions of them."""
    finer = finest.model.covariates
    return [axis for axis in fit.model.covariates if not any(_resolves(f, axis) for f in finer)]


def _resolves(finer: Axis, axis: Axis) -> bool:
    if isinstance(finer, Bins) and isinstance(axis, Bins):
        alike = (finer.variable, finer.labels) == (axis.variable, axis.labels)
        return alike and set(axis.edges) <= set(finer.edges)
    return finer == axis


def _has_selection(fit: Population) -> bool:
    if fit.fingerprint:
        return bool(fit.fingerprint[SELECTION])
    return bool(fit.checks and fit.checks.selection_variance)  # all that format 1 records


def _may_vary(fit: Population) -> bool:
    unknown = fit.checks is not None and fit.checks.selection_varies is None
    return unknown and bool(fit.model.covariates) and _has_selection(fit)


def _named(fit: Population) -> str:
    return " and ".join(axis.variable for axis in fit.model.covariates)
