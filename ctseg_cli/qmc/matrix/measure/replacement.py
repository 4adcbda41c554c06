"""The traces in which one operator has another flavor of its block.

M has G_ab only where a line of Δ_ab is there to be cut, which is rare if Δ_ab is small or only a guard's. But with its
line cut, an operator can be given any flavor, at the price of one more trace. So each line gives a whole row of G.

The configurations that differ in that flavor alone all lead to the same terms. They share those in proportion to their
sampled weights, which is Veach and Guibas's balance heuristic. A term then stays small where one of them is rare.
"""

from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.determinant import position, replacement_ratio_alone
from ...common.state import Timeline, aligned_zeros
from ...common.timeline import flavor_at, sign_at, state_after, state_before, time_at
from ...lanes import LANES
from ...runtime import inline, routine
from ..guards import Guards
from ..moves.stretch import key_for
from ..state import Trial, Walker
from ..tables import Tables
from ..trace import apply, kind_of, overlap
from .energy import Intervals, rise_of_excitation

GUARDED_TRACE = 0.1
"""The guards keep up the weight of a trace that vanishes. So each counts for this share of the largest more."""


class Replacements(NamedTuple):
    """For the operator in hand. Traces are shares of the sampled one, and `flavor_of` tells what a *member* is."""

    bras: Array  # [member, plain or with H after it]: the rest of the trace, from the operator on
    offset: Array  # [member]: the part of q that is a number
    traces: Array  # [member, with c or with q]

    @staticmethod
    def allocate(widest: int, states: int, dtype: type) -> "Replacements":
        """For blocks of up to so many flavors, and sectors of up to so many states."""
        bras = aligned_zeros(widest, 2, states + 3, LANES, dtype=dtype)
        return Replacements(bras, np.zeros(widest), np.zeros((widest, 2), dtype))


@inline
def flavor_of(tables: Tables, own: int, member: int) -> int:
    """Member 0 of an operator's block is its own flavor, and its mates follow."""
    return tables.mates[own, member] if member else own


@inline
def look_back(
    walker: Walker, tables: Tables, intervals: Intervals, work: Replacements, j: int, offset: float, needs_bras: bool
) -> None:
    """Fill in all for operator j. Its own traces are known already, and it gets `bras` only if they are needed."""
    flavor = flavor_at(walker.line, j)
    for member in range(1 + tables.mates[flavor, 0]):
        work.offset[member] = offset - tables.level[flavor_of(tables, flavor, member)]
        if member > 0 or needs_bras:
            _set_bras(walker, tables, intervals, work, j, member)
        if member > 0:
            trace, with_q = replaced(walker, tables, intervals, work, j, member, walker.products.kets[j])
        else:
            trace = intervals.trace[j]
            with_q = rise_of_excitation(walker.line, intervals, j) + work.offset[0] * trace
        work.traces[member, 0], work.traces[member, 1] = trace, with_q


@routine
def _set_bras(walker: Walker, tables: Tables, intervals: Intervals, work: Replacements, j: int, member: int) -> None:
    line = walker.line
    bra = walker.products.bras[line.head.count - j - 1]
    adjoint = 2 * flavor_of(tables, flavor_at(line, j), member) + 1 - (kind_of(line.operators[j]) & 1)
    for with_H in range(2):
        decay = intervals.excited[j + 1] if with_H else intervals.decay[j + 1]
        apply(work.bras[member, with_H], bra, decay, tables.sectors, state_after(line, j), adjoint)


@routine
def replaced(
    walker: Walker, tables: Tables, intervals: Intervals, work: Replacements, j: int, member: int, ket: Array
) -> tuple[complex, complex]:
    """The trace with c and with q of this member as operator j, for a ket from the start of interval j."""
    size = tables.sectors.size[state_before(walker.line, j)]
    unit = intervals.unit[j + 1] * intervals.growth[j + 1]
    trace = unit * overlap(work.bras[member, 0], ket, intervals.decay[j], size)
    before = overlap(work.bras[member, 0], ket, intervals.excited[j], size)
    after = overlap(work.bras[member, 1], ket, intervals.decay[j], size)
    return trace, sign_at(walker.line, j) * unit * (after - before) + work.offset[member] * trace


@routine
def own_share(line: Timeline, trial: Trial, guards: Guards, tables: Tables, work: Replacements, j: int) -> float:
    """Of this configuration, among those in which operator j has any flavor of its block. Such a block has guards."""
    flavor, side, time = flavor_at(line, j), kind_of(line.operators[j]) & 1, time_at(line, j)
    block, members = tables.block_of[flavor], 1 + tables.mates[flavor, 0]
    if members == 1:
        return 1.0
    least = 1e-300
    for member in range(members):
        least = max(least, GUARDED_TRACE * abs(work.traces[member, 0]))
    own = total = abs(work.traces[0, 0]) + least
    for bath in range(guards.bath_count):
        dets = trial.baths[bath]
        place = position(dets, block, side, key_for(tables, 2 * flavor + side, time))
        for member in range(1, members):
            key = key_for(tables, 2 * tables.mates[flavor, member] + side, time)
            ratio = replacement_ratio_alone(dets, guards.baths[bath], block, side, place, key)
            total += trial.bath_shares[bath] * abs(ratio) * (abs(work.traces[member, 0]) + least)
    return own / total
