"""A short sample of warm chains, by which a solve chooses between plans."""

import math

from ..model.plan import Effort, Plan
from ..parallel.team import Team
from ..qmc.clock import working_time
from ..qmc.kernel import ChainState, Piece, kernel_for


def brief_sample(
    team: Team, plan: Plan, states: list[ChainState], seconds: float, fewest_updates: int, deadline: float
) -> tuple[list[ChainState], Piece]:
    """The chains after it, and their sums. The team must be prepared for the plan.

    The seconds are reckoned from counts, so that the choice is the same on every machine. The deadline is in
    `working_time`.
    """
    pace = max(map(kernel_for(plan.impurity).update_seconds, states))
    updates = max(int(seconds / pace), fewest_updates)
    if math.isfinite(deadline):
        effort = Effort(seconds=max(deadline - working_time(), 0.0), most_updates=updates)
    else:
        effort = Effort(updates)
    pieces: list[Piece] = []
    states = team.sample(states, effort, 1, lambda _, piece: pieces.append(piece))
    return states, pieces[0]
