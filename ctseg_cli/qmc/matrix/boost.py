"""A factor on the weight that keeps the variance of F and I finite. Measurements divide it out.

Two creators of one flavor can follow each other, and so can two annihilators. At a distance δ both the trace and the
determinant vanish like δ, while F and I grow like 1/δ². So such *twins* are sampled (δ₀/δ)² times as often, for δ < δ₀.

An operator of the other side and the same block *parts* twins if it lies between them: Δ jumps there, so the
determinant does not vanish. Boosting those too would gain a factor 1/δ ∝ k for each of k operators. That cancels the
1/k! which bounds the expansion, and the order would run away.

Two other neighbours may need a spin flip or a pair hopping between them, since their product is zero. Then the trace
alone vanishes like δ, and they are sampled δ₁/δ times as often.
"""

import math

from ...model.grids import Array
from ..common.state import MASK, TIME_AT, Timeline
from ..common.timeline import time_at
from ..runtime import inline, routine
from .state import Stretch
from .tables import Crowding
from .trace import kind_of, sector_after

STRONGEST = 1000
"""The factor levels off at δ₀ over this, where M would lose its digits."""


@inline
def _closeness(operator: int, earlier: int, reach: int) -> float:
    """The reach over their distance, and 1 beyond it."""
    ticks = ((operator >> TIME_AT) - (earlier >> TIME_AT)) & MASK
    return reach / max(ticks, reach / STRONGEST) if ticks < reach and operator != earlier else 1.0


@inline
def _next_factor(latest: Array, unparted: int, operator: int, crowding: Crowding) -> tuple[float, int]:
    """Take in one more operator. `unparted` has a bit for each kind whose `latest` operator can still get a twin.

    It is 0 before the first operator. The last entry of `latest` is the previous one of any kind.
    """
    kind = kind_of(operator)
    previous = latest[len(latest) - 1]
    factor = 1.0
    if (unparted >> kind) & 1:
        factor = _closeness(operator, latest[kind], crowding.twin_ticks) ** 2
    if unparted and (crowding.annulled[sector_after(previous), kind_of(previous)] >> kind) & 1:
        factor *= _closeness(operator, previous, crowding.neighbour_ticks)
    latest[kind] = latest[len(latest) - 1] = operator
    return factor, (unparted & ~crowding.parted[kind]) | 1 << kind


@routine
def log_boost(line: Timeline, latest: Array, crowding: Crowding) -> float:
    """Of a whole configuration. `latest` is work space."""
    log, unparted = 0.0, 0
    for i in range(line.head.count):  # a first turn round the circle finds the pairs that reach across τ = 0
        _, unparted = _next_factor(latest, unparted, line.operators[i], crowding)
    for i in range(line.head.count):
        factor, unparted = _next_factor(latest, unparted, line.operators[i], crowding)
        if factor > 1:
            log += math.log(factor)
    return log


@inline
def _of_run(
    line: Timeline, latest: Array, crowding: Crowding, middle: Array, first: int, last: int, before: int, after: int
) -> float:
    """For `middle` in the place of the operators from `first` to `last`, with so many neighbours around the circle."""
    boost, unparted, count = 1.0, 0, line.head.count
    for i in range(first - before, first):
        _, unparted = _next_factor(latest, unparted, line.operators[i if i >= 0 else i + count], crowding)
    for operator in middle:
        factor, unparted = _next_factor(latest, unparted, operator, crowding)
        boost *= factor
    for i in range(last, last + after):
        factor, unparted = _next_factor(latest, unparted, line.operators[i if i < count else i - count], crowding)
        boost *= factor
    return boost


@inline
def boost_ratio(line: Timeline, stretch: Stretch, crowding: Crowding, start: int, end: int) -> float:
    """For a proposal whose changes lie between two times that are less than β/2 apart."""
    first, last, count, near = stretch.head.first, stretch.head.last, line.head.count, crowding.twin_ticks
    before, after = 0, 0
    others = count - (last - first)
    while before < others and (start - time_at(line, first - 1 - before + count * (before >= first))) & MASK < near:
        before += 1
    while after < others and (time_at(line, last + after - count * (last + after >= count)) - end) & MASK < near:
        after += 1
    new = _of_run(line, stretch.latest, crowding, stretch.operators[: stretch.head.count], first, last, before, after)
    return new / _of_run(line, stretch.latest, crowding, line.operators[first:last], first, last, before, after)
