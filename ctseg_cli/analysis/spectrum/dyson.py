"""A lattice's spectra from Σ(ω).

A function that is sampled on a grid must be smooth on that grid. So G is taken as 2 G(ω + iη) − G(ω + 2iη), with η the
grid's step. That convolves A with a positive peak whose tails fall like ω⁻⁴, and leaves a gap far cleaner than a
Lorentzian would.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.grids import Array
from ...model.lattice.bands import Lattice
from ...model.lattice.cell import Cell
from ...model.lattice.k_sum import KSum
from .grid import Grid

K_SUM_WORK = 3e7
"""k-points × frequencies × bands² for the local spectrum of a cell: about a second. The draws get as much in all."""

FEWEST_DRAWS = 4


@dataclass(frozen=True, eq=False)
class Dyson:
    """Σ = `static` + the Hilbert transform of weights[draw, row, point] on `grid`. Draw 0 is the result itself."""

    lattice: Lattice | Cell
    is_staggered: bool
    mu: float
    static: Array  # [row]: ε + Σ⁰
    weights: Array
    grid: Grid
    output: Grid

    def local(self) -> Array:
        """A[draw, row, ω]."""
        lattice = self.lattice
        if isinstance(lattice, Lattice):
            return self._spectra(
                lambda zeta, _: 1 / (zeta - lattice.hybridization(zeta, self.is_staggered)), slice(None)
            )
        fine, coarse = (self._on_mesh(lattice, K_SUM_WORK / count) for count in (1, self._cell_draws))
        result, draws = self._spectra(fine, slice(1)), self._spectra(coarse, slice(self._cell_draws + 1))
        return result + draws - draws[0]

    def along(self, k: Array) -> Array:
        """A[draw, k, ω], summed over the orbitals and averaged over the spins."""
        lattice = self.lattice
        if isinstance(lattice, Lattice):
            energies = lattice.dispersion(k)[:, :, None]

            def trace(zeta: Array, _: Array) -> Array:
                other = zeta[np.arange(len(zeta)) ^ 1] if self.is_staggered else zeta
                total, product = (zeta + other)[:, None] / 2, (zeta * other)[:, None]
                return np.sum((total + energies) / (product - energies**2), axis=0) / 2

            return self._spectra(trace, slice(1 + 2 * FEWEST_DRAWS))
        sums = [KSum(H[None], np.ones(1), lattice.correlated, False) for H in lattice.hamiltonian.at(k)]

        def cell_trace(zeta: Array, z: Array) -> Array:
            spins = np.unique(lattice.by_spin(zeta), axis=0)
            return np.mean([[own.trace(spin, z) for own in sums] for spin in spins], axis=0)

        return self._spectra(cell_trace, slice(1 + (FEWEST_DRAWS if lattice.correlated > 6 else 2 * FEWEST_DRAWS)))

    @property
    def _cell_draws(self) -> int:
        return min(len(self.weights) - 1, 3 * FEWEST_DRAWS)

    def _on_mesh(self, cell: Cell, work: float) -> Callable[[Array, Array], Array]:
        """The local G on as fine a mesh as `work` allows, broadened by the spacing of that mesh's levels."""
        hamiltonian = cell.hamiltonian
        if hamiltonian.in_real_space:
            points = work / (len(self.output.energy) * cell.correlated * hamiltonian.bands)
            cell = replace(cell, mesh=hamiltonian.even_mesh(points, cell.correlated))
        spacing = cell.level_spacing
        return lambda zeta, z: cell.local_G(zeta, z, spacing * np.rint(z[0].imag / self.output.widths[0]))

    def _spectra(self, green: Callable[[Array, Array], Array], draws: slice) -> Array:
        """`green` takes ζ[row, z] = z − ε − Σ and z, which includes μ."""

        def of_draw(weights: Array) -> Iterator[Array]:
            for z, hilbert in self._heights:
                yield green(z + self.mu - self.static[:, None] - weights @ hilbert.T, z + self.mu).imag

        return np.array([np.maximum(far - 2 * near, 0) / np.pi for near, far in map(of_draw, self.weights[draws])])

    @cached_property
    def _heights(self) -> list[tuple[Array, Array]]:
        points = (self.output.energy + 1j * height * self.output.widths for height in (1, 2))
        return [(z, self.grid.hilbert(z)) for z in points]
