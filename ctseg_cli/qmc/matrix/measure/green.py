"""G and its improved estimators, binned on a fine grid in τ_e − τ_s. `transforms.py` takes it from there.

An element of M cuts the bath's line between two operators. The later of the two then stands for every flavor of its
block: see `replacement.py`. The operators are visited in the order of time, and each is paired with the earlier ones.
"""

from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.determinant import position
from ...common.state import CREATOR, MASK, PERIOD, Determinants, Timeline
from ...common.timeline import flavor_at, time_at
from ...lanes import Vector
from ...runtime import from_lanes, inline, load, routine, store
from ..guards import TRUE, Guards
from ..moves.stretch import key_for
from ..state import Trial, Walker
from ..tables import Tables
from ..trace import kind_of
from .energy import Intervals
from .fluctuation import Fluctuations, carry_past, field_offset, launch
from .replacement import Replacements, flavor_of, look_back, own_share, replaced


class GreenWork(NamedTuple):
    row: Array  # `Plan.green_row`
    passed: Array  # [block, ANNIHILATOR or CREATOR, n]: the operators that have been visited
    passed_count: Array
    place: Array  # [operator]: its row or column of M
    replacements: Replacements
    fluctuations: Fluctuations


@inline
def _with_q(side: int) -> Vector:
    """1 in the lanes that have the q of the annihilator, or that of the creator."""
    if side == CREATOR:
        return from_lanes((0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0))
    return from_lanes((0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0))


@inline
def _lanes(plain: complex, with_q: complex, side: int) -> Vector:
    return plain * (1.0 - _with_q(side)) + with_q * _with_q(side)


@inline
def _has_fluctuating_partner(line: Timeline, tables: Tables, fluctuations: Fluctuations, j: int) -> bool:
    kind = kind_of(line.operators[j])
    for slot in range(fluctuations.head.count):
        other = kind_of(line.operators[fluctuations.owner[slot]])
        if tables.block_of[other >> 1] == tables.block_of[kind >> 1] and (other ^ kind) & 1:
            return True
    return False


@inline
def _add_pairs(
    walker: Walker,
    dets: Determinants,
    tables: Tables,
    intervals: Intervals,
    weight: complex,
    work: GreenWork,
    j: int,
    member: int,
    cells: Array,
) -> None:
    """Of operator j, as this member of its block, with each earlier one that a line can join it to."""
    line, replacements, fluctuations = walker.line, work.replacements, work.fluctuations
    side = kind_of(line.operators[j]) & 1
    block = tables.block_of[flavor_at(line, j)]
    flavor = flavor_of(tables, flavor_at(line, j), member)
    width = PERIOD // cells.shape[1]
    shift = int(np.log2(width) + 0.5)
    zeroth = from_lanes((1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0))
    first = (1.0 - zeroth) * (1.0 / width)
    later = _lanes(replacements.traces[member, 0], replacements.traces[member, 1], side)
    for n in range(work.passed_count[block, 1 - side]):
        i = work.passed[block, 1 - side, n]
        fields = later * _lanes(1.0, fluctuations.mean[i], 1 - side)
        slot = fluctuations.slot[i]
        if slot >= 0:
            trace, with_q = replaced(walker, tables, intervals, replacements, j, member, fluctuations.kets[j & 1, slot])
            fields += _lanes(trace, with_q, side) * _with_q(1 - side)
        difference = time_at(line, j) - time_at(line, i)
        if side == CREATOR:
            G = weight * dets.M[block, work.place[i], work.place[j]]
            row, difference = work.row[flavor_at(line, i), flavor], -difference
        else:
            G = -weight * dets.M[block, work.place[j], work.place[i]]  # it is antiperiodic
            row = work.row[flavor, flavor_at(line, i)]
        cell = (row, (difference & MASK) >> shift, 0)
        store(cells, cell, load(cells, cell) + G * fields * (zeroth + (difference & (width - 1)) * first))


@routine
def measure_green(
    walker: Walker,
    trial: Trial,
    guards: Guards,
    tables: Tables,
    intervals: Intervals,
    factor: complex,
    work: GreenWork,
    cells: Array,
) -> None:
    """Add to cells[row, cell, lane]: M times 1, q_e, q_s and q_e q_s, and those four times the place in the cell.

    `factor` is the weight without the trace.
    """
    line, replacements, fluctuations = walker.line, work.replacements, work.fluctuations
    dets = trial.baths[TRUE] if guards.bath_count > 1 else walker.dets
    for block in range(len(dets.size)):
        work.passed_count[block, 0] = work.passed_count[block, 1] = 0
    fluctuations.head.count = 0
    for j in range(line.head.count):
        kind = kind_of(line.operators[j])
        block, side = tables.block_of[kind >> 1], kind & 1
        work.place[j] = position(dets, block, side, key_for(tables, kind, time_at(line, j)))
        offset = field_offset(line, tables, j)
        if work.passed_count[block, 1 - side]:
            needs_bras = _has_fluctuating_partner(line, tables, fluctuations, j)
            look_back(walker, tables, intervals, replacements, j, offset, needs_bras)
            weight = factor * own_share(line, trial, guards, tables, replacements, j)
            for member in range(1 + tables.mates[kind >> 1, 0]):
                _add_pairs(walker, dets, tables, intervals, weight, work, j, member, cells)
        work.passed[block, side, work.passed_count[block, side]] = j
        work.passed_count[block, side] += 1
        carry_past(walker, tables.sectors, intervals, fluctuations, j)
        launch(walker, tables.sectors, intervals, fluctuations, j, offset - tables.level[kind >> 1])
