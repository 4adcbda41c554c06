"""The time spent in each atomic state, the expansion order, and the probes of the autocorrelation time."""

from ...model.grids import Array
from ..jit import routine
from ..state import PERIOD, TICK, Timeline
from ..timeline import flavor_at, sign_at, state_after, time_at

PROBES = ("order", "charge", "moment", "moment squared")


@routine
def measure_occupation(line: Timeline, weight: float, states: Array, orders: Array, probes: Array) -> None:
    """Add to states[state] and orders[a, k], and each probe and its square, unweighted, to probes[:, probe]."""
    charge, moment = 0.0, 0.0
    for flavor in range(len(line.order)):
        orders[flavor, line.order[flavor] - line.head.lines] += weight
        occupied = ((line.head.initial >> flavor) & 1) - 0.5
        charge += occupied
        moment += occupied * (1 - 2 * (flavor & 1))
    state, reached = line.head.initial, 0
    for i in range(line.head.size):
        states[state] += weight * TICK * (time_at(line, i) - reached)
        state, reached = state_after(line, i), time_at(line, i)
        added = sign_at(line, i) * TICK * (PERIOD - reached)
        charge += added
        moment += added * (1 - 2 * (flavor_at(line, i) & 1))
    states[state] += weight * TICK * (PERIOD - reached)
    for probe, value in enumerate((line.head.size / 2, charge, moment, moment * moment)):
        probes[0, probe] += value
        probes[1, probe] += value * value
