"""Insert a segment or an anti-segment. The state at a random time decides which, so no proposal is void."""

import math

from ..determinant import grow, ordering_sign, schur_complement
from ..jit import inline
from ..local_weight import own_K, retarded_potential, static_change
from ..random import below, random_time, uniform
from ..state import MASK, TICK, Walker
from ..tables import Tables
from ..timeline import insert_interval, locate, room_after, state_before
from .metropolis import accept


@inline
def insertion_odds(walker: Walker, operators: int, length: int, room: int) -> float:
    """P(remove)/P(insert) for an interval that brings the number of operators to `operators`.

    Lengths are proposed with a density ∝ 1/(length + scale)² below `room`: mostly short, as they are accepted,
    but with a tail that reaches any length.
    """
    scale, length_, room_ = walker.schedule.length_scale, length * TICK, room * TICK
    return len(walker.line.order) * room_ * (length_ + scale) ** 2 / (scale * (room_ + scale) * operators)


@inline
def insert(walker: Walker, tables: Tables) -> bool:
    line, rng = walker.line, walker.rng
    flavor, start = below(rng, len(line.order)), random_time(rng)
    first = locate(line, start)
    room = room_after(line, first, start, flavor)
    scale, u = walker.schedule.length_scale, uniform(rng)
    length = int(room * u * scale / (scale + room * TICK * (1 - u)))
    if not 0 < length < room:
        return False
    end = (start + length) & MASK
    sign = 1 - 2 * ((state_before(line, first) >> flavor) & 1)
    creator, annihilator = (start, end) if sign > 0 else (end, start)

    log_local, passed = static_change(line, tables, flavor, start, first, length)
    if tables.reach:
        log_local += sign * retarded_potential(line, tables, flavor, start, first, length)
        log_local -= own_K(tables, flavor, length) + tables.K_plateau[flavor]

    block = tables.block_of[flavor]
    schur = schur_complement(walker.dets, tables.Delta, block, flavor, creator, annihilator)

    ratio = math.exp(log_local + walker.log_boost[flavor]) * schur * ordering_sign(creator, annihilator)
    if not accept(walker, ratio, insertion_odds(walker, line.head.size + 2, length, room)):
        return False
    last = first + passed - (line.head.size if end < start else 0)
    insert_interval(line, flavor, start, first, end, last)
    grow(walker.dets, block, flavor, creator, annihilator, schur)
    walker.status.accepted_length += math.sqrt(length * TICK)
    return True
