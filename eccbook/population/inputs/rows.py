"""The one form that all input takes, and equation 9 for one system in that form.

    L = Σ_k weight_k Π_objects f(x_k),  with  weight_k = 1 / (K Π_objects p₀(x_k))

If p_k is a row's share of L, and s_k its share of the samples, the Monte Carlo variance of ln L
is τ Σ (p_k − s_k)². The autocorrelation time τ is 1 for independent draws. The effective number
of samples is 1 / (τ Σ p_k²). A star with any number of planets has a group of rows for each number;
a group's share P of L scales its s_k, and the error σ of its ln Z adds (σP)².
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from eccbook.base import Bounds, Floats, Ints
from eccbook.core.likelihood import marginal_likelihood
from eccbook.population.models.axes import Axis, Columns, shares
from eccbook.population.models.model import Draws, Model, log_product


class Sum(NamedTuple):
    """Equation 9 at each draw of the population's parameters."""

    log: Floats
    variance: Floats
    n_eff: Floats
    posterior: Floats
    """The probability of each row, with shape (draw, row)."""


class Group(NamedTuple):
    """Consecutive rows from one set of draws."""

    start: int = 0
    spread: float = 0.0
    """τ Σ s²; with equal weights −τ/K, which takes in the cross term."""
    error: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedPoints:
    """Weighted points. A row is a sample, several that coincide, or a quadrature node."""

    name: str
    objects: tuple[str, ...]
    columns: Columns
    """Each variable's values, with shape (object, row)."""
    weight: Floats
    probability: Floats
    """The row's probability under the interim prior."""
    square: Floats
    """τ Σ weight² over the row's samples; zero for quadrature, which has no Monte Carlo error."""
    cross: Floats | None = None
    """τ Σ weight × s, if the samples' own weights differ."""
    groups: tuple[Group, ...] = (Group(),)
    log_scale: float = 0.0
    """ln of a factor that was taken out of the weights."""
    fingerprint: tuple[float, float] = (0.0, 0.0)
    """A mark of the data, and the mean ln p₀: evidences compare only if both agree."""
    support: Mapping[str, Bounds] = field(default_factory=dict)
    """Where the interim prior let each quantity fall."""
    exponents: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The interim prior's power law at each bound that the samples come near."""
    undetected: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def direct_sum(self, model: Model, draws: Draws) -> Sum:
        """The direct sum, with no interpolation."""
        log_f = log_product(model, self.columns, draws)
        log_likelihood, f = marginal_likelihood(log_f, self.weight, self.log_scale)
        posterior, concentration = f * self.weight, f**2 @ self.square
        starts, spread, error = zip(*self.groups, strict=True)
        whole = np.add.reduceat(posterior, starts, axis=1)
        variance = (
            concentration + whole**2 @ spread - (0 if self.cross is None else 2 * f @ self.cross)
        )
        variance = np.maximum(variance, 0) + whole**2 @ np.square(error)
        with np.errstate(divide="ignore"):
            return Sum(log_likelihood, variance, 1 / concentration, posterior)

    def moving_variance(self, posterior: Floats) -> float:
        """The part of Var(ln L) that changes among the draws: only that can move a posterior."""
        starts, _, error = zip(*self.groups, strict=True)
        whole = np.add.reduceat(posterior, starts, axis=1)
        own = (posterior / self.weight).var(axis=0, ddof=1) @ self.square
        return float(own + whole.var(axis=0, ddof=1) @ np.square(error))

    def moments(self, quantity: str, probability: Floats) -> Floats:
        """Each object's chance of being there, mean and sd, given the probability of each row."""
        x = self.columns[quantity].reshape(len(self.objects), -1)  # A star pools its planets.
        p = np.resize(probability, x.shape) * ~np.isnan(x)
        x, number = np.nan_to_num(x), p.sum(axis=1)
        with np.errstate(invalid="ignore"):
            mean = (p * x).sum(axis=1) / number
            sd = np.sqrt((p * (x - mean[:, None]) ** 2).sum(axis=1) / number)
        return np.column_stack([number, mean, sd])

    def shares(self, axes: Sequence[Axis]) -> Floats:
        """How much each object belongs to each node of these covariates, before any population."""
        columns = {
            a.variable: self.columns[a.variable].reshape(len(self.objects), -1) for a in axes
        }
        present = ~np.isnan(columns[axes[0].variable])
        own = shares(axes, {name: np.nan_to_num(x, nan=1.0) for name, x in columns.items()})
        total = np.einsum("or,orn->on", np.resize(self.probability, present.shape) * present, own)
        return total / np.maximum(total.sum(axis=1, keepdims=True), 1e-300)

    def merged(self, cell: Ints, centroid: str | None = None) -> "WeightedPoints":
        """One row for each value of `cell`, which must keep the groups apart and in order."""
        _, first, cell = np.unique(cell, return_index=True, return_inverse=True)
        names = [
            n for n in ("weight", "probability", "square", "cross") if getattr(self, n) is not None
        ]
        sums: dict = {name: np.bincount(cell, getattr(self, name)) for name in names}
        columns = {name: values[:, first] for name, values in self.columns.items()}
        if centroid:
            x = self.columns[centroid][0]
            mean = np.bincount(cell, self.weight * x) / sums["weight"]
            columns[centroid] = np.clip(mean, x.min(), x.max())[None]
        starts = np.minimum.reduceat(cell, [group.start for group in self.groups]).tolist()
        groups = tuple(g._replace(start=n) for g, n in zip(self.groups, starts, strict=True))
        return replace(self, columns=columns, groups=groups, **sums)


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
