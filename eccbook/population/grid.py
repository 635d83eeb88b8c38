"""The fast form of equation 9, which needs f only at a few hundred shared nodes.

Each sample's weight is moved onto the nodes once (`polynomial.py`). For a lone object and a model
of one factor, L_n = Σ_g W_ng f(node_g): a matrix product, whose cost does not depend on the number
of samples. Several objects or factors make each term a product, which a compiled kernel sums.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from eccbook.base import Floats, Ints
from eccbook.population.inputs.points import WeightedPoints
from eccbook.population.models.axes import Columns, Smooth, grid
from eccbook.population.models.model import Draws, Model, count
from eccbook.population.polynomial import Polynomial, expand

SIZES = (256, 1024, 4096)  # nodes of a smooth axis, at each level
MAX_ROUGHNESS = 0.1  # mean |Δ²f| / mean f: a Gaussian is then 3 nodes wide, and good to 1e-3
LOG_FLOOR = -300.0  # of f, which avoids denormal numbers: they are slow

Mask = NDArray[np.bool_]


class PackedTerms(NamedTuple):
    """The terms of many polynomials in a row. Those of number n start at `starts[n]`."""

    starts: Ints
    nodes: NDArray[np.uint32]
    weight: Floats


class InterpolationGrid:
    """The sums of the systems, then those of the selection. Arrays of f are (node, draw).

    Parameters
    ----------
    model : Model
    systems, selection : sequence of WeightedPoints
    level : int
        Which of `SIZES` to use.
    cubic : int
        The longest product in which interpolation is cubic (see `expand`).

    Attributes
    ----------
    exact : bool
        Whether the model has only steps, so that interpolation makes no error.
    linear : bool
        Whether no sum has a product, so that `matrix` is all there is.
    matrix : (sum, node) array, dense or sparse
        W, for the sums that are linear in f.
    nodes : list of mappings
        For each factor of the model, its variables at the nodes that are in use.
    width : int
        The number of nodes in use, counting node 0, which stands for 1.
    """

    def __init__(
        self,
        model: Model,
        systems: Iterable[WeightedPoints],
        selection: Sequence[WeightedPoints],
        level: int,
        cubic: int,
    ) -> None:
        self.factors = model.factors
        self.level = level
        self.cubic = cubic
        self.exact = not any(isinstance(factor.model.axis, Smooth) for factor in self.factors)
        size = SIZES[level]
        self._all_nodes = [grid(factor.model.axes, size) for factor in self.factors]
        self._offsets = np.cumsum([1, *map(count, self._all_nodes)])

        first_nodes = self._offsets[:-1]
        polynomials = [expand(points, self.factors, first_nodes, size, cubic) for points in systems]
        # The selection's sums count N times, so they are worth more terms.
        polynomials += [expand(points, self.factors, first_nodes, size, 2) for points in selection]
        self._assemble(polynomials)

    # Evaluating it.

    def log_densities(self, draws: Draws) -> Floats:
        """ln f of each factor of the model, at its nodes."""
        log_f = np.zeros((self.width, count(draws)))
        for factor, nodes, span in zip(self.factors, self.nodes, self._spans, strict=True):
            own = factor.own(draws) if factor.prefix else draws
            log_f[span] = factor.model.evaluate(nodes, own).T
        return log_f

    def densities(self, draws: Draws) -> Floats:
        """f at the nodes."""
        log_f = self.log_densities(draws)
        np.fmax(log_f, LOG_FLOOR, out=log_f)  # fmax also floors NaN
        return np.exp(log_f, out=log_f)

    def sums(self, f: Floats) -> Floats:
        """Each L_n and ξ, with shape (sum, draw)."""
        total = self.matrix.dot(f)
        if not self.linear:
            from eccbook.kernels import products  # Only products need numba, which loads slowly.

            blocks = products.sums(products.to_blocks(f), *self._products)
            total += products.from_blocks(blocks, f.shape[1])
        # Cubic weights can be negative, and so can L, but only in a tail where its size suffices.
        np.abs(total, out=total)
        total += 1e-300
        return total

    def vector_jacobian_product(self, z: Floats, f: Floats, by_sum: Floats) -> Floats:
        """The chain rule: a derivative by z, from the derivative by each of the sums."""
        by_log_f = (self.matrix.T @ by_sum) * f
        if not self.linear:
            from eccbook.kernels import products

            blocks = products.derivatives(
                products.to_blocks(f), *self._products, products.to_blocks(by_sum)
            )
            by_log_f += products.from_blocks(blocks, f.shape[1])
        by_z = np.zeros(z.shape)
        for factor, nodes, span in zip(self.factors, self.nodes, self._spans, strict=True):
            if factor.model.dimension:
                own = factor.columns
                by_z[:, own] = factor.model.vector_jacobian_product(
                    z[:, own], by_log_f[span].T, nodes
                )
        return by_z

    def rough(self, f: Floats) -> Mask | bool:
        """Whether each draw's density changes too fast between nodes to be interpolated."""
        found: Mask | bool = False
        for span, widths in self._smooth_spans:
            own = f[span]
            difference = own[1:] - own[:-1]
            second_difference = np.abs(difference[1:] - difference[:-1])
            roughness = widths.dot(second_difference)
            found = found | (roughness > MAX_ROUGHNESS * widths.dot(own[1:-1]))
        return found

    # Building it.

    def subset(self, chosen: Sequence[int]) -> "InterpolationGrid":
        """The grid for some of the sums."""
        other = copy(self)
        other._assemble([self._polynomials[n] for n in chosen])
        return other

    def _assemble(self, polynomials: Sequence[Polynomial]) -> None:
        """Drop the nodes that no sum needs, and join the polynomials."""
        self._polynomials = polynomials
        used = np.zeros(self._offsets[-1], bool)
        used[0] = True
        for polynomial in polynomials:
            used[polynomial.nodes] = True
        self._lay_out(used)
        renumbered = (np.cumsum(used) - 1).astype(np.uint32)

        linear = _pack(polynomials, renumbered, linear=True)
        shape = len(polynomials), self.width
        matrix = sparse.csr_array((linear.weight, linear.nodes[:, 0], linear.starts), shape)
        # Above a tenth full, the dense product is the faster.
        self.matrix = matrix.toarray() if 10 * matrix.nnz > np.prod(shape) else matrix
        self._products = _pack(polynomials, renumbered, linear=False)
        self.linear = len(self._products.weight) == 0

    def _lay_out(self, used: Mask) -> None:
        """Give each factor its span of f. This marks more nodes in `used`, as `rough` needs."""
        size = SIZES[self.level]
        self.width = 1
        self.nodes: list[Columns] = []
        self._spans: list[slice] = []
        self._smooth_spans: list[tuple[slice, Floats]] = []
        for n, factor in enumerate(self.factors):
            own = used[self._offsets[n] : self._offsets[n + 1]]  # a view
            axis = factor.model.axis
            widths = None
            if isinstance(axis, Smooth) and own.any():
                widths = _keep_stretch(own.reshape(-1, size), axis)
            else:
                own[:] = True
            span = slice(self.width, self.width + int(own.sum()))
            self.width = span.stop
            self.nodes.append({name: x[own] for name, x in self._all_nodes[n].items()})
            self._spans.append(span)
            if widths is not None:
                self._smooth_spans.append((span, widths))


def _keep_stretch(used: Mask, axis: Smooth) -> Floats:
    """Mark the whole stretch of a smooth axis that has weight, and one node beyond each end.

    `used` has a line for each node of the covariates. Returns the width that each second
    difference of f stands for: zero where it would straddle two lines.
    """
    lines, size = used.shape
    with_weight = np.flatnonzero(used.any(axis=0))
    stretch = slice(max(with_weight[0] - 1, 0), with_weight[-1] + 2)
    used[:, stretch] = True
    widths = np.gradient(axis.nodes(size))[stretch]
    widths[[0, -1]] = 0
    return np.tile(widths, lines)[1:-1]


def _pack(
    polynomials: Sequence[Polynomial], renumbered: NDArray[np.uint32], linear: bool
) -> PackedTerms:
    """The terms of the linear polynomials, or of the others. The rest are left with no terms."""
    empty = Polynomial(np.zeros((0, 1), np.int64), np.zeros(0))
    chosen = [each if each.linear == linear else empty for each in polynomials]
    starts = np.cumsum([0, *(len(each.weight) for each in chosen)])
    degree = max(each.nodes.shape[1] for each in chosen)
    nodes = np.zeros((starts[-1], degree), np.uint32)
    for n, each in enumerate(chosen):
        nodes[starts[n] : starts[n + 1], : each.nodes.shape[1]] = renumbered[each.nodes]
    return PackedTerms(starts, nodes, np.concatenate([each.weight for each in chosen]))
