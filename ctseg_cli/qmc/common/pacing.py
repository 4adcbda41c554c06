"""Cutting a run into calls of compiled code."""

import math
from collections.abc import Callable

import numpy as np

from ...errors import Stopped
from ..clock import working_time

NEVER = 1 << 60

CALL_SECONDS = 0.03
"""Compiled code returns this often, so that a signal is noticed."""


class Deadline:
    """So many seconds of `working_time` from now."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.time = working_time() + seconds

    @property
    def has_passed(self) -> bool:
        """True also when it is too near for another call of the kernel."""
        return working_time() > self.time - 2e-4


def advance(
    run: Callable[[int], int],
    updates: int,
    deadline: Deadline,
    pace: float,
    whole: Callable[[], int],
    should_stop: Callable[[], bool],
) -> None:
    """Make so many updates, or as many as fit before the deadline, but at least one call's.

    `run(n)` makes up to n updates and returns their number. n is a multiple of `whole()`, except at the end.
    `pace` is a first guess of the seconds for one. It follows the clock, since a chain may become far slower.
    """
    now = working_time()
    while updates > 0:
        if should_stop():
            raise Stopped
        count = int(max(min(CALL_SECONDS, deadline.time - now), 0) / pace) // whole() + 1
        done = run(min(updates, count * whole()))
        before = now
        now = working_time()
        if deadline.has_passed and done:
            return
        updates -= done
        if done > 1000 or (done and now - before > 2 * CALL_SECONDS):
            pace = max(1.1 * (now - before) / done, pace / 10)


def order_limit(order: float) -> int:
    """Room for four standard deviations of a Poisson number with this mean."""
    return int(order + 4 * np.sqrt(order) + 6)
