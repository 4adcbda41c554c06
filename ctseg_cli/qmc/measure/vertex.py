"""The three- and four-leg correlators, summed over a batch of snapshots: through BLAS wherever a sum factorizes."""

from collections import Counter, defaultdict
from functools import cache, cached_property, reduce

import numpy as np

from ...model.boxes import Component, VertexLayout
from ...model.grids import Array
from ..jit import entry_with_reordered_sums
from ..tables import Retarded
from .fourier import Block, PairTransform
from .snapshot import Batch

BATCH_LENGTH = 64


class VertexSums:
    """The sums of one chain. The four-leg weightings are 1, q on the first annihilator and q on the second."""

    def __init__(self, layout: VertexLayout, retarded: Retarded) -> None:
        self.layout, self.retarded = layout, retarded
        self.sums = {name: np.zeros(shape, np.complex64) for name, shape in layout.shapes().items()}

    def add(self, batch: Batch) -> None:
        """Measure on the snapshots in the batch, and empty it."""
        count, layout = int(batch.filled[0]), self.layout
        if count == 0:
            return
        weight, transforms = batch.weight[:count].astype(np.float32), {}
        blocks = {flavors: Block(batch, index, layout.span) for index, flavors in enumerate(layout.blocks)}
        for pair, row in layout.pair_rows.items():
            transforms[pair] = PairTransform(layout, self.retarded, blocks[layout.block(pair[0])], pair)
            self.sums["vertex_green"][row] += transforms[pair].diagonal(weight)
        self.sums["vertex_weight"] += weight.sum()
        self.sums["vertex_density"] += weight @ batch.kinks[:count, :, 0, 0]
        if layout.three:
            self._add_three_leg(transforms, batch.kinks[:count] * weight[:, None, None, None])
        if layout.four:
            self._add_four_leg(transforms)
        for block in blocks.values():
            block.M.fill(0)
        batch.filled[0] = 0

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

    def _add_three_leg(self, transforms: dict[Component, PairTransform], kinks: Array) -> None:
        """Σ M_ab(ν + ω, ν) n_c(−ω), with n measured from ½."""
        assert self.layout.three
        n_omega = self.layout.three.n_omega
        density = kinks[:, :, 0, :n_omega] - 1j * kinks[:, :, 1, :n_omega]
        density[..., 1:] /= 2j * np.pi * np.arange(1, n_omega)
        for pair, transform in transforms.items():
            for c, products in enumerate(transform.band(density)):
                self.sums["three_leg"][self.layout.three_rows[(*pair, c)]] += products

    def _add_four_leg(self, transforms: dict[Component, PairTransform]) -> None:
        """Σ M_ab(ν₁, ν₂) M_cd(ν₃, ν₄) − M_ad(ν₁, ν₄) M_cb(ν₃, ν₂)."""
        box, sums = self.layout.four, self.sums["four_leg"]
        assert box
        n1, n2, n3, n4 = self._legs
        partners = defaultdict(list)
        for (a, b, c, d), row in self.layout.four_rows.items():
            direct, exchange = self.layout.terms((a, b, c, d))
            if exchange:
                _add_products(transforms[a, d].square, n1, n4, transforms[c, b].square, n3, n2, -1.0, sums[row])
            if direct and box.convention == "pp":
                _add_products(transforms[a, b].square, n1, n2, transforms[c, d].square, n3, n4, 1.0, sums[row])
            elif direct:
                partners[a, b, row].append((c, d))
        first_factor = cache(lambda pair: transforms[pair].square[:, n1[:, :, 0], n2[:, :, 0]])
        second_factor = cache(lambda pair: transforms[pair].square[:, n3[:, 0], n4[:, 0]])
        for (a, b, row), pairs in partners.items():
            left, right = first_factor((a, b)), np.swapaxes(reduce(np.add, map(second_factor, pairs)), -1, -2)
            sums[row, :2] += left @ right[0]
            sums[row, 2] += left[0] @ right[1]

    @cached_property
    def _legs(self) -> list[Array]:
        """Each leg's place in `PairTransform.square`, as [ω, ν, ν′]."""
        box = self.layout.four
        assert box
        return [(leg + box.n_nu).astype(np.uint16, order="C") for leg in np.broadcast_arrays(*box.legs())]


@entry_with_reordered_sums
def _add_products(A: Array, i: Array, j: Array, B: Array, k: Array, l: Array, sign: float, sums: Array) -> None:
    """sums[weighting, ω, ν, ν′] += sign · Σ A[i, j] B[k, l], for a term whose factors both depend on ν and ν′."""
    for n in range(sums.shape[2]):
        for n_prime in range(sums.shape[3]):
            for m in range(sums.shape[1]):
                at = m, n, n_prime
                first, first_q = A[0, i[at], j[at]], A[1, i[at], j[at]]
                second, second_q = B[0, k[at], l[at]], B[1, k[at], l[at]]
                plain = left = right = np.complex64(0)
                for s in range(len(first)):
                    plain += first[s] * second[s]
                    left += first_q[s] * second[s]
                    right += first[s] * second_q[s]
                sums[0, m, n, n_prime] += sign * plain
                sums[1, m, n, n_prime] += sign * left
                sums[2, m, n, n_prime] += sign * right
