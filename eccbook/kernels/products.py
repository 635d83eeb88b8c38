"""Sums of products of table entries, for many draws at once, and their derivatives.

    L_e = Σ_t weight_t Π_s f[index_ts]   over the terms t from starts[e] to starts[e + 1]

`f` has the shape (block, node, `LANES`). Node 0 holds 1, and pads the end of a row of `index`.
numba leaves loops this short unvectorised, at ten times the cost, so the lanes are an LLVM vector.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, models, register_model

from eccbook.base import Floats, Ints

LANES = 16
_intrinsic: Any = intrinsic  # Its first argument is not the caller's.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(numba.types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of a row of a C-ordered array with `LANES` columns."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(
        builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]], source_etype=_VECTOR
    )


@_intrinsic
def _load(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8, typ=_VECTOR)

    return _Lanes()(array, numba.intp), emit


@_intrinsic
def _add_to(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        at = _address(context, builder, signature, arguments)
        builder.store(
            builder.fadd(builder.load(at, align=8, typ=_VECTOR), arguments[2]), at, align=8
        )

    return numba.void(array, numba.intp, lanes), emit


@_intrinsic
def _times(_: Any, lanes: Any, other: Any) -> Any:
    """By other lanes, or by one number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        if not isinstance(other, _Lanes):
            one = builder.insert_element(_VECTOR(None), second, ir.IntType(32)(0))
            second = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))
        return builder.fmul(first, second)

    return lanes(lanes, other), emit


@numba.njit(cache=True, nogil=True)
def sums(f: Floats, starts: Ints, index: Ints, weight: Floats) -> Floats:
    """L, with shape (block, entry, lane)."""
    total = np.zeros((len(f), len(starts) - 1, LANES))
    for block in range(len(f)):
        own, out = f[block], total[block]
        for e in range(len(starts) - 1):
            for t in range(starts[e], starts[e + 1]):
                term = _times(_load(own, index[t, 0]), weight[t])
                for s in range(1, index.shape[1]):
                    if index[t, s] == 0:
                        break
                    term = _times(term, _load(own, index[t, s]))
                _add_to(out, e, term)
    return total


@numba.njit(cache=True, nogil=True)
def slopes(f: Floats, starts: Ints, index: Ints, weight: Floats, by_sum: Floats) -> Floats:
    """Σ_e by_sum_e ∂L_e / ∂ ln f, with the shape of f."""
    total = np.zeros(f.shape)
    for block in range(len(f)):
        own, out, by = f[block], total[block], by_sum[block]
        for e in range(len(starts) - 1):
            for t in range(starts[e], starts[e + 1]):
                term, used = _times(_load(by, e), weight[t]), 0
                while used < index.shape[1] and index[t, used]:
                    term = _times(term, _load(own, index[t, used]))
                    used += 1
                for s in range(used):
                    _add_to(out, index[t, s], term)
    return total
