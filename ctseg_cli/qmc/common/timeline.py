"""Finding operators on the circle of imaginary time."""

import numpy as np

from ...model.grids import Array
from ..lanes import LANES
from ..runtime import chunks, count_below, inline, routine
from .state import FLAVOR_AT, MASK, STATE_AT, TIME_AT, Timeline

COUNTED_CHUNKS = 16
"""A longer line is searched."""


@inline
def _bits(line: Timeline, index: int, lowest: int, end: int) -> int:
    """Going through an unsigned index spares the test for a negative one."""
    return (line.operators[np.uint64(index)] >> lowest) & ((1 << (end - lowest)) - 1)


@inline
def time_at(line: Timeline, index: int) -> int:
    """In ticks."""
    return line.operators[np.uint64(index)] >> TIME_AT


@inline
def flavor_at(line: Timeline, index: int) -> int:
    return _bits(line, index, FLAVOR_AT, STATE_AT)


@inline
def sign_at(line: Timeline, index: int) -> int:
    """s: +1 for a creator, and −1 for an annihilator."""
    return _bits(line, index, 0, FLAVOR_AT) - 1


@inline
def state_after(line: Timeline, index: int) -> int:
    """The atom's state, or its sector, just after an operator."""
    return _bits(line, index, STATE_AT, TIME_AT)


@inline
def state_before(line: Timeline, index: int) -> int:
    """The same just before. Index `count` stands for τ = β."""
    return state_after(line, index - 1) if index > 0 else line.head.initial


@inline
def wrapped(line: Timeline, index: int) -> int:
    """Index `count` is index 0."""
    return index if index < line.head.count else 0


@inline
def gap(line: Timeline, first: int, last: int) -> int:
    """The ticks from one operator forward to another."""
    return (time_at(line, last) - time_at(line, first)) & MASK


@routine
def _search(operators: Array, size: int, word: int) -> int:
    first = 0
    count = chunks(size)
    while count > 1:
        half = count >> 1
        first += half * (operators[(first + half) * LANES] < word)
        count -= half
    return first * LANES + count_below(operators, first * LANES, word)


@inline
def locate(line: Timeline, time: int) -> int:
    """The number of operators earlier than `time`. Counting has no branch to mispredict, as a search would."""
    if chunks(line.head.count) > COUNTED_CHUNKS:
        return _search(line.operators, line.head.count, time << TIME_AT)
    earlier = 0
    for chunk in range(chunks(line.head.count)):
        earlier += count_below(line.operators, chunk * LANES, time << TIME_AT)
    return earlier


@routine
def copy_line(source: Timeline, target: Timeline) -> None:
    """All of it, into a timeline that is large enough."""
    for i in range(max(source.head.count, target.head.count)):
        target.operators[i] = source.operators[i]
    target.head.count, target.head.initial = source.head.count, source.head.initial
    target.head.lines = source.head.lines
    for index in range(source.head.lines):
        target.ends[index, 0], target.ends[index, 1] = source.ends[index, 0], source.ends[index, 1]
    for flavor in range(len(source.order)):
        target.order[flavor] = source.order[flavor]
