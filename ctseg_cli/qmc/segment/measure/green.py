"""G and its improved estimators, binned on a fine grid in τ_e − τ_s.

A cell is one vector: M weighted with 1, q(τ_e), q(τ_s) and q(τ_e) q(τ_s), and the same four times the position
within the cell. No exponential is evaluated while sampling; `transforms` turns the cells into every basis.
"""

import numpy as np

from ....model.grids import Array
from ...common.state import ANNIHILATOR, CREATOR, MASK, PERIOD, Determinants
from ...runtime import from_lanes, inline, load, routine, store
from .field import Operators


@inline
def _emphasis(time: int, difference: int, length: int) -> float:
    """Of a pair with this difference, whose annihilator is `time` into a window. Its mean over the circle is 1.

    It falls smoothly as the pair's middle nears an edge, so that M's signs can still cancel.
    """
    if length == PERIOD:
        return 1.0
    middle = time - (((difference + PERIOD // 2) & MASK) - PERIOD // 2 >> 1)
    x = min((middle & MASK) * (1 / length), 1.0)
    return x * (1 - x) * (6 * PERIOD / length)


@routine
def measure_green(dets: Determinants, operators: Operators, weight: float, row_of: Array, cells: Array) -> None:
    """Add to cells[row_of[a, b], cell, lane]. See Hafermann, Phys. Rev. B 89, 235128 (2014)."""
    width = PERIOD // cells.shape[1]
    start, length = dets.window.start, dets.window.length
    shift = int(np.log2(width) + 0.5)
    zeroth = from_lanes((1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0))
    first = (1.0 - zeroth) * (1.0 / width)
    with_e = from_lanes((0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0))
    with_s = from_lanes((0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0))
    for block in range(len(dets.size)):
        used = slice(dets.far[block], dets.size[block])
        creators = block, CREATOR, used
        times, flavors, q = operators.time[creators], operators.flavor[creators], operators.q[creators]
        for e in range(used.start, used.stop):
            left = weight * (1.0 - with_e + operators.q[block, ANNIHILATOR, e] * with_e)
            left_zeroth, left_first = left * zeroth, left * first
            time, rows = operators.time[block, ANNIHILATOR, e], row_of[operators.flavor[block, ANNIHILATOR, e]]
            M = dets.M[block, e, used]
            for s in range(len(M)):
                difference = time - times[s]
                G = M[s] if difference < 0 else -M[s]  # it is antiperiodic
                right = G * _emphasis(time - start, difference, length) * (1.0 - with_s + q[s] * with_s)
                cell = (rows[flavors[s]], (difference & MASK) >> shift, 0)
                store(cells, cell, load(cells, cell) + right * (left_zeroth + (difference & (width - 1)) * left_first))
