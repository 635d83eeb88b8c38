"""A mixture of Student's t distributions that can be drawn from and refitted to weighted points."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats
from eccbook.kernels import student


@dataclass(frozen=True)
class Mixture:
    """`share` need not sum to 1. `root` holds the Cholesky factors of the scale matrices.

    A phase is cut off half a turn from its component's mean, so that the density has one term.
    """

    share: Floats
    mean: Floats
    root: Floats
    planets: int
    freedom: int

    def __len__(self) -> int:
        return len(self.share)

    def __getitem__(self, keep: NDArray) -> "Mixture":
        return replace(self, share=self.share[keep], mean=self.mean[keep], root=self.root[keep])

    def __add__(self, other: "Mixture") -> "Mixture":
        return replace(
            self,
            share=np.concatenate([self.share, other.share]),
            mean=np.concatenate([self.mean, other.mean]),
            root=np.concatenate([self.root, other.root]),
        )

    def scaled(self, total: float) -> "Mixture":
        return replace(self, share=self.share * total / self.share.sum()) if len(self) else self

    def greatest(self, count: int) -> "Mixture":
        return self[np.argsort(-self.share)[:count]]

    @property
    def of_noise(self) -> "Mixture":
        """The trailing block: the noise alone, as it is at each component's own orbits."""
        size = 3 * self.planets
        return Mixture(self.share, self.mean[:, size:], self.root[:, size:, size:], 0, freedom=6)

    @property
    def of_weakest(self) -> "Mixture":
        """The marginal of one orbit: in each component, the least certain."""
        rows = self.root[:, : 3 * self.planets].reshape(len(self), self.planets, 3, -1)
        which = np.arange(len(self)), np.square(rows).sum(axis=-1).prod(axis=-1).argmax(axis=1)
        mean = self.of_orbits.mean.reshape(len(self), -1, 3)[which]
        root = np.linalg.cholesky(rows[which] @ rows[which].mT * (1 + 1e-9 * np.eye(3)))
        return Mixture(self.share, mean, root, 1, freedom=4)

    @cached_property
    def of_orbits(self) -> "Mixture":
        """The marginal without the noise: the leading block, with the same degrees of freedom."""
        size = 3 * self.planets
        return replace(self, mean=self.mean[:, :size].copy(), root=self.root[:, :size, :size])

    @cached_property
    def components(self) -> student.Components:
        size, freedom = self.mean.shape[1], self.freedom
        log_norm = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
        norm = math.exp(log_norm) / (math.pi * freedom) ** (size / 2)
        height = self.share * norm / np.diagonal(self.root, axis1=1, axis2=2).prod(axis=1)
        cyclic = np.zeros(size)
        cyclic[1 : 3 * self.planets : 3] = 1
        whiten = np.ascontiguousarray(np.linalg.inv(self.root))
        return student.Components(height, np.ascontiguousarray(self.mean), whiten, cyclic, freedom)

    def density(self, points: Floats) -> Floats:
        return student.density(self.components, np.ascontiguousarray(points))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Points, grouped by component. Those past a phase's cut are NaN."""
        points = rng.standard_normal((self.mean.shape[1], count))
        if not count:
            return points
        points *= np.sqrt(self.freedom / rng.chisquare(self.freedom, count))
        counts = rng.multinomial(count, self.share / self.share.sum())
        for part, root in zip(
            np.split(points, counts.cumsum()[:-1], axis=1), self.root, strict=True
        ):
            part[:] = root @ part
        points[:, (np.abs(points[1 : 3 * self.planets : 3]) > 0.5).any(axis=0)] = np.nan
        return points + np.repeat(self.mean.T, counts, axis=1)

    def refit(self, points: Floats, scale: Floats) -> "Mixture":
        """One step of expectation-maximisation; `scale` is weight over the proposal's density.

        The old shape counts as a few draws, so that a component cannot collapse onto one point.
        """
        size = self.mean.shape[1]
        (mass, square, pull), first, second = student.moments(self.components, points, scale)
        mass, pull = mass + 1e-150, pull + 1e-150
        support = mass**2 / (square + 1e-280)
        trust = support / (support + size + 2)
        shift = first / pull[:, None] * np.sqrt(trust)[:, None]
        centre = first / pull[:, None]
        spread = second / pull[:, None, None] - np.einsum("c,cp,cq->cpq", trust, centre, centre)
        # In the old shape's own units the blend stays positive definite, however thin it is.
        whiten, trust = self.components.whiten, trust[:, None, None]
        blend = trust * whiten @ spread @ whiten.mT + (1 - trust + 1e-6) * np.eye(size)
        root = self.root @ np.linalg.cholesky(blend)
        return replace(self, share=mass, mean=self.mean + shift, root=root)
