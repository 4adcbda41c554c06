"""A chain's generator and schedule in its `ChainState`."""

import numpy as np

from ...model.grids import Array
from ..kernel import ChainState
from .state import Record

SCHEDULE_PREFIX = "schedule_"


def new_generator(seed: int, stream: tuple[int, ...]) -> Array:
    """The four words of NumPy's SFC64 for one of a seed's independent streams."""
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)).state["state"]["state"]


def stored_schedule(schedule: Record) -> ChainState:
    """Each field under its name."""
    return {SCHEDULE_PREFIX + name: np.array([schedule[name]]) for name in schedule.dtype.names}


def load_schedule(state: ChainState, schedule: Record) -> None:
    """A field that the state lacks becomes zero."""
    for name in schedule.dtype.names:
        schedule[name] = state.get(SCHEDULE_PREFIX + name, [0])[0]


def scheduled(state: ChainState, name: str) -> float:
    return float(state[SCHEDULE_PREFIX + name][0])


def with_common_bias(states: list[ChainState]) -> list[ChainState]:
    """Give all chains the mean of their boosts and the median of their guards."""
    levels = [name for name in states[0] if name.endswith("guard_level")]
    levels += [name for name in states[0] if name.endswith("boosts_cells")]
    common = {name: np.median([state[name] for state in states], axis=0).astype(np.int64) for name in levels}
    if "log_boost" in states[0]:
        common["log_boost"] = np.mean([state["log_boost"] for state in states], axis=0)
    return [state | common for state in states]
