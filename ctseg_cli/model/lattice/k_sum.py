"""Sums over k of G_k = (ζ − H(k))⁻¹, with the ligands folded into the correlated orbitals."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..grids import Array

CHUNK = 2**16
"""Numbers that are worked on at a time, so that they stay in the cache."""
SMALL = 6
"""Up to this size, matrices are inverted side by side, which is several times faster than LAPACK on each."""


Pairs = tuple[Array, Array]
"""The first and the second indices of some elements of a matrix."""


@dataclass
class LocalSums:
    """Means over k for one channel. a and b are correlated functions, and p and q are among the given `Pairs`."""

    G: Array  # [z, a, b]
    ligands: Array  # [z]: what the correlated functions add to the ligands' Tr G
    slope: Array  # [z, p, q]: −∂G_p/∂ζ_q. This and the next two are zero unless pairs were given.
    ligands_slope: Array  # [z, q]: the same of `ligands`
    ligands_square: Array  # [z]: what they add to the ligands' Tr G²


class KSum:
    """For H[point, m, n] with the `correlated` orbitals first, and the points' weights.

    The ligands are diagonalized once. They then enter as S_p = V (z − E)⁻ᵖ V†, so the cost is linear in their number.
    """

    def __init__(
        self,
        H: Array,
        weights: Array,
        correlated: int,
        is_halved: bool,
        keeps_states: bool = False,
        mixing: Array | None = None,
    ) -> None:
        """With a `Hamiltonian.mixing`, the orbitals have a metric. What it has above 1 counts among the ligands."""
        self.weights, self.is_halved = weights, is_halved
        self.H = H[:, :correlated, :correlated].copy()
        self.ligand_energies, states = np.linalg.eigh(H[:, correlated:, correlated:])
        self.V = H[:, :correlated, correlated:] @ states
        self.ligand_states = states if keeps_states else None
        self.excess = None
        if mixing is not None:
            dual = np.linalg.inv(mixing[:, :correlated, :correlated])
            self.H, self.V, self.excess = dual @ self.H @ dual, dual @ self.V, dual @ dual - np.eye(correlated)

    def __call__(self, zeta: Array, z: Array, pairs: Pairs | None = None) -> LocalSums:
        """`zeta[z, a, b]` is z − Σ and what else H lacks. The ligands have z itself, μ included."""
        first, second = pairs or (np.zeros(0, int),) * 2
        shapes = zeta.shape, len(z), (len(z), len(first), len(first)), (len(z), len(first)), len(z)
        sums = LocalSums(*(np.zeros(shape, complex) for shape in shapes))
        for points, G, folded in self._green(zeta, z, powers=3 if pairs else 2):
            weights = self.weights[points]
            transposed = np.swapaxes(G, 2, 3)
            sums.G += np.tensordot(weights, G, 1)
            if folded:
                sums.ligands += weights @ np.einsum("kzab,kzba->kz", G, folded[1])
            if pairs:
                sums.slope += np.tensordot(weights, among(G, first) * among(transposed, second), 1)
            if pairs and folded:
                GS = G @ folded[1]
                GSG = np.einsum("kzpe,kzpe->kzp", GS[:, :, second], transposed[:, :, first])
                sums.ligands_slope += np.tensordot(weights, GSG, 1)
                square = 2 * transposed * folded[2] + GS * np.swapaxes(GS, 2, 3)
                sums.ligands_square += weights @ square.sum(axis=(2, 3))
        if self.is_halved:
            sums.G = (sums.G + np.swapaxes(sums.G, 1, 2)) / 2
        return sums

    def diagonals(self, zeta: Array, z: Array) -> Iterator[tuple[slice, Array]]:
        """For ζ[z, a, b] and some points at a time: G_mm[function, point, z]. The ligands' needs `keeps_states`."""
        if zeta.shape[-1] <= SMALL and not self.V.size and self.excess is None:
            yield from self._diagonals_without_ligands(zeta)
            return
        for points, G, _ in self._green(zeta, z):
            diagonal = np.einsum("kzaa->akz", G)
            if self.V.size:
                assert self.ligand_states is not None
                U, V = self.ligand_states[points], self.V[points]
                g = 1 / (z[:, None] - self.ligand_energies[points, None])
                hops = np.einsum("klj,kaj->kjla", U, V.conj()).reshape(len(U), U.shape[1], -1)
                inward, outward = ((g @ hop).reshape(*g.shape, -1) for hop in (hops, hops.conj()))
                ligands = g @ np.abs(U.swapaxes(1, 2)) ** 2 + np.einsum("kzla,kzla->kzl", inward @ G, outward)
                diagonal = np.concatenate([diagonal, np.moveaxis(ligands, 2, 0)])
            yield points, diagonal

    def _diagonals_without_ligands(self, zeta: Array) -> Iterator[tuple[slice, Array]]:
        """The matrices are built in the layout in which they are inverted, which saves most of the time."""
        step = max(1, CHUNK // zeta.size)
        zeta = np.ascontiguousarray(zeta.transpose(1, 2, 0))[:, :, None]
        for start in range(0, len(self.H), step):
            points = slice(start, start + step)
            work = np.subtract(zeta, self.H[points].transpose(1, 2, 0)[..., None], order="C")
            invert_in_place(work)
            yield points, np.einsum("aakz->akz", work)

    def on_points(self, zeta: Array, z: Array) -> Array:
        """G[point, z, a, b]."""
        return np.concatenate([G for _, G, _ in self._green(zeta, z)])

    def _green(self, zeta: Array, z: Array, powers: int = 1) -> Iterator[tuple[slice, Array, list[Array]]]:
        """For some points at a time: G[point, z, a, b], and with ligands S_1 to S_powers."""
        diagonal = zeta if zeta.ndim == 3 else zeta.T[:, :, None] * np.eye(len(zeta))
        step = max(1, CHUNK // diagonal.size)
        for start in range(0, len(self.H), step):
            points = slice(start, start + step)
            V = self.V[points]
            matrices = diagonal - self.H[points, None]
            folded = []
            if V.size:
                g = 1 / (z[:, None] - self.ligand_energies[points, None])
                products = np.einsum("kal,kbl->klab", V, V.conj()).reshape(len(V), V.shape[2], -1)
                folded = [(power @ products).reshape(matrices.shape) for power in accumulate([g] * powers, np.multiply)]
            if self.excess is not None:
                of_metric = [-z[:, None, None] * self.excess[points, None], self.excess[points, None], 0]
                folded = [a + b for a, b in zip(folded or [0 * matrices] * powers, of_metric, strict=False)]
            if folded:
                matrices -= folded[0]
            yield points, inverted(matrices), folded


def among(matrices: Array, indices: Array) -> Array:
    """matrices[..., indices[p], indices[q]], without a copy where that is all of them."""
    if np.array_equal(indices, np.arange(matrices.shape[-1])):
        return matrices
    places = indices[:, None] * matrices.shape[-1] + indices
    return matrices.reshape(*matrices.shape[:-2], -1).take(places, axis=-1)


def inverted(matrices: Array) -> Array:
    """The inverse of each matrices[..., a, b]. Their imaginary parts are definite, so no pivoting is needed."""
    size = matrices.shape[-1]
    if size > SMALL:
        return np.linalg.inv(matrices)
    work = matrices.reshape(-1, size * size).T.copy().reshape(size, size, -1)
    invert_in_place(work)
    return work.reshape(size * size, -1).T.copy().reshape(matrices.shape)


def invert_in_place(work: Array) -> None:
    """Gauss-Jordan elimination of all work[a, b, ...] side by side."""
    for pivot, row in enumerate(work):
        inverse = 1 / row[pivot]
        row[pivot] = 1
        row *= inverse
        for other in range(len(work)):
            if other != pivot:
                factor = work[other, pivot].copy()
                work[other, pivot] = 0
                work[other] -= factor * row
