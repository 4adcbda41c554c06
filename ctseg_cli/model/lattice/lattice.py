"""What the loop and the analyses know of a lattice, be it a model's density of states or a cell of Wannier functions.

A *row* is a flavor of an inequivalent site. ζ[row, z] = z − ε − Σ, where z includes μ, is all it needs of Σ.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..grids import Array
from ..impurity import Impurity
from .equivalence import Equivalence
from .hamiltonian import Hamiltonian

if TYPE_CHECKING:
    from .cell import Cell


class LocalFunctions(Protocol):
    """What a lattice gives for one ζ, in a form that serves all ζ near it."""

    def hybridization(self, zeta: Array) -> Array:
        """Δ[..., row, z] = ζ − 1/G_loc."""


@dataclass(frozen=True)
class Beginning:
    """What a loop knows when it chooses its first bath."""

    nu: Array
    models: list[Impurity]
    """Each inequivalent site as it was stated."""
    impurity: Impurity
    """What is solved for the first."""
    unit: float
    """The hopping, or the temperature where that is higher."""
    has_fixed_filling: bool
    given: tuple[Array, Array] | None
    """The deck's first guess: Δ[row, ν], and its coefficient of 1/iν."""


class Lattice(ABC):
    """The defaults are those of a lattice with one site and nothing else in its cell."""

    V: float | None = None
    """Between nearest neighbours, for EDMFT."""
    exchange: float | None = None
    """J of a random exchange between neighbours."""
    is_staggered: bool = False
    """Whether its one site stands for two sublattices with opposite spins."""
    is_magnetic: bool = False
    """Whether a site's two spins may differ, whatever the model's symmetry."""
    double_counting: str | float = "none"
    counts_loop_charge: bool = False
    half_bandwidth: float
    """How far from its level an orbital has states."""
    equivalence: Equivalence

    @property
    def wannier(self) -> "Cell | None":
        """Its Wannier functions and named sites, for the output and the sums that are about those."""
        return None

    @property
    def ligands(self) -> int:
        """The number of functions without interaction."""
        return 0

    @property
    def bytes_needed(self) -> float:
        """Of memory, during a run."""
        return 0.0

    @property
    def can_stagger(self) -> bool:
        """Whether `is_staggered` may be set."""
        return False

    @property
    def ordering_threshold(self) -> float:
        """min V_q. The charge orders when χ⁻¹ + Λ rises to it."""
        return 0.0

    def retarded_interaction(self, inverse_Pi: Array) -> Array:
        """EDMFT's Λ, from χ⁻¹ + Λ. Without a V there is none."""
        return np.zeros_like(inverse_Pi)

    @property
    @abstractmethod
    def second_moments(self) -> Array:
        """[row]: the coefficient of 1/iν in Δ."""

    @property
    @abstractmethod
    def spins_alike(self) -> bool:
        """Whether it treats the two spins in the same way."""

    @property
    @abstractmethod
    def directions(self) -> Array | None:
        """For each of its axes, whether anything hops along it. None if H(k) is not known at every k."""

    @abstractmethod
    def local(self, zeta: Array, z: Array) -> LocalFunctions:
        """Sum G(k, z) = (ζ − H(k))⁻¹ over k."""

    @abstractmethod
    def first_bath(self, beginning: Beginning) -> tuple[Array, Array]:
        """Δ[row, ν] of the first iteration, and its coefficient of 1/iν."""

    @abstractmethod
    def as_tree(self) -> dict[str, Any]:
        """What an archive stores of it. Its entry "kind" names the class whose `from_tree` reads it."""


class DiagonalLattice(Lattice):
    """One whose rows are flavors. The approximations and the analyses of susceptibilities need that."""

    @abstractmethod
    def bath_for(self, G: Array, nu: Array, mu: float) -> Array:
        """Samples of the Δ[sample, row, ν] at which its local Green function is G[sample, row, ν]."""

    @abstractmethod
    def narrowed(self, Z_B: Array) -> "Lattice":
        """With each flavor's hopping multiplied by its Lang-Firsov factor."""

    @abstractmethod
    def bare_bands(self, k: Array, impurity: Impurity, filling: float) -> Array:
        """Energies [point, band] without interaction, from the μ that gives the same filling."""

    @abstractmethod
    def tight_binding(self, beta: float) -> tuple[Hamiltonian, tuple[int, ...]]:
        """H(R) of one spin without the sites' levels, and a mesh for this temperature."""
