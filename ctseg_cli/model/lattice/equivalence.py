"""Which sites of a cell are copies of another, and which orbitals of a site are degenerate."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..grids import Array
from ..impurity import Impurity
from .k_sum import KSum

PROBED_AT = np.array([0.5j, -1 + 1j, 1 + 1j])
"""Complex energies from μ, in units of the hopping, at which the orbitals' local G is compared."""


@dataclass(frozen=True, eq=False)
class Equivalence:
    """A *row* is a flavor of an inequivalent site: flavors × that site's number among them + the flavor."""

    solved: list[int]
    """The sites that are solved: the first of each kind."""
    row_of: Array
    """[site, flavor]: the row that it is a copy of. A copy may reorder the orbitals, or reverse the spins."""
    label: Array
    """For each row, the first row that it is degenerate with."""
    is_exact: bool = True
    """If not, the copies are equivalent in the crystal but not on this mesh, and only the solved sites count."""

    @classmethod
    def none(cls, sites: int, flavors: int) -> "Equivalence":
        """Every site and every flavor stands for itself."""
        return cls(list(range(sites)), np.arange(sites * flavors).reshape(sites, flavors), np.arange(sites * flavors))

    @property
    def solved_as(self) -> Array:
        """For each site, the number of its inequivalent site."""
        return self.row_of[:, 0] // self.row_of.shape[1]

    def image(self, site: int) -> Array:
        """For each flavor of a site, the flavor of its solved site that it is a copy of."""
        return self.row_of[site] - self.row_of[site].min()

    @property
    def mean_matrix(self) -> Array:
        """[row, site × flavor]: each row is the mean of all that are equal to it."""
        equal = self.label[:, None] == self.label[self.row_of.ravel()]
        if not self.is_exact:
            equal &= np.repeat(np.isin(np.arange(len(self.row_of)), self.solved), self.row_of.shape[1])
        return equal / equal.sum(axis=1, keepdims=True)

    def keeps(self, kinds: Array) -> bool:
        """Whether all that it takes for equal have the same number in kinds[site, flavor]."""
        pairs = np.unique(np.column_stack([self.label[self.row_of.ravel()], kinds.ravel()]), axis=0)
        return len(pairs) == len(np.unique(self.label))

    def averaged(self, values: Array) -> Array:
        """values[site × flavor, ...] as [row, ...]. Degenerate rows get the very same bits."""
        return np.tensordot(self.mean_matrix, values, 1)[self.label]


def find_equivalence(k_sum: KSum, atoms: list[Impurity], fields: Array, mu: float, unit: float) -> Equivalence:
    """From the local G without interaction. `fields[site, flavor]` is added to the levels, as a magnetic start is."""
    levels = np.array([atom.levels for atom in atoms]) + fields
    kinds = _kinds_of_flavors(k_sum, levels, mu, unit, tolerance=min(2e-3 * unit, 0.02 / atoms[0].beta))
    solved: list[int] = []
    flavors, row_of = atoms[0].flavors, np.zeros(kinds.shape, int)
    for site, atom in enumerate(atoms):
        images = ((i, _image(kinds[site], kinds[other], atom, atoms[other])) for i, other in enumerate(solved))
        number, image = next(
            ((i, image) for i, image in images if image is not None), (len(solved), np.arange(flavors))
        )
        solved += [site] * (number == len(solved))
        row_of[site] = number * flavors + image

    label = np.arange(len(solved) * flavors).reshape(len(solved), -1, 2)
    for own, site in zip(label, solved, strict=True):
        for first, second in combinations(range(flavors // 2), 2):
            swap = np.arange(flavors).reshape(-1, 2)
            swap[[first, second]] = swap[[second, first]]
            if np.array_equal(kinds[site][swap.ravel()], kinds[site]) and _interact_alike(
                atoms[site], atoms[site], swap.ravel()
            ):
                own[second] = own[first]
    return Equivalence(solved, row_of, label.ravel())


def _kinds_of_flavors(k_sum: KSum, levels: Array, mu: float, unit: float, tolerance: float) -> Array:
    """Numbers [site, flavor], equal where the local G is, and stays so when each kind gets a level of its own."""
    z, kinds = mu + unit * PROBED_AT, np.zeros(levels.shape, int)
    while True:
        shifted = (levels + 0.3 * unit * np.sin(kinds)).reshape(-1, 2)
        G = np.stack([np.einsum("zaa->az", k_sum(z - own[:, None], z).G) for own in shifted.T], axis=1)
        inverse = (1 / G).reshape(-1, len(z))
        alike = (np.abs(inverse[:, None] - inverse).max(axis=2) < tolerance) & (kinds.reshape(-1, 1) == kinds.ravel())
        before, kinds = kinds, np.unique(np.argmax(alike, axis=1), return_inverse=True)[1].reshape(kinds.shape)
        if kinds.max() <= before.max():
            return before


def _image(kinds: Array, other_kinds: Array, atom: Impurity, other: Impurity) -> Array | None:
    """The flavor of the other site that each flavor is equal to, if there is such a map."""
    for spins in (slice(None), slice(None, None, -1)):
        free = dict(enumerate(other_kinds.reshape(-1, 2)[:, spins].tolist()))
        image = []
        for pair in kinds.reshape(-1, 2).tolist():
            match = next((orbital for orbital, theirs in free.items() if theirs == pair), None)
            if match is not None:
                del free[match]
                image += [2 * match, 2 * match + 1][spins]
        if not free and _interact_alike(atom, other, np.array(image)):
            return np.array(image)
    return None


def _interact_alike(atom: Impurity, other: Impurity, image: Array) -> bool:
    """To 1% of the temperature between two sites, and exactly within one, where the solver must see the symmetry."""
    return atom.interaction_distance(other.relabelled(image)) <= (1e-9 if atom is other else 1e-2)
