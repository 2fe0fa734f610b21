"""A SIMD vector of eight numbers, which holds a quantity at each stage of a step.

Vectors take + − × / with each other and with numbers, `abs`, and an index. LLVM leaves loops this
short unvectorised. `load` and `store` treat a contiguous array of any shape as rows of eight.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from .arrays import STAGES, Floats
from .compiling import data_pointer, intrinsic, kernel

Vector: TypeAlias = Any
IDENTITY = np.eye(STAGES)
_LLVM_VECTOR, _LANE, _OFFSET = (
    ir.VectorType(ir.DoubleType(), STAGES),
    ir.IntType(32),
    ir.IntType(64),
)


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("vector")
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR)
)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, STAGES)(lanes))


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Give a vector as it is, or a number in every lane."""
    if kind == _VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffle(builder, builder.insert_element(_LLVM_VECTOR(None), number, _LANE(0)), [0] * 8)


def _arithmetic(instruction: str, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pairs = zip(signature.args, values, strict=True)
    return getattr(builder, instruction)(*(_as_vector(context, builder, *pair) for pair in pairs))


for _name in ("add", "sub", "mul", "truediv", "iadd", "isub"):
    _function = getattr(operator, _name)
    type_callable(_function)(lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
    for _kinds in ((_VectorType, types.Any), (types.Number, _VectorType)):
        lower_builtin(_function, *_kinds)(functools.partial(_arithmetic, f"f{_name[-3:]}"))
type_callable(abs)(lambda _: lambda a: _VECTOR if a == _VECTOR else None)
type_callable(operator.getitem)(lambda _: lambda a, k: types.float64 if a == _VECTOR else None)


@lower_builtin(abs, _VectorType)
def _absolute(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    prototype = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR])
    return builder.call(builder.module.declare_intrinsic("llvm.fabs.v8f64", (), prototype), values)


@lower_builtin(operator.getitem, _VectorType, types.Integer)
def _get_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


def _row_pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    first = builder.mul(row, _OFFSET(STAGES))
    data = data_pointer(context, builder, kind, array, builder.add(first, _OFFSET(STAGES - 1)))
    return builder.bitcast(builder.gep(data, [first]), _LLVM_VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any = 0) -> Any:
    """Read one row of eight numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *values), align=8)

    return _VECTOR(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, value: Any, row: Any = 0) -> Any:
    """Write a vector, or one number eight times, to one row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _row_pointer(context, builder, array, values[0], values[2])
        builder.store(_as_vector(context, builder, value, values[1]), pointer, align=8)

    return types.none(array, value, types.int64), generate


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """Give a vector with the same number in every lane."""
    return _VECTOR(number), lambda context, builder, _, values: _as_vector(
        context, builder, number, *values
    )


@kernel
def scatter(array: Floats, vector: Vector) -> None:
    """Write a vector to eight numbers that need not be contiguous, such as a column."""
    for a in range(STAGES):
        array[a] = vector[a]


@kernel
def matvec(matrix: Floats, vector: Vector | Floats) -> Vector:
    """Multiply an 8 × 8 matrix, stored by columns, by a vector or an array of eight."""
    product = broadcast(0.0)
    for b in range(STAGES):
        product += load(matrix, b) * vector[b]
    return product


def _reduction(combine: Callable[..., Any]) -> Any:
    """Make a function that combines all the lanes of a vector, pair by pair."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for gap in (4, 2, 1):
            other = _shuffle(builder, vector, [k ^ gap for k in range(STAGES)])
            vector = combine(builder, vector, other)
        return builder.extract_element(vector, _LANE(0))

    return intrinsic(lambda _, vector: (types.float64(vector), generate))


def _permutation(lanes: list[int]) -> Any:
    """Make a function that gives these lanes of a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], lanes)

    return intrinsic(lambda _, vector: (_VECTOR(vector), generate))


lane_sum = _reduction(lambda builder, a, b: builder.fadd(a, b))
lane_max = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
# A vector also holds four complex numbers, each as its real part and then its imaginary part.
real_parts = _permutation([0, 0, 2, 2, 4, 4, 6, 6])
imaginary_parts = _permutation([1, 1, 3, 3, 5, 5, 7, 7])
swapped_parts = _permutation([1, 0, 3, 2, 5, 4, 7, 6])
