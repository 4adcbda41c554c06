"""Local updates at a large order, within a window of time.

An update costs the square of the order, but changes M only through the Δ between a new operator and all others. For
operators far from the window, that Δ is a smooth function of the new one's time: a short Chebyshev series. So they
enter through FAR_TERMS combinations alone. With these and the near operators as its rows and columns, a small M serves
the plain moves as it is. Afterwards the whole M takes in their net effect by matrix products, with the exact Δ.
"""

from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from ..common.determinant import clear, position
from ..common.state import ANNIHILATOR, CREATOR, FAR_TERMS, MASK, PERIOD, Determinants, Timeline, aligned_empty
from ..common.tables import Hybridization
from ..common.timeline import time_at
from ..lanes import LANES, padded
from ..runtime import chunks, inline, interpolate, invert, load, multiply, routine, store

MARGIN = 0.3
"""Operators within this many window lengths of it are near. The series then holds to 10⁻⁷ of Δ at that distance."""

STEP = 0.8
"""From one window to the next, in window lengths. They overlap, so that no place is always at an edge."""

_ANGLES = np.pi * (np.arange(FAR_TERMS) + 0.5) / FAR_TERMS
_NODES = (1 + np.cos(_ANGLES)) / 2
_TO_SERIES = np.ascontiguousarray(np.linalg.inv(np.cos(np.outer(_ANGLES, np.arange(FAR_TERMS)))))


class Window(NamedTuple):
    """The small determinants of one chain. A *place* is a row or column of the whole M."""

    dets: Determinants
    updates: int  # in each window; 0 if the chain uses none
    measure_every: int
    near: Array  # [block, side, index]: rising places
    near_count: Array
    gone: Array  # this and the rest are work space: [side, index], rising places
    couplings: Array  # [side, index, place of the other side]
    factors: Array  # [side, index, place]
    squares: Array
    pivots: Array

    @staticmethod
    def allocate(offsets: list[Array], capacity: int, length: int, updates: int, measure_every: int) -> "Window":
        """`offsets[block]` holds the key offsets [side, flavor] of that block."""
        far = [FAR_TERMS * of_block.shape[1] for of_block in offsets]
        room = padded(capacity * (updates > 0) + max(far)) | 8
        dets = Determinants.allocate(np.array([of_block[:, 0] for of_block in offsets]), room)
        dets.far[:], dets.window["length"] = far, length
        for block, of_block in enumerate(offsets):
            dets.key[block, :, : far[block]] = np.repeat(of_block, FAR_TERMS, axis=1) + 0.5  # no operator's key
        near = np.zeros((len(far), 2, room), np.int64)
        gone = np.zeros((2, room), np.int64)
        couplings, factors, squares = aligned_empty((3, 2, room, room), float)
        work = gone, couplings, factors, squares, np.zeros(room, np.int64)
        return Window(dets, updates, measure_every, near, np.zeros_like(dets.far), *work)


@routine
def open_next(window: Window, line: Timeline, whole: Determinants, Delta: Hybridization) -> None:
    """Move the window on, and set up its determinants."""
    small, frame = window.dets, window.dets.window
    frame.start = (frame.start + int(STEP * frame.length)) & MASK
    frame.outside, frame.margin = 0, 0
    for i in range(line.head.count):
        frame.outside += (time_at(line, i) - frame.start) & MASK >= frame.length
    for block in range(len(whole.size)):
        size, far, near = whole.size[block], small.far[block], window.near[block]
        count = window.near_count[block] = _find_near(window, whole, block)
        for side in range(2):
            _expand_far(window, whole, Delta, block, side)
            for i in range(count):
                small.key[block, side, far + i] = whole.key[block, side, near[side, i]]
        clear(small, block)
        end = small.size[block] = far + count
        rows, columns = window.couplings[CREATOR, :far, :size], window.couplings[ANNIHILATOR, :far, :size].T
        left = window.factors[CREATOR, :end, :size]
        _stack(left, rows, whole.M[block, :size, :size], near[ANNIHILATOR])
        multiply(small.M[block, :end, :far], 0.0, 1.0, left, columns)
        for e in range(end):
            for i in range(count):
                small.M[block, e, far + i] = left[e, near[CREATOR, i]]


@inline
def _find_near(window: Window, whole: Determinants, block: int) -> int:
    """Widen the margin until it holds as many creators as annihilators, and return that number."""
    frame = window.dets.window
    opposite = frame.start + (frame.length + PERIOD) // 2
    reach = int((0.5 + MARGIN) * frame.length)
    while True:
        count = before = 0
        for side in range(2):
            before, count = count, 0
            for place in range(whole.size[block]):
                window.near[block, side, count] = place
                count += abs(((int(whole.key[block, side, place]) - opposite) & MASK) - PERIOD // 2) <= reach
        if count == before:
            frame.margin = max(frame.margin, reach - frame.length // 2 + 2)
            return count
        reach += frame.length // 64


@inline
def _expand_far(window: Window, whole: Determinants, Delta: Hybridization, block: int, side: int) -> None:
    """couplings[side, term]: the series of Δ between an operator in the window and each far one, flavor by flavor."""
    small, size = window.dets, whole.size[block]
    for first in range(0, small.far[block], FAR_TERMS):
        for node in range(FAR_TERMS):
            time = small.window.start + int(_NODES[node] * small.window.length)
            key = int(small.key[block, side, first]) + (time & MASK)
            sign = 1.0 if time < PERIOD else -1.0
            _couple(window.factors[side, node], whole, Delta, block, side, float(key), sign, size)
            for i in range(window.near_count[block]):
                window.factors[side, node, window.near[block, 1 - side, i]] = 0.0
        series = window.couplings[side, first : first + FAR_TERMS, :size]
        multiply(series, 0.0, 1.0, _TO_SERIES, window.factors[side, :FAR_TERMS, :size])


@routine
def close(window: Window, whole: Determinants, Delta: Hybridization) -> None:
    """Bring the whole M up to date.

    Δ gets a border: a row for each new creator, and a unit row for each annihilator that went; the columns likewise.
    The inverse of that matrix holds the new M. It is M − X S⁻¹ Y, where −S is the border's Schur complement.
    """
    for block in range(len(whole.size)):
        size = whole.size[block]
        new = _add_keys(window, whole, block, ANNIHILATOR), _add_keys(window, whole, block, CREATOR)
        gone = _find_gone(window, whole, block, ANNIHILATOR), _find_gone(window, whole, block, CREATOR)
        border = new[CREATOR] + gone[ANNIHILATOR]
        ends = (size + new[ANNIHILATOR], size + new[CREATOR])
        M = whole.M[block, : ends[ANNIHILATOR], : ends[CREATOR]]
        by_side = M, M.T  # each with that side's places as its rows
        for side in range(2):
            couplings, factor = window.couplings[side], window.factors[side]
            for i in range(new[side]):
                _couple(couplings[i], whole, Delta, block, side, whole.key[block, side, size + i], 1.0, ends[1 - side])
                for j in range(border):
                    factor[j, size + i] = -1.0 * (i == j)
            old = by_side[1 - side][:size, :size]
            _stack(factor[:border, :size], couplings[: new[side], :size], old, window.gone[1 - side])

        X = window.factors[ANNIHILATOR, :border, : ends[ANNIHILATOR]].T
        Y = window.factors[CREATOR, :border, : ends[CREATOR]]
        S, inverse = window.squares[0, :border, :border], window.squares[1, :border, :border]
        _stack(S, window.couplings[CREATOR, : new[CREATOR], : len(X)], X, window.gone[ANNIHILATOR])
        invert(inverse, S, window.pivots)
        right = window.couplings[CREATOR, :border, : ends[CREATOR]]
        multiply(right, 0.0, 1.0, inverse, Y)
        multiply(M, 1.0, -1.0, X, right)
        for side in range(2):
            _remove_rows(by_side[side], whole.key[block, side], window.gone[side, : gone[side]])
        whole.size[block] = ends[CREATOR] - gone[CREATOR]


@routine
def _add_keys(window: Window, whole: Determinants, block: int, side: int) -> int:
    """Write the keys of the new operators after the old ones, and return their number."""
    small, size, count = window.dets, whole.size[block], 0
    for i in range(small.far[block], small.size[block]):
        key = small.key[block, side, i]
        if position(whole, block, side, key) >= size:
            whole.key[block, side, size + count] = key
            count += 1
    return count


@routine
def _find_gone(window: Window, whole: Determinants, block: int, side: int) -> int:
    count = 0
    for i in range(window.near_count[block]):
        place = window.gone[side, count] = window.near[block, side, i]
        count += position(window.dets, block, side, whole.key[block, side, place]) >= window.dets.size[block]
    return count


@routine
def _couple(
    values: Array, whole: Determinants, Delta: Hybridization, block: int, side: int, key: float, sign: float, count: int
) -> None:
    """values[place] = sign · Δ between an operator of this side and so many of the other."""
    for chunk in range(chunks(count)):
        distance = (2 * side - 1) * (key - load(whole.key, (block, 1 - side, chunk * LANES)))
        store(values, chunk * LANES, sign * interpolate(Delta.lines, distance * Delta.cells_per_tick))


@routine
def _stack(target: Array, couplings: Array, matrix: Array, rows: Array) -> None:
    """Fill the target with couplings · matrix, and below that with these rows of the matrix."""
    top = len(couplings)
    multiply(target[:top], 0.0, 1.0, couplings, matrix)
    for i in range(top, len(target)):
        for j in range(target.shape[1]):
            target[i, j] = matrix[rows[i - top], j]


@inline
def _remove_rows(matrix: Array, keys: Array, rows: Array) -> None:
    """The last rows take their places, and leave zeros."""
    for i in range(len(rows)):
        row = rows[len(rows) - 1 - i]
        last = len(matrix) - 1 - i
        keys[row] = keys[last]
        for j in range(matrix.shape[1]):
            matrix[row, j] = matrix[last, j]
            matrix[last, j] = 0.0
