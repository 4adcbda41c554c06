"""Choosing the basis to sample in by its measured sign.

How much is off-diagonal tells the best basis in most models, but not in all: a mixed bath can have a sign of 0.03 in
that one, and of 0.9 in another. So if the first has a poor sign, new chains try the others.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..model.basis import distinct_bases
from ..model.plan import Plan
from ..parallel.team import Team
from ..qmc.clock import working_time
from ..qmc.kernel import HURRIED, ChainState
from .trial import brief_sample

GOOD_SIGN = 0.6
"""Ends the search."""

CLEAR_FACTOR, CLEAR_STEP = 1.3, 0.05
"""A later basis must have this many times the sign, and this much more. It is likely to have dearer updates."""

TRIAL_SECONDS, FEWEST_UPDATES = 0.3, 30_000
"""For each chain."""


@dataclass(frozen=True)
class Tried:
    """Warm chains in one basis."""

    plan: Plan
    states: list[ChainState]
    sign: float


def with_best_sign(
    team: Team, plan: Plan, warm: list[ChainState], warm_up: Callable[[Plan], list[ChainState]], deadline: float
) -> Tried:
    """`warm` are the chains in the plan's own basis, for which the team is prepared. It is left prepared for the last.

    `warm_up` prepares it for another plan, and returns the chains for that. The deadline is in `working_time`.
    """
    best = _tried(team, plan, warm, deadline)
    for basis in distinct_bases(plan.bases)[1:]:
        if best.sign > GOOD_SIGN or working_time() > deadline:
            break
        other_plan = replace(plan, basis_name=basis.name)
        states = warm_up(other_plan)
        if any(HURRIED in state for state in states):
            break
        other = _tried(team, other_plan, states, deadline)
        if other.sign > CLEAR_FACTOR * max(best.sign, 0) + CLEAR_STEP and working_time() < deadline:
            best = other
    return best


def _tried(team: Team, plan: Plan, states: list[ChainState], deadline: float) -> Tried:
    states, piece = brief_sample(team, plan, states, TRIAL_SECONDS, FEWEST_UPDATES, deadline)
    return Tried(plan, states, float(piece["weight"] / (piece["absolute_weight"] + 1e-300)))
