"""A factor on the weight that makes rare kinds of configuration common. Measurements divide it out.

It is a table, which `boost_tuning.py` fills for the few models that need it. Its *cells* tell configurations apart by
their mean charge, by their order, and by whether the atom's charge spans two or more. Turning one around the circle
changes none of the three.
"""

from typing import NamedTuple

from ...model.grids import Array
from ..common.state import PERIOD, TIME_AT, Timeline
from ..runtime import inline, routine
from .state import BOOSTED_ORDERS, Walker
from .tables import Sectors
from .trace import kind_of


class Charge(NamedTuple):
    """What is known of N(τ) after some of the operators."""

    now: int
    lowest: int
    highest: int
    integral: int  # from 0 to β in ticks, if no operator follows


@inline
def _after(charge: Charge, operators: Array) -> Charge:
    now, lowest, highest, integral = charge
    for operator in operators:
        sign = 2 * (kind_of(operator) & 1) - 1
        now += sign
        lowest = min(lowest, now)
        highest = max(highest, now)
        integral += sign * (PERIOD - (operator >> TIME_AT))
    return Charge(now, lowest, highest, integral)


@inline
def _cell(sectors: Sectors, line: Timeline, first: int, last: int, middle: Array) -> tuple[int, int, int]:
    """With `middle` in the place of the operators from `first` to `last`. The last order stands for all beyond it."""
    initial = int(sectors.charges[line.head.initial, 0] + 0.5)
    charge = Charge(initial, initial, initial, initial * PERIOD)
    charge = _after(charge, line.operators[:first])
    charge = _after(charge, middle)
    charge = _after(charge, line.operators[last : line.head.count])
    nearest_charge = (charge.integral + PERIOD // 2) // PERIOD
    order = (line.head.count + len(middle) - (last - first)) // 2
    return nearest_charge, min(order, BOOSTED_ORDERS - 1), int(charge.highest - charge.lowest >= 2)


@routine
def _own_cell(sectors: Sectors, line: Timeline) -> tuple[int, int, int]:
    return _cell(sectors, line, 0, 0, line.operators[:0])


@inline
def log_cell_boost(walker: Walker, sectors: Sectors, line: Timeline) -> float:
    return walker.log_boost[_own_cell(sectors, line)] if walker.schedule.boosts_cells else 0.0


@routine
def cell_boost_change(walker: Walker, sectors: Sectors) -> float:
    """Of the logarithm, if the proposed stretch is put into the timeline."""
    head = walker.stretch.head
    proposed = _cell(sectors, walker.line, head.first, head.last, walker.stretch.operators[: head.count])
    return walker.log_boost[proposed] - walker.log_boost[_own_cell(sectors, walker.line)]


@routine
def count_visit(walker: Walker, sectors: Sectors) -> None:
    """To the histogram from which the table is tuned."""
    walker.visits[_own_cell(sectors, walker.line)] += 1
