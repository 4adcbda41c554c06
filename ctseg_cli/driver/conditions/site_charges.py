"""The mean charge of each site, where the model itself depends on it."""

from dataclasses import replace

import numpy as np

from ...estimate.results import Quantity, Results
from ...model.grids import Array
from ...model.impurity import Impurity
from ...model.lattice.double_counting import DoubleCounting, double_counting, tangent_offset
from ...model.problem import Problem
from .condition import Condition, Solved, State


class SiteCharges(Condition):
    """EDMFT's Λ couples to n − ⟨n⟩, and the double counting may follow the loop. Else they stay as they start."""

    name = "charge"
    watched_unit = 1.0

    def __init__(self, problem: Problem) -> None:
        lattice, self.models, self.copies = problem.lattice, problem.models, problem.copies
        has_Lambda = bool(lattice and lattice.V is not None)
        lone_site = DoubleCounting("none", problem.filling or problem.impurity.flavors / 2, follows_loop=has_Lambda)
        countings = (lattice and lattice.double_countings) or [lone_site]
        self.schemes = [counting.scheme for counting in countings]
        self.start = np.array([counting.charge for counting in countings])
        self.follows = np.array([counting.follows_loop for counting in countings])
        self.watched = np.arange(len(self.start))

    def first_guess(self) -> Array:
        """On a Wannier lattice, the charges without interaction."""
        return self.start

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        """The sites' levels hold the V_dc of the first charges. It is replaced by that of the present ones."""
        changes = (
            double_counting(scheme, model, first) - double_counting(scheme, model, present)
            for scheme, model, first, present in zip(
                self.schemes, self.models, self.start, state[self.name], strict=True
            )
        )
        return [replace(site, levels=site.levels + change) for site, change in zip(sites, changes, strict=True)]

    def energies(self, solved: Solved) -> dict[str, Array]:
        """The bands hold V_dc, which the levels lack. E_dc is its tangent at the charge that V_dc was made for."""
        potentials = map(double_counting, self.schemes, self.models, solved.state[self.name])
        held = self.copies @ [
            solution.statics.density @ V_dc for solution, V_dc in zip(solved.solutions, potentials, strict=True)
        ]
        return {"band": held, "double_counting": held - self.potential(solved)}

    def potential(self, solved: Solved) -> float:
        """V_dc N − E_dc(N)."""
        return float(self.copies @ list(map(tangent_offset, self.schemes, self.models, solved.state[self.name])))

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        for scheme, model, charge, site in zip(
            self.schemes, self.models, solved.state[self.name], results, strict=True
        ):
            if scheme != "none":
                V_dc = Quantity.exact(double_counting(scheme, model, charge))
                site.add("V_dc", V_dc, "flavor", "the double counting of this solve")

    def respond(self, solved: Solved) -> Array:
        """The measured charges, if they are to follow."""
        measured = np.stack([solution.statics.density.sum(axis=1) for solution in solved.solutions], axis=1)
        return np.where(self.follows, measured, solved.state[self.name])

    def metric(self, compressibility: float) -> Array:
        return np.ones(len(self.start))
