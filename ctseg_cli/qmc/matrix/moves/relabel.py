"""Give one operator, or two of different blocks, another flavor of its block. The move is its own inverse.

With an off-diagonal Δ, a spin flip or a pair hopping can leave two flavors with unequal numbers of creators and
annihilators. No sequence of pairs leads there.
"""

from ...common.determinant import replace, replacement_ratio
from ...common.random import below
from ...common.timeline import gap, time_at
from ...runtime import inline, routine
from ..state import Walker
from ..tables import Tables
from ..trace import kind_of
from .stretch import (
    LONGEST,
    accept_new_keys,
    accept_stretch,
    begin,
    drop,
    key_for,
    operator_in_window,
    place_of,
    put,
    rejoins,
    replace_two,
)

FURTHEST = 6
"""The second operator is one of so many after the first."""


@inline
def _other_kind(walker: Walker, tables: Tables, index: int) -> int:
    """−1 if the operator has no mate, or the bosons tell the chosen one from it."""
    kind = kind_of(walker.line.operators[index])
    mates = tables.mates[kind >> 1]
    flavor = mates[1 + below(walker.rng, mates[0])]
    is_alike = mates[0] > 0 and tables.coupling_class[flavor] == tables.coupling_class[kind >> 1]
    return 2 * flavor + (kind & 1) if is_alike else -1


@routine
def relabel(walker: Walker, tables: Tables) -> bool:
    """The times, and so the retarded weight and the time ordering, stay as they are."""
    line = walker.line
    if walker.status.in_window == 0:
        return False
    first = operator_in_window(walker)
    last = first + below(walker.rng, FURTHEST + 1)
    kind = _other_kind(walker, tables, first)
    if kind < 0 or last >= line.head.count or gap(line, first, last) >= LONGEST:
        return False
    if last == first:
        return _relabel_one(walker, tables, first, kind)
    other = _other_kind(walker, tables, last)
    if other < 0 or tables.block_of[kind >> 1] == tables.block_of[other >> 1]:
        return False
    keys = key_for(tables, kind, time_at(line, first)), key_for(tables, other, time_at(line, last))
    return replace_two(walker, tables, first, last, kind, other) and accept_new_keys(
        walker, tables, first, last, keys, 1.0, 0.0
    )


@inline
def _relabel_one(walker: Walker, tables: Tables, index: int, kind: int) -> bool:
    time = time_at(walker.line, index)
    begin(walker, index)
    drop(walker)
    if not (put(walker, tables, time, kind) and rejoins(walker)):
        return False
    block = tables.block_of[kind >> 1]
    place = place_of(walker, tables, index)
    key = key_for(tables, kind, time)
    ratio = replacement_ratio(walker.dets, tables.Delta, block, kind & 1, place, key)
    if not accept_stretch(walker, tables, ratio, 0.0, 1.0, time, time):
        return False
    replace(walker.dets, block, kind & 1, place, key, ratio)
    return True
