"""Flip the spin on an interval without operators, and join its two ends by a line of the spin bath; or undo that.

No determinant changes, and the two new pairs of operators have opposite orderings, which makes the ratio positive.
"""

import math

from ...common.random import below, random_time, short_length, short_length_odds
from ...common.retarded import K_rise
from ...common.state import MASK, PERIOD
from ...common.timeline import flavor_at, locate, state_after, state_before, time_at, wrapped
from ...runtime import routine
from ..spin_lines import sampled_weight, toggle_change
from ..state import Walker
from ..tables import SpinBath, Tables
from ..timeline import insert_interval, next_of, remove_interval
from .interval import log_segment_factor
from .metropolis import accept

BOTH, UP, DOWN = 3, 1, 2


@routine
def _log_flip(walker: Walker, tables: Tables, state: int, start: int, length: int, change: int) -> float:
    """ln of the local ratio if the spin of `state` is reversed from `start` on, with `change` more lines."""
    line = walker.line
    leaves = state >> 1
    log_local = toggle_change(line, tables, BOTH, leaves, -1, start, length)
    log_local += toggle_change(line, tables, 0, 1 - leaves, 1, start, length) + 2 * K_rise(
        tables.retarded, 0, 1, length
    )
    return log_local + log_segment_factor(walker, tables, 0, change) + log_segment_factor(walker, tables, 1, change)


@routine
def add_line(walker: Walker, tables: Tables, spin: SpinBath) -> bool:
    """The weight gains the line's −Q/2."""
    line = walker.line
    start = random_time(walker.rng) + 1
    first = locate(line, start)
    state = state_before(line, first)
    room = PERIOD
    if line.head.count:
        room = (time_at(line, wrapped(line, first)) - start) & MASK
    length = short_length(walker.rng, walker.schedule.length_scale, room)
    if state not in (UP, DOWN) or not 0 < length < room:
        return False
    end = (start + length) & MASK

    ratio = math.exp(_log_flip(walker, tables, state, start, length, 1)) * sampled_weight(spin, start, end)
    if not accept(
        walker, ratio, short_length_odds(walker.schedule.length_scale, length, room) / (2 * line.head.lines + 2)
    ):
        return False

    for flavor in range(2):
        insert_interval(line, flavor, start, locate(line, start), end, locate(line, end))
    line.ends[line.head.lines, 0], line.ends[line.head.lines, 1] = start, end
    line.head.lines += 1
    return True


@routine
def remove_line(walker: Walker, tables: Tables, spin: SpinBath) -> bool:
    """The inverse of `add_line`."""
    line = walker.line
    if line.head.lines == 0:
        return False
    index, side = divmod(below(walker.rng, 2 * line.head.lines), 2)
    start = line.ends[index, side]
    end = line.ends[index, 1 - side]
    first, last = locate(line, start), locate(line, end)
    if wrapped(line, first + 2) != last:
        return False
    length = (end - start) & MASK
    room = ((time_at(line, wrapped(line, last + 2)) - start - 1) & MASK) + 1

    log_local = _log_flip(walker, tables, state_after(line, first + 1), start, length, -1)
    ratio = math.exp(log_local) / sampled_weight(spin, start, end)
    if not accept(walker, ratio, 2 * line.head.lines / short_length_odds(walker.schedule.length_scale, length, room)):
        return False

    for _ in range(2):
        first = locate(line, start)
        remove_interval(line, first, next_of(line, first + 1, 1 << flavor_at(line, first)))
    line.head.lines -= 1
    line.ends[index, 0], line.ends[index, 1] = line.ends[line.head.lines, 0], line.ends[line.head.lines, 1]
    return True
