"""Other programs as child processes. None outlives a stop."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import psutil

OF_A_LAUNCHER = (
    *("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_"),
    *("OMPI_MCA_pmix", "OMPI_UNIVERSE_", "OMPI_APP_", "OMPI_FIRST_", "OMPI_NUM_APP_"),
)
"""With these variables, a child would take itself for one of ctseg's own ranks."""

POLL_SECONDS, GRACE_SECONDS = 0.05, 3.0
_SET_PARENT_DEATH_SIGNAL = 1


def run_program(command: list[str], folder: Path, log: Path, check: Callable[[], None]) -> int:
    """Returns its exit status. `check` is called while it runs, and whatever that raises ends it."""
    environment = {"OMP_NUM_THREADS": "1"} | {
        name: value for name, value in os.environ.items() if not name.startswith(OF_A_LAUNCHER)
    }
    with log.open("wb") as output:
        child = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            preexec_fn=_ending_with_parent(),
        )
    try:
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                status = child.wait(POLL_SECONDS)
                if status:  # a batch system's signal reaches the child too, and that is no failure
                    check()
                return status
            check()
    finally:
        _end(child)


def _ending_with_parent() -> Callable[[], object] | None:
    """On Linux, even a SIGKILL to ctseg does not leave the child behind."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGTERM))


def _end(child: subprocess.Popen) -> None:
    """With its descendants. A launcher puts its ranks in process groups of their own."""
    if child.poll() is not None:
        return
    with contextlib.suppress(psutil.Error):
        family = [*psutil.Process(child.pid).children(recursive=True), psutil.Process(child.pid)]
        for end in (psutil.Process.terminate, psutil.Process.kill):
            for member in family:
                with contextlib.suppress(psutil.Error):
                    end(member)
            family = psutil.wait_procs(family, GRACE_SECONDS / 2)[1]
    child.wait()
