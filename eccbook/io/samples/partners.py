"""The missing half of a pair such as √e cos ω and √e sin ω: most codes save only what varies."""

from dataclasses import replace

import numpy as np

from eccbook.base import Floats
from eccbook.io.samples.chain import ChainTable
from eccbook.io.samples.columns import lone_halves
from eccbook.io.samples.recorded import fixed_value


def with_partners(chain: ChainTable) -> ChainTable:
    """The chain with a column for each such half that its priors, or a column of e, give away."""
    table = chain.table
    names = list(table.names)
    columns = list(table.columns)
    for half in lone_halves(table.names):
        value = fixed_value(chain.priors.get(half.partner, ""))
        if value is not None:
            values = np.full(len(table), value)
        elif chain.flat and half.eccentricity is not None:
            x = table.numbers(half.column, allow_empty=True)
            e = table.numbers(half.eccentricity, allow_empty=True)
            values = _other_side(x, np.abs(e) ** (1 / half.radial_power))
        else:
            continue
        names.append(half.partner)
        columns.append(values)
    return replace(chain, table=replace(table, names=names, columns=columns))


def _other_side(x: Floats, r: Floats) -> Floats:
    """|y| = √(r² − x²), made exactly constant if it varies only by the file's rounding."""
    squared = r**2 - x**2
    rounding = np.nanstd(squared)
    if rounding > 0.01 * np.nanstd(x**2):
        return np.sqrt(squared.clip(min=0))
    typical = np.nanmedian(squared)
    is_zero = typical < rounding + 1e-12
    return np.full(len(x), 0.0 if is_zero else np.sqrt(typical))
