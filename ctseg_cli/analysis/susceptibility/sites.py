"""The local parts of all sites of a cell, side by side."""

from collections.abc import Callable

import numpy as np

from ...model.flavors import UP, Flavors
from ...model.grids import Array
from ...model.lattice.embedding import slices_of
from ..solved_run import SolvedRun
from .bubble import Propagator
from .local import Local, Vertices
from .loop_noise import Sigma_changes, with_chi_change


class Sites:
    """Their draws are the resamples, which all sites share, and then the noise of the loop."""

    def __init__(self, run: SolvedRun) -> None:
        assert run.lattice
        self.run, first = run, run.impurity(0)
        self.solved = {site: Vertices(run.archive.of_site(site), run.impurity(site)) for site in run.solved_sites}
        copies = [(site.solved_as, site.image) for site in run.archive.sites] or [(0, np.arange(first.flavors))]
        self.copies = [(site, Flavors(len(image)).as_orbitals(image)[0]) for site, image in copies]
        """For each site of the cell, the solved one, and the orbital there that each of its own is."""
        self.n_nu, self.n_omega = self.solved[0].n_nu, self.solved[0].n_omega
        self.places = slices_of([len(order) for _, order in self.copies])
        """Of each site's orbitals."""
        self.orbitals = self.places[-1].stop
        self._resamples = max(vertices.draws for vertices in self.solved.values())
        self._loop = {site: Sigma_changes(vertices.archive) for site, vertices in self.solved.items()}

    def _joined(self, parts: Callable[[int], Array]) -> Array:
        """From each solved site's [..., orbital, n]."""
        return np.concatenate([parts(site)[..., orbitals, :] for site, orbitals in self.copies], axis=-2)

    def propagator(self) -> tuple[Propagator, Array]:
        """And the changes of Σ, as [draw, orbital, n]."""
        run, first = self.run, self.run.impurity(0)

        def with_draws(site: int) -> Array:
            return np.concatenate([_padded(self.solved[site].Sigma(), 1 + self._resamples), self._loop[site]])

        def static(site: int) -> Array:
            archive = self.solved[site].archive
            parts = run.impurity(site).levels, archive["Sigma_0"].mean, np.nan_to_num(archive["Sigma_1"].mean)
            return np.array(parts)[:, UP, None]

        Sigma, (levels, constant, weight) = self._joined(with_draws), self._joined(static)[..., 0]
        return Propagator(first.beta, first.mu, levels, Sigma[0], (constant, weight)), Sigma[1:]

    @property
    def _loop_draws(self) -> int:
        return len(self._loop[0])

    def local(self, channel: str, m: int) -> Local:
        """Of the whole cell. Its orbitals are each site's in turn."""
        solved = {site: self._with_loop(vertices, channel, m) for site, vertices in self.solved.items()}
        size, count, draws = self.orbitals, 2 * self.n_nu, 1 + self._resamples + self._loop_draws
        shapes = (size, size), (size, count, size), (size, count, size, count)
        whole = Local(*(np.zeros((draws, *shape), complex) for shape in shapes))
        for place, (site, order) in zip(self.places, self.copies, strict=True):
            of_site = solved[site]
            whole.chi[:, place, place] = of_site.chi[:, order][:, :, order]
            whole.L[:, place, :, place] = of_site.L[:, order][..., order]
            whole.gamma[:, place, :, place] = of_site.gamma[:, order][:, :, :, order]
        return whole

    def _with_loop(self, vertices: Vertices, channel: str, m: int) -> Local:
        length = self._resamples + max(self._loop_draws, 1)
        local = Local(*(_padded(part, length) for part in vars(vertices.local(channel, m)).values()))
        error = vertices.archive[f"chi_{channel}_iw"].self_consistency_error
        return with_chi_change(local, channel, 0.0 if error is None else error[m]) if self._loop_draws else local


def _padded(draws: Array, length: int) -> Array:
    return np.concatenate([draws, np.zeros((length - len(draws), *draws.shape[1:]))])
