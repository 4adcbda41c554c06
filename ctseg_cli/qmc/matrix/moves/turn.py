"""Turn the whole configuration around the circle, so that the cut lies elsewhere, and choose a group there.

Of the weight, only the group's share of the trace changes. The move is its own inverse.
"""

import math

from ....model.grids import Array
from ...common.random import random_time, uniform
from ...common.state import ANNIHILATOR, MASK, PERIOD, TIME_AT, Determinants
from ...common.timeline import copy_line, locate, state_before
from ...lanes import LANES
from ...runtime import chunks, inline, load, routine, store
from ..state import Trial, Walker
from ..tables import Tables
from ..trace import forget_products, whole_trace

HIGHER_GROUP = 0.3
"""A proposal reaches group g ≥ 1, or a higher one, with this probability over g."""


@inline
def _random_group(rng: Array, size: int) -> int:
    return int(min(HIGHER_GROUP / (1 - uniform(rng)), chunks(size) - 1)) if size > LANES else 0


@inline
def _group_probability(size: int, group: int) -> float:
    """The last group takes what is left."""
    reached = HIGHER_GROUP / group if group else 1.0
    return reached if group == chunks(size) - 1 else reached - HIGHER_GROUP / (group + 1)


@routine
def turn(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """Each operator that passes the cut changes the sign of its row of Δ, and of the time ordering."""
    line, status, sectors, turned = walker.line, walker.status, tables.sectors, trial.line
    cut = random_time(walker.rng)
    first = locate(line, cut)
    count = line.head.count
    copy_line(line, turned)
    turned.head.initial = state_before(line, first)
    for i in range(count):
        operator = line.operators[first + i if first + i < count else first + i - count]
        turned.operators[i] = (operator - (cut << TIME_AT)) & ((PERIOD << TIME_AT) - 1)
    old_size, size = sectors.size[line.head.initial], sectors.size[turned.head.initial]
    group = _random_group(walker.rng, size)

    ratio = status.trace / status.trace
    if max(size, old_size) > LANES or sectors.is_pinned:
        trace, log_trace = whole_trace(walker.products, sectors, turned, group)
        ratio = trace / status.trace * math.exp(log_trace - status.log_trace)
        odds = _group_probability(old_size, status.group) / _group_probability(size, group)
        if not uniform(walker.rng) < abs(ratio) * odds:
            return False
        status.trace, status.log_trace = trace, log_trace
    status.ratio, status.group = ratio, group
    status.phase *= ratio / abs(ratio)
    copy_line(turned, line)
    _turn_determinants(walker.dets, cut)
    forget_products(walker, sectors)
    return True


@inline
def _turn_determinants(dets: Determinants, cut: int) -> None:
    for block in range(len(dets.size)):
        size, signs = dets.size[block], (dets.row[block], dets.product[block])
        for side in range(2):
            for i in range(size):
                passes = int(dets.key[block, side, i]) & MASK < cut
                dets.key[block, side, i] += passes * PERIOD - cut
                signs[side][i] = 1 - 2 * passes
        for e in range(size):
            for chunk in range(chunks(size)):
                place = block, e, chunk * LANES
                store(
                    dets.M,
                    place,
                    load(dets.M, place) * (signs[ANNIHILATOR][e] * load(dets.product, (block, chunk * LANES))),
                )
