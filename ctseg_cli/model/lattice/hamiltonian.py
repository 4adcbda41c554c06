"""A tight-binding Hamiltonian, known in real space or on a set of k-points."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..grids import Array, adjoint, hermitian_part

MOST_BANDS, MOST_POINTS, MOST_ELEMENTS = 200, 10**6, 5 * 10**7
"""The last is for k-points × bands²."""
NOT_HERMITIAN = 1e-3
"""Of the largest hopping."""
DEFAULT_ELEMENTS = 10**6
"""The default mesh stays within this many k-points × bands², or has 8 points each way."""
POINTS_PER_WIDTH = {1: 4.0, 2: 2.5, 3: 1.2}
"""The default mesh has this many times βv points along a direction with the velocity v, by the dimension. The error
of G(iν₀) falls like exp(−π points/βv), and in more dimensions most of it cancels."""
ABSENT = 1e4
"""The energy of a band that only pads a point with fewer bands than others. It is empty, and couples to nothing."""


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H(k) = Σ_R exp(2πi k·R) matrices[R] for R in `vectors`. If not `in_real_space`, they are k and H(k)."""

    vectors: Array
    matrices: Array
    in_real_space: bool = True
    weights: Array | None = None
    """Of the k-points, where they differ."""
    overlaps: Array | None = None
    """⟨function|band⟩ as [point, function, band], where the functions were projected from bands."""

    @classmethod
    def projected(
        cls, k: Array, weights: Array, energies: Sequence[Array], projectors: Sequence[Array]
    ) -> "Hamiltonian":
        """From each point's energies[band] and P[function, band], whose rows must be orthonormal.

        The rest of each point's bands becomes its ligands. So the sums over k need not know of P, nor that the number
        of bands changes.
        """
        size = max(map(len, energies))
        overlaps = np.zeros((len(k), size, size), complex)
        H = np.tile(ABSENT * np.eye(size, dtype=complex), (len(k), 1, 1))
        for point, (bands, P) in enumerate(zip(energies, projectors, strict=True)):
            rest = np.linalg.svd(P).Vh[len(P) :]
            unitary = np.vstack([P, rest])
            present = slice(len(bands))
            overlaps[point, present, present] = unitary
            H[point, present, present] = (unitary * bands) @ adjoint(unitary)
        return cls(k, H, False, weights / weights.sum(), overlaps)

    @property
    def point_weights(self) -> Array:
        """Of one that is not `in_real_space`. Their sum is 1."""
        return np.full(len(self.matrices), 1 / len(self.matrices)) if self.weights is None else self.weights

    def between_bands(self, matrices: Array) -> Array:
        """From matrices[..., point, m, n] between the functions. Absent bands get zeros."""
        return matrices if self.overlaps is None else adjoint(self.overlaps) @ matrices @ self.overlaps

    @property
    def bands(self) -> int:
        """The number of functions."""
        return self.matrices.shape[-1]

    @cached_property
    def on_site(self) -> Array:
        """H(R = 0), the mean over k."""
        if self.in_real_space:
            mean = self.matrices[~self.vectors.any(axis=1)].sum(axis=0)
        else:
            mean = np.average(self.matrices, axis=0, weights=self.weights)
        return hermitian_part(mean)

    @cached_property
    def on_site_square(self) -> Array:
        """The mean of H(k)² over k."""
        weighted = self.matrices if self.in_real_space else self.point_weights[:, None, None] * self.matrices
        return np.tensordot(weighted, self.matrices.conj(), ([0, 2], [0, 2]))

    @cached_property
    def directions(self) -> Array:
        """For each of the three axes, whether anything hops along it."""
        return np.asarray(self.vectors[self.matrices.any(axis=(1, 2))].any(axis=0))

    def transformed(self, basis: Array) -> "Hamiltonian":
        """For the orbitals in the columns of `basis`."""
        overlaps = None if self.overlaps is None else adjoint(basis) @ self.overlaps
        return replace(self, matrices=adjoint(basis) @ self.matrices @ basis, overlaps=overlaps)

    def plus_on_site(self, matrix: Array) -> "Hamiltonian":
        """With this matrix added at R = 0."""
        if not self.in_real_space:
            return replace(self, matrices=self.matrices + matrix)
        origin = np.asarray(~self.vectors.any(axis=1))
        if not origin.any():
            return Hamiltonian(np.vstack([self.vectors, [0, 0, 0]]), np.concatenate([self.matrices, [matrix]]))
        return replace(self, matrices=self.matrices + origin[:, None, None] * matrix)

    def at(self, k: Array) -> Array:
        """H[point, m, n] at the reduced coordinates k[point, 3]."""
        return np.tensordot(np.exp(2j * np.pi * k @ self.vectors.T), self.matrices, 1)

    def on_mesh(self, mesh: tuple[int, ...]) -> Array:
        """H[k1, k2, k3, m, n] at k_i = 0, 1/mesh_i, …."""
        folded = np.zeros((*mesh, self.bands, self.bands), complex)
        np.add.at(folded, tuple((self.vectors % mesh).T), self.matrices)
        return np.fft.ifftn(folded, axes=(0, 1, 2), norm="forward", out=folded)

    def sampled(self, mesh: tuple[int, ...], may_halve: bool = True) -> tuple[Array, Array]:
        """H[point, m, n] and the points' weights. Where `is_real`, one of each k and −k stands for both."""
        if not self.in_real_space:
            return self.matrices, self.point_weights
        H = self.on_mesh(mesh).reshape(-1, self.bands, self.bands)
        index = np.arange(np.prod(mesh))
        opposite = opposite_points(mesh) if self.is_real and may_halve else index
        kept = index <= opposite
        return H[kept], (1.0 + (index < opposite))[kept] / len(index)

    @cached_property
    def is_real(self) -> bool:
        """Whether H(−k) is the transpose of H(k), to the digits of a file."""
        return self.in_real_space and bool(np.abs(self.matrices.imag).max() < 5e-6)

    def velocities(self, orbitals: int) -> Array:
        """Along each axis: √2 times the root mean square of ∂H/∂(2πk), for the fastest of the first `orbitals`."""
        hopping = np.sum(np.abs(self.matrices[:, :orbitals]) ** 2, axis=2)  # [R, orbital]
        return np.sqrt(2 * (self.vectors.T**2 @ hopping).max(axis=1))

    def even_mesh(self, points: float, orbitals: int) -> tuple[int, ...]:
        """About so many points in all, with the same step in energy along each axis."""
        mesh = np.ones(3, int)
        shares = self.velocities(orbitals)[self.directions] + 1e-9
        shares = np.maximum(shares / shares.max(initial=0), 0.1)
        mesh[self.directions] = np.maximum(np.rint(shares * (points / shares.prod()) ** (1 / max(len(shares), 1))), 2)
        return tuple(mesh.tolist())

    def default_mesh(self, beta: float, orbitals: int) -> tuple[tuple[int, ...], bool]:
        """A mesh that resolves the temperature for the first `orbitals`, and whether its size had to be limited."""
        velocity = self.velocities(orbitals)
        dimension = max(int(self.directions.sum()), 1)
        wanted = np.maximum(POINTS_PER_WIDTH[dimension] * beta * velocity, 8)[self.directions]
        room = min(1.0, (min(DEFAULT_ELEMENTS / self.bands**2, MOST_POINTS / 4) / wanted.prod()) ** (1 / dimension))
        mesh = np.ones(3, int)
        mesh[self.directions] = 2 * np.ceil(np.maximum(room * wanted, 8) / 2)
        return tuple(mesh.tolist()), bool(np.any(mesh[self.directions] < 0.7 * wanted))

    def as_tree(self) -> dict[str, Any]:
        """The keywords that make it again."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


def opposite_points(mesh: tuple[int, ...]) -> Array:
    """For each point k of a mesh, in the order of `ravel`, the index of −k."""
    return np.roll(np.flip(np.arange(np.prod(mesh)).reshape(mesh)), 1, axis=range(len(mesh))).ravel()
