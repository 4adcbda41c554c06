"""The local spectrum of a cell: a sum over k on the real axis, refined at each frequency until it has converged."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...model.grids import Array
from ...model.lattice.cell import Cell
from ...model.lattice.k_sum import SMALL, KSum
from ...model.lattice.lattice_rule import added_points, first_points
from .broadening import HEIGHTS, spectral_weight
from .grid import Grid

TOLERANCE = 0.01
"""A frequency is done when doubling the points has changed A by less than this, there and at its neighbours."""

NEIGHBOURS = 7
FAINT = 0.05
"""Below this share of its mean height, A is judged against that share, and not against itself."""

WORK = 1.2e9
"""The most that is spent, in the units of `_cost`: about 6 s for three bands, and four times that for a large cell."""

SHARP_FREQUENCIES = 100
"""So many frequencies can afford the finest rule. It sets the least broadening."""


@dataclass(frozen=True)
class Summed:
    """A sum over k, and how far it has converged."""

    A: Array
    """[row, ω], and in one more row the ligands of both spins."""
    change: Array
    """Of A, in the last doubling of the points."""
    points: int


@dataclass(frozen=True, eq=False)
class ZoneSum:
    """Its methods take zeta[height, row, ω] = z − ε − Σ at z = μ + ω + i·height·(the grid's step)."""

    cell: Cell
    mu: float
    grid: Grid

    def converged(self, zeta: Array) -> Summed:
        """Double the points where A still changes. Once the work runs short, those nearest to ω = 0 come first."""
        hamiltonian = self.cell.hamiltonian
        work = WORK * min(max(self._cost(zeta) / 100, 1), 4) / self._cost(zeta)
        spacing = self._level_spacing(work / SHARP_FREQUENCIES / len(HEIGHTS))
        count, active = self._rough_count(zeta), np.argsort(np.abs(self.grid.energy))
        A = self._on_points(_equal_weights(first_points(hamiltonian, count), self.cell), zeta, spacing)
        change, share_made = np.zeros_like(A), 0.5 if hamiltonian.is_real else 1.0
        while len(active := active[: int(work / (len(HEIGHTS) * share_made * count))]):
            parts = (_equal_weights(H, self.cell) for H in added_points(hamiltonian, count))
            added = np.mean([self._on_points(part, zeta, spacing, active) for part in parts], axis=0)
            change[:, active] = (added - A[:, active]) / 2
            A[:, active] += change[:, active]
            work -= len(HEIGHTS) * share_made * count * len(active)
            count *= 2
            largest = maximum_filter1d(relative_change(A, change, self.grid).max(axis=0), NEIGHBOURS)
            active = active[largest[active] > TOLERANCE]
        return Summed(A, np.abs(change), count)

    def on_mesh(self, zeta: Array, mesh: tuple[int, ...]) -> Summed:
        """On a regular mesh, or on the only points that are known, broadened by the spacing of their levels."""
        hamiltonian = self.cell.hamiltonian
        k_sum = KSum(*hamiltonian.sampled(mesh), self.cell.correlated, hamiltonian.is_real)
        A = self._on_points(k_sum, zeta, self._level_spacing(math.prod(mesh)))
        return Summed(A, np.zeros_like(A), math.prod(mesh))

    def rough(self, zeta: Array) -> Array:
        """A on few points: enough to follow how it changes with Σ."""
        hamiltonian, count = self.cell.hamiltonian, self._rough_count(zeta)
        if hamiltonian.in_real_space:
            H = first_points(hamiltonian, count)
        else:
            H = np.random.default_rng(0).permutation(hamiltonian.matrices)[:count]
        return self._on_points(_equal_weights(H, self.cell), zeta, self._level_spacing(len(H)))

    def _on_points(self, k_sum: KSum, zeta: Array, spacing: float, chosen: Array | slice = slice(None)) -> Array:
        """A[row, chosen ω]. Where the grid's step is below `spacing`, that is the broadening."""
        width, energy = self.grid.widths[chosen], self.grid.energy[chosen]
        extra = np.maximum(spacing - width, 0)
        return spectral_weight(
            self.cell.diagonal(
                k_sum, at_height[:, chosen] + 1j * height * extra, self.mu + energy + 1j * height * (width + extra)
            )
            for height, at_height in zip(HEIGHTS, zeta, strict=True)
        )

    def _cost(self, zeta: Array) -> float:
        """Of one k-point at one complex energy: roughly the operations of an inversion, for each distinct spin."""
        size, ligands = self.cell.correlated, self.cell.hamiltonian.bands - self.cell.correlated
        inversion = size**3 / 2 + 3 if size <= SMALL else 4 * size**2 + size**3 / 4
        folding = (6 + size**2 / 4) * ligands + 4 * size**2 if ligands else 0
        return (inversion + folding) * len(np.unique(self.cell.by_spin(zeta[0]), axis=0))

    def _rough_count(self, zeta: Array) -> int:
        return 1 << int(np.clip(np.log2(WORK / 100 / self._cost(zeta) / zeta[:, 0].size), 5, 10))

    def _level_spacing(self, points: float) -> float:
        """A broadening that hides so many points in a density of states. In more dimensions more of it cancels."""
        dimension = max(int(self.cell.hamiltonian.directions.sum()), 1)
        return float(6 * np.sqrt(self.cell.second_moments.max()) / (points ** (1 / dimension) * dimension))


def relative_change(A: Array, change: Array, grid: Grid) -> Array:
    """|change| over A[row, ω], or over the row's faint level where A is below it."""
    mean_height = (A**2 @ grid.widths) / (A @ grid.widths + 1e-300)
    return np.abs(change) / np.maximum(A, FAINT * mean_height[:, None] + 1e-300)


def _equal_weights(H: Array, cell: Cell) -> KSum:
    return KSum(H, np.full(len(H), 1 / len(H)), cell.correlated, False)
