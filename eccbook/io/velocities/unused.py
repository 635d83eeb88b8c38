"""Columns and rows that behave as if they mattered, whatever they are called."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats, Ints
from eccbook.io.tables import Table
from eccbook.io.tables.cells import key
from eccbook.io.velocities.columns import error_of
from eccbook.notes import Note

_INDICATOR = re.compile(
    r"(?<![a-z])(fwhm|bis(ector|span)?|vspan|contrast|crx|dlw|(log[ _]?)?r'?_?hk"
    r"|s[ _-]?(hk|mw|index|val(ue)?)|h[ _-]?alpha|ca[ _]?ii\w*|na[ _]?[di]\d?|flux)(?![a-z])",
    re.IGNORECASE,
)
_FLAG = r"(is)?(accepted|used?|good|bad|valid|rejected|outlier|mask(ed)?|(quality|qc|rv)?flag)"
_CORRECTED = r"(?!.*(err|unc|sig|^e))(?=.*(rv|vel|vrad)).*(corr|nzp|detrend|clean).*"

# These keep the checks quick on a large table.
_MOST_GROUPS = 200
_MOST_EPOCHS = 1000
_MOST_CROSSINGS = 30


def is_indicator(label: str) -> bool:
    """pyaneti and its like list activity indicators as further instruments."""
    return bool(_INDICATOR.search(label))


def quality_flags(table: Table, free: list[int], rows: Ints) -> Iterator[Note]:
    """Warn of each free column that is named like a flag and differs among the rows."""
    for column in free:
        if not re.fullmatch(_FLAG, key(table.names[column])):
            continue
        flags = set(map(str, table.columns[column][rows]))
        if len(flags) > 1:
            label = table.label(column)
            text = f"{label} flags some rows, but all were used; remove any that are bad"
            yield Note("flagged rows", text)


def other_velocity(table: Table, columns: Mapping[str, int]) -> int | None:
    """The first free column that may be another version of the velocity."""
    velocity, _ = table.parse(columns["velocity"])
    error, _ = table.parse(columns["error"])
    for column in range(len(table.names)):
        if column in columns.values() or not table.is_numeric(column):
            continue
        if _is_like_velocity(table, column, velocity, error):
            return column
    return None


def _is_like_velocity(table: Table, column: int, velocity: Floats, error: Floats) -> bool:
    """Whether it moves with the velocity, has errors like its own, or is called corrected."""
    other, _ = table.parse(column)
    error_column = error_of(table, column)
    other_error = error if error_column is None else table.parse(error_column)[0]
    filled = np.isfinite(velocity + error + other + other_error) & (error > 0)
    if not filled.any():
        return False
    velocity = velocity[filled]
    error = error[filled]
    other = other[filled]
    other_error = other_error[filled]

    # A constant is no velocity, and a copy would change nothing.
    difference = _spread(other - velocity)
    if _spread(other) == 0 or difference <= 0.1 * error.min():
        return False
    if re.fullmatch(_CORRECTED, key(table.names[column])):
        return True
    if len(other) < 10:
        return False

    has_fractions = (other % 1).any()
    follows = has_fractions and difference < 0.5 * _spread(velocity)
    errors_follow = error_column is not None and _spread(other_error - error) < 0.5 * _spread(error)
    return bool((follows or errors_follow) and np.median(other_error / error) < 3)


def step(
    time: Floats, velocity: Floats, error: Floats, instrument: Ints, cells: np.ndarray
) -> float:
    """The largest step between the groups that `cells` label, or 0 if it could be the star's own.

    It must stand out from the scatter about a trend and the known instruments' offsets.
    """
    labels, group, sizes = np.unique(cells.astype(str), return_inverse=True, return_counts=True)
    groups = len(labels)
    large_groups = np.flatnonzero(sizes >= 3)
    if len(large_groups) < 2 or groups > min(len(time) / 3, _MOST_GROUPS):
        return 0.0

    # Fit the trend and the known offsets, and then again with an offset for each group too.
    trend = (time - time.mean()) / (np.ptp(time) or 1)
    known_terms = [trend] + [instrument == k for k in np.unique(instrument)]
    all_terms = known_terms + [group == k for k in range(1, groups)]
    squares_before = _residual_squares(known_terms, velocity)
    squares_after = _residual_squares(all_terms, velocity)
    degrees_of_freedom = max(len(time) - len(all_terms), 1)
    scatter = np.sqrt(squares_after / degrees_of_freedom + np.median(error) ** 2)
    # By chance, χ² would fall by about one for each group.
    if squares_before - squares_after < (20 + 5 * groups) * scatter**2:
        return 0.0

    medians = np.array([np.median(velocity[group == k]) for k in range(groups)])
    ranked = np.sort(medians[large_groups])
    below_widest_gap = ranked[np.diff(ranked).argmax()]
    is_upper = medians[group] > below_widest_gap
    size = float(np.ptp(ranked))
    if size > 3 * scatter and _jumps(time, velocity, group, is_upper):
        return size
    return 0.0


def _residual_squares(terms: list[np.ndarray], velocity: Floats) -> float:
    """The sum of squared residuals about the least-squares fit of these terms."""
    design = np.column_stack(terms)
    coefficients = np.linalg.lstsq(design, velocity)[0]
    residuals = velocity - design @ coefficients
    return float(residuals @ residuals)


def _jumps(time: Floats, velocity: Floats, group: Ints, is_upper: NDArray[np.bool_]) -> bool:
    """Whether the velocity changes more between the two levels than in a group in as long a time.

    A slow orbit also sets groups apart, if they are seasons or programmes.
    """
    thinning = 1 + len(time) // _MOST_EPOCHS
    order = np.argsort(time)[::thinning]
    time = time[order]
    velocity = velocity[order]
    group = group[order]
    is_upper = is_upper[order]

    # Every pair of epochs within one group.
    earlier, later = np.nonzero(np.triu(group[:, None] == group, 1))
    lags = time[later] - time[earlier]
    squared_changes = (velocity[later] - velocity[earlier]) ** 2

    ratios = []
    crossings = np.flatnonzero(is_upper[1:] != is_upper[:-1])
    for i in crossings[:_MOST_CROSSINGS]:
        gap = time[i + 1] - time[i]
        longest_lag = max(3 * gap, np.quantile(lags, 0.2))
        usual = squared_changes[(lags >= gap / 3) & (lags <= longest_lag)]
        if len(usual) >= 3:
            squared_jump = (velocity[i + 1] - velocity[i]) ** 2
            ratios.append(squared_jump / (usual.mean() + 1e-12))
    if not ratios:
        return False
    threshold = 3 + 6 / len(ratios)  # The fewer the crossings, the clearer they must be.
    return bool(np.median(ratios) > threshold)


def correlation(x: Floats, y: Floats) -> float:
    """Pearson's coefficient, or NaN if either is constant."""
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return np.nan
    return float(np.corrcoef(x, y)[0, 1])


def _spread(values: Floats) -> float:
    """The interquartile range, which fillers and outliers do not upset."""
    return float(np.ptp(np.percentile(values, [25, 75])))
