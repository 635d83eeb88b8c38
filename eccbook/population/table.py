"""Equation 9 as a matrix product, whose cost does not depend on the number of samples.

Each sample's weight is spread onto a grid of nodes that all objects share, once. After that,
L_n = Σ_g W_ng f(node_g). A system's term is a product of weights within each row, so its rows
stay, but f is still computed only at the nodes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from eccbook.base import Floats, Ints
from eccbook.population.axes import Axis, Points, Smooth, Spread
from eccbook.population.rows import Rows

TINY = 1e-300
FINEST_LEVEL = 2


class Entry(NamedTuple):
    """One system on the grid. A lone object has a single row, which holds its summed weights."""

    spreads: tuple[Spread, ...]
    weight: Floats


class Grid:
    """The product of the axes' nodes; the first axis varies fastest."""

    def __init__(self, axes: Sequence[Axis], level: int = 0) -> None:
        self.level, smooth = level, [axis for axis in axes if isinstance(axis, Smooth)]
        sizes: dict[Axis, int] = dict.fromkeys(smooth, 256 * 4**level)
        if len(smooth) > 1:  # A grid of two is costly. Even steps in ln x need the fewest nodes.
            most = 128 if any(axis.log for axis in smooth) else 80
            sizes = {axis: (40 if axis.log else most) * 2**level for axis in smooth}
        self.nodes = {axis: axis.nodes(sizes.get(axis, 0)) for axis in axes}
        self.shape = tuple(len(nodes) for nodes in self.nodes.values())
        self.exact = not smooth

    def points(self, index: Ints, axes: Sequence[Axis]) -> tuple[Points, Ints | slice]:
        """The distinct values of some axes at these nodes, and each node's place among them."""
        places = dict(zip(self.nodes, np.unravel_index(index, self.shape, order="F"), strict=True))
        if len(axes) == len(places):
            return {axis: self.nodes[axis][at] for axis, at in places.items()}, slice(None)
        shape = [len(self.nodes[axis]) for axis in axes]
        flat = np.ravel_multi_index([places[axis] for axis in axes], shape, order="F")
        _, first, inverse = np.unique(flat, return_index=True, return_inverse=True)
        return {axis: self.nodes[axis][places[axis][first]] for axis in axes}, inverse

    def _spread(self, points: Points) -> Spread:
        first, *others = self.nodes
        (index, weight), stride = first.spread(points[first], self.shape[0]), self.shape[0]
        for axis in others:
            more, factor = axis.spread(points[axis], len(self.nodes[axis]))
            index = (index[:, :, None] + stride * more[:, None, :]).reshape(len(more), -1)
            weight = (weight[:, :, None] * factor[:, None, :]).reshape(len(more), -1)
            stride *= len(self.nodes[axis])
        return index, weight

    def enter(self, rows: Rows) -> Entry:
        spreads = tuple(self._spread(points) for points in rows.points)
        if len(spreads) == 1:
            index, weight = spreads[0]
            summed: Any = np.bincount(index.ravel(), (weight * rows.weight[:, None]).ravel())
            used = np.flatnonzero(summed)
            return Entry(((used[None], summed[used][None]),), np.ones(1))
        if spreads[0][0].shape[1] > 1:
            return Entry(spreads, rows.weight)
        # Rows whose members fall in the same cells are one row.
        cells, inverse = np.unique(np.hstack([i for i, _ in spreads]), axis=0, return_inverse=True)
        ones = np.ones((len(cells), 1))
        merged: Any = np.bincount(inverse.ravel(), rows.weight)
        return Entry(tuple((column[:, None], ones) for column in cells.T), merged)


class Table:
    """The entries stacked into matrices. Arrays of f have shape (node, draw)."""

    def __init__(self, grid: Grid, entries: Sequence[Entry]) -> None:
        used = np.full(int(np.prod(grid.shape)), grid.exact)
        for entry in entries:
            for index, _ in entry.spreads:
                used[index] = True
        self._column, self.width = np.cumsum(used) - 1, int(used.sum())
        self.nodes, self.count = np.flatnonzero(used), len(entries)
        sizes = np.array([len(entry.spreads) for entry in entries])
        self.lone = np.flatnonzero(sizes == 1)
        self.weights = self._stack([entries[n].spreads[0] for n in self.lone.tolist()])
        if self.weights.nnz > 0.1 * len(self.lone) * self.width:
            self.weights = self.weights.toarray()
        self.systems, self.length = [], max(self.count, self.width)
        for size in np.unique(sizes[sizes > 1]):
            places = np.flatnonzero(sizes == size).tolist()
            members = [self._stack([entries[n].spreads[m] for n in places]) for m in range(size)]
            blocks = [sparse.csr_array(entries[n].weight[None]) for n in places]
            self.systems.append((places, members, sparse.block_diag(blocks, format="csr")))
            self.length = max(self.length, members[0].shape[0])

    def _stack(self, spreads: Sequence[Spread]) -> sparse.csr_array:
        if not spreads:
            return sparse.csr_array((0, self.width))
        lengths = np.concatenate([np.full(len(index), index.shape[1]) for index, _ in spreads])
        columns = self._column[np.concatenate([index.ravel() for index, _ in spreads])]
        values = np.concatenate([weight.ravel() for _, weight in spreads])
        starts = np.append(0, np.cumsum(lengths))
        return sparse.csr_array((values, columns, starts), shape=(len(lengths), self.width))

    def sums(self, f: Floats) -> Floats:
        """Each entry's L, with shape (entry, draw)."""
        if not self.systems:
            total = self.weights @ f
        else:
            total = np.empty((self.count, f.shape[1]))
            total[self.lone] = self.weights @ f
            for places, (first, *others), summing in self.systems:
                product = first @ f
                for member in others:
                    product *= member @ f
                total[places] = summing @ product
        # Cubic weights can be negative, and so can L, but only in a tail where its size suffices.
        np.abs(total, out=total)
        total += TINY
        return total

    def pull_back(self, f: Floats, slope: Floats) -> Floats:
        """∂/∂ ln f at the nodes, from ∂/∂L of each entry."""
        gradient = self.weights.T @ (slope[self.lone] if self.systems else slope)
        for places, members, summing in self.systems:
            factors = [member @ f + TINY for member in members]
            product = (summing.T @ slope[places]) * np.prod(factors, axis=0)
            for member, factor in zip(members, factors, strict=True):
                gradient += member.T @ (product / factor)
        return gradient * f
