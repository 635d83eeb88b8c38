"""The two loops of the period scan (`star/scan.py`) that are not matrix products."""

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
    nearest_bin = np.empty(len(time), np.uint64)
    for f in range(len(frequency)):
        for j in range(len(time)):
            bins_passed = np.int64(np.rint(frequency[f] * bins * time[j]))
            nearest_bin[j] = bins_passed & (bins - 1)  # modulo a power of two
        for c in range(len(columns)):
            for j in range(len(time)):
                folded[c, f, nearest_bin[j]] += columns[c, j]
    return folded


@njit(cache=True, **COMPILE)
def least_squares(squares: Singles, cosines: Singles, sines: Singles) -> tuple[Singles, Singles]:
    """Fit A c + B s to the data y in each cell, where c² + s² = 1 and the weights w sum to 1.

    Parameters
    ----------
    squares : (2, cell) array
        Σ w c² and Σ w c s.
    cosines, sines : (column, cell) array
        The products of c and s with the data (first), then with each orthonormal column that is
        to be projected out.

    Returns
    -------
    explained : (cell,) array
        The fall in χ².
    resolution : (cell,) array
        κ² = A² + B², over the area of the error of (A, B).
    """
    one = np.float32(1)
    floor = np.float32(2e-5)  # outweighs single-precision rounding

    # The normal matrix [[cc, cs], [cs, ss]], less the part that the other columns can fit.
    cc = squares[0] + floor
    cs = squares[1].copy()
    ss = one + floor - squares[0]
    for p in range(1, len(cosines)):
        c, s = cosines[p], sines[p]
        for k in range(len(cc)):
            cc[k] -= c[k] * c[k]
            cs[k] -= c[k] * s[k]
            ss[k] -= s[k] * s[k]

    # Solve [[cc, cs], [cs, ss]] (A, B) = (Σ w c y, Σ w s y) by Cramer's rule.
    explained = np.empty_like(cc)
    resolution = np.empty_like(cc)
    cy, sy = cosines[0], sines[0]
    for k in range(len(cc)):
        determinant = max(cc[k] * ss[k] - cs[k] * cs[k], floor * floor)
        inverse = one / determinant
        a = (ss[k] * cy[k] - cs[k] * sy[k]) * inverse
        b = (cc[k] * sy[k] - cs[k] * cy[k]) * inverse
        explained[k] = a * cy[k] + b * sy[k]
        resolution[k] = (a * a + b * b) * np.sqrt(determinant)
    return explained, resolution
