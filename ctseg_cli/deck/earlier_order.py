"""The order that an earlier run had, so that a start from its archive does not average it away."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..model.bath import Bath
from ..model.flavors import DOWN, UP
from ..model.grids import Array, Table, fermionic
from .fields import Context

UNLIKE = 0.02
"""Baths that differ by more than this share belong to different flavors or sites."""

TABLE = "bath_order"


@dataclass(frozen=True)
class EarlierOrder:
    """Which sites, orbitals and spins differed in an earlier run."""

    kinds: Array
    """[site, flavor]: numbers that are equal where the earlier baths were."""
    is_staggered: bool = False

    @classmethod
    def of(cls, path: Path, sites: int, context: Context) -> "EarlierOrder":
        """None is known for an archive that is repeated and whose version did not look for it."""
        if "bath" in context.tables and TABLE not in context.tables:
            return cls(np.zeros((sites, context.flavors), int))
        table = context.stored(TABLE, lambda: _read(path, sites, context))
        return cls(table.values, bool(table.grid[0]))

    @property
    def is_magnetic(self) -> bool:
        return bool(np.any(self.kinds[:, UP] != self.kinds[:, DOWN]))

    def without_spin(self) -> "EarlierOrder":
        """What is left of it when the two spins are averaged."""
        pairs = np.sort(self.kinds.reshape(-1, 2), axis=1)
        kinds = np.unique(pairs, axis=0, return_inverse=True)[1]
        return EarlierOrder(np.repeat(kinds, 2).reshape(self.kinds.shape))


def _read(path: Path, sites: int, context: Context) -> Table:
    from ..archive.read import read_order, read_poles

    earlier_sites, is_staggered = read_order(path)
    baths = [Bath(*read_poles(path, "bath", site if earlier_sites == sites else 0)) for site in range(sites)]
    kinds = np.zeros(sites * context.flavors, int)
    if baths[0].flavors == context.flavors:  # else the bath itself is refused
        nu = fermionic(context.beta, np.array([0, 1, 3, 10]))
        Delta = np.concatenate([np.einsum("aan->an", bath.at_frequency(nu)) for bath in baths])
        distance, size = np.abs(Delta[:, None] - Delta).max(axis=2), np.abs(Delta).max(axis=1)
        kinds = np.argmax(distance <= UNLIKE * size[:, None], axis=1)
    return Table(np.array([float(is_staggered)]), kinds.reshape(sites, -1))
