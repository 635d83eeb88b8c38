"""Distributions with a parameter or two, each cut to its bounds and normalised there.

In the equations, the bounds are L and H.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import stats
from scipy.special import exprel, log_ndtr

from eccbook.base import Bounds, Floats, InputError
from eccbook.core.distributions import log_beta
from eccbook.density import InterimPrior
from eccbook.population.models.axes import Smooth
from eccbook.population.models.model import POSITIVE, Model, takes_scalars
from eccbook.samples.draws import DEFAULT_QUANTITY

TYPICAL_SCALE = 0.15  # the median of a scale's hyperprior, as a fraction of the range
NARROWEST = 0.005  # the least width of a Gaussian, as a fraction of the range


class Beta(Model):
    """The beta distribution of equation 12: f ∝ y^(a−1) (1 − y)^(b−1).

    y runs from 0 to 1 between the bounds, and its mean is a / (a + b).

    Parameters
    ----------
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `a`, default "log-normal:2,1.5". Below 1, f diverges at the lower bound.
        - `b`, default "log-normal:2,1.5". Below 1, f diverges at the upper bound.

    Examples
    --------
    Recover the shapes a = 2 and b = 5 from 200 precise eccentricities:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import eccbook
    >>> from eccbook.population import Beta
    >>> from eccbook.samples.draws import GaussianLikelihood
    >>> measured = stats.beta(2, 5).ppf((np.arange(200) + 0.5) / 200)
    >>> objects = [GaussianLikelihood(e, 0.002) for e in measured]
    >>> population = eccbook.infer(objects, Beta(), draws=400)
    >>> [round(population.parameters[name].median) for name in ("a", "b")]
    [2, 5]

    Fix one shape, and give the other a new hyperprior:

    >>> Beta(a=1, b="uniform:1,10").stated_hyperpriors()
    {'a': '1', 'b': 'uniform:1,10'}
    """

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"a": POSITIVE, "b": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        return {"a": "log-normal:2,1.5", "b": "log-normal:2,1.5"}

    @takes_scalars
    def log_density(self, x: Floats, a: Floats, b: Floats) -> Floats:
        return log_beta(x, a, b, self.bounds)


class Rayleigh(Model):
    """f ∝ x exp(−x² / 2σ²): the length of a vector with two Gaussian components.

    Parameters
    ----------
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples. It cannot reach below zero.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `sigma`, where f peaks, in the quantity's units. The default is "log-normal:0.15,1.2"
          on (0, 1), and its median grows with the upper bound.
    """

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"sigma": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        _refuse_negative_bounds(self)
        median = TYPICAL_SCALE * self.bounds[1]
        return {"sigma": f"log-normal:{median:.6g},1.2"}

    @takes_scalars
    def log_density(self, x: Floats, sigma: Floats) -> Floats:
        # f = x exp((L² − x²) / 2σ²) / (σ² mass), with mass = 1 − exp((L² − H²) / 2σ²)
        low, high = self.bounds
        mass = -np.expm1((low**2 - high**2) / (2 * sigma**2))
        exponent = (low**2 - x**2) / (2 * sigma**2)
        return np.log(x) + exponent - np.log(sigma**2 * mass)


class Exponential(Model):
    """f ∝ exp(−x / scale).

    Parameters
    ----------
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `scale`, in the quantity's units. The default is "log-normal:0.15,1.2" on (0, 1), and
          its median grows with the width of the range.
    """

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"scale": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        median = TYPICAL_SCALE * np.ptp(self.bounds)
        return {"scale": f"log-normal:{median:.6g},1.2"}

    @takes_scalars
    def log_density(self, x: Floats, scale: Floats) -> Floats:
        # f = exp((L − x) / scale) / (scale × mass), with mass = 1 − exp((L − H) / scale)
        low, high = self.bounds
        mass = -np.expm1((low - high) / scale)
        return (low - x) / scale - np.log(scale * mass)


class Gaussian(Model):
    """A truncated Gaussian: f ∝ exp(−(x − μ)² / 2σ²) between the bounds.

    Parameters
    ----------
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`), in the quantity's units, for:

        - `mu`, the centre before truncation; by default uniform between the bounds. Fix it at a
          bound for a half-Gaussian.
        - `sigma`, the width before truncation; by default log-uniform from 0.005 to 1 times the
          range.
    """

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"sigma": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        return _gaussian_hyperpriors(*self.bounds)

    @takes_scalars
    def log_density(self, x: Floats, mu: Floats, sigma: Floats) -> Floats:
        return _log_truncated_normal(x, mu, sigma, self.bounds)


class LogNormal(Model):
    """A truncated Gaussian in ln x: f ∝ exp(−(ln x − μ)² / 2σ²) / x.

    Parameters
    ----------
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples. It cannot reach below zero.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `mu`, the centre in ln x; by default uniform over the range of ln x.
        - `sigma`, the width in ln x; by default log-uniform from 0.005 to 1 times that range.

        For these defaults, a lower bound of zero counts as a thousandth of the upper.
    """

    normalised = True
    limits: ClassVar[Mapping[str, Bounds]] = {"sigma": POSITIVE}

    def default_hyperpriors(self) -> dict[str, str | float]:
        _refuse_negative_bounds(self)
        low, high = self.bounds
        if low == 0:
            low = 1e-3 * high
        return _gaussian_hyperpriors(np.log(low), np.log(high))

    @cached_property
    def axis(self) -> Smooth:
        return Smooth(self.quantity, self.bounds, log=self.bounds[0] > 0)

    @takes_scalars
    def log_density(self, x: Floats, mu: Floats, sigma: Floats) -> Floats:
        log_low, log_high = np.log(self.bounds)
        log_x = np.log(x)
        return _log_truncated_normal(log_x, mu, sigma, (log_low, log_high)) - log_x


class PowerLaw(Model):
    """f ∝ x^slope.

    Parameters
    ----------
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples. It cannot reach below zero.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `slope`, default "normal:0,3". A slope of −1 is flat in ln x. From a lower bound of zero
          the slope must exceed −1, and the default is "uniform:-1,5".
    """

    normalised = True

    def default_hyperpriors(self) -> dict[str, str | float]:
        _refuse_negative_bounds(self)
        if self.bounds[0] > 0:
            return {"slope": "normal:0,3"}
        self.limits = {"slope": (-1.0, np.inf)}  # type: ignore[misc]
        return {"slope": "uniform:-1,5"}

    @cached_property
    def axis(self) -> Smooth:
        return Smooth(self.quantity, self.bounds, log=self.bounds[0] > 0)

    @takes_scalars
    def log_density(self, x: Floats, slope: Floats) -> Floats:
        low, high = self.bounds
        if low == 0:
            # f = (x/H)^slope (slope + 1) / H
            return slope * np.log(x / high) + np.log((slope + 1) / high)
        # ∫ (x/L)^slope dx = L span exprel((slope + 1) span), where span = ln(H/L).
        # exprel(t) = (exp t − 1) / t stays accurate at a slope of −1.
        span = np.log(high / low)
        integral = low * span * exprel((slope + 1) * span)
        return slope * np.log(x / low) - np.log(integral)


class Density(Model):
    """A `scipy.stats` distribution or a tabulated density as a model, cut to the bounds.

    Parameters
    ----------
    law : scipy.stats family or distribution, str, or (x, density)
        A family such as `stats.gamma`, or its name, has parameters to infer. A frozen
        distribution, a pair of arrays or text such as "beta:0.867,3.03" has none, and serves in a
        `Mixture` or a `Likelihood`.
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    **hyperpriors
        For a family: text, a distribution or a fixed number (see `Model`) for each of its shapes,
        which have no defaults, and for `loc` and `scale` if they are not 0 and 1.

    Examples
    --------
    >>> from scipy import stats
    >>> from eccbook.population import Density
    >>> Density(stats.gamma, a="uniform:1,9", scale="log-uniform:0.01,1")
    <gamma model of eccentricity on 0 to 1>
    """

    normalised = True

    def __init__(
        self,
        law: Any,
        bounds: Bounds = (0.0, 1.0),
        quantity: str = DEFAULT_QUANTITY,
        **hyperpriors: Any,
    ) -> None:
        family: Any = law
        if isinstance(law, str) and hyperpriors:
            family = getattr(stats, law, None)
        shapes = _shape_names(family)
        missing = [name for name in shapes if name not in hyperpriors]
        if missing:
            raise InputError(
                f"give a hyperprior, as in Density(stats.{family.name}, {missing[0]}=...)"
            )

        if hasattr(family, "shapes") and hyperpriors:
            self.family = family
            names = (*shapes, "loc", "scale")
            self._given = {name: hyperpriors[name] for name in names if name in hyperpriors}
            super().__init__(bounds, quantity, **hyperpriors)
        else:
            self.family = None
            self._given = {}
            self.law = InterimPrior.parse(law)
            super().__init__(bounds, quantity, **hyperpriors)
            self.law = _cut_to(self.law, self.bounds)

    @property
    def name(self) -> str:
        if self.family is None:
            return self.law.kind.removeprefix("scipy.")
        return str(self.family.name)

    def default_hyperpriors(self) -> dict[str, Any]:
        return self._given

    def log_density(self, x: Floats, **parameters: Floats) -> Floats:
        if self.family is None:
            return self.law.log_density(x)
        # The mass between the bounds, in two ways: in a far tail one of them rounds to zero.
        low, high = self.bounds
        by_cdf = np.abs(self.family.cdf(high, **parameters) - self.family.cdf(low, **parameters))
        by_sf = np.abs(self.family.sf(high, **parameters) - self.family.sf(low, **parameters))
        mass = np.maximum(by_cdf, by_sf) + 1e-300
        return self.family.logpdf(x, **parameters) - np.log(mass)

    def options(self) -> dict[str, Any]:
        if self.family is None:
            law = str(self.law)
        elif getattr(stats, self.name, None) is self.family:
            law = self.name
        else:
            law = self.family  # the user's own, which no name would find
        return {"law": law, **super().options()}


def _shape_names(family: object) -> list[str]:
    """SciPy lists a family's shapes in one string, such as "a, b", or has None."""
    listed = getattr(family, "shapes", None) or ""
    return listed.replace(",", " ").split()


def _cut_to(density: InterimPrior, bounds: Bounds) -> InterimPrior:
    low, high = density.support or bounds
    overlap = (max(low, bounds[0]), min(high, bounds[1]))
    return InterimPrior(density.kind, density.shape, overlap)


def _refuse_negative_bounds(model: Model) -> None:
    low, _ = model.bounds
    if low < 0:
        raise InputError(f"the {model.name} model needs a lower bound of zero or more, not {low:g}")


def _gaussian_hyperpriors(low: float, high: float) -> dict[str, str | float]:
    width = high - low
    return {
        "mu": f"uniform:{low:.12g},{high:.12g}",
        "sigma": f"log-uniform:{NARROWEST * width:.6g},{width:.6g}",
    }


def _log_truncated_normal(x: Floats, mu: Floats, sigma: Floats, bounds: Bounds) -> Floats:
    """ln of N(x | μ, σ²) / [Φ((H − μ)/σ) − Φ((L − μ)/σ)]."""
    low, high = bounds
    start = (low - mu) / sigma
    end = (high - mu) / sigma
    # Reflect so that the interval lies towards the lower tail, where Φ keeps its precision.
    log_lower = log_ndtr(np.minimum(start, -end))
    log_upper = log_ndtr(np.minimum(end, -start))
    log_mass = log_upper + np.log(-np.expm1(log_lower - log_upper))
    log_norm = np.log(sigma * np.sqrt(2 * np.pi)) + log_mass
    return -0.5 * ((x - mu) / sigma) ** 2 - log_norm
