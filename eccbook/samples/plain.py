"""Plain tables of samples, or of Gaussian likelihoods."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from eccbook.base import Bounds, EccbookWarning, Floats, InputError, Ints
from eccbook.samples.binary import JOKER_NOTE
from eccbook.samples.chain import check_sample_count, columns_of, gather, no_such_quantity
from eccbook.samples.draws import GaussianLikelihood, Measurement, PriorLike, Samples
from eccbook.samples.priors import InterimPrior
from eccbook.tables import Table
from eccbook.tables.cells import is_null, is_value, key
from eccbook.tables.files import stem

_OBJECT = ("object", "object_name", "object_id", "name", "pl_name", "star", "target", "id")
_ERROR = r"(e|u|d|err|error|sigma)?{}(e|err|errors?|errplus|unc|uncertainty|sigma|sd|std|plus)?\d?"
_WHY = (
    "not posterior samples. A best fit or an interval has lost the shape of the posterior, and "
    "the spread of such estimates is biased. Give each object's samples; or, if its likelihood is "
    "truly Gaussian, the columns object, likelihood_mean and likelihood_sd"
)


def read_plain(
    table: Table, quantities: Sequence[str], bounds: Bounds | None
) -> Sequence[Measurement]:
    """Objects named by a column, or else one object (or one system) named after the file."""
    groups = _objects(table)
    if table.find("likelihood_mean") is not None:
        return _read_gaussians(table, groups, quantities[0])
    names = [quantities[0]] if list(table.names) == [""] else list(table.names)
    main = columns_of(quantities[0], names)
    _refuse_summaries(table, groups, quantities[0], main)

    # An extra quantity may be a column of labels, and is then a covariate.
    extras = [q for q in quantities[1:] if all(_is_numeric(table, i) for i in columns_of(q, names))]
    planets = gather(names, lambda i: [_numbers(table, i)], [quantities[0], *extras])
    notes = [f"{table.format}; {quantities[0]} from {', '.join(map(table.label, main))}"]
    if {"P", "e", "M0", "K"} <= set(names):
        notes.append(JOKER_NOTE)
        if "amplitude" in planets[1]:
            planets[1]["amplitude"] = np.abs(planets[1]["amplitude"])
    used = _filled_rows(table, [planet[quantities[0]] for planet in planets.values()], notes)
    for column, planet in zip(main, planets.values(), strict=True):
        _check_bounds(table, column, planet[quantities[0]], bounds)
    priors = {q: _prior_column(table, q, q == quantities[0], used) for q in planets[1]}
    if len(planets) > 1 and any(prior is not None for prior in priors.values()):
        raise InputError(
            f"{table.path}: one column of priors cannot serve {len(planets)} planets; "
            "give each planet its own rows, with a column 'object'"
        )
    weights = _weights(table)
    covariates = _covariates(table, groups, skip=main)
    systems = _systems(table, groups)

    objects = []
    for name, rows in groups.items():
        if not len(rows := rows[used[rows]]):
            raise InputError(f"{table.path}: {name} has no samples; fill them in or remove it")
        check_sample_count(len(rows), f"{table.path}, object {name}")
        own = list(notes)
        if weights is not None:
            rows = _resample(rows, weights[rows], f"{table.path}, object {name}")
            own.append(f"the weights were resampled to {len(rows)} equal ones")
        for number, planet in planets.items():
            objects.append(
                Samples(
                    {quantity: values[rows] for quantity, values in planet.items()},
                    {q: _own_prior(table, prior, rows) for q, prior in priors.items()},
                    name=f"{name} planet {number}" if len(planets) > 1 else name,
                    covariates=covariates[name],
                    system=f"{table.path}: {name}" if len(planets) > 1 else systems.get(name),
                    source=str(table.path),
                    notes=own,
                )
            )
    return objects


def _numbers(table: Table, column: int) -> Floats:
    return table.numbers(column, allow_empty=True)


def _is_numeric(table: Table, column: int) -> bool:
    cells = [cell for cell in map(str, table.columns[column][:50]) if not is_null(cell)]
    return 2 * sum(map(is_value, cells)) >= len(cells)


def _objects(table: Table) -> dict[str, Ints]:
    """Each object's rows, in the order of the file."""
    column, planet = table.find(*_OBJECT), table.find("planet")
    if column is not None and key(table.names[column]) == "id":
        column = None if len(set(table.columns[column][:50])) == min(len(table), 50) else column
    if column is None and planet is None:
        return {stem(table.path): np.arange(len(table))}
    names = table.text(planet if column is None else column)  # type: ignore[arg-type]
    if (blank := np.flatnonzero(names == "")).size:
        raise InputError(f"{table.place(blank[0])}: the object has no name; fill it in")
    labels = names.tolist()
    for doubt in [] if column is None else table.lookalikes(column):
        warnings.warn(f"{table.path}: {doubt}", EccbookWarning, stacklevel=2)
    if planet is not None and column is not None and key(table.names[column]) != "object":
        labels = [f"{a} planet {b}" for a, b in zip(labels, table.text(planet), strict=True)]
    elif column is None and all(len(label) < 3 for label in set(labels)):
        labels = [f"{stem(table.path)} planet {label}" for label in labels]
    codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    index = np.fromiter(map(codes.__getitem__, labels), np.int64, len(labels))
    parts = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    return dict(zip(codes, parts, strict=True))


def _systems(table: Table, groups: dict[str, Ints]) -> dict[str, str]:
    if (column := table.find("system")) is None:
        return {}
    labels = {name: str(table.columns[column][rows[0]]) for name, rows in groups.items()}
    return {name: f"{table.path}: {label}" for name, label in labels.items() if label}


def _refuse_summaries(
    table: Table, groups: dict[str, Ints], quantity: str, main: list[int]
) -> None:
    first = table.columns[0][:50].tolist()
    labelled = not _is_numeric(table, 0) and len(set(first)) == len(first)
    if not main and not (labelled and len(first) > 1):
        raise no_such_quantity(table.path, quantity, table.names)
    if not main:
        raise InputError(f"{table.path}: a summary table or a catalogue, {_WHY}")
    longest = max(map(len, groups.values()))
    if longest == 1:
        raise InputError(f"{table.path}: point estimates, one row for each object, {_WHY}")
    own = re.escape(key(table.names[main[0]]))
    others = [key(name) for i, name in enumerate(table.names) if i not in main]
    errors = [k for k in others if re.fullmatch(_ERROR.format(own), k) and len(k) > len(own) + 1]
    if (errors and (len(groups) == 1 or longest < 10)) or (labelled and len(groups) == 1):
        raise InputError(f"{table.path}: a summary table of point estimates, {_WHY}")


def _filled_rows(table: Table, columns: list[Floats], notes: list[str]) -> np.ndarray:
    empty = np.any([np.isnan(values) for values in columns], axis=0)
    if empty.any():
        first = f"{table.line_word} {table.lines[empty.argmax()]}"
        notes.append(f"dropped {empty.sum()} of the rows, which have no value (the first: {first})")
        warnings.warn(f"{table.path}: {notes[-1]}", EccbookWarning, stacklevel=2)
    return ~empty


def _check_bounds(table: Table, column: int, values: Floats, bounds: Bounds | None) -> None:
    if bounds and (bad := np.flatnonzero((values < bounds[0]) | (values > bounds[1]))).size:
        raise InputError(
            f"{table.place(bad[0])}: {table.label(column)} holds {values[bad[0]]:g}, outside the "
            f"bounds {bounds[0]:g} to {bounds[1]:g} ({len(bad)} such in all); correct it, or widen "
            "--bounds"
        )


def _prior_column(table: Table, quantity: str, main: bool, used: np.ndarray) -> np.ndarray | None:
    """The interim density at each row, or the text that names each row's prior."""
    names = [f"prior_{quantity}", f"{quantity}_prior", *(["prior", "interim_prior"] * main)]
    if (column := table.find(*names)) is None:
        return None
    if not _is_numeric(table, column):
        return table.text(column)
    density = _numbers(table, column)
    if (bad := np.flatnonzero(used & (density <= 0))).size:
        raise InputError(
            f"{table.place(bad[0])}: {table.label(column)} holds {density[bad[0]]:g}, but a "
            "density must be positive; give the interim density itself, not its logarithm"
        )
    return density


def _own_prior(table: Table, prior: np.ndarray | None, rows: Ints) -> PriorLike:
    if prior is None:
        return None
    cells = prior[rows]
    if cells.dtype != object:
        if (empty := np.isnan(cells)).any() and not empty.all():
            raise InputError(f"{table.place(rows[empty.argmax()])}: no prior; fill it in")
        return None if empty.all() else cells
    try:
        if len(set(cells) - {""}) > 1:
            raise InputError("this object's rows name different priors; name one")
        return InterimPrior.parse(max(cells)) if any(cells) else None
    except InputError as problem:
        raise InputError(f"{table.place(rows[0])}: {problem}") from None


def _weights(table: Table) -> Floats | None:
    if (column := table.find("weight", "weights")) is not None:
        weights = table.numbers(column)
        if (bad := np.flatnonzero(weights < 0)).size:
            raise InputError(
                f"{table.place(bad[0])}: a negative weight; call logarithms log_weight"
            )
        return np.log(weights, where=weights > 0, out=np.full(len(weights), -np.inf))
    column = table.find("log_weight", "log_weights", "ln_weight", "logwt")
    return None if column is None else table.numbers(column)


def _resample(rows: Ints, log_weights: Floats, where: str) -> Ints:
    """Systematic resampling to the weights' effective number, which overstates nothing."""
    if not np.isfinite(log_weights.max()):
        raise InputError(f"{where}: every weight is zero; correct or remove the column")
    weights = np.exp(log_weights - log_weights.max())
    count = round(weights.sum() ** 2 / np.sum(weights**2))
    return rows[
        np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum())
    ]


def _covariates(
    table: Table, groups: dict[str, Ints], skip: Sequence[int | None]
) -> dict[str, dict[str, float | str]]:
    """Columns that are constant within each object."""
    skip = [*skip, table.find(*_OBJECT), table.find("prior"), table.find("interim_prior")]
    firsts = np.array([rows[0] for rows in groups.values()])
    leader = np.empty(len(table), dtype=np.int64)
    for rows in groups.values():
        leader[rows] = rows[0]
    found: dict[str, dict[str, float | str]] = {name: {} for name in groups}
    for i, (title, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        if title and i not in skip and np.all((cells == cells[leader]) | (cells != cells)):
            numbers, faults = table.take(firsts).parse(i)
            values = table.take(firsts).text(i) if faults else numbers
            for own, value in zip(found.values(), values.tolist(), strict=True):
                if not is_null(str(value)):
                    own[title] = value
    return found


def _read_gaussians(
    table: Table, groups: dict[str, Ints], quantity: str
) -> list[GaussianLikelihood]:
    columns = [table.index("likelihood_mean"), table.index("likelihood_sd")]
    mean, sd = map(table.numbers, columns)
    if (bad := np.flatnonzero(sd <= 0)).size:
        raise InputError(f"{table.place(bad[0])}: likelihood_sd must be positive; correct it")
    if again := [rows[1] for rows in groups.values() if len(rows) > 1]:
        raise InputError(
            f"{table.place(again[0])}: a second row for one object; give each one row, "
            "named in a column 'object'"
        )
    covariates = _covariates(table, groups, skip=columns)
    return [
        GaussianLikelihood(mean[row], sd[row], name, quantity, covariates[name], str(table.path))
        for name, (row,) in groups.items()
    ]
