"""The sums that the vertices add to a bin, measured a batch of snapshots at a time."""

from collections import Counter
from functools import cached_property

import numpy as np

from ....model.boxes import Component, VertexLayout
from ....model.grids import Array
from ...common.tables import Retarded
from .four_leg import FourLegTerms
from .fourier import Block, Frequencies, PairTransform
from .products import as_right_factor, outer_product, summed
from .scratch import Scratch
from .snapshot import Batch, empty


class VertexSums:
    def __init__(self, layout: VertexLayout, retarded: Retarded) -> None:
        self.layout, self.retarded = layout, retarded
        self.scratch = Scratch()
        self.sums = {name: np.zeros(shape, np.complex64) for name, shape in layout.shapes().items()}
        self.n = np.arange(-layout.span, layout.span)
        self.diagonal = Frequencies(self.n, self.n)
        self.four_leg = FourLegTerms(layout, layout.four, self.scratch) if layout.four else None

    def add(self, batch: Batch) -> None:
        """Measure on the snapshots in the batch, and empty it."""
        if not batch.filled[0]:
            return
        layout, transforms = self.layout, {}
        blocks = {flavors: Block(layout, batch, index, self.scratch) for index, flavors in enumerate(layout.blocks)}
        for pair, row in layout.pair_rows.items():
            transforms[pair] = PairTransform(layout, self.retarded, blocks[layout.block(pair[0])], pair)
            self.sums["vertex_green"][row] += summed(transforms[pair].at(self.diagonal, "diagonal"), batch.weight)
        self.sums["vertex_weight"] += batch.weight.sum()
        self.sums["vertex_density"] += batch.kinks[:, 0, 0] @ batch.weight
        if layout.three:
            self._add_three_leg(transforms, batch.kinks, batch.weight)
        if self.four_leg:
            self.four_leg.add(transforms, batch.weight, self.sums["four_leg"])
        empty(batch)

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

    def _add_three_leg(self, transforms: dict[Component, PairTransform], kinks: Array, weight: Array) -> None:
        """Σ M_ab(ν + ω, ν) n_c(−ω), with n measured from ½."""
        assert self.layout.three
        m = np.arange(self.layout.three.n_omega)[:, None]
        density = kinks[:, 0, : len(m)] - 1j * kinks[:, 1, : len(m)]
        density[:, 1:] /= 2j * np.pi * m[1:]
        parts = np.stack([density.real, density.imag], axis=-2).swapaxes(0, 1)
        right = as_right_factor(parts, weight, self.scratch, "density")
        for pair, transform in transforms.items():
            products = outer_product(transform.at(self._band, "band"), right, self.scratch)
            for c, product in enumerate(products.transpose(3, 1, 0, 2)):
                self.sums["three_leg"][self.layout.three_rows[(*pair, c)]] += product

    @cached_property
    def _band(self) -> Frequencies:
        """[ω, ν]: the pairs (ν + ω, ν)."""
        assert self.layout.three
        return Frequencies(self.n + np.arange(self.layout.three.n_omega)[:, None], self.n)
