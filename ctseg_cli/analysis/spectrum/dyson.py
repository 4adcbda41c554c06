"""A lattice's spectra from Σ(ω), by Dyson's equation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...model.grids import Array
from ...model.lattice.bands import Lattice
from ...model.lattice.cell import Cell
from ...model.lattice.k_sum import KSum
from .broadening import HEIGHTS, spectral_weight
from .grid import Grid
from .zone_sum import Summed, ZoneSum

FEWEST_DRAWS = 4


@dataclass(frozen=True, eq=False)
class Dyson:
    """zeta[draw, height, row, ω] is z − ε − Σ at z = μ + ω + i·height·(the grid's step). Draw 0 is the result."""

    lattice: Lattice | Cell
    is_staggered: bool
    mu: float
    zeta: Array
    grid: Grid

    def local(self, mesh: tuple[int, ...] | None) -> tuple[Array, Summed | None]:
        """A[draw, row, ω] with one more row for the ligands; and for a cell, how its sum over k went."""
        lattice = self.lattice
        if isinstance(lattice, Lattice):
            G = 1 / (self.zeta - lattice.hybridization(self.zeta, self.is_staggered))
            return np.pad(spectral_weight(np.swapaxes(G, 0, 1)), ((0, 0), (0, 1), (0, 0))), None
        zone = ZoneSum(lattice, self.mu, self.grid)
        if mesh or lattice.directions is None or not lattice.directions.any():
            summed = zone.on_mesh(self.zeta[0], mesh or lattice.mesh)
        else:
            summed = zone.converged(self.zeta[0])
        rough = np.array([zone.rough(zeta) for zeta in self.zeta[: 1 + 3 * FEWEST_DRAWS]])
        return summed.A + rough - rough[0], summed

    def along(self, k: Array) -> Iterator[Array]:
        """A[spin, k, ω], summed over the bands: the result, and then each of a few draws."""
        lattice = self.lattice
        if isinstance(lattice, Lattice):
            for zeta in self.zeta[: 1 + 2 * FEWEST_DRAWS]:
                yield spectral_weight(self._band_traces(lattice.dispersion(k), at_height) for at_height in zeta)
            return
        sums = [KSum(H[None], np.ones(1), lattice.correlated, False) for H in lattice.hamiltonian.at(k)]
        for zeta in self.zeta[: 1 + (FEWEST_DRAWS if lattice.correlated > 6 else 2 * FEWEST_DRAWS)]:
            yield spectral_weight(
                self._cell_traces(lattice, sums, at_height, height)
                for height, at_height in zip(HEIGHTS, zeta, strict=True)
            )

    def _band_traces(self, energies: Array, zeta: Array) -> Array:
        """Tr G[spin, k, ω]. In a Néel state it is the mean over the two sublattices, unfolded to the whole zone."""
        neighbours = zeta[np.arange(len(zeta)) ^ 1] if self.is_staggered else zeta
        traces = np.zeros((2, energies.shape[1], zeta.shape[1]), complex)
        for flavor, (here, there, energy) in enumerate(zip(zeta, neighbours, energies[:, :, None], strict=True)):
            traces[flavor % 2] += ((here + there) / 2 + energy) / (here * there - energy**2)
        return traces

    def _cell_traces(self, cell: Cell, sums: list[KSum], zeta: Array, height: int) -> Array:
        z = self.mu + self.grid.energy + 1j * height * self.grid.widths
        spins, spin_of = np.unique(cell.by_spin(zeta), axis=0, return_inverse=True)
        return np.array([[point.diagonal(spin, z).sum(axis=0) for point in sums] for spin in spins])[spin_of.ravel()]
