"""A mixture of Student's t distributions that can be drawn from and refitted to weighted points."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats, Ints
from eccbook.kernels import student


@dataclass(frozen=True)
class StudentMixture:
    """A distribution of the points of `model.py`. Index it to pick components; add two to join.

    A phase is cut off half a turn from its component's mean, so that the density has one term.

    Attributes
    ----------
    weight : (component,) array
        They need not sum to 1. The density integrates to their sum.
    mean : (component, coordinate) array
    root : (component, coordinate, coordinate) array
        The Cholesky factors of the scale matrices.
    planets : int
        How many orbits, of three coordinates each, come before the noise's coordinates.
    freedom : int
        ν, the degrees of freedom of every component.
    """

    weight: Floats
    mean: Floats
    root: Floats
    planets: int
    freedom: int

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, keep: Ints | NDArray[np.bool_]) -> "StudentMixture":
        return replace(self, weight=self.weight[keep], mean=self.mean[keep], root=self.root[keep])

    def __add__(self, other: "StudentMixture") -> "StudentMixture":
        return replace(
            self,
            weight=np.concatenate([self.weight, other.weight]),
            mean=np.concatenate([self.mean, other.mean]),
            root=np.concatenate([self.root, other.root]),
        )

    def scaled(self, total: float) -> "StudentMixture":
        """With weights that sum to `total`."""
        if not len(self):
            return self
        return replace(self, weight=self.weight * total / self.weight.sum())

    def heaviest(self, count: int) -> "StudentMixture":
        """At most so many components, by falling weight."""
        return self[np.argsort(-self.weight)[:count]]

    @property
    def _cyclic(self) -> Floats:
        """1 for each phase, and 0 for the other coordinates."""
        cyclic = np.zeros(self.mean.shape[1])
        cyclic[1 : 3 * self.planets : 3] = 1
        return cyclic

    @property
    def of_noise(self) -> "StudentMixture":
        """The trailing block: the noise alone, as it is at each component's own orbits."""
        start = 3 * self.planets
        mean = self.mean[:, start:]
        root = self.root[:, start:, start:]
        return StudentMixture(self.weight, mean, root, planets=0, freedom=6)

    @cached_property
    def of_orbits(self) -> "StudentMixture":
        """The marginal without the noise: the leading block, with the same degrees of freedom."""
        end = 3 * self.planets
        return replace(self, mean=self.mean[:, :end].copy(), root=self.root[:, :end, :end])

    def marginal(self, rows: slice) -> "StudentMixture":
        """That of one orbit's coordinates, or of some of the noise's."""
        scale_matrix = self.root[:, rows] @ self.root[:, rows].mT
        planets = int(rows.start < 3 * self.planets)
        mean = self.mean[:, rows].copy()
        return StudentMixture(self.weight, mean, _root(scale_matrix), planets, freedom=7)

    @property
    def of_weakest_orbit(self) -> "StudentMixture":
        """The marginal of one orbit: in each component, the least certain."""
        rows = self.root[:, : 3 * self.planets].reshape(len(self), self.planets, 3, -1)
        variances = np.square(rows).sum(axis=-1)  # (component, planet, coordinate)
        weakest = (np.arange(len(self)), variances.prod(axis=-1).argmax(axis=1))
        mean = self.of_orbits.mean.reshape(len(self), -1, 3)[weakest]
        scale_matrix = rows[weakest] @ rows[weakest].mT
        return StudentMixture(self.weight, mean, _root(scale_matrix), planets=1, freedom=4)

    @cached_property
    def components(self) -> student.Components:
        """The same mixture, as the kernels take it."""
        size = self.mean.shape[1]
        # At its mean, a component's density is Γ((ν + D)/2) / (Γ(ν/2) (πν)^(D/2) det root).
        log_gamma_ratio = math.lgamma((self.freedom + size) / 2) - math.lgamma(self.freedom / 2)
        norm = math.exp(log_gamma_ratio) / (math.pi * self.freedom) ** (size / 2)
        determinant = np.diagonal(self.root, axis1=1, axis2=2).prod(axis=1)
        return student.Components(
            peak=self.weight * norm / determinant,
            mean=np.ascontiguousarray(self.mean),
            whiten=np.ascontiguousarray(np.linalg.inv(self.root)),
            cyclic=self._cyclic,
            freedom=self.freedom,
        )

    def density(self, points: Floats) -> Floats:
        return student.density(self.components, np.ascontiguousarray(points))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Points, grouped by component. Those past a phase's cut are NaN."""
        # x = mean + root z √(ν/χ²_ν), with z a unit Gaussian.
        offsets = rng.standard_normal((self.mean.shape[1], count))
        if not count:
            return offsets
        offsets *= np.sqrt(self.freedom / rng.chisquare(self.freedom, count))
        counts = rng.multinomial(count, self.weight / self.weight.sum())
        mean, root = np.ascontiguousarray(self.mean), np.ascontiguousarray(self.root)
        return student.place(mean, root, self._cyclic, counts, offsets)

    def draw_shuffled(self, count: int, rng: np.random.Generator) -> Floats:
        """Points in random order, which can be paired with others."""
        return self.draw(count, rng)[:, rng.permutation(count)]

    def refit(self, points: Floats, scale: Floats) -> "StudentMixture":
        """One step of expectation-maximisation; `scale` is weight over the proposal's density.

        The old shape counts as a few draws, so that a component cannot collapse onto one point.
        `kernels/student.py` defines the sums.
        """
        size = self.mean.shape[1]
        sums, first_moment, second_moment = student.moments(self.components, points, scale)
        sum_r, sum_r_squared, sum_ru = sums
        weight = sum_r + 1e-150  # these floors serve a component with no point near it
        sum_ru = sum_ru + 1e-150
        effective_draws = weight**2 / (sum_r_squared + 1e-280)
        rate = effective_draws / (effective_draws + size + 2)  # the points' part in the new shape

        # The mean moves √rate of the way to the points' centre. The scatter is about the new mean.
        centre = first_moment / sum_ru[:, None]
        shift = centre * np.sqrt(rate)[:, None]
        shift_squared = np.einsum("c,cp,cq->cpq", rate, centre, centre)
        scatter = second_moment / sum_ru[:, None, None] - shift_squared

        # In the old shape's own units the blend stays positive definite, however thin it is.
        whiten = self.components.whiten
        rate = rate[:, None, None]
        new_part = rate * whiten @ scatter @ whiten.mT
        old_part = (1 - rate + 1e-6) * np.eye(size)
        root = self.root @ np.linalg.cholesky(new_part + old_part)
        return replace(self, weight=weight, mean=self.mean + shift, root=root)


def _root(scale_matrix: Floats) -> Floats:
    """Cholesky factors. A slightly larger diagonal keeps them safe from rounding."""
    size = scale_matrix.shape[-1]
    return np.asarray(np.linalg.cholesky(scale_matrix * (1 + 1e-9 * np.eye(size))))
