"""A Numba type that holds one float32 for each of 16 people, and computes on all at once.

The genotype kernels do the same arithmetic for every person, in loops over states that are too
short for the compiler to vectorise. This type maps onto an LLVM vector, which becomes whatever
SIMD instructions the machine has. ``+ - * /`` work between lanes, or lanes and a number.

Numba's cache does not notice a change here: touch the modules that import this one.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from localko._runtime.arrays import Array
from localko._runtime.kernels import kernel

WIDTH = 16  # The float32 in the widest vector register, and in one line of the cache.
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_ROWS = types.Array(types.float32, 2, "C")

# What the kernels call has one signature in Numba and another in Python, which mypy cannot follow.
_primitive: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order)
    return builder.shuffle_vector(vector, vector, mask)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors: a number is repeated in every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _LANES:
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
            value = _shuffle(builder, first, [0] * WIDTH)
        vectors.append(value)
    return vectors


def _define(operation: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))

    type_callable(operation)(lambda context: result_type)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *kinds)(lower)


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


def _indicator(relation: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: builder.select(
        builder.fcmp_ordered(relation, left, right), _VECTOR([1.0] * WIDTH), _VECTOR([0.0] * WIDTH)
    )


_define(operator.add, _arithmetic("fadd"))
_define(operator.iadd, _arithmetic("fadd"))
_define(operator.sub, _arithmetic("fsub"))
_define(operator.mul, _arithmetic("fmul"))
_define(operator.truediv, _arithmetic("fdiv"))
# A comparison gives 1.0 in the lanes where it holds and 0.0 in the others.
_define(operator.eq, _indicator("=="))
_define(operator.lt, _indicator("<"))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    start = builder.gep(array.data, [builder.mul(values[1], cgutils.intp_t(WIDTH))])
    return builder.bitcast(start, _VECTOR.as_pointer())


@_primitive
def load(typing: Any, array: Any, row: Any) -> Any:
    """``array[row]``, for a C-ordered float32 array of `WIDTH` columns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _LANES(_ROWS, types.intp), emit


@_primitive
def store(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """``array[row] = lanes``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(_ROWS, types.intp, _LANES), emit


@_primitive
def repeat(typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(number), lambda *arguments: _vectors(*arguments)[0]


@_primitive
def total(typing: Any, lanes: Any) -> Any:
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, step = values[0], WIDTH // 2
        while step:
            partner = _shuffle(builder, vector, [lane ^ step for lane in range(WIDTH)])
            vector, step = builder.fadd(vector, partner), step // 2
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(_LANES), emit


@kernel
def reserve(rows: int) -> Array:
    """An empty array of shape (rows, WIDTH), each row on a cache line of its own."""
    space = np.empty((rows + 1) * WIDTH, np.float32)
    skip = (WIDTH - np.int64(space.ctypes.data) // 4 % WIDTH) % WIDTH
    return space[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


@kernel
def allocate(rows: int) -> Array:
    """`reserve`, filled with zeros."""
    space: Array = reserve(rows)
    space[:] = 0
    return space
