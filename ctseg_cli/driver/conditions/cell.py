"""The conditions of a Wannier lattice: its bath, the filling of its whole cell, and its double counting."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...estimate.jackknife import Results
from ...model.grids import Array
from ...model.impurity import Impurity
from ...model.lattice.cell import JUDGED_FREQUENCIES, NOTABLE_OFF_DIAGONAL, Cell, Local
from ...model.lattice.double_counting import double_counting
from ...model.lattice.free_bands import fermi
from ...model.pole_fit import causal_weights, pole_grid
from ...model.problem import Problem
from .chemical_potential import ChemicalPotential
from .condition import Scales, Solved, State
from .lattice_bath import LatticeBath
from .site_charges import SiteCharges

TAIL = 2.0 ** np.arange(1, 8)
"""The ligands' charge is summed over these multiples of the last measured frequency too, with the tail of Σ."""


class CellBath(LatticeBath):
    """One sum over k serves an iteration. The jackknife samples follow from it to first order."""

    def __init__(self, problem: Problem, scales: Scales, cell: Cell) -> None:
        super().__init__(problem, scales)
        self.cell, self.has_ligands = cell, cell.correlated < cell.hamiltonian.bands
        self.summed_nu = np.append(self.nu, self.nu[-1] * TAIL if self.has_ligands else [])

    def _start(self, Delta: Array, strength: Array) -> tuple[Array, Array]:
        problem, cell = self.problem, self.cell
        is_unpolarized = np.allclose(Delta[::2], Delta[1::2], rtol=0.05)
        starts_in_field = np.any(cell.start.Sigma[::2] != cell.start.Sigma[1::2])
        if problem.has_bath and not (starts_in_field and is_unpolarized):
            return Delta, strength
        # Both terms are the stated model's: an approximation only moves a shift from one to the other.
        z = 1j * self.nu + problem.impurity.mu
        zeta = z - (np.concatenate([model.levels for model in problem.models]) + cell.start.Sigma)[:, None]
        return cell.local(zeta, z).hybridization(zeta), cell.second_moments

    def respond(self, solved: Solved) -> Array:
        local, zeta = self.summed(solved)
        Delta = local.hybridization(zeta)[:, self.cell.equivalence.label, : len(self.nu)]
        return self.joined(self.spin_averaged(Delta), self.cell.second_moments)

    def summed(self, solved: Solved) -> tuple[Local, Array]:
        """The sum over k, and the samples of ζ, on `summed_nu`."""
        if self.name not in solved.shared:
            zeta, tail = self.zeta(solved), self.summed_nu[len(self.nu) :]
            last = zeta[..., -1:] - 1j * self.nu[-1]
            zeta = np.concatenate([zeta, 1j * tail + last.real + 1j * last.imag * self.nu[-1] / tail], axis=-1)
            solved.shared[self.name] = self.cell.local(zeta[0], 1j * self.summed_nu + solved.state["mu"][0]), zeta
        return solved.shared[self.name]

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        cell = self.cell
        for solution, own in zip(solved.solutions, results, strict=True):
            levels = np.broadcast_to(solution.plan.impurity.levels, (solved.samples, self.flavors))
            own.add("levels", levels, "ε_a: the on-site energies less the double counting")
        if solved.solutions[0].plan.brief:
            return
        local = self.summed(solved)[0]
        low = replace(local, zeta=local.zeta[:, :JUDGED_FREQUENCIES], blocks=local.blocks[:, :JUDGED_FREQUENCIES])
        for site, share, own in zip(cell.equivalence.solved, cell.off_diagonal(low), results, strict=True):
            own.add(
                "Delta_off_diagonal",
                np.full(solved.samples, share),
                "the largest |Δ_ab|/√|Δ_aa Δ_bb| that the solve drops",
            )
            if share > NOTABLE_OFF_DIAGONAL:
                own.warnings.append(cell.off_diagonal_warning(site, share))


class CellFilling(ChemicalPotential):
    """The sites count with their measured charge, and the ligands with that of the lattice."""

    counted = "cell_filling"

    def __init__(self, problem: Problem, scales: Scales, bath: CellBath) -> None:
        super().__init__(problem, scales)
        self.bath, self.cell = bath, bath.cell
        self.copies = np.bincount(self.cell.equivalence.solved_as)

    def first_guess(self) -> Array:
        return super().first_guess() + self.cell.start.mu_offset

    def filling(self, solved: Solved) -> Array:
        total = self.copies @ [solution.statics.density.sum(axis=1) for solution in solved.solutions]
        if not self.bath.has_ligands:
            return total
        local, zeta = self.bath.summed(solved)
        trace = local.ligands - np.einsum("rz,srz->sz", local.ligands_slope, zeta - local.zeta)
        return (
            total + 2 * self.cell.k_sum.weights @ self._bare_occupation(solved).sum(axis=1) + trace.real @ self._weights
        )

    def compressibility(self, solved: Solved) -> float:
        total = self.copies @ [max(-solution.chi.charge[0, 0], 0) for solution in solved.solutions]
        if self.bath.has_ligands:
            bare = self._bare_occupation(solved)
            ligands = 2 * self.problem.impurity.beta * self.cell.k_sum.weights @ np.sum(bare * (1 - bare), axis=1)
            total += max(ligands - self.bath.summed(solved)[0].ligands_square.real @ self._weights, 0)
        return max(float(total), 1e-12 / self.unit)

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        for own in results:
            own.add(self.counted, self.filling(solved), "electrons in the whole cell, ligands included")

    def _bare_occupation(self, solved: Solved) -> Array:
        return fermi(self.problem.impurity.beta, self.cell.k_sum.ligand_energies - solved.state["mu"][0])

    @cached_property
    def _weights(self) -> Array:
        """w ≥ 0 with Σ w Re 1/(iν − ε) = f(ε) − ½ for all ε in reach. They sum any Green function over all ν."""
        beta, nu = self.problem.impurity.beta, self.bath.summed_nu
        energies = pole_grid(beta, nu[-1] / 4)
        return causal_weights(energies / (nu[:, None] ** 2 + energies**2), np.tanh(beta * energies / 2) / 2)


class CellCharges(SiteCharges):
    """With `double_counting_charge = "loop"`, each site's V_dc follows its charge."""

    def __init__(self, problem: Problem, cell: Cell) -> None:
        super().__init__(cell.start.free_charges[cell.equivalence.solved], cell.counts_loop_charge)
        self.models, self.scheme = problem.models, cell.double_counting

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        return [
            replace(
                site,
                levels=site.levels
                + (double_counting(self.scheme, model, start) - double_counting(self.scheme, model, now)),
            )
            for site, model, start, now in zip(sites, self.models, self.start, state[self.name], strict=True)
        ]

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        if self.scheme != "none":
            for model, charge, site in zip(self.models, solved.state[self.name], results, strict=True):
                V_dc = np.broadcast_to(double_counting(self.scheme, model, charge), (solved.samples, model.flavors))
                site.add("V_dc", V_dc, "the double counting of this solve")
