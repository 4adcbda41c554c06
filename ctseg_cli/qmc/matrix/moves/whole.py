"""The weight from scratch, for rebuilds and for the global moves."""

import math

from ....model.grids import Array
from ...common.determinant import clear, copy_block, fill_and_invert, key_of, probe, side_of
from ...common.random import uniform
from ...common.retarded import retarded_action
from ...common.state import CREATOR, Determinants, Timeline
from ...common.tables import Hybridization
from ...common.timeline import copy_line, flavor_at, locate, sign_at, time_at
from ...lanes import LANES
from ...runtime import inline, routine
from ..boost import log_boost
from ..cell_boost import log_cell_boost
from ..state import Trial, Walker
from ..tables import Tables
from ..trace import derive_sectors, forget_products, whole_trace


@routine
def build(dets: Determinants, Delta: Hybridization, block_of: Array, block: int, line: Timeline) -> None:
    """Set up one block, with its operators in the order of time. It gets sign 0 if it is singular or not square."""
    clear(dets, block)
    annihilators = creators = 0
    for i in range(line.head.count):
        if block_of[flavor_at(line, i)] == block:
            side = side_of(sign_at(line, i))
            place = min(creators if side == CREATOR else annihilators, dets.M.shape[1] - LANES)
            dets.key[block, side, place] = key_of(Delta, side, flavor_at(line, i), time_at(line, i))
            creators += side
            annihilators += 1 - side
    dets.sign[block] = 0.0
    if creators == annihilators and creators < dets.M.shape[1] - LANES:
        dets.size[block] = creators
        dets.sign[block] = fill_and_invert(dets, Delta, block)


@inline
def sign_of_time_order(line: Timeline, block_of: Array, blocks: int, places: Array) -> float:
    """Of the permutation from Π c(τ_e) c†(τ_s), with the n-th of each block paired, to the order of time."""
    pairs = 0
    for block in range(blocks):
        annihilators = creators = pairs
        for i in range(line.head.count):
            if block_of[flavor_at(line, i)] == block:
                side = side_of(sign_at(line, i))
                places[i] = 2 * creators if side == CREATOR else 2 * annihilators + 1
                creators += side
                annihilators += 1 - side
        pairs = creators
    sign = 1.0
    for i in range(line.head.count):
        while places[i] != i:
            j = places[i]
            places[i], places[j], sign = places[j], j, -sign
    return sign


@routine
def _log_rest(walker: Walker, tables: Tables, line: Timeline) -> float:
    """Of the retarded weight and the boosts."""
    log = retarded_action(line, tables.retarded) + log_boost(line, walker.stretch.latest, tables.crowding)
    log += log_cell_boost(walker, tables.sectors, line)
    for flavor in range(len(line.order)):
        log -= line.order[flavor] * tables.pair_cost[flavor]
    return log


@routine
def rebuild(walker: Walker, trial: Trial, tables: Tables) -> None:
    """Recompute all that follows from the operators, and record how far M was from the new one."""
    line, dets, status = walker.line, walker.dets, walker.status
    status.phase = 0.0
    if not derive_sectors(line, tables.sectors):
        return
    forget_products(walker, tables.sectors)
    status.trace, status.log_trace = whole_trace(walker.products, tables.sectors, line, status.group)
    if status.trace == 0:
        return
    phase = status.trace / abs(status.trace)
    for block in range(len(dets.size)):
        was_known = dets.size[block] > 0
        before = probe(dets, block)[0]
        build(dets, tables.Delta, tables.block_of, block, line)
        after, size = probe(dets, block)
        status.drift = max(status.drift, was_known * abs(after - before) / size)
        phase *= dets.sign[block]
    if phase != 0:
        status.phase = phase * sign_of_time_order(line, tables.block_of, len(dets.size), trial.places)
        status.log_rest = _log_rest(walker, tables, line)
        count_window(walker)


@inline
def count_window(walker: Walker) -> None:
    """After the window or the whole timeline has changed."""
    status = walker.status
    status.before_window = locate(walker.line, status.window_start)
    status.in_window = locate(walker.line, status.window_end) - status.before_window


@routine
def accept_trial(walker: Walker, trial: Trial, tables: Tables, changed: int, odds: float) -> bool:
    """Weigh `trial.line`, and move there if it is accepted. `changed` has a bit for each flavor that differs.

    No local move may have been accepted since the last `rebuild`.
    """
    line, status, dets = trial.line, walker.status, walker.dets
    if not derive_sectors(line, tables.sectors):
        return False
    trace, log_trace = whole_trace(walker.products, tables.sectors, line, status.group)
    if trace == 0:
        return False
    log_rest = _log_rest(walker, tables, line)
    log_ratio = log_trace - status.log_trace + log_rest - status.log_rest
    phase = trace / abs(trace)
    blocks = 0
    for flavor in range(len(line.order)):
        blocks |= ((changed >> flavor) & 1) << tables.block_of[flavor]
    for block in range(len(dets.size)):
        if (blocks >> block) & 1:
            build(trial.dets, tables.Delta, tables.block_of, block, line)
            log_ratio += trial.dets.log_size[block] - dets.log_size[block]
        phase *= trial.dets.sign[block] if (blocks >> block) & 1 else dets.sign[block]
        if phase == 0:
            return False
    phase *= sign_of_time_order(line, tables.block_of, len(dets.size), trial.places)
    status.ratio = phase / status.phase * abs(trace / status.trace) * math.exp(log_ratio)
    if not uniform(walker.rng) < abs(status.ratio) * odds:
        return False

    copy_line(line, walker.line)
    for block in range(len(dets.size)):
        if (blocks >> block) & 1:
            copy_block(trial.dets, dets, block)
    status.phase, status.trace, status.log_trace, status.log_rest = phase, trace, log_trace, log_rest
    forget_products(walker, tables.sectors)
    count_window(walker)
    return True
