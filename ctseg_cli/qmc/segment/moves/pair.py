"""Toggle two flavors on nearly the same interval, or undo that.

This tunnels between two states that a barrier separates: empty and doubly occupied for a bipolaron or an
attractive U, up and down for a local moment. The second flavor's ends lie about `length_scale` from the first's.
"""

import math

from ...common.random import below, bits, partner, random_time, uniform
from ...common.state import EVEN, MASK, PERIOD, TICK, Timeline
from ...common.timeline import copy_line, flavor_at, gap, locate, time_at
from ...runtime import inline, routine
from ..state import Trial, Walker
from ..tables import Tables
from ..timeline import insert_interval, next_of, remove_interval, room_after, room_without
from .metropolis import accept_trial


@routine
def insert_pair(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """The first interval's length is uniform within its room."""
    line, rng = trial.line, walker.rng
    copy_line(walker.line, line)
    a = below(rng, len(line.order))
    start = random_time(rng)
    b = partner(rng, a, len(line.order))
    room = room_after(line, locate(line, start), start, a)
    length = int(uniform(rng) * room) & EVEN
    lag = _random_lag(walker)
    end_lag = _random_lag(walker)
    start_b = (start + lag) & MASK
    if not (_toggle(line, a, start, length) and _toggle(line, b, start_b, length + end_lag - lag)):
        return False
    if 2 * abs(lag) >= PERIOD or time_at(line, _nearest(line, b, start)) != start_b:
        return False  # `remove_pair` would not find it
    return accept_trial(walker, trial, tables, 1 << a | 1 << b, _log_odds(walker, line.head.count, room, lag, end_lag))


@routine
def remove_pair(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """The second interval is the one that starts nearest to the first."""
    line = trial.line
    if walker.line.head.count < 4:
        return False
    copy_line(walker.line, line)
    first = below(walker.rng, line.head.count)
    a, start = flavor_at(line, first), time_at(line, first)
    b = partner(walker.rng, a, len(line.order))
    if line.order[b] == 0:
        return False
    length, room = _untoggle(line, first)
    first_b = _nearest(line, b, start)
    lag = _signed(time_at(line, first_b) - start)
    end_lag = _untoggle(line, first_b)[0] - length + lag
    log_odds = _log_odds(walker, walker.line.head.count, room, lag, end_lag)
    return accept_trial(walker, trial, tables, 1 << a | 1 << b, -log_odds)


@inline
def _random_lag(walker: Walker) -> int:
    """Drawn from exp(−|lag|/scale)/(2 scale)."""
    size = -walker.schedule.length_scale * math.log(1 - uniform(walker.rng))
    return (int(size * PERIOD) & EVEN) * (2 * bits(walker.rng, 1) - 1)


@inline
def _log_odds(walker: Walker, operators: int, room: int, lag: int, end_lag: int) -> float:
    """ln P(remove)/P(insert), where `operators` counts those of the pair too."""
    scale = walker.schedule.length_scale
    choices = len(walker.line.order) * room * TICK * (2 * scale) ** 2
    return math.log(choices / operators) + (abs(lag) + abs(end_lag)) * TICK / scale


@routine
def _toggle(line: Timeline, flavor: int, start: int, length: int) -> bool:
    """Insert an interval if it fits."""
    first = locate(line, start)
    end = (start + length) & MASK
    if not 0 < length < room_after(line, first, start, flavor):
        return False
    insert_interval(line, flavor, start, first, end, locate(line, end))
    return True


@routine
def _untoggle(line: Timeline, first: int) -> tuple[int, int]:
    """Remove the interval that starts at `first`; returns its length and the room that it had."""
    last = next_of(line, first + 1, 1 << flavor_at(line, first))
    length = gap(line, first, last)
    room = room_without(line, first, last)
    remove_interval(line, first, last)
    return length, room


@inline
def _signed(difference: int) -> int:
    """The shorter way around the circle."""
    return ((difference + PERIOD // 2) & MASK) - PERIOD // 2


@routine
def _nearest(line: Timeline, flavor: int, time: int) -> int:
    best, shortest = 0, PERIOD
    for i in range(line.head.count):
        distance = abs(_signed(time_at(line, i) - time))
        if flavor_at(line, i) == flavor and distance < shortest:
            best, shortest = i, distance
    return best
