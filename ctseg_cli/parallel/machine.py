"""The cores and the memory that this process may use."""

import contextlib
import os
from itertools import product
from pathlib import Path

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def own_cores() -> set[int]:
    """Those that this process may run on."""
    return set(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def core_allowance() -> float:
    """A limit from the batch system or the container, where affinity does not show it."""
    limits = [float("inf")]
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    for group in _cgroups("cpu"):
        with contextlib.suppress(OSError, ValueError):
            quota, period = (group / "cpu.max").read_text().split()
            limits.append(int(quota) / int(period))
    return min(limits)


def default_threads(share: float | None = None) -> int:
    """`share` is this process's part of its cores, when other ranks run on them too."""
    return max(1, int(min(len(own_cores()) if share is None else share, core_allowance()) + 1e-6))


def memory_bytes() -> float:
    """The least of the machine's, the container's and the batch job's limits."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for group, name in product(_cgroups("memory"), ("memory.max", "memory.limit_in_bytes")):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int((group / name).read_text()))
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or float("inf"))
    with contextlib.suppress(KeyError, ValueError):
        cpus = os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("SLURM_CPUS_PER_TASK") or len(own_cores())
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * int(cpus) * 2**20 or float("inf"))
    return min(limits)


def _cgroups(controller: str) -> list[Path]:
    """The folders of this process's control group and of all above it, in version 2 and in version 1."""
    folders = [CGROUPS, CGROUPS / controller]
    with contextlib.suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                folders += [CGROUPS / controllers / part for part in (group, *group.parents)]
    return folders
