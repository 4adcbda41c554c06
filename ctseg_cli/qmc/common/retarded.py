"""The bosons' part of the weight, Σ_pairs s s′ K(τ − τ′), with s = +1 on creators and −1 on annihilators.

The signs add up to zero, so a constant in K drops out of every sum over operators. K − K(β/2) is short-ranged for a
fast mode, and an operator then interacts with its neighbours alone. See Werner and Millis, Phys. Rev. Lett. 104, 146401
(2010).
"""

from ..lanes import LANES, Vector
from ..runtime import bit_field, chunks, copysign, inline, interpolate, minimum, splat, total
from .state import FLAVOR_AT, MASK, PERIOD, STATE_AT, TIME_AT, TIME_BITS, Timeline
from .tables import FLAVOR_STRIDE, Retarded, retarded_at
from .timeline import flavor_at, sign_at, time_at, wrapped


@inline
def retarded_change(
    line: Timeline, retarded: Retarded, flavor: int, sign: int, start: int, index: int, length: int
) -> float:
    """The change of Σ s s′ K when `sign` is added at `start` and its opposite `length` later.

    An operator is removed by adding its opposite at its own time. `index` is the first operator from `start` on.
    """
    chunk, count = _window(line, index, start, length, retarded.reach)
    potential = splat(0.0)
    end = (start + length) & MASK
    for _ in range(count):
        times, signs, function = _neighbours(line, retarded, chunk, flavor)
        at_start = interpolate(retarded.K, function + _cells_apart(retarded, times - start))
        potential += signs * (at_start - interpolate(retarded.K, function + _cells_apart(retarded, times - end)))
        chunk = _next_chunk(line, chunk)
    return sign * total(potential) - K_rise(retarded, flavor, flavor, length)


@inline
def K_rise(retarded: Retarded, a: int, b: int, length: int) -> float:
    """K_ab(length) − K_ab(0)."""
    return retarded_at(retarded, retarded.K, a, b, length) - retarded_at(retarded, retarded.K, a, b, 0)


@inline
def retarded_field(line: Timeline, retarded: Retarded, flavor: int, time: int, index: int) -> float:
    """Σ s′ K′(time − τ′), with K′ odd. An operator at `time` itself counts with K′(0⁺)."""
    chunk, count = _window(line, index, time, 0, retarded.reach)
    field = splat(0.0)
    for _ in range(count):
        times, signs, function = _neighbours(line, retarded, chunk, flavor)
        after = time - times
        the_short_way = copysign(1.0, after * (PERIOD / 2 - copysign(after, 1.0)))
        field += signs * the_short_way * interpolate(retarded.slope, function + _cells_apart(retarded, after))
        chunk = _next_chunk(line, chunk)
    return total(field)


@inline
def retarded_action(line: Timeline, retarded: Retarded) -> float:
    """Σ_pairs s s′ K from scratch, and half of each operator's term with itself."""
    pairs = splat(0.0)
    for i in range(line.head.count if retarded.reach else 0):
        time = time_at(line, i)
        chunk, count = _window(line, i, time, 0, retarded.reach)
        for _ in range(count):
            times, signs, function = _neighbours(line, retarded, chunk, flavor_at(line, i))
            pairs += sign_at(line, i) * signs * interpolate(retarded.K, function + _cells_apart(retarded, times - time))
            chunk = _next_chunk(line, chunk)
    return total(pairs) / 2


@inline
def _window(line: Timeline, index: int, start: int, length: int, reach: int) -> tuple[int, int]:
    """The first and the number of the vectors of operators that hold all within reach of an interval."""
    every = chunks(line.head.count)
    if length + 2 * reach >= PERIOD or every <= 2:
        return 0, every
    first = wrapped(line, index) >> 3
    count = 1
    ahead = _next_chunk(line, first)
    while count < every and (time_at(line, ahead * LANES) - start) & MASK < length + reach:
        count += 1
        ahead = _next_chunk(line, ahead)
    while count < every:
        behind = (first * LANES if first else line.head.count) - 1
        if (start - time_at(line, behind)) & MASK >= reach:
            break
        count += 1
        first = behind >> 3
    return first, count


@inline
def _next_chunk(line: Timeline, chunk: int) -> int:
    return chunk + 1 if (chunk + 1) * LANES < line.head.count else 0


@inline
def _neighbours(line: Timeline, retarded: Retarded, chunk: int, flavor: int) -> tuple[Vector, Vector, Vector]:
    """Eight operators' times and signs, and where the function that couples each to `flavor` starts."""
    index = chunk * LANES
    function = splat(0.0)
    if not retarded.is_uniform:
        flavors = bit_field(line.operators, index, FLAVOR_AT, STATE_AT - FLAVOR_AT)
        function = interpolate(retarded.start, flavors + FLAVOR_STRIDE * flavor)
    times = bit_field(line.operators, index, TIME_AT, TIME_BITS)
    return times, bit_field(line.operators, index, 0, FLAVOR_AT) - 1.0, function


@inline
def _cells_apart(retarded: Retarded, difference: Vector) -> Vector:
    ticks = copysign(difference, 1.0)
    return minimum(minimum(ticks, PERIOD - ticks) * retarded.cells_per_tick, retarded.last_cell)
