"""Several files of one star as one series, with an offset for each file."""

import warnings
from collections.abc import Mapping
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from eccbook import limits
from eccbook.base import EccbookWarning, Floats, InputError, Ints
from eccbook.io.velocities.options import quoted
from eccbook.io.velocities.repeats import CONFLICTS, MIRRORED, SCALED, Pairs
from eccbook.io.velocities.times import FULL_JULIAN_DATE, ZERO_POINT_GIVEN, zero_point_jump
from eccbook.io.velocities.unused import correlation
from eccbook.notes import Note, about, has_kind
from eccbook.velocities.series import DEFAULT_INSTRUMENT, Velocities

Mask = NDArray[np.bool_]

# All in days. Two reductions of one exposure can differ by the light time across the Earth's
# orbit's radius (JD against BJD, 0.0058 d) and a minute (UTC against TDB).
_SAME_EXPOSURE = 0.007
_SAME_STAMP = 1e-4
_ONE_MINUTE = 0.0007
_TWO_MINUTES = 0.0015
_USUAL_SLIPS = (0.5, 1.0, 1000.0, 10_000.0)  # of a zero point
_USUAL_ZEROS = (2400000, 2440000, 2450000, 2454833, 2457000)
_TYPICAL_JULIAN_DATE = 2455000
_REMEDIES = {
    MIRRORED: "read each star's file alone",
    SCALED: 'give the unit of the file that is misread, as in `units={"FILE*": "km/s"}`',
}


def join_velocities(
    parts: Mapping[str, Velocities],
    name: str,
    *,
    keep_repeats: bool = False,
    trust_longer: bool = False,
) -> Velocities:
    """Join series, each under its label. Of an observation in two, the longer's copy is kept.

    Rows at equal times whose velocities disagree are no copies, and stay unless `trust_longer`.
    """
    messages = _check_zero_points(parts, name)
    conflicts = _conflicts(parts)
    if conflicts and not keep_repeats:
        raise InputError(f"{name}: {conflicts[0]}")
    messages += conflicts
    if keep_repeats:
        kept = {label: np.ones(len(part), dtype=bool) for label, part in parts.items()}
    else:
        kept, repeat_warnings = _without_repeats(parts, trust_longer)
        messages += repeat_warnings

    pieces = []
    notes: list[str] = []
    for label, part in parts.items():
        keep = kept[label]
        labels = _offset_labels(label, part) if len(parts) > 1 else part.instrument
        pieces.append((part.time[keep], part.velocity[keep], part.error[keep], labels[keep]))
        notes += part.notes
    time, velocity, error, instrument = map(np.concatenate, zip(*pieces, strict=True))
    limits.check_limit(
        len(time), limits.MAX_VELOCITIES, "velocities of one star", name, "bin them in time"
    )
    for message in messages:
        warnings.warn(about(name, message), EccbookWarning, stacklevel=2)
    return Velocities(
        time,
        velocity,
        error,
        instrument,
        name=name,
        notes=(*notes, *messages),
        indicators=_joined_indicators(parts, kept),
    )


def _joined_indicators(parts: Mapping[str, Velocities], kept: dict[str, Mask]) -> dict[str, Floats]:
    """Each indicator that any part has, with gaps where another lacks it."""
    joined = {}
    for name in dict.fromkeys(name for part in parts.values() for name in part.indicators):
        pieces = []
        for label, part in parts.items():
            values = part.indicators.get(name, np.full(len(part), np.nan))
            pieces.append(values[kept[label]])
        joined[name] = np.concatenate(pieces)
    return joined


def shifted_copy_kind(label: str) -> str:
    """The kind of the warning that this part is another one again, on a slipped zero point."""
    return f"{label} is a shifted copy"


def _offset_labels(label: str, part: Velocities) -> NDArray[np.str_]:
    """Each row's instrument in the joined series: the part's label, and its own if they vary."""
    if len(part.instruments) > 1:
        return np.array([f"{label}:{own}" for own in part.instrument])
    return np.array([label] * len(part))


def _pairs(part: Velocities, other: Velocities, rows: Mask) -> Pairs:
    """These rows of a part, each with the other's row that is nearest in time."""
    partners, _ = _nearest(part.time[rows], other.time)
    error = np.hypot(part.error[rows], other.error[partners])
    # Each instrument of either file has a zero point of its own.
    group = part.instrument_index[rows] * len(other.instruments) + other.instrument_index[partners]
    return Pairs(other.velocity[partners], part.velocity[rows], error, group)


def _conflicts(parts: Mapping[str, Velocities]) -> list[Note]:
    """Parts that share times, and cannot both be this star's velocities."""
    messages = []
    for label, other in combinations(parts, 2):
        _, distance = _nearest(parts[label].time, parts[other].time)
        shared = distance < _SAME_EXPOSURE
        if not shared.any():
            continue
        disagreement = _pairs(parts[label], parts[other], shared).disagreement()
        if disagreement and disagreement.kind in CONFLICTS:
            text = (
                f"{label} and {other} share {shared.sum()} times, but their velocities "
                f"{disagreement}; {_REMEDIES[disagreement.kind]}"
            )
            messages.append(Note(disagreement.kind, text))
    return messages


def _without_repeats(
    parts: Mapping[str, Velocities], trust_longer: bool
) -> tuple[dict[str, Mask], list[Note]]:
    """The rows of each part that are in no longer part, and warnings of the overlaps."""
    kept: dict[str, Mask] = {}
    messages = []
    longest_first = sorted(parts, key=lambda label: (-len(parts[label]), label))
    for label in longest_first:
        keep = np.ones(len(parts[label]), dtype=bool)
        for other in kept:
            repeats, simultaneous = _repeats(parts[label], parts[other])
            repeats &= keep
            if simultaneous:
                text = (
                    f"most rows of {label} are within minutes of rows of {other}, and were kept "
                    "as other observations; leave one file out if it is a second reduction"
                )
                messages.append(Note("simultaneous observations", text))
            if repeats.any():
                pairs = _pairs(parts[label], parts[other], repeats)
                disagreement = pairs.disagreement()
                if disagreement and not trust_longer:
                    messages.append(_not_copies(label, other, len(pairs.first), disagreement))
                else:
                    keep &= ~repeats
                    messages.append(_copies(label, other, len(keep), pairs))
            elif shift := _shift(parts[label].time, parts[other].time):
                text = (
                    f"the epochs of {label} are those of {other} shifted by {-shift:+g} d: the "
                    "zero points disagree and observations appear twice; leave out the wrong file"
                )
                messages.append(Note(shifted_copy_kind(label), text))
        kept[label] = keep
    return kept, messages


def _not_copies(label: str, other: str, count: int, disagreement: Note) -> Note:
    return Note(
        disagreement.kind,
        f"{count} rows of {label} have the times of rows of {other}, but their velocities "
        f"{disagreement}, so both were kept; leave one file out if it is a worse reduction, "
        "an activity indicator or a binary's other star",
    )


def _copies(label: str, other: str, rows: int, pairs: Pairs) -> Note:
    text = (
        f"dropped {len(pairs.first)} of the {rows} rows of {label}: the same "
        f"observations appear twice, also in {other} (`keep_repeats=True` keeps them)"
    )
    discordant = pairs.discordant()
    if discordant.any():
        largest = abs(pairs.differences()[discordant]).max()
        text += (
            f"; the two disagree in {discordant.sum()}, by up to {largest:.3g} m/s, so check those"
        )
    return Note("dropped repeats", text)


def _nearest(time: Floats, other: Floats) -> tuple[Ints, Floats]:
    """The nearest of the other, sorted times to each, and how far off it is."""
    midpoints = (other[1:] + other[:-1]) / 2
    index = np.searchsorted(midpoints, time)
    return index, abs(other[index] - time)


def _repeats(part: Velocities, other: Velocities) -> tuple[Mask, bool]:
    """The rows that are also in the other, and whether two telescopes seem to have kept step."""
    index, distance = _nearest(part.time, other.time)
    near = distance < _SAME_EXPOSURE
    if near.sum() < min(3, len(part)):  # So few may be near by chance.
        return distance < _SAME_STAMP, False
    partners = index[near]

    # A second reduction has the same stamps to a minute or so.
    ours = set(part.instrument[near])
    theirs = set(other.instrument[partners])
    either_unnamed = ours == {DEFAULT_INSTRUMENT} or theirs == {DEFAULT_INSTRUMENT}
    may_be_one_instrument = bool(ours & theirs) or either_unnamed
    tolerance = _TWO_MINUTES if may_be_one_instrument else _ONE_MINUTE
    if np.median(distance[near]) < tolerance:
        return near, False

    # Or it has nearly all the epochs of the years that they share, with errors that rise and fall
    # together. Constant errors have a correlation of NaN, which is evidence of neither.
    within_other = (part.time > other.time[0]) & (part.time < other.time[-1])
    most_are_near = bool(near.sum() >= 0.7 * (near | within_other).sum())
    error_correlation = correlation(part.error[near], other.error[partners])
    if may_be_one_instrument:
        errors_agree = np.isnan(error_correlation) or error_correlation >= 0.3
    else:
        errors_agree = error_correlation > 0.7
    if most_are_near and errors_agree:
        return near, False
    return np.zeros_like(near), most_are_near


def _shift(time: Floats, other: Floats) -> float:
    """The usual slip of a zero point, if one makes most of the epochs coincide; or else 0."""
    enough = max(5, 0.8 * len(time))
    for size in _USUAL_SLIPS:
        for shift in (size, -size):
            _, distance = _nearest(time + shift, other)
            if (distance < _SAME_EXPOSURE).sum() >= enough:
                return shift
    return 0.0


def _check_zero_points(parts: Mapping[str, Velocities], name: str) -> list[Note]:
    """Refuse parts whose times are on different zero points, and warn of long gaps between any."""
    labels = sorted(parts, key=lambda label: parts[label].time[0])
    starts = np.array([parts[label].time[0] for label in labels])
    ends = np.array([parts[label].time[-1] for label in labels])

    late = zero_point_jump(starts)
    if late is not None:
        early = late - 1
        remedy = _suggest_zero_point(labels[early], starts[early], starts[late])
        raise InputError(
            f"{name}: the time zero points disagree: {labels[early]} starts at "
            f"{starts[early]:.10g} and {labels[late]} at {starts[late]:.10g}; {remedy}"
        )

    # A gap is more suspect where a zero point was the user's, or is still missing.
    given = any(has_kind(part.notes, ZERO_POINT_GIVEN) for part in parts.values())
    longest_gap = 4000 if given or starts[0] < FULL_JULIAN_DATE else 7000  # d
    gaps = starts[1:] - np.maximum.accumulate(ends)[:-1]
    messages = []
    for i in np.flatnonzero(gaps > longest_gap).tolist():
        remedy = _suggest_zero_point(labels[i], starts[i], starts[i + 1])
        text = (
            f"{labels[i + 1]} starts {gaps[i]:.0f} d after the others end, so the time zero points "
            f"may disagree; if so, {remedy}"
        )
        messages.append(Note("gap in the times", text))
    return messages


def _suggest_zero_point(label: str, start: float, later_start: float) -> str:
    """A remedy, with the zero point that brings the earlier file nearest to the later."""
    if start < FULL_JULIAN_DATE:
        target = later_start if later_start > FULL_JULIAN_DATE else _TYPICAL_JULIAN_DATE
        shown = str(min(_USUAL_ZEROS, key=lambda zero: abs(start + zero - target)))
    else:
        shown = "JD"
    example = f"`time_zero={{{quoted(label + '*')}: {shown}}}`"
    return f"say what was taken off a file's Julian dates, as in {example}"
