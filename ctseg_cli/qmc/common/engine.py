"""The engine: one thread's Markov chain, as Python sees it. A kernel gives it its moves and its measurements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ...model.plan import Effort, Plan
from ..clock import working_time
from ..kernel import ChainState, Piece
from .pacing import NEVER, Deadline, advance, order_limit


class Engine(ABC):
    """It holds the arrays that compiled code works in, and takes up one chain after another."""

    walker: Any
    """The configuration. Each kernel's has a `line`, a `status`, a `schedule` and a `tally`."""

    def __init__(self, plan: Plan, should_stop: Callable[[], bool]) -> None:
        self.plan, self.should_stop = plan, should_stop
        self.deadline = Deadline()

    @property
    def order(self) -> float:
        """The mean number of creators of a flavor, just now. Another thread may ask."""
        return float(self.walker.line.order.mean())

    def sample(self, state: ChainState, effort: Effort) -> tuple[ChainState, Piece]:
        """Go on with a warm chain. Returns its next state, and the sums of this stretch."""
        started = working_time()
        self.deadline = Deadline(math.inf if effort.updates else effort.seconds)
        self.load(state)
        # Each piece starts with a full measurement, so that none is empty, however short.
        self.walker.status["measurements"] = 0
        self.walker.status["until_measurement"] = 1
        self.advance(effort.updates or effort.most_updates or NEVER)
        piece = self.drain()
        piece["tally"] = self.walker.tally.astype(float)
        piece["drift"] = self.walker.status["drift"]
        piece["cpu_seconds"] = np.array(working_time() - started)
        return self.pack(), {name: np.asarray(values) for name, values in piece.items()}

    def advance(self, updates: int) -> None:
        """Make so many updates, or as many as fit before the deadline."""
        pace = 2 * float(self.walker.schedule["update_seconds"])
        advance(self.run_kernel, updates, self.deadline, pace, self.updates_in_a_row, self.should_stop)

    def set_order_limit(self, order: float) -> None:
        """Make room for a determinant of this mean size."""
        self.walker.schedule["order_limit"] = order_limit(order)
        self.make_room()
        self.start_afresh()

    @abstractmethod
    def load(self, state: ChainState) -> None:
        """Take up a chain. Its weight is built at the next call of the kernel."""

    @abstractmethod
    def pack(self) -> ChainState:
        """All of the walker that outlasts a piece of work."""

    @abstractmethod
    def run_kernel(self, updates: int) -> int:
        """One call of compiled code. Returns how many updates it made, which may be fewer."""

    @abstractmethod
    def updates_in_a_row(self) -> int:
        """Each call but the last gets a multiple of so many."""

    @abstractmethod
    def drain(self) -> Piece:
        """The sums of all measurements since the last time, with the number of `updates`."""

    @abstractmethod
    def make_room(self) -> Any:
        """Size the arrays for the schedule's order limit, keeping the operators and the sums."""

    @abstractmethod
    def start_afresh(self) -> None:
        """The kernel will rebuild the weight before anything else."""
