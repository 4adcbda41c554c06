"""μ: fixed, or searched for a filling by Newton's method."""

from dataclasses import replace

import numpy as np

from ...estimate.jackknife import standard_error
from ...estimate.results import Results
from ...model.grids import Array
from ...model.impurity import Impurity
from ...model.problem import Problem
from .condition import Condition, Scales, Solved, State, on_diagonal

GAPPED = 0.05
"""A whole filling whose ∂n/∂μ is below this, in units of the hopping, lies in a gap."""

FREE_OVERSHOOTS, LEAST_DAMPING = 2, 1 / 8


class ChemicalPotential(Condition):
    """Its `respond` gives the filling that is missing. `limited_step` and `newton_step` turn that into a μ."""

    name = "mu"
    watched = np.zeros(1, int)
    counted = "filling"
    """The result that is to reach the problem's filling."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.target, self.unit, self.watched_unit = problem, problem.filling, scales.unit, scales.unit

    def first_guess(self) -> Array:
        return np.array([self.problem.impurity.mu])

    def apply(self, state: State, sites: list[Impurity]) -> list[Impurity]:
        return [replace(site, mu=float(state[self.name][0])) for site in sites]

    def filling(self, solved: Solved) -> Array:
        """Samples of the electrons that the deck's `filling` counts."""
        return solved.solutions[0].statics.density.sum(axis=1)

    def compressibility(self, solved: Solved) -> float:
        """∂n/∂μ in a fixed bath: −χ_charge(0)."""
        return max(-float(solved.solutions[0].chi.charge[0, 0]), 1e-12 / self.unit)

    def respond(self, solved: Solved) -> Array:
        """The filling that is missing; zero if μ is fixed."""
        return np.zeros((solved.samples, 1)) if self.target is None else self.target - self.filling(solved)[:, None]

    def newton_step(self, missing: Array, compressibility: float) -> Array:
        """With no limit, and none inside a gap."""
        return 0 * missing if self._in_gap(compressibility) else missing / compressibility

    def limited_step(self, missing: Array, compressibility: float, history: Results) -> Array:
        """Samples of the step that the loop takes, from samples of the filling that is missing."""
        if self.target is None:
            return missing
        is_reached = self._in_gap(compressibility) and abs(missing[0]) < 3 * standard_error(missing) + 5e-4
        step = 0.0 if is_reached else missing[0] / compressibility
        noise = (missing - missing[0]) / compressibility
        shrink = min(1.0, self._limit(history) / max(abs(step), 4 * float(standard_error(noise)), 1e-300))
        return (step + noise) * shrink

    def is_reached(self, history: Results, window: int) -> bool:
        """Whether the last iterations had the filling, within their noise."""
        if self.target is None:
            return True
        found = history[self.counted]
        miss = np.sqrt(np.mean((found.mean[-window:] - self.target) ** 2))
        return bool(miss < 4 * found.error[-window:].mean() + 2e-3)

    def metric(self, compressibility: float) -> Array:
        return np.array([max(1 / self.unit, 2 * compressibility)])

    def direct_changes(self, changes: Array, site: int, results: Results) -> dict[str, Array]:
        """δG = −G² δμ."""
        G = np.einsum("aan->an", results["G_iv"].mean)
        return {"mu": changes[:, 0], "mu_lattice": changes[:, 0], "G_iv": on_diagonal(-(G**2) * changes[:, :, None])}

    def _in_gap(self, compressibility: float) -> bool:
        """There every μ gives the filling, and steps made of noise would only walk μ to the gap's edge."""
        return self.target is not None and self.target.is_integer() and compressibility * self.unit < GAPPED

    def _limit(self, history: Results) -> float:
        """Halved each time the filling overshoots, so that the search closes in on a steep rise."""
        limit = self.unit + np.abs(self.problem.impurity.U_scr).max() / 8
        return limit / 2 ** min(self._overshoots(history, 0.02), 12)

    def damping(self, history: Results) -> float:
        """The bath follows μ an iteration late. Near a band's edge that outweighs the step, and μ swings."""
        swings = max(self._overshoots(history, 2e-3) - FREE_OVERSHOOTS, 0)
        return max(0.5**swings, LEAST_DAMPING)

    def _overshoots(self, history: Results, least: float) -> int:
        """How often the filling has passed its target, by at least this much."""
        if self.target is None or self.counted not in history:
            return 0
        excess = history[self.counted].mean - self.target
        clear_signs = np.sign(excess[np.abs(excess) > 5 * history[self.counted].error + least])
        return int(np.count_nonzero(np.diff(clear_signs)))
