"""The clock by which a solve keeps to its `seconds`. It stands still while a kernel is compiled or loaded."""

import contextlib
import time
from collections.abc import Iterator

_standstill: tuple[float, float | None] = (0.0, None)
"""The seconds lost so far, and the reading at which the clock stands now, if it does. Threads read both at once."""


def working_time() -> float:
    """In seconds, from an arbitrary start."""
    lost, reading = _standstill
    return time.perf_counter() - lost if reading is None else reading


@contextlib.contextmanager
def clock_stopped() -> Iterator[None]:
    """For one thread at a time."""
    global _standstill
    reading = working_time()
    _standstill = (0.0, reading)
    try:
        yield
    finally:
        _standstill = (time.perf_counter() - reading, None)
