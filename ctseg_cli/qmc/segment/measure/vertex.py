"""The sums that the vertices add to a bin, measured a batch of snapshots at a time."""

from functools import cached_property

import numpy as np

from ....model.boxes import VertexLayout
from ....model.grids import Array
from ...common.batch import Batch, empty
from ...common.tables import Retarded
from ...vertices.four_leg import FourLegSums
from ...vertices.fourier import Frequencies, Transforms
from ...vertices.products import as_right_factor, outer_product, summed
from ...vertices.rows import take_means
from ...vertices.scratch import Scratch


class VertexSums:
    def __init__(self, layout: VertexLayout, retarded: Retarded) -> None:
        self.layout, self.retarded = layout, retarded
        self.scratch = Scratch()
        self.sums = {name: np.zeros(shape, np.complex64) for name, shape in layout.shapes().items()}
        self.n = np.arange(-layout.span, layout.span)
        self.diagonal = Frequencies(self.n, self.n)
        self.four_leg = FourLegSums(layout, layout.four, self.scratch) if layout.four else None

    def add(self, batch: Batch) -> None:
        """Measure on the snapshots in the batch, and empty it."""
        if not batch.filled[0]:
            return
        layout = self.layout
        transforms = Transforms(layout, self.retarded, batch, 4 if layout.three else 2, self.scratch)
        for pair, row in layout.pair_rows.items():
            self.sums["vertex_green"][row] += summed(transforms.at(pair, self.diagonal, "diagonal"), batch.weight)
        self.sums["vertex_weight"] += batch.weight.sum()
        self.sums["vertex_density"] += batch.kinks[:, 0, 0] @ batch.weight
        if layout.three:
            self._add_three_leg(transforms, batch.kinks, batch.weight)
        if self.four_leg:
            self.four_leg.add(transforms, self.sums)
        empty(batch)

    def drain(self) -> dict[str, Array]:
        """The sums so far, as means over each row's components, and start afresh."""
        sums = self.sums
        self.sums = {name: np.zeros_like(values) for name, values in sums.items()}
        for name, row_of in self.layout.rows.items():
            take_means(sums[name], row_of)
        if "pair_weight" in sums:
            sums["pair_weight"] += sums["vertex_weight"]
        return sums

    def _add_three_leg(self, transforms: Transforms, kinks: Array, weight: Array) -> None:
        """Σ M_ab(ν + ω, ν) n_c(−ω), with n measured from ½."""
        assert self.layout.three
        m = np.arange(self.layout.three.n_omega)[:, None]
        density = kinks[:, 0, : len(m)] - 1j * kinks[:, 1, : len(m)]
        density[:, 1:] /= 2j * np.pi * m[1:]
        parts = np.stack([density.real, density.imag], axis=-2).swapaxes(0, 1)
        right = as_right_factor(parts, weight, self.scratch, "density")
        for pair in self.layout.pair_rows:
            products = outer_product(transforms.at(pair, self._band, "band"), right, self.scratch)
            for c, product in enumerate(products.transpose(3, 1, 0, 2)):
                self.sums["three_leg"][self.layout.three_rows[(*pair, c, c)]] += product

    @cached_property
    def _band(self) -> Frequencies:
        """[ω, ν]: the pairs (ν + ω, ν)."""
        assert self.layout.three
        return Frequencies(self.n + np.arange(self.layout.three.n_omega)[:, None], self.n)
