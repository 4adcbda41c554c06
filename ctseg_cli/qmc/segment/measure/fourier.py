"""M(ν, ν′) = Σ e^{iντ_e} M[e, s] e^{−iν′τ_s} as two matrix products, in units where β = 1.

The first product, M e^{−iν′τ_s}, serves both vertices. The matrices are too small for BLAS to be quick, so each lane
of a vector works on its own snapshot. The snapshots of one vector are a *bundle*. It is the first axis of the factors,
so that a sum over operators reads memory in order. Complex arrays end in the axes [real or imaginary, snapshot]. M is
real, so the products are made for positive frequencies alone. Single precision is far below the noise.
"""

import math
from collections.abc import Hashable

import numpy as np

from ....model.boxes import Component, VertexLayout
from ....model.grids import Array
from ...common.state import ANNIHILATOR, CREATOR, TICK
from ...common.tables import Retarded, retarded_at
from ...lanes import SINGLE_LANES, Vector
from ...runtime import entry, inline, load, splat, store
from .scratch import Scratch
from .snapshot import BATCH_LENGTH, Batch

Complex = tuple[Vector, Vector]

BUNDLES = BATCH_LENGTH // SINGLE_LANES


class Block:
    """One block of Δ in a batch. A bundle's sums over operators end at its largest size."""

    def __init__(self, layout: VertexLayout, batch: Batch, index: int, scratch: Scratch) -> None:
        self.batch, self.index, self.scratch = batch, index, scratch
        self.lines = batch.size[index]
        self.sizes = self.lines.reshape(BUNDLES, SINGLE_LANES).max(axis=1)
        self.size = max(1, int(self.sizes.max()))
        self.left = self._phases(ANNIHILATOR, 1, layout.span + (layout.three.n_omega if layout.three else 0))
        self.right = self._phases(CREATOR, -1, layout.span)

    def _phases(self, side: int, sign: int, count: int) -> Array:
        """e^{±iντ} as [bundle, ν, operator], for n = 0 … count − 1."""
        time = self.batch.time[self.index, :, side, : self.size].reshape(BUNDLES, SINGLE_LANES, -1).swapaxes(1, 2)
        angle = (sign * np.pi * TICK * time).astype(np.float32, order="C")
        phases = self.scratch.array(("phases", self.index, side), BUNDLES, count, self.size, 2, SINGLE_LANES)
        phases[:, 0, :, 0] = np.cos(angle)
        phases[:, 0, :, 1] = np.sin(angle)
        _continue_phases(phases)
        return phases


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


class PairTransform:
    """The transforms of one M_ab, weighted with 1 and q_e; for G⁽³⁾ also q_s and q_e q_s − U_ret."""

    def __init__(self, layout: VertexLayout, retarded: Retarded, block: Block, pair: Component) -> None:
        self.block = block
        count = 4 if layout.three else 2
        size = block.size
        weighted = block.scratch.array("weighted", BUNDLES, count, size, size, SINGLE_LANES)
        weighted.fill(0)
        _weigh_M(block.batch, block.index, pair[0], pair[1], retarded, weighted)
        self.half = block.scratch.array(("half", pair), BUNDLES, count, layout.span, size, 2, SINGLE_LANES)
        _first_product(weighted, block.right, block.sizes, self.half)

    def at(self, wanted: Frequencies, name: Hashable, weightings: int = 4) -> Array:
        """M(ν, ν′) as [weighting, …], in the scratch array of this name."""
        block = self.block
        count = min(weightings, self.half.shape[1])
        result = block.scratch.array(name, count, math.prod(wanted.shape), 2, BATCH_LENGTH)
        _second_product(block.left, self.half, block.sizes, wanted.groups, result)
        return result.reshape(count, *wanted.shape, 2, BATCH_LENGTH)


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


@entry
def _weigh_M(batch: Batch, block: int, a: int, b: int, retarded: Retarded, weighted: Array) -> None:
    """Write the part M_ab of each snapshot into its lane of weighted[bundle, weighting, e, s]."""
    for snapshot in range(BATCH_LENGTH):
        time, flavor, q = batch.time[block, snapshot], batch.flavor[block, snapshot], batch.q[block, snapshot]
        bundle = weighted[snapshot // SINGLE_LANES]
        lane = snapshot % SINGLE_LANES
        for e in range(batch.size[block, snapshot]):
            for s in range(batch.size[block, snapshot]):
                if flavor[ANNIHILATOR, e] == a and flavor[CREATOR, s] == b:
                    M, q_e, q_s = batch.M[block, snapshot, e, s], q[ANNIHILATOR, e], q[CREATOR, s]
                    bundle[0, e, s, lane] = M
                    bundle[1, e, s, lane] = q_e * M
                    if len(bundle) > 2:
                        ticks = abs(time[ANNIHILATOR, e] - time[CREATOR, s])
                        U_ret = retarded_at(retarded, retarded.U_ret, a, b, ticks)
                        bundle[2, e, s, lane] = q_s * M
                        bundle[3, e, s, lane] = (q_e * q_s - U_ret) * M


@entry
def _first_product(M: Array, right: Array, sizes: Array, half: Array) -> None:
    """half[w, ν′, e] = Σ_s M[w, e, s] right[ν′, s], for two weightings w at a time."""
    for bundle in range(BUNDLES):
        for w in range(0, M.shape[1], 2):
            for n in range(right.shape[1]):
                for e in range(sizes[bundle]):
                    one = other = complex_zero()
                    for s in range(sizes[bundle]):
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
