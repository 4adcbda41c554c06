"""A block's determinant from scratch, with the sign that the order of its segments gives."""

from ...model.grids import Array
from ..common.determinant import clear, fill_and_invert, key_of, side_of
from ..common.state import CREATOR, Determinants, Timeline
from ..common.tables import Hybridization
from ..common.timeline import flavor_at, sign_at, time_at
from ..runtime import inline, routine
from .timeline import is_attached


@inline
def _list_operators(
    dets: Determinants, Delta: Hybridization, block: int, flavor: int, first: int, line: Timeline
) -> float:
    """Write a flavor's keys from the place `first` on, and return the sign of their time ordering.

    The n-th creator pairs with the n-th annihilator, which comes first if the line starts occupied. The operators of a
    spin bath pair among themselves after all others, so each of those has to pass the ones before it.
    """
    creators = annihilators = attached = 0
    swaps = (line.head.initial >> flavor) & line.order[flavor] & 1
    for i in range(line.head.count):
        if flavor_at(line, i) == flavor:
            side = side_of(sign_at(line, i))
            if is_attached(line, i):
                attached ^= 1 << side
                continue
            place = first + (creators if side == CREATOR else annihilators)
            dets.key[block, side, place] = key_of(Delta, side, flavor, time_at(line, i))
            creators += side
            annihilators += 1 - side
            swaps = swaps + (attached >> side)
    return -1.0 if swaps & 1 else 1.0


@routine
def build(dets: Determinants, Delta: Hybridization, block_of: Array, block: int, line: Timeline) -> None:
    """Set up one block from scratch. A singular matrix gets sign 0. The first block bears the −1 of each spin line."""
    clear(dets, block)
    size = 0
    ordering = -1.0 if block == 0 and line.head.lines & 1 else 1.0
    for flavor in range(len(line.order)):
        if block_of[flavor] == block:
            ordering *= _list_operators(dets, Delta, block, flavor, size, line)
            size += line.order[flavor] - line.head.lines
    dets.size[block] = size
    dets.sign[block] = ordering * fill_and_invert(dets, Delta, block)
