"""Correlated noise and outliers, at a cost linear in the number of velocities.

The correlated part has the covariance C² exp(−|Δt|/τ). It is a Markov process, so a Kalman filter
predicts it from the velocities before: a mean m and a variance P. With V = σ² + S², a residual r is

    (1 − f) Normal(r; m, P + V) + f Cauchy(r; 0, 4 √(V + C²)).

An outlier says nothing of the process. The filter merges the two cases into one Gaussian of the
same mean and variance, which is exact if either f or C is 0. Arrays are (epoch, draw).
"""

import math

import numpy as np
from numba import njit

from eccbook.base import Floats
from eccbook.kernels.kepler import COMPILE

OUTLIER_WIDTH = 4.0
LOG_2PI = math.log(2 * math.pi)


@njit(inline="always", **COMPILE)
def fading(x: float) -> float:
    """exp(−x) to 1e-12, for x ≥ 0, and never under e⁻⁶⁴. Unlike libm's it vectorises."""
    h = min(x, 64.0) * (-1 / 256)
    y = 1 + h * (1 + h * (1 / 2 + h * (1 / 6 + h * (1 / 24 + h * (1 / 120 + h * (1 / 720))))))
    for _ in range(8):
        y *= y
    return y


@njit(cache=True, **COMPILE)
def correlations(time: Floats, timescale: Floats) -> Floats:
    """The correlation of each epoch with the one before."""
    kept, rate = np.zeros((len(time), len(timescale))), 1 / timescale
    for j in range(1, len(time)):
        gap = abs(time[j] - time[j - 1])
        for k in range(len(rate)):
            kept[j, k] = fading(gap * rate[k])
    return kept


@njit(cache=True, **COMPILE)
def kalman_filter(
    residual: Floats, variance: Floats, kept: Floats, power: Floats, share: Floats, trust: Floats
) -> tuple[Floats, Floats, Floats]:
    """ln L, and m and P at each epoch, for `power` = C² and `share` = f.

    `trust` is filled with each velocity's weight in least squares: near 0 for an outlier.
    """
    epochs, count = residual.shape
    means, spreads = np.empty((epochs, count)), np.empty((epochs, count))
    mean, spread = np.zeros(count), np.zeros(count)
    product, log_like = np.ones(count), np.full(count, -0.5 * epochs * LOG_2PI)
    good, gain = np.empty(count), np.empty(count)
    for j in range(epochs):
        r, v, m, p, own = residual[j], variance[j], means[j], spreads[j], trust[j]
        for k in range(count):
            m[k] = kept[j, k] * mean[k]
            p[k] = power[k] + kept[j, k] * kept[j, k] * (spread[k] - power[k])
        for k in range(count):
            precision = 1 / (p[k] + v[k])
            gain[k] = p[k] * precision
            misfit = 0.5 * (r[k] - m[k]) ** 2 * precision
            good[k] = (1 - share[k]) * math.sqrt(precision) * fading(misfit)
        for k in range(count):
            square = OUTLIER_WIDTH**2 * (v[k] + power[k])
            closeness = 1 / (square + r[k] * r[k])
            total = good[k] + share[k] * math.sqrt(square * (2 / math.pi)) * closeness
            product[k] *= total
            good[k] /= total
            own[k] = 2 * v[k] * closeness
        for k in range(count):
            own[k] += good[k] * (1 - own[k])
            step = gain[k] * (r[k] - m[k])
            mean[k] = m[k] + good[k] * step
            spread[k] = p[k] + good[k] * ((1 - good[k]) * step * step - gain[k] * p[k])
        if j % 16 == 15 or j == epochs - 1:  # one logarithm for 16 epochs, short of underflow
            for k in range(count):
                log_like[k] += math.log(product[k])
                product[k] = 1.0
    return log_like, means, spreads


@njit(cache=True, **COMPILE)
def whiten(
    columns: Floats, variance: Floats, trust: Floats, kept: Floats, power: Floats, white: Floats
) -> Floats:
    """Fill `white` with L⁻¹ `columns`, both (column, epoch, draw). Return −½ ln det 2π L Lᵀ.

    L Lᵀ is the Gaussian covariance with the diagonal V/trust. An empty `kept` means that C = 0.
    """
    size, epochs, count = columns.shape
    mean, spread = np.zeros((size, count)), np.zeros(count)
    scale, gain = np.empty(count), np.empty(count)
    product, log_norm = np.ones(count), np.full(count, -0.5 * epochs * LOG_2PI)
    for j in range(epochs):
        if kept.size:
            for k in range(count):
                ahead = power[k] + kept[j, k] * kept[j, k] * (spread[k] - power[k])
                precision = trust[j, k] / (trust[j, k] * ahead + variance[j, k])
                scale[k], gain[k] = math.sqrt(precision), ahead * precision
                spread[k] = ahead - gain[k] * ahead
            for c in range(size):
                for k in range(count):
                    expected = kept[j, k] * mean[c, k]
                    news = columns[c, j, k] - expected
                    mean[c, k], white[c, j, k] = expected + gain[k] * news, scale[k] * news
        else:
            for k in range(count):
                scale[k] = math.sqrt(trust[j, k] / variance[j, k])
            for c in range(size):
                for k in range(count):
                    white[c, j, k] = scale[k] * columns[c, j, k]
        for k in range(count):
            product[k] *= scale[k]
        if j % 32 == 31 or j == epochs - 1:
            for k in range(count):
                log_norm[k] += math.log(product[k])
                product[k] = 1.0
    return log_norm
