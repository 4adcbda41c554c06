"""Whether a problem fits the machine."""

import math

from ..model.lattice.cell import Cell
from ..model.memory import bin_count, bytes_per_bin, check_memory
from ..model.problem import Problem
from ..parallel import machine


def check_resources(problem: Problem, threads: int, workers: int) -> float:
    """The bytes that rank 0 will need, with `threads` of all ranks' `workers`. Too many is an `InputError`."""
    own_chains = -(-(problem.sampling.chains or workers) * threads // workers)
    available = 1e9 * problem.sampling.memory_gb if problem.sampling.memory_gb else machine.memory_bytes()
    plan, cell = problem.final_plan(), problem.lattice
    # The other sites keep their bins, and a Hamiltonian is held in real space, on the mesh, and while it is stored.
    besides = (len(problem.sites) - 1) * 2 * bin_count(plan) * bytes_per_bin(plan)
    besides += (
        4 * cell.hamiltonian.matrices.nbytes + 32 * cell.hamiltonian.bands**2 * math.prod(cell.mesh)
        if isinstance(cell, Cell)
        else 0
    )
    return check_memory(problem.origin.path, plan, threads, own_chains, available, besides)
