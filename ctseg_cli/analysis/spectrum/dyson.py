"""A lattice's spectra from Σ(ω), by Dyson's equation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...model.grids import Array
from ...model.lattice.lattice import DiagonalLattice
from .broadening import HEIGHTS, spectral_weight
from .grid import Grid
from .zone_sum import Summed, ZoneSum

FEWEST_DRAWS = 4
LARGE_CELL = 12
"""Flavors of all sites. With more, A(k, ω) makes do with the fewest draws."""


@dataclass(frozen=True, eq=False)
class Dyson:
    """zeta[draw, height, row, ω] is z − ε − Σ at z = μ + ω + i·height·(the grid's step). Draw 0 is the result."""

    lattice: DiagonalLattice
    mu: float
    zeta: Array
    grid: Grid

    def local(self, mesh: tuple[int, ...] | None) -> tuple[Array, Summed | None]:
        """A[draw, row, ω] with one more row for the ligands; and for a cell, how its sum over k went."""
        if not (cell := self.lattice.wannier):
            local = self.lattice.local(self.zeta[0, 0], self._z(HEIGHTS[0]))
            G = 1 / (self.zeta - local.hybridization(self.zeta))
            return np.pad(spectral_weight(np.swapaxes(G, 0, 1)), ((0, 0), (0, 1), (0, 0))), None
        zone = ZoneSum(cell, self.mu, self.grid)
        if mesh or cell.directions is None or not cell.directions.any():
            summed = zone.on_mesh(self.zeta[0], mesh or cell.mesh)
        else:
            summed = zone.converged(self.zeta[0])
        rough = np.array([zone.rough(zeta) for zeta in self.zeta[: 1 + 3 * FEWEST_DRAWS]])
        return summed.A + rough - rough[0], summed

    def along(self, k: Array) -> Iterator[Array]:
        """A[spin, k, ω], summed over the bands: the result, and then each of a few draws."""
        traces, is_large = self.lattice.traces_at(k), self.lattice.equivalence.row_of.size > LARGE_CELL
        for zeta in self.zeta[: 1 + FEWEST_DRAWS * (1 if is_large else 2)]:
            yield spectral_weight(
                traces(at_height, self._z(height)) for height, at_height in zip(HEIGHTS, zeta, strict=True)
            )

    def _z(self, height: int) -> Array:
        return self.mu + self.grid.energy + 1j * height * self.grid.widths
