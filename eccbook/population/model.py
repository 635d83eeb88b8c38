"""What a population model is: a density f_α(x) on bounds, and a hyperprior on each parameter."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Bounds, Floats, InputError
from eccbook.population.axes import Axis, Cells, Points, Smooth
from eccbook.population.hyperpriors import Hyperprior
from eccbook.samples.draws import DEFAULT_QUANTITY

# Parameters by name. The first axis of each runs over draws.
Draws = Mapping[str, Floats]
POSITIVE = (0.0, np.inf)
QUADRATURE_CELLS = 1024


class Model:
    """Subclass this, and write `default_hyperpriors` and `log_density`.

    Keywords replace a parameter's hyperprior with text such as "uniform:0,10", or fix it at a
    number.
    """

    normalised: ClassVar[bool] = False
    """Whether `log_density` integrates to 1 already. If not, quadrature sees to it."""
    limits: ClassVar[Mapping[str, Bounds]] = {}
    """The values that parameters may take, to check hyperpriors against."""
    has_gradient = False

    def __init__(
        self,
        bounds: Bounds = (0.0, 1.0),
        quantity: str = DEFAULT_QUANTITY,
        **hyperpriors: str | float,
    ) -> None:
        low, high = map(float, bounds)
        if not -np.inf < low < high < np.inf:
            raise InputError(f"the bounds must be finite, with low < high, not {low:g} to {high:g}")
        self.bounds, self.quantity = (low, high), quantity
        defaults = self.default_hyperpriors()
        if unknown := sorted(set(hyperpriors) - set(defaults)):
            raise InputError(
                f"the {self.name} model has no parameter '{unknown[0]}'; "
                f"choose from {', '.join(defaults)}"
            )
        self.hyperpriors = {k: Hyperprior.parse(p) for k, p in {**defaults, **hyperpriors}.items()}
        for name, (least, most) in self.limits.items():
            lowest, highest = self.hyperpriors[name].from_normal(np.array([-7.0, 7.0]))
            if lowest <= least or highest >= most:
                raise InputError(
                    f"the hyperprior {name}={self.hyperpriors[name]} must keep {name} "
                    f"between {least:g} and {most:g}"
                )

    def default_hyperpriors(self) -> dict[str, str | float]:
        """Each parameter's name and hyperprior."""
        return {}

    def log_density(self, x: Floats, *args: Any, **parameters: Any) -> Floats:
        """ln f(x), up to a constant. Parameters come as columns, so plain NumPy broadcasts."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        capitals = "".join(f"-{c.lower()}" if c.isupper() else c for c in type(self).__name__)
        return capitals.lstrip("-")

    def __repr__(self) -> str:
        low, high = self.bounds
        return f"<{self.name} model of {self.quantity} on {low:g} to {high:g}>"

    @cached_property
    def axis(self) -> Smooth | Cells:
        return Smooth(self.quantity, self.bounds)

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The quantity's axis, then those of covariates."""
        return (self.axis,)

    @property
    def modelled(self) -> dict[str, "Model"]:
        """The model of each quantity whose interim prior this one replaces."""
        return {self.quantity: self}

    @cached_property
    def free(self) -> tuple[str, ...]:
        """The parameters that have a hyperprior and are not fixed."""
        return tuple(name for name, prior in self.hyperpriors.items() if prior.kind != "fixed")

    @property
    def dimension(self) -> int:
        return len(self.free)

    @property
    def coordinates(self) -> dict[str, int]:
        """The column of z for each parameter that the data are expected to determine."""
        return {name: column for column, name in enumerate(self.free)}

    def parameters(self, z: Floats) -> dict[str, Floats]:
        """Parameters from standard normal variables of shape (draw, dimension)."""
        columns = dict(zip(self.free, z.T, strict=False))
        fixed = np.zeros(len(z))
        return {
            k: prior.from_normal(columns.get(k, fixed)) for k, prior in self.hyperpriors.items()
        }

    def evaluate(self, points: Points, draws: Draws) -> Floats:
        """The normalised ln f, with shape (draw, point)."""
        columns = {name: draws[name][:, None] for name in self.hyperpriors}
        with np.errstate(divide="ignore"):
            value = np.atleast_2d(self.log_density(points[self.axis], **columns))
            if self.normalised:
                return value
            _, centres, weights = self._quadrature
            whole = np.atleast_2d(self.log_density(centres, **columns))
            return value - logsumexp(whole + np.log(weights), axis=1, keepdims=True)

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats, Floats]:
        return self.axis.quadrature(QUADRATURE_CELLS)

    def pull_back(self, z: Floats, slope: Floats) -> Floats:
        """∂/∂z from ∂/∂ ln f on the whole grid of nodes, for models with `has_gradient`."""
        raise NotImplementedError

    def curve(self, x: Floats, draws: Draws, shares: Floats | None = None) -> Floats:
        """f(x) of the quantity alone. `shares` weigh the parts of a model with a covariate."""
        return np.exp(self.evaluate({self.axis: x}, draws))

    def stated_hyperpriors(self) -> dict[str, str]:
        return {name: str(prior) for name, prior in self.hyperpriors.items()}

    def options(self) -> dict[str, Any]:
        """The keywords that make this model again."""
        return {"bounds": self.bounds, "quantity": self.quantity, **self.stated_hyperpriors()}


def pick(draws: Draws, rows: Any) -> dict[str, Floats]:
    """Some of the draws."""
    return {name: values[rows] for name, values in draws.items()}
