"""Several files of one star as one series, with an offset for each file."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from eccbook import limits
from eccbook.base import EccbookWarning, Floats, InputError
from eccbook.velocities.series import Velocities
from eccbook.velocities.times import FULL_JULIAN_DATE, zero_point_jump

# Two reductions of one exposure can differ by the light time across the Earth's orbit's radius
# (JD against BJD, 0.0058 d) and a minute (UTC against TDB).
_SAME_EXPOSURE = 0.007
_SAME_STAMP = 1e-4
_SLIPS = (0.5, 1.0, 1000.0, 10_000.0)


def join_velocities(
    parts: Mapping[str, Velocities], name: str, *, keep_repeats: bool = False
) -> Velocities:
    """Join series, each under its label. Of an observation in two, the longer's copy is kept."""
    doubts = _check_zero_points(parts, name)
    kept: dict[str, NDArray[np.bool_]] = {}
    for label in sorted(parts, key=lambda label: (-len(parts[label]), label)):
        keep = np.ones(len(parts[label]), dtype=bool)
        for other in [] if keep_repeats else kept:
            repeats = keep & _repeats(parts[label].time, parts[other].time)
            if repeats.any():
                doubts.append(
                    f"dropped {repeats.sum()} of the {len(keep)} rows of {label}: the same "
                    f"observations appear twice, also in {other} (--keep-repeats keeps them)"
                )
            elif shift := _shift(parts[label].time, parts[other].time):
                doubts.append(
                    f"the epochs of {label} are those of {other} shifted by {-shift:+g} d: the "
                    "zero points disagree and observations appear twice; leave out the wrong file"
                )
            keep &= ~repeats
        kept[label] = keep

    columns = []
    for label, part in parts.items():
        several = len(part.instruments) > 1
        labels = np.array([f"{label}:{own}" if several else label for own in part.instrument])
        labels = labels if len(parts) > 1 else part.instrument
        columns.append([c[kept[label]] for c in (part.time, part.velocity, part.error, labels)])
    time, velocity, error, instrument = map(np.concatenate, zip(*columns, strict=True))
    limits.check_limit(
        len(time), limits.MAX_VELOCITIES, "velocities of one star", name, "bin them in time"
    )
    for doubt in doubts:
        warnings.warn(f"{name}: {doubt}", EccbookWarning, stacklevel=2)
    notes = (*(note for part in parts.values() for note in part.notes), *doubts)
    return Velocities(time, velocity, error, instrument, name=name, notes=notes)


def _repeats(time: Floats, other: Floats) -> NDArray[np.bool_]:
    after = np.searchsorted(other, time).clip(0, len(other) - 1)
    distance = np.minimum(abs(other[after] - time), abs(other[np.maximum(after - 1, 0)] - time))
    near = distance < _SAME_EXPOSURE
    # Two telescopes may look at once by chance, but not again and again.
    return near if near.sum() >= min(3, len(time)) else distance < _SAME_STAMP


def _shift(time: Floats, other: Floats) -> float:
    """The usual slip of a zero point, if one makes most of the epochs coincide."""
    for shift in (sign * size for size in _SLIPS for sign in (1, -1)):
        if _repeats(time + shift, other).sum() >= max(5, 0.8 * len(time)):
            return shift
    return 0.0


def _check_zero_points(parts: Mapping[str, Velocities], name: str) -> list[str]:
    labels = sorted(parts, key=lambda label: parts[label].time[0])
    starts = np.array([parts[label].time[0] for label in labels])
    remedy = "say what was taken off a file's Julian dates, as in --time-zero '{}*=2450000'"
    if (late := zero_point_jump(starts)) is not None:
        raise InputError(
            f"{name}: the time zero points disagree: {labels[late - 1]} starts at "
            f"{starts[late - 1]:.10g} and {labels[late]} at {starts[late]:.10g}; "
            + remedy.format(labels[late - 1]).replace("2450000", _likely_zero(starts[late - 1]))
        )
    ends = np.maximum.accumulate([parts[label].time[-1] for label in labels])
    return [
        f"{labels[i + 1]} starts {starts[i + 1] - ends[i]:.0f} d after the others end, so the time "
        "zero points may disagree; if so, " + remedy.format(labels[i])
        for i in np.flatnonzero((starts[1:] - ends[:-1] > 4000) & (starts[1:] < FULL_JULIAN_DATE))
    ]


def _likely_zero(time: float) -> str:
    return "2400000" if time > 30_000 else "2450000"
