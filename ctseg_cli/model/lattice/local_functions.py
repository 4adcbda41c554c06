"""From ζ to the local G and Δ of a Wannier lattice, with their slopes.

One sum over k serves an iteration. The jackknife samples of Δ follow from its slope, to first order.
"""

from dataclasses import dataclass

import numpy as np

from ..grids import Array
from .embedding import Embedding
from .k_sum import LocalSums
from .sampled_bands import SampledBands, in_channels

FEWEST_POINTS = 300
"""The slopes of a matrix Σ are summed over a part of the mesh, so that they cost no more than those of a diagonal one.
Only error bars need them."""


@dataclass(frozen=True)
class Local:
    """The local functions at one ζ[row, z]."""

    zeta: Array
    G: Array  # [row, z]
    Delta: Array  # [row, z]
    site_G: list[Array]  # each site's whole G[z, a, b], before anything is averaged or dropped
    G_slope: Array  # [row, row, z]: −∂G/∂ζ
    Delta_slope: Array  # [row, row, z]: ∂Δ/∂ζ
    ligands: Array  # this and the next two are as in `LocalSums`, for all channels together
    ligands_slope: Array  # [row, z]
    ligands_square: Array

    def hybridization(self, zeta: Array) -> Array:
        """Δ[..., row, z], to first order in ζ's distance from the one that was summed."""
        return self.Delta + np.einsum("rsz,...sz->...rz", self.Delta_slope, zeta - self.zeta)

    def zeta_change(self, G_change: Array) -> Array:
        """The change of ζ[..., row, z] that changes G so, to first order."""
        inverse = np.linalg.pinv(np.moveaxis(self.G_slope, -1, 0), rcond=1e-9)
        return -np.einsum("zrs,...sz->...rz", inverse, G_change)


class LocalSum:
    """`on_site[row]` is what both the bands and ζ hold, and must not count twice."""

    def __init__(self, bands: SampledBands, embedding: Embedding, on_site: Array) -> None:
        self.bands, self.embedding, self.on_site = bands, embedding, on_site
        firsts, seconds, spreads, shares = [], [], [], []
        for site, components in enumerate(embedding.on_all_sites(embedding.components)):
            channels = in_channels(components, bands.has_spinors)
            first, second = np.nonzero(np.abs(channels).max(axis=(0, 1)) > 1e-12)
            spread = np.zeros((len(channels), len(on_site), len(first)), complex)
            spread[:, embedding.places[embedding.solved_as[site]]] = channels[..., first, second]
            firsts.append(bands.places[site].start + first)
            seconds.append(bands.places[site].start + second)
            spreads.append(spread)
            shares.append(np.full(len(first), embedding.shares[site]))
        self.pairs = np.concatenate(firsts), np.concatenate(seconds)
        """The elements of the cell's ζ that can differ from zero."""
        self.spread = np.concatenate(spreads, axis=2)
        """[channel, row, pair]: from rows to those elements."""
        self.gather = self.spread.conj() * np.concatenate(shares)
        """The same, from elements to the mean rows."""
        thinning = (len(self.pairs[0]) / bands.correlated) ** 2
        self.few = bands.thinned(max(FEWEST_POINTS, int(len(bands.H) / thinning)))

    def __call__(self, zeta: Array, z: Array) -> Local:
        embedding = self.embedding
        zetas = embedding.on_all_sites(embedding.matrices(zeta + self.on_site[:, None]))
        with_slopes = self.few.summed(zetas, z, self.pairs)
        whole = with_slopes if self.few is self.bands else self.bands.summed(zetas, z)
        G = self._G_rows(whole)
        channels = list(zip(self.gather, with_slopes, self.spread, strict=True))
        G_slope = sum(gather @ sums.slope @ spread.T for gather, sums, spread in channels)
        G_slope = embedding.averaged(np.transpose(G_slope, (2, 1, 0)))
        return Local(
            zeta=zeta,
            G=G,
            Delta=zeta - embedding.rows([np.linalg.inv(matrix) for matrix in embedding.matrices(G)]),
            site_G=self.bands.of_sites([sums.G for sums in whole]),
            G_slope=np.swapaxes(G_slope, 0, 1),
            Delta_slope=self._Delta_slope(self._G_rows(with_slopes), G_slope),
            ligands=np.sum([sums.ligands for sums in whole], axis=0),
            ligands_slope=np.sum([spread @ sums.ligands_slope.T for _, sums, spread in channels], axis=0),
            ligands_square=np.sum([sums.ligands_square for sums in with_slopes], axis=0),
        )

    def _G_rows(self, channels: list[LocalSums]) -> Array:
        terms = [gather @ sums.G[:, *self.pairs].T for gather, sums in zip(self.gather, channels, strict=True)]
        return self.embedding.averaged(np.sum(terms, axis=0))

    def _Delta_slope(self, G: Array, G_slope: Array) -> Array:
        """δΔ = δζ + G⁻¹ δG G⁻¹, for G_slope[row of ζ, row of G, z]. G must be from the same points."""
        inverses = [np.linalg.inv(matrix) for matrix in self.embedding.matrices(G)]
        changes = self.embedding.matrices(G_slope)
        dressed = [inverse @ change @ inverse for inverse, change in zip(inverses, changes, strict=True)]
        return np.eye(len(G))[..., None] - np.swapaxes(self.embedding.rows(dressed), 0, 1)
