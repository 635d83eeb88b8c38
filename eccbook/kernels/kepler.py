"""Kepler's equation, M = E − e sin E, without branches or calls into libm, so loops vectorise.

The starter and the fifth-order correction are those of Markley (1995, Celestial Mechanics and
Dynamical Astronomy 63, 101).
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from eccbook.base import Floats

# Fused multiply-adds only: reassociation would undo the care taken over cancellation.
COMPILE: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
PI = math.pi


@intrinsic
def _rough_inverse_cube_root(_context: Any, _x: Any) -> Any:
    """x^(−1/3) to 4%, by dividing the exponent's bits by −3."""

    def build(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        int32, single = (context.get_value_type(kind) for kind in (types.int32, types.float32))
        third = builder.udiv(builder.bitcast(args[0], int32), int32(3))
        return builder.bitcast(builder.sub(int32(0x54A21D2A), third), single)

    return types.float32(types.float32), build


@njit(inline="always", **COMPILE)
def starter(mean_anomaly: float, e: float) -> float:
    """E to 5e-4 for M in [0, π], from a cubic. Single precision doubles the vector width."""
    f = np.float32
    m, gap, ecc = f(mean_anomaly), f(1.0 - e), f(e)
    alpha = f(3 * PI**2 / (PI**2 - 6)) + f(1.6 * PI / (PI**2 - 6)) * (f(PI) - m) / (f(1) + ecc)
    d = f(3) * gap + alpha * ecc
    q = f(2) * alpha * d * gap - m * m
    r = (f(3) * alpha * d * (d - gap) + m * m) * m
    x = r + np.sqrt(q * q * q + r * r) + f(1e-18)
    y: Any = _rough_inverse_cube_root(x)  # type: ignore[call-arg]
    y *= f(4 / 3) - f(1 / 3) * x * y * y * y
    y *= f(4 / 3) - f(1 / 3) * x * y * y * y
    y *= f(4 / 3) - f(1 / 3) * x * y * y * y
    w = x * y  # x^(2/3)
    below = w * w + w * q + q * q
    return (f(2) * r * w + m * below) / (below * d)  # type: ignore[return-value]


@njit(inline="always", **COMPILE)
def trigonometry(angle: float) -> tuple[float, float, float]:
    """sin E, 1 − cos E and E − sin E for |E| ≤ π. The last two keep their precision near 0."""
    h = 0.5 * angle  # Taylor series at the half angle
    z = h * h
    p = 1 / 1307674368000 - z * (1 / 355687428096000)
    p = 1 / 362880 - z * (1 / 39916800 - z * (1 / 6227020800 - z * p))
    h_less_sin = h * z * (1 / 6 - z * (1 / 120 - z * (1 / 5040 - z * p)))
    p = 1 / 20922789888000 - z * (1 / 6402373705728000)
    p = 1 / 3628800 - z * (1 / 479001600 - z * (1 / 87178291200 - z * p))
    one_less_cos = z * (1 / 2 - z * (1 / 24 - z * (1 / 720 - z * (1 / 40320 - z * p))))
    twice_sin = angle - 2 * h_less_sin
    product = twice_sin * one_less_cos
    return twice_sin - product, 0.5 * twice_sin * twice_sin, 2 * h_less_sin + product


@njit(cache=True, **COMPILE)
def solve(turns: Floats, e: Floats, root: Floats, cos_f: Floats, sin_f: Floats) -> None:
    """Fill cos f and sin f for mean anomalies 2π × turns, given root = √(1 − e²).

    Four short loops beat one long one, as more of each fits the processor's pipeline. They pass
    their results along in `cos_f`, `sin_f` and `turns`, which is overwritten.
    """
    for i in range(len(turns)):
        turns[i] = 2 * PI * (turns[i] - np.rint(turns[i]))
        cos_f[i] = math.copysign(starter(abs(turns[i]), e[i]), turns[i])
    for i in range(len(turns)):
        start = cos_f[i]
        sin_f[i], cos_f[i], less_sin = trigonometry(start)
        turns[i] -= (1 - e[i]) * start + e[i] * less_sin  # what the starter leaves of M
    for i in range(len(turns)):
        # Invert the Taylor series of Kepler's equation about the starter.
        sine, versine = sin_f[i], cos_f[i]
        slowness = 1 / (1 - e[i] + e[i] * versine)
        u, scale = turns[i] * slowness, e[i] * slowness
        a, b = 0.5 * sine * scale, (1 / 6 - versine * (1 / 6)) * scale
        turns[i] = u * (1 + u * (-a + u * (2 * a * a - b + u * a * (5 * (b - a * a) + 1 / 12))))
    for i in range(len(turns)):
        step, sine, versine, gap = turns[i], sin_f[i], cos_f[i], 1 - e[i]
        sin_step, versine_step = step * (1 - step * step * (1 / 6)), 0.5 * step * step
        sine, versine = (
            sine + (1 - versine) * sin_step - sine * versine_step,
            versine + sine * sin_step + (1 - versine) * versine_step,
        )
        nearness = 1 / (gap + e[i] * versine)
        cos_f[i], sin_f[i] = (gap - versine) * nearness, root[i] * sine * nearness


@njit(cache=True, **COMPILE)
def true_anomaly(mean_anomaly: Floats, e: Floats, cos_f: Floats, sin_f: Floats) -> int:
    """Fill cos f and sin f, in blocks that stay in the cache. Count the e outside [0, 1)."""
    block, unbound = 512, 0
    turns, root = np.empty(block), np.empty(block)
    for first in range(0, len(e), block):
        part = slice(first, min(first + block, len(e)))
        angle, ecc = mean_anomaly[part], e[part]
        for i in range(len(ecc)):
            turns[i] = angle[i] * (0.5 / PI)
            root[i] = math.sqrt((1 - ecc[i]) * (1 + ecc[i]))
            unbound += 1 - ((ecc[i] >= 0) & (ecc[i] < 1))
        solve(turns[: len(ecc)], ecc, root, cos_f[part], sin_f[part])
    return unbound
