"""Acceptance, for local moves with their fast updates and for global ones that start from scratch."""

import math

from ...common.determinant import copy_block, probe
from ...common.random import uniform
from ...common.state import Timeline
from ...common.timeline import copy_line
from ...runtime import inline, routine
from ..determinant import build
from ..local_weight import log_local_weight
from ..spin_lines import lines_are_whole
from ..state import BOOSTED_SEGMENTS, Trial, Walker
from ..tables import Tables


@inline
def accept(walker: Walker, ratio: float, proposal_ratio: float) -> bool:
    """The Metropolis decision on the signed ratio of weights. NaN is rejected."""
    walker.status.ratio = ratio
    if not uniform(walker.rng) < abs(ratio) * proposal_ratio:
        return False
    walker.status.sign *= math.copysign(1.0, ratio)
    return True


@inline
def log_boost(walker: Walker, line: Timeline) -> float:
    """By how much this configuration is favoured."""
    total = 0.0
    for flavor in range(len(line.order)):
        total += min(line.order[flavor], BOOSTED_SEGMENTS) * walker.log_boost[flavor]
    return total


@routine
def rebuild(walker: Walker, tables: Tables) -> None:
    """Recompute M, the sign and the weight from the operators, and record how far M was from the new one."""
    status = walker.status
    status.sign = 1.0
    for block in range(len(walker.dets.size)):
        was_known = walker.dets.size[block] > 0
        before = probe(walker.dets, block)[0]
        build(walker.dets, tables.Delta, tables.block_of, block, walker.line)
        after, size = probe(walker.dets, block)
        status.drift = max(status.drift, was_known * abs(after - before) / size)
        status.sign *= walker.dets.sign[block]
    status.log_local = log_local_weight(walker.line, tables)


@routine
def accept_trial(walker: Walker, trial: Trial, tables: Tables, changed: int, log_proposal_ratio: float) -> bool:
    """Weigh `trial.line`, and move there if it is accepted. `changed` has a bit for each flavor that differs.

    No local move may have been accepted since the last `rebuild`.
    """
    if not lines_are_whole(trial.line, tables.spin):
        return False
    log_local = log_local_weight(trial.line, tables)
    log_ratio = log_local - walker.status.log_local + log_boost(walker, trial.line) - log_boost(walker, walker.line)
    sign, blocks = 1.0, 0
    for flavor in range(len(tables.block_of)):
        block = tables.block_of[flavor]
        if (changed >> flavor) & 1 and not (blocks >> block) & 1:
            blocks |= 1 << block
            build(trial.dets, tables.Delta, tables.block_of, block, trial.line)
            log_ratio += trial.dets.log_size[block] - walker.dets.log_size[block]
            sign *= trial.dets.sign[block] * walker.dets.sign[block]
    if not accept(walker, sign * math.exp(log_ratio), math.exp(log_proposal_ratio)):
        return False
    copy_line(trial.line, walker.line)
    for block in range(len(walker.dets.size)):
        if (blocks >> block) & 1:
            copy_block(trial.dets, walker.dets, block)
    walker.status.log_local = log_local
    return True
