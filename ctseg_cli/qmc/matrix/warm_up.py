"""Bringing a chain into equilibrium, and choosing its schedule and the strength of its guards on the way."""

from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from ..common.pacing import NEVER
from ..common.state import STATE_AT, TIME_AT
from .chain import Engine
from .guards import MEMBERS
from .state import ATOM, BATH, INSERT, REMOVE
from .tuning import Observed, tune

LOOKS = 16

FIRST_CALM, LATER_CALM, MOST_STAGES = 6, 2, 100
"""Stages in a row without a rise of the order that end a warm-up: from an empty line, and from any other."""

GUARD_STAGES, GUARD_MEASUREMENTS = 6, 150


class Knob(NamedTuple):
    """One strength of the guards."""

    name: str  # in the schedule
    part: int  # ATOM or BATH
    lowest: int
    highest: int
    loss: float  # the share of the measurements that the reweighting may cost


ATOM_KNOB = Knob("atom_guard_level", ATOM, -6, 6, 0.2)
GENTLE_ATOM_KNOB = ATOM_KNOB._replace(highest=3, loss=0.08)
"""With a diagonal G hardly a result rests on the atom's guards. They only round off the trace's changes of sign."""
BATH_KNOB = Knob("bath_guard_level", BATH, -5, 8, 0.25)
MATE_KNOB = Knob("mate_guard_level", BATH, 0, 10, 0.45)


def warm_up(engine: Engine) -> bool:
    """Returns whether the time was enough to reach equilibrium. A chain that has run before needs fewer stages."""
    schedule, calm = engine.walker.schedule, LATER_CALM
    if schedule["measure_every"] == 0:
        _start_low(engine)
        schedule["length_scale"], calm = min(0.25, 4 / engine.plan.bandwidth), FIRST_CALM
    engine.take_members(atom=1, bath=1)  # a guard forbids no configuration that an earlier model has left
    seen = _equilibrate(engine, calm, engine.setup.warmup or 0)
    is_settled = not engine.deadline.has_passed
    if engine.guards.atom_count > 1 or engine.guards.bath_count > 1:
        tune(schedule, engine.plan, seen, engine.setup.measure_every)
        _tune_guards(engine)
        seen = seen if engine.deadline.has_passed else _observe(engine, _stage_length(seen))
    engine.set_order_limit(max(seen.order.max(), engine.walker.dets.size.max()))
    tune(schedule, engine.plan, seen, engine.setup.measure_every)
    return is_settled


def _start_low(engine: Engine) -> None:
    """In one of the lowest sectors, a different one for each chain.

    A fall from a high one leaves pair hoppings behind at distant times, which vanish only when they meet.
    """
    line, lowest = engine.walker.line, np.flatnonzero(engine.tables.sectors.ground < 1)
    line.fill(np.zeros(0, np.int64), lowest[line.head["initial"] % len(lowest)])


def _stage_length(seen: Observed) -> int:
    return int(10_000 + 200 * seen.order.sum())


def _equilibrate(engine: Engine, calm_needed: int, least_updates: int) -> Observed:
    seen = Observed(np.bincount(engine.tables.block_of, engine.walker.line.order))
    calm, done = 0, 0
    for _ in range(MOST_STAGES):
        tune(engine.walker.schedule, engine.plan, seen, engine.setup.measure_every)
        updates = max(_stage_length(seen), 2 * least_updates // MOST_STAGES)
        before, seen = seen, _observe(engine, updates)
        calm = 0 if seen.order.sum() > 1.1 * before.order.sum() + 2 else calm + 1
        done += updates
        if (done >= least_updates and calm >= calm_needed) or engine.deadline.has_passed:
            break
    return seen


def _tune_guards(engine: Engine) -> None:
    """Elements of G that Δ lacks come from the guards alone, so those get a strength of their own, after the rest."""
    schedule = engine.walker.schedule
    mate_level, schedule[MATE_KNOB.name] = schedule[MATE_KNOB.name], 0
    _turn_knobs(engine, GENTLE_ATOM_KNOB if engine.plan.impurity.layout.is_diagonal else ATOM_KNOB, BATH_KNOB)
    if not engine.plan.sampled.impurity.layout.is_diagonal:
        schedule[MATE_KNOB.name] = max(mate_level, 1)
        _turn_knobs(engine, MATE_KNOB)


def _turn_knobs(engine: Engine, *knobs: Knob) -> None:
    """A stronger guard tames more of the rare, huge terms. Stop before it crowds out the true configurations.

    A level that has once been lowered is not raised again, so that the noise cannot keep the search going.
    """
    walker, schedule, lowered = engine.walker, engine.walker.schedule, set()
    for _ in range(GUARD_STAGES):
        engine.start_afresh()
        walker.shares[:], walker.status["until_measurement"] = 0, 1
        engine.advance(GUARD_MEASUREMENTS * int(schedule["measure_every"]))
        engine.sums.clear()
        if engine.deadline.has_passed:
            break
        before = [schedule[knob.name] for knob in knobs]
        for knob in knobs:
            step = _step(walker.shares[knob.part], knob.loss)
            if step < 0:
                lowered.add(knob)
            if step < 0 or knob not in lowered:
                schedule[knob.name] = np.clip(schedule[knob.name] + step, knob.lowest, knob.highest)
        if before == [schedule[knob.name] for knob in knobs]:
            break
    engine.start_afresh()


def _step(shares: Array, allowed_loss: float) -> int:
    """Judges by 1 − ⟨r⟩²/⟨r²⟩, where r is the true member's share of the weight. Without guards there are no shares.

    Guards that have taken over, or that have dropped out, show in ⟨r⟩ alone.
    """
    count, first, second = shares
    if count == 0:
        return 0
    loss = max(1 - first**2 / (count * second + 1e-300), abs(1 - MEMBERS * first / count))
    return 2 - int(np.searchsorted([1 / 8, 2 / 3, 4 / 3], loss / allowed_loss))


def _observe(engine: Engine, updates: int) -> Observed:
    """Run without measuring, and look at the line now and then."""
    status, tally, sizes = engine.walker.status, engine.walker.tally, engine.tables.sectors.size
    status["until_measurement"], status["accepted_length"], tally[:] = NEVER, 0, 0
    order, elements = np.zeros(len(engine.walker.dets.size)), 0.0
    for _ in range(LOOKS):
        engine.advance(updates // LOOKS)
        line = engine.walker.line
        order += np.bincount(engine.tables.block_of, line.order) / LOOKS
        later_sectors = line.operators[: line.head["count"]] % (1 << TIME_AT) >> STATE_AT
        visited = sizes[np.append(line.head["initial"], later_sectors)]
        elements += np.mean(visited * np.roll(visited, 1)) / LOOKS
    proposed, accepted = tally[[INSERT, REMOVE]].sum(axis=0)
    length = (status["accepted_length"] / tally[INSERT, 1]) ** 2 if tally[INSERT, 1] >= 10 else 0.0
    return Observed(order, elements, accepted / max(proposed, 1), length)
