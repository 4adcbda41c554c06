"""The trace with a bilinear O(ω) = ∫dτ e^{iωτ} O(τ) put into it, and with q in the place of each operator as well.

One pass along τ carries a ket that has O somewhere behind it, and so finds the terms in which O comes before q. The
same pass with the bras finds the others. The integral over each interval is exact. The cosine and the sine of ωτ are
two *waves*, so that a real kernel stays real.
"""

import math
from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.state import TICK, aligned_zeros
from ...common.timeline import sign_at, state_before
from ...lanes import LANES
from ...runtime import inline, load, routine, splat, store
from ..state import Walker
from ..tables import Sectors
from ..trace import BRAS, RESCALING, apply, end_of, kind_of, overlap, start_of
from .energy import Intervals

DEGENERATE = 1e-4
"""The distance of two states times the length of an interval, below which their integral is that of one state."""


class Insertions(NamedTuple):
    """Traces are shares of the sampled one."""

    integrals: Array  # [wave, interval, element m n]: ∫ wave(τ) e^{−(end − τ) E_m − (τ − start) E_n}
    carried: Array  # work space: two kets
    ones: Array
    rises: Array  # [operator]: `rise_of_excitation` with O(ω)

    @staticmethod
    def allocate(operators: int, states: int, dtype: type) -> "Insertions":
        """For up to so many operators, and states in a sector."""
        integrals = np.zeros((2, operators + 1, states**2))
        carried = aligned_zeros(2, states + 3, LANES, dtype=dtype)
        return Insertions(integrals, carried, np.ones(states), np.zeros(operators, complex))


@routine
def set_integrals(walker: Walker, sectors: Sectors, intervals: Intervals, work: Insertions, m: int) -> None:
    """For the bosonic frequency ω_m."""
    line, omega = walker.line, 2 * math.pi * m
    for i in range(line.head.count + 1):
        sector, start, end = state_before(line, i), start_of(line, i) * TICK, end_of(line, i) * TICK
        at_start = complex(math.cos(omega * start), math.sin(omega * start))
        at_end = complex(math.cos(omega * end), math.sin(omega * end))
        size, decay = sectors.size[sector], intervals.decay[i]
        for later in range(size):
            for earlier in range(size):
                gap = sectors.excitation[sector, later] - sectors.excitation[sector, earlier]
                if m == 0 and abs(gap) * (end - start) < DEGENERATE:
                    integral = complex((end - start) * (decay[earlier] + decay[later]) / 2)
                else:
                    difference = at_end * decay[earlier] - at_start * decay[later]
                    integral = difference * complex(gap, -omega) * (1 / (gap * gap + omega * omega))
                work.integrals[0, i, later * size + earlier] = integral.real
                work.integrals[1, i, later * size + earlier] = integral.imag


@inline
def _cross_interval(
    target: Array, carried: Array, own: Array, decay: Array, size: int, block: Array, integrals: Array, is_back: bool
) -> None:
    """target = decay · carried + ∫O · own, where `own` is the trace's own ket or bra as it enters the interval."""
    row_step, column_step = (1, size) if is_back else (size, 1)
    for row in range(size):
        vector = decay[row] * load(carried, (row, 0))
        for column in range(size):
            element = np.uint64(row * row_step + column * column_step)
            factor = block[element] * integrals[element]
            vector += (np.conj(factor) if is_back else factor) * load(own, (column, 0))
        store(target, (row, 0), vector)


@inline
def _growth_of_bra(walker: Walker, sectors: Sectors, i: int) -> float:
    """The factor that the trace's own bra has gained through rescaling, on its way back across interval i."""
    line, logs = walker.line, walker.products.logs
    k = line.head.count - i
    log = -sectors.ground[state_before(line, i)] * (end_of(line, i) - start_of(line, i)) * TICK
    return RESCALING if logs[BRAS, k + 1] - logs[BRAS, k] < log - 1 else 1.0


@routine
def _one_pass(
    walker: Walker,
    sectors: Sectors,
    intervals: Intervals,
    work: Insertions,
    blocks: Array,
    starts: Array,
    wave: int,
    is_back: bool,
) -> complex:
    """Add to `rises`, and return the trace with O. `blocks` are its matrices, which begin at `starts`."""
    line, products, count = walker.line, walker.products, walker.line.head.count
    own, others = (products.bras, products.kets) if is_back else (products.kets, products.bras)
    carried, crossed = work.carried[0], work.carried[1]
    of_wave = 1j if wave else 1.0 + 0j
    for state in range(sectors.size[line.head.initial]):
        store(carried, (state, 0), splat(0.0))
    for done in range(count + 1):
        i = count - done if is_back else done
        sector = state_before(line, i)
        size, block = sectors.size[sector], blocks[starts[sector] :]
        _cross_interval(crossed, carried, own[done], intervals.decay[i], size, block, work.integrals[wave, i], is_back)
        if done == count:
            break
        operator, following = (i - 1, i - 1) if is_back else (i, i + 1)
        near = intervals.unit[i] * overlap(others[count - done], crossed, sectors.excitation[sector], size)
        apply(carried, crossed, work.ones, sectors, sector, kind_of(line.operators[operator]) ^ is_back)
        size = sectors.size[state_before(line, following)]
        growth = _growth_of_bra(walker, sectors, i) if is_back else intervals.growth[following]
        for state in range(size if growth != 1 else 0):
            store(carried, (state, 0), load(carried, (state, 0)) * growth)
        far = intervals.unit[following] * overlap(others[count - done - 1], carried, intervals.excited[following], size)
        rise = np.conj(near - far) if is_back else far - near
        work.rises[operator] += of_wave * sign_at(line, operator) * rise
    last = 0 if is_back else count
    return of_wave * intervals.unit[last] * overlap(others[0], crossed, work.ones, sectors.size[line.head.initial])


@inline
def insert_bilinear(
    walker: Walker, sectors: Sectors, intervals: Intervals, work: Insertions, blocks: Array, starts: Array, m: int
) -> complex:
    """After `set_integrals` for this m: fill in `rises`, and return the trace with O(ω)."""
    for operator in range(walker.line.head.count):
        work.rises[operator] = 0
    trace = 0j
    for wave in range(2 if m else 1):
        trace += _one_pass(walker, sectors, intervals, work, blocks, starts, wave, False)
        _one_pass(walker, sectors, intervals, work, blocks, starts, wave, True)
    return trace
