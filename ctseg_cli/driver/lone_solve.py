"""One solve in memory, without a loop or an archive."""

import time
from dataclasses import replace

from threadpoolctl import threadpool_limits

from ..estimate.results import Results
from ..estimate.solution import Solution
from ..model.plan import Effort
from ..model.problem import Problem
from ..parallel.team import Team
from .integration import Integration
from .precision import Precision, next_updates
from .resources import available_bytes, check_resources
from .solve import Chains, Solve, bins_for
from .thermodynamics import add_thermodynamics


def solve_alone(problem: Problem, team: Team, chains: Chains, bound: Effort | None = None) -> tuple[Solution, Results]:
    """With a precision it goes on until that is met, or until the `updates` or `seconds` of `bound` are spent."""
    sampling = problem.sampling
    plan = replace(problem.final_plan(), modes_of=problem.modes_of(0))
    started = time.monotonic()
    chains.spare_bytes = available_bytes(problem) - check_resources(problem, team.threads, team.workers)
    chains.resize(sampling.chains or team.workers, plan)
    effort = sampling.final_effort
    solve = Solve(chains.adapted(plan), bins=bins_for(plan, effort, team.workers))
    with threadpool_limits(1):
        while True:
            solve.run(team, chains, effort)
            solution = Solution(solve.plan, solve.bins)
            done = int(solve.ledger.updates)
            results = solution.results()
            factor = Precision.of([results]).factor_needed(sampling.precision, [solution]) if sampling.precision else 1
            goal = next_updates(done, factor) if factor > 1 else done
            if bound and bound.seconds:
                left = bound.seconds - (time.monotonic() - started)
                goal = min(goal, int(done * (1 + left / solve.ledger.seconds)))
            if (goal := min(goal, (bound and bound.updates) or goal)) < 1.05 * done:
                break
            effort = Effort(goal)
        if problem.measure.free_energy:
            integration = Integration(solve, chains, effort, team.workers)
            while integration.solve:
                integration.solve.run(team, integration.chains, integration.effort_in_hand)
                integration.advance()
            add_thermodynamics(problem, None, [solution], [integration], [results])
        team.release()
        solution.add_vertices(results)
    results.warnings += solve.warnings()
    if factor > 1:
        results.warnings.append(f"The precision {sampling.precision:g} needs {factor:.2g} times the effort allowed.")
    return solution, results
