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
ORTHONORMAL = 1e-3
"""Projectors that miss it by less are made so."""


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H(k) = Σ_R exp(2πi k·R) matrices[R] for R in `vectors`. If not `in_real_space`, they are k and H(k)."""

    vectors: Array
    matrices: Array
    in_real_space: bool = True
    weights: Array | None = None
    """Of the k-points, where they differ."""
    overlaps: Array | None = None
    """⟨function|band⟩ as [point, function, band], where the functions were projected from bands. It may end early."""
    projections: int | None = None
    """How many of the functions are those. The rest of the bands follow them, in no particular basis."""
    mixing: Array | None = None
    """[point, orbital, function], if the sites' orbitals are not orthogonal. The functions are then Löwdin's."""
    centres: Array | None = None
    """Cartesian [function, 3]. With the `cell`, they are known if H(k) can be interpolated between its points."""
    cell: Array | None = None

    @classmethod
    def projected(
        cls, k: Array, weights: Array, energies: Sequence[Array], projectors: Sequence[Array], size: int = 0
    ) -> "Hamiltonian":
        """From each point's energies[band] and P[function, band], with at least `size` functions in all.

        The rest of each point's bands becomes its ligands. So the sums over k need not know of P, nor that the number
        of bands changes.
        """
        size, count = max(size, *map(len, energies)), len(projectors[0])
        overlaps = np.zeros((len(k), size, size), complex)
        mixing = np.tile(np.eye(size, dtype=complex), (len(k), 1, 1))
        H = ABSENT * mixing
        for point, (bands, P) in enumerate(zip(energies, projectors, strict=True)):
            left, sizes, right = np.linalg.svd(P)
            unitary = np.vstack([left @ right[:count], right[count:]])
            present = slice(len(bands))
            mixing[point, :count, :count] = (left * sizes) @ adjoint(left)
            overlaps[point, present, present] = unitary
            H[point, present, present] = (unitary * bands) @ adjoint(unitary)
        is_orthonormal = np.abs(mixing - np.eye(size)).max() < ORTHONORMAL
        return cls(k, H, False, weights / weights.sum(), overlaps, count, None if is_orthonormal else mixing)

    @property
    def presence(self) -> Array:
        """For each function, the share of the zone in which it is not `ABSENT`."""
        if self.projections is None:
            return np.ones(self.bands)
        return self.point_weights @ (np.einsum("kmm->km", self.matrices).real < ABSENT / 2)

    @property
    def point_weights(self) -> Array:
        """Of one that is not `in_real_space`. Their sum is 1."""
        return np.full(len(self.matrices), 1 / len(self.matrices)) if self.weights is None else self.weights

    def between_bands(self, matrices: Array) -> Array:
        """From matrices[..., point, m, n] between the functions, on the points of `overlaps`. Absent bands get 0."""
        assert self.overlaps is not None
        return adjoint(self.overlaps) @ matrices[..., : len(self.overlaps), :, :] @ self.overlaps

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
        return replace(
            self,
            matrices=adjoint(basis) @ self.matrices @ basis,
            overlaps=None if self.overlaps is None else adjoint(basis) @ self.overlaps,
            mixing=None if self.mixing is None else adjoint(basis) @ self.mixing @ basis,
            centres=None if self.centres is None else np.abs(basis.T) ** 2 @ self.centres,
        )

    def with_spins(self, down: "Hamiltonian | None" = None) -> "Hamiltonian":
        """Between interleaved spinors. Spin down has the same bands, or those of another on the same points."""

        def interleaved(name: str) -> Array | None:
            parts = [getattr(one, name) for one in (self, down or self)]
            if all(part is None for part in parts):
                return None
            up_part, down_part = (np.eye(self.bands) if part is None else part for part in parts)
            return np.kron(up_part, np.diag([1, 0])) + np.kron(down_part, np.diag([0, 1]))

        parts: dict[str, Any] = {name: interleaved(name) for name in ("matrices", "overlaps", "mixing")}
        centres = None if self.centres is None else np.repeat(self.centres, 2, axis=0)
        return replace(self, **parts, projections=self.projections and 2 * self.projections, centres=centres)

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


def without_absent(energies: Array) -> Array:
    """As a flat array."""
    return energies[~np.isclose(energies, ABSENT, rtol=1e-9)]
