"""Electrons without interaction: the μ for a filling, and each orbital's charge."""

import numpy as np

from ..grids import Array
from .hamiltonian import without_absent


def fermi(beta: float, energies: Array) -> Array:
    """1/(e^{βε} + 1). It cannot overflow."""
    return 0.5 - 0.5 * np.tanh(beta * energies / 2)


class FreeBands:
    """The eigenstates of H[point, m, n], with their weight on each of the first `correlated` orbitals."""

    def __init__(self, H: Array, weights: Array, correlated: int, spins: int = 2, mixing: Array | None = None) -> None:
        """Each band holds `spins` electrons: 1 if the functions are spinors. `mixing` is as in a `Hamiltonian`."""
        self.weights, self.spins = weights, spins
        self.energies = np.empty(H.shape[:2])
        self.character = np.empty((len(H), correlated, H.shape[1]))
        for part in np.array_split(np.arange(len(H)), 1 + H.size // 10**6):
            self.energies[part], states = np.linalg.eigh(H[part])
            states = states if mixing is None else mixing[part] @ states
            self.character[part] = np.abs(states[:, :correlated]) ** 2

    @property
    def ends(self) -> tuple[float, float]:
        """Of the bands."""
        return float(self.energies.min()), float(without_absent(self.energies).max())

    def filling(self, beta: float, mu: float) -> float:
        """Electrons in the cell, of both spins."""
        return self.spins * float(self.weights @ fermi(beta, self.energies - mu).sum(axis=1))

    def mu_for(self, beta: float, filling: float) -> float:
        """In a gap, the middle of the range in which the filling is met to rounding."""
        ends = []
        for target in (filling * (1 - 1e-12), filling * (1 + 1e-12)):
            low = self.energies.min() - 40 / beta
            high = self.energies.max() + 40 / beta
            while high - low > 1e-9 * (abs(low) + abs(high) + 1 / beta):
                middle = (low + high) / 2
                low, high = (middle, high) if self.filling(beta, middle) < target else (low, middle)
            ends.append(low)
        return float(np.mean(ends))

    def charges(self, beta: float, mu: float) -> Array:
        """Electrons in each correlated function."""
        return self.spins * np.einsum("k,kab,kb->a", self.weights, self.character, fermi(beta, self.energies - mu))

    def reach(self, levels: Array) -> float:
        """How far from its level a correlated orbital has states that add to its bath's strength."""
        distance = np.abs(self.energies[:, None] - levels[:, None])
        strength = self.character * distance**2
        return float(distance[strength >= 1e-6 * strength.max()].max())
