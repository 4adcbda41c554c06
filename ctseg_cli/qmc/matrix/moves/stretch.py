"""What the local moves share: writing a new stretch of operators, and accepting it."""

import math

import numpy as np

from ....model.grids import Array
from ...common.determinant import key_of, position, replace, replacement_ratio, side_of
from ...common.random import below, bits, uniform
from ...common.state import PERIOD, TICK, TIME_AT, Timeline
from ...common.timeline import flavor_at, locate, sign_at, state_before, time_at
from ...runtime import inline, move_items, routine
from ..boost import boost_ratio
from ..cell_boost import cell_boost_change
from ..state import Stretch, Walker
from ..tables import Sectors, Tables
from ..trace import BRAS, KETS, as_operator, end_of, extend_products, kind_of, sandwich, sector_after, start_of

LONGEST = PERIOD // 2
"""Of a stretch, in ticks."""

TRUSTED_TO = 3.0
"""The factor by which a guess of the trace's ratio may be off before fewer moves are accepted for it."""


@inline
def begin(walker: Walker, first: int) -> None:
    """Start a proposal that leaves the operators before `first` as they are."""
    head = walker.stretch.head
    head.first, head.last, head.count = first, first, 0
    head.sector = state_before(walker.line, first)


@inline
def put(walker: Walker, tables: Tables, time: int, kind: int) -> bool:
    """Add a new operator. False if it annihilates the sector."""
    head = walker.stretch.head
    head.sector = tables.sectors.target[np.uint64(kind), np.uint64(head.sector)]
    walker.stretch.operators[np.uint64(head.count)] = as_operator(time, head.sector, kind)
    head.count += 1
    return head.sector >= 0


@inline
def drop(walker: Walker) -> None:
    """Leave out the next old operator."""
    walker.stretch.head.last += 1


@inline
def keep_until(walker: Walker, tables: Tables, time: int) -> bool:
    """Take over the old operators that are earlier than `time`. False if one of them now annihilates its sector."""
    line, head = walker.line, walker.stretch.head
    while time_at(line, head.last) < time:
        if not put(walker, tables, time_at(line, head.last), kind_of(line.operators[np.uint64(head.last)])):
            return False
        head.last += 1
    return True


@inline
def rejoins(walker: Walker) -> bool:
    """Whether the stretch ends in the sector that the rest of the timeline starts from."""
    return walker.stretch.head.sector == state_before(walker.line, walker.stretch.head.last)


@inline
def replace_two(walker: Walker, tables: Tables, first: int, last: int, first_kind: int, last_kind: int) -> bool:
    """Propose other kinds for two operators. False if the sectors forbid it."""
    start = time_at(walker.line, first)
    end = time_at(walker.line, last)
    begin(walker, first)
    drop(walker)
    if not (put(walker, tables, start, first_kind) and keep_until(walker, tables, end)):
        return False
    drop(walker)
    return put(walker, tables, end, last_kind) and rejoins(walker)


@inline
def operator_in_window(walker: Walker) -> int:
    """The index of a random one. There must be one."""
    return walker.status.before_window + below(walker.rng, walker.status.in_window)


@inline
def open_sides(tables: Tables, flavor: int, sector: int) -> int:
    """How many of a flavor's annihilator and creator can act on a sector: 1 or 2."""
    return int(tables.sectors.target[2 * flavor, sector] >= 0) + int(tables.sectors.target[2 * flavor + 1, sector] >= 0)


@inline
def random_kind(walker: Walker, tables: Tables, flavor: int, sector: int) -> int:
    kind = 2 * flavor + bits(walker.rng, 1)
    return kind ^ (tables.sectors.target[kind, sector] < 0)


@inline
def key_for(tables: Tables, kind: int, time: int) -> float:
    """An operator's key in its determinant."""
    return key_of(tables.Delta, kind & 1, kind >> 1, time)


@inline
def place_of(walker: Walker, tables: Tables, index: int) -> int:
    """The row or column of M that belongs to the operator at an index."""
    kind = kind_of(walker.line.operators[index])
    return position(
        walker.dets, tables.block_of[kind >> 1], kind & 1, key_for(tables, kind, time_at(walker.line, index))
    )


@inline
def ordering_sign(first_kind: int, between: int) -> float:
    """Of putting a pair c(τ_e) c†(τ_s) into the time-ordered product, around so many other operators."""
    return 1.0 if (first_kind ^ between) & 1 else -1.0


@inline
def _lowest_action(sectors: Sectors, operators: Array, sector: int, start: int, end: int) -> float:
    """∫E dτ between two times, if the atom were in the lowest state of each sector that the operators lead to."""
    action = 0.0
    for operator in operators:
        action += sectors.ground[np.uint64(sector)] * ((operator >> TIME_AT) - start)
        sector, start = sector_after(operator), operator >> TIME_AT
    return (action + sectors.ground[np.uint64(sector)] * (end - start)) * TICK


@inline
def _first_hurdle(walker: Walker, sectors: Sectors, rest: float, start: int, end: int) -> float:
    """The factor of the ratio that is known without a product of matrices, given the `rest` beside the trace.

    It is 1 unless a guess of the ratio is far from 1, and the move that leads back has its inverse.
    """
    line, head = walker.line, walker.stretch.head
    sector = state_before(line, head.first)
    old = _lowest_action(sectors, line.operators[head.first : head.last], sector, start, end)
    new = _lowest_action(sectors, walker.stretch.operators[: head.count], sector, start, end)
    guess = rest * math.exp(old - new)
    return min(guess * TRUSTED_TO, max(guess / TRUSTED_TO, 1.0))


@routine
def accept_stretch(
    walker: Walker, tables: Tables, bath_ratio: complex, log_retarded: float, odds: float, start: int, end: int
) -> bool:
    """The decision on a stretch that `rejoins`. If it is accepted, all but the determinants follow it.

    `bath_ratio` includes the sign of the time ordering, `odds` is P(back)/P(forth), and the changes lie between the two
    times. Metropolis's rule is applied to two factors in turn, which is Christen and Fox's delayed acceptance.
    """
    line, products, status, head = walker.line, walker.products, walker.status, walker.stretch.head
    first, last = head.first, head.last
    later = line.head.count - head.last
    ratio = bath_ratio
    if tables.retarded.reach:
        ratio *= math.exp(log_retarded)
    if walker.schedule.boosts_cells:
        ratio *= math.exp(cell_boost_change(walker, tables.sectors))
    boost = boost_ratio(line, walker.stretch, tables.crowding, start, end)
    threshold = uniform(walker.rng)
    # Of the boost of twins, one half makes up for the determinant, and the other for the trace.
    hurdle = _first_hurdle(walker, tables.sectors, abs(ratio) * odds * math.sqrt(boost), start, end)
    if not threshold < hurdle:
        return False

    if first >= status.known_kets or later >= status.known_bras:
        extend_products(walker, tables.sectors, first, last)
    trace, log_trace = sandwich(
        products,
        tables.sectors,
        products.bras[later],
        walker.stretch.operators[: head.count],
        products.kets[first],
        state_before(line, first),
        start_of(line, first),
        end_of(line, last),
    )
    log_trace += products.logs[KETS, first] + products.logs[BRAS, later]
    status.ratio = ratio = ratio * boost * trace / status.trace * math.exp(log_trace - status.log_trace)
    if not threshold * max(hurdle, 1.0) < abs(ratio) * odds:
        return False
    status.phase *= ratio / abs(ratio)
    status.trace, status.log_trace = trace, log_trace
    status.known_kets = first + 1
    status.known_bras = later + 1
    splice(line, walker.stretch)
    status.in_window = locate(line, status.window_end) - status.before_window
    return True


@inline
def splice(line: Timeline, stretch: Stretch) -> None:
    """Put the stretch into a timeline."""
    first, last, count = stretch.head.first, stretch.head.last, stretch.head.count
    for i in range(first, last):
        line.order[flavor_at(line, i)] -= kind_of(line.operators[i]) & 1
    if count != last - first:
        move_items(line.operators, first + count, last, line.head.count - last + 4)  # with four places of padding
    for i in range(count):
        line.operators[first + i] = stretch.operators[i]
        line.order[kind_of(stretch.operators[i]) >> 1] += kind_of(stretch.operators[i]) & 1
    line.head.count += count - (last - first)


@routine
def accept_new_keys(
    walker: Walker, tables: Tables, first: int, last: int, keys: tuple[float, float], sign: float, log_retarded: float
) -> bool:
    """`accept_stretch` for a symmetric proposal in which two operators of different blocks get these keys."""
    line, dets = walker.line, walker.dets
    block_1 = tables.block_of[flavor_at(line, first)]
    side_1 = side_of(sign_at(line, first))
    place_1 = place_of(walker, tables, first)
    block_2 = tables.block_of[flavor_at(line, last)]
    side_2 = side_of(sign_at(line, last))
    place_2 = place_of(walker, tables, last)
    ratio_1 = replacement_ratio(dets, tables.Delta, block_1, side_1, place_1, keys[0])
    ratio_2 = replacement_ratio(dets, tables.Delta, block_2, side_2, place_2, keys[1])
    if not accept_stretch(
        walker, tables, sign * ratio_1 * ratio_2, log_retarded, 1.0, time_at(line, first), time_at(line, last)
    ):
        return False
    replace(dets, block_1, side_1, place_1, keys[0], ratio_1)
    replace(dets, block_2, side_2, place_2, keys[1], ratio_2)
    return True
