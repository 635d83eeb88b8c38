"""A population as CSV and LaTeX. Names from users' files stay text in both."""

from collections.abc import Iterable, Sequence

import numpy as np

from eccbook.csv_text import csv_text
from eccbook.population.reports.compare import Score
from eccbook.population.result import Population, summaries

LATEX_ESCAPES = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
)


def as_csv(population: Population) -> str:
    estimates = summaries(population) | population.parameters
    rows = [(name, one.median, one.low, one.high) for name, one in estimates.items()]
    return _csv(("name", "median", "low", "high"), rows)


def objects_csv(population: Population) -> str:
    """Each object's estimate under the population, and its system's checks."""
    mean, sd = population.estimates()
    checks = population.checks
    assert checks is not None
    columns = {
        "object": population.objects,
        "mean": mean,
        "sd": sd,
        "n_eff": np.repeat(checks.n_eff, checks.members),
        "variance": np.repeat(checks.variances, checks.members),
        "loo": np.repeat(checks.loo, checks.members),
    }
    if checks.object_count is not None:
        columns["planets"] = checks.object_count
    return _csv(list(columns), zip(*columns.values(), strict=True))


def comparison_csv(scores: Sequence[Score]) -> str:
    return _csv(Score._fields, scores)


def _csv(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    return csv_text([header, *rows], number_format=".6g", line_end="\r\n")


def as_latex(population: Population) -> str:
    """A tabular that needs no package."""
    heading = population.model.quantity
    covariates = [axis.variable for axis in population.model.factors[0].model.covariates]
    if covariates:
        heading += " given " + " and ".join(covariates)
    lines = [
        r"\begin{tabular}{lr}",
        r"\hline",
        rf"{_latex(heading)} & median and 68\% interval \\",
        r"\hline",
    ]
    for name, estimate in (summaries(population) | population.parameters).items():
        median, down, up = estimate.rounded()
        lines.append(rf"{_latex(name)} & ${median}^{{+{up}}}_{{-{down}}}$ \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _latex(text: str) -> str:
    """In braces, so that a leading [ is not taken for an argument of the line break before it."""
    return "{" + text.translate(LATEX_ESCAPES) + "}"
