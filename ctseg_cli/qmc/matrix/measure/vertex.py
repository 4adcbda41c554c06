"""All that the vertices take from one configuration.

A component that no cut of Δ's lines gives, such as the pair hopping, comes from the lines of a guard. Its blocks are
joined for that: see `Impurity.closed_layout`.
"""

from typing import NamedTuple

from ....model.grids import Array
from ...common.batch import Batch
from ...common.determinant import position
from ...common.state import Determinants, Timeline
from ...common.timeline import flavor_at, sign_at, time_at
from ...runtime import inline, routine
from ..moves.stretch import key_for
from ..state import Walker
from ..tables import Tables
from ..trace import kind_of
from .bands import Bands, add_bands, set_halves
from .energy import Intervals, rise_of_excitation
from .fluctuation import field_offset
from .insertion import Insertions, insert_bilinear, set_integrals
from .snapshot import take_snapshot


class Bilinears(NamedTuple):
    """The third legs c†_d c_c − ½ δ_cd of `VertexLayout.bilinears`, and the `SelectionRules`."""

    blocks: Array  # [bilinear, element], as in `Observables`
    starts: Array
    flavors: Array  # [bilinear, c or d]
    turns: Array


class BandSums(NamedTuple):
    """In the sampled flavors, and without regard to symmetry."""

    weight: Array  # one number
    density: Array  # [bilinear]
    green: Array  # [pair, weighting, n]
    three_leg: Array  # [m, bilinear, pair, weighting, n]


class VertexWork(NamedTuple):
    bilinears: Bilinears
    sums: BandSums
    insertions: Insertions
    bands: Bands
    batch: Batch  # without a four-leg vertex it has no blocks
    operator_at: Array  # [block, ANNIHILATOR or CREATOR, row or column of M]
    offsets: Array  # [operator]: the part of q that is a number
    with_q: Array  # [operator]: the trace with q in its place
    weighted: Array  # [operator]: the same as a complex number, with the weight and perhaps a bilinear
    turns: Array  # [draw]: the phase that the configuration takes under each of the rules' symmetries


@inline
def _describe_operators(
    line: Timeline, dets: Determinants, tables: Tables, intervals: Intervals, work: VertexWork
) -> None:
    for draw in range(len(work.turns)):
        work.turns[draw] = 0
    for j in range(line.head.count):
        kind, flavor = kind_of(line.operators[j]), flavor_at(line, j)
        block, side = tables.block_of[flavor], kind & 1
        work.operator_at[block, side, position(dets, block, side, key_for(tables, kind, time_at(line, j)))] = j
        work.offsets[j] = field_offset(line, tables, j) - tables.level[flavor]
        work.with_q[j] = rise_of_excitation(line, intervals, j) + work.offsets[j] * intervals.trace[j]
        for draw in range(len(work.turns)):
            work.turns[draw] += sign_at(line, j) * work.bilinears.turns[draw, flavor]


@inline
def _is_allowed(work: VertexWork, c: int, d: int) -> bool:
    """Whether the configuration with c†_d c_c can add to a component that the rules allow."""
    for draw in range(len(work.turns)):
        turns = work.turns[draw] + work.bilinears.turns[draw, d] - work.bilinears.turns[draw, c]
        if abs(turns - round(turns)) > 1e-5:
            return False
    return True


@inline
def _add_three_leg(walker: Walker, tables: Tables, intervals: Intervals, factor: complex, work: VertexWork) -> None:
    bilinears, insertions, sums = work.bilinears, work.insertions, work.sums
    for m in range(len(sums.three_leg)):
        set_integrals(walker, tables.sectors, intervals, insertions, m)
        for third in range(len(bilinears.flavors)):
            if not _is_allowed(work, bilinears.flavors[third, 0], bilinears.flavors[third, 1]):
                continue
            blocks = bilinears.blocks[third]
            trace = insert_bilinear(walker, tables.sectors, intervals, insertions, blocks, bilinears.starts, m)
            for j in range(walker.line.head.count):
                work.weighted[j] = factor * (insertions.rises[j] + work.offsets[j] * trace)
            add_bands(walker.line, tables, work.bands, m, factor * trace, work.weighted, sums.three_leg[m, third])
            if m == 0:
                sums.density[third] += factor * trace


@routine
def measure_vertices(
    walker: Walker, dets: Determinants, tables: Tables, intervals: Intervals, factor: complex, work: VertexWork
) -> None:
    """With the true bath's `dets`. `factor` is the weight without the trace."""
    line, trace = walker.line, intervals.trace[0]
    _describe_operators(line, dets, tables, intervals, work)
    set_halves(line, dets, tables, work.operator_at, work.bands)
    _add_three_leg(walker, tables, intervals, factor, work)
    if not _is_allowed(work, 0, 0):
        return
    work.sums.weight[0] += (factor * trace).real
    for j in range(line.head.count):
        work.weighted[j] = factor * work.with_q[j]
    add_bands(line, tables, work.bands, 0, factor * trace + 0j, work.weighted, work.sums.green)
    if len(work.batch.size):
        take_snapshot(walker, dets, work.operator_at, factor, trace, work.with_q, work.batch)
