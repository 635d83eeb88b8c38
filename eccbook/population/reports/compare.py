"""Which model describes the same objects best: by evidence, and by leaving each out in turn."""

import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from eccbook.base import EccbookWarning, InputError
from eccbook.notes import Note
from eccbook.population.reports.conditioning import finest_selection, given_covariates
from eccbook.population.reports.diagnose import listed
from eccbook.population.result import Checks, Population

MIN_LOO_ESS = 30
# For each number of a fingerprint: its relative tolerance, and what two results must share.
REQUIREMENTS = (
    (1e-9, "the same data, and these objects' samples differ"),
    (
        1e-9,
        "the same interim priors. These differ, or have no range of their own and so follow "
        "bounds that differ: use the same bounds, or give the prior its range with @LOW,HIGH",
    ),
    (2e-3, "the same selection, and these differ"),
    (1e-9, "the same number of stars, and with a rate in all or in none"),
)


class Score(NamedTuple):
    """A model's scores less those of the best model by each measure."""

    model: str
    log_evidence: float
    log_evidence_error: float
    """The samplers' error of the difference."""
    loo: float
    loo_error: float
    """From the scatter of the difference among objects: what another sample of them might give."""


def compare(populations: Iterable[Population] | Mapping[str, Population]) -> list[Score]:
    """Score models of the same objects, by their evidence and by how well they predict.

    The evidence depends on each model's hyperpriors. The leave-one-out score hardly does, and its
    error says whether another sample of objects could reverse the order.

    If the selection depends on a covariate that only some of the models have, the others are
    inferred again with that selection, so that every score is given each object's covariate.

    Parameters
    ----------
    populations : list of Population, or dict of them by name
        Inferred from the same samples, interim priors and selection, with their checks on.

    Returns
    -------
    list of Score
        The best predictive score first. Each has the `model`'s name, and its `log_evidence` and
        `loo` less those of the best model by that measure, with `log_evidence_error` and
        `loo_error`.

    Raises
    ------
    InputError
        If the samples, interim priors or selections differ. Also if the models divide the
        selection by different covariates, or a stored result would have to be inferred again.
    """
    if isinstance(populations, Mapping):
        names = list(populations)
        fits = list(populations.values())
    else:
        fits = list(populations)
        names = [fit.model.name for fit in fits]
    if not fits or any(fit.checks is None for fit in fits):
        raise InputError("compare needs populations that were inferred with their checks on")
    if len({(fit.objects, frozenset(fit.model.modelled)) for fit in fits}) > 1:
        raise InputError("models can be compared only on the same objects and quantities")
    finest = finest_selection(fits)
    if finest is not None:
        fits = [given_covariates(fit, finest) for fit in fits]
    _refuse_if_unlike(fits)
    checks = [fit.checks for fit in fits if fit.checks is not None]

    likeliest = max(fits, key=lambda fit: np.nan_to_num(fit.log_evidence, nan=-np.inf))
    best_loo = max((measured.loo for measured in checks), key=np.sum)
    scores = []
    for name, fit, measured in zip(names, fits, checks, strict=True):
        _warn_if_unreliable(name, measured)
        evidence = fit.log_evidence - likeliest.log_evidence
        error = np.hypot(fit.log_evidence_error, likeliest.log_evidence_error)
        if fit is likeliest:
            error *= 0  # less itself it is exact, or else NaN
        gap = measured.loo - best_loo
        spread = np.sqrt(len(gap) * gap.var(ddof=1)) if len(gap) > 1 else 0.0
        scores.append(Score(name, evidence, float(error), float(gap.sum()), float(spread)))
    return sorted(scores, key=lambda score: -score.loo)


def _warn_if_unreliable(name: str, checks: Checks) -> None:
    influential = [checks.systems[n] for n in np.flatnonzero(checks.loo_ess < MIN_LOO_ESS)]
    if influential:
        text = (
            f"{name}: leaving out {listed(influential)} changes the posterior so much that the "
            "predictive score may be too high. Infer without them to see, or use more draws"
        )
        warnings.warn(Note("unreliable score", text), EccbookWarning, stacklevel=3)


def _refuse_if_unlike(fits: list[Population]) -> None:
    """ln L is known up to a constant, which the data, interim priors and selection all set."""
    fingerprints = [fit.fingerprint for fit in fits]
    if not all(fingerprints):
        fingerprints = [_rough_fingerprint(fit) for fit in fits]
    for values, (tolerance, needed) in zip(np.transpose(fingerprints), REQUIREMENTS, strict=True):
        if not np.allclose(values, values[0], rtol=tolerance, atol=1e-9):
            raise InputError(f"models can be compared only with {needed}")


def _rough_fingerprint(fit: Population) -> tuple[float, ...]:
    """Results of format 1 record only their bounds, and whether they had injections."""
    has_injections = bool(fit.checks and fit.checks.selection_variance)
    return 0, float(np.ptp(fit.model.bounds)), has_injections, 0
