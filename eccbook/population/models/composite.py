"""Models made of other models: mixtures, dependence on covariates, and several quantities."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from eccbook.base import Bounds, Floats, InputError
from eccbook.population.models.axes import Axis, Bins, Columns, Knots, label_text, shares
from eccbook.population.models.families import Density
from eccbook.population.models.model import Allowed, Draws, Model, Part, count
from eccbook.units import without_unit

MAX_PARTS = 12


def _density(model: Model, columns: Columns, draws: Draws) -> Floats:
    """f itself, kept just above zero so that a sum of densities has a logarithm."""
    return np.exp(np.maximum(model.evaluate(columns, draws), -600))


class Composite(Model):
    """A model with parts. z holds its own parameters, then each part's."""

    def __init__(self, parts: Sequence[Part], **hyperpriors: Any) -> None:
        first = parts[0].model
        self.parts = tuple(parts)  # An error in a hyperprior needs the name, which needs these.
        self.axis = first.axis
        super().__init__(first.bounds, first.quantity, **hyperpriors)
        self._units = {q: unit for part in parts for q, unit in part.model._units.items() if unit}

        placed = []
        start = len(self.free)
        for part in parts:
            end = start + part.model.dimension
            placed.append(part._replace(columns=slice(start, end)))
            start = end
        self.parts = tuple(placed)

        samplers = [self.sampler, *(part.model.sampler for part in parts)]
        self.sampler = min(samplers)  # "hmc" sorts before "smc", and wins if any part needs it.

    @property
    def dimension(self) -> int:
        return self.parts[-1].columns.stop

    @property
    def coordinates(self) -> dict[str, int]:
        coordinates = super().coordinates
        for part in self.parts:
            for name, column in part.named(part.model.coordinates).items():
                coordinates[name] = part.columns.start + column
        return coordinates

    def stated_hyperpriors(self) -> dict[str, str]:
        stated = super().stated_hyperpriors()
        for part in self.parts:
            stated |= part.named(part.model.stated_hyperpriors())
        return stated

    def parameters(self, z: Floats) -> dict[str, Floats]:
        draws = super().parameters(z)
        for part in self.parts:
            draws |= part.named(part.model.parameters(z[:, part.columns]))
        return draws

    def allows(self, draws: Draws) -> Allowed:
        allowed: Allowed = True
        # Its own parameters may reach their limits, as a fraction of 0 or 1 does.
        for name, (low, high) in self.limits.items():
            allowed &= (draws[name] >= low) & (draws[name] <= high)
        for part in self.parts:
            allowed &= part.model.allows(part.own(draws))
        return allowed


class Mixture(Composite):
    """Two populations together: f = fraction × first + (1 − fraction) × second.

    Parameters
    ----------
    first, second : Model
        Smooth models (no steps) of the same quantity and bounds, without covariates. Either may
        instead be a fixed distribution, in any form that `Density` takes. If they share a
        parameter's name, all their parameters get the suffixes _1 and _2.
    **hyperpriors
        Text, a distribution or a fixed number (see `Model`) for:

        - `fraction`, default "uniform:0,1": how much of the population is in the first part.

        The parts' own hyperpriors are given to the parts.

    Examples
    --------
    >>> from eccbook.population import Beta, Exponential, Mixture, Rayleigh
    >>> model = Mixture(Rayleigh(), Exponential(scale=0.05), fraction="beta:2,2")
    >>> model
    <rayleigh+exponential model of eccentricity on 0 to 1>
    >>> list(model.stated_hyperpriors())
    ['fraction', 'sigma', 'scale']
    >>> list(Mixture(Beta(), Beta()).stated_hyperpriors())
    ['fraction', 'a_1', 'b_1', 'a_2', 'b_2']

    A narrow population over a flat background:

    >>> Mixture(Rayleigh(), "uniform").name
    'rayleigh+uniform'
    """

    limits: ClassVar[Mapping[str, Bounds]] = {"fraction": (0.0, 1.0)}

    def __init__(self, first: Any, second: Any, **hyperpriors: Any) -> None:
        models = _on_one_range(first, second)
        if any(len(model.axes) > 1 or isinstance(model.axis, Bins) for model in models):
            raise InputError("a mixture is made of smooth models without covariates")

        first_names, second_names = map(_parameter_names, models)
        if first_names & second_names or "fraction" in first_names | second_names:
            parts = [Part(models[0], suffix="_1"), Part(models[1], suffix="_2")]
        else:
            parts = [Part(model) for model in models]
        super().__init__(parts, **hyperpriors)
        # Even steps in ln x serve only if they serve both.
        if models[0].axis.log and not models[1].axis.log:
            self.axis = models[1].axis

    def default_hyperpriors(self) -> dict[str, Any]:
        return {"fraction": "uniform:0,1"}

    @property
    def name(self) -> str:
        return "+".join(part.model.name for part in self.parts)

    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        first, second = (_density(part.model, columns, part.own(draws)) for part in self.parts)
        fraction = draws["fraction"][:, None]
        return np.log(fraction * first + (1 - fraction) * second)

    def options(self) -> dict[str, Any]:
        first, second = (part.model for part in self.parts)
        return {"first": first, "second": second, "fraction": str(self.hyperpriors["fraction"])}


def _on_one_range(*parts: Any) -> list[Model]:
    """A mixture's parts as models. One that is not yet a model takes the other's range."""
    ranges = {(part.bounds, part.quantity) for part in parts if isinstance(part, Model)}
    if len(ranges) > 1:
        raise InputError("the parts of a mixture need the same quantity and bounds")
    bounds_and_quantity = ranges.pop() if ranges else ()
    return [
        part if isinstance(part, Model) else Density(part, *bounds_and_quantity) for part in parts
    ]


def _parameter_names(model: Model) -> set[str]:
    any_draw = model.parameters(np.zeros((1, model.dimension)))
    return set(any_draw)


class Conditional(Composite):
    """A distribution that depends on a covariate c: f(x | c) = Σ_k h_k(c) f_k(x).

    The f_k are copies of one model, each with its own parameters. Give exactly one of `labels`,
    `splits` and `knots`, which set the weights h_k and make at most 12 copies. For several
    covariates, make a `Conditional` of a `Conditional`.

    Parameters
    ----------
    model : Model
        The model to copy. Every copy has its hyperpriors.
    covariate : str
        The name of c: a known value in each object's `covariates`, or a column of its samples.
    labels : sequence of str, optional
        A copy for each of these groups.
    splits : sequence of float, optional
        Increasing values of c. There is a copy below the first, between each pair, and above the
        last.
    knots : sequence of float, optional
        Two or more increasing values of c. There is a copy at each. They are blended linearly in
        between, and the nearest holds beyond the ends.
    log : bool, default False
        Whether to blend between knots in ln c.

    Examples
    --------
    Each copy's parameters carry its label:

    >>> from eccbook.population import Beta, Conditional, Rayleigh
    >>> by_kind = Conditional(Rayleigh(), "kind", labels=["single", "multiple"])
    >>> by_kind.labels
    ['single', 'multiple']
    >>> by_period = Conditional(Beta(), "period", splits=[10, 100])
    >>> list(by_period.coordinates)[:4]
    ['a[below 10]', 'b[below 10]', 'a[10 to 100]', 'b[10 to 100]']

    A trend with metallicity, and with period too:

    >>> Conditional(by_period, "metallicity", knots=[-0.5, 0.5]).name
    'beta given period and metallicity'
    """

    def __init__(
        self,
        model: Model,
        covariate: str,
        *,
        labels: Sequence[str] = (),
        splits: Sequence[float] = (),
        knots: Sequence[float] = (),
        log: bool = False,
    ) -> None:
        numbers, unit = without_unit(splits if len(splits) else knots, covariate)
        values = [float(x) for x in numbers]  # whichever of the two was given
        ways_given = [way for way in (labels, splits, knots) if len(way)]
        if len(ways_given) != 1 or len(knots) == 1:
            raise InputError("give a covariate's labels, or its splits, or two or more knots")
        floor = 0 if log and len(knots) else -np.inf
        if not (np.diff([floor, *values, np.inf]) > 0).all():
            raise InputError("splits and knots must increase, and be positive on a log scale")
        if isinstance(model, Joint) or covariate in [axis.variable for axis in model.axes]:
            raise InputError(
                f"the {model.name} model cannot depend on {covariate}: it does already, or is a "
                "product, whose parts are to be made conditional one by one"
            )

        self._options: dict[str, Any] = {"model": model, "covariate": covariate, "log": log}
        self.covariate: Bins | Knots
        if len(labels):
            self.covariate, self.labels = _groups(covariate, labels)
            self._options["labels"] = self.labels
        elif len(splits):
            self.covariate, self.labels = _ranges(covariate, values)
            self._options["splits"] = values
        else:
            self.covariate = Knots(covariate, tuple(values), log)
            self.labels = [f"at {knot:g}" for knot in values]
            self._options["knots"] = values
        if len(set(self.labels)) != len(self.labels) or len(self.labels) > MAX_PARTS:
            raise InputError(f"{covariate} must make at most {MAX_PARTS} distinct groups")

        super().__init__([Part(model, suffix=f"[{label}]") for label in self.labels])
        self._units = {**model._units, covariate: unit}
        self.modelled = model.modelled
        self.axes = (*model.axes, self.covariate)

    @property
    def name(self) -> str:
        inner = self.parts[0].model
        conjunction = "and" if inner.covariates else "given"
        return f"{inner.name} {conjunction} {self.covariate.variable}"

    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        weights = shares([self.covariate], columns)  # h_k(c), with k along the last axis
        total = np.zeros((count(draws), weights.shape[-2]))
        for k, part in enumerate(self.parts):
            weight = weights[..., k]
            used = np.flatnonzero(np.atleast_2d(weight).any(axis=0))
            if not used.size:
                continue
            # A grid's nodes come part by part, and a slice is much faster than an index.
            span = slice(used[0], used[-1] + 1)
            points = {name: x[..., span] for name, x in columns.items()}
            total[:, span] += weight[..., span] * _density(part.model, points, part.own(draws))
        return np.log(total)

    def vector_jacobian_product(self, z: Floats, slope: Floats, nodes: Columns) -> Floats:
        # Each part has one block of the nodes to itself, and the blocks differ only in c.
        slopes = np.hsplit(slope, len(self.parts))
        block_size = slopes[0].shape[1]
        block = {name: values[:block_size] for name, values in nodes.items()}
        gradients = [
            part.model.vector_jacobian_product(z[:, part.columns], own_slope, block)
            for part, own_slope in zip(self.parts, slopes, strict=True)
        ]
        return np.hstack(gradients)

    def stated_hyperpriors(self) -> dict[str, str]:
        return self.parts[0].model.stated_hyperpriors()

    def options(self) -> dict[str, Any]:
        return dict(self._options)


def _groups(covariate: str, labels: Sequence[str]) -> tuple[Bins, list[str]]:
    """A bin of unit width for each distinct label, and their names."""
    names = list(dict.fromkeys(map(label_text, labels)))
    edges = tuple(float(edge) for edge in range(len(names) + 1))
    return Bins(covariate, edges, tuple(names)), names


def _ranges(covariate: str, splits: Sequence[float]) -> tuple[Bins, list[str]]:
    """The bins that the splits make, and their names."""
    between = [f"{low:g} to {high:g}" for low, high in pairwise(splits)]
    names = [f"below {splits[0]:g}", *between, f"above {splits[-1]:g}"]
    return Bins(covariate, (-np.inf, *splits, np.inf)), names


class Joint(Composite):
    """Several quantities at once: f(x, y, …) = f(x | y) g(y) …

    Parameters
    ----------
    first : Model
        The model of the quantity that is reported first. The order means nothing else.
    second, *more : Model
        A model of each other quantity. Their parameters take that quantity's name as a prefix.

    Notes
    -----
    The quantities are independent, unless one's model is `Conditional` on another. The model of
    that other cannot have a covariate itself. Hyperpriors are given to the parts.

    Examples
    --------
    >>> from eccbook.population import Beta, Joint, PowerLaw
    >>> model = Joint(Beta(), PowerLaw((1, 1000), "period"))
    >>> list(model.stated_hyperpriors())
    ['a', 'b', 'period_slope']
    """

    def __init__(self, first: Model, second: Model, *more: Model) -> None:
        self._multiply(first, second, *more)

    def _multiply(self, *models: Model, hidden: Sequence[Part] = (), **hyperpriors: Any) -> None:
        """Become the product. `hidden` factors are of variables that the model derives itself."""
        factors: list[Model] = []
        for model in models:
            if isinstance(model, Joint) and type(model) is not Joint:
                raise InputError("rates and occurrence go outside every other model")
            factors += [factor.model for factor in model.factors]
        self._models = factors

        self.modelled = {}
        for model in factors:
            if self.modelled.keys() & model.modelled.keys():
                raise InputError("a joint model takes different quantities, one for each part")
            self.modelled |= model.modelled
        self.axes = (*self.modelled.values(), *self._unmodelled_covariates())

        first, *others = factors
        parts = [Part(first), *(Part(model, prefix=f"{model.quantity}_") for model in others)]
        Composite.__init__(self, [*parts, *hidden], **hyperpriors)
        self._refuse_repeated_names()

    def _unmodelled_covariates(self) -> list[Axis]:
        """The parts' covariates that no part describes, each once."""
        covariates: list[Axis] = []
        for model in self._models:
            covariates += [axis for axis in model.covariates if axis not in covariates]

        variables = {axis.variable for axis in covariates}
        for model in self._models:
            if variables & set(model.modelled) and len(model.axes) > 1:
                raise InputError(
                    f"{model.quantity} is a covariate, so its model cannot have one too"
                )

        unmodelled = [axis for axis in covariates if axis.variable not in self.modelled]
        if len({axis.variable for axis in unmodelled}) < len(unmodelled):
            raise InputError("parts that share a covariate must divide it in the same way")
        return unmodelled

    def _refuse_repeated_names(self) -> None:
        names = list(self.hyperpriors)
        for part in self.parts:
            names.extend(part.named(part.model.hyperpriors))
        repeated = [name for name in names if names.count(name) > 1]
        if repeated:
            raise InputError(
                f"two parts of the model have a parameter '{repeated[0]}'; rename your own"
            )

    @property
    def name(self) -> str:
        first, *others = self._models
        if not others:
            return first.name
        rest = " and ".join(f"{model.name} {model.quantity}" for model in others)
        return f"{first.name}, with {rest}"

    @property
    def factors(self) -> tuple[Part, ...]:
        return self.parts

    def options(self) -> dict[str, Any]:
        # `more` cannot be given by keyword, so three or more models are nested in pairs.
        *leading, last = self._models
        first = Joint(*leading) if len(leading) > 1 else leading[0]
        return {"first": first, "second": last}
