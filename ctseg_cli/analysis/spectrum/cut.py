"""A plane through the zone, on which A(k, ω) is drawn at one energy."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...errors import InputError
from ...model.grids import Array
from ...model.lattice.hamiltonian import Hamiltonian
from ...model.lattice.paths import Zone


@dataclass(frozen=True, eq=False)
class Plane:
    """k = origin + s·edges[0] + t·edges[1] in reduced coordinates, with s and t from 0 to 1."""

    zone: Zone
    origin: Array
    edges: Array
    side: int
    """The number of points along each edge."""

    @classmethod
    def of(cls, zone: Zone, text: str | None, side: int) -> "Plane":
        """From a corner and its two neighbours. By default, a square around Γ that holds the first zone."""
        if text is None:
            edges = _default_edges(zone)
            return cls(zone, -edges.sum(axis=0) / 2, edges, side)
        corners = zone.points(text, "--plane")[0]
        if len(corners) != 3 or np.linalg.matrix_rank(corners[1:] - corners[0], 1e-9) < 2:
            raise InputError(
                f'--plane {text}: give a corner and the ends of its two edges, as in "0,0,0.5 1,0,0.5 0,1,0.5".'
            )
        return cls(zone, corners[0], corners[1:] - corners[0], side)

    @property
    def steps(self) -> Array:
        """[edge, point, coordinate]: from the origin along each edge."""
        return np.linspace(0 * self.edges, self.edges, self.side, axis=1)

    def hamiltonians(self, hamiltonian: Hamiltonian, rows: int) -> Iterator[Array]:
        """H[point, m, n], for so many rows of the plane at a time."""
        R = hamiltonian.vectors.T[: len(self.origin)]
        first, second = np.exp(2j * np.pi * (self.steps + np.array([self.origin, 0 * self.origin])[:, None]) @ R)
        for part in np.array_split(first, -(-self.side // rows)):
            yield np.concatenate([np.tensordot(row * second, hamiltonian.matrices, 1) for row in part])

    def energy_step(self, hamiltonian: Hamiltonian) -> float:
        """About how far the fastest band moves from one point to the next."""
        velocities = hamiltonian.velocities(hamiltonian.bands)[: len(self.origin)]
        return float(2 * np.pi * np.linalg.norm(self.steps[:, 1] * velocities, axis=1).max())

    def as_arrays(self) -> dict[str, Array]:
        """The points, and their Cartesian coordinates within the plane: along the first edge, and across it."""
        k = self.origin + self.steps[0][:, None] + self.steps[1]
        basis, triangle = np.linalg.qr((self.edges @ self.zone.reciprocal).T)
        position = k @ self.zone.reciprocal @ (basis * np.sign(np.diag(triangle)))
        return {"k_cut": k.reshape(self.side**2, -1), "cut_position": position}


def _default_edges(zone: Zone) -> Array:
    """Of a crystal in three dimensions, the plane of k_x and k_y. Of a layer, its own."""
    crystal, active = zone.crystal, zone.active
    if crystal.vectors is None or zone.is_model:
        return np.eye(len(zone.directions))[active[:2]]
    plane = np.eye(3)[:2]
    if len(active) == 2:
        basis, triangle = np.linalg.qr(crystal.vectors[active].T)
        plane = (basis * np.sign(np.diag(triangle))).T
    neighbours = np.array([G for G in product(range(-2, 3), repeat=len(active)) if any(G)])
    G = neighbours @ (2 * np.pi * np.linalg.pinv(crystal.vectors[active]).T)
    along = G @ plane.T
    widths = np.min(np.sum(G**2, axis=1)[:, None] / np.maximum(along, 1e-12), axis=0)
    return widths[:, None] * plane @ np.linalg.inv(crystal.reciprocal)
