"""M(ν, ν′) = Σ e^{iντ_e} M[e, s] e^{−iν′τ_s} for a batch of snapshots, as two matrix products. Units: β = 1.

The first product, M e^{−iν′τ_s}, serves both vertices. M is real, so both products are real ones between the cosines
and sines of positive frequencies, and the other signs follow from them. Single precision is far below the noise.
"""

import math
from functools import cached_property

import numpy as np

from ...model.boxes import Component, VertexLayout
from ...model.grids import Array
from ..jit import entry
from ..state import ANNIHILATOR, CREATOR
from ..tables import Retarded, U_ret_at
from .snapshot import Batch


class Block:
    """One block of Δ in the filled part of a batch, padded to its largest size there."""

    def __init__(self, batch: Batch, block: int, span: int) -> None:
        count = int(batch.filled[0])
        size = max(1, batch.size[:count, block].max())
        self.M = batch.M[:count, block, :size, :size]
        self.time, self.flavor, self.q = (part[:count, block, :, :size] for part in (batch.time, batch.flavor, batch.q))
        self.left = phases(self.time[:, ANNIHILATOR], True, span)
        self.right = phases(-self.time[:, CREATOR], True, span)
        self.root_weight = np.sqrt(batch.weight[:count].astype(np.complex64))


class PairTransform:
    """The transforms of M_ab for one pair of flavors."""

    def __init__(self, layout: VertexLayout, retarded: Retarded, block: Block, pair: Component) -> None:
        self.layout, self.block = layout, block
        is_a, is_b = (block.flavor[:, side] == pair[side] for side in (ANNIHILATOR, CREATOR))
        M = block.M * (is_a[:, :, None] & is_b[:, None, :])
        q_e, q_s = block.q[:, ANNIHILATOR, :, None], block.q[:, CREATOR, None, :]
        self.half = np.empty((len(M), 4 if layout.three else 2, *block.right.shape[1:]), np.complex64)
        """[snapshot, weighting, e, ν′ > 0]. The weightings are 1 and q_e; for G⁽³⁾ also q_s and q_e q_s − U_ret."""
        half, right = self.half.view(np.float32), block.right.view(np.float32)
        np.matmul(M, right, out=half[:, 0])
        np.multiply(q_e, half[:, 0], out=half[:, 1])
        if layout.three:
            distance = np.abs(block.time[:, ANNIHILATOR, :, None] - block.time[:, CREATOR, None, :])
            U_ret = U_ret_at(retarded, pair[0], pair[1], distance).astype(np.float32)
            np.matmul(M * q_s, right, out=half[:, 2])
            np.matmul(M * (q_e * q_s - U_ret), right, out=half[:, 3])

    @cached_property
    def summands(self) -> Array:
        """Their sum over e is M(ν, ν)."""
        return self.half * self.block.left[:, None]

    def diagonal(self, weight: Array) -> Array:
        """The weighted sum of M(ν, ν) over the snapshots, as [weighting, ν]."""
        positive = (weight @ self.summands.view(np.float32).reshape(len(weight), -1)).view(np.complex64)
        positive = positive.reshape(self.half.shape[1:]).sum(axis=1)
        return np.hstack([positive[:, ::-1].conj(), positive])

    def band(self, density: Array) -> Array:
        """Σ M(ν + ω, ν) density[snapshot, c, ω] over the snapshots, as [c, ω, weighting, ν]."""
        shifts = np.swapaxes(phases(self.block.time[:, ANNIHILATOR], False, density.shape[-1]).view(np.float32), 1, 2)
        parts = np.moveaxis(shifts[:, None] @ self.summands.view(np.float32), 0, -2)  # [weighting, ω's part, …]
        parts = parts.reshape(len(parts), -1, 2, *parts.shape[2:])
        factors = np.ascontiguousarray(np.moveaxis(density, -1, 0), np.complex64).view(np.float32)
        sums = np.swapaxes(factors, 1, 2)[:, None] @ parts
        sums = sums[:, :, 0] + 1j * sums[:, :, 1]  # e^{iωτ} from its parts, then the density from its own
        sums = (sums[:, :, ::2] + 1j * sums[:, :, 1::2]).transpose(2, 1, 0, 3)
        real, imaginary = sums[..., ::2], sums[..., 1::2]
        return np.concatenate([(real - 1j * imaginary)[..., ::-1], real + 1j * imaginary], axis=-1)

    @cached_property
    def square(self) -> Array:
        """√weight · M(ν, ν′) as [weighting 1 or q_e, ν, ν′, snapshot], for n and n′ from −n_nu to the box's end."""
        box = self.layout.four
        assert box
        positive = box.n_nu + box.n_omega - 1
        left, half = self.block.left[:, None, :, :positive], self.half[:, :2, :, :positive]
        parts = np.swapaxes(left.view(np.float32), 2, 3) @ half.view(np.float32)
        square = np.empty((2, box.n_nu + positive, box.n_nu + positive, len(parts)), np.complex64)
        _fill_quadrants(parts.view(np.complex64), self.block.root_weight, square)
        return square


def phases(time: Array, fermionic: bool, count: int) -> Array:
    """e^{iντ} or e^{iωτ} for the first `count` frequencies, along a new last axis."""
    result = np.empty((*time.shape, count), np.complex64)
    _fill_phases(time.flatten(), fermionic, result.reshape(-1, count))
    return result


@entry
def _fill_phases(time: Array, fermionic: bool, result: Array) -> None:
    for i in range(len(time)):
        root = complex(math.cos(math.pi * time[i]), math.sin(math.pi * time[i]))
        step = root * root
        phase = root if fermionic else 1 + 0j
        for n in range(result.shape[1]):
            result[i, n] = phase
            phase *= step


@entry
def _fill_quadrants(parts: Array, factor: Array, square: Array) -> None:
    """parts[snapshot, weighting, :, n′] holds Σ_e cos(ν_n τ_e) half[e, n′] at 2n, and the same with sin at 2n + 1."""
    zero = square.shape[1] - parts.shape[2] // 2  # the place of n = 0
    for weighting in range(2):
        for n in range(parts.shape[2] // 2):
            for n_prime in range(parts.shape[3]):
                row, column, minus_row, minus_column = zero + n, zero + n_prime, zero - 1 - n, zero - 1 - n_prime
                cosine, sine = parts[:, weighting, 2 * n, n_prime], parts[:, weighting, 2 * n + 1, n_prime]
                for s in range(len(parts)):
                    odd = np.complex64(complex(-sine[s].imag, sine[s].real))
                    plus, minus = cosine[s] + odd, cosine[s] - odd
                    square[weighting, row, column, s] = factor[s] * plus
                    if minus_row >= 0:
                        square[weighting, minus_row, column, s] = factor[s] * minus
                    if minus_column >= 0:
                        square[weighting, row, minus_column, s] = factor[s] * minus.conjugate()
                    if minus_row >= 0 and minus_column >= 0:
                        square[weighting, minus_row, minus_column, s] = factor[s] * plus.conjugate()
