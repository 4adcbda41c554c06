"""Remove the segment or anti-segment that starts at a random operator: the inverse of `insert`."""

import math

from ...common.determinant import position, shrink
from ...common.retarded import retarded_change
from ...common.state import ANNIHILATOR, CREATOR
from ...common.timeline import flavor_at, gap, sign_at, time_at
from ...runtime import inline
from ..local_weight import static_change
from ..state import Walker
from ..tables import Tables
from ..timeline import is_attached, next_of, remove_interval, room_without
from .insert import insertion_odds
from .interval import interval_keys, log_segment_factor, operator_in_window, operators_in_window, room_in_window
from .metropolis import accept


@inline
def remove(walker: Walker, tables: Tables) -> bool:
    """The determinant's ratio is one element of M."""
    line = walker.line
    if operators_in_window(walker) == 0:
        return False
    first = operator_in_window(walker)
    flavor = flavor_at(line, first)
    start = time_at(line, first)
    sign = sign_at(line, first)
    last = next_of(line, first + 1, 1 << flavor)
    length = gap(line, first, last)
    room = min(room_without(line, first, last), room_in_window(walker, start))
    if length >= room or is_attached(line, first) or is_attached(line, last):
        return False

    log_local, _ = static_change(line, tables, 1 << flavor, start, first + 1, length)
    if tables.retarded.reach:
        log_local += retarded_change(line, tables.retarded, flavor, -sign, start, first, length)

    block = tables.block_of[flavor]
    creator, annihilator, ordering = interval_keys(tables, flavor, sign, start, time_at(line, last))
    e = position(walker.dets, block, ANNIHILATOR, annihilator)
    s = position(walker.dets, block, CREATOR, creator)

    ratio = math.exp(log_local + log_segment_factor(walker, tables, flavor, -1)) * walker.dets.M[block, e, s] * ordering
    if not accept(walker, ratio, 1 / insertion_odds(walker, operators_in_window(walker), length, room)):
        return False
    remove_interval(line, first, last)
    shrink(walker.dets, block, e, s)
    return True
