"""From a table of samples, or of Gaussian likelihoods, to each of its objects."""

from collections.abc import Mapping, Sequence
from warnings import warn

import numpy as np

from eccbook.base import Bounds, EccbookWarning, InputError
from eccbook.io.samples.chain import ChainTable, check_sample_count
from eccbook.io.samples.columns import conversion
from eccbook.io.samples.objects import (
    OBJECT_COLUMNS,
    ObjectRows,
    find_covariates,
    find_objects,
    find_systems,
)
from eccbook.io.samples.partners import with_partners
from eccbook.io.samples.planets import Planets, SampledQuantity, doubts_of_priors, read_planets
from eccbook.io.samples.posterior import RowChecks
from eccbook.io.samples.summaries import refuse_summaries
from eccbook.io.samples.weights import describes_rows
from eccbook.io.tables import Table
from eccbook.io.tables.files import stem
from eccbook.notes import Note, about
from eccbook.samples.agreement import with_chains_compared
from eccbook.samples.draws import GaussianLikelihood, Measurement, Samples


def read_chain(
    chain: ChainTable, quantities: Sequence[str], bounds: Bounds | None
) -> Sequence[Measurement]:
    """Objects named by a column, or else one object (or one system) named after the file."""
    if "eccentricity" in quantities and "eccentricity" not in chain.named:
        chain = with_partners(chain)
    table = chain.table
    main = quantities[0]
    warnings = list(table.warnings)
    objects, name_column = find_objects(table, chain.name or stem(table.path), warnings)

    found: Sequence[Measurement]
    if table.find("likelihood_mean") is not None:
        found = _read_gaussians(table, objects, main)
    else:
        planets = read_planets(chain, quantities, warnings)
        used = {name_column, *_columns_of(planets)}
        free = _free_columns(table, used)
        refuse_summaries(chain, objects, main, planets, free)
        if bounds:
            for planet in planets.values():
                planet[main].check_bounds(bounds)
        longest = max(objects.values(), key=len)
        checks = RowChecks(chain, free, longest)
        found = _make_samples(chain, objects, planets, checks, used | checks.used_columns)
        warnings += checks.warnings(several_objects=len(objects) > 1)

    for warning in dict.fromkeys(warnings):
        warn(about(str(table.path), warning), EccbookWarning, stacklevel=2)
    return found


def _columns_of(planets: Planets) -> set[int]:
    columns: set[int] = set()
    for planet in planets.values():
        for sampled in planet.values():
            columns.update(sampled.columns)
    return columns


def _free_columns(table: Table, used: set[int | None]) -> list[int]:
    """The other columns that could hold weights, log densities or the levels of quantiles."""
    unused = [i for i in range(len(table.names)) if i not in used]
    return [i for i in unused if table.is_numeric(i) or describes_rows(table.names[i])]


def _make_samples(
    chain: ChainTable,
    objects: ObjectRows,
    planets: Planets,
    checks: RowChecks,
    used: set[int | None],
) -> list[Samples]:
    """`Samples` of each planet of each object. An object's planets keep the same rows."""
    table = chain.table
    main_values = [next(iter(planet.values())).raw for planet in planets.values()]
    is_empty = np.isnan(np.sum(main_values, axis=0))
    if is_empty.any():
        where = table.lines_of(np.flatnonzero(is_empty))
        text = f"dropped {is_empty.sum()} of the rows, which have no value ({where})"
        checks.table_warnings.append(Note("empty rows", text))

    covariates, constant = find_covariates(table, objects, skip=used)
    systems = find_systems(table, objects)
    # With one object, a constant is as likely to be a parameter that was held fixed.
    notes = _table_notes(table, checks, used, constant if len(objects) > 1 else set())

    found = []
    for name, rows in objects.items():
        rows = rows[~is_empty[rows]]
        if len(rows) == 0:
            raise InputError(f"{table.path}: {name} has no samples; fill them in or remove it")
        check_sample_count(len(rows), f"{table.path}, object {name}")
        own_planets = {
            number: {quantity: sampled.of_object(rows) for quantity, sampled in planet.items()}
            for number, planet in planets.items()
        }
        rows = checks.draws(name, rows, main_values[0])
        for number, planet in own_planets.items():
            samples = Samples(
                {quantity: own.raw[rows] * own.factor for quantity, own in planet.items()},
                {quantity: own.prior_at(rows) for quantity, own in planet.items()},
                name=f"{name} planet {number}" if max(planets) > 1 else name,
                covariates=covariates[name],
                system=f"{table.path}: {name}" if len(planets) > 1 else systems.get(name),
                source=str(table.path),
                notes=notes + _planet_notes(chain, planet),
                warnings=doubts_of_priors(chain, planet),
                units={quantity: own.unit for quantity, own in planet.items() if own.unit},
            )
            if checks.chain_of_row is not None:
                samples = with_chains_compared(samples, list(planet), checks.chain_of_row[rows])
            found.append(samples)
    return found


def _table_notes(
    table: Table, checks: RowChecks, used: set[int | None], covariates: set[int]
) -> list[str]:
    """What became of the table's columns."""
    notes = [*table.notes, *table.left_out(used | covariates), *checks.notes]
    if covariates:
        names = [table.names[i] for i in sorted(covariates)]
        notes.append(Note("covariates", f"covariates: {', '.join(names)}"))
    return notes


def _planet_notes(chain: ChainTable, planet: Mapping[str, SampledQuantity]) -> list[str]:
    """The kind of file, and how each quantity was read. The last note tells of the prior."""
    prefix = "" if chain.description else f"{chain.table.format}; "
    read = [Note("quantity read", prefix + sampled.provenance) for sampled in planet.values()]
    if not chain.description:
        return [*read]
    kind_of_file = Note("kind of file", chain.description)
    if chain.flat or chain.priors:
        return [kind_of_file, *read]
    return [*read, kind_of_file]


def _read_gaussians(table: Table, objects: ObjectRows, quantity: str) -> list[GaussianLikelihood]:
    mean_column = table.index("likelihood_mean")
    sd_column = table.index("likelihood_sd")
    mean_factor, _ = conversion(table, mean_column, quantity)
    sd_factor, sd_unit = conversion(table, sd_column, quantity)
    if not sd_unit:  # It shares the mean's.
        sd_factor = mean_factor
    mean = table.numbers(mean_column) * mean_factor
    sd = table.numbers(sd_column) * sd_factor

    bad = np.flatnonzero(sd <= 0)
    if bad.size:
        raise InputError(f"{table.place(bad[0])}: likelihood_sd must be positive; correct it")
    for rows in objects.values():
        if len(rows) > 1:
            raise InputError(
                f"{table.place(rows[1])}: a second row for one object; give each one row, "
                "named in a column 'object'"
            )
    used = {mean_column, sd_column, table.find(*OBJECT_COLUMNS)}
    covariates, _ = find_covariates(table, objects, skip=used)
    return [
        GaussianLikelihood(mean[row], sd[row], name, quantity, covariates[name], str(table.path))
        for name, (row,) in objects.items()
    ]
