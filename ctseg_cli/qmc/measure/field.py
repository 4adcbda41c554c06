"""The field q_a(τ) = Σ_b ∫ dτ′ 𝒰_ab(τ − τ′) n_b(τ′) that the improved estimators weight M with.

It is measured from its value at half filling, ½ Σ_b U^scr_ab, so that n ↔ 1 − n only changes its sign.
"""

from ...model.grids import Array
from ..determinant import position
from ..jit import inline, routine
from ..random import random_time
from ..state import ANNIHILATOR, CREATOR, MASK, Walker
from ..tables import Tables, short_ranged_at
from ..timeline import at, gap, locate, state_before, wrapped


@inline
def _static_field(tables: Tables, flavor: int, state: int) -> float:
    """Σ_b U^scr_ab (n_b − ½) over the other flavors."""
    return tables.energy[state | (1 << flavor)] - tables.energy[state & ~(1 << flavor)] - tables.level[flavor]


@routine
def operator_fields(walker: Walker, tables: Tables, by_time: Array, q: Array) -> None:
    """Fill q[block, side, index] with the field at each operator of M. `by_time` is work space."""
    line = walker.line
    for i in range(line.head.size):
        by_time[i] = _static_field(tables, at(line, i).flavor, at(line, i).state)
    for i in range(line.head.size if tables.reach else 0):
        operator, j, field = at(line, i), wrapped(line, i + 1), 0.0
        while j != i and gap(line, i, j) < tables.reach:
            other, distance = at(line, j), gap(line, i, j)
            slope = short_ranged_at(tables.K_slope, tables.K_slope.function[operator.flavor, other.flavor], distance)
            by_time[j] += operator.sign * slope
            field -= other.sign * slope  # K′ is odd
            j = wrapped(line, j + 1)
        by_time[i] += field
    for i in range(line.head.size):
        block, side = tables.block_of[at(line, i).flavor], CREATOR if at(line, i).sign > 0 else ANNIHILATOR
        q[block, side, position(walker.dets, block, side, at(line, i).time)] = by_time[i]


@routine
def measure_field_moments(walker: Walker, tables: Tables, weight: float, moments: Array) -> None:
    """Add q, q² and (n − ½) q at one random time to moments[:, a]. They give Σ¹ and the interaction energy."""
    line, time = walker.line, random_time(walker.rng)
    state = state_before(line, locate(line, time))
    for flavor in range(len(line.order)):
        n = ((state >> flavor) & 1) - 0.5
        q = _static_field(tables, flavor, state) + tables.U_scr_diagonal[flavor] * n
        for i in range(line.head.size if tables.reach else 0):
            other = at(line, i)
            earlier = (time - other.time) & MASK < (other.time - time) & MASK
            slope = short_ranged_at(tables.K_slope, tables.K_slope.function[flavor, other.flavor], time - other.time)
            q += other.sign * (slope if earlier else -slope)
        moments[0, flavor] += weight * q
        moments[1, flavor] += weight * q * q
        moments[2, flavor] += weight * n * q
