"""The bath's part of the weight: for each block, det Δ(τ_s − τ_e) and its inverse M[e, s].

Each change has a function that gives the ratio of the determinants, and one that then updates M by a matrix of rank 1.
Operators are given by their keys. M is zero beyond its size, so loops run over whole vectors and groups of four rows.
"""

import math

from ..model.grids import Array
from .jit import inline, routine
from .simd import LANES, chunks, copysign, first_equal, interpolate, load, splat, store, total
from .state import ANNIHILATOR, CREATOR, FAR_TERMS, MASK, Determinants, Timeline
from .tables import Hybridization, line_at
from .timeline import flavor_at, is_attached, sign_at, time_at


@inline
def key_of(Delta: Hybridization, side: int, flavor: int, time: int) -> float:
    return Delta.key_offset[side, flavor] + time


@inline
def side_of(sign: int) -> int:
    return (sign + 1) >> 1


@inline
def position(dets: Determinants, block: int, side: int, key: float) -> int:
    """The row or column of M that belongs to an operator."""
    found = 1 << 30
    for chunk in range(chunks(dets.size[block])):
        lane = first_equal(dets.key, (block, side, chunk * LANES), key)
        found = min(found, chunk * LANES + lane + (lane >> 6 << 30))  # 64 means that it is not in this chunk
    return found


@routine
def _couple_far(dets: Determinants, block: int, side: int, key: float, coupling: Array) -> None:
    """In a window: the Chebyshev polynomials of an operator's time, in the terms that belong to its flavor."""
    time, window = int(key) & MASK, dets.window
    x = 2 * ((time - window.start) & MASK) / window.length - 1
    for first in range(0, dets.far[block], FAR_TERMS):
        is_own = dets.key[block, side, first] == key - time + 0.5
        current = is_own * (1.0 if time >= window.start else -1.0)
        before = x * current
        for term in range(first, first + FAR_TERMS):
            coupling[block, term] = current
            before, current = current, 2 * x * current - before


@inline
def _couple_creator(dets: Determinants, Delta: Hybridization, block: int, key: float) -> None:
    """row[e] = Δ between a new creator and annihilator e."""
    if dets.far[block]:
        _couple_far(dets, block, CREATOR, key, dets.row)
    for chunk in range(chunks(dets.far[block]), chunks(dets.size[block])):
        x = (key - load(dets.key, (block, ANNIHILATOR, chunk * LANES))) * Delta.cells_per_tick
        store(dets.row, (block, chunk * LANES), interpolate(Delta.lines, x))


@inline
def _couple_annihilator(dets: Determinants, Delta: Hybridization, block: int, key: float) -> None:
    """column[s] = Δ between creator s and a new annihilator."""
    if dets.far[block]:
        _couple_far(dets, block, ANNIHILATOR, key, dets.column)
    for chunk in range(chunks(dets.far[block]), chunks(dets.size[block])):
        x = (load(dets.key, (block, CREATOR, chunk * LANES)) - key) * Delta.cells_per_tick
        store(dets.column, (block, chunk * LANES), interpolate(Delta.lines, x))


@inline
def _row_times_M(dets: Determinants, block: int) -> None:
    """product = row · M."""
    M, row, size = dets.M, dets.row[block], dets.size[block]
    for chunk in range(chunks(size)):
        s = chunk * LANES
        even, odd = splat(0.0), splat(0.0)  # two sums hide the latency of the additions
        for group in range((size + 3) >> 2):
            e = 4 * group
            even += row[e] * load(M, (block, e, s)) + row[e + 2] * load(M, (block, e + 2, s))
            odd += row[e + 1] * load(M, (block, e + 1, s)) + row[e + 3] * load(M, (block, e + 3, s))
        store(dets.product, (block, s), even + odd)


@inline
def _M_times_column(dets: Determinants, block: int) -> None:
    """row = M · column."""
    M, row, size = dets.M, dets.row[block], dets.size[block]
    for group in range((size + 3) >> 2):
        e = 4 * group
        first = second = third = fourth = splat(0.0)
        for chunk in range(chunks(size)):
            s = chunk * LANES
            column = load(dets.column, (block, s))
            first += column * load(M, (block, e, s))
            second += column * load(M, (block, e + 1, s))
            third += column * load(M, (block, e + 2, s))
            fourth += column * load(M, (block, e + 3, s))
        row[e], row[e + 1], row[e + 2], row[e + 3] = total(first), total(second), total(third), total(fourth)


@inline
def _add_outer_product(dets: Determinants, block: int, size: int, factor: float) -> None:
    """M += factor · row ⊗ product. Both must be zero beyond `size`."""
    M, row = dets.M, dets.row[block]
    for chunk in range(chunks(size)):
        s = chunk * LANES
        right = factor * load(dets.product, (block, s))
        for group in range((size + 3) >> 2):
            for offset in range(4):
                e = 4 * group + offset
                store(M, (block, e, s), load(M, (block, e, s)) + row[e] * right)


@inline
def _take_row(dets: Determinants, block: int, e: int) -> None:
    """product = M[e, :]."""
    for chunk in range(chunks(dets.size[block])):
        store(dets.product, (block, chunk * LANES), load(dets.M, (block, e, chunk * LANES)))


@inline
def _take_column(dets: Determinants, block: int, s: int) -> None:
    """row = M[:, s]."""
    for group in range((dets.size[block] + 3) >> 2):
        for offset in range(4):
            dets.row[block, 4 * group + offset] = dets.M[block, 4 * group + offset, s]


@inline
def growth_ratio(dets: Determinants, Delta: Hybridization, block: int, creator: float, annihilator: float) -> float:
    """For one more creator and annihilator: the Schur complement."""
    _couple_creator(dets, Delta, block, creator)
    _couple_annihilator(dets, Delta, block, annihilator)
    _row_times_M(dets, block)
    overlap = splat(0.0)
    for chunk in range(chunks(dets.size[block])):
        overlap += load(dets.product, (block, chunk * LANES)) * load(dets.column, (block, chunk * LANES))
    return line_at(Delta.lines, (creator - annihilator) * Delta.cells_per_tick) - total(overlap)


@inline
def grow(dets: Determinants, block: int, creator: float, annihilator: float, ratio: float) -> None:
    size = dets.size[block]
    _M_times_column(dets, block)
    if size % 4 == 0:
        store(dets.row, (block, size), splat(0.0))
        store(dets.product, (block, size), splat(0.0))
    dets.row[block, size] = dets.product[block, size] = -1.0  # so that the update also writes the new row and column
    _add_outer_product(dets, block, size + 1, 1.0 / ratio)
    dets.key[block, CREATOR, size], dets.key[block, ANNIHILATOR, size] = creator, annihilator
    dets.size[block] = size + 1


@inline
def shrink(dets: Determinants, block: int, e: int, s: int) -> None:
    """Remove annihilator e and creator s, for which the ratio is M[e, s]. The last row and column take their places."""
    size, M = dets.size[block], dets.M
    last = size - 1
    _take_row(dets, block, e)
    _take_column(dets, block, s)
    _add_outer_product(dets, block, size, -1.0 / M[block, e, s])
    for chunk in range(chunks(size)):
        store(M, (block, e, chunk * LANES), load(M, (block, last, chunk * LANES)))
        store(M, (block, last, chunk * LANES), splat(0.0))
    for group in range((size + 3) >> 2):
        for offset in range(4):
            M[block, 4 * group + offset, s] = M[block, 4 * group + offset, last]
            M[block, 4 * group + offset, last] = 0.0
    dets.key[block, ANNIHILATOR, e] = dets.key[block, ANNIHILATOR, last]
    dets.key[block, CREATOR, s] = dets.key[block, CREATOR, last]
    dets.size[block] = last


@inline
def replacement_ratio(dets: Determinants, Delta: Hybridization, block: int, side: int, index: int, key: float) -> float:
    """For another operator in the place of the one at `index`."""
    if side == CREATOR:
        _couple_creator(dets, Delta, block, key)
        _row_times_M(dets, block)
        return dets.product[block, index]
    _couple_annihilator(dets, Delta, block, key)
    _M_times_column(dets, block)
    return dets.row[block, index]


@inline
def replace(dets: Determinants, block: int, side: int, index: int, key: float, ratio: float) -> None:
    if side == CREATOR:
        _take_column(dets, block, index)
        dets.product[block, index] -= 1.0
    else:
        _take_row(dets, block, index)
        dets.row[block, index] -= 1.0
    _add_outer_product(dets, block, dets.size[block], -1.0 / ratio)
    dets.key[block, side, index] = key


@routine
def probe(dets: Determinants, block: int) -> tuple[float, float]:
    """Σ M[e, s] times a factor for each of the two keys, and Σ of its terms' sizes. Their order does not matter."""
    value, size = 0.0, 1e-300
    for s in range(dets.size[block]):
        dets.column[block, s] = 1 + (int(dets.key[block, CREATOR, s]) & 255) / 256
    for e in range(dets.size[block]):
        factor = 1 + (int(dets.key[block, ANNIHILATOR, e]) & 255) / 256
        for chunk in range(chunks(dets.size[block])):
            terms = factor * load(dets.M, (block, e, chunk * LANES)) * load(dets.column, (block, chunk * LANES))
            value, size = value + total(terms), size + total(copysign(terms, 1.0))
    return value, size


@inline
def _list_operators(
    dets: Determinants, Delta: Hybridization, block: int, flavor: int, first: int, line: Timeline
) -> float:
    """Write a flavor's keys from the place `first` on, and return the sign of their time ordering.

    The n-th creator pairs with the n-th annihilator, which comes first if the line starts occupied. The operators of a
    spin bath pair among themselves after all others, so each of those has to pass the ones before it.
    """
    creators = annihilators = attached = 0
    swaps = (line.head.initial >> flavor) & line.order[flavor] & 1
    for i in range(line.head.size):
        if flavor_at(line, i) == flavor:
            side = side_of(sign_at(line, i))
            if is_attached(line, i):
                attached ^= 1 << side
                continue
            place = first + (creators if side == CREATOR else annihilators)
            dets.key[block, side, place] = key_of(Delta, side, flavor, time_at(line, i))
            creators, annihilators, swaps = creators + side, annihilators + 1 - side, swaps + (attached >> side)
    return -1.0 if swaps & 1 else 1.0


@routine
def build(dets: Determinants, Delta: Hybridization, block_of: Array, block: int, line: Timeline) -> None:
    """Set up one block from scratch. A singular matrix gets sign 0. The first block bears the −1 of each spin line."""
    clear(dets, block)
    size, ordering = 0, -1.0 if block == 0 and line.head.lines & 1 else 1.0
    for flavor in range(len(line.order)):
        if block_of[flavor] == block:
            ordering *= _list_operators(dets, Delta, block, flavor, size, line)
            size += line.order[flavor] - line.head.lines
    dets.size[block] = size
    for s in range(size):
        _couple_creator(dets, Delta, block, dets.key[block, CREATOR, s])
        for e in range(size):
            dets.M[block, s, e] = dets.row[block, e]
    dets.sign[block] = ordering * _invert(dets, block)


@inline
def _invert(dets: Determinants, block: int) -> float:
    """Gauss-Jordan elimination in place; returns the determinant's sign. Pivoting reorders the creators."""
    size, M, keys = dets.size[block], dets.M, dets.key[block, CREATOR]
    sign, log_size = 1.0, 0.0
    for p in range(size):
        best = p
        for i in range(p + 1, size):
            if abs(M[block, i, p]) > abs(M[block, best, p]):
                best = i
        pivot = M[block, best, p]
        if not 1e-300 < abs(pivot) < 1e300:
            return 0.0
        sign *= math.copysign(1.0, pivot) * (1.0 if best == p else -1.0)
        log_size += math.log(abs(pivot))
        keys[p], keys[best] = keys[best], keys[p]
        _take_row(dets, block, best)
        for chunk in range(chunks(size)):
            store(M, (block, best, chunk * LANES), load(M, (block, p, chunk * LANES)))
            store(M, (block, p, chunk * LANES), splat(0.0))
        _take_column(dets, block, p)
        for i in range(size):
            M[block, i, p] = 0.0
        dets.row[block, p], dets.product[block, p] = -1.0, 1.0
        _add_outer_product(dets, block, size, -1.0 / pivot)
    dets.log_size[block] = log_size
    return sign


@routine
def clear(dets: Determinants, block: int) -> None:
    for e in range(dets.size[block]):
        for chunk in range(chunks(dets.size[block])):
            store(dets.M, (block, e, chunk * LANES), splat(0.0))
    dets.size[block] = 0


@routine
def copy_block(source: Determinants, target: Determinants, block: int) -> None:
    clear(target, block)
    size = target.size[block] = source.size[block]
    target.log_size[block], target.sign[block] = source.log_size[block], source.sign[block]
    for i in range(size):
        for side in range(2):
            target.key[block, side, i] = source.key[block, side, i]
        for chunk in range(chunks(size)):
            store(target.M, (block, i, chunk * LANES), load(source.M, (block, i, chunk * LANES)))
