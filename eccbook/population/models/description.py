"""A model as plain data and back again, for stored results. The data hold no code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eccbook.base import InputError
from eccbook.population.models.binned import Step, Surface
from eccbook.population.models.composite import Conditional, Joint, Mixture
from eccbook.population.models.families import Density
from eccbook.population.models.hyperpriors import Hyperprior
from eccbook.population.models.model import Model
from eccbook.population.models.naming import FAMILIES
from eccbook.population.models.rates import Occurrence, Rate

# Stored results name these classes, so none may be renamed.
_OTHERS = (Density, Surface, Mixture, Conditional, Joint, Rate, Occurrence)
CLASSES = {kind.__name__: kind for kind in (*FAMILIES.values(), *_OTHERS)}
USER = "user."  # marks a user's own class, even if it has the name of one of ours


def describe(value: Any) -> Any:
    """A model, or any of its arguments, as data that JSON can hold."""
    if isinstance(value, Model):
        return _describe_model(value)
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


def _describe_model(model: Model) -> dict[str, Any]:
    kind = type(model)
    name = kind.__name__
    if CLASSES.get(name) is not kind:
        name = USER + name
    # `options` knows only our own arguments, unless a user's class has written it afresh.
    has_our_arguments = kind.__init__.__module__.startswith("eccbook.population")
    options_suffice = has_our_arguments or "options" in vars(kind)
    keywords = model.options() if options_suffice else model.arguments()
    return {"class": name, **describe(keywords)}


def rebuild(value: Any, own: Sequence[type[Model] | Model] = (), linear: bool = False) -> Any:
    """The inverse of `describe`.

    Parameters
    ----------
    value : plain data
    own : sequence of classes or models
        The user's, for whatever the data cannot hold.
    linear : bool
        True for results of format 1, whose steps were never in the logarithm.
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
    if list(value) == ["array"]:
        return np.array(value["array"])
    for given in own:
        if isinstance(given, Model) and describe(given) == value:
            return given

    options = {key: rebuild(item, own, linear) for key, item in value.items()}
    if "class" not in options:
        return options
    kind = _class_named(options.pop("class"), own)
    model = kind(**options)
    if linear and isinstance(model, Step):
        model.log_bins = False
    return model


def _class_named(name: str, own: Sequence[type[Model] | Model]) -> type[Model]:
    known = dict(CLASSES)
    for given in own:
        kind = given if isinstance(given, type) else type(given)
        known[USER + kind.__name__] = kind
    if name not in known:
        short = str(name).removeprefix(USER)
        raise InputError(f"it was made with your own model: pass `models=[{short}]` to load it")
    return known[name]
