"""A Hamiltonian on the points of a mesh, between the flavors of its sites.

Its *functions* are orbitals that serve both spins, or else spinors. Accordingly a sum over k has two *channels*, one
for each spin, or a single one.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..flavors import BY_SPIN
from ..grids import Array, adjoint
from .embedding import slices_of
from .free_bands import FreeBands
from .hamiltonian import Hamiltonian
from .k_sum import KSum, LocalSums, Pairs


def in_channels(matrices: Array, has_spinors: bool) -> Array:
    """[channel, ..., m, n] between functions, from matrices[..., a, b] between flavors."""
    return matrices[None] if has_spinors else np.array([matrices[..., spin, spin] for spin in BY_SPIN])


def side_by_side(blocks: Sequence[Array]) -> Array:
    """The block-diagonal [..., m, n] of blocks[site][..., m, n]."""
    sizes = [block.shape[-1] for block in blocks]
    whole = np.zeros((*blocks[0].shape[:-2], sum(sizes), sum(sizes)), complex)
    for place, block in zip(slices_of(sizes), blocks, strict=True):
        whole[..., place, place] = block
    return whole


class SampledBands:
    """H[point, m, n] has each site's functions in turn, and then the ligands."""

    def __init__(
        self,
        H: Array,
        weights: Array,
        site_flavors: Sequence[int],
        has_spinors: bool,
        is_halved: bool,
        mixing: Array | None = None,
    ) -> None:
        """With `is_halved`, each point also stands for −k, where H is the transpose."""
        self.H, self.weights, self.mixing = H, weights, mixing
        self.site_flavors = list(site_flavors)
        self.has_spinors, self.is_halved = has_spinors, is_halved
        self.spins = 1 if has_spinors else 2
        """The flavors of one function."""
        self.places = slices_of([flavors // self.spins for flavors in site_flavors])
        """Of each site's functions."""
        self.correlated = self.places[-1].stop

    @classmethod
    def of(
        cls, hamiltonian: Hamiltonian, mesh: tuple[int, ...], site_flavors: Sequence[int], has_spinors: bool
    ) -> "SampledBands":
        """With spinors, −k does not follow from k."""
        is_halved = hamiltonian.is_real and not has_spinors
        return cls(*hamiltonian.sampled(mesh, is_halved), site_flavors, has_spinors, is_halved, hamiltonian.mixing)

    def thinned(self, points: int) -> "SampledBands":
        """On a random part of the points; itself if it has no more."""
        if points >= len(self.H):
            return self
        few = np.random.default_rng(0).permutation(len(self.H))[:points]
        weights = self.weights[few] / self.weights[few].sum()
        mixing = None if self.mixing is None else self.mixing[few]
        return SampledBands(self.H[few], weights, self.site_flavors, self.has_spinors, self.is_halved, mixing)

    @cached_property
    def k_sum(self) -> KSum:
        """With the ligands diagonalized."""
        return KSum(self.H, self.weights, self.correlated, self.is_halved, mixing=self.mixing)

    def summed(self, zetas: Sequence[Array], z: Array, pairs: Pairs | None = None) -> list[LocalSums]:
        """For each channel, from each site's ζ[z, a, b]. Equal channels are summed once."""
        first, *others = in_channels(side_by_side(zetas), self.has_spinors)
        sums = [self.k_sum(first, z, pairs)]
        for zeta in others:
            sums.append(sums[0] if np.allclose(zeta, first, rtol=1e-11, atol=1e-11) else self.k_sum(zeta, z, pairs))
        return sums

    def of_sites(self, channels: Sequence[Array]) -> list[Array]:
        """Each site's block [..., a, b] between its flavors, from channels[channel][..., m, n]."""
        if self.has_spinors:
            return [channels[0][..., place, place] for place in self.places]
        up, down = (np.kron(matrix, np.diag(spin)) for matrix, spin in zip(channels, np.eye(2), strict=True))
        return [(up + down)[..., place, place] for place in slices_of(self.site_flavors)]

    def with_on_site(self, H: Array, added: Sequence[Array]) -> Array:
        """H[point, m, n] with a matrix added on each site. Without spinors, that is the mean of its two spins."""
        H = H.astype(complex)
        sites = slice(self.correlated)
        matrix = self._of_both_spins(added)
        if self.mixing is not None:
            matrix = self.mixing[:, sites, sites] @ matrix @ self.mixing[:, sites, sites]
        H[:, sites, sites] += matrix
        return H

    def _of_both_spins(self, matrices: Sequence[Array]) -> Array:
        return in_channels(side_by_side(matrices), self.has_spinors).mean(axis=0)

    @property
    def _orbitals(self) -> Array:
        """The sites' as rows over the functions, at each point or at all."""
        return (np.eye(self.H.shape[1]) if self.mixing is None else self.mixing)[..., : self.correlated, :]

    def free(self, added: Sequence[Array]) -> FreeBands:
        """The eigenstates with these matrices on the sites."""
        return FreeBands(self.with_on_site(self.H, added), self.weights, self.correlated, self.spins, self.mixing)

    def site_charges(self, free: FreeBands, beta: float, mu: float) -> Array:
        """The electrons on each site."""
        charges = free.charges(beta, mu)
        return np.array([charges[place].sum() for place in self.places])

    @cached_property
    def on_site(self) -> list[Array]:
        """Each site's block of the mean of H."""
        return self._mean(self._orbitals @ self.H @ adjoint(self._orbitals))

    def spread_around(self, centers: Sequence[Array]) -> list[Array]:
        """Each site's block of the mean of (H − centers)². Around its levels, that is the strength of its bath."""
        hops = self._orbitals @ self.H - self._of_both_spins(centers) @ self._orbitals
        return self._mean(hops @ adjoint(hops))

    def _mean(self, matrices: Array) -> list[Array]:
        mean = np.tensordot(self.weights, matrices, 1)
        return self.of_sites([mean.real if self.is_halved else mean] * self.spins)
