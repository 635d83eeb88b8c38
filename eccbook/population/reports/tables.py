"""A population as CSV, in which names from users' files stay text."""

from collections.abc import Iterable, Sequence

import numpy as np

from eccbook.csv_text import csv_text
from eccbook.population.reports.compare import Score
from eccbook.population.result import Population, summaries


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
