"""summary.csv: one row for each planet, and one for each star that failed."""

from collections.abc import Sequence
from math import isnan, nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from eccbook.base import Floats
from eccbook.csv_text import csv_text, guarded
from eccbook.notes import has_kind
from eccbook.star.result import StarFit
from eccbook.star.suspects import FAULTS

if TYPE_CHECKING:
    import pandas as pd

SHOWN = ("period", "amplitude", "eccentricity")
LEVELS = {"": 0.5, "_low": 0.16, "_high": 0.84}  # by the suffix of their columns


class Row(NamedTuple):
    """Medians, with the 16th and 84th percentiles as `_low` and `_high`.

    A field is a column of summary.csv, in this order. One that is a tuple gives several.
    """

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
    probabilities: tuple[float, ...] = ()
    """Of no planet, of one, and so on, if all were equally likely before."""
    ghost: str = ""
    """The faults of the instrument that may have made a detection."""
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
            probabilities=tuple(fit.planet_probability.round(4).tolist()),
            ghost=" ".join(word for kind, word in FAULTS.items() if has_kind(fit.warnings, kind)),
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
    # After ./ a file's name starts no formula, and still leads to the file.
    rows = [row._replace(file=guarded(row.file, "./")) for row in rows]
    columns = _columns(rows)
    return csv_text([list(columns), *zip(*columns.values(), strict=True)])


def as_table(rows: Sequence[Row]) -> "pd.DataFrame":
    """The same columns, with each name as it is: a star may be called 007, NA or =1."""
    import pandas as pd

    table = {}
    for name, cells in _columns(rows).items():
        is_text = Row.__annotations__.get(name) is str
        values = [nan if cell is None else cell for cell in cells]
        table[name] = pd.Series(values, dtype=str if is_text else None)
    return pd.DataFrame(table)


def _columns(rows: Sequence[Row]) -> dict[str, list[Any]]:
    """Each column that any row has, with None where a row lacks it."""
    columns = {}
    for field in Row._fields:
        by_row = [_cells(field, getattr(row, field)) for row in rows]
        for name in dict.fromkeys(name for cells in by_row for name in cells):
            columns[name] = [_or_none(cells.get(name)) for cells in by_row]
    return columns


def _cells(field: str, value: Any) -> dict[str, Any]:
    """One field of a row, by column."""
    if field == "probabilities":
        return {f"probability_{count}": chance for count, chance in enumerate(value)}
    if field == "evidence":
        counts = range(1, len(value) // 2 + 1)
        names = [f"log_evidence_{count}{end}" for count in counts for end in ("", "_error")]
        return dict(zip(names, value, strict=True))
    if field == "others":
        return dict(value)
    return {field: value}


def _or_none(cell: object) -> object:
    is_empty = cell == "" or (isinstance(cell, float) and isnan(cell))
    return None if is_empty else cell
