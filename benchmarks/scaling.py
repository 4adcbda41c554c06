"""ctseg against itself: more cores, lower temperature, more orbitals, longer runs. Each part runs the real command."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import ctseg_cli
from ctseg_cli.driver.response import PROBE_EFFORT
from ctseg_cli.qmc.runtime.native import cache

PAPER = Path(__file__).parents[1] / "inputs/paper.toml"
PLASMON = Path(__file__).with_name("plasmon.toml")

METER = """import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""
"""A child's peak memory starts from its parent's, so the parent must be small."""


@dataclass
class Measured:
    archive: ctseg_cli.Archive
    wall: float
    megabytes: float


def measured(*arguments: str, launcher: tuple[str, ...] = (), **variables: str) -> tuple[float, float]:
    """The wall seconds and the megabytes of a command of ctseg."""
    command = [sys.executable, "-c", METER, *launcher, sys.executable, "-m", "ctseg_cli", *arguments]
    wall, peak = map(float, subprocess.run(command, capture_output=True, env=os.environ | variables).stdout.split())
    return wall, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def run(deck: Path, *settings: str, threads: int = 1, launcher: tuple[str, ...] = (), **variables: str) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        options = ["-q", "-o", f"{folder}/a.h5", f"--threads={threads}", *(f"--set={setting}" for setting in settings)]
        figures = measured("run", str(deck), *options, launcher=launcher, **variables)
        return Measured(ctseg_cli.load(f"{folder}/a.h5", False), *figures)


def parallel() -> None:
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    ways = {"1 thread": (1, ()), "2 threads": (2, ()), "2 ranks": (1, (str(mpiexec), "-n", "2"))}
    rates = np.zeros((5, len(ways)))
    for repeat, way in np.ndindex(rates.shape):
        threads, launcher = list(ways.values())[way]
        figures = run(PLASMON, "solver.seconds=4", threads=threads, launcher=launcher).archive.run
        rates[repeat, way] = figures["updates"] / figures["wall_seconds"]
    for name, rate, gain in zip(ways, np.median(rates, axis=0), np.median(rates / rates[:, :1], axis=0), strict=True):
        print(f"  {name:10} {rate:.2e} updates in a second of wall time, {gain:.2f} times one thread")


def growth() -> None:
    cases = [f"model.beta={beta}" for beta in (50, 100, 200, 500, 1000)] + [f"model.orbitals={n}" for n in (2, 3, 5, 7)]
    repeats = [[run(PLASMON, case, "solver.seconds=1").archive for case in cases] for _ in range(3)]
    for case, archives in zip(cases, zip(*repeats, strict=True), strict=True):
        pace = np.median([archive.run["sampling_seconds"] / archive.run["updates"] for archive in archives])
        order = archives[0]["order"].mean.mean()
        print(f"  {case:18} {order:6.1f} segments for each flavor, {1e9 * pace:6.0f} ns for an update, all included")


def spin() -> None:
    """The spin bath is as strong as makes its lines about as many as the segments of both spins."""
    bath = ["spin_bath.kind=modes", "spin_bath.omega=[1.0]", "spin_bath.coupling=[1.25]"]
    repeats = [[run(PLASMON, *case, "solver.seconds=1").archive for case in ([], bath)] for _ in range(5)]
    plain, with_lines = np.median(
        [[own.run["sampling_seconds"] / own.run["updates"] for own in pair] for pair in repeats], 0
    )
    found = repeats[0][1]
    print(f"  {found['spin_order'].mean:.1f} lines and {found['order'].mean.sum():.1f} segments: ", end="")
    print(f"{1e9 * with_lines:.0f} ns for an update, {with_lines / plain:.2f} times a plain one")


def memory() -> None:
    for settings in (
        ["solver.seconds=2"],
        ["solver.seconds=20"],
        ["solver.seconds=2", "measure.n_nu=5120", "measure.n_omega=640"],
        ["solver.seconds=5", "measure.four_leg={n_nu=64,n_omega=32}", "measure.three_leg={n_nu=64,n_omega=32}"],
    ):
        print(f"  {run(PLASMON, *settings, threads=2).megabytes:5.0f} MB with {' '.join(settings)}")


def loop() -> None:
    def overhead(iterations: int) -> np.ndarray:
        """The seconds without sampling, and the number of solves."""
        limits = (f"dmft.{end}_iterations={iterations}" for end in ("min", "max"))
        found = run(PAPER, *limits, "solver.seconds=1", "dmft.final_seconds=0.1", threads=2).archive.run
        probes = found["probes"]
        return np.array([found["wall_seconds"] - iterations - PROBE_EFFORT * probes, iterations + probes])

    with tempfile.TemporaryDirectory() as empty:
        first = run(PAPER, threads=2, CTSEG_CACHE_DIR=empty)
    print(f"  the paper's case, compiling first: {first.wall:.1f} s, {first.megabytes:.0f} MB")
    for _ in range(3):
        found = run(PAPER, threads=2)
        Sigma = found.archive["Sigma_iv"]
        mean, *errors = (part[0, 0, 0].imag for part in (Sigma.mean, Sigma.error, Sigma.self_consistency_error))
        print(
            f"  the paper's case: {found.wall:.1f} s, {found.megabytes:.0f} MB, "
            f"Im Σ(iν₀) = {mean:.4f} ± {np.hypot(*errors) / -mean:.2%}"
        )
    print(f"  a whole run that hardly samples: {run(PLASMON, 'solver.updates=1000', threads=2).wall:.1f} s")
    seconds, solves = overhead(35) - overhead(10)
    print(f"  not sampling: {seconds / (seconds + solves):.1%} of an iteration that samples for 1 s")


def vectors() -> None:
    """Compiles the kernel afresh, since Numba cannot show the code that it has loaded."""
    from ctseg_cli.qmc.segment import sweep

    with tempfile.TemporaryDirectory() as empty:
        os.environ["CTSEG_CACHE_DIR"] = empty
        cache.cache_root.cache_clear()
        ctseg_cli.run(PLASMON, f"{empty}/a.h5", changes={"solver.updates": 1000})
        del os.environ["CTSEG_CACHE_DIR"]
    for name in ("local_moves", "rebuild", "measure"):
        (assembly,) = getattr(sweep, name).inspect_asm().values()
        kinds = re.findall(r"\bv?(?:add|sub|mul|fn?m(?:add|sub)\d+)([sp])d\b", assembly)
        print(f"  {name:12} {kinds.count('p'):4} vector and {kinds.count('s'):4} scalar x86 arithmetic instructions")


PARTS = {part.__name__: part for part in (parallel, growth, spin, memory, loop, vectors)}
