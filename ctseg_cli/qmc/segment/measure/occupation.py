"""The time spent in each atomic state, and the probes of the autocorrelation time."""

from ....model.grids import Array
from ...common.state import PERIOD, TICK, Timeline
from ...common.timeline import flavor_at, sign_at, state_after, time_at
from ...runtime import routine

PROBES = ("order", "charge", "moment", "moment squared")


@routine
def measure_occupation(line: Timeline, weight: float, states: Array, probes: Array) -> None:
    """Add to states[state], and each probe and its square, unweighted, to probes[:, probe]."""
    charge, moment = 0.0, 0.0
    for flavor in range(len(line.order)):
        occupied = ((line.head.initial >> flavor) & 1) - 0.5
        charge += occupied
        moment += occupied * (1 - 2 * (flavor & 1))
    state, reached = line.head.initial, 0
    for i in range(line.head.count):
        states[state] += weight * TICK * (time_at(line, i) - reached)
        state, reached = state_after(line, i), time_at(line, i)
        added = sign_at(line, i) * TICK * (PERIOD - reached)
        charge += added
        moment += added * (1 - 2 * (flavor_at(line, i) & 1))
    states[state] += weight * TICK * (PERIOD - reached)
    for probe, value in enumerate((line.head.count / 2, charge, moment, moment * moment)):
        probes[0, probe] += value
        probes[1, probe] += value * value


@routine
def measure_chi_at_origin(line: Timeline, kinks: Array, weight: float, products: Array) -> None:
    """The paper's comparison without translation invariance: n_a(iω) n_b(τ = 0), to products[a, b]."""
    for a in range(len(products)):
        for b in range(len(products)):
            n = weight * (((line.head.initial >> b) & 1) - 0.5)
            products[a, b, 0] += n * kinks[a, 0, 0]
            for m in range(1, kinks.shape[2]):
                products[a, b, m] += n * kinks[a, 1, m]
