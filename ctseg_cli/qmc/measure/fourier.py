"""M(ν, ν′) = Σ e^{iντ_e} M[e, s] e^{−iν′τ_s} as two matrix products, in units where β = 1.

The first product, M e^{−iν′τ_s}, serves both vertices. The matrices are too small for BLAS to be quick, so each lane
of a vector works on its own snapshot. Complex arrays end in the axes [real or imaginary, snapshot]. M is real, so the
products are made for positive frequencies alone. Single precision is far below the noise.
"""

import math

import numpy as np

from ...model.boxes import Component, VertexLayout
from ...model.grids import Array
from ..jit import entry, inline
from ..simd import SINGLE_LANES, Vector, load, splat, store
from ..state import ANNIHILATOR, CREATOR, aligned_empty
from ..tables import Retarded, U_ret_at
from .snapshot import BATCH_LENGTH, Batch

Complex = tuple[Vector, Vector]


class Block:
    """One block of Δ in a batch, padded to its largest size there."""

    def __init__(self, layout: VertexLayout, batch: Batch, block: int) -> None:
        size = max(1, batch.size[block].max())
        self.M = batch.M[block, :size, :size]
        self.time, self.flavor, self.q = (part[block, :, :size] for part in (batch.time, batch.flavor, batch.q))
        beyond = layout.three.n_omega if layout.three else 0
        self.left = _phases(self.time[ANNIHILATOR], layout.span + beyond)
        self.right = _phases(-self.time[CREATOR], layout.span)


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
        self.left = block.left
        is_a, is_b = (block.flavor[side] == pair[side] for side in (ANNIHILATOR, CREATOR))
        M, q_e, q_s = block.M * (is_a[:, None] & is_b), block.q[ANNIHILATOR, :, None], block.q[CREATOR]
        weighted = [M, q_e * M]
        if layout.three:
            distance = np.abs(block.time[ANNIHILATOR, :, None] - block.time[CREATOR])
            weighted += [q_s * M, (q_e * q_s - U_ret_at(retarded, pair[0], pair[1], distance).astype(np.float32)) * M]
        self.half = _complex_array(len(weighted), *block.right.shape[:2])
        _first_product(np.array(weighted), block.right, self.half)

    def at(self, wanted: Frequencies, weightings: int = 4) -> Array:
        """M(ν, ν′) as [weighting, …]."""
        half = self.half[:weightings]
        result = _complex_array(len(half), math.prod(wanted.shape))
        _second_product(self.left, half, wanted.groups, result)
        return result.reshape(len(half), *wanted.shape, 2, BATCH_LENGTH)


def _complex_array(*shape: int) -> Array:
    return aligned_empty((*shape, 2, BATCH_LENGTH), np.float32)


def _phases(time: Array, count: int) -> Array:
    """e^{iντ} as [ν, operator], for n = 0 … count − 1."""

    def unit_circle(turns: Array) -> Array:
        angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        return np.stack([np.cos(angle), np.sin(angle)], axis=1)

    phases = _complex_array(count, len(time))
    phases[0] = unit_circle(0.5 * time)
    _continue_phases(unit_circle(time), phases)
    return phases


@inline
def complex_zero() -> Complex:
    return splat(np.float32(0)), splat(np.float32(0))


@inline
def load_complex(array: Array, index: tuple[int, ...], lane: int) -> Complex:
    return load(array, (*index, 0, lane)), load(array, (*index, 1, lane))


@inline
def _store_complex(array: Array, index: tuple[int, ...], lane: int, value: Complex) -> None:
    store(array, (*index, 0, lane), value[0])
    store(array, (*index, 1, lane), value[1])


@inline
def plus_product(total: Complex, a: Complex, b: Complex) -> Complex:
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@inline
def plus_multiple(total: Complex, factor: Vector, a: Complex) -> Complex:
    return total[0] + factor * a[0], total[1] + factor * a[1]


@entry
def _continue_phases(step: Array, phases: Array) -> None:
    for n in range(1, len(phases)):
        for i in range(len(step)):
            for lane in range(0, BATCH_LENGTH, SINGLE_LANES):
                before, factor = load_complex(phases, (n - 1, i), lane), load_complex(step, (i,), lane)
                _store_complex(phases, (n, i), lane, plus_product(complex_zero(), before, factor))


@entry
def _first_product(M: Array, right: Array, half: Array) -> None:
    """half[w, ν′, e] = Σ_s M[w, e, s] right[ν′, s], for two weightings w at a time."""
    for w in range(0, len(M), 2):
        for n in range(len(right)):
            for e in range(M.shape[1]):
                for lane in range(0, BATCH_LENGTH, SINGLE_LANES):
                    one = other = complex_zero()
                    for s in range(M.shape[2]):
                        phase = load_complex(right, (n, s), lane)
                        one = plus_multiple(one, load(M, (w, e, s, lane)), phase)
                        other = plus_multiple(other, load(M, (w + 1, e, s, lane)), phase)
                    _store_complex(half, (w, n, e), lane, one)
                    _store_complex(half, (w + 1, n, e), lane, other)


@entry
def _second_product(left: Array, half: Array, groups: Array, result: Array) -> None:
    """result[w, place] = Σ_e left[ν, e] half[w, ν′, e], from the sums with the cosine and the sine in `left`."""
    for w in range(0, len(half), 2):
        for group in range(len(groups)):
            n, n_prime, places = groups[group, 0], groups[group, 1], groups[group, 2:]
            for lane in range(0, BATCH_LENGTH, SINGLE_LANES):
                cosine = sine = other_cosine = other_sine = complex_zero()
                for e in range(left.shape[1]):
                    cos, sin = load_complex(left, (n, e), lane)
                    one, other = (
                        load_complex(half, (w, n_prime, e), lane),
                        load_complex(half, (w + 1, n_prime, e), lane),
                    )
                    cosine, other_cosine = plus_multiple(cosine, cos, one), plus_multiple(other_cosine, cos, other)
                    sine, other_sine = plus_multiple(sine, sin, one), plus_multiple(other_sine, sin, other)
                _store_signs(result[w], places, lane, cosine, sine)
                _store_signs(result[w + 1], places, lane, other_cosine, other_sine)


@inline
def _store_signs(result: Array, places: Array, lane: int, cosine: Complex, sine: Complex) -> None:
    """A negative ν reverses the sine, and a negative ν′ conjugates both sums."""
    for signs in range(4):
        if places[signs] >= 0:
            first, second = 1 - (signs & 2), 1 - 2 * (signs & 1)
            value = cosine[0] - first * second * sine[1], second * cosine[1] + first * sine[0]
            _store_complex(result, (places[signs],), lane, value)
