"""The likelihood with its linear parameters drawn, for many orbits at once.

Given (T, φ, e) and the noise, the model is linear in the offsets, the trend and each planet's
(A, B) = κ (cos ϖ, sin ϖ), since g = A (cos f + e) − B sin f. Put the data in a last column and
factor the whitened Gram matrix as L Lᵀ. With z the last row of L, and x the linear parameters,

    χ²(x) = χ²_min + |Lᵀx − z|².

Offsets and trend are drawn from that Gaussian. The prior of (A, B) has a spike at κ = 0, so it is
drawn from a mixture of such a spike and its Gaussian. With outliers the Gaussian comes from
re-weighted least squares, and only guides the draw: ln L is then summed afresh.

The draws go in blocks. The indices p, q and r are columns, j is the epoch and n the planet; i is a
draw among all, and k a draw within its block. Loops over k are innermost, so that they vectorise.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from eccbook.base import Bounds, Floats, Ints
from eccbook.kernels import noise
from eccbook.kernels.kepler import COMPILE, solve

BLOCK = 64
LONG_SERIES = 4000  # epochs, from which the blocks are smaller, to bound the memory
LONG_SERIES_BLOCK = 8
TEMPER = 0.85  # re-weighted least squares overstates the precision


class Design(NamedTuple):
    """One star's data, and what the kernel needs of its prior."""

    time: Floats
    columns: Floats
    """Those of the offsets and trend, then the velocities: (column, epoch)."""
    variance: Floats
    jitter_index: Ints
    rotation: Floats
    """Empty, or a fixed covariance's eigenvectors, in whose basis `columns` and `variance` are."""
    robust_weight: Floats
    """Each velocity's weight in the first round of least squares."""
    anchors: Floats
    """A row of means and one of precisions, for the offsets and trend: roughly their priors."""
    amplitude: Bounds
    knee: float
    """The spike's density is 1/(κ + knee)."""
    correlated: bool
    outliers: bool


@njit(cache=True, **COMPILE)
def weigh(
    design: Design,
    orbits: Floats,
    noise_parameters: Floats,
    normal: Floats,
    uniform: Floats,
    rounds: int,
) -> tuple[Floats, Floats, Floats]:
    """Draw the linear parameters, once for each set of orbits.

    Parameters
    ----------
    design : Design
    orbits : (planet, 4, draw) array
        The frequency, the phase in turns, e, and ϖ if a transit fixes it or else NaN.
    noise_parameters : (row, draw) array
        Each jitter, then C, τ and f.
    normal : (column, draw) array
    uniform : (planet, draw) array
        Random numbers. At 0 and 1 respectively, the linear parameters take their best values.
    rounds : int
        Of re-weighted least squares, if the model has outliers.

    Returns
    -------
    linear : (column, draw) array
    log_likelihood : (draw,) array
        ln L there.
    log_proposal : (draw,) array
        ln of the draw's density in the offsets, the trend, ln κ, and ϖ/2π if that is free.
    """
    size, draws = normal.shape
    epochs = len(design.time)
    fixed = len(design.columns) - 1
    linear = np.empty((size, draws))
    log_likelihood = np.empty(draws)
    log_proposal = np.empty(draws)

    block = min(draws, BLOCK if epochs < LONG_SERIES else LONG_SERIES_BLOCK)
    columns = np.empty((size + 1, epochs, block))
    white = np.empty((size + 1, epochs, block))
    variance = np.empty((epochs, block))
    robust_weight = np.empty((epochs, block))
    gram = np.empty((size + 1, size + 1, block))
    ridge = np.zeros((size, block))
    x = np.empty((size, block))
    block_noise = np.empty((len(noise_parameters), block))

    # The fixed columns go first and the data last. The planets' will go between.
    for p in range(fixed + 1):
        column = p if p < fixed else size
        for j in range(epochs):
            columns[column, j] = design.columns[p, j]

    for done in range(0, draws, max(block, 1)):
        first = min(done, draws - block)  # the last block overlaps the one before

        # The noise: V = σ² + S², C², and the correlation of each epoch with the one before.
        for p in range(len(noise_parameters)):
            for k in range(block):
                block_noise[p, k] = noise_parameters[p, first + k]
        for j in range(epochs):
            row = design.jitter_index[j]
            error_squared = design.variance[j]
            first_weight = design.robust_weight[j]
            for k in range(block):
                variance[j, k] = error_squared + block_noise[row, k] * block_noise[row, k]
                robust_weight[j, k] = first_weight
        process_amplitude = block_noise[-3]
        timescale = block_noise[-2]
        outlier_fraction = block_noise[-1]
        process_variance = process_amplitude * process_amplitude
        if design.correlated:
            correlation = noise.correlations(design.time, timescale)
        else:
            correlation = np.empty((0, 0))

        # Least squares. With outliers, the residuals of each round set the weights of the next.
        _fill_planet_columns(design, orbits, first, columns)
        for rounds_left in range(rounds if design.outliers else 1, 0, -1):
            log_norm = noise.whiten(
                columns, variance, robust_weight, correlation, process_variance, white
            )
            _gram(white, gram, TEMPER if design.outliers else 1.0)
            _add_ridge(design, gram, ridge)
            _cholesky(gram)
            if rounds_left > 1:
                _back_substitute(gram, x)
                _reweight(
                    columns,
                    x,
                    variance,
                    correlation,
                    process_variance,
                    outlier_fraction,
                    robust_weight,
                )

        # The draw. χ² = χ²_min + |Lᵀx − z|², less the part that the ridge added.
        for k in range(block):
            i = first + k
            misfit, log_proposal[i] = _draw(gram, k, design, orbits, normal, uniform, i, x)
            for p in range(size):
                mean = design.anchors[0, p] if p < fixed else 0
                misfit -= ridge[p, k] * (x[p, k] - mean) ** 2
                linear[p, i] = x[p, k]
            log_likelihood[i] = log_norm[k] - 0.5 * (gram[size, size, k] + misfit)
        if design.outliers:
            exact = _reweight(
                columns, x, variance, correlation, process_variance, outlier_fraction, robust_weight
            )
            for k in range(block):
                log_likelihood[first + k] = exact[k]
    return linear, log_likelihood, log_proposal


@njit(**COMPILE)
def _fill_planet_columns(design: Design, orbits: Floats, first: int, columns: Floats) -> None:
    """Those of A and B, which are cos f + e and −sin f, for the block that starts at `first`."""
    _, epochs, count = columns.shape
    turns = np.empty(count)
    root = np.empty(count)
    frequency = np.empty(count)
    phase = np.empty(count)
    e = np.empty(count)
    for n in range(len(orbits)):
        p = len(design.columns) - 1 + 2 * n
        for k in range(count):
            frequency[k] = orbits[n, 0, first + k]
            phase[k] = orbits[n, 1, first + k]
            e[k] = orbits[n, 2, first + k]
            root[k] = -math.sqrt((1 - e[k]) * (1 + e[k]))  # its sign makes `solve` give −sin f
        for j in range(epochs):
            time = design.time[j]
            cosine = columns[p, j]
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
    """Fill the lower triangle of `gram` with the products of the columns, times `scale`."""
    size, epochs, count = white.shape
    total = np.empty(count)
    for p in range(size):
        for q in range(p + 1):
            a, b = white[p], white[q]
            total[:] = 0.0
            for j in range(0, epochs - 3, 4):  # four at a time saves loads and stores
                for k in range(count):
                    first_two = a[j, k] * b[j, k] + a[j + 1, k] * b[j + 1, k]
                    total[k] += first_two + a[j + 2, k] * b[j + 2, k] + a[j + 3, k] * b[j + 3, k]
            for j in range(epochs - epochs % 4, epochs):
                for k in range(count):
                    total[k] += a[j, k] * b[j, k]
            for k in range(count):
                gram[p, q, k] = scale * total[k]


@njit(cache=True, **COMPILE)
def gram_matrices(white: Floats) -> Floats:
    """The products of the columns: from (column, epoch, draw) to (draw, column, column)."""
    size, _, count = white.shape
    lower = np.empty((size, size, count))
    whole = np.empty((count, size, size))
    _gram(white, lower, 1.0)
    for p in range(size):
        for q in range(p + 1):
            for k in range(count):
                whole[k, p, q] = whole[k, q, p] = lower[p, q, k]
    return whole


@njit(**COMPILE)
def _add_ridge(design: Design, gram: Floats, ridge: Floats) -> None:
    """Add ridge × (x − mean)² to χ², for each linear parameter. ln L omits these terms.

    They guide the draw, and keep degenerate orbits solvable.
    """
    last = len(ridge)
    fixed = design.anchors.shape[1]
    for p in range(last):
        if p < fixed:
            mean = design.anchors[0, p]
            precision = design.anchors[1, p]
        else:  # A or B, which cannot be much larger than the greatest amplitude
            mean = 0.0
            precision = design.amplitude[1] ** -2
        for k in range(ridge.shape[1]):
            ridge[p, k] = precision + 1e-14 * gram[p, p, k]  # the last term outweighs rounding
            gram[p, p, k] += ridge[p, k]
            gram[last, p, k] += ridge[p, k] * mean
            gram[last, last, k] += ridge[p, k] * mean * mean


@njit(**COMPILE)
def _cholesky(gram: Floats) -> None:
    """Replace each matrix by its factor L. The last diagonal entry is left as χ²_min."""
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
                total = gram[p, r]
                left, right = gram[p, q], gram[r, q]
                for k in range(count):
                    total[k] -= left[k] * right[k]


@njit(**COMPILE)
def _back_substitute(factor: Floats, x: Floats) -> None:
    """Fill x with the best linear parameters, which solve Lᵀx = z."""
    for p in range(len(x) - 1, -1, -1):
        for k in range(x.shape[1]):
            x[p, k] = _remainder(factor, k, x, p, p + 1) / factor[p, p, k]


@njit(**COMPILE)
def _reweight(
    columns: Floats,
    x: Floats,
    variance: Floats,
    correlation: Floats,
    process_variance: Floats,
    outlier_fraction: Floats,
    robust_weight: Floats,
) -> Floats:
    """Renew `robust_weight` from the residuals of x, and return ln L with outliers there."""
    residual = columns[-1].copy()
    for p in range(len(x)):
        for j in range(len(residual)):
            for k in range(len(process_variance)):
                residual[j, k] -= x[p, k] * columns[p, j, k]
    if not correlation.size:
        correlation = np.zeros_like(residual)
    log_likelihood, _, _ = noise.kalman_filter(
        residual, variance, correlation, process_variance, outlier_fraction, robust_weight
    )
    return log_likelihood


@njit(inline="always", **COMPILE)
def _remainder(factor: Floats, k: int, x: Floats, row: int, known: int) -> float:
    """One row of z − Lᵀx, over the parameters from `known` on."""
    value = factor[len(x), row, k]
    for p in range(known, len(x)):
        value -= factor[p, row, k] * x[p, k]
    return value


@njit(inline="always", **COMPILE)
def _along_ray(
    l11: float, l21: float, l22: float, z1: float, z2: float, cos: float, sin: float
) -> tuple[float, float]:
    """Along one ϖ the likelihood is Gaussian in κ: its error, and its mean over that error."""
    first = l11 * cos + l21 * sin  # Lᵀ (cos ϖ, sin ϖ)
    second = l22 * sin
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
    """Draw x from last to first, each given those after it.

    Return |Lᵀx − z|², and ln of the density of the draw.
    """
    low, high = design.amplitude
    knee = design.knee
    fixed = design.anchors.shape[1]
    misfit = 0.0
    density = 1.0
    for n in range(len(uniform) - 1, -1, -1):
        # This planet's part of χ² is (l11 A + l21 B − z1)² + (l22 B − z2)².
        p = fixed + 2 * n
        omega = orbits[n, 3, i]
        l11 = factor[p, p, k]
        l21 = factor[p + 1, p, k]
        l22 = factor[p + 1, p + 1, k]
        z1 = _remainder(factor, k, x, p, p + 2)
        z2 = _remainder(factor, k, x, p + 1, p + 2)

        # Draw (A, B) from the Gaussian. `signal` is the fall in χ² at their best values.
        # If the draw is to come from the spike instead, (u, v) gives its direction.
        u, v = normal[p, i], normal[p + 1, i]
        omega_is_free = math.isnan(omega)
        if omega_is_free:
            b = (z2 + v) / l22
            a = (z1 + u - l21 * b) / l11
            signal = z1 * z1 + z2 * z2
        else:  # A transit fixes ϖ, which leaves a Gaussian in κ alone.
            error, sigmas = _along_ray(l11, l21, l22, z1, z2, math.cos(omega), math.sin(omega))
            kappa = abs(sigmas + u) * error
            signal = max(sigmas, 0.0) ** 2
            u, v = math.cos(omega), math.sin(omega)
            a, b = kappa * u, kappa * v

        # Roughly the spike's part of the posterior: it matters while the signal is weak.
        spike_probability = 0.9 / (1 + signal / 16 + (signal / 7) ** 3)
        in_spike = uniform[n, i] < spike_probability
        if in_spike:
            a, b = u, v
        kappa = math.sqrt(a * a + b * b) + 1e-300
        cos, sin = a / kappa, b / kappa

        # With y = κ + knee, the spike is flat in ln[y⁴/(y⁴ + edge)]: in ln y, up to a soft edge
        # a little beyond the best κ in this direction. It is drawn by inverting its CDF.
        error, sigmas = _along_ray(l11, l21, l22, z1, z2, cos, sin)
        edge = (low + knee + (max(sigmas, 0.0) + 1.4) * error) ** 4
        at_low = 1 + edge / (low + knee) ** 4
        at_high = 1 + edge / (high + knee) ** 4
        width = math.log(at_low / at_high)
        if in_spike:
            at_draw = at_high * math.exp(width * uniform[n, i] / spike_probability)
            kappa = math.sqrt(math.sqrt(edge / (at_draw - 1))) - knee
        a, b = kappa * cos, kappa * sin
        x[p, k] = a
        x[p + 1, k] = b

        # The density in ln κ and ϖ/2π has both terms, whichever of them gave the draw.
        distance = (l11 * a + l21 * b - z1) ** 2 + (l22 * b - z2) ** 2
        if omega_is_free:
            gaussian = kappa * kappa * l11 * l22 * math.exp(-0.5 * distance)
        else:  # folded at κ = 0
            t = kappa / error
            folded = math.exp(-0.5 * (t - sigmas) ** 2) + math.exp(-0.5 * (t + sigmas) ** 2)
            gaussian = t * folded / math.sqrt(2 * math.pi)
        spike = 4 * kappa / ((kappa + knee) * width * (1 + (kappa + knee) ** 4 / edge))
        misfit += distance
        density *= (1 - spike_probability) * gaussian + spike_probability * spike

    # The trend and offsets are plainly Gaussian.
    fixed_misfit = 0.0
    for p in range(fixed - 1, -1, -1):
        x[p, k] = (_remainder(factor, k, x, p, p + 1) + normal[p, i]) / factor[p, p, k]
        fixed_misfit += normal[p, i] ** 2
        density *= factor[p, p, k]
    log_density = math.log(density) - 0.5 * (fixed_misfit + fixed * noise.LOG_2PI)
    return misfit + fixed_misfit, log_density
