"""One sum of equation 9 as a polynomial in f at the nodes of a grid.

Interpolation writes f at any point as Σ_g c_g f(node_g). Put into L = Σ_k w_k Π f(x_k), that gives

    L = Σ_terms weight × Π f(node)

A row's product has one f for each object and each factor of the model. Terms with the same nodes
are merged, so a lone object with a model of one factor has at most one term for each node.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from eccbook.base import Floats, Ints
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.models.axes import Axis, Smooth, Spread
from eccbook.population.models.model import Part

_HASH_MULTIPLIERS = np.random.default_rng(0).integers(2**64, size=1024, dtype=np.uint64)


class Polynomial(NamedTuple):
    """One system's L. `nodes` has the shape (term, factor); node 0 stands for 1."""

    nodes: Ints
    weight: Floats

    @property
    def linear(self) -> bool:
        return self.nodes.shape[1] == 1


class Multiplicand(NamedTuple):
    """One f in a row's product: one factor of the model, at one object's values."""

    axes: Sequence[Axis]
    first_node: int
    values: Sequence[Floats]


def expand(
    points: WeightedPoints, factors: Sequence[Part], first_nodes: Ints, size: int, cubic: int
) -> Polynomial:
    """Move the points' weights onto the nodes.

    Parameters
    ----------
    points : WeightedPoints
    factors : sequence of Part
        The models whose densities multiply.
    first_nodes : array of int
        Where each factor's nodes start, among those of all factors.
    size : int
        The number of nodes of a smooth axis.
    cubic : int
        Interpolation is cubic in products of up to this many f. As each such f turns one term
        into four, longer products take one node at random.
    """
    product = _multiplicands(points, factors, first_nodes)
    row = np.arange(len(points.weight))  # from which each term comes
    weight = points.weight
    term_nodes: list[Ints] = []  # for each f so far, its node in each term

    for axes, first_node, values in product:
        present = ~np.isnan(values[0])
        if not present.any():
            continue
        values = [x[present] for x in values]
        nodes, coefficients = _interpolate(axes, values, size, cubic=len(product) <= cubic)
        if len(product) == 1:
            return _linear(first_node + nodes, coefficients * weight[:, None])

        # Multiply out: each term splits into one for each node of this f.
        nodes, coefficients = _with_absent_rows(first_node + nodes, coefficients, present)
        term, branch = np.nonzero(coefficients[row])
        row = row[term]
        weight = weight[term] * coefficients[row, branch]
        term_nodes = [earlier[term] for earlier in term_nodes]
        term_nodes.append(nodes[row, branch])
    return _merge_terms(np.column_stack(term_nodes), weight)


def _multiplicands(
    points: WeightedPoints, factors: Sequence[Part], first_nodes: Ints
) -> list[Multiplicand]:
    product = []
    for factor, first_node in zip(factors, first_nodes, strict=True):
        axes = factor.model.axes
        columns = [points.columns[axis.variable] for axis in axes]
        for of_one_object in zip(*columns, strict=True):
            product.append(Multiplicand(axes, first_node, of_one_object))
    return product


def _interpolate(axes: Sequence[Axis], values: Sequence[Floats], size: int, cubic: bool) -> Spread:
    """Each point's nodes and coefficients c, on a grid whose first axis varies fastest."""
    first = axes[0]
    if isinstance(first, Smooth):
        method = first.spread if cubic else first.dither
        nodes, coefficients = method(values[0], size)
        stride = size
    else:
        nodes, coefficients = first.spread(values[0])
        stride = len(first.nodes())

    for axis, x in zip(axes[1:], values[1:], strict=True):  # covariates, which are never smooth
        own_nodes, own_coefficients = axis.spread(x, 0)
        nodes = (nodes[:, :, None] + stride * own_nodes[:, None, :]).reshape(len(x), -1)
        coefficients = (coefficients[:, :, None] * own_coefficients[:, None, :]).reshape(len(x), -1)
        stride *= len(axis.nodes(0))
    return nodes, coefficients


def _with_absent_rows(nodes: Ints, coefficients: Floats, present: np.ndarray) -> Spread:
    """Where an object is absent its f is 1, which is node 0."""
    shape = len(present), nodes.shape[1]
    all_nodes = np.zeros(shape, np.int64)
    all_nodes[present] = nodes
    all_coefficients = np.zeros(shape)
    all_coefficients[present] = coefficients
    all_coefficients[~present, 0] = 1
    return all_nodes, all_coefficients


def _linear(nodes: Ints, weight: Floats) -> Polynomial:
    """Add up the weight on each node."""
    total = cast(Floats, np.bincount(nodes.ravel(), weight.ravel()))
    used = np.flatnonzero(total)
    return Polynomial(used[:, None], total[used])


def _merge_terms(nodes: Ints, weight: Floats) -> Polynomial:
    """Add up the terms that have the same nodes in any order. A hash finds them."""
    nodes = -np.sort(-nodes, axis=1)  # descending, so that node 0 pads the end
    degree = (nodes > 0).sum(axis=1).astype(np.uint64)
    hashed = nodes.astype(np.uint64) @ _HASH_MULTIPLIERS[: nodes.shape[1]]
    # The degree takes the top 8 bits of the key. So terms of one degree stay together, which the
    # processor's branch prediction rewards.
    key = (hashed >> 8) + (degree << 56)
    _, first, merged = np.unique(key, return_index=True, return_inverse=True)
    total = cast(Floats, np.bincount(merged, weight))
    return Polynomial(nodes[first, : degree.max()].astype(np.int32), total)
