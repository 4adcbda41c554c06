"""How often to measure, rebuild and try global moves.

Every choice follows from counts and a fixed model of what the work costs, never from a clock, so a seeded run
repeats exactly. The costs are nanoseconds on one core of a 2023 server; only their ratios matter.
"""

from dataclasses import dataclass

import numpy as np

from ..model.grids import Array
from ..model.plan import Plan
from .state import Record

STRONGEST_BOOST = 20.0


@dataclass(frozen=True)
class Observed:
    """Averages over one stage of the warm-up."""

    order: Array
    acceptance: float = 0.5  # of insertions and removals
    trade_acceptance: float = 0.5
    length: float = 0.0  # typical of accepted insertions, as a fraction of β; 0 if there were none
    frozen: float = 0.0  # (2n − 1)², with n averaged over τ: near 1 if a state lasts through all of β


def first_length_scale(plan: Plan) -> float:
    return min(0.25, 4 / plan.bandwidth)


def order_limit(order: float) -> int:
    """Room for the usual fluctuations around this order."""
    return int(order + 4 * np.sqrt(order) + 6)


def boost_step(order: Array, log_boost: Array) -> Array:
    """G is measured only where a flavor has segments, so a rare flavor is sampled more often and reweighted."""
    target = min(0.4, 1 / len(order))
    return np.clip(log_boost + np.clip(np.log(target / (order + 1e-9)), -2, 2), 0, STRONGEST_BOOST) - log_boost


def tune(schedule: Record, plan: Plan, reach: float, seen: Observed, measure_every: int | None) -> None:
    """`reach` is that of K, as a fraction of β."""
    impurity = plan.impurity
    sizes = np.bincount(impurity.block_of, seen.order) + 0.5
    operators, squares = 2 * sizes.sum(), np.sum(sizes**2)
    neighbours = operators * min(1.0, 2 * reach)

    update = 100 + 2 * sizes.mean() + 0.12 * squares / len(sizes) + 1.2 * neighbours + 0.2 * operators
    green = 60 + 1.5 * squares + operators * (22 + 0.1 * sizes.mean() + 0.6 * neighbours)
    chi = 100 + (operators * 0.3 + impurity.flavors**2 * 0.1) * (plan.n_omega + 40) + 40 * impurity.flavors
    chi_tau = 20 + operators**2
    rebuild = 100 + np.sum(60 * sizes + 6 * sizes**2 + 0.1 * sizes**3) + operators * (30 + 0.6 * neighbours)

    if plan.guarded.any():
        green += 2 * rebuild

    # With a cost c for each measurement and an autocorrelation time τ, both in updates, the best interval is √(cτ).
    turnover = operators / max(seen.acceptance, 0.02)
    every = measure_every or max(2, round(np.sqrt(1.2 * turnover * green / update)))
    cycle = every * update + green
    schedule["measure_every"] = every
    schedule["chi_every"] = np.ceil(chi / (0.15 * cycle))
    schedule["chi_tau_every"] = 0 if plan.brief else np.ceil(chi_tau / (0.02 * cycle))
    schedule["snapshot_every"] = 0
    snapshots = 0.0
    if plan.vertices:
        snapshot = _snapshot_cost(plan, float(sizes.max()))
        memory = turnover * (0.6 if plan.vertices.four else 4)  # G⁽⁴⁾ is renewed by every single operator
        schedule["snapshot_every"] = np.ceil(np.sqrt(memory * snapshot / update) / every)
        snapshots = snapshot / schedule["snapshot_every"]

    # Where local moves are seldom accepted, or never leave a state, the global ones do the work.
    global_share = 0.03 + 0.6 * max(seen.frozen**2, 1 - seen.acceptance / 0.25)
    schedule["trade_share"] = 0.05 + (0.28 + 0.4 * seen.frozen) * seen.trade_acceptance
    schedule["global_moves"] = 6
    schedule["rebuild_every"] = np.ceil(5 * rebuild / (global_share * update))
    schedule["update_seconds"] = 1e-9 * ((1.2 + global_share) * cycle + snapshots) / every
    if seen.length:
        schedule["length_scale"] = min(0.5, 2.5 * seen.length)


def _snapshot_cost(plan: Plan, size: float) -> float:
    layout = plan.vertices
    assert layout
    cost = 2 * len(layout.pairs) * layout.span * (size + 4) * (1 + size / 20)
    if box := layout.three:
        cost += len(layout.pairs) / 2 * box.n_omega * (box.n_nu + box.n_omega) * (size + 2 * plan.impurity.flavors + 10)
    if four := layout.four:
        cost += len(layout.pairs) * (2 * four.n_nu + four.n_omega) ** 2 * (1.5 + size / 10)
        cost += 2 * four.n_nu**2 * four.n_omega * (0.3 * len(layout.four_rows) + 0.6 * len(layout.pairs))
    return cost
