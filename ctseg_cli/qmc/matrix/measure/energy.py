"""The atom's energy between the operators, from which the improved estimators follow.

In the eigenbasis, [c, H] is c times the difference of the energies on its two sides. So q in the place of c needs no
matrices of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.state import Timeline, aligned_zeros
from ...common.timeline import sign_at, state_before
from ...lanes import LANES, padded
from ...runtime import chunks, inline, load, routine, store
from ..state import Walker
from ..tables import Sectors
from ..trace import BRAS, KETS, RESCALING, end_of, extend_products, overlap, set_decay, start_of


class Intervals(NamedTuple):
    """For each interval between two operators of the configuration in hand. Traces are shares of the sampled one."""

    decay: Array  # [interval, state]
    excited: Array  # the same times each state's excitation
    log_unit: Array  # see `unit_of`
    unit: Array  # that of the trace's own ket
    growth: Array  # the factor that the ket has gained through rescaling since the interval before
    trace: Array  # the same in all intervals, but for rounding
    excitation: Array  # the trace with H − E_lowest in the interval

    @staticmethod
    def allocate(operators: int, states: int, dtype: type) -> "Intervals":
        """For up to so many operators, and states in a sector."""
        count = operators + 1
        return Intervals(*aligned_zeros(2, count, padded(states)), *np.zeros((3, count)), *np.zeros((2, count), dtype))


@inline
def unit_of(intervals: Intervals, i: int, log_ket: float) -> float:
    """Turns an overlap in interval i into its share of the sampled trace, for a ket that leaves out e^log_ket.

    Unlike 1/trace, it stays finite where the true trace vanishes. The cap serves kets that are exactly zero.
    """
    return math.exp(min(intervals.log_unit[i] + log_ket, 600.0))


@routine
def describe_intervals(walker: Walker, sectors: Sectors, intervals: Intervals, log_sampled: float) -> None:
    """Given ln Σ |trace|."""
    line, products, count = walker.line, walker.products, walker.line.head.count
    extend_products(walker, sectors, count, 0)
    log = 0.0
    for i in range(count + 1):
        sector = state_before(line, i)
        size, decay = sectors.size[sector], intervals.decay[i]
        rescaled = i > 0 and products.logs[KETS, i] - products.logs[KETS, i - 1] < log - 1
        intervals.growth[i] = RESCALING if rescaled else 1.0
        log = set_decay(decay, sectors, sector, end_of(line, i) - start_of(line, i))
        for chunk in range(chunks(size)):
            state = chunk * LANES
            store(intervals.excited, (i, state), load(decay, state) * load(sectors.excitation, (sector, state)))
        intervals.log_unit[i] = log + products.logs[BRAS, count - i] - log_sampled
        unit = intervals.unit[i] = unit_of(intervals, i, products.logs[KETS, i])
        bra, ket = products.bras[count - i], products.kets[i]
        intervals.trace[i] = unit * overlap(bra, ket, decay, size)
        intervals.excitation[i] = unit * overlap(bra, ket, intervals.excited[i], size)


@inline
def rise_of_excitation(line: Timeline, intervals: Intervals, i: int) -> complex:
    """The trace with that part of q in the place of operator i which differs between the states."""
    return sign_at(line, i) * (intervals.excitation[i + 1] - intervals.excitation[i])
