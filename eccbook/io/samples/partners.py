"""The missing half of a pair such as √e cos ω and √e sin ω: most codes save only what varies."""

from dataclasses import replace

import numpy as np

from eccbook.base import Floats
from eccbook.io.samples.chain import ChainTable
from eccbook.io.samples.columns import LoneHalf, lone_halves
from eccbook.io.samples.recorded import fixed_value
from eccbook.io.tables import Table
from eccbook.notes import Note


def with_partners(chain: ChainTable) -> ChainTable:
    """The chain with a column for each such half that its priors, or a column of e, give away."""
    table = chain.table
    names = list(table.names)
    columns = list(table.columns)
    warnings = list(table.warnings)
    for half in lone_halves(table.names):
        value = fixed_value(chain.priors.get(half.partner, ""))
        if value is not None:
            values = np.full(len(table), value)
        elif chain.flat and half.eccentricity is not None:
            x = table.numbers(half.column, allow_empty=True)
            e = table.numbers(half.eccentricity, allow_empty=True)
            values = _other_side(x, np.abs(e) ** (1 / half.radial_power))
        else:
            if half.eccentricity is None:
                warnings.append(missing_partner(table, half))
            continue
        names.append(half.partner)
        columns.append(values)
    table = replace(table, names=names, columns=columns, warnings=tuple(warnings))
    return replace(chain, table=table)


def missing_partner(table: Table, half: LoneHalf) -> Note:
    """What to do about a half whose partner's value is not known."""
    text = (
        f"{table.label(half.column)} gives no eccentricity without its partner; if that was held "
        f"fixed, add a column {half.partner} with its value"
    )
    return Note("missing partner", text)


def _other_side(x: Floats, r: Floats) -> Floats:
    """|y| = √(r² − x²), made exactly constant if it varies only by the file's rounding."""
    squared = r**2 - x**2
    rounding = np.nanstd(squared)
    if rounding > 0.01 * np.nanstd(x**2):
        return np.sqrt(squared.clip(min=0))
    typical = np.nanmedian(squared)
    is_zero = typical < rounding + 1e-12
    return np.full(len(x), 0.0 if is_zero else np.sqrt(typical))
