"""Choosing the strengths of `guards.py` for a chain in equilibrium."""

from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from .chain import MatrixEngine
from .guards import MEMBERS
from .state import ATOM, BATH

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
BATH_KNOB = Knob("bath_guard_level", BATH, -5, 8, 0.2)
VERTEX_BATH_KNOB = BATH_KNOB._replace(loss=0.45)
"""A vertex's components within a block need two of a guard's lines at once."""


def tune_guards(engine: MatrixEngine) -> None:
    plan = engine.plan
    is_diagonal = plan.sampled_layout.is_diagonal
    bath_knob = VERTEX_BATH_KNOB if plan.vertices and not is_diagonal else BATH_KNOB
    knobs = [GENTLE_ATOM_KNOB if is_diagonal else ATOM_KNOB] * plan.tunes_atom_guards + [bath_knob]
    _turn_knobs(engine, knobs)
    if not plan.brief:
        _turn_knobs(engine, knobs, is_last_look=True)


def _turn_knobs(engine: MatrixEngine, knobs: list[Knob], is_last_look: bool = False) -> None:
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
