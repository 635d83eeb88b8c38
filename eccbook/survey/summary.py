"""summary.csv: one row for each planet, and one for each star that failed."""

import csv
import io
from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from eccbook.base import Floats
from eccbook.star.result import StarFit

HEADER_START = "star,planet,period,"
SHOWN = ("period", "amplitude", "eccentricity")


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
    rows = []
    shared, physical = {}, {}
    if fit.prior.max_planets:
        shared = {f"probability_{n}": round(p, 4) for n, p in enumerate(fit.planet_probability)}
    if fit.outlier_probability is not None:
        shared["outliers"] = int(np.sum(fit.outlier_probability > 0.5))
    if fit.prior.stellar_mass:
        physical = {"minimum_mass": fit.minimum_mass(), "semi_major_axis": fit.semi_major_axis()}
    for planet in range(fit.planets):
        row = _quantiles({name: getattr(fit.draws, name) for name in SHOWN}, planet)
        row["eccentricity_sd"] = float(fit.draws.eccentricity[:, planet].std())
        rows.append(
            Row(
                star=fit.name,
                planet=planet + 1,
                ess=round(float(fit.ess[planet]), 1),
                status="ok" if fit.converged else "unconverged",
                detected=fit.detected_planets > 0,
                detected_planets=fit.detected_planets,
                velocities=len(fit.data),
                file=file,
                warnings=" | ".join(fit.warnings),
                evidence=tuple(evidence.ravel().tolist()),
                others=tuple((shared | _quantiles(physical, planet)).items()),
                **row,  # type: ignore[arg-type]
            )
        )
    return rows


def _quantiles(draws: dict[str, Floats], planet: int) -> dict[str, float]:
    return {
        name + end: float(np.quantile(values[:, planet], level))
        for name, values in draws.items()
        for end, level in (("", 0.5), ("_low", 0.16), ("_high", 0.84))
    }


def as_text(rows: Sequence[Row]) -> str:
    planets = max((len(row.evidence) // 2 for row in rows), default=0)
    evidence = [f"log_evidence_{n + 1}{end}" for n in range(planets) for end in ("", "_error")]
    plain, others = Row._fields[:-2], {name: None for row in rows for name, _ in row.others}
    text = io.StringIO()
    writer = csv.DictWriter(text, [*plain, *evidence, *others], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        cells = [*zip(plain, row, strict=False), *zip(evidence, row.evidence, strict=False)]
        writer.writerow({name: cell for name, cell in (*cells, *row.others) if cell == cell})
    return text.getvalue()
