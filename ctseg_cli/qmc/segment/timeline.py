"""Editing the timeline of segments.

Every local change toggles a flavor on an interval: that makes a segment where the flavor was empty, and an
anti-segment where it was occupied.
"""

import numpy as np

from ..common.state import FLAVOR_AT, MASK, PERIOD, STATE_AT, TIME_AT, Timeline
from ..common.timeline import flavor_at, gap, state_after, state_before, time_at, wrapped
from ..runtime import inline, move_items, routine


@inline
def toggle_sign(state: int, flavor: int) -> int:
    """The sign of the operator that toggles this flavor in this state."""
    return 1 - 2 * ((state >> flavor) & 1)


@inline
def write(line: Timeline, index: int, time: int, flavor: int, state: int) -> None:
    """Put an operator at an index. `state` is the one after it."""
    word = time << TIME_AT | state << STATE_AT | flavor << FLAVOR_AT | 1 - toggle_sign(state, flavor)
    line.operators[np.uint64(index)] = word


@inline
def next_of(line: Timeline, index: int, flavors: int) -> int:
    """The first operator from `index` on whose flavor has its bit in `flavors`. There must be one."""
    index = wrapped(line, index)
    while not (flavors >> flavor_at(line, index)) & 1:
        index = wrapped(line, index + 1)
    return index


@inline
def previous_of(line: Timeline, index: int, flavor: int) -> int:
    """The flavor's last operator before `index`. There must be one."""
    while True:
        index = (index if index else line.head.count) - 1
        if flavor_at(line, index) == flavor:
            return index


@inline
def is_attached(line: Timeline, index: int) -> bool:
    """Whether this operator belongs to the end of a spin bath's line."""
    return line.head.lines > 0 and time_at(line, index) & 1 == 1


@inline
def room_after(line: Timeline, index: int, time: int, flavor: int) -> int:
    """The ticks from `time`, which `locate` puts at `index`, to the flavor's next operator."""
    if line.order[np.uint64(flavor)] == 0:
        return PERIOD
    return (time_at(line, next_of(line, index, 1 << flavor)) - time) & MASK


@inline
def room_without(line: Timeline, first: int, last: int) -> int:
    """What `room_after` would say at the interval's start once the interval is removed."""
    flavor = flavor_at(line, first)
    return PERIOD if line.order[flavor] == 1 else gap(line, first, next_of(line, last + 1, 1 << flavor))


@inline
def insert_interval(line: Timeline, flavor: int, start: int, first: int, end: int, last: int) -> None:
    """Toggle the flavor from `start` to `end`; `locate` puts these times at `first` and `last`."""
    start_state = state_before(line, first)
    end_state = state_before(line, last)
    low, high = min(first, last), max(first, last)
    move_items(line.operators, high + 2, high, line.head.count - high)
    if high > low:
        move_items(line.operators, low + 1, low, high - low)
    line.head.count += 2
    line.order[flavor] += 1
    first, last = (low, high + 1) if start < end else (high + 1, low)
    write(line, first, start, flavor, start_state ^ 1 << flavor)
    write(line, last, end, flavor, end_state)
    _toggle_between(line, 1 << flavor, first, last)


@inline
def remove_interval(line: Timeline, first: int, last: int) -> None:
    """Remove two successive operators of one flavor."""
    flavor = flavor_at(line, first)
    _toggle_between(line, 1 << flavor, first, last)
    low, high = min(first, last), max(first, last)
    if high > low + 1:
        move_items(line.operators, low, low + 1, high - low - 1)
    move_items(line.operators, high - 1, high + 1, line.head.count - high + 1)  # with two places of padding
    line.head.count -= 2
    line.order[flavor] -= 1


@inline
def trade_interval(line: Timeline, a: int, b: int, first: int, last: int) -> None:
    """Two operators that follow each other among those of a and b each go to the other flavor."""
    both = 1 << a | 1 << b
    first_flavor = flavor_at(line, first)
    last_flavor = flavor_at(line, last)
    write(line, first, time_at(line, first), a + b - first_flavor, state_after(line, first) ^ both)
    write(line, last, time_at(line, last), a + b - last_flavor, state_after(line, last))
    _toggle_between(line, both, first, last)
    if first_flavor == last_flavor:
        line.order[first_flavor] -= 1
        line.order[a + b - first_flavor] += 1


@inline
def _toggle_between(line: Timeline, flavors: int, first: int, last: int) -> None:
    """Flip these bits of the state at all operators strictly between two, and at τ = 0 if that lies between."""
    if last < first:
        line.head.initial ^= flavors
    index = wrapped(line, first + 1)
    while index != last:
        line.operators[np.uint64(index)] ^= flavors << STATE_AT
        index = wrapped(line, index + 1)


@inline
def relabel(line: Timeline, index: int, flavor: int) -> None:
    """Give an operator another flavor. `derive_states` must follow."""
    write(line, index, time_at(line, index), flavor, 0)


@routine
def derive_states(line: Timeline) -> None:
    """Fill in all that follows from the times, the flavors and the initial state."""
    for flavor in range(len(line.order)):
        line.order[flavor] = 0
    state = line.head.initial
    for i in range(line.head.count):
        flavor = flavor_at(line, i)
        state ^= 1 << flavor
        write(line, i, time_at(line, i), flavor, state)
        line.order[flavor] += (state >> flavor) & 1
