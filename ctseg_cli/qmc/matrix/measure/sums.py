"""The sums that measurements add to, and the order in which they are made."""

import math
from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ....model.plan import Plan
from ...common.modes import Modes, measure_mode_energy, mode_tables
from ...common.orders import measure_orders
from ...common.state import Determinants, Timeline, aligned_zeros
from ...lanes import LANES, padded
from ...runtime import inline, routine
from ..boost import log_boost
from ..cell_boost import log_cell_boost
from ..guards import TRUE, Guards
from ..moves.redraw import redraw_atom, redraw_bath
from ..state import Trial, Walker
from ..tables import Sectors, Tables
from ..trace import forget_products
from .atom import (
    Observables,
    at_cut,
    mean_charges,
    measure_bosonic_field,
    measure_channels,
    measure_density_matrix,
    restart_kets,
)
from .correlation import measure_correlation
from .energy import Intervals, describe_intervals
from .fluctuation import Fluctuations
from .green import GreenWork, measure_green
from .replacement import Replacements
from .vertex import VertexWork, measure_vertices

WEIGHTS = ("count", "weight", "absolute_weight", "chi_weight", "plain_weight", "correlation_weight")
COUNT, WEIGHT, ABSOLUTE_WEIGHT, CHI_WEIGHT, PLAIN_WEIGHT, CORRELATION_WEIGHT = range(len(WEIGHTS))


class Sums(NamedTuple):
    """Measurements made at different intervals each have their own total weight, as do those that are unpinned."""

    weights: Array
    green: Array
    creators: Array
    orders: Array
    probes: Array
    rho: Array
    field_moments: Array
    channels: Array
    correlation: Array
    at_origin: Array
    mode_energy: Array

    @staticmethod
    def allocate(plan: Plan, elements: int, dtype: type) -> "Sums":
        """For a density matrix of so many elements."""
        flavors = plan.impurity.flavors
        return Sums(
            weights=np.zeros(len(WEIGHTS)),
            green=aligned_zeros(plan.sampled.green_row.max() + 1, plan.sampled.cells, LANES, dtype=dtype),
            creators=np.zeros(flavors),
            orders=np.zeros((flavors + len(plan.order_groups), 0)),
            probes=np.zeros((2, 4)),
            rho=np.zeros(elements, dtype),
            field_moments=np.zeros((3, flavors)),
            channels=aligned_zeros(2, padded(plan.n_omega)),
            correlation=np.zeros((plan.chi_row.max() + 1 + len(plan.chi_row), plan.correlation_cells + 2)),
            at_origin=np.zeros(len(plan.chi_row) + 1),
            mode_energy=np.zeros(2),
        )

    def clear(self) -> None:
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
    modes: Modes
    vertices: VertexWork

    @staticmethod
    def allocate(
        plan: Plan, observables: Observables, operators: int, states: int, dets: Determinants, vertices: VertexWork
    ) -> "Workspace":
        """For up to so many operators, and states in a sector."""
        flavors, dtype = plan.impurity.flavors, dets.M.dtype.type
        sampled = plan.sampled.impurity
        spread = sampled.one_body - sampled.levels.mean() * np.eye(flavors)
        coupling = sampled.beta * max(np.abs(sampled.interaction.tensor).max(), np.abs(spread).max())
        green = GreenWork(
            row=plan.sampled.green_row,
            passed=np.zeros(dets.key.shape, np.int64),
            passed_count=np.zeros(dets.key.shape[:2], np.int64),
            place=np.zeros(operators, np.int64),
            replacements=Replacements.allocate(max(map(len, sampled.blocks)), states, dtype),
            fluctuations=Fluctuations.allocate(operators, states, dtype, coupling),
        )
        return Workspace(
            observables=observables,
            intervals=Intervals.allocate(operators, states, dtype),
            green=green,
            correlation_row=np.column_stack([plan.chi_row, plan.chi_row.max() + 1 + np.arange(len(plan.chi_row))]),
            order_groups=plan.order_groups,
            matrices=np.zeros((2, states**2), dtype),
            kinks=aligned_zeros(flavors, 2, padded(plan.n_omega)),
            modes=mode_tables(plan),
            vertices=vertices,
        )


@inline
def _is_due(walker: Walker, every: int) -> bool:
    return every > 0 and walker.status.measurements % every == 0


@inline
def _reweight(walker: Walker, trial: Trial, tables: Tables, guards: Guards) -> tuple[complex, float]:
    """The true weight over the sampled one is factor × trace / e^log_sampled. Returns `factor` and `log_sampled`."""
    status = walker.status
    log_sampled = status.log_trace + math.log(abs(status.trace))
    if guards.atom_count > 1:
        log_sampled = redraw_atom(walker, guards)
    factor = status.phase * abs(status.trace) / status.trace
    if guards.bath_count > 1:
        factor = redraw_bath(walker, trial, tables, guards)
    log_boosts = log_boost(walker.line, walker.stretch.latest, tables.crowding)
    log_boosts += log_cell_boost(walker, tables.sectors, walker.line)
    return factor * math.exp(-log_boosts), log_sampled


@inline
def _measure_probes(line: Timeline, sectors: Sectors, sums: Sums) -> None:
    """The slow quantities by which the autocorrelation time is judged."""
    charge, moment = mean_charges(line, sectors)
    for probe, value in enumerate((line.head.count / 2, charge, moment, moment * moment)):
        sums.probes[0, probe] += value
        sums.probes[1, probe] += value * value


@routine
def measure(walker: Walker, trial: Trial, tables: Tables, guards: Guards, sums: Sums, work: Workspace) -> None:
    """All that is due on this configuration, with the true model's `tables`."""
    line, sectors, intervals = walker.line, tables.sectors, work.intervals
    factor, log_sampled = _reweight(walker, trial, tables, guards)
    if sectors.is_pinned:
        restart_kets(walker, sectors, work.observables.pinned)
    describe_intervals(walker, sectors, intervals, log_sampled)
    weight = factor * intervals.trace[0]
    plain_weight = (factor * at_cut(walker, sectors, intervals, work.observables.plain)).real
    sums.weights[COUNT] += 1
    sums.weights[WEIGHT] += weight.real
    sums.weights[ABSOLUTE_WEIGHT] += abs(weight)

    if factor != 0:
        measure_green(walker, trial, guards, tables, intervals, factor, work.green, sums.green)
    if factor != 0 and _is_due(walker, walker.schedule.vertex_every):
        dets = trial.baths[TRUE] if guards.bath_count > 1 else walker.dets
        measure_vertices(walker, dets, tables, intervals, factor, work.vertices)
    _measure_probes(line, sectors, sums)
    for flavor in range(len(line.order)):
        sums.creators[flavor] += weight.real * line.order[flavor]
    measure_orders(line, work.order_groups, plain_weight, sums.orders)
    _measure_atom(walker, tables, factor, plain_weight, sums, work)
    walker.status.measurements += 1
    if walker.status.atom != TRUE:
        forget_products(walker, guards.atoms[walker.status.atom])
    elif sectors.is_pinned:
        restart_kets(walker, sectors, sectors.amplitude)


@inline
def _measure_atom(walker: Walker, tables: Tables, factor: complex, plain: float, sums: Sums, work: Workspace) -> None:
    """These put an operator into the trace, and so have terms where the trace itself, and the weight, vanish."""
    sectors, intervals, observables = tables.sectors, work.intervals, work.observables
    if _is_due(walker, walker.schedule.atom_every):
        weight = (factor * intervals.trace[0]).real
        sums.weights[CHI_WEIGHT] += weight
        sums.weights[PLAIN_WEIGHT] += plain
        measure_density_matrix(walker, sectors, intervals, observables, factor, work.matrices[0], sums.rho)
        charge, moment = mean_charges(walker.line, sectors)
        weighted_moment = weight * moment
        if sectors.is_pinned:
            weighted_moment = (factor * at_cut(walker, sectors, intervals, observables.moment)).real
        static = weight * charge * charge, weighted_moment * moment
        measure_channels(walker.line, (weight, plain), static, work.kinks, sums.channels)
        measure_mode_energy(walker.line, work.modes, weight, sums.mode_energy)
        if tables.retarded.reach:
            measure_bosonic_field(walker, tables, intervals, observables, factor, work.matrices[0], sums.field_moments)
    if _is_due(walker, walker.schedule.correlation_every):
        sums.weights[CORRELATION_WEIGHT] += plain
        rows = work.correlation_row
        measure_correlation(
            walker, sectors, intervals, observables, factor, work.matrices, rows, sums.correlation, sums.at_origin
        )
