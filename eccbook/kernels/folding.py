"""The inner loops of the period scan (`star/scan.py`), in single precision.

The index f is the frequency, j the epoch, b a bin of the data's phase, and p a column. The lanes
are columns while the data are folded, and phases of the orbit while it is fitted.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from eccbook.base import Floats, Ints
from eccbook.kernels.kepler import COMPILE
from eccbook.kernels.lanes import LANES, load, maximum, sqrt, store, zeros

Singles = NDArray[np.float32]

FLOOR = 2e-5  # added to the normal matrix's diagonal, where it outweighs the rounding


@njit(cache=True, **COMPILE)
def fit_cells(
    time: Floats, columns: Singles, frequency: Floats, shapes: Singles
) -> tuple[Singles, Singles]:
    """Fit A c + B s to the data y at each frequency and phase, where c² + s² = 1.

    Parameters
    ----------
    time : (epoch,) array
    columns : (column, epoch) array
        The weights w, which sum to 1; then w y; then w times each orthonormal column that is to be
        projected out.
    frequency : (frequency,) array
    shapes : (4, 2 × bins) array
        c, s, c² and c s over two turns. The bins of one turn are a power of two, `LANES` or more.

    Returns
    -------
    explained : (frequency, phase) array
        The fall in χ².
    resolution : (frequency, phase) array
        κ² = A² + B², over the area of the error of (A, B).
    """
    bins = shapes.shape[1] // 2
    width = len(columns) + -len(columns) % LANES  # Columns of zeros fill the last lanes.
    by_epoch = np.zeros((len(time), width), np.float32)
    for p in range(len(columns)):
        for j in range(len(time)):
            by_epoch[j, p] = columns[p, j]

    folded = np.empty((bins, width), np.float32)
    occupied = np.empty(bins, np.uint64)
    explained = np.empty((len(frequency), bins), np.float32)
    resolution = np.empty((len(frequency), bins), np.float32)
    for f in range(len(frequency)):
        count = _fold(time, by_epoch, frequency[f], folded, occupied)
        for phase in range(0, bins, LANES):
            # The normal matrix [[cc, cs], [cs, ss]], and the products with the data.
            cc = cs = cy = sy = zeros(shapes)
            for n in range(count):
                b = occupied[n]
                at = np.int64(b) + phase
                cy += folded[b, 1] * load(shapes, 0, at)
                sy += folded[b, 1] * load(shapes, 1, at)
                cc += folded[b, 0] * load(shapes, 2, at)
                cs += folded[b, 0] * load(shapes, 3, at)
            ss = 1 + FLOOR - cc
            cc += FLOOR

            # Less the part that the other columns can fit. Two at a time saves loads.
            for p in range(2, len(columns), 2):
                c1 = s1 = c2 = s2 = zeros(shapes)
                for n in range(count):
                    b = occupied[n]
                    at = np.int64(b) + phase
                    c, s = load(shapes, 0, at), load(shapes, 1, at)
                    c1 += folded[b, np.uint64(p)] * c
                    s1 += folded[b, np.uint64(p)] * s
                    c2 += folded[b, np.uint64(p + 1)] * c
                    s2 += folded[b, np.uint64(p + 1)] * s
                cc -= c1 * c1 + c2 * c2
                cs -= c1 * s1 + c2 * s2
                ss -= s1 * s1 + s2 * s2

            # Solve [[cc, cs], [cs, ss]] (A, B) = (cy, sy) by Cramer's rule.
            determinant = maximum(cc * ss - cs * cs, FLOOR * FLOOR)
            inverse = 1 / determinant
            best_a = (ss * cy - cs * sy) * inverse
            best_b = (cc * sy - cs * cy) * inverse
            store(explained, f, phase, best_a * cy + best_b * sy)
            store(resolution, f, phase, (best_a * best_a + best_b * best_b) * sqrt(determinant))
    return explained, resolution


@njit(inline="always", **COMPILE)
def _fold(
    time: Floats, by_epoch: Singles, frequency: float, folded: Singles, occupied: NDArray[np.uint64]
) -> int:
    """Sum each column by phase into `folded`. List and count the bins that have any weight."""
    bins, width = folded.shape
    for p in range(0, width, LANES):
        for b in range(bins):
            store(folded, b, p, zeros(folded))
        for j in range(len(time)):
            bins_passed = np.int64(np.rint(frequency * bins * time[j]))
            nearest = bins_passed & (bins - 1)  # modulo a power of two
            store(folded, nearest, p, load(folded, nearest, p) + load(by_epoch, j, p))
    count = 0
    for b in range(bins):
        occupied[count] = b
        count += folded[b, 0] > 0  # with no branch, which would be mispredicted
    return count


@njit(cache=True, **COMPILE)
def cells_above(explained: Singles, bonus: Singles, threshold: float) -> tuple[Ints, Singles]:
    """The flat indices at which explained + bonus exceeds the threshold; and each row's maximum."""
    frequencies, bins = explained.shape
    cells = np.empty(explained.size, np.int64)
    most_explained = np.empty(frequencies, np.float32)
    count = 0
    for f in range(frequencies):
        most = explained[f, 0]
        for phase in range(1, bins):
            most = max(most, explained[f, phase])
        most_explained[f] = most
        if most + bonus[f] > threshold:
            for phase in range(bins):
                cells[count] = f * bins + phase
                count += explained[f, phase] + bonus[f] > threshold
    return cells[:count], most_explained
