"""Several files of one star as one series, with an offset for each file."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from eccbook import limits
from eccbook.base import EccbookWarning, Floats, InputError, Ints
from eccbook.io.velocities.times import FULL_JULIAN_DATE, zero_point_jump
from eccbook.io.velocities.unused import correlation
from eccbook.velocities.series import DEFAULT_INSTRUMENT, Velocities

# Two reductions of one exposure can differ by the light time across the Earth's orbit's radius
# (JD against BJD, 0.0058 d) and a minute (UTC against TDB).
_SAME_EXPOSURE = 0.007
_SAME_STAMP = 1e-4
_SLIPS = (0.5, 1.0, 1000.0, 10_000.0)
_USUAL_ZEROS = (2400000, 2440000, 2450000, 2454833, 2457000)


def join_velocities(
    parts: Mapping[str, Velocities], name: str, *, keep_repeats: bool = False
) -> Velocities:
    """Join series, each under its label. Of an observation in two, the longer's copy is kept."""
    doubts = _check_zero_points(parts, name)
    kept: dict[str, NDArray[np.bool_]] = {}
    for label in sorted(parts, key=lambda label: (-len(parts[label]), label)):
        keep = np.ones(len(parts[label]), dtype=bool)
        for other in [] if keep_repeats else kept:
            repeats, together = _repeats(parts[label], parts[other])
            repeats &= keep
            if together:
                doubts.append(
                    f"most rows of {label} are within minutes of rows of {other}, and were kept "
                    "as other observations; leave one file out if it is a second reduction"
                )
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


def _nearest(time: Floats, other: Floats) -> tuple[Ints, Floats]:
    """The nearest of the other, sorted times to each, and how far off it is."""
    index = np.searchsorted((other[1:] + other[:-1]) / 2, time)
    return index, abs(other[index] - time)


def _repeats(part: Velocities, other: Velocities) -> tuple[NDArray[np.bool_], bool]:
    """The rows that are also in the other, and whether two telescopes seem to have kept step."""
    index, distance = _nearest(part.time, other.time)
    near = distance < _SAME_EXPOSURE
    if near.sum() < min(3, len(part)):
        return distance < _SAME_STAMP, False
    # A second reduction has the same stamps to a minute or so. Or it has nearly all the
    # epochs of the years that they share, with errors that rise and fall together.
    names = set(part.instrument[near]), set(other.instrument[index[near]])
    same = bool(names[0] & names[1]) or {DEFAULT_INSTRUMENT} in names
    if np.median(distance[near]) < (0.0015 if same else 0.0007):
        return near, False
    shared = near | ((part.time > other.time[0]) & (part.time < other.time[-1]))
    most = near.sum() >= 0.7 * shared.sum()
    alike = correlation(part.error[near], other.error[index[near]])
    if most and (not alike < 0.3 if same else alike > 0.7):
        return near, False
    return np.zeros_like(near), most


def _shift(time: Floats, other: Floats) -> float:
    """The usual slip of a zero point, if one makes most of the epochs coincide."""
    for shift in (sign * size for size in _SLIPS for sign in (1, -1)):
        if (_nearest(time + shift, other)[1] < _SAME_EXPOSURE).sum() >= max(5, 0.8 * len(time)):
            return shift
    return 0.0


def _check_zero_points(parts: Mapping[str, Velocities], name: str) -> list[str]:
    labels = sorted(parts, key=lambda label: parts[label].time[0])
    starts = np.array([parts[label].time[0] for label in labels])

    def remedy(late: int) -> str:
        """Suggests the zero point that brings the earlier file nearest to the later."""
        target = starts[late] if starts[late] > FULL_JULIAN_DATE else 2455000
        zero = min(_USUAL_ZEROS, key=lambda zero: abs(starts[late - 1] + zero - target))
        shown = zero if starts[late - 1] < FULL_JULIAN_DATE else "JD"
        example = f"--time-zero '{labels[late - 1]}*={shown}'"
        return f"say what was taken off a file's Julian dates, as in {example}"

    if (late := zero_point_jump(starts)) is not None:
        raise InputError(
            f"{name}: the time zero points disagree: {labels[late - 1]} starts at "
            f"{starts[late - 1]:.10g} and {labels[late]} at {starts[late]:.10g}; {remedy(late)}"
        )
    gaps = starts[1:] - np.maximum.accumulate([parts[label].time[-1] for label in labels])[:-1]
    asked = any(note.endswith("times, as asked") for part in parts.values() for note in part.notes)
    longest = 4000 if asked or starts[0] < FULL_JULIAN_DATE else 7000
    return [
        f"{labels[i + 1]} starts {gaps[i]:.0f} d after the others end, so the time zero points "
        f"may disagree; if so, {remedy(i + 1)}"
        for i in np.flatnonzero(gaps > longest).tolist()
    ]
