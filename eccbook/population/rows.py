"""Equation 9 for one object, or one system of objects with joint samples.

    L = (1/K) Σ_k w_k,  with  w_k = Π_objects f(x_k) / p₀(x_k)

Its Monte Carlo variance is Var(ln L) = τ (Σw² / (Σw)² − 1/K), where the autocorrelation time τ is
1 for independent draws, and its effective number of samples is (Σw)² / (τ Σw²).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from eccbook.base import Floats
from eccbook.population.axes import Points
from eccbook.population.model import Draws, Model


class Sum(NamedTuple):
    """Equation 9 at each draw of the population's parameters."""

    log: Floats
    variance: Floats
    n_eff: Floats
    posterior: Floats
    """The probability of each row, with shape (draw, row)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """Weighted points. A row is a sample, several that nearly coincide, or a quadrature node."""

    name: str
    members: tuple[str, ...]
    points: tuple[Points, ...]
    """The values of each member."""
    weight: Floats
    """Σ 1/(K p₀) over the row's samples."""
    square: Floats
    """Σ 1/(K p₀)²; zero for quadrature, which has no Monte Carlo error."""
    share: Floats
    """The row's probability under the interim prior."""
    size: float
    tau: float = 1.0
    support: tuple[float, float] = (-np.inf, np.inf)
    """Where the interim prior let samples fall."""
    exponents: tuple[float, float] = (np.nan, np.nan)
    """The interim prior's power law at each bound that the samples come near."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def log_density(self, model: Model, draws: Draws) -> Floats:
        """Σ ln f over the members, with shape (draw, row)."""
        first, *others = (model.evaluate(points, draws) for points in self.points)
        return sum(others, start=first)

    def total(self, model: Model, draws: Draws) -> Sum:
        """The direct sum, with no interpolation."""
        log_f = np.maximum(self.log_density(model, draws), -1e300)
        peak = log_f.max(axis=1)
        f = np.exp(np.maximum(log_f - peak[:, None], -300))
        mean = f @ self.weight
        f /= mean[:, None]
        concentration = f**2 @ self.square
        with np.errstate(divide="ignore"):
            n_eff = 1 / (self.tau * concentration)
        variance = self.tau * np.maximum(concentration - 1 / self.size, 0)
        return Sum(peak + np.log(mean), variance, n_eff, f * self.weight)

    def moments(self, model: Model, probability: Floats) -> list[tuple[float, float]]:
        """Each member's mean and sd, given the probability of each row."""
        values = [points[model.axis] for points in self.points]
        means = [float(probability @ x) for x in values]
        return [
            (m, float(probability @ (x - m) ** 2) ** 0.5)
            for m, x in zip(means, values, strict=True)
        ]


def autocorrelation_time(x: Floats) -> float:
    """How many rows are worth one independent draw; exactly 1 without evidence of more.

    Two signs count. A value repeated m times weighs as m², not m. And the means of batches of
    rows scatter τ times more, in variance, than they would if the rows were independent.
    """
    count = len(x)
    if count < 32:
        return 1.0
    ordered = np.sort(x)
    rounded = np.array_equal(x[:100], np.round(x[:100], 6))
    if rounded and np.array_equal(x, ordered):
        return 1.0
    # Rounding makes different draws equal, so then only neighbours count as repeats.
    repeats = np.diff(np.flatnonzero(np.diff(x if rounded else ordered)), prepend=-1)
    repeats = np.append(repeats, count - repeats.sum())
    tau = float(repeats @ repeats / count)
    if np.array_equal(x, ordered) or np.array_equal(x[::-1], ordered):
        return tau  # Sorted by value: the order says nothing of the chain.
    # Clipping the tails keeps the batch means near Gaussian.
    clipped = np.clip(x, ordered[count // 20], ordered[-1 - count // 20])
    if (variance := clipped.var()) == 0:
        return tau
    for batches in (1024, 256, 64, 16):
        if (length := count // batches) >= 2:
            means = clipped[: batches * length].reshape(batches, length).mean(axis=1)
            ratio = length * means.var(ddof=1) / variance
            if ratio > tau * chdtri(batches - 1, 1e-4) / (batches - 1):
                tau = float(ratio)
    return tau
