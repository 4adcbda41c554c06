"""Insert a segment or an anti-segment. The state at a random time decides which, so no proposal is void."""

import math

from ...common.determinant import grow, growth_ratio
from ...common.random import below, short_length, short_length_odds
from ...common.retarded import retarded_change
from ...common.state import MASK, TICK
from ...common.timeline import locate, state_before
from ...runtime import inline
from ..local_weight import static_change
from ..state import Walker
from ..tables import Tables
from ..timeline import insert_interval, room_after, toggle_sign
from .interval import interval_keys, log_segment_factor, operators_in_window, room_in_window, time_in_window
from .metropolis import accept


@inline
def insertion_odds(walker: Walker, operators: int, length: int, room: int) -> float:
    """P(remove)/P(insert) for an interval that brings the number of operators in the window to `operators`."""
    return (
        len(walker.line.order)
        * walker.dets.window.length
        * TICK
        * short_length_odds(walker.schedule.length_scale, length, room)
        / operators
    )


@inline
def insert(walker: Walker, tables: Tables) -> bool:
    """The weight gains e^{Δ ln w_loc} times the Schur complement of Δ."""
    line, rng = walker.line, walker.rng
    flavor = below(rng, len(line.order))
    start = time_in_window(walker)
    first = locate(line, start)
    room = min(room_after(line, first, start, flavor), room_in_window(walker, start))
    length = short_length(walker.rng, walker.schedule.length_scale, room)
    if not 0 < length < room:
        return False
    end = (start + length) & MASK
    sign = toggle_sign(state_before(line, first), flavor)

    log_local, passed = static_change(line, tables, 1 << flavor, start, first, length)
    if tables.retarded.reach:
        log_local += retarded_change(line, tables.retarded, flavor, sign, start, first, length)

    block = tables.block_of[flavor]
    creator, annihilator, ordering = interval_keys(tables, flavor, sign, start, end)
    growth = growth_ratio(walker.dets, tables.Delta, block, creator, annihilator)

    ratio = math.exp(log_local + log_segment_factor(walker, tables, flavor, 1)) * growth * ordering
    if not accept(walker, ratio, insertion_odds(walker, operators_in_window(walker) + 2, length, room)):
        return False
    last = first + passed - (line.head.count if end < start else 0)
    insert_interval(line, flavor, start, first, end, last)
    grow(walker.dets, block, creator, annihilator, growth)
    walker.status.accepted_length += math.sqrt(length * TICK)
    return True
