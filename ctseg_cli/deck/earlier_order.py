"""The order that an earlier run had, so that a start from its archive does not average it away."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..model.bath import Bath
from ..model.flavors import DOWN, UP
from ..model.grids import Array, Table, adjoint, fermionic
from ..model.lattice.embedding import Embedding, image_of, slices_of
from .fields import Context

UNLIKE = 0.02
"""Baths that differ by more than this share belong to different flavors or sites."""

TABLE = "bath_order"


@dataclass(frozen=True)
class EarlierOrder:
    """Which sites, orbitals and spins differed in an earlier run."""

    kinds: Array
    """For each flavor of the cell, a number that is equal where the earlier baths were.

    A site that was a copy in rotated orbitals has the numbers of the site that was solved for it."""
    is_staggered: bool = False

    @classmethod
    def of_deck(cls, sections: dict[str, Any], site_flavors: list[int], context: Context) -> "EarlierOrder | None":
        """That of a lattice's first guess, as far as [dmft] symmetry allows it."""
        if not (sections["bath"] and sections["lattice"]):
            return None
        order: EarlierOrder = sections["bath"].order(site_flavors, context)
        return order.without_spin() if sections["dmft"].symmetry == "paramagnetic" else order

    @classmethod
    def of(cls, path: Path, site_flavors: list[int], context: Context) -> "EarlierOrder":
        """None is known for an archive that is repeated and whose version did not look for it."""
        if "bath" in context.tables and TABLE not in context.tables:
            return cls(np.zeros(sum(site_flavors), int))
        table = context.stored(TABLE, lambda: _read(path, site_flavors, context.beta))
        return cls(table.values.ravel(), bool(table.grid[0]))

    @property
    def is_magnetic(self) -> bool:
        return bool(np.any(self.kinds[UP] != self.kinds[DOWN]))

    def without_spin(self) -> "EarlierOrder":
        """What is left of it when the two spins are averaged."""
        pairs = np.sort(self.kinds.reshape(-1, 2), axis=1)
        return EarlierOrder(np.repeat(np.unique(pairs, axis=0, return_inverse=True)[1], 2))

    def is_kept_by(self, embedding: Embedding) -> bool:
        """Whether all flavors that the embedding takes for equal are of one kind."""
        of_solved = [np.diag(matrix).real for matrix in embedding.generic_matrices()]
        signatures = []
        for number, rotation in zip(embedding.solved_as, embedding.rotations, strict=True):
            image = image_of(rotation)
            signatures += of_solved[number][slice(None) if image is None else image].tolist()
        are_equal = np.abs(np.subtract.outer(signatures, signatures)) < 1e-7
        return bool(np.all((self.kinds[:, None] == self.kinds)[are_equal]))

    def as_matrices(self, embedding: Embedding) -> list[Array]:
        """For each site, one that has this order, and else as much of the embedding's symmetry as it can."""
        matrices = []
        for place, rotation in zip(slices_of(embedding.site_flavors), embedding.rotations, strict=True):
            matrix = np.diag(self.kinds[place].astype(float))
            matrices.append(rotation @ matrix @ adjoint(rotation) if image_of(rotation) is None else matrix)
        return matrices


def _read(path: Path, site_flavors: list[int], beta: float) -> Table:
    from ..archive.read import read_order, read_poles

    sources, is_staggered = read_order(path)
    sources = sources if len(sources) == len(site_flavors) else [0] * len(site_flavors)
    baths = [Bath(*read_poles(path, "bath", site)) for site in sources]
    kinds = np.zeros(sum(site_flavors), int)
    if [bath.flavors for bath in baths] == site_flavors:  # else the bath itself is refused
        nu = fermionic(beta, np.array([0, 1, 3, 10]))
        Delta = np.concatenate([np.einsum("aan->an", bath.at_frequency(nu)) for bath in baths])
        distance = np.abs(Delta[:, None] - Delta).max(axis=2)
        size = np.abs(Delta).max(axis=1)
        kinds = np.argmax(distance <= UNLIKE * size[:, None], axis=1)
    return Table(np.array([float(is_staggered)]), kinds)
