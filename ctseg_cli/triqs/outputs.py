"""A solve's results on TRIQS's meshes and in its conventions, still as plain arrays [index, index, point]."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from ..estimate.matrices import inverse, product
from ..estimate.results import Quantity, Results
from ..estimate.samples import Samples
from ..estimate.self_energy import Block
from ..estimate.solution import Solution
from ..estimate.spin_bath import SpinLines
from ..model.grids import Array, adjoint, fermionic
from ..model.matsubara import Matsubara
from ..qmc.kernel import kernel_for
from .fock_states import fock_density_matrix, state_probabilities
from .moments import moments
from .problem import Given

SERIES_FROM = 2.0
"""In units of the model's energy scale. Above, Σ is a short series in 1/iν."""

ERROR_TIMES = 65
"""The errors of G(τ) and F(τ) are found at so many times, and interpolated."""


@dataclass(frozen=True)
class Meshes:
    """The numbers of points that the script has asked for."""

    n_iw: int
    n_tau: int
    n_l: int
    n_tau_bosonic: int


@dataclass(frozen=True, eq=False)
class Outputs:
    """G and F come from Σ by Dyson's equation, and so share its small noise."""

    given: Given
    meshes: Meshes
    solution: Solution
    results: Results

    def all(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The values, and the errors of those that have any."""
        plan, flavors = self.solution.plan, self.given.flavors
        in_their_order = np.ix_(flavors, flavors)
        matrices = self._on_frequencies() | self._fermions_in_time() | self._other_matrices()
        quantities = {
            name: Quantity(matrix.mean[in_their_order], matrix.error[in_their_order])
            for name, matrix in matrices.items()
        }
        quantities["average_sign"] = self.results["sign"]
        quantities["average_order"] = Quantity.of(Samples(self.solution.statics.order[:, flavors].sum(axis=1)))
        quantities["state_hist"] = state_probabilities(self.solution, flavors)
        if plan.impurity.spin_bath:
            lines = SpinLines(plan, self.solution.bins, plan.impurity.spin_bath)
            quantities["Sperp_tau"] = Quantity.of(Samples(lines.in_time(self.meshes.n_tau_bosonic)))
        values = {name: quantity.mean[()] for name, quantity in quantities.items()}
        errors = {name: quantity.error[()] for name, quantity in quantities.items()}

        tau = np.linspace(0, self.given.beta, self.meshes.n_tau)
        values["Delta_tau"] = plan.impurity.bath.at_tau(self.given.beta, tau)[in_their_order]
        values["h"] = plan.impurity.one_body[in_their_order]
        if plan.measure.atom_density_matrix:
            values["fock_density_matrix"] = fock_density_matrix(self.solution, flavors)
        return values | self._of_the_sampling(), errors

    def _of_the_sampling(self) -> dict[str, Any]:
        plan, bins = self.solution.plan, self.solution.bins
        histograms = bins["orders"].sum(axis=0)[plan.impurity.flavors :] / bins["orders"][:, 0].sum()
        groups = len(plan.order_groups)
        figures = {
            "order_histograms": histograms[:groups],
            "autocorrelation_time": float(self.results["autocorrelation_time"].mean),
            "kernel": kernel_for(plan.impurity).name,
            "sampling_seconds": float(bins["cpu_seconds"].sum()),
        }
        if plan.impurity.spin_bath:
            figures["average_order_Jperp"] = float(self.results["spin_order"].mean)
            figures["line_histograms"] = histograms[groups:]
        return figures

    def _other_matrices(self) -> dict[str, Quantity]:
        return ({"nn_tau": self._nn_in_time()} if "chi_tau" in self.results else {}) | {
            "Sigma_moments": self._moments,
            "G_l": self.results["G_l"],
            "occupations": self.results["density_matrix"],
            "nn_static": self.results["nn"],
        }

    @cached_property
    def _moments(self) -> Quantity:
        return moments(self.solution)

    @cached_property
    def _Sigma(self) -> Matsubara:
        """With a smooth tail, so that TRIQS can fit that on any mesh."""
        impurity, nu, Sigma = self.solution.plan.impurity, self.results.arrays["nu"], self.results["Sigma_iv"]
        measured = Matsubara.of_result(nu, Sigma.mean, *np.moveaxis(self._moments.mean, -1, 0))
        share = float(np.mean(nu > SERIES_FROM * impurity.energy_scale))
        return measured.with_smooth_tail(Sigma.error, impurity.is_complex, share)

    def _on_frequencies(self) -> dict[str, Quantity]:
        """Each of the script's blocks meets Dyson's equation by itself, even where G has elements between two."""
        count, is_complex = self.meshes.n_iw, self.solution.plan.impurity.is_complex
        nu = self.results.arrays["nu"][:count]
        on_mesh = replace(self._Sigma, nu=nu, values=self._Sigma.values[:count])
        Sigma_error = self.results["Sigma_iv"].error[..., :count]
        Sigma = on_mesh.with_smooth_tail(Sigma_error, is_complex).values
        inverse_G0 = self._inverse_G0(nu)
        G = np.linalg.inv(inverse_G0 - Sigma)

        block_of = self.given.by_flavor(1 + self.given.structure.block_of, 1)
        within_blocks = block_of[:, None] == block_of
        if np.any(G * ~within_blocks):
            G = G * within_blocks
            inverse_G0 = inverse_G0 * within_blocks
            Sigma = inverse_G0 - np.linalg.inv(G)

        G_error = self.results["G_improved_iv"].error[..., :count]
        return {
            "Sigma_iw": Quantity(np.moveaxis(Sigma, 0, -1), Sigma_error),
            "G_iw": Quantity(np.moveaxis(G, 0, -1), G_error),
            "inverse_G0": Quantity(np.moveaxis(inverse_G0, 0, -1), 0 * G_error),
        }

    def _inverse_G0(self, nu: Array) -> Array:
        """[ν, a, b]: the script's own where it has given one, and otherwise that of the fitted bath."""
        given, impurity = self.given, self.solution.plan.impurity
        inverse_G0 = impurity.inverse_G0(nu, list(range(impurity.flavors))) + np.diag(impurity.half_field)
        if given.inverse_G0 is not None:
            inverse_G0[:, given.flavors[:, None], given.flavors] = np.moveaxis(given.inverse_G0, -1, 0) - given.h
        return inverse_G0

    def _fermions_in_time(self) -> dict[str, Quantity]:
        blocks, points = self.solution.blocks, self.meshes.n_tau

        def of_samples(block: Block) -> Array:
            return _G_and_F(block, block.nu, block.Sigma + block.half_field, ERROR_TIMES)

        def of_mean(block: Block) -> Array:
            """On frequencies that reach beyond the bath's energies too."""
            nu = fermionic(self.given.beta, np.arange(max(len(block.nu), int(2 * block.plan.bandwidth))))
            smooth = np.moveaxis(self._Sigma.as_result[block.square], -1, 0)
            Sigma = Matsubara(nu[: len(smooth)], smooth, block.whole_static[0]).continued_to(nu)
            return _G_and_F(block, nu, Sigma[None], points)[0]

        G, F = np.split(np.moveaxis(blocks.matrix(of_mean), 0, -1), 2, axis=-1)
        G_error, F_error = np.split(blocks.quantity(of_samples).error, 2, axis=-1)
        return {
            "G_tau": Quantity(G, _interpolated(G_error, points, degree=1)),
            "F_tau": Quantity(F, _interpolated(F_error, points, degree=1)),
        }

    def _nn_in_time(self) -> Quantity:
        """⟨n_a(τ) n_b(0)⟩ = n_a n_b − χ_ab(τ)."""
        chi, density = self.results["chi_tau"], self.results["density"]
        nn = np.outer(density.mean, density.mean)[..., None] - chi.mean
        of_one_factor = np.outer(density.mean, density.error)
        error = np.hypot(chi.error, (of_one_factor + of_one_factor.T)[..., None])
        points = self.meshes.n_tau_bosonic
        return Quantity(_interpolated(nn, points, degree=3), _interpolated(error, points, degree=1))


def _G_and_F(block: Block, nu: Array, Sigma: Array, points: int) -> Array:
    """[sample, τ, a, b], with the `points` of G and then those of F along τ. `Sigma` is samples of the whole Σ."""
    impurity = block.plan.impurity
    G = inverse(impurity.inverse_G0(nu, block.flavors) + block.half_field - Sigma)
    G_tau = Matsubara(nu, G, strength=np.eye(len(block.flavors))).in_time(points)
    F = Matsubara(nu, product(Sigma, G), strength=block.whole_static[: len(Sigma)])
    F_tau = F.in_time(points, at_negative=adjoint(product(G, Sigma)))
    both = np.hstack([G_tau, F_tau])
    return both if impurity.is_complex else both.real


def _interpolated(values: Array, points: int, degree: int) -> Array:
    """From even times along the last axis to so many of them."""
    times = np.linspace(0, 1, values.shape[-1])
    spline = make_interp_spline(times, np.nan_to_num(values), min(degree, len(times) - 1), axis=-1)
    return spline(np.linspace(0, 1, points))
