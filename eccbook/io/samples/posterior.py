"""Whether rows are draws from a posterior: resampling by weight, nested sampling and burn-in."""

from collections.abc import Sequence

import numpy as np

from eccbook.base import Floats, InputError, Ints
from eccbook.io.samples.chain import BILBY_FORMAT, ChainTable, column_option
from eccbook.io.samples.weights import LogColumn, find_log_density, find_weights, unweighted_run
from eccbook.io.tables import Table
from eccbook.notes import Note, about
from eccbook.samples.agreement import FEWEST_STEPS, names_chains, rows_of_chains

_FEWEST_ROWS = 20  # Fewer may show any pattern by chance.
_FIRST_STEPS = 10  # These show where a chain starts.

_TOO_SPREAD = Note(
    "log probability too spread",
    "the log probability varies too much for a posterior; if these are a nested "
    "sampler's points or draws from the prior, add a column log_weight",
)
_IN_ORDER = Note(
    "in order of likelihood",
    "the rows are in order of likelihood, as a nested sampler leaves them; unless they were "
    "resampled to equal weights, add a column log_weight",
)
_LATER_BURN_IN = Note(
    "burn-in remains", "later rows look like burn-in too; cut it from each walker, or run longer"
)
_GRID = Note(
    "evenly spaced",
    "the values are evenly spaced: a grid, not samples, unless a column weights them",
)
_QUANTILES = Note(
    "possible quantiles", "a few rising values may be quantiles; give the samples themselves"
)
_FAR_START = Note(
    "possible burn-in", "the chain starts far from where it ends; if that is burn-in, cut it off"
)


class RowChecks:
    """Turns each object's rows into equally weighted draws, by the table's `free` columns.

    Weights are looked for in `example_rows`, which are one object's.
    """

    def __init__(self, chain: ChainTable, free: Sequence[int], example_rows: Ints) -> None:
        self.table = table = chain.table
        self.used_columns: set[int] = set()
        self.notes: list[Note] = []
        self.table_warnings: list[Note] = []
        self._object_warnings: dict[str, list[tuple[str, Note]]] = {}  # by kind, with each name

        self.chain_of_row = None
        if "chain" not in chain.absent:
            self.chain_of_row, chain_columns = _find_chains(table)
            self.used_columns.update(chain_columns)

        # One of a vector, such as a mixture's weights[0] and weights[1], is a parameter.
        vectors = {name.removesuffix("[1]") for name in table.names if name.endswith("[1]")}
        free = [i for i in free if table.names[i].partition("[")[0] not in vectors]
        # The user's own choices come first, so that no other column is taken in their place.
        free = sorted(free, key=lambda column: table.names[column] not in chain.named)
        self.log_density = None
        if "log_probability" not in chain.absent:
            self.log_density = find_log_density(table, free)
        if self.log_density is not None:
            self.used_columns.add(self.log_density.column)
            label = table.label(self.log_density.column)
            self.notes.append(Note("log density", f"{label} served to check the rows"))

        self.log_weights = None
        if not {"weight", "log_weight"} & set(chain.absent):
            free = [i for i in free if i not in self.used_columns]
            self.log_weights, self.table_warnings = find_weights(table, free, example_rows)
        if self.log_weights is not None:
            self.used_columns.add(self.log_weights.column)
            label = table.label(self.log_weights.column)
            text = f"resampled by {label} to the weights' effective number"
            self.notes.append(Note("resampled", text))

    def draws(self, name: str, rows: Ints, values: Floats) -> Ints:
        """Which of one object's rows to use. `values` is the whole column of the first quantity."""
        if self.log_weights is not None and not np.isfinite(self.log_weights.values[rows].max()):
            raise InputError(
                f"{self.table.path}, object {name}: every weight is zero; correct them"
            )
        log_density = _if_varying(self.log_density, rows)
        log_weights = _if_varying(self.log_weights, rows)
        in_order = log_density is not None and _is_sorted(log_density)

        warnings = []
        if log_weights is not None:
            rows = rows[_resample(log_weights)]
        elif log_density is None:
            warnings = _check_values(values[rows], self._steps(rows))
        elif not in_order:
            keep, warnings = _cut_burn_in(log_density, self._steps(rows))
            rows = rows[keep]
            if _spread(log_density[keep], 0.25, 0.75) > _usual_spread(self.table):
                warnings.append(_TOO_SPREAD)
        elif self.table.format != BILBY_FORMAT:  # bilby has resampled its points.
            # Rows in order of likelihood are a nested sampler's, and may lack their weights.
            if _spread(log_density, 0.05, 0.5) > _usual_spread(self.table):
                raise unweighted_run(self.table.path)
            warnings = [_IN_ORDER]
        if in_order:
            # Left in that order, independent draws would pass for a chain that hardly moves.
            rows = np.random.default_rng(0).permutation(rows)

        for warning in warnings:
            self._object_warnings.setdefault(warning.kind, []).append((name, warning))
        return rows

    def warnings(self, several_objects: bool) -> list[Note]:
        """Each kind of warning once, with the first object that raised it."""
        warnings = list(self.table_warnings)
        for (name, warning), *others in self._object_warnings.values():
            if others:
                warning = about(f"{name} and {len(others)} more", warning)
            elif several_objects:
                warning = about(name, warning)
            warnings.append(warning)
        return warnings

    def _steps(self, rows: Ints) -> Ints:
        """Each row's step in its own walker's chain."""
        if self.table.chains > 1:
            return rows % (len(self.table) // self.table.chains)
        steps = np.arange(len(rows))
        if self.chain_of_row is not None:
            for own in rows_of_chains(self.chain_of_row[rows]):
                steps[own] = np.arange(len(own))
        return steps


def _find_chains(table: Table) -> tuple[Ints | None, list[int]]:
    """Each row's chain, from the shape of the arrays or from columns; and those columns."""
    if table.chains > 1:
        return np.arange(len(table)) // (len(table) // table.chains), []
    columns = [i for i, name in enumerate(table.names) if names_chains(name)]
    chain_of_row = np.zeros(len(table), dtype=np.int64)
    for column in columns:  # Each of several ensembles has its own walkers.
        cells = table.parse(column)[0] if table.is_numeric(column) else table.text(column)
        labels, numbers = np.unique(cells, return_inverse=True)
        chain_of_row = chain_of_row * len(labels) + numbers
    if not columns or len(np.unique(chain_of_row)) * FEWEST_STEPS > len(table):
        return None, []
    return chain_of_row, columns


def _if_varying(column: LogColumn | None, rows: Ints) -> Floats | None:
    """The column's values in these rows. A constant tells nothing, and counts as none."""
    if column is None:
        return None
    values = column.values[rows]
    return values if values.min() < values.max() else None


def _resample(log_weights: Floats) -> Ints:
    """Systematic resampling to the weights' effective number, which overstates nothing."""
    weights = np.exp(log_weights - log_weights.max())
    # N_eff = (Σ w)² / Σ w²
    count = round(weights.sum() ** 2 / np.sum(weights**2))
    positions = (np.arange(count) + 0.5) / count * weights.sum()
    return np.searchsorted(np.cumsum(weights), positions)


def _is_sorted(values: Floats) -> bool:
    """Nearly always rising, or nearly always falling, for too long to be chance."""
    directions = np.sign(np.diff(values))
    moves = np.count_nonzero(directions)
    return bool(moves >= _FEWEST_ROWS and abs(directions.sum()) > 0.9 * moves)


def _spread(values: Floats, low: float, high: float) -> float:
    """The distance between two quantiles."""
    return float(np.ptp(np.quantile(values, [low, high])))


def _usual_spread(table: Table) -> float:
    """A generous bound: over a posterior of d parameters, ln L has an sd of about √(d/2)."""
    return 8 + 2 * len(table.names) ** 0.5


def _cut_burn_in(log_density: Floats, step: Ints) -> tuple[Ints, list[Note]]:
    """The rows to keep, less first steps whose log density is far below that of the last."""
    late = step >= np.quantile(step, 0.75)
    low, median, high = np.quantile(log_density[late], [0.25, 0.5, 0.75])
    far_below = log_density < median - 10 - 4 * (high - low)
    by_step = np.argsort(step, kind="stable")

    # Burn-in fills the start of a chain, whereas a second mode is visited throughout.
    starts_below = far_below[by_step[:_FIRST_STEPS]].mean() >= 0.7
    is_negligible = far_below.mean() < 0.002
    if len(step) < _FEWEST_ROWS or not starts_below or is_negligible:
        return np.arange(len(step)), []

    # A cumulative sum finds the change point: it rises while low rows are much commoner than
    # they are late in the chain. The cut is where the log density next reaches its late median.
    excess = far_below[by_step] - 0.05 - 2 * far_below[late].mean()
    after_change = by_step[np.argmax(np.cumsum(excess)) :]
    first_settled = after_change[np.argmax(log_density[after_change] >= median)]
    keep = np.flatnonzero(step >= step[first_settled])

    text = (
        f"dropped the first {len(step) - len(keep)} of {len(step)} rows as burn-in: their log "
        "probability is far below that of the rest. To keep them, give "
        + column_option("log_probability", "none")
    )
    warnings = [Note("burn-in dropped", text)]
    if far_below[keep].mean() > 0.005:
        warnings.append(_LATER_BURN_IN)
    return keep, warnings


def _check_values(x: Floats, step: Ints) -> list[Note]:
    """What the quantity alone can show, where there is no log density."""
    gaps = np.diff(x)
    # The 1e-12 keeps rounding errors in a constant from passing for a grid.
    if len(x) >= _FEWEST_ROWS and np.ptp(gaps) + 1e-12 < 1e-3 * abs(gaps.mean()):
        return [_GRID]
    if 3 <= len(x) < 10 and (gaps > 0).all():
        return [_QUANTILES]
    if len(x) >= 100 and not _is_sorted(x) and _starts_far_away(x, step):
        return [_FAR_START]
    return []


def _starts_far_away(x: Floats, step: Ints) -> bool:
    """Whether the first steps lie over two sd outside the whole range of the second half."""
    late = x[2 * step > step.max()]
    if len(late) == 0:
        return False
    first_rows = np.argsort(step, kind="stable")[:_FIRST_STEPS]
    start = np.median(x[first_rows])
    margin = 2 * late.std()
    return not late.min() - margin <= start <= late.max() + margin
