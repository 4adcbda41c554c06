"""Any solved lattice in one form: G(k, z) = (ζ(z) − H(k))⁻¹, with a matrix ζ between all correlated functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.flavors import Flavors
from ..model.grids import Array
from ..model.lattice.embedding import Embedding
from ..model.lattice.hamiltonian import Hamiltonian
from ..model.lattice.sampled_bands import in_channels, side_by_side
from .solved_run import SolvedRun


@dataclass(frozen=True, eq=False)
class TightBinding:
    """H has each site's functions in turn, then the ligands. With `has_spinors`, its functions are flavors.

    A *flavor of the cell* is 2·orbital + spin, with the orbitals in that order.
    """

    hamiltonian: Hamiltonian
    mesh: tuple[int, ...]
    """The loop's."""
    mu: float
    site_sizes: list[int]
    """The orbitals of each site."""
    has_spinors: bool
    spread: Callable[[Sequence[Array]], Array]
    """From each inequivalent site's z + μ − h − Σ as [..., a, b] to ζ[spin, ..., m, n]. Spinors have one spin."""
    mixes: Array
    """[m, n]: where ζ can have an element."""
    stated: Array
    """[m, n]: the one-body terms that ζ has and H lacks, as the mean of the two spins."""
    mean: Array | None = None
    """[flavor, flavor] of the sites: the mean over those that are equal by symmetry."""
    is_folded: bool = False
    """In the Néel state of a model lattice, the second half of the functions are those at k + Q."""

    @classmethod
    def of(cls, run: SolvedRun) -> "TightBinding":
        """For a run whose lattice has a Hamiltonian. The Bethe lattice gets that of a chain."""
        assert run.lattice
        impurity = run.impurity(0)
        embedding, has_spinors = run.lattice.embedding, run.lattice.has_spinors
        hamiltonian, mesh = run.lattice.tight_binding(impurity.beta)
        on_site = embedding.static_matrices(run.lattice.on_site)

        def of_cell(matrices: Sequence[Array]) -> Array:
            return in_channels(side_by_side(embedding.on_all_sites(matrices)), has_spinors)

        def spread(sites: Sequence[Array]) -> Array:
            return of_cell([zeta + levels for zeta, levels in zip(sites, on_site, strict=True)])

        generic = embedding.generic_matrices()
        mixes = np.abs(of_cell(generic)).max(axis=0) > 1e-9
        sizes = [flavors // 2 for flavors in embedding.site_flavors]
        stated = -spread([-site.one_body for site in run.model.sites]).mean(axis=0)
        mean = _mean_of_equals(embedding)
        plain = cls(hamiltonian, mesh, impurity.mu, sizes, has_spinors, spread, mixes, stated, mean)
        return plain._folded() if run.lattice.is_staggered else plain

    def _folded(self) -> "TightBinding":
        def spread(sites: Sequence[Array]) -> Array:
            here = self.spread(sites)
            even = (here + here[::-1]) / 2
            odd = (here - here[::-1]) / 2
            return np.block([[even, odd], [odd, even]])

        H = replace(self.hamiltonian, matrices=np.kron(np.diag([1, -1]), self.hamiltonian.matrices))
        mixes = np.tile(self.mixes, (2, 2))
        stated = np.kron(np.eye(2), self.stated)
        return replace(self, hamiltonian=H, spread=spread, mixes=mixes, stated=stated, is_folded=True)

    @property
    def correlated(self) -> int:
        """The number of functions that ζ has."""
        return len(self.mixes)

    @property
    def orbitals(self) -> int:
        """Of the cell, with the ligands."""
        return self.hamiltonian.bands // (2 if self.has_spinors or self.is_folded else 1)

    @property
    def is_real(self) -> bool:
        """Whether G(−k) is the transpose of G(k)."""
        return self.hamiltonian.is_real and not self.has_spinors

    @cached_property
    def blocks(self) -> list[Array]:
        """The functions that H or ζ connect. Ligands that touch no site go with the first block."""
        ligands = self.hamiltonian.bands - self.correlated
        is_linked = self.hamiltonian.matrices.any(axis=0) | (np.pad(self.mixes, (0, ligands)) != 0)
        first, *rest = Flavors.linked_by(is_linked).blocks
        apart = [block for block in rest if block[0] >= self.correlated]
        return [np.array(sorted(sum(apart, first))), *(np.array(block) for block in rest if block not in apart)]

    def zeta(self, sites: Sequence[Array]) -> Array:
        """`spread`, with one spin where the two are alike."""
        zeta = self.spread(sites)
        return zeta[:1] if np.allclose(zeta[0], zeta[-1], rtol=1e-10, atol=1e-13) else zeta

    def degeneracy(self, zeta: Array) -> float:
        """How many electrons of one cell a band of one of ζ's spins holds."""
        return (1 if self.has_spinors else 2) / len(zeta) / (1 + self.is_folded)

    def with_ligands(self, zeta: Array, z: Array) -> Array:
        """ζ[..., z, m, n] of all functions. z is from μ."""
        whole = np.zeros((*zeta.shape[:-2], 1, 1)) + (z + self.mu)[..., None, None] * np.eye(self.hamiltonian.bands)
        whole[..., : self.correlated, : self.correlated] = zeta
        return whole

    def flavors_of(self, spin: int, spins: int) -> Array:
        """[flavor of the cell, function]: 1 where it is that function of this one of ζ's `spins`."""
        if self.has_spinors:
            return np.eye(self.hamiltonian.bands)
        of_spins = np.ones(2) if spins == 1 else np.eye(2)[spin]
        return np.kron(np.eye(self.orbitals, self.hamiltonian.bands), of_spins[:, None])


def _mean_of_equals(embedding: Embedding) -> Array:
    """Two flavors of the cell are equal if a generic Σ has one value on both. Sites that do not count hardly weigh."""
    signature = np.diag(side_by_side(embedding.on_all_sites(embedding.generic_matrices()))).real
    weights = (np.abs(signature[:, None] - signature) < 1e-7) * np.repeat(
        embedding.shares + 1e-12, embedding.site_flavors
    )
    return weights / weights.sum(axis=1, keepdims=True)
