"""Whether a problem fits the machine."""

from ..model.memory import check_memory
from ..model.problem import Problem
from ..parallel import machine


def check_resources(problem: Problem, threads: int, workers: int) -> float:
    """The bytes that rank 0 will need, with `threads` of all ranks' `workers`. Too many is an `InputError`."""
    own_chains = -(-(problem.sampling.chains or workers) * threads // workers)
    available = 1e9 * problem.sampling.memory_gb if problem.sampling.memory_gb else machine.memory_bytes()
    return check_memory(problem.origin.path, problem.final_plan(), threads, own_chains, available)
