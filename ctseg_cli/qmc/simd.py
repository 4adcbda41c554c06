"""Vectors of eight doubles for Numba.

The kernel's loops are 10 to 50 elements long. LLVM's own vectorizer leaves most of such a loop to its scalar
remainder, so the matrices are padded with zeros to whole vectors, and the loops are written with these.
LLVM maps a vector to one AVX-512 register, two AVX2 ones or four NEON ones.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ..model.grids import Array

LANES = 8
Vector = Any
"""The type of a vector in annotations. It has +, − and ×, with another vector or with a number."""

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape))
    memory = np.zeros(size + LANES)
    skip = -memory.ctypes.data // 8 % LANES
    return memory[skip : skip + size].reshape(shape)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index_type: Any, index: Any) -> Any:
    """The address of array[index], for an integer or a tuple of them, with no test for negative indices."""
    is_tuple = isinstance(index_type, types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True) if is_tuple else [(index, index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    return cgutils.get_item_pointer(
        context, builder, array_type, context.make_array(array_type)(context, builder, array), indices
    )


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vector:
        return value
    first = builder.insert_element(_LLVM_VECTOR(None), context.cast(builder, value, kind, types.float64), _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)([0] * LANES))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight doubles that start at array[index]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], index, values[1])
        return builder.load(builder.bitcast(address, _LLVM_VECTOR.as_pointer()), align=8)

    return _vector(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write eight doubles from array[index] on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], index, values[1])
        builder.store(values[2], builder.bitcast(address, _LLVM_VECTOR.as_pointer()), align=8)

    return types.void(array, index, vector), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _vector(number), lambda context, builder, signature, values: _as_vector(context, builder, values[0], number)


@intrinsic
def from_lanes(_: Any, numbers: Any) -> Any:
    """The vector of a tuple of eight floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _LLVM_VECTOR(None)
        for position, number in enumerate(cgutils.unpack_tuple(builder, values[0])):
            vector = builder.insert_element(vector, number, _INT32(position))
        return vector

    return _vector(numbers), emit


@intrinsic
def lane(_: Any, vector: Any, position: Any) -> Any:
    return types.float64(vector, position), lambda context, builder, signature, values: builder.extract_element(*values)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, always in the same order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = values[0]
        for width in (4, 2, 1):
            mask = ir.VectorType(_INT32, width)
            low, high = (builder.shuffle_vector(part, part, mask(list(range(i, i + width)))) for i in (0, width))
            part = builder.fadd(low, high)
        return builder.extract_element(part, _INT32(0))

    return types.float64(vector), emit


@intrinsic
def move_items(_: Any, array: Any, target: Any, source: Any, count: Any) -> Any:
    """array[target : target + count] = array[source : source + count], where the two may overlap."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to = _address(context, builder, array, values[0], target, values[1])
        start = _address(context, builder, array, values[0], source, values[2])
        item_size = context.get_abi_sizeof(context.get_data_type(array.dtype))
        cgutils.raw_memmove(builder, to, start, context.cast(builder, values[3], count, types.intp), item_size)

    return types.void(array, target, source, count), emit


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = (_as_vector(context, builder, *pair) for pair in zip(values, (left, right), strict=True))
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _vector(left, right), emit

    def select(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        return (lambda left, right: apply(left, right)) if _vector in (left, right) else None

    for python_operator in operators:
        overload(python_operator, jit_options={"forceinline": True})(select)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
