"""How many objects a star has: from a catalogue and its completeness, or from every star's fit."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import comb
from typing import Any, ClassVar

import numpy as np

from eccbook.base import Bounds, Floats, InputError, Ints
from eccbook.population.models.axes import Bins, Columns
from eccbook.population.models.binned import Step
from eccbook.population.models.composite import Joint
from eccbook.population.models.model import POSITIVE, Draws, Model, Part
from eccbook.samples.draws import DEFAULT_QUANTITY
from eccbook.units import without_unit

OUTSIDE = "outside_"
ORDINALS = ("hosts", "second", "third", "fourth", "fifth")
OUTSIDE_BINS = 4  # of eccentricity
SIDES = 4  # zones of each quantity: below or above its range, near or far


class Rate(Joint):
    """A catalogue as a Poisson process: `rate` objects a star within the model's bounds.

    `stars` is how many were searched. The selection gives the share of objects that are found.
    """

    limits: ClassVar[Mapping[str, Bounds]] = {"rate": POSITIVE}

    def __init__(self, model: Model, stars: float, **hyperpriors: Any) -> None:
        if not 0 < stars < np.inf:
            raise InputError(f"the number of stars searched must be positive, not {stars}")
        self.model, self.stars = model, float(stars)
        self._multiply(model, **hyperpriors)
        for axis in self.covariates:
            raise InputError(f"a rate needs a model of {axis.variable} too: use a joint model")

    def default_hyperpriors(self) -> dict[str, Any]:
        return {"rate": "log-normal:0.1,5"}

    def options(self) -> dict[str, Any]:
        return {"model": self.model, "stars": self.stars, "rate": str(self.hyperpriors["rate"])}


class Counts(Model):
    """P(k planets inside the region, m outside), over the C(k + m, k) ways to pick the k.

    A star has a first planet inside with the chance `hosts`, then a second with the chance
    `second`, and so on; `outside_1`, … do the same outside. In a fit of at most N planets, the
    last number that there is room for stands for itself and all higher ones.
    """

    def __init__(self, most: int, **hyperpriors: Any) -> None:
        self.most = most
        self.cases = [
            (k, m, room)
            for room in range(most + 1)
            for k in range(room + 1)
            for m in range(room - k + 1)
        ]
        self.limits = dict.fromkeys(self.default_hyperpriors(), (0.0, 1.0))  # type: ignore[misc]
        super().__init__((0, len(self.cases)), "counts", **hyperpriors)
        self.axis = Bins("counts", tuple(range(len(self.cases) + 1)))

    def default_hyperpriors(self) -> dict[str, Any]:
        outside = (f"{OUTSIDE}{n + 1}" for n in range(self.most))
        return dict.fromkeys((*ORDINALS[: self.most], *outside), "uniform:0,1")

    @property
    def coordinates(self) -> dict[str, int]:
        return {name: n for name, n in super().coordinates.items() if name == "hosts"}

    def code(self, inside: Ints, outside: Ints, room: int) -> Ints:
        """The place of each pair of numbers among the cases."""
        return np.searchsorted(np.dot(self.cases, [8, 1, 64]), 64 * room + 8 * inside + outside)

    @cached_property
    def _powers(self) -> Floats:
        """In each case, the powers of each chance and of its complement."""
        k, m, room = np.transpose(self.cases)
        n = np.arange(self.most)[:, None]
        return np.vstack([n < k, n < m, (n == k) & (k < room), (n == m) & (k + m < room)]) * 1.0

    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        chances = np.clip([draws[name] for name in self.hyperpriors], 1e-100, 1 - 1e-15)
        log_p = np.log(np.vstack([chances, 1 - chances])).T @ self._powers
        log_p -= np.log([comb(k + m, k) for k, m, _ in self.cases])
        index = np.atleast_2d(columns["counts"].astype(int))
        return np.take_along_axis(log_p, index, axis=1)


class Occurrence(Joint):
    """The planets of a whole survey: how many a star has `within` a region, and what they are like.

    `model` is of one or more quantities; the others of period, amplitude and eccentricity get
    steps. Keywords set hyperpriors: `hosts`, `second`, … for the multiplicity, and such as
    `period_epsilon` for those steps. Planets outside the region have their own numbers, shares of
    the `zones` around it, and steps in eccentricity. The fits set `most` and `zones`.
    """

    sampler = "hmc"

    def __init__(
        self,
        model: Model,
        within: Mapping[str, Bounds] | None = None,
        *,
        most: int = len(ORDINALS),
        zones: Sequence[int] = (),
        **hyperpriors: Any,
    ) -> None:
        self.model, self.most, self.zones, self._stated = model, most, list(zones), hyperpriors
        self.within: dict[str, Any] = {
            q: tuple(map(float, without_unit(b, q)[0])) for q, b in (within or {}).items()
        }
        left, steps = dict(hyperpriors), []
        for quantity, bounds in self.within.items():
            if len(bounds) != 2 or not bounds[0] < bounds[1]:
                raise InputError(f"the range of {quantity} needs low < high, not {bounds}")
            if quantity not in model.modelled and 0 <= bounds[0] < bounds[1] < np.inf:
                log = bool(bounds[0] > 0) and quantity != DEFAULT_QUANTITY
                bins = int(np.clip(round(np.log(bounds[1] / bounds[0])), 2, 8)) if log else 5
                epsilon = left.pop(f"{quantity}_epsilon", 1.0)
                steps.append(Step(bounds, quantity, bins=bins, log=log, epsilon=epsilon))
        self.counts = Counts(most, **left)
        hidden = [Part(self.counts)]
        # A zone of eccentricity would leave some of its bins empty.
        limited = DEFAULT_QUANTITY in (sorted(self.within)[zone // SIDES] for zone in zones)
        self.outside_bins = OUTSIDE_BINS if zones and not limited else 1
        for name, size in {"zone": len(zones), "bin": self.outside_bins}.items():
            if size > 1:  # Bins of unit width make a step's height the chance of its bin.
                step = Step(
                    (0, size), OUTSIDE + name, bins=size, epsilon=0.25 if name == "zone" else 1
                )
                hidden.append(Part(step, f"{OUTSIDE}{name}_"))
        self._multiply(model, *steps, hidden=hidden)

    def multiplicity(self, draws: Draws) -> Any:
        """The shares of stars with at least 1, 2, … planets inside, with shape (draw, number)."""
        return np.cumprod([draws[name] for name in ORDINALS[: self.most]], axis=0).T

    def options(self) -> dict[str, Any]:
        stated = {k: v for k, v in self.stated_hyperpriors().items() if k in self._stated}
        return dict(
            model=self.model, within=self.within, most=self.most, zones=self.zones, **stated
        )
