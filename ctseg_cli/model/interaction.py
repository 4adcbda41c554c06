"""The static interaction of a site. It owns its Hartree-Fock term, its part in the tails of Σ, and its symmetries."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .flavors import Flavors
from .grids import Array


class Interaction(ABC):
    """H_int, with the bare U."""

    kernel: ClassVar[str]
    """The package in `qmc/` that can sample it."""

    matrix: Array
    """U_ab of its part ½ Σ U_ab n_a n_b, with zeros on the diagonal."""

    @abstractmethod
    def hartree_fock(self, rho: Array) -> Array:
        """Σ⁰[..., a, b] = ⟨{[c_a, H_int], c†_b}⟩, for rho[..., a, b] = ⟨c†_b c_a⟩."""

    @abstractmethod
    def plus_density(self, matrix: Array) -> "Interaction":
        """With ½ Σ matrix[a, b] n_a n_b added. The diagonal is left out."""

    @abstractmethod
    def relabelled(self, image: Array) -> "Interaction":
        """That of a site whose flavor a is flavor image[a] of this one."""

    @abstractmethod
    def distance(self, other: "Interaction") -> float:
        """The largest difference between two coefficients."""

    def fock(self, rho: Array) -> Array:
        """The off-diagonal part of Σ⁰. The coefficient of 1/iν in Σ_aa loses Σ_b of its squares."""
        return self.hartree_fock(rho) * (1 - np.eye(len(self.matrix)))


@dataclass(frozen=True, eq=False)
class DensityInteraction(Interaction):
    """H_int = ½ Σ U_ab n_a n_b."""

    matrix: Array
    kernel = "segment"

    def hartree_fock(self, rho: Array) -> Array:
        """δ_ab Σ_c U_ac ρ_cc − U_ab ρ_ab."""
        hartree = np.einsum("ac,...cc->...a", self.matrix, rho)
        return hartree[..., None] * np.eye(len(self.matrix)) - self.matrix * rho

    def plus_density(self, matrix: Array) -> "DensityInteraction":
        """See `Interaction`."""
        return DensityInteraction((self.matrix + matrix) * (1 - np.eye(len(matrix))))

    def relabelled(self, image: Array) -> "DensityInteraction":
        """See `Interaction`."""
        return DensityInteraction(self.matrix[np.ix_(image, image)])

    def distance(self, other: Interaction) -> float:
        """See `Interaction`."""
        return float(np.abs(self.matrix - other.matrix).max())


def hund_matrix(orbitals: int, U: float, J: float, U_prime: float) -> Array:
    """U within an orbital; between orbitals U′ for opposite spins and U′ − J for equal ones."""
    orbital, spin = Flavors(2 * orbitals).orbital, Flavors(2 * orbitals).spin
    matrix = np.where(orbital[:, None] == orbital, U, U_prime - J * (spin[:, None] == spin))
    return matrix * (1 - np.eye(2 * orbitals))
