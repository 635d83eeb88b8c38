"""A population as a summary to read, and as JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eccbook.base import Floats
from eccbook.notes import aligned
from eccbook.population.distribution import Estimate
from eccbook.population.reports.compare import Score
from eccbook.population.result import Checks, Population, headline, summaries, title

DIAGNOSTICS = ("sampler", "r_hat", "ess", "converged", "log_evidence", "log_evidence_error")


def as_text(population: Population, scores: Sequence[Score] = ()) -> str:
    stated = population.model.stated_hyperpriors()
    hyperpriors = "; ".join(f"{name} = {prior}" for name, prior in stated.items())
    lines = [
        title(population),
        "",
        *aligned(_estimates_table(population)),
        "",
        f"Hyperpriors: {hyperpriors}",
        f"Sampler: {population.sampler}, {len(population.log_likelihood)} draws, effective "
        f"{population.ess:.0f}, R-hat {population.r_hat:.3f}",
    ]
    if np.isfinite(population.log_evidence):
        lines.append(
            f"ln evidence against the interim priors: {population.log_evidence:.2f} "
            f"± {population.log_evidence_error:.2f}"
        )
    if population.checks:
        lines += _checks_lines(population.checks)
    if scores:
        lines += ["", "Each model less the best:", *aligned(_scores_table(scores))]
    return "\n".join(lines)


def _estimates_table(population: Population) -> list[list[str]]:
    best = population.maximum_likelihood
    table = [["", "median", "−", "+", "maximum likelihood" if best else ""]]
    for name, estimate in headline(population).items():
        table.append([name, *estimate.rounded(), f"{best[name]:.4g}" if name in best else ""])
    return table


def _checks_lines(checks: Checks) -> list[str]:
    score = f"Leave-one-out score: {checks.loo.sum():.1f} ± {_error_of_sum(checks.loo):.1f}"
    noise = f"Monte Carlo variance of ln L: {checks.variance:.2g}"
    worst = checks.n_eff.argmin()
    if np.isfinite(checks.n_eff[worst]):  # quadrature has no samples
        noise += f"; fewest effective samples: {checks.n_eff[worst]:.0f} ({checks.systems[worst]})"
    lines = [score, noise]
    if np.isfinite(checks.shift):
        lines.append(
            f"Largest shift on half of the samples: {checks.shift:.1f} sd ({checks.shifted})"
        )
    if np.isfinite(checks.selection_n_eff):
        lines.append(f"Effective injections: {checks.selection_n_eff:.0f}")
    return lines


def _scores_table(scores: Sequence[Score]) -> list[list[str]]:
    table = [["model", "ln evidence", "leave-one-out"]]
    for score in scores:
        evidence = f"{score.log_evidence:.2f} ± {score.log_evidence_error:.2f}"
        table.append([score.model, evidence, f"{score.loo:.1f} ± {score.loo_error:.1f}"])
    return table


def _error_of_sum(terms: Floats) -> float:
    return float(np.sqrt(len(terms)) * terms.std())


def as_json(population: Population, scores: Sequence[Score] = ()) -> dict[str, Any]:
    model = population.model
    derived = _intervals(summaries(population))
    record: dict[str, Any] = {
        "objects": len(population.objects),
        "model": model.name,
        "quantity": model.quantity,
        "bounds": model.bounds,
        "mean": derived.pop("mean"),
    }
    if population.occurrence:
        record["occurrence"] = {name: derived.pop(name) for name in population.occurrence}
        record["within"] = {quantity: axis.bounds for quantity, axis in model.modelled.items()}
    return record | {
        "summaries": derived,
        "parameters": _intervals(population.parameters),
        "maximum_likelihood": dict(population.maximum_likelihood),
        "hyperpriors": model.stated_hyperpriors(),
        "diagnostics": _finite(_diagnostics(population)),
        "comparison": [_finite(score._asdict()) for score in scores],
        "notes": list(population.notes),
        "warnings": list(population.warnings),
    }


def _diagnostics(population: Population) -> dict[str, str | float]:
    found = {name: getattr(population, name) for name in DIAGNOSTICS}
    checks = population.checks
    if checks:
        found["variance"] = checks.variance
        found["least_n_eff"] = float(checks.n_eff.min())
        found["selection_n_eff"] = checks.selection_n_eff
        found["moving_variance"] = checks.moving_variance
        found["shift"] = checks.shift
        found["shifted"] = checks.shifted
        found["loo"] = float(checks.loo.sum())
        found["loo_error"] = _error_of_sum(checks.loo)
    return found


def _intervals(estimates: Mapping[str, Estimate]) -> dict[str, dict[str, float]]:
    return {
        name: {"median": estimate.median, "low": estimate.low, "high": estimate.high}
        for name, estimate in estimates.items()
    }


def _finite(record: Mapping[str, str | float]) -> dict[str, str | float | None]:
    """JSON has no NaN or infinity, so they become null."""
    return {
        name: value if isinstance(value, str) or np.isfinite(value) else None
        for name, value in record.items()
    }
