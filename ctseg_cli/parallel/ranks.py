"""The processes of a run: one alone, or the ranks that an MPI launcher started."""

import os
import time
from collections import Counter
from typing import Any

import numpy as np

from ..errors import InputError
from . import machine

SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
"""Some launchers set only one of these."""

ALONE = "To run this process by itself, add --no-mpi or set CTSEG_MPI=0."
CHUNK_BYTES = 1 << 26
"""Messages are cut to this size, well below the 2 GB at which MPI's counts overflow."""


class Ranks:
    """A single process. `MPIRanks` has the same methods."""

    rank, size = 0, 1

    def default_threads(self) -> int:
        """For this process."""
        return machine.default_threads()

    def broadcast(self, value: Any) -> Any:
        """Rank 0's value, on every rank."""
        return value

    def scatter(self, values: list[Any] | None) -> Any:
        """Each rank's entry of rank 0's list."""
        return (values or [None])[0]

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value, on rank 0."""
        return [value]

    def send_arrays(self, arrays: dict[str, Any], rank: int) -> None:
        raise RuntimeError("a single process has nobody to send to")

    def receive_arrays(self, rank: int) -> dict[str, Any]:
        raise RuntimeError("a single process has nobody to receive from")

    def share_stop(self, stop: bool) -> bool:
        """Pass rank 0's wish to stop to all ranks, without waiting. Returns whether it has arrived."""
        return stop

    def close(self) -> None:
        """All ranks call this last."""

    def abort(self, status: int) -> None:
        """End all ranks at once, without cleaning up."""
        os._exit(status)


class Communicator(Ranks):
    """The ranks of an MPI communicator that another program has started, and will end."""

    def __init__(self, MPI: Any, world: Any) -> None:
        cores = machine.own_cores()
        node = MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED)
        users = Counter(core for theirs in node.allgather(cores) for core in theirs)
        node.Free()
        self.share_of_cores = sum(1 / users[core] for core in cores)
        self.MPI, self.world, self.rank, self.size = MPI, world, world.rank, world.size

    def default_threads(self) -> int:
        """Ranks on one node split the cores that they share."""
        return machine.default_threads(self.share_of_cores)

    def broadcast(self, value: Any) -> Any:
        return self.world.bcast(value)

    def scatter(self, values: list[Any] | None) -> Any:
        return self.world.scatter(values)

    def gather(self, value: Any) -> list[Any]:
        return self.world.gather(value) or []

    def send_arrays(self, arrays: dict[str, Any], rank: int) -> None:
        # A synchronous send waits for the receiver, so messages cannot pile up in its memory.
        self.world.ssend({name: (values.shape, values.dtype) for name, values in arrays.items()}, rank)
        for values in arrays.values():
            for chunk in _chunks(np.ascontiguousarray(values)):
                self.world.Send(chunk, rank)

    def receive_arrays(self, rank: int) -> dict[str, Any]:
        arrays = {name: np.empty(*layout) for name, layout in self.world.recv(source=rank).items()}
        for values in arrays.values():
            for chunk in _chunks(values):
                self.world.Recv(chunk, rank)
        return arrays


class MPIRanks(Communicator):
    """Those of the launcher's ranks that have the same job."""

    def __init__(self, MPI: Any, job: str) -> None:
        everyone = MPI.COMM_WORLD
        super().__init__(MPI, everyone.Split(everyone.allgather(job).index(job), everyone.rank))
        self.stop_channel = self.world.Dup()
        self.stop_flag = bytearray(1)
        self.stop_notice = self.stop_channel.Ibcast(self.stop_flag) if self.rank else None

    def share_stop(self, stop: bool) -> bool:
        if stop and self.stop_notice is None:
            self.stop_notice = self.stop_channel.Ibcast(self.stop_flag)
        return self.stop_notice is not None and (self.stop_notice.Test() or self.rank == 0)

    def close(self) -> None:
        self.share_stop(True)
        assert self.stop_notice is not None
        self.stop_notice.Wait()
        others = self.MPI.COMM_WORLD.Ibarrier()  # other jobs may go on for hours, and Finalize would spin meanwhile
        while not others.Test():
            time.sleep(0.02)
        self.MPI.Finalize()

    def abort(self, status: int) -> None:
        # On any other communicator MPICH lets each rank exit by itself, which can crash one that is compiling.
        self.MPI.COMM_WORLD.Abort(status)


def connect(job: str) -> Ranks:
    """MPI is loaded only under a launcher. A rank that could not see the others would overwrite their archive."""
    size, rank = (
        next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)
        for names in (SIZE_VARIABLES, RANK_VARIABLES)
    )
    is_off = os.environ.get("CTSEG_MPI", "").strip().lower() in ("0", "no", "off", "false")
    if is_off or (size == 1 and not rank) or (size is None and rank is None):
        return Ranks()
    try:
        import mpi4py

        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as problem:
        if size is None and rank == 0:  # it may be the only one; any others will say what is wrong
            return Ranks()
        raise InputError(
            f"ctseg was started by an MPI launcher, but mpi4py does not work here ({problem}). Load your cluster's "
            f"MPI and install the extra with `pip install '.[mpi]'`, or start one process and use --threads. {ALONE}"
        ) from None
    seen = MPI.COMM_WORLD.size
    if seen != size if size and size > 1 else seen <= (rank or 0):
        started = size if size and size > 1 else f"at least {(rank or 0) + 1}"
        raise InputError(
            f"The launcher started {started} processes, but mpi4py sees {seen}. It may use another MPI library than "
            f"the launcher: use that library's own, or with srun try --mpi=pmix or --mpi=pmi2. {ALONE}"
        )
    return MPIRanks(MPI, job)


def _chunks(values: Any) -> list[Any]:
    data = values.reshape(-1).view(np.uint8)
    return [data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES)]
