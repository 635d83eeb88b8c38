"""Compare velocities that have the same times, before any is called a copy."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats, Ints
from eccbook.io.velocities.unused import correlation
from eccbook.notes import Note

MIRRORED = "mirrored velocities"
"""The kind of the note that two series move in opposite directions."""
SCALED = "scaled velocities"
"""The kind of the note that two series differ by a unit."""
DIFFERENT = "different velocities"
"""The kind of the note that two series disagree in some other way."""
CONFLICTS = (MIRRORED, SCALED)
"""Series that disagree in these ways cannot both be the velocities of one star."""

_FEWEST_FOR_A_PATTERN = 5  # Fewer pairs often line up by chance.
_UNIT_RATIOS = (100, 1000, 100_000)  # among cm/s, m/s and km/s
_MOST_INSTRUMENTS = 20  # This keeps the check quick on a large table.


@dataclass(frozen=True)
class Pairs:
    """Two velocities for each of several times, in m/s."""

    first: Floats
    second: Floats
    error: Floats
    """Of their difference."""
    offset_group: NDArray | None = None
    """Pairs with the same label share an offset. By default all do."""

    def differences(self) -> Floats:
        """second − first, less the offset."""
        difference = self.second - self.first
        groups = np.zeros(len(difference)) if self.offset_group is None else self.offset_group
        for group in np.unique(groups):
            difference[groups == group] -= np.median(difference[groups == group])
        return difference

    def discordant(self) -> NDArray[np.bool_]:
        """The pairs that differ by more than their errors, and by enough to change an orbit."""
        scatter = min(np.std(self.first), np.std(self.second))
        tolerance = np.maximum(3 * self.error, 0.1 * scatter)
        return abs(self.differences()) > tolerance

    def disagreement(self) -> Note | None:
        """How the second velocities differ from the first. None if most agree up to an offset."""
        if self.discordant().mean() <= 0.25:
            return None
        if len(self.first) >= _FEWEST_FOR_A_PATTERN:
            coefficient = correlation(self.first, self.second)
            if coefficient < -0.9:
                text = "mirror each other, as those of a double-lined binary's two stars do"
                return Note(MIRRORED, text)
            if coefficient > 0.9 and (ratio := self._ratio_of_units()):
                return Note(SCALED, f"differ by a factor of {ratio}, as if in different units")
        size = np.std(self.differences())
        return Note(DIFFERENT, f"disagree by {size:.3g} m/s rms, beyond an offset")

    def _ratio_of_units(self) -> int | None:
        smaller, larger = sorted([np.std(self.first), np.std(self.second)])
        return next((n for n in _UNIT_RATIOS if 0.9 < larger / smaller / n < 1.1), None)


def pairs_of(velocity: Floats, error: Floats, first: Ints, second: Ints) -> Pairs:
    """The pairs that these rows of one series make."""
    return Pairs(velocity[first], velocity[second], np.hypot(error[first], error[second]))


def repeated_rows(time: Floats, labels: np.ndarray) -> tuple[Ints, Ints]:
    """The original of each row that repeats an earlier time and instrument, and those rows."""
    first_row: dict[tuple[float, str], int] = {}
    observations = zip(time.tolist(), labels, strict=True)
    originals = np.array([first_row.setdefault(seen, row) for row, seen in enumerate(observations)])
    repeats = np.flatnonzero(originals != np.arange(len(time)))
    return originals[repeats], repeats


def twin_series(
    time: Floats, velocity: Floats, error: Floats, labels: np.ndarray
) -> Iterator[Note]:
    """Warn of labels with another's very times, unless they could be a spectrograph's two arms."""
    instruments = list(dict.fromkeys(labels))[:_MOST_INSTRUMENTS]
    rows = {label: np.flatnonzero(labels == label) for label in instruments}
    stamps = time.round(4)
    for a, b in combinations(instruments, 2):
        _, in_a, in_b = np.intersect1d(stamps[rows[a]], stamps[rows[b]], return_indices=True)
        shorter = min(len(rows[a]), len(rows[b]))
        if len(in_b) < max(_FEWEST_FOR_A_PATTERN, 0.8 * shorter):
            continue
        pairs = pairs_of(velocity, error, rows[a][in_a], rows[b][in_b])
        disagreement = pairs.disagreement()
        shared_times = f"the rows of {b!r} have the times of {a!r}"

        if disagreement and disagreement.kind in CONFLICTS:
            yield Note(
                disagreement.kind,
                f"{shared_times}, but their velocities {disagreement}; all were read as one "
                "star's velocities, so correct or remove those that are not",
            )
        elif disagreement or not correlation(pairs.first, pairs.second) > 0.8:
            yield Note(
                "possible activity indicator",
                f"{shared_times} but other values, as an activity "
                "indicator would; they were read as velocities, so remove them if they are not",
            )
        elif np.all(
            abs(pairs.differences()) < 0.1 * pairs.error
        ):  # Two arms differ by their noise.
            yield Note(
                "repeated times",
                f"{shared_times} and, but for an offset, its velocities, so each observation "
                "counts twice; remove one of the two",
            )
