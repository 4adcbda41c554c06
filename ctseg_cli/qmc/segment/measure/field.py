"""The field q_a(τ) = Σ_b ∫ dτ′ 𝒰_ab(τ − τ′) n_b(τ′) that the improved estimators weight M with.

It is measured from its value at half filling, ½ Σ_b U^scr_ab, so that n ↔ 1 − n only changes its sign.
"""

from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.determinant import key_of, position, side_of
from ...common.random import random_time
from ...common.retarded import retarded_field
from ...common.state import MASK, Determinants, Timeline
from ...common.tables import retarded_at
from ...common.timeline import flavor_at, locate, sign_at, state_after, state_before, time_at, wrapped
from ...runtime import inline, routine
from ..state import Walker
from ..tables import Tables


@inline
def _static_field(tables: Tables, flavor: int, state: int) -> float:
    """Σ_b U^scr_ab (n_b − ½) over the other flavors."""
    return tables.energy[state | (1 << flavor)] - tables.energy[state & ~(1 << flavor)] - tables.level[flavor]


class Operators(NamedTuple):
    """Each array is [block, ANNIHILATOR or CREATOR, row or column of M]."""

    time: Array
    flavor: Array
    q: Array

    @staticmethod
    def allocate(*shape: int) -> "Operators":
        return Operators(np.zeros(shape, np.int64), np.zeros(shape, np.uint16), np.zeros(shape))


@routine
def describe_operators(line: Timeline, dets: Determinants, tables: Tables, operators: Operators) -> None:
    """The field is continuous at a flavor's own operator: its own part there is the mean of before and after."""
    retarded, window = tables.retarded, dets.window
    start = (window.start - window.margin) & MASK
    i = locate(line, start) - 1
    for _ in range(line.head.count):
        i = wrapped(line, i + 1)
        time = time_at(line, i)
        flavor = flavor_at(line, i)
        sign = sign_at(line, i)
        if (time - start) & MASK > window.length + 2 * window.margin:
            break
        block = tables.block_of[flavor]
        side = side_of(sign)
        index = position(dets, block, side, key_of(tables.Delta, side, flavor, time))
        if index >= dets.size[block]:
            continue  # it is far from the window, or on a line of the spin bath
        q = _static_field(tables, flavor, state_after(line, i))
        if retarded.reach:
            q += retarded_field(line, retarded, flavor, time, i)
            q -= sign * retarded_at(retarded, retarded.slope, flavor, flavor, 0)
        place = block, side, index
        operators.time[place], operators.flavor[place], operators.q[place] = time, flavor, q


@routine
def measure_field_moments(walker: Walker, tables: Tables, weight: float, moments: Array) -> None:
    """Add q, q² and (n − ½) q at one random time to moments[:, a]. They give Σ¹ and the interaction energy."""
    line = walker.line
    time = random_time(walker.rng)
    index = locate(line, time)
    state = state_before(line, index)
    for flavor in range(len(line.order)):
        n = ((state >> flavor) & 1) - 0.5
        q = _static_field(tables, flavor, state) + tables.U_scr_diagonal[flavor] * n
        if tables.retarded.reach:
            q += retarded_field(line, tables.retarded, flavor, time, index)
        moments[0, flavor] += weight * q
        moments[1, flavor] += weight * q * q
        moments[2, flavor] += weight * n * q
