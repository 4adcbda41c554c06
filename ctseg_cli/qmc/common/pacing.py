"""Cutting a run into calls of compiled code."""

import time
from collections.abc import Callable

import numpy as np

from ...errors import Stopped

NEVER = 1 << 60

CALL_SECONDS = 0.03
"""Compiled code returns this often, so that a signal is noticed."""


def advance(
    run: Callable[[int], int],
    updates: int,
    deadline: float,
    pace: float,
    whole: Callable[[], int],
    should_stop: Callable[[], bool],
) -> None:
    """Make so many updates, or as many as fit before the deadline.

    `run(n)` makes up to n updates and returns their number. n is a multiple of `whole()`, except at the end.
    `pace` is a first guess of the seconds for one.
    """
    now = time.perf_counter()
    while updates > 0:
        if should_stop():
            raise Stopped
        count = int(max(min(CALL_SECONDS, deadline - now), 0) / pace) // whole() + 1
        done = run(min(updates, count * whole()))
        before, now = now, time.perf_counter()
        if now > deadline - 2e-4 and done:
            return
        updates -= done
        if done > 1000:
            pace = 1.1 * (now - before) / done


def order_limit(order: float) -> int:
    """Room for four standard deviations of a Poisson number with this mean."""
    return int(order + 4 * np.sqrt(order) + 6)
