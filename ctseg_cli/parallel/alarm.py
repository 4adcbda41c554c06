"""Requests to stop: signals and the wall-time limit."""

import signal
import time
from types import FrameType

from ..errors import Stopped

STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name))


class Alarm:
    """Work asks `rings()` several times a second, and winds down when it does."""

    def __init__(self, seconds: float | None = None) -> None:
        self.deadline = time.monotonic() + seconds if seconds is not None else float("inf")
        self.reason = ""

    def listen(self) -> None:
        """Turn the stop signals into requests. Only the main thread may call this."""
        for number in STOP_SIGNALS:
            signal.signal(number, self._hear)

    def _hear(self, number: int, _: FrameType | None) -> None:
        self.reason = self.reason or signal.Signals(number).name

    def rings(self) -> bool:
        if not self.reason and time.monotonic() > self.deadline:
            self.reason = "the wall-time limit"
        return bool(self.reason)

    def check(self) -> None:
        """Raise `Stopped` if it rings."""
        if self.rings():
            raise Stopped(self.reason)
