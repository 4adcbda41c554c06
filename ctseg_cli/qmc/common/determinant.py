"""The bath's part of the weight: for each block, det Δ(τ_s − τ_e) and its inverse M[e, s].

Each change has a function that gives the ratio of the determinants, and one that then updates M by a matrix of rank 1.
Operators are given by their keys. All of it serves real and complex Δ alike.
M is zero beyond its size, so loops run over whole vectors and groups of four rows.
"""

import math

from ...model.grids import Array
from ..lanes import LANES
from ..runtime import (
    chunks,
    first_equal,
    inline,
    interpolate,
    load,
    magnitude,
    routine,
    splat,
    store,
    total,
    zeros,
)
from .state import ANNIHILATOR, CREATOR, FAR_TERMS, MASK, Determinants
from .tables import Hybridization, line_at


@inline
def key_of(Delta: Hybridization, side: int, flavor: int, time: int) -> float:
    """An operator's key: see `Hybridization`."""
    return Delta.key_offset[side, flavor] + time


@inline
def side_of(sign: int) -> int:
    """CREATOR for s = +1, and ANNIHILATOR for s = −1."""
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
    time = int(key) & MASK
    window = dets.window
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
        even, odd = zeros(M), zeros(M)  # two sums hide the latency of the additions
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
        first = second = third = fourth = zeros(M)
        for chunk in range(chunks(size)):
            s = chunk * LANES
            column = load(dets.column, (block, s))
            first += column * load(M, (block, e, s))
            second += column * load(M, (block, e + 1, s))
            third += column * load(M, (block, e + 2, s))
            fourth += column * load(M, (block, e + 3, s))
        row[e] = total(first)
        row[e + 1] = total(second)
        row[e + 2] = total(third)
        row[e + 3] = total(fourth)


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
    overlap = zeros(dets.M)
    for chunk in range(chunks(dets.size[block])):
        overlap += load(dets.product, (block, chunk * LANES)) * load(dets.column, (block, chunk * LANES))
    return line_at(Delta.lines, (creator - annihilator) * Delta.cells_per_tick) - total(overlap)


@inline
def grow(dets: Determinants, block: int, creator: float, annihilator: float, ratio: float) -> None:
    """Add the row and the column that `growth_ratio` has just weighed."""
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
def replacement_ratio_alone(
    dets: Determinants, Delta: Hybridization, block: int, side: int, index: int, key: float
) -> float:
    """The same from one row or column of M. `replace` cannot follow it."""
    if side == CREATOR:
        _couple_creator(dets, Delta, block, key)
    else:
        _couple_annihilator(dets, Delta, block, key)
    ratio = 0 * dets.M[block, 0, 0]
    for i in range(dets.size[block]):
        if side == CREATOR:
            ratio += dets.row[block, i] * dets.M[block, i, index]
        else:
            ratio += dets.M[block, index, i] * dets.column[block, i]
    return ratio


@inline
def replace(dets: Determinants, block: int, side: int, index: int, key: float, ratio: float) -> None:
    """Make the change that `replacement_ratio` has just weighed, by Sherman and Morrison's formula."""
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
            value += total(terms)
            size += total(magnitude(terms))
    return value, size


@inline
def fill_and_invert(dets: Determinants, Delta: Hybridization, block: int) -> float:
    """Set M and `log_size` from a cleared block's keys, and return the determinant's sign: 0 if it is singular.

    This is Gauss-Jordan elimination in place. Its pivoting reorders the creators.
    """
    size, sign, log_size = dets.size[block], 1.0, 0.0
    for s in range(size):
        _couple_creator(dets, Delta, block, dets.key[block, CREATOR, s])
        for e in range(size):
            dets.M[block, s, e] = dets.row[block, e]
    for column in range(size):
        row = _largest_in_column(dets, block, column)
        pivot = dets.M[block, row, column]
        if not 1e-300 < abs(pivot) < 1e300:
            return 0.0
        sign *= pivot / abs(pivot) * (1.0 if row == column else -1.0)
        log_size += math.log(abs(pivot))
        _lift_pivot_row(dets, block, row, column)
        _eliminate(dets, block, column, pivot)
    dets.log_size[block] = log_size
    return sign


@inline
def _largest_in_column(dets: Determinants, block: int, column: int) -> int:
    """The row of the largest element from the diagonal down."""
    best = column
    for row in range(column + 1, dets.size[block]):
        if abs(dets.M[block, row, column]) > abs(dets.M[block, best, column]):
            best = row
    return best


@inline
def _lift_pivot_row(dets: Determinants, block: int, row: int, column: int) -> None:
    """Swap `row` with the row on the diagonal, and then take it out of M into `product`."""
    M, keys = dets.M, dets.key[block, CREATOR]
    keys[column], keys[row] = keys[row], keys[column]
    _take_row(dets, block, row)
    for chunk in range(chunks(dets.size[block])):
        store(M, (block, row, chunk * LANES), load(M, (block, column, chunk * LANES)))
        store(M, (block, column, chunk * LANES), splat(0.0))


@inline
def _eliminate(dets: Determinants, block: int, column: int, pivot: float) -> None:
    """One update of rank 1 clears the column, and writes the inverse's row and column in the pivot's place."""
    _take_column(dets, block, column)
    for row in range(dets.size[block]):
        dets.M[block, row, column] = 0.0
    dets.row[block, column], dets.product[block, column] = -1.0, 1.0
    _add_outer_product(dets, block, dets.size[block], -1.0 / pivot)


@routine
def clear(dets: Determinants, block: int) -> None:
    for e in range(dets.size[block]):
        for chunk in range(chunks(dets.size[block])):
            store(dets.M, (block, e, chunk * LANES), splat(0.0))
    dets.size[block] = 0


@routine
def copy_block(source: Determinants, target: Determinants, block: int) -> None:
    """With its keys and its determinant."""
    clear(target, block)
    size = target.size[block] = source.size[block]
    target.log_size[block], target.sign[block] = source.log_size[block], source.sign[block]
    for i in range(size):
        for side in range(2):
            target.key[block, side, i] = source.key[block, side, i]
        for chunk in range(chunks(size)):
            store(target.M, (block, i, chunk * LANES), load(source.M, (block, i, chunk * LANES)))
