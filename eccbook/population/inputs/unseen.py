"""Planets that a star's prior does not reach, though the model does. Its fit is blind to them.

So each draw of n planets stands also for that draw with j more, anywhere in the unreached part U:

    Z(n, j) = Z_n · C(n + j, j) · s^j

The j are drawn from a density q, of which U holds the share s. Their weights f/q then integrate
the population over U, which marginalises over those planets. Inside the region, q is a broad
density that fills it. Outside, U is a set of cells (see `region.py`).
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from eccbook.base import Bounds, Floats, Ints, random_stream
from eccbook.population.inputs.region import broad_density, prior_range, unreached_cells
from eccbook.population.models.rates import Occurrence
from eccbook.samples.draws import Samples

POINTS = 2**14  # over the whole region. Sobol points are most even in powers of two.
ROWS = 512  # for unseen planets that have no fitted ones beside them


class Group(NamedTuple):
    """Joint samples of one number of planets. That of none is a single, exact row."""

    planets: Sequence[Samples]
    evidence: float
    log_evidence_error: float
    tau: float
    cells: Sequence[Ints] = ()
    """Further planets outside the region, of which only the cell is known."""

    @property
    def number(self) -> int:
        return len(self.planets) + len(self.cells)

    @property
    def size(self) -> int:
        if self.planets:
            return len(self.planets[0])
        return len(self.cells[0]) if self.cells else 1


class Unseen(NamedTuple):
    """Evenly spread planets in the region's part of U, and its share s."""

    planets: Samples
    share: float


def with_unseen_inside(groups: Sequence[Group], unseen: Unseen, cap: int) -> list[Group]:
    """The groups, then each again with 1, 2, … more planets in the region, up to the cap."""
    extended = list(groups)
    for group in groups:
        for j in range(1, cap - group.number + 1):
            further = map(unseen.planets.take, _even_choices(group, j, len(unseen.planets)))
            evidence = _evidence(group, j, unseen.share)
            extended.append(group._replace(planets=[*group.planets, *further], evidence=evidence))
    return extended


def with_unseen_outside(
    groups: Sequence[Group], interim: Samples, model: Occurrence, cell_probability: Floats, cap: int
) -> list[Group]:
    """The same for planets outside it. Their q is `cell_probability`, which is even over U."""
    cells = unreached_cells(interim, model)
    extended = list(groups)
    if not cells.size:
        return extended
    for group in groups:
        for j in range(1, cap - group.number + 1):
            further = [cells[chosen] for chosen in _even_choices(group, j, len(cells))]
            evidence = _evidence(group, j, cell_probability[cells].sum())
            extended.append(group._replace(cells=further, evidence=evidence))
    return extended


def _evidence(group: Group, j: int, share: float) -> float:
    """Z(n, j) = Z_n C(n + j, j) s^j."""
    return group.evidence * comb(group.number + j, j) * share**j


def _even_choices(group: Group, planets: int, options: int) -> list[Ints]:
    """For each further planet, an option in each row: all in turn, in an order of its own."""
    rng = random_stream(group.number, "unseen planets")
    rows = group.size if group.number else ROWS
    return [rng.permutation(np.arange(rows) % options) for _ in range(planets)]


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
    """The region's part of U, or None if this prior reaches all of the region."""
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
