"""DMFT's condition: the bath is the one that makes the impurity's G equal to the lattice's local G."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from ...estimate.jackknife import Results
from ...model.bath import Bath, frequency_kernel
from ...model.grids import Array, fermionic, sparse_indices
from ...model.impurity import Impurity, spins
from ...model.lattice.bands import Lattice
from ...model.pole_fit import as_real, causal_weights, mirrored, pole_grid
from ...model.problem import Problem
from .condition import WATCHED, Condition, Scales, Solved, State, on_diagonal

INSULATING_START = 1e-3
"""The share of the first bath that leaves an almost isolated atom."""


class LatticeBath(Condition):
    """The unknowns are Δ[row, ν] on a sparse set of frequencies, then each row's coefficient of 1/iν.

    The rows are the flavors of each inequivalent site in turn.
    """

    name = "bath"

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.unit, self.watched_unit = problem, scales.unit, scales.unit
        impurity = problem.impurity
        self.flavors, self.rows = impurity.flavors, impurity.flavors * len(problem.sites)
        self.n_nu = max(64, int(impurity.beta * scales.widest / np.pi))
        self.n = sparse_indices(self.n_nu)
        self.nu = fermionic(impurity.beta, self.n)
        self.poles = mirrored(pole_grid(impurity.beta, 4 * scales.widest))
        self.watched = (len(self.n) * np.arange(2 * self.rows)[:, None] + WATCHED).ravel()
        # The noise of Δ falls like 1/ν² once ν is above the band and the Hubbard bands.
        self.fit_weight = 1 + (self.nu / (self.unit + np.abs(impurity.U_scr).max() / 2)) ** 2

    @abstractmethod
    def _start(self, Delta: Array, strength: Array) -> tuple[Array, Array]:
        """The first bath, given that of the sites as they were stated."""

    def first_guess(self) -> Array:
        sites = self.problem.sites
        stated = np.concatenate([np.einsum("aan->an", site.bath.at_frequency(self.nu)) for site in sites])
        Delta, strength = self._start(stated, np.concatenate([site.bath.strength for site in sites]))
        if self.problem.iteration.start == "insulator":
            Delta, strength = INSULATING_START * Delta, INSULATING_START * strength
        return self.joined(self.spin_averaged(Delta), self.spin_averaged(strength[:, None])[:, 0])

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        return [
            replace(site, bath=bath) for site, bath in zip(sites, self._causal_baths(state[self.name]), strict=True)
        ]

    def as_solved(self, own: Array) -> Array:
        Delta = np.concatenate([np.einsum("aan->an", bath.at_frequency(self.nu)) for bath in self._causal_baths(own)])
        return self.joined(Delta, self.split(own)[1])

    def metric(self, compressibility: float) -> Array:
        return self.joined(
            np.ones((self.rows, 1)) * (1 + 1j) / (self.unit + self.nu), np.full(self.rows, self.unit**-2)
        )

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        nu, G = results.arrays["nu"], np.einsum("aan->an", results["G_iv"].mean)
        own = [self.split(change)[0][site * self.flavors : (site + 1) * self.flavors] for change in changes]
        Delta = np.array([[np.interp(nu, self.nu, row, right=0) for row in rows] for rows in own])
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

    def split(self, own: Array) -> tuple[Array, Array]:
        parts = own[: -self.rows].reshape(self.rows, 2, -1)
        return parts[:, 0] + 1j * parts[:, 1], own[-self.rows :]

    def spin_averaged(self, values: Array) -> Array:
        """Of values[..., row, ν], if the solution is to be paramagnetic."""
        flipped = values[..., np.arange(values.shape[-2]) ^ 1, :]
        return (values + flipped) / 2 if self.problem.paramagnetic else values

    def _causal_baths(self, own: Array) -> list[Bath]:
        """The nearest baths with positive weights and the exact 1/iν tail. Their Δ(τ) is smooth, whatever the noise."""
        (Delta, strength), pin = self.split(own), 1e3 / self.unit
        kernel = np.column_stack(
            [as_real(frequency_kernel(self.poles, self.nu) * self.fit_weight), np.full(len(self.poles), pin)]
        )
        data = np.column_stack([as_real(Delta * self.fit_weight), pin * strength])
        rows, index = np.unique(data, axis=0, return_inverse=True)
        weights = np.array([causal_weights(kernel, row) for row in rows])[index.ravel()]
        if np.abs(Delta.real).max() <= 1e-9 * np.abs(Delta).max():  # keep particle-hole symmetry exact
            weights = (weights + weights[:, ::-1]) / 2
        weights = weights * (strength / np.maximum(weights.sum(axis=1), 1e-300))[:, None]
        return [Bath.diagonal(self.poles, part) for part in np.split(weights, len(self.problem.sites))]


class BandBath(LatticeBath):
    """Of a lattice that is diagonal in the orbitals. In a Néel state the neighbours have their spins reversed."""

    def __init__(self, problem: Problem, scales: Scales, lattice: Lattice) -> None:
        super().__init__(problem, scales)
        self.lattice, self.staggered = lattice, problem.iteration.symmetry == "antiferromagnetic"

    def _start(self, Delta: Array, strength: Array) -> tuple[Array, Array]:
        problem, lattice = self.problem, self.lattice
        if not problem.has_bath:
            level = problem.impurity.centered_levels
            if problem.filling is not None or problem.impurity.U_scr.any():
                level = np.clip(level, -self.unit, self.unit)  # the interaction keeps the band near half filling
            Delta, strength = lattice.hybridization(1j * self.nu - level[:, None]), lattice.second_moments
        if self.staggered and np.allclose(Delta[::2], Delta[1::2], rtol=0.05):
            field = self.unit / 2 * spins(self.flavors)[:, None]
            Delta = lattice.hybridization(1j * self.nu + field, True) * (strength / lattice.second_moments)[:, None]
        return Delta, strength

    def respond(self, solved: Solved) -> Array:
        return self.joined(self.lattice.hybridization(self.zeta(solved), self.staggered), self.lattice.second_moments)
