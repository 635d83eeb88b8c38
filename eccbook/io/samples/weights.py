"""The columns that describe a row and not an orbit: its weight and its log density."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eccbook.base import Floats, InputError, Ints
from eccbook.io.samples.chain import column_option
from eccbook.io.tables import Table
from eccbook.io.tables.cells import key
from eccbook.notes import Note

# A lone w is ω, so it names weights only after "log" or as "iw".
_WEIGHT = re.compile(
    r"(?P<log>ln|log10|log)?(sample|importance|posterior|post|norm(ali[sz]ed)?)?"
    r"(weights?|wg?ts?|(?(log)w|iw))"
)
_MAYBE_WEIGHT = re.compile(
    r".*(weight|importance).*|prob(ability)?|posterior|pdf|density|counts?|frequency|n?repeats"
)
_LOG_DENSITY = r"(ln|log)(p|prob(ability)?|post(erior)?|l|lik(e|elihood)?)|lp"
# The factor that makes each kind of column a log density, as in ln L = −χ²/2.
_DENSITY_FACTORS = {_LOG_DENSITY: 1, r"nll|(minus|neg)(ln|log)\w+": -1, r"chi(2|sq(uared?)?)": -0.5}
_LOG_PERIOD = r"l\w+P\b.*"  # The capital tells logP from logp.
_LOWEST_LOG_DENSITY = -1e99  # Finite, so that differences and quantiles are too.
_FEWEST_ROWS = 20  # Fewer cannot show that a column behaves as weights do.
_SUM_TOLERANCE = 1e-4  # for weights that were rounded when saved


class LogColumn(NamedTuple):
    """A column's position, and its weights or densities as natural logarithms."""

    column: int
    values: Floats


def describes_rows(name: str) -> bool:
    """Whether the name is that of the samples' weights or log density."""
    return bool(_WEIGHT.fullmatch(key(name)) or re.fullmatch(_LOG_DENSITY, key(name)))


def unweighted_run(path: Path) -> InputError:
    """The error for a nested sampler's points that lack their weights."""
    return InputError(
        f"{path}: every point of a nested sampler's run, without the weights that make them a "
        "posterior; add a column log_weight, or save the equally weighted samples"
    )


def find_log_density(table: Table, free: Sequence[int]) -> LogColumn | None:
    """The log posterior or log likelihood, if it is among the `free` columns."""
    for pattern, factor in _DENSITY_FACTORS.items():
        for column in free:
            name = table.names[column]
            if re.fullmatch(pattern, key(name)) and not re.fullmatch(_LOG_PERIOD, name):
                values = factor * _parse_with_minus_infinity(table, column)
                values = np.nan_to_num(values, nan=_LOWEST_LOG_DENSITY, neginf=_LOWEST_LOG_DENSITY)
                return LogColumn(column, values)
    return None


def find_weights(
    table: Table, free: Sequence[int], rows: Ints
) -> tuple[LogColumn | None, list[Note]]:
    """The `free` column that is called a weight or that sums to 1, and any warnings.

    A column's behaviour is judged in `rows`, which are one object's.
    """
    for column in free:
        named = _WEIGHT.fullmatch(key(table.names[column]))
        if named:
            return _read_weights(table, column, named["log"]), []
    if len(rows) < _FEWEST_ROWS:
        return None, []

    warnings = []
    for column in free:
        name = table.names[column]
        if describes_rows(name):
            continue
        values = _parse_with_minus_infinity(table, column)
        own = values[rows]
        hinted = _MAYBE_WEIGHT.fullmatch(key(name))
        varies = own.min() < own.max()
        changes_sign = own.min() < 0 < own.max()
        if not varies or (changes_sign and not hinted):
            continue

        is_log = bool(own.min() < 0)
        if _sums_to_one(values, rows, is_log):
            weights = _read_weights(table, column, "log" if is_log else None)
            return weights, [_taken_for_weights(table, column)]
        lone_w = name == "w" and len(free) == 1 and own.max() <= 1  # Else it is ω.
        if hinted or lone_w or _trails_off(own, is_log):
            warnings.append(_may_hold_weights(table, column, is_log))
    return None, warnings


def _sums_to_one(values: Floats, rows: Ints, is_log: bool) -> bool:
    """Over one object's rows, or over the whole table."""
    weights = np.exp(values.clip(max=0)) if is_log else values
    return min(abs(weights[rows].sum() - 1), abs(weights.sum() - 1)) < _SUM_TOLERANCE


def _trails_off(values: Floats, is_log: bool) -> bool:
    """Weights crowd below their largest, and trail off over many powers of ten."""
    relative = np.exp(values - values.max()) if is_log else values / values.max()
    has_long_tail = np.quantile(relative, 0.1) < 1e-6
    is_crowded = relative.sum() > max(3, 0.01 * len(values))
    return bool(has_long_tail and is_crowded and len(np.unique(values)) > 10)  # not a mere flag


def _taken_for_weights(table: Table, column: int) -> Note:
    return Note(
        "taken for weights",
        f"{table.label(column)} was taken for weights, since they sum to 1; "
        f"if it is something else, give {column_option('weight', 'none')}",
    )


def _may_hold_weights(table: Table, column: int, is_log: bool) -> Note:
    role = "log_weight" if is_log else "weight"
    remedy = column_option(role, table.names[column] or column + 1)
    return Note(
        "possible weights",
        f"{table.label(column)} may hold weights, and was not used; if it does, give {remedy}, "
        f"and if not, {column_option('weight', 'none')}",
    )


def _read_weights(table: Table, column: int, logarithm: str | None) -> LogColumn:
    """`logarithm` is "ln", "log" or "log10" if the column holds such."""
    values = _parse_with_minus_infinity(table, column)
    table.take(np.flatnonzero(np.isnan(values))).numbers(column)  # Refuses the first bad cell.
    if logarithm == "log10":
        return LogColumn(column, values * np.log(10))
    if logarithm:
        return LogColumn(column, values)
    negative = np.flatnonzero(values < 0)
    if negative.size:
        raise InputError(
            f"{table.place(negative[0])}: a negative weight; call logarithms log_weight"
        )
    return LogColumn(column, np.log(values, where=values > 0, out=np.full(len(values), -np.inf)))


def _parse_with_minus_infinity(table: Table, column: int) -> Floats:
    """As `Table.parse`, but keeping the −∞ that is the logarithm of 0."""
    values, faults = table.parse(column)
    cells = table.columns[column]
    for row in faults:
        if str(cells[row]).lower().startswith("-inf"):
            values[row] = -np.inf
    return values
