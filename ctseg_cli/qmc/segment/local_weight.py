"""The impurity's own part of the weight: ln w_loc = −∫ dτ E(state) + Σ_pairs s s′ K(τ − τ′)."""

import numpy as np

from ...model.grids import Array
from ..common.retarded import retarded_action
from ..common.state import MASK, PERIOD, TICK, Timeline
from ..common.timeline import state_after, state_before, time_at, wrapped
from ..runtime import inline, routine
from .tables import Tables


@inline
def static_change(
    line: Timeline, tables: Tables, flavors: int, start: int, index: int, length: int
) -> tuple[float, int]:
    """The change of −∫E when these bits of the state are flipped from `start` on, and the number of operators passed.

    `index` is that of the first operator after `start`.
    """
    state = state_before(line, index)
    reached, passed, action = 0, 0, 0.0
    while passed < line.head.count:
        index = wrapped(line, index)
        offset = (time_at(line, index) - start) & MASK
        if offset >= length:
            break
        action += _gain(tables.energy, state, flavors) * (offset - reached)
        state = state_after(line, index)
        reached = offset
        index += 1
        passed += 1
    return (action + _gain(tables.energy, state, flavors) * (length - reached)) * TICK, passed


@inline
def _gain(energy: Array, state: int, flavors: int) -> float:
    return energy[np.uint64(state)] - energy[np.uint64(state ^ flavors)]


@routine
def log_local_weight(line: Timeline, tables: Tables) -> float:
    """ln w_loc from scratch."""
    state, reached, action = line.head.initial, 0, 0.0
    for i in range(line.head.count):
        action += tables.energy[state] * (time_at(line, i) - reached)
        state, reached = state_after(line, i), time_at(line, i)
    action += tables.energy[state] * (PERIOD - reached)
    log_weight = retarded_action(line, tables.retarded) - action * TICK
    for flavor in range(len(line.order)):
        log_weight -= line.order[flavor] * tables.segment_cost[flavor]
    return log_weight
