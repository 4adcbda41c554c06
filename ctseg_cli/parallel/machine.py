"""The cores and the memory that this process may use."""

import contextlib
import os
from pathlib import Path


def own_cores() -> set[int]:
    return set(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def core_allowance() -> float:
    """A limit from the batch system or the container, where affinity does not show it."""
    limits = [float("inf")]
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        limits.append(int(quota) / int(period))
    return min(limits)


def default_threads(share: float | None = None) -> int:
    """`share` is this process's part of its cores, when other ranks run on them too."""
    return max(1, int(min(len(own_cores()) if share is None else share, core_allowance()) + 1e-6))


def memory_bytes() -> float:
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or float("inf"))
    return min(limits)
