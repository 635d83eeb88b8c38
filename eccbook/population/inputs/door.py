"""The user's arguments, checked once and turned into a model and its weighted points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Bounds, InputError
from eccbook.notes import Note
from eccbook.population.inputs.completeness import DetectionProbability
from eccbook.population.inputs.injections import Injections
from eccbook.population.inputs.points import WeightedPoints, weighted_points
from eccbook.population.inputs.region import survey_model
from eccbook.population.inputs.samples import group_systems
from eccbook.population.models.families import Density
from eccbook.population.models.model import Model
from eccbook.population.models.naming import named_model
from eccbook.population.models.rates import Occurrence, Rate
from eccbook.samples.convert import as_measurements
from eccbook.samples.draws import DEFAULT_QUANTITY, Host, MeasuredObject
from eccbook.unit_names import parse_unit

# Injections, their columns, or the probability of detection as a function of the quantities.
Selection = Injections | Mapping[str, ArrayLike] | DetectionProbability


class CheckedInput(NamedTuple):
    """All that the likelihood needs."""

    model: Model
    systems: list[WeightedPoints]
    selection: list[WeightedPoints]


def check_input(
    objects: Any,
    model: Model | str,
    interim_prior: Any,
    selection: Selection | None,
    max_rows: int | None,
    within: Mapping[str, Bounds] | None,
) -> CheckedInput:
    """The parameters are those of `Likelihood`."""
    model = _as_model(model, within)
    variables = dict.fromkeys([*(axis.variable for axis in model.axes), *(within or ())])
    measured = list(as_measurements(objects, variables, interim_prior))
    if not measured:
        raise InputError("there are no objects: give at least one set of posterior samples")

    hosts = [item for item in measured if isinstance(item, Host)]
    if hosts or within or isinstance(model, Occurrence):
        _check_survey(measured, selection)
        model = survey_model(hosts, model, within)
    else:
        selections = [] if selection is None else [_as_source(selection)]
        _check_units([*measured, *selections], model)

    systems = []
    for source in group_systems(measured):
        systems += weighted_points(source, model, max_rows)
    systems = _warn_of_copies(systems)
    _check_own_selections(systems, model, selection)

    if selection is not None:
        return CheckedInput(model, systems, weighted_points(_as_source(selection), model))
    if isinstance(model, Rate):
        raise InputError("a rate needs a selection: a completeness, or injections")
    return CheckedInput(model, systems, [])


def _as_model(model: Any, within: Mapping[str, Bounds] | None) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, str):
        return named_model(model, (within or {}).get(DEFAULT_QUANTITY))
    return Density(model)  # such as a scipy.stats distribution


def _as_source(selection: Selection) -> object:
    """What is not a registered kind of selection is taken for a table of injections."""
    registered = weighted_points.dispatch(type(selection)) is not weighted_points.dispatch(object)
    if registered and not isinstance(selection, MeasuredObject):
        return selection
    return Injections(cast("Mapping[str, ArrayLike]", selection))


def _check_survey(objects: Sequence[MeasuredObject], selection: Selection | None) -> None:
    for item in objects:
        if not isinstance(item, Host):
            raise InputError(
                f"{item.name} has a fixed number of planets. A survey's occurrence (`within=...`) "
                "needs every star fitted with `Prior(max_planets=...)`, and one prior for all its "
                "planets"
            )
    if selection is not None:
        raise InputError(
            "fits with `Prior(max_planets=...)` need no selection: every star is counted"
        )


def _check_own_selections(
    systems: Sequence[WeightedPoints], model: Model, selection: Selection | None
) -> None:
    """An object's own selection is given all else about it, so it tells nothing of the rest."""
    selected = [system.name for system in systems if system.own_selection]
    if not selected:
        return
    lead = f"{selected[0]} has a detection probability of its own"
    if isinstance(model, Rate):
        raise InputError(f"{lead}, which cannot give a rate: that needs one for the whole survey")
    if selection is not None:
        raise InputError(f"{lead}, so a selection for all would count twice; give only one of them")
    if len(model.modelled) > 1:
        raise InputError(
            f"{lead}, so the distribution of a second quantity cannot be inferred; let the model "
            "depend on it as a covariate instead"
        )


def _check_units(objects: Sequence[Any], model: Model) -> None:
    """A quantity that keeps its own unit must have the same in every object, and in the bounds."""
    for quantity in (axis.variable for axis in model.axes):
        units = {getattr(item, "units", {}).get(quantity) for item in objects}
        units.add(model._units.get(quantity))
        stated = sorted(unit for unit in units if unit is not None)
        if len(stated) > 1 and len(set(map(parse_unit, stated))) > 1:
            named = " and ".join(stated)
            raise InputError(f"{quantity} comes in the units {named}: convert it all to one")


def _warn_of_copies(systems: Sequence[WeightedPoints]) -> list[WeightedPoints]:
    text = "the same samples were given before, so they count twice; remove the copy"
    warning = Note("copied samples", text)
    seen = set()
    checked = []
    for points in systems:
        copied = _repeats_an_object(points)
        if points.squared_weight.any():  # Two equal Gaussian likelihoods may well be two objects.
            copied |= points.fingerprint in seen
            seen.add(points.fingerprint)
        checked.append(replace(points, warnings=(*points.warnings, warning)) if copied else points)
    return checked


def _repeats_an_object(system: WeightedPoints) -> bool:
    checksums = np.sum([x.sum(axis=1) for x in system.columns.values()], axis=0)
    return len(set(checksums.tolist())) < len(system.objects)
