"""Which model describes the same objects best: by evidence, and by leaving each out in turn."""

import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from eccbook.base import EccbookWarning, InputError
from eccbook.population.doubts import listed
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
    if len({(fit.objects, tuple(fit.model.modelled)) for fit in fits}) > 1:
        raise InputError("models can be compared only on the same objects and quantities")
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
