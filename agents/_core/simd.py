"""Eight floats at a time, inside kernels.

The compiler's own vectoriser does poorly on loops of 10 or 30 steps. LLVM lowers these operations
to whatever the processor has, and sums keep one order everywhere. Nothing here checks bounds: rows
must be contiguous, and padded to a multiple of LANES unless ``load_some`` reads them.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import extending, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from agents.common import Floats

intrinsic: Any = extending.intrinsic  # its type hints count the first argument, which callers omit

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)

_Values = Sequence[Value]
# An intrinsic gets the types of its arguments. It returns its signature, and what writes its instructions.
_Definition = tuple[Signature, Callable[[BaseContext, IRBuilder, Signature, _Values], Value | None]]


def padded(size: int) -> int:
    """Round a size up to a multiple of LANES."""
    return math.ceil(size / LANES) * LANES


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line, so that no load straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + LANES)
    start = -spare.ctypes.data // 8 % LANES
    return spare[start : start + size].reshape(shape)


class Lanes(types.Type):
    """This is the type that Numba gives to eight floats in a register."""


_lanes = Lanes("Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: Lanes) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> Value:
    array_type, index_types = signature.args[:2]
    # Reading the three fields directly spares the compiler a copy of the whole array's record for each load.
    model = context.data_model_manager[array_type]
    data = model.get(builder, args[0], "data")
    shape, strides = (
        cgutils.unpack_tuple(builder, model.get(builder, args[0], name)) for name in ("shape", "strides")
    )
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_types, strict=True)
    ]
    return cgutils.get_item_pointer2(context, builder, data, shape, strides, array_type.layout, index)


def _vector_address(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> Value:
    return builder.bitcast(_address(context, builder, signature, args), _VECTOR.as_pointer())


def _shuffle(builder: IRBuilder, first: Value, second: Value, order: list[int]) -> Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _repeat(builder: IRBuilder, scalar: Value) -> Value:
    vector = builder.insert_element(ir.VectorType(scalar.type, LANES)(ir.Undefined), scalar, _INDEX(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


def _call(builder: IRBuilder, name: str, *args: Value) -> Value:
    kind = ir.FunctionType(_VECTOR, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def load(_: Context, array: types.Array, index: types.BaseTuple) -> _Definition:
    """Return the eight floats from ``array[index]`` on."""

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> Value:
        return builder.load(_vector_address(context, builder, signature, args), align=8)

    return _lanes(array, index), generate


@intrinsic
def load_some(_: Context, array: types.Array, index: types.BaseTuple, count: types.Integer) -> _Definition:
    """Read as ``load`` does, but lanes from ``count`` on are zero and their memory is not touched."""

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> Value:
        limit = _repeat(builder, args[2])
        wanted = builder.icmp_signed("<", ir.Constant(limit.type, list(range(LANES))), limit)
        address = _vector_address(context, builder, signature, args)
        return _call(builder, "llvm.masked.load.v8f64.p0", address, _INDEX(8), wanted, _VECTOR(None))

    return _lanes(array, index, types.intp), generate


@intrinsic
def store(_: Context, array: types.Array, index: types.BaseTuple, value: Lanes) -> _Definition:
    """Write eight floats from ``array[index]`` on."""

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> None:
        builder.store(args[2], _vector_address(context, builder, signature, args), align=8)

    return types.none(array, index, _lanes), generate


@intrinsic
def splat(_: Context, value: types.Number) -> _Definition:
    """Put one number in every lane."""
    return _lanes(types.float64), lambda context, builder, signature, args: _repeat(builder, args[0])


@intrinsic
def splat_at(_: Context, array: types.Array, index: types.BaseTuple) -> _Definition:
    """Return ``splat(array[index])`` without the test for a negative index."""

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> Value:
        value = context.unpack_value(builder, array.dtype, _address(context, builder, signature, args))
        return _repeat(builder, context.cast(builder, value, array.dtype, types.float64))

    return _lanes(array, index), generate


@intrinsic
def sqrt(_: Context, value: Lanes) -> _Definition:
    """Return the square root of each lane."""
    return _lanes(_lanes), lambda context, builder, signature, args: _call(builder, "llvm.sqrt.v8f64", *args)


@intrinsic
def where_below(_: Context, left: Lanes, right: Lanes, if_below: Lanes, otherwise: Lanes) -> _Definition:
    """Return ``np.where(left < right, if_below, otherwise)``, lane by lane."""

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> Value:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return _lanes(_lanes, _lanes, _lanes, _lanes), generate


@intrinsic
def total(_: Context, value: Lanes) -> _Definition:
    """Return the sum of the lanes."""

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> Value:
        vector = args[0]
        for half in (4, 2, 1):
            swapped = _shuffle(builder, vector, vector, [lane ^ half for lane in range(LANES)])
            vector = builder.fadd(vector, swapped)
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_lanes), generate


@intrinsic
def transpose(_: Context, rows: types.UniTuple) -> _Definition:
    """Return the columns of a tuple of eight vectors."""

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> Value:
        vectors = cgutils.unpack_tuple(builder, args[0])
        for bit in (1, 2, 4):
            low = [LANES + (lane ^ bit) if lane & bit else lane for lane in range(LANES)]
            high = [LANES + lane if lane & bit else lane | bit for lane in range(LANES)]
            vectors = [
                _shuffle(builder, vectors[row & ~bit], vectors[row | bit], high if row & bit else low)
                for row in range(LANES)
            ]
        return context.make_tuple(builder, signature.return_type, vectors)

    return rows(rows), generate


def _define(operation: Callable[..., object], instruction: str) -> None:
    @type_callable(operation)
    def result_type(_: Context) -> Callable[[types.Type, types.Type], Lanes | None]:
        return lambda left, right: _lanes if left == right == _lanes else None

    @lower_builtin(operation, Lanes, Lanes)
    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, args: _Values) -> Value:
        return getattr(builder, instruction)(*args, flags=["contract"])


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_operation, _instruction)
