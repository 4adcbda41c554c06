"""A factor on the weight that keeps the variance of F and I finite. Measurements divide it out.

Two creators of one flavor can follow each other, and so can two annihilators. At a distance δ both the trace and the
determinant vanish like δ, while F and I grow like 1/δ². So such a pair is sampled (δ₀/δ)² times as often, for δ < δ₀.
"""

import math

from ...model.grids import Array
from ..common.state import MASK, TIME_AT, Timeline
from ..common.timeline import flavor_at, time_at
from ..runtime import inline, routine
from .state import Stretch
from .trace import kind_of

STRONGEST = 1000
"""The factor levels off at δ₀ over this, where M would lose its digits."""


@inline
def _factor(operator: int, before: int, crowded: int) -> float:
    """For two operators of one flavor in a row."""
    ticks = ((operator >> TIME_AT) - (before >> TIME_AT)) & MASK
    if ticks >= crowded or kind_of(operator) != kind_of(before):
        return 1.0
    return (crowded / max(ticks, crowded / STRONGEST)) ** 2


@routine
def log_boost(line: Timeline, latest: Array, crowded: int) -> float:
    """Of a whole configuration. `latest` is work space."""
    log = 0.0
    for i in range(line.head.count):
        latest[flavor_at(line, i)] = line.operators[i]
    for i in range(line.head.count):
        operator, flavor = line.operators[i], flavor_at(line, i)
        factor = _factor(operator, latest[flavor], crowded)
        if factor > 1 and latest[flavor] != operator:
            log += math.log(factor)
        latest[flavor] = operator
    return log


@inline
def _next_factor(latest: Array, seen: int, operator: int, crowded: int) -> tuple[float, int]:
    """Take in one more operator of a run. `seen` has a bit for each flavor that has had one."""
    flavor = kind_of(operator) >> 1
    factor = _factor(operator, latest[flavor], crowded) if (seen >> flavor) & 1 else 1.0
    latest[flavor] = operator
    return factor, seen | 1 << flavor


@inline
def _of_run(
    line: Timeline, latest: Array, crowded: int, middle: Array, first: int, last: int, before: int, after: int
) -> float:
    """For `middle` in the place of the operators from `first` to `last`, with so many neighbours around the circle."""
    boost, seen, count = 1.0, 0, line.head.count
    for i in range(first - before, first):
        _, seen = _next_factor(latest, seen, line.operators[i if i >= 0 else i + count], crowded)
    for operator in middle:
        factor, seen = _next_factor(latest, seen, operator, crowded)
        boost *= factor
    for i in range(last, last + after):
        factor, seen = _next_factor(latest, seen, line.operators[i if i < count else i - count], crowded)
        boost *= factor
    return boost


@inline
def boost_ratio(line: Timeline, stretch: Stretch, crowded: int, start: int, end: int) -> float:
    """For a proposal whose changes lie between two times that are less than β/2 apart."""
    first, last, count = stretch.head.first, stretch.head.last, line.head.count
    before, after, others = 0, 0, count - (last - first)
    while before < others and (start - time_at(line, first - 1 - before + count * (before >= first))) & MASK < crowded:
        before += 1
    while after < others and (time_at(line, last + after - count * (last + after >= count)) - end) & MASK < crowded:
        after += 1
    new = _of_run(line, stretch.latest, crowded, stretch.operators[: stretch.head.count], first, last, before, after)
    return new / _of_run(line, stretch.latest, crowded, line.operators[first:last], first, last, before, after)
