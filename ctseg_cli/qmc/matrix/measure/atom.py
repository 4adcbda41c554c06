"""The atom's density matrix, the conserved charges as functions of time, and the bosons' field."""

from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.chi import density_transform
from ...common.random import random_time, uniform
from ...common.retarded import retarded_field
from ...common.state import MASK, TICK, Timeline
from ...common.timeline import locate, state_before, time_at
from ...lanes import LANES
from ...runtime import conjugate, inline, load, multiply_add, routine, splat, store, total
from ..state import Walker
from ..tables import Sectors, Tables
from ..trace import end_of, set_decay, start_of
from .energy import Intervals

FAR_ABOVE = 4.0
"""In units of the temperature. A state that is less far above another comes up often enough."""


class Observables(NamedTuple):
    """Operators that keep to the sectors. Like the density matrix, each is its blocks [m, n] in a row."""

    start: Array  # of each sector's block
    densities: Array  # [operator, element]: those of `Plan.correlated`, less their values at half filling
    hartree: Array  # [flavor, element]: {[c_a, H_int], c†_a}, less the same; empty without bosons
    centered: Array  # [sector, flavor]: n_a − ½ of one of its Fock states
    static_field: Array  # [sector, flavor]: Σ_b U_ret,ab(0) (n_b − ½)
    highest_group: Array  # [sector, eigenstate]: the last that any state of its spin multiplet is in
    pinned: Array  # this and the next two are weights of `pinning.py`, over the amplitudes that the bras have
    plain: Array
    moment: Array


@inline
def restart_kets(walker: Walker, sectors: Sectors, amplitudes: Array) -> None:
    """From the group of the true atom, with these amplitudes[sector, eigenstate]."""
    sector, first = walker.line.head.initial, walker.status.group * LANES
    for state in range(first, min(first + LANES, sectors.size[sector])):
        walker.products.kets[0, state, state - first] = amplitudes[sector, state]
    walker.status.known_kets = 1


@inline
def at_cut(walker: Walker, sectors: Sectors, intervals: Intervals, amplitudes: Array) -> complex:
    """The trace if the ket at the cut had these amplitudes[sector, eigenstate]."""
    sector, first = walker.line.head.initial, walker.status.group * LANES
    bra = walker.products.bras[walker.line.head.count]
    trace = 0 * intervals.trace[0]
    for state in range(first, min(first + LANES, sectors.size[sector])):
        trace += np.conj(bra[state, state - first]) * intervals.decay[0, state] * amplitudes[sector, state]
    return trace * intervals.unit[0]


@routine
def density_matrix_at(walker: Walker, sectors: Sectors, i: int, ket: Array, time: int, matrix: Array) -> None:
    """matrix[m, n] = ⟨bra|m⟩⟨n|ket⟩ at a time in interval i, for a ket from the interval's start. Not normalized."""
    line, (before, after) = walker.line, (walker.products.decay[0], walker.products.decay[1])
    sector = state_before(line, i)
    bra = walker.products.bras[line.head.count - i]
    size = sectors.size[sector]
    set_decay(before, sectors, sector, time - start_of(line, i))
    set_decay(after, sectors, sector, end_of(line, i) - time)
    for m in range(size):
        left = after[m] * conjugate(load(bra, (m, 0)))
        for n in range(size):
            matrix[m * size + n] = before[n] * total(left * load(ket, (n, 0)))


@inline
def expectation(operator: Array, start: int, matrix: Array, size: int) -> complex:
    """Of an observable whose block begins at `start`, with a `density_matrix_at`."""
    value = 0 * matrix[0]
    for element in range(size * size):
        value += operator[start + element] * matrix[element]
    return value


@inline
def time_within(walker: Walker, i: int) -> int:
    """A random one in interval i."""
    start = start_of(walker.line, i)
    return start + int(uniform(walker.rng) * (end_of(walker.line, i) - start))


@routine
def measure_density_matrix(
    walker: Walker,
    sectors: Sectors,
    intervals: Intervals,
    observables: Observables,
    factor: complex,
    matrix: Array,
    rho: Array,
) -> None:
    """Add each interval to `rho`, as it is at one random time. `factor` is the weight without the trace."""
    line = walker.line
    for i in range(line.head.count + 1):
        sector = state_before(line, i)
        size, start = sectors.size[sector], observables.start[sector]
        share = factor * (end_of(line, i) - start_of(line, i)) * TICK
        if size == 1:
            rho[start] += share * intervals.trace[i]
            continue
        time = time_within(walker, i)
        density_matrix_at(walker, sectors, i, walker.products.kets[i], time, matrix)
        if observables.highest_group[sector, size - 1] > 0 and line.head.count > 0:
            _keep_cut_out_of_high_states(line, sectors, observables.highest_group[sector], i, time, matrix)
        share *= intervals.unit[i]
        for element in range(size * size):
            rho[start + element] += share * matrix[element]


@inline
def _keep_cut_out_of_high_states(
    line: Timeline, sectors: Sectors, groups: Array, i: int, time: int, matrix: Array
) -> None:
    """An element between two groups has the higher state on one side of `time`, up to the next operator.

    With the cut in that stretch it would be a rare spike, since a high group is hardly ever sampled. The cut lies
    anywhere with equal probability, so those terms are left out, and the others are raised to make up for them.
    The rule must be the same for all S_z, or pinning would bias it.
    """
    sector = state_before(line, i)
    count = line.head.count
    before = ((time - time_at(line, i - 1 if i > 0 else count - 1)) & MASK) * TICK
    after = ((time_at(line, i if i < count else 0) - time) & MASK) * TICK
    high_before = 1 / (1 - before) if i > 0 else 0.0
    high_after = 1 / (1 - after) if i < count else 0.0
    size = sectors.size[sector]
    for high in range(size):
        for low in range(high):
            distance = sectors.excitation[sector, high] - sectors.excitation[sector, low]
            if groups[high] > groups[low] and distance > FAR_ABOVE:
                matrix[low * size + high] *= high_before
                matrix[high * size + low] *= high_after


@routine
def measure_bosonic_field(
    walker: Walker,
    tables: Tables,
    intervals: Intervals,
    observables: Observables,
    factor: complex,
    matrix: Array,
    moments: Array,
) -> None:
    """Add Φ, Φ² + 2ΦV and (n − ½)Φ at a random time to moments[:, a], with the bosons' field Φ and V = `hartree`.

    The last is right only in the sum over flavors that the bosons see alike.
    """
    line = walker.line
    time = random_time(walker.rng)
    i = locate(line, time)
    sector = state_before(line, i)
    density_matrix_at(walker, tables.sectors, i, walker.products.kets[i], time, matrix)
    start, size = observables.start[sector], tables.sectors.size[sector]
    weight = (factor * intervals.trace[i]).real
    for a in range(len(line.order)):
        field = observables.static_field[sector, a] + retarded_field(line, tables.retarded, a, time, i)
        hartree = (factor * intervals.unit[i] * expectation(observables.hartree[a], start, matrix, size)).real
        moments[0, a] += weight * field
        moments[1, a] += field * (weight * field + 2 * hartree)
        moments[2, a] += weight * field * observables.centered[sector, a]


@inline
def mean_charges(line: Timeline, sectors: Sectors) -> tuple[float, float]:
    """N less its value at half filling, and 2 S_z, as means over τ."""
    charge = -len(line.order) / 2
    moment = 0.0
    for i in range(line.head.count + 1):
        share = (end_of(line, i) - start_of(line, i)) * TICK
        charge += share * sectors.charges[state_before(line, i), 0]
        moment += share * sectors.charges[state_before(line, i), 1]
    return charge, moment


@routine
def measure_channels(
    line: Timeline, weights: tuple[float, float], static: tuple[float, float], kinks: Array, products: Array
) -> None:
    """Add |Σ s e^{iωτ}|² of the charge and the spin to products[channel, m], each with its weight; at m = 0, `static`.

    What commutes with the atom changes at the operators alone, as in the segment picture.
    """
    density_transform(line, kinks)
    for channel, weight in enumerate(weights):
        at_zero = products[channel, 0] + static[channel]
        for chunk in range(kinks.shape[2] // LANES):
            real, imaginary = splat(0.0), splat(0.0)
            for a in range(len(kinks)):
                sign = 1.0 - 2 * (a & channel)
                real += sign * load(kinks, (a, 0, chunk * LANES))
                imaginary += sign * load(kinks, (a, 1, chunk * LANES))
            square = multiply_add(real, real, imaginary * imaginary)
            store(products, (channel, chunk * LANES), load(products, (channel, chunk * LANES)) + weight * square)
        products[channel, 0] = at_zero
