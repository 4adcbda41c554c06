"""The diagonal of a lattice's G(k, z), block by block."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...model.grids import Array
from ...model.lattice.k_sum import KSum
from ..tight_binding import TightBinding
from .broadening import HEIGHTS, on_axis


class Diagonals:
    """On the points of H[point, m, n]. Its methods take ζ[spin, z, m, n], and z from μ."""

    def __init__(
        self, lattice: TightBinding, H: Array, weights: Array | None = None, mixing: Array | None = None
    ) -> None:
        self.lattice = lattice
        self.weights = np.full(len(H), 1 / len(H)) if weights is None else weights
        self.sums = []
        for block in lattice.blocks:
            correlated = int(np.sum(block < lattice.correlated))
            of_block = None if mixing is None else mixing[:, block][:, :, block]
            self.sums.append(KSum(H[:, block][:, :, block], self.weights, correlated, False, True, of_block))

    def local(self, zeta: Array, z: Array) -> Array:
        """G[flavor of the cell, z], summed over the points."""
        G = np.zeros((2 * self.lattice.orbitals, len(z)), complex)
        for flavors, points, part in self._parts(zeta, z):
            G += flavors @ (self.weights[points] @ part)
        if (mean := self.lattice.mean) is not None:
            G[: len(mean)] = mean @ G[: len(mean)]
        return G

    def spectra(self, zeta: Array, z: Array, groups: Array) -> Array:
        """A[group, point, ω] for groups[group, flavor of the cell]. Here ζ and z have the height before ω."""
        G = np.zeros((len(groups), len(self.weights), z.shape[1]))
        for factor, at_height, line in zip(on_axis(np.eye(len(z))), np.swapaxes(zeta, 0, 1), z, strict=True):
            for flavors, points, part in self._parts(at_height, line):
                G[:, points] += np.tensordot(factor * groups @ flavors, part.imag, 1)
        return np.maximum(-G, 0) / np.pi

    def _parts(self, zeta: Array, z: Array) -> Iterator[tuple[Array, slice, Array]]:
        """Which flavors some functions are, some points, and G[function, point, z]."""
        for (spin, of_spin), (block, k_sum) in product(
            enumerate(zeta), zip(self.lattice.blocks, self.sums, strict=True)
        ):
            correlated = block[: k_sum.H.shape[1]]
            flavors = self.lattice.flavors_of(spin, len(zeta))[:, block]
            for points, part in k_sum.diagonals(of_spin[:, correlated][:, :, correlated], z + self.lattice.mu):
                yield flavors, points, part


def broadened(zeta: Array, z: Array, extra: Array | float) -> tuple[Array, Array]:
    """ζ[spin, height, ω, m, n] and z[height, ω], each raised by height × extra[ω]."""
    rise = 1j * np.outer(HEIGHTS, extra)
    return zeta + rise[..., None, None] * np.eye(zeta.shape[-1]), z + rise
