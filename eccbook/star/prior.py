"""The interim prior of one star's fit."""

import math
from dataclasses import dataclass

from eccbook.base import Bounds, InputError

MAX_PLANETS = 5


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Flat in ln T, ln κ and ln S within bounds; flat in e, both angles, offsets and trend.

    The defaults suit real data. `trend` is the degree of a polynomial in time: 0, 1 or 2.
    `planet_periods`, one range for each planet, replaces `period`.
    """

    period: Bounds = (0.5, 50_000.0)
    amplitude: Bounds = (0.1, 100_000.0)
    jitter: Bounds = (0.1, 1000.0)
    planets: int = 1
    trend: int = 0
    planet_periods: tuple[Bounds, ...] = ()

    def __post_init__(self) -> None:
        for name in ("period", "amplitude", "jitter"):
            object.__setattr__(self, name, _checked(name, getattr(self, name)))
        ranges = tuple(_checked("period", bounds) for bounds in self.planet_periods)
        object.__setattr__(self, "planet_periods", ranges)
        if self.planets not in range(1, MAX_PLANETS + 1):
            raise InputError(f"the number of planets must be 1 to {MAX_PLANETS}: {self.planets}")
        if self.trend not in (0, 1, 2):
            raise InputError(f"the trend's degree must be 0, 1 or 2, not {self.trend}")
        object.__setattr__(self, "trend", int(self.trend))
        if ranges and len(ranges) != self.planets:
            raise InputError(
                f"{len(ranges)} period ranges for {self.planets} planets: give one each, or none"
            )

    @property
    def period_ranges(self) -> tuple[Bounds, ...]:
        """One range of periods for each planet."""
        return self.planet_periods or (self.period,) * self.planets


def _checked(name: str, bounds: Bounds) -> Bounds:
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        raise InputError(f"the {name} range must be two numbers, not {bounds!r}") from None
    if not 0 < low < high < math.inf:
        raise InputError(f"the {name} range needs 0 < low < high < ∞, not {low:g} to {high:g}")
    return low, high


# The paper gives no bounds. These enclose its simulated planets.
PAPER_PRIOR = Prior(period=(2, 2000), amplitude=(0.1, 10_000), jitter=(0.1, 100))
