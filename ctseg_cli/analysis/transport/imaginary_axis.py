"""The currents' bubble from the measured Σ(iν): what σ(Ω) must give, with no continuation in it.

Π(iω) = −(1/β) Σ_ν ⟨Tr v G(iν) v G(iν + iω)⟩_k = (2/π) ∫₀^∞ dΩ Ω² σ(Ω)/(Ω² + ω²)
"""

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline

from ...estimate.results import Quantity
from ...model.grids import Array, adjoint, bosonic, fermionic, sparse_indices
from ...model.lattice.k_sum import inverted
from ...model.matsubara import Matsubara
from ..solved_run import SolvedRun
from .currents import Currents, times_velocities

CHECKED = np.array([0, 1, 2, 4])
"""The bosonic indices. At the first, Π is the f-sum."""

TOLERANCE = 0.006
"""The sum over k ends when the band of Π is below this share."""

FAR = 100.0
"""Beyond so many times the spectrum's range, the terms are taken to fall like 1/ν²."""

WORK = 2**22
"""Points × frequencies × functions² that are worked on at a time."""


def from_conductivity(energy: Array, sigma: Array, beta: float) -> Array:
    """Π[draw, axis, m] from σ[draw, Ω, axis, axis]."""
    squared = energy[:, None] ** 2 + 1e-300
    kernel = squared / (squared + bosonic(beta, CHECKED) ** 2)
    return 2 / np.pi * simpson(np.einsum("deaa,em->dame", sigma, kernel), x=energy)


def _among_diagonals(projector: Array) -> Array:
    """[axis, axis]: the part of a projector that needs no off-diagonal element, or else the unit matrix."""
    diagonal = np.einsum("aacc->ac", projector)
    needs_others = np.any(np.einsum("aacd->acd", projector) * (1 - np.eye(len(diagonal))))
    return np.eye(len(diagonal)) if needs_others else diagonal


class ImaginaryAxis:
    """`scattering` is added to −Im Σ of all functions, and `reach` is the spectrum's range."""

    def __init__(self, run: SolvedRun, currents: Currents, scattering: float, reach: float) -> None:
        self.run, self.currents, self.scattering = run, currents, scattering
        self.beta = run.impurity(0).beta
        self.n = sparse_indices(int(FAR * reach * self.beta / (2 * np.pi)) + 20, dense=8, growth=1.3)
        self.needed = np.unique(self.n[:, None] + CHECKED)

    def correlation(self, projector: Array, most_points: int) -> Quantity:
        """Π[axis, m]. Its error holds that of Σ, and that of the sum over k."""
        zeta = self._zeta(0.0)
        count = min(512, most_points // 2)
        alike = _among_diagonals(projector)
        first = self.currents.first(count)
        noise = alike @ (self._on_points(first, self._zeta(1.0)) - self._on_points(first, zeta))
        summed = self.currents.zone.converged(
            lambda points, _: alike @ self._on_points(points, zeta)[None],
            np.ones(1),
            count,
            most_points - count,
            lambda found: np.array([found.band.max() > TOLERANCE * found.mean.max()]),
        )
        return Quantity(summed.mean[0], np.hypot(noise, summed.band[0]))

    def _zeta(self, errors: float) -> Array:
        """With Im Σ raised by so many error bars."""
        run, lattice = self.run, self.currents.lattice
        z = 1j * fermionic(self.beta, self.needed)
        sites = []
        for site in run.solved_sites:
            measured = run.archive.of_site(site)["Sigma_iv"]
            impurity = run.impurity(site)
            unit = np.eye(impurity.flavors)
            raised = measured.mean + 1j * errors * measured.error.imag * unit[..., None]
            Sigma = Matsubara.of_result(run.archive.result.arrays["nu"], raised).at(self.needed)
            sites.append((z + impurity.mu)[:, None, None] * unit - impurity.one_body - Sigma)
        whole = lattice.with_ligands(lattice.zeta(sites), z)
        return whole + 1j * self.scattering * np.eye(whole.shape[-1])

    def _on_points(self, points: Array, zeta: Array) -> Array:
        terms = np.zeros((points.shape[1] - 1, len(CHECKED), len(self.n)))
        across = np.zeros(terms.shape[:2])
        for own_points, own_zeta in self.currents.by_block(points, zeta):
            for part in np.array_split(own_points, min(1 + len(points) * own_zeta.size * 4 // WORK, len(points))):
                G = inverted(own_zeta - part[:, 0, None])
                Gv = times_velocities(G, part)
                below = times_velocities(adjoint(G[:, : CHECKED.max()]), part)
                first = Gv[:, np.searchsorted(self.needed, self.n)]
                for index, m in enumerate(CHECKED):
                    second = Gv[:, np.searchsorted(self.needed, self.n + m)]
                    terms[:, index] += np.einsum("kzman,kznam->az", first, second).real
                    across[:, index] += np.einsum("kzman,kznam->a", below[:, :m], Gv[:, :m][:, ::-1]).real
        return -self.currents.lattice.degeneracy(zeta) / len(points) / self.beta * (2 * self._summed(terms) + across)

    def _summed(self, terms: Array) -> Array:
        """Over all n ≥ 0. Times ν(ν + ω), the terms are smooth in log ν."""
        every = np.arange(self.n[-1] + 1)

        def squared(n: Array) -> Array:
            return (n + 0.5) * (n + 0.5 + CHECKED[:, None])

        smooth = CubicSpline(np.log(self.n + 0.5), terms * squared(self.n), axis=-1)(np.log(every + 0.5))
        return np.sum(smooth / squared(every), axis=-1) + smooth[..., -1] / (len(every) + CHECKED / 2)
