"""Models by name, for the command line and for stored results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eccbook.base import Bounds, InputError
from eccbook.population.binned import GaussianProcess, Step
from eccbook.population.composite import Conditional, Joint, Mixture, label_text
from eccbook.population.families import Beta, Exponential, Gaussian, LogNormal, PowerLaw, Rayleigh
from eccbook.population.model import Model
from eccbook.samples.draws import DEFAULT_QUANTITY, Measurement, Samples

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
CLASSES = {kind.__name__: kind for kind in (*FAMILIES.values(), Mixture, Conditional, Joint)}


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
    for model, _, suffix in Mixture(*(FAMILIES[n](bounds, quantity) for n in names)).parts:
        own = {k: options.pop(k + suffix) for k in model.hyperpriors if k + suffix in options}
        parts.append(type(model)(bounds, quantity, **own))
    return Mixture(*parts, **options)


def conditional_on(model: Model, covariate: str, objects: Sequence[Measurement]) -> Conditional:
    """Groups if the covariate is a label or takes two values; otherwise a trend across its range.

    The trend's knots are the covariate's extremes, on a log scale if they differ thirtyfold.
    """
    values: list[Any] = []
    for item in objects:
        if isinstance(item, Samples) and covariate in item.values:
            values.append(float(np.median(item[covariate])))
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


def describe(model: Model) -> dict[str, Any]:
    """A model as plain data. A user's own class is marked, whatever its name."""
    kind = type(model)
    options = {k: describe(v) if isinstance(v, Model) else v for k, v in model.options().items()}
    own = CLASSES.get(kind.__name__) is not kind
    return {"class": ("user." if own else "") + kind.__name__, **options}


def rebuild(description: Mapping[str, Any], own: Sequence[type[Model]] = ()) -> Model:
    """The inverse of `describe`. Stored results hold no code, so a user's classes must be given."""
    options: Any = {
        k: rebuild(v, own) if isinstance(v, dict) else v for k, v in description.items()
    }
    name = options.pop("class")
    known = CLASSES | {f"user.{kind.__name__}": kind for kind in own}
    if name not in known:
        short = str(name).removeprefix("user.")
        raise InputError(f"it was made with your own model: pass `models=[{short}]` to load it")
    return known[name](**options)
