"""A proposal that draws each block of coordinates on its own: each orbit, and then the noise.

Planets of different periods hardly depend on one another, and nor do the jitters of different
instruments. But each has an odd shape, and a mixture over all of them together would need a
component for every combination. A product of small mixtures grows only with their number.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from eccbook.base import Floats
from eccbook.star.mixture import StudentMixture

MOST_JOINT_JITTERS = 2  # More get a block each. So few share one with the rest of the noise.
COMPONENTS_PER_COORDINATE = 8
MOST_COMPONENTS = 24
REFITS = 5


@dataclass(frozen=True)
class Marginals:
    """A mixture for each of the `blocks`, which are rows of a point."""

    blocks: tuple[slice, ...]
    mixtures: tuple[StudentMixture, ...]

    @classmethod
    def fitted(
        cls, peaks: StudentMixture, jitters: int, points: Floats, weight: Floats
    ) -> "Marginals":
        """To these weighted points, starting from the marginals of the mixture on the peaks."""
        first_jitter = 3 * peaks.planets
        edges = {*range(0, first_jitter + 1, 3), len(points)}
        if jitters > MOST_JOINT_JITTERS:
            edges.update(range(first_jitter, first_jitter + jitters + 1))
        blocks = tuple(slice(start, end) for start, end in pairwise(sorted(edges)))
        mixtures = [_fitted(peaks.marginal(block), points[block], weight) for block in blocks]
        return cls(blocks, tuple(mixtures))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return np.vstack([each.draw_shuffled(count, rng) for each in self.mixtures])

    def density(self, points: Floats) -> Floats:
        pairs = zip(self.mixtures, self.blocks, strict=True)
        return np.prod([each.density(points[block]) for each, block in pairs], axis=0)


def _fitted(mixture: StudentMixture, points: Floats, weight: Floats) -> StudentMixture:
    """By expectation-maximisation. A little weight is then shared evenly, for the thin parts."""
    mixture = mixture.heaviest(min(COMPONENTS_PER_COORDINATE * len(points), MOST_COMPONENTS))
    for _ in range(REFITS):
        mixture = mixture.refit(points, weight / (mixture.density(points) + 1e-300))
    evened = mixture.scaled(0.93).weight + 0.07 / len(mixture)
    return replace(mixture, weight=evened, root=1.03 * mixture.root)
