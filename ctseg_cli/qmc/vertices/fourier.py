"""M(ν, ν′) = Σ e^{iντ_e} M[e, s] e^{−iν′τ_s} as two matrix products, in units where β = 1.

The first product, M e^{−iν′τ_s}, serves both vertices. The matrices are too small for BLAS to be quick, so each lane
of a vector works on its own snapshot. The snapshots of one vector are a *bundle*. It is the first axis of the factors,
so that a sum over operators reads memory in order. Complex arrays end in the axes [real or imaginary, snapshot]. M is
real, or is taken apart into two real matrices, so the products are made for positive frequencies alone. Single
precision is far below the noise.
"""

import math
from collections.abc import Hashable

import numpy as np

from ...model.boxes import Component, VertexLayout
from ...model.grids import Array
from ..common.batch import BATCH_LENGTH, Batch
from ..common.state import ANNIHILATOR, CREATOR, TICK
from ..common.tables import Retarded, retarded_at
from ..lanes import SINGLE_LANES, Vector
from ..runtime import entry, inline, load, splat, store
from .scratch import Scratch

Complex = tuple[Vector, Vector]

BUNDLES = BATCH_LENGTH // SINGLE_LANES

REAL, IMAGINARY = 0, 1


class Ends:
    """The annihilators or the creators of one flavor in a batch. A bundle's sums end at its largest number of them."""

    def __init__(self, layout: VertexLayout, batch: Batch, side: int, flavor: int, scratch: Scratch) -> None:
        block = layout.sampled.block_of[flavor]
        counts, time = batch.size[block], batch.time[block, :, side]
        if len(layout.sampled.block(flavor)) > 1:
            is_own = (batch.flavor[block, :, side] == flavor) & (np.arange(time.shape[1]) < counts[:, None])
            counts = is_own.sum(axis=1)
            time = np.take_along_axis(time, np.argsort(~is_own, axis=1, kind="stable"), axis=1)
        self.sizes = counts.reshape(BUNDLES, SINGLE_LANES).max(axis=1)
        self.size = max(1, int(self.sizes.max()))
        count = layout.span + (layout.three.n_omega if layout.three and side == ANNIHILATOR else 0)
        self.phases = scratch.array(("phases", flavor, side), BUNDLES, count, self.size, 2, SINGLE_LANES)
        """e^{±iντ} as [bundle, ν, operator], from n = 0 on."""
        time = time[:, : self.size].reshape(BUNDLES, SINGLE_LANES, -1).swapaxes(1, 2)
        angle = ((1 if side == ANNIHILATOR else -1) * np.pi * TICK * time).astype(np.float32, order="C")
        self.phases[:, 0, :, 0] = np.cos(angle)
        self.phases[:, 0, :, 1] = np.sin(angle)
        _continue_phases(self.phases)


class Frequencies:
    """The pairs (n, n′) at which M is wanted, from two arrays that broadcast.

    Each row of `groups` has two indices that are not negative, and then the places of the results for their signs ++,
    +−, −+ and −−, or −1.
    """

    def __init__(self, first: Array, second: Array) -> None:
        self.shape = np.broadcast_shapes(first.shape, second.shape)
        n = np.reshape(np.broadcast_arrays(second, first), (2, -1))
        positive, group = np.unique(np.maximum(n, -1 - n), axis=1, return_inverse=True)
        places = np.full((positive.shape[1], 4), -1)
        places[group.ravel(), 2 * (n[1] < 0) + (n[0] < 0)] = np.arange(n.shape[1])
        self.groups = np.ascontiguousarray(np.column_stack([*positive[::-1], places]))


class Transforms:
    """Of each M_ab in a batch, weighted with 1 and q_e; with four `weightings` also with q_s and q_e q_s − U_ret."""

    def __init__(
        self, layout: VertexLayout, retarded: Retarded, batch: Batch, weightings: int, scratch: Scratch
    ) -> None:
        self.layout, self.retarded, self.batch, self.scratch = layout, retarded, batch, scratch
        self.weightings = weightings
        self._ends: dict[tuple[int, int], Ends] = {}
        self._halves: dict[tuple[Component, int], Array] = {}

    def at(self, pair: Component, wanted: Frequencies, name: Hashable, weightings: int = 4) -> Array:
        """M_ab(ν, ν′) as [weighting, …], in the scratch array of this name."""
        result = self._of_part(pair, REAL, wanted, name, weightings)
        if np.iscomplexobj(self.batch.M):
            imaginary = self._of_part(pair, IMAGINARY, wanted, "imaginary part", weightings)
            result[..., 0, :] -= imaginary[..., 1, :]
            result[..., 1, :] += imaginary[..., 0, :]
        return result

    def _of_part(self, pair: Component, part: int, wanted: Frequencies, name: Hashable, weightings: int) -> Array:
        count, left = min(weightings, self.weightings), self._ends_of(ANNIHILATOR, pair[0])
        half = self._half(pair, part)
        result = self.scratch.array(name, count, math.prod(wanted.shape), 2, BATCH_LENGTH)
        _second_product(left.phases, half, left.sizes, wanted.groups, result)
        return result.reshape(count, *wanted.shape, 2, BATCH_LENGTH)

    def _ends_of(self, side: int, flavor: int) -> Ends:
        if (side, flavor) not in self._ends:
            self._ends[side, flavor] = Ends(self.layout, self.batch, side, flavor, self.scratch)
        return self._ends[side, flavor]

    def _half(self, pair: Component, part: int) -> Array:
        """M e^{−iν′τ_s}."""
        if (pair, part) not in self._halves:
            left, right = self._ends_of(ANNIHILATOR, pair[0]), self._ends_of(CREATOR, pair[1])
            weighted = self.scratch.array("weighted", BUNDLES, self.weightings, left.size, right.size, SINGLE_LANES)
            weighted.fill(0)
            weigh = _weigh_complex_M if np.iscomplexobj(self.batch.M) else _weigh_real_M
            a, b = pair
            weigh(self.batch, self.layout.sampled.block_of[a], a, b, self.retarded, part, weighted)
            shape = BUNDLES, self.weightings, self.layout.span, left.size, 2, SINGLE_LANES
            half = self._halves[pair, part] = self.scratch.array(("half", pair, part), *shape)
            _first_product(weighted, right.phases, left.sizes, right.sizes, half)
        return self._halves[pair, part]


@inline
def complex_zero() -> Complex:
    return splat(np.float32(0)), splat(np.float32(0))


@inline
def load_complex(array: Array, index: tuple[int, ...], lane: int = 0) -> Complex:
    return load(array, (*index, 0, lane)), load(array, (*index, 1, lane))


@inline
def _store_complex(array: Array, index: tuple[int, ...], value: Complex, lane: int = 0) -> None:
    store(array, (*index, 0, lane), value[0])
    store(array, (*index, 1, lane), value[1])


@inline
def plus_product(total: Complex, a: Complex, b: Complex) -> Complex:
    """total + a b."""
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@inline
def plus_multiple(total: Complex, factor: Vector, a: Complex) -> Complex:
    """total + factor a, for a real factor."""
    return total[0] + factor * a[0], total[1] + factor * a[1]


@entry
def _continue_phases(phases: Array) -> None:
    for bundle in range(BUNDLES):
        for n in range(1, phases.shape[1]):
            for i in range(phases.shape[2]):
                first = load_complex(phases, (bundle, 0, i))
                before = load_complex(phases, (bundle, n - 1, i))
                step = plus_product(complex_zero(), first, first)
                _store_complex(phases, (bundle, n, i), plus_product(complex_zero(), before, step))


@inline
def _part_of(number: complex, part: int) -> float:
    return number.imag if part == IMAGINARY else number.real


def _weigh_M(batch: Batch, block: int, a: int, b: int, retarded: Retarded, part: int, weighted: Array) -> None:
    """Write the part M_ab of each snapshot into its lane of weighted[bundle, weighting, e, s]."""
    for snapshot in range(BATCH_LENGTH):
        time, flavor, q = batch.time[block, snapshot], batch.flavor[block, snapshot], batch.q[block, snapshot]
        bundle = weighted[snapshot // SINGLE_LANES]
        lane = snapshot % SINGLE_LANES
        row = 0
        for e in range(batch.size[block, snapshot]):
            if flavor[ANNIHILATOR, e] != a:
                continue
            column = 0
            for s in range(batch.size[block, snapshot]):
                if flavor[CREATOR, s] == b:
                    M, q_e, q_s = batch.M[block, snapshot, e, s], q[ANNIHILATOR, e], q[CREATOR, s]
                    bundle[0, row, column, lane] = _part_of(M, part)
                    bundle[1, row, column, lane] = _part_of(q_e * M, part)
                    if len(bundle) > 2:
                        ticks = abs(time[ANNIHILATOR, e] - time[CREATOR, s])
                        U_ret = retarded_at(retarded, retarded.U_ret, a, b, ticks)
                        bundle[2, row, column, lane] = _part_of(q_s * M, part)
                        bundle[3, row, column, lane] = _part_of((q_e * q_s - U_ret) * M, part)
                    column += 1
            row += 1


_weigh_real_M = entry(_weigh_M, "weigh_real_M")
_weigh_complex_M = entry(_weigh_M, "weigh_complex_M")


@entry
def _first_product(M: Array, right: Array, rows: Array, columns: Array, half: Array) -> None:
    """half[w, ν′, e] = Σ_s M[w, e, s] right[ν′, s], for two weightings w at a time."""
    for bundle in range(BUNDLES):
        for w in range(0, M.shape[1], 2):
            for n in range(right.shape[1]):
                for e in range(rows[bundle]):
                    one = other = complex_zero()
                    for s in range(columns[bundle]):
                        phase = load_complex(right, (bundle, n, s))
                        one = plus_multiple(one, load(M, (bundle, w, e, s, 0)), phase)
                        other = plus_multiple(other, load(M, (bundle, w + 1, e, s, 0)), phase)
                    _store_complex(half, (bundle, w, n, e), one)
                    _store_complex(half, (bundle, w + 1, n, e), other)


@entry
def _second_product(left: Array, half: Array, sizes: Array, groups: Array, result: Array) -> None:
    """result[w, place] = Σ_e left[ν, e] half[w, ν′, e], from the sums with the cosine and the sine in `left`."""
    for bundle in range(BUNDLES):
        for group in range(len(groups)):
            n, n_prime, places = groups[group, 0], groups[group, 1], groups[group, 2:]
            for w in range(len(result)):
                cosine = sine = complex_zero()
                for e in range(sizes[bundle]):
                    cos, sin = load_complex(left, (bundle, n, e))
                    factor = load_complex(half, (bundle, w, n_prime, e))
                    cosine = plus_multiple(cosine, cos, factor)
                    sine = plus_multiple(sine, sin, factor)
                _store_signs(result[w], places, bundle * SINGLE_LANES, cosine, sine)


@inline
def _store_signs(result: Array, places: Array, lane: int, cosine: Complex, sine: Complex) -> None:
    """A negative ν reverses the sine, and a negative ν′ conjugates both sums."""
    for signs in range(4):
        if places[signs] >= 0:
            first = 1 - (signs & 2)
            second = 1 - 2 * (signs & 1)
            value = cosine[0] - first * second * sine[1], second * cosine[1] + first * sine[0]
            _store_complex(result, (places[signs],), value, lane)
