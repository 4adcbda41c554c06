"""Whether a problem fits the machine."""

from dataclasses import replace

from ..model.memory import bin_count, bytes_per_bin, check_memory, memory_needed
from ..model.plan import Measure
from ..model.problem import Problem
from ..parallel import machine
from ..qmc.kernel import kernel_for


def check_resources(problem: Problem, threads: int, workers: int) -> float:
    """The bytes that rank 0 will need, with `threads` of all ranks' `workers`. Too many is an `InputError`."""
    own_chains = -(-(problem.sampling.chains or workers) * threads // workers)
    available = 1e9 * problem.sampling.memory_gb if problem.sampling.memory_gb else machine.memory_bytes()
    plan = problem.final_plan()
    solves = len(problem.sites) + sum(copy.is_mixed for copy in problem.rotated_copies)
    bins_of_other_sites = (solves - 1) * 2 * bin_count(plan) * bytes_per_bin(plan)
    besides = bins_of_other_sites + (problem.lattice.bytes_needed if problem.lattice else 0)

    def needed(measure: Measure) -> float:
        trial = replace(plan, measure=measure)
        return besides + memory_needed(trial, kernel_for(plan.impurity).thread_bytes(trial), threads, own_chains)

    return check_memory(problem.origin.path, plan, needed, available)
