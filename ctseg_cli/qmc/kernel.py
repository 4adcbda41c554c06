"""What the driver and `parallel/` know of a Monte Carlo kernel.

Between two pieces of work a chain is a `ChainState`. An `Engine` loads one, works, and returns the next. What it
returns depends on nothing else, so it does not matter which thread, rank or restart of the program did the work.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, Protocol

from ..model.grids import Array
from ..model.impurity import Impurity
from ..model.plan import Effort, Plan

ChainState = dict[str, Array]
"""Named one-dimensional arrays. Checkpoints store them by name, so a kernel must cope with a name that is missing."""

HURRIED = "hurried"

Piece = dict[str, Array]
"""The sums from one stretch of one chain, by name."""

EngineMaker = Callable[[Callable[[], bool]], "Engine"]
"""Makes the engine of one thread. Its argument tells the engine when to raise `Stopped`."""


class Engine(Protocol):
    """What is used of `common/engine.py` from outside."""

    @property
    def order(self) -> float:
        """The mean number of creators of a flavor, just now. Another thread may ask."""

    def sample(self, state: ChainState, effort: Effort) -> tuple[ChainState, Piece]:
        """Go on with a warm chain, and measure."""


class Kernel(Protocol):
    """One way to sample an impurity. Only `engines` and `warm_up` may load the compiler."""

    name: str
    """For the user."""

    def moves(self, plan: Plan) -> tuple[str, ...]:
        """The names of the rows of a piece's `tally`."""

    def new_chain(self, plan: Plan, seed: int, stream: tuple[int, ...]) -> ChainState:
        """A chain without operators, with random numbers of its own."""

    def engines(self, plan: Plan, measure_every: int | None, warmup: int | None) -> EngineMaker:
        """Set up all that the threads of one solve share."""

    def warm_up(self, engine: Any, state: ChainState, seconds: float) -> ChainState:
        """Bring a chain into equilibrium on one of its engines, and tune it. See `common/warm_up.py`."""

    def aligned(self, states: list[ChainState]) -> list[ChainState]:
        """Give warm chains one bias, so that they sample one distribution and can be compared."""

    def update_seconds(self, state: ChainState) -> float:
        """What one update of a warm chain should take, by counts and never by a clock."""

    def thread_bytes(self, plan: Plan) -> float:
        """The memory of one engine."""

    def shared_bytes(self, plan: Plan) -> float:
        """That of the tables which all engines of a process share."""

    def migrated(self, plan: Plan, sums: dict[str, Array]) -> dict[str, Array]:
        """The sums [bin, ...] of a checkpoint of any version, as this one would have made them."""


def kernel_for(impurity: Impurity) -> Kernel:
    """The fastest one that can sample it."""
    name = "segment" if impurity.has_segments else "matrix"
    return import_module(f"{__package__}.{name}.kernel").KERNEL
