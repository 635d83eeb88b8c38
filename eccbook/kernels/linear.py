"""The likelihood with its linear parameters drawn, for many orbits at once.

Given (T, φ, e) and the noise, the model is linear in the offsets, the trend and each planet's
(A, B) = κ (cos ϖ, sin ϖ), since g = A (cos f + e) − B sin f. Put the data in a last column and
factor the whitened Gram matrix as L Lᵀ. With z the last row of L, and x the linear parameters,

    χ²(x) = χ²_min + |Lᵀx − z|².

Offsets and trend are drawn from that Gaussian. The prior of (A, B) has a spike at κ = 0, so it is
drawn from a mixture of such a spike and its Gaussian. With outliers the Gaussian comes from
re-weighted least squares, and only guides the draw: ln L is then summed afresh.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from eccbook.base import Bounds, Floats, Ints
from eccbook.kernels import noise
from eccbook.kernels.kepler import COMPILE, solve

BLOCK = 64
TEMPER = 0.85  # re-weighted least squares overstates the precision


class Design(NamedTuple):
    """One star's data, and what the kernel needs of its prior."""

    time: Floats
    columns: Floats
    """Those of the offsets and trend, then the velocities: (column, epoch)."""
    variance: Floats
    jitter_index: Ints
    rotation: Floats
    """Empty, or the eigenvectors of a fixed covariance, in whose basis the two above are."""
    robust_weight: Floats
    """Each velocity's weight in the first round of least squares."""
    anchors: Floats
    """A mean and a precision for each offset and trend: roughly their priors."""
    amplitude: Bounds
    knee: float
    """The spike's density is 1/(κ + knee)."""
    correlated: bool
    outliers: bool


@njit(cache=True, **COMPILE)
def weigh(
    design: Design, orbits: Floats, levels: Floats, normal: Floats, uniform: Floats, rounds: int
) -> tuple[Floats, Floats, Floats]:
    """Draw the linear parameters. Return them, ln L there, and ln of the density of that draw.

    `orbits` is (planet, [frequency, phase in turns, e, ϖ or NaN], draw). `levels` has rows for
    the jitters, C, τ and f. The density is in the offsets, the trend, ln κ, and ϖ/2π if that is
    free. With `normal` at 0 and `uniform` at 1, the linear parameters take their best values.
    """
    (size, draws), epochs, fixed = normal.shape, len(design.time), len(design.columns) - 1
    linear, log_like, log_density = np.empty((size, draws)), np.empty(draws), np.empty(draws)
    block = min(draws, BLOCK if epochs < 4000 else 8)
    columns, white = np.empty((size + 1, epochs, block)), np.empty((size + 1, epochs, block))
    variance, trust = np.empty((epochs, block)), np.empty((epochs, block))
    gram, ridge = np.empty((size + 1, size + 1, block)), np.zeros((size, block))
    x, own = np.empty((size, block)), np.empty((len(levels), block))
    for p in range(fixed + 1):
        for j in range(epochs):
            columns[p if p < fixed else size, j] = design.columns[p, j]
    for done in range(0, draws, max(block, 1)):
        first = min(done, draws - block)  # the last block overlaps the one before
        for p in range(len(levels)):
            for k in range(block):
                own[p, k] = levels[p, first + k]
        for j in range(epochs):
            row, error, start = design.jitter_index[j], design.variance[j], design.robust_weight[j]
            for k in range(block):
                variance[j, k], trust[j, k] = error + own[row, k] * own[row, k], start
        power = own[-3] * own[-3]
        kept = noise.correlations(design.time, own[-2]) if design.correlated else np.empty((0, 0))
        _shapes(design, orbits, first, columns)
        for left in range(rounds if design.outliers else 1, 0, -1):
            log_norm = noise.whiten(columns, variance, trust, kept, power, white)
            _gram(white, gram, TEMPER if design.outliers else 1.0)
            _anchor(design, gram, ridge)
            _factor(gram)
            if left > 1:
                _best(gram, x)
                _robust(columns, x, variance, kept, power, own[-1], trust)
        for k in range(block):
            i = first + k
            misfit, log_density[i] = _draw(gram, k, design, orbits, normal, uniform, i, x)
            for p in range(size):
                misfit -= ridge[p, k] * (x[p, k] - (design.anchors[0, p] if p < fixed else 0)) ** 2
                linear[p, i] = x[p, k]
            log_like[i] = log_norm[k] - 0.5 * (gram[size, size, k] + misfit)
        if design.outliers:
            exact = _robust(columns, x, variance, kept, power, own[-1], trust)
            for k in range(block):
                log_like[first + k] = exact[k]
    return linear, log_like, log_density


@njit(**COMPILE)
def _shapes(design: Design, orbits: Floats, first: int, columns: Floats) -> None:
    """Fill each planet's columns, cos f + e and −sin f."""
    _, epochs, count = columns.shape
    turns, root = np.empty(count), np.empty(count)
    frequency, phase, e = np.empty(count), np.empty(count), np.empty(count)
    for n in range(len(orbits)):
        p = len(design.columns) - 1 + 2 * n
        for k in range(count):
            frequency[k], phase[k] = orbits[n, 0, first + k], orbits[n, 1, first + k]
            e[k] = orbits[n, 2, first + k]
            root[k] = -math.sqrt((1 - e[k]) * (1 + e[k]))
        for j in range(epochs):
            time, cosine = design.time[j], columns[p, j]
            for k in range(count):
                turns[k] = frequency[k] * time + phase[k]
            solve(turns, e, root, cosine, columns[p + 1, j])
            for k in range(count):
                cosine[k] += e[k]
        if design.rotation.size:
            for q in (p, p + 1):
                np.dot(design.rotation, columns[q].copy(), columns[q])


@njit(**COMPILE)
def _gram(white: Floats, gram: Floats, scale: float) -> None:
    """The lower triangle of Σ xxᵀ. Taking four epochs at a time saves loads and stores."""
    size, epochs, count = white.shape
    total = np.empty(count)
    for p in range(size):
        for q in range(p + 1):
            a, b = white[p], white[q]
            total[:] = 0.0
            for j in range(0, epochs - 3, 4):
                for k in range(count):
                    two = a[j, k] * b[j, k] + a[j + 1, k] * b[j + 1, k]
                    total[k] += two + a[j + 2, k] * b[j + 2, k] + a[j + 3, k] * b[j + 3, k]
            for j in range(epochs - epochs % 4, epochs):
                for k in range(count):
                    total[k] += a[j, k] * b[j, k]
            for k in range(count):
                gram[p, q, k] = scale * total[k]


@njit(cache=True, **COMPILE)
def products(white: Floats) -> Floats:
    """Σ xxᵀ of (column, epoch, draw), with shape (draw, column, column)."""
    size, _, count = white.shape
    gram, whole = np.empty((size, size, count)), np.empty((count, size, size))
    _gram(white, gram, 1.0)
    for p in range(size):
        for q in range(p + 1):
            for k in range(count):
                whole[k, p, q] = whole[k, q, p] = gram[p, q, k]
    return whole


@njit(**COMPILE)
def _anchor(design: Design, gram: Floats, ridge: Floats) -> None:
    """Add Gaussians that guide the draw and keep degenerate orbits solvable. ln L omits them."""
    last, fixed = len(ridge), design.anchors.shape[1]
    for p in range(last):
        mean = design.anchors[0, p] if p < fixed else 0.0
        precision = design.anchors[1, p] if p < fixed else design.amplitude[1] ** -2
        for k in range(ridge.shape[1]):
            ridge[p, k] = precision + 1e-14 * gram[p, p, k]
            gram[p, p, k] += ridge[p, k]
            gram[last, p, k] += ridge[p, k] * mean
            gram[last, last, k] += ridge[p, k] * mean * mean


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


@njit(**COMPILE)
def _best(factor: Floats, x: Floats) -> None:
    for p in range(len(x) - 1, -1, -1):
        for k in range(x.shape[1]):
            x[p, k] = _target(factor, k, x, p, p + 1) / factor[p, p, k]


@njit(**COMPILE)
def _robust(
    columns: Floats,
    x: Floats,
    variance: Floats,
    kept: Floats,
    power: Floats,
    share: Floats,
    trust: Floats,
) -> Floats:
    """ln L with outliers at the linear parameters x. It renews `trust`."""
    residual = columns[-1].copy()
    for p in range(len(x)):
        for j in range(len(residual)):
            for k in range(len(power)):
                residual[j, k] -= x[p, k] * columns[p, j, k]
    kept = kept if kept.size else np.zeros_like(residual)
    return noise.kalman_filter(residual, variance, kept, power, share, trust)[0]


@njit(inline="always", **COMPILE)
def _target(factor: Floats, k: int, x: Floats, row: int, known: int) -> float:
    """One row of z − Lᵀx, over the parameters from `known` on."""
    value = factor[len(x), row, k]
    for p in range(known, len(x)):
        value -= factor[p, row, k] * x[p, k]
    return value


@njit(inline="always", **COMPILE)
def _ray(
    l11: float, l21: float, l22: float, z1: float, z2: float, cos: float, sin: float
) -> tuple[float, float]:
    """Along one ϖ the likelihood is Gaussian in κ: its error, and its mean over that error."""
    first, second = l11 * cos + l21 * sin, l22 * sin
    error = 1 / math.sqrt(first * first + second * second)
    return error, (z1 * first + z2 * second) * error


@njit(inline="always", **COMPILE)
def _draw(
    factor: Floats,
    k: int,
    design: Design,
    orbits: Floats,
    normal: Floats,
    uniform: Floats,
    i: int,
    x: Floats,
) -> tuple[float, float]:
    """Draw x, last first. Return |Lᵀx − z|², and ln of the density of the draw."""
    (low, high), knee, fixed = design.amplitude, design.knee, design.anchors.shape[1]
    misfit, density = 0.0, 1.0
    for n in range(len(uniform) - 1, -1, -1):
        p, omega = fixed + 2 * n, orbits[n, 3, i]
        l11, l21, l22 = factor[p, p, k], factor[p + 1, p, k], factor[p + 1, p + 1, k]
        z1, z2 = _target(factor, k, x, p, p + 2), _target(factor, k, x, p + 1, p + 2)
        u, v, free = normal[p, i], normal[p + 1, i], math.isnan(omega)
        if free:
            b = (z2 + v) / l22
            a, signal = (z1 + u - l21 * b) / l11, z1 * z1 + z2 * z2
        else:  # A transit fixes ϖ, which leaves a Gaussian in κ alone.
            error, along = _ray(l11, l21, l22, z1, z2, math.cos(omega), math.sin(omega))
            kappa, signal = abs(along + u) * error, max(along, 0.0) ** 2
            u, v = math.cos(omega), math.sin(omega)
            a, b = kappa * u, kappa * v
        # Roughly the spike's part of the posterior: it matters while the signal is weak.
        share = 0.9 / (1 + signal / 16 + (signal / 7) ** 3)
        in_spike = uniform[n, i] < share
        if in_spike:
            a, b = u, v
        kappa = math.sqrt(a * a + b * b) + 1e-300
        cos, sin = a / kappa, b / kappa
        error, along = _ray(l11, l21, l22, z1, z2, cos, sin)
        # With y = κ + knee, the spike is flat in ln[y⁴/(y⁴ + reach)]: in ln y, up to a soft edge.
        reach = (low + knee + (max(along, 0.0) + 1.4) * error) ** 4
        start, end = 1 + reach / (low + knee) ** 4, 1 + reach / (high + knee) ** 4
        width = math.log(start / end)
        if in_spike:
            place = end * math.exp(width * uniform[n, i] / share)
            kappa = math.sqrt(math.sqrt(reach / (place - 1))) - knee
        x[p, k], x[p + 1, k] = a, b = kappa * cos, kappa * sin
        distance = (l11 * a + l21 * b - z1) ** 2 + (l22 * b - z2) ** 2
        if free:
            gaussian = kappa * kappa * l11 * l22 * math.exp(-0.5 * distance)
        else:
            t = kappa / error
            folded = math.exp(-0.5 * (t - along) ** 2) + math.exp(-0.5 * (t + along) ** 2)
            gaussian = t * folded / math.sqrt(2 * math.pi)
        spike = 4 * kappa / ((kappa + knee) * width * (1 + (kappa + knee) ** 4 / reach))
        misfit, density = misfit + distance, density * ((1 - share) * gaussian + share * spike)
    square = 0.0
    for p in range(fixed - 1, -1, -1):
        x[p, k] = (_target(factor, k, x, p, p + 1) + normal[p, i]) / factor[p, p, k]
        square, density = square + normal[p, i] ** 2, density * factor[p, p, k]
    return misfit + square, math.log(density) - 0.5 * (square + fixed * noise.LOG_2PI)
