"""A chain between two pieces of work, as one array of integers. Checkpoints store it, so its layout is part of the
archive format: the initial state, the generator, the schedule, the boosts, the operators, and last
the ends of a spin bath's lines, each as its bitwise complement.
"""

from collections.abc import Callable

import numpy as np

from ..model.grids import Array
from .state import FLAVOR_AT, NO_OPERATOR, SCHEDULE, STATE_AT, Record, Timeline, Walker, record

ChainState = Array

_SCHEDULE_AT = 5
_BOOST_AT = _SCHEDULE_AT + SCHEDULE.itemsize // 8


def new_chain(flavors: int, seed: int, *stream: int) -> ChainState:
    """No operators yet. Each chain starts in its own atomic state, so that a trap shows as disagreement."""
    rng = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)).state["state"]["state"]
    schedule = record(SCHEDULE)
    schedule["order_limit"] = 8
    return _join(int(rng[0]) % (1 << flavors), rng, schedule, np.zeros(flavors), np.zeros(0, np.int64))


def update_seconds(state: ChainState) -> float:
    """What the cost model expects one update of this chain to take."""
    return float(_schedule(state)["update_seconds"])


def with_common_bias(states: list[ChainState], flavors: int) -> list[ChainState]:
    """Give all chains one boost and one guard, so that they sample one distribution and can be compared."""
    states, boost = [state.copy() for state in states], slice(_BOOST_AT, _BOOST_AT + flavors)
    mean = np.mean([state[boost].view(float) for state in states], axis=0)
    level = int(np.median([_schedule(state)["guard_level"] for state in states]))
    for state in states:
        state[boost], _schedule(state)["guard_level"] = mean.view(np.int64), level
    return states


def pack(walker: Walker, configuration: tuple[int, Array] | None = None) -> ChainState:
    """With the walker's own initial state and operators, or with those given."""
    line = walker.line
    initial, operators = configuration or (line.head["initial"], line.operators[: line.head["size"]])
    ends = ~line.ends[: line.head["lines"]].ravel()
    return _join(initial, walker.rng, walker.schedule, walker.log_boost, np.append(operators, ends))


def unpack(state: ChainState, walker: Walker, make_room: Callable[[], Timeline]) -> None:
    """`make_room` is called once the schedule is known, and returns the timeline to fill."""
    flavors = len(walker.log_boost)
    initial, rng, schedule, log_boost, operators = np.split(state, [1, _SCHEDULE_AT, _BOOST_AT, _BOOST_AT + flavors])
    walker.rng[:], walker.log_boost[:] = rng.view(np.uint64), log_boost.view(float)
    for name in SCHEDULE.names or ():
        walker.schedule[name] = schedule.view(SCHEDULE)[name][0]
    line, ends, operators = make_room(), ~operators[operators < 0].reshape(-1, 2), operators[operators >= 0]
    line.ends[: len(ends)], line.head["lines"] = ends, len(ends)
    line.operators[: len(operators)], line.operators[len(operators) :] = operators, NO_OPERATOR
    line.head["size"], line.head["initial"] = len(operators), initial[0]
    line.order[:] = np.bincount((operators % (1 << STATE_AT)) >> FLAVOR_AT, minlength=flavors) // 2


def _schedule(state: ChainState) -> Record:
    return state[_SCHEDULE_AT:_BOOST_AT].view(SCHEDULE)[0]


def _join(initial: int, rng: Array, schedule: np.void, log_boost: Array, operators: Array) -> ChainState:
    settings = np.frombuffer(schedule.tobytes(), np.int64)
    return np.concatenate([[initial], rng.view(np.int64), settings, log_boost.view(np.int64), operators])
