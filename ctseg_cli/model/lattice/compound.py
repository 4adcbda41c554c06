"""A Wannier lattice with matrix self-energies, spin-orbit coupling, or sites that differ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..flavors import DOWN, UP
from ..grids import Array, adjoint
from .hamiltonian import Hamiltonian
from .k_sum import KSum
from .lattice import Beginning, Lattice
from .site_frames import Frames

FEW_POINTS = 300
"""The response to a change of ζ, which only error bars need, is summed over about so many points."""

STEP = 1e-6


class FlavorSum:
    """Sums over k for a ζ between flavors. H[point, m, n] is that of one spin, or with `has_spinors` of both."""

    def __init__(self, H: Array, weights: Array, sizes: Sequence[int], has_spinors: bool, is_halved: bool) -> None:
        self.H, self.weights, self.sizes, self.has_spinors = H, weights, list(sizes), has_spinors
        self.places = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]
        self.k_sum = KSum(H, weights, sum(sizes) // (1 if has_spinors else 2), is_halved)

    def __call__(self, zetas: Sequence[Array], z: Array) -> tuple[list[Array], Array]:
        """From each site's ζ[z, a, b]: its G, and what the sites add to the ligands' Tr G."""
        zeta, G = np.zeros((2, len(z), sum(self.sizes), sum(self.sizes)), complex)
        for place, own in zip(self.places, zetas, strict=True):
            zeta[:, place, place] = own
        if self.has_spinors:
            G, ligands = self.k_sum.with_matrices(zeta, z)
        else:
            up = self.k_sum.with_matrices(zeta[:, UP, UP], z)
            is_alike = np.allclose(zeta[:, UP, UP], zeta[:, DOWN, DOWN], rtol=1e-11, atol=1e-11)
            down = up if is_alike else self.k_sum.with_matrices(zeta[:, DOWN, DOWN], z)
            G[:, UP, UP], G[:, DOWN, DOWN], ligands = up[0], down[0], up[1] + down[1]
        return [G[:, place, place] for place in self.places], ligands

    def on_site(self, power: int) -> list[Array]:
        """Each site's block of the mean of H or of H²."""
        rows = self.H[:, : self.k_sum.H.shape[1]]
        own = self.k_sum.H if power == 1 else rows @ adjoint(rows)
        mean = np.tensordot(self.weights, own, 1)
        mean = np.kron(mean.real if self.k_sum.is_halved else mean, np.eye(1 if self.has_spinors else 2))
        return [mean[place, place] for place in self.places]

    def with_on_site(self, H: Array, added: Sequence[Array]) -> Array:
        """H[point, m, n] with a matrix added on each site. Without spinors, that is the mean of its two spins."""
        H = H.astype(complex)
        for place, own in zip(self.places, added, strict=True):
            part = place if self.has_spinors else slice(place.start // 2, place.stop // 2)
            H[:, part, part] += own if self.has_spinors else (own[UP, UP] + own[DOWN, DOWN]) / 2
        return H

    def thinned(self, points: int = FEW_POINTS) -> "FlavorSum":
        """On a random part of the points."""
        few = np.random.default_rng(0).permutation(len(self.H))[:points]
        weights = self.weights[few] / self.weights[few].sum()
        return FlavorSum(self.H[few], weights, self.sizes, self.has_spinors, self.k_sum.is_halved)


def flavor_sum(hamiltonian: Hamiltonian, mesh: tuple[int, ...], sizes: Sequence[int], has_spinors: bool) -> FlavorSum:
    """With spinors, −k does not follow from k."""
    is_halved = hamiltonian.is_real and not has_spinors
    return FlavorSum(*hamiltonian.sampled(mesh, is_halved), sizes, has_spinors, is_halved)


@dataclass(frozen=True)
class MatrixLocal:
    """The lattice's local functions at given ζ[row, z], with their response. The last three are as in `Local`."""

    zeta: Array
    Delta: Array
    response: Array  # [row, row, z]: ∂Δ/∂ζ
    ligands: Array
    ligands_slope: Array
    ligands_square: Array

    def hybridization(self, zeta: Array) -> Array:
        """Δ[..., row, z], to first order in ζ's distance from the one that was summed."""
        return self.Delta + np.einsum("rsz,...sz->...rz", self.response, zeta - self.zeta)


@dataclass(frozen=True, eq=False)
class Compound(Lattice):
    """The Hamiltonian has each site's functions in turn, then the ligands. A row is one of `Frames`."""

    hamiltonian: Hamiltonian
    mesh: tuple[int, ...]
    has_spinors: bool
    equivalence: Frames  # type: ignore[assignment]
    half_bandwidth: float
    first_Sigma: Array
    """[row]: static, with the seed of an order."""
    charges: Array
    """For each inequivalent site, the N of its first double counting."""
    schemes: list[str | float]
    """Of each one's double counting."""
    follows: Array
    """Whether that takes the loop's charge."""

    @cached_property
    def sums(self) -> FlavorSum:
        """On the loop's mesh."""
        return flavor_sum(self.hamiltonian, self.mesh, [len(R) for R in self.equivalence.rotations], self.has_spinors)

    @cached_property
    def _thin_sums(self) -> FlavorSum:
        return self.sums.thinned()

    def _moment(self, power: int) -> list[Array]:
        frames, blocks = self.equivalence, self.sums.on_site(power)
        return [own[0] for own in frames.matrices(frames.rows([blocks[site][None] for site in frames.solved]).real)]

    @cached_property
    def on_site(self) -> list[Array]:
        """The part of each inequivalent site's on-site block that belongs to its impurity."""
        return self._moment(1)

    @cached_property
    def second_moments(self) -> Array:
        """See `Lattice`."""
        spread = [(square - mean @ mean)[None] for square, mean in zip(self._moment(2), self.on_site, strict=True)]
        return self.equivalence.rows(spread)[:, 0].real

    @property
    def ligands(self) -> int:
        """See `Lattice`."""
        return self.sums.k_sum.ligand_energies.shape[1]

    @property
    def ligand_levels(self) -> tuple[Array, Array]:
        """Each point's weight, with the spin's degeneracy, and its energies."""
        return self.sums.weights * (1 if self.has_spinors else 2), self.sums.k_sum.ligand_energies

    @property
    def bytes_needed(self) -> float:
        """See `Lattice`."""
        return 4 * self.hamiltonian.matrices.nbytes + 48 * self.hamiltonian.bands**2 * math.prod(self.mesh)

    @property
    def spins_alike(self) -> bool:
        """No: where they are, the components hold that already."""
        return False

    @property
    def directions(self) -> Array | None:
        """See `Lattice`."""
        return self.hamiltonian.directions if self.hamiltonian.in_real_space else None

    def _summed(self, sums: FlavorSum, zeta: Array, z: Array) -> Array:
        """Δ[row, z], and in one more row the ligands' part."""
        frames = self.equivalence
        free = [own + levels for own, levels in zip(frames.matrices(zeta), self.on_site, strict=True)]
        G, ligands = sums(frames.on_all_sites(free), z)
        kept = frames.matrices(frames.rows([G[site] for site in frames.solved]))
        return np.vstack([zeta - frames.rows([np.linalg.inv(own) for own in kept]), ligands])

    def local(self, zeta: Array, z: Array) -> MatrixLocal:
        """Each frequency stands by itself, so one difference gives a row's effect at all of them."""
        whole, thin = self._summed(self.sums, zeta, z), partial(self._summed, self._thin_sums)
        step, center = STEP * np.abs(z.imag), thin(zeta, z)
        slopes = np.stack([thin(zeta + np.outer(row, step), z) - center for row in np.eye(len(zeta))], axis=1) / step
        unit = self.equivalence.rows([np.eye(len(own))[None] for own in self.on_site]).real
        with_mu = (thin(zeta + unit * step, z + step) - center)[-1] / step
        return MatrixLocal(zeta, whole[:-1], slopes[:-1], whole[-1], -slopes[-1], -with_mu)

    def first_bath(self, beginning: Beginning) -> tuple[Array, Array]:
        """That of the static first Σ."""
        z = 1j * beginning.nu + beginning.impurity.mu
        free = [z[:, None, None] * np.eye(model.flavors) - model.one_body for model in beginning.models]
        return self._summed(self.sums, self.equivalence.rows(free) - self.first_Sigma[:, None], z)[
            :-1
        ], self.second_moments

    def as_tree(self) -> dict[str, Any]:
        """See `Lattice`."""
        H, frames = self.hamiltonian, self.equivalence
        return {
            "kind": "compound",
            "hamiltonian": {"vectors": H.vectors, "matrices": H.matrices, "in_real_space": H.in_real_space},
            "mesh": np.array(self.mesh),
            "has_spinors": self.has_spinors,
            "solved": np.array(frames.solved),
            "solved_as": frames.solved_as,
            "rotations": {str(i): R for i, R in enumerate(frames.rotations)},
            "components": {str(i): E for i, E in enumerate(frames.components)},
            "half_bandwidth": self.half_bandwidth,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Compound":
        """The inverse of `as_tree`. The double counting is in the sites' levels by now."""
        H, none = tree["hamiltonian"], np.zeros(0)
        rotations, components = (
            [tree[name][str(i)] for i in range(len(tree[name]))] for name in ("rotations", "components")
        )
        frames = Frames(tree["solved"].tolist(), tree["solved_as"], rotations, components)
        hamiltonian, mesh = Hamiltonian(H["vectors"], H["matrices"], H["in_real_space"]), tuple(tree["mesh"].tolist())
        return cls(hamiltonian, mesh, bool(tree["has_spinors"]), frames, tree["half_bandwidth"], none, none, [], none)
