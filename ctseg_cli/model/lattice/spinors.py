"""Hamiltonians that list both spins."""

import numpy as np

from ..grids import Array
from .hamiltonian import Hamiltonian

ORDERS = ("interleaved", "blocks")

ALIKE = 1e-2
"""Of the largest hopping. Wannier functions of the two spins are found independently, so they differ a little."""

DIGITS = 2e-6
"""What the six decimals of a file leave."""


def functions_by_spin(bands: int, order: str) -> Array:
    """[spin, orbital]: where each stands among an even number of functions."""
    functions = np.arange(bands)
    return functions.reshape(-1, 2).T if order == "interleaved" else functions.reshape(2, -1)


class SpinBlocks:
    """A Hamiltonian's four blocks, if its functions are spinors in this `order`."""

    def __init__(self, hamiltonian: Hamiltonian, order: str) -> None:
        self.hamiltonian = hamiltonian
        self.functions = functions_by_spin(hamiltonian.bands, order)
        (self.up, self.up_down), (self.down_up, self.down) = (
            [hamiltonian.matrices[:, rows][:, :, columns] for columns in self.functions] for rows in self.functions
        )
        self._hoppings = np.abs(hamiltonian.plus_on_site(-np.diag(np.diag(hamiltonian.on_site))).matrices)
        self.tolerance = ALIKE * self._hoppings.max() + DIGITS

    def noise_of(self, orbitals: list[int]) -> float:
        """The `tolerance` by the hopping of these orbitals alone."""
        functions = self.functions[:, np.isin(range(self.functions.shape[1]), orbitals)].ravel()
        return float(ALIKE * self._hoppings[:, functions].max(initial=0) + DIGITS)

    @property
    def spin_terms(self) -> float:
        """The largest element by which it is not one scalar Hamiltonian twice."""
        return float(max(np.abs(self.up_down).max(), np.abs(self.up - self.down).max()))

    @property
    def conserves_spin(self) -> bool:
        """Whether nothing hops between the two spins."""
        return self._vanishes(self.up_down)

    @property
    def spins_are_equal(self) -> bool:
        """Whether it is one scalar Hamiltonian twice."""
        return self.conserves_spin and self._vanishes(self.up - self.down)

    @property
    def has_kramers_pairs(self) -> bool:
        """Whether the reversal of time for spin ½ is a symmetry, as it is with spin-orbit coupling and no order."""
        if self.hamiltonian.in_real_space:
            return self._vanishes(self.up - self.down.conj()) and self._vanishes(self.up_down + self.down_up.conj())
        return self.spins_are_equal or (
            not self.conserves_spin
            and self._vanishes(np.mean(self.up - self.down.conj(), axis=0))
            and self._vanishes(np.mean(self.up_down + self.down_up.conj(), axis=0))
            and not self._vanishes(self.up_down.mean(axis=0))
        )

    def _vanishes(self, block: Array) -> bool:
        return bool(np.abs(block).max() <= self.tolerance)
