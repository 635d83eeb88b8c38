"""From a table of transit durations to each planet's likelihood of its eccentricity."""

import os
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats, InputError
from eccbook.io.side_tables import _numbers_or_labels, _refuse
from eccbook.io.tables import Table
from eccbook.io.tables.measured import side_table
from eccbook.io.transit_columns import column_of, error_columns, stated_unit, value_and_error
from eccbook.notes import Note
from eccbook.samples.tabulated import TabulatedLikelihood
from eccbook.samples.transits import ECCENTRICITIES, STEP, TimedTransit, duration_likelihood

# The median duration over that of a central, circular transit. Days and hours differ 24-fold.
PLAUSIBLE = (0.2, 4.8)
HOURS_PER_DAY = 24
LEAST_DENSITY = 1e-4  # of ln T at the best e: about 4.5 standard deviations from any orbit

ALL_PLANETS = Note(
    "all planets",
    "the chance of a transit is allowed for, so the result is about all planets, transiting or "
    "not, at these periods and of these sizes",
)
SHARED_STAR = Note(
    "shared star",
    "planets of one star were treated as independent, though they share the error of its density "
    "and may share a plane. The credible intervals may be too narrow; compare with one planet "
    "of each star",
)
NO_ORBIT = Note(
    "no orbit fits",
    "no orbit that clears the star gives this duration, and it may drive the result. Check the "
    "duration and the star, or remove the row",
)
TOO_PRECISE = Note(
    "errors below the grid",
    f"the duration and the star are known to better than {STEP:.1%}, which is the step of the "
    "quadrature, so eccentricities below about 0.005 are not resolved",
)


def read_transits(
    table: Any, *, snr_threshold: float | None = None, covariates: Sequence[str] = ()
) -> list[TabulatedLikelihood]:
    """Read a table of transit durations, to give to `infer` as its objects.

    Each planet's likelihood allows for its chance of a transit, so the result is about all
    planets, transiting or not. Planets of one star are treated as independent, with a warning.

    Parameters
    ----------
    table : str, path or table
        One row for each planet, with "object", "period", "duration" (first to last contact),
        "radius_ratio", and "stellar_density" or else "stellar_mass" and "stellar_radius", in solar
        units. The duration and the star need errors, as in "duration_error", or "duration_err1"
        and "duration_err2". "system", "impact" with its error, and "snr" are optional. A name may
        state a unit, as in "duration (h)". The NASA Exoplanet Archive's KOI names serve too.
    snr_threshold : float, optional
        The least "snr" that would have been found. By default no transit is taken to be missed.
    covariates : sequence of str, optional
        Other columns to keep, such as the star's metallicity.

    Returns
    -------
    list of TabulatedLikelihood
        One for each planet, with its own detection probability.

    Raises
    ------
    InputError
        If a column is missing or a row cannot be used. The message locates it.
    """
    source = str(table) if isinstance(table, str | os.PathLike) else ""
    cells = side_table(table, "the transits")
    _check_columns(cells)
    cells, doubts = _without_false_positives(cells)
    names = _names(cells)

    unit, notes, of_unit = _duration_unit(cells)
    transits = _transits(cells, unit, snr_threshold)
    notes = [ALL_PLANETS, *notes, *_how_read(cells, snr_threshold)]
    doubts += of_unit
    shares_star = _shares_a_star(cells, names)
    known = {name: _covariate(cells, name) for name in covariates}

    planets = []
    for row, transit in enumerate(transits):
        likelihood, chance = duration_likelihood(transit)
        if not likelihood.any():
            raise InputError(
                f"{cells.place(row)}: no orbit that clears the star gives this transit, which "
                f"lasts {transit.duration / transit.central_duration:.3g} times as long as a "
                "central, circular one; correct the row or remove it"
            )
        own_doubts = _doubts(transit, likelihood, chance)
        if shares_star[row]:
            own_doubts.append(SHARED_STAR)
        planet = TabulatedLikelihood(
            ECCENTRICITIES,
            likelihood,
            chance,
            name=names[row],
            covariates={name: values[row] for name, values in known.items()},
            source=source,
            notes=tuple(notes),
            warnings=(*doubts, *own_doubts),
        )
        planets.append(planet)
    return planets


def _star_roles(table: Table) -> list[str]:
    if column_of(table, "stellar_density") is not None:
        return ["stellar_density"]
    return ["stellar_mass", "stellar_radius"]


def _check_columns(table: Table) -> None:
    star = _star_roles(table)
    needed = ["object", "period", "duration", "radius_ratio", *star]
    missing = [role for role in needed if column_of(table, role) is None]
    for role in ("duration", *star, "impact"):
        if column_of(table, role) is not None and not error_columns(table, role):
            missing.append(f"{role}_error")
    if missing:
        instead = " (stellar_density serves for both)" if set(star) & set(missing) else ""
        raise InputError(
            f"{table.path}: a table of transits needs {', '.join(missing)}{instead}; add or "
            f"rename a column ({table.listing()})"
        )


def _without_false_positives(table: Table) -> tuple[Table, list[Note]]:
    column = table.find("koi_disposition", "koi_pdisposition")
    if column is None:
        return table, []
    false = np.array([word.upper() == "FALSE POSITIVE" for word in table.text(column)])
    if false.all():
        raise InputError(f"{table.path}: every row is a false positive; give some planets")
    if not false.any():
        return table, []
    text = f"{false.sum()} other rows of the table are marked as false positives, and were left out"
    return table.take(np.flatnonzero(~false)), [Note("false positives", text)]


def _text(table: Table, role: str) -> list[str]:
    column = column_of(table, role)
    return [] if column is None else list(table.text(column))


def _names(table: Table) -> list[str]:
    names = _text(table, "object")
    _refuse(table, np.array([not name for name in names]), "the object needs a name")
    _refuse(table, _repeated(names), "this object has two rows, and a planet must have one")
    return names


def _repeated(labels: list[str]) -> NDArray[np.bool_]:
    counts = Counter(labels)
    return np.array([bool(label) and counts[label] > 1 for label in labels])


def _shares_a_star(table: Table, names: list[str]) -> NDArray[np.bool_]:
    systems = _text(table, "system")
    if not systems and table.find("kepoi_name") is not None:
        systems = [name.partition(".")[0] for name in names]  # K00082.01 orbits K00082.
    return _repeated(systems or names)


def _covariate(table: Table, name: str) -> Any:
    values = _numbers_or_labels(table, name)
    _refuse(table, table.text(name) == "", f"{name} has no value")
    if hasattr(values, "unit"):
        return [value * values.unit for value in values.tolist()]
    return values.tolist()


def _positive(table: Table, role: str, unit: str = "") -> tuple[Floats, Floats]:
    """A column and its error, which is zero if the table has no column for it."""
    value, error = value_and_error(table, role, unit)
    _refuse(table, ~(value > 0), f"{role} must be a positive number")
    if not error_columns(table, role):
        return value, np.zeros(len(table))
    if role != "period":  # Its error is too small to matter.
        _refuse(table, np.isnan(error), f"{role} has no error")
    return value, error


def _density(table: Table) -> tuple[Floats, Floats]:
    if _star_roles(table) == ["stellar_density"]:
        return _positive(table, "stellar_density")
    mass, mass_error = _positive(table, "stellar_mass")
    radius, radius_error = _positive(table, "stellar_radius")
    density = mass / radius**3
    return density, density * np.hypot(mass_error / mass, 3 * radius_error / radius)


def _transits(table: Table, unit: str, snr_threshold: float | None = None) -> list[TimedTransit]:
    period, _ = _positive(table, "period")
    duration, duration_error = _positive(table, "duration", unit)
    _refuse(table, duration_error == 0, "the duration's error must be above zero")
    ratio, ratio_error = _positive(table, "radius_ratio")
    _refuse(table, ratio >= 1, "radius_ratio, the planet's radius over the star's, must be below 1")
    density, density_error = _density(table)
    impact, impact_error = value_and_error(table, "impact")
    _refuse(table, np.isfinite(impact) & ~(impact_error > 0), "impact needs an error above zero")
    shortest = duration * _shortest_fraction(table, snr_threshold)

    columns = [period, duration, duration_error, ratio, ratio_error, density, density_error]
    rows = np.column_stack([*columns, impact, impact_error, shortest])
    transits = [TimedTransit(*row) for row in rows.tolist()]
    inside = np.array([each.a <= 1 + each.radius_ratio for each in transits])
    _refuse(table, inside, "at this period and stellar density, the planet would touch its star")
    vague = np.array([each.scale_error > 1 for each in transits])
    _refuse(table, vague, "the star's density is too uncertain to predict a duration")
    return transits


def _shortest_fraction(table: Table, threshold: float | None) -> Floats:
    """The signal-to-noise ratio grows as √T, so (threshold / snr)² of the duration would do."""
    if threshold is None:
        return np.zeros(len(table))
    if not 0 < threshold < np.inf:
        raise InputError(f"`snr_threshold=...` must be a positive number, not {threshold:g}")
    if column_of(table, "snr") is None:
        raise InputError(f"{table.path}: `snr_threshold=...` needs a column 'snr'; add it")
    snr, _ = value_and_error(table, "snr")
    _refuse(table, ~(snr >= threshold), f"snr must be at least the threshold, {threshold:g}")
    return np.asarray((threshold / snr) ** 2)


def _duration_unit(table: Table) -> tuple[str, list[Note], list[Note]]:
    """The unit of the durations, with a note or a warning that says how it is known."""
    column = column_of(table, "duration")
    assert column is not None
    stated = stated_unit(table, column)
    ratio = np.median([each.duration / each.central_duration for each in _transits(table, "d")])
    low, high = PLAUSIBLE
    found = f"the median duration is {ratio:.3g} times that of a central, circular transit"
    remedy = "name the column 'duration (h)' or 'duration (d)'"

    if low < ratio < high:
        unit = stated or "days"
        return stated or "d", [Note("unit of durations", f"durations were read in {unit}")], []
    if stated:
        text = f"{found}; check the units of the durations, the periods and the stars"
        return stated, [], [Note("odd durations", text)]
    if low < ratio / HOURS_PER_DAY < high:
        text = f"durations state no unit, and were read in hours, since in days {found}; {remedy}"
        return "h", [], [Note("unit assumed", text)]
    raise InputError(f"{table.path}: in days {found}, and hours do not fit either; {remedy}")


def _how_read(table: Table, snr_threshold: float | None) -> list[Note]:
    notes = []
    star = _star_roles(table)
    text = f"the stars come from {' and '.join(star)}, in solar units unless the header has another"
    notes.append(Note("stars", text))
    if any(len(error_columns(table, role)) > 1 for role in ("duration", "impact", *star)):
        notes.append(Note("uneven errors", "upper and lower errors were replaced by their mean"))
    if table.find("koi_impact") is not None and column_of(table, "impact") is None:
        notes.append(Note("impact unused", "koi_impact was not used; call it 'impact' to use it"))

    snr = column_of(table, "snr")
    if snr_threshold is None or snr is None:
        text = "no transit was taken to be too short to detect; `snr_threshold=...` allows for that"
    else:
        text = f"transits with {table.names[snr]} below {snr_threshold:g} were taken to be missed"
    return [*notes, Note("cut on snr", text)]


def _doubts(transit: TimedTransit, likelihood: Floats, chance: Floats) -> list[Note]:
    doubts = []
    possible = chance > 0
    best = (likelihood[possible] / chance[possible]).max()
    if best * transit.duration < LEAST_DENSITY:
        doubts.append(NO_ORBIT)
    if np.hypot(transit.scale_error, transit.duration_error / transit.duration) < STEP:
        doubts.append(TOO_PRECISE)
    return doubts
