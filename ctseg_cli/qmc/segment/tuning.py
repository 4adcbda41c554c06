"""How often to measure, rebuild and try global moves, from what the warm-up has seen and what `costs.py` says."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from ...model.plan import Plan
from ..common.state import PERIOD, Record
from .costs import Costs
from .window import MARGIN

STRONGEST_BOOST = 20.0
"""Of ln w for each segment."""

WINDOW_LIMIT = 130
"""The order limit from which windows pay."""

WINDOW_ROOM, WINDOW_UPDATES = 1.35, 1.5
"""A window has room for WINDOW_ROOM √limit segments of a flavor, and gets WINDOW_UPDATES · limit updates for each.
The cost of an error bar is flat around these: fewer updates do not repay the matrix products, and more leave the rest
of the circle waiting."""

WINDOWS_PER_MEASUREMENT = 3
"""Of the whole M, which changes little from one window to the next."""

GREEN_MEMORY, THREE_LEG_MEMORY, FOUR_LEG_MEMORY = 1.2, 4.0, 0.6
"""Autocorrelation times, in turnovers of the operators. G⁽⁴⁾ is renewed by every single operator."""

CHI_SHARE, CHI_TAU_SHARE = 0.15, 0.02
"""The most that these measurements may add to the time."""

GLOBAL_MOVES, GLOBAL_COST = 6, 5.0
"""Follow each rebuild, and cost so many rebuilds together with it."""

LEAST_GLOBAL_SHARE, MORE_GLOBAL_SHARE = 0.03, 0.6
"""Of the time. The second is added where local moves fail, or never leave a state."""

HEALTHY_ACCEPTANCE, LEAST_ACCEPTANCE = 0.25, 0.02

LEAST_TRADES, TRADES, FROZEN_TRADES = 0.05, 0.28, 0.4
"""Shares of the local updates. The last two count as far as trades are accepted; the last where a moment is frozen."""

PROPOSED_LENGTH = 2.5
"""The scale of proposed lengths over the typical accepted one, at which most are accepted."""


@dataclass(frozen=True)
class Observed:
    """Averages over one stage of the warm-up."""

    order: Array
    acceptance: float = 0.5  # of insertions and removals
    trade_acceptance: float = 0.5
    length: float = 0.0  # typical of accepted insertions, as a fraction of β; 0 if there were none
    frozen: float = 0.0  # (2n − 1)², with n averaged over τ: near 1 if a state lasts through all of β


class WindowShape(NamedTuple):
    """All are zero if the chain uses no windows."""

    length: int = 0  # in ticks
    updates: int = 0
    measure_every: int = 0


def first_length_scale(plan: Plan) -> float:
    """A few times the shortest time of the model, as a fraction of β."""
    return min(0.25, 4 / plan.bandwidth)


def window(plan: Plan, limit: int) -> WindowShape:
    """G is measured after about one update for each segment. The lines of a spin bath reach out of any window."""
    if limit < WINDOW_LIMIT or plan.impurity.spin_bath is not None:
        return WindowShape()
    room = WINDOW_ROOM * np.sqrt(limit)
    flavors = plan.impurity.flavors
    return WindowShape(int(PERIOD * room / limit), int(WINDOW_UPDATES * limit * flavors), int(room * flavors))


def boost_step(order: Array, log_boost: Array) -> Array:
    """G is measured only where a flavor has segments, so a rare flavor is sampled more often and reweighted."""
    target = min(0.4, 1 / len(order))
    return np.clip(log_boost + np.clip(np.log(target / (order + 1e-9)), -2, 2), 0, STRONGEST_BOOST) - log_boost


def tune(schedule: Record, plan: Plan, reach: float, seen: Observed, measure_every: int | None) -> None:
    """`reach` is that of K, as a fraction of β."""
    costs = Costs(plan, np.bincount(plan.impurity.block_of, seen.order) + 0.5, reach)
    update = costs.update()
    length, updates, _ = window(plan, schedule["order_limit"])
    if updates:
        update = costs.update_in_window(length / PERIOD, length / PERIOD * (1 + 2 * MARGIN), updates)
    turnover = costs.operators / max(seen.acceptance, LEAST_ACCEPTANCE)

    def best_interval(cost: float, memory: float) -> float:
        """In updates: the geometric mean of a measurement's cost and its autocorrelation time."""
        return float(np.sqrt(memory * turnover * cost / update))

    every = measure_every or max(WINDOWS_PER_MEASUREMENT * updates, 2, round(best_interval(costs.green, GREEN_MEMORY)))
    cycle = every * update + costs.green
    snapshots = 0.0
    schedule["measure_every"], schedule["snapshot_every"] = every, 0
    schedule["chi_every"] = np.ceil(costs.chi / (CHI_SHARE * cycle))
    schedule["chi_tau_every"] = 0 if plan.brief else np.ceil(costs.chi_tau / (CHI_TAU_SHARE * cycle))
    if plan.vertices:
        memory = FOUR_LEG_MEMORY if plan.vertices.four else THREE_LEG_MEMORY
        schedule["snapshot_every"] = np.ceil(best_interval(costs.snapshot, memory) / every)
        snapshots = costs.snapshot / schedule["snapshot_every"]

    stuck = max(seen.frozen**2, 1 - seen.acceptance / HEALTHY_ACCEPTANCE)
    global_share = LEAST_GLOBAL_SHARE + MORE_GLOBAL_SHARE * stuck
    schedule["trade_share"] = LEAST_TRADES + (TRADES + FROZEN_TRADES * seen.frozen) * seen.trade_acceptance
    schedule["global_moves"] = GLOBAL_MOVES
    schedule["rebuild_every"] = np.ceil(GLOBAL_COST * costs.rebuild / (global_share * update))
    schedule["update_seconds"] = 1e-9 * ((1 + CHI_SHARE + CHI_TAU_SHARE + global_share) * cycle + snapshots) / every
    if seen.length:
        schedule["length_scale"] = min(0.5, PROPOSED_LENGTH * seen.length)
