"""Models from a name or from a covariate's values, as the command line asks for them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eccbook.base import Bounds, InputError
from eccbook.population.models.axes import label_text
from eccbook.population.models.binned import GaussianProcess, Step, is_wide
from eccbook.population.models.composite import Conditional, Mixture
from eccbook.population.models.families import (
    Beta,
    Exponential,
    Gaussian,
    LogNormal,
    PowerLaw,
    Rayleigh,
)
from eccbook.population.models.model import Model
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


def named_model(
    name: str,
    bounds: Bounds | None = None,
    quantity: str = DEFAULT_QUANTITY,
    options: Mapping[str, Any] | None = None,
) -> Model:
    """One of `FAMILIES`, or a mixture of two written A+B. `options` are the model's keywords."""
    if bounds is None and quantity != DEFAULT_QUANTITY:
        raise InputError(f"give the range that {quantity} can take with `bounds=(LOW, HIGH)`")
    bounds = (0.0, 1.0) if bounds is None else bounds
    options = dict(options or {})
    families = _families_in(name)
    if len(families) == 1:
        return families[0](bounds, quantity, **options)

    # A mixture with default hyperpriors shows which keywords belong to which part.
    default = Mixture(*(family(bounds, quantity) for family in families))
    parts = []
    for family, part in zip(families, default.parts, strict=True):
        own = {}
        for parameter in part.model.hyperpriors:
            if parameter + part.suffix in options:
                own[parameter] = options.pop(parameter + part.suffix)
        parts.append(family(bounds, quantity, **own))
    return Mixture(*parts, **options)


def _families_in(name: str) -> list[type[Model]]:
    text = name.lower().replace("_", "-").replace(" ", "")
    text = ALIASES.get(text, text)
    names = [ALIASES.get(part, part) for part in text.split("+")]
    if len(names) > 2 or not set(names) <= set(FAMILIES):
        raise InputError(
            f"unknown model '{name}': choose from {', '.join(FAMILIES)}, "
            "or mix two, as in rayleigh+exponential"
        )
    return [FAMILIES[part] for part in names]


def conditional_on(model: Model, covariate: str, objects: Sequence[Measurement]) -> Conditional:
    """Groups if the covariate is a label or takes two values; otherwise a trend across its range.

    The trend's knots are the covariate's extremes, on a log scale if they differ thirtyfold.
    """
    values = []
    for item in objects:
        values += _covariate_values(item, covariate)
    distinct = len(set(values))
    if distinct < 2:
        raise InputError(
            f"the covariate '{covariate}' is missing or the same for every object: give it as a "
            "column of the samples, or in a table with `covariates=...`"
        )
    if distinct == 2 or any(isinstance(value, str) for value in values):
        labels = sorted({label_text(value) for value in values})
        return Conditional(model, covariate, labels=labels)

    low, high = min(values), max(values)
    if 0 < 2 * low < high:  # Round numbers make readable names.
        low, high = float(f"{low:.3g}"), float(f"{high:.3g}")
    return Conditional(model, covariate, knots=(low, high), log=is_wide(low, high))


def _covariate_values(item: Measurement, covariate: str) -> list[Any]:
    """The median of each planet's samples of the covariate; or else its known value, if any."""
    planets = item.planets if isinstance(item, Host) else [item]
    medians = []
    for planet in planets:
        samples = getattr(planet, "values", {})  # A Gaussian likelihood has none.
        if covariate in samples:
            medians.append(float(np.median(samples[covariate])))
    if medians:
        return medians
    if covariate in item.covariates:
        return [item.covariates[covariate]]
    return []
