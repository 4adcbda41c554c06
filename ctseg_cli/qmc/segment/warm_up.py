"""Bringing a chain into equilibrium, and choosing its schedule, boosts and guard on the way."""

from dataclasses import replace

import numpy as np

from ...model.grids import Array
from ...model.plan import Measure, Plan
from ..common.pacing import NEVER, order_limit
from ..common.state import FLAVOR_AT, PERIOD, STATE_AT, TIME_AT, Timeline
from ..kernel import ChainState
from . import tuning
from .chain import Engine, Setup
from .measure.sums import ABSOLUTE_WEIGHT, COUNT
from .packing import pack
from .state import INSERT, REMOVE, TRADE

HIGHEST_GUARD, LOOKS = 10, 16

FIRST_CALM, LATER_CALM, MOST_STAGES = 6, 2, 100
"""Stages in a row without a trend that end a warm-up: from an empty line, and from any other."""

RISING, UNSETTLED_BOOST, NOTABLE_BOOST = 1.1, 1.5, 0.5
"""A trend is an order that grows by this factor, or a step in ln w of a boost above this. Smaller steps than the last
are not taken."""

COLD_ORDER, WARMER = 150, 4
"""From this estimated order on, a new chain starts from so many configurations at so many times the temperature."""


def warm_up(engine: Engine, state: ChainState) -> ChainState:
    """Returns the tuned chain. One that has run before needs fewer stages."""
    engine.load(state)
    schedule, calm = engine.walker.schedule, LATER_CALM
    if schedule["measure_every"] == 0:
        if engine.plan.impurity.free_order.max() >= COLD_ORDER and engine.plan.impurity.spin_bath is None:
            engine.load(_from_warmer(engine, state))
        else:
            schedule["length_scale"], calm = tuning.first_length_scale(engine.plan), FIRST_CALM
    schedule["guard_level"] = 0
    seen = _equilibrate(engine, calm, engine.setup.warmup or 0)
    if engine.tables.is_guarded:
        _raise_guard(engine)
        seen = _equilibrate(engine, LATER_CALM, 0)
    engine.set_order_limit(max(seen.order.max(), engine.walker.line.order.max()))
    _tune(engine, seen)
    return pack(engine.walker)


def _from_warmer(engine: Engine, state: ChainState) -> ChainState:
    """Configurations of a shorter β that begin in one state, laid end to end, are near equilibrium at the longer."""
    impurity = replace(engine.plan.impurity, beta=engine.plan.impurity.beta / WARMER)
    warmer = Engine(Setup(Plan(impurity, Measure(1, 1, 3), brief=True)), engine.should_stop)
    warmer.deadline = engine.deadline
    warmer.load(warm_up(warmer, state))
    parts: list[Array] = []
    initial = warmer.walker.line.head["initial"]
    while len(parts) < WARMER:
        line = warmer.walker.line
        part = _starting_in(line, initial)
        parts.append(parts[-1] if part is None else part)
        _observe(warmer, _stage_length(line.order) // WARMER)
    words = np.concatenate(parts)
    times = np.concatenate([((part >> TIME_AT) + i * PERIOD) // WARMER for i, part in enumerate(parts)])
    warmer.walker.schedule["length_scale"] /= WARMER
    warmer.walker.schedule["order_limit"] = order_limit(
        np.bincount(words % (1 << STATE_AT) >> FLAVOR_AT, minlength=1).max() / 2
    )
    operators = times << TIME_AT | words % (1 << TIME_AT)
    return pack(warmer.walker) | {"initial": np.array([initial]), "operators": operators}


def _starting_in(line: Timeline, initial: int) -> Array | None:
    """The operators, turned around the circle so that this state comes first; None if it does not occur."""
    operators = line.operators[: line.head["count"]].copy()
    if line.head["initial"] == initial:
        return operators
    (places,) = np.nonzero(operators % (1 << TIME_AT) >> STATE_AT == initial)
    if not len(places):
        return None
    shift = (operators[places[0]] >> TIME_AT) + 1
    return np.sort((operators - (shift << TIME_AT)) % (PERIOD << TIME_AT))


def _stage_length(order: Array) -> int:
    """In updates: enough to judge a small order well, and to renew each segment of a large one many times."""
    return int(np.clip(300 * order.sum(), 8000, 10_000 + 50 * order.sum()))


def _tune(engine: Engine, seen: tuning.Observed) -> None:
    reach = engine.tables.retarded.reach / PERIOD
    tuning.tune(engine.walker.schedule, engine.plan, reach, seen, engine.setup.measure_every)


def _equilibrate(engine: Engine, calm_needed: int, least_updates: int) -> tuning.Observed:
    """Run in stages, tuning before each, until the order has stopped rising and the boosts have settled."""
    log_boost, seen = engine.walker.log_boost, tuning.Observed(engine.walker.line.order.astype(float))
    calm, done = 0, 0
    for _ in range(MOST_STAGES):
        _tune(engine, seen)
        updates = max(_stage_length(seen.order), 2 * least_updates // MOST_STAGES)
        before, seen = seen, _observe(engine, updates)
        boost_step = tuning.boost_step(seen.order, log_boost)
        log_boost += boost_step * (np.abs(boost_step) > NOTABLE_BOOST)
        is_rising = seen.order.sum() > RISING * before.order.sum() + 2
        calm = 0 if is_rising or np.abs(boost_step).max() > UNSETTLED_BOOST else calm + 1
        done += updates
        if (done >= least_updates and calm >= calm_needed) or engine.deadline.has_passed:
            break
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
        if weight < 0.5 * count or engine.deadline.has_passed:
            schedule["guard_level"] = level - 1
            break
    engine.forget_determinants()


def _observe(
    engine: Engine,
    updates: int,
) -> tuning.Observed:
    """Run without measuring, and look at the line now and then: in windows, after each."""
    looks = min(LOOKS, max(updates // max(engine.window.updates, 1), 1))
    status, tally = engine.walker.status, engine.walker.tally
    status["until_measurement"], status["accepted_length"], tally[:] = NEVER, 0, 0
    order, frozen = np.zeros(engine.plan.impurity.flavors), 0.0
    for _ in range(looks):
        engine.advance(updates // looks)
        order += engine.walker.line.order / looks
        frozen += np.mean((2 * _occupied_share(engine.walker.line) - 1) ** 2) / looks
    proposed, accepted = tally[[INSERT, REMOVE]].sum(axis=0)
    length = (status["accepted_length"] / tally[INSERT, 1]) ** 2 if tally[INSERT, 1] >= 10 else 0.0
    return tuning.Observed(
        order, accepted / max(proposed, 1), tally[TRADE, 1] / max(tally[TRADE, 0], 1), length, frozen
    )


def _occupied_share(line: Timeline) -> Array:
    operators = line.operators[: line.head["count"]]
    durations = np.diff(operators >> TIME_AT, prepend=0, append=PERIOD)
    states = np.append(line.head["initial"], operators >> STATE_AT)
    return durations @ ((states[:, None] >> np.arange(len(line.order))) & 1) / PERIOD
