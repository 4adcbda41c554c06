"""Let two flavors trade a run of successive operators.

A run of two moves a segment or an anti-segment to the other flavor. Longer runs flip a local moment over a
stretch of time. Any even number leaves the states outside the run as they were, and the move is its own inverse.
"""

from ..jit import routine
from ..random import below, bits, partner
from ..state import Trial, Walker
from ..tables import Tables
from ..timeline import at, copy_line, derive_states, wrapped
from .metropolis import accept_trial


@routine
def exchange(walker: Walker, trial: Trial, tables: Tables) -> bool:
    line, rng = trial.line, walker.rng
    if walker.line.head.size == 0:
        return False
    copy_line(walker.line, line)
    index = below(rng, line.head.size)
    a = int(at(line, index).flavor)
    b = partner(rng, a, len(line.order))
    both = 1 << a | 1 << b
    left = 2 if bits(rng, 1) else 2 + 2 * below(rng, line.order[a] + line.order[b])
    while left > 0:
        operator = at(line, index)
        if (both >> operator.flavor) & 1:
            operator.flavor = a + b - operator.flavor
            left -= 1
        index = wrapped(line, index + 1)
        if index == 0 and left % 2:
            line.head.initial ^= both  # τ = 0 lies between two traded operators
    derive_states(line)
    return accept_trial(walker, trial, tables, both, 0.0)
