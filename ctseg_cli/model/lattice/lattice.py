"""What the loop and the analyses know of a lattice, be it a model's density of states or a cell of Wannier functions.

Local functions are given by their rows, which `embedding.py` explains. ζ[row, z] = z − h − Σ, where z includes μ and h
is the site's one-body part, is all that a lattice needs of Σ.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..flavors import DOWN, UP
from ..grids import Array
from ..impurity import Impurity
from ..matsubara import Matsubara
from .double_counting import DoubleCounting
from .embedding import Embedding
from .hamiltonian import Hamiltonian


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
    has_spinors: bool = False
    """Whether its functions are flavors. Otherwise each serves both spins."""
    double_countings: Sequence[DoubleCounting] = ()
    """Of each inequivalent site, if its levels come from DFT."""
    half_bandwidth: float
    """How far from its level an orbital has states."""
    embedding: Embedding

    @property
    def paramagnetic_embedding(self) -> Embedding:
        """For a loop that averages over the two spins."""
        return self.embedding

    @property
    def is_diagonal(self) -> bool:
        """Whether Σ is, and each spin has its own bands. The DALA needs that."""
        return self.embedding.is_diagonal and not self.has_spinors

    @property
    def mixes_spins(self) -> bool:
        """Whether its bands or a site's Σ can."""
        supports = map(self.embedding.support, range(len(self.embedding.solved)))
        return self.has_spinors or any(support[UP, DOWN].any() for support in supports)

    @property
    def ligands(self) -> int:
        """The number of functions without interaction."""
        return 0

    @property
    def sites_overlap(self) -> bool:
        """Whether the orbitals of two sites are not orthogonal."""
        return False

    @property
    def has_charge_off_sites(self) -> bool:
        return bool(self.ligands) or self.sites_overlap

    @property
    def bytes_needed(self) -> float:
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

    def mean_log_interaction(self, inverse_Pi: Array) -> Array:
        """⟨ln(1 − V_q/x)⟩ for x = χ⁻¹ + Λ."""
        return np.zeros_like(inverse_Pi)

    @property
    def on_site(self) -> Array:
        """[row]: the part of `tight_binding` that the impurities have among their levels."""
        return np.zeros(len(self.embedding.equal_rows))

    @property
    def hopping_scale(self) -> float:
        """The root of the strongest bath that any flavor has."""
        strengths = self.embedding.static_matrices(self.second_moments)
        return float(np.sqrt(max(np.diag(strength).real.max() for strength in strengths)))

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
        """Sum G(k, z) over k. Ligands have z, which includes μ."""

    @abstractmethod
    def trace_log(self, Sigma: Matsubara, beta: float, mu: float) -> float:
        """As in `ThermalSums`, for the whole cell. `Sigma` holds the rows of h + Σ as scalars, with their constants."""

    @abstractmethod
    def first_bath(self, beginning: Beginning) -> tuple[Array, Array]:
        """Δ[row, ν] of the first iteration, and its coefficient of 1/iν."""

    @abstractmethod
    def bath_for(self, G: Array, nu: Array, mu: float) -> Array:
        """Samples of the Δ[sample, row, ν] at which the local Green function is G. The lattice must be diagonal."""

    @abstractmethod
    def narrowed(self, Z_B: Sequence[Array]) -> "Lattice":
        """With the hopping scaled by the Lang-Firsov factors of each inequivalent site's flavors."""

    @abstractmethod
    def bare_bands(self, k: Array, sites: Sequence[Impurity], filling: float) -> Array:
        """Energies [point, band] without interaction, from the μ that gives the cell this filling."""

    @abstractmethod
    def tight_binding(self, beta: float) -> tuple[Hamiltonian, tuple[int, ...]]:
        """H(R), and a mesh for this temperature."""

    def hopping(self, beta: float) -> tuple[Hamiltonian, tuple[int, ...]]:
        """The same without `on_site`."""
        return self.tight_binding(beta)

    @abstractmethod
    def as_tree(self) -> dict[str, Any]:
        """What an archive stores of it. Its entry "kind" names the class whose `from_tree` reads it."""
