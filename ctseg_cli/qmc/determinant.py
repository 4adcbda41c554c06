"""The bath's part of the weight: for each block, det Δ(τ_s − τ_e) and its inverse M[e, s].

The ratios here include the sign of time ordering. A pair c(τ_e) c†(τ_s) with nothing of its flavor between
them is in order if τ_e > τ_s, and costs a minus sign otherwise.
"""

import math

import numpy as np

from ..model.grids import Array
from .jit import inline, routine
from .simd import LANES, load, splat, store, total
from .state import ANNIHILATOR, CREATOR, Determinants, Timeline
from .tables import Delta_at, Table, Tables
from .timeline import at


@inline
def _chunks(length: int) -> int:
    """How many vectors cover this length."""
    return (length + LANES - 1) >> 3


@inline
def _couplings(dets: Determinants, Delta: Table, block: int, side: int, flavor: int, time: int, out: Array) -> None:
    """Δ between a new operator and each old one of the kind `side`, padded with zeros."""
    size = dets.size[block]
    store(out, size & -LANES, splat(0.0))
    for i in range(size):
        difference = dets.time[block, side, i] - time
        function = Delta.function[flavor, dets.flavor[block, side, i]]
        out[i] = Delta_at(Delta, function, difference if side == CREATOR else -difference)


@inline
def schur_complement(
    dets: Determinants, Delta: Table, block: int, flavor: int, creator: int, annihilator: int
) -> float:
    """det(new)/det(old) for one more row and column. It leaves in the work space what `grow` needs."""
    size = dets.size[block]
    _couplings(dets, Delta, block, ANNIHILATOR, flavor, creator, dets.row)
    _couplings(dets, Delta, block, CREATOR, flavor, annihilator, dets.column)
    overlap = splat(0.0)
    for chunk in range(_chunks(size)):
        s = chunk * LANES
        even, odd = splat(0.0), splat(0.0)  # two sums hide the latency of the additions
        for pair in range((size + 1) >> 1):
            e = 2 * pair
            even += dets.row[e] * load(dets.M, (block, e, s))
            odd += dets.row[e + 1] * load(dets.M, (block, e + 1, s))
        store(dets.product, s, even + odd)
        overlap += (even + odd) * load(dets.column, s)
    return Delta_at(Delta, Delta.function[flavor, flavor], creator - annihilator) - total(overlap)


@inline
def ordering_sign(creator: int, annihilator: int) -> float:
    return 1.0 if annihilator > creator else -1.0


@inline
def grow(dets: Determinants, block: int, flavor: int, creator: int, annihilator: int, schur: float) -> None:
    """Add the row and column that `schur_complement` has just tried."""
    size, M = dets.size[block], dets.M
    if size % LANES == 0:
        store(dets.product, size, splat(0.0))
    dets.product[size] = -1.0  # with this and the next −1, one rank-1 update also writes the new row and column
    for e in range(size):
        dot = splat(0.0)
        for chunk in range(_chunks(size)):
            dot += load(M, (block, e, chunk * LANES)) * load(dets.column, chunk * LANES)
        dets.row[e] = total(dot)
    dets.row[size] = -1.0
    _add_outer_product(dets, block, size + 1, 1.0 / schur)
    dets.time[block, CREATOR, size], dets.time[block, ANNIHILATOR, size] = creator, annihilator
    dets.flavor[block, CREATOR, size] = dets.flavor[block, ANNIHILATOR, size] = flavor
    dets.size[block] = size + 1


@inline
def _add_outer_product(dets: Determinants, block: int, size: int, factor: float) -> None:
    """M += factor · row ⊗ product."""
    for chunk in range(_chunks(size)):
        s = chunk * LANES
        right = factor * load(dets.product, s)
        for e in range(size):
            store(dets.M, (block, e, s), load(dets.M, (block, e, s)) + dets.row[e] * right)


@inline
def position(dets: Determinants, block: int, side: int, time: int) -> int:
    """The row or column of M that belongs to the operator at this time."""
    index = 0
    while dets.time[block, side, np.uint64(index)] != time:
        index += 1
    return index


@inline
def shrink(dets: Determinants, block: int, e: int, s: int) -> None:
    """Remove annihilator e and creator s; the last row and column take their places."""
    size, M = dets.size[block], dets.M
    last = size - 1
    for chunk in range(_chunks(size)):
        store(dets.product, chunk * LANES, load(M, (block, e, chunk * LANES)))
    for i in range(size):
        dets.row[i] = M[block, i, s]
    _add_outer_product(dets, block, size, -1.0 / M[block, e, s])
    for chunk in range(_chunks(size)):
        store(M, (block, e, chunk * LANES), load(M, (block, last, chunk * LANES)))
        store(M, (block, last, chunk * LANES), splat(0.0))
    for i in range(last):
        M[block, i, s] = M[block, i, last]
        M[block, i, last] = 0.0
    for side, index in ((ANNIHILATOR, e), (CREATOR, s)):
        dets.time[block, side, index] = dets.time[block, side, last]
        dets.flavor[block, side, index] = dets.flavor[block, side, last]
    dets.size[block] = last


@routine
def drift(dets: Determinants, Delta: Table, block: int) -> float:
    """How far the first column of M·Δ is from that of the unit matrix."""
    if dets.size[block] == 0:
        return 0.0
    flavor, time = dets.flavor[block, ANNIHILATOR, 0], dets.time[block, ANNIHILATOR, 0]
    _couplings(dets, Delta, block, CREATOR, flavor, time, dets.column)
    worst = 0.0
    for e in range(dets.size[block]):
        dot, magnitude = -1.0 if e == 0 else 0.0, 1.0
        for s in range(dets.size[block]):
            dot += dets.M[block, e, s] * dets.column[s]
            magnitude += abs(dets.M[block, e, s] * dets.column[s])
        worst = max(worst, abs(dot) / magnitude)
    return worst


@routine
def build(dets: Determinants, tables: Tables, block: int, line: Timeline) -> None:
    """Set up one block from scratch. A singular matrix gets sign 0."""
    clear(dets, block)
    size, ordering = 0, 1.0
    for flavor in range(len(line.order)):
        if tables.block_of[flavor] == block:
            # The n-th creator pairs with the n-th annihilator, which comes first if the line starts occupied.
            count = 0
            for i in range(line.head.size):
                if at(line, i).flavor == flavor:
                    side = CREATOR if at(line, i).sign > 0 else ANNIHILATOR
                    dets.time[block, side, size + count // 2] = at(line, i).time
                    dets.flavor[block, side, size + count // 2] = flavor
                    count += 1
            size += line.order[flavor]
            if (line.head.initial >> flavor) & line.order[flavor] & 1:
                ordering = -ordering
    dets.size[block] = size
    for s in range(size):
        flavor, time = dets.flavor[block, CREATOR, s], dets.time[block, CREATOR, s]
        _couplings(dets, tables.Delta, block, ANNIHILATOR, flavor, time, dets.M[block, s])
    dets.sign[block] = ordering * _invert(dets, block)


@inline
def _invert(dets: Determinants, block: int) -> float:
    """Gauss-Jordan elimination in place; returns the determinant's sign. Pivoting reorders the creators."""
    size, M = dets.size[block], dets.M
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
        times, flavors = dets.time[block, CREATOR], dets.flavor[block, CREATOR]
        times[p], times[best] = times[best], times[p]
        flavors[p], flavors[best] = flavors[best], flavors[p]
        for chunk in range(_chunks(size)):
            s = chunk * LANES
            store(dets.product, s, load(M, (block, best, s)))
            store(M, (block, best, s), load(M, (block, p, s)))
            store(M, (block, p, s), splat(0.0))
        for i in range(size):
            dets.row[i], M[block, i, p] = M[block, i, p], 0.0
        dets.row[p], dets.product[p] = -1.0, 1.0
        _add_outer_product(dets, block, size, -1.0 / pivot)
    dets.log_size[block] = log_size
    return sign


@routine
def clear(dets: Determinants, block: int) -> None:
    for e in range(dets.size[block]):
        for chunk in range(_chunks(dets.size[block])):
            store(dets.M, (block, e, chunk * LANES), splat(0.0))
    dets.size[block] = 0


@routine
def copy_block(source: Determinants, target: Determinants, block: int) -> None:
    clear(target, block)
    size = target.size[block] = source.size[block]
    target.log_size[block], target.sign[block] = source.log_size[block], source.sign[block]
    for i in range(size):
        for side in range(2):
            target.time[block, side, i] = source.time[block, side, i]
            target.flavor[block, side, i] = source.flavor[block, side, i]
        for chunk in range(_chunks(size)):
            store(target.M, (block, i, chunk * LANES), load(source.M, (block, i, chunk * LANES)))
