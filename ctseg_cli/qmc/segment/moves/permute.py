"""Swap whole lines: flip every spin, or swap two flavors or two orbitals. Each is its own inverse."""

from ...common.random import below, partner
from ...common.timeline import copy_line, flavor_at
from ...runtime import inline, routine
from ..state import Trial, Walker
from ..tables import Tables
from ..timeline import derive_states, relabel
from .metropolis import accept_trial


@routine
def permute(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """The proposal is symmetric."""
    line, rng = trial.line, walker.rng
    flavors = len(line.order)
    a = below(rng, flavors)
    b = partner(rng, a, flavors)
    kind = below(rng, 3)
    if kind == 0:
        changed, difference = (1 << flavors) - 1, 1
    elif kind == 1:
        changed, difference = 1 << a | 1 << b, a ^ b
    else:
        changed, difference = 3 << (a & ~1) | 3 << (b & ~1), a ^ b

    copy_line(walker.line, line)
    line.head.initial = 0
    for flavor in range(flavors):
        line.head.initial |= ((walker.line.head.initial >> flavor) & 1) << _image(flavor, changed, difference)
    for i in range(line.head.count):
        relabel(line, i, _image(flavor_at(line, i), changed, difference))
    derive_states(line)
    return accept_trial(walker, trial, tables, changed, 0.0)


@inline
def _image(flavor: int, changed: int, difference: int) -> int:
    return flavor ^ (difference * ((changed >> flavor) & 1))
