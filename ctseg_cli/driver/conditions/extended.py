"""EDMFT's condition: the retarded interaction Λ is the one that makes the impurity's χ the lattice's local χ."""

from dataclasses import replace

import numpy as np

from ...estimate.results import Quantity, Results
from ...estimate.samples import Samples
from ...model.grids import Array, bosonic
from ...model.impurity import Impurity
from ...model.lattice.lattice import Lattice
from ...model.problem import Problem
from .bosonic_bath import SUMMED_OMEGAS, BosonicBath
from .condition import Scales, Solved, State


class Extended(BosonicBath):
    """See Sun and Kotliar, Phys. Rev. B 66, 085120 (2002)."""

    name = "Lambda"

    def __init__(self, problem: Problem, scales: Scales, lattice: Lattice) -> None:
        super().__init__(problem, scales)
        self.lattice = lattice

    def first_guess(self) -> Array:
        """That of an earlier run, or zero."""
        earlier = self.problem.first_Lambda
        return earlier.at_frequency(self.omega)[0, 0] if earlier else np.zeros(len(self.m))

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        """Add Λ to the screening. It couples to n − ⟨n⟩, which shifts μ."""
        (site,) = sites
        Lambda = self.as_modes(state[self.name])
        mu = float(site.mu + Lambda.static[0, 0] * state["charge"][0])
        return [replace(site, mu=mu, screening=site.screening + Lambda)]

    def respond(self, solved: Solved) -> Array:
        """The Λ that solves ⟨1/(χ⁻¹ + Λ − V_q)⟩_q = χ."""
        return self.lattice.retarded_interaction(self._inverse_polarization(solved))

    def is_unstable(self, solved: Solved) -> bool:
        """Whether the lattice's static charge susceptibility has diverged."""
        return bool(self.lattice.V and self._inverse_polarization(solved)[0, 0] >= self.lattice.ordering_threshold)

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        Lambda = np.array([np.interp(results.arrays["omega"], self.omega, change) for change in changes])
        return {"Lambda_iw": Lambda, "mu": Lambda[:, 0] * results["filling"].mean}

    def energies(self, solved: Solved) -> dict[str, Array]:
        """V couples to n − ⟨n⟩. The Hartree energy of Λ, which the impurity has, is taken out as a double counting."""
        Lambda, charge = self.as_modes(solved.state[self.name]).static[0, 0], solved.state["charge"][0]
        shift = Lambda * charge * solved.solutions[0].statics.density.sum(axis=1)
        return {"band": shift, "double_counting": shift - Lambda * charge**2 / 2}

    def potential(self, solved: Solved) -> float:
        """The same constant, and ½ Tr ⟨ln(χ/χ_q)⟩. Beyond the measured frequencies χ falls like 1/ω²."""
        beta, Lambda, measured = (
            self.problem.impurity.beta,
            self.as_modes(solved.state[self.name]),
            solved.solutions[0].chi.charge[0],
        )
        m = np.arange(SUMMED_OMEGAS * max(self.n_omega, len(measured)))
        last = len(measured) - 1
        chi = np.minimum(measured[np.minimum(m, last)] * np.minimum((last + 1e-9) / (m + 1e-9), 1) ** 2, -1e-100)
        at_omega = Lambda.at_frequency(bosonic(beta, m))[0, 0]
        terms = np.log1p(at_omega * chi) + self.lattice.mean_log_interaction(1 / chi + at_omega)
        return float((terms.sum() - terms[0] / 2) / beta + Lambda.static[0, 0] * solved.state["charge"][0] ** 2 / 2)

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        """Λ, the local W and its polarization."""
        (solution,), (site,) = solved.solutions, results
        impurity, omega = solution.plan.impurity, site.arrays["omega"]
        chi = solution.chi.charge[:, : len(omega)]
        Lambda = self.as_modes(solved.state[self.name]).at_frequency(omega)[0, 0]
        U = impurity.charge_interaction(omega)
        site.add("Lambda_iw", Quantity.exact(Lambda), "omega", "Λ(iω), the self-consistent part of U_ret")
        description = "the local screened interaction 𝒰 + 𝒰χ𝒰, with 𝒰 = U + U_ret and χ = χ_charge"
        site.add("W_iw", Samples(U + U * chi * U), "omega", description)
        site.add("P_iw", Samples(chi / (1 + U * chi)), "omega", "the polarization χ/(1 + 𝒰χ) that belongs to W_iw")
        site.add("mu_lattice", Quantity.exact(solved.state["mu"][0]), "", "μ − Λ(0)⟨n⟩, since Λ couples to n − ⟨n⟩")

    def _inverse_polarization(self, solved: Solved) -> Array:
        """Samples of χ⁻¹ + Λ."""
        chi = solved.solutions[0].chi.charge[:, self.m]
        return 1 / np.minimum(chi, -1e-200) + self.as_solved(solved.state[self.name])
