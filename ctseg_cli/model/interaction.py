"""The static interaction of a site. It owns its Hartree-Fock term, its part in the tails of Σ, and its symmetries."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .flavors import Flavors
from .grids import Array, without_rounding


class Interaction(ABC):
    """H_int, with the bare U."""

    keeps_densities: ClassVar[bool]
    """Whether it commutes with every n_a."""

    matrix: Array
    """U_ab of its part ½ Σ U_ab n_a n_b, with zeros on the diagonal."""

    tensor: Array
    """V_abcd of H_int = ¼ Σ V c†_a c†_b c_d c_c. It is antisymmetric in a, b and in c, d."""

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

    def rotated(self, basis: Array) -> "Interaction":
        """For the flavors d_i with c_a = Σ_i basis[a, i] d_i."""
        adjoint = basis.conj()
        return interaction_of(
            np.einsum("abcd,ai,bj,ck,dl->ijkl", self.tensor, adjoint, adjoint, basis, basis, optimize=True)
        )

    def fock(self, rho: Array) -> Array:
        """The off-diagonal part of Σ⁰. The coefficient of 1/iν in Σ_aa loses Σ_b of its squares."""
        return self.hartree_fock(rho) * (1 - np.eye(len(self.matrix)))


@dataclass(frozen=True, eq=False)
class DensityInteraction(Interaction):
    """H_int = ½ Σ U_ab n_a n_b."""

    matrix: Array
    keeps_densities = True

    @cached_property
    def tensor(self) -> Array:  # type: ignore[override]
        unit = np.eye(len(self.matrix))
        direct = np.einsum("ab,ac,bd->abcd", self.matrix, unit, unit)
        return direct - direct.swapaxes(2, 3)

    def hartree_fock(self, rho: Array) -> Array:
        """δ_ab Σ_c U_ac ρ_cc − U_ab ρ_ab."""
        hartree = np.einsum("ac,...cc->...a", self.matrix, rho)
        return hartree[..., None] * np.eye(len(self.matrix)) - self.matrix * rho

    def plus_density(self, matrix: Array) -> "DensityInteraction":
        return DensityInteraction((self.matrix + matrix) * (1 - np.eye(len(matrix))))

    def relabelled(self, image: Array) -> "DensityInteraction":
        return DensityInteraction(self.matrix[np.ix_(image, image)])

    def distance(self, other: Interaction) -> float:
        if not isinstance(other, DensityInteraction):
            return other.distance(self)
        return float(np.abs(self.matrix - other.matrix).max())


@dataclass(frozen=True, eq=False)
class TensorInteraction(Interaction):
    """Any interaction: with spin flips, pair hopping, or terms that join three or four orbitals."""

    tensor: Array
    keeps_densities = False

    @cached_property
    def matrix(self) -> Array:  # type: ignore[override]
        return np.einsum("abab->ab", self.tensor).real.copy()

    def hartree_fock(self, rho: Array) -> Array:
        """Σ_bd V_abcd ρ_db."""
        return np.einsum("abcd,...db->...ac", self.tensor, rho, optimize=True)

    def plus_density(self, matrix: Array) -> "TensorInteraction":
        return TensorInteraction(self.tensor + DensityInteraction(matrix).tensor)

    def relabelled(self, image: Array) -> "TensorInteraction":
        return TensorInteraction(self.tensor[np.ix_(image, image, image, image)])

    def distance(self, other: Interaction) -> float:
        return float(np.abs(self.tensor - other.tensor).max())


def interaction_of(tensor: Array) -> Interaction:
    """The simplest kind that holds this V_abcd."""
    general = TensorInteraction(without_rounding(tensor))
    density = DensityInteraction(general.matrix)
    return density if general.distance(density) <= 1e-11 * np.abs(tensor).max() else general


def with_spin(orbital_tensor: Array) -> Interaction:
    """½ Σ U_ijkl c†_iσ c†_jσ′ c_lσ′ c_kσ."""
    direct = np.kron(orbital_tensor, np.einsum("ac,bd->abcd", np.eye(2), np.eye(2)))
    direct = (direct + direct.transpose(1, 0, 3, 2)) / 2
    return interaction_of(direct - direct.swapaxes(2, 3))


def kanamori_tensor(orbitals: int, U: float, J: float, U_prime: float) -> Array:
    """U_ijkl with spin flips and pair hopping of strength J."""
    tensor = np.zeros((orbitals,) * 4)
    i, j = np.indices((orbitals, orbitals))
    tensor[i, j, i, j], tensor[i, j, j, i], tensor[i, i, j, j] = U_prime, J, J
    tensor[i, i, i, i] = U
    return tensor


def hund_matrix(orbitals: int, U: float, J: float, U_prime: float) -> Array:
    """U within an orbital; between orbitals U′ for opposite spins and U′ − J for equal ones."""
    orbital = Flavors(2 * orbitals).orbital
    spin = Flavors(2 * orbitals).spin
    matrix = np.where(orbital[:, None] == orbital, U, U_prime - J * (spin[:, None] == spin))
    return matrix * (1 - np.eye(2 * orbitals))
