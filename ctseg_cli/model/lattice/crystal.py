"""Where a lattice lies in space: its cell, its Wannier centres and its path. The solve needs none of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..flavors import Flavors
from ..grids import Array, Table
from .hamiltonian import Hamiltonian

CUBIC = 1e-4
"""A cell's lengths and right angles are judged to this share."""


@dataclass(frozen=True, eq=False)
class Crystal:
    """Lengths are in Å. Whatever is not known is None or empty."""

    vectors: Array | None = None
    """One in each row."""
    centres: Array | None = None
    """[function of the file, Cartesian axis]."""
    corners: Array = field(default_factory=lambda: np.zeros((0, 3)))
    """The start and the end of each leg of a path, in reduced coordinates."""
    labels: list[str] = field(default_factory=list)

    @property
    def axes(self) -> Array:
        """The vectors, or else those of the unit cube."""
        return np.eye(3) if self.vectors is None else self.vectors

    @property
    def reciprocal(self) -> Array:
        """Rows in 1/Å. Without a cell, reduced coordinates stand for Cartesian ones."""
        return np.eye(3) if self.vectors is None else 2 * np.pi * np.linalg.inv(self.vectors).T

    def is_cubic(self, directions: Array) -> bool:
        """Whether the vectors along these axes are known to be orthogonal and equally long."""
        active = self.axes[np.flatnonzero(directions)]
        metric = active @ active.T
        return self.vectors is not None and np.allclose(metric / metric[0, 0], np.eye(len(active)), atol=CUBIC)

    def overlaid(self, other: "Crystal") -> "Crystal":
        """With all that the other knows."""
        return replace(self, **{name: part for name, part in vars(other).items() if part is not None and len(part)})

    def with_keys(self, lattice: Mapping[str, Any]) -> "Crystal":
        """With `cell` and `centres` of the deck's [lattice]."""
        vectors, centres = (
            np.array(lattice[name], float) if lattice.get(name) else None for name in ("cell", "centres")
        )
        return self.overlaid(Crystal(vectors, centres))

    def as_tables(self) -> dict[str, Table]:
        """As an archive keeps it among the deck's files."""
        centres = np.zeros((0, 3)) if self.centres is None else self.centres
        tables = {"lattice_cell": Table(self.axes, centres)} if self.vectors is not None else {}
        labels = np.frombuffer("\n".join(self.labels).encode(), np.uint8)
        return tables | ({"lattice_corners": Table(self.corners, labels)} if self.labels else {})

    @classmethod
    def from_tables(cls, tables: Mapping[str, Table]) -> "Crystal":
        """The inverse of `as_tables`."""
        found = cls()
        if cell := tables.get("lattice_cell"):
            found = found.overlaid(cls(cell.grid, cell.values))
        if path := tables.get("lattice_corners"):
            found = replace(found, corners=path.grid, labels=path.values.tobytes().decode().split("\n"))
        return found


def spans_space(vectors: Array) -> bool:
    """Whether three vectors can be a cell."""
    return bool(abs(np.linalg.det(vectors)) > 1e-6 * np.linalg.norm(vectors, axis=1).prod())


def shortest_hopping_positions(hamiltonian: Hamiltonian, place_of: Array) -> Array:
    """Reduced positions [function, 3] that make Σ |H_mn(R)|² (R + r_n − r_m)² least, with r_0 = 0.

    Functions with the same `place_of` lie together. The result is exact where each lies on a centre of symmetry.
    """
    members = (np.unique(place_of)[:, None] == place_of).astype(float)
    strength = members @ np.abs(hamiltonian.matrices) ** 2 @ members.T
    links = strength.sum(axis=0)
    pull = np.einsum("Rmn,Ri->mi", strength, hamiltonian.vectors)
    positions = members.T @ np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, pull, rcond=1e-10)[0]
    return positions - positions[0]


def cells_astray(hamiltonian: Hamiltonian, positions: Array) -> Array:
    """The lattice vectors [function, 3] by which reduced positions lie away from where the hopping has them."""
    miss = positions - shortest_hopping_positions(hamiltonian, np.arange(hamiltonian.bands))
    astray = np.zeros_like(miss)
    for group in map(list, Flavors.linked_by(np.abs(hamiltonian.matrices).max(axis=0) > 1e-4).blocks):
        astray[group] = np.rint(miss[group] - miss[group[0]])
    return astray
