"""The solves that follow a loop's last one, for the copies in mixed orbitals: see `model/rotated_copy.py`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..archive.checkpoint import SiteCheckpoint
from ..estimate.results import Results
from ..estimate.rotated_copy import add_correlations
from ..estimate.solution import Solution
from ..model.plan import Effort, Plan
from ..model.problem import Problem
from ..model.rotated_copy import RotatedCopy
from .solve import Chains, Solve, bins_for

MOST_BINS = 32
"""More would be far shorter than those of the last solve."""


@dataclass
class CopySolve:
    copy: RotatedCopy
    solved: Plan
    """That of the site which it is a copy of."""
    chains: Chains
    solve: Solve

    @classmethod
    def all_after(cls, problem: Problem, plans: list[Plan], effort: Effort, workers: int) -> list["CopySolve"]:
        """For the last solves with these plans. `effort` is theirs."""
        solves, sampling = [], problem.sampling
        for index, copy in enumerate(problem.rotated_copies, len(plans)):
            solved = plans[copy.number]
            if measure := copy.measure(solved.impurity, solved.measure):
                plan = replace(solved, impurity=copy.impurity(solved.impurity), measure=measure, least_nu=solved.n_nu)
                chains = Chains(sampling.seed, sampling.warmup, sampling.measure_every, index)
                bins = min(bins_for(plan, copy.effort(measure, effort), workers), MOST_BINS)
                solves.append(cls(copy, solved, chains, Solve(plan, bins)))
        return solves

    def restore(self, stored: SiteCheckpoint) -> None:
        self.chains.restore(stored)
        self.solve = Solve(self.chains.in_their_basis(self.solve.plan))
        self.solve.restore(stored.solve)

    def add_to(self, results: Results, of_solved_site: Results, pause: Callable[[], None]) -> None:
        """To the copy's results. `pause` is that of `Solution.add_vertices`."""
        solution = Solution(self.solve.plan, self.solve.bins)
        measured = solution.correlations(self.solved.n_nu)
        solution.add_vertices(measured, pause)
        add_correlations(results, measured, of_solved_site)
        about = f"Of site {self.copy.site}'s own solve, which gives only the correlations between its densities:"
        results.warnings += [f"{about} {text}" for text in measured.warnings + self.solve.warnings()]
