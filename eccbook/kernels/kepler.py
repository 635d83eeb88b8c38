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
def refine(start: float, mean_anomaly: float, e: float) -> tuple[float, float]:
    """cos f and sin f, from the starter's E and M in [0, π]."""
    # Taylor series at E/2. Working with E − sin E and 1 − cos E avoids cancellation as e → 1.
    h = 0.5 * start
    z = h * h
    p = 1 / 1307674368000 - z * (1 / 355687428096000)
    p = 1 / 362880 - z * (1 / 39916800 - z * (1 / 6227020800 - z * p))
    h_less_sin = h * z * (1 / 6 - z * (1 / 120 - z * (1 / 5040 - z * p)))
    p = 1 / 20922789888000 - z * (1 / 6402373705728000)
    p = 1 / 3628800 - z * (1 / 479001600 - z * (1 / 87178291200 - z * p))
    one_less_cos = z * (1 / 2 - z * (1 / 24 - z * (1 / 720 - z * (1 / 40320 - z * p))))
    sin_h = h - h_less_sin
    sin_e = 2 * sin_h * (1 - one_less_cos)
    versine = 2 * sin_h * sin_h
    gap = 1 - e

    # Invert the Taylor series of Kepler's equation about the starter.
    miss = gap * start + 2 * e * (h_less_sin + sin_h * one_less_cos) - mean_anomaly
    slowness = 1 / (gap + e * versine)
    u = -miss * slowness
    a = 0.5 * e * sin_e * slowness
    b = (1 / 6) * e * (1 - versine) * slowness
    step = u * (1 + u * (-a + u * (2 * a * a - b + u * a * (5 * (b - a * a) + 1 / 12))))

    sin_step = step * (1 - step * step * (1 / 6))
    versine_step = step * step * (0.5 - step * step * (1 / 24))
    sin_e, versine = (
        sin_e + (1 - versine) * sin_step - sin_e * versine_step,
        versine + sin_e * sin_step + (1 - versine) * versine_step,
    )
    nearness = 1 / (gap + e * versine)
    return (gap - versine) * nearness, sin_e * nearness


@njit(cache=True, **COMPILE)
def solve(turns: Floats, e: Floats, root: Floats, cos_f: Floats, sin_f: Floats) -> None:
    """Fill cos f and sin f for mean anomalies 2π × turns, given root = √(1 − e²).

    Two short loops run faster than one long one: more of each fits the processor's pipeline.
    """
    for i in range(len(turns)):
        cos_f[i] = starter(2 * PI * abs(turns[i] - np.rint(turns[i])), e[i])
    for i in range(len(turns)):
        angle = 2 * PI * (turns[i] - np.rint(turns[i]))
        cosine, sine = refine(cos_f[i], abs(angle), e[i])
        cos_f[i] = cosine
        sin_f[i] = math.copysign(sine, angle) * root[i]


@njit(cache=True, **COMPILE)
def true_anomaly(mean_anomaly: Floats, e: Floats) -> tuple[Floats, Floats]:
    """cos f and sin f for flat arrays, in blocks that stay in the fastest cache."""
    block = 512
    cos_f, sin_f = np.empty(len(e)), np.empty(len(e))
    turns, root = np.empty(block), np.empty(block)
    for first in range(0, len(e), block):
        part = slice(first, min(first + block, len(e)))
        angle, ecc = mean_anomaly[part], e[part]
        for i in range(len(ecc)):
            turns[i] = angle[i] * (0.5 / PI)
            root[i] = math.sqrt((1 - ecc[i]) * (1 + ecc[i]))
        solve(turns[: len(ecc)], ecc, root, cos_f[part], sin_f[part])
    return cos_f, sin_f
