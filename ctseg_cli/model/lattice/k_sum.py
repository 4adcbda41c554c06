"""Sums over k of G_k = (ζ − H(k))⁻¹, with the ligands folded into the correlated orbitals."""

from dataclasses import dataclass

import numpy as np

from ..grids import Array

CHUNK = 2**16
"""Numbers that are worked on at a time, so that they stay in the cache."""
SMALL = 6
"""Up to this size, matrices are inverted side by side, which is several times faster than LAPACK on each."""


@dataclass
class LocalSums:
    """Means over k for one spin. a and b are correlated orbitals, and the frequency comes first."""

    G: Array  # [z, a, b]
    GG: Array  # G_ab G_ba, which is −∂G_aa/∂ζ_b
    ligands: Array  # [z]: what the correlated orbitals add to the ligands' Tr G
    ligands_slope: Array  # [z, a]: its −∂/∂ζ_a
    ligands_square: Array  # [z]: what they add to the ligands' Tr G²


class KSum:
    """For H[point, m, n] with the `correlated` orbitals first, and the points' weights.

    The ligands are diagonalized once. They then enter as S_p = V (z − E)⁻ᵖ V†, so the cost is linear in their number.
    """

    def __init__(self, H: Array, weights: Array, correlated: int, is_halved: bool) -> None:
        self.weights, self.is_halved, self.H = weights, is_halved, H[:, :correlated, :correlated].copy()
        self.ligand_energies, states = np.linalg.eigh(H[:, correlated:, correlated:])
        self.V = H[:, :correlated, correlated:] @ states

    def __call__(self, zeta: Array, z: Array) -> LocalSums:
        """`zeta[a, z]` is z − ε − Σ of each correlated orbital, and the ligands have z itself, μ included."""
        size, count = zeta.shape
        G, GG = np.zeros((2, count, size, size), complex)
        sums = LocalSums(G, GG, np.zeros(count, complex), np.zeros((count, size), complex), np.zeros(count, complex))
        diagonal = zeta.T[:, :, None] * np.eye(size)
        step = max(1, CHUNK // (count * size**2))
        for start in range(0, len(self.H), step):
            self._add(sums, slice(start, start + step), diagonal, z)
        if self.is_halved:
            sums.G = (sums.G + np.swapaxes(sums.G, 1, 2)) / 2
        return sums

    def _add(self, sums: LocalSums, points: slice, diagonal: Array, z: Array) -> None:
        weights, V, matrices = self.weights[points], self.V[points], diagonal - self.H[points, None]
        if V.size:
            g = 1 / (z[:, None] - self.ligand_energies[points, None])
            products = np.einsum("kal,kbl->klab", V, V.conj()).reshape(len(V), V.shape[2], -1)
            S1, S2, S3 = ((power @ products).reshape(matrices.shape) for power in (g, g * g, g * g * g))
            matrices -= S1
        G = inverted(matrices)
        transposed = np.swapaxes(G, 2, 3)
        sums.G += np.tensordot(weights, G, 1)
        sums.GG += np.tensordot(weights, G * transposed, 1)
        if V.size:
            GS = G @ S2
            sums.ligands += weights @ np.einsum("kzaa->kz", GS)
            sums.ligands_slope += np.tensordot(weights, np.sum(GS * transposed, axis=3), 1)
            sums.ligands_square += weights @ np.sum(2 * transposed * S3 + GS * np.swapaxes(GS, 2, 3), axis=(2, 3))


def inverted(matrices: Array) -> Array:
    """The inverse of each matrices[..., a, b]. Their imaginary parts are definite, so no pivoting is needed."""
    size = matrices.shape[-1]
    if size > SMALL:
        return np.linalg.inv(matrices)
    work = matrices.reshape(-1, size * size).T.copy().reshape(size, size, -1)
    for pivot in range(size):
        row, inverse = work[pivot], 1 / work[pivot, pivot]
        row[pivot] = 1
        row *= inverse
        for other in range(size):
            if other != pivot:
                factor = work[other, pivot].copy()
                work[other, pivot] = 0
                work[other] -= factor * row
    return work.reshape(size * size, -1).T.copy().reshape(matrices.shape)
