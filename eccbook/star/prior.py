"""The interim prior of one star's fit."""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from eccbook.base import Bounds, InputError
from eccbook.density import InterimPrior

MAX_PLANETS = 5
TURN, ANY, POSITIVE = (0.0, 2 * math.pi), (-math.inf, math.inf), (0.0, math.inf)
# The values that each parameter can take. A pair of bounds is flat in the logarithm of the first.
SCALES = dict.fromkeys(
    ("period", "amplitude", "jitter", "correlated_amplitude", "correlated_time"), POSITIVE
) | {"outlier_share": (0.0, 1.0)}
DOMAINS = SCALES | {"eccentricity": (0.0, 1.0), "omega": TURN, "phase": TURN}
DOMAINS |= dict.fromkeys(("offset", "slope", "curvature"), ANY)
TAIL = 1e-6  # a scale's prior is cut here if it runs to 0 or ∞
Law = Any  # bounds, a SciPy distribution, or text such as "beta:0.867,3.03"


class Transit(NamedTuple):
    """A transiting planet's period and time of conjunction, with independent Gaussian errors."""

    period: float
    period_error: float
    conjunction: float
    conjunction_error: float


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The model of one star, and the prior on each of its parameters. The defaults suit real data.

    A parameter takes a pair of bounds, a SciPy distribution, or text such as "beta:0.867,3.03".
    Between bounds the prior is flat in e, the angles, `offset`, `slope` and `curvature`, and flat
    in the logarithm of the others. None is flat everywhere.
    """

    period: Law = (0.5, 50_000.0)
    amplitude: Law = (0.1, 100_000.0)
    jitter: Law = (0.1, 1000.0)
    planets: int = 1
    trend: int = 0
    """The degree of a polynomial in time: 0, 1 or 2."""
    planet_periods: tuple[Law, ...] = ()
    """One for each planet, in place of `period`."""
    max_planets: int | None = None
    """In place of `planets`: fit every number from 0 to this."""
    outliers: bool = False
    correlated_noise: bool = False
    eccentricity: Law = None
    omega: Law = None
    phase: Law = None
    offset: Law = None
    slope: Law = None
    curvature: Law = None
    correlated_amplitude: Law = "log-normal:3,1@0.1,30"
    correlated_time: Law = (1.0, 100.0)
    outlier_share: Law = (0.001, 0.3)
    transits: tuple[Transit, ...] = ()
    """(period, error, conjunction, error) of known planets. They count among the planets."""
    stellar_mass: tuple[float, float] | None = None
    """In solar masses, with its error. It only turns κ and T into masses and distances."""

    def __post_init__(self) -> None:
        store = vars(self)
        store.update({name: _checked(name, store[name]) for name in DOMAINS})
        store["planet_periods"] = tuple(_checked("period", law) for law in self.planet_periods)
        store["transits"] = tuple(
            Transit(*_measured("a transit's period, error, conjunction and error", transit, 4))
            for transit in self.transits
        )
        if self.stellar_mass is not None:
            store["stellar_mass"] = _measured("the stellar mass and error", self.stellar_mass, 2)
        if self.max_planets is not None and self.planets != 1:
            raise InputError("give either the number of planets or the greatest number, not both")
        for count in (self.planets, self.max_planets, self.most_planets):
            if count is not None and count not in range(1, MAX_PLANETS + 1):
                raise InputError(f"the number of planets must be 1 to {MAX_PLANETS}: {count}")
        if self.trend not in (0, 1, 2):
            raise InputError(f"the trend's degree must be 0, 1 or 2, not {self.trend}")
        store["trend"] = int(self.trend)
        if self.planet_periods and len(self.planet_periods) != self._unknown:
            raise InputError(
                f"{len(self.planet_periods)} period ranges for {self._unknown} planets"
                f"{' that do not transit' * bool(self.transits)}: give one each, or none"
            )
        self._check_use()

    def _check_use(self) -> None:
        """A prior on a parameter that the model lacks would be ignored."""
        for name, used, flag in (
            ("slope", self.trend, "--trend"),
            ("curvature", self.trend == 2, "--quadratic-trend"),
            ("phase", not self.transits, "no transit, which sets the phase"),
        ):
            if not used and getattr(self, name) != getattr(Prior, name):
                raise InputError(f"a prior on {name} needs {flag}")
        ranges = sorted(self.period_ranges[: len(self.transits)])
        if (np.diff(np.ravel(ranges)) <= 0).any():
            raise InputError("two transits have the same period, within their errors: remove one")

    @property
    def most_planets(self) -> int:
        return int(max(self.max_planets or self.planets, len(self.transits)))

    @property
    def _unknown(self) -> int:
        return self.most_planets - len(self.transits)

    @property
    def exchangeable(self) -> bool:
        """Whether all planets have the same prior."""
        return len({self.density("period", n) for n in range(self.most_planets)}) == 1

    @property
    def is_the_papers(self) -> bool:
        """Whether this is the paper's model, whatever its bounds."""
        bounds = {name: getattr(self, name) for name in ("period", "amplitude", "jitter")}
        flat = all(self.density(name).kind == "log-uniform" for name in bounds)
        bounds |= {"planet_periods": self.planet_periods[:1], "stellar_mass": self.stellar_mass}
        return flat and self == Prior(**bounds)

    def density(self, quantity: str, planet: int = 0) -> Any:
        """A parameter's `InterimPrior`. Periods differ by `planet`, transiting ones first."""
        law = getattr(self, quantity)
        if quantity == "period":
            known = [f"normal:{t.period!r},{t.period_error!r}" for t in self.transits]
            law = _checked(
                "period", [*known, *(self.planet_periods or [law] * self._unknown)][planet]
            )
        return _density(quantity, law)

    @property
    def period_ranges(self) -> tuple[Bounds, ...]:
        """One range of periods for each planet."""
        return tuple(self.density("period", n).support for n in range(self.most_planets))

    def as_dict(self) -> dict[str, Any]:
        """The keywords that make this prior again, fit for JSON."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(part) for part in value]
            return str(value) if isinstance(value, InterimPrior) else np.array(value).item()

        return {field.name: plain(getattr(self, field.name)) for field in fields(self)}


def _density(name: str, law: Law) -> Any:
    if isinstance(law, InterimPrior):
        return law
    return InterimPrior(
        "log-uniform" if name in SCALES else "uniform", support=law or DOMAINS[name]
    )


def _checked(name: str, law: Law) -> Law:
    """None, bounds, or an `InterimPrior` cut to where the parameter can lie."""
    least, most = DOMAINS[name]
    if isinstance(law, str | InterimPrior) or hasattr(law, "ppf"):
        return _cut(name, InterimPrior.parse(law))
    if law is None and name not in SCALES:
        return None
    try:
        low, high = map(float, law)
    except (TypeError, ValueError):
        raise InputError(
            f"the {name} range must be two numbers, or a continuous distribution, not {law!r}"
        ) from None
    if not (least <= low < high <= most and high - low < math.inf) or (name in SCALES and not low):
        limits = f"{least:g} {'<' if name in SCALES else '≤'} low < high ≤ {most:g}"
        raise InputError(
            f"the {name} range needs {limits.replace('≤ inf', '< ∞')}, not {low:g} to {high:g}"
        )
    return low, high


def _cut(name: str, law: InterimPrior) -> InterimPrior:
    (low, high), (least, most) = law.range, DOMAINS[name]
    if max(low, least) >= min(high, most):
        raise InputError(f"the prior {law} on {name} has no support from {least:g} to {most:g}")
    try:
        cut = InterimPrior(law.kind, law.shape, (max(low, least), min(high, most)))
        (low, high), (first, last) = cut.range, cut.ppf([TAIL, 1 - TAIL])
    except InputError as problem:
        raise InputError(f"{name}: {problem}") from None
    if DOMAINS[name] is TURN and law.kind != "uniform" and np.ptp(law.cdf(TURN)) < 0.99:
        raise InputError(f"the prior {law} on {name} must lie from 0 to 2π, in radians")
    if name in SCALES:
        low, high = low or first, high if high < math.inf else last
    return InterimPrior(law.kind, law.shape, (low, high))


def _measured(what: str, given: Any, count: int) -> Any:
    """Pairs of a value and its error, the first of them clear of zero."""
    try:
        values = np.array(given, dtype=float).reshape(count)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {count} numbers, not {given!r}") from None
    exact = count == 2  # a mass may have no error
    errors_fit = (values[1::2] >= 0 if exact else values[1::2] > 0).all()
    if not (np.isfinite(values).all() and errors_fit and values[0] > values[1]):
        raise InputError(
            f"{what} are {', '.join(f'{x:g}' for x in values)}: errors must be positive, and the "
            "first number must exceed its error"
        )
    return tuple(values.tolist())


# The paper gives no bounds. These enclose its simulated planets.
PAPER_PRIOR = Prior(period=(2, 2000), amplitude=(0.1, 10_000), jitter=(0.1, 100))
