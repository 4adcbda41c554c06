"""Bringing a chain into equilibrium, and choosing its schedule, boosts and guard on the way."""

import numpy as np

from ..model.grids import Array
from . import tuning
from .chain import NEVER, Engine
from .measure.sums import ABSOLUTE_WEIGHT, COUNT
from .packing import ChainState, pack
from .state import INSERT, PERIOD, REMOVE, STATE_AT, TIME_AT, TRADE, Timeline

HIGHEST_GUARD = 10


def warm_up(engine: Engine, state: ChainState) -> ChainState:
    engine.load(state)
    schedule = engine.walker.schedule
    fresh = schedule["measure_every"] == 0
    if fresh:
        schedule["length_scale"] = tuning.first_length_scale(engine.plan)
    schedule["guard_level"] = 0
    seen = _equilibrate(engine, 6 if fresh else 2, engine.setup.warmup or 0)
    if engine.tables.is_guarded:
        _raise_guard(engine)
        seen = _equilibrate(engine, 2, 0)
    schedule["order_limit"] = tuning.order_limit(max(seen.order.max(), engine.walker.line.order.max()))
    return pack(engine.walker)


def _equilibrate(engine: Engine, calm_needed: int, least_updates: int) -> tuning.Observed:
    """Run in stages, tuning after each, until the order has stopped rising and the boosts have settled."""
    schedule, log_boost, reach = engine.walker.schedule, engine.walker.log_boost, engine.tables.retarded.reach / PERIOD
    seen = tuning.Observed(engine.walker.line.order.astype(float))
    calm, done = 0, 0
    for _ in range(100):
        tuning.tune(schedule, engine.plan, reach, seen, engine.setup.measure_every)
        if done >= least_updates and calm >= calm_needed:
            break
        updates = int(max(8000, 300 * seen.order.sum(), least_updates / 50))
        before, seen = seen, _observe(engine, updates)
        boost_step = tuning.boost_step(seen.order, log_boost)
        log_boost += boost_step * (np.abs(boost_step) > 0.5)
        rising = seen.order.sum() > 1.1 * before.order.sum() + 2
        calm = 0 if rising or np.abs(boost_step).max() > 1.5 else calm + 1
        done += updates
    return seen


def _raise_guard(engine: Engine) -> None:
    """A stronger guard tames more of the rare, huge terms in G. Stop before it crowds out the true configurations.

    The guard makes segments by itself, so the boosts start again from nothing.
    """
    schedule, status = engine.walker.schedule, engine.walker.status
    engine.walker.log_boost[:] = schedule["snapshot_every"] = 0
    for level in range(1, HIGHEST_GUARD + 1):
        schedule["guard_level"], status["until_measurement"] = level, 1
        engine.forget_determinants()
        engine.advance(100 * int(schedule["measure_every"]))
        count, weight = engine.sums.weights[[COUNT, ABSOLUTE_WEIGHT]]
        engine.sums.clear()
        if weight < 0.5 * count:
            schedule["guard_level"] = level - 1
            break
    engine.forget_determinants()


def _observe(engine: Engine, updates: int, looks: int = 16) -> tuning.Observed:
    """Run without measuring."""
    status, tally = engine.walker.status, engine.walker.tally
    status["until_measurement"], status["accepted_length"], tally[:] = NEVER, 0, 0
    order, frozen = np.zeros(engine.plan.impurity.flavors), 0.0
    for _ in range(looks):
        engine.advance(updates // looks)
        order += engine.walker.line.order / looks
        frozen += np.mean((2 * _occupied_share(engine.walker.line) - 1) ** 2) / looks
    proposed, accepted = tally[[INSERT, REMOVE]].sum(axis=0)
    length = (status["accepted_length"] / tally[INSERT, 1]) ** 2 if tally[INSERT, 1] >= 10 else 0.0
    return tuning.Observed(order, accepted / proposed, tally[TRADE, 1] / max(tally[TRADE, 0], 1), length, frozen)


def _occupied_share(line: Timeline) -> Array:
    operators = line.operators[: line.head["size"]]
    durations = np.diff(operators >> TIME_AT, prepend=0, append=PERIOD)
    states = np.append(line.head["initial"], operators >> STATE_AT)
    return durations @ ((states[:, None] >> np.arange(len(line.order))) & 1) / PERIOD
