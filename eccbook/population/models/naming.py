"""Models by name, for the command line and for stored results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eccbook.base import Bounds, InputError
from eccbook.population.models.axes import label_text
from eccbook.population.models.binned import GaussianProcess, Step, Surface
from eccbook.population.models.composite import Conditional, Joint, Mixture
from eccbook.population.models.families import (
    Beta,
    Density,
    Exponential,
    Gaussian,
    LogNormal,
    PowerLaw,
    Rayleigh,
)
from eccbook.population.models.hyperpriors import Hyperprior
from eccbook.population.models.model import Model
from eccbook.population.models.rates import Occurrence, Rate
from eccbook.samples.draws import DEFAULT_QUANTITY, Host, Measurement

FAMILIES: dict[str, type[Model]] = {
    "step": Step,
    "gp": GaussianProcess,
    "beta": Beta,
    "rayleigh": Rayleigh,
    "exponential": Exponential,
    "gaussian": Gaussian,
    "log-normal": LogNormal,
    "power-law": PowerLaw,
}
ALIASES = {
    "mixture": "rayleigh+exponential",
    "gaussian-process": "gp",
    "truncated-gaussian": "gaussian",
    "powerlaw": "power-law",
    "lognormal": "log-normal",
}
_OTHERS = (Density, Surface, Mixture, Conditional, Joint, Rate, Occurrence)
CLASSES = {kind.__name__: kind for kind in (*FAMILIES.values(), *_OTHERS)}


def named_model(
    name: str,
    bounds: Bounds | None = None,
    quantity: str = DEFAULT_QUANTITY,
    options: Mapping[str, Any] | None = None,
) -> Model:
    """One of `FAMILIES`, or a mixture of two written A+B. `options` are the model's keywords."""
    if bounds is None and quantity != DEFAULT_QUANTITY:
        raise InputError(
            f"give the range that {quantity} can take with --bounds LOW HIGH (in Python, `bounds=`)"
        )
    text = name.lower().replace("_", "-").replace(" ", "")
    names = [ALIASES.get(part, part) for part in ALIASES.get(text, text).split("+")]
    if len(names) > 2 or not set(names) <= set(FAMILIES):
        raise InputError(
            f"unknown model '{name}': choose from {', '.join(FAMILIES)}, "
            "or mix two, as in rayleigh+exponential"
        )
    bounds, options = bounds or (0.0, 1.0), dict(options or {})
    if len(names) == 1:
        return FAMILIES[names[0]](bounds, quantity, **options)
    parts = []
    for model, _, suffix, _ in Mixture(*(FAMILIES[n](bounds, quantity) for n in names)).parts:
        own = {k: options.pop(k + suffix) for k in model.hyperpriors if k + suffix in options}
        parts.append(type(model)(bounds, quantity, **own))
    return Mixture(*parts, **options)


def conditional_on(model: Model, covariate: str, objects: Sequence[Measurement]) -> Conditional:
    """Groups if the covariate is a label or takes two values; otherwise a trend across its range.

    The trend's knots are the covariate's extremes, on a log scale if they differ thirtyfold.
    """
    values: list[Any] = []
    for item in objects:
        sampled = item.planets if isinstance(item, Host) else [item]
        if found := [s.values[covariate] for s in sampled if covariate in getattr(s, "values", ())]:  # type: ignore[union-attr]
            values += [float(np.median(x)) for x in found]
        elif covariate in item.covariates:
            values.append(item.covariates[covariate])
    if len(set(values)) < 2:
        raise InputError(
            f"the covariate '{covariate}' is missing or the same for every object: give it as a "
            "column of the samples, or in a table with --covariates"
        )
    if len(set(values)) == 2 or any(isinstance(value, str) for value in values):
        return Conditional(model, covariate, labels=sorted(set(map(label_text, values))))
    low, high = min(values), max(values)
    if 0 < 2 * low < high:  # Round numbers make readable names.
        low, high = float(f"{low:.3g}"), float(f"{high:.3g}")
    return Conditional(model, covariate, knots=(low, high), log=0 < 30 * low < high)


def describe(value: Any) -> Any:
    """A model as plain data. A user's own class is marked, whatever its name."""
    if isinstance(value, Model):
        kind = type(value)
        own = CLASSES.get(kind.__name__) is not kind
        ours = kind.__init__.__module__.startswith("eccbook.population")
        options = value.options() if ours or "options" in vars(kind) else value.arguments()
        return {"class": "user." * own + kind.__name__, **describe(options)}
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return {"array": value.tolist()} if value.ndim else value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    try:
        return str(Hyperprior.parse(value))
    except InputError:
        return {"code": type(value).__name__}


def rebuild(value: Any, own: Sequence[type[Model] | Model] = (), linear: bool = False) -> Any:
    """The inverse of `describe`. It holds no code, so a user's classes or models must be given.

    `linear` is for results of format 1, whose steps were never in the logarithm.
    """
    if isinstance(value, list):
        return [rebuild(item, own, linear) for item in value]
    if not isinstance(value, dict):
        return value
    if list(value) == ["code"]:
        raise InputError(
            f"its model was given a {value['code']}, which a file cannot hold: make that model "
            "again, and pass it in `models=[...]`"
        )
    for given in own:
        if isinstance(given, Model) and describe(given) == value:
            return given
    options = {key: rebuild(item, own, linear) for key, item in value.items()}
    if "class" not in options:
        return np.array(value["array"]) if list(value) == ["array"] else options
    kinds = [kind if isinstance(kind, type) else type(kind) for kind in own]
    known, name = CLASSES | {f"user.{k.__name__}": k for k in kinds}, options.pop("class")
    if name not in known:
        short = str(name).removeprefix("user.")
        raise InputError(f"it was made with your own model: pass `models=[{short}]` to load it")
    model: Any = known[name](**options)
    if linear and getattr(model, "log_bins", False):
        model.log_bins = False
    return model
