"""Sixteen numbers that a kernel treats as one, and that stay in the processor's registers.

numba vectorises only long loops, and passes every partial sum through memory. Lanes are an LLVM
vector instead. They come from `load` or `zeros`, and go back by `store`. Between, they take
+, −, *, / and > with other lanes or with one number, as a NumPy array does; > gives 1 or 0.

Each intrinsic gives numba its signature, and a function that emits its LLVM instructions. numba's
own objects have no types, hence `Any`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

_intrinsic: Any = intrinsic  # Its first argument is numba's, not the caller's.


class _Lanes(types.Type):
    """numba's name for `LANES` numbers of single or double precision."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Lanes)
def _lanes_model(manager: Any, lanes: Any) -> Any:
    number = manager.lookup(lanes.dtype).get_value_type()
    return models.PrimitiveModel(manager, lanes, ir.VectorType(number, LANES))


# To and from an array. It must be C-ordered, and no index is checked.


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of `array[row, column]`, as that of a vector."""
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, arguments[0])
    address = cgutils.get_item_pointer(context, builder, array_type, array, arguments[1:3])
    vector = context.get_value_type(_Lanes(array_type.dtype))
    return builder.bitcast(address, vector.as_pointer())


@_intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + LANES]"""
    lanes = _Lanes(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=4, typ=context.get_value_type(lanes))

    return lanes(array, types.intp, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """array[row, column : column + LANES] = lanes"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, types.intp, _Lanes(array.dtype)), emit


@_intrinsic
def zeros(_: Any, like: Any) -> Any:
    """Zeros with the precision of this array."""
    lanes = _Lanes(like.dtype)

    def emit(context: Any, _builder: Any, _signature: Any, _arguments: Any) -> Any:
        return context.get_value_type(lanes)(None)

    return lanes(like), emit


# Arithmetic.


def _spread(builder: Any, number: Any) -> Any:
    """Put the number in lane 0, then copy that to all."""
    empty = ir.VectorType(number.type, LANES)(None)
    in_one_lane = builder.insert_element(empty, number, ir.IntType(32)(0))
    all_zeros = ir.VectorType(ir.IntType(32), LANES)(None)
    return builder.shuffle_vector(in_one_lane, in_one_lane, all_zeros)


def _binary(instruction: Any) -> Any:
    """The operation that `instruction(builder, a, b)` emits. Either side may be one number."""

    @_intrinsic
    def operation(_: Any, first: Any, second: Any) -> Any:
        lanes = first if isinstance(first, _Lanes) else second

        def emit(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            sides = zip(arguments, signature.args, strict=True)
            a, b = (x if kind == lanes else _spread(builder, x) for x, kind in sides)
            return instruction(builder, a, b)

        kinds = (lanes if isinstance(x, _Lanes) else lanes.dtype for x in (first, second))
        return lanes(*kinds), emit

    return operation


def _unary(name: str) -> Any:
    """LLVM's own function of this name."""

    @_intrinsic
    def operation(_: Any, lanes: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            vector = arguments[0].type
            full_name = f"llvm.{name}.v{LANES}f{lanes.dtype.bitwidth}"
            kind = ir.FunctionType(vector, [vector])
            function = cgutils.get_or_insert_function(builder.module, kind, full_name)
            return builder.call(function, arguments)

        return lanes(lanes), emit

    return operation


def _define(instruction: Any, *operators: Any) -> None:
    """Give Python's operators this meaning for lanes."""
    operation = _binary(instruction)

    def for_lanes(first: Any, second: Any) -> Any:
        if isinstance(first, _Lanes) or isinstance(second, _Lanes):
            return lambda first, second: operation(first, second)
        return None

    for each in operators:
        overload(each, strict=False)(for_lanes)


_FUSED = ("contract",)  # A product may be fused with a sum, as in the other kernels.
_define(lambda builder, a, b: builder.fadd(a, b, flags=_FUSED), operator.add, operator.iadd)
_define(lambda builder, a, b: builder.fsub(a, b, flags=_FUSED), operator.sub, operator.isub)
_define(lambda builder, a, b: builder.fmul(a, b, flags=_FUSED), operator.mul, operator.imul)
_define(lambda builder, a, b: builder.fdiv(a, b), operator.truediv)
_define(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), a.type), operator.gt)

maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
sqrt = _unary("sqrt")
rint = _unary("rint")
