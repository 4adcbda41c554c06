"""Move one operator to another time in the window. The move is its own inverse."""

from ...common.determinant import replace, replacement_ratio
from ...common.random import bits, short_length
from ...common.retarded import retarded_change
from ...common.timeline import locate, sign_at, time_at
from ...runtime import routine
from ..state import Walker
from ..tables import Tables
from ..trace import kind_of
from .stretch import (
    LONGEST,
    accept_stretch,
    begin,
    drop,
    keep_until,
    key_for,
    operator_in_window,
    place_of,
    put,
    rejoins,
)


@routine
def shift(walker: Walker, tables: Tables) -> bool:
    """One row or column of the determinant changes."""
    line, status, head = walker.line, walker.status, walker.stretch.head
    if status.in_window == 0:
        return False
    index = operator_in_window(walker)
    kind = kind_of(line.operators[index])
    old = time_at(line, index)
    room = min(LONGEST, status.window_end - status.window_start)
    new = old + short_length(walker.rng, walker.schedule.length_scale, room) * (2 * bits(walker.rng, 1) - 1)
    if not status.window_start <= new < status.window_end or time_at(line, locate(line, new)) == new:
        return False
    start, end = min(old, new), max(old, new)
    first = locate(line, start)
    begin(walker, first)
    if new > old:
        drop(walker)
        is_allowed = keep_until(walker, tables, new) and put(walker, tables, new, kind)
    else:
        is_allowed = put(walker, tables, new, kind) and keep_until(walker, tables, old)
        drop(walker)
    if not (is_allowed and rejoins(walker)):
        return False

    block = tables.block_of[kind >> 1]
    place = place_of(walker, tables, index)
    key = key_for(tables, kind, new)
    ratio = replacement_ratio(walker.dets, tables.Delta, block, kind & 1, place, key)
    log_retarded = 0.0
    if tables.retarded.reach:
        sign_at_start = sign_at(line, index) * (1 if new < old else -1)
        log_retarded = retarded_change(line, tables.retarded, kind >> 1, sign_at_start, start, first, end - start)
    if not accept_stretch(walker, tables, ratio if head.count & 1 else -ratio, log_retarded, 1.0, start, end):
        return False
    replace(walker.dets, block, kind & 1, place, key, ratio)
    return True
