"""A density of one variable that can be written as text: an interim prior, or any other prior."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Bounds, Floats, InputError
from eccbook.density_shapes import LogNormalShape, PowerShape, ScipyShape, Shape, TabulatedShape
from eccbook.units import UNITS, is_logarithmic, unit_of, unmasked_numbers

CHOICES = (
    "uniform, beta:A,B, power:P, log-uniform, modified-log-uniform:KNEE, normal:MEAN,SD, "
    "log-normal:MEDIAN,SD_OF_LN or rayleigh:SCALE"
)
# Whether each number of each kind must be positive.
_POSITIVE = {
    "uniform": (),
    "log-uniform": (),
    "power": (False,),
    "modified-log-uniform": (True,),
    "beta": (True, True),
    "normal": (False, True),
    "log-normal": (True, True),
    "rayleigh": (True,),
}
_ALIASES = {
    "flat": "uniform",
    "loguniform": "log-uniform",
    "lognormal": "log-normal",
    "gaussian": "normal",
    "modifiedloguniform": "modified-log-uniform",
}


class _Cut(NamedTuple):
    """A prior's range, and the area under its shape up to each end.

    Far in the upper tail the areas are measured from the right, which is more precise. Then
    `start` is the larger.
    """

    low: float
    high: float
    start: float
    end: float


@dataclass(frozen=True)
class InterimPrior:
    """A named density, cut to a range and normalised there. `parse` makes one from text.

    Parameters
    ----------
    kind : str
        One of those in `CHOICES`, or "table", or "scipy.NAME".
    shape : tuple of float
        The kind's numbers. For "scipy.NAME" they are that distribution's shapes, loc and scale.
    support : (low, high), optional
        Without one, the density covers the population's bounds.
    assumed : bool, default False
        A reader inferred it from the names of a file's columns, so a stated prior replaces it.
    """

    kind: str
    shape: tuple[float, ...] = ()
    support: Bounds | None = None
    assumed: bool = field(default=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(_plain(self.shape).tolist()))
        must_be_positive = _POSITIVE.get(self.kind, ())
        for number, positive in zip(self.shape, must_be_positive, strict=False):
            if positive and not number > 0:
                raise InputError(f"prior '{self}': {number:g} must be positive; use {CHOICES}")
        uncut = self._uncut  # refuses an unknown kind
        if self.support is not None:
            low, high = _plain(self.support).tolist()
            object.__setattr__(self, "support", (low, high))
            if not low < high:
                raise InputError(f"prior '{self}': its support needs low < high")
            if not isinstance(uncut, PowerShape):  # which may be improper
                self._cut_to(None)  # refuses a support with no probability

    @classmethod
    def parse(cls, text: Any, support: Bounds | None = None) -> "InterimPrior":
        """Read one of `CHOICES`, then optionally `@LOW,HIGH`, or take a scipy.stats distribution.

        A pair (x, density) is `tabulated`. `support` serves if there is none already.
        `uniform:LOW,HIGH` means `uniform@LOW,HIGH`.
        """
        if isinstance(text, InterimPrior):
            return cls(text.kind, text.shape, text.support or support)
        if isinstance(text, tuple) and len(text) == 2:
            return cls.parse(cls.tabulated(*text), support)
        if not isinstance(text, str):
            return cls(*_from_scipy(text), support)

        family, _, cut = text.lower().partition("@")
        kind, _, numbers = (part.strip() for part in family.partition(":"))
        if not kind.startswith("scipy."):
            kind = kind.replace("_", "-")
        kind = _ALIASES.get(kind, kind)
        if kind in ("uniform", "log-uniform") and not cut:
            cut = numbers
            numbers = ""
        try:
            shape = tuple(float(number) for number in numbers.split(",") if numbers)
            if cut:
                low, high = map(float, cut.split(","))
                support = (low, high)
        except ValueError:
            raise InputError(f"unknown interim prior '{text}': use {CHOICES}") from None
        return cls(kind, shape, support)

    @classmethod
    def tabulated(cls, x: ArrayLike, density: ArrayLike) -> "InterimPrior":
        """Linear between the points, or in steps if `x` holds the edges, and so one more value."""
        x = _plain(x).ravel()
        density = unmasked_numbers(density, None, "a tabulated density").ravel()  # on any scale
        if len(x) == len(density) + 1:
            x = np.repeat(x, 2)[1:-1]
            density = np.repeat(density, 2)
        if len(x) != len(density):
            raise InputError(f"a tabulated density has {len(density)} values for {len(x)} points")
        return cls("table", (*x, *density))

    def __str__(self) -> str:
        shape = ":" + ",".join(map(exact_text, self.shape)) if self.shape else ""
        cut = "@" + ",".join(map(exact_text, self.support)) if self.support else ""
        return self.kind + shape + cut

    @property
    def range(self) -> Bounds:
        """Where the density is above zero: its support, within the reach of its kind."""
        low, high = self.support or (-math.inf, math.inf)
        least, most = self._uncut.support()
        return max(low, float(least)), min(high, float(most))

    def log_density(self, x: ArrayLike, bounds: Bounds | None = None) -> Floats:
        """ln p₀(x), cut to `bounds` if it has no support. An improper one is left unnormalised."""
        x = _plain(x)
        uncut = self._uncut
        if isinstance(uncut, PowerShape):
            # A power uncut has no range of its own. Values in (0, 1) are taken to span that.
            unit_range = (0.0, 1.0) if np.all((x >= 0) & (x <= 1)) else None
            low, high = self.support or bounds or unit_range or self._refuse_improper()
            lowest, _ = uncut.support()
            area = float(uncut.cdf(high) - uncut.cdf(max(low, lowest)))
        else:
            low, high, start, end = self._cut_to(bounds)
            area = abs(end - start)
        log_norm = math.log(area) if 0 < area < math.inf else 0
        with np.errstate(divide="ignore", invalid="ignore"):
            log_p = uncut.logpdf(x) - log_norm
        inside = (x >= low) & (x <= high) & ~np.isnan(log_p)
        return np.where(inside, log_p, -np.inf)

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability below x."""
        low, high, start, end = self._cut
        area_at = getattr(self._uncut, "cdf" if start < end else "sf")
        area = area_at(_clipped(_plain(x), low, high))
        return _clipped((area - start) / (end - start), 0, 1)

    def ppf(self, share: ArrayLike) -> Floats:
        """The value below which this fraction lies: the inverse of `cdf`."""
        low, high, start, end = self._cut
        value_at = getattr(self._uncut, "ppf" if start < end else "isf")
        area = start + unmasked_numbers(share, "", "the share") * (end - start)
        return _clipped(value_at(area), low, high)

    def _cut_to(self, bounds: Bounds | None) -> _Cut:
        if bounds and not self.support:
            return InterimPrior(self.kind, self.shape, bounds)._cut
        return self._cut

    @cached_property
    def _cut(self) -> _Cut:
        low, high = self.range
        area_at = self._uncut.cdf
        if hasattr(self._uncut, "sf") and area_at(low) > 0.5:
            area_at = self._uncut.sf
        start, end = map(float, area_at(np.array([low, high])))
        if not math.isfinite(end - start):
            self._refuse_improper()
        if start == end or low >= high:
            raise InputError(f"prior '{self}' has no probability in that range; widen the range")
        return _Cut(low, high, start, end)

    def _refuse_improper(self) -> NoReturn:
        example = f"{self.kind}:…" if self.shape else self.kind
        raise InputError(
            f"prior '{self}' has no finite integral: give it a range, as in {example}@LOW,HIGH, "
            "that keeps clear of infinity and of any pole"
        )

    @cached_property
    def _uncut(self) -> Shape:
        if self.kind == "table":
            return TabulatedShape(*np.array_split(self.shape, 2))
        if np.isfinite(self.shape).all():
            match self.kind, self.shape:
                case "uniform", ():
                    return PowerShape(0.0)
                case "log-uniform", ():
                    return PowerShape(-1.0)
                case "power", (exponent,):
                    return PowerShape(exponent)
                case "modified-log-uniform", (knee,):
                    return PowerShape(-1.0, knee)
                case "beta", (a, b):
                    return ScipyShape("beta", (a, b))
                case "normal", (mean, sd):
                    return ScipyShape("norm", (mean, sd))
                case "log-normal", (median, sd):
                    return LogNormalShape(median, sd)
                case "rayleigh", (scale,):
                    return ScipyShape("rayleigh", (0, scale))
        if self.kind.startswith("scipy."):
            try:
                uncut = ScipyShape(self.kind.removeprefix("scipy."), self.shape)
                if hasattr(uncut, "logpdf") and not np.isnan(uncut.support()).any():
                    return uncut
            except (AttributeError, TypeError):
                pass
        raise InputError(f"unknown interim prior '{self}': use {CHOICES}")

    def __reduce__(self) -> tuple[type, tuple]:
        """Pickle the fields alone, and not what is cached from them."""
        return type(self), (self.kind, self.shape, self.support, self.assumed)


def _clipped(x: Floats, low: float, high: float) -> Floats:
    """`np.clip` without its overhead, which a fit would pay some thousands of times."""
    return np.minimum(np.maximum(x, low), high)


def _plain(x: Any) -> Floats:
    """A density does not know its quantity, so it cannot convert: a unit must be the library's."""
    unit = unit_of(x)
    if unit is None or unit.is_equivalent(""):
        return unmasked_numbers(x, "", "a prior's value")
    if not any(unit == standard for standard in UNITS.values()):
        raise InputError(
            f"a prior has no unit, so it cannot take values in '{unit}'; give plain numbers, in "
            "the unit of its samples"
        )
    return unmasked_numbers(x, None, "a prior's value")


def with_points_in(prior: Any, unit: str | None, what: str) -> Any:
    """A pair (x, density) with x converted to `unit`. Any other prior stays as it is."""
    if isinstance(prior, tuple) and is_density(prior):
        x, density = prior
        if is_logarithmic(unit_of(x)) and str(unit_of(x)) != unit:
            raise InputError(f"{what} is tabulated in '{unit_of(x)}'; tabulate it in '{unit}'")
        return unmasked_numbers(x, unit, what), density
    return prior


def exact_text(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number)).removesuffix(".0")


def is_density(value: object) -> bool:
    """Whether `InterimPrior.parse` is the way to read this, as opposed to an array of numbers."""
    table = isinstance(value, tuple) and len(value) == 2 and _is_vector(value[0])
    return table or isinstance(value, str | InterimPrior) or hasattr(value, "cdf")


def _is_vector(x: Any) -> bool:
    return isinstance(x, list | tuple) or np.ndim(x) == 1  # NumPy refuses a list of quantities.


def _from_scipy(frozen: Any) -> tuple[str, tuple[float, ...]]:
    """The kind and the numbers of a user's scipy.stats distribution."""
    from scipy import stats

    family = getattr(frozen, "dist", frozen)
    if isinstance(family, stats.rv_histogram):
        edges = np.asarray(family._hbins, dtype=float)
        heights = family.pdf((edges[1:] + edges[:-1]) / 2)
        low, high = frozen.support()  # which takes in its loc and scale
        edges = low + (edges - edges[0]) * ((high - low) / np.ptp(edges))
        return "table", InterimPrior.tabulated(edges, heights).shape

    known = getattr(stats, str(getattr(family, "name", "")), None)
    if family is frozen or not isinstance(known, stats.rv_continuous):
        raise InputError(
            f"{frozen!r} cannot serve as a prior: give text ({CHOICES}), one of scipy.stats' "
            "continuous distributions with its parameters, as in stats.gamma(2, scale=3), or "
            "a pair (x, density)"
        )
    shape_names = (family.shapes or "").replace(",", " ").split()
    names = [*shape_names, "loc", "scale"]
    positional = dict(zip(names, frozen.args, strict=False))
    given = {"loc": 0, "scale": 1} | positional | frozen.kwds
    if any(np.ndim(value) for value in given.values()):
        raise InputError(f"the prior {family.name} needs one number for each parameter")
    return f"scipy.{family.name}", tuple(given[name] for name in names)
