"""Columns and rows that behave as if they mattered, whatever they are called."""

import re
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from eccbook.base import Floats, Ints
from eccbook.io.tables import Table
from eccbook.io.tables.cells import key
from eccbook.io.velocities.columns import error_of

_INDICATOR = re.compile(
    r"(?<![a-z])(fwhm|bis(ector|span)?|vspan|contrast|crx|dlw|(log[ _]?)?r'?_?hk"
    r"|s[ _-]?(hk|mw|index|val(ue)?)|h[ _-]?alpha|ca[ _]?ii\w*|na[ _]?[di]\d?|flux)(?![a-z])",
    re.IGNORECASE,
)
_FLAG = r"(is)?(accepted|used?|good|bad|valid|rejected|outlier|mask(ed)?|(quality|qc|rv)?flag)"
_CORRECTED = r"(?!.*(err|unc|sig|^e))(?=.*(rv|vel|vrad)).*(corr|nzp|detrend|clean).*"


def is_indicator(label: str) -> bool:
    """pyaneti and its like list activity indicators as further instruments."""
    return bool(_INDICATOR.search(label))


def quality_flags(table: Table, free: list[int], rows: Ints) -> Iterator[str]:
    for i in free:
        if (
            re.fullmatch(_FLAG, key(table.names[i]))
            and len(set(map(str, table.columns[i][rows]))) > 1
        ):
            yield f"{table.label(i)} flags some rows, but all were used; remove any that are bad"


def twin_series(time: Floats, velocity: Floats, labels: np.ndarray) -> Iterator[str]:
    """Labels with another's very times but not its velocities, which are then something else."""
    series = {label: np.flatnonzero(labels == label) for label in dict.fromkeys(labels)}
    stamps = time.round(4)
    for a, b in combinations([*series][:20], 2):
        _, i, j = np.intersect1d(stamps[series[a]], stamps[series[b]], return_indices=True)
        shared = len(i) >= max(5, 0.8 * len(series[b]))
        if shared and not correlation(velocity[series[a][i]], velocity[series[b][j]]) > 0.8:
            yield (
                f"the rows of {b!r} have the times of {a!r} but other values, as an activity "
                "indicator would; they were read as velocities, so remove them if they are not"
            )


def other_velocities(table: Table, columns: Mapping[str, int]) -> list[int]:
    """Columns that move with the velocity, have errors like its own, or are called corrected."""
    found = []
    taken = [table.parse(columns[role])[0] for role in ("velocity", "error")]
    for i, name in enumerate(table.names):
        if i in columns.values() or not table.is_numeric(i):
            continue
        own = error_of(table, i)
        pair = [table.parse(i)[0], taken[1] if own is None else table.parse(own)[0]]
        filled = np.isfinite(np.sum([*taken, *pair], axis=0)) & (taken[1] > 0)
        velocity, error, values, errors = (x[filled] for x in (*taken, *pair))
        if (
            not filled.any()
            or not _spread(values)
            or _spread(values - velocity) <= 0.1 * error.min()
        ):
            continue
        follows = _spread(values - velocity) < 0.5 * _spread(velocity) and (values % 1).any()
        as_precise = own is not None and _spread(errors - error) < 0.5 * _spread(error)
        alike = len(values) >= 10 and (follows or as_precise) and np.median(errors / error) < 3
        if alike or re.fullmatch(_CORRECTED, key(name)):
            found.append(i)
    return found


def step(time: Floats, velocity: Floats, error: Floats, known: Ints, cells: np.ndarray) -> float:
    """The largest step between the groups that `cells` label, or 0 if it could be the star's own.

    It must stand out from the scatter about a trend and the `known` groups' offsets.
    """
    values, group, sizes = np.unique(cells.astype(str), return_inverse=True, return_counts=True)
    large = np.flatnonzero(sizes >= 3)
    if len(large) < 2 or len(values) > min(len(time) / 3, 200):
        return 0.0
    days = (time - time.mean()) / (np.ptp(time) or 1)
    plain = np.column_stack([days, *(known == k for k in np.unique(known))])
    stepped = np.column_stack([plain, *(group == k for k in range(1, len(values)))])
    before, after = (velocity - x @ np.linalg.lstsq(x, velocity)[0] for x in (plain, stepped))
    scatter = np.sqrt(after @ after / max(len(time) - stepped.shape[1], 1) + np.median(error) ** 2)
    if before @ before - after @ after < (20 + 5 * len(values)) * scatter**2:
        return 0.0
    levels = np.array([np.median(velocity[group == k]) for k in range(len(values))])
    ranked = np.sort(levels[large])
    upper = levels[group] > ranked[np.diff(ranked).argmax()]
    stands_out = np.ptp(ranked) > 3 * scatter and _jumps(time, velocity, group, upper)
    return float(np.ptp(ranked)) if stands_out else 0.0


def _jumps(time: Floats, velocity: Floats, group: Ints, upper: np.ndarray) -> bool:
    """Whether the velocity changes more between the two levels than in a group in as long a time.

    A slow orbit also sets groups apart, if they are seasons or programmes.
    """
    order = np.argsort(time)[:: 1 + len(time) // 1000]
    time, velocity, group, upper = time[order], velocity[order], group[order], upper[order]
    i, j = np.nonzero(np.triu(group[:, None] == group, 1))
    lags, changes = time[j] - time[i], (velocity[j] - velocity[i]) ** 2
    ratios = []
    for at in np.flatnonzero(upper[1:] != upper[:-1])[:30]:
        gap = time[at + 1] - time[at]
        usual = changes[(lags >= gap / 3) & (lags <= max(3 * gap, np.quantile(lags, 0.2)))]
        if len(usual) >= 3:
            ratios.append((velocity[at + 1] - velocity[at]) ** 2 / (usual.mean() + 1e-12))
    return bool(ratios) and bool(np.median(ratios) > 3 + 6 / len(ratios))


def correlation(x: Floats, y: Floats) -> float:
    """NaN if either is constant."""
    return float(np.corrcoef(x, y)[0, 1]) if np.ptp(x) and np.ptp(y) else np.nan


def _spread(values: Floats) -> float:
    """The interquartile range, which fillers and outliers do not upset."""
    return float(np.ptp(np.percentile(values, [25, 75])))
