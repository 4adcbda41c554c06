"""Widening the truncation of a large shell until the weight that it loses, as measured, is small enough."""

from collections.abc import Callable
from dataclasses import replace

from ..model.plan import Plan
from ..parallel.team import Team
from ..qmc.clock import working_time
from ..qmc.kernel import ChainState, kernel_for
from .trial import brief_sample

MARGIN = 0.8
"""Of the allowed loss. It leaves room for the noise of so short a trial."""

TRIAL_SECONDS, FEWEST_UPDATES = 0.03, 5000
"""For each chain."""

MOST_WIDENINGS = 8


def wide_enough(
    team: Team,
    plan: Plan,
    warm: list[ChainState],
    warm_up: Callable[[Plan], list[ChainState]],
    deadline: float,
    spare_bytes: float,
) -> tuple[Plan, list[ChainState]]:
    """The arguments are those of `with_best_sign`. The tables may grow by `spare_bytes`."""
    kernel = kernel_for(plan.impurity)
    most_bytes = kernel.shared_bytes(plan) + spare_bytes
    while plan.widenings < MOST_WIDENINGS and working_time() < deadline:
        warm, piece = brief_sample(team, plan, warm, TRIAL_SECONDS, FEWEST_UPDATES, deadline)
        if not piece.get("lost_weight", 0.0) / (piece["chi_weight"] + 1e-300) > MARGIN * plan.measure.lost_weight:
            break
        wider = replace(plan, widenings=plan.widenings + 1)
        if kernel.shared_bytes(wider) > most_bytes:
            break
        plan, warm = wider, warm_up(wider)
    return plan, warm
