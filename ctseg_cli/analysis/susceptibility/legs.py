"""The orbitals on the two lines that leave a vertex together."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...model.flavors import Flavors
from ...model.grids import Array


class Legs(NamedTuple):
    """A *leg* is a pair of orbitals from one block of an impurity's G. With a diagonal G, the two are the same."""

    first: Array
    """The orbital on the line at ν."""
    second: Array
    """That on the line at ν + ω."""
    block: Array

    @classmethod
    def of(cls, layout: Flavors) -> "Legs":
        """For a site whose blocks keep to one spin."""
        of_spin_up = [layout.orbital[list(block)] for block in layout.blocks if layout.spin[block[0]] == 0]
        legs = [(*pair, number) for number, orbitals in enumerate(of_spin_up) for pair in product(orbitals, repeat=2)]
        return cls(*np.transpose(sorted(legs)))

    @classmethod
    def of_cell(cls, sites: Sequence["Legs"]) -> "Legs":
        """Each site's in turn."""
        starts = np.cumsum([0, *(site.orbitals for site in sites[:-1])])
        return cls(*np.hstack([np.array(site) + start for site, start in zip(sites, starts, strict=True)]))

    @property
    def size(self) -> int:
        return len(self.first)

    @property
    def orbitals(self) -> int:
        return int(self.first.max()) + 1

    @property
    def unit(self) -> Array:
        """The unit matrix's element for each."""
        return self.first == self.second

    def flavors(self) -> tuple[Array, Array]:
        """The two flavors of each leg with spin up, and then with spin down, for one leg after the other."""
        spin = np.arange(2)
        return (2 * self.first[:, None] + spin).ravel(), (2 * self.second[:, None] + spin).ravel()

    def as_matrices(self, elements: Array) -> Array:
        """[n, orbital, orbital] from elements[leg, n]."""
        matrices = np.zeros((elements.shape[1], self.orbitals, self.orbitals), elements.dtype)
        matrices[:, self.first, self.second] = elements.T
        return matrices


ONE_LEG = Legs.of(Flavors(2))
