"""Models made of other models: mixtures, dependence on a covariate, and two quantities at once."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from eccbook.base import Bounds, Floats, InputError
from eccbook.population.axes import Axis, Cells, Knots, Points, Smooth, shares
from eccbook.population.model import Draws, Model

MAX_PARTS = 12


class Part(NamedTuple):
    """A model, and what is put around its parameters' names to tell them apart."""

    model: Model
    prefix: str = ""
    suffix: str = ""

    def own(self, draws: Draws) -> dict[str, Floats]:
        """This part's parameters, under the names that it knows."""
        return {
            name[len(self.prefix) : len(name) - len(self.suffix)]: values
            for name, values in draws.items()
            if name.startswith(self.prefix) and name.endswith(self.suffix)
        }


class Composite(Model):
    """z holds this model's own parameters, then each part's."""

    def __init__(self, parts: Sequence[Part], **hyperpriors: str | float) -> None:
        self.parts = tuple(parts)
        super().__init__(parts[0].model.bounds, parts[0].model.quantity, **hyperpriors)
        ends = np.cumsum([len(self.free), *(part.model.dimension for part in parts)]).tolist()
        self.columns = [slice(start, end) for start, end in pairwise(ends)]

    @cached_property
    def axis(self) -> Smooth | Cells:
        return self.parts[0].model.axis

    @property
    def dimension(self) -> int:
        return self.columns[-1].stop

    @property
    def coordinates(self) -> dict[str, int]:
        return super().coordinates | {
            prefix + name + suffix: columns.start + column
            for (model, prefix, suffix), columns in zip(self.parts, self.columns, strict=True)
            for name, column in model.coordinates.items()
        }

    def stated_hyperpriors(self) -> dict[str, str]:
        return super().stated_hyperpriors() | {
            prefix + name + suffix: text
            for model, prefix, suffix in self.parts
            for name, text in model.stated_hyperpriors().items()
        }

    def parameters(self, z: Floats) -> dict[str, Floats]:
        return super().parameters(z) | {
            prefix + name + suffix: values
            for (model, prefix, suffix), columns in zip(self.parts, self.columns, strict=True)
            for name, values in model.parameters(z[:, columns]).items()
        }


class Mixture(Composite):
    """fraction × first + (1 − fraction) × second. Shared parameter names get _1 and _2."""

    limits: ClassVar[Mapping[str, Bounds]] = {"fraction": (0.0, 1.0)}

    def __init__(self, first: Model, second: Model, **hyperpriors: str | float) -> None:
        if (first.quantity, first.bounds) != (second.quantity, second.bounds):
            raise InputError("the parts of a mixture need the same quantity and bounds")
        if any(len(m.axes) > 1 or isinstance(m.axis, Cells) for m in (first, second)):
            raise InputError("a mixture is made of smooth models without covariates")
        names = [set(m.parameters(np.zeros((1, m.dimension)))) for m in (first, second)]
        clash = names[0] & names[1] or "fraction" in names[0] | names[1]
        parts = [Part(m, suffix=f"_{i}" if clash else "") for i, m in ((1, first), (2, second))]
        super().__init__(parts, **hyperpriors)

    def default_hyperpriors(self) -> dict[str, str | float]:
        return {"fraction": "uniform:0,1"}

    @property
    def name(self) -> str:
        return "+".join(part.model.name for part in self.parts)

    def evaluate(self, points: Points, draws: Draws) -> Floats:
        first, second = (
            part.model.evaluate({part.model.axis: points[self.axis]}, part.own(draws))
            for part in self.parts
        )
        fraction = draws["fraction"][:, None]
        first, second = (np.exp(np.maximum(part, -600)) for part in (first, second))
        return np.log(fraction * first + (1 - fraction) * second)

    def options(self) -> dict[str, Any]:
        first, second = (part.model for part in self.parts)
        return {"first": first, "second": second, "fraction": str(self.hyperpriors["fraction"])}


class Conditional(Composite):
    """f(x | c) = Σ h_k(c) f_k(x): copies of a model, weighted by a known or sampled covariate c.

    Give one of `labels` (a copy for each group), `splits` (a copy for each range of c between
    them) and `knots` (a copy at each, blended linearly in c, or in ln c if `log`).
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
        self._options = dict(model=model, covariate=covariate, log=log)
        marks = [float(mark) for mark in (*splits, *knots)]
        if sum(len(given) > 0 for given in (labels, splits, knots)) != 1 or len(knots) == 1:
            raise InputError("give a covariate's labels, or its splits, or two or more knots")
        if not (np.diff([0 if log and len(knots) else -np.inf, *marks, np.inf]) > 0).all():
            raise InputError("splits and knots must increase, and be positive on a log scale")
        if len(model.axes) > 1 or covariate == model.quantity:
            raise InputError(f"a model takes one covariate, other than {model.quantity} itself")
        self.covariate: Cells | Knots
        if len(labels):
            self.labels = self._options["labels"] = list(dict.fromkeys(map(label_text, labels)))
            edges = tuple(np.arange(len(self.labels) + 1.0).tolist())
            self.covariate = Cells(covariate, edges, tuple(self.labels))
        elif len(splits):
            self._options["splits"] = marks
            self.covariate = Cells(covariate, (-np.inf, *marks, np.inf))
            inner = (f"{low:g} to {high:g}" for low, high in pairwise(marks))
            self.labels = [f"below {marks[0]:g}", *inner, f"above {marks[-1]:g}"]
        else:
            self._options["knots"] = marks
            self.covariate = Knots(covariate, tuple(marks), log)
            self.labels = [f"at {knot:g}" for knot in marks]
        if len(set(self.labels)) != len(self.labels) or len(self.labels) > MAX_PARTS:
            raise InputError(f"{covariate} must make at most {MAX_PARTS} distinct groups")
        super().__init__([Part(model, suffix=f"[{label}]") for label in self.labels])
        self.has_gradient = model.has_gradient

    @property
    def name(self) -> str:
        return f"{self.parts[0].model.name} given {self.covariate.variable}"

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.axis, self.covariate

    def evaluate(self, points: Points, draws: Draws) -> Floats:
        x = points[self.axis]
        weights = shares(self.covariate, np.broadcast_to(points[self.covariate], x.shape))
        total = np.zeros((len(next(iter(draws.values()))), x.shape[-1]))
        for part, weight in zip(self.parts, np.moveaxis(weights, -1, 0), strict=True):
            if (used := np.flatnonzero(np.atleast_2d(weight).any(axis=0))).size:
                # A grid's nodes come part by part, and a slice is much faster than an index.
                at = slice(used[0], used[-1] + 1)
                log_f = part.model.evaluate({self.axis: x[..., at]}, part.own(draws))
                total[:, at] += weight[..., at] * np.exp(np.maximum(log_f, -600))
        return np.log(total)

    def pull_back(self, z: Floats, slope: Floats) -> Floats:
        blocks = zip(self.parts, self.columns, np.hsplit(slope, len(self.parts)), strict=True)
        return np.hstack([part.model.pull_back(z[:, at], block) for part, at, block in blocks])

    def curve(self, x: Floats, draws: Draws, shares: Floats | None = None) -> Floats:
        assert shares is not None
        pairs = zip(self.parts, np.atleast_2d(shares).T, strict=True)
        terms = (s[:, None] * part.model.curve(x, part.own(draws)) for part, s in pairs if s.any())
        return sum(terms, start=np.zeros(1))

    def stated_hyperpriors(self) -> dict[str, str]:
        return self.parts[0].model.stated_hyperpriors()

    def options(self) -> dict[str, Any]:
        return dict(self._options)


class Joint(Composite):
    """f(x, y) = f(x | y) g(y). `first` is a model of x, `Conditional` on y if they are linked."""

    def __init__(self, first: Model, second: Model) -> None:
        covariates = {axis.variable for axis in first.axes[1:]}
        if len(second.axes) > 1 or first.quantity == second.quantity or isinstance(first, Joint):
            raise InputError("a joint model takes two different quantities")
        if covariates - {second.quantity}:
            raise InputError(f"in a joint model the covariate must be {second.quantity}")
        super().__init__([Part(first), Part(second, prefix=f"{second.quantity}_")])

    @property
    def name(self) -> str:
        first, second = (part.model for part in self.parts)
        return f"{first.name}, with {second.name} {second.quantity}"

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(dict.fromkeys(axis for part in self.parts for axis in part.model.axes))

    @property
    def modelled(self) -> dict[str, Model]:
        return {part.model.quantity: part.model for part in self.parts}

    def evaluate(self, points: Points, draws: Draws) -> Floats:
        first, second = (part.model.evaluate(points, part.own(draws)) for part in self.parts)
        return first + second

    def curve(self, x: Floats, draws: Draws, shares: Floats | None = None) -> Floats:
        return self.parts[0].model.curve(x, draws, shares)

    def options(self) -> dict[str, Any]:
        return {"first": self.parts[0].model, "second": self.parts[1].model}


def conditional_part(model: Model) -> Conditional | None:
    """The part of a model that depends on a covariate, if any."""
    first = model.modelled[model.quantity]
    return first if isinstance(first, Conditional) else None


def label_text(label: object) -> str:
    """A group's name, the same whether a table gave it as 1, 1.0 or "1"."""
    return f"{label:.12g}" if isinstance(label, float) else str(label).strip()
