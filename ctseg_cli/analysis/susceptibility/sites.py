"""The local parts of all sites of a cell, side by side.

The legs of a copy are those of its solved site: the Hamiltonian is brought into those orbitals. Only the densities that
a ladder begins and ends with are put in the copy's order.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...model.flavors import BY_SPIN
from ...model.grids import Array
from ...model.lattice.embedding import slices_of
from ...model.lattice.sampled_bands import side_by_side
from ..solved_run import SolvedRun
from .bubble import Propagator
from .legs import Legs
from .local import Local, Vertices
from .loop_noise import Sigma_changes, with_chi_change


class Sites:
    """Their draws are the resamples, which all sites share, and then the noise of the loop."""

    def __init__(self, run: SolvedRun) -> None:
        assert run.lattice
        self.run, embedding = run, run.lattice.embedding
        self.solved = {site: Vertices(run.archive.of_site(site), run.impurity(site)) for site in run.solved_sites}
        self.solved_as = [embedding.solved[number] for number in embedding.solved_as]
        self.rotations = [_of_orbitals(rotation) for rotation in embedding.rotations]
        self.n_nu, self.n_omega = self.solved[0].n_nu, self.solved[0].n_omega
        self.places = slices_of([len(rotation) for rotation in self.rotations])
        """Of each site's orbitals."""
        self.legs = Legs.of_cell([self.solved[site].legs for site in self.solved_as])
        self._leg_places = slices_of([self.solved[site].legs.size for site in self.solved_as])
        self._nearest = [linear_sum_assignment(-np.abs(rotation))[1] for rotation in self.rotations]
        self._resamples = max(vertices.draws for vertices in self.solved.values())
        self._loop = {site: Sigma_changes(vertices.archive, vertices.legs) for site, vertices in self.solved.items()}

    @property
    def basis(self) -> Array:
        """The legs' orbitals, as columns over the cell's correlated ones."""
        return side_by_side(self.rotations)

    @property
    def mixed(self) -> list[int]:
        """The copies whose orbitals are mixtures of those of their solved site."""
        return [site for site, rotation in enumerate(self.rotations) if np.abs(rotation).max(axis=1).min() < 0.999]

    def _joined(self, parts: Callable[[int], Array], axis: int) -> Array:
        return np.concatenate([parts(site) for site in self.solved_as], axis)

    def propagator(self) -> tuple[Propagator, Array]:
        """And the changes of Σ, as [draw, leg, n]."""

        def with_draws(site: int) -> Array:
            return np.concatenate([_padded(self.solved[site].Sigma(), 1 + self._resamples), self._loop[site]])

        first = self.run.impurity(0)
        Sigma = self._joined(with_draws, axis=1)
        levels, constant, strength = self._joined(lambda site: self.solved[site].statics(), axis=1)
        return Propagator(first.beta, first.mu, self.legs, levels, Sigma[0], (constant, strength)), Sigma[1:]

    @property
    def _loop_draws(self) -> int:
        return len(self._loop[0])

    def local(self, channel: str, m: int) -> Local:
        """Of the whole cell. Its orbitals and its legs are each site's in turn."""
        solved = {site: self._with_loop(vertices, channel, m) for site, vertices in self.solved.items()}
        orbitals, legs = self.legs.orbitals, self.legs.size
        count = 2 * self.n_nu
        draws = 1 + self._resamples + self._loop_draws
        shapes = (orbitals, orbitals), (legs, count, orbitals), (legs, count, legs, count)
        whole = Local(*(np.zeros((draws, *shape), complex) for shape in shapes))
        for site, order, place, of_legs in zip(
            self.solved_as, self._nearest, self.places, self._leg_places, strict=True
        ):
            whole.chi[:, place, place] = solved[site].chi[:, order][:, :, order]
            whole.L[:, of_legs, :, place] = solved[site].L[..., order]
            whole.gamma[:, of_legs, :, of_legs] = solved[site].gamma
        return whole

    def _with_loop(self, vertices: Vertices, channel: str, m: int) -> Local:
        length = self._resamples + max(self._loop_draws, 1)
        local = Local(*(_padded(part, length) for part in vars(vertices.local(channel, m)).values()))
        error = vertices.archive[f"chi_{channel}_iw"].self_consistency_error
        return with_chi_change(local, channel, 0.0 if error is None else error[m]) if self._loop_draws else local


def _of_orbitals(rotation: Array) -> Array:
    """The part of a rotation of flavors that acts on the orbitals. A paramagnet does not notice the rest."""
    blocks = [rotation[rows, columns] for rows, columns in product(BY_SPIN, repeat=2)]
    left, _, right = np.linalg.svd(max(blocks, key=lambda block: float(np.linalg.norm(block))))
    return left @ right


def _padded(draws: Array, length: int) -> Array:
    return np.concatenate([draws, np.zeros((length - len(draws), *draws.shape[1:]))])
