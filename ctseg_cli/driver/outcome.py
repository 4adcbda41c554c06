"""The results of a run's solves in hand."""

from collections.abc import Callable

import numpy as np

from ..archive.density_export import DENSITY_FORMATS
from ..estimate.compact import add_eigenspaces
from ..estimate.diagnostics import not_finite
from ..estimate.dressing import undo_approximation, undo_for_copy
from ..estimate.results import Results
from ..estimate.solution import Solution
from ..model.lattice.projected import ProjectedBands
from ..model.problem import Problem
from ..qmc.kernel import kernel_for
from .copy_solves import CopySolve
from .loop import Loop
from .solve import Solve
from .window_density import window_density


class Outcome:
    def __init__(self, problem: Problem, loop: Loop | None, solves: list[Solve]) -> None:
        self.problem, self.loop, self.solves = problem, loop, solves
        self.solutions = [Solution(solve.plan, solve.bins) for solve in solves]

    def of_solved_sites(self, check: Callable[[], None] | None = None) -> list[Results]:
        """The vertices take long, so they come only with a `check`, which raises if the work is to stop."""
        results = [solution.results() for solution in self.solutions]
        for solve, solution, of_site in zip(self.solves, self.solutions, results, strict=True):
            of_site.warnings += solve.warnings()
            of_site.arrays["moves"] = kernel_for(solution.plan.impurity).moves(solution.plan)  # type: ignore[assignment]
            if not self.problem.lattice:
                add_eigenspaces(of_site, solution.blocks, solution.statics.Sigma_0, solution.Sigma_1)
            if check:
                solution.add_vertices(of_site, check)
        if self.loop:
            self.loop.finish(results, self.solutions)
        undo_approximation(self.problem, self.solutions, results)
        return results

    def add_window_density(self, results: Results) -> None:
        """For `export`, where the bands come from a program that can take it."""
        bands = ProjectedBands.from_tables(self.problem.origin.tables)
        if self.loop and bands and bands.facts.program in DENSITY_FORMATS and not not_finite(results):
            solved = self.loop.conditions.solved(self.loop.current_input, self.solutions)
            N, mu = window_density(self.loop.conditions, solved, self.problem.filling)
            results.arrays |= {"window_density": N, "window_mu": np.array(mu)}

    def of_copies(self, results: list[Results], solves: list[CopySolve], check: Callable[[], None]) -> list[Results]:
        """Those of the rotated copies, from the `results` of the solved sites."""
        of_copies = self.loop.finished_copies(results, self.solutions) if self.loop else []
        with_solve = {copy_solve.copy.site: copy_solve for copy_solve in solves}
        for copy, of_copy in zip(self.problem.rotated_copies, of_copies, strict=True):
            undo_for_copy(self.problem, copy, self.solutions[copy.number].plan.impurity, of_copy)
            if copy.site in with_solve:
                with_solve[copy.site].add_to(of_copy, results[copy.number], check)
        return of_copies
