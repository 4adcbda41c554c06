"""DMFT's condition: the bath is the one that makes the impurity's G equal to the lattice's local G."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...estimate.jackknife import Results
from ...model.bath import Bath, frequency_kernel
from ...model.flavors import Flavors
from ...model.grids import Array, fermionic, sparse_indices
from ...model.impurity import Impurity
from ...model.lattice.cell import NOTABLE_OFF_DIAGONAL
from ...model.lattice.lattice import Beginning, Lattice
from ...model.pole_fit import as_real, causal_weights, mirrored, pole_grid
from ...model.problem import Problem
from .condition import WATCHED, Condition, Scales, Solved, State, on_diagonal

INSULATING_START = 1e-3
"""The share of the first bath that leaves an almost isolated atom."""

TAIL = 2.0 ** np.arange(1, 8)
"""The ligands' charge is summed over these multiples of the last measured frequency too, with the tail of Σ."""


class LatticeBath(Condition):
    """The unknowns are Δ[row, ν] on a sparse set of frequencies, then each row's coefficient of 1/iν.

    The rows are the flavors of each inequivalent site in turn.
    """

    name = "bath"

    def __init__(self, problem: Problem, scales: Scales, lattice: Lattice) -> None:
        self.lattice = lattice
        self.problem, self.unit, self.watched_unit = problem, scales.unit, scales.unit
        impurity = problem.impurity
        self.flavors, self.rows = impurity.flavors, len(lattice.second_moments)
        self.n_nu = max(64, int(impurity.beta * scales.widest / np.pi))
        self.n = sparse_indices(self.n_nu)
        self.nu = fermionic(impurity.beta, self.n)
        self.summed_nu = np.append(self.nu, self.nu[-1] * TAIL if lattice.ligands else [])
        self.poles = mirrored(pole_grid(impurity.beta, 4 * scales.widest))
        self.watched = (len(self.n) * np.arange(2 * self.rows)[:, None] + WATCHED).ravel()
        # The noise of Δ falls like 1/ν² once ν is above the band and the Hubbard bands.
        self.fit_weight = 1 + (self.nu / (self.unit + np.abs(impurity.U_scr).max() / 2)) ** 2

    def first_guess(self) -> Array:
        """The lattice chooses it."""
        problem, baths = self.problem, [site.bath for site in self.problem.sites]
        given = (self._rows_of(baths), np.concatenate([bath.strength for bath in baths])) if problem.has_bath else None
        Delta, strength = self.lattice.first_bath(
            Beginning(self.nu, problem.models, problem.impurity, self.unit, problem.filling is not None, given)
        )
        if self.problem.iteration.start == "insulator":
            Delta, strength = INSULATING_START * Delta, INSULATING_START * strength
        return self.joined(self.spin_averaged(Delta), self.spin_averaged(strength[:, None])[:, 0])

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        """Give each site the causal bath that is nearest to its Δ."""
        return [
            replace(site, bath=bath) for site, bath in zip(sites, self._causal_baths(state[self.name]), strict=True)
        ]

    def respond(self, solved: Solved) -> Array:
        """Δ = ζ − 1/G_loc. One sum over k serves an iteration: the jackknife samples follow from it to first order."""
        local, zeta = self.summed(solved)
        Delta = local.hybridization(zeta)[:, self.lattice.equivalence.label, : len(self.nu)]
        return self.joined(self.spin_averaged(Delta), self.lattice.second_moments)

    def summed(self, solved: Solved) -> tuple[Any, Array]:
        """The lattice's local functions, and the samples of ζ, on `summed_nu`."""
        if self.name not in solved.shared:
            zeta, tail = self.zeta(solved), self.summed_nu[len(self.nu) :]
            last = zeta[..., -1:] - 1j * self.nu[-1] * self._unit_rows
            zeta = np.concatenate(
                [zeta, 1j * tail * self._unit_rows + last.real + 1j * last.imag * self.nu[-1] / tail], axis=-1
            )
            solved.shared[self.name] = self.lattice.local(zeta[0], 1j * self.summed_nu + solved.state["mu"][0]), zeta
        return solved.shared[self.name]

    @property
    def _unit_rows(self) -> Array:
        """[row, 1] of the unit matrix."""
        return np.ones((self.rows, 1))

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        """On a Wannier lattice: each site's levels, and what its solve drops of Δ."""
        if not (cell := self.lattice.wannier):
            return
        self._add_levels(solved, results)
        if solved.solutions[0].plan.brief:
            return
        shares = cell.off_diagonal(self.summed(solved)[0])
        for number, share, site in zip(cell.equivalence.solved, shares, results, strict=True):
            description = "the largest |Δ_ab|/√|Δ_aa Δ_bb| that the solve drops"
            site.add("Delta_off_diagonal", np.full(solved.samples, share), description)
            if share > NOTABLE_OFF_DIAGONAL:
                site.warnings.append(cell.off_diagonal_warning(number, share))

    @staticmethod
    def _add_levels(solved: Solved, results: list[Results]) -> None:
        for solution, site in zip(solved.solutions, results, strict=True):
            levels = np.tile(solution.plan.impurity.levels, (solved.samples, 1))
            site.add("levels", levels, "ε_a: the on-site energies less the double counting")

    def as_solved(self, unknowns: Array) -> Array:
        """With Δ as the causal baths have it."""
        return self.joined(self._rows_of(self._causal_baths(unknowns)), self.split(unknowns)[1])

    def _rows_of(self, baths: list[Bath]) -> Array:
        return np.concatenate([np.einsum("aan->an", bath.at_frequency(self.nu)) for bath in baths])

    def metric(self, compressibility: float) -> Array:
        """Δ is measured against the hopping, and falls like 1/ν."""
        return self.joined(
            np.ones((self.rows, 1)) * (1 + 1j) / (self.unit + self.nu), np.full(self.rows, self.unit**-2)
        )

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        """δG = G² δΔ."""
        nu, G = results.arrays["nu"], np.einsum("aan->an", results["G_iv"].mean)
        unknowns = [self.split(change)[0][site * self.flavors : (site + 1) * self.flavors] for change in changes]
        Delta = np.array([[np.interp(nu, self.nu, row, right=0) for row in rows] for rows in unknowns])
        return {"Delta_iv": on_diagonal(Delta), "G_iv": on_diagonal(G**2 * Delta)}

    def zeta(self, solved: Solved) -> Array:
        """Samples [sample, row, ν] of ζ = iν + μ − ε − Σ."""
        parts = []
        for solution in solved.solutions:
            Sigma = np.swapaxes(solution.blocks.diagonal(lambda block: block.Sigma[:, self.n]), 1, 2)
            parts.append(1j * self.nu - solution.plan.impurity.centered_levels[:, None] - self.spin_averaged(Sigma))
        zeta = np.concatenate(parts, axis=1)
        return zeta.real + 1j * np.maximum(zeta.imag, self.nu / 2)  # noise must not cross the real axis

    def joined(self, Delta: Array, strength: Array) -> Array:
        """The unknowns, from Δ[..., row, ν] and strength[row]."""
        lead = Delta.shape[:-2]
        return np.concatenate([as_real(Delta).reshape(*lead, -1), np.broadcast_to(strength, (*lead, self.rows))], -1)

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """The inverse of `joined`."""
        parts = unknowns[: -self.rows].reshape(self.rows, 2, -1)
        return parts[:, 0] + 1j * parts[:, 1], unknowns[-self.rows :]

    def spin_averaged(self, values: Array) -> Array:
        """Of values[..., row, ν], if the solution is to be paramagnetic."""
        if not self.problem.paramagnetic:
            return values
        return (values + values[..., Flavors(values.shape[-2]).flipped, :]) / 2

    def _causal_baths(self, unknowns: Array) -> list[Bath]:
        """The nearest baths with positive weights and the exact 1/iν tail. Their Δ(τ) is smooth, whatever the noise."""
        weights = self._causal_weights(*self.split(unknowns))
        return [Bath.diagonal(self.poles, part) for part in np.split(weights, len(self.problem.sites))]

    def _causal_weights(self, Delta: Array, strength: Array) -> Array:
        pin = 1e3 / self.unit
        kernel = np.column_stack(
            [as_real(frequency_kernel(self.poles, self.nu) * self.fit_weight), np.full(len(self.poles), pin)]
        )
        data = np.column_stack([as_real(Delta * self.fit_weight), pin * strength])
        rows, index = np.unique(data, axis=0, return_inverse=True)
        weights = np.array([causal_weights(kernel, row) for row in rows])[index.ravel()]
        if np.abs(Delta.real).max() <= 1e-9 * np.abs(Delta).max():  # keep particle-hole symmetry exact
            weights = (weights + weights[:, ::-1]) / 2
        return weights * (strength / np.maximum(weights.sum(axis=1), 1e-300))[:, None]
