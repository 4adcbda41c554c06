"""A solve's results on TRIQS's meshes and in its conventions, still as plain arrays [index, index, point]."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from ..archive.triqs_export import with_smooth_tail
from ..estimate.jackknife import Quantity, Results, average
from ..estimate.matrices import inverse, product
from ..estimate.self_energy import Block
from ..estimate.solution import Solution
from ..estimate.spin_bath import SpinLines
from ..model import fock
from ..model.grids import Array, adjoint, fermionic
from ..qmc.kernel import kernel_for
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
        impurity, results, given = self.solution.plan.impurity, self.results, self.given
        found = self._on_frequencies() | self._in_time() | {"Sigma_moments": self._moments, "G_l": results["G_l"]}
        found |= {"occupations": results["density_matrix"], "nn_static": results["nn"]}
        own = np.ix_(given.flavors, given.flavors)
        arrays, errors = ({name: getattr(one, part)[own] for name, one in found.items()} for part in ("mean", "error"))
        tau = np.linspace(0, given.beta, self.meshes.n_tau)
        arrays |= {"Delta_tau": impurity.bath.at_tau(given.beta, tau)[own], "h": impurity.one_body[own]}
        order = Quantity.of(self.solution.statics.order[:, given.flavors].sum(axis=1))
        for name, quantity in (
            ("average_sign", results["sign"]),
            ("average_order", order),
            ("state_hist", self._states()),
        ):
            arrays[name], errors[name] = quantity.mean[()], quantity.error[()]
        bins = self.solution.bins
        histograms = bins["orders"].sum(axis=0)[impurity.flavors :] / bins["weight"].sum()
        groups = len(self.solution.plan.order_groups)
        arrays["order_histograms"] = histograms[:groups]
        if impurity.spin_bath:
            Sperp = Quantity.of(
                SpinLines(self.solution.plan, bins, impurity.spin_bath).in_time(self.meshes.n_tau_bosonic)
            )
            arrays["Sperp_tau"], errors["Sperp_tau"] = Sperp.mean, Sperp.error
            arrays |= {"average_order_Jperp": float(results["spin_order"].mean), "line_histograms": histograms[groups:]}
        arrays |= {
            "autocorrelation_time": float(results["autocorrelation_time"].mean),
            "kernel": kernel_for(impurity).name,
        }
        arrays["sampling_seconds"] = float(bins["cpu_seconds"].sum())
        if self.solution.plan.measure.atom_density_matrix:
            arrays["fock_density_matrix"] = self._density_matrix()
        return arrays, errors

    @cached_property
    def _Sigma(self) -> Array:
        """[a, b, n] with a smooth tail, so that TRIQS can fit that on any mesh."""
        impurity, nu, measured = self.solution.plan.impurity, self.results.arrays["nu"], self.results["Sigma_iv"]
        share = float(np.mean(nu > SERIES_FROM * impurity.energy_scale))
        return with_smooth_tail(measured, nu, impurity.is_complex, self._moments.mean, share)

    def _on_frequencies(self) -> dict[str, Quantity]:
        """With the script's own G₀, where it has given one. Each block meets Dyson's equation by itself."""
        given, impurity, n = self.given, self.solution.plan.impurity, self.meshes.n_iw
        nu, measured = self.results.arrays["nu"][:n], self.results["Sigma_iv"]
        Sigma = Quantity(self._Sigma[..., :n], measured.error[..., :n])
        smooth = np.moveaxis(with_smooth_tail(Sigma, nu, impurity.is_complex, self._moments.mean), -1, 0)
        inverse_G0 = impurity.inverse_G0(nu, list(range(impurity.flavors))) + np.diag(impurity.half_field)
        if given.inverse_G0 is not None:
            inverse_G0[:, given.flavors[:, None], given.flavors] = np.moveaxis(given.inverse_G0, -1, 0) - given.h
        block_of = given.by_flavor(1 + given.structure.block_of, 1)
        within = block_of[:, None] == block_of
        G = np.linalg.inv(inverse_G0 - smooth)
        if np.any(G * ~within):
            G, inverse_G0 = G * within, inverse_G0 * within
            smooth = inverse_G0 - np.linalg.inv(G)
        G_error = self.results["G_improved_iv"].error[..., :n]
        functions = {"Sigma_iw": (smooth, Sigma.error), "G_iw": (G, G_error), "inverse_G0": (inverse_G0, 0 * G_error)}
        return {name: Quantity(np.moveaxis(values, 0, -1), error) for name, (values, error) in functions.items()}

    def _in_time(self) -> dict[str, Quantity]:
        blocks, beta, count = self.solution.blocks, self.given.beta, self.meshes.n_tau

        def functions(block: Block, inverse_G0: Array, Sigma: Array, times: int) -> Array:
            """G and F as [sample, τ, a, b], one after the other along τ."""
            G, first = inverse(inverse_G0 + block.half_field - Sigma), _Sigma_0(block)[: len(Sigma), None]
            of_G = to_time(G, adjoint(G), np.eye(len(block.flavors)), beta, times)
            both = np.hstack([of_G, to_time(product(Sigma, G), adjoint(product(G, Sigma)), first, beta, times)])
            return both if blocks.plan.impurity.is_complex else both.real

        def of_samples(block: Block) -> Array:
            return functions(block, block.inverse_G0, block.Sigma + block.half_field, ERROR_TIMES)

        def of_mean(block: Block) -> Array:
            """On frequencies that reach beyond the bath's energies too."""
            nu = fermionic(beta, np.arange(max(len(block.nu), int(2 * block.plan.bandwidth))))
            Sigma = _with_tail(np.moveaxis(self._Sigma[block.square], -1, 0), _Sigma_0(block)[0], nu)
            return np.repeat(
                functions(block, block.plan.impurity.inverse_G0(nu, block.flavors), Sigma[None], count), 2, 0
            )

        errors = blocks.quantity(of_samples, "").error
        parts = zip(
            ("G_tau", "F_tau"), np.split(blocks.quantity(of_mean, "").mean, 2, -1), np.split(errors, 2, -1), strict=True
        )
        fermions = {name: Quantity(mean, _on_times(error, count, 1)) for name, mean, error in parts}
        chi, density = self.results["chi_tau"], self.results["density"]
        nn = np.outer(density.mean, density.mean)[..., None] - chi.mean
        of_product = np.outer(density.mean, density.error)
        error = np.hypot(chi.error, (of_product + of_product.T)[..., None])
        points = self.meshes.n_tau_bosonic
        return fermions | {"nn_tau": Quantity(_on_times(nn, points, 3), _on_times(error, points, 1))}

    @cached_property
    def _moments(self) -> Quantity:
        """Σ⁰ and Σ¹. What is not measured of Σ¹ comes from the tail, and is noisy."""
        blocks = self.solution.blocks

        def both(block: Block) -> Array:
            Sigma_0, nu = _Sigma_0(block), block.nu[block.nu > min(block.plan.impurity.energy_scale, block.nu[-20])]
            tail = 1j * nu[:, None, None] * ((block.Sigma + block.half_field)[:, -len(nu) :] - Sigma_0[:, None])
            weights = np.linalg.pinv((nu[0] / nu)[:, None] ** [1, 3, 5])[0] * nu[0] / nu  # the noise grows like ν
            Sigma_1 = np.tensordot(weights, (tail + adjoint(tail)) / 2, (0, 1))
            if block.plan.impurity.spin_bath is None and block.plan.impurity.screening.knows_tail:
                np.einsum("saa->sa", Sigma_1)[...] = measured[:, block.flavors]
            if "atom_density_matrix" in self.solution.bins.sums and not len(block.plan.impurity.screening.modes):
                of_atom = self._anticommutators(block.flavors) - Sigma_0 @ Sigma_0
                Sigma_1 = np.where(np.eye(len(block.flavors)), Sigma_1, (of_atom + adjoint(of_atom)) / 2)
            return np.stack([Sigma_0, Sigma_1], axis=1)

        measured = self.solution.Sigma_1
        return blocks.quantity(both, "")

    def _anticommutators(self, flavors: list[int]) -> Array:
        """Samples of ⟨{q_a, q†_b}⟩, with q = [c, H_int]."""
        plan, bins = self.solution.plan, self.solution.bins
        c, H_int = fock.annihilators(plan.impurity.flavors), plan.atom.H_int
        phases = np.diag(plan.basis.phases) if plan.impurity.is_complex else np.ones(len(c))
        q = [c[a] @ H_int - H_int @ c[a] for a in flavors]
        operators = [first @ fock.adjoint(second) + fock.adjoint(second) @ first for first in q for second in q]
        means = average(bins["atom_density_matrix"] @ plan.atom.blocks_of(operators).T, bins["chi_weight"])
        return means.reshape(-1, len(q), len(q)) * np.outer(phases[flavors], phases[flavors].conj())

    def _states(self) -> Quantity:
        """Bit i of a state's number is the occupation of index i."""
        samples, flavors = self.solution.statics.states, self.given.flavors
        number = self.solution.plan.impurity.layout.occupations[:, flavors] @ (1 << np.arange(len(flavors)))
        return Quantity.of(np.array([np.bincount(number, own) for own in samples]))

    def _density_matrix(self) -> Any:
        """A sparse matrix between the states of `_states`, whose creators stand in the order of the indices."""
        plan, bins, flavors = self.solution.plan, self.solution.bins, self.given.flavors
        if plan.impurity.has_segments:
            return sparse.diags_array(self._states().mean).tocsr()
        n = plan.impurity.layout.occupations
        phases = np.prod(np.diag(plan.basis.phases) ** n, axis=1) if plan.impurity.is_complex else 1.0
        rho = plan.atom.fock_density_matrix(bins["atom_density_matrix"].sum(axis=0) / bins["chi_weight"].sum())
        own = n[:, flavors]
        signs = phases * (-1.0) ** np.sum((own @ np.triu(flavors[:, None] > flavors)) * own, axis=1)
        number, filler = own @ (1 << np.arange(len(flavors))), n.sum(axis=1) - own.sum(axis=1)
        maps = (sparse.csr_array((signs * (filler == value), (number, np.arange(len(n))))) for value in (0, 1))
        return sum(one @ rho @ one.conj().T for one in maps)


def _Sigma_0(block: Block) -> Array:
    return block.statics.Sigma_0[:, block.flavors, None] * np.eye(len(block.flavors)) + block.fock


def _with_tail(Sigma: Array, Sigma_0: Array, nu: Array) -> Array:
    """Σ[n, a, b] on all of `nu`. Beyond its last point, the odd part falls like 1/ν and the even part like 1/ν²."""
    last, ratio = Sigma[-1] - Sigma_0, (nu[len(Sigma) - 1] / nu[len(Sigma) :])[:, None, None]
    even = (last + adjoint(last)) / 2
    return np.concatenate([Sigma, Sigma_0 + (last - even) * ratio + even * ratio**2])


def to_time(positive: Array, negative: Array, first: Array, beta: float, count: int) -> Array:
    """[sample, τ, a, b] at `count` times, from [sample, n, a, b] at iν and at −iν, and the term in 1/iν."""
    z = 1j * fermionic(beta, np.arange(positive.shape[1]))[:, None, None]
    last, x = slice(-max(len(z) // 8, 1), None), np.linspace(0, 1, count)[:, None, None]
    even, odd = (positive + negative) / 2, (positive - negative) / 2 - first / z
    second, third = (np.mean(own[:1, last] * z[last] ** power, axis=1) for own, power in ((even, 2), (odd, 3)))
    even, odd = even - second / z**2, odd - third / z**3

    def summed(values: Array) -> Array:
        """Σ_n e^{−iντ} values, with n folded onto the number of intervals."""
        period = count - 1
        padded = np.pad(values, ((0, 0), (0, -len(z) % period), (0, 0), (0, 0)))
        sums = np.fft.fft(padded.reshape(len(values), -1, period, *values.shape[2:]).sum(axis=1), axis=1)
        return np.exp(-1j * np.pi * x) * np.concatenate([sums, sums[:, :1]], axis=1)

    tail = -first / 2 + second * beta * (2 * x - 1) / 4 + third * beta**2 * x * (1 - x) / 4
    return tail + (summed(even + odd) + summed((even - odd).conj()).conj()) / beta


def _on_times(values: Array, count: int, degree: int) -> Array:
    """From even times along the last axis to `count` of them."""
    times = np.linspace(0, 1, values.shape[-1])
    return make_interp_spline(times, np.nan_to_num(values), min(degree, len(times) - 1), axis=-1)(
        np.linspace(0, 1, count)
    )
