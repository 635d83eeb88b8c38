"""What a population model is: a density f_α(x) on bounds, and a hyperprior on each parameter."""

import inspect
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from eccbook.base import Bounds, Floats, InputError
from eccbook.population.models.axes import Axis, Bins, Columns, Smooth
from eccbook.population.models.hyperpriors import Hyperprior
from eccbook.samples.draws import DEFAULT_QUANTITY
from eccbook.units import without_unit

Draws = Mapping[str, Floats]  # parameters by name; the first axis of each runs over draws
POSITIVE = (0.0, np.inf)
DIFFERENCE_STEP = 1e-6


class Model:
    """Subclass this, and write `default_hyperpriors` and `log_density`.

    Keywords replace a parameter's hyperprior with text such as "uniform:0,10" or a scipy.stats
    distribution, or fix it at a number.
    """

    normalised: ClassVar[bool] = False
    """Whether `log_density` integrates to 1 already. If not, quadrature sees to it."""
    limits: ClassVar[Mapping[str, Bounds]] = {}
    """The values that parameters may take."""
    sampler = "smc"
    _call: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **options: Any) -> Self:
        model = super().__new__(cls)
        model._call = args, options  # so that a subclass with its own arguments can be saved
        return model

    def __init_subclass__(cls) -> None:
        # Otherwise help() and the API page show the arguments of __new__.
        cls.__signature__ = inspect.signature(partial(cls.__init__, None))  # type: ignore[attr-defined, arg-type]

    def __init__(
        self, bounds: Bounds = (0.0, 1.0), quantity: str = DEFAULT_QUANTITY, **hyperpriors: Any
    ) -> None:
        low, high = map(float, without_unit(bounds, quantity)[0])
        if not -np.inf < low < high < np.inf:
            raise InputError(f"the bounds must be finite, with low < high, not {low:g} to {high:g}")
        self.bounds, self.quantity = (low, high), quantity
        self._unit = without_unit(bounds, quantity)[1]
        defaults = self.default_hyperpriors()
        if unknown := sorted(set(hyperpriors) - set(defaults)):
            raise InputError(
                f"the {self.name} model has no parameter '{unknown[0]}'; "
                f"choose from {', '.join(defaults)}"
            )
        self.hyperpriors = {k: Hyperprior.parse(p) for k, p in {**defaults, **hyperpriors}.items()}
        for name, (least, most) in self.limits.items():
            lowest, highest = self.hyperpriors[name].from_normal(np.array([-5.0, 5.0]))
            if lowest <= least or highest >= most:
                raise InputError(
                    f"the hyperprior {name}={self.hyperpriors[name]} must keep {name} "
                    f"between {least:g} and {most:g}"
                )

    def default_hyperpriors(self) -> dict[str, Any]:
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

    # What the density is a function of.

    @cached_property
    def axis(self) -> Smooth | Bins:
        return Smooth(self.quantity, self.bounds)

    @cached_property
    def modelled(self) -> dict[str, Smooth | Bins]:
        """The quantities whose interim priors this model replaces."""
        return {self.quantity: self.axis}

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        """Those of the modelled quantities, then those of covariates."""
        return tuple(self.modelled.values())

    @cached_property
    def covariates(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.axes if axis.variable not in self.modelled)

    @property
    def factors(self) -> tuple["Part", ...]:
        """The models whose densities multiply to this one."""
        return (Part(self),)

    # Its parameters.

    @cached_property
    def free(self) -> tuple[str, ...]:
        """The parameters that have a hyperprior and are not fixed."""
        return tuple(name for name, prior in self.hyperpriors.items() if not prior.fixed)

    @property
    def dimension(self) -> int:
        return len(self.free)

    @property
    def coordinates(self) -> dict[str, int]:
        """The column of z for each parameter that the data are expected to determine."""
        return {name: column for column, name in enumerate(self.free)}

    def parameters(self, z: Floats) -> dict[str, Floats]:
        """Parameters from standard normal variables of shape (draw, dimension)."""
        columns, fixed = dict(zip(self.free, z.T, strict=False)), np.zeros(len(z))
        return {
            k: prior.from_normal(columns.get(k, fixed)) for k, prior in self.hyperpriors.items()
        }

    def allows(self, draws: Draws) -> Any:
        """Whether each draw keeps to the limits."""
        allowed: Any = True
        for name, (low, high) in self.limits.items():
            allowed &= (draws[name] > low) & (draws[name] < high)
        return allowed

    def stated_hyperpriors(self) -> dict[str, str]:
        return {name: str(prior) for name, prior in self.hyperpriors.items()}

    def options(self) -> dict[str, Any]:
        """The keywords that make this model again."""
        return {"bounds": self.bounds, "quantity": self.quantity, **self.stated_hyperpriors()}

    def arguments(self) -> dict[str, Any]:
        """The keywords with which it was made."""
        (args, options), names = self._call, inspect.signature(self.__init__).parameters  # type: ignore[misc]
        return dict(zip(names, args, strict=False)) | options

    # The density itself.

    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        """The normalised ln f, with shape (draw, point)."""
        values = {name: draws[name][:, None] for name in self.hyperpriors}
        with np.errstate(divide="ignore"):
            log_f = np.atleast_2d(self.log_density(columns[self.quantity], **values))
            if self.normalised:
                return log_f
            _, centres, weights = self._quadrature
            whole = np.atleast_2d(self.log_density(centres, **values))
            return log_f - logsumexp(whole + np.log(weights), axis=1, keepdims=True)

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats, Floats]:
        return self.axis.quadrature()

    def vector_jacobian_product(self, z: Floats, slope: Floats, nodes: Columns) -> Floats:
        """∂/∂z from ∂/∂ ln f at the nodes, here by finite differences."""
        size = z.shape[1]
        nudged = z + DIFFERENCE_STEP * np.eye(size + 1, size, k=-1)[:, None]
        log_f = self.evaluate(nodes, self.parameters(nudged.reshape(-1, size)))
        log_f = np.fmax(log_f, -300.0).reshape(size + 1, *slope.shape)
        return np.einsum("dn,kdn->dk", slope, log_f[1:] - log_f[0]) / DIFFERENCE_STEP


Model.__init_subclass__()


class Part(NamedTuple):
    """A model within another: what is put around its parameters' names, and its columns of z."""

    model: Model
    prefix: str = ""
    suffix: str = ""
    columns: slice = slice(None)

    def own(self, draws: Draws) -> Draws:
        """This part's parameters, under the names that it knows."""
        return {
            name[len(self.prefix) : len(name) - len(self.suffix)]: values
            for name, values in draws.items()
            if name.startswith(self.prefix) and name.endswith(self.suffix)
        }

    def named(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """The inverse of `own`."""
        return {self.prefix + name + self.suffix: value for name, value in own.items()}


def log_product(model: Model, columns: Columns, draws: Draws) -> Floats:
    """Σ ln f over the objects of each row. Columns are (object, row) or (object, draw, row)."""
    total = np.zeros((count(draws), columns[model.quantity].shape[-1]))
    for factor in model.factors:
        own, names = factor.own(draws), [axis.variable for axis in factor.model.axes]
        for values in zip(*(columns[name] for name in names), strict=True):
            present = ~np.isnan(values[0])
            if present.any():
                first = np.unravel_index(present.argmax(), present.shape)
                filled = (
                    values if present.all() else [np.where(present, x, x[first]) for x in values]
                )
                log_f = factor.model.evaluate(dict(zip(names, filled, strict=True)), own)
                np.add(total, log_f, out=total, where=True if filled is values else present)
    return total


def count(draws: Draws) -> int:
    return len(next(iter(draws.values()), [0]))


def pick(draws: Draws, rows: Any) -> dict[str, Floats]:
    """Some of the draws."""
    return {name: values[rows] for name, values in draws.items()}
