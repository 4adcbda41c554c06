"""A chain of segments between two pieces of work."""

from collections.abc import Callable

import numpy as np

from ..common.chain_state import load_schedule, new_generator, stored_schedule
from ..common.state import Timeline, record
from ..kernel import ChainState
from .state import SCHEDULE, Walker


def new_chain(flavors: int, seed: int, *stream: int) -> ChainState:
    """No operators yet. Each chain starts in its own atomic state, so that a trap shows as disagreement."""
    rng = new_generator(seed, stream)
    schedule = record(SCHEDULE)
    nothing = np.zeros(0, np.int64)
    schedule["order_limit"] = 8
    line = {"initial": np.array([int(rng[0]) % (1 << flavors)]), "operators": nothing, "line_ends": nothing}
    return line | {"rng": rng, "log_boost": np.zeros(flavors)} | stored_schedule(schedule)


def pack(walker: Walker) -> ChainState:
    """All of the walker that outlasts a piece of work. Its determinants follow from that."""
    line = walker.line
    return {
        "initial": np.array([line.head["initial"]]),
        "operators": line.operators[: line.head["count"]].copy(),
        "line_ends": line.ends[: line.head["lines"]].flatten(),
        "rng": walker.rng.copy(),
        "log_boost": walker.log_boost.copy(),
    } | stored_schedule(walker.schedule)


def unpack(state: ChainState, walker: Walker, make_room: Callable[[], Timeline]) -> None:
    """`make_room` is called once the schedule is known, and returns the timeline to fill."""
    walker.rng[:], walker.log_boost[:] = state["rng"], state["log_boost"]
    load_schedule(state, walker.schedule)
    line = make_room()
    ends = state["line_ends"].reshape(-1, 2)
    line.ends[: len(ends)] = ends
    line.head["lines"] = len(ends)
    line.fill(state["operators"], state["initial"][0])
