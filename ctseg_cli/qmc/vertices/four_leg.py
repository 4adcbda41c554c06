"""G⁽⁴⁾ = Σ M_ab(ν₁, ν₂) M_cd(ν₃, ν₄) − M_ad(ν₁, ν₄) M_cb(ν₃, ν₂), through BLAS where a term factorizes.

The weightings are 1, q on the first annihilator and q on the second. M(ν, ν′) is needed on a square, which is stored
diagonal by diagonal: the factors that meet one element all lie side by side on one of them.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from ...model.boxes import Component, FourLeg, VertexLayout, terms
from ...model.grids import Array
from ..common.batch import Batch
from .fourier import Frequencies, Transforms
from .products import add_products, as_right_factor, outer_product
from .scratch import Scratch


class FourLegSums:
    """The boxes of one layout, which share their square."""

    def __init__(self, layout: VertexLayout, box: FourLeg, scratch: Scratch) -> None:
        side = 2 * box.n_nu + box.n_omega - 1
        first, second = np.indices((side, side)).reshape(2, -1) - box.n_nu
        order = np.argsort(first - second, kind="stable")
        self.square = Frequencies(first[order], second[order])
        place = np.argsort(order).astype(np.uint32).reshape(side, side)
        self.terms = {name: FourLegTerms(layout, own, place, scratch) for name, own in layout.four_boxes.items()}

    def add(self, transforms: Transforms, sums: dict[str, Array]) -> None:
        @cache
        def square(pair: Component) -> Array:
            return transforms.at(pair, self.square, ("square", pair), weightings=2)

        for name, of_box in self.terms.items():
            of_box.add(square, transforms.batch, sums[name])


class FourLegTerms:
    """The direct and the exchange term of each component."""

    def __init__(self, layout: VertexLayout, box: FourLeg, place: Array, scratch: Scratch) -> None:
        """place[ν, ν′] is where the square has that element."""
        self.block_of, self.scratch = layout.sampled.block_of, scratch
        measured = {one: row for one, row in layout.four_rows.items() if not layout.parts_of(one)}
        self.components = [(one, row, *terms(layout.sampled, one)) for one, row in measured.items()]
        self.factorizes = box.convention == "ph"
        n1, n2, n3, n4 = (leg + box.n_nu for leg in box.legs())
        self.exchange = _listed(place[n1, n4], place[n3, n2])
        if self.factorizes:
            self.left, self.right = place[n1, n2][:, :, 0], place[n3, n4][:, 0]
        else:
            self.direct = _listed(place[n1, n2], place[n3, n4])

    def add(self, square: Callable[[Component], Array], batch: Batch, sums: Array) -> None:
        """To sums[row, weighting, ω, ν, ν′]."""
        weight = batch.weight

        def weight_for(pair: Component, both_terms: bool) -> Array:
            """With one line in the block the two terms cancel. Their rounding would not, and in a weak bath is huge."""
            return weight * (batch.size[self.block_of[pair[0]]] > 1) if both_terms else weight

        @cache
        def right_factor(pair: Component, both_terms: bool) -> Array:
            picked = self._picked(square(pair), self.right, "right")
            return as_right_factor(picked, weight_for(pair, both_terms), self.scratch, ("right", pair, both_terms))

        partners = defaultdict(list)
        flat_sums = sums.reshape(*sums.shape[:2], -1)
        for (a, b, c, d), row, direct, exchange in self.components:
            weights = weight_for((a, b), True) if direct and exchange else weight
            if exchange:
                add_products(square((a, d)), square((c, b)), self.exchange, -weights, flat_sums[row])
            if direct and self.factorizes:
                partners[a, b].append((row, ((c, d), exchange)))
            elif direct:
                add_products(square((a, b)), square((c, d)), self.direct, weights, flat_sums[row])
        for pair, others in partners.items():
            left = self._picked(square(pair), self.left, "left")
            for row in dict(others):
                right = reduce(np.add, [right_factor(*other) for its_row, other in others if its_row == row])
                sums[row, :2] += outer_product(left, right[0], self.scratch)
                sums[row, 2] += outer_product(left[0], right[1], self.scratch)

    def _picked(self, square: Array, places: Array, name: str) -> Array:
        picked = self.scratch.array(name, len(square), *places.shape, *square.shape[2:])
        return square.take(places, axis=1, out=picked, mode="clip")  # the default mode makes a copy


def _listed(first: Array, second: Array) -> Array:
    """Each element's two factors and its own flat index, in the order of the first factor."""
    first, second = (places.ravel() for places in np.broadcast_arrays(first, second))
    order = np.argsort(first, kind="stable").astype(np.uint32)
    return np.column_stack([first[order], second[order], order])
