"""Insert or remove a creator and an annihilator of one block. The earlier of the two lies in the window."""

import math

from ...common.determinant import grow, growth_ratio, shrink
from ...common.random import below, short_length, short_length_odds, uniform
from ...common.retarded import retarded_change
from ...common.state import EVEN, PERIOD, TICK
from ...common.timeline import locate, state_before, time_at
from ...runtime import inline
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
    open_sides,
    operator_in_window,
    ordering_sign,
    place_of,
    put,
    random_kind,
    rejoins,
)

SAME_FLAVOR = 0.6
"""In a larger block, this share of the pairs has one flavor."""

SKIP = 0.15
"""A removal passes over a possible partner with this probability."""


@inline
def _closing_kind(walker: Walker, tables: Tables, kind: int) -> int:
    """Of the later operator. Insertion and removal choose it alike, so its probability cancels."""
    mates = tables.mates[kind >> 1]
    if mates[0] == 0 or uniform(walker.rng) < SAME_FLAVOR:
        return kind ^ 1
    return 2 * mates[1 + below(walker.rng, mates[0])] + 1 - (kind & 1)


@inline
def _insertion_odds(
    walker: Walker, tables: Tables, first: int, flavor: int, start: int, end: int, in_window: int
) -> float:
    """P(remove)/P(insert) for a pair that brings the window to `in_window` operators, with no partner passed over."""
    status = walker.status
    room = min(LONGEST, PERIOD - start)
    kinds = len(walker.line.order) * open_sides(tables, flavor, state_before(walker.line, first))
    times = (
        (status.window_end - status.window_start)
        * TICK
        * short_length_odds(walker.schedule.length_scale, end - start, room)
    )
    return kinds * times * (1 - SKIP) / in_window


@inline
def _log_retarded(walker: Walker, tables: Tables, kind: int, first: int, start: int, end: int, change: int) -> float:
    """For adding (`change` = 1) or removing (−1) the pair. Sectors that rejoin couple its two flavors alike."""
    if not tables.retarded.reach:
        return 0.0
    flavor = kind >> 1
    sign = change * (2 * (kind & 1) - 1)
    return (
        retarded_change(walker.line, tables.retarded, flavor, sign, start, first, end - start)
        - change * tables.pair_cost[flavor]
    )


@inline
def insert(walker: Walker, tables: Tables) -> bool:
    """The determinant gains its Schur complement."""
    line, status, rng, head = walker.line, walker.status, walker.rng, walker.stretch.head
    start = (status.window_start + int(uniform(rng) * (status.window_end - status.window_start))) & EVEN
    end = start + short_length(rng, walker.schedule.length_scale, min(LONGEST, PERIOD - start))
    first = locate(line, start)
    begin(walker, first)
    kind = random_kind(walker, tables, below(rng, len(line.order)), head.sector)
    closing = _closing_kind(walker, tables, kind)
    if not (put(walker, tables, start, kind) and keep_until(walker, tables, end) and put(walker, tables, end, closing)):
        return False
    if not rejoins(walker) or end == start or time_at(line, first) == start or time_at(line, head.last) == end:
        return False

    block = tables.block_of[kind >> 1]
    keys = (key_for(tables, kind, start), key_for(tables, closing, end))
    creator, annihilator = keys if kind & 1 else (keys[1], keys[0])
    growth = growth_ratio(walker.dets, tables.Delta, block, creator, annihilator)

    odds = _insertion_odds(
        walker, tables, first, kind >> 1, start, end, status.in_window + 1 + (end < status.window_end)
    )
    for i in range(first, head.last):
        odds *= SKIP if kind_of(line.operators[i]) == closing else 1.0
    bath_ratio = growth * ordering_sign(kind, head.last - first)
    log_retarded = _log_retarded(walker, tables, kind, first, start, end, 1)
    if not accept_stretch(walker, tables, bath_ratio, log_retarded, odds, start, end):
        return False
    grow(walker.dets, block, creator, annihilator, growth)
    status.accepted_length += math.sqrt((end - start) * TICK)
    return True


@inline
def remove(walker: Walker, tables: Tables) -> bool:
    """The determinant's ratio is one element of M."""
    line, head = walker.line, walker.stretch.head
    if walker.status.in_window == 0:
        return False
    first = operator_in_window(walker)
    kind = kind_of(line.operators[first])
    start = time_at(line, first)
    closing = _closing_kind(walker, tables, kind)
    skipped = 1.0
    begin(walker, first)
    drop(walker)
    while True:
        last = head.last
        end = time_at(line, head.last)
        if end - start >= LONGEST or last == line.head.count:
            return False
        drop(walker)
        if kind_of(line.operators[last]) == closing:
            if uniform(walker.rng) >= SKIP:
                break
            skipped *= SKIP
        if not put(walker, tables, end, kind_of(line.operators[last])):
            return False
    if not rejoins(walker):
        return False

    block = tables.block_of[kind >> 1]
    places = (place_of(walker, tables, first), place_of(walker, tables, last))
    s, e = places if kind & 1 else (places[1], places[0])
    bath_ratio = walker.dets.M[block, e, s] * ordering_sign(kind, last - first - 1)
    odds = 1 / (skipped * _insertion_odds(walker, tables, first, kind >> 1, start, end, walker.status.in_window))
    if not accept_stretch(
        walker, tables, bath_ratio, _log_retarded(walker, tables, kind, first, start, end, -1), odds, start, end
    ):
        return False
    shrink(walker.dets, block, e, s)
    return True
