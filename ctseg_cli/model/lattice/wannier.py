"""A lattice of Wannier functions: its bands, and the `Embedding` of its sites."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..flavors import DOWN, UP
from ..grids import Array, sparse_indices
from ..impurity import Impurity
from ..matsubara import Matsubara
from .double_counting import DoubleCounting
from .embedding import Embedding
from .hamiltonian import Hamiltonian
from .interpolation import interpolated
from .lattice import Beginning, Lattice
from .local_functions import Local, LocalSum
from .sampled_bands import SampledBands, in_channels, side_by_side
from .thermal_sums import ThermalSums, thermal_sums

NOTABLE_OFF_DIAGONAL = 0.1
"""An off-diagonal Δ above this share of the diagonal gets a warning. Its effect on G is of second order."""

JUDGED_FREQUENCIES = 10
"""The off-diagonal Δ is looked for on the first so many."""

UNORDERED = 0.05
"""A first guess whose baths agree to this share, where a seed tells them apart, lacks the order that is asked for."""


@dataclass(frozen=True)
class Start:
    """What is known of a lattice before its loop. *Free* is with the deck's one-body terms, and without interaction."""

    stated: list[Array]
    """Those terms, for each site."""
    free_mu: float
    free_range: tuple[float, float]
    """Of all bands."""
    free_charges: Array
    """Of each site."""
    Sigma: Array
    """[row]: a static first Σ."""
    seed: Array
    """[row]: what is added to it to start an order."""
    mu_offset: float = 0.0
    """What an earlier run found its own first μ to be off by."""


@dataclass(frozen=True, eq=False)
class WannierLattice(Lattice):
    """The Hamiltonian has each site's functions in turn, and then the ligands. Spinors are interleaved.

    A loop that changes the bands takes `replace(lattice, hamiltonian=…)`: all that follows from them is made anew.
    """

    hamiltonian: Hamiltonian
    mesh: tuple[int, ...]
    embedding: Embedding
    half_bandwidth: float
    has_spinors: bool = False
    is_magnetic: bool = False
    double_countings: Sequence[DoubleCounting] = ()
    start: Start | None = None
    """None once it has been through an archive. The double counting is in the sites' levels by then."""
    basis: Array | None = None
    """Its orbitals as columns over those of the file, where a site's were rotated."""
    shift: Array | float = 0.0
    """[row]: what the impurities have among their levels from an overlap of the sites. It is 0 during a loop."""
    on_path: Hamiltonian | None = None
    """On the `dft_path` of its cell, where it is not known everywhere."""

    @cached_property
    def bands(self) -> SampledBands:
        """On the loop's mesh."""
        return SampledBands.of(self.hamiltonian, self.mesh, self.embedding.site_flavors, self.has_spinors)

    @property
    def ligands(self) -> int:
        return self.hamiltonian.bands - sum(self.embedding.site_flavors) // (1 if self.has_spinors else 2)

    @property
    def sites_overlap(self) -> bool:
        return self.hamiltonian.mixing is not None

    @cached_property
    def everywhere(self) -> Hamiltonian:
        """In real space, if that is known or can be interpolated; else on its points."""
        hamiltonian = self.hamiltonian
        return hamiltonian if hamiltonian.centres is None else interpolated(hamiltonian, self.mesh)

    @property
    def ligand_levels(self) -> tuple[Array, Array]:
        """Each point's weight, with the spin's degeneracy, and its energies."""
        return self.bands.spins * self.bands.weights, self.bands.k_sum.ligand_energies

    @property
    def bytes_needed(self) -> float:
        """The Hamiltonian is held in real space, on the mesh, and while it is stored."""
        return 4 * self.hamiltonian.matrices.nbytes + 48 * self.hamiltonian.bands**2 * math.prod(self.mesh)

    @property
    def spins_alike(self) -> bool:
        return not self.is_magnetic

    @property
    def directions(self) -> Array | None:
        return self.everywhere.directions if self.everywhere.in_real_space else None

    @cached_property
    def on_site(self) -> Array:
        """As far as the components hold it. The rest of a site's on-site block counts as a part of its Δ."""
        return self.embedding.static_mean_rows(self.bands.on_site) + self.shift

    @cached_property
    def second_moments(self) -> Array:
        """On this mesh."""
        return self.embedding.static_mean_rows(self.bands.spread_around(self._on_all_sites(self.on_site)))

    def _on_all_sites(self, rows: Array) -> list[Array]:
        return self.embedding.on_all_sites(self.embedding.static_matrices(rows))

    @cached_property
    def _local_sum(self) -> LocalSum:
        return LocalSum(self.bands, self.embedding, self.on_site)

    def local(self, zeta: Array, z: Array) -> Local:
        return self._local_sum(zeta, z)

    def thermal_sums(self, Sigma: Matsubara, beta: float, mu: float) -> ThermalSums:
        """N[channel, point, m, n] on the points of `bands`, and Tr ln G of the whole cell with both spins.

        `Sigma` holds the rows of h + Σ as scalars, with their constants.
        """
        assert Sigma.constant is not None
        rows = np.column_stack([Sigma.values[..., 0, 0], Sigma.constant[:, 0, 0]]) - self.on_site[:, None]
        on_sites = side_by_side(self.embedding.on_all_sites(self.embedding.matrices(rows)))
        H = self.bands.H - mu * np.eye(self.hamiltonian.bands)
        channels: list[ThermalSums] = []
        for matrices in (by_channel := in_channels(on_sites, self.has_spinors)):
            is_known = channels and np.allclose(matrices, by_channel[0], rtol=1e-11, atol=1e-11)
            on_functions = Matsubara(Sigma.nu, matrices[:-1], matrices[-1])
            channels.append(
                channels[0] if is_known else thermal_sums(H, self.bands.weights, on_functions, beta, self.bands.mixing)
            )
        return ThermalSums(np.array([sums.N for sums in channels]), sum(sums.trace_log for sums in channels))

    def trace_log(self, Sigma: Matsubara, beta: float, mu: float) -> float:
        return self.thermal_sums(Sigma, beta, mu).trace_log

    def dropped_Delta(self, local: Local) -> Array:
        """For each inequivalent site, the largest |Δ_ab|/√|Δ_aa Δ_bb| for which its Σ has no place.

        Here Δ = ζ − G⁻¹ as a matrix, so an on-site element between two orbitals counts.
        """
        shares = []
        for number, zeta in enumerate(self.embedding.matrices(local.zeta[:, :JUDGED_FREQUENCIES])):
            G = local.site_G[self.embedding.solved[number]][:JUDGED_FREQUENCIES]
            largest = np.abs(zeta - np.linalg.inv(G)).max(axis=0)
            scale = np.sqrt(np.outer(np.diag(largest), np.diag(largest))) + 1e-9
            shares.append(np.max(largest * ~self.embedding.support(number) / scale))
        return np.array(shares)

    def dropped_Delta_warning(self, site: int, share: float) -> str:
        """For a site whose solve drops this share of Δ."""
        cure = 'Set [lattice] basis = "crystal-field"'
        if self.basis is not None:
            cure = "Check that the Wannier functions follow the site's axes"
        return (
            f"The off-diagonal Δ of site {site} is {share:.0%} of the diagonal, and the solve drops it. {cure}. If it "
            f'stays above {NOTABLE_OFF_DIAGONAL:.0%}, keep it with [lattice] self_energy = "matrix".'
        )

    def first_bath(self, beginning: Beginning) -> tuple[Array, Array]:
        """That of the static first Σ, unless the deck gives one that has the order which is asked for."""
        assert self.start
        levels = self.embedding.static_rows([model.one_body for model in beginning.models])
        if beginning.given and not self._lacks_order(beginning.given[0], levels, self.start.seed, beginning.unit):
            return beginning.given
        # μ and the levels are both the stated model's: an approximation only moves a shift from one to the other.
        z = 1j * beginning.nu + beginning.impurity.mu
        zeta = np.outer(self.embedding.unit_rows, z) - (levels + self.start.Sigma + self.start.seed)[:, None]
        return self.local(zeta, z).Delta, self.second_moments

    def _lacks_order(self, Delta: Array, levels: Array, seed: Array, unit: float) -> bool:
        """Whether all flavors of the cell that differ by nothing but the seed have one bath."""

        def differences(rows: Array) -> Array:
            matrices = self.embedding.on_all_sites(self.embedding.matrices(rows))
            diagonal = np.concatenate([np.einsum("zaa->az", matrix) for matrix in matrices])
            return np.abs(diagonal[:, None] - diagonal).max(axis=2)

        are_seeded = (differences(seed[:, None]) > 1e-12 * unit) & (differences(levels[:, None]) < UNORDERED * unit)
        return bool(are_seeded.any() and differences(Delta)[are_seeded].max() <= UNORDERED * np.abs(Delta).max())

    def bath_for(self, G: Array, nu: Array, mu: float) -> Array:
        """Solved on a sparse set of frequencies. ν·Δ is smooth in between."""
        n = sparse_indices(len(nu))
        local = self._local_with(G[0][:, n], 1j * nu[n] + mu)
        Delta = local.zeta + local.zeta_change(G[..., n] - local.G) - 1 / G[..., n]
        return np.apply_along_axis(lambda row: np.interp(np.log(nu), np.log(nu[n]), row), -1, Delta * nu[n]) / nu

    def _local_with(self, G: Array, z: Array) -> Local:
        """The local functions at the ζ that gives this G[row, z], by Newton's method."""
        zeta = 1 / G + self.second_moments[:, None] * G
        for _ in range(30):
            local = self.local(zeta, z)
            if np.abs(local.G / G - 1).max() < 1e-7:
                break
            zeta = zeta + local.zeta_change((1 / local.G - 1 / G) * local.G**2)
            zeta = zeta.real + 1j * np.abs(zeta.imag)
        return local

    def narrowed(self, Z_B: Sequence[Array]) -> "WannierLattice":
        """Each end of a hopping gets the root of its orbital's factor. Within a site there is none."""
        by_flavor = np.diag(side_by_side(self.embedding.on_all_sites([np.diag(factors) for factors in Z_B]))).real
        by_function = by_flavor if self.has_spinors else np.sqrt(by_flavor[UP] * by_flavor[DOWN])
        factors = np.pad(by_function, (0, self.ligands), constant_values=1)
        scale = np.sqrt(np.outer(factors, factors))
        within = np.zeros_like(self.hamiltonian.on_site)
        for place in self.bands.places:
            within[place, place] = ((1 - scale) * self.hamiltonian.on_site)[place, place]
        scaled = replace(self.hamiltonian, matrices=scale * self.hamiltonian.matrices)
        return replace(self, hamiltonian=scaled.plus_on_site(within))

    def bare_bands(self, k: Array, sites: Sequence[Impurity], filling: float) -> Array:
        """With what the deck adds within each site. A shift of a whole site, as by its double counting, is left out."""
        added = []
        for site, on_site in zip(sites, self.embedding.static_matrices(self.on_site), strict=True):
            stated = site.one_body - on_site
            added.append(stated - np.eye(site.flavors) * np.trace(stated) / site.flavors)
        added = self.embedding.on_all_sites(added)
        mu = self.bands.free(added).mu_for(sites[0].beta, filling)
        return np.linalg.eigvalsh(self.bands.with_on_site(self.at(k), added)) - mu

    def at(self, k: Array) -> Array:
        """H[point, m, n]. If it has an `on_path`, k must be the points of that."""
        return self.on_path.matrices if self.on_path else self.everywhere.at(k)

    def tight_binding(self, beta: float) -> tuple[Hamiltonian, tuple[int, ...]]:
        """With the loop's mesh."""
        return self.everywhere, self.mesh

    def hopping(self, beta: float) -> tuple[Hamiltonian, tuple[int, ...]]:
        nothing = np.zeros((1, self.hamiltonian.bands, self.hamiltonian.bands))
        on_site = self.bands.with_on_site(nothing, self._on_all_sites(self.on_site))[0]
        return self.everywhere.plus_on_site(-on_site), self.mesh

    def as_tree(self) -> dict[str, Any]:
        return {
            "kind": "wannier",
            "hamiltonian": self.hamiltonian.as_tree(),
            "mesh": np.array(self.mesh),
            "embedding": self.embedding.as_tree(),
            "half_bandwidth": self.half_bandwidth,
            "has_spinors": self.has_spinors,
            "is_magnetic": self.is_magnetic,
            "shift": self.shift,
            "on_path": self.on_path and self.on_path.as_tree(),
        } | ({} if self.basis is None else {"basis": self.basis})

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "WannierLattice":
        return cls(
            Hamiltonian(**tree["hamiltonian"]),
            tuple(tree["mesh"].tolist()),
            Embedding.from_tree(tree["embedding"]),
            tree["half_bandwidth"],
            bool(tree["has_spinors"]),
            bool(tree["is_magnetic"]),
            basis=tree.get("basis"),
            shift=tree.get("shift", 0.0),
            on_path=Hamiltonian(**tree["on_path"]) if tree.get("on_path") else None,
        )


def as_wannier(lattice: Lattice | None) -> WannierLattice | None:
    """For the output and the sums that are about Wannier functions and named sites."""
    return lattice if isinstance(lattice, WannierLattice) else None
