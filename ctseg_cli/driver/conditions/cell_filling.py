"""μ on a Wannier lattice, where the filling is that of the whole cell."""

from functools import cached_property

import numpy as np

from ...estimate.energy import Energy
from ...estimate.low_frequency import LOWEST
from ...estimate.results import Results
from ...estimate.samples import Samples
from ...model.grids import Array
from ...model.lattice.free_bands import fermi
from ...model.lattice.wannier import WannierLattice
from ...model.matsubara import summing_weights
from ...model.problem import Problem
from .chemical_potential import ChemicalPotential
from .condition import Scales, Solved
from .lattice_bath import FAR, LatticeBath


class CellFilling(ChemicalPotential):
    """The sites count with their measured charge, and the ligands with that of the lattice."""

    counted = "cell_filling"

    def __init__(self, problem: Problem, scales: Scales, bath: LatticeBath, lattice: WannierLattice) -> None:
        super().__init__(problem, scales)
        self.bath, self.lattice = bath, lattice
        self.copies = problem.copies

    def first_guess(self) -> Array:
        return super().first_guess() + (self.lattice.start.mu_offset if self.lattice.start else 0.0)

    def filling(self, solved: Solved) -> Array:
        """Samples of the electrons in the cell."""
        total = self.copies @ [Energy(solution).charge for solution in solved.solutions]
        if not self.lattice.has_charge_off_sites:
            return total
        bare = self.lattice.ligand_levels[0] @ self._bare_occupation(solved).sum(axis=1)
        return total + bare + self._ligands_trace(solved).real @ self._weights

    def energies(self, solved: Solved) -> dict[str, Array]:
        """The ligands' part of Tr (H − μ) G, which is Tr (iν G − 1)."""
        if not self.lattice.has_charge_off_sites:
            return {}
        weights, levels = self.lattice.ligand_levels
        bare = weights @ np.sum((levels - solved.state["mu"][0]) * self._bare_occupation(solved), axis=1)
        z = 1j * self.bath.summed_nu
        terms = z * self._ligands_trace(solved)
        of_overlap = (z * terms)[:, FAR].real / 2 * self.lattice.sites_overlap  # a term c/iν sums to c/2
        return {"band": bare + terms.real @ self._weights + of_overlap}

    def _ligands_trace(self, solved: Solved) -> Array:
        """Samples of what the sites add to the ligands' Tr G."""
        local, zeta = self.bath.summed(solved)
        return local.ligands - np.einsum("rz,srz->sz", local.ligands_slope, zeta - local.zeta)

    def compressibility(self, solved: Solved) -> float:
        """That of the sites in their fixed baths, and that of the ligands."""
        total = self.copies @ [max(-solution.chi.charge[0, 0], 0) for solution in solved.solutions]
        if self.lattice.ligands:
            bare = self._bare_occupation(solved)
            ligands = self.problem.impurity.beta * self.lattice.ligand_levels[0] @ np.sum(bare * (1 - bare), axis=1)
            total += max(ligands - self.bath.summed(solved)[0].ligands_square.real @ self._weights, 0)
        return max(float(total), 1e-12 / self.unit)

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        filling = self.filling(solved)
        for of_site in results:
            of_site.add(self.counted, Samples(filling), "", "electrons in the whole cell, ligands included")
        if self.lattice.ligands:
            weights, levels = self.lattice.ligand_levels
            z = 1j * self.bath.nu[:LOWEST] + solved.state["mu"][0]
            bare = weights @ np.sum(1 / (z - levels[..., None]), axis=1)
            results[0].arrays["ligands_G"] = bare + self._ligands_trace(solved)[0, : len(z)]

    def _bare_occupation(self, solved: Solved) -> Array:
        return fermi(self.problem.impurity.beta, self.lattice.ligand_levels[1] - solved.state["mu"][0])

    @cached_property
    def _weights(self) -> Array:
        return summing_weights(self.problem.impurity.beta, self.bath.summed_nu)
