"""Let two flavors trade two successive operators. The move is its own inverse.

If both are of one flavor, a segment or an anti-segment moves to the other flavor. Otherwise each flavor's operator
moves to the other's time. Between two spins that flips a stretch of the local moment, which insertions and removals
do only slowly; and the retarded weight, as a rule, stays as it is.

Such flips are lifted, as insertions and removals are: they turn one spin into the other until one is rejected, and then
go the other way. The total moment, which is the chain's slowest mode, then travels where it would diffuse.
"""

import math

from ...common.determinant import grow, growth_ratio, key_of, position, replace, replacement_ratio, shrink, side_of
from ...common.random import partner
from ...common.retarded import K_rise, retarded_change
from ...common.state import ANNIHILATOR, CREATOR, Timeline
from ...common.timeline import flavor_at, gap, sign_at, state_after, time_at
from ...runtime import inline
from ..local_weight import static_change
from ..state import Walker
from ..tables import Tables
from ..timeline import is_attached, next_of, toggle_sign, trade_interval
from .interval import (
    first_in_window,
    interval_keys,
    log_segment_factor,
    operator_in_window,
    operators_in_window,
    room_in_window,
)
from .metropolis import accept

NO_SPIN = 2
"""Of an empty or a full orbital. The spins are 0 and 1."""


@inline
def trade(walker: Walker, tables: Tables) -> bool:
    """A flip stays a flip when it is undone, so the chance of drawing one drops out of the odds."""
    line, status = walker.line, walker.status
    if operators_in_window(walker) == 0:
        return False
    first = operator_in_window(walker)
    a = flavor_at(line, first)
    b = partner(walker.rng, a, len(line.order))
    odds = 1.0
    flips = b == a ^ 1 and _spin_after(line, first) != NO_SPIN
    if flips:
        first, odds = _next_flip(walker, first)
        a = flavor_at(line, first)
        b = a ^ 1
    accepted = odds > 0 and _trade_from(walker, tables, first, a, b, odds)
    status.losing_spin ^= flips and not accepted
    return accepted


@inline
def _spin_after(line: Timeline, index: int) -> int:
    """That of an operator's orbital, if it leaves one electron there."""
    electrons = (state_after(line, index) >> (flavor_at(line, index) & ~1)) & 3
    return electrons - 1 if 0 < electrons < 3 else NO_SPIN


@inline
def _next_flip(walker: Walker, first: int) -> tuple[int, float]:
    """A random operator that leaves the losing spin, and P(back)/P(forth), which is 0 if there is none."""
    line, spin = walker.line, walker.status.losing_spin
    start = first_in_window(walker)
    losing, gaining = 0, 0
    end = start + operators_in_window(walker)
    for low, high in ((start, min(end, line.head.count)), (0, end - line.head.count)):
        for index in range(low, high):
            found = _spin_after(line, index)
            losing += found == spin
            gaining += found == 1 - spin
    while losing and _spin_after(line, first) != spin:
        first = operator_in_window(walker)
    return first, losing / (gaining + 1)


@inline
def _trade_from(walker: Walker, tables: Tables, first: int, a: int, b: int, odds: float) -> bool:
    """The operator `first` is of flavor a. Each of two blocks changes by rank 1."""
    line, retarded = walker.line, tables.retarded
    if tables.block_of[a] == tables.block_of[b]:
        return False  # that is a change of rank 2, which `exchange` makes
    last = next_of(line, first + 1, 1 << a | 1 << b)
    start = time_at(line, first)
    end = time_at(line, last)
    length = gap(line, first, last)
    if length >= room_in_window(walker, start) or is_attached(line, first) or is_attached(line, last):
        return False
    sign_a = sign_at(line, first)
    sign_b = toggle_sign(state_after(line, first), b)

    log_local, _ = static_change(line, tables, 1 << a | 1 << b, start, first + 1, length)
    if retarded.reach and not (retarded.is_uniform and sign_a == sign_b):
        for flavor, sign in ((a, -sign_a), (b, sign_b)):
            log_local += retarded_change(line, retarded, flavor, sign, start, first, length)
        log_local += 2 * sign_a * sign_b * K_rise(retarded, a, b, length)

    if flavor_at(line, last) == a:
        accepted = _move_interval(walker, tables, log_local, odds, (a, sign_a), (b, sign_b), start, end)
    else:
        accepted = _swap_times(walker, tables, log_local, odds, (a, sign_a), (b, sign_b), start, end)
    if accepted:
        trade_interval(line, a, b, first, last)
    return accepted


@inline
def _move_interval(
    walker: Walker,
    tables: Tables,
    log_local: float,
    odds: float,
    giver: tuple[int, int],
    taker: tuple[int, int],
    start: int,
    end: int,
) -> bool:
    """Each of `giver` and `taker` is a flavor and the sign of its operator at `start`."""
    dets, (a, sign_a), (b, sign_b) = walker.dets, giver, taker
    block_a, block_b = tables.block_of[a], tables.block_of[b]
    creator, annihilator, old_ordering = interval_keys(tables, a, sign_a, start, end)
    e = position(dets, block_a, ANNIHILATOR, annihilator)
    s = position(dets, block_a, CREATOR, creator)
    creator, annihilator, new_ordering = interval_keys(tables, b, sign_b, start, end)
    growth = growth_ratio(dets, tables.Delta, block_b, creator, annihilator)

    log_local += log_segment_factor(walker, tables, b, 1) + log_segment_factor(walker, tables, a, -1)
    if not accept(walker, math.exp(log_local) * dets.M[block_a, e, s] * old_ordering * growth * new_ordering, odds):
        return False
    shrink(dets, block_a, e, s)
    grow(dets, block_b, creator, annihilator, growth)
    return True


@inline
def _swap_times(
    walker: Walker,
    tables: Tables,
    log_local: float,
    odds: float,
    early: tuple[int, int],
    late: tuple[int, int],
    start: int,
    end: int,
) -> bool:
    """If the two operators cross τ = 0, each changes the sign of the time ordering, and these cancel."""
    dets, Delta, (a, sign_a), (b, sign_b) = walker.dets, tables.Delta, early, late
    block_a = tables.block_of[a]
    side_a = side_of(sign_a)
    block_b = tables.block_of[b]
    side_b = side_of(sign_b)
    index_a = position(dets, block_a, side_a, key_of(Delta, side_a, a, start))
    index_b = position(dets, block_b, side_b, key_of(Delta, side_b, b, end))
    key_a = key_of(Delta, side_a, a, end)
    key_b = key_of(Delta, side_b, b, start)
    ratio_a = replacement_ratio(dets, Delta, block_a, side_a, index_a, key_a)
    ratio_b = replacement_ratio(dets, Delta, block_b, side_b, index_b, key_b)

    if not accept(walker, math.exp(log_local) * ratio_a * ratio_b, odds):
        return False
    replace(dets, block_a, side_a, index_a, key_a, ratio_a)
    replace(dets, block_b, side_b, index_b, key_b, ratio_b)
    return True
