"""A population as text: a summary, JSON, CSV and LaTeX. Names from users' files stay text."""

import csv
import html
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from eccbook.population.distribution import Estimate
from eccbook.population.reports.compare import Score
from eccbook.population.result import Population

QUANTILES = (0.1, 0.5, 0.9)
MOST_SHOWN = 24
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
)


def summaries(population: Population) -> dict[str, Estimate]:
    """The occurrence, the mean and quantiles, then the mean of each part and other quantity."""
    found = population.occurrence | {"mean": population.mean}
    found |= {f"{share:.0%} quantile": population.quantile(share) for share in QUANTILES}
    for label, distribution in population.parts().items():
        found[f"mean[{label}]"] = distribution.mean
    for quantity in list(population.model.modelled)[1:]:
        found[f"mean {quantity}"] = population.distribution(quantity).mean
    return found | {f"stars with {n}": share for n, share in enumerate(population.multiplicity)}


def _shown(population: Population) -> dict[str, Estimate]:
    parameters = population.parameters.items()
    return summaries(population) | {k: e for k, e in parameters if "probability" not in k}


def _title(population: Population) -> str:
    model, region = population.model, "{:g} to {:g}".format(*population.model.bounds)
    if others := list(model.modelled.items())[1:]:
        region += "".join("; {} {:g} to {:g}".format(q, *axis.bounds) for q, axis in others)
    counted = f"{len(population.objects)} {'stars' if population.multiplicity else 'objects'}"
    return f"The distribution of {model.quantity} from {counted} ({model.name} model, {region})"


def as_html(population: Population) -> str:
    """For a notebook."""
    cells = ([name, *estimate.rounded()] for name, estimate in _shown(population).items())
    rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in cells)
    doubts = "".join(f"<li>{html.escape(text)}</li>" for text in population.warnings)
    return (
        f"<p>{html.escape(_title(population))}</p><table class='table'>"
        "<thead><tr><th></th><th>median</th><th>−</th><th>+</th></tr></thead>"
        f"{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
        + (f"<p>Warnings:</p><ul>{doubts}</ul>" if doubts else "")
    )


def as_json(population: Population, scores: Sequence[Score] = ()) -> dict[str, Any]:
    def ends(estimates: dict[str, Estimate]) -> dict[str, dict[str, float]]:
        return {k: {"median": e.median, "low": e.low, "high": e.high} for k, e in estimates.items()}

    def finite(numbers: dict[str, Any]) -> dict[str, Any]:
        return {k: v if isinstance(v, str) or np.isfinite(v) else None for k, v in numbers.items()}

    names = ("sampler", "r_hat", "ess", "converged", "log_evidence", "log_evidence_error")
    diagnostics = {name: getattr(population, name) for name in names}
    if checks := population.checks:
        diagnostics |= {"variance": checks.variance, "least_n_eff": float(checks.n_eff.min())}
        diagnostics |= {
            "selection_n_eff": checks.selection_n_eff,
            "moving_variance": checks.moving_variance,
        }
        diagnostics |= {"loo": float(checks.loo.sum()), "loo_error": _loo_error(checks.loo)}
    derived = ends(summaries(population))
    occurrence = {name: derived.pop(name) for name in population.occurrence}
    region = {quantity: axis.bounds for quantity, axis in population.model.modelled.items()}
    return {
        "objects": len(population.objects),
        "model": population.model.name,
        "quantity": population.model.quantity,
        "bounds": population.model.bounds,
        "mean": derived.pop("mean"),
        **({"occurrence": occurrence, "within": region} if occurrence else {}),
        "summaries": derived,
        "parameters": ends(population.parameters),
        "maximum_likelihood": dict(population.maximum_likelihood),
        "hyperpriors": population.model.stated_hyperpriors(),
        "diagnostics": finite(diagnostics),
        "comparison": [finite(score._asdict()) for score in scores],
        "notes": list(population.notes),
        "warnings": list(population.warnings),
    }


def _loo_error(loo: np.ndarray) -> float:
    return float(np.sqrt(len(loo)) * loo.std())


def as_text(population: Population, scores: Sequence[Score] = ()) -> str:
    model, shown = population.model, _shown(population)
    rows = [["", "median", "−", "+", "maximum likelihood" * bool(population.maximum_likelihood)]]
    for name, estimate in shown.items():
        best = population.maximum_likelihood.get(name)
        rows.append([name, *estimate.rounded(), "" if best is None else f"{best:.4g}"])
    hyperpriors = "; ".join(f"{k} = {v}" for k, v in model.stated_hyperpriors().items())
    lines = [
        _title(population),
        "",
        *_aligned(rows),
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
    if checks := population.checks:
        lines.append(f"Leave-one-out score: {checks.loo.sum():.1f} ± {_loo_error(checks.loo):.1f}")
        lines.append(f"Monte Carlo variance of ln L: {checks.variance:.2g}")
        if np.isfinite(least := checks.n_eff.min()):
            lines[-1] += f"; fewest effective samples: {least:.0f}"
            lines[-1] += f" ({checks.systems[checks.n_eff.argmin()]})"
        if np.isfinite(checks.selection_n_eff):
            lines.append(f"Effective injections: {checks.selection_n_eff:.0f}")
    if scores:
        table = [["model", "ln evidence", "leave-one-out"]]
        for name, evidence, error, loo, spread in scores:
            table.append([name, f"{evidence:.2f} ± {error:.2f}", f"{loo:.1f} ± {spread:.1f}"])
        lines += ["", "Each model less the best:", *_aligned(table)]
    notes = [f"- {note}" for note in population.notes]
    if len(notes) > MOST_SHOWN:
        notes[MOST_SHOWN:] = [f"- and {len(notes) - MOST_SHOWN} more notes; --json gives all"]
    return "\n".join(lines + [""] * bool(notes) + notes)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        if not isinstance(value, str):
            return f"{value:.6g}"
        # A spreadsheet would run these as formulas.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + value

    text = io.StringIO()
    csv.writer(text).writerows([header, *(map(cell, row) for row in rows)])
    return text.getvalue()


def as_csv(population: Population) -> str:
    estimates = summaries(population) | population.parameters
    rows = ((name, e.median, e.low, e.high) for name, e in estimates.items())
    return _csv(("name", "median", "low", "high"), rows)


def objects_csv(population: Population) -> str:
    """Each object's estimate under the population, and its system's checks."""
    checks, (mean, sd) = population.checks, population.estimates()
    assert checks is not None
    per_system = (checks.n_eff, checks.variances, checks.loo)
    columns = (np.repeat(column, checks.members) for column in per_system)
    counts = [] if checks.object_count is None else [checks.object_count]
    rows = zip(population.objects, mean, sd, *columns, *counts, strict=True)
    return _csv(
        ("object", "mean", "sd", "n_eff", "variance", "loo", *["planets"] * len(counts)), rows
    )


def comparison_csv(scores: Sequence[Score]) -> str:
    return _csv(Score._fields, scores)


def as_latex(population: Population) -> str:
    """A tabular that needs no package."""
    covariates = [axis.variable for axis in population.model.factors[0].model.covariates]
    title = population.model.quantity + " given " * bool(covariates) + " and ".join(covariates)
    lines = [r"\begin{tabular}{lr}", r"\hline"]
    lines += [rf"{{{title.translate(_LATEX)}}} & median and 68\% interval \\", r"\hline"]
    for name, estimate in (summaries(population) | population.parameters).items():
        median, down, up = estimate.rounded()
        lines.append(rf"{{{name.translate(_LATEX)}}} & ${median}^{{+{up}}}_{{-{down}}}$ \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
