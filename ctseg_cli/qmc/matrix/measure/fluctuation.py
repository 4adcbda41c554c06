"""q in the place of an earlier operator: its mean, and a ket that carries the rest along τ.

That rest fades as the atom forgets. To follow each to the end would cost the square of the order, so a ket that has
become small plays Russian roulette: it is dropped, or else enlarged to make up for those that are.
"""

from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.random import uniform
from ...common.retarded import retarded_field
from ...common.state import Record, Timeline, aligned_zeros, record
from ...common.tables import retarded_at
from ...common.timeline import flavor_at, sign_at, state_after, state_before, time_at
from ...lanes import LANES
from ...runtime import inline, load, magnitude, routine, splat, store, total
from ..state import Walker
from ..tables import Sectors, Tables
from ..trace import apply, kind_of
from .energy import Intervals, rise_of_excitation

FADED = 0.1
"""Of the atom's largest coupling. What the roulette adds to the noise is of this relative size."""

SMALL_TRACE = 0.03
"""Below this share of the sampled trace, the mean of q is damped, and the ket takes over more of it."""

HEAD = np.dtype([("count", "i8"), ("faded", "f8")], align=True)


class Fluctuations(NamedTuple):
    """Those that are alive at the start of interval j have the first `count` slots of kets[j & 1]."""

    head: Record  # `faded` is the size of a ket, over that of the trace's own, at which the roulette begins
    kets: Array
    owner: Array  # [slot]: the operator
    slot: Array  # [operator]; −1 once it has died
    mean: Array  # [operator]: of q

    @staticmethod
    def allocate(operators: int, states: int, dtype: type, coupling: float) -> "Fluctuations":
        """For up to so many operators, and states in a sector. `coupling` is in units of the temperature."""
        head = record(HEAD)
        head["faded"] = FADED * coupling
        kets = aligned_zeros(2, operators, states + 3, LANES, dtype=dtype)
        owner, slot = np.zeros((2, operators), np.int64)
        return Fluctuations(head, kets, owner, slot, np.zeros(operators, dtype))


@inline
def field_offset(line: Timeline, tables: Tables, i: int) -> float:
    """The part of q at operator i that is the same for all states of its two sectors, and all flavors of its block."""
    flavor, sign = flavor_at(line, i), sign_at(line, i)
    ground, retarded = tables.sectors.ground, tables.retarded
    q = sign * (ground[state_after(line, i)] - ground[state_before(line, i)])
    if retarded.reach:  # the bosons' field is continuous at an operator, which adds the mean of before and after
        q += retarded_field(line, retarded, flavor, time_at(line, i), i)
        q -= sign * retarded_at(retarded, retarded.slope, flavor, flavor, 0)
    return q


@inline
def _size(vector: Array, states: int) -> float:
    sizes = splat(0.0)
    for state in range(states):
        sizes += magnitude(load(vector, (state, 0)))
    return total(sizes)


@inline
def _settle(rng: Array, work: Fluctuations, ket: Array, states: int, growth: float, chance: float, owner: int) -> None:
    """The ket in the next free slot stays alive, times `growth`, if it is large or lucky."""
    if chance < 0.5:
        if not uniform(rng) < chance:
            work.slot[owner] = -1
            return
        growth /= chance
    if growth != 1:
        for state in range(states):
            store(ket, (state, 0), load(ket, (state, 0)) * growth)
    work.owner[work.head.count], work.slot[owner] = owner, work.head.count
    work.head.count += 1


@inline
def _faded_size(walker: Walker, work: Fluctuations, i: int, states: int) -> float:
    return work.head.faded * _size(walker.products.kets[i], states) + 1e-300


@inline
def carry_past(walker: Walker, sectors: Sectors, intervals: Intervals, work: Fluctuations, j: int) -> None:
    """Take all that are alive from the start of interval j to that of the next."""
    line, alive = walker.line, work.head.count
    if alive == 0:
        return
    sector, kind = state_before(line, j), kind_of(line.operators[j])
    states, growth = sectors.size[state_after(line, j)], intervals.growth[j + 1]
    faded = _faded_size(walker, work, j + 1, states)
    work.head.count = 0
    for slot in range(alive):
        ket = work.kets[(j + 1) & 1, work.head.count]
        size = apply(ket, work.kets[j & 1, slot], intervals.decay[j], sectors, sector, kind)
        _settle(walker.rng, work, ket, states, growth, growth * size / faded, work.owner[slot])


@routine
def launch(walker: Walker, sectors: Sectors, intervals: Intervals, work: Fluctuations, j: int, offset: float) -> None:
    """Split the q of operator j, of which `offset` is the part that is a number."""
    line, kets = walker.line, walker.products.kets
    before, after = state_before(line, j), state_after(line, j)
    states, trace = sectors.size[after], intervals.trace[j]
    mean = rise_of_excitation(line, intervals, j) * np.conj(trace) / max(abs(trace), SMALL_TRACE) ** 2
    work.mean[j], work.slot[j] = offset + mean, -1
    if states == 1 and sectors.size[before] == 1:
        return
    ket = work.kets[(j + 1) & 1, work.head.count]
    apply(ket, kets[j], intervals.excited[j], sectors, before, kind_of(line.operators[j]))
    sign = sign_at(line, j)
    for state in range(states):
        with_H_after = (sign * sectors.excitation[after, state] - mean) * load(kets[j + 1], (state, 0))
        store(ket, (state, 0), with_H_after - sign * intervals.growth[j + 1] * load(ket, (state, 0)))
    _settle(walker.rng, work, ket, states, 1.0, _size(ket, states) / _faded_size(walker, work, j + 1, states), j)
