"""What the lines of a spin bath tell: the transverse χ, and their part of F.

That part is −½ ∫dτ″ Q(τ − τ″) ⟨T c_ā(τ) S(τ″) c†_a(τ′)⟩: a line whose end at τ lacks its c†_a. Such a configuration is
left when a line of Δ from τ′ to τ_e is cut, and the interval between τ_e and an end's c†_a next to it is taken away. So
each such neighbour adds its row of M, times the local weight's ratio and a normalized density for τ_e.
"""

import math

import numpy as np

from ....model.grids import Array
from ...common.determinant import key_of, position
from ...common.state import ANNIHILATOR, CREATOR, MASK, PERIOD, TICK, Determinants, Timeline
from ...common.timeline import flavor_at, gap, sign_at, time_at
from ...runtime import routine
from ..spin_lines import line_weight, sampled_weight, toggle_change
from ..tables import SpinBath, Tables
from ..timeline import is_attached, next_of, previous_of
from .field import Operators

F_LANE = 1


@routine
def lines_reweighting(line: Timeline, spin: SpinBath | None) -> float:
    """The lines' true weight over the sampled one."""
    if spin is None:
        return 1.0
    ratio = 1.0
    for index in range(line.head.lines):
        one, other = line.ends[index, 0], line.ends[index, 1]
        ratio *= line_weight(spin, one, other) / sampled_weight(spin, one, other)
    return ratio


@routine
def measure_lines(line: Timeline, spin: SpinBath | None, weight: float, histogram: Array) -> None:
    """Add 1/(−Q/2) for each line at its length, shared between two nodes from 0 to β/2. The last entry counts them."""
    if spin is None:
        return
    histogram[-1] += weight * line.head.lines
    for index in range(line.head.lines):
        one, other = line.ends[index, 0], line.ends[index, 1]
        place = min(abs(one - other), PERIOD - abs(one - other)) * 2 * TICK * (len(histogram) - 3)
        node = np.uint32(place)
        value = weight / line_weight(spin, one, other)
        histogram[node] += value * (1 - place + node)
        histogram[node + np.uint32(1)] += value * (place - node)


@routine
def measure_spin_field(
    line: Timeline,
    dets: Determinants,
    tables: Tables,
    spin: SpinBath | None,
    operators: Operators,
    weight: float,
    row_of: Array,
    cells: Array,
) -> None:
    """Add to the cells of F, as `measure_green` does. Twice, since F′ does not get its equal share."""
    if spin is None:
        return
    width = PERIOD // cells.shape[1]
    rate = spin.rate
    for end in range(line.head.count):
        if not (is_attached(line, end) and sign_at(line, end) > 0):
            continue
        flavor, time = flavor_at(line, end), time_at(line, end)
        for is_later in (True, False):
            if is_later:
                neighbour = next_of(line, end + 1, 1 << flavor)
                first, last = end, neighbour
                room = gap(line, end, next_of(line, neighbour + 1, 1 << flavor))
            else:
                neighbour = previous_of(line, end, flavor)
                first, last = neighbour, end
                room = gap(line, previous_of(line, neighbour, flavor), end)
            if is_attached(line, neighbour):
                continue
            length = gap(line, first, last)
            log_ratio = toggle_change(
                line, tables, 1 << flavor, flavor, -sign_at(line, first), time_at(line, first), length
            )
            density = rate * math.exp(log_ratio + tables.segment_cost[flavor] - rate * length * TICK)
            factor = math.copysign(
                2 * weight * density / -math.expm1(-rate * room * TICK), weight * (time_at(line, neighbour) - time)
            )

            e = position(dets, flavor, ANNIHILATOR, key_of(tables.Delta, ANNIHILATOR, flavor, time_at(line, neighbour)))
            for s in range(dets.size[flavor]):
                difference = time - operators.time[flavor, CREATOR, s]
                value = factor * dets.M[flavor, e, s] * (1 | difference >> 63)
                cell, offset = divmod(difference & MASK, width)
                cells[row_of[flavor, flavor], cell, F_LANE] += value
                cells[row_of[flavor, flavor], cell, F_LANE + 4] += value * offset / width
