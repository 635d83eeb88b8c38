"""The interim prior of one star's fit."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from eccbook.base import Bounds, InputError
from eccbook.density import InterimPrior
from eccbook.star.domains import DOMAINS, GivenPrior, as_density, checked
from eccbook.units import as_errors, as_number

MAX_PLANETS = 5


class Transit(NamedTuple):
    """A transiting planet's period and time of conjunction, with independent Gaussian errors.

    All four are in days.
    """

    period: float
    period_error: float
    conjunction: float
    conjunction_error: float


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The model of one star, and the prior on each of its parameters. The defaults suit real data.

    A "prior" below is a pair of bounds, a SciPy distribution, or text such as "beta:0.867,3.03".
    Between bounds it is flat in e, the angles, `offset`, `slope` and `curvature`, and flat in the
    logarithm of the others. For those six, None is flat over all that the parameter can be.
    Bounds, transits and the star's mass may be astropy quantities, which are converted.

    Parameters
    ----------
    period : prior, default (0.5, 50000)
        T, in days.
    amplitude : prior, default (0.1, 100000)
        κ, the semi-amplitude, in m/s.
    jitter : prior, default (0.1, 1000)
        S, each instrument's white noise beyond its errors, in m/s.
    planets : int, default 1
        How many to fit, from 1 to 5.
    trend : int, default 0
        The degree of a polynomial in time: 0, 1 or 2.
    planet_periods : tuple of prior, default ()
        One for each planet that does not transit, in place of `period`.
    max_planets : int, optional
        In place of `planets`: fit every number from 0 to this, which is at most 5.
    outliers : bool, default False
        Let each velocity be an outlier, from a wide Cauchy distribution.
    correlated_noise : bool, default False
        Add noise with the covariance C² exp(−abs(Δt)/τ).
    eccentricity : prior, optional
        e.
    omega : prior, optional
        ϖ, the argument of the star's periastron, in radians. It wraps around at 2π.
    phase : prior, optional
        φ, the mean anomaly at `Velocities.t_ref`, in radians. It wraps too. Not with `transits`.
    offset : prior, optional
        V, each instrument's zero point, in m/s.
    slope : prior, optional
        The coefficient of (t − t_ref), in m/s/d. It needs a `trend`.
    curvature : prior, optional
        The coefficient of (t − t_ref)², in m/s/d². It needs `trend=2`.
    correlated_amplitude : prior, default "log-normal:3,1@0.1,30"
        C, in m/s, if there is `correlated_noise`.
    correlated_time : prior, default (1, 100)
        τ, in days, if there is `correlated_noise`.
    outlier_share : prior, default (0.001, 0.3)
        The probability that a velocity is an outlier, if there are `outliers`.
    transits : sequence of (period, error, conjunction, error), default ()
        The ephemerides of known planets, in days. They count among the planets.
    stellar_mass : (mass, error), optional
        In solar masses. It only turns κ and T into masses and distances.
    activity : str or sequence of str, default ()
        Names among `Velocities.indicators`. Each adds a linear term for each instrument.

    Raises
    ------
    InputError
        If a prior lies where its parameter cannot, or the options contradict one another.

    Examples
    --------
    >>> from eccbook import Prior
    >>> prior = Prior(period=(2, 2000), planets=2, eccentricity="beta:0.867,3.03")
    >>> prior.period_ranges
    ((2.0, 2000.0), (2.0, 2000.0))
    >>> print(f"the median e is {prior.density('eccentricity').ppf(0.5):.2f}")
    the median e is 0.17
    """

    period: GivenPrior = (0.5, 50_000.0)
    amplitude: GivenPrior = (0.1, 100_000.0)
    jitter: GivenPrior = (0.1, 1000.0)
    planets: int = 1
    trend: int = 0
    planet_periods: tuple[GivenPrior, ...] = ()
    max_planets: int | None = None
    outliers: bool = False
    correlated_noise: bool = False
    eccentricity: GivenPrior = None
    omega: GivenPrior = None
    phase: GivenPrior = None
    offset: GivenPrior = None
    slope: GivenPrior = None
    curvature: GivenPrior = None
    correlated_amplitude: GivenPrior = "log-normal:3,1@0.1,30"
    correlated_time: GivenPrior = (1.0, 100.0)
    outlier_share: GivenPrior = (0.001, 0.3)
    transits: tuple[Transit, ...] = ()
    stellar_mass: tuple[float, float] | None = None
    activity: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        stored = vars(self)  # the way to write to a frozen dataclass
        for name in DOMAINS:
            stored[name] = checked(name, stored[name])
        stored["planet_periods"] = tuple(checked("period", given) for given in self.planet_periods)
        stored["transits"] = tuple(_checked_transit(given) for given in self.transits)
        if self.stellar_mass is not None:
            stored["stellar_mass"] = _checked_mass(self.stellar_mass)
        stored["activity"] = tuple(dict.fromkeys(map(str, np.atleast_1d(self.activity))))
        self._check_planet_count()
        if self.trend not in (0, 1, 2):
            raise InputError(f"the trend's degree must be 0, 1 or 2, not {self.trend}")
        stored["trend"] = int(self.trend)
        self._check_period_count()
        self._check_unused_priors()
        self._check_transits_differ()

    def _check_planet_count(self) -> None:
        if self.max_planets is not None and self.planets != 1:
            raise InputError("give either the number of planets or the greatest number, not both")
        for count in (self.planets, self.max_planets, self.most_planets):
            if count is not None and count not in range(1, MAX_PLANETS + 1):
                raise InputError(f"the number of planets must be 1 to {MAX_PLANETS}: {count}")

    def _check_unused_priors(self) -> None:
        """A prior on a parameter that the model lacks would be ignored."""
        if self.slope is not None and not self.trend:
            raise InputError("a prior on slope needs `Prior(trend=1)`")
        if self.curvature is not None and self.trend != 2:
            raise InputError("a prior on curvature needs `Prior(trend=2)`")
        if self.phase is not None and self.transits:
            raise InputError("a prior on phase needs no transit, which sets the phase")

    def _check_period_count(self) -> None:
        if self.planet_periods and len(self.planet_periods) != self._not_transiting:
            which = "planets that do not transit" if self.transits else "planets"
            raise InputError(
                f"{len(self.planet_periods)} period ranges for {self._not_transiting} {which}: "
                "give one each, or none"
            )

    def _check_transits_differ(self) -> None:
        transit_ranges = sorted(self.period_ranges[: len(self.transits)])
        ends = np.ravel(transit_ranges)  # these increase, unless two ranges overlap
        if (np.diff(ends) <= 0).any():
            raise InputError("two transits have the same period, within their errors: remove one")

    @property
    def most_planets(self) -> int:
        """The greatest number of planets that a fit tries, with the transiting ones."""
        return int(max(self.max_planets or self.planets, len(self.transits)))

    @property
    def _not_transiting(self) -> int:
        return self.most_planets - len(self.transits)

    @property
    def exchangeable(self) -> bool:
        """Whether all planets have the same prior."""
        return len({self.density("period", n) for n in range(self.most_planets)}) == 1

    @property
    def is_the_papers(self) -> bool:
        """Whether this is the paper's model, whatever its bounds."""
        scales = ("period", "amplitude", "jitter")
        if any(self.density(name).kind != "log-uniform" for name in scales):
            return False
        return self == Prior(
            period=self.period,
            amplitude=self.amplitude,
            jitter=self.jitter,
            planet_periods=self.planet_periods[:1],
            stellar_mass=self.stellar_mass,
        )

    def density(self, quantity: str, planet: int = 0) -> InterimPrior:
        """The prior of one parameter, as a density.

        Parameters
        ----------
        quantity : str
            Its keyword, such as "eccentricity".
        planet : int, default 0
            Whose period, counted from 0 with the transiting planets first, and then in the order
            of `planet_periods`. A fit's draws are in another order: that of their periods.

        Returns
        -------
        InterimPrior
            It has the methods `log_density`, `cdf` and `ppf`.
        """
        if quantity != "period":
            return as_density(quantity, getattr(self, quantity))
        transiting = [f"normal:{each.period!r},{each.period_error!r}" for each in self.transits]
        others = self.planet_periods or [self.period] * self._not_transiting
        periods = [*transiting, *others]
        return as_density("period", checked("period", periods[planet]))

    @property
    def period_ranges(self) -> tuple[Bounds, ...]:
        """One range of periods for each planet, in days."""
        return tuple(self.density("period", n).range for n in range(self.most_planets))

    def as_dict(self) -> dict[str, Any]:
        """The keywords that make this prior again, fit for JSON."""
        return {field.name: _for_json(getattr(self, field.name)) for field in fields(self)}


def _for_json(value: object) -> object:
    if isinstance(value, tuple):
        return [_for_json(part) for part in value]
    if isinstance(value, InterimPrior):
        return str(value)
    return np.array(value).item()  # a NumPy scalar becomes Python's


def _checked_transit(given: object) -> Transit:
    what = "a transit's period, error, conjunction and error"
    return Transit(*_measurements(what, given, "d", 4, may_be_exact=False))


def _checked_mass(given: object) -> tuple[float, ...]:
    what = "the stellar mass and error"
    return _measurements(what, given, "solMass", 2, may_be_exact=True)


def _measurements(
    what: str, given: Any, unit: str, count: int, *, may_be_exact: bool
) -> tuple[float, ...]:
    """`count` numbers, in pairs of a value and its error. The first must be clear of zero."""
    entries = list(given) if np.iterable(given) else [given]
    if len(entries) != count:
        raise InputError(f"{what} must be {count} numbers, not {given!r}")
    values = np.array([as_number(value, unit, what) for value in entries[0::2]])
    pairs = zip(entries[1::2], entries[0::2], strict=True)
    errors = np.array([float(as_errors(error, value, unit, what)) for error, value in pairs])
    numbers = np.column_stack([values, errors]).ravel()
    allowed = errors >= 0 if may_be_exact else errors > 0
    if not (np.isfinite(numbers).all() and allowed.all() and values[0] > errors[0]):
        listed = ", ".join(f"{number:g}" for number in numbers)
        raise InputError(
            f"{what} are {listed}: errors must be positive, and the first number must exceed its "
            "error"
        )
    return tuple(numbers.tolist())


# The paper gives no bounds. These enclose its simulated planets.
PAPER_PRIOR = Prior(period=(2, 2000), amplitude=(0.1, 10_000), jitter=(0.1, 100))
