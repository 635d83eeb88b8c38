"""summary.csv: one row for each planet, and one for each star that failed."""

import csv
import io
from collections.abc import Sequence
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from eccbook.base import Floats
from eccbook.star.result import StarFit

HEADER_START = "star,planet,period,"
SHOWN = ("period", "amplitude", "eccentricity")
LEVELS = {"": 0.5, "_low": 0.16, "_high": 0.84}  # by the suffix of their columns


class Row(NamedTuple):
    """Medians, with the 16th and 84th percentiles as `_low` and `_high`."""

    star: str
    planet: int | None = None
    period: float = nan
    amplitude: float = nan
    eccentricity: float = nan
    eccentricity_sd: float = nan
    ess: float = nan
    status: str = "failed"
    detected: bool | None = None
    detected_planets: int | None = None
    period_low: float = nan
    period_high: float = nan
    amplitude_low: float = nan
    amplitude_high: float = nan
    eccentricity_low: float = nan
    eccentricity_high: float = nan
    velocities: int | None = None
    file: str = ""
    warnings: str = ""
    evidence: tuple[float, ...] = ()
    """ln Z and its error for one planet, then for two, and so on: a column each."""
    others: tuple[tuple[str, float], ...] = ()
    """Columns that only some models have, by name."""


def rows_of(fit: StarFit, file: str) -> list[Row]:
    evidence = np.column_stack([fit.log_evidence, fit.log_evidence_error])[1:].round(3)
    orbits = {name: getattr(fit.draws, name) for name in SHOWN}

    # The columns that only some models have.
    of_star = {}
    if fit.prior.max_planets:
        for count, probability in enumerate(fit.planet_probability):
            of_star[f"probability_{count}"] = round(probability, 4)
    if fit.outlier_probability is not None:
        of_star["outliers"] = int(np.sum(fit.outlier_probability > 0.5))
    physical = {}
    if fit.prior.stellar_mass:
        physical = {"minimum_mass": fit.minimum_mass(), "semi_major_axis": fit.semi_major_axis()}

    rows = []
    for planet in range(fit.planets):
        others = of_star | _quantiles(physical, planet)
        row = Row(
            star=fit.name,
            planet=planet + 1,
            eccentricity_sd=float(fit.draws.eccentricity[:, planet].std()),
            ess=round(float(fit.ess[planet]), 1),
            status="ok" if fit.converged else "unconverged",
            detected=fit.detected_planets > 0,
            detected_planets=fit.detected_planets,
            velocities=len(fit.data),
            file=file,
            warnings=" | ".join(fit.warnings),
            evidence=tuple(evidence.ravel().tolist()),
            others=tuple(others.items()),
            **_quantiles(orbits, planet),  # type: ignore[arg-type]
        )
        rows.append(row)
    return rows


def _quantiles(draws: dict[str, Floats], planet: int) -> dict[str, float]:
    found = {}
    for name, values in draws.items():
        for suffix, level in LEVELS.items():
            found[name + suffix] = float(np.quantile(values[:, planet], level))
    return found


def as_text(rows: Sequence[Row]) -> str:
    """The rows as CSV. What a star lacks is an empty cell."""
    plain_columns = [name for name in Row._fields if name not in ("evidence", "others")]
    planets = max((len(row.evidence) // 2 for row in rows), default=0)
    evidence_columns = []
    for count in range(1, planets + 1):
        evidence_columns += [f"log_evidence_{count}", f"log_evidence_{count}_error"]
    other_columns = dict.fromkeys(name for row in rows for name, _ in row.others)

    text = io.StringIO()
    columns = [*plain_columns, *evidence_columns, *other_columns]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        cells = {name: getattr(row, name) for name in plain_columns}
        cells.update(zip(evidence_columns, row.evidence, strict=False))
        cells.update(row.others)
        writer.writerow({name: cell for name, cell in cells.items() if not _is_nan(cell)})
    return text.getvalue()


def _is_nan(cell: object) -> bool:
    return isinstance(cell, float) and isnan(cell)
