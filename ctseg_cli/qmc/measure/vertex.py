"""The three- and four-leg correlators, summed over a batch of snapshots: through BLAS wherever a sum factorizes."""

from collections import Counter, defaultdict
from functools import cache, cached_property, reduce

import numpy as np

from ...model.boxes import Component, VertexLayout
from ...model.grids import Array
from ..jit import entry
from ..simd import SINGLE_LANES, load, total
from ..tables import Retarded
from .fourier import Block, Frequencies, PairTransform, complex_zero, load_complex, plus_multiple, plus_product
from .snapshot import BATCH_LENGTH, Batch, empty


class VertexSums:
    """The sums of one chain. The four-leg weightings are 1, q on the first annihilator and q on the second."""

    def __init__(self, layout: VertexLayout, retarded: Retarded) -> None:
        self.layout, self.retarded = layout, retarded
        self.sums = {name: np.zeros(shape, np.complex64) for name, shape in layout.shapes().items()}
        self.n = np.arange(-layout.span, layout.span)
        self.diagonal = Frequencies(self.n, self.n)

    def add(self, batch: Batch) -> None:
        """Measure on the snapshots in the batch, and empty it."""
        if not batch.filled[0]:
            return
        layout, transforms = self.layout, {}
        blocks = {flavors: Block(layout, batch, index) for index, flavors in enumerate(layout.blocks)}
        for pair, row in layout.pair_rows.items():
            transforms[pair] = PairTransform(layout, self.retarded, blocks[layout.block(pair[0])], pair)
            self.sums["vertex_green"][row] += _summed(transforms[pair].at(self.diagonal), batch.weight)
        self.sums["vertex_weight"] += batch.weight.sum()
        self.sums["vertex_density"] += batch.kinks[:, 0, 0] @ batch.weight
        if layout.three:
            self._add_three_leg(transforms, batch.kinks, batch.weight)
        if layout.four:
            self._add_four_leg(transforms, batch.weight)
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
        right = _as_right_factor(np.stack([density.real, density.imag], axis=-2).swapaxes(0, 1), weight)
        for pair, transform in transforms.items():
            for c, products in enumerate(_product(transform.at(self._band), right).transpose(3, 1, 0, 2)):
                self.sums["three_leg"][self.layout.three_rows[(*pair, c)]] += products

    def _add_four_leg(self, transforms: dict[Component, PairTransform], weight: Array) -> None:
        """Σ M_ab(ν₁, ν₂) M_cd(ν₃, ν₄) − M_ad(ν₁, ν₄) M_cb(ν₃, ν₂)."""
        box, sums = self.layout.four, self.sums["four_leg"]
        assert box
        n1, n2, n3, n4 = self._legs
        square, partners = cache(lambda pair: transforms[pair].at(self._square, weightings=2)), defaultdict(list)
        for (a, b, c, d), row in self.layout.four_rows.items():
            direct, exchange = self.layout.terms((a, b, c, d))
            if exchange:
                _add_products(square((a, d)), n1, n4, square((c, b)), n3, n2, -weight, sums[row])
            if direct and box.convention == "pp":
                _add_products(square((a, b)), n1, n2, square((c, d)), n3, n4, weight, sums[row])
            elif direct:
                partners[a, b, row].append((c, d))
        left_of = cache(lambda pair: _picked(square(pair), n1[:, :, 0], n2[:, :, 0]))
        right_of = cache(lambda pair: _as_right_factor(_picked(square(pair), n3[:, 0], n4[:, 0]), weight))
        for (a, b, row), pairs in partners.items():
            left, right = left_of((a, b)), reduce(np.add, map(right_of, pairs))
            sums[row, :2] += _product(left, right[0])
            sums[row, 2] += _product(left[0], right[1])

    @cached_property
    def _band(self) -> Frequencies:
        """[ω, ν]: the pairs (ν + ω, ν)."""
        assert self.layout.three
        return Frequencies(self.n + np.arange(self.layout.three.n_omega)[:, None], self.n)

    @cached_property
    def _square(self) -> Frequencies:
        """[ν, ν′], each from −n_nu to the end of the four-leg box."""
        box = self.layout.four
        assert box
        reached = np.arange(-box.n_nu, box.n_nu + box.n_omega - 1)
        return Frequencies(reached[:, None], reached)

    @cached_property
    def _legs(self) -> list[Array]:
        """Each leg's place in `_square`, as [ω, ν, ν′]."""
        box = self.layout.four
        assert box
        return [(leg + box.n_nu).astype(np.uint16, order="C") for leg in np.broadcast_arrays(*box.legs())]


def _summed(values: Array, weight: Array) -> Array:
    return (values.reshape(-1, BATCH_LENGTH) @ weight).view(np.complex64).reshape(values.shape[:-2])


def _picked(square: Array, first: Array, second: Array) -> Array:
    """square[:, first, second], laid out in that order."""
    return square.reshape(len(square), -1, 2, BATCH_LENGTH).take(first.astype(int) * square.shape[2] + second, axis=1)


def _as_right_factor(values: Array, weight: Array) -> Array:
    """Complex weight · values[…, j] as the real matrix that `_product` needs."""
    *lead, columns = values.shape[:-2]
    matrix = np.empty((*lead, 2 * BATCH_LENGTH, 2 * columns), np.float32)
    values = np.ascontiguousarray(values, np.float32).reshape(-1, *values.shape[-3:])
    _spread(values, weight, matrix.reshape(len(values), 2, BATCH_LENGTH, columns, 2))
    return matrix


@entry
def _spread(values: Array, weight: Array, matrix: Array) -> None:
    for i in range(len(values)):
        for snapshot in range(BATCH_LENGTH):
            for j in range(values.shape[1]):
                real, imaginary = (
                    weight[snapshot] * values[i, j, 0, snapshot],
                    weight[snapshot] * values[i, j, 1, snapshot],
                )
                matrix[i, 0, snapshot, j, 0] = matrix[i, 1, snapshot, j, 1] = real
                matrix[i, 0, snapshot, j, 1], matrix[i, 1, snapshot, j, 0] = imaginary, -imaginary


def _product(left: Array, right: Array) -> Array:
    """Σ left[…, i] right[…, j] over the snapshots, as an ordinary complex array […, i, j]."""
    return (left.reshape(*left.shape[:-2], -1) @ right).view(np.complex64)


@entry
def _add_products(A: Array, i: Array, j: Array, B: Array, k: Array, l: Array, weight: Array, sums: Array) -> None:
    """sums[weighting, ω, ν, ν′] += Σ weight · A[i, j] B[k, l], for a term whose factors both depend on ν and ν′."""
    for n in range(sums.shape[2]):
        for n_prime in range(sums.shape[3]):
            for m in range(sums.shape[1]):
                at = m, n, n_prime
                plain = left = right = zero = complex_zero()
                for lane in range(0, BATCH_LENGTH, SINGLE_LANES):
                    first = plus_multiple(zero, load(weight, lane), load_complex(A, (0, i[at], j[at]), lane))
                    first_q = plus_multiple(zero, load(weight, lane), load_complex(A, (1, i[at], j[at]), lane))
                    second = load_complex(B, (0, k[at], l[at]), lane)
                    plain, left = plus_product(plain, first, second), plus_product(left, first_q, second)
                    right = plus_product(right, first, load_complex(B, (1, k[at], l[at]), lane))
                sums[0, m, n, n_prime] += complex(total(plain[0]), total(plain[1]))
                sums[1, m, n, n_prime] += complex(total(left[0]), total(left[1]))
                sums[2, m, n, n_prime] += complex(total(right[0]), total(right[1]))
