"""Vectors of eight doubles for Numba. Loading, storing and arithmetic also serve sixteen single-precision numbers,
and eight complex ones, which are held as their real parts and then their imaginary parts.

The kernel's loops are 10 to 50 elements long. LLVM's own vectorizer leaves most of such a loop to its scalar
remainder, so the matrices are padded with zeros to whole vectors, and the loops are written with these.
LLVM maps a vector to one AVX-512 register, two AVX2 ones or four NEON ones.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ...lanes import LANES, SINGLE_LANES

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_LLVM_INTEGERS = ir.VectorType(_INT64, LANES)


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")

    @property
    def llvm(self) -> Any:
        if self.dtype == types.complex128:
            return ir.VectorType(ir.DoubleType(), 2 * LANES)
        return ir.VectorType(ir.FloatType(), SINGLE_LANES) if self.dtype == types.float32 else _LLVM_VECTOR


_vector, _complex_vector = _VectorType(types.float64), _VectorType(types.complex128)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index_type: Any, index: Any) -> Any:
    """The address of array[index], for an integer or a tuple of them, with no test for negative indices."""
    is_tuple = isinstance(index_type, types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True) if is_tuple else [(index, index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    return cgutils.get_item_pointer(
        context, builder, array_type, context.make_array(array_type)(context, builder, array), indices
    )


def _mask(lanes: Iterable[int]) -> Any:
    chosen = list(lanes)
    return ir.VectorType(_INT32, len(chosen))(chosen)


def _broadcast(builder: Any, number: Any, lanes: int = LANES) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, lanes)(None), number, _INT32(0))
    return builder.shuffle_vector(first, first, _mask([0] * lanes))


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = _mask(range(2 * parts[0].type.count))
        parts = [builder.shuffle_vector(low, high, both) for low, high in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> tuple[Any, Any]:
    """The real and the imaginary part of a number or a vector, as real vectors. A real one has None for the second."""
    if kind == _complex_vector:
        real, imaginary = (builder.shuffle_vector(value, value, _mask(range(i, i + LANES))) for i in (0, LANES))
        return real, imaginary
    if isinstance(kind, types.Complex):
        number = context.make_complex(builder, kind, value)
        return _broadcast(builder, number.real), _broadcast(builder, number.imag)
    return _as_vector(context, builder, value, kind), None


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: Any = _vector) -> Any:
    if kind == wanted:
        return value
    if wanted == _complex_vector:
        return _joined(builder, [part or _LLVM_VECTOR(None) for part in _parts(context, builder, value, kind)])
    return _broadcast(builder, context.cast(builder, value, kind, wanted.dtype), wanted.llvm.count)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at array[index]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], index, values[1])
        vector = builder.load(builder.bitcast(address, signature.return_type.llvm.as_pointer()), align=4)
        if array.dtype == types.complex128:
            return builder.shuffle_vector(vector, vector, _mask([*range(0, 2 * LANES, 2), *range(1, 2 * LANES, 2)]))
        return vector

    return _VectorType(array.dtype)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from array[index] on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], index, values[1])
        kind = _VectorType(array.dtype)
        numbers = _as_vector(context, builder, values[2], vector, kind)
        if kind == _complex_vector:
            numbers = builder.shuffle_vector(
                numbers, numbers, _mask(i // 2 + LANES * (i % 2) for i in range(2 * LANES))
            )
        builder.store(numbers, builder.bitcast(address, kind.llvm.as_pointer()), align=4)

    return types.void(array, index, vector), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    kind = _VectorType(number)
    return kind(number), lambda context, builder, signature, values: _as_vector(
        context, builder, values[0], number, kind
    )


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """A vector of zeros, real or complex like the array."""
    kind = _VectorType(array.dtype)
    return kind(array), lambda *_: kind.llvm(None)


@intrinsic
def conjugate(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imaginary = _parts(context, builder, values[0], vector)
        return real if imaginary is None else _joined(builder, [real, builder.fneg(imaginary)])

    return vector(vector), emit


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    """|Re| + |Im| of each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR])
        absolute = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64")
        real, imaginary = (
            part and builder.call(absolute, [part]) for part in _parts(context, builder, values[0], vector)
        )
        return real if imaginary is None else builder.fadd(real, imaginary)

    return _vector(vector), emit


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

    def summed(builder: Any, part: Any) -> Any:
        while width := part.type.count // 2:
            low, high = (builder.shuffle_vector(part, part, _mask(range(i, i + width))) for i in (0, width))
            part = builder.fadd(low, high)
        return builder.extract_element(part, _INT32(0))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if vector != _complex_vector:
            return summed(builder, values[0])
        parts = [summed(builder, part) for part in _parts(context, builder, values[0], vector)]
        return cgutils.pack_struct(builder, parts)

    return vector.dtype(vector), emit


def _lanewise(name: str, arity: int) -> Callable[..., Any]:
    """Code for one of LLVM's elementwise intrinsics."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * arity)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        operands = [_as_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]
        return builder.call(function, operands, fastmath=("nnan",))

    return emit


@intrinsic
def minimum(_: Any, first: Any, second: Any) -> Any:
    return _vector(first, second), _lanewise("minnum", 2)


@intrinsic
def multiply_add(_: Any, first: Any, second: Any, addend: Any) -> Any:
    """Of ab + cd, LLVM may fuse one product in freshly compiled code and the other in cached code. This says which."""
    return _vector(first, second, addend), _lanewise("fmuladd", 3)


@intrinsic
def copysign(_: Any, size: Any, sign: Any) -> Any:
    return _vector(size, sign), _lanewise("copysign", 2)


@intrinsic
def interpolate(_: Any, lines: Any, x: Any) -> Any:
    """lines[i, 0] + lines[i, 1] x in each lane, where i is the whole part of x ≥ 0."""

    def on_lines(builder: Any, pairs: list[Any], place: Any) -> Any:
        even, odd = (_joined(builder, pairs[first::2]) for first in range(2))
        intercept, slope = (
            builder.shuffle_vector(even, odd, _mask([i - i % 2 + LANES * (i % 2) + column for i in range(LANES)]))
            for column in range(2)
        )
        return builder.fadd(intercept, builder.fmul(slope, place, flags=("contract",)), flags=("contract",))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        line = ir.VectorType(ir.DoubleType(), 4 if lines.dtype == types.complex128 else 2)
        start = builder.bitcast(context.make_array(lines)(context, builder, values[0]).data, line.as_pointer())
        cells = builder.fptosi(values[1], ir.VectorType(_INT32, LANES))
        # Eight loads of a whole line each are faster than two gather instructions, on every CPU that has those.
        indices = [builder.zext(builder.extract_element(cells, _INT32(i)), _INT64) for i in range(LANES)]
        found = [builder.load(builder.gep(start, [index]), align=8) for index in indices]
        if line.count == 2:
            return on_lines(builder, found, values[1])
        parts = ([builder.shuffle_vector(both, both, _mask([part, part + 2])) for both in found] for part in range(2))
        return _joined(builder, [on_lines(builder, pairs, values[1]) for pairs in parts])

    return _VectorType(lines.dtype)(lines, x), emit


@intrinsic
def bit_field(_: Any, words: Any, index: Any, lowest_bit: Any, width: Any) -> Any:
    """Some bits, fewer than 52, of the eight integers from words[index] on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, words, values[0], index, values[1])
        bits = builder.load(builder.bitcast(address, _LLVM_INTEGERS.as_pointer()), align=8)
        ones = builder.sub(builder.shl(_INT64(1), values[3]), _INT64(1))
        field = builder.and_(builder.lshr(bits, _broadcast(builder, values[2])), _broadcast(builder, ones))
        # Put into the mantissa of 2⁵², an integer turns into a float without the instruction that only AVX-512 has.
        offset = _LLVM_VECTOR([2.0**52] * LANES)
        shifted = builder.or_(field, builder.bitcast(offset, _LLVM_INTEGERS))
        return builder.fsub(builder.bitcast(shifted, _LLVM_VECTOR), offset)

    return _vector(words, index, types.int64, types.int64), emit


def _comparison(array: Any, index: Any, relation: str) -> Callable[..., Any]:
    """Code that gives a bit for each of the eight numbers from array[index] on: is it in this relation to a key?"""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        keys = _broadcast(builder, values[2])
        address = _address(context, builder, array, values[0], index, values[1])
        numbers = builder.load(builder.bitcast(address, keys.type.as_pointer()), align=8)
        compare = builder.fcmp_ordered if array.dtype == types.float64 else builder.icmp_signed
        return builder.zext(builder.bitcast(compare(relation, numbers, keys), ir.IntType(LANES)), _INT64)

    return emit


@intrinsic
def count_below(_: Any, array: Any, index: Any, key: Any) -> Any:
    """How many of the eight numbers from array[index] on are less than the key."""
    bits = _comparison(array, index, "<")
    return types.int64(array, index, array.dtype), lambda *arguments: arguments[1].ctpop(bits(*arguments))


@intrinsic
def first_equal(_: Any, array: Any, index: Any, key: Any) -> Any:
    """The first lane from array[index] on that equals the key, or 64 if none does."""
    bits = _comparison(array, index, "==")
    signature = types.int64(array, index, array.dtype)
    return signature, lambda *arguments: arguments[1].cttz(bits(*arguments), cgutils.false_bit)


@intrinsic
def move_items(_: Any, array: Any, target: Any, source: Any, count: Any) -> Any:
    """array[target : target + count] = array[source : source + count], where the two may overlap."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to = _address(context, builder, array, values[0], target, values[1])
        start = _address(context, builder, array, values[0], source, values[2])
        item_size = context.get_abi_sizeof(context.get_data_type(array.dtype))
        cgutils.raw_memmove(builder, to, start, context.cast(builder, values[3], count, types.intp), item_size)

    return types.void(array, target, source, count), emit


def _complex_product(builder: Any, first: tuple[Any, Any], second: tuple[Any, Any]) -> Any:
    """Of two results of `_parts`. Which products are fused is spelled out: see `multiply_add`."""
    (a, b), (c, d) = (first, second) if second[1] is not None else (second, first)
    real, imaginary = builder.fmul(a, c), builder.fmul(a, d)
    if b is not None:
        kind = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        real = builder.call(fused, [builder.fneg(b), d, real])
        imaginary = builder.call(fused, [b, c, imaginary])
    return _joined(builder, [real, imaginary])


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        is_complex = bool({types.complex128, _complex_vector} & {left, right})
        kind = _complex_vector if is_complex else left if isinstance(left, _VectorType) else right

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if is_complex and instruction == "fmul":
                return _complex_product(builder, *map(partial(_parts, context, builder), values, (left, right)))
            operands = (_as_vector(context, builder, values[i], side, kind) for i, side in enumerate((left, right)))
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return kind(left, right), emit

    def select(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        return (lambda left, right: apply(left, right)) if _VectorType in (type(left), type(right)) else None

    for python_operator in operators:
        overload(python_operator, jit_options={"forceinline": True})(select)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
