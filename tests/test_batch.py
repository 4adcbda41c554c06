"""Real processes that are stopped, killed, starved of disk and resumed."""

import errno
import os
import random
import resource
import signal
import subprocess
import sys
import time

import pytest

import ctseg_cli
from ctseg_cli import InputError, load
from helpers import BETHE, ENVIRONMENT, changed, ctseg, has_sampled, mpiexec, result_bits, started, wait_for, write_deck

ENDLESS = ["--set", "solver.seconds=1000", "--set", "solver.checkpoint_seconds=0.01"]
ROUNDS = ["--set", "solver.updates=20_000_000", "--set", "solver.checkpoint_seconds=0.01"]


@pytest.fixture
def loop_deck(tmp_path, compiled):
    """Three chains, with iterations, a μ search and vertices in the last solve."""
    solver = {"updates": 50_000, "seed": 5, "chains": 3, "checkpoint_seconds": 0.01}
    measure = {"n_nu": 16, "three_leg": {"n_nu": 2, "n_omega": 2}, "four_leg": {"n_nu": 2, "n_omega": 2}}
    deck = changed(BETHE, model={"mu": None, "filling": 0.9}, solver=solver, measure=measure)
    return write_deck(tmp_path / "loop.toml", deck)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR1", "SIGINT"])
def test_a_signal_stops_the_run_with_a_checkpoint(name, deck, tmp_path):
    process = started("run", deck, *ROUNDS, cwd=tmp_path)
    wait_for(lambda: has_sampled(tmp_path / "deck.h5"), process)
    process.send_signal(getattr(signal, name))
    _, messages = process.communicate(timeout=3)
    assert process.returncode == 75 and f"Stopped by {name}" in messages and "--resume" in messages
    stopped = load(tmp_path / "deck.h5")
    assert stopped.status == "stopped" and stopped.run["updates"] > 0 and "Sigma_iv" in stopped.result


@pytest.mark.parametrize("launcher", [(), mpiexec(2)], ids=["alone", "ranks"])
def test_a_stop_does_not_wait_for_the_compiler(launcher, deck, tmp_path):
    process = started("run", deck, cwd=tmp_path, launcher=launcher, env={"CTSEG_CACHE_DIR": str(tmp_path / "cache")})
    wait_for(lambda: any(tmp_path.glob("cache/sweep*.lock")), process)
    process.send_signal(signal.SIGUSR1)
    process.communicate(timeout=3)
    assert process.returncode == 75
    assert ctseg_cli.run(deck, tmp_path / "deck.h5", resume=True).status == "done"


@pytest.mark.long
def test_the_same_bits_after_stops_and_kills_at_random_moments(loop_deck, tmp_path):
    """Each life has another number of threads, and ends a random time after it has first written."""
    ctseg_cli.run(loop_deck, tmp_path / "straight.h5", threads=1)
    rng, output, ends = random.Random(1), tmp_path / "loop.h5", []
    while 0 not in ends:
        written = output.stat().st_mtime_ns if output.exists() else 0
        process = started("run", loop_deck, "--resume", "--threads", 1 + len(ends) % 3, cwd=tmp_path)
        while process.poll() is None and not (output.exists() and output.stat().st_mtime_ns > written):
            time.sleep(0.01)
        time.sleep(rng.uniform(0.5, 1.5) + 0.2 * len(ends))
        process.send_signal(signal.SIGTERM if len(ends) % 3 == 1 else signal.SIGKILL)
        _, messages = process.communicate()
        ends.append(process.returncode)
        assert ends[-1] in (0, 75, -signal.SIGKILL, -signal.SIGTERM), messages
        assert load(output).status in ("running", "stopped", "converged")
    assert -signal.SIGKILL in ends
    assert result_bits(output) == result_bits(tmp_path / "straight.h5")


@pytest.mark.long
def test_walltime_and_resuming_on_other_cores(tmp_path, compiled):
    write_deck(tmp_path / "a.toml", changed(BETHE, solver={"seconds": 0.2}, dmft={"min_iterations": 40}))
    assert ctseg("run", "a.toml", "--walltime", "5", "--threads", 2, cwd=tmp_path).returncode == 75
    before = load(tmp_path / "a.h5")
    changes = {"dmft.min_iterations": 1, "solver.seconds": 0.05}
    after = ctseg_cli.run(tmp_path / "a.toml", tmp_path / "a.h5", changes=changes, threads=3, resume=True)
    assert (before.run["chains"], after.run["chains"], after.status) == (2, 3, "converged")
    assert after.parameters["solver"]["seed"] == before.parameters["solver"]["seed"]


def test_resuming_adds_statistics_or_iterations(deck, loop_deck, tmp_path):
    first = ctseg_cli.run(deck, tmp_path / "a.h5")
    untouched = (tmp_path / "a.h5").read_bytes()
    assert ctseg_cli.run(deck, tmp_path / "a.h5", resume=True).status == "done"
    assert (tmp_path / "a.h5").read_bytes() == untouched
    more = ctseg_cli.run(deck, tmp_path / "a.h5", resume=True, changes={"solver.updates": 900_000})
    assert more.run["updates"] == 9 * first.run["updates"]
    assert abs(more["G_iv"].error).sum() / abs(first["G_iv"].error).sum() == pytest.approx(1 / 3, rel=0.15)

    quick = {"solver.updates": 10_000}
    short = ctseg_cli.run(loop_deck, tmp_path / "b.h5", changes=quick | {"dmft.max_iterations": 2})
    long = ctseg_cli.run(loop_deck, tmp_path / "b.h5", changes=quick, resume=True)
    assert (short.status, long.status) == ("not converged", "converged")
    assert (long.iterations["Z"].mean[:2] == short.iterations["Z"].mean).all()


@pytest.mark.parametrize(("key", "value"), [("model.U", 3.5), ("screening.omega", [2.0]), ("measure.n_nu", 17)])
def test_resuming_refuses_other_physics(key, value, deck, tmp_path):
    ctseg_cli.run(deck, tmp_path / "a.h5", changes={"solver.updates": 1000})
    with pytest.raises(InputError, match=f"cannot resume .*: {key} was"):
        ctseg_cli.run(deck, tmp_path / "a.h5", changes={key: value}, resume=True)


def test_resuming_refuses_a_changed_table(tmp_path):
    deck = changed(BETHE, lattice={"kind": "dos", "path": "dos.dat"}, solver={"updates": 1000})
    path = write_deck(tmp_path / "a.toml", changed(deck, dmft={"max_iterations": 1}))
    (tmp_path / "dos.dat").write_text("-2 0\n0 1\n2 0\n")
    ctseg_cli.run(path, tmp_path / "a.h5")
    (tmp_path / "dos.dat").write_text("-3 0\n0 1\n3 0\n")
    with pytest.raises(InputError, match=r"lattice\.path have changed"):
        ctseg_cli.run(path, tmp_path / "a.h5", resume=True)


def test_one_writer_and_any_number_of_readers(command, deck, tmp_path):
    process = started("run", deck, *ROUNDS, "--threads", 1, cwd=tmp_path)
    wait_for(lambda: has_sampled(tmp_path / "deck.h5"), process)
    for _ in range(20):
        assert "not finished (running)" in command("report", "deck.h5").out
    second = command("run", deck, "--overwrite")
    assert second.status == 2 and "Another run is writing" in second.err
    process.kill()
    process.communicate()
    assert command("run", deck, "--resume").status == 0
    assert sorted(os.listdir()) == ["deck.h5", "deck.toml"]


WITHOUT_LOCKS = f"""
import fcntl
def refuse(*_): raise OSError({errno.ENOLCK}, "No locks available")
fcntl.flock = refuse
from ctseg_cli.__main__ import main
main()
"""


@pytest.mark.long
def test_a_file_system_without_locks(deck, tmp_path):
    def run(*more):
        arguments = [sys.executable, "-c", WITHOUT_LOCKS, "run", deck, "--resume", "--threads", "1", *more]
        return subprocess.Popen(arguments, cwd=tmp_path, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True)

    first = run(*ROUNDS)
    wait_for(lambda: has_sampled(tmp_path / "deck.h5"), first)
    assert "Another run is writing" in run().communicate()[1]
    first.kill()
    first.communicate()
    last = run()
    assert "Error" not in last.communicate()[1] and last.returncode == 0


def test_a_full_disk_leaves_the_last_checkpoint(deck, tmp_path):
    def with_room_for(size):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

        return ctseg("run", deck, "--resume", cwd=tmp_path, preexec_fn=limit)

    assert with_room_for(1000).returncode == 2 and os.listdir(tmp_path) == ["deck.toml"]
    full = with_room_for(100_000)
    assert full.returncode == 1 and "Cannot write" in full.stderr and "intact" in full.stderr
    assert load(tmp_path / "deck.h5").status == "running" and sorted(os.listdir(tmp_path)) == ["deck.h5", "deck.toml"]
    assert ctseg_cli.run(deck, tmp_path / "deck.h5", resume=True).status == "done"


@pytest.mark.parametrize("output", ["nowhere/a.h5", ".", "deck.toml/a.h5", "x" * 300])
def test_an_unwritable_output_fails_before_the_sampling(output, command, deck):
    done = command("run", deck, *ENDLESS, "-o", output)
    assert done.status == 2 and "Cannot write" in done.err and os.listdir() == ["deck.toml"]
