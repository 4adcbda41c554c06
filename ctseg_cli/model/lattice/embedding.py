"""How the impurities sit in a lattice: which sites are copies of another, and what each site's Σ is made of.

Δ and Σ of an inequivalent site are sums of fixed Hermitian matrices, its *components*. A *row* is the coefficient of
one of them, and the rows of all inequivalent sites follow each other. A diagonal Σ has one component for each flavor,
so that its rows are just its diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..grids import Array, adjoint
from ..symmetry import class_mean, renumber


def flavor_components(flavors: int) -> Array:
    """The projectors |a⟩⟨a|, as [a, flavor, flavor]."""
    unit = np.eye(flavors)
    return unit[:, :, None] * unit[:, None, :]


def image_of(rotation: Array) -> Array | None:
    """If the rotation only reorders the flavors: for each flavor of the copy, the one of the solved site that it is."""
    image = np.argmax(np.abs(rotation), axis=1)
    return image if np.abs(rotation - np.eye(len(image))[image]).max() < 1e-6 else None


def slices_of(lengths: Sequence[int]) -> list[slice]:
    """Of parts with these lengths that follow each other."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *lengths]).tolist())]


@dataclass(frozen=True, eq=False)
class Embedding:
    """A *site* is any of the cell's. A *number* counts the inequivalent ones."""

    solved: list[int]
    """For each number, the site that is solved: the first of its kind."""
    solved_as: Array
    """For each site, its number."""
    rotations: list[Array]
    """For each site, the R with Σ = R Σ_solved R†."""
    components: list[Array]
    """For each number, orthonormal Hermitian matrices [component, a, b]."""
    equal_rows: Array
    """For each row, a label that it shares with those which a symmetry makes equal to it."""
    is_exact: bool = True
    """If not, the copies are equivalent in the crystal but not on this mesh, and only the solved sites count."""

    @classmethod
    def of_one_site(cls, equal_flavors: Array) -> "Embedding":
        """With a diagonal Σ."""
        flavors = len(equal_flavors)
        return cls([0], np.zeros(1, int), [np.eye(flavors)], [flavor_components(flavors)], equal_flavors)

    @cached_property
    def places(self) -> list[slice]:
        """For each number, its rows."""
        return slices_of([len(components) for components in self.components])

    @property
    def site_flavors(self) -> list[int]:
        return [len(rotation) for rotation in self.rotations]

    @property
    def shares(self) -> Array:
        """For each site, its weight in the mean over the sites of its kind."""
        is_counted = self.is_exact | np.isin(np.arange(len(self.solved_as)), self.solved)
        return is_counted / np.bincount(self.solved_as, is_counted)[self.solved_as]

    def support(self, number: int) -> Array:
        """[a, b]: where this site's Σ can have an element."""
        return np.abs(self.components[number]).max(axis=0) > 1e-9

    def has_diagonal_Sigma(self, number: int) -> bool:
        """By the user's choice, or by its symmetry."""
        support = self.support(number)
        return not support[~np.eye(len(support), dtype=bool)].any()

    @property
    def is_diagonal(self) -> bool:
        """Whether the Σ of the whole cell is, with each flavor equal to one of a solved site."""
        are_reordered = all(image_of(rotation) is not None for rotation in self.rotations)
        return are_reordered and all(map(self.has_diagonal_Sigma, range(len(self.solved))))

    def rows(self, matrices: Sequence[Array]) -> Array:
        """[..., row, z], from each number's matrices[..., z, a, b]. What the components cannot hold is dropped."""
        parts = [
            np.tensordot(matrix, components.conj(), ([-2, -1], [1, 2]))
            for matrix, components in zip(matrices, self.components, strict=True)
        ]
        return np.swapaxes(np.concatenate(parts, axis=-1), -1, -2)

    def matrices(self, rows: Array) -> list[Array]:
        """The inverse of `rows`."""
        parts = zip(self.places, self.components, strict=True)
        return [np.tensordot(rows[..., place, :], components, (-2, 0)) for place, components in parts]

    def static_rows(self, matrices: Sequence[Array]) -> Array:
        """[row], from one Hermitian matrix for each number."""
        return self.rows([matrix[None] for matrix in matrices])[:, 0].real

    def static_matrices(self, rows: Array) -> list[Array]:
        """The inverse of `static_rows`."""
        return [matrix[0] for matrix in self.matrices(rows[:, None])]

    @cached_property
    def unit_rows(self) -> Array:
        """Those of the unit matrix."""
        return self.static_rows([np.eye(components.shape[1]) for components in self.components])

    def averaged(self, rows: Array) -> Array:
        """rows[..., row, z] with the mean of all that are equal by symmetry. Those get the very same bits."""
        return np.swapaxes(class_mean(np.swapaxes(rows, -1, -2), renumber(self.equal_rows)), -1, -2)

    def on_all_sites(self, matrices: Sequence[Array]) -> list[Array]:
        """From each number's matrices[..., a, b]."""
        return [
            matrices[number] if site in self.solved else rotation @ matrices[number] @ adjoint(rotation)
            for site, (number, rotation) in enumerate(zip(self.solved_as, self.rotations, strict=True))
        ]

    def mean_rows(self, matrices: Sequence[Array]) -> Array:
        """The symmetric part [row, z] of each site's matrices[z, a, b]."""
        means: list[Any] = [0.0] * len(self.solved)
        for matrix, number, rotation, share in zip(matrices, self.solved_as, self.rotations, self.shares, strict=True):
            means[number] = means[number] + share * adjoint(rotation) @ matrix @ rotation
        return self.averaged(self.rows(means))

    def static_mean_rows(self, matrices: Sequence[Array]) -> Array:
        """[row], from one Hermitian matrix for each site."""
        return self.mean_rows([matrix[None] for matrix in matrices])[:, 0].real

    def generic_matrices(self, seed: int = 0) -> list[Array]:
        """For each number, one with random coefficients: it has all the symmetry of Σ, and no other."""
        random = np.random.default_rng(seed).uniform(-1, 1, (len(self.equal_rows), 1))
        return self.static_matrices(self.averaged(random)[:, 0])

    def as_tree(self) -> dict[str, Any]:
        return {
            "solved": np.array(self.solved),
            "solved_as": self.solved_as,
            "rotations": {str(site): rotation for site, rotation in enumerate(self.rotations)},
            "components": {str(number): matrices for number, matrices in enumerate(self.components)},
            "equal_rows": self.equal_rows,
            "is_exact": self.is_exact,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Embedding":
        def members(name: str) -> list[Array]:
            return [tree[name][str(index)] for index in range(len(tree[name]))]

        solved = tree["solved"].tolist()
        equal_rows = tree["equal_rows"]
        is_exact = bool(tree["is_exact"])
        return cls(solved, tree["solved_as"], members("rotations"), members("components"), equal_rows, is_exact)


def positive_parts(components: Array) -> tuple[Array, Array]:
    """Positive matrices P[j, a, b] of trace 1, and the coefficients [i, j] that make the components of them.

    Traced with a P, a causal matrix is a causal function, which can be fitted or continued like any other.
    """
    values, vectors = np.linalg.eigh(components)
    parts = np.concatenate([(vectors * np.maximum(sign * values, 0)[:, None]) @ adjoint(vectors) for sign in (1, -1)])
    traces = np.einsum("jaa->j", parts).real
    used = traces > 1e-9
    unit = np.eye(len(components))
    return parts[used] / traces[used, None, None], (np.hstack([unit, -unit]) * traces)[:, used]
