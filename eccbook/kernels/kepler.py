"""Kepler's equation, M = E − e sin E, without branches or calls into libm, so loops vectorise.

The starter and the fifth-order correction are those of Markley (1995, Celestial Mechanics and
Dynamical Astronomy 63, 101). `core/rv.py` is the plain twin of this file.

Near periastron at high e, both 1 − e cos E and E − e sin E are differences of nearly equal numbers.
So the code carries the small quantities themselves: 1 − e, E − sin E, and the versine 1 − cos E.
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
        int32 = context.get_value_type(types.int32)
        single = context.get_value_type(types.float32)
        bits = builder.bitcast(args[0], int32)
        third = builder.udiv(bits, int32(3))
        bias = int32(0x54A21D2A)  # about 4/3 of the bits of 1.0, which must map to itself
        return builder.bitcast(builder.sub(bias, third), single)

    return types.float32(types.float32), build


@njit(inline="always", **COMPILE)
def starter(mean_anomaly: float, e: float) -> float:
    """E to 5e-4 for M in [0, π], from a cubic. Single precision doubles the vector width.

    In Markley's notation, E = (2 r w / (w² + w q + q²) + M) / d, with w = (r + √(q³ + r²))^⅔.
    """
    f = np.float32
    m = f(mean_anomaly)
    one_minus_e = f(1.0 - e)
    ecc = f(e)
    alpha = f(3 * PI**2 / (PI**2 - 6)) + f(1.6 * PI / (PI**2 - 6)) * (f(PI) - m) / (f(1) + ecc)
    d = f(3) * one_minus_e + alpha * ecc
    q = f(2) * alpha * d * one_minus_e - m * m
    r = (f(3) * alpha * d * (d - one_minus_e) + m * m) * m
    x = r + np.sqrt(q * q * q + r * r) + f(1e-18)  # never 0

    # Three of Newton's steps towards y = x^(−1/3).
    y: np.float32 = _rough_inverse_cube_root(x)  # type: ignore[call-arg]
    y *= f(4 / 3) - f(1 / 3) * x * y * y * y
    y *= f(4 / 3) - f(1 / 3) * x * y * y * y
    y *= f(4 / 3) - f(1 / 3) * x * y * y * y
    w = x * y
    denominator = w * w + w * q + q * q
    return (f(2) * r * w + m * denominator) / (denominator * d)  # type: ignore[return-value]


@njit(inline="always", **COMPILE)
def trigonometry(angle: float) -> tuple[float, float, float]:
    """sin E, 1 − cos E and E − sin E for |E| ≤ π. The last two keep their precision near 0."""
    # Taylor series at the half angle h, by Horner's rule. The denominators are factorials.
    h = 0.5 * angle
    z = h * h
    tail = 1 / 1307674368000 - z * (1 / 355687428096000)
    tail = 1 / 362880 - z * (1 / 39916800 - z * (1 / 6227020800 - z * tail))
    h_minus_sin_h = h * z * (1 / 6 - z * (1 / 120 - z * (1 / 5040 - z * tail)))
    tail = 1 / 20922789888000 - z * (1 / 6402373705728000)
    tail = 1 / 3628800 - z * (1 / 479001600 - z * (1 / 87178291200 - z * tail))
    versine_h = z * (1 / 2 - z * (1 / 24 - z * (1 / 720 - z * (1 / 40320 - z * tail))))

    # Double the angle: sin E = 2 sin h cos h, and 1 − cos E = 2 sin² h.
    twice_sin_h = angle - 2 * h_minus_sin_h
    product = twice_sin_h * versine_h
    sine = twice_sin_h - product
    versine = 0.5 * twice_sin_h * twice_sin_h
    angle_minus_sine = 2 * h_minus_sin_h + product
    return sine, versine, angle_minus_sine


@njit(cache=True, **COMPILE)
def solve(turns: Floats, e: Floats, root: Floats, cos_f: Floats, sin_f: Floats) -> None:
    """Fill cos f and sin f for mean anomalies 2π × turns, given root = √(1 − e²).

    Four short loops beat one long one, as more of each fits the processor's pipeline. They pass
    their results along in `cos_f`, `sin_f` and `turns`, which is overwritten.
    """
    # 1. Put M, from −π to π, in `turns`, and the starter E₀ in `cos_f`.
    for i in range(len(turns)):
        turns[i] = 2 * PI * (turns[i] - np.rint(turns[i]))
        cos_f[i] = math.copysign(starter(abs(turns[i]), e[i]), turns[i])

    # 2. Put sin E₀ in `sin_f`, 1 − cos E₀ in `cos_f`, and M − (E₀ − e sin E₀) in `turns`.
    for i in range(len(turns)):
        start = cos_f[i]
        sin_f[i], cos_f[i], start_minus_sine = trigonometry(start)
        turns[i] -= (1 - e[i]) * start + e[i] * start_minus_sine

    # 3. Put the step δ = E − E₀ in `turns`, by inverting the Taylor series of Kepler's equation:
    #    u = δ + a δ² + b δ³ − a δ⁴/12, where u is Newton's step.
    for i in range(len(turns)):
        sine, versine = sin_f[i], cos_f[i]
        inverse_slope = 1 / (1 - e[i] + e[i] * versine)
        u = turns[i] * inverse_slope
        scale = e[i] * inverse_slope
        a = 0.5 * sine * scale
        b = (1 / 6 - versine * (1 / 6)) * scale
        turns[i] = u * (1 + u * (-a + u * (2 * a * a - b + u * a * (5 * (b - a * a) + 1 / 12))))

    # 4. Add the angles E₀ and δ. Then, with the distance 1 − e cos E,
    #    cos f = (cos E − e) / distance and sin f = √(1 − e²) sin E / distance.
    for i in range(len(turns)):
        step = turns[i]
        sine, versine = sin_f[i], cos_f[i]
        one_minus_e = 1 - e[i]
        sin_step = step * (1 - step * step * (1 / 6))
        versine_step = 0.5 * step * step
        final_sine = sine + (1 - versine) * sin_step - sine * versine_step
        final_versine = versine + sine * sin_step + (1 - versine) * versine_step
        inverse_distance = 1 / (one_minus_e + e[i] * final_versine)
        cos_f[i], sin_f[i] = (
            (one_minus_e - final_versine) * inverse_distance,
            root[i] * final_sine * inverse_distance,
        )


@njit(cache=True, **COMPILE)
def true_anomaly(mean_anomaly: Floats, e: Floats, cos_f: Floats, sin_f: Floats) -> int:
    """Fill cos f and sin f, in blocks that stay in the cache. Count the e outside [0, 1)."""
    block = 512
    impossible = 0
    turns = np.empty(block)
    root = np.empty(block)
    for first in range(0, len(e), block):
        part = slice(first, min(first + block, len(e)))
        angle = mean_anomaly[part]
        ecc = e[part]
        for i in range(len(ecc)):
            turns[i] = angle[i] * (0.5 / PI)
            root[i] = math.sqrt((1 - ecc[i]) * (1 + ecc[i]))
            impossible += 1 - ((ecc[i] >= 0) & (ecc[i] < 1))  # counts NaN too, with no branch
        solve(turns[: len(ecc)], ecc, root, cos_f[part], sin_f[part])
    return impossible
