"""Sums of products of f at the nodes of a grid, for many draws at once, and their derivatives.

    L_n = Σ_t weight_t Π_s f[nodes_ts]   over the terms t from starts[n] to starts[n + 1]

Draws go in blocks of `LANES`, so `f` has the shape (block, node, lane). Node 0 holds 1, and pads
the end of a row of `nodes`. numba leaves loops as short as those over the lanes unvectorised, at
ten times the cost, so the lanes are an LLVM vector: see the end of the file.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from eccbook.base import Floats, Ints

LANES = 16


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
                term = _times(_load(block_f, nodes[t, 0]), weight[t])
                for s in range(1, nodes.shape[1]):
                    if nodes[t, s] == 0:
                        break
                    term = _times(term, _load(block_f, nodes[t, s]))
                _add_to(block_total, n, term)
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
                term = _times(_load(block_by_sum, n), weight[t])
                degree = 0
                while degree < nodes.shape[1] and nodes[t, degree] != 0:
                    term = _times(term, _load(block_f, nodes[t, degree]))
                    degree += 1
                for s in range(degree):
                    _add_to(block_total, nodes[t, s], term)
    return total


# Three operations on all the lanes at once. Each gives numba its signature, and a function that
# emits its LLVM instructions. numba's own objects have no types, hence `Any`.

_intrinsic: Any = intrinsic  # Its first argument is numba's, not the caller's.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(numba.types.Type):
    """numba's name for one `_VECTOR`."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
def _lanes_model(manager: Any, numba_type: Any) -> Any:
    return models.PrimitiveModel(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of `array[row]`, for a C-ordered array with `LANES` columns."""
    array, row = arguments[:2]
    data = context.make_array(signature.args[0])(context, builder, array).data
    vectors = builder.bitcast(data, _VECTOR.as_pointer())
    return builder.gep(vectors, [row], source_etype=_VECTOR)


@_intrinsic
def _load(_: Any, array: Any, row: Any) -> Any:
    """array[row]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=8, typ=_VECTOR)

    return _Lanes()(array, numba.intp), emit


@_intrinsic
def _add_to(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """array[row] += lanes"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        before = builder.load(address, align=8, typ=_VECTOR)
        builder.store(builder.fadd(before, arguments[2]), address, align=8)

    return numba.void(array, numba.intp, lanes), emit


@_intrinsic
def _times(_: Any, lanes: Any, other: Any) -> Any:
    """lanes * other, where `other` is lanes too, or one number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        if not isinstance(other, _Lanes):  # Put the number in lane 0, then copy that to all.
            in_one_lane = builder.insert_element(_VECTOR(None), second, ir.IntType(32)(0))
            all_zeros = ir.VectorType(ir.IntType(32), LANES)(None)
            second = builder.shuffle_vector(in_one_lane, in_one_lane, all_zeros)
        return builder.fmul(first, second)

    return lanes(lanes, other), emit
