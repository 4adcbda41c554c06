"""Bringing a chain into equilibrium, and choosing its schedule, its guards and its boost on the way."""

from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from ..common.pacing import NEVER
from ..common.state import PERIOD, STATE_AT, TIME_AT
from .boost_tuning import tune_cell_boost
from .chain import Engine
from .guards import MEMBERS
from .state import ATOM, BATH, INSERT, REMOVE
from .tuning import Observed, tune

LOOKS = 16

FIRST_CALM, LATER_CALM, MOST_STAGES = 6, 2, 100
"""Stages in a row without a rise of the order that end a warm-up: from an empty line, and from any other."""

GUARD_STAGES, GUARD_MEASUREMENTS, GUARD_SECONDS = 6, 150, 0.02
"""A stage has at least so many measurements, and lasts at least so long by the counts."""

LAST_LOOK = 5
"""So many times as long is the stage that confirms the guards. It may only lower them."""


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
    schedule["boosts_cells"] = engine.walker.log_boost[:] = 0
    engine.take_members(atom=1, bath=1)  # a guard forbids no configuration that an earlier model has left
    seen = _equilibrate(engine, calm, engine.setup.warmup or 0)
    is_settled = not engine.deadline.has_passed
    if engine.guards.atom_count > 1 or engine.guards.bath_count > 1:
        tune(schedule, engine.plan, seen, engine.setup.measure_every)
        _tune_guards(engine)
        seen = seen if engine.deadline.has_passed else _observe(engine, _stage_length(seen))
    if not engine.deadline.has_passed:
        tune_cell_boost(engine, seen.order.sum())
    if schedule["boosts_cells"] and not engine.deadline.has_passed:
        seen = _equilibrate(engine, LATER_CALM, 0)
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
    atom_knob = GENTLE_ATOM_KNOB if engine.plan.impurity.layout.is_diagonal else ATOM_KNOB
    knobs = [atom_knob, BATH_KNOB]
    _turn_knobs(engine, knobs)
    if not engine.plan.sampled.impurity.layout.is_diagonal:
        schedule[MATE_KNOB.name] = max(mate_level, 1)
        _turn_knobs(engine, [MATE_KNOB])
        knobs = [atom_knob, MATE_KNOB, BATH_KNOB._replace(loss=1.3 * MATE_KNOB.loss)]
    if not engine.plan.brief:
        _turn_knobs(engine, knobs, is_last_look=True)


def _turn_knobs(engine: Engine, knobs: list[Knob], is_last_look: bool = False) -> None:
    """A stronger guard tames more of the rare, huge terms. Stop before it crowds out the true configurations.

    A level that has once been lowered is not raised again, so that the noise cannot keep the search going. A guard that
    is too strong may take over only after many updates, which is what the last look is for.
    """
    walker, schedule = engine.walker, engine.walker.schedule
    lowered = set(knobs) if is_last_look else set()
    by_time = GUARD_SECONDS * (LAST_LOOK if is_last_look else 1) / schedule["update_seconds"]
    by_measurements = GUARD_MEASUREMENTS * schedule["measure_every"]
    if is_last_look and by_time < by_measurements:
        return
    for _ in range(GUARD_STAGES):
        engine.start_afresh()
        walker.shares[:], walker.status["until_measurement"] = 0, 1
        engine.advance(int(max(by_time, by_measurements)))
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
    status, tally, sectors = engine.walker.status, engine.walker.tally, engine.tables.sectors
    status["until_measurement"], status["accepted_length"], tally[:] = NEVER, 0, 0
    order, elements = np.zeros(len(engine.walker.dets.size)), 0.0
    lasting, momentary = 0.0, 1e-9
    for _ in range(LOOKS):
        engine.advance(updates // LOOKS)
        line = engine.walker.line
        order += np.bincount(engine.tables.block_of, line.order) / LOOKS
        later_sectors = line.operators[: line.head["count"]] % (1 << TIME_AT) >> STATE_AT
        visited = np.append(line.head["initial"], later_sectors)
        elements += np.mean(sectors.size[visited] * np.roll(sectors.size[visited], 1)) / LOOKS
        durations = np.diff(line.operators[: line.head["count"]] >> TIME_AT, prepend=0, append=PERIOD) / PERIOD
        moments = sectors.charges[visited, 1]
        lasting += (durations @ moments) ** 2
        momentary += durations @ moments**2
    proposed, accepted = tally[[INSERT, REMOVE]].sum(axis=0)
    length = (status["accepted_length"] / tally[INSERT, 1]) ** 2 if tally[INSERT, 1] >= 10 else 0.0
    return Observed(order, elements, accepted / max(proposed, 1), length, lasting / momentary)
