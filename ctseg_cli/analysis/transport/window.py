"""σ(Ω) within one window of Ω, from an even grid of ω.

The grid of the first window resolves the quasiparticles' width. Each further one has a step `GROWTH` times as
large, and so reaches further at the same cost. There the states are broadened to the step, in
a way whose tails fall too fast to add to those of the Drude peak.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...model.grids import Array, adjoint
from ...model.lattice.free_bands import fermi
from ...model.lattice.k_sum import SMALL, inverted
from ..spectrum.broadening import HEIGHTS, on_axis
from .currents import Currents, times_velocities

STEPS, GROWTH = 48, 3
"""A window has the frequencies Ω = 0, step, …, STEPS·step. The lowest third is the previous window's."""

THERMAL = 12.0
"""In units of T: states further from the Fermi level are full or empty."""

ELEMENTS = 2**16
"""Points × frequencies × functions² that are worked on at a time."""


@dataclass(frozen=True)
class Window:
    """Its sums are [entry, axis, axis]: σ at each Ω, then L₁ and L₂, then the part of σ(0) from beyond ±8T."""

    beta: float
    step: float
    broadening: float

    @cached_property
    def omega(self) -> Array:
        """The energies of the states, from μ."""
        half = STEPS + int(THERMAL / self.beta / self.step) + 1
        return self.step * (np.arange(-half, half) + 0.5)

    @property
    def z(self) -> Array:
        """[height, ω]: where ζ is needed."""
        heights = self.broadening * np.array(HEIGHTS) if self.broadening else np.array([1e-9 * self.step])
        return self.omega + 1j * heights[:, None]

    def cost(self, currents: Currents, spins: int) -> float:
        """Of one point, in about a nanosecond of one core."""
        sizes = np.array([len(block) for block in currents.blocks])
        axes = len(currents.moving)
        inversions = len(self.z) * np.where(sizes <= SMALL, 3 * sizes**3 + 15 * sizes**2, 60 * sizes**2)
        return float(spins * len(self.omega) * np.sum(inversions + sizes**2 * (8 * axes + 4 * axes**2)))

    def sums(self, currents: Currents, points: Array, zeta: Array, needed: Array) -> Array:
        """Over the points, for ζ[spin, height, ω, m, n] of all functions. Elements that are not needed[a, b] are 0."""
        elements = np.argwhere(np.triu(needed | needed.T))
        products = [np.zeros((len(elements), _length(rows), _length(columns))) for rows, columns in self._tiles]
        for own_points, own_zeta in currents.by_block(points, zeta):
            for part in np.array_split(own_points, min(1 + len(points) * own_zeta[0].size // ELEMENTS, len(points))):
                left, right = _factors(part, own_zeta)
                for tile, (rows, columns) in zip(products, self._tiles, strict=True):
                    for product, (a, b) in zip(tile, elements, strict=True):
                        product += left[a, rows] @ right[b, columns].T
        tiles = zip(self._weights, products, strict=True)
        entries = sum(weights @ tile.reshape(len(elements), -1).T for weights, tile in tiles)
        total = np.zeros((STEPS + 4, *needed.shape))
        a, b = elements.T
        total[:, a, b] = total[:, b, a] = entries
        return np.pi * currents.lattice.degeneracy(zeta) * total

    @cached_property
    def _tiles(self) -> list[tuple[slice, slice]]:
        """Ranges of ω and of ω + Ω, which cover all pairs in which the first can be full and the second empty."""
        count = len(self.omega)
        starts = np.linspace(0, count - STEPS, max((count - STEPS) // STEPS, 1) + 1).astype(int).tolist()
        return [(slice(low, high), slice(max(low, STEPS), high + STEPS)) for low, high in pairwise(starts)]

    @cached_property
    def _weights(self) -> list[Any]:
        """For each tile, a sparse matrix [entry, pair]."""
        f = fermi(self.beta, self.omega)
        index = np.arange(len(self.omega))
        found = []
        for rows, columns in self._tiles:
            low, high = (grid.ravel() for grid in np.meshgrid(index[rows], index[columns], indexing="ij"))
            steps = high - low
            omega = self.omega[low]
            slope = (steps == 0) * self.step * self.beta * f[low] * (1 - f[low])
            optical = [(steps == j) * (f[low] - f[high]) / j for j in range(1, STEPS + 1)]
            far = slope * (self.beta * np.abs(omega) > THERMAL * 2 / 3)
            found.append(csr_array(np.array([slope, *optical, slope * omega, slope * omega**2, far])))
        return found


def _length(part: slice) -> int:
    return part.stop - part.start


def _is_real(points: Array, zeta: Array) -> bool:
    """Whether A(k, ω) and the velocities are, as with a centre of inversion. That halves the work."""
    is_symmetric = np.array_equal(zeta, np.swapaxes(zeta, -1, -2))
    return is_symmetric and bool(np.abs(points.imag).max() <= 1e-12 * np.abs(points.real).max())


def _factors(points: Array, zeta: Array) -> tuple[Array, Array]:
    """Real arrays [axis, ω, term], whose products over the terms are Σ_k Re Tr v A(ω) v′ A(ω′)."""
    G = [inverted(at_height - points[:, 0, None]) for at_height in zeta]
    whole = on_axis(G) if len(G) > 1 else G[0]
    if _is_real(points, zeta):
        Av = times_velocities(whole.imag.astype(np.float32) / np.float32(-np.pi), points.real)
    else:
        Av = times_velocities((whole - adjoint(whole)).astype(np.complex64) * np.complex64(0.5j / np.pi), points)
    left = np.ascontiguousarray(Av.transpose(3, 1, 0, 2, 4))
    right = np.conjugate(Av.transpose(3, 1, 0, 4, 2), order="C")
    return left.view(np.float32).reshape(*left.shape[:2], -1), right.view(np.float32).reshape(*left.shape[:2], -1)
