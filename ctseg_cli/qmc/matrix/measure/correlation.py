"""⟨n_a(τ) n_b(0)⟩ for densities that do not commute with the atom: n_b is put at the cut, and carried along.

Each interval adds its value at the middle over its whole length, and the rest at one random time. That is unbiased at
every frequency, and has no noise of its own where the sector has one state. In large sectors only every so many
intervals are taken, from a random one on.
"""

from ....model.grids import Array
from ...common.random import below
from ...common.state import TICK
from ...common.timeline import state_before
from ...lanes import LANES
from ...runtime import inline, routine, splat, store
from ..state import Walker
from ..tables import Sectors
from ..trace import end_of, kind_of, overlap, start_of, step
from .atom import Observables, density_matrix_at, expectation, time_within
from .energy import Intervals, unit_of


@inline
def _add_step(steps: Array, place: float, height: float) -> None:
    """The running sum of `steps` gives a function's mean over each cell. Raise it from this place on."""
    cell = int(place)
    steps[cell] += height * (cell + 1 - place)
    steps[cell + 1] += height * (place - cell)


@inline
def _at_origin(walker: Walker, sectors: Sectors, observables: Observables, b: int, upward: bool, ket: Array) -> None:
    """ket = (n_b − ½) times the group; the group itself if b is no flavor. It undoes the pinning.

    With `upward`, the terms that lead to a lower group are left out, and those that lead to a higher one count twice.
    The two kinds are each other's images under τ → β − τ, and only the second starts from states that come up often.
    """
    sector, group = walker.line.head.initial, walker.status.group
    size, start = sectors.size[sector], observables.start[sector]
    first = group * LANES
    for m in range(size):
        store(ket, (m, 0), splat(0.0))
        times = 1 + upward * (int(m // LANES > group) - int(m // LANES < group))
        for n in range(first, min(first + LANES, size)):
            if b < len(observables.densities):
                ket[m, n - first] = (
                    times * observables.densities[b, start + m * size + n] * observables.plain[sector, n]
                )
            elif m == n:
                ket[m, n - first] = observables.plain[sector, n]


@inline
def _add_interval(
    walker: Walker,
    sectors: Sectors,
    observables: Observables,
    i: int,
    ket: Array,
    share: complex,
    matrices: Array,
    rows: Array,
    steps: Array,
) -> None:
    """⟨n_a − ½⟩ within interval i, for a ket from its start, goes to steps[rows[a]]."""
    sector = state_before(walker.line, i)
    cells = (steps.shape[1] - 2) * TICK
    start = start_of(walker.line, i)
    end = end_of(walker.line, i)
    time = time_within(walker, i)
    size, first = sectors.size[sector], observables.start[sector]
    density_matrix_at(walker, sectors, i, ket, (start + end) // 2, matrices[0])
    if size > 1:
        density_matrix_at(walker, sectors, i, ket, time, matrices[1])
    for a in range(len(rows)):
        row, density = steps[rows[a]], observables.densities[a]
        middle = (share * expectation(density, first, matrices[0], size)).real
        _add_step(row, start * cells, middle)
        _add_step(row, end * cells, -middle)
        if size > 1:
            rest = (share * expectation(density, first, matrices[1], size)).real - middle
            row[int(time * cells)] += rest * (end - start) * cells
            row[int(time * cells) + 1] -= rest * (end - start) * cells


@routine
def measure_correlation(
    walker: Walker,
    sectors: Sectors,
    intervals: Intervals,
    observables: Observables,
    factor: complex,
    matrices: Array,
    row_of: Array,
    steps: Array,
    at_origin: Array,
) -> None:
    """Add to steps[row_of[a, b], cell], and ⟨n_b(0) − ½⟩ to at_origin[b]. The last b stands for the unit operator."""
    line, spare = walker.line, walker.products.spare
    stride = max(walker.schedule.correlation_stride, 1)
    offset = below(walker.rng, stride)
    for b in range(len(observables.densities) + 1):
        _at_origin(walker, sectors, observables, b, False, spare[0])
        first = overlap(
            walker.products.bras[line.head.count], spare[0], intervals.decay[0], sectors.size[line.head.initial]
        )
        at_origin[b] += (factor * first).real * unit_of(intervals, 0, 0.0)
        _at_origin(walker, sectors, observables, b, True, spare[0])
        log_ket = 0.0
        for i in range(line.head.count + 1):
            if i % stride == offset:
                share = stride * factor * unit_of(intervals, i, log_ket)
                _add_interval(walker, sectors, observables, i, spare[i & 1], share, matrices, row_of[:, b], steps)
            if i < line.head.count:
                sector = state_before(line, i)
                ticks = end_of(line, i) - start_of(line, i)
                kind = kind_of(line.operators[i])
                decay = walker.products.decay[0]
                log_ket += step(spare[(i + 1) & 1], spare[i & 1], decay, sectors, sector, ticks, kind)
