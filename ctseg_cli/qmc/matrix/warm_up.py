"""Bringing a chain into equilibrium, and choosing its schedule and guard on the way."""

import numpy as np

from ..common.pacing import NEVER
from ..common.state import STATE_AT, TIME_AT
from .chain import Engine
from .measure.sums import ABSOLUTE_WEIGHT, COUNT
from .state import INSERT, REMOVE
from .tuning import Observed, tune

HIGHEST_GUARD, LOOKS = 10, 16

FIRST_CALM, LATER_CALM, MOST_STAGES = 6, 2, 100
"""Stages in a row without a rise of the order that end a warm-up: from an empty line, and from any other."""


def warm_up(engine: Engine) -> None:
    """A chain that has run before needs fewer stages."""
    schedule, calm = engine.walker.schedule, LATER_CALM
    if schedule["measure_every"] == 0:
        _start_low(engine)
        schedule["length_scale"], calm = min(0.25, 4 / engine.plan.bandwidth), FIRST_CALM
    schedule["guard_level"] = 0
    seen = _equilibrate(engine, calm, engine.setup.warmup or 0)
    if engine.tables.is_guarded:
        _raise_guard(engine)
        seen = _equilibrate(engine, LATER_CALM, 0)
    engine.set_order_limit(max(seen.order.max(), engine.walker.dets.size.max()))
    tune(schedule, engine.plan, seen, engine.setup.measure_every)


def _start_low(engine: Engine) -> None:
    """In one of the lowest sectors, a different one for each chain.

    A fall from a high one leaves pair hoppings behind at distant times, which vanish only when they meet.
    """
    line, lowest = engine.walker.line, np.flatnonzero(engine.tables.sectors.ground < 1)
    line.fill(np.zeros(0, np.int64), lowest[line.head["initial"] % len(lowest)])


def _equilibrate(engine: Engine, calm_needed: int, least_updates: int) -> Observed:
    seen = Observed(np.bincount(engine.tables.block_of, engine.walker.line.order))
    calm, done = 0, 0
    for _ in range(MOST_STAGES):
        tune(engine.walker.schedule, engine.plan, seen, engine.setup.measure_every)
        updates = max(int(10_000 + 200 * seen.order.sum()), 2 * least_updates // MOST_STAGES)
        before, seen = seen, _observe(engine, updates)
        calm, done = 0 if seen.order.sum() > 1.1 * before.order.sum() + 2 else calm + 1, done + updates
        if done >= least_updates and calm >= calm_needed:
            break
    return seen


def _raise_guard(engine: Engine) -> None:
    """A stronger guard tames more of the rare, huge terms in G. Stop before it crowds out the true configurations."""
    schedule, first = engine.walker.schedule, 0.0
    for level in range(HIGHEST_GUARD + 1):
        schedule["guard_level"], engine.walker.status["until_measurement"] = level, 1
        engine.start_afresh()
        engine.advance(200 * int(schedule["measure_every"]))
        share = engine.sums.weights[ABSOLUTE_WEIGHT] / max(engine.sums.weights[COUNT], 1)
        engine.sums.clear()
        first = first or share
        if share < 0.6 * first:
            schedule["guard_level"] = level - 1
            break
    engine.start_afresh()


def _observe(engine: Engine, updates: int) -> Observed:
    """Run without measuring, and look at the line now and then."""
    status, tally, sizes = engine.walker.status, engine.walker.tally, engine.tables.sectors.size
    status["until_measurement"], status["accepted_length"], tally[:] = NEVER, 0, 0
    order, elements = np.zeros(len(engine.walker.dets.size)), 0.0
    for _ in range(LOOKS):
        engine.advance(updates // LOOKS)
        line = engine.walker.line
        order += np.bincount(engine.tables.block_of, line.order) / LOOKS
        visited = sizes[
            np.append(line.head["initial"], line.operators[: line.head["count"]] % (1 << TIME_AT) >> STATE_AT)
        ]
        elements += np.mean(visited * np.roll(visited, 1)) / LOOKS
    proposed, accepted = tally[[INSERT, REMOVE]].sum(axis=0)
    length = (status["accepted_length"] / tally[INSERT, 1]) ** 2 if tally[INSERT, 1] >= 10 else 0.0
    return Observed(order, elements, accepted / proposed, length)
