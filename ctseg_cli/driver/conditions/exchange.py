"""Random exchange on the Bethe lattice: the spin bath is Q = J² χ_spin/4, along all three axes."""

import numpy as np

from ...estimate.results import Quantity, Results
from ...estimate.samples import Samples
from ...model.grids import Array, bosonic
from ...model.impurity import Impurity
from ...model.problem import Problem
from .bosonic_bath import SUMMED_OMEGAS, BosonicBath
from .condition import Scales, Solved, State


class Exchange(BosonicBath):
    """See Sachdev and Ye, Phys. Rev. Lett. 70, 3339 (1993), and Parcollet and Georges, Phys. Rev. B 59, 5341 (1999)."""

    name = "Q"

    def __init__(self, problem: Problem, scales: Scales, J: float) -> None:
        super().__init__(problem, scales)
        self.J = J

    def first_guess(self) -> Array:
        """That of a spin that relaxes at the rate of the hopping."""
        return -(self.J**2) / 4 * self.unit / (self.unit**2 + self.omega**2)

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        """Add Q along all three axes."""
        return [site.with_spin_bath(self.as_modes(state[self.name], flavors=1), 1.0, 1.0) for site in sites]

    def respond(self, solved: Solved) -> Array:
        """Q = J² χ_spin/4."""
        return self.J**2 / 4 * solved.solutions[0].chi.spin[:, self.m]

    def metric(self, compressibility: float) -> Array:
        return 1 / (self.unit + self.omega)

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        return {"Q_iw": np.array([np.interp(results.arrays["omega"], self.omega, change) for change in changes])}

    def potential(self, solved: Solved) -> float:
        """Tr Q²/4J² for each of the three axes."""
        beta = self.problem.impurity.beta
        omega = bosonic(beta, np.arange(SUMMED_OMEGAS * self.n_omega))
        squares = self.as_modes(solved.state[self.name]).at_frequency(omega)[0, 0] ** 2
        return float(0.75 * (2 * squares.sum() - squares[0]) / (beta * self.J**2))

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        """Q, and the criterion for a spin glass."""
        (solution,), (site,) = solved.solutions, results
        Q = self.as_modes(solved.state[self.name]).at_frequency(site.arrays["omega"])[0, 0]
        site.add("Q_iw", Quantity.exact(Q), "omega", "Q(iω), the self-consistent spin bath")
        description = "J ∫dτ ⟨S_z(τ) S_z(0)⟩; a spin glass sets in at 1"
        site.add("J_chi", Samples(-abs(self.J) / 4 * solution.chi.spin[:, 0]), "", description)
        if (criterion := site["J_chi"].mean) >= 1:
            site.warnings.append(
                f"Spin-glass order: J χ = {criterion:.3g} has reached 1, so the paramagnet that these results describe "
                "is unstable. It is stable at a higher temperature or doping."
            )
