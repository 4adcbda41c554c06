"""DMFT's condition where Δ and Σ are matrices. A row is the coefficient of a Hermitian matrix: see `Frames`."""

import numpy as np

from ...estimate.compact import add_projections
from ...estimate.jackknife import Results
from ...model.bath import Bath
from ...model.grids import Array, adjoint, without_rounding
from ...model.lattice.compound import Compound
from ...model.lattice.site_frames import positive_parts
from ...model.problem import Problem
from .condition import Scales, Solved
from .lattice_bath import LatticeBath


class MatrixBath(LatticeBath):
    """Mixing, convergence and the loop's error bars see only the rows, and so work as they do for a diagonal Σ."""

    def __init__(self, problem: Problem, scales: Scales, compound: Compound) -> None:
        super().__init__(problem, scales, compound)
        self.frames = compound.equivalence

    @property
    def _unit_rows(self) -> Array:
        return self.frames.rows([np.eye(site.flavors)[None] for site in self.problem.sites]).real

    def _rows_of(self, baths: list[Bath]) -> Array:
        return self.frames.rows([np.moveaxis(bath.at_frequency(self.nu), -1, 0) for bath in baths])

    def zeta(self, solved: Solved) -> Array:
        """Samples [sample, row, ν] of ζ = iν + μ − h − Σ."""
        parts = []
        for solution in solved.solutions:
            impurity = solution.plan.impurity
            Sigma = np.zeros((solved.samples, len(self.n), impurity.flavors, impurity.flavors), complex)
            for flavors, block in solution.blocks.of.items():
                Sigma[:, :, np.array(flavors)[:, None], flavors] = block.Sigma[:, self.n]
            zeta = 1j * self.nu[:, None, None] * np.eye(impurity.flavors) - impurity.centered_one_body - Sigma
            lowest = np.linalg.eigvalsh(np.nan_to_num(zeta[0] - adjoint(zeta[0])) / 2j)[:, 0]
            lift = np.maximum(self.nu / 2 - lowest, 0)  # noise must not cross the real axis
            parts.append(zeta + 1j * lift[:, None, None] * np.eye(impurity.flavors))
        return self.frames.rows(parts)

    def _causal_baths(self, unknowns: Array) -> list[Bath]:
        """Δ is fitted along each of the `positive_parts`."""
        (Delta, strength), frames = self.split(unknowns), self.frames
        baths = []
        for E, own, tail in zip(
            frames.components, frames.matrices(Delta), frames.matrices(strength[:, None]), strict=True
        ):
            parts, coefficients = positive_parts(E)
            traced, traced_tail = (np.einsum("jab,zba->jz", parts, matrices) for matrices in (own, tail))
            fitted = coefficients @ self._causal_weights(traced, traced_tail[:, 0].real)
            weights = without_rounding(np.tensordot(E, fitted, (0, 0)))
            kept = weights.any(axis=(0, 1))
            baths.append(Bath(self.poles[kept], weights[..., kept]))
        return baths

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        """δG = G δΔ G."""
        nu, G = results.arrays["nu"], np.moveaxis(results["G_iv"].mean, -1, 0)
        rows = np.array([[np.interp(nu, self.nu, row, right=0) for row in self.split(change)[0]] for change in changes])
        Delta = self.frames.matrices(rows)[site]
        return {"Delta_iv": np.moveaxis(Delta, 1, -1), "G_iv": np.moveaxis(G @ Delta @ G, 1, -1)}

    def add_results(self, solved: Solved, results: list[Results]) -> None:
        """Each site's levels, and after the last solve what the continuation of its Σ needs."""
        self._add_levels(solved, results)
        for solution, E, own in zip(solved.solutions, self.frames.components, results, strict=True):
            if not solution.plan.brief:
                add_projections(own, solution.blocks, solution.statics.Sigma_0, solution.Sigma_1, positive_parts(E)[0])
