"""Evidences under EPRV3's broad prior, from a chain that adds and removes planets (Green 1995).

It checks eccbook, so it imports nothing from it. With no planet, Z is a quadrature. The chain's
time at n planets is proportional to w(n) Z(n), where the weights w are tuned to even out its visits
and then frozen. It never sorts its planets, so it needs no factor for their labellings.

An orbit is (ln T, e cos M, e sin M), with M the mean anomaly at the mean time. The velocity is
a (cos ν + e) + b sin ν, whose amplitude is κ = √(a² + b²).
"""

# Compiled code draws from numba's own generator, through NumPy's old names.
# ruff: noqa: NPY002

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.linalg import null_space

SHORTEST, LONGEST = math.log(1.25), math.log(10_000)  # the prior is flat in ln T
E_SCALE = 0.2  # of a Rayleigh distribution, so e cos M and e sin M are Gaussian
LOG_AMPLITUDES, LOG_JITTERS = math.log(1000), math.log(100)  # flat in ln(1 + κ) and ln(1 + S)
OFFSETS = 2000  # the width of the flat prior, whose edges no good fit reaches

JITTER_NODES = 64
FROM_PRIOR = 0.2  # the share of the proposals of (a, b) that ignore the data
THINNING = 10
NODE_SPACING = np.pi / 4096
SINES = np.sin(NODE_SPACING * np.arange(4097))
COSINES = np.cos(NODE_SPACING * np.arange(4097))

compiled = njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")


class Star(NamedTuple):
    """The velocities in a basis that is blind to the offset and makes the covariance diagonal."""

    time: np.ndarray
    basis: np.ndarray  # (component, time), in single precision for speed
    velocity: np.ndarray  # (component,)
    precision: np.ndarray  # (jitter, component)
    log_norm: np.ndarray  # (jitter,)


def prepare(time, velocity, covariance) -> Star:
    """The covariance is of all the noise but the jitter."""
    contrasts = null_space(np.ones((1, len(time))))
    variance, vectors = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    basis = (contrasts @ vectors).T
    jitter = np.expm1(LOG_JITTERS * (np.arange(JITTER_NODES) + 0.5) / JITTER_NODES)
    precision = 1 / (variance + jitter[:, None] ** 2)
    log_norm = np.log(precision / (2 * np.pi)).sum(axis=1) / 2
    # The integral over the offset gives 1/√N times its prior density.
    log_norm -= np.log(np.sqrt(len(time)) * OFFSETS * JITTER_NODES)
    single = np.ascontiguousarray(basis, np.float32)
    return Star(time - time.mean(), single, basis @ velocity, precision, log_norm)


@compiled
def log_likelihood(star, residual):
    """ln L, integrated over the offset and the jitter; and the node of the likeliest jitter."""
    logs, best = np.empty(JITTER_NODES), 0
    for node in range(JITTER_NODES):
        chi2 = 0.0
        for i in range(len(residual)):
            chi2 += star.precision[node, i] * residual[i] ** 2
        logs[node] = star.log_norm[node] - chi2 / 2
        if logs[node] > logs[best]:
            best = node
    total = 0.0
    for node in range(JITTER_NODES):
        if logs[node] > logs[best] - 30:
            total += math.exp(logs[node] - logs[best])
    return logs[best] + math.log(total), best


@compiled
def true_anomaly(turns, e):
    """cos ν and sin ν, by Newton's method on a table of E. From above it cannot overshoot."""
    signed = 2 * np.pi * (turns - np.floor(turns + 0.5))
    mean = abs(signed)
    node = min(int((mean + e) / NODE_SPACING) + 1, len(SINES) - 1)
    while True:
        step = (node * NODE_SPACING - e * SINES[node] - mean) / (1 - e * COSINES[node])
        if step < NODE_SPACING:
            break
        node -= int(step / NODE_SPACING)
    sin = SINES[node] - step * COSINES[node]
    cos = COSINES[node] + step * SINES[node]
    radius = 1 - e * cos
    return (cos - e) / radius, math.copysign(math.sqrt(1 - e**2) * sin / radius, signed)


@compiled
def columns(star, orbit):
    """The curves that a and b multiply, in the star's basis."""
    frequency = math.exp(-orbit[0])
    e = math.hypot(orbit[1], orbit[2])
    phase = math.atan2(orbit[2], orbit[1]) / (2 * np.pi)
    curves = np.empty((2, len(star.time)), np.float32)
    for j in range(len(star.time)):
        cos, sin = true_anomaly(frequency * star.time[j] + phase, e)
        curves[0, j], curves[1, j] = cos + e, sin
    rotated = np.empty((2, len(star.basis)))
    for i in range(len(star.basis)):
        first = second = np.float32(0)
        for j in range(len(star.time)):
            first += star.basis[i, j] * curves[0, j]
            second += star.basis[i, j] * curves[1, j]
        rotated[0, i], rotated[1, i] = first, second
    return rotated


@compiled
def least_squares(curves, residual, precision):
    """(p, q, r, u, v), such that p a + q b − u and r b − v are unit Gaussians, given the data."""
    aa = bb = 1e-4  # a ridge, for an orbit that the data cannot see
    ab = ay = by = 0.0
    for i in range(len(residual)):
        aa += precision[i] * curves[0, i] ** 2
        bb += precision[i] * curves[1, i] ** 2
        ab += precision[i] * curves[0, i] * curves[1, i]
        ay += precision[i] * curves[0, i] * residual[i]
        by += precision[i] * curves[1, i] * residual[i]
    p = math.sqrt(aa)
    q = ab / p
    r = math.sqrt(bb - q**2)
    return p, q, r, ay / p, (by - q * ay / p) / r


@compiled
def draw_amplitudes(fit):
    """(a, b) from their prior, or from their Gaussian likelihood."""
    if np.random.random() < FROM_PRIOR:
        amplitude = math.expm1(LOG_AMPLITUDES * np.random.random())
        angle = 2 * np.pi * np.random.random()
        return amplitude * math.cos(angle), amplitude * math.sin(angle)
    p, q, r, u, v = fit
    b = (v + np.random.standard_normal()) / r
    return (u + np.random.standard_normal() - q * b) / p, b


@compiled
def log_amplitude_weight(fit, a, b):
    """ln of the prior of (a, b) over the density of `draw_amplitudes`."""
    amplitude = math.hypot(a, b)
    if math.log1p(amplitude) > LOG_AMPLITUDES:
        return -np.inf
    prior = 1 / (2 * np.pi * amplitude * (1 + amplitude) * LOG_AMPLITUDES)
    p, q, r, u, v = fit
    gaussian = p * r / (2 * np.pi) * math.exp(-((p * a + q * b - u) ** 2 + (r * b - v) ** 2) / 2)
    return -math.log(FROM_PRIOR + (1 - FROM_PRIOR) * gaussian / prior)


@compiled
def bin_of(edges, value):
    """By bisection."""
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= value else (low, middle)
    return low


@compiled
def draw_orbit(edges, cdf):
    """ln T from a histogram, and the rest from the prior."""
    at = bin_of(cdf, np.random.random())
    log_period = edges[at] + np.random.random() * (edges[at + 1] - edges[at])
    e = E_SCALE * math.sqrt(-2 * math.log1p(math.expm1(-0.5 / E_SCALE**2) * np.random.random()))
    angle = 2 * np.pi * np.random.random()
    return log_period, e * math.cos(angle), e * math.sin(angle)


@compiled
def log_period_weight(edges, cdf, log_period):
    """ln of the prior of ln T over the density of `draw_orbit`."""
    at = bin_of(edges, log_period)
    return math.log((edges[at + 1] - edges[at]) / (LONGEST - SHORTEST) / (cdf[at + 1] - cdf[at]))


@compiled
def nudge(orbit):
    """A step that is reversible under the prior, of a random size."""
    log_period = orbit[0] + 10 ** (-4.5 * np.random.random()) * np.random.standard_normal()
    size = np.random.random()
    kept = math.sqrt(1 - size**2)
    x = kept * orbit[1] + size * E_SCALE * np.random.standard_normal()
    y = kept * orbit[2] + size * E_SCALE * np.random.standard_normal()
    allowed = SHORTEST < log_period < LONGEST and math.hypot(x, y) < 1
    return (log_period, x, y) if allowed else orbit


@compiled
def shifted(residual, curves, a, b):
    result = np.empty(len(residual))
    for i in range(len(residual)):
        result[i] = residual[i] + a * curves[0, i] + b * curves[1, i]
    return result


@compiled
def walk(star, edges, cdf, log_weight, gain, steps, seed):
    """Start with no planet. Returns ln T of each planet of the thinned states, or else NaN.

    Each step takes one planet out, or puts one in, or both. With a `gain` it also lowers the weight
    of the present number, in place (Wang & Landau 2001).
    """
    np.random.seed(seed)
    most = len(log_weight) - 1
    orbit, a, b = draw_orbit(edges, cdf), 0.0, 0.0
    curves = columns(star, orbit)
    planets, n = [(orbit, curves, a, b) for _ in range(most)], 0  # the first n are real
    residual = star.velocity
    log_like, node = log_likelihood(star, residual)
    states = np.full((steps // THINNING, most), np.nan)

    for step in range(steps):
        log_weight[n] -= gain
        if step % THINNING == 0:
            for k in range(n):
                states[step // THINNING, k] = planets[k][0][0]
        move = np.random.random()
        birth, death, local = move < 0.3, 0.3 <= move < 0.6, move > 0.75
        if (birth and n == most) or (not birth and n == 0):
            continue

        # The Hastings ratio has prior/proposal for the planet put in, and its inverse for that
        # taken out. Both proposals are fitted to the residual of the other planets.
        log_ratio, rest, rest_node, slot = 0.0, residual, node, n
        new_residual, new_log_like, new_node = residual, log_like, node
        if not birth:
            slot = int(n * np.random.random())
            orbit, curves, a, b = planets[slot]
            rest = new_residual = shifted(residual, curves, a, b)
            new_log_like, new_node = log_likelihood(star, rest)
            rest_node = new_node
            fit = least_squares(curves, rest, star.precision[rest_node])
            log_ratio -= log_amplitude_weight(fit, a, b)
            if not local:
                log_ratio -= log_period_weight(edges, cdf, orbit[0])
        if not death:
            orbit = nudge(orbit) if local else draw_orbit(edges, cdf)
            curves = columns(star, orbit)
            fit = least_squares(curves, rest, star.precision[rest_node])
            a, b = draw_amplitudes(fit)
            new_residual = shifted(rest, curves, -a, -b)
            new_log_like, new_node = log_likelihood(star, new_residual)
            log_ratio += log_amplitude_weight(fit, a, b)
            if not local:
                log_ratio += log_period_weight(edges, cdf, orbit[0])

        new_n = n + int(birth) - int(death)
        log_ratio += new_log_like - log_like + log_weight[new_n] - log_weight[n]
        if math.log(np.random.random()) < log_ratio:
            planets[slot] = planets[n - 1] if death else (orbit, curves, a, b)
            n, residual, log_like, node = new_n, new_residual, new_log_like, new_node
    return states


def period_bins(span: float) -> np.ndarray:
    """Edges in ln T: eight bins to a periodogram's peak, and none wider than 0.05."""
    fine = np.linspace(SHORTEST, LONGEST, 100_000)
    count = 20 * fine - 8 * span * np.exp(-fine)
    return np.interp(np.linspace(count[0], count[-1], int(np.ptp(count))), count, fine)


def log_evidences(star: Star, most: int, steps: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """ln Z of 0 to `most` planets, and the chain's states. Seeds share nothing, not even tuning."""
    seeds = iter(np.random.default_rng(seed).integers(2**31, size=10))
    edges = period_bins(np.ptp(star.time))
    blind = (np.diff(edges) / np.ptp(edges) + 1 / (len(edges) - 1)) / 2
    chance, visits, log_weight = blind, np.zeros(len(blind)), np.zeros(most + 1)

    for gain in (0.01, 0.01, 0.003, 0.001, 0.0003):
        cdf = np.append(0, chance.cumsum())
        states = walk(star, edges, cdf, log_weight, gain, steps // 20, next(seeds))
        visits += np.histogram(states[np.isfinite(states)], edges)[0]
        # The root favours the minor peaks, which would otherwise be entered and left too seldom.
        learned = np.sqrt(np.convolve(visits, [1, 2, 1], "same"))
        chance = 0.3 * blind + 0.7 * learned / learned.sum()

    states = walk(star, edges, np.append(0, chance.cumsum()), log_weight, 0.0, steps, next(seeds))
    states = states[len(states) // 50 :]
    time_at = np.bincount(np.isfinite(states).sum(axis=1), minlength=most + 1)
    log_z = np.log(time_at) - log_weight
    return log_z - log_z[0] + log_likelihood(star, star.velocity)[0], states
