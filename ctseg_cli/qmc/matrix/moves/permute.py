"""Swap whole flavors, or start from another sector. Each is its own inverse, and keeps a moment from freezing."""

from ....model.grids import Array
from ...common.determinant import side_of
from ...common.random import below, bits, partner
from ...common.swaps import random_swap, swapped
from ...common.timeline import copy_line, flavor_at, sign_at, time_at
from ...runtime import inline, routine
from ..state import Trial, Walker
from ..tables import Tables
from ..trace import as_operator
from .whole import accept_trial


@inline
def _image_of_sector(tables: Tables, sector: int, changed: int, difference: int) -> int:
    state, image = tables.sectors.fock_state[sector], 0
    for flavor in range(len(tables.block_of)):
        image |= ((state >> flavor) & 1) << swapped(flavor, changed, difference)
    return tables.sectors.sector_of[image]


@routine
def permute(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """Flip every spin, or swap two flavors or two orbitals."""
    line, old_sector = trial.line, walker.line.head.initial
    changed, difference = random_swap(walker.rng, len(line.order))
    sector = _image_of_sector(tables, old_sector, changed, difference)
    if sector < 0 or _image_of_sector(tables, sector, changed, difference) != old_sector:
        return False
    copy_line(walker.line, line)
    line.head.initial = sector
    for i in range(line.head.count):
        kind = 2 * swapped(flavor_at(line, i), changed, difference) + side_of(sign_at(line, i))
        line.operators[i] = as_operator(time_at(line, i), 0, kind)
    return accept_trial(walker, trial, tables, changed, 1.0)


@inline
def _other_valley(rng: Array, valley_sectors: Array, sector: int) -> int:
    """The lowest sector of another valley; −1 unless this one is the lowest of its own."""
    for valley in range(len(valley_sectors)):
        if valley_sectors[valley] == sector:
            return valley_sectors[(valley + 1 + below(rng, len(valley_sectors) - 1)) % len(valley_sectors)]
    return -1


@routine
def jump(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """Keep the operators, and start from another valley, from any sector, or with one or two flavors changed."""
    sectors, rng = tables.sectors, walker.rng
    flavors = len(tables.block_of)
    old_sector = walker.line.head.initial
    if len(tables.valley_sectors) > 1 and bits(rng, 1):
        sector = _other_valley(rng, tables.valley_sectors, old_sector)
        if sector < 0:
            return False
    elif bits(rng, 1):
        sector = below(rng, len(sectors.size))
    else:
        a = below(rng, flavors)
        flipped = 1 << a | bits(rng, 1) << partner(rng, a, flavors)
        sector = sectors.sector_of[sectors.fock_state[old_sector] ^ flipped]
        if sector < 0 or sectors.fock_state[sector] != sectors.fock_state[old_sector] ^ flipped:
            return False  # the same step would not lead back
    copy_line(walker.line, trial.line)
    trial.line.head.initial = sector
    return accept_trial(walker, trial, tables, 0, 1.0)
