"""The local parts of all sites of a cell, side by side.

The legs of a copy are those of its solved site: the Hamiltonian is brought into those orbitals. Only the probes that
a ladder begins and ends with are the copy's own.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

from ...errors import InputError
from ...estimate.resamples import has_channels
from ...model.flavors import BY_SPIN, PAULI, UP
from ...model.grids import Array, adjoint
from ...model.lattice.embedding import slices_of
from ...model.lattice.sampled_bands import side_by_side
from ..solved_run import SolvedRun
from .bubble import MeshBubble, Propagator
from .legs import Legs
from .local import Local, Vertices
from .loop_noise import Sigma_changes, with_chi_change
from .spinors import SpinorVertices
from .stored import Stored

DROPPED = 1e-3
"""An element of the local G that is this share of the diagonal is no rounding."""


class Sites:
    """Their draws are the resamples, which all sites share, and then the noise of the loop."""

    def __init__(self, run: SolvedRun) -> None:
        assert run.lattice
        self.run, embedding = run, run.lattice.embedding
        self.notes: list[str] = []
        self.mixes_spins = run.lattice.mixes_spins or not all(map(has_channels, run.model.sites))
        """If so, the legs are pairs of flavors."""
        self.solved_as = [embedding.solved[number] for number in embedding.solved_as]
        self.rotations = [_of_orbitals(rotation) for rotation in embedding.rotations]
        self.places = slices_of([len(rotation) for rotation in self.rotations])
        """Of each site's orbitals."""
        self.solved = {site: self._vertices(site) for site in run.solved_sites}
        self.n_nu, self.n_omega = self.solved[0].stored.n_nu, self.solved[0].stored.n_omega
        self.legs = Legs.of_cell([self.solved[site].legs for site in self.solved_as])
        self.nearest = [linear_sum_assignment(-np.abs(rotation))[1] for rotation in self.rotations]
        """For each of a site's orbitals, that of its solved site."""
        self._resamples = max(vertices.stored.draws for vertices in self.solved.values())
        self._loop = {site: Sigma_changes(vertices) for site, vertices in self.solved.items()}
        self._spinors = [vertices for vertices in self.solved.values() if isinstance(vertices, SpinorVertices)]
        self.has_axes = all(vertices.has_axes for vertices in self._spinors)
        if not self.has_axes:
            self._keep_to_z()
        if self.n_omega > 1 and not all(vertices.keeps_time_reversal for vertices in self._spinors):
            self.n_omega = 1
            self.notes.append("Only ω = 0 is given: the others need time reversal, with real orbitals.")

    def _vertices(self, site: int) -> Vertices:
        stored = Stored(self.run.archive.of_site(site), self.run.impurity(site))
        if self.mixes_spins:
            return SpinorVertices(stored)
        if stored.impurity.has_segments or not self._drops_elements(site):
            return Vertices(stored)
        self.notes.append(
            f"The local G of site {site} has elements that its Σ leaves out. So does the ladder, which makes it the "
            'response of this very loop. With self_energy = "matrix", both keep them.'
        )
        return Vertices(stored, joins_blocks=False)

    def _drops_elements(self, site: int) -> bool:
        """Whether symmetry allows the local G an element between two of the impurity's blocks."""
        if not (lattice := self.run.wannier):
            return False
        hamiltonian, mesh = lattice.tight_binding(self.run.impurity(site).beta)
        orbitals, z = self.places[-1].stop, self.run.impurity(site).mu + 0.5j * lattice.hopping_scale
        G = MeshBubble.sum_on(hamiltonian, mesh, orbitals)(z * np.eye(orbitals)[None], np.array([z])).G[0]
        G, block_of = np.abs(G[self.places[site], self.places[site]]), self.run.impurity(site).block_of[UP]
        return bool((G * (block_of[:, None] != block_of)).max() > DROPPED * G.max())

    def _keep_to_z(self) -> None:
        assert self.run.lattice
        if any(abs(_of_spin(rotation)[2, 2]) < 0.999 for rotation in self.run.lattice.embedding.rotations):
            raise InputError(
                f"{self.run.archive.path}: there is no lattice susceptibility, since its sites have only the spin's "
                'response along their own z, which differ. Use interaction = "full" and self_energy = "matrix".'
            )
        self.notes.append("The spin's response is given along z alone, since a site has no vertex that flips a spin.")

    @property
    def basis(self) -> Array:
        """The legs' orbitals, as columns over the cell's correlated ones."""
        assert self.run.lattice
        return side_by_side(self.run.lattice.embedding.rotations if self.mixes_spins else self.rotations)

    @property
    def mixed(self) -> list[int]:
        """The copies whose orbitals are mixtures of those of their solved site."""
        return [site for site, rotation in enumerate(self.rotations) if np.abs(rotation).max(axis=1).min() < 0.999]

    @property
    def reversal(self) -> Array:
        """Of all legs, where the spins mix: see `SpinorVertices`."""
        by_site = dict(zip(self.solved, self._spinors, strict=True))
        return block_diag(*(by_site[site].reversal for site in self.solved_as))

    def _joined(self, parts: Callable[[int], Array], axis: int) -> Array:
        return np.concatenate([parts(site) for site in self.solved_as], axis)

    def propagator(self) -> tuple[Propagator, Array]:
        """And the changes of Σ, as [draw, leg, n]."""

        def with_draws(site: int) -> Array:
            Sigma = self.solved[site].on_legs(self.solved[site].stored.Sigma)
            return np.concatenate([_padded(Sigma, 1 + self._resamples), self._loop[site]])

        def statics(site: int) -> Array:
            return self.solved[site].on_legs(lambda a, b: self.solved[site].stored.statics()[:, a, b])

        first = self.run.impurity(0)
        Sigma = self._joined(with_draws, axis=1)
        levels, constant, strength = self._joined(statics, axis=1)
        return Propagator(first.beta, first.mu, self.legs, levels, Sigma[0], (constant, strength)), Sigma[1:]

    @property
    def loop_draws(self) -> int:
        return len(self._loop[0])

    def with_all_draws(self, draws: Array) -> Array:
        """With no change in those that a site's array lacks."""
        return _padded(draws, 1 + self._resamples + self.loop_draws)

    def total(self, channel: str) -> Array:
        """[probe]: the cell's charge, or its spin along z."""
        return self._joined(lambda site: self.solved[site].total(channel), axis=0)

    def local(self, channel: str, m: int) -> Local:
        """Of the whole cell. Its probes and its legs are each site's in turn."""
        solved = {site: self._with_loop(vertices, channel, m) for site, vertices in self.solved.items()}
        sites = [self._of_copy(solved[site], index, channel) for index, site in enumerate(self.solved_as)]
        if len(sites) == 1:
            return sites[0]
        closing = on_diagonal([site.last_L for site in sites], (1, 3)) if self.mixes_spins else None
        chi, L = on_diagonal([site.chi for site in sites], (1, 2)), on_diagonal([site.L for site in sites], (1, 3))
        return Local(chi, L, on_diagonal([site.gamma for site in sites], (1, 3)), closing)

    def _of_copy(self, local: Local, site: int, channel: str) -> Local:
        """With the probes of that site."""
        assert self.run.lattice
        if self.mixes_spins and channel == "spin":
            probes = _of_spin(self.run.lattice.embedding.rotations[site])
        else:
            probes = np.eye(len(self.nearest[site]))[self.nearest[site]]
        closing = None if local.closing is None else local.closing @ probes.T
        return replace(local, chi=probes @ local.chi @ probes.T, L=local.L @ probes.T, closing=closing)

    def _with_loop(self, vertices: Vertices, channel: str, m: int) -> Local:
        length = self._resamples + max(self.loop_draws, 1)
        local = vertices.local(channel, m).map(lambda draws: _padded(draws, length))
        if not self.loop_draws:
            return local
        error = vertices.archive[f"chi_{channel}_iw"].self_consistency_error
        return with_chi_change(local, channel, vertices.total(channel), 0.0 if error is None else error[m])


def on_diagonal(blocks: list[Array], axes: tuple[int, int]) -> Array:
    """Arrays side by side along both of these axes, with zeros between two of them."""
    moved = [np.moveaxis(block, axes, (0, 1)) for block in blocks]
    rows, columns = (slices_of([block.shape[axis] for block in moved]) for axis in range(2))
    shape = list(blocks[0].shape)
    shape[axes[0]], shape[axes[1]] = rows[-1].stop, columns[-1].stop
    whole = np.zeros(shape, complex)
    for block, row, column in zip(moved, rows, columns, strict=True):
        np.moveaxis(whole, axes, (0, 1))[row, column] = block
    return whole


def _of_orbitals(rotation: Array) -> Array:
    """The part of a rotation of flavors that acts on the orbitals. A paramagnet does not notice the rest."""
    blocks = [rotation[rows, columns] for rows, columns in product(BY_SPIN, repeat=2)]
    left, _, right = np.linalg.svd(max(blocks, key=lambda block: float(np.linalg.norm(block))))
    return left @ right


def _of_spin(rotation: Array) -> Array:
    """[axis of the copy, axis of its solved site]."""
    spins = np.kron(np.eye(len(rotation) // 2), PAULI)
    return np.einsum("iab,jba->ij", adjoint(rotation) @ spins @ rotation, spins).real / len(rotation)


def _padded(draws: Array, length: int) -> Array:
    if len(draws) == length:
        return draws
    return np.concatenate([draws, np.zeros((length - len(draws), *draws.shape[1:]))])
