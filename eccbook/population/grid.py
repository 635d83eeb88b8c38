"""The likelihood's cache: equation 9 as a polynomial in f at a few hundred shared nodes.

Each sample's weight is moved onto the nodes once. For a lone object and a model of one factor,
L_n = Σ_g W_ng f(node_g): a matrix product, whose cost does not depend on the number of samples.
Several objects or factors make each term a product, and terms with the same nodes are merged.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from eccbook.base import Floats, Ints
from eccbook.population.inputs.rows import WeightedPoints
from eccbook.population.models.axes import Columns, Smooth, Spread, grid
from eccbook.population.models.model import Draws, Model, count

SIZES = (256, 1024, 4096)  # nodes of a smooth axis, at each level
MAX_ROUGHNESS = 0.1  # mean |Δ²f| / mean f: a Gaussian is then 3 nodes wide, and good to 1e-3
_SALT = np.random.default_rng(0).integers(2**64, size=1024, dtype=np.uint64)  # for hashing


class Polynomial(NamedTuple):
    """One system's L. `nodes` has the shape (term, factor); node 0 stands for 1."""

    nodes: Ints
    weight: Floats


class InterpolationGrid:
    """The systems' polynomials, then the selection's. Arrays of f have the shape (node, draw).

    Interpolation is cubic in terms of up to `cubic` factors. As each such factor turns one term
    into four, longer terms take one node at random.
    """

    def __init__(self, model: Model, systems: Any, selection: Any, level: int, cubic: int) -> None:
        self.factors, self.level, self.cubic = model.factors, level, cubic
        self._grids = [grid(factor.model.axes, SIZES[level]) for factor in self.factors]
        self._offsets = np.cumsum([1, *map(count, self._grids)])
        self.exact = not any(isinstance(factor.model.axis, Smooth) for factor in self.factors)
        # The selection's sums count N times, so they are worth more terms.
        entries = [self._polynomial(rows, cubic) for rows in systems]
        self._stack(entries + [self._polynomial(rows, 2) for rows in selection])

    def _polynomial(self, rows: WeightedPoints, cubic: int) -> Polynomial:
        places = [
            (factor.model.axes, start, values)
            for factor, start in zip(self.factors, self._offsets, strict=False)
            for values in zip(*(rows.columns[a.variable] for a in factor.model.axes), strict=True)
        ]
        source, weight, columns = np.arange(len(rows.weight)), rows.weight, list[Ints]()
        for axes, start, values in places:
            if not (present := ~np.isnan(values[0])).any():
                continue
            nodes, parts = self._spread(axes, [x[present] for x in values], len(places) <= cubic)
            if len(places) == 1:
                summed: Any = np.bincount(start + nodes.ravel(), (parts * weight[:, None]).ravel())
                return Polynomial(np.flatnonzero(summed)[:, None], summed[summed != 0])
            shape = len(present), nodes.shape[1]
            own, share = np.zeros(shape, np.int64), np.zeros(shape)
            own[present], share[present], share[~present, 0] = start + nodes, parts, 1
            term, branch = np.nonzero(share[source])
            source = source[term]
            weight = weight[term] * share[source, branch]
            columns = [*(column[term] for column in columns), own[source, branch]]
        index = -np.sort(-np.column_stack(columns), axis=1)
        degree = (index > 0).sum(axis=1).astype(np.uint64)
        # Terms of one degree stay together, which the processor's branch prediction rewards.
        key = (index.astype(np.uint64) @ _SALT[: len(columns)] >> 8) + (degree << 56)
        _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
        merged: Any = np.bincount(inverse, weight)
        return Polynomial(index[first, : degree.max()].astype(np.int32), merged)

    def _spread(self, axes: Sequence[Any], values: Sequence[Floats], cubic: bool) -> Spread:
        (first, *others), size = axes, SIZES[self.level]
        smooth = isinstance(first, Smooth)
        index, weight = (first.dither if smooth and not cubic else first.spread)(values[0], size)
        stride = size if smooth else len(first.nodes())
        for axis, x in zip(others, values[1:], strict=True):
            more, part = axis.spread(x)
            index = (index[:, :, None] + stride * more[:, None, :]).reshape(len(x), -1)
            weight = (weight[:, :, None] * part[:, None, :]).reshape(len(x), -1)
            stride *= len(axis.nodes())
        return index, weight

    def _stack(self, entries: Sequence[Polynomial]) -> None:
        """Keep the stretch of each smooth axis that has weight, and join the entries."""
        used, self.entries = np.zeros(self._offsets[-1], bool), entries
        for entry in entries:
            used[entry.nodes] = True
        used[0], self.width = True, 1
        self.nodes, self._spans, self._smooth = list[Columns](), list[slice](), list[Any]()
        for n, own in enumerate(np.split(used, self._offsets)[1:-1]):
            axis, size = self.factors[n].model.axis, SIZES[self.level]
            smooth = isinstance(axis, Smooth) and own.any()
            own = own.reshape(-1, size if smooth else 1)
            first, last = np.flatnonzero(own.any(axis=0))[[0, -1]] if smooth else (0, 0)
            own[:, max(first - 1, 0) : last + 2] = True
            self.nodes.append({name: x[own.ravel()] for name, x in self._grids[n].items()})
            self._spans.append(slice(self.width, self.width + int(own.sum())))
            self.width = self._spans[-1].stop
            if smooth:
                widths = np.pad(np.gradient(axis.nodes(size))[own[0]][1:-1], 1)
                self._smooth.append((self._spans[-1], np.tile(widths, len(own))[1:-1]))
        column = (np.cumsum(used) - 1).astype(np.uint32)
        starts, index, weight = _joined(entries, column, linear=True)
        matrix = sparse.csr_array((weight, index[:, 0], starts), (len(entries), self.width))
        self.matrix: Any = matrix.toarray() if 10 * matrix.nnz > np.prod(matrix.shape) else matrix
        self._products = _joined(entries, column, linear=False)
        self.linear = not len(self._products[2])

    def subset(self, entries: Sequence[int]) -> "InterpolationGrid":
        other = copy(self)
        other._stack([self.entries[n] for n in entries])
        return other

    def log_densities(self, draws: Draws) -> Floats:
        log_f = np.zeros((self.width, count(draws)))
        for factor, nodes, span in zip(self.factors, self.nodes, self._spans, strict=True):
            own = factor.own(draws) if factor.prefix else draws
            log_f[span] = factor.model.evaluate(nodes, own).T
        return log_f

    def densities(self, draws: Draws) -> Floats:
        """The floor avoids denormal numbers, which are slow; fmax also floors NaN."""
        log_f = self.log_densities(draws)
        return np.exp(np.fmax(log_f, -300.0, out=log_f), out=log_f)

    def rough(self, f: Floats) -> Any:
        """Whether each draw's density changes too fast between nodes to be interpolated."""
        found: Any = False
        for span, widths in self._smooth:
            own = f[span]
            bend = np.abs(own[2:] + own[:-2] - 2 * own[1:-1])
            found = found | (widths @ bend > MAX_ROUGHNESS * (widths @ own[1:-1]))
        return found

    def sums(self, f: Floats) -> Floats:
        """Each entry's L, with shape (entry, draw)."""
        total = self.matrix @ f
        if not self.linear:
            total += self._compiled("sums", f)
        # Cubic weights can be negative, and so can L, but only in a tail where its size suffices.
        np.abs(total, out=total)
        total += 1e-300
        return total

    def vector_jacobian_product(self, z: Floats, f: Floats, by_sum: Floats) -> Floats:
        """∂/∂z, from ∂/∂L of each entry."""
        slope, gradient = (self.matrix.T @ by_sum) * f, np.zeros(z.shape)
        if not self.linear:
            slope += self._compiled("slopes", f, by_sum)
        for (model, *_, at), nodes, span in zip(self.factors, self.nodes, self._spans, strict=True):
            if model.dimension:
                gradient[:, at] = model.vector_jacobian_product(z[:, at], slope[span].T, nodes)
        return gradient

    def _compiled(self, kernel: str, f: Floats, *more: Floats) -> Floats:
        from eccbook.kernels import products  # Only products need numba, whose import is slow.

        lanes, draws, blocks = products.LANES, f.shape[1], []
        for array in (f, *more):
            padded = np.pad(array, ((0, 0), (0, -draws % lanes))) if draws % lanes else array
            blocks.append(padded.reshape(len(array), -1, lanes).swapaxes(0, 1).copy())
        found = getattr(products, kernel)(blocks[0], *self._products, *blocks[1:])
        return found.swapaxes(0, 1).reshape(found.shape[1], -1)[:, :draws]


def _joined(entries: Sequence[Polynomial], column: Any, linear: bool) -> tuple[Ints, Any, Floats]:
    """Where each entry's terms start, their nodes and their weights: of one kind of entry only."""
    nothing = Polynomial(np.zeros((0, 1), np.int64), np.zeros(0))
    chosen = [entry if (entry.nodes.shape[1] == 1) == linear else nothing for entry in entries]
    starts = np.cumsum([0, *(len(entry.weight) for entry in chosen)])
    index = np.zeros((starts[-1], max(entry.nodes.shape[1] for entry in chosen)), np.uint32)
    for (nodes, _), start in zip(chosen, starts, strict=False):
        index[start : start + len(nodes), : nodes.shape[1]] = column[nodes]
    return starts, index, np.concatenate([entry.weight for entry in chosen])
