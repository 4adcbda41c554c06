"""The solves that follow a loop's last one, for the copies in mixed orbitals: see `model/rotated_copy.py`."""

from collections.abc import Callable
from dataclasses import dataclass

from ..archive.checkpoint import SiteCheckpoint
from ..estimate.results import Results
from ..estimate.rotated_copy import add_correlations
from ..estimate.solution import Solution
from ..model.plan import Plan
from ..model.problem import Problem
from ..model.rotated_copy import RotatedCopy
from .solve import FEWEST_BINS, Chains, Solve


@dataclass
class CopySolve:
    copy: RotatedCopy
    solved: Plan
    """That of the site which it is a copy of."""
    chains: Chains
    solve: Solve

    @classmethod
    def all_after(cls, problem: Problem, last_solves: list[Solve]) -> list["CopySolve"]:
        """Their bins are as long as those of the last solves, if that leaves enough of them."""
        solves, sampling = [], problem.sampling
        for index, copy in enumerate(problem.rotated_copies, len(last_solves)):
            last = last_solves[copy.number]
            if measure := copy.measure(last.plan.impurity, last.plan.measure):
                impurity = copy.impurity(last.plan.impurity)
                plan = Plan(impurity, measure, problem.symmetrize, least_nu=last.plan.n_nu)
                chains = Chains(sampling.seed, sampling.warmup, sampling.measure_every, index)
                bins = max(int(copy.share_of_last_solve(measure) * last.bins.count), FEWEST_BINS)
                solves.append(cls(copy, last.plan, chains, Solve(plan, bins)))
        return solves

    def restore(self, stored: SiteCheckpoint) -> None:
        self.chains.restore(stored)
        self.solve = Solve(self.chains.adapted(self.solve.plan))
        self.solve.restore(stored.solve)

    def add_to(self, results: Results, of_solved_site: Results, pause: Callable[[], None]) -> None:
        """To the copy's results. `pause` is that of `Solution.add_vertices`."""
        solution = Solution(self.solve.plan, self.solve.bins)
        measured = solution.correlations(self.solved.n_nu)
        solution.add_vertices(measured, pause)
        add_correlations(results, measured, of_solved_site)
        about = f"Of site {self.copy.site}'s own solve, which gives only the correlations between its densities:"
        results.warnings += [f"{about} {text}" for text in measured.warnings + self.solve.warnings()]
