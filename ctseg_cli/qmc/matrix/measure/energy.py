"""The atom's energy between the operators, from which the improved estimators follow.

In the eigenbasis, [c, H] is c times the difference of the energies on its two sides. So putting q in the place of c
multiplies the trace by a difference of two mean energies, and doing so twice brings in their covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.state import Timeline, aligned_zeros
from ...common.timeline import state_after, state_before
from ...lanes import padded
from ...runtime import conjugate, inline, load, magnitude, routine, splat, store, total, zeros
from ..state import Walker
from ..tables import Sectors
from ..trace import BRAS, KETS, RESCALING, apply, end_of, extend_products, kind_of, overlap, set_decay, start_of

VANISHING = 1e-9
"""A trace below this share of the sampled one is rounding. G, F and I are its derivatives, and vanish with it."""

FADED = 1e-6
"""A covariance is followed along τ until it cannot exceed this share of its start."""


class Intervals(NamedTuple):
    """For each interval between two operators of the configuration in hand."""

    decay: Array  # [interval, state]
    trace: Array  # in the units of the interval's own ket and bra
    log_unit: Array  # see `unit_of`
    growth: Array  # the factor that the ket has gained through rescaling since the interval before
    energy: Array
    covariance: Array  # [i, j] of the energies, for i ≤ j < reach[i]; beyond, it is zero
    reach: Array

    @staticmethod
    def allocate(operators: int, states: int, dtype: type) -> "Intervals":
        """For up to so many operators, and states in a sector."""
        count = operators + 1
        trace, energy = aligned_zeros(2, count, dtype=dtype)
        covariance = aligned_zeros(count, count, dtype=dtype)
        log_unit, growth = np.zeros((2, count))
        decay = aligned_zeros(count, padded(states))
        return Intervals(decay, trace, log_unit, growth, energy, covariance, np.zeros(count, np.int64))


@inline
def _excitation(bra: Array, ket: Array, decay: Array, sectors: Sectors, sector: int) -> complex:
    """⟨bra| (H − E_lowest) decay |ket⟩."""
    terms = zeros(ket)
    for state in range(1, sectors.size[sector]):
        factor = decay[state] * sectors.excitation[sector, state]
        terms += conjugate(load(bra, (state, 0))) * (factor * load(ket, (state, 0)))
    return total(terms)


@inline
def unit_of(intervals: Intervals, i: int, log_ket: float) -> float:
    """Turns an overlap in interval i into its share of the sampled trace, for a ket that leaves out e^log_ket.

    Unlike 1/trace, it stays finite where the true trace vanishes. The cap serves kets that are exactly zero.
    """
    return math.exp(min(intervals.log_unit[i] + log_ket, 600.0))


@routine
def describe_intervals(walker: Walker, sectors: Sectors, intervals: Intervals, log_sampled: float) -> bool:
    """All but the covariances, given ln Σ |trace|. Returns whether the true trace, and so the energies, exist."""
    line, products, count = walker.line, walker.products, walker.line.head.count
    extend_products(walker, sectors, count, 0)
    log, has_trace = 0.0, True
    for i in range(count + 1):
        sector = state_before(line, i)
        bra = products.bras[count - i]
        ket, decay = products.kets[i], intervals.decay[i]
        rescaled = i > 0 and products.logs[KETS, i] - products.logs[KETS, i - 1] < log - 1
        intervals.growth[i] = RESCALING if rescaled else 1.0
        log = set_decay(decay, sectors, sector, end_of(line, i) - start_of(line, i))
        intervals.log_unit[i] = log + products.logs[BRAS, count - i] - log_sampled
        trace = intervals.trace[i] = overlap(bra, ket, decay, sectors.size[sector])
        if i == 0:
            has_trace = abs(trace) * unit_of(intervals, 0, 0.0) > VANISHING
        has_trace = has_trace and trace != 0
        if has_trace:
            intervals.energy[i] = sectors.ground[sector] + _excitation(bra, ket, decay, sectors, sector) / trace
    return has_trace


@inline
def _carry(line: Timeline, sectors: Sectors, intervals: Intervals, i: int, target: Array, source: Array) -> float:
    """Take a vector from the start of interval i to that of the next, in the units of the kets. Returns its size."""
    size = apply(target, source, intervals.decay[i], sectors, state_before(line, i), kind_of(line.operators[i]))
    if intervals.growth[i + 1] != 1:
        for state in range(sectors.size[state_after(line, i)]):
            store(target, (state, 0), load(target, (state, 0)) * intervals.growth[i + 1])
    return size * intervals.growth[i + 1]


@inline
def _size(vector: Array, states: int) -> float:
    sizes = splat(0.0)
    for state in range(states):
        sizes += magnitude(load(vector, (state, 0)))
    return total(sizes)


@routine
def correlate_energies(walker: Walker, sectors: Sectors, intervals: Intervals) -> None:
    """Put H − ⟨H⟩ into each interval in turn, and carry that forward. It dies in a sector of one state, or fades."""
    line, products, count = walker.line, walker.products, walker.line.head.count
    for i in range(count + 1):
        sector = state_before(line, i)
        intervals.reach[i] = i
        if sectors.size[sector] == 1:
            continue
        vector = products.spare[i & 1]
        mean = intervals.energy[i] - sectors.ground[sector]
        for state in range(sectors.size[sector]):
            store(vector, (state, 0), (sectors.excitation[sector, state] - mean) * load(products.kets[i], (state, 0)))
        faded = FADED * sectors.excitation[sector, sectors.size[sector] - 1]
        for j in range(i, count + 1):
            bra = products.bras[count - j]
            sector = state_before(line, j)
            intervals.covariance[i, j] = (
                _excitation(bra, vector, intervals.decay[j], sectors, sector) / intervals.trace[j]
            )
            intervals.reach[i] = j + 1
            if j == count:
                break
            size = _carry(line, sectors, intervals, j, products.spare[(j + 1) & 1], vector)
            vector = products.spare[(j + 1) & 1]
            if size * _size(products.bras[count - j - 1], sectors.size[state_after(line, j)]) < faded * abs(
                intervals.trace[j + 1]
            ):
                break


@inline
def covariance(intervals: Intervals, i: int, j: int) -> complex:
    """That of the atom's energies in the intervals i and j."""
    low, high = min(i, j), max(i, j)
    return intervals.covariance[low, high] if high < intervals.reach[low] else 0.0
