"""A proposal for the noise that draws each of its coordinates on its own.

Once the orbits are known, the jitters of different instruments hardly depend on one another. But
each is lopsided, and a mixture over all of them together would need a component for every
combination of their sides. A product of small mixtures, one for each, grows only with their number.
"""

from dataclasses import dataclass

import numpy as np

from eccbook.base import Floats
from eccbook.star.mixture import StudentMixture

FIRST_MEANS = (0.1, 0.5, 0.9)  # as quantiles
FREEDOM = 7
REFITS = 15


@dataclass(frozen=True)
class Marginals:
    """Arrays of the noise are (coordinate, draw)."""

    mixtures: tuple[StudentMixture, ...]

    @classmethod
    def fitted(cls, noise: Floats, weight: Floats) -> "Marginals":
        return cls(tuple(_fitted(values, weight) for values in noise))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        # A mixture's draws come grouped by component, so each is shuffled.
        return np.array([rng.permutation(each.draw(count, rng)[0]) for each in self.mixtures])

    def density(self, noise: Floats) -> Floats:
        pairs = zip(self.mixtures, noise, strict=True)
        return np.prod([each.density(values[None]) for each, values in pairs], axis=0)


def _fitted(values: Floats, weight: Floats) -> StudentMixture:
    """One coordinate's mixture, by expectation-maximisation."""
    means = np.quantile(values, FIRST_MEANS, weights=weight, method="inverted_cdf")
    roots = np.full((len(means), 1, 1), np.ptp(means) / 4 + 1e-6)
    mixture = StudentMixture(np.ones(len(means)), means[:, None], roots, 0, FREEDOM)
    points = np.ascontiguousarray(values[None])
    for _ in range(REFITS):
        mixture = mixture.refit(points, weight / (mixture.density(points) + 1e-300))
    return mixture.scaled(1)
