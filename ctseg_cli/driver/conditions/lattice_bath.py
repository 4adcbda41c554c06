"""DMFT's condition: the bath is the one that makes the impurity's G equal to the lattice's local G."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...estimate.compact import add_projections
from ...estimate.energy import Energy
from ...estimate.matrices import product
from ...estimate.results import Quantity, Results
from ...estimate.solution import Solution
from ...model.bath import Bath, frequency_kernel
from ...model.grids import Array, adjoint, fermionic, rotated, sparse_indices, without_rounding
from ...model.impurity import Impurity
from ...model.lattice.embedding import positive_parts, slices_of
from ...model.lattice.lattice import Beginning, Lattice
from ...model.lattice.thermal_sums import local_trace_log
from ...model.lattice.wannier import NOTABLE_OFF_DIAGONAL
from ...model.matsubara import Matsubara, with_far_tail
from ...model.pole_fit import as_real, causal_weights, mirrored, pole_grid
from ...model.problem import Problem
from .condition import WATCHED, Condition, Scales, Solved, State

INSULATING_START = 1e-3
"""The share of the first bath that leaves an almost isolated atom."""

SHIFT = "overlap"
"""The name of `OverlapShift`'s unknowns."""

FAR = -3
"""The place in `summed_nu` at which a function is its tail, and rounding does not yet hide that."""


class LatticeBath(Condition):
    """The unknowns are Δ[row, ν] on a sparse set of frequencies, then each row's coefficient of 1/iν.

    Mixing, convergence and the loop's error bars see only those rows, and need not know whether Σ is a matrix.
    """

    name = "bath"

    def __init__(self, problem: Problem, scales: Scales, lattice: Lattice) -> None:
        self.problem, self.lattice = problem, lattice
        self.unit = self.watched_unit = scales.unit
        self.embedding = lattice.paramagnetic_embedding if problem.paramagnetic else lattice.embedding
        self.rows = len(self.embedding.equal_rows)
        beta = problem.impurity.beta
        self.n_nu = max(64, int(beta * scales.widest / np.pi))
        self.n = sparse_indices(self.n_nu)
        self.nu = fermionic(beta, self.n)
        self.summed_nu = with_far_tail(self.nu) if lattice.has_charge_off_sites else self.nu
        """The ligands' charge needs some beyond the measured ones, where Σ is its tail."""
        self.poles = mirrored(pole_grid(beta, 4 * scales.widest))
        self.watched = (len(self.n) * np.arange(2 * self.rows)[:, None] + WATCHED).ravel()
        # The noise of Δ falls like 1/ν² once ν is above the band and the Hubbard bands.
        self.fit_weight = 1 + (self.nu / (self.unit + np.abs(problem.impurity.U_scr).max() / 2)) ** 2

    def first_guess(self) -> Array:
        problem = self.problem
        given = self._rows_of([site.bath for site in problem.sites]) if problem.has_bath else None
        beginning = Beginning(self.nu, problem.models, problem.impurity, self.unit, problem.filling is not None, given)
        Delta, strength = self.lattice.first_bath(beginning)
        share = INSULATING_START if problem.iteration.start == "insulator" else 1.0
        averaged = self.embedding.averaged
        return share * self.joined(averaged(Delta), averaged(strength[:, None])[:, 0])

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        """Give each site the causal bath that is nearest to its Δ."""
        baths = self._causal_baths(state[self.name])
        return [replace(site, bath=bath) for site, bath in zip(sites, baths, strict=True)]

    def respond(self, solved: Solved) -> Array:
        """Δ = ζ − 1/G_loc."""
        local, zeta = self.summed(solved)
        Delta = self.embedding.averaged(local.hybridization(zeta)[..., : len(self.nu)])
        if not self.lattice.sites_overlap:
            return self.joined(Delta, self.lattice.second_moments)
        constant, strength = self.far_tail(solved)
        return self.joined(Delta - constant[..., None], strength)

    def far_tail(self, solved: Solved) -> tuple[Array, Array]:
        """Samples of the constant of ζ − 1/G_loc and of its coefficient of 1/iν, where the sites overlap."""
        local, zeta = self.summed(solved)
        Delta = self.embedding.averaged(local.hybridization(zeta))[..., FAR]
        return Delta.real, -self.summed_nu[FAR] * Delta.imag

    def summed(self, solved: Solved) -> tuple[Any, Array]:
        """The lattice's local functions, and the samples [sample, row, ν] of ζ, on `summed_nu`."""
        if self.name not in solved.shared:
            zeta = self.embedding.rows([self._zeta_of(*site) for site in enumerate(solved.solutions)])
            zeta = self._with_tail(self.embedding.averaged(zeta)) + self._shift(solved)
            z = 1j * self.summed_nu + solved.state["mu"][0]
            solved.shared[self.name] = self.lattice.local(zeta[0], z), zeta
        return solved.shared[self.name]

    def _shift(self, solved: Solved) -> Array:
        """[row, 1]: what the impurities have among their levels, and the lattice has not."""
        return solved.state.get(SHIFT, np.zeros(self.rows))[:, None]

    def _zeta_of(self, number: int, solution: Solution) -> Array:
        """Samples [sample, ν, a, b] of iν + μ − h − Σ. Noise must not carry it across the real axis."""
        impurity = solution.plan.impurity
        unit = np.eye(impurity.flavors)
        Sigma = solution.blocks.matrix(lambda block: block.Sigma[:, self.n])
        zeta = 1j * self.nu[:, None, None] * unit - impurity.centered_one_body - Sigma
        if self.embedding.has_diagonal_Sigma(number):
            lowest = np.einsum("snaa->sna", zeta).imag
        else:  # one shift for all samples and eigenvalues
            lowest = np.linalg.eigvalsh(np.nan_to_num(zeta[0] - adjoint(zeta[0])) / 2j)[:, :1]
        return zeta + 1j * np.maximum(self.nu[:, None] / 2 - lowest, 0)[..., None] * unit

    def _with_tail(self, zeta: Array) -> Array:
        """From `nu` to `summed_nu`. All of ζ but its iν has the tail of a Σ."""
        tail = self.summed_nu[len(self.nu) :]
        unit = self.embedding.unit_rows[:, None]
        rest = Matsubara.of_scalars(self.nu, zeta - 1j * self.nu * unit)
        return np.concatenate([zeta, 1j * tail * unit + rest.beyond(tail)[..., 0, 0]], axis=-1)

    def energies(self, solved: Solved) -> dict[str, Array]:
        """At self-consistency, all hopping that a site takes part in has the energy Tr ΔG."""
        of_sites = [Energy(solution).one_body + solution.statics.kinetic_energy for solution in solved.solutions]
        return {"band": self.problem.copies @ of_sites}

    def potential(self, solved: Solved) -> float:
        """Tr ln G of the lattice, less that of the impurities. Being stationary in Σ too, it has next to no noise."""
        beta, mu = self.problem.impurity.beta, float(solved.state["mu"][0])
        nu, rows = self._on_sites(solved)
        of_impurities = 0.0
        for solution, copies, matrices in zip(
            solved.solutions, self.problem.copies, self.embedding.matrices(rows), strict=True
        ):
            Delta = np.moveaxis(solution.plan.impurity.bath.at_frequency(nu), -1, 0)
            of_impurities += copies * local_trace_log(Matsubara(nu, matrices[:-1] + Delta, matrices[-1]), beta, mu)
        return self.lattice.trace_log(self.in_lattice(solved), beta, mu) - of_impurities

    def in_lattice(self, solved: Solved) -> Matsubara:
        """The rows of h + Σ, as the lattice's sums over all frequencies take them."""
        nu, rows = self._on_sites(solved)
        rows = self.lattice.embedding.rows(self.embedding.matrices(rows - self._shift(solved)))
        return Matsubara.of_scalars(nu, rows[:, :-1], rows[:, -1].real)

    def _on_sites(self, solved: Solved) -> tuple[Array, Array]:
        """Some frequencies, and the impurities' h + Σ[row, ν] on them, followed by its constant."""
        n = sparse_indices(min(solution.plan.n_nu for solution in solved.solutions))
        nu = with_far_tail(fermionic(self.problem.impurity.beta, n))
        Sigmas = [_on_site(solution, n, nu, float(solved.state["mu"][0])) for solution in solved.solutions]
        return nu, self.embedding.averaged(self.embedding.rows(Sigmas))

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        """On a Wannier lattice: each site's levels.

        After the last solve also what it drops of Δ, and what the continuation of a matrix Σ needs.
        """
        if not (lattice := self.problem.wannier):
            return
        for solution, site in zip(solved.solutions, results, strict=True):
            levels = Quantity.exact(solution.plan.impurity.levels)
            site.add("levels", levels, "flavor", "ε_a: the on-site energies less the double counting")
        if solved.solutions[0].plan.brief:
            return
        for number, share in enumerate(lattice.dropped_Delta(self.summed(solved)[0])):
            solution, site = solved.solutions[number], results[number]
            description = "the largest |Δ_ab|/√|Δ_aa Δ_bb| that the solve drops"
            site.add("Delta_off_diagonal", Quantity.exact(share), "", description)
            if share > NOTABLE_OFF_DIAGONAL:
                site.warnings.append(lattice.dropped_Delta_warning(self.embedding.solved[number], share))
            if not self.embedding.has_diagonal_Sigma(number):
                parts, _ = positive_parts(self.embedding.components[number])
                add_projections(site, solution.blocks, solution.statics.Sigma_0, solution.Sigma_1, parts)

    def as_solved(self, unknowns: Array) -> Array:
        """With Δ as the causal baths have it."""
        Delta, _ = self._rows_of(self._causal_baths(unknowns))
        return self.joined(Delta, self.split(unknowns)[1])

    def _rows_of(self, baths: list[Bath]) -> tuple[Array, Array]:
        """Δ[row, ν], and its coefficient of 1/iν."""
        Delta = self.embedding.rows([np.moveaxis(bath.at_frequency(self.nu), -1, 0) for bath in baths])
        return Delta, self.embedding.static_rows([bath.weights.sum(axis=-1) for bath in baths])

    def metric(self, compressibility: float) -> Array:
        """Δ is measured against the hopping, and falls like 1/ν."""
        of_Delta = np.ones((self.rows, 1)) * (1 + 1j) / (self.unit + self.nu)
        return self.joined(of_Delta, np.full(self.rows, self.unit**-2))

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        """δG = G δΔ G."""
        nu = results.arrays["nu"]
        G = np.moveaxis(results["G_iv"].mean, -1, 0)
        rows = np.array([[np.interp(nu, self.nu, row, right=0) for row in self.split(change)[0]] for change in changes])
        Deltas = self.embedding.matrices(rows)
        Deltas += [rotated(Deltas[copy.number], copy.rotation) for copy in self.problem.rotated_copies]
        Delta = Deltas[site]
        return {"Delta_iv": np.moveaxis(Delta, 1, -1), "G_iv": np.moveaxis(product(product(G, Delta), G), 1, -1)}

    def joined(self, Delta: Array, strength: Array) -> Array:
        """The unknowns, from Δ[..., row, ν] and strength[row]."""
        lead = Delta.shape[:-2]
        return np.concatenate([as_real(Delta).reshape(*lead, -1), np.broadcast_to(strength, (*lead, self.rows))], -1)

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """The inverse of `joined`."""
        parts = unknowns[: -self.rows].reshape(self.rows, 2, -1)
        return parts[:, 0] + 1j * parts[:, 1], unknowns[-self.rows :]

    @cached_property
    def _along_positive_parts(self) -> tuple[Array, Array]:
        """[part, row] and [row, part]: from rows to their traces with the `positive_parts`, and back."""
        found = [positive_parts(components) for components in self.embedding.components]
        places = slices_of([len(parts) for parts, _ in found])
        tracing = np.zeros((places[-1].stop, self.rows))
        back = np.zeros((self.rows, places[-1].stop))
        for number, (parts, coefficients) in enumerate(found):
            rows, components = self.embedding.places[number], self.embedding.components[number]
            tracing[places[number], rows] = np.einsum("jab,iba->ji", parts, components).real
            back[rows, places[number]] = coefficients
        return tracing, back

    def _causal_baths(self, unknowns: Array) -> list[Bath]:
        """The nearest baths with positive weights and the exact 1/iν tail. Their Δ(τ) is smooth, whatever the noise."""
        Delta, strength = self.split(unknowns)
        tracing, back = self._along_positive_parts
        baths = []
        for weights in self.embedding.matrices(back @ self._causal_weights(tracing @ Delta, tracing @ strength)):
            weights = without_rounding(np.moveaxis(weights, 0, -1))
            is_used = weights.any(axis=(0, 1))
            baths.append(Bath(self.poles[is_used], weights[..., is_used]))
        return baths

    def _causal_weights(self, Delta: Array, strength: Array) -> Array:
        """[function, pole]. Equal functions are fitted once."""
        pin = 1e3 / self.unit
        kernel = np.column_stack(
            [as_real(frequency_kernel(self.poles, self.nu) * self.fit_weight), np.full(len(self.poles), pin)]
        )
        data = np.column_stack([as_real(Delta * self.fit_weight), pin * strength])
        distinct, index = np.unique(data, axis=0, return_inverse=True)
        weights = np.array([causal_weights(kernel, values) for values in distinct])[index.ravel()]
        if np.abs(Delta.real).max() <= 1e-9 * np.abs(Delta).max():  # keep particle-hole symmetry exact
            weights = (weights + weights[:, ::-1]) / 2
        return weights * (strength / np.maximum(weights.sum(axis=1), 1e-300))[:, None]


def _on_site(solution: Solution, n: Array, nu: Array, mu: float) -> Array:
    """h + Σ[ν, a, b] for the lattice's μ, and then its constant. `nu` begins with the frequencies of `n`."""
    impurity, blocks = solution.plan.impurity, solution.blocks
    constant = blocks.matrix(lambda block: block.static[0, 0])
    Sigma = Matsubara(nu[: len(n)], blocks.matrix(lambda block: block.Sigma[0, n]), constant).continued_to(nu)
    gain = np.linalg.eigvalsh((Sigma - adjoint(Sigma)) / 2j)[:, -1:] - nu[:, None] / 2
    Sigma = Sigma - 1j * np.maximum(gain, 0)[..., None] * np.eye(impurity.flavors)  # noise must not make it acausal
    return np.array([*Sigma, constant]) + impurity.centered_one_body + mu * np.eye(impurity.flavors)
