"""Let two flavors of different blocks trade two successive operators. The move is its own inverse.

If both are of one flavor, the pair moves to the other flavor. Otherwise they swap their times. That turns the local
moment, or the occupied orbital, over a stretch of time, which insertions and removals do only slowly.
"""

from ...common.determinant import grow, growth_ratio, shrink
from ...common.random import partner
from ...common.retarded import K_rise, retarded_change
from ...common.timeline import flavor_at, gap, sign_at, state_before, time_at
from ...runtime import inline, routine
from ..state import Walker
from ..tables import Tables
from ..trace import kind_of
from .stretch import (
    LONGEST,
    accept_new_keys,
    accept_stretch,
    key_for,
    open_sides,
    operator_in_window,
    ordering_sign,
    place_of,
    random_kind,
    replace_two,
)


@routine
def trade(walker: Walker, tables: Tables) -> bool:
    """Each of two determinants changes by rank 1."""
    line = walker.line
    if walker.status.in_window == 0:
        return False
    first = operator_in_window(walker)
    a = flavor_at(line, first)
    b = partner(walker.rng, a, len(line.order))
    last = first + 1
    while last < line.head.count and flavor_at(line, last) != a and flavor_at(line, last) != b:
        last += 1
    if last == line.head.count or tables.block_of[a] == tables.block_of[b] or gap(line, first, last) >= LONGEST:
        return False
    if flavor_at(line, last) == b:
        return _swap_times(walker, tables, first, last)
    return sign_at(line, first) != sign_at(line, last) and _move_pair(walker, tables, first, last, b)


@inline
def _log_retarded(walker: Walker, tables: Tables, first: int, last: int, new_kind: int) -> float:
    """The first operator gives way to `new_kind`, and the last makes up for both."""
    line, retarded = walker.line, tables.retarded
    a = flavor_at(line, first)
    sign_a = sign_at(line, first)
    b = new_kind >> 1
    sign_b = 2 * (new_kind & 1) - 1
    if not retarded.reach or (retarded.is_uniform and sign_a == sign_b):
        return 0.0
    start = time_at(line, first)
    length = gap(line, first, last)
    change = 2 * sign_a * sign_b * K_rise(retarded, a, b, length)
    for flavor, sign in ((a, -sign_a), (b, sign_b)):
        change += retarded_change(line, retarded, flavor, sign, start, first, length)
    return change


@inline
def _move_pair(walker: Walker, tables: Tables, first: int, last: int, b: int) -> bool:
    line, dets = walker.line, walker.dets
    old_kind = kind_of(line.operators[first])
    sector = state_before(line, first)
    kind = random_kind(walker, tables, b, sector)
    a = old_kind >> 1
    start = time_at(line, first)
    end = time_at(line, last)
    if not replace_two(walker, tables, first, last, kind, kind ^ 1):
        return False
    places = place_of(walker, tables, first), place_of(walker, tables, last)
    s, e = places if old_kind & 1 else (places[1], places[0])
    keys = key_for(tables, kind, start), key_for(tables, kind ^ 1, end)
    creator, annihilator = keys if kind & 1 else (keys[1], keys[0])
    growth = growth_ratio(dets, tables.Delta, tables.block_of[b], creator, annihilator)

    bath_ratio = dets.M[tables.block_of[a], e, s] * growth * ordering_sign(old_kind, 0) * ordering_sign(kind, 0)
    log_retarded = _log_retarded(walker, tables, first, last, kind) + tables.pair_cost[a] - tables.pair_cost[b]
    odds = open_sides(tables, b, sector) / open_sides(tables, a, sector)
    if not accept_stretch(walker, tables, bath_ratio, log_retarded, odds, start, end):
        return False
    shrink(dets, tables.block_of[a], e, s)
    grow(dets, tables.block_of[b], creator, annihilator, growth)
    return True


@inline
def _swap_times(walker: Walker, tables: Tables, first: int, last: int) -> bool:
    line = walker.line
    early = kind_of(line.operators[first])
    late = kind_of(line.operators[last])
    if not replace_two(walker, tables, first, last, late, early):
        return False
    keys = key_for(tables, early, time_at(line, last)), key_for(tables, late, time_at(line, first))
    return accept_new_keys(walker, tables, first, last, keys, -1.0, _log_retarded(walker, tables, first, last, late))
