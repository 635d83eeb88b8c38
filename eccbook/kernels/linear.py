"""The likelihood with its linear parameters drawn or integrated out, for many orbits at once.

Given (T, φ, e, S) the model is linear in the offsets, the trend and each planet's
(A, B) = κ (cos ϖ, sin ϖ), since g = A (cos f + e) − B sin f. Put the data in a last column and
factor the weighted Gram matrix as L Lᵀ. With z the last row of L, and x the linear parameters,

    χ²(x) = χ²_min + |Lᵀx − z|².

Offsets and trend have flat priors and integrate exactly. (A, B) has the prior
1/(2π κ² ln(κ_max/κ_min)), so it is drawn from a mixture of that prior and its Gaussian, with a
weight that corrects for the mixture.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from eccbook.base import Bounds, Floats, Ints
from eccbook.kernels.kepler import COMPILE, solve

BLOCK = 128
LOG_2PI = math.log(2 * math.pi)


class Design(NamedTuple):
    """One star's data. `fixed` holds the columns of the offsets and trend: (epoch, column)."""

    time: Floats
    velocity: Floats
    variance: Floats
    instrument: Ints
    fixed: Floats
    amplitude: Bounds


@njit(cache=True, **COMPILE)
def weigh(
    design: Design, orbits: Floats, jitter: Floats, normal: Floats, uniform: Floats
) -> tuple[Floats, Floats, Floats]:
    """Draw the linear parameters. Return them, ln L there, and ln of the marginal likelihood.

    `orbits` is (planet, [frequency, phase in turns, e], draw); the rest are (parameter, draw).
    The marginal likelihood is an unbiased estimate. With `normal` at 0 and `uniform` at 1, the
    linear parameters take their best values.
    """
    size, draws = normal.shape
    linear, log_like, log_marginal = np.empty((size, draws)), np.empty(draws), np.empty(draws)
    fixed = design.fixed.shape[1]
    ridge = np.zeros((size, BLOCK))
    for first in range(0, draws, BLOCK):
        count = min(BLOCK, draws - first)
        gram, log_norm = _gram(design, orbits, jitter, first, count)
        # A weak Gaussian keeps degenerate orbits solvable. `_draw` takes it out again.
        for p in range(fixed, size):
            for k in range(count):
                ridge[p, k] = design.amplitude[1] ** -2 + 1e-14 * gram[p, p, k]
                gram[p, p, k] += ridge[p, k]
        _factor(gram)
        for k in range(count):
            i = first + k
            misfit, log_ratio = _draw(gram, ridge, k, design, normal, uniform, i, linear)
            log_like[i] = log_norm[k] - 0.5 * (gram[size, size, k] + misfit)
            log_marginal[i] = log_like[i] + log_ratio
            volume = 1.0
            for p in range(fixed - 1, -1, -1):
                linear[p, i] = (_target(gram, k, linear, i, p, p + 1) + normal[p, i]) / gram[
                    p, p, k
                ]
                log_like[i] -= 0.5 * normal[p, i] ** 2
                volume *= gram[p, p, k]
            log_marginal[i] += 0.5 * fixed * LOG_2PI - math.log(volume)
    return linear, log_like, log_marginal


@njit(**COMPILE)
def _gram(
    design: Design, orbits: Floats, jitter: Floats, first: int, count: int
) -> tuple[Floats, Floats]:
    """The lower triangle of Σ w xxᵀ, and −½ Σ ln 2π(σ² + S²). Inner loops run over draws."""
    planets, (epochs, fixed) = len(orbits), design.fixed.shape
    last = fixed + 2 * planets
    gram, columns = np.zeros((last + 1, last + 1, count)), np.empty((2 * planets, count))
    weight, turns, root = np.empty(count), np.empty(count), np.empty((planets, count))
    product, log_norm = np.ones(count), np.full(count, -0.5 * epochs * LOG_2PI)
    own = np.ascontiguousarray(orbits[:, :, first : first + count])
    for n in range(planets):
        for k in range(count):
            # Negative, so that the second column is −sin f.
            root[n, k] = -math.sqrt((1 - own[n, 2, k]) * (1 + own[n, 2, k]))
    for j in range(epochs):
        time, y, variance = design.time[j], design.velocity[j], design.variance[j]
        extra = jitter[design.instrument[j], first : first + count]
        for k in range(count):
            weight[k] = 1 / (variance + extra[k] * extra[k])
            product[k] *= weight[k]
            gram[last, last, k] += weight[k] * y * y
        if j % 16 == 15 or j == epochs - 1:  # one logarithm for 16 epochs, short of underflow
            for k in range(count):
                log_norm[k] += 0.5 * math.log(product[k])
                product[k] = 1.0
        for n in range(planets):
            for k in range(count):
                turns[k] = own[n, 0, k] * time + own[n, 1, k]
            solve(turns, own[n, 2], root[n], columns[2 * n], columns[2 * n + 1])
            _add(columns[2 * n], own[n, 2], 1.0)
        for p in range(2 * planets):
            for k in range(count):
                turns[k] = weight[k] * columns[p, k]
            _add(gram[last, fixed + p], turns, y)
            for q in range(p + 1):
                total, other = gram[fixed + p, fixed + q], columns[q]
                for k in range(count):
                    total[k] += turns[k] * other[k]
            for q in range(fixed):
                _add(gram[fixed + p, q], turns, design.fixed[j, q])
        for p in range(fixed):
            _add(gram[last, p], weight, design.fixed[j, p] * y)
            for q in range(p + 1):
                _add(gram[p, q], weight, design.fixed[j, p] * design.fixed[j, q])
    return gram, log_norm


@njit(inline="always", **COMPILE)
def _add(total: Floats, values: Floats, scale: float) -> None:
    if scale != 0:  # other instruments' offsets cost nothing
        for k in range(len(total)):
            total[k] += scale * values[k]


@njit(**COMPILE)
def _factor(gram: Floats) -> None:
    """Cholesky in place, for every draw. The last diagonal entry is left as χ²_min."""
    size, _, count = gram.shape
    for q in range(size - 1):
        pivot = gram[q, q]
        for k in range(count):
            pivot[k] = math.sqrt(pivot[k])
        for p in range(q + 1, size):
            below = gram[p, q]
            for k in range(count):
                below[k] /= pivot[k]
            for r in range(q + 1, p + 1):
                total, left, right = gram[p, r], gram[p, q], gram[r, q]
                for k in range(count):
                    total[k] -= left[k] * right[k]


@njit(inline="always", **COMPILE)
def _target(factor: Floats, k: int, linear: Floats, i: int, row: int, known: int) -> float:
    """One row of z − Lᵀx, over the parameters from `known` on."""
    value = factor[len(linear), row, k]
    for p in range(known, len(linear)):
        value -= factor[p, row, k] * linear[p, i]
    return value


@njit(inline="always", **COMPILE)
def _draw(
    factor: Floats,
    ridge: Floats,
    k: int,
    design: Design,
    normal: Floats,
    uniform: Floats,
    i: int,
    linear: Floats,
) -> tuple[float, float]:
    """Draw each planet's (A, B), last first. Return the added χ², and ln(prior/proposal)."""
    low, high = design.amplitude
    misfit, ratio = 0.0, 1.0
    for n in range(len(uniform) - 1, -1, -1):
        p = design.fixed.shape[1] + 2 * n
        l11, l21, l22 = factor[p, p, k], factor[p + 1, p, k], factor[p + 1, p + 1, k]
        z1, z2 = (
            _target(factor, k, linear, i, p, p + 2),
            _target(factor, k, linear, i, p + 1, p + 2),
        )
        # The prior's spike at κ = 0 matters while the signal, z1² + z2², is weak.
        share = 0.75 / (1 + ((z1 * z1 + z2 * z2) / 8) ** 2)
        reach = min(
            high, 2 * low + 2.5 * math.sqrt(l11 * l11 + l21 * l21 + l22 * l22) / (l11 * l22)
        )
        width = math.log(reach / low)
        u, v = normal[p, i], normal[p + 1, i]
        if uniform[n, i] < share:
            scale = low * math.exp(width * uniform[n, i] / share) / math.sqrt(u * u + v * v)
            a, b = scale * u, scale * v
        else:
            b = (z2 + v) / l22
            a = (z1 + u - l21 * b) / l11
        linear[p, i], linear[p + 1, i] = a, b
        square, distance = a * a + b * b, (l11 * a + l21 * b - z1) ** 2 + (l22 * b - z2) ** 2
        misfit += distance - ridge[p, k] * a * a - ridge[p + 1, k] * b * b
        # Both densities are multiplied by 2π κ².
        proposal = (1 - share) * square * l11 * l22 * math.exp(-0.5 * distance)
        proposal += share / width if square <= reach * reach else 0.0
        inside = low * low <= square <= high * high
        ratio *= 1 / (math.log(high / low) * proposal) if inside else 0.0
    return misfit, math.log(ratio) if ratio > 0 else -math.inf
