"""The atom's part of the weight: Tr[P e^{−(β − τ_n)H} c_n ⋯ c_1 e^{−τ_1 H}], where P projects on the group.

The group's states lie in the lanes of a vector, so an operator costs a matrix times a vector, and not a product of
matrices. Products from both ends are kept. The local moves sweep along τ, and so need only a few new ones each.
"""

import math

import numpy as np

from ...model.grids import Array
from ..common.state import PERIOD, STATE_AT, TICK, TIME_AT, Timeline
from ..common.timeline import state_after, state_before, time_at
from ..lanes import LANES, Vector
from ..runtime import (
    chunks,
    conjugate,
    inline,
    load,
    magnitude,
    minimum,
    multiply_add,
    routine,
    splat,
    store,
    total,
    zeros,
)
from .state import Products, Walker
from .tables import Sectors

KETS, BRAS = 0, 1

RESCALING = 2.0**200
"""A product that has become smaller than 1 over this is multiplied by it."""

_SERIES = tuple(1 / math.factorial(n) for n in range(10))


@inline
def kind_of(operator: int) -> int:
    """2·flavor + CREATOR or ANNIHILATOR."""
    return (operator & ((1 << STATE_AT) - 1)) >> 1


@inline
def sector_after(operator: int) -> int:
    return (operator & ((1 << TIME_AT) - 1)) >> STATE_AT


@inline
def as_operator(time: int, sector: int, kind: int) -> int:
    """The timeline's integer for an operator that leads to this sector."""
    return time << TIME_AT | sector << STATE_AT | kind << 1


@inline
def start_of(line: Timeline, interval: int) -> int:
    """Interval i ends at operator i, or at β."""
    return time_at(line, interval - 1) if interval > 0 else 0


@inline
def end_of(line: Timeline, interval: int) -> int:
    return time_at(line, interval) if interval < line.head.count else PERIOD


@inline
def _decayed(x: Vector) -> Vector:
    """e^{−x} for x ≥ 0, as the 64th power of a series. It levels off at e^{−40}."""
    y = minimum(x, 40.0) * (-1 / 64)
    square = y * y
    power = multiply_add(y, _SERIES[9], _SERIES[8])
    for n in range(3, -1, -1):
        power = multiply_add(power, square, multiply_add(y, _SERIES[2 * n + 1], _SERIES[2 * n]))
    for _ in range(6):
        power = power * power
    return power


@inline
def set_decay(decay: Array, sectors: Sectors, sector: int, ticks: int) -> float:
    """decay[state] = e^{−τ (E − E_lowest)}. Returns −τ E_lowest."""
    decay[0] = 1.0
    if sectors.size[sector] > 1:
        for chunk in range(chunks(sectors.size[sector])):
            store(decay, chunk * LANES, _decayed(load(sectors.excitation, (sector, chunk * LANES)) * (ticks * TICK)))
    return -sectors.ground[sector] * ticks * TICK


@inline
def apply(target: Array, source: Array, decay: Array, sectors: Sectors, sector: int, kind: int) -> float:
    """target = operator · decay · source. Returns the sum of the sizes of its elements."""
    elements = sectors.elements
    place = np.uint64(sectors.start[kind, sector])
    size = splat(0.0)
    for group in range((sectors.size[sectors.target[kind, sector]] + 3) >> 2):
        first = second = third = fourth = zeros(source)
        for column in range(sectors.size[sector]):
            vector = decay[np.uint64(column)] * load(source, (column, 0))
            first += elements[place] * vector
            second += elements[place + np.uint64(1)] * vector
            third += elements[place + np.uint64(2)] * vector
            fourth += elements[place + np.uint64(3)] * vector
            place += np.uint64(4)
        for row, vector in enumerate((first, second, third, fourth)):
            store(target, (4 * group + row, 0), vector)
        size += (magnitude(first) + magnitude(second)) + (magnitude(third) + magnitude(fourth))
    return total(size)


@inline
def step(target: Array, source: Array, decay: Array, sectors: Sectors, sector: int, ticks: int, kind: int) -> float:
    """Let so many ticks pass, and apply an operator. Returns the logarithm of the factor that is left out."""
    log = set_decay(decay, sectors, sector, ticks)
    if 0 < apply(target, source, decay, sectors, sector, kind) < 1 / RESCALING:
        for state in range(sectors.size[sectors.target[kind, sector]]):
            store(target, (state, 0), load(target, (state, 0)) * RESCALING)
        log -= math.log(RESCALING)
    return log


@inline
def overlap(bra: Array, ket: Array, decay: Array, size: int) -> complex:
    """Σ bra* · decay · ket, over the states and the lanes."""
    terms = zeros(ket)
    for state in range(size):
        terms += conjugate(load(bra, (state, 0))) * (decay[np.uint64(state)] * load(ket, (state, 0)))
    return total(terms)


@routine
def set_group(vector: Array, sectors: Sectors, sector: int, group: int) -> None:
    """Each of the group's states in its own lane.

    A guard mixes some of the lowest group into the others. A high group then comes up however cold the run is, as it
    must: an operator that is put into the trace can lead from there to the lowest within a short time.
    """
    size = sectors.size[sector]
    admixture = sectors.admixture / (group + 1) if 0 < group < chunks(size) else 0.0
    for state in range(size):
        store(vector, (state, 0), splat(0.0))
        if state // LANES == group:
            vector[state, state % LANES] = sectors.amplitude[sector, state]
        elif state < LANES:
            vector[state, state] = admixture * sectors.amplitude[sector, state]


@routine
def forget_products(walker: Walker, sectors: Sectors) -> None:
    """After a change of the whole timeline."""
    products, status = walker.products, walker.status
    set_group(products.kets[0], sectors, walker.line.head.initial, status.group)
    set_group(products.bras[0], sectors, walker.line.head.initial, status.group)
    status.known_kets = status.known_bras = 1


@routine
def extend_products(walker: Walker, sectors: Sectors, first: int, last: int) -> None:
    """Bring up to date the ket of all operators before `first`, and the bra of all from `last` on."""
    line, products, status, decay = walker.line, walker.products, walker.status, walker.products.decay[0]
    for i in range(status.known_kets - 1, first):
        ticks = time_at(line, i) - start_of(line, i)
        kind = kind_of(line.operators[i])
        log = step(products.kets[i + 1], products.kets[i], decay, sectors, state_before(line, i), ticks, kind)
        products.logs[KETS, i + 1] = products.logs[KETS, i] + log
    for k in range(status.known_bras - 1, line.head.count - last):
        i = line.head.count - 1 - k
        ticks = end_of(line, i + 1) - time_at(line, i)
        adjoint = kind_of(line.operators[i]) ^ 1
        log = step(products.bras[k + 1], products.bras[k], decay, sectors, state_after(line, i), ticks, adjoint)
        products.logs[BRAS, k + 1] = products.logs[BRAS, k] + log
    status.known_kets = max(status.known_kets, first + 1)
    status.known_bras = max(status.known_bras, line.head.count - last + 1)


@routine
def sandwich(
    products: Products, sectors: Sectors, bra: Array, operators: Array, ket: Array, sector: int, start: int, end: int
) -> tuple[complex, float]:
    """⟨bra| operators |ket⟩, for a ket in `sector` at the time `start` and a bra at `end`: a number and a log."""
    decay, log = products.decay[0], 0.0
    for i in range(len(operators)):
        time = operators[i] >> TIME_AT
        kind = kind_of(operators[i])
        log += step(products.spare[i & 1], ket, decay, sectors, sector, time - start, kind)
        ket = products.spare[i & 1]
        sector, start = sectors.target[kind, sector], time
    log += set_decay(decay, sectors, sector, end - start)
    return overlap(bra, ket, decay, sectors.size[sector]), log


@routine
def whole_trace(products: Products, sectors: Sectors, line: Timeline, group: int) -> tuple[complex, float]:
    """From scratch, for any timeline whose sectors are in order."""
    states = products.spare[2]
    set_group(states, sectors, line.head.initial, group)
    return sandwich(products, sectors, states, line.operators[: line.head.count], states, line.head.initial, 0, PERIOD)


@routine
def trace_in_hand(walker: Walker, sectors: Sectors) -> tuple[complex, float]:
    """`whole_trace` of the walker's timeline, by way of its bras, which are then all up to date."""
    line, products = walker.line, walker.products
    extend_products(walker, sectors, 0, 0)
    log = set_decay(products.decay[0], sectors, line.head.initial, end_of(line, 0))
    trace = overlap(
        products.bras[line.head.count], products.kets[0], products.decay[0], sectors.size[line.head.initial]
    )
    return trace, log + products.logs[BRAS, line.head.count]


@routine
def derive_sectors(line: Timeline, sectors: Sectors) -> bool:
    """Fill in all that follows from the operators and the first sector. False if they do not lead back to it."""
    for flavor in range(len(line.order)):
        line.order[flavor] = 0
    sector = line.head.initial
    for i in range(line.head.count):
        kind = kind_of(line.operators[i])
        sector = sectors.target[kind, sector]
        if sector < 0:
            return False
        line.operators[i] = as_operator(time_at(line, i), sector, kind)
        line.order[kind >> 1] += kind & 1
    return sector == line.head.initial
