"""Planets in a part U of the region that a star's prior does not reach. Its fit is blind to them.

So each draw of n planets stands also for that draw with j more, anywhere in U:

    Z(n, j) = Z_n · C(n + j, j) · s^j

The j are drawn from a broad density q that fills the region, of which U holds the share s. Their
weights f/q then integrate the population over U, which marginalises over those planets.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eccbook.base import Bounds, random_stream
from eccbook.population.inputs.region import broad_density, prior_range
from eccbook.population.models.rates import Occurrence
from eccbook.samples.draws import Samples

POINTS = 2**14  # over the whole region. Sobol points are most even in powers of two.


class Unseen(NamedTuple):
    """Evenly spread planets in U, and its share s of the region."""

    planets: Samples
    share: float

    def draw(self, number: int, rows: int) -> list[Samples]:
        """Joint samples of this many planets. Each has the same points, in an order of its own."""
        rng = random_stream(0, "unseen planets")
        chosen = np.arange(rows) % len(self.planets)
        return [self.planets.take(rng.permutation(chosen)) for _ in range(number)]


def short_ranges(interim: Samples, region: Mapping[str, Bounds]) -> dict[str, Bounds]:
    """The prior's range in each quantity where it stops short of the region's."""
    short = {}
    for quantity, (low, high) in region.items():
        start, end = prior_range(interim, quantity)
        if start > low or end < high:
            short[quantity] = start, end
    return short


@lru_cache(maxsize=8)
def unseen_part(interim: Samples, model: Occurrence) -> Unseen | None:
    """U, or None if this prior reaches the whole region."""
    short = short_ranges(interim, model.within)
    if not short:
        return None
    from scipy.stats import qmc  # which loads slowly

    broad = {quantity: broad_density(bounds) for quantity, bounds in model.within.items()}
    quantiles = qmc.Sobol(len(broad), seed=0).random(POINTS).T
    values = {name: broad[name].ppf(u) for name, u in zip(broad, quantiles, strict=True)}

    beyond = np.zeros(POINTS, bool)
    for quantity, (start, end) in short.items():
        beyond |= (values[quantity] < start) | (values[quantity] > end)
    if not beyond.any():  # a sliver
        return None
    return Unseen(Samples(values, broad).take(beyond), float(beyond.mean()))
