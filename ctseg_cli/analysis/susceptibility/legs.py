"""The orbitals on the two lines that leave a vertex together."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...model.flavors import UP, Flavors
from ...model.grids import Array


class Legs(NamedTuple):
    """A *leg* is a pair of a site's orbitals, between which Σ can change. Where the spins mix, those are flavors."""

    first: Array
    """The orbital on the line at ν."""
    second: Array
    """That on the other line."""
    block_of: Array
    """[orbital]: the blocks of the impurities' G."""

    @classmethod
    def of(cls, layout: Flavors, joined: Flavors | None = None) -> "Legs":
        """For a site whose blocks keep to one spin. They are the pairs within a block, or within a `joined` one."""
        pairs = np.array([pair for pair in (joined or layout).pairs if not layout.spin[list(pair)].any()])
        return cls.of_pairs(layout.orbital[pairs].tolist(), np.unique(layout.block_of[UP], return_inverse=True)[1])

    @classmethod
    def of_pairs(cls, pairs: Sequence[Sequence[int]], block_of: Array) -> "Legs":
        first, second = np.transpose(pairs)
        return cls(first, second, block_of)

    @classmethod
    def of_cell(cls, sites: Sequence["Legs"]) -> "Legs":
        """Each site's in turn."""
        starts = np.cumsum([0, *(site.orbitals for site in sites[:-1])])
        shifted = [[part + start for part in site] for site, start in zip(sites, starts, strict=True)]
        return cls(*map(np.concatenate, zip(*shifted, strict=True)))

    @property
    def complete(self) -> "Legs":
        """Every pair of one site's orbitals."""
        return Legs.of_pairs(list(product(range(self.orbitals), repeat=2)), self.block_of)

    @property
    def size(self) -> int:
        return len(self.first)

    @property
    def orbitals(self) -> int:
        return len(self.block_of)

    @property
    def unit(self) -> Array:
        """The unit matrix's element for each."""
        return self.first == self.second

    @property
    def pairs(self) -> list[tuple[int, ...]]:
        return list(zip(self.first.tolist(), self.second.tolist(), strict=True))

    def flavors(self) -> tuple[Array, Array]:
        """The two flavors of each leg with spin up, and then with spin down, for one leg after the other."""
        spin = np.arange(2)
        return (2 * self.first[:, None] + spin).ravel(), (2 * self.second[:, None] + spin).ravel()

    def as_matrices(self, elements: Array) -> Array:
        """[n, orbital, orbital] from elements[leg, n]."""
        matrices = np.zeros((elements.shape[1], self.orbitals, self.orbitals), elements.dtype)
        matrices[:, self.first, self.second] = elements.T
        return matrices

    def four_orbitals(self) -> list[tuple[int, ...]]:
        """The component of γ between each two legs. Its last two orbitals are those at ν′ + ω and at ν′."""
        return [(a, b, d, c) for a, b in self.pairs for c, d in self.pairs]


ONE_LEG = Legs.of(Flavors(2))
