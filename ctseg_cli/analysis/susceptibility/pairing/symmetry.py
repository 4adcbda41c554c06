"""The name of a gap's symmetry: that of the real harmonic which its bonds follow best."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....model.grids import Array

HARMONICS: dict[str, Callable[[Array, Array, Array], Array]] = {
    "s": lambda x, y, z: np.ones_like(x),
    "p_x": lambda x, y, z: x,
    "p_y": lambda x, y, z: y,
    "p_z": lambda x, y, z: z,
    "d_x2-y2": lambda x, y, z: x**2 - y**2,
    "d_xy": lambda x, y, z: x * y,
    "d_xz": lambda x, y, z: x * z,
    "d_yz": lambda x, y, z: y * z,
    "d_z2": lambda x, y, z: 2 * z**2 - x**2 - y**2,
    "f_x(x2-3y2)": lambda x, y, z: x * (x**2 - 3 * y**2),
    "f_y(3x2-y2)": lambda x, y, z: y * (3 * x**2 - y**2),
    "f_xyz": lambda x, y, z: x * y * z,
    "f_z(x2-y2)": lambda x, y, z: z * (x**2 - y**2),
    "g_xy(x2-y2)": lambda x, y, z: x * y * (x**2 - y**2),
    "i_xy(3x2-y2)(x2-3y2)": lambda x, y, z: x * y * (3 * x**2 - y**2) * (x**2 - 3 * y**2),
}

BETWEEN_BANDS = "between bands"
"""The name of a gap that hardly acts within any band."""

CLEARLY_BETTER = 0.1
"""A later harmonic must have this much more overlap."""

LEAST_OVERLAP = 0.3


@dataclass(frozen=True, eq=False)
class Bonds:
    """The lattice vectors of a mesh, with the maps of its points that are symmetries."""

    mesh: tuple[int, ...]
    axes: Array
    """The cell's, one in each row."""
    symmetries: Array
    """As `zone_symmetries` gives them."""

    def named(self, gap: Array) -> tuple[str, Array]:
        """For gap[k]: the name, and of all gaps that are degenerate with it the one that suits the name best."""
        level = self._level(gap)
        in_space = np.fft.ifftn(level.reshape(-1, *self.mesh), axes=(1, 2, 3), norm="ortho").reshape(level.shape)
        best_name, best_overlap, best = "other", LEAST_OVERLAP - CLEARLY_BETTER, np.eye(len(level))[0]
        for name, harmonic in HARMONICS.items():
            _, overlaps, mixtures = np.linalg.svd(self._shells(harmonic) @ in_space.T, full_matrices=False)
            if overlaps[0] > best_overlap + CLEARLY_BETTER:
                best_name, best_overlap, best = name, overlaps[0], mixtures[0].conj()
        is_extended = best_name == "s" and abs(best @ in_space[:, 0]) ** 2 < 0.5
        gap = best @ level
        return "extended s" if is_extended else best_name, (gap / gap[np.argmax(np.round(np.abs(gap), 6))]).real

    def _level(self, gap: Array) -> Array:
        """An orthonormal basis [i, k] of all its images."""
        mesh = np.array(self.mesh)
        images = (np.indices(self.mesh).reshape(3, -1).T / mesh @ self.symmetries) * mesh
        images = np.rint(images[np.abs(images - np.rint(images)).max(axis=(1, 2)) < 1e-6]).astype(int)
        moved = gap[np.ravel_multi_index(tuple(np.moveaxis(images, 2, 0)), self.mesh, mode="wrap")]
        _, sizes, basis = np.linalg.svd(moved, full_matrices=False)
        return basis[sizes > 0.1 * sizes[0]]

    def _shells(self, harmonic: Callable[[Array, Array, Array], Array]) -> Array:
        """[shell, R]: the harmonic on the vectors of one length, normalized. Those at half the mesh are left out."""
        steps = np.meshgrid(*(np.fft.fftfreq(side, 1 / side) for side in self.mesh), indexing="ij")
        R = np.reshape(steps, (3, -1)).T
        vectors = R @ self.axes / np.linalg.norm(self.axes, axis=1).min()
        values = harmonic(*vectors.T) * np.all(2 * np.abs(R) < self.mesh, axis=1)
        values[np.abs(values) < 1e-3] = 0
        shell_of = np.unique(np.round(np.linalg.norm(vectors, axis=1), 3), return_inverse=True)[1]
        shells = (shell_of == np.arange(shell_of.max() + 1)[:, None]) * values
        return shells / (np.linalg.norm(shells, axis=1, keepdims=True) + 1e-300)
