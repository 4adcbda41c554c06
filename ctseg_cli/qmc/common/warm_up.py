"""Bringing a chain into equilibrium in stages. Each stage is tuned by what the one before has seen."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np

from ...model.grids import Array
from ..kernel import HURRIED, ChainState
from .engine import Engine
from .pacing import NEVER, Deadline

LOOKS = 16
"""At the configuration, in each stage."""

FIRST_CALM, LATER_CALM, MOST_STAGES = 6, 2, 100
"""Stages in a row without a trend that end a warm-up: from an empty line, and from any other."""

RISING = 1.1
"""An order that grows by this factor in one stage is a trend."""

INSERT, REMOVE = 0, 1
"""Every kernel's first two moves."""


class Averages(Protocol):
    """What a kernel has seen in one stage."""

    @property
    def order(self) -> Array:
        """The mean size of each determinant."""


Kind = TypeVar("Kind", bound=Engine)
Seen = TypeVar("Seen", bound=Averages)


class WarmUp(ABC, Generic[Kind, Seen]):
    """A kernel says where its chains begin, what it looks at, and how it chooses its schedule and its bias."""

    def __init__(self, engine: Kind, least_updates: int | None) -> None:
        self.engine = engine
        self.least_updates = least_updates or 0

    def run(self, state: ChainState, seconds: float = math.inf) -> ChainState:
        """Returns the tuned chain. If the time ends before it is in equilibrium, the state has the name HURRIED."""
        self.engine.deadline = Deadline(seconds)
        return self.settled(state)

    def settled(self, state: ChainState) -> ChainState:
        """The same, within the engine's deadline."""
        engine = self.engine
        engine.load(state)
        seen = self.equilibrate(self.begin(state), self.least_updates)
        hurried = {HURRIED: np.ones(1)} if engine.deadline.has_passed else {}
        seen = self.choose_bias(seen)
        engine.set_order_limit(max(seen.order.max(), self.orders_now().max()))
        self.tune(seen)
        return engine.pack() | hurried

    def equilibrate(self, calm_needed: int, least_updates: int = 0) -> Seen:
        """Run until so many stages in a row have shown no trend."""
        seen = self.first_impression()
        calm = done = 0
        for _ in range(MOST_STAGES):
            self.tune(seen)
            updates = max(self.stage_length(seen), 2 * least_updates // MOST_STAGES)
            before = seen
            seen = self.observe(updates)
            is_unsettled = self.adapt(seen)
            is_rising = seen.order.sum() > RISING * before.order.sum() + 2
            calm = 0 if is_rising or is_unsettled else calm + 1
            done += updates
            if (done >= least_updates and calm >= calm_needed) or self.engine.deadline.has_passed:
                break
        return seen

    def glimpses(self, updates: int, looks: int = LOOKS) -> Iterator[None]:
        """Run without measuring, and pause so many times for a look at the configuration."""
        status = self.engine.walker.status
        status["until_measurement"], status["accepted_length"] = NEVER, 0
        self.engine.walker.tally.fill(0)
        for _ in range(looks):
            self.engine.advance(updates // looks)
            yield

    def pair_statistics(self) -> tuple[float, float]:
        """Of the last `glimpses`: the acceptance of insertions and removals, and the typical length of a new pair.

        That is a fraction of β, and 0 if there were too few to tell.
        """
        tally, status = self.engine.walker.tally, self.engine.walker.status
        proposed, accepted = tally[[INSERT, REMOVE]].sum(axis=0)
        insertions = tally[INSERT, 1]
        length = (status["accepted_length"] / insertions) ** 2 if insertions >= 10 else 0.0
        return accepted / max(proposed, 1), length

    @abstractmethod
    def begin(self, state: ChainState) -> int:
        """Prepare the chain that was just loaded. Returns the calm stages that it needs."""

    @abstractmethod
    def orders_now(self) -> Array:
        """The size of each determinant."""

    @abstractmethod
    def first_impression(self) -> Seen:
        """From the configuration alone, before any stage."""

    @abstractmethod
    def stage_length(self, seen: Seen) -> int:
        """In updates."""

    @abstractmethod
    def observe(self, updates: int) -> Seen:
        """One stage."""

    @abstractmethod
    def tune(self, seen: Seen) -> None:
        """Set the schedule."""

    def adapt(self, seen: Seen) -> bool:
        """Change what has to follow the stages. Returns whether that was a large change."""
        return False

    @abstractmethod
    def choose_bias(self, seen: Seen) -> Seen:
        """Set the guards and boosts of a chain in equilibrium. Returns what is seen with them."""
