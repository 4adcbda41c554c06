"""M(ν, ν′) = Σ e^{iντ_e} M[e, s] e^{−iν′τ_s} as two matrix products, in units where β = 1.

The first product, M e^{−iν′τ_s}, serves both vertices. The matrices are too small for BLAS to be quick, so each lane
of a vector works on its own snapshot. Complex arrays end in the axes [real or imaginary, snapshot], and frequencies
are counted from n = −span. Single precision is far below the noise.
"""

from functools import cached_property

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
        self.left = _phases(self.time[ANNIHILATOR], layout.span, 2 * layout.span + beyond)
        self.right = _phases(-self.time[CREATOR], layout.span, 2 * layout.span)


class PairTransform:
    """The transforms of one M_ab, weighted with 1 and q_e; for G⁽³⁾ also q_s and q_e q_s − U_ret."""

    def __init__(self, layout: VertexLayout, retarded: Retarded, block: Block, pair: Component) -> None:
        self.layout, self.left = layout, block.left
        is_a, is_b = (block.flavor[side] == pair[side] for side in (ANNIHILATOR, CREATOR))
        M, q_e, q_s = block.M * (is_a[:, None] & is_b), block.q[ANNIHILATOR, :, None], block.q[CREATOR]
        weighted = [M, q_e * M]
        if layout.three:
            distance = np.abs(block.time[ANNIHILATOR, :, None] - block.time[CREATOR])
            weighted += [q_s * M, (q_e * q_s - U_ret_at(retarded, pair[0], pair[1], distance).astype(np.float32)) * M]
        self.half = _complex_array(len(weighted), *block.right.shape[:2])
        _first_product(np.array(weighted), block.right, self.half)

    def at(self, first: Array, second: Array, weightings: int = 4) -> Array:
        """M(ν, ν′) as [weighting, …], for two arrays of frequencies that broadcast."""
        first, second = np.broadcast_arrays(first, second)
        half, order = self.half[:weightings], np.argsort(second, axis=None, kind="stable")
        result = _complex_array(len(half), first.size)
        _second_product(self.left, half, np.column_stack([order, first.flat[order], second.flat[order]]), result)
        return result.reshape(len(half), *first.shape, 2, BATCH_LENGTH)

    @cached_property
    def square(self) -> Array:
        """[weighting 1 or q_e, ν, ν′], for n and n′ from −n_nu to the end of the four-leg box."""
        box = self.layout.four
        assert box
        reached = self.layout.span + np.arange(-box.n_nu, box.n_nu + box.n_omega - 1)
        return self.at(reached[:, None], reached, weightings=2)


def _complex_array(*shape: int) -> Array:
    return aligned_empty((*shape, 2, BATCH_LENGTH), np.float32)


def _phases(time: Array, span: int, count: int) -> Array:
    """e^{iντ} as [ν, operator], for `count` frequencies."""

    def unit_circle(turns: Array) -> Array:
        angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        return np.stack([np.cos(angle), np.sin(angle)], axis=1)

    phases = _complex_array(count, len(time))
    phases[0] = unit_circle((0.5 - span) * time)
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
def _second_product(left: Array, half: Array, wanted: Array, result: Array) -> None:
    """result[w, place] = Σ_e left[ν, e] half[w, ν′, e], for each row (place, ν, ν′) of `wanted`."""
    for w in range(0, len(half), 2):
        for row in range(len(wanted)):
            place, n, n_prime = wanted[row, 0], wanted[row, 1], wanted[row, 2]
            for lane in range(0, BATCH_LENGTH, SINGLE_LANES):
                one = other = complex_zero()
                for e in range(left.shape[1]):
                    phase = load_complex(left, (n, e), lane)
                    one = plus_product(one, phase, load_complex(half, (w, n_prime, e), lane))
                    other = plus_product(other, phase, load_complex(half, (w + 1, n_prime, e), lane))
                _store_complex(result, (w, place), lane, one)
                _store_complex(result, (w + 1, place), lane, other)
