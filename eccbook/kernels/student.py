"""Mixtures of Student's t distributions: their density, draws, and the sums that refit them.

With ν degrees of freedom in D dimensions, a component has the density

    peak × u^((ν + D)/2),   where u = ν / (ν + |whiten (x − mean)|²).

u is also the point's robust weight when the component is refitted. Points are (coordinate, draw).
The index c is the component, p and q are coordinates, and k is the draw.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from eccbook.base import Floats, Ints
from eccbook.kernels.kepler import COMPILE
from eccbook.kernels.lanes import LANES, load, rint, sqrt, store, zeros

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
    size, count = points.shape
    peak, mean, whiten, cyclic, freedom = mix
    power = freedom + size
    result = np.empty((1, count + LANES))
    block = np.empty((size, LANES))
    offsets = np.empty((size, LANES))
    for first in range(0, count, LANES):
        for p in range(size):
            for k in range(LANES):
                block[p, k] = points[p, min(first + k, count - 1)]  # the last point fills the end
        total = zeros(block)
        for c in range(len(peak)):
            for p in range(size):
                offset = load(block, p, 0) - mean[c, p]
                if cyclic[p]:
                    offset -= rint(offset)
                store(offsets, p, 0, offset)

            # Two whitened coordinates at a time saves loads. If D is odd, the first goes alone.
            distance_squared = zeros(block)
            if size & 1:
                alone = whiten[c, 0, 0] * load(offsets, 0, 0)
                distance_squared = alone * alone
            for p in range(1 + (size & 1), size, 2):
                upper = zeros(block)
                lower = whiten[c, p, p] * load(offsets, p, 0)
                for q in range(p):
                    offset = load(offsets, q, 0)
                    upper += whiten[c, p - 1, q] * offset
                    lower += whiten[c, p, q] * offset
                distance_squared += upper * upper + lower * lower
            u = freedom / (freedom + distance_squared)

            # peak × u^(power/2), with the floor and the factors of `_component`.
            term = peak[c] * (u > 1e-8)
            if power & 1:
                term *= sqrt(u)
            if power & 2:
                term *= u
            for _ in range(power // 4):
                term *= u * u
            total += term
        store(result, 0, first, total)
    return result[0, :count]


@njit(cache=True, **COMPILE)
def place(mean: Floats, root: Floats, cyclic: Floats, counts: Ints, standard: Floats) -> Floats:
    """mean + root × standard, for so many draws of each component in turn.

    A point is NaN if a cyclic coordinate is over half a turn from its mean.
    """
    size, count = standard.shape
    points = np.empty((size, count))
    block = np.zeros((size, LANES))
    offsets = np.empty((size, LANES))
    end = 0
    for c in range(len(counts)):
        start, end = end, end + counts[c]
        for first in range(start, end, LANES):
            filled = min(LANES, end - first)
            for p in range(size):
                for k in range(filled):
                    block[p, k] = standard[p, first + k]
                offset = zeros(block)
                for q in range(p + 1):
                    offset += root[c, p, q] * load(block, q, 0)
                store(offsets, p, 0, offset)
                for k in range(filled):
                    points[p, first + k] = mean[c, p] + offsets[p, k]
            for p in range(size):
                if cyclic[p]:
                    for k in range(filled):
                        if abs(offsets[p, k]) > 0.5:
                            points[:, first + k] = np.nan
    return points


@njit(cache=True, **COMPILE)
def distinct(mix: Components, order: Ints, most: int, widths: float) -> Ints:
    """At most so many components, in this order, but none within `widths` of an earlier one."""
    size = mix.mean.shape[1]
    kept = np.empty(most, np.int64)
    offset = np.empty(size)
    count = 0
    for candidate in order:
        if count == most:
            break
        is_distinct = True
        for c in kept[:count]:
            distance_squared = 0.0
            for p in range(size):
                offset[p] = mix.mean[candidate, p] - mix.mean[c, p]
                offset[p] -= mix.cyclic[p] * np.rint(offset[p])
                white = 0.0
                for q in range(p + 1):
                    white += mix.whiten[c, p, q] * offset[q]
                distance_squared += white * white
            is_distinct &= distance_squared > widths * widths
        if is_distinct:
            kept[count] = candidate
            count += 1
    return kept[:count]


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
