"""The three- and four-leg correlators, from a batch of snapshots at a time. Units are those of β = 1.

M(ν, ν′) = Σ e^{iντ_e} M[e, s] e^{−iν′τ_s} is two matrix products. The first, M e^{−iν′τ_s}, serves both vertices.
Sums over the batch go through BLAS wherever they factorize. Single precision is far below the noise.
"""

from collections import Counter, defaultdict
from functools import cached_property

import numpy as np

from ...model.boxes import Component, VertexLayout
from ...model.grids import Array
from ...model.plan import Plan
from ..jit import entry_with_reordered_sums
from ..tables import Retarded, U_ret_at
from .snapshot import Batch

BATCH_LENGTH = 64


class PairTransform:
    """The Fourier transforms of M_ab for one pair of flavors. The snapshot is the last axis of each result."""

    def __init__(self, plan: Plan, retarded: Retarded, batch: Batch, phases: Array, pair: Component) -> None:
        self.retarded, self.pair = retarded, pair
        assert plan.vertices
        self.layout = plan.vertices
        count, size = len(phases), phases.shape[2]
        block = plan.impurity.block_of[pair[0]]
        self.time = batch.time[:count, block, :, :size]
        self.q_e, self.q_s = np.moveaxis(batch.q[:count, block, :, :size, None], 1, 0)
        is_a, is_b = (batch.flavor[:count, block, side, :size] == pair[side] for side in range(2))
        self.M = batch.M[:count, block, :size, :size] * (is_a[:, :, None] & is_b[:, None, :])
        self.left, self.right = phases[:, 0], phases[:, 1]
        self.half = self._times_right(self.M)

    def _times_right(self, matrix: Array) -> Array:
        """A real matrix times the complex phases, as one real product."""
        return (matrix @ self.right.view(np.float32)).view(np.complex64)

    @cached_property
    def summands(self) -> Array:
        """[snapshot, e, weighting, ν], whose sum over e is M(ν, ν).

        The weightings are 1 and q_e; for the three-leg vertex also q_s and q_e q_s − U_ret.
        """
        halves = [self.half, self.q_e * self.half]
        if self.layout.three:
            with_s = self.M * np.swapaxes(self.q_s, 1, 2)
            halves += [self._times_right(with_s), self._times_right(self.q_e * with_s - self._U_ret() * self.M)]
        return np.stack(halves, axis=2) * self.left[:, :, None]

    def _U_ret(self) -> Array:
        distance = np.abs(self.time[:, 0, :, None] - self.time[:, 1, None, :])
        return U_ret_at(self.retarded, self.pair[0], self.pair[1], distance).astype(np.float32)

    def band(self, n_omega: int) -> Array:
        """M(ν + ω, ν) as [ω, weighting × ν, snapshot]."""
        count, size = self.summands.shape[:2]
        shifts = _unit_circle(np.arange(n_omega)[:, None] * self.time[:, 0, None, :])
        return np.moveaxis(shifts @ self.summands.reshape(count, size, -1), 0, -1)

    @cached_property
    def square(self) -> Array:
        """M(ν, ν′) as [weighting 1 or q_e, ν, ν′, snapshot], for the indices that the four-leg box reaches."""
        box = self.layout.four
        assert box
        used = slice(self.layout.span - box.n_nu, self.layout.span + box.n_nu + box.n_omega - 1)
        left = self.left[:, :, used]
        product = np.swapaxes(np.concatenate([left, self.q_e * left], axis=2), 1, 2) @ self.half[:, :, used]
        return np.ascontiguousarray(product.reshape(len(left), -1).T).reshape(2, left.shape[2], left.shape[2], -1)


class VertexSums:
    """The sums of one chain. The four-leg weightings are 1, q on the first annihilator and q on the second."""

    def __init__(self, plan: Plan, layout: VertexLayout, retarded: Retarded) -> None:
        self.plan, self.layout, self.retarded = plan, layout, retarded
        self.sums = {name: np.zeros(shape, np.complex64) for name, shape in layout.shapes().items()}

    def add(self, batch: Batch) -> None:
        """Measure on the snapshots in the batch, and empty it."""
        count = int(batch.filled[0])
        if count == 0:
            return
        weight, transforms = batch.weight[:count].astype(np.float32), {}
        for block, flavors in enumerate(self.layout.blocks):
            phases = self._phases(batch.time[:count, block, :, : max(1, batch.size[:count, block].max())])
            for pair in self.layout.pairs:
                if pair[0] in flavors:
                    transforms[pair] = PairTransform(self.plan, self.retarded, batch, phases, pair)
                    diagonal = transforms[pair].summands.sum(axis=1)
                    self.sums["vertex_green"][self.layout.pair_rows[pair]] += np.tensordot(weight, diagonal, 1)
        self.sums["vertex_weight"] += weight.sum()
        self.sums["vertex_density"] += weight @ batch.kinks[:count, :, 0, 0]
        if self.layout.three:
            self._add_three_leg(transforms, batch.kinks[:count] * weight[:, None, None, None])
        if self.layout.four:
            self._add_four_leg(transforms, weight)
        batch.filled[0] = 0
        batch.M.fill(0)

    def drain(self) -> dict[str, Array]:
        """The sums so far, as means over each row's components, and start afresh."""
        sums, layout = self.sums, self.layout
        self.sums = {name: np.zeros_like(values) for name, values in sums.items()}
        rows = {"vertex_green": layout.pair_rows}
        rows |= {"three_leg": layout.three_rows} if layout.three else {}
        rows |= {"four_leg": layout.four_rows} if layout.four else {}
        for name, row_of in rows.items():
            for row, members in Counter(row_of.values()).items():
                sums[name][row] /= members
        return sums

    def _phases(self, time: Array) -> Array:
        """e^{iντ_e} and e^{−iντ_s}, as [snapshot, side, operator, ν]."""
        signed = time * np.array([1, -1])[:, None]
        positive = _unit_circle(signed[..., None] * (np.arange(self.layout.span) + 0.5))
        return np.concatenate([positive[..., ::-1].conj(), positive], axis=-1)

    def _add_three_leg(self, transforms: dict[Component, PairTransform], kinks: Array) -> None:
        """Σ M_ab(ν + ω, ν) n_c(−ω), with n measured from ½."""
        assert self.layout.three
        n_omega, sums = self.layout.three.n_omega, self.sums["three_leg"]
        density = kinks[:, :, 0, :n_omega] - 1j * kinks[:, :, 1, :n_omega]
        density[..., 1:] /= 2j * np.pi * np.arange(1, n_omega)
        density = np.ascontiguousarray(np.moveaxis(density, -1, 0), np.complex64)
        for pair, transform in transforms.items():
            products = transform.band(n_omega) @ density
            for c in range(density.shape[-1]):
                sums[self.layout.three_rows[(*pair, c)]] += products[..., c].reshape(sums.shape[1:])

    def _add_four_leg(self, transforms: dict[Component, PairTransform], weight: Array) -> None:
        """Σ M_ab(ν₁, ν₂) M_cd(ν₃, ν₄) − M_ad(ν₁, ν₄) M_cb(ν₃, ν₂)."""
        box, sums = self.layout.four, self.sums["four_leg"]
        assert box
        n1, n2, n3, n4 = self._legs
        factorized = defaultdict(list)
        for (a, b, c, d), row in self.layout.four_rows.items():
            direct, exchange = self.layout.terms((a, b, c, d))
            if exchange:
                _add_products(transforms[a, d].square, n1, n4, transforms[c, b].square, n3, n2, -weight, sums[row])
            if direct and box.convention == "pp":
                _add_products(transforms[a, b].square, n1, n2, transforms[c, d].square, n3, n4, weight, sums[row])
            elif direct:
                factorized[a, b, row].append(weight * transforms[c, d].square[:, n3[:, 0], n4[:, 0]])
        for (a, b, row), rights in factorized.items():
            left, right = transforms[a, b].square[:, n1[:, :, 0], n2[:, :, 0]], np.swapaxes(sum(rights), -1, -2)
            sums[row, :2] += left @ right[0]
            sums[row, 2] += left[0] @ right[1]

    @cached_property
    def _legs(self) -> list[Array]:
        """Each leg's place in `PairTransform.square`, as [ω, ν, ν′]."""
        box = self.layout.four
        assert box
        return [(leg + box.n_nu).astype(np.uint16, order="C") for leg in np.broadcast_arrays(*box.legs())]


def _unit_circle(turns: Array) -> Array:
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]


@entry_with_reordered_sums
def _add_products(A: Array, i: Array, j: Array, B: Array, k: Array, l: Array, weight: Array, sums: Array) -> None:
    """sums[weighting, ω, ν, ν′] += Σ weight · A[i, j] B[k, l], for a term whose factors both depend on ν and ν′."""
    for n in range(sums.shape[2]):
        for n_prime in range(sums.shape[3]):
            for m in range(sums.shape[1]):
                at = m, n, n_prime
                first, first_q = A[0, i[at], j[at]], A[1, i[at], j[at]]
                second, second_q = B[0, k[at], l[at]], B[1, k[at], l[at]]
                plain = left = right = np.complex64(0)
                for s in range(len(weight)):
                    plain += weight[s] * first[s] * second[s]
                    left += weight[s] * second[s] * first_q[s]
                    right += weight[s] * first[s] * second_q[s]
                sums[0, m, n, n_prime] += plain
                sums[1, m, n, n_prime] += left
                sums[2, m, n, n_prime] += right
