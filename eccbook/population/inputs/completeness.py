"""The detectable fraction from a probability of detection, by the midpoint rule.

ξ(α) ≈ Σ_cells p(detected | x) f_α(x) Δx
"""

import inspect
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from eccbook.base import Floats, InputError, Ints
from eccbook.population.inputs.points import WeightedPoints, weighted_points
from eccbook.population.inputs.selection import Node, covariate_nodes, selection_points
from eccbook.population.models.axes import Bins, Knots, Smooth, fine_edges
from eccbook.population.models.model import Model
from eccbook.units import in_known_unit, standard_unit, unmasked_numbers, with_header_units

DetectionProbability = Callable[..., ArrayLike]

# Cells along each axis, by the number of modelled quantities. Their product must stay small.
CELLS = {1: 4096, 2: 200, 3: 48}
FEWEST_CELLS = 20
MAX_UNCOVERED = 0.1  # the fraction of the bounds that may lie beyond either end of a map


class Completeness:
    """A map of the probability of detection. Beyond its ends it keeps its last value.

    Call it with each quantity as a keyword, to have the probability there.

    Parameters
    ----------
    axes : mapping of str to array
        Each quantity's increasing cell edges, within which the map is flat; or its points, between
        which the map is linear. The shape of `probability` tells which. Astropy units are
        converted; plain numbers are in days, m/s, radians, Jupiter masses and au.
    probability : array
        From 0 to 1, with one dimension for each of `axes`, in that order.

    Raises
    ------
    InputError
        If the axes do not increase, or do not match the shape of `probability`.

    Examples
    --------
    >>> from eccbook.population import Completeness
    >>> completeness = Completeness({"eccentricity": [0, 1]}, [1.0, 0.5])
    >>> completeness(eccentricity=[0.0, 0.5]).tolist()
    [1.0, 0.75]
    """

    def __init__(self, axes: Mapping[str, ArrayLike], probability: ArrayLike) -> None:
        self.probability = unmasked_numbers(probability, "", "the detection probability")
        self.axes: dict[str, Floats] = {}
        self.units: dict[str, str | None] = {}
        for quantity, points in with_header_units(axes, "the completeness").items():
            what = f"the completeness: {quantity}"
            self.units[quantity] = standard_unit(points, quantity)
            self.axes[quantity] = unmasked_numbers(points, self.units[quantity], what)
        shape = self.probability.shape
        if len(shape) != len(axes) or not all(map(_fits, self.axes.values(), shape)):
            lengths = " and ".join(str(len(x)) for x in self.axes.values())
            raise InputError(
                f"a completeness map of shape {shape} needs increasing edges or points of each "
                f"axis, in that order, not {lengths}"
            )

    def __call__(self, **values: Floats) -> Floats:
        # Multilinear interpolation. A corner is an index into the map, and its weight.
        corners: list[tuple[tuple[Ints, ...], Floats | float]] = [((), 1.0)]
        for (quantity, x), size in zip(self.axes.items(), self.probability.shape, strict=True):
            axis = Knots(quantity, tuple(x)) if len(x) == size else Bins(quantity, tuple(x))
            indices, weights = axis.spread(
                in_known_unit(values[quantity], quantity, self.units[quantity])
            )
            extended = []
            for corner, corner_weight in corners:
                for index, weight in zip(indices.T, weights.T, strict=True):
                    extended.append(((*corner, index), corner_weight * weight))
            corners = extended
        return np.asarray(sum(self.probability[corner] * weight for corner, weight in corners))


def _fits(x: Floats, size: int) -> bool:
    """Whether x can be the points or the edges of a dimension of this size."""
    return len(x) in (size, size + 1) and len(x) > 1 and np.diff(x).min() > 0


@weighted_points.register(Callable)  # type: ignore[call-overload]
def from_probability(
    function: DetectionProbability, model: Model, max_rows: int | None = None
) -> list[WeightedPoints]:
    """A function gets the variables by name if it names them, or else in the model's order."""
    plain = inspect.isfunction(function) or inspect.ismethod(function)
    keywords = list(inspect.signature(function).parameters) if plain else []
    edges = [_cell_edges(axis, axis.bounds, model) for axis in model.modelled.values()]
    return _integrals(function, keywords, edges, model)


@weighted_points.register
def from_completeness(
    completeness: Completeness, model: Model, max_rows: int | None = None
) -> list[WeightedPoints]:
    """The cells respect the map's own edges or points."""
    edges = []
    for quantity, axis in model.modelled.items():
        own = completeness.axes.get(quantity, np.array(axis.bounds))
        _check_coverage(own, axis)
        edges.append(_cell_edges(axis, own, model))
    variables = [axis.variable for axis in model.axes]
    for name in completeness.axes:
        if name not in variables:
            raise InputError(f"the completeness depends on {name}, so the model must too")
    return _integrals(completeness, list(completeness.axes), edges, model)


def _cell_edges(axis: Smooth | Bins, required: ArrayLike, model: Model) -> Floats:
    """The edges of fine cells, among which are those `required` that lie within the bounds."""
    size = CELLS.get(len(model.modelled), FEWEST_CELLS)
    return np.union1d(fine_edges(axis, size), np.clip(required, *axis.bounds))


def _check_coverage(mapped: Floats, axis: Smooth | Bins) -> None:
    low, high = axis.bounds
    ends = np.clip([low, mapped[0], mapped[-1], high], low, high)
    below, covered, above = np.diff(np.log(ends) if axis.log else ends)
    if max(below, above) > MAX_UNCOVERED * (below + covered + above):
        raise InputError(
            f"the completeness covers {axis.variable} only from {mapped[0]:g} to {mapped[-1]:g}; "
            f"extend it to the bounds, {low:g} to {high:g}"
        )


def _integrals(
    function: DetectionProbability, keywords: list[str], edges: list[Floats], model: Model
) -> list[WeightedPoints]:
    """The sum for ξ at each node, over cells with these edges in the modelled quantities."""
    centres = np.meshgrid(*[(x[1:] + x[:-1]) / 2 for x in edges])
    widths = np.meshgrid(*[np.diff(x) for x in edges])
    columns = {q: x.ravel() for q, x in zip(model.modelled, centres, strict=True)}
    volume = np.prod(widths, axis=0).ravel()

    sums = []
    for node in covariate_nodes(model):
        known = columns | _covariate_columns(model, node, len(volume))
        if keywords and all(name in known for name in keywords):
            answer = function(**{name: known[name] for name in keywords})
        else:
            answer = function(*columns.values())
        name = "the detection probability"
        chance = np.broadcast_to(unmasked_numbers(answer, "", name), volume.shape)
        if not ((chance >= 0) & (chance <= 1 + 1e-9)).all():
            raise InputError("the detection probability must lie between 0 and 1 within the bounds")
        sums.append(selection_points(name, columns, node, chance * volume, float(chance @ volume)))
    return sums


def _covariate_columns(model: Model, node: Node, size: int) -> dict[str, np.ndarray]:
    """The covariates as a user's function expects them: a label, and not its index."""
    columns = {}
    for covariate in model.covariates:
        value = node[covariate.variable]
        labels = getattr(covariate, "labels", ())
        columns[covariate.variable] = np.full(size, labels[int(value)] if labels else value)
    return columns
