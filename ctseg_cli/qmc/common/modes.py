"""The modes' own share of the energy: what they hold beyond their thermal energy, and half of their coupling.

It is the mean of the retarded action with `Screening.of_energy` for U_ret, and so needs no sum over frequencies.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ...model.grids import Array
from ...model.plan import Plan
from ...model.screening import Screening
from ..runtime import inline
from .retarded import retarded_action
from .state import Timeline
from .tables import Retarded, retarded_tables, tabulated_K_at_0


class Modes(NamedTuple):
    retarded: Retarded
    pair_cost: Array  # see `tabulated_K_at_0`


@lru_cache(1)
def mode_tables(plan: Plan) -> Modes:
    """They reach nowhere if the plan does not ask for that energy."""
    screening = plan.modes_of.screening.of_energy if plan.modes_of else Screening.none(plan.impurity.flavors)
    impurity = replace(plan.impurity, screening=screening)
    retarded = retarded_tables(impurity)
    return Modes(retarded, tabulated_K_at_0(impurity, retarded))


@inline
def measure_mode_energy(line: Timeline, modes: Modes, weight: float, sums: Array) -> None:
    """Add the weight to sums[0], and β times the energy to sums[1]."""
    if modes.retarded.reach:
        action = retarded_action(line, modes.retarded)
        for flavor in range(len(line.order)):
            action -= line.order[flavor] * modes.pair_cost[flavor]
        sums[0] += weight
        sums[1] -= weight * action
