"""Sums of products of f at the nodes of a grid, for many draws at once, and their derivatives.

    L_n = Σ_t weight_t Π_s f[nodes_ts]   over the terms t from starts[n] to starts[n + 1]

Draws go in blocks of `LANES`, so `f` has the shape (block, node, lane). Node 0 holds 1, and pads
the end of a row of `nodes`. numba leaves loops as short as those over the lanes unvectorised, at
ten times the cost, so they are the vectors of `lanes.py`.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from eccbook.base import Floats, Ints
from eccbook.kernels.lanes import LANES, load, store


def to_blocks(array: Floats) -> Floats:
    """From (row, draw) to (block, row, lane). Zeros fill the last block."""
    missing = -array.shape[1] % LANES
    if missing:
        array = np.pad(array, ((0, 0), (0, missing)))
    return array.reshape(len(array), -1, LANES).swapaxes(0, 1).copy()


def from_blocks(blocks: Floats, draws: int) -> Floats:
    """The inverse of `to_blocks`."""
    rows = blocks.shape[1]
    return blocks.swapaxes(0, 1).reshape(rows, -1)[:, :draws]


@numba.njit(cache=True, nogil=True)
def sums(f: Floats, starts: Ints, nodes: NDArray[np.uint32], weight: Floats) -> Floats:
    """Each L_n, with shape (block, n, lane)."""
    total = np.zeros((len(f), len(starts) - 1, LANES))
    for block in range(len(f)):
        block_f = f[block]
        block_total = total[block]
        for n in range(len(starts) - 1):
            for t in range(starts[n], starts[n + 1]):
                term = load(block_f, nodes[t, 0], 0) * weight[t]
                for s in range(1, nodes.shape[1]):
                    if nodes[t, s] == 0:
                        break
                    term *= load(block_f, nodes[t, s], 0)
                store(block_total, n, 0, load(block_total, n, 0) + term)
    return total


@numba.njit(cache=True, nogil=True)
def derivatives(
    f: Floats, starts: Ints, nodes: NDArray[np.uint32], weight: Floats, by_sum: Floats
) -> Floats:
    """Σ_n by_sum_n ∂L_n / ∂ ln f, with the shape of f.

    A product is its own derivative by the logarithm of any of its factors.
    """
    total = np.zeros(f.shape)
    for block in range(len(f)):
        block_f = f[block]
        block_total = total[block]
        block_by_sum = by_sum[block]
        for n in range(len(starts) - 1):
            for t in range(starts[n], starts[n + 1]):
                term = load(block_by_sum, n, 0) * weight[t]
                degree = 0
                while degree < nodes.shape[1] and nodes[t, degree] != 0:
                    term *= load(block_f, nodes[t, degree], 0)
                    degree += 1
                for s in range(degree):
                    node = nodes[t, s]
                    store(block_total, node, 0, load(block_total, node, 0) + term)
    return total
