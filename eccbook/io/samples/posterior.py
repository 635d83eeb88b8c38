"""Whether rows are draws from a posterior: weights, nested sampling, burn-in and quantiles."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eccbook.base import Floats, InputError, Ints
from eccbook.io.tables import Table
from eccbook.io.tables.cells import key

_WEIGHT = re.compile(
    r"(?P<log>ln|log10|log)?(sample|importance|posterior|post|norm(ali[sz]ed)?)?"
    r"(weights?|wg?ts?|(?(log)w|iw))"
)
_HINT = r".*(weight|importance).*|prob(ability)?|posterior|pdf|density|counts?|frequency|n?repeats"
_LOG_DENSITY = r"(ln|log)(p|prob(ability)?|post(erior)?|l|lik(e|elihood)?)|lp"
_DENSITIES = {_LOG_DENSITY: 1, r"nll|(minus|neg)(ln|log)\w+": -1, r"chi(2|sq(uared?)?)": -0.5}


def describes_rows(name: str) -> bool:
    """Whether the name is that of the samples' weights or log density."""
    return bool(_WEIGHT.fullmatch(key(name)) or re.fullmatch(_LOG_DENSITY, key(name)))


def unweighted_run(path: Path) -> InputError:
    return InputError(
        f"{path}: every point of a nested sampler's run, without the weights that make them a "
        "posterior; add a column log_weight, or save the equally weighted samples"
    )


class RowChecks:
    """Turns each object's rows into equally weighted draws, by the table's `free` columns.

    Weights are looked for in `sample`, one object's rows, unless that is None.
    """

    def __init__(self, table: Table, free: Sequence[int], sample: Ints | None) -> None:
        self.table = table
        self.columns: set[int | None] = set()
        self.notes: list[str] = []
        self.general: list[str] = []
        self._own: dict[str, list[tuple[str, str]]] = {}
        self.density = self._find_density(free)
        free = [i for i in free if i not in self.columns]
        self.weights = None if sample is None else self._find_weights(free, sample)

    def draws(self, name: str, rows: Ints, values: Floats) -> Ints:
        table, doubts = self.table, []
        step = rows % (len(table) // table.chains) if table.chains > 1 else np.arange(len(rows))
        density, weights = (
            x[rows] if x is not None and x[rows].min() < x[rows].max() else None
            for x in (self.density, self.weights)
        )
        if self.weights is not None and not np.isfinite(self.weights[rows].max()):
            raise InputError(f"{table.path}, object {name}: every weight is zero; correct them")
        if weights is not None:
            rows = rows[_resample(weights)]
        if density is not None and _is_sorted(density):
            if weights is None and table.format != "bilby result":
                doubts = [_doubt_the_order(density, table)]
            # Left in that order, independent draws would pass for a chain that hardly moves.
            rows = np.random.default_rng(0).permutation(rows)
        elif weights is None and density is not None:
            keep, doubts = _burn_in(density, step)
            rows = rows[keep]
            if np.ptp(np.quantile(density[keep], [0.25, 0.75])) > _usual_spread(table):
                doubts.append(
                    "the log probability varies too much for a posterior; if these are a nested "
                    "sampler's points or draws from the prior, add a column log_weight"
                )
        elif weights is None:
            doubts = _doubt_the_values(values[rows], step)
        for doubt in doubts:
            self._own.setdefault(re.sub(r"\d+", "", doubt), []).append((name, doubt))
        return rows

    def doubts(self, several: bool) -> list[str]:
        """Each kind of doubt once, with the first object that raised it."""
        return self.general + [
            (f"{name} and {len(rest)} more: " if rest else f"{name}: " * several) + doubt
            for (name, doubt), *rest in self._own.values()
        ]

    def _find_density(self, free: Sequence[int]) -> Floats | None:
        """The log posterior or likelihood."""
        for pattern, scale in _DENSITIES.items():
            for i in free:
                name = self.table.names[i]
                if re.fullmatch(pattern, key(name)) and not re.fullmatch(r"l\w+P", name):
                    self.columns.add(i)
                    self.notes.append(f"{self.table.label(i)} served to check the rows")
                    return np.nan_to_num(scale * _floats(self.table, i), nan=-1e99, neginf=-1e99)
        return None

    def _find_weights(self, free: Sequence[int], rows: Ints) -> Floats | None:
        """Their logarithms, from a column that is called a weight or that sums to 1."""
        table, doubts = self.table, []
        for i in free:
            if named := _WEIGHT.fullmatch(key(table.names[i])):
                return self._take_weights(i, named["log"])
        for i in [i for i in free if len(rows) >= 20 and not describes_rows(table.names[i])]:
            x = (values := _floats(table, i))[rows]
            hinted = re.fullmatch(_HINT, key(table.names[i]))
            if not x.min() < x.max() or (x.min() < 0 < x.max() and not hinted):
                continue
            log = "log_" if x.min() < 0 else ""
            weights = np.exp(values.clip(max=0)) if log else values
            if min(abs(weights[rows].sum() - 1), abs(weights.sum() - 1)) < 1e-4:
                doubt = f"{table.label(i)} was taken for weights, since they sum to 1"
                self.general.append(f"{doubt}; if it is something else, give --column weight=none")
                return self._take_weights(i, log)
            # Weights crowd below their largest, and trail off over many powers of ten.
            share = np.exp(x - x.max()) if log else x / x.max()
            trailing = np.quantile(share, 0.1) < 1e-6 and share.sum() > max(3, 0.01 * len(x))
            lone_w = table.names[i] == "w" and len(free) == 1 and x.max() <= 1  # Else it is ω.
            if hinted or lone_w or (trailing and len(np.unique(x)) > 10):
                doubts.append(
                    f"{table.label(i)} may hold weights, and was not used; if it does, give "
                    f"--column {log}weight={table.names[i] or i + 1}, and if not, weight=none"
                )
        self.general += doubts
        return None

    def _take_weights(self, column: int, log: str | None) -> Floats:
        table, values = self.table, _floats(self.table, column)
        table.take(np.flatnonzero(np.isnan(values))).numbers(column)  # Refuses the first bad cell.
        self.columns.add(column)
        self.notes.append(f"resampled by {table.label(column)} to the weights' effective number")
        if log:
            return values * (np.log(10) if log == "log10" else 1)
        for row in np.flatnonzero(values < 0).tolist():
            raise InputError(f"{table.place(row)}: a negative weight; call logarithms log_weight")
        return np.log(values, where=values > 0, out=np.full(len(values), -np.inf))


def _floats(table: Table, column: int) -> Floats:
    """As `Table.parse`, but keeping the −∞ that is the logarithm of 0."""
    values, faults = table.parse(column)
    values[[row for row, why in faults.items() if "'-inf" in why.lower()]] = -np.inf
    return values


def _resample(log_weights: Floats) -> Ints:
    """Systematic resampling to the weights' effective number, which overstates nothing."""
    weights = np.exp(log_weights - log_weights.max())
    count = round(weights.sum() ** 2 / np.sum(weights**2))
    return np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count * weights.sum())


def _is_sorted(values: Floats) -> bool:
    """Nearly always rising, or nearly always falling, for too long to be chance."""
    moves = np.sign(np.diff(values))
    return bool(np.count_nonzero(moves) >= 20 and abs(moves.sum()) > 0.9 * np.count_nonzero(moves))


def _usual_spread(table: Table) -> float:
    """A generous bound: over a posterior of d parameters, ln L has an sd of about √(d/2)."""
    return 8 + 2 * len(table.names) ** 0.5


def _doubt_the_order(density: Floats, table: Table) -> str:
    """Rows in order of likelihood are a nested sampler's, and may lack their weights."""
    if np.ptp(np.quantile(density, [0.05, 0.5])) > _usual_spread(table):
        raise unweighted_run(table.path)
    return (
        "the rows are in order of likelihood, as a nested sampler leaves them; unless they were "
        "resampled to equal weights, add a column log_weight"
    )


def _burn_in(density: Floats, step: Ints) -> tuple[Ints, list[str]]:
    """The rows to keep, less first steps whose log density is far below that of the last."""
    late = step >= np.quantile(step, 0.75)
    low, middle, high = np.quantile(density[late], [0.25, 0.5, 0.75])
    order = np.argsort(step, kind="stable")
    stray = density < middle - 10 - 4 * (high - low)
    if len(step) < 20 or stray[order[:10]].mean() < 0.7 or stray.mean() < 0.002:
        return np.arange(len(step)), []
    last = np.argmax(np.cumsum(stray[order] - 0.05 - 2 * stray[late].mean()))
    settled = step[order[last + np.argmax(density[order[last:]] >= middle)]]
    keep = np.flatnonzero(step >= settled)
    doubts = [
        f"dropped the first {len(step) - len(keep)} of {len(step)} rows as burn-in: their log "
        "probability is far below that of the rest"
    ]
    if stray[keep].mean() > 0.005:
        doubts.append("later rows look like burn-in too; cut it from each walker, or run longer")
    return keep, doubts


def _doubt_the_values(x: Floats, step: Ints) -> list[str]:
    """What the quantity alone can show, where there is no log density."""
    if len(x) >= 20 and 0 < np.ptp(distinct := np.diff(x)) + 1e-12 < 1e-3 * abs(distinct.mean()):
        return ["the values are evenly spaced: a grid, not samples, unless a column weights them"]
    if 3 <= len(x) < 10 and (np.diff(x) > 0).all():
        return ["a few rising values may be quantiles; give the samples themselves"]
    if len(x) < 100 or _is_sorted(x):
        return []
    start, late = np.median(x[np.argsort(step, kind="stable")[:10]]), x[2 * step > step.max()]
    if len(late) and not late.min() - 2 * late.std() <= start <= late.max() + 2 * late.std():
        return ["the chain starts far from where it ends; if that is burn-in, cut it off"]
    return []


def holds_quantiles(table: Table, free: Sequence[int], rows: Ints) -> bool:
    """Whether a column has levels such as 0.16, 0.5, 0.84, along which every other one rises."""
    for i in free:
        name = key(table.names[i])
        index = i == 0 and name in ("", "unnamed0", "index") and any(table.names)
        if len(rows) > 1 and (index or re.fullmatch(r"(q|quantile|percentile|level|cdf)s?", name)):
            own = table.take(rows[:1000])
            level = own.parse(i)[0]
            counts = index and (np.diff(level) == 1).all()
            falls = any((np.diff(own.parse(j)[0]) < 0).any() for j in range(len(own.names)))
            if not (counts or falls) and 0 <= level[0] < level[-1] <= 100:
                return True
    return False
