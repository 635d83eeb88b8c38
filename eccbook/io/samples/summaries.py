"""Refuse tables that hold no samples of the quantity: best fits, quantiles and catalogues."""

import re
from collections.abc import Sequence

import numpy as np

from eccbook.base import InputError, Ints
from eccbook.io.samples.chain import ChainTable, column_option, no_such_quantity
from eccbook.io.samples.columns import lone_halves
from eccbook.io.samples.objects import ObjectRows
from eccbook.io.samples.partners import missing_partner
from eccbook.io.samples.planets import Planets
from eccbook.io.samples.weights import describes_rows
from eccbook.io.tables import Table
from eccbook.io.tables.cells import key

# The name of a column's error, with the column's own in place of {}.
_ERROR = r"(e|u|d|err|error|sigma)?{}(e|err|errors?|errplus|unc|uncertainty|sigma|sd|std|plus)?\d?"
_LEVELS = r"(q|quantile|percentile|level|cdf)s?"
_WHY = (
    "not posterior samples. A best fit or an interval has lost the shape of the posterior, and "
    "the spread of such estimates is biased. Give each object's samples; or, if its likelihood is "
    "truly Gaussian, the columns object, likelihood_mean and likelihood_sd"
)
_FEWEST_SAMPLES = 10  # Fewer rows of an object, with errors, are several estimates of it.
_COLUMNS_SHOWN = 20


def refuse_summaries(
    chain: ChainTable, objects: ObjectRows, quantity: str, planets: Planets, free: Sequence[int]
) -> None:
    """Raise unless the table holds samples of the quantity. `free` are its unused columns."""
    table = chain.table
    first_cells = table.columns[0][:50].tolist()
    each_row_is_named = not table.is_numeric(0) and len(set(first_cells)) == len(first_cells)
    if not planets:
        if each_row_is_named and len(first_cells) > 1:
            raise InputError(f"{table.path}: a summary table or a catalogue, {_WHY}")
        raise _no_column(chain, quantity)

    most_rows = max(len(rows) for rows in objects.values())
    if most_rows == 1:
        raise InputError(f"{table.path}: point estimates, one row for each object, {_WHY}")
    if _holds_quantiles(table, free, next(iter(objects.values()))):
        raise InputError(f"{table.path}: a summary table of quantiles, {_WHY}")

    column = planets[min(planets)][quantity].columns[0]
    has_errors = not chain.description and _has_error_column(table, column)
    if len(objects) == 1:
        is_summary = has_errors or each_row_is_named
    else:
        is_summary = has_errors and most_rows < _FEWEST_SAMPLES
    if is_summary:
        raise InputError(f"{table.path}: a summary table of point estimates, {_WHY}")


def _has_error_column(table: Table, column: int) -> bool:
    own = re.escape(key(table.names[column]))
    for name in map(key, table.names):
        # A name that adds only a number is another planet's, and two letters are too few to tell.
        is_longer = len(name.rstrip("0123456789")) > max(len(own), 2)
        if is_longer and re.fullmatch(_ERROR.format(own), name):
            return True
    return False


def _holds_quantiles(table: Table, free: Sequence[int], rows: Ints) -> bool:
    """Whether a column has levels such as 0.16, 0.5, 0.84, along which every other one rises."""
    if len(rows) < 2:
        return False
    for column in free:
        name = key(table.names[column])
        is_index = column == 0 and name in ("", "unnamed0", "index") and any(table.names)
        if not is_index and not re.fullmatch(_LEVELS, name):
            continue
        head = table.take(rows[:1000])
        levels, _ = head.parse(column)
        counts_rows = is_index and (np.diff(levels) == 1).all()
        if not counts_rows and 0 <= levels[0] < levels[-1] <= 100 and _no_column_falls(head):
            return True
    return False


def _no_column_falls(table: Table) -> bool:
    for column in range(len(table.names)):
        values, _ = table.parse(column)
        if (np.diff(values) < 0).any():
            return False
    return True


def _no_column(chain: ChainTable, quantity: str) -> InputError:
    table = chain.table
    halves = lone_halves(table.names)
    if halves and quantity == "eccentricity":
        return InputError(f"{table.path}: {missing_partner(table, halves[0])}")
    if chain.flat and quantity == "eccentricity":
        cause = "no eccentricity, as when RadVel holds it fixed; fit again with it free"
        return InputError(f"{table.path}: {cause}")
    unnamed = [i for i, name in enumerate(table.names) if not name]
    has_named_parameters = any(name and not describes_rows(name) for name in table.names)
    if has_named_parameters or not unnamed:
        return no_such_quantity(table.path, quantity, table.names)

    # Where the walkers end helps the user to tell which parameter is which.
    steps = len(table) // table.chains
    last_steps = table.take(np.arange(steps - 1, len(table), steps))
    ends = []
    for column in unnamed[:_COLUMNS_SHOWN]:
        values, _ = last_steps.parse(column)
        ends.append(f"{np.median(values):.4g}")
    shape = f"{steps} steps, {table.chains} walkers" if table.chains > 1 else f"{steps} rows"
    return InputError(
        f"{table.path}: {shape} and {len(unnamed)} parameters with no names (they end near "
        f"{', '.join(ends)}); choose one by its position from 1, as in "
        f"{column_option(quantity, unnamed[-1] + 1)}"
    )
