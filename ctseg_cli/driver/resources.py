"""Whether a problem fits the machine."""

from dataclasses import replace

from ..model.memory import PROGRAM_BYTES, bin_count, bytes_per_bin, check_memory, check_shell, memory_needed
from ..model.plan import Measure
from ..model.problem import Problem
from ..parallel import machine
from ..qmc.kernel import kernel_for


def available_bytes(problem: Problem) -> float:
    return 1e9 * problem.sampling.memory_gb if problem.sampling.memory_gb else machine.memory_bytes()


def check_resources(problem: Problem, threads: int, workers: int) -> float:
    """The bytes that rank 0 will need, with `threads` of all ranks' `workers`. Too many is an `InputError`."""
    own_chains = -(-(problem.sampling.chains or workers) * threads // workers)
    deck, available = problem.origin.path, available_bytes(problem)
    plan = problem.final_plan()
    if not plan.impurity.is_large_shell:  # on a lattice, another site may be the largest
        plan = next((replace(plan, impurity=site) for site in problem.sites if site.is_large_shell), plan)
    kernel = kernel_for(plan.impurity)
    if plan.impurity.is_large_shell:
        check_shell(deck, PROGRAM_BYTES + plan.atom.least_bytes, available, is_least=True)
        check_shell(deck, PROGRAM_BYTES + kernel.shared_bytes(plan), available)
    solves = len(problem.sites) + sum(copy.is_mixed for copy in problem.rotated_copies)
    bins_of_other_sites = (solves - 1) * 2 * bin_count(plan) * bytes_per_bin(plan)
    besides = bins_of_other_sites + kernel.shared_bytes(plan) + (problem.lattice.bytes_needed if problem.lattice else 0)

    def needed(measure: Measure) -> float:
        trial = plan if measure == plan.measure else replace(plan, measure=measure)
        return besides + memory_needed(trial, kernel.thread_bytes(trial), threads, own_chains)

    return check_memory(deck, plan, needed, available)
