"""Let two flavors trade a run of successive operators.

This is `trade` for any even number of operators, and also within a block. A long run flips a local moment over a
stretch of time. Any even number leaves the states outside the run as they were, and the move is its own inverse.
"""

from ..jit import routine
from ..random import below, bits, partner
from ..state import Trial, Walker
from ..tables import Tables
from ..timeline import copy_line, derive_states, flavor_at, relabel, wrapped
from .metropolis import accept_trial


@routine
def exchange(walker: Walker, trial: Trial, tables: Tables) -> bool:
    line, rng = trial.line, walker.rng
    if walker.line.head.size == 0:
        return False
    copy_line(walker.line, line)
    index = below(rng, line.head.size)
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
