"""A lattice of Wannier functions: correlated sites and ligands in one cell."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..flavors import DOWN, UP
from ..grids import Array, sparse_indices
from ..impurity import Impurity
from .equivalence import Equivalence
from .hamiltonian import Hamiltonian
from .k_sum import KSum
from .lattice import Beginning, DiagonalLattice

NOTABLE_OFF_DIAGONAL = 0.1
"""An off-diagonal Δ above this share of the diagonal gets a warning. Its effect on G is of second order."""

JUDGED_FREQUENCIES = 10
"""The off-diagonal Δ is looked for on the first so many."""


@dataclass(frozen=True)
class Local:
    """The lattice's local functions at given ζ[row, z]. A row is a flavor of an inequivalent site."""

    zeta: Array
    G: Array  # [row, z]
    slope: Array  # [row, row, z]: −∂G/∂ζ
    blocks: Array  # [spin, z, a, b]: G between all correlated orbitals
    ligands: Array  # this and the next two are as in `LocalSums`, for both spins together
    ligands_slope: Array  # [row, z]
    ligands_square: Array

    def hybridization(self, zeta: Array) -> Array:
        """Δ[..., row, z] = ζ − 1/G, to first order in ζ's distance from the one that was summed."""
        change = np.einsum("rsz,...sz->...rz", self.slope, zeta - self.zeta)
        return zeta - 1 / self.G - change / self.G**2


@dataclass(frozen=True)
class Start:
    """What is known of a cell before the loop."""

    free_mu: float
    free_range: tuple[float, float]
    """Of all bands."""
    free_charges: Array
    """Of each site of the cell, without interaction."""
    on_site: Array
    """[row]: the on-site energies."""
    Sigma: Array
    """[row]: a static first Σ, with the field of a magnetic start."""
    mu_offset: float = 0.0
    """What an earlier run found its own first μ to be off by."""


@dataclass(frozen=True, eq=False)
class Cell(DiagonalLattice):
    """The Hamiltonian has each site's orbitals in turn, then the ligands.

    The sites' on-site energies are not in it: they belong to the impurities' levels.
    """

    hamiltonian: Hamiltonian
    mesh: tuple[int, ...]
    equivalence: Equivalence
    half_bandwidth: float
    """How far from its level an orbital has states."""
    start: Start
    double_counting: str | float = "none"
    counts_loop_charge: bool = False
    is_magnetic: bool = False
    in_crystal_field: bool = False

    @property
    def wannier(self) -> "Cell":
        """Itself."""
        return self

    @property
    def ligands(self) -> int:
        """See `Lattice`."""
        return self.hamiltonian.bands - self.correlated

    @property
    def ligand_levels(self) -> tuple[Array, Array]:
        """Each point's weight, with the spin's degeneracy, and its energies."""
        return 2 * self.k_sum.weights, self.k_sum.ligand_energies

    @property
    def bytes_needed(self) -> float:
        """The Hamiltonian is held in real space, on the mesh, and while it is stored."""
        return 4 * self.hamiltonian.matrices.nbytes + 32 * self.hamiltonian.bands**2 * math.prod(self.mesh)

    @property
    def spins_alike(self) -> bool:
        """One Hamiltonian serves both, so only an order tells them apart."""
        return not self.is_magnetic

    @property
    def sites(self) -> int:
        """Their number, copies included."""
        return len(self.equivalence.row_of)

    @property
    def correlated(self) -> int:
        """The number of correlated orbitals in the cell."""
        return self.equivalence.row_of.size // 2

    @cached_property
    def k_sum(self) -> KSum:
        """On the loop's mesh."""
        return KSum(*self.hamiltonian.sampled(self.mesh), self.correlated, self.hamiltonian.is_real)

    @cached_property
    def second_moments(self) -> Array:
        """[row]: the coefficient of 1/iν in Δ, on this mesh."""
        k_sum = self.k_sum
        own = np.sum(np.abs(k_sum.H) ** 2, axis=2) + np.sum(np.abs(k_sum.V) ** 2, axis=2)
        return self.equivalence.averaged(np.repeat(k_sum.weights @ own, 2))

    @property
    def directions(self) -> Array | None:
        """None if H is known on its own points only."""
        return self.hamiltonian.directions if self.hamiltonian.in_real_space else None

    @property
    def free_hamiltonian(self) -> Hamiltonian:
        """With the sites' on-site energies."""
        on_site = np.pad(self.by_spin(self.start.on_site)[0], (0, self.hamiltonian.bands - self.correlated))
        return self.hamiltonian.plus_on_site(np.diag(on_site))

    def narrowed(self, Z_B: Array) -> "Cell":
        """Each end of a hopping gets the root of its orbital's Lang-Firsov factor. Within a site there is none."""
        factors = np.ones(self.hamiltonian.bands)
        factors[: self.correlated] = np.tile(np.sqrt(Z_B[UP] * Z_B[DOWN]), self.sites)
        scale, site = np.sqrt(np.outer(factors, factors)), np.arange(len(factors)) // (len(Z_B) // 2)
        within = (site[:, None] == site) * (1 - scale) * self.hamiltonian.on_site
        scaled = replace(self.hamiltonian, matrices=scale * self.hamiltonian.matrices).plus_on_site(within)
        return replace(self, hamiltonian=scaled)

    def by_spin(self, rows: Array) -> Array:
        """rows[row, ...] as [spin, correlated orbital, ...]."""
        return rows[self.equivalence.row_of.reshape(-1, 2).T]

    def local(self, zeta: Array, z: Array) -> Local:
        """Sum over k, for ζ[row, z] = z − ε − Σ. The ligands have z, which includes μ."""
        zeta_up, zeta_down = self.by_spin(zeta)
        up = self.k_sum(zeta_up, z)
        down = up if np.array_equal(zeta_up, zeta_down) else self.k_sum(zeta_down, z)
        from_rows = self.by_spin(np.eye(len(zeta)))  # [spin, orbital, row]
        G = np.stack([np.einsum("zaa->az", own.G) for own in (up, down)], axis=1)
        slope = np.stack(
            [(own.GG @ rows).transpose(1, 2, 0) for own, rows in zip((up, down), from_rows, strict=True)], 1
        )
        return Local(
            zeta,
            self.equivalence.averaged(G.reshape(-1, len(z))),
            self.equivalence.averaged(slope.reshape(-1, len(zeta), len(z))),
            np.array([up.G, down.G]),
            up.ligands + down.ligands,
            (up.ligands_slope @ from_rows[0] + down.ligands_slope @ from_rows[1]).T,
            up.ligands_square + down.ligands_square,
        )

    def off_diagonal(self, local: Local) -> Array:
        """For each inequivalent site, the largest |Δ_ab| over the largest √|Δ_aa Δ_bb|, with Δ = ζ − G⁻¹ as a matrix.

        An on-site element between two orbitals counts as a part of Δ.
        """
        size, zeta, shares = self.correlated // self.sites, self.by_spin(local.zeta[:, :JUDGED_FREQUENCIES]), []
        for site in self.equivalence.solved:
            own = slice(site * size, (site + 1) * size)
            diagonal = np.swapaxes(zeta[:, own], 1, 2)[..., None] * np.eye(size)
            largest = np.abs(diagonal - np.linalg.inv(local.blocks[:, :JUDGED_FREQUENCIES, own, own])).max(axis=(0, 1))
            shares.append(np.max(largest * (1 - np.eye(size)) / (np.sqrt(np.outer(*[np.diag(largest)] * 2)) + 1e-9)))
        return np.array(shares)

    def off_diagonal_warning(self, site: int, share: float) -> str:
        """For a site whose solve drops this share of Δ."""
        rotate, check = (
            'Set [lattice] basis = "crystal-field"',
            "Check that the Wannier functions follow the site's axes",
        )
        return (
            f"The off-diagonal Δ of site {site} is {share:.0%} of the diagonal, and the solve drops it. "
            f"{check if self.in_crystal_field else rotate}. If it stays above {NOTABLE_OFF_DIAGONAL:.0%}, keep it with "
            '[lattice] self_energy = "matrix".'
        )

    def first_bath(self, beginning: Beginning) -> tuple[Array, Array]:
        """That of the static first Σ, unless the deck gives one that has the polarization which is asked for."""
        if given := beginning.given:
            starts_in_field = np.any(self.start.Sigma[UP] != self.start.Sigma[DOWN])
            if not (starts_in_field and np.allclose(given[0][UP], given[0][DOWN], rtol=0.05)):
                return given
        # Both terms are the stated model's: an approximation only moves a shift from one to the other.
        z = 1j * beginning.nu + beginning.impurity.mu
        zeta = z - (np.concatenate([model.levels for model in beginning.models]) + self.start.Sigma)[:, None]
        return self.local(zeta, z).hybridization(zeta), self.second_moments

    def bath_for(self, G: Array, nu: Array, mu: float) -> Array:
        """Solved on a sparse set of frequencies. ν·Δ is smooth in between."""
        n = sparse_indices(len(nu))
        local = self.zeta_for(G[0][:, n], 1j * nu[n] + mu)
        Delta = local.zeta + self.zeta_change(local, G[..., n] - local.G) - 1 / G[..., n]
        return np.apply_along_axis(lambda row: np.interp(np.log(nu), np.log(nu[n]), row), -1, Delta * nu[n]) / nu

    def bare_bands(self, k: Array, impurity: Impurity, filling: float) -> Array:
        """The file's own bands."""
        return np.linalg.eigvalsh(self.free_hamiltonian.at(k)) - self.start.free_mu

    def tight_binding(self, beta: float) -> tuple[Hamiltonian, tuple[int, ...]]:
        """With the loop's mesh."""
        return self.hamiltonian, self.mesh

    def as_tree(self) -> dict[str, Any]:
        """See `Lattice`."""
        H, same, start = self.hamiltonian, self.equivalence, self.start
        return {
            "kind": "cell",
            "hamiltonian": {"vectors": H.vectors, "matrices": H.matrices, "in_real_space": H.in_real_space},
            "mesh": np.array(self.mesh),
            "equivalence": {
                "solved": np.array(same.solved),
                "rows": same.row_of,
                "label": same.label,
                "is_exact": same.is_exact,
            },
            "half_bandwidth": self.half_bandwidth,
            "free": {"mu": start.free_mu, "range": np.array(start.free_range), "charges": start.free_charges},
            "on_site": start.on_site,
            "first_Sigma": start.Sigma,
            "is_magnetic": self.is_magnetic,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Cell":
        """The inverse of `as_tree`. The double counting is in the sites' levels by now."""
        H, same, free = tree["hamiltonian"], tree["equivalence"], tree["free"]
        return cls(
            Hamiltonian(H["vectors"], H["matrices"], H["in_real_space"]),
            tuple(tree["mesh"].tolist()),
            Equivalence(same["solved"].tolist(), same["rows"], same["label"], same["is_exact"]),
            tree["half_bandwidth"],
            Start(free["mu"], tuple(free["range"]), free["charges"], tree["on_site"], tree["first_Sigma"]),
            is_magnetic=tree["is_magnetic"],
        )

    def zeta_for(self, G: Array, z: Array) -> Local:
        """The local functions at the ζ that gives this G[row, z], by Newton's method."""
        zeta = 1 / G + self.second_moments[:, None] * G
        for _ in range(30):
            local = self.local(zeta, z)
            if np.abs(local.G / G - 1).max() < 1e-7:
                break
            zeta = zeta + self.zeta_change(local, (1 / G - 1 / local.G) * -(local.G**2))
            zeta = zeta.real + 1j * np.abs(zeta.imag)
        return local

    @staticmethod
    def zeta_change(local: Local, G_change: Array) -> Array:
        """The change of ζ[..., row, z] that changes G so, to first order."""
        return -np.einsum("zrs,...sz->...rz", np.linalg.pinv(np.moveaxis(local.slope, -1, 0), rcond=1e-9), G_change)
