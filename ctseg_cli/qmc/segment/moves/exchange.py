"""Let two flavors trade a run of successive operators.

This is `trade` for any even number of operators, and also within a block. A long run flips a local moment over a
stretch of time. Any even number leaves the states outside the run as they were, and the move is its own inverse.
"""

from ...common.random import below, bits, partner
from ...common.timeline import copy_line, flavor_at, wrapped
from ...runtime import routine
from ..state import Trial, Walker
from ..tables import Tables
from ..timeline import derive_states, relabel
from .metropolis import accept_trial


@routine
def exchange(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """The proposal is symmetric."""
    line, rng = trial.line, walker.rng
    if walker.line.head.count == 0:
        return False
    copy_line(walker.line, line)
    index = below(rng, line.head.count)
    a = flavor_at(line, index)
    b = partner(rng, a, len(line.order))
    both = 1 << a | 1 << b
    left = 2 if bits(rng, 1) else 2 + 2 * below(rng, line.order[a] + line.order[b])
    while left > 0:
        if (both >> flavor_at(line, index)) & 1:
            relabel(line, index, a + b - flavor_at(line, index))
            left -= 1
        index = wrapped(line, index + 1)
        if index == 0 and left % 2:
            line.head.initial ^= both  # τ = 0 lies between two traded operators
    derive_states(line)
    return accept_trial(walker, trial, tables, both, 0.0)
