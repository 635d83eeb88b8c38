"""Models made of other models: mixtures, dependence on covariates, and several quantities."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from eccbook.base import Bounds, Floats, InputError
from eccbook.population.models.axes import Bins, Columns, Knots, label_text, shares
from eccbook.population.models.families import Density
from eccbook.population.models.model import Draws, Model, Part, count
from eccbook.units import without_unit

MAX_PARTS = 12


class Composite(Model):
    """z holds this model's own parameters, then each part's."""

    def __init__(self, parts: Sequence[Part], **hyperpriors: Any) -> None:
        first = parts[0].model
        self.parts, self.axis = tuple(parts), first.axis
        super().__init__(first.bounds, first.quantity, **hyperpriors)
        ends = np.cumsum([len(self.free), *(part.model.dimension for part in parts)]).tolist()
        spans = (slice(start, end) for start, end in pairwise(ends))
        self.parts = tuple(part._replace(columns=at) for part, at in zip(parts, spans, strict=True))
        self._unit = first._unit
        self.sampler = min(self.sampler, *(part.model.sampler for part in parts))  # hmc wins

    def _gathered(self, own: dict[str, Any], of_part: Any) -> dict[str, Any]:
        return own | {k: v for part in self.parts for k, v in part.named(of_part(part)).items()}

    @property
    def dimension(self) -> int:
        return self.parts[-1].columns.stop

    @property
    def coordinates(self) -> dict[str, int]:
        return self._gathered(
            super().coordinates,
            lambda part: {k: part.columns.start + n for k, n in part.model.coordinates.items()},
        )

    def stated_hyperpriors(self) -> dict[str, str]:
        return self._gathered(super().stated_hyperpriors(), lambda p: p.model.stated_hyperpriors())

    def parameters(self, z: Floats) -> dict[str, Floats]:
        return self._gathered(super().parameters(z), lambda p: p.model.parameters(z[:, p.columns]))

    def allows(self, draws: Draws) -> Any:
        allowed: Any = True
        for name, (low, high) in self.limits.items():
            allowed &= (draws[name] >= low) & (draws[name] <= high)
        for part in self.parts:
            allowed &= part.model.allows(part.own(draws))
        return allowed


class Mixture(Composite):
    """fraction × first + (1 − fraction) × second. Shared parameter names get _1 and _2.

    A part may be anything that `Density` takes, if the other is a model.
    """

    limits: ClassVar[Mapping[str, Bounds]] = {"fraction": (0.0, 1.0)}

    def __init__(self, first: Any, second: Any, **hyperpriors: Any) -> None:
        known: Any = [(m.bounds, m.quantity) for m in (first, second) if isinstance(m, Model)] or [
            ()
        ]
        if len(set(known)) > 1:
            raise InputError("the parts of a mixture need the same quantity and bounds")
        models = [m if isinstance(m, Model) else Density(m, *known[0]) for m in (first, second)]
        if any(len(m.axes) > 1 or isinstance(m.axis, Bins) for m in models):
            raise InputError("a mixture is made of smooth models without covariates")
        names = [set(m.parameters(np.zeros((1, m.dimension)))) for m in models]
        clash = names[0] & names[1] or "fraction" in names[0] | names[1]
        parts = [Part(m, suffix=f"_{n}" if clash else "") for n, m in enumerate(models, 1)]
        super().__init__(parts, **hyperpriors)
        # Even steps in ln x serve only if they serve both.
        self.axis = min((m.axis for m in models), key=lambda axis: axis.log)

    def default_hyperpriors(self) -> dict[str, Any]:
        return {"fraction": "uniform:0,1"}

    @property
    def name(self) -> str:
        return "+".join(part.model.name for part in self.parts)

    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        first, second = (
            np.exp(np.maximum(part.model.evaluate(columns, part.own(draws)), -600))
            for part in self.parts
        )
        fraction = draws["fraction"][:, None]
        return np.log(fraction * first + (1 - fraction) * second)

    def options(self) -> dict[str, Any]:
        first, second = (part.model for part in self.parts)
        return {"first": first, "second": second, "fraction": str(self.hyperpriors["fraction"])}


class Conditional(Composite):
    """f(x | c) = Σ h_k(c) f_k(x): copies of a model, weighted by a known or sampled covariate c.

    Give one of `labels` (a copy for each group), `splits` (a copy for each range of c between
    them) and `knots` (a copy at each, blended linearly in c, or in ln c if `log`). For several
    covariates, make a `Conditional` of a `Conditional`.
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
        self._options: dict[str, Any] = dict(model=model, covariate=covariate, log=log)
        marks = [float(x) for x in without_unit([*splits, *knots], covariate)[0]]
        if sum(len(given) > 0 for given in (labels, splits, knots)) != 1 or len(knots) == 1:
            raise InputError("give a covariate's labels, or its splits, or two or more knots")
        if not (np.diff([0 if log and len(knots) else -np.inf, *marks, np.inf]) > 0).all():
            raise InputError("splits and knots must increase, and be positive on a log scale")
        if isinstance(model, Joint) or covariate in (axis.variable for axis in model.axes):
            raise InputError(
                f"the {model.name} model cannot depend on {covariate}: it does already, or is a "
                "product, whose parts are to be made conditional one by one"
            )
        self.covariate: Bins | Knots
        if len(labels):
            self.labels = self._options["labels"] = list(dict.fromkeys(map(label_text, labels)))
            edges = tuple(np.arange(len(self.labels) + 1.0).tolist())
            self.covariate = Bins(covariate, edges, tuple(self.labels))
        elif len(splits):
            self._options["splits"] = marks
            self.covariate = Bins(covariate, (-np.inf, *marks, np.inf))
            inner = (f"{low:g} to {high:g}" for low, high in pairwise(marks))
            self.labels = [f"below {marks[0]:g}", *inner, f"above {marks[-1]:g}"]
        else:
            self._options["knots"] = marks
            self.covariate = Knots(covariate, tuple(marks), log)
            self.labels = [f"at {knot:g}" for knot in marks]
        if len(set(self.labels)) != len(self.labels) or len(self.labels) > MAX_PARTS:
            raise InputError(f"{covariate} must make at most {MAX_PARTS} distinct groups")
        super().__init__([Part(model, suffix=f"[{label}]") for label in self.labels])
        self.modelled, self.axes = model.modelled, (*model.axes, self.covariate)

    @property
    def name(self) -> str:
        inner = self.parts[0].model
        return f"{inner.name} {'and' if inner.covariates else 'given'} {self.covariate.variable}"

    def evaluate(self, columns: Columns, draws: Draws) -> Floats:
        weights = shares([self.covariate], columns)
        total = np.zeros((count(draws), weights.shape[-2]))
        for part, weight in zip(self.parts, np.moveaxis(weights, -1, 0), strict=True):
            if (used := np.flatnonzero(np.atleast_2d(weight).any(axis=0))).size:
                # A grid's nodes come part by part, and a slice is much faster than an index.
                at = slice(used[0], used[-1] + 1)
                log_f = part.model.evaluate(
                    {k: x[..., at] for k, x in columns.items()}, part.own(draws)
                )
                total[:, at] += weight[..., at] * np.exp(np.maximum(log_f, -600))
        return np.log(total)

    def vector_jacobian_product(self, z: Floats, slope: Floats, nodes: Columns) -> Floats:
        blocks = np.hsplit(slope, len(self.parts))
        inner = {name: values[: blocks[0].shape[1]] for name, values in nodes.items()}
        pairs = zip(self.parts, blocks, strict=True)
        return np.hstack(
            [p.model.vector_jacobian_product(z[:, p.columns], block, inner) for p, block in pairs]
        )

    def stated_hyperpriors(self) -> dict[str, str]:
        return self.parts[0].model.stated_hyperpriors()

    def options(self) -> dict[str, Any]:
        return dict(self._options)


class Joint(Composite):
    """f(x, y, …) = f(x | y) g(y) …: a model of each quantity, `Conditional` where they are linked.

    The order says only which quantity is reported first. The others' parameters take their
    quantity's name as a prefix.
    """

    def __init__(self, first: Model, second: Model, *more: Model) -> None:
        self._multiply(first, second, *more)

    def _multiply(self, *models: Model, hidden: Sequence[Part] = (), **hyperpriors: Any) -> None:
        """`hidden` factors are of variables that the model derives for itself."""
        if any(type(m) is not Joint and isinstance(m, Joint) for m in models):
            raise InputError("rates and occurrence go outside every other model")
        factors = [factor.model for model in models for factor in model.factors]
        self.modelled = {q: axis for m in factors for q, axis in m.modelled.items()}
        if len(self.modelled) < sum(len(m.modelled) for m in factors):
            raise InputError("a joint model takes different quantities, one for each part")
        linked = {axis.variable for m in factors for axis in m.covariates}
        for m in factors:
            if linked & set(m.modelled) and len(m.axes) > 1:
                raise InputError(f"{m.quantity} is a covariate, so its model cannot have one too")
        covariates = dict.fromkeys(a for m in factors for a in m.covariates)
        self.axes = (
            *self.modelled.values(),
            *(a for a in covariates if a.variable not in self.modelled),
        )
        if len({axis.variable for axis in self.axes}) < len(self.axes):
            raise InputError("parts that share a covariate must divide it in the same way")
        self._models = factors
        parts = [Part(m, f"{m.quantity}_" * (n > 0)) for n, m in enumerate(factors)]
        Composite.__init__(self, [*parts, *hidden], **hyperpriors)
        names = [*self.hyperpriors, *(k for p in self.parts for k in p.named(p.model.hyperpriors))]
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f"two parts of the model have a parameter '{name}'; rename your own")

    @property
    def name(self) -> str:
        first, *others = self._models
        rest = " and ".join(f"{model.name} {model.quantity}" for model in others)
        return f"{first.name}, with {rest}" if rest else first.name

    @property
    def factors(self) -> tuple[Part, ...]:
        return self.parts

    def options(self) -> dict[str, Any]:
        *first, second = self._models
        return {"first": Joint(*first) if len(first) > 1 else first[0], "second": second}
