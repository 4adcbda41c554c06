"""Whether a job fits the machine."""

from ..deck.job import Job
from ..deck.limits import check_memory
from ..parallel import machine


def check_resources(job: Job, threads: int, workers: int) -> float:
    """The bytes that rank 0 will need, with `threads` of all ranks' `workers`. Too many is an `InputError`."""
    own_chains = -(-(job.solver.chains or workers) * threads // workers)
    available = 1e9 * job.solver.memory_gb if job.solver.memory_gb else machine.memory_bytes()
    return check_memory(job.source.path, job.final_plan(), threads, own_chains, available)
