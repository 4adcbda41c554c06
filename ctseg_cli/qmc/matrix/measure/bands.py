"""Sums of M_ab(ν, ν + ω) over one configuration, with a trace of its own for each operator: G, and the three-leg G⁽³⁾.

The *weightings* are the plain trace, that with the annihilator's q, and that with the creator's.
"""

import math
from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.state import ANNIHILATOR, CREATOR, TICK, Determinants, Timeline
from ...common.timeline import flavor_at, time_at
from ...lanes import LANES
from ...runtime import inline, load, routine, splat, store
from ..tables import Tables
from ..trace import kind_of
from .replacement import flavor_of


class Bands(NamedTuple):
    """The frequencies start at n = −span, and are padded to whole vectors."""

    span: int
    pair_of: Array  # [a, b]: the place of M_ab among the sums
    phases: Array  # [operator, n]: e^{iντ} of an annihilator, and e^{−iντ} of a creator
    halves: Array  # [operator, flavor, n]: Σ M · phase, over its partners of that flavor

    @staticmethod
    def allocate(pair_of: Array, span: int, width: int, operators: int) -> "Bands":
        """`width` is the number of frequencies, those that ω adds included."""
        phases = np.zeros((operators, width), complex)
        return Bands(span, pair_of, phases, np.zeros((operators, len(pair_of), width), complex))


@inline
def _set_phases(phases: Array, turns: float, span: int) -> None:
    """Of e^{iπ(2n + 1) turns}."""
    first, step = math.pi * (1 - 2 * span) * turns, 2 * math.pi * turns
    phase, factor = complex(math.cos(first), math.sin(first)), complex(math.cos(step), math.sin(step))
    stride = 1.0 + 0j
    for n in range(LANES):
        phases[n] = phase * stride
        stride *= factor
    for n in range(LANES, len(phases), LANES):
        store(phases, n, load(phases, n - LANES) * stride)


@routine
def set_halves(line: Timeline, dets: Determinants, tables: Tables, operator_at: Array, bands: Bands) -> None:
    """operator_at[block, side, row or column of M] is the operator's place in the timeline."""
    width = bands.phases.shape[1]
    for j in range(line.head.count):
        flavor, side = flavor_at(line, j), kind_of(line.operators[j]) & 1
        _set_phases(bands.phases[j], (1 - 2 * side) * time_at(line, j) * TICK, bands.span)
        for member in range(1 + tables.mates[flavor, 0]):
            for n in range(0, width, LANES):
                store(bands.halves, (j, flavor_of(tables, flavor, member), n), splat(0.0))
    for block in range(len(dets.size)):
        for e in range(dets.size[block]):
            annihilator = operator_at[block, ANNIHILATOR, e]
            for s in range(dets.size[block]):
                creator = operator_at[block, CREATOR, s]
                of_annihilator = bands.halves[annihilator, flavor_at(line, creator)]
                of_creator = bands.halves[creator, flavor_at(line, annihilator)]
                M = dets.M[block, e, s]
                for n in range(0, width, LANES):
                    store(of_annihilator, n, load(of_annihilator, n) + M * load(bands.phases, (creator, n)))
                    store(of_creator, n, load(of_creator, n) + M * load(bands.phases, (annihilator, n)))


@routine
def add_bands(line: Timeline, tables: Tables, bands: Bands, m: int, trace: complex, with_q: Array, sums: Array) -> None:
    """To sums[pair, weighting, n], for ω_m. `trace` and with_q[operator] have the configuration's weight in them."""
    for j in range(line.head.count):
        own, side = flavor_at(line, j), kind_of(line.operators[j]) & 1
        for member in range(1 + tables.mates[own, 0]):
            other = flavor_of(tables, own, member)
            for n in range(0, sums.shape[2], LANES):
                if side == CREATOR:
                    pair = bands.pair_of[other, own]
                    band = load(bands.halves, (j, other, n)) * load(bands.phases, (j, n + m))
                else:
                    pair = bands.pair_of[own, other]
                    band = load(bands.phases, (j, n)) * load(bands.halves, (j, other, n + m))
                    store(sums, (pair, 0, n), load(sums, (pair, 0, n)) + trace * band)
                store(sums, (pair, 1 + side, n), load(sums, (pair, 1 + side, n)) + with_q[j] * band)
