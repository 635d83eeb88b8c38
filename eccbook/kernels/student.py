"""Mixtures of Student's t distributions: their density, and the sums that refit them.

With ν degrees of freedom in D dimensions, a component has the density

    peak × u^((ν + D)/2),   where u = ν / (ν + |whiten (x − mean)|²).

u is also the point's robust weight when the component is refitted. Points are (coordinate, draw).
The index c is the component, p and q are coordinates, and k is the draw.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from eccbook.base import Floats
from eccbook.kernels.kepler import COMPILE

BLOCK = 256  # draws at a time, so that the working arrays stay in the cache
# Reassociation lets sums over draws vectorise.
_COMPILE_SUMS: dict[str, Any] = COMPILE | {"fastmath": {"contract", "reassoc"}}


class Components(NamedTuple):
    """A mixture, as the kernels take it."""

    peak: Floats
    """Each component's density at its mean, times its weight in the mixture."""
    mean: Floats
    whiten: Floats
    """The inverse of each scale matrix's Cholesky factor. It is lower triangular."""
    cyclic: Floats
    """1 for a coordinate of period 1, and otherwise 0."""
    freedom: int


@njit(**COMPILE)
def _component(mix: Components, c: int, points: Floats, work: Floats, density: Floats) -> None:
    """Fill `density`. `work` gets each coordinate's offset from the mean, then u in a last row."""
    size, count = points.shape
    u = work[size]

    # First u sums the squared distance, while `density` holds one whitened coordinate at a time.
    u[:] = 0.0
    for p in range(size):
        row = points[p]
        offset = work[p]
        mean = mix.mean[c, p]
        cyclic = mix.cyclic[p]
        whiten = mix.whiten[c, p]
        for k in range(count):
            offset[k] = row[k] - mean - cyclic * np.rint(row[k] - mean)
            density[k] = whiten[p] * offset[k]
        for q in range(0, p - 2, 3):  # three at a time saves loads and stores
            x0, x1, x2 = work[q], work[q + 1], work[q + 2]
            w0, w1, w2 = whiten[q], whiten[q + 1], whiten[q + 2]
            for k in range(count):
                density[k] += w0 * x0[k] + w1 * x1[k] + w2 * x2[k]
        for q in range(p - p % 3, p):
            x0 = work[q]
            w0 = whiten[q]
            for k in range(count):
                density[k] += w0 * x0[k]
        for k in range(count):
            u[k] += density[k] * density[k]

    power = mix.freedom + size
    peak = mix.peak[c]
    for k in range(count):
        u[k] = mix.freedom / (mix.freedom + u[k])
        # The floor keeps far points clear of subnormal numbers, which are slow.
        density[k] = peak if u[k] > 1e-8 else 0.0

    # u^(power/2) as a product of √u, u⁴ and u, since a call of `pow` would not vectorise.
    if power % 2:
        for k in range(count):
            density[k] *= np.sqrt(u[k])
    for _ in range(power // 8):
        for k in range(count):
            density[k] *= (u[k] * u[k]) ** 2
    for _ in range(power % 8 // 2):
        for k in range(count):
            density[k] *= u[k]


@njit(cache=True, **COMPILE)
def density(mix: Components, points: Floats) -> Floats:
    """The mixture's density at each point."""
    total = np.zeros(points.shape[1])
    for first in range(0, len(total), BLOCK):
        block = np.ascontiguousarray(points[:, first : first + BLOCK])
        count = block.shape[1]
        work = np.empty((len(block) + 1, count))
        term = np.empty(count)
        block_total = total[first:]
        for c in range(len(mix.peak)):
            _component(mix, c, block, work, term)
            for k in range(count):
                block_total[k] += term[k]
    return total


@njit(cache=True, **_COMPILE_SUMS)
def moments(mix: Components, points: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """The sums over points that one step of expectation-maximisation needs.

    A component's responsibility for a point is r = scale × its density there, and d is the point's
    offset from its mean.

    Returns
    -------
    sums : (3, component) array
        Σ r, Σ r² and Σ r u.
    first_moment : (component, coordinate) array
        Σ r u d.
    second_moment : (component, coordinate, coordinate) array
        Σ r u ddᵀ.
    """
    components, size = mix.mean.shape
    sums = np.zeros((3, components))
    first_moment = np.zeros((components, size))
    second_moment = np.zeros((components, size, size))
    for first in range(0, len(scale), BLOCK):
        block = np.ascontiguousarray(points[:, first : first + BLOCK])
        count = block.shape[1]
        work = np.empty((size + 1, count))
        ru = np.empty(count)  # holds the density, until the loop below makes it r u
        block_scale = scale[first:]
        for c in range(components):
            _component(mix, c, block, work, ru)
            sum_r = 0.0
            sum_r_squared = 0.0
            sum_ru = 0.0
            for k in range(count):
                r = ru[k] * block_scale[k]
                ru[k] = r * work[size, k]
                sum_r += r
                sum_r_squared += r * r
                sum_ru += ru[k]
            sums[0, c] += sum_r
            sums[1, c] += sum_r_squared
            sums[2, c] += sum_ru
            for p in range(size):
                total = 0.0
                for k in range(count):
                    total += ru[k] * work[p, k]
                first_moment[c, p] += total
                for q in range(p + 1):
                    total = 0.0
                    for k in range(count):
                        total += ru[k] * work[p, k] * work[q, k]
                    second_moment[c, p, q] += total
                    second_moment[c, q, p] = second_moment[c, p, q]
    return sums, first_moment, second_moment
