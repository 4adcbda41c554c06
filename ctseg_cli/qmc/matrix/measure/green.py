"""G and its improved estimators, binned on a fine grid in τ_e − τ_s. `transforms.py` takes it from there."""

from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.determinant import position
from ...common.retarded import retarded_field
from ...common.state import ANNIHILATOR, CREATOR, MASK, PERIOD, Determinants, Timeline
from ...common.tables import retarded_at
from ...common.timeline import flavor_at, sign_at, time_at
from ...runtime import from_lanes, inline, load, routine, store
from ..moves.stretch import key_for
from ..tables import Tables
from ..trace import kind_of
from .energy import Intervals, covariance


class GreenWork(NamedTuple):
    """The last two are [block, ANNIHILATOR or CREATOR, row or column of M]."""

    row: Array  # `Plan.green_row`
    operator: Array  # in the timeline
    q: Array


@inline
def _field(line: Timeline, tables: Tables, intervals: Intervals, i: int) -> complex:
    """The factor on the weight if q, or its adjoint, takes the place of operator i. It is measured from `level`."""
    flavor = flavor_at(line, i)
    sign = sign_at(line, i)
    retarded = tables.retarded
    q = sign * (intervals.energy[i + 1] - intervals.energy[i]) - tables.level[flavor]
    if retarded.reach:  # the bosons' field is continuous at an operator, which adds the mean of before and after
        q += retarded_field(line, retarded, flavor, time_at(line, i), i)
        q -= sign * retarded_at(retarded, retarded.slope, flavor, flavor, 0)
    return q


@inline
def _field_covariance(intervals: Intervals, e: int, s: int) -> complex:
    """Between the q of the annihilator and the creator with these indices."""
    low, high = min(e, s), max(e, s)
    if high >= intervals.reach[low] and high >= intervals.reach[low + 1]:
        return 0.0
    before = covariance(intervals, e, s + 1) - covariance(intervals, e, s)
    return before - covariance(intervals, e + 1, s + 1) + covariance(intervals, e + 1, s)


@routine
def measure_green(
    line: Timeline,
    dets: Determinants,
    tables: Tables,
    intervals: Intervals,
    weight: complex,
    work: GreenWork,
    cells: Array,
) -> None:
    """Add to cells[row, cell, lane]: M times 1, q_e, q_s and q_e q_s, and those four times the place in the cell."""
    for i in range(line.head.count):
        kind = kind_of(line.operators[i])
        block = tables.block_of[kind >> 1]
        side = kind & 1
        place = position(dets, block, side, key_for(tables, kind, time_at(line, i)))
        work.operator[block, side, place] = i
        work.q[block, side, place] = _field(line, tables, intervals, i)

    width = PERIOD // cells.shape[1]
    shift = int(np.log2(width) + 0.5)
    zeroth = from_lanes((1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0))
    with_e = from_lanes((0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0))
    with_s = from_lanes((0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0))
    first = (1.0 - zeroth) * (1.0 / width)
    with_both = with_e * with_s
    for block in range(len(dets.size)):
        for e in range(dets.size[block]):
            i = work.operator[block, ANNIHILATOR, e]
            left = 1.0 - with_e + work.q[block, ANNIHILATOR, e] * with_e
            rows = work.row[flavor_at(line, i)]
            for s in range(dets.size[block]):
                j = work.operator[block, CREATOR, s]
                difference = time_at(line, i) - time_at(line, j)
                G = weight * dets.M[block, e, s] * (1.0 if difference < 0 else -1.0)  # it is antiperiodic
                fields = left * (1.0 - with_s + work.q[block, CREATOR, s] * with_s)
                fields += _field_covariance(intervals, i, j) * with_both
                cell = (rows[flavor_at(line, j)], (difference & MASK) >> shift, 0)
                store(cells, cell, load(cells, cell) + G * fields * (zeroth + (difference & (width - 1)) * first))
