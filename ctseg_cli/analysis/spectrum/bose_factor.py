"""The satellites that fast bosons give a spectrum: G(τ) = G_static(τ) e^{−K(τ)}, on the real axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.grids import Array
from ...model.lattice.free_bands import fermi
from .grid import Grid

POINTS = 2**13
NEGLIGIBLE = 1e-6
"""The weight beyond `reach`."""


@dataclass(frozen=True, eq=False)
class BoseFactor:
    """Modes that a particle emits a Poisson number of, with the means `couplings` = λ²/ω² at T = 0."""

    beta: float
    modes: Array
    couplings: Array

    @property
    def mean_mode(self) -> float:
        """The mean frequency of an emitted boson."""
        return float(self.couplings @ self.modes / self.couplings.sum())

    @cached_property
    def reach(self) -> float:
        """How far the satellites go."""
        energies, weights = self._spectrum
        return float(energies[np.argmax(np.cumsum(weights) > 1 - NEGLIGIBLE)])

    def transfer(self, grid: Grid) -> Array:
        """T[point, point′]: the weights that a unit weight of the static model at point′ is spread into."""
        energies, weights = self._spectrum
        second_integral = (np.cumsum(np.cumsum(weights)) - np.cumsum(weights)) * (energies[1] - energies[0])

        def spread(distance: Array) -> Array:
            beyond = np.maximum(distance - energies[-1], 0)
            return np.diff(np.diff(np.interp(distance, energies, second_integral) + beyond) / np.diff(grid.edges))

        distance = grid.edges - grid.energy[:, None]
        occupied = fermi(self.beta, grid.energy)[:, None]
        return np.maximum((1 - occupied) * spread(distance) + occupied * spread(-distance), 0).T

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The energy given to the bosons, on an even grid, and its probability."""
        thermal = np.exp(-self.beta * self.modes) / -np.expm1(-self.beta * self.modes)
        quanta = self.couplings @ (1 + 2 * thermal)
        end = quanta * self.mean_mode + self.modes.max() * (10 + 6 * np.sqrt(quanta))
        step = 2 * end / POINTS
        rates = np.zeros(POINTS)
        for sign, rate in ((1, 1 + thermal), (-1, thermal)):
            below, above = np.divmod(sign * self.modes / step, 1)
            np.add.at(rates, below.astype(int), (1 - above) * rate * self.couplings)
            np.add.at(rates, below.astype(int) + 1, above * rate * self.couplings)
        weights = np.fft.fftshift(np.fft.irfft(np.exp(np.fft.rfft(rates) - quanta)))
        return step * (np.arange(POINTS) - POINTS // 2), np.maximum(weights, 0)
