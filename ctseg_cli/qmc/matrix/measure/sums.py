"""The sums that measurements add to, and the order in which they are made."""

import math
from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ....model.plan import Plan
from ...common.lanes import LANES, padded
from ...common.orders import measure_orders
from ...common.state import Determinants, Timeline, aligned_zeros
from ...runtime import inline, routine
from ..boost import log_boost
from ..moves.whole import build
from ..state import Trial, Walker
from ..tables import Sectors, Tables
from .atom import Observables, mean_charges, measure_bosonic_field, measure_channels, measure_density_matrix
from .correlation import measure_correlation
from .energy import Intervals, correlate_energies, describe_intervals
from .green import GreenWork, measure_green

WEIGHTS = ("count", "weight", "absolute_weight", "chi_weight", "correlation_weight")
COUNT, WEIGHT, ABSOLUTE_WEIGHT, CHI_WEIGHT, CORRELATION_WEIGHT = range(len(WEIGHTS))


class Sums(NamedTuple):
    """Measurements made at different intervals each have their own total weight."""

    weights: Array
    green: Array
    orders: Array
    probes: Array
    rho: Array
    field_moments: Array
    channels: Array
    correlation: Array
    at_origin: Array

    @staticmethod
    def allocate(plan: Plan, elements: int, dtype: type) -> "Sums":
        """For a density matrix of so many elements."""
        flavors = plan.impurity.flavors
        return Sums(
            weights=np.zeros(len(WEIGHTS)),
            green=aligned_zeros(plan.sampled.green_row.max() + 1, plan.sampled.cells, LANES, dtype=dtype),
            orders=np.zeros((flavors + len(plan.order_groups), 0)),
            probes=np.zeros((2, 4)),
            rho=np.zeros(elements, dtype),
            field_moments=np.zeros((3, flavors)),
            channels=aligned_zeros(2, padded(plan.n_omega)),
            correlation=np.zeros((plan.chi_row.max() + 1 + flavors, plan.correlation_cells + 2)),
            at_origin=np.zeros(flavors + 1),
        )

    def clear(self) -> None:
        """Start afresh."""
        for values in self:
            values.fill(0)


class Workspace(NamedTuple):
    """The rows that results go to, and what a measurement prepares."""

    observables: Observables
    intervals: Intervals
    green: GreenWork
    correlation_row: Array
    order_groups: Array
    matrices: Array
    kinks: Array

    @staticmethod
    def allocate(plan: Plan, observables: Observables, operators: int, states: int, dets: Determinants) -> "Workspace":
        """For up to so many operators, and states in a sector."""
        flavors, dtype = plan.impurity.flavors, dets.M.dtype.type
        return Workspace(
            observables=observables,
            intervals=Intervals.allocate(operators, states, dtype),
            green=GreenWork(
                plan.sampled.green_row, np.zeros(dets.key.shape, np.int64), np.zeros(dets.key.shape, dtype)
            ),
            correlation_row=np.column_stack([plan.chi_row, plan.chi_row.max() + 1 + np.arange(flavors)]),
            order_groups=plan.order_groups,
            matrices=np.zeros((2, states**2), dtype),
            kinks=aligned_zeros(flavors, 2, padded(plan.n_omega)),
        )


@inline
def _is_due(walker: Walker, every: int) -> bool:
    return every > 0 and walker.status.measurements % every == 0


@inline
def _reweight(walker: Walker, trial: Trial, tables: Tables) -> complex:
    """The true weight over the size of the sampled one. With a guard, this also builds the true M in `trial`."""
    log_ratio, phase = -log_boost(walker.line, walker.stretch.latest, tables.crowded), walker.status.phase
    if tables.is_guarded:
        for block in range(len(walker.dets.size)):
            build(walker.dets, tables.Delta, tables.block_of, block, walker.line)
            build(trial.dets, tables.true_Delta, tables.block_of, block, walker.line)
            log_ratio += trial.dets.log_size[block] - walker.dets.log_size[block]
            phase *= trial.dets.sign[block] / walker.dets.sign[block]
    return phase * math.exp(log_ratio)


@inline
def _measure_probes(line: Timeline, sectors: Sectors, sums: Sums) -> None:
    """The slow quantities by which the autocorrelation time is judged."""
    charge, moment = mean_charges(line, sectors)
    for probe, value in enumerate((line.head.count / 2, charge, moment, moment * moment)):
        sums.probes[0, probe] += value
        sums.probes[1, probe] += value * value


@routine
def measure(walker: Walker, trial: Trial, tables: Tables, sums: Sums, work: Workspace) -> None:
    """All that is due on this configuration."""
    line, sectors, intervals, observables = walker.line, tables.sectors, work.intervals, work.observables
    weight = _reweight(walker, trial, tables)
    if not abs(weight) > 0:
        return
    sums.weights[COUNT] += 1
    sums.weights[WEIGHT] += weight.real
    sums.weights[ABSOLUTE_WEIGHT] += abs(weight)

    describe_intervals(walker, sectors, intervals)
    correlate_energies(walker, sectors, intervals)
    measure_green(
        line, trial.dets if tables.is_guarded else walker.dets, tables, intervals, weight, work.green, sums.green
    )
    _measure_probes(line, sectors, sums)
    measure_orders(line, work.order_groups, weight.real, sums.orders)
    if _is_due(walker, walker.schedule.atom_every):
        sums.weights[CHI_WEIGHT] += weight.real
        measure_density_matrix(walker, sectors, intervals, observables.start, weight, work.matrices[0], sums.rho)
        measure_channels(line, sectors, weight.real, work.kinks, sums.channels)
        if tables.retarded.reach:
            measure_bosonic_field(walker, tables, intervals, observables, weight, work.matrices[0], sums.field_moments)
    if _is_due(walker, walker.schedule.correlation_every):
        sums.weights[CORRELATION_WEIGHT] += weight.real
        rows = work.correlation_row
        measure_correlation(
            walker, sectors, intervals, observables, weight, work.matrices, rows, sums.correlation, sums.at_origin
        )
    walker.status.measurements += 1
