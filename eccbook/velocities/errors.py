"""Rows whose errors are far above their instrument's, as on a spoilt night.

Such a velocity is often wrong by much more than its error, and a few can pass for a planet.
"""

import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats
from eccbook.notes import Note
from eccbook.velocities.series import Velocities

UNUSUAL_ERRORS = "unusual errors"
"""The kind of the note."""

# Under 2% of the series from Keck, and of those in NASA's archive, have a row beyond this factor.
_FACTOR = 5
_TIMES_SHOWN = 5


def unusual_errors(data: Velocities) -> NDArray[np.bool_]:
    """Which rows have an error over five times the median of their own instrument's."""
    return _relative_errors(data) > _FACTOR


def unusual_errors_note(data: Velocities) -> list[Note]:
    """A note on those rows, if there are any, with a `max_error` that leaves them out."""
    unusual = unusual_errors(data)
    if not unusual.any():
        return []
    count = int(unusual.sum())
    ratio = np.median(_relative_errors(data)[unusual])
    times = [f"{time:.3f}" for time in data.time[unusual][:_TIMES_SHOWN]]
    if count > _TIMES_SHOWN:
        times.append("…")

    limit = max_error_for(data)
    text = (
        f"unusual errors, about {ratio:.0f} times the rest, are in {count} of the {len(data)} "
        f"rows (at {', '.join(times)}); spoilt nights can pass for a planet, so leave them out "
        f"with `max_error={limit:g}`"
    )
    also_lost = int((data.error[~unusual] > limit).sum())
    if also_lost:
        text += f", which also takes {also_lost} of a less precise instrument, or remove them"
    return [Note(UNUSUAL_ERRORS, text)]


def max_error_for(data: Velocities) -> float:
    """A `max_error` that leaves out the rows of unusual errors, of which there must be some."""
    unusual = unusual_errors(data)
    return _limit_between(data.error[~unusual], data.error[unusual].min())


def _relative_errors(data: Velocities) -> Floats:
    """Each error over its instrument's median, which holds until half of the rows are spoilt."""
    relative = np.ones(len(data))
    for index in np.unique(data.instrument_index):
        rows = data.instrument_index == index
        relative[rows] = data.error[rows] / np.median(data.error[rows])
    return relative


def _limit_between(usual: Floats, least_unusual: float) -> float:
    """A round number under every unusual error, and over all the usual ones that are smaller."""
    greatest_usual = usual[usual < least_unusual].max()
    middle = float(np.sqrt(greatest_usual * least_unusual))
    for digits in range(1, 7):
        rounded = float(f"{middle:.{digits}g}")
        if greatest_usual < rounded < least_unusual:
            return rounded
    return middle
