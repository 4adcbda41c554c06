"""G and its improved estimators, binned on a fine grid in τ_e − τ_s.

A cell is one vector: M weighted with 1, q(τ_e), q(τ_s) and q(τ_e) q(τ_s), and the same four times the position
within the cell. No exponential is evaluated while sampling; `transforms` turns the cells into every basis.
"""

import numpy as np

from ...model.grids import Array
from ..jit import inline, routine
from ..simd import from_lanes, load, store
from ..state import ANNIHILATOR, CREATOR, MASK, PERIOD, Determinants, Record
from .field import Operators

FUNCTIONS = 4


@inline
def _emphasis(window: Record, time: int) -> float:
    """Its mean over the circle is 1. In a window it falls smoothly to the edges, so that M's signs can still cancel."""
    if window.length == PERIOD:
        return 1.0
    x = min(((time - window.start) & MASK) / window.length, 1.0)
    return 6 * x * (1 - x) * PERIOD / window.length


@routine
def measure_green(dets: Determinants, operators: Operators, weight: float, row_of: Array, cells: Array) -> None:
    """Add to cells[row_of[a, b], cell, lane]."""
    width = PERIOD // cells.shape[1]
    shift = int(np.log2(width) + 0.5)
    zeroth = from_lanes((1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0))
    first = (1.0 - zeroth) * (1.0 / width)
    with_e = from_lanes((0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0))
    with_s = from_lanes((0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0))
    for block in range(len(dets.size)):
        for e in range(dets.far[block], dets.size[block]):
            share = weight * _emphasis(dets.window, operators.time[block, ANNIHILATOR, e])
            left = share * (1.0 - with_e + operators.q[block, ANNIHILATOR, e] * with_e)
            left_zeroth, left_first = left * zeroth, left * first
            time, rows = operators.time[block, ANNIHILATOR, e], row_of[operators.flavor[block, ANNIHILATOR, e]]
            for s in range(dets.far[block], dets.size[block] if share else 0):
                difference = time - operators.time[block, CREATOR, s]
                # G is −M, and antiperiodic: the last factor is the sign of the difference.
                value = -dets.M[block, e, s] * (1 | difference >> 63)
                right = value * (1.0 - with_s + operators.q[block, CREATOR, s] * with_s)
                cell = (rows[operators.flavor[block, CREATOR, s]], (difference & MASK) >> shift, 0)
                store(cells, cell, load(cells, cell) + right * (left_zeroth + (difference & (width - 1)) * left_first))
