"""One band on a mesh of momenta, and the points that its symmetry leaves distinct."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import fft, sparse

from ...model.grids import Array
from ...model.lattice.hamiltonian import Hamiltonian
from ...model.lattice.k_sum import KSum
from ...model.lattice.zone_symmetry import zone_symmetries
from ...model.symmetry import orbits


class Band:
    """The dispersion of the one correlated orbital, with any ligands folded in. z includes μ."""

    def __init__(self, H: Array) -> None:
        k_sum = KSum(H, np.ones(len(H)), 1, False)
        self.bare, self.ligands = k_sum.H[:, 0, 0].real, k_sum.ligand_energies
        self.couplings = np.abs(k_sum.V[:, 0]) ** 2

    def energies(self, z: Array) -> Array:
        """ε[z, point]."""
        return self.bare + self._folded(z, 1)

    def trace(self, G: Array, z: Array) -> Array:
        """Tr G[z, point] of all functions, from the orbital's own G."""
        return G * (1 + self._folded(z, 2)) + np.sum(1 / (z[:, None, None] - self.ligands), axis=2)

    def _folded(self, z: Array, power: int) -> Array:
        return np.sum(self.couplings / (z[:, None, None] - self.ligands) ** power, axis=2)


@dataclass(frozen=True, eq=False)
class Mesh:
    """k_i = 0, 1/shape_i, …, in the order of `ravel`. Functions of k are kept on the `distinct` points."""

    shape: tuple[int, ...]
    distinct: Array
    class_of: Array
    """For each point, the number of its distinct one."""

    @classmethod
    def of(cls, shape: tuple[int, ...], hamiltonian: Hamiltonian, z: complex) -> "Mesh":
        """With all symmetries of the band at z that take the mesh into itself."""

        def dispersion(k: Array) -> Array:
            energies = Band(hamiltonian.at(k)).energies(np.array([z]))
            return energies - hamiltonian.on_site[0, 0]

        points = np.indices(shape).reshape(3, -1).T
        sides = np.array(shape)
        images = []
        for W in zone_symmetries(hamiltonian, dispersion):
            on_indices = W * sides / sides[:, None] * (sides > 1)[:, None]
            if np.all(on_indices % 1 == 0):
                images.append(np.ravel_multi_index(tuple((points @ on_indices.astype(int)).T), shape, "wrap"))
        class_of = orbits(len(points), images)
        return cls(shape, np.unique(class_of, return_index=True)[1], class_of)

    @property
    def k(self) -> Array:
        """[point, 3]."""
        return np.indices(self.shape).reshape(3, -1).T / self.shape

    def mean(self, values: Array) -> Any:
        """Over the zone, of values[..., distinct point]."""
        return values @ np.bincount(self.class_of) / len(self.class_of)

    def forward(self, values: Array) -> Array:
        """Σ e^{−2πi k·R} values[..., point], for all points."""
        return fft.fftn(values.reshape(-1, *self.shape), axes=(1, 2, 3)).reshape(values.shape)

    def interpolation(self, k: Array) -> Any:
        """A sparse matrix [point of k, distinct point]. Its weights are positive, so it keeps Σ causal."""
        below, rest = np.divmod(np.pad(k, ((0, 0), (0, 3 - k.shape[1]))) * self.shape, 1)
        corners = np.array(list(product((0, 1), repeat=3)))[:, None]
        weights = np.prod(np.where(corners, rest, 1 - rest), axis=2)
        columns = self.class_of[
            np.ravel_multi_index(tuple(np.moveaxis(below.astype(int) + corners, 2, 0)), self.shape, "wrap")
        ]
        rows = np.broadcast_to(np.arange(len(k)), weights.shape)
        return sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), (len(k), len(self.distinct)))
