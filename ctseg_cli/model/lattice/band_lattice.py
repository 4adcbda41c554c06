"""A model lattice: one site, and a density of states for each flavor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..flavors import DOWN, UP, Flavors
from ..grids import Array
from ..impurity import Impurity
from ..matsubara import Matsubara, summing_weights
from .bands import Band, band_from_tree
from .embedding import Embedding
from .free_bands import FreeBands
from .hamiltonian import Hamiltonian
from .lattice import Beginning, Lattice
from .thermal_sums import local_trace_log


@dataclass(frozen=True, eq=False)
class BandLattice(Lattice):
    """A band and a hopping t for each flavor, and the interaction V between nearest neighbours."""

    bands: tuple[Band, ...]
    t: Array
    V: float | None = None
    exchange: float | None = None
    is_staggered: bool = False

    def __post_init__(self) -> None:
        vars(self)["embedding"] = Embedding.of_one_site(np.arange(len(self.t)))
        vars(self)["half_bandwidth"] = float(np.max(self.t * [band.edge for band in self.bands]))

    @property
    def paramagnetic_embedding(self) -> Embedding:
        return Embedding.of_one_site(Flavors(len(self.t)).orbital)

    @cached_property
    def centers(self) -> Array:
        """The bands' mean energies. They belong to the impurity's levels."""
        return self.t * [band.center for band in self.bands]

    @cached_property
    def second_moments(self) -> Array:
        """t² times the variance of each flavor's band."""
        return self.t**2 * [band.second_moment for band in self.bands]

    @property
    def can_stagger(self) -> bool:
        """A bipartite lattice has a symmetric density of states."""
        return all(band.symmetric for band in self.bands)

    @property
    def spins_alike(self) -> bool:
        """A table may give each spin its own band."""
        return self.bands[UP] == self.bands[DOWN]

    @property
    def directions(self) -> Array | None:
        """As for a `Hamiltonian`; None without momenta."""
        return np.ones(self.bands[0].dimension, bool) if self.bands[0].dimension else None

    def dispersion(self, k: Array) -> Array:
        """ε[a, point] = −2 t_a Σ_i cos 2πk_i, for k[point, i]."""
        return -2 * np.outer(self.t, np.cos(2 * np.pi * k).sum(axis=1))

    def free_mu(self, levels: Array, beta: float, filling: float) -> float:
        """The μ that gives this filling without interaction, on a hypercubic lattice."""
        k = np.stack(np.meshgrid(*[(np.arange(16) + 0.5) / 32] * self.bands[0].dimension), -1)
        energies = self.dispersion(k.reshape(-1, k.shape[-1])).T + levels
        H = energies[:, :, None] * np.eye(len(levels))
        return FreeBands(H, np.full(len(H), 1 / len(H)), 0).mu_for(beta, 2 * filling)

    def narrowed(self, Z_B: Sequence[Array]) -> "BandLattice":
        return replace(self, t=self.t * Z_B[0])

    def hybridization(self, zeta: Array) -> Array:
        """Δ[..., a, z] in closed form."""
        if not self.is_staggered:
            return self._uniform_hybridization(zeta)
        # G_A = ζ_B ∫ρ/(ζ_A ζ_B − ε²), which for a symmetric band is Δ_A = Δ(s) s/ζ_B with s² = ζ_A ζ_B.
        neighbour = self._of_neighbours(zeta)
        s = np.sqrt(zeta) * np.sqrt(neighbour)
        return self._uniform_hybridization(s) * s / neighbour

    def _uniform_hybridization(self, zeta: Array) -> Array:
        per_flavor = zip(self.bands, self.t, np.moveaxis(zeta, -2, 0), strict=True)
        return np.stack([t * band.hybridization(z / t) for band, t, z in per_flavor], axis=-2)

    def _of_neighbours(self, zeta: Array) -> Array:
        return zeta[..., Flavors(len(self.t)).flipped, :] if self.is_staggered else zeta

    def local(self, zeta: Array, z: Array) -> "BandLattice":
        """Its own closed form serves any ζ."""
        return self

    def trace_log(self, Sigma: Matsubara, beta: float, mu: float) -> float:
        """That of isolated sites, and what the hopping adds."""
        assert Sigma.constant is not None
        zeta = 1j * Sigma.nu + mu - Sigma.values[..., 0, 0]
        s = np.sqrt(zeta) * np.sqrt(self._of_neighbours(zeta))
        hopping = sum(band.mean_log(z / t) for band, t, z in zip(self.bands, self.t, s, strict=True) if t)
        sites = (
            Matsubara(Sigma.nu, values, constant) for values, constant in zip(Sigma.values, Sigma.constant, strict=True)
        )
        isolated = sum(local_trace_log(site, beta, mu) for site in sites)
        return float(isolated - np.sum(summing_weights(beta, Sigma.nu) * hopping))

    def first_bath(self, beginning: Beginning) -> tuple[Array, Array]:
        """That of the free band. A Néel state starts in a staggered field."""
        z = 1j * beginning.nu
        unit, impurity = beginning.unit, beginning.impurity
        level = impurity.centered_levels
        if beginning.has_fixed_filling or impurity.U_scr.any():
            level = np.clip(level, -unit, unit)  # the interaction keeps the band near half filling
        Delta, strength = beginning.given or (self._uniform_hybridization(z - level[:, None]), self.second_moments)
        if self.is_staggered and np.allclose(Delta[UP], Delta[DOWN], rtol=0.05):
            field = unit / 2 * impurity.layout.sigma[:, None]
            Delta = self.hybridization(z + field) * (strength / self.second_moments)[:, None]
        return Delta, strength

    def bath_for(self, G: Array, nu: Array, mu: float) -> Array:
        """By Newton's method on ζ − Δ(ζ) = 1/G for the first sample. The others follow to first order."""
        zeta = 1 / G[0] + self.second_moments[:, None] * G[0]
        for _ in range(40):
            Delta = self.hybridization(zeta)
            step = 1e-6 * np.abs(zeta)
            slope = 1 - (self.hybridization(zeta + step) - Delta) / step
            zeta -= (zeta - Delta - 1 / G[0]) / slope
            zeta = zeta.real + 1j * np.abs(zeta.imag)
        return zeta + (1 / G - 1 / G[0]) / slope - 1 / G

    def bare_bands(self, k: Array, sites: Sequence[Impurity], filling: float) -> Array:
        """One for each flavor."""
        (impurity,) = sites
        return self.dispersion(k).T + impurity.levels - self.free_mu(impurity.levels, impurity.beta, filling)

    def tight_binding(self, beta: float) -> tuple[Hamiltonian, tuple[int, ...]]:
        """Hopping to the nearest neighbours. A chain has the energies of the Bethe lattice, with other weights."""
        steps = np.eye(3, dtype=int)[: self.bands[0].dimension or 1]
        t = self.t[UP]
        hamiltonian = Hamiltonian(np.vstack([steps, -steps]), np.array([np.diag(-t + 0j)] * 2 * len(steps)))
        return hamiltonian, hamiltonian.default_mesh(1.5 * beta, len(t))[0]

    def as_tree(self) -> dict[str, Any]:
        bands = {flavor: band.as_tree() for flavor, band in enumerate(self.bands)}
        numbers = {"t": self.t, "V": self.V, "exchange": self.exchange, "is_staggered": self.is_staggered}
        return {"kind": "bands", "bands": bands} | numbers

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "BandLattice":
        bands = tuple(band_from_tree(tree["bands"][str(flavor)]) for flavor in range(len(tree["t"])))
        return cls(bands, tree["t"], tree.get("V"), tree.get("exchange"), tree["is_staggered"])

    def retarded_interaction(self, inverse_Pi: Array) -> Array:
        """EDMFT's Λ, from χ⁻¹ + Λ. The mean of 1/(χ⁻¹ + Λ − V_q) is the band's Green function with t → V."""
        if not self.V:
            return np.zeros_like(inverse_Pi)
        outside = np.minimum(inverse_Pi, 1.001 * self.ordering_threshold)
        return abs(self.V) * self.bands[0].hybridization(outside / abs(self.V) + 0j).real

    def mean_log_interaction(self, inverse_Pi: Array) -> Array:
        if not self.V:
            return np.zeros_like(inverse_Pi)
        return self.bands[0].mean_log(np.minimum(inverse_Pi, 1.001 * self.ordering_threshold) / abs(self.V) + 0j)

    @property
    def ordering_threshold(self) -> float:
        """min V_q. The charge orders when χ⁻¹ + Λ rises to it."""
        return -abs(self.V or 0.0) * self.bands[0].edge
