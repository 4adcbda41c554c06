"""Exchange empty and occupied on whole lines: one, two, all, or any set of them. This is its own inverse.

On a line without operators it is the step between the empty and the full line.
"""

from ...common.random import below, partner
from ...common.timeline import copy_line
from ...runtime import routine
from ..state import Trial, Walker
from ..tables import Tables
from ..timeline import derive_states
from .metropolis import accept_trial


@routine
def invert(walker: Walker, trial: Trial, tables: Tables) -> bool:
    """The proposal is symmetric."""
    rng = walker.rng
    flavors = len(walker.line.order)
    a = below(rng, flavors)
    every = (1 << flavors) - 1
    changed = (1 << a, 1 << a | 1 << partner(rng, a, flavors), every, 1 + below(rng, every))[below(rng, 4)]
    copy_line(walker.line, trial.line)
    trial.line.head.initial ^= changed
    derive_states(trial.line)
    return accept_trial(walker, trial, tables, changed, 0.0)
