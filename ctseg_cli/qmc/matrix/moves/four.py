"""Insert or remove four operators in a row. Some terms of a general atom and bath cannot be reached by pairs.

See Sémon, Sordi and Tremblay, Phys. Rev. B 89, 165113 (2014).
"""

from ....model.grids import Array
from ...common.random import below, random_time, uniform
from ...common.state import EVEN, PERIOD, TICK
from ...common.timeline import copy_line, gap, locate, state_after, state_before, time_at
from ...runtime import inline, routine
from ..state import Trial, Walker
from ..tables import Tables
from ..trace import end_of, kind_of
from .stretch import begin, put, splice
from .whole import accept_trial

SPAN = 2.0
"""The four lie within so many times the scale of proposed pairs."""


@inline
def _room(walker: Walker, start: int, following: int) -> int:
    return min(end_of(walker.line, following) - start, int(SPAN * walker.schedule.length_scale * PERIOD))


@inline
def _closing_kinds(tables: Tables, sector: int, end_sector: int, chosen: int) -> tuple[int, int]:
    """How many kinds lead from one sector to the other, and the one with the number `chosen`."""
    count, found = 0, 0
    for kind in range(len(tables.sectors.target)):
        if tables.sectors.target[kind, sector] == end_sector:
            found = kind if count == chosen else found
            count += 1
    return count, found


@inline
def _insertion_odds(tables: Tables, room: int, closings: int, operators: int) -> float:
    """P(remove)/P(insert), for four that bring the timeline to so many operators."""
    return len(tables.sectors.target) ** 3 * closings * (room * TICK) ** 3 / (6 * operators)


@inline
def _accept_stretch(walker: Walker, trial: Trial, tables: Tables, four: Array, odds: float) -> bool:
    changed = 0
    for operator in four:
        changed |= 1 << (kind_of(operator) >> 1)
    copy_line(walker.line, trial.line)
    splice(trial.line, walker.stretch)
    return accept_trial(walker, trial, tables, changed, odds)


@routine
def insert_four(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """Three are of any kind, and the last is one that leads back to the first sector."""
    line, rng, head = walker.line, walker.rng, walker.stretch.head
    start = random_time(walker.rng)
    first = locate(line, start)
    room = _room(walker, start, first)
    x = int(uniform(rng) * room) & EVEN
    y = int(uniform(rng) * room) & EVEN
    z = int(uniform(rng) * room) & EVEN
    low, high = min(x, y, z), max(x, y, z)
    middle = x + y + z - low - high
    begin(walker, first)
    for offset in (0, low, middle):
        if not put(walker, tables, start + offset, below(rng, len(tables.sectors.target))):
            return False
    closings, _ = _closing_kinds(tables, head.sector, state_before(line, first), 0)
    if closings == 0 or not 0 < low < middle < high:
        return False
    put(
        walker,
        tables,
        start + high,
        _closing_kinds(tables, head.sector, state_before(line, first), below(rng, closings))[1],
    )
    odds = _insertion_odds(tables, room, closings, line.head.count + 4)
    return _accept_stretch(walker, trial, tables, walker.stretch.operators[:4], odds)


@routine
def remove_four(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """They start at a random operator."""
    line = walker.line
    first = below(walker.rng, line.head.count)
    if first + 4 > line.head.count or state_after(line, first + 3) != state_before(line, first):
        return False
    room = _room(walker, time_at(line, first), first + 4)
    if gap(line, first, first + 3) >= room:
        return False
    closings, _ = _closing_kinds(tables, state_after(line, first + 2), state_before(line, first), 0)
    begin(walker, first)
    walker.stretch.head.last = first + 4
    odds = 1 / _insertion_odds(tables, room, closings, line.head.count)
    return _accept_stretch(walker, trial, tables, line.operators[first : first + 4], odds)
