"""From a table of samples, or of Gaussian likelihoods, to each of its objects."""

import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from eccbook.base import Bounds, EccbookWarning, InputError, Ints
from eccbook.io.samples.chain import (
    Basis,
    Chain,
    Source,
    check_sample_count,
    no_such_quantity,
    unit_of,
)
from eccbook.io.samples.planets import Planets, read_planets
from eccbook.io.samples.posterior import RowChecks, describes_rows, holds_quantiles
from eccbook.io.tables import Table
from eccbook.io.tables.cells import is_null, key
from eccbook.io.tables.files import stem
from eccbook.samples.draws import GaussianLikelihood, Measurement, Samples

_OBJECT = ("object", "object_name", "object_id", "name", "pl_name", "star", "target", "id")
_ERROR = r"(e|u|d|err|error|sigma)?{}(e|err|errors?|errplus|unc|uncertainty|sigma|sd|std|plus)?\d?"
_WHY = (
    "not posterior samples. A best fit or an interval has lost the shape of the posterior, and "
    "the spread of such estimates is biased. Give each object's samples; or, if its likelihood is "
    "truly Gaussian, the columns object, likelihood_mean and likelihood_sd"
)


def read_chain(
    chain: Chain, quantities: Sequence[str], bounds: Bounds | None, weighted: bool = True
) -> Sequence[Measurement]:
    """Objects named by a column, or else one object (or one system) named after the file."""
    table, doubts = chain.table, list(chain.table.warnings)
    groups, used = _objects(table, chain.name or stem(table.path), doubts)
    objects: Sequence[Measurement]
    if table.find("likelihood_mean") is not None:
        objects = _read_gaussians(table, groups, quantities[0])
    else:
        planets = read_planets(chain, quantities, doubts)
        used |= {i for planet in planets.values() for own in planet.values() for i in own.columns}
        free = [i for i in range(len(table.names)) if i not in used]
        free = [i for i in free if table.is_numeric(i) or describes_rows(table.names[i])]
        _refuse_summaries(chain, groups, quantities[0], planets, free)
        if bounds:
            for planet in planets.values():
                planet[quantities[0]].check(bounds)
        checks = RowChecks(table, free, max(groups.values(), key=len) if weighted else None)
        objects = _samples(chain, groups, planets, checks, used | checks.columns)
        doubts += checks.doubts(several=len(groups) > 1)
    for doubt in dict.fromkeys(doubts):
        warnings.warn(f"{table.path}: {doubt}", EccbookWarning, stacklevel=2)
    return objects


def _samples(
    chain: Chain,
    groups: dict[str, Ints],
    planets: Planets,
    checks: RowChecks,
    used: set[int | None],
) -> list[Samples]:
    table, objects = chain.table, []
    main = [next(iter(planet.values())).raw for planet in planets.values()]
    empty = np.isnan(np.sum(main, axis=0))
    if empty.any():
        where = table.lines_of(np.flatnonzero(empty))
        checks.general.append(f"dropped {empty.sum()} of the rows, which have no value ({where})")
    covariates, constant = _covariates(table, groups, skip=used)
    constant, systems = constant if len(groups) > 1 else set(), _systems(table, groups)
    notes = [*table.notes, *table.left_out(used | constant), *checks.notes]
    if constant:
        notes.append(f"covariates: {', '.join(table.names[i] for i in sorted(constant))}")
    for name, rows in groups.items():
        if not len(rows := rows[~empty[rows]]):
            raise InputError(f"{table.path}: {name} has no samples; fill them in or remove it")
        check_sample_count(len(rows), f"{table.path}, object {name}")
        rows = checks.draws(name, rows, main[0])
        for number, planet in planets.items():
            read = [f"{table.format}; " * (not chain.about) + own.note for own in planet.values()]
            about = [chain.about] if chain.about else []
            objects.append(
                Samples(
                    {quantity: own.raw[rows] * own.factor for quantity, own in planet.items()},
                    {quantity: own.prior_at(rows) for quantity, own in planet.items()},
                    name=f"{name} planet {number}" if max(planets) > 1 else name,
                    covariates=covariates[name],
                    system=f"{table.path}: {name}" if len(planets) > 1 else systems.get(name),
                    source=str(table.path),
                    # The last note is the one that tells of the prior.
                    notes=notes + (about + read if chain.flat or chain.priors else read + about),
                    units={quantity: own.unit for quantity, own in planet.items() if own.unit},
                )
            )
    return objects


def _objects(table: Table, own: str, doubts: list[str]) -> tuple[dict[str, Ints], set[int | None]]:
    """Each object's rows, in the order of the file, and the columns that name it."""
    column, planet = table.find(*_OBJECT), table.find("planet")
    if column is not None and key(table.names[column]) == "id":
        column = None if len(set(table.columns[column][:50])) == min(len(table), 50) else column
    if column is None and planet is None:
        return {own: np.arange(len(table))}, set()
    names = table.text(planet if column is None else column)  # type: ignore[arg-type]
    if (blank := np.flatnonzero(names == "")).size:
        raise InputError(f"{table.place(blank[0])}: the object has no name; fill it in")
    labels = names.tolist()
    doubts += [] if column is None else table.lookalikes(column)
    if planet is not None and column is not None and key(table.names[column]) != "object":
        labels = [f"{a} planet {b}" for a, b in zip(labels, table.text(planet), strict=True)]
    elif column is None and all(len(label) < 3 for label in set(labels)):
        labels = [f"{own} planet {label}" for label in labels]
    codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    index = np.fromiter(map(codes.__getitem__, labels), np.int64, len(labels))
    parts = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    return dict(zip(codes, parts, strict=True)), {column}


def _systems(table: Table, groups: dict[str, Ints]) -> dict[str, str]:
    if (column := table.find("system")) is None:
        return {}
    labels = {name: str(table.columns[column][rows[0]]) for name, rows in groups.items()}
    return {name: f"{table.path}: {label}" for name, label in labels.items() if label}


def _refuse_summaries(
    chain: Chain, groups: dict[str, Ints], quantity: str, planets: Planets, free: list[int]
) -> None:
    table = chain.table
    first = table.columns[0][:50].tolist()
    labelled = not table.is_numeric(0) and len(set(first)) == len(first)
    if not planets and labelled and len(first) > 1:
        raise InputError(f"{table.path}: a summary table or a catalogue, {_WHY}")
    if not planets:
        raise _no_column(chain, quantity)
    longest = max(map(len, groups.values()))
    if longest == 1:
        raise InputError(f"{table.path}: point estimates, one row for each object, {_WHY}")
    if holds_quantiles(table, free, next(iter(groups.values()))):
        raise InputError(f"{table.path}: a summary table of quantiles, {_WHY}")
    own = re.escape(key(table.names[planets[min(planets)][quantity].columns[0]]))
    others = [key(table.names[i]) for i in range(len(table.names)) if not chain.about]
    longer = [k for k in others if len(k.rstrip("0123456789")) > max(len(own), 2)]
    errors = [k for k in longer if re.fullmatch(_ERROR.format(own), k)]
    if (errors and (len(groups) == 1 or longest < 10)) or (labelled and len(groups) == 1):
        raise InputError(f"{table.path}: a summary table of point estimates, {_WHY}")


def _no_column(chain: Chain, quantity: str) -> InputError:
    table = chain.table
    if chain.flat and quantity == "eccentricity":
        cause = "no eccentricity, as when RadVel holds it fixed; fit again with it free"
        return InputError(f"{table.path}: {cause}")
    unnamed = [i for i, name in enumerate(table.names) if not name]
    if not unnamed or any(name and not describes_rows(name) for name in table.names):
        return no_such_quantity(table.path, quantity, table.names)
    steps = len(table) // table.chains
    shape = f"{steps} steps, {table.chains} walkers" if table.chains > 1 else f"{steps} rows"
    last = table.take(np.arange(steps - 1, len(table), steps))
    ends = ", ".join(f"{np.median(last.parse(i)[0]):.4g}" for i in unnamed[:20])
    return InputError(
        f"{table.path}: {shape} and {len(unnamed)} parameters with no names (they end near "
        f"{ends}); choose one by its position from 1, as in --column {quantity}={unnamed[-1] + 1}"
    )


def _covariates(
    table: Table, groups: Mapping[str, Ints], skip: set[int | None]
) -> tuple[dict[str, dict[str, float | str]], set[int]]:
    """Each object's values of the columns that are constant within each, and those columns."""
    firsts = table.take(np.array([rows[0] for rows in groups.values()]))
    leader = np.empty(len(table), dtype=np.int64)
    for rows in groups.values():
        leader[rows] = rows[0]
    found: dict[str, dict[str, float | str]] = {name: {} for name in groups}
    constant = set()
    for i, (title, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        if title and i not in skip and np.all((cells == cells[leader]) | (cells != cells)):
            constant.add(i)
            numbers, faults = firsts.parse(i)
            values = firsts.text(i) if faults else numbers
            for own, value in zip(found.values(), values.tolist(), strict=True):
                if not is_null(str(value)):
                    own[title] = value
    return found, constant


def _read_gaussians(
    table: Table, groups: dict[str, Ints], quantity: str
) -> list[GaussianLikelihood]:
    columns = [table.index("likelihood_mean"), table.index("likelihood_sd")]
    factors = [unit_of(table, Source((i,), Basis(())), quantity) for i in columns]
    mean = table.numbers(columns[0]) * factors[0][0]
    sd = table.numbers(columns[1]) * factors[1 if factors[1][1] else 0][0]
    if (bad := np.flatnonzero(sd <= 0)).size:
        raise InputError(f"{table.place(bad[0])}: likelihood_sd must be positive; correct it")
    if again := [rows[1] for rows in groups.values() if len(rows) > 1]:
        raise InputError(
            f"{table.place(again[0])}: a second row for one object; give each one row, "
            "named in a column 'object'"
        )
    covariates, _ = _covariates(table, groups, skip={*columns, table.find(*_OBJECT)})
    return [
        GaussianLikelihood(mean[row], sd[row], name, quantity, covariates[name], str(table.path))
        for name, (row,) in groups.items()
    ]
