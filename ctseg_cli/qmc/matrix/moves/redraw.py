"""Draw the atom and the bath anew from the members of `guards.py`, each in proportion to its weight.

A measurement needs all their weights anyway, so this heat bath costs next to nothing.
"""

import math

from ....model.grids import Array
from ...common.determinant import copy_block
from ...common.random import uniform
from ...runtime import inline, routine
from ..guards import TRUE, Guards
from ..state import ATOM, BATH, Trial, Walker
from ..tables import Tables
from ..trace import forget_products, trace_in_hand, whole_trace
from .whole import build, sign_of_time_order

NOTHING = -1e300
"""The logarithm of an empty sum."""


@inline
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@inline
def _record_share(shares: Array, share: float) -> None:
    shares[0] += 1
    shares[1] += share
    shares[2] += share * share


@routine
def redraw_atom(walker: Walker, guards: Guards) -> float:
    """Returns ln Σ |trace|. The products are left as those of the true atom."""
    status, log_total, log_size = walker.status, NOTHING, NOTHING
    bath_phase = status.phase * abs(status.trace) / status.trace
    in_hand, own_trace, own_log = status.atom, status.trace, status.log_trace
    for member in range(guards.atom_count - 1, -1, -1):
        if member == in_hand:
            trace, log_trace = own_trace, own_log
        elif member == TRUE:
            forget_products(walker, guards.atoms[TRUE])
            trace, log_trace = trace_in_hand(walker, guards.atoms[TRUE])
        else:
            trace, log_trace = whole_trace(walker.products, guards.atoms[member], walker.line, status.group)
        log_size = log_trace + math.log(abs(trace)) if trace != 0 else NOTHING
        log_total = _log_sum(log_total, log_size)
        if trace != 0 and uniform(walker.rng) < math.exp(log_size - log_total):
            status.atom, status.trace, status.log_trace = member, trace, log_trace
    status.phase = bath_phase * status.trace / abs(status.trace)
    _record_share(walker.shares[ATOM], math.exp(log_size - log_total))
    return log_total


@routine
def redraw_bath(walker: Walker, trial: Trial, tables: Tables, guards: Guards) -> complex:
    """Returns the true determinant, with the sign of the time ordering, over Σ |determinant|.

    Each member's M and share are left in `trial`.
    """
    line, status = walker.line, walker.status
    blocks = len(walker.dets.size)
    ordering = sign_of_time_order(line, tables.block_of, blocks, trial.places)
    log_total, log_size, phase = NOTHING, NOTHING, ordering
    for member in range(guards.bath_count - 1, -1, -1):
        log_size, phase, dets = 0.0, ordering, trial.baths[member]
        for block in range(blocks):
            build(dets, guards.baths[member], tables.block_of, block, line)
            log_size += dets.log_size[block]
            phase *= dets.sign[block]
        log_size = trial.bath_shares[member] = log_size if phase != 0 else NOTHING
        log_total = _log_sum(log_total, log_size)
        if phase != 0 and uniform(walker.rng) < math.exp(log_size - log_total):
            status.bath = member
            status.phase = phase * status.trace / abs(status.trace)
            for block in range(blocks):
                copy_block(dets, walker.dets, block)
    for member in range(guards.bath_count):
        trial.bath_shares[member] = math.exp(trial.bath_shares[member] - log_total)
    _record_share(walker.shares[BATH], trial.bath_shares[TRUE])
    return phase * trial.bath_shares[TRUE]
