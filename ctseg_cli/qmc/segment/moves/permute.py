"""Swap whole lines: flip every spin, or swap two flavors or two orbitals. Each is its own inverse."""

from ...common.swaps import random_swap, swapped
from ...common.timeline import copy_line, flavor_at
from ...runtime import routine
from ..state import Trial, Walker
from ..tables import Tables
from ..timeline import derive_states, relabel
from .metropolis import accept_trial


@routine
def permute(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """The proposal is symmetric."""
    line, rng = trial.line, walker.rng
    flavors = len(line.order)
    changed, difference = random_swap(rng, flavors)

    copy_line(walker.line, line)
    line.head.initial = 0
    for flavor in range(flavors):
        line.head.initial |= ((walker.line.head.initial >> flavor) & 1) << swapped(flavor, changed, difference)
    for i in range(line.head.count):
        relabel(line, i, swapped(flavor_at(line, i), changed, difference))
    derive_states(line)
    return accept_trial(walker, trial, tables, changed, 0.0)
