"""H(R) from H(k) on a whole mesh, for functions that are smooth in k."""

from itertools import product

import numpy as np

from ..grids import Array
from .hamiltonian import Hamiltonian

EQUALLY_FAR = 1e-3
"""In Å."""

NOISE = 2e-4
"""In eV. If no imaginary part is larger, they are all left from the DFT's diagonalization."""


def mesh_of(k: Array) -> tuple[int, ...] | None:
    """The number of points along each axis, if the reduced k[point, 3] are one whole mesh, shifted or not."""
    mesh = np.array([len(np.unique(np.round(axis % 1, 4) % 1)) for axis in (k - k[0]).T])
    steps = (k - k[0]) * mesh
    is_whole = len(np.unique(np.rint(steps) % mesh, axis=0)) == len(k) == mesh.prod()
    return tuple(mesh.tolist()) if is_whole and np.abs(steps - np.rint(steps)).max() < 1e-2 else None


def interpolated(on_mesh: Hamiltonian, mesh: tuple[int, ...]) -> Hamiltonian:
    """The mesh fixes a hopping only up to a vector of its supercell. Each goes to the shortest, in equal shares."""
    assert on_mesh.cell is not None and on_mesh.centres is not None
    shifts = np.array(list(product(range(-2, 3), repeat=3))) * mesh
    images = np.indices(mesh).reshape(3, -1).T[:, None] + shifts  # [class, image, axis]
    places, place_of = np.unique(np.round(on_mesh.centres, 4), axis=0, return_inverse=True)
    ties = np.zeros((*images.shape[:2], len(places), len(places)), np.float32)
    for first, second in np.ndindex(ties.shape[2:]):
        distances = np.linalg.norm(images @ on_mesh.cell + places[second] - places[first], axis=-1)
        is_shortest = distances < distances.min(axis=1, keepdims=True) + EQUALLY_FAR
        ties[..., first, second] = is_shortest.sum(axis=1, keepdims=True) * is_shortest
    is_used = ties.any(axis=(2, 3))
    vectors, counts = images[is_used], ties[is_used][:, place_of][:, :, place_of]
    k = on_mesh.vectors[0] + np.rint((on_mesh.vectors - on_mesh.vectors[0]) * mesh) / mesh  # a file has few digits
    whole = np.tensordot(np.exp(-2j * np.pi * vectors @ k.T), on_mesh.matrices, 1) / len(k)
    matrices = np.where(counts > 0, whole / np.maximum(counts, 1), 0)
    return Hamiltonian(vectors, matrices.real + 1j * matrices.imag * (np.abs(matrices.imag).max() > NOISE))
