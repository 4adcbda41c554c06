"""A run's lattice, as the ladder needs it: its bubbles, its V_q and its momenta."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...model.boxes import ladder_scale, suitable_n_nu
from ...model.flavors import DOWN, UP
from ...model.grids import Array
from ...model.lattice.hamiltonian import Hamiltonian
from ...model.lattice.lattice import Lattice
from ...model.lattice.sampled_bands import side_by_side
from ...model.lattice.symmetry_search import PRINTED
from ..solved_run import SolvedRun
from .bubble import BetheBubble, Bubble, MeshBubble, Propagator
from .legs import Legs
from .stored import require_vertices

MOST_ELEMENTS = 2 * 10**5
"""k-points × orbitals² of a bubble's mesh. One orbital gets half of it."""

NOISE_POINTS = 200
"""The noise of Σ is followed on a mesh of about this size."""


def why_magnetic(run: SolvedRun) -> str | None:
    """None for a paramagnet."""
    densities = [run.archive.of_site(site)["density"] for site in run.solved_sites]
    density = np.hstack([of_site.mean for of_site in densities])
    error = np.hstack([of_site.error for of_site in densities])
    moment = np.abs(density[UP] - density[DOWN])
    levels = np.hstack([run.archive.of_site(site).model["levels"] for site in run.solved_sites])
    if np.abs(levels[UP] - levels[DOWN]).max() > PRINTED:
        return "[model] levels holds a magnetic field"
    is_ordered = np.any(moment > 10 * error[UP] + 0.01)
    return f"it is magnetically ordered, with a moment of {moment.max():.2g}" if is_ordered else None


def energy_scale(run: SolvedRun) -> float:
    """The one that a box of vertices must reach."""
    assert run.lattice
    return ladder_scale(run.model.sites, run.lattice.half_bandwidth)


def require_supported(run: SolvedRun) -> None:
    """Refuse a run that has no lattice susceptibility, and say why."""
    kind = run.lattice_kind
    cause = why_magnetic(run)
    if kind != "bethe" and not run.has_momenta:
        cause = f'its lattice "{kind}" has no H(k + q)' if kind else "it is a lone impurity"
    if cause:
        or_bethe = ', or "bethe"' * (not run.wannier)
        raise InputError(
            f"{run.archive.path}: there is no lattice susceptibility, since {cause}. It needs a paramagnetic run with "
            f"{run.for_momenta}{or_bethe}."
        )
    box = f"{{ n_nu = {suitable_n_nu(run.impurity(0).beta, energy_scale(run))}, n_omega = 4 }}"
    for site in run.solved_sites:
        impurity = run.impurity(site)
        if impurity.is_large_shell or (impurity.has_segments and impurity.layout.mixes_spins):
            why = "has more than five orbitals" if impurity.is_large_shell else "mixes its spins through Δ alone"
            raise InputError(
                f"{run.archive.path}: there is no lattice susceptibility, since site {site} {why}, and so lacks "
                "vertices that it needs. `ctseg export` gives the run's functions to other programs."
            )
        layout = impurity.layout if impurity.has_segments else None
        require_vertices(run.archive.of_site(site), layout, "a susceptibility", box)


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
    mixes_spins: bool

    @property
    def is_bethe(self) -> bool:
        return self.lattice.directions is None

    @cached_property
    def bands(self) -> tuple[Hamiltonian, tuple[int, ...]]:
        """The hopping between the legs' orbitals and the ligands, and the loop's mesh."""
        hamiltonian, mesh = self.lattice.hopping(self.propagator.beta)
        if self.mixes_spins and not self.lattice.has_spinors:
            hamiltonian = replace(hamiltonian, matrices=np.kron(hamiltonian.matrices, np.eye(2)))
        return hamiltonian.transformed(side_by_side([self.basis, np.eye(hamiltonian.bands - len(self.basis))])), mesh

    @cached_property
    def mesh(self) -> tuple[int, ...]:
        """That of the bubble."""
        (hamiltonian, mesh), orbitals = self.bands, len(self.basis)
        most = MOST_ELEMENTS / max(orbitals**2, 2)
        return mesh if np.prod(mesh) <= most else hamiltonian.even_mesh(most, orbitals)

    @cached_property
    def propagators(self) -> list[Propagator]:
        """The mean, and then that with each change of Σ."""
        mean = self.propagator
        return [mean, *(replace(mean, Sigma=mean.Sigma + change) for change in self.Sigma_changes)]

    def bubble(self, q: Array, n: Array, m: int) -> Array:
        """X̃[q, ν, leg, leg′]."""
        return self._bubbles[0].at(self._padded(q), n, m)

    def changes(self, q: Array, n: Array, m: int) -> Iterator[Array]:
        """Those of X̃ with the noise of Σ, for one draw after the other."""
        return self._changes(lambda bubble: bubble.at(self._padded(q), n, m))

    def pair_bubble(self, n: Array, legs: Legs) -> Array:
        """[draw, ν, leg, leg′] of two electrons: the mean, and then its changes."""
        return np.array([self._bubbles[0].of_pairs(n, legs), *self._changes(lambda one: one.of_pairs(n, legs))])

    def _changes(self, of_bubble: Callable[[Bubble], Array]) -> Iterator[Array]:
        base = of_bubble(self._bubbles[1])
        return (of_bubble(noisy) - base for noisy in self._bubbles[2:])

    def _padded(self, q: Array) -> Array:
        return q if self.is_bethe else np.pad(q, ((0, 0), (0, 3 - q.shape[1])))

    @cached_property
    def _bubbles(self) -> list[Bubble]:
        """The mean; and on a coarse mesh the mean again, and each draw."""
        if self.is_bethe:
            t = np.sqrt(self.lattice.second_moments[UP])
            return [BetheBubble(propagator, t) for propagator in (self.propagator, *self.propagators)]
        hamiltonian, orbitals = self.bands[0], len(self.basis)
        coarse = hamiltonian.even_mesh(NOISE_POINTS, orbitals)
        fine_sum, coarse_sum = (MeshBubble.sum_on(hamiltonian, points, orbitals) for points in (self.mesh, coarse))
        return [
            MeshBubble.of(self.propagator, fine_sum, self.mesh),
            *(MeshBubble.of(propagator, coarse_sum, coarse) for propagator in self.propagators),
        ]
