"""A lattice's velocities, v = ∂H/∂k with the phases of the Wannier centres."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ...model.grids import Array, without_rounding
from ...model.lattice.hamiltonian import Hamiltonian
from ...model.lattice.lattice_rule import first_points
from ..tight_binding import TightBinding
from ..zone_mean import Zone


@dataclass(frozen=True, eq=False)
class Currents:
    """*Points* are arrays [point, 1 + axis, m, n]: H(k), and then the velocity along each Cartesian axis."""

    lattice: TightBinding
    vectors: Array
    matrices: Array
    """[R, 1 + axis, m, n]."""
    cell: Array
    """[3, axis]."""

    @classmethod
    def of(cls, lattice: TightBinding, cell: Array, positions: Array) -> "Currents":
        """v(R) = i R H(R) + i [H(R), r], for the cell's vectors[3, axis] and the reduced position operator.

        What the deck adds within a site carries a current too, if it joins functions with different centres.
        """
        stated = np.pad(lattice.stated, (0, lattice.hamiltonian.bands - lattice.correlated))
        bands, whole = (lattice.hamiltonian.plus_on_site(added) for added in (0 * stated, stated))
        H = whole.matrices[:, None]
        r = np.tensordot(cell, positions, (0, 0))
        velocities = 1j * without_rounding((whole.vectors @ cell)[..., None, None] * H + (H @ r - r @ H))
        return cls(lattice, bands.vectors, np.concatenate([bands.matrices[:, None], velocities], axis=1), cell)

    @classmethod
    def of_bethe(cls, lattice: TightBinding) -> "Currents":
        """The transport function ρ(ε)(4t² − ε²)/3 is that of a chain with v = √(2/3) t (1 − cos 2k)."""
        hopping = lattice.hamiltonian.matrices[0]
        H, v = np.array([[0, 1, 0, 1, 0], [0.5, 0, -1, 0, 0.5]])[..., None, None] * hopping
        vectors = np.outer(np.arange(-2, 3), [1, 0, 0])
        return cls(lattice, vectors, np.stack([H, np.sqrt(2 / 3) * v], axis=1), np.eye(3, 1))

    @property
    def axes(self) -> int:
        """How many there are."""
        return self.matrices.shape[1] - 1

    @cached_property
    def moving(self) -> Array:
        """The axes along which any current flows. Points leave out the others."""
        sizes = np.abs(self.matrices[:, 1:]).max(axis=(0, 2, 3))
        return np.flatnonzero(sizes > 1e-9 * sizes.max())

    @property
    def embedding(self) -> Array:
        """[axis, moving axis]."""
        return np.eye(self.axes)[:, self.moving]

    def in_all_axes(self, tensor: Array) -> Array:
        """From tensor[..., moving, moving], with zeros."""
        return self.embedding @ tensor @ self.embedding.T

    def first(self, count: int) -> Array:
        """The points of the rule with so many."""
        return first_points(self.hamiltonian, count, self._kept)

    def at(self, k: Array) -> Array:
        """The points at the reduced coordinates k[point, 3]."""
        return Hamiltonian(self.vectors, self._kept).at(k)

    @cached_property
    def zone(self) -> Zone:
        """Whose integrands get points."""
        return Zone(self.hamiltonian, self._kept)

    def rotation(self, W: Array) -> Array:
        """R[moving, moving] with v(kW) = R v(k), if W leaves the bands as they are."""
        cell = self.cell @ self.embedding
        return cell.T @ np.linalg.inv(W) @ np.linalg.pinv(self.cell.T) @ self.embedding

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """On these vectors."""
        return Hamiltonian(self.vectors, self.matrices[:, 0])

    @cached_property
    def _kept(self) -> Array:
        return self.matrices[:, [0, *(1 + self.moving)]]

    @cached_property
    def blocks(self) -> list[Array]:
        """The functions that H, ζ or a velocity connect."""
        links = Hamiltonian(self.vectors, np.abs(self.matrices).sum(axis=1))
        return replace(self.lattice, hamiltonian=links).blocks

    def by_block(self, points: Array, zeta: Array) -> Iterator[tuple[Array, Array]]:
        """For each spin of ζ[spin, ..., m, n] and each block of functions: the points and ζ within it."""
        for of_spin, block in product(zeta, self.blocks):
            yield points[..., block[:, None], block], of_spin[..., block[:, None], block]


def times_velocities(matrices: Array, points: Array) -> Array:
    """[point, z, m, axis, n] of matrices[point, z, m, n] times each velocity."""
    count = len(points)
    size = points.shape[-1]
    v = points[:, 1:].swapaxes(1, 2).reshape(count, size, -1).astype(matrices.dtype)
    rows = matrices.reshape(count, -1, size)
    return (rows * v if size == 1 else rows @ v).reshape(*matrices.shape[:3], -1, size)
