"""The schedule, from what the warm-up has seen and from counts of the work. Costs are in units of `UNIT`."""

from dataclasses import dataclass

import numpy as np

from ...model.boxes import VertexLayout
from ...model.grids import Array
from ...model.plan import Plan
from ..common.state import Record
from .guards import MEMBERS

UNIT = 2.5e-9
"""Seconds."""

WINDOW_OPERATORS, WINDOW_UPDATES = 8.0, 20
"""In each window. A move needs new products only from there to the last move that was accepted."""

GREEN_MEMORY = 1.0
"""The autocorrelation time of Σ at high frequencies, in turnovers of the operators."""

VERTEX_MEMORY = 1.0
"""The same for the vertices."""

ATOM_SHARE, CORRELATION_SHARE = 0.08, 0.04
"""Of the time. With guards for the atom, χ has terms that few configurations carry, and gets twice its share."""

SPIN_AXES_SHARE = 1.0
"""In the place of the second, where the spins mix: the noise of their χ then rules that of a lattice's."""

LONGEST_CORRELATION = 3.0
"""In intervals between two measurements. Each bin needs one of χ, and a short bin has only a few such intervals."""

GLOBAL_MOVES, LEAST_GLOBAL_SHARE, MORE_GLOBAL_SHARE = 9, 0.04, 0.5
"""The second share of the time is added where they are needed."""

HEALTHY_ACCEPTANCE, LEAST_ACCEPTANCE = 0.08, 0.01

SHIFTS, TRADES, RELABELS = 0.22, 0.3, 0.06
"""Shares of the local updates."""

PROPOSED_LENGTH = 2.5
"""The scale of proposed lengths over the typical accepted one."""


@dataclass(frozen=True)
class Observed:
    """Averages over one stage of the warm-up."""

    order: Array  # of each block
    elements: float = 1.0  # of an operator's matrix
    acceptance: float = 0.2  # of insertions and removals
    length: float = 0.0  # typical of accepted insertions, as a fraction of β; 0 if there were none
    frozen: float = 0.0  # the square of S_z's mean over τ, as a share of its mean square: 1 for a free moment


def tune(schedule: Record, plan: Plan, seen: Observed, measure_every: int | None) -> None:
    """A measurement's interval is the geometric mean of its cost and its autocorrelation time."""
    impurity = plan.sampled.impurity
    operators = 2 * seen.order.sum() + 1
    squares = np.sum(seen.order**2)
    width = 3 if plan.atom.dtype is complex else 1
    step = 20 + 0.7 * width * seen.elements
    update = 90 + 1.3 * step + 0.15 * width * seen.acceptance * squares / len(seen.order)
    trace = operators * step
    determinants = 30 * operators + width * (3 * squares + 0.25 * np.sum(seen.order**3))
    rebuild = trace + determinants
    members = max(map(len, impurity.blocks))
    green = 200 + operators * ((3 + 3 * members) * step + 30) + 5 * width * members * squares
    green += MEMBERS * (determinants * plan.sampled.guarded.any() + trace * plan.guards_atom)
    turnover = operators / max(seen.acceptance, LEAST_ACCEPTANCE)
    every = measure_every or max(2, round(np.sqrt(GREEN_MEMORY * turnover * green / update)))
    cycle = every * update + green

    atom = operators * (30 + 3 * width * seen.elements + plan.n_omega / 3)
    passes = operators * (len(plan.correlated) + 1)
    averages = passes * (30 + width * seen.elements * (4 + 2 * len(plan.correlated)))
    stride = schedule["correlation_stride"] = np.ceil(averages / (LONGEST_CORRELATION * cycle))
    correlation = passes * step + averages / stride
    schedule["measure_every"] = every
    schedule["atom_every"] = np.ceil(atom / (ATOM_SHARE * cycle))
    correlation_share = CORRELATION_SHARE * (1 + (plan.guards_atom and not plan.brief))
    if plan.transverse_spin:
        correlation_share = SPIN_AXES_SHARE
    schedule["correlation_every"] = np.ceil(correlation / (correlation_share * cycle))
    if plan.brief and plan.atom.conserves_spin:
        schedule["correlation_every"] = 0
    schedule["vertex_every"], vertices = 0, 0.0
    if layout := plan.sampled_vertices:
        snapshot = _vertex_cost(layout, operators, step, width)
        schedule["vertex_every"] = np.ceil(np.sqrt(VERTEX_MEMORY * turnover * snapshot * every / cycle) / every)
        vertices = snapshot / schedule["vertex_every"]

    global_share = LEAST_GLOBAL_SHARE + MORE_GLOBAL_SHARE * _need_of_global_moves(plan, seen)
    schedule["global_moves"] = GLOBAL_MOVES
    schedule["rebuild_every"] = np.ceil(3 * (rebuild + 200) / (global_share * update))
    schedule["windows"] = max(1, round(operators / WINDOW_OPERATORS))
    schedule["window_updates"] = WINDOW_UPDATES
    schedule["shift_share"] = SHIFTS
    schedule["trade_share"] = TRADES * (len(seen.order) > 1)
    schedule["relabel_share"] = RELABELS * (not impurity.layout.is_diagonal)
    schedule["update_seconds"] = UNIT * ((1 + ATOM_SHARE + correlation_share + global_share) * cycle + vertices) / every
    if seen.length:
        schedule["length_scale"] = min(0.5, PROPOSED_LENGTH * seen.length)


def _vertex_cost(layout: VertexLayout, operators: float, step: float, width: int) -> float:
    """Of one measurement. About half of the bilinears are ruled out on any one configuration."""
    members = max(map(len, layout.sampled.blocks))
    lines = operators / 2 / layout.flavors.count
    cost = 100 + operators * (40 + layout.span * members * (1 + lines / 4))
    if box := layout.three:
        cost += len(layout.bilinears) * operators * box.n_omega * (4 * step + members * layout.span / 4)
    if four := layout.four:
        cost += width * len(layout.sampled.pairs) * (2 * four.n_nu + four.n_omega) ** 2 * (0.4 + lines / 30)
        cost += four.n_nu**2 * (four.n_omega + four.with_pairs) * len(layout.four_rows)
    return cost


def _need_of_global_moves(plan: Plan, seen: Observed) -> float:
    """From 0 to 1. They alone lead to another valley and flip a frozen moment, and they help where local moves fail."""
    if len(plan.atom.valleys.sectors) > 1:
        return 1.0
    spins_are_averaged = plan.green_row[0, 0] == plan.green_row[1, 1]
    return max(0.0 if spins_are_averaged else seen.frozen**2, 1 - seen.acceptance / HEALTHY_ACCEPTANCE)
