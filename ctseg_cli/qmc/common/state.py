"""The arrays that every Markov chain has: its operators in time, and its determinants.

Imaginary time is an integer number of ticks, PERIOD of them to β. Differences around the circle are then a
mask, table look-ups are a shift, and no time can round to β.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...model.grids import Array

TIME_BITS = 42
PERIOD = 1 << TIME_BITS
MASK = PERIOD - 1
EVEN = ~1
"""Odd ticks are kept for the lines of a spin bath."""
TICK = 1.0 / PERIOD

ANNIHILATOR, CREATOR = 0, 1


FAR_TERMS = 16
"""Of the series by which a window knows the operators far from it: see `window.py`."""

# An operator is one integer. From the lowest bit up: 1 + s, where s is +1 on a creator and −1 on an annihilator;
# the flavor; the atomic state just after it, with a bit for each flavor; and the time. So integers sort by time.
FLAVOR_AT, STATE_AT, TIME_AT = 2, 6, 20
NO_OPERATOR = 1 << 62 | 1
"""Pads the timeline: later than any time, and with s = 0."""

Record = Any
"""One element of a structured array. Compiled code gets it by reference, so it holds the mutable scalars."""

HEAD = np.dtype([("count", "i8"), ("initial", "i8"), ("lines", "i8")], align=True)

WINDOW = np.dtype([("start", "i8"), ("length", "i8"), ("outside", "i8"), ("margin", "i8")], align=True)
"""The ticks that local moves are confined to, the number of operators outside them, and how far out M has any."""


class Timeline(NamedTuple):
    """The operators of all flavors, sorted by time."""

    operators: Array
    head: Record  # `count` operators are in use; `initial` is the state at τ = 0; `lines` rows of `ends` are in use
    order: Array  # the number of segments of each flavor
    ends: Array  # the two times of each line of a spin bath: see `spin_lines.py`

    @staticmethod
    def allocate(flavors: int, capacity: int) -> "Timeline":
        """An empty one, with room for so many operators."""
        ends = np.zeros((capacity // 4 + 1, 2), np.int64)
        return Timeline(np.full(capacity + 16, NO_OPERATOR), record(HEAD), np.zeros(flavors, np.int64), ends)

    def fill(self, operators: Array, initial: int) -> None:
        """Put in these operators, and count them."""
        self.operators[: len(operators)], self.operators[len(operators) :] = operators, NO_OPERATOR
        self.head["count"] = len(operators)
        self.head["initial"] = initial
        creators = operators[operators % (1 << FLAVOR_AT) > 1]
        self.order[:] = np.bincount(creators % (1 << STATE_AT) >> FLAVOR_AT, minlength=len(self.order))


class Determinants(NamedTuple):
    """For each block of Δ, the inverse M[e, s] of the matrix Δ(τ_s − τ_e). It is zero outside size × size."""

    M: Array
    key: Array  # [block, ANNIHILATOR or CREATOR, row or column of M]: see `Hybridization`
    size: Array
    log_size: Array  # ln |det|; this and `sign` are current only from a rebuild until the next local move
    sign: Array  # of the determinant and of the operators' time ordering together
    window: Record  # the whole circle, except in a `Window`
    far: Array  # in a `Window`, so many of a block's first rows and columns stand for the far operators
    row: Array  # this and the next two are work space for each block
    column: Array
    product: Array

    @staticmethod
    def allocate(some_keys: Array, capacity: int, dtype: type = float) -> "Determinants":
        """Unused places get some_keys[block, side], so that a whole vector of keys can always be looked up."""
        blocks = len(some_keys)
        key = aligned_zeros(blocks, 2, capacity)
        key[:] = some_keys[:, :, None]
        M, work = (
            aligned_zeros(*shape, dtype=dtype) for shape in ((blocks, capacity, capacity), (3, blocks, capacity))
        )
        size, far = np.zeros((2, blocks), np.int64)
        window = record(WINDOW)
        window["length"] = PERIOD
        return Determinants(M, key, size, np.zeros(blocks), np.ones(blocks, dtype), window, far, *work)


def record(dtype: np.dtype) -> Record:
    """A record of zeros. Its fields are attributes, in compiled code and in Python alike."""
    return np.zeros(1, dtype).view(np.recarray)[0]


def aligned_empty(shape: tuple[int, ...], dtype: type, allocate: Callable[..., Array] = np.empty) -> Array:
    """An array that starts on a cache line."""
    size = math.prod(shape)
    memory = allocate(size + 16, dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + size].reshape(shape)


def aligned_zeros(*shape: int, dtype: type = float) -> Array:
    """Of a large one, only the pages that get used take memory."""
    return aligned_empty(shape, dtype, np.zeros)
