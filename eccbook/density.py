"""A density of one variable that can be written as text: an interim prior, or any other prior."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from eccbook.base import Bounds, Floats, InputError

CHOICES = (
    "uniform, beta:A,B, power:P, log-uniform, modified-log-uniform:KNEE, normal:MEAN,SD, "
    "log-normal:MEDIAN,SD_OF_LN or rayleigh:SCALE"
)
# Each kind's numbers, and whether they must be positive.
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


@dataclass(frozen=True)
class InterimPrior:
    """A named density, cut to `support` and normalised there.

    Without a support it covers the population's bounds. Besides the kinds in `CHOICES` there are
    `scipy.NAME`, whose numbers are that distribution's shapes, loc and scale, and `table`.
    """

    kind: str
    shape: tuple[float, ...] = ()
    support: Bounds | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(map(float, self.shape)))
        if rules := _POSITIVE.get(self.kind):
            wrong = [x for x, rule in zip(self.shape, rules, strict=False) if rule and not x > 0]
            if wrong:
                raise InputError(f"prior '{self}': {wrong[0]:g} must be positive; use {CHOICES}")
        law = self._law
        if self.support is not None:
            low, high = map(float, self.support)
            object.__setattr__(self, "support", (low, high))
            if not low < high:
                raise InputError(f"prior '{self}': its support needs low < high")
            if not isinstance(law, _Power):
                self._ends(None)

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
        kind = kind if kind.startswith("scipy.") else kind.replace("_", "-")
        kind = _ALIASES.get(kind, kind)
        if kind in ("uniform", "log-uniform") and not cut:
            numbers, cut = "", numbers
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
        x, density = np.ravel(x), np.ravel(density)
        if len(x) == len(density) + 1:
            x, density = np.repeat(x, 2)[1:-1], np.repeat(density, 2)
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
        (low, high), (least, most) = self.support or (-math.inf, math.inf), self._law.support()
        return max(low, float(least)), min(high, float(most))

    def log_density(self, x: ArrayLike, bounds: Bounds | None = None) -> Floats:
        """ln p₀(x), cut to `bounds` if it has no support. An improper one is left unnormalised."""
        x, law = np.asarray(x, dtype=float), self._law
        if isinstance(law, _Power):
            fraction = (0.0, 1.0) if np.all((x >= 0) & (x <= 1)) else None
            low, high = self.support or bounds or fraction or self._refuse()
            mass = law.cdf(high) - law.cdf(max(low, law.support()[0]))
        else:
            low, high, start, end = self._ends(bounds)
            mass = abs(end - start)
        with np.errstate(divide="ignore", invalid="ignore"):
            value = law.logpdf(x) - (math.log(mass) if 0 < mass < math.inf else 0)
        return np.where((x >= low) & (x <= high) & ~np.isnan(value), value, -np.inf)

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability below x."""
        low, high, start, end = self._ends(None)
        function = self._law.cdf if start < end else self._law.sf
        return np.clip((function(np.clip(x, low, high)) - start) / (end - start), 0, 1)

    def ppf(self, share: ArrayLike) -> Floats:
        """The value below which this share lies: the inverse of `cdf`."""
        low, high, start, end = self._ends(None)
        function = self._law.ppf if start < end else self._law.isf
        return np.clip(function(start + np.asarray(share) * (end - start)), low, high)

    def _ends(self, bounds: Bounds | None) -> tuple[float, float, float, float]:
        """The range, and the cdf at its ends; in the upper tail, the more precise 1 − cdf."""
        if bounds and not self.support:
            return InterimPrior(self.kind, self.shape, bounds)._own_ends
        return self._own_ends

    @cached_property
    def _own_ends(self) -> tuple[float, float, float, float]:
        law, (low, high) = self._law, self.range
        upper = hasattr(law, "sf") and law.cdf(low) > 0.5
        start, end = map(float, (law.sf if upper else law.cdf)(np.array([low, high])))
        if not math.isfinite(end - start):
            self._refuse()
        if start == end or low >= high:
            raise InputError(f"prior '{self}' has no probability in that range; widen the range")
        return low, high, start, end

    def _refuse(self) -> Any:
        raise InputError(
            f"prior '{self}' has no finite integral: give it a range, as in {self.kind}"
            f"{':…' * bool(self.shape)}@LOW,HIGH, that keeps clear of infinity and of any pole"
        )

    @cached_property
    def _law(self) -> Any:
        """The uncut density, with the methods of a scipy.stats distribution."""
        if self.kind == "table":
            return _Table(*np.array_split(self.shape, 2))
        if np.isfinite(self.shape).all():
            named: Any = (self.kind, *self.shape)
            match named:
                case ("uniform",):
                    return _Power(0.0)
                case ("log-uniform",):
                    return _Power(-1.0)
                case "power", exponent:
                    return _Power(exponent)
                case "modified-log-uniform", knee:
                    return _Power(-1.0, knee)
                case "beta", a, b:
                    return _Scipy("beta", (a, b))
                case "normal", mean, sd:
                    return _Scipy("norm", (mean, sd))
                case "log-normal", median, sd:
                    return _LogNormal(median, sd)
                case "rayleigh", scale:
                    return _Scipy("rayleigh", (0, scale))
        if self.kind.startswith("scipy."):
            try:
                law = _Scipy(self.kind.removeprefix("scipy."), self.shape)
                if hasattr(law, "logpdf") and not np.isnan(law.support()).any():
                    return law
            except (AttributeError, TypeError):
                pass
        raise InputError(f"unknown interim prior '{self}': use {CHOICES}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, self.shape, self.support)


def exact_text(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number)).removesuffix(".0")


def is_density(value: Any) -> bool:
    """Whether `InterimPrior.parse` is the way to read this, as opposed to an array of numbers."""
    table = isinstance(value, tuple) and len(value) == 2 and np.ndim(value[0]) == 1
    return table or isinstance(value, str | InterimPrior) or hasattr(value, "cdf")


def _from_scipy(frozen: Any) -> tuple[str, tuple[float, ...]]:
    from scipy import stats

    family = getattr(frozen, "dist", frozen)
    if isinstance(family, stats.rv_histogram):
        edges = np.asarray(family._hbins, dtype=float)
        heights = family.pdf((edges[1:] + edges[:-1]) / 2)
        low, high = frozen.support()
        edges = low + (edges - edges[0]) * ((high - low) / np.ptp(edges))
        return "table", InterimPrior.tabulated(edges, heights).shape
    known = getattr(stats, str(getattr(family, "name", "")), None)
    if family is frozen or not isinstance(known, stats.rv_continuous):
        raise InputError(
            f"{frozen!r} cannot serve as a prior: give text ({CHOICES}), one of scipy.stats' "
            "continuous distributions with its parameters, as in stats.gamma(2, scale=3), or "
            "a pair (x, density)"
        )
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    if any(np.ndim(value) for value in given.values()):
        raise InputError(f"the prior {family.name} needs one number for each parameter")
    return f"scipy.{family.name}", tuple(given[name] for name in names)


class _Scipy:
    """A scipy.stats distribution with its numbers. Freezing one would take a millisecond."""

    def __init__(self, name: str, numbers: tuple[float, ...]) -> None:
        from scipy import stats

        self.family, self.numbers = getattr(stats, name), numbers

    def __getattr__(self, method: str) -> Any:
        function = getattr(self.family, method)
        return lambda *x: function(*x, *self.numbers)


@dataclass(frozen=True)
class _Power:
    """(x + knee)^exponent, unnormalised: `cdf` is any antiderivative, and `ppf` its inverse."""

    exponent: float
    knee: float = 0.0

    def support(self) -> Bounds:
        return (0.0 if self.exponent else -math.inf), math.inf

    def logpdf(self, x: Floats) -> Floats:
        if not self.exponent:
            return np.zeros(np.shape(x))
        return np.where(x < 0, -np.inf, special.xlogy(self.exponent, x + self.knee))

    def cdf(self, x: Any) -> Any:
        power, x = self.exponent + 1, np.add(x, self.knee)
        with np.errstate(divide="ignore", invalid="ignore"):
            return x**power / power if power else np.log(x)

    def ppf(self, area: Floats) -> Floats:
        power = self.exponent + 1
        return ((area * power) ** (1 / power) if power else np.exp(area)) - self.knee


@dataclass(frozen=True)
class _LogNormal:
    """Written out, since a star's default prior has one and scipy.stats is slow to import."""

    median: float
    sd: float

    def support(self) -> Bounds:
        return 0.0, math.inf

    def _score(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0) / self.median) / self.sd

    def logpdf(self, x: Floats) -> Floats:
        return -0.5 * self._score(x) ** 2 - np.log(x * self.sd * math.sqrt(2 * math.pi))

    def cdf(self, x: Any) -> Any:
        return special.ndtr(self._score(x))

    def ppf(self, share: Floats) -> Floats:
        return self.median * np.exp(self.sd * special.ndtri(share))


class _Table:
    """Linear between points, unnormalised. A repeated x makes a step."""

    def __init__(self, x: Floats, y: Floats) -> None:
        sound = len(x) == len(y) > 1 and np.isfinite([x, y]).all()
        if not (sound and (np.diff(x) >= 0).all() and y.min() >= 0 < y.max()):
            raise InputError("a tabulated density needs increasing x, and densities of 0 or more")
        self.x, self.y = x, y
        self.area = np.append(0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2))
        self.slope = np.diff(y) / np.where(np.diff(x) > 0, np.diff(x), np.inf)

    def support(self) -> Bounds:
        return self.x[0], self.x[-1]

    def logpdf(self, x: Floats) -> Floats:
        return np.log(np.interp(x, self.x, self.y, left=0, right=0))

    def cdf(self, x: Floats) -> Floats:
        cell = np.searchsorted(self.x[1:-1], x, side="right")
        run = x - self.x[cell]
        return self.area[cell] + run * (self.y[cell] + run * self.slope[cell] / 2)

    def ppf(self, area: Floats) -> Floats:
        cell = np.searchsorted(self.area[1:-1], area)
        rest, y = area - self.area[cell], self.y[cell]
        root = np.sqrt(np.maximum(y**2 + 2 * self.slope[cell] * rest, 0))
        return self.x[cell] + 2 * rest / np.maximum(y + root, 1e-300)
