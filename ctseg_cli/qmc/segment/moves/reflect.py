"""Reverse the time within a window, for all flavors at once. The move is its own inverse.

A wall between two long-lived states, such as the two directions of a Hund's moment, crosses the window in one step,
where local moves would have to push it along. Distances within the window stay as they are, and so does most of
the weight. A line that ends in another state than it began comes out inverted; half of the time, an orbital with two
such lines has its spins swapped instead.
"""

from ...common.random import bits, random_time
from ...common.timeline import copy_line, flavor_at, locate, state_before, time_at
from ...runtime import routine
from ..state import Trial, Walker
from ..tables import Tables
from ..timeline import derive_states, write
from .metropolis import accept_trial


@routine
def reflect(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """The window lies between two random times."""
    old, line = walker.line, trial.line
    one = random_time(walker.rng)
    other = random_time(walker.rng)
    first = locate(old, min(one, other))
    end = locate(old, max(one, other))
    if first == end:
        return False
    differs = state_before(old, first) ^ state_before(old, end)
    swaps_spins = bits(walker.rng, 1)

    copy_line(old, line)
    changed = 0
    for i in range(first, end):
        flavor = flavor_at(old, i)
        image = flavor ^ (swaps_spins & (differs >> flavor) & (differs >> (flavor ^ 1)))
        write(line, first + end - 1 - i, one + other - 2 - time_at(old, i), image, 0)
        changed |= 1 << flavor | 1 << image
    derive_states(line)
    return accept_trial(walker, trial, tables, changed, 0.0)
