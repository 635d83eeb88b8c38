"""The columns of a table of velocities that measure the star's activity."""

from collections.abc import Sequence

import numpy as np

from eccbook.base import Floats
from eccbook.io.tables import Table
from eccbook.io.tables.cells import key
from eccbook.io.velocities.columns import error_of
from eccbook.io.velocities.unused import is_indicator

# The files of Butler et al. (2017) have no header.
_KECK_SUFFIX = ".vels"
_KECK_COLUMNS = ("time", "velocity", "error", "s_index", "h_alpha", "counts", "exposure")
_GAP_MARKS = (0, -1, -9, -99, -999, -9999, -99999, 99, 999, 9999, 99999)


def read_indicators(table: Table, free: list[int], asked: Sequence[str]) -> dict[str, Floats]:
    """Those `free` columns that are named like indicators, and those `asked` for that are there.

    Each has the name by which it was asked for: that in the header, or its position from 1.
    """
    names = _names(table)
    errors = {error_of(table, column) for column in free}
    found = {}
    for column in free:
        aliases = (key(names[column]), str(column + 1))
        own = [name for name in asked if key(name) in aliases]
        if own:
            found[own[0]] = column
        elif is_indicator(names[column]) and column not in errors and table.is_numeric(column):
            found.setdefault(names[column], column)
    return {name: _with_gaps(table.parse(column)[0]) for name, column in found.items()}


def _names(table: Table) -> Sequence[str]:
    is_keck = table.path.suffix == _KECK_SUFFIX and len(table.names) == len(_KECK_COLUMNS)
    return _KECK_COLUMNS if is_keck and not any(table.names) else table.names


def _with_gaps(values: Floats) -> Floats:
    """NaN in place of a mark such as −1, if that lies beyond all the true values."""
    could_be_mark = np.isin(values, _GAP_MARKS)
    others = values[~could_be_mark & np.isfinite(values)]
    among_others = (values > others.min(initial=np.inf)) & (values < others.max(initial=-np.inf))
    return np.where(could_be_mark & ~among_others, np.nan, values)
