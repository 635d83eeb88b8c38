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
    """A catalogue as a Poisson process, with `rate` objects a star within the model's bounds.

    `infer` then needs a `selection`, which gives the fraction ξ of objects that are found. The
    catalogue is expected to hold stars × rate × ξ of them.

    Parameters
    ----------
    model : Model
        The distribution of the objects. Any covariate needs a model too, in a `Joint`.
    stars : float
        How many stars were searched, including those with no detection.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `rate`, default "log-normal:0.1,5": the mean number of objects a star.

    Examples
    --------
    >>> from eccbook.population import PowerLaw, Rate
    >>> model = Rate(PowerLaw((1, 100), "period"), stars=500)
    >>> model.stated_hyperpriors()
    {'rate': 'log-normal:0.1,5', 'slope': 'normal:0,3'}
    """

    limits: ClassVar[Mapping[str, Bounds]] = {"rate": POSITIVE}

    def __init__(self, model: Model, stars: float, **hyperpriors: Any) -> None:
        if not 0 < stars < np.inf:
            raise InputError(f"the number of stars searched must be positive, not {stars}")
        self.model = model
        self.stars = float(stars)
        self._multiply(model, **hyperpriors)
        if self.covariates:
            variable = self.covariates[0].variable
            raise InputError(f"a rate needs a model of {variable} too: use a joint model")

    def default_hyperpriors(self) -> dict[str, Any]:
        return {"rate": "log-normal:0.1,5"}

    def options(self) -> dict[str, Any]:
        return {"model": self.model, "stars": self.stars, "rate": str(self.hyperpriors["rate"])}


class Counts(Model):
    """P(k planets inside the region, m outside), over the C(k + m, k) ways to pick the k.

    A star has a first planet inside with the probability p₁ = `hosts`, then a second with the
    probability p₂ = `second`, and so on. The q, named `outside_1`, …, do the same outside:

        P(k, m) = p₁ ⋯ p_k (1 − p_(k+1)) × q₁ ⋯ q_m (1 − q_(m+1))

    In a fit with room for at most N planets, the last number that there is room for stands for
    itself and all higher ones, so it lacks its factor 1 − p or 1 − q. But a star that is `closed`
    is taken to have no more inside, and keeps its 1 − p. The variable "counts" is the index of
    (k, m, room, closed) in `cases`.
    """

    def __init__(self, most: int, lower_caps: Sequence[int] = (), **hyperpriors: Any) -> None:
        self.most = most
        self.cases: list[tuple[int, int, int, bool]] = []
        for room in range(most + 1):
            for inside in range(room + 1):
                for outside in range(room - inside + 1):
                    self.cases.append((inside, outside, room, False))
        # Being closed changes only the cases with all the room taken inside.
        self.cases += [(room, 0, room, True) for room in sorted(lower_caps)]
        self.limits = dict.fromkeys(self.default_hyperpriors(), (0.0, 1.0))  # type: ignore[misc]
        super().__init__((0, len(self.cases)), "counts", **hyperpriors)
        self.axis = Bins("counts", tuple(range(len(self.cases) + 1)))

    def default_hyperpriors(self) -> dict[str, Any]:
        inside = ORDINALS[: self.most]
        outside = [f"{OUTSIDE}{n + 1}" for n in range(self.most)]
        return dict.fromkeys((*inside, *outside), "uniform:0,1")

    @property
    def coordinates(self) -> dict[str, int]:
        return {name: column for name, column in super().coordinates.items() if name == "hosts"}

    def code(self, inside: Ints, outside: Ints, room: int, closed: bool = False) -> Ints:
        """The place of each pair of numbers among the cases."""
        keys = _sort_key(*np.transpose(self.cases))
        return np.searchsorted(keys, _sort_key(inside, outside, room, closed & (inside == room)))

    @cached_property
    def _powers(self) -> Floats:
        """The power, 0 or 1, of each p, q, 1 − p and 1 − q, with shape (factor, case)."""
        inside, outside, room, closed = np.transpose(self.cases)
        earlier = np.arange(self.most)[:, None]  # the planets before the one that p or q is for
        has_inside = earlier < inside
        has_outside = earlier < outside
        stops_inside = (earlier == inside) & ((inside < room) | (closed == 1))
        stops_outside = (earlier == outside) & (inside + outside < room)
        return np.vstack([has_inside, has_outside, stops_inside, stops_outside]).astype(float)

    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        probabilities = np.array([draws[name] for name in self.hyperpriors])
        probabilities = np.clip(probabilities, 1e-100, 1 - 1e-15)  # so that both logs are finite
        log_factors = np.log(np.vstack([probabilities, 1 - probabilities]))
        log_p = log_factors.T @ self._powers
        log_p -= np.log([comb(inside + outside, inside) for inside, outside, *_ in self.cases])
        case = np.atleast_2d(columns["counts"].astype(int))
        return np.take_along_axis(log_p, case, axis=1)


def _sort_key(inside: Ints, outside: Ints, room: Ints | int, closed: np.ndarray) -> Ints:
    """The four numbers as octal digits, which rise in the order of `Counts.cases`."""
    return 512 * closed + 64 * room + 8 * inside + outside


class Occurrence(Joint):
    """The planets of a whole survey: how many a star has in a region, and what they are like.

    It takes every star's fit with `max_planets`, detection or not. `infer` makes one for such fits
    by itself, so make your own only to set its hyperpriors.

    Parameters
    ----------
    model : Model
        The distribution of one or more quantities in the region. The others of period, amplitude
        and eccentricity get steps.
    within : mapping of str to (float, float), optional
        The region, as in `{"amplitude": (10, 1000)}`. The units are days, m/s, Jupiter masses and
        au.
    most : int, default 5
        The largest number of planets in any fit. The fits set it.
    lower_caps : sequence of int, optional
        The largest numbers in the other fits, if they differ. The fits set them.
    zones : sequence of int, optional
        The zones around the region that hold planets. The fits set them.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `hosts`, default "uniform:0,1": the fraction of stars with a planet in the region.
        - `second`, `third`, `fourth` and `fifth`, default "uniform:0,1": the probability of that
          planet, for a star that has the one before it.
        - `outside_1`, `outside_2`, …, default "uniform:0,1": the same outside the region.
        - `period_epsilon`, `amplitude_epsilon` and the like, by default fixed at 1: the
          smoothness of the steps in each quantity that `model` leaves out.

    Notes
    -----
    Planets outside the region have their own numbers, fractions in each zone, and steps in
    eccentricity.
    """

    sampler = "hmc"

    def __init__(
        self,
        model: Model,
        within: Mapping[str, Bounds] | None = None,
        *,
        most: int = len(ORDINALS),
        lower_caps: Sequence[int] = (),
        zones: Sequence[int] = (),
        **hyperpriors: Any,
    ) -> None:
        self.model = model
        self.most = most
        self.lower_caps = list(lower_caps)
        self.zones = list(zones)
        self._stated = hyperpriors
        self.within: dict[str, Bounds] = {}
        for quantity, given in (within or {}).items():
            self.within[quantity] = _checked_range(quantity, given)
        self.asked = self.within  # `survey_model` keeps here the limits that the user gave.

        remaining = dict(hyperpriors)
        steps = []
        for quantity, (low, high) in self.within.items():
            if quantity not in model.modelled and low >= 0 and high < np.inf:
                epsilon = remaining.pop(f"{quantity}_epsilon", 1.0)
                steps.append(_coarse_steps(quantity, (low, high), epsilon))
        self.counts = Counts(most, lower_caps, **remaining)

        # A zone of eccentricity would leave some of its bins empty.
        quantities = sorted(self.within)
        eccentricity_has_zone = any(quantities[zone // SIDES] == DEFAULT_QUANTITY for zone in zones)
        self.outside_bins = OUTSIDE_BINS if zones and not eccentricity_has_zone else 1

        hidden = [Part(self.counts)]
        if len(zones) > 1:
            hidden.append(_outside_categories("zone", len(zones), epsilon=0.25))
        if self.outside_bins > 1:
            hidden.append(_outside_categories("bin", self.outside_bins, epsilon=1))
        self._multiply(model, *steps, hidden=hidden)

    def multiplicity(self, draws: Draws) -> Floats:
        """The fractions of stars with at least 1, 2, … planets inside, shaped (draw, number)."""
        probabilities = np.array([draws[name] for name in ORDINALS[: self.most]])
        return probabilities.cumprod(axis=0).T

    def options(self) -> dict[str, Any]:
        hyperpriors = self.stated_hyperpriors()
        stated = {name: text for name, text in hyperpriors.items() if name in self._stated}
        return {
            "model": self.model,
            "within": self.within,
            "most": self.most,
            "lower_caps": self.lower_caps,
            "zones": self.zones,
            **stated,
        }


def _checked_range(quantity: str, given: Any) -> Bounds:
    numbers, _ = without_unit(given, quantity)
    bounds = tuple(map(float, numbers))
    if len(bounds) != 2 or not bounds[0] < bounds[1]:
        raise InputError(f"the range of {quantity} needs low < high, not {bounds}")
    return bounds[0], bounds[1]


def _coarse_steps(quantity: str, bounds: Bounds, epsilon: Any) -> Step:
    """Steps for a quantity that the user left out: one for each factor of e, or five even ones."""
    low, high = bounds
    if low == 0 or quantity == DEFAULT_QUANTITY:
        return Step(bounds, quantity, bins=5, log=False, epsilon=epsilon)
    e_folds = round(np.log(high / low))
    return Step(bounds, quantity, bins=int(np.clip(e_folds, 2, 8)), log=True, epsilon=epsilon)


def _outside_categories(name: str, size: int, epsilon: float) -> Part:
    """A probability for each of `size` categories: the heights of steps of unit width."""
    variable = OUTSIDE + name
    return Part(Step((0, size), variable, bins=size, epsilon=epsilon), prefix=f"{variable}_")
