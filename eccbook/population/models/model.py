"""What a population model is: a density f_α(x) on bounds, and a hyperprior on each parameter.

A sampler proposes standard normal variables z. `parameters` turns them into α, and `evaluate`
gives ln f_α(x) for equation 9. Both work on many draws at once.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from eccbook.base import Bounds, Floats, InputError
from eccbook.population.models.axes import Axis, Bins, Columns, Smooth
from eccbook.population.models.hyperpriors import Hyperprior
from eccbook.samples.draws import DEFAULT_QUANTITY
from eccbook.units import without_unit

Draws = Mapping[str, Floats]  # parameters by name; the first axis of each runs over draws
Allowed = NDArray[np.bool_] | np.bool_ | bool  # for each draw, or for all at once
Value = TypeVar("Value")
Method = TypeVar("Method", bound=Callable)

POSITIVE = (0.0, np.inf)
DIFFERENCE_STEP = 1e-6  # in z
EXTREME_Z = 5.0  # A hyperprior must keep to its parameter's limits this far into both tails.
LOWEST_LOG_F = -300.0  # stands in for ln 0, so that finite differences stay finite


def takes_scalars(log_density: Method) -> Method:
    """Mark a `log_density` that works as well with a scalar for each parameter as with a column.

    One draw then comes as scalars, which NumPy handles faster. An override loses the mark.
    """
    log_density.takes_scalars = True  # type: ignore[attr-defined]
    return log_density


class Model:
    """The base of every population model. Subclass it to write your own.

    A subclass needs two methods:

    - `default_hyperpriors(self)` returns a dictionary of each parameter's hyperprior.
    - `log_density(self, x, ...)` takes those parameters by name, and returns ln f(x) up to a
      constant. Each arrives as a column with one row for each draw, so plain NumPy broadcasts.
      The density should be smooth between the bounds.

    Parameters
    ----------
    bounds : (float, float), default (0, 1)
        The range of the quantity, in the units of its samples, or as astropy quantities. It must
        be finite. The density is normalised on it.
    quantity : str, default "eccentricity"
        The column of the samples whose distribution this is.
    **hyperpriors
        A new hyperprior for any parameter, by name. Each is one of "uniform:LOW,HIGH",
        "log-uniform:LOW,HIGH", "normal:MEAN,SD", "log-normal:MEDIAN,SD_OF_LN" and "beta:A,B"; or
        a frozen scipy.stats distribution; or a number, which fixes the parameter.

    Attributes
    ----------
    normalised : bool, default False
        Set this on the class if `log_density` integrates to 1 already. If not, quadrature sees
        to it.
    limits : mapping of str to (float, float)
        Set this on the class to refuse hyperpriors that leave a parameter's valid range.
    sampler : str, default "smc"
        The sampler that `infer` uses unless it is given another.

    Raises
    ------
    InputError
        If a keyword is not a parameter, or a hyperprior is improper or leaves the limits.

    Notes
    -----
    A stored result holds no code, so load it with `load_population(path, models=[YourClass])`.

    Examples
    --------
    A density proportional to x^power, fitted to eccentricities that follow f = 3x²:

    >>> import numpy as np
    >>> import eccbook
    >>> from eccbook.population import Model
    >>> from eccbook.samples.draws import GaussianLikelihood
    >>> class Rising(Model):
    ...     def default_hyperpriors(self):
    ...         return {"power": "uniform:0,6"}
    ...
    ...     def log_density(self, x, power):
    ...         return power * np.log(x)
    >>> measured = np.linspace(0.01, 0.99, 100) ** (1 / 3)
    >>> objects = [GaussianLikelihood(e, 0.01) for e in measured]
    >>> population = eccbook.infer(objects, Rising(), draws=400)
    >>> round(population.parameters["power"].median)
    2
    """

    normalised: ClassVar[bool] = False
    limits: ClassVar[Mapping[str, Bounds]] = {}
    sampler = "smc"
    _units: Mapping[str, str | None] = {}  # of the variables, where they were given with one
    _call: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **options: Any) -> Self:
        model = super().__new__(cls)
        model._call = args, options  # so that a subclass with its own arguments can be saved
        return model

    def __init_subclass__(cls) -> None:
        # Otherwise help() and the API page show the arguments of __new__.
        without_self = partial(cls.__init__, None)  # type: ignore[arg-type]
        cls.__signature__ = inspect.signature(without_self)  # type: ignore[attr-defined]

    def __init__(
        self, bounds: Bounds = (0.0, 1.0), quantity: str = DEFAULT_QUANTITY, **hyperpriors: Any
    ) -> None:
        numbers, unit = without_unit(bounds, quantity)
        self._units = {quantity: unit}
        low, high = map(float, numbers)
        if not -np.inf < low < high < np.inf:
            raise InputError(f"the bounds must be finite, with low < high, not {low:g} to {high:g}")
        self.bounds = (low, high)
        self.quantity = quantity

        defaults = self.default_hyperpriors()
        unknown = sorted(set(hyperpriors) - set(defaults))
        if unknown:
            raise InputError(
                f"the {self.name} model has no parameter '{unknown[0]}'; "
                f"choose from {', '.join(defaults)}"
            )
        chosen = {**defaults, **hyperpriors}
        self.hyperpriors = {name: Hyperprior.parse(given) for name, given in chosen.items()}
        self._check_hyperpriors_keep_to_limits()

    def _check_hyperpriors_keep_to_limits(self) -> None:
        for name, (low, high) in self.limits.items():
            hyperprior = self.hyperpriors[name]
            lowest, highest = hyperprior.from_normal(np.array([-EXTREME_Z, EXTREME_Z]))
            if lowest <= low or highest >= high:
                raise InputError(
                    f"the hyperprior {name}={hyperprior} must keep {name} "
                    f"between {low:g} and {high:g}"
                )

    def default_hyperpriors(self) -> dict[str, Any]:
        """Each parameter's name and hyperprior, in any form that the keywords take."""
        return {}

    def log_density(self, x: Floats, *args: Any, **parameters: Any) -> Floats:
        """ln f(x), up to a constant that may depend on the parameters.

        Parameters
        ----------
        x : (point,) or (draw, point) array
            Values of the quantity, within the bounds.
        **parameters : (draw, 1) array
            One for each of `default_hyperpriors`.

        Returns
        -------
        (draw, point) array
        """
        raise NotImplementedError

    @property
    def name(self) -> str:
        """What reports call the model: the class PowerLaw is "power-law"."""
        letters = [f"-{c.lower()}" if c.isupper() else c for c in type(self).__name__]
        return "".join(letters).lstrip("-")

    def __repr__(self) -> str:
        low, high = self.bounds
        return f"<{self.name} model of {self.quantity} on {low:g} to {high:g}>"

    # What the density is a function of.

    @cached_property
    def axis(self) -> Smooth | Bins:
        """How the density varies with its quantity."""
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
        """The variables on which the density depends, but whose own it does not describe."""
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
        """The number of columns of z."""
        return len(self.free)

    @property
    def coordinates(self) -> dict[str, int]:
        """The column of z for each parameter that the data are expected to determine."""
        return {name: column for column, name in enumerate(self.free)}

    def parameters(self, z: Floats) -> dict[str, Floats]:
        """Parameters from standard normal variables of shape (draw, dimension)."""
        columns = dict(zip(self.free, z.T, strict=False))  # A subclass may have more columns.
        unused = np.zeros(len(z))  # A fixed parameter takes only its shape from this.
        return {
            name: prior.from_normal(columns.get(name, unused))
            for name, prior in self.hyperpriors.items()
        }

    def allows(self, draws: Draws) -> Allowed:
        """Whether each draw keeps to the limits."""
        if count(draws) == 1:  # Plain floats compare ten times faster than arrays of one.
            return all(low < draws[name].item() < high for name, (low, high) in self.limits.items())
        allowed: Allowed = True
        for name, (low, high) in self.limits.items():
            allowed &= (draws[name] > low) & (draws[name] < high)
        return allowed

    def stated_hyperpriors(self) -> dict[str, str]:
        """Each parameter's hyperprior, as text."""
        return {name: str(prior) for name, prior in self.hyperpriors.items()}

    def options(self) -> dict[str, Any]:
        """The keywords that make this model again."""
        return {"bounds": self.bounds, "quantity": self.quantity, **self.stated_hyperpriors()}

    def arguments(self) -> dict[str, Any]:
        """The keywords with which it was made."""
        positional, keywords = self._call
        names = inspect.signature(self.__init__).parameters  # type: ignore[misc]
        return dict(zip(names, positional, strict=False)) | keywords

    # The density itself.

    @np.errstate(divide="ignore")
    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        """The normalised ln f, with shape (draw, point)."""
        as_scalars = count(draws) == 1 and hasattr(self.log_density, "takes_scalars")
        rows = 0 if as_scalars else np.s_[:, None]
        parameters = {name: draws[name][rows] for name in self.hyperpriors}
        log_f = np.array(self.log_density(columns[self.quantity], **parameters), copy=None, ndmin=2)
        if self.normalised:
            return log_f
        # ∫ f dx ≈ Σ weight × f(centre)
        _, centres, weights = self._quadrature
        at_centres = np.atleast_2d(self.log_density(centres, **parameters))
        log_integral = logsumexp(at_centres + np.log(weights), axis=1, keepdims=True)
        return log_f - log_integral

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats, Floats]:
        return self.axis.quadrature()

    def vector_jacobian_product(self, z: Floats, slope: Floats, nodes: Columns) -> Floats:
        """The chain rule, ∂ ln L/∂z = Σ_nodes slope × ∂ ln f/∂z, here by finite differences.

        `slope` is ∂ ln L/∂ ln f, with shape (draw, node).
        """
        size = z.shape[1]
        # The first row leaves z as it is. Each of the others steps along one dimension.
        steps = DIFFERENCE_STEP * np.eye(size + 1, size, k=-1)
        stepped = z + steps[:, None]
        log_f = self.evaluate(nodes, self.parameters(stepped.reshape(-1, size)))
        log_f = np.fmax(log_f, LOWEST_LOG_F).reshape(size + 1, *slope.shape)
        changes = log_f[1:] - log_f[0]
        return np.einsum("dn,kdn->dk", slope, changes) / DIFFERENCE_STEP  # dimension k, draw, node


Model.__init_subclass__()  # Python calls it only for subclasses.


class Part(NamedTuple):
    """A model within another: what is put around its parameters' names, and its columns of z."""

    model: Model
    prefix: str = ""
    suffix: str = ""
    columns: slice = slice(None)

    def own(self, draws: Draws) -> Draws:
        """This part's parameters, under the names that it knows."""
        return {
            name.removeprefix(self.prefix).removesuffix(self.suffix): values
            for name, values in draws.items()
            if name.startswith(self.prefix) and name.endswith(self.suffix)
        }

    def named(self, own: Mapping[str, Value]) -> dict[str, Value]:
        """The inverse of `own`."""
        return {self.prefix + name + self.suffix: value for name, value in own.items()}


def log_product(model: Model, columns: Columns, draws: Draws) -> Floats:
    """Σ ln f over the objects of each row. Columns are (object, row) or (object, draw, row)."""
    rows = columns[model.quantity].shape[-1]
    total = np.zeros((count(draws), rows))
    for factor in model.factors:
        own_draws = factor.own(draws)
        variables = [axis.variable for axis in factor.model.axes]
        for number in range(len(columns[variables[0]])):
            points = {name: columns[name][number] for name in variables}
            present = ~np.isnan(points[variables[0]])
            if not present.any():
                continue
            if present.all():
                total += factor.model.evaluate(points, own_draws)
            else:
                log_f = factor.model.evaluate(_without_gaps(points, present), own_draws)
                np.add(total, log_f, out=total, where=present)
    return total


def _without_gaps(points: Columns, present: NDArray[np.bool_]) -> Columns:
    """Where the object is absent, put any one of its real points, so that no model meets a NaN."""
    first = np.unravel_index(present.argmax(), present.shape)
    return {name: np.where(present, x, x[first]) for name, x in points.items()}


def count(draws: Draws) -> int:
    """The number of draws. A model with no parameters has one."""
    if not draws:
        return 1
    return len(next(iter(draws.values())))


def pick(draws: Draws, rows: slice | list[int] | np.ndarray | Allowed) -> dict[str, Floats]:
    """Some of the draws."""
    return {name: values[rows] for name, values in draws.items()}
