"""The impurity's own part of the weight:

    ln w_loc = −∫ dτ E(state) + Σ_pairs s s′ K(τ − τ′)

Each flavor's signs s add up to zero, so K's plateau only costs a constant for each segment. What is left of K
is short-ranged for a fast mode, and an operator then interacts with its neighbours alone.
"""

from .jit import inline, routine
from .state import MASK, PERIOD, TICK, Timeline
from .tables import Tables, short_ranged_at
from .timeline import at, before, gap, state_before, wrapped


@inline
def static_change(
    line: Timeline, tables: Tables, flavor: int, start: int, index: int, length: int
) -> tuple[float, int]:
    """The change of −∫E when the flavor is toggled from `start`, and the number of operators passed.

    `index` is that of the first operator after `start`.
    """
    state, reached, passed, action = state_before(line, index), 0, 0, 0.0
    while passed < line.head.size:
        index = wrapped(line, index)
        offset = (at(line, index).time - start) & MASK
        if offset >= length:
            break
        action += (tables.energy[state] - tables.energy[state ^ (1 << flavor)]) * (offset - reached)
        state, reached = at(line, index).state, offset
        index += 1
        passed += 1
    action += (tables.energy[state] - tables.energy[state ^ (1 << flavor)]) * (length - reached)
    return action * TICK, passed


@inline
def retarded_potential(line: Timeline, tables: Tables, flavor: int, start: int, index: int, length: int) -> float:
    """Σ s′ [K(start − τ′) − K(end − τ′)] over the operators within reach. `locate` puts `start` at `index`."""
    potential, left = 0.0, line.head.size
    ahead = wrapped(line, index)
    while left > 0 and (at(line, ahead).time - start) & MASK < length + tables.reach:
        potential += _dipole(line, tables, ahead, flavor, start, length)
        ahead = wrapped(line, ahead + 1)
        left -= 1
    behind = before(line, index)
    while left > 0 and (start - at(line, behind).time) & MASK < tables.reach:
        potential += _dipole(line, tables, behind, flavor, start, length)
        behind = before(line, behind)
        left -= 1
    return potential


@inline
def _dipole(line: Timeline, tables: Tables, index: int, flavor: int, start: int, length: int) -> float:
    other = at(line, index)
    function, offset = tables.K.function[flavor, other.flavor], other.time - start
    return other.sign * (
        short_ranged_at(tables.K, function, offset) - short_ranged_at(tables.K, function, offset - length)
    )


@inline
def own_K(tables: Tables, flavor: int, length: int) -> float:
    """K_aa(length) − K_aa(β/2)."""
    return short_ranged_at(tables.K, tables.K.function[flavor, flavor], length)


@routine
def log_local_weight(line: Timeline, tables: Tables) -> float:
    """ln w_loc from scratch."""
    size = line.head.size
    state, reached, action, retarded = line.head.initial, 0, 0.0, 0.0
    for i in range(size):
        operator = at(line, i)
        action += tables.energy[state] * (operator.time - reached)
        state, reached = operator.state, operator.time
        j = wrapped(line, i + 1)
        while j != i and gap(line, i, j) < tables.reach:
            other, distance = at(line, j), gap(line, i, j)
            function = tables.K.function[operator.flavor, other.flavor]
            retarded += operator.sign * other.sign * short_ranged_at(tables.K, function, distance)
            j = wrapped(line, j + 1)
    action += tables.energy[state] * (PERIOD - reached)
    for flavor in range(len(line.order)):
        retarded -= line.order[flavor] * tables.K_plateau[flavor]
    return retarded - action * TICK
