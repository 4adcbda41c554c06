"""Remove the segment or anti-segment that starts at a random operator: the inverse of `insert`."""

import math

from ..determinant import ordering_sign, position, shrink
from ..jit import inline
from ..local_weight import own_K, retarded_potential, static_change
from ..random import below
from ..state import ANNIHILATOR, CREATOR, MASK, Walker
from ..tables import Tables
from ..timeline import at, next_of, remove_interval, room_without
from .insert import insertion_odds
from .metropolis import accept


@inline
def remove(walker: Walker, tables: Tables) -> bool:
    line = walker.line
    if line.head.size == 0:
        return False
    first = below(walker.rng, line.head.size)
    flavor, start, sign = at(line, first).flavor, at(line, first).time, at(line, first).sign
    last = next_of(line, first + 1, flavor)
    end = at(line, last).time
    length = (end - start) & MASK
    creator, annihilator = (start, end) if sign > 0 else (end, start)

    log_local, _ = static_change(line, tables, flavor, start, first + 1, length)
    if tables.reach:
        # The potential includes the interval's own two operators, as 2 sign [K(0) − K(length)].
        log_local -= sign * retarded_potential(line, tables, flavor, start, first, length)
        log_local += 2 * own_K(tables, flavor, 0) - own_K(tables, flavor, length) + tables.K_plateau[flavor]

    block = tables.block_of[flavor]
    e, s = position(walker.dets, block, ANNIHILATOR, annihilator), position(walker.dets, block, CREATOR, creator)

    ratio = math.exp(log_local - walker.log_boost[flavor]) * walker.dets.M[block, e, s]
    odds = insertion_odds(walker, line.head.size, length, room_without(line, first, last))
    if not accept(walker, ratio * ordering_sign(creator, annihilator), 1 / odds):
        return False
    remove_interval(line, first, last)
    shrink(walker.dets, block, e, s)
    return True
