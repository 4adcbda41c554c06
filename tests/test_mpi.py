"""Real ranks, with the MPICH that the `dev` extra installs."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

import ctseg_cli
from ctseg_cli import load
from helpers import (
    BETHE,
    CTSEG,
    ENVIRONMENT,
    ROOT,
    changed,
    ctseg,
    has_sampled,
    mpiexec,
    result_bits,
    started,
    wait_for,
    write_deck,
)


def with_prelude(folder, code):
    """An environment in which each Python process first runs this code."""
    (folder / "site").mkdir()
    (folder / "site/sitecustomize.py").write_text(code)
    return {"PYTHONPATH": str(folder / "site")}


@pytest.mark.long
@pytest.mark.parametrize(("ranks", "threads", "chains"), [(2, 1, 4), (3, 2, 34)])
def test_ranks_and_threads_give_the_same_bits(ranks, threads, chains, tmp_path, compiled):
    """With 34 chains, a bin's chains lie on several ranks. Messages are cut into small chunks."""
    solver = {"updates": 4000, "seed": 2, "chains": chains}
    measure = {"n_nu": 8, "n_tau": 5, "four_leg": {"n_nu": 2, "n_omega": 2}}
    deck = write_deck(tmp_path / "a.toml", changed(BETHE, solver=solver, measure=measure, dmft={"max_iterations": 2}))
    env = with_prelude(tmp_path, "from ctseg_cli.parallel import ranks; ranks.CHUNK_BYTES = 1000")
    done = ctseg("run", deck, "--threads", threads, cwd=tmp_path, launcher=mpiexec(ranks), env=env)
    assert (done.returncode, done.stdout) == (3, "a.h5: not converged\n") and done.stderr.count("iteration   1") == 1
    assert load(tmp_path / "a.h5").run["ranks"] == ranks
    ctseg_cli.run(deck, tmp_path / "b.h5", threads=3 - threads)
    assert result_bits(tmp_path / "a.h5") == result_bits(tmp_path / "b.h5")


def test_ranks_share_the_cores_and_stop_together(deck, tmp_path):
    longer = ["--set", "solver.updates=30_000_000", "--set", "solver.checkpoint_seconds=0.01"]
    process = started("run", deck, *longer, cwd=tmp_path, launcher=mpiexec(2))
    wait_for(lambda: has_sampled(tmp_path / "deck.h5"), process)
    process.send_signal(signal.SIGUSR1)  # the launcher passes it on
    _, messages = process.communicate(timeout=3)
    stopped = load(tmp_path / "deck.h5")
    assert process.returncode == 75 and messages.count("Stopped by SIGUSR1") == 1 and stopped.status == "stopped"
    assert 2 * stopped.run["threads"] <= max(2, os.cpu_count())


BREAK_RANK_1 = """
import os
if os.environ.get("PMI_RANK") == "1":
    from ctseg_cli.parallel.team import Team
    def fail(*_): raise MemoryError("no room on this node")
    Team._sample = fail
"""


def test_a_failure_on_one_rank_ends_all(deck, tmp_path):
    done = ctseg("run", deck, cwd=tmp_path, launcher=mpiexec(2), env=with_prelude(tmp_path, BREAK_RANK_1))
    assert done.returncode == 1 and "Rank 1 failed: MemoryError: no room on this node" in done.stderr
    assert load(tmp_path / "deck.h5").status == "running"


ABORT = """
import ctypes, resource
from ctseg_cli.parallel.ranks import connect
ranks, libc = connect("job"), ctypes.CDLL(None)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
libc["__cxa_atexit"](libc.abort, None, None)
if ranks.gather(None):
    ranks.abort(75)
ranks.broadcast(None)
"""


def test_an_abort_keeps_its_status_though_an_exit_would_crash():
    """As it can when LLVM is taken apart under a thread that is compiling."""
    done = subprocess.run([*mpiexec(2), sys.executable, "-c", ABORT], env=ENVIRONMENT, timeout=300, check=False)
    assert done.returncode == 75


def test_a_bad_deck_is_reported_once(deck, tmp_path):
    done = ctseg("run", deck, "--set", "model.Q=1", cwd=tmp_path, launcher=mpiexec(2))
    assert done.returncode == 2 and done.stderr.count("has no key Q") == 1


def test_a_launcher_without_mpi4py(deck, tmp_path):
    env = with_prelude(tmp_path, "import sys; sys.modules['mpi4py'] = None")
    done = ctseg("run", deck, cwd=tmp_path, launcher=mpiexec(2), env=env)
    assert done.returncode == 2 and "mpi4py does not work" in done.stderr and not any(tmp_path.glob("*.h5"))


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_the_launcher_of_another_mpi(variable, deck, tmp_path):
    done = ctseg("run", deck, cwd=tmp_path, env={variable: "4"})
    assert done.returncode == 2 and "started 4 processes, but mpi4py sees 1" in done.stderr
    assert not any(tmp_path.glob("*.h5"))
    assert "--no-mpi" in done.stderr and "CTSEG_MPI=0" in done.stderr


def test_running_alone_in_a_launchers_shell(deck, command, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    assert command("run", deck, "--no-mpi").status == 0
    monkeypatch.setenv("CTSEG_MPI", "0")
    assert command("run", deck, "--overwrite").status == 0


def test_launchers_that_name_only_the_rank(deck, tmp_path):
    assert ctseg("run", deck, cwd=tmp_path, launcher=[*mpiexec(2), "-pmi-port"]).returncode == 0
    assert load(tmp_path / "deck.h5").run["ranks"] == 2
    done = ctseg("run", deck, "-o", "b.h5", cwd=tmp_path, env={"PALS_RANKID": "3"})
    assert done.returncode == 2 and "at least 4 processes" in done.stderr


def test_different_jobs_under_one_launcher(deck, tmp_path):
    first = [*mpiexec(2), *CTSEG, "run", str(deck), "-o", "a.h5", ":", "-n", "1"]
    assert ctseg("run", deck, "-o", "b.h5", "--set", "model.U=2", cwd=tmp_path, launcher=first).returncode == 0
    found = [load(tmp_path / name) for name in ("a.h5", "b.h5")]
    assert [(own.run["ranks"], own.parameters["model"]["U"], own.status) for own in found] == [
        (2, 3, "done"),
        (1, 2, "done"),
    ]


@pytest.mark.skipif(
    not (shutil.which("mpirun.openmpi") or os.environ.get("CTSEG_REQUIRE_OPEN_MPI")), reason="Open MPI is not installed"
)
def test_the_job_script_gets_its_checkpoint_from_open_mpi(tmp_path, compiled):
    """At the SIGTERM of a batch system, which Open MPI itself would answer with a SIGKILL."""
    write_deck(tmp_path / "deck.toml", changed(BETHE, solver={"seconds": 1000, "checkpoint_seconds": 0.01}))
    for name, body in (
        ("mpiexec", 'exec mpirun.openmpi --allow-run-as-root --oversubscribe -n 2 "$@"'),
        ("qsub", "touch queued"),
    ):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    own = {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}", "PBS_O_WORKDIR": str(tmp_path), "MPI4PY_LIBMPI": "libmpi.so.40"}
    script = subprocess.Popen(
        ["bash", ROOT / "inputs/batch/pbs.sh"], env=ENVIRONMENT | own, stderr=subprocess.PIPE, text=True
    )
    wait_for((tmp_path / "deck.h5").exists, script)
    script.terminate()
    script.communicate(timeout=60)
    stopped = load(tmp_path / "deck.h5")
    assert (script.returncode, stopped.status, stopped.run["ranks"]) == (75, "stopped", 2) and (
        tmp_path / "queued"
    ).exists()
