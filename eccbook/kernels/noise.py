"""Correlated noise and outliers, at a cost linear in the number of velocities.

The correlated part has the covariance C² exp(−|Δt|/τ). It is a Markov process, so a Kalman filter
predicts it from the velocities before: a mean m and a variance P. With V = σ² + S², a residual r is

    (1 − f) Normal(r; m, P + V) + f Cauchy(r; 0, 4 √(V + C²)).

An outlier says nothing of the process. The filter merges the two cases into one Gaussian of the
same mean and variance, which is exact if either f or C is 0.

Arrays are (epoch, draw), with j for the epoch and k for the draw. The loops over k are innermost,
so that they vectorise.
"""

import math

import numpy as np
from numba import njit

from eccbook.base import Floats
from eccbook.kernels.kepler import COMPILE

OUTLIER_WIDTH = 4.0  # of the Cauchy distribution, in units of the whole noise
LOG_2PI = math.log(2 * math.pi)


@njit(inline="always", **COMPILE)
def exp_minus(x: float) -> float:
    """exp(−x) to 1e-12, for x ≥ 0, and never under e⁻⁶⁴. Unlike libm's it vectorises."""
    # exp(−x) = exp(−x/256)^256: a short Taylor series, squared eight times.
    h = min(x, 64.0) * (-1 / 256)
    y = 1 + h * (1 + h * (1 / 2 + h * (1 / 6 + h * (1 / 24 + h * (1 / 120 + h * (1 / 720))))))
    for _ in range(8):
        y *= y
    return y


@njit(cache=True, **COMPILE)
def correlations(time: Floats, timescale: Floats) -> Floats:
    """ρ = exp(−|Δt|/τ), the correlation of each epoch with the one before. The first is 0."""
    correlation = np.zeros((len(time), len(timescale)))
    rate = 1 / timescale
    for j in range(1, len(time)):
        gap = abs(time[j] - time[j - 1])
        for k in range(len(rate)):
            correlation[j, k] = exp_minus(gap * rate[k])
    return correlation


@njit(cache=True, **COMPILE)
def kalman_filter(
    residual: Floats,
    variance: Floats,
    correlation: Floats,
    process_variance: Floats,
    outlier_fraction: Floats,
    robust_weight: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The likelihood of residuals with correlated noise and outliers.

    Parameters
    ----------
    residual, variance, correlation : (epoch, draw) array
        r, V and ρ.
    process_variance, outlier_fraction : (draw,) array
        C² and f.
    robust_weight : (epoch, draw) array
        Filled with each velocity's weight in least squares: near 0 for an outlier.

    Returns
    -------
    log_likelihood : (draw,) array
    predicted_mean, predicted_variance : (epoch, draw) array
        m and P, from the epochs before.
    """
    epochs, count = residual.shape
    predicted_mean = np.empty((epochs, count))
    predicted_variance = np.empty((epochs, count))
    state_mean = np.zeros(count)  # of the process, once the latest velocity is known
    state_variance = np.zeros(count)
    product = np.ones(count)  # of the densities that are not yet in ln L
    log_likelihood = np.full(count, -0.5 * epochs * LOG_2PI)
    good = np.empty(count)  # the probability that the velocity is no outlier
    gain = np.empty(count)
    for j in range(epochs):
        r = residual[j]
        v = variance[j]
        m = predicted_mean[j]
        p = predicted_variance[j]
        weight = robust_weight[j]

        # Predict from the last state: m = ρ m′ and P = C² + ρ² (P′ − C²).
        for k in range(count):
            m[k] = correlation[j, k] * state_mean[k]
            rho_squared = correlation[j, k] * correlation[j, k]
            p[k] = process_variance[k] + rho_squared * (state_variance[k] - process_variance[k])

        # The Gaussian term of the density, times √2π.
        for k in range(count):
            precision = 1 / (p[k] + v[k])
            gain[k] = p[k] * precision
            half_chi2 = 0.5 * (r[k] - m[k]) ** 2 * precision
            good[k] = (1 - outlier_fraction[k]) * math.sqrt(precision) * exp_minus(half_chi2)

        # Add the Cauchy term, times √2π. The Gaussian's part of the sum is then a probability.
        for k in range(count):
            width_squared = OUTLIER_WIDTH**2 * (v[k] + process_variance[k])
            lorentzian = 1 / (width_squared + r[k] * r[k])
            outlier_density = (
                outlier_fraction[k] * math.sqrt(width_squared * (2 / math.pi)) * lorentzian
            )
            density = good[k] + outlier_density
            product[k] *= density
            good[k] /= density
            weight[k] = 2 * v[k] * lorentzian  # if it is an outlier; otherwise 1

        # Update: the mean and variance over both cases, of which an outlier changes nothing.
        for k in range(count):
            weight[k] += good[k] * (1 - weight[k])
            step = gain[k] * (r[k] - m[k])
            state_mean[k] = m[k] + good[k] * step
            state_variance[k] = p[k] + good[k] * ((1 - good[k]) * step * step - gain[k] * p[k])

        if j % 16 == 15 or j == epochs - 1:  # one logarithm for 16 epochs, short of underflow
            for k in range(count):
                log_likelihood[k] += math.log(product[k])
                product[k] = 1.0
    return log_likelihood, predicted_mean, predicted_variance


@njit(cache=True, **COMPILE)
def whiten(
    columns: Floats,
    variance: Floats,
    robust_weight: Floats,
    correlation: Floats,
    process_variance: Floats,
    white: Floats,
) -> Floats:
    """Transform columns so that their noise is independent, with variance 1.

    Let L Lᵀ be the Gaussian covariance whose white part is V / robust_weight. L⁻¹ turns a column
    into the Kalman filter's innovations, each divided by its error.

    Parameters
    ----------
    columns : (column, epoch, draw) array
        What to transform.
    variance, robust_weight, correlation : (epoch, draw) array
        V, the weights and ρ. An empty `correlation` means that C = 0.
    process_variance : (draw,) array
        C².
    white : (column, epoch, draw) array
        Filled with L⁻¹ `columns`.

    Returns
    -------
    (draw,) array
        −½ ln det 2π L Lᵀ.
    """
    size, epochs, count = columns.shape
    state_mean = np.zeros((size, count))
    state_variance = np.zeros(count)
    scale = np.empty(count)  # 1 over the innovation's error
    gain = np.empty(count)
    product = np.ones(count)  # of the scales that are not yet in `log_norm`
    log_norm = np.full(count, -0.5 * epochs * LOG_2PI)
    for j in range(epochs):
        if correlation.size:
            # The variances and the gain are the same for every column.
            for k in range(count):
                rho_squared = correlation[j, k] * correlation[j, k]
                p = process_variance[k] + rho_squared * (state_variance[k] - process_variance[k])
                precision = robust_weight[j, k] / (robust_weight[j, k] * p + variance[j, k])
                scale[k] = math.sqrt(precision)
                gain[k] = p * precision
                state_variance[k] = p - gain[k] * p
            for c in range(size):
                for k in range(count):
                    m = correlation[j, k] * state_mean[c, k]
                    innovation = columns[c, j, k] - m
                    state_mean[c, k] = m + gain[k] * innovation
                    white[c, j, k] = scale[k] * innovation
        else:
            for k in range(count):
                scale[k] = math.sqrt(robust_weight[j, k] / variance[j, k])
            for c in range(size):
                for k in range(count):
                    white[c, j, k] = scale[k] * columns[c, j, k]
        for k in range(count):
            product[k] *= scale[k]
        if j % 32 == 31 or j == epochs - 1:  # one logarithm for 32 epochs
            for k in range(count):
                log_norm[k] += math.log(product[k])
                product[k] = 1.0
    return log_norm
