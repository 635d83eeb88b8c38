"""Mixtures of Student's t distributions: their density, and the sums that refit them."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from eccbook.base import Floats
from eccbook.kernels.kepler import COMPILE

BLOCK = 256
# Reassociation lets sums over draws vectorise.
_SUMS: dict[str, Any] = COMPILE | {"fastmath": {"contract", "reassoc"}}


class Components(NamedTuple):
    """Each has density height × (1 + |whiten (x − mean)|²/freedom)^(−(freedom + dimension)/2).

    `whiten` is lower triangular. `cyclic` is 1 for a coordinate of period 1, and otherwise 0.
    """

    height: Floats
    mean: Floats
    whiten: Floats
    cyclic: Floats
    freedom: int


@njit(**COMPILE)
def _component(mix: Components, c: int, points: Floats, work: Floats, density: Floats) -> None:
    """Fill `density`. `work` gets the offsets from the mean, then 1/(1 + distance²/freedom)."""
    size, count = points.shape
    closeness = work[size]
    closeness[:] = 0.0
    for p in range(size):
        row, offset, mean, cyclic = points[p], work[p], mix.mean[c, p], mix.cyclic[p]
        own = mix.whiten[c, p]
        for k in range(count):
            offset[k] = row[k] - mean - cyclic * np.rint(row[k] - mean)
            density[k] = own[p] * offset[k]
        for q in range(0, p - 2, 3):  # three at a time saves loads and stores
            x, y, z, a, b, d = work[q], work[q + 1], work[q + 2], own[q], own[q + 1], own[q + 2]
            for k in range(count):
                density[k] += a * x[k] + b * y[k] + d * z[k]
        for q in range(p - p % 3, p):
            x, a = work[q], own[q]
            for k in range(count):
                density[k] += a * x[k]
        for k in range(count):
            closeness[k] += density[k] * density[k]
    power, height = mix.freedom + size, mix.height[c]
    for k in range(count):
        # The floor keeps far points clear of subnormal numbers, which are slow.
        closeness[k] = mix.freedom / (mix.freedom + closeness[k])
        density[k] = height if closeness[k] > 1e-8 else 0.0
    if power % 2:
        for k in range(count):
            density[k] *= np.sqrt(closeness[k])
    for _ in range(power // 8):
        for k in range(count):
            density[k] *= (closeness[k] * closeness[k]) ** 2
    for _ in range(power % 8 // 2):
        for k in range(count):
            density[k] *= closeness[k]


@njit(cache=True, **COMPILE)
def density(mix: Components, points: Floats) -> Floats:
    """The mixture's density at points of shape (coordinate, draw)."""
    total = np.zeros(points.shape[1])
    for first in range(0, len(total), BLOCK):
        part = np.ascontiguousarray(points[:, first : first + BLOCK])
        count = part.shape[1]
        work, one, out = np.empty((len(part) + 1, count)), np.empty(count), total[first:]
        for c in range(len(mix.height)):
            _component(mix, c, part, work, one)
            for k in range(count):
                out[k] += one[k]
    return total


@njit(cache=True, **_SUMS)
def moments(mix: Components, points: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """For r = scale × a component's density, u its closeness and d the offset from its mean:

    (Σ r, Σ r², Σ r u), Σ r u d, and Σ r u ddᵀ, for each component.
    """
    components, size = mix.mean.shape
    sums, first_moment = np.zeros((3, components)), np.zeros((components, size))
    second_moment = np.zeros((components, size, size))
    for first in range(0, len(scale), BLOCK):
        part = np.ascontiguousarray(points[:, first : first + BLOCK])
        count = part.shape[1]
        work, r, factor = np.empty((size + 1, count)), np.empty(count), scale[first:]
        for c in range(components):
            _component(mix, c, part, work, r)
            mass = square = pull = 0.0
            for k in range(count):
                share = r[k] * factor[k]
                r[k] = share * work[size, k]
                mass, square, pull = mass + share, square + share * share, pull + r[k]
            sums[0, c] += mass
            sums[1, c] += square
            sums[2, c] += pull
            for p in range(size):
                total = 0.0
                for k in range(count):
                    total += r[k] * work[p, k]
                first_moment[c, p] += total
                for q in range(p + 1):
                    total = 0.0
                    for k in range(count):
                        total += r[k] * work[p, k] * work[q, k]
                    second_moment[c, p, q] += total
                    second_moment[c, q, p] = second_moment[c, p, q]
    return sums, first_moment, second_moment
