"""summary.csv: one row for each planet, and one for each star that failed."""

import csv
import io
from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from eccbook.star.result import StarFit

HEADER_START = "star,planet,period,"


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


def rows_of(fit: StarFit, file: str) -> list[Row]:
    evidence = np.column_stack([fit.log_evidence, fit.log_evidence_error])[1:].round(3)
    rows = []
    for planet in range(fit.prior.planets):
        row = {"eccentricity_sd": float(fit.draws.eccentricity[:, planet].std())}
        for name in ("period", "amplitude", "eccentricity"):
            ends = np.quantile(getattr(fit.draws, name)[:, planet], [0.16, 0.5, 0.84]).tolist()
            row |= zip((f"{name}_low", name, f"{name}_high"), ends, strict=True)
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
                **row,  # type: ignore[arg-type]
            )
        )
    return rows


def as_text(rows: Sequence[Row]) -> str:
    planets = max((len(row.evidence) // 2 for row in rows), default=0)
    evidence = [f"log_evidence_{n + 1}{end}" for n in range(planets) for end in ("", "_error")]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*Row._fields[:-1], *evidence])
    for row in rows:
        cells = [*row[:-1], *row.evidence, *[None] * (len(evidence) - len(row.evidence))]
        writer.writerow([None if cell != cell else cell for cell in cells])
    return text.getvalue()
