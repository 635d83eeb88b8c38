"""The two loops of the period scan that are not matrix products."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from eccbook.base import Floats
from eccbook.kernels.kepler import COMPILE

Singles = NDArray[np.float32]


@njit(cache=True, **COMPILE)
def fold(time: Floats, columns: Singles, frequency: Floats, bins: int) -> Singles:
    """Sum each column by phase, into (column, frequency, bin). `bins` is a power of two."""
    folded = np.zeros((len(columns), len(frequency), bins), np.float32)
    nearest = np.empty(len(time), np.uint64)
    for f in range(len(frequency)):
        for j in range(len(time)):
            nearest[j] = np.int64(np.rint(frequency[f] * bins * time[j])) & (bins - 1)
        for c in range(len(columns)):
            for j in range(len(time)):
                folded[c, f, nearest[j]] += columns[c, j]
    return folded


@njit(cache=True, **COMPILE)
def explain(squares: Singles, cosines: Singles, sines: Singles) -> tuple[Singles, Singles]:
    """Fit A c + B s in each cell. Return the fall in χ², and κ² over the area of its error.

    `squares` holds Σ w c² and Σ w c s, with Σ w = 1 and c² + s² = 1. The other two hold the
    products of c and s with the data (first), and with each orthonormal column to project out.
    """
    one, floor = np.float32(1), np.float32(2e-5)  # the floor outweighs single-precision rounding
    cc, cs, ss = squares[0] + floor, squares[1].copy(), one + floor - squares[0]
    for p in range(1, len(cosines)):
        c, s = cosines[p], sines[p]
        for k in range(len(cc)):
            cc[k] -= c[k] * c[k]
            cs[k] -= c[k] * s[k]
            ss[k] -= s[k] * s[k]
    fall, cost = np.empty_like(cc), np.empty_like(cc)
    c, s = cosines[0], sines[0]
    for k in range(len(cc)):
        determinant = max(cc[k] * ss[k] - cs[k] * cs[k], floor * floor)
        inverse = one / determinant
        a, b = (ss[k] * c[k] - cs[k] * s[k]) * inverse, (cc[k] * s[k] - cs[k] * c[k]) * inverse
        fall[k] = a * c[k] + b * s[k]
        cost[k] = (a * a + b * b) * np.sqrt(determinant)
    return fall, cost
