"""What the numbers say about a table that does not name its columns."""

from collections.abc import Mapping

import numpy as np

from eccbook.base import Floats, InputError
from eccbook.io.tables import Table
from eccbook.notes import Note

_FEWEST_DRAWS = 30
_FULL_JULIAN_DATES = (2.4e6, 2.5e6)
_SHORTEST_CAMPAIGN = 30  # d


def is_flag(table: Table, column: int) -> bool:
    """Whether the column numbers groups of rows, from 0 or from 1. PyORBIT writes −1 for none."""
    if not table.is_numeric(column):
        return False
    values, _ = table.parse(column)
    codes = set(values.tolist())
    small_whole_numbers = codes <= set(range(-1, len(codes) + 1))
    return small_whole_numbers and len(codes) <= max(len(table) / 2, 1)


def instrument_flag(table: Table, extra: list[int]) -> int | None:
    """Which of the `extra` columns of numbers counts the instruments, if the layout is a known one.

    kima writes one such flag. PyORBIT writes three: of the jitter, the offset and the subset.
    """
    if len(extra) not in (1, 3) or not all(is_flag(table, column) for column in extra):
        return None
    column = extra[0] if len(extra) == 1 else extra[1]
    return column if len(set(table.text(column))) > 1 else None


def unused_flags(table: Table, chosen: Mapping[str, int]) -> list[Note]:
    """Warn of a column with no name that splits an instrument's rows."""
    labelling = [table.text(chosen[role]) for role in ("instrument", "star") if role in chosen]
    known_groups = len(set(zip(*labelling, strict=True))) or 1
    for column, name in enumerate(table.names):
        if column in chosen.values() or name:
            continue
        if not is_flag(table, column):
            continue
        if len(set(zip(table.text(column), *labelling, strict=True))) > known_groups:
            text = (
                f"{table.label(column)} numbers groups of rows, and was not used; if each has "
                f'its own offset, give `columns={{"instrument": {column + 1}}}`, and if not, '
                f'`columns={{"instrument": {_present_choice(chosen)}}}`'
            )
            return [Note("possible instrument column", text)]
    return []


def _present_choice(chosen: Mapping[str, int]) -> str:
    return str(chosen["instrument"] + 1) if "instrument" in chosen else '"none"'


def refuse_draws(table: Table, time_column: int) -> None:
    """Refuse a table whose supposed times are scattered like a sampler's draws of a parameter."""
    values, _ = table.parse(time_column)
    values = values[np.isfinite(values)]
    if len(values) < _FEWEST_DRAWS or _is_in_order(values) or _could_be_dates(values):
        return
    raise InputError(
        f"{table.path}: no header, and {table.label(time_column)} scatters about "
        f"{np.median(values):.6g} in no order, so these look like posterior samples; if they are, "
        'name their column, as in `columns={"eccentricity": N}`, and if they are velocities, '
        f'give `columns={{"time": {time_column + 1}}}`'
    )


def _is_in_order(values: Floats) -> bool:
    """Observations run mostly one way, even in blocks. Draws rise as often as they fall."""
    steps = np.diff(values)
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    return bool(min(rises, falls) <= 0.3 * (rises + falls))


def _could_be_dates(values: Floats) -> bool:
    """Dates cover a campaign, and are full Julian dates or else spread with no central peak."""
    first, lower, median, upper, last = np.percentile(values, [0, 25, 50, 75, 100])
    span = last - first
    are_julian_dates = _FULL_JULIAN_DATES[0] < median < _FULL_JULIAN_DATES[1]
    # The middle half fills half the range if the spread is even, and a quarter if it is Gaussian.
    is_peaked = upper - lower < span / 3
    return bool(span > _SHORTEST_CAMPAIGN and (are_julian_dates or not is_peaked))
