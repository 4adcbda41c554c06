"""The local spectrum of a cell: a sum over k on the real axis, refined at each frequency until it has converged."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...model.grids import Array
from ...model.lattice.hamiltonian import ABSENT
from ...model.lattice.k_sum import SMALL
from ...model.lattice.lattice_rule import first_points
from ..tight_binding import TightBinding
from ..zone_mean import Zone, ZoneMean
from .broadening import HEIGHTS, spectral_weight
from .diagonals import Diagonals, broadened
from .grid import Grid

TOLERANCE = 0.01
"""A frequency is done when the band of A is below this share, in the mean over it and its neighbours."""

COPIES = 4
"""Of the rule. Each has to resolve the bands by itself, and the neighbours steady the error, so few will do."""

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
    """[flavor of the cell, ω]."""
    error: Array
    """The half width of its band."""
    points: int
    broadening: float = 0.0
    """That hides the points, if they could not be refined."""


@dataclass(frozen=True, eq=False)
class ZoneSum:
    """Its methods take ζ[spin, height, ω, m, n] at the points `above` the grid."""

    lattice: TightBinding
    grid: Grid

    def summed(self, zeta: Array, mesh: tuple[int, ...] | None) -> Summed:
        """Until it converges. A mesh, or the only points that are known, are broadened by their levels' spacing."""
        hamiltonian = self.lattice.hamiltonian
        if mesh is None and hamiltonian.in_real_space and hamiltonian.directions.any():
            return self._converged(zeta)
        mesh = mesh or self.lattice.mesh
        points = Diagonals(self.lattice, *hamiltonian.sampled(mesh, self.lattice.is_real), hamiltonian.mixing)
        spacing = self._level_spacing(math.prod(mesh))
        A = self._on_points(points, zeta, spacing)
        return Summed(A, np.zeros_like(A), math.prod(mesh), spacing)

    def _converged(self, zeta: Array) -> Summed:
        """Each frequency is a part of the sum. Once the work runs short, those nearest to ω = 0 come first."""
        work = WORK * min(max(self._cost(zeta) / 100, 1), 4) / self._cost(zeta) / len(HEIGHTS)
        spacing = self._level_spacing(work / SHARP_FREQUENCIES)
        by_distance = np.argsort(np.abs(self.grid.energy))
        by_energy = np.argsort(by_distance)

        def integrand(H: Array, parts: Array) -> Array:
            return self._on_points(Diagonals(self.lattice, H), zeta, spacing, by_distance[parts]).T

        def is_open(found: ZoneMean) -> Array:
            errors = relative_error(found.mean[by_energy].T, found.band[by_energy].T, self.grid).max(axis=0)
            return uniform_filter1d(errors, NEIGHBOURS)[by_distance] > TOLERANCE

        zone = Zone(self.lattice.hamiltonian, copies=COPIES)
        found = zone.converged(integrand, np.ones(len(by_energy)), self._rough_count(zeta), work, is_open)
        return Summed(found.mean[by_energy].T, found.band[by_energy].T, int(found.points.max()))

    def rough(self, zeta: Array) -> Array:
        """A on few points: enough to follow how it changes with Σ."""
        hamiltonian = self.lattice.hamiltonian
        count = self._rough_count(zeta)
        if hamiltonian.in_real_space:
            H = first_points(hamiltonian, count)
        else:
            H = np.random.default_rng(0).permutation(hamiltonian.matrices)[:count]
        return self._on_points(Diagonals(self.lattice, H), zeta, self._level_spacing(len(H)))

    def _on_points(self, points: Diagonals, zeta: Array, spacing: float, chosen: Array | slice = slice(None)) -> Array:
        """A[flavor, chosen ω]. Where the grid's step is below `spacing`, that is the broadening."""
        extra = np.maximum(spacing - self.grid.widths[chosen], 0)
        zeta, z = broadened(zeta[:, :, chosen], self.grid.above[:, chosen], extra)
        return spectral_weight(points.local(zeta[:, height], z[height]) for height in range(len(HEIGHTS)))

    def _cost(self, zeta: Array) -> float:
        """Of one k-point at one complex energy: roughly the operations of an inversion, for each distinct spin."""
        cost = 0.0
        for block in self.lattice.blocks:
            size = int(np.sum(block < self.lattice.correlated))
            cost += size**3 / 2 + 3 if size <= SMALL else 4 * size**2 + size**3 / 4
            if ligands := len(block) - size:
                cost += (6 + size**2 / 2 + size * (3 + ligands / 4)) * ligands + 4 * size**2
        return cost * len(zeta)

    def _rough_count(self, zeta: Array) -> int:
        return 1 << int(np.clip(np.log2(WORK / 100 / self._cost(zeta) / self.grid.above.size), 5, 10))

    def _level_spacing(self, points: float) -> float:
        """A broadening that hides so many points in a density of states. In more dimensions more of it cancels."""
        H = self.lattice.hamiltonian
        variance = (np.diag(H.on_site_square) - np.diag(H.on_site) ** 2).real[: self.lattice.correlated].max()
        if H.projections:  # its levels lie as far apart as one band is wide, not as all that an orbital is part of
            energies = np.ma.masked_greater(np.linalg.eigvalsh(H.matrices), ABSENT / 2)
            variance = min(variance, energies.var(axis=0).max())
        dimension = max(int(H.directions.sum()), 1)
        return float(6 * np.sqrt(max(variance, 0)) / (points ** (1 / dimension) * dimension))


def relative_error(A: Array, error: Array, grid: Grid) -> Array:
    """The error over A[row, ω], or over the row's faint level where A is below it."""
    mean_height = (A**2 @ grid.widths) / (A @ grid.widths + 1e-300)
    return error / np.maximum(A, FAINT * mean_height[:, None] + 1e-300)
