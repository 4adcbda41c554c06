"""A run's lattice, as the ladder needs it: its bubbles, its V_q and its momenta."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...model.flavors import DOWN, UP
from ...model.grids import Array
from ...model.lattice.lattice import MIXED_SPINS, Lattice
from ...model.lattice.sampled_bands import side_by_side
from ..solved_run import SolvedRun
from .bubble import BetheBubble, Bubble, MeshBubble, Propagator
from .legs import Legs
from .local import require_vertices

MOST_ELEMENTS = 10**5
"""k-points × legs² of a bubble's mesh."""

BOX_PER_ENERGY = 0.7
"""The suggested box reaches this many times the energy scale, which leaves about 1% of χ outside."""

NOISE_POINTS = 200
"""The noise of Σ is followed on a mesh of about this size."""


def why_magnetic(run: SolvedRun) -> str | None:
    """None for a paramagnet."""
    densities = [run.archive.of_site(site)["density"] for site in run.solved_sites]
    density = np.hstack([of_site.mean for of_site in densities])
    error = np.hstack([of_site.error for of_site in densities])
    moment = np.abs(density[UP] - density[DOWN])
    levels = np.hstack([run.archive.of_site(site).model["levels"] for site in run.solved_sites])
    if np.any(levels[UP] != levels[DOWN]):
        return "[model] levels holds a magnetic field"
    is_ordered = np.any(moment > 10 * error[UP] + 0.01)
    return f"it is magnetically ordered, with a moment of {moment.max():.2g}" if is_ordered else None


def energy_scale(run: SolvedRun) -> float:
    """The one that a box of vertices must reach."""
    assert run.lattice
    matrices = [run.impurity(site).U_scr for site in run.solved_sites]
    return float(max(np.abs(U - np.diag(np.diag(U))).max() for U in matrices) / 2 + run.lattice.half_bandwidth)


def require_supported(run: SolvedRun) -> None:
    """Refuse a run that has no lattice susceptibility, and say why."""
    kind = run.lattice_kind
    cause = why_magnetic(run)
    if kind not in ("bethe", "square", "cubic", "wannier90"):
        cause = f'its lattice "{kind}" has no H(k + q)' if kind else "it is a lone impurity"
    if run.lattice and run.lattice.mixes_spins:
        raise InputError(
            f"{run.archive.path}: there is no lattice susceptibility, since {MIXED_SPINS}. `ctseg export` gives the "
            "run's functions to other programs."
        )
    if cause:
        raise InputError(
            f"{run.archive.path}: there is no lattice susceptibility, since {cause}. It needs a paramagnetic run with "
            '[lattice] kind = "bethe", "square", "cubic", or "wannier90".'
        )
    if not all(run.impurity(site).has_segments for site in run.solved_sites):
        raise InputError(
            f"{run.archive.path}: there is no lattice susceptibility, since it needs vertices, which cannot be "
            'measured with a full interaction. Use interaction = "density", and sites without a hopping within them.'
        )
    n_nu = max(8, 4 * int(np.ceil(BOX_PER_ENERGY * run.impurity(0).beta * energy_scale(run) / (2 * np.pi) / 4)))
    for site in run.solved_sites:
        legs = Legs.of(run.impurity(site).layout)
        require_vertices(run.archive.of_site(site), legs, "a susceptibility", f"{{ n_nu = {n_nu}, n_omega = 4 }}")


def neighbours_interaction(lattice: Lattice, q: Array) -> Array:
    """V_q. On the Bethe lattice it is ±2V, the edges of its band."""
    axes = 1 if lattice.directions is None else len(lattice.directions)
    return 2 * (lattice.V or 0.0) * np.cos(2 * np.pi * q[:, :axes]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Medium:
    """Momenta have the lattice's own coordinates: one on the Bethe lattice, and three for Wannier functions."""

    lattice: Lattice
    propagator: Propagator
    Sigma_changes: Array  # [draw, leg, n]
    basis: Array  # as `Sites.basis`
    positions: Array  # [orbital, 3], reduced

    @property
    def is_bethe(self) -> bool:
        return self.lattice.directions is None

    def phases(self, q: Array) -> Array:
        """[q, a, b]: they refer χ_ab to the orbitals' centres."""
        of_orbital = np.exp(2j * np.pi * q @ self.positions.T[: q.shape[1]])
        return of_orbital[:, :, None] * of_orbital[:, None].conj()

    def bubble(self, q: Array, n: Array, m: int) -> Array:
        """[draw, q, ν, leg, leg′]: X̃, and then its changes with the noise of Σ."""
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
        orbitals = mean.legs.orbitals
        hamiltonian, mesh = lattice.hopping(mean.beta)
        hamiltonian = hamiltonian.transformed(side_by_side([self.basis, np.eye(hamiltonian.bands - orbitals)]))
        if np.prod(mesh) * mean.legs.size**2 > MOST_ELEMENTS:
            mesh = hamiltonian.even_mesh(MOST_ELEMENTS / mean.legs.size**2, orbitals)
        coarse = hamiltonian.even_mesh(NOISE_POINTS, orbitals)
        fine_sum, coarse_sum = (MeshBubble.sum_on(hamiltonian, points, orbitals) for points in (mesh, coarse))
        return [
            MeshBubble.of(mean, fine_sum, mesh),
            *(MeshBubble.of(propagator, coarse_sum, coarse) for propagator in varied),
        ]
