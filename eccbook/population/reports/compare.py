"""Which model describes the same objects best: by evidence, and by leaving each out in turn."""

import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from eccbook.base import EccbookWarning, InputError
from eccbook.population.reports.doubts import listed
from eccbook.population.result import Population

MIN_LOO_ESS = 30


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
    """Score models of the same objects, best predictive score first."""
    if isinstance(populations, Mapping):
        names, fits = list(populations), list(populations.values())
    else:
        fits = list(populations)
        names = [fit.model.name for fit in fits]
    checks = [fit.checks for fit in fits if fit.checks is not None]
    if not fits or len(checks) < len(fits):
        raise InputError("compare needs populations that were inferred with their checks on")
    if len({(fit.objects, frozenset(fit.model.modelled)) for fit in fits}) > 1:
        raise InputError("models can be compared only on the same objects and quantities")
    _refuse_if_unlike(fits)
    for name, measured in zip(names, checks, strict=True):
        if shaky := [measured.systems[n] for n in np.flatnonzero(measured.loo_ess < MIN_LOO_ESS)]:
            warnings.warn(
                f"{name}: leaving out {listed(shaky)} changes the posterior so much that the "
                "predictive score is too high. Infer without them to see, or use more draws",
                EccbookWarning,
                stacklevel=2,
            )
    likeliest = max(fits, key=lambda fit: np.nan_to_num(fit.log_evidence, nan=-np.inf))
    best = max((measured.loo for measured in checks), key=np.sum)
    scores = []
    for name, fit, measured in zip(names, fits, checks, strict=True):
        error = np.hypot(fit.log_evidence_error, likeliest.log_evidence_error) * (
            fit is not likeliest
        )
        gap = measured.loo - best
        spread = np.sqrt(len(gap) * gap.var(ddof=len(gap) > 1))
        evidence = fit.log_evidence - likeliest.log_evidence
        scores.append(Score(name, evidence, float(error), float(gap.sum()), float(spread)))
    return sorted(scores, key=lambda score: -score.loo)


def _refuse_if_unlike(fits: list[Population]) -> None:
    """ln L is known up to a constant, which the data, interim priors and selection all set."""
    causes = (
        (1e-9, "the same data, and these objects' samples differ"),
        (
            1e-9,
            "the same interim priors. These differ, or have no range of their own and so follow "
            "bounds that differ: use the same bounds, or give the prior its range with @LOW,HIGH",
        ),
        (2e-3, "the same selection, and these differ"),
        (1e-9, "the same number of stars, and with a rate in all or in none"),
    )
    if all(fit.fingerprint for fit in fits):
        marks = np.transpose([fit.fingerprint for fit in fits])
    else:  # Results of format 1 record less.
        selected = [bool(fit.checks and fit.checks.selection_variance) for fit in fits]
        known = [(0, np.ptp(f.model.bounds), s, 0) for f, s in zip(fits, selected, strict=True)]
        marks = np.transpose(known)
    for values, (tolerance, cause) in zip(marks, causes, strict=True):
        if not np.allclose(values, values[0], tolerance, 1e-9):
            raise InputError(f"models can be compared only with {cause}")
