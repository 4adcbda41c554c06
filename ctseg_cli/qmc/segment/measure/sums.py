"""The sums that measurements add to, and the order in which they are made."""

import math
from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ....model.plan import Plan
from ...common.batch import Batch
from ...common.chi import density_transform, measure_chi
from ...common.modes import Modes, measure_mode_energy, mode_tables
from ...common.orders import measure_orders
from ...common.state import Determinants, aligned_zeros
from ...lanes import LANES, padded
from ...runtime import inline, routine
from ..determinant import build
from ..moves.metropolis import log_boost, rebuild
from ..state import Walker
from ..tables import Tables
from .chi_tau import measure_chi_tau
from .field import Operators, describe_operators, measure_field_moments
from .green import measure_green
from .occupation import PROBES, measure_chi_at_origin, measure_occupation
from .snapshot import take_snapshot
from .spin import lines_reweighting, measure_lines, measure_spin_field

WEIGHTS = ("count", "weight", "absolute_weight", "chi_weight", "chi_tau_weight")
COUNT, WEIGHT, ABSOLUTE_WEIGHT, CHI_WEIGHT, CHI_TAU_WEIGHT = range(len(WEIGHTS))


class Sums(NamedTuple):
    """Measurements made at different intervals each have their own total weight."""

    weights: Array
    green: Array
    states: Array
    orders: Array
    probes: Array
    field_moments: Array
    chi: Array
    chi_density: Array
    chi_at_origin: Array
    chi_tau: Array
    spin_lines: Array
    mode_energy: Array

    @staticmethod
    def allocate(plan: Plan, capacity: int) -> "Sums":
        """With room for orders below `capacity`."""
        flavors = plan.impurity.flavors
        chi_rows = plan.chi_row.max() + 1
        n_omega = padded(plan.n_omega)
        at_origin = flavors * plan.measure.chi_without_translation
        counts_lines = len(plan.order_groups) > 0 and plan.impurity.spin_bath is not None
        return Sums(
            weights=np.zeros(len(WEIGHTS)),
            green=aligned_zeros(plan.green_row.max() + 1, plan.cells, LANES),
            states=np.zeros(1 << flavors),
            orders=np.zeros((flavors + len(plan.order_groups) + counts_lines, capacity)),
            probes=np.zeros((2, len(PROBES))),
            field_moments=np.zeros((3, flavors)),
            chi=aligned_zeros(chi_rows, n_omega),
            chi_density=np.zeros(flavors),
            chi_at_origin=np.zeros((at_origin, at_origin, n_omega)),
            chi_tau=np.zeros((chi_rows, plan.measure.n_tau)),
            spin_lines=np.zeros(plan.spin_cells + 3),
            mode_energy=np.zeros(2),
        )

    def clear(self) -> None:
        for values in self:
            values.fill(0)


class Workspace(NamedTuple):
    """The rows that results go to, and what a measurement prepares."""

    green_row: Array
    chi_row: Array
    order_groups: Array
    operators: Operators
    kinks: Array
    modes: Modes

    @staticmethod
    def allocate(plan: Plan, capacity: int) -> "Workspace":
        blocks = len(plan.impurity.blocks)
        return Workspace(
            green_row=plan.green_row.astype(np.uint16),
            chi_row=plan.chi_row.astype(np.uint16),
            order_groups=plan.order_groups,
            operators=Operators.allocate(blocks, 2, capacity),
            kinks=aligned_zeros(plan.impurity.flavors, 2, padded(plan.n_omega)),
            modes=mode_tables(plan),
        )


@inline
def _is_due(walker: Walker, every: int) -> bool:
    return every > 0 and walker.status.measurements % every == 0


@inline
def _reweight(walker: Walker, spare: Determinants, tables: Tables) -> float:
    """The true weight over the sampled one. With a guard, this also builds the true M in `spare`."""
    log_ratio = -log_boost(walker, walker.line)
    sign = walker.status.sign
    if tables.is_guarded:
        rebuild(walker, tables)
        sign = 1.0
        for block in range(len(spare.size)):
            build(spare, tables.true_Delta, tables.block_of, block, walker.line)
            log_ratio += spare.log_size[block] - walker.dets.log_size[block]
            sign *= spare.sign[block]
    return sign * math.exp(log_ratio) * lines_reweighting(walker.line, tables.spin)


@routine
def measure(walker: Walker, spare: Determinants, tables: Tables, sums: Sums, work: Workspace, batch: Batch) -> None:
    """All that is due on this configuration."""
    line, schedule = walker.line, walker.schedule
    weight = _reweight(walker, spare, tables)
    if weight == 0:
        return
    dets = spare if tables.is_guarded else walker.dets
    sums.weights[COUNT] += 1
    sums.weights[WEIGHT] += weight
    sums.weights[ABSOLUTE_WEIGHT] += abs(weight)

    describe_operators(line, dets, tables, work.operators)
    measure_green(dets, work.operators, weight, work.green_row, sums.green)
    measure_occupation(line, weight, sums.states, sums.probes)
    measure_orders(line, work.order_groups, weight, sums.orders)
    if len(sums.orders) > len(line.order) + len(work.order_groups):
        sums.orders[len(sums.orders) - 1, line.head.lines] += weight
    measure_lines(line, tables.spin, weight, sums.spin_lines)
    measure_spin_field(line, dets, tables, tables.spin, work.operators, weight, work.green_row, sums.green)
    chi_is_due = _is_due(walker, schedule.chi_every)
    snapshot_is_due = _is_due(walker, schedule.snapshot_every)
    if chi_is_due or snapshot_is_due:
        density_transform(line, work.kinks)
    if chi_is_due:
        sums.weights[CHI_WEIGHT] += weight
        measure_chi(work.kinks, weight, work.chi_row, sums.chi, sums.chi_density)
        measure_chi_at_origin(line, work.kinks, weight, sums.chi_at_origin)
        measure_field_moments(walker, tables, weight, sums.field_moments)
        measure_mode_energy(line, work.modes, weight, sums.mode_energy)
    if _is_due(walker, schedule.chi_tau_every):
        sums.weights[CHI_TAU_WEIGHT] += weight
        measure_chi_tau(line, weight, work.chi_row, sums.chi_tau)
    if snapshot_is_due:
        take_snapshot(dets, work.operators, work.kinks, weight, batch)
    walker.status.measurements += 1
