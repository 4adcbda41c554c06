"""The runtime in plain Python, where a vector is a NumPy array. It also states what each primitive does."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...model.grids import Array
from ..lanes import LANES, SINGLE_LANES, Vector

Function = TypeVar("Function", bound=Callable[..., Any])


def inline(function: Function) -> Function:
    """Marks a step of a hot loop. Only kernel code may call it."""
    return function


def pasted(function: Function) -> Function:
    """Marks glue around long steps, which is compiled as a part of its caller. Only kernel code may call it."""
    return function


def routine(function: Function) -> Function:
    """Marks a step that is long or rare enough for a real call. Only kernel code may call it."""
    return function


def entry(function: Function, name: str = "") -> Function:
    """Marks a function that Python calls. Its integers wrap around and its floats overflow, as in machine code."""

    @wraps(function)
    def quietly(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return quietly  # type: ignore[return-value]


def _lanes(dtype: Any) -> int:
    return SINGLE_LANES if dtype == np.float32 else LANES


def _memory(array: Array, index: Any) -> Array:
    """The vector's worth of memory from array[index] on. It may run on into the array's next row."""
    *leading, last = index if isinstance(index, tuple) else (index,)
    row = array[tuple(leading)]
    return as_strided(row, (last + _lanes(array.dtype),), (array.itemsize,))[last:]


def load(array: Array, index: Any) -> Vector:
    """The vector that starts at array[index]."""
    return _memory(array, index).copy()


def store(array: Array, index: Any, vector: Vector) -> None:
    """Write a vector from array[index] on."""
    _memory(array, index)[:] = vector


def splat(number: Any) -> Vector:
    """The same number in every lane."""
    return np.full(_lanes(np.asarray(number).dtype), number)


def zeros(array: Array) -> Vector:
    """A vector of zeros, real or complex like the array."""
    return np.zeros(LANES, array.dtype)


def conjugate(vector: Vector) -> Vector:
    return vector.conj()


def magnitude(vector: Vector) -> Vector:
    """|Re| + |Im| of each lane."""
    return np.abs(vector.real) + np.abs(vector.imag)


def from_lanes(numbers: tuple[float, ...]) -> Vector:
    """The vector of eight floats."""
    return np.array(numbers)


def lane(vector: Vector, position: int) -> float:
    """One number of a vector."""
    return vector[position]


def total(vector: Vector) -> Any:
    """The sum of the lanes."""
    return vector.sum()


def minimum(first: Vector, second: Vector) -> Vector:
    """The smaller one in each lane."""
    return np.minimum(first, second)


def multiply_add(first: Vector, second: Vector, addend: Vector) -> Vector:
    """first · second + addend."""
    return first * second + addend


def copysign(size: Vector, sign: Vector) -> Vector:
    """|size| with the other's sign, in each lane."""
    return np.copysign(size, sign)


def interpolate(lines: Array, x: Vector) -> Vector:
    """lines[i, 0] + lines[i, 1] x in each lane, where i is the whole part of x ≥ 0."""
    intercept, slope = lines[x.astype(int)].T
    return intercept + slope * x


def bit_field(words: Array, index: Any, lowest_bit: int, width: int) -> Vector:
    """Some bits of the eight integers from words[index] on, as floats."""
    return ((load(words, index) >> lowest_bit) & ((1 << width) - 1)).astype(float)


def count_below(array: Array, index: Any, key: Any) -> int:
    """How many of the eight numbers from array[index] on are less than the key."""
    return int(np.count_nonzero(load(array, index) < key))


def first_equal(array: Array, index: Any, key: Any) -> int:
    """The first lane from array[index] on that equals the key, or 64 if none does."""
    return int(np.flatnonzero(load(array, index) == key).min(initial=64))


def move_items(array: Array, target: int, source: int, count: int) -> None:
    """Copy `count` items within an array. The two ranges may overlap."""
    array[target : target + count] = array[source : source + count].copy()


def multiply(target: Array, kept: float, factor: float, A: Array, B: Array) -> None:
    """target = kept · target + factor · A B."""
    target[:] = (kept * target if kept else 0) + factor * A @ B


def invert(inverse: Array, matrix: Array, pivots: Array) -> None:
    """inverse = matrix⁻¹. `matrix` and `pivots` may be overwritten."""
    inverse[:] = np.linalg.inv(matrix)
