"""Finding and editing operators on the circle of imaginary time.

Every local change toggles one flavor on an interval: that makes a segment where the flavor was empty, and an
anti-segment where it was occupied.
"""

import numpy as np

from .jit import inline, routine
from .simd import move_items
from .state import MASK, PERIOD, Record, Timeline


@inline
def at(line: Timeline, index: int) -> Record:
    """The operator at an index. Going through an unsigned integer spares the test for negative indices."""
    return line.operators[np.uint64(index)]


@inline
def wrapped(line: Timeline, index: int) -> int:
    """Index `size` is index 0."""
    return index if index < line.head.size else 0


@inline
def before(line: Timeline, index: int) -> int:
    return (index if index > 0 else line.head.size) - 1


@inline
def gap(line: Timeline, first: int, last: int) -> int:
    """The ticks from one operator forward to another."""
    return (at(line, last).time - at(line, first).time) & MASK


@inline
def locate(line: Timeline, time: int) -> int:
    """The number of operators earlier than `time`, by a binary search with no branch to mispredict."""
    low, span = 0, line.head.size
    while span > 1:
        half = span >> 1
        low += half & ((at(line, low + half - 1).time - time) >> 63)
        span -= half
    return low + (span > 0 and at(line, low).time < time)


@inline
def state_before(line: Timeline, index: int) -> int:
    return at(line, index - 1).state if index > 0 else line.head.initial


@inline
def next_of(line: Timeline, index: int, flavor: int) -> int:
    """The first operator of this flavor from `index` on. The flavor must have one."""
    index = wrapped(line, index)
    while at(line, index).flavor != flavor:
        index = wrapped(line, index + 1)
    return index


@inline
def room_after(line: Timeline, index: int, time: int, flavor: int) -> int:
    """The ticks from `time`, which `locate` puts at `index`, to the flavor's next operator."""
    if line.order[flavor] == 0:
        return PERIOD
    return (at(line, next_of(line, index, flavor)).time - time) & MASK


@inline
def room_without(line: Timeline, first: int, last: int) -> int:
    """What `room_after` would say at the interval's start once the interval is removed."""
    start = at(line, first)
    if line.order[start.flavor] == 1:
        return PERIOD
    return room_after(line, last + 1, start.time, start.flavor)


@inline
def insert_interval(line: Timeline, flavor: int, start: int, first: int, end: int, last: int) -> None:
    """Toggle the flavor from `start` to `end`; `locate` puts these times at `first` and `last`."""
    early, low, late, high = (start, first, end, last) if start < end else (end, last, start, first)
    early_state, late_state = state_before(line, low), state_before(line, high)
    move_items(line.operators, high + 2, high, line.head.size - high)
    move_items(line.operators, low + 1, low, high - low)
    line.head.size += 2
    line.order[flavor] += 1
    sign = 1 - 2 * ((early_state >> flavor) & 1)
    if start < end:
        _write(at(line, low), early, early_state, flavor, sign)
        _write(at(line, high + 1), late, late_state, flavor, -sign)
        _toggle(line, flavor, low, high + 1)
    else:
        _write(at(line, low), early, early_state, flavor, -sign)
        _write(at(line, high + 1), late, late_state, flavor, sign)
        _toggle(line, flavor, high + 1, low)


@inline
def remove_interval(line: Timeline, first: int, last: int) -> None:
    """Remove two successive operators of one flavor."""
    flavor = at(line, first).flavor
    _toggle(line, flavor, first, last)
    low, high = min(first, last), max(first, last)
    move_items(line.operators, low, low + 1, high - low - 1)
    move_items(line.operators, high - 1, high + 1, line.head.size - high - 1)
    line.head.size -= 2
    line.order[flavor] -= 1


@inline
def _write(operator: Record, time: int, state: int, flavor: int, sign: int) -> None:
    operator.time, operator.state, operator.flavor, operator.sign = time, state, flavor, sign


@inline
def _toggle(line: Timeline, flavor: int, first: int, last: int) -> None:
    if last < first:
        line.head.initial ^= 1 << flavor
    while first != last:
        at(line, first).state ^= 1 << flavor
        first = wrapped(line, first + 1)


@routine
def copy_line(source: Timeline, target: Timeline) -> None:
    target.head.size, target.head.initial = source.head.size, source.head.initial
    for i in range(source.head.size):
        target.operators[i] = source.operators[i]
    for flavor in range(len(source.order)):
        target.order[flavor] = source.order[flavor]


@routine
def derive_states(line: Timeline) -> None:
    """Fill in all that follows from the times, the flavors and the initial state."""
    for flavor in range(len(line.order)):
        line.order[flavor] = 0
    state = line.head.initial
    for i in range(line.head.size):
        operator = at(line, i)
        state ^= 1 << operator.flavor
        creates = (state >> operator.flavor) & 1
        operator.state, operator.sign = state, 2 * creates - 1
        line.order[operator.flavor] += creates
