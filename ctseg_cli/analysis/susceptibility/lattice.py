"""A run's lattice, as the ladder needs it: its bubbles, its V_q and its momenta."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...model.flavors import DOWN, UP
from ...model.grids import Array
from ...model.lattice.lattice import DiagonalLattice
from ..solved_run import SolvedRun
from .bubble import BetheBubble, Bubble, MeshBubble, Propagator

MOST_ELEMENTS = 10**5
"""k-points × orbitals² of a bubble's mesh."""

NOISE_POINTS = 200
"""The noise of Σ is followed on a mesh of about this size."""


def require_supported(run: SolvedRun) -> None:
    """Refuse a run that has no lattice susceptibility, and say why."""
    archive, kind = run.archive, run.lattice_kind
    densities = [archive.of_site(site)["density"] for site in run.solved_sites]
    density, error = np.hstack([own.mean for own in densities]), np.hstack([own.error for own in densities])
    moment, error = np.abs(density[UP] - density[DOWN]), 2 * error[UP]
    levels = archive.model["levels"]
    cause = None
    if kind not in ("bethe", "square", "cubic", "wannier90"):
        cause = f'its lattice "{kind}" has no H(k + q)' if kind else "it is a lone impurity"
    elif np.any(levels[UP] != levels[DOWN]):
        cause = "[model] levels holds a magnetic field"
    elif np.any(moment > 5 * error + 0.01):
        cause = f"it is magnetically ordered, with a moment of {moment.max():.2g}"
    if cause:
        raise InputError(
            f"{archive.path}: there is no lattice susceptibility, since {cause}. It needs a paramagnetic run with "
            '[lattice] kind = "bethe", "square", "cubic", or "wannier90".'
        )


@dataclass(frozen=True, eq=False)
class Medium:
    """Momenta have the lattice's own coordinates: one on the Bethe lattice, and three for Wannier functions."""

    lattice: DiagonalLattice
    propagator: Propagator
    Sigma_changes: Array  # [draw, orbital, n]
    positions: Array  # [orbital, 3], reduced

    @property
    def is_bethe(self) -> bool:
        return self.lattice.directions is None

    def V(self, q: Array) -> Array:
        """On the Bethe lattice ±2V, the edges of its band."""
        return 2 * (self.lattice.V or 0.0) * np.cos(2 * np.pi * q).sum(axis=1)

    def phases(self, q: Array) -> Array:
        """[q, a, b]: they refer χ_ab to the orbitals' centres."""
        own = np.exp(2j * np.pi * q @ self.positions.T[: q.shape[1]])
        return own[:, :, None] * own[:, None].conj()

    def bubble(self, q: Array, n: Array, m: int) -> Array:
        """[draw, q, ν, a, b]: X̃, and then its changes with the noise of Σ."""
        whole, rough, *noisy = self._bubbles
        q = q if self.is_bethe else np.pad(q, ((0, 0), (0, 3 - q.shape[1])))
        base = rough.at(q, n, m)
        return np.array([whole.at(q, n, m), *(mean.at(q, n, m) - base for mean in noisy)])

    @cached_property
    def _bubbles(self) -> list[Bubble]:
        lattice, mean = self.lattice, self.propagator
        varied = [mean, *(replace(mean, Sigma=mean.Sigma + change) for change in self.Sigma_changes)]
        if self.is_bethe:
            return [BetheBubble(propagator, np.sqrt(lattice.second_moments[UP])) for propagator in (mean, *varied)]
        orbitals, (hamiltonian, mesh) = len(mean.levels), lattice.tight_binding(mean.beta)
        if np.prod(mesh) * orbitals**2 > MOST_ELEMENTS:
            mesh = hamiltonian.even_mesh(MOST_ELEMENTS / orbitals**2, orbitals)
        coarse = hamiltonian.even_mesh(NOISE_POINTS, orbitals)
        fine_sum, coarse_sum = (MeshBubble.sum_on(hamiltonian, points, orbitals) for points in (mesh, coarse))
        return [
            MeshBubble(mean, fine_sum, mesh),
            *(MeshBubble(propagator, coarse_sum, coarse) for propagator in varied),
        ]
