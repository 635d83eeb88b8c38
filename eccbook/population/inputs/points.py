"""The one form that all input takes, and equation 9 for one system in that form.

    L = Σ_k w_k Π_objects f(x_k),  with  w_k = s_k / Π_objects p₀(x_k)

Here s_k is the probability of row k under the interim prior: 1/K for K samples of equal weight.
Under the population, its probability is p_k = w_k Π f(x_k) / L. Then

    Var(ln L) = τ Σ (p_k − s_k)²,    n_eff = 1 / (τ Σ p_k²)

are the Monte Carlo variance and the effective number of samples. The autocorrelation time τ is 1
for independent draws.

A star with any number of planets has a group of rows for each number. A group's probability
P = Σ p_k scales its s_k, and the error σ of its ln Z adds (σP)² to the variance.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from eccbook.base import Bounds, Floats, Ints
from eccbook.core.likelihood import marginal_likelihood
from eccbook.population.models.axes import Axis, Columns, shares
from eccbook.population.models.model import Draws, Model, log_product


@singledispatch
def weighted_points(
    source: object, model: Model, max_rows: int | None = None
) -> list["WeightedPoints"]:
    """Check a source against the model, and reduce it to weighted points.

    To add a kind of source, write a function with these parameters and decorate it with
    `@weighted_points.register`. If it measures an object, derive its class from `MeasuredObject`.
    Any other class serves as a selection.

    Parameters
    ----------
    source : object
        What is known of one object or system, or of the selection.
    model : Model
        It says which variables the points need, and their bounds.
    max_rows : int, optional
        How many samples to keep, of a source that must be thinned.

    Returns
    -------
    list of WeightedPoints
        One for each sum in the likelihood. An object has one. A selection has one for each node
        of the covariates that have no model.
    """
    raise TypeError(f"no function is registered with weighted_points for {type(source).__name__}")


class DirectSum(NamedTuple):
    """Equation 9 for one system, at each draw of the population's parameters."""

    log: Floats
    variance: Floats
    n_eff: Floats
    posterior: Floats
    """p_k, with shape (draw, row)."""


class RowGroup(NamedTuple):
    """Consecutive rows from one set of draws."""

    start: int = 0
    variance_offset: float = 0.0
    """τ Σ s². With equal weights it is −τ/K, which takes in the cross term −2τ Σ p s."""
    log_evidence_error: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedPoints:
    """The terms of one sum. A row is a sample, several that coincide, or a quadrature node."""

    name: str
    objects: tuple[str, ...]
    columns: Columns
    """Each variable's values, with shape (object, row)."""
    weight: Floats
    """w_k."""
    probability: Floats
    """s_k."""
    squared_weight: Floats
    """τ Σ w² over the row's samples; zero for quadrature, which has no Monte Carlo error."""
    cross_weight: Floats | None = None
    """τ Σ w s over the row's samples, if the samples' own weights differ."""
    groups: tuple[RowGroup, ...] = (RowGroup(),)
    log_scale: float = 0.0
    """ln of a factor that was taken out of the weights."""
    fingerprint: tuple[float, float] = (0.0, 0.0)
    """A checksum of the data, and the mean ln p₀: evidences compare only if both agree."""
    support: Mapping[str, Bounds] = field(default_factory=dict)
    """The range of each quantity that a selection's injections cover."""
    prior_ranges: tuple[Mapping[str, Bounds], ...] = ()
    """For each object, where its interim prior let each quantity fall."""
    exponents: tuple[Mapping[str, tuple[float, float]], ...] = ()
    """For each object, its interim prior's power law at each bound that its samples come near."""
    as_given: Callable[[], "WeightedPoints"] | None = None
    """Makes a row for every sample, if these rows were merged at centroids or thinned."""
    thinned: bool = False
    """Whether samples were left out."""
    undetected: int = 0
    """How many of the objects were not detected by their own fit."""
    own_selection: "WeightedPoints | None" = None
    """The sum for the detectable fraction of this object alone, by which its L is divided."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def every_sample(self) -> "WeightedPoints":
        """The same sum, not merged at centroids or thinned. It is large, so it is not kept."""
        return self.as_given() if self.as_given else self

    def unmerged(self) -> "WeightedPoints":
        """The same sum, with a row for every sample that thinning has kept."""
        return self if self.thinned else self.every_sample()

    def direct_sum(self, model: Model, draws: Draws) -> DirectSum:
        """Equation 9 summed row by row, with no interpolation."""
        log_f = log_product(model, self.columns, draws)
        log_likelihood, f_over_l = marginal_likelihood(log_f, self.weight, self.log_scale)
        posterior = f_over_l * self.weight

        # Var(ln L) = τ Σ p² + τ Σ s² − 2τ Σ p s + Σ (σP)²
        starts, offsets, errors = zip(*self.groups, strict=True)
        group_probability = np.add.reduceat(posterior, starts, axis=1)
        concentration = f_over_l**2 @ self.squared_weight
        variance = concentration + group_probability**2 @ offsets
        if self.cross_weight is not None:
            variance -= 2 * f_over_l @ self.cross_weight
        variance = np.maximum(variance, 0) + group_probability**2 @ np.square(errors)
        with np.errstate(divide="ignore"):  # quadrature is worth infinitely many samples
            n_eff = 1 / concentration
        return DirectSum(log_likelihood, variance, n_eff, posterior)

    def moving_variance(self, posterior: Floats) -> float:
        """The part of Var(ln L) that changes among the draws."""
        starts, _, errors = zip(*self.groups, strict=True)
        group_probability = np.add.reduceat(posterior, starts, axis=1)
        f_over_l = posterior / self.weight
        from_samples = f_over_l.var(axis=0, ddof=1) @ self.squared_weight
        from_evidences = group_probability.var(axis=0, ddof=1) @ np.square(errors)
        return float(from_samples + from_evidences)

    def moments(self, quantity: str, probability: Floats) -> Floats:
        """Each object's chance of being there, mean and sd, given the probability of each row."""
        x = self._by_object(quantity)
        p = np.resize(probability, x.shape) * ~np.isnan(x)
        x = np.nan_to_num(x)
        number = p.sum(axis=1)
        with np.errstate(invalid="ignore"):
            mean = (p * x).sum(axis=1) / number
            variance = (p * (x - mean[:, None]) ** 2).sum(axis=1) / number
            return np.column_stack([number, mean, np.sqrt(variance)])

    def covariate_fractions(self, axes: Sequence[Axis]) -> Floats:
        """How much each object belongs to each node of these covariates, before any population."""
        columns = {axis.variable: self._by_object(axis.variable) for axis in axes}
        present = ~np.isnan(columns[axes[0].variable])
        probability = np.resize(self.probability, present.shape) * present
        # An absent object has no probability, so any valid number may stand for its covariates.
        filled = {name: np.nan_to_num(x, nan=1.0) for name, x in columns.items()}
        total = np.einsum("or,orn->on", probability, shares(axes, filled))  # object, row, node
        return total / np.maximum(total.sum(axis=1, keepdims=True), 1e-300)

    def _by_object(self, variable: str) -> Floats:
        """One line of values for each of `objects`. A host is one object, and pools its planets."""
        return self.columns[variable].reshape(len(self.objects), -1)

    def merged(self, cell: Ints, centroid: str | None = None) -> "WeightedPoints":
        """One row for each value of `cell`, which must keep the groups apart and in order.

        A new row has the values of its first old one, except for the variable named as
        `centroid`, of which it has the weighted mean.
        """
        _, first_row, new_row = np.unique(cell, return_index=True, return_inverse=True)

        def summed(values: Floats) -> Floats:
            return np.asarray(np.bincount(new_row, values), dtype=float)

        weight = summed(self.weight)
        columns = {name: values[:, first_row] for name, values in self.columns.items()}
        if centroid:
            x = self.columns[centroid][0]
            mean = summed(self.weight * x) / weight
            columns[centroid] = np.clip(mean, x.min(), x.max())[None]
        starts = np.minimum.reduceat(new_row, [group.start for group in self.groups]).tolist()
        groups = [
            group._replace(start=start) for group, start in zip(self.groups, starts, strict=True)
        ]
        return replace(
            self,
            columns=columns,
            weight=weight,
            probability=summed(self.probability),
            squared_weight=summed(self.squared_weight),
            cross_weight=None if self.cross_weight is None else summed(self.cross_weight),
            groups=tuple(groups),
        )
