"""What f shells take: the time until sampling can begin, the time of an update, and the memory."""

import os
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import ctseg_cli
from comparison import apart
from ctseg_cli.archive.read import read_checkpoint
from ctseg_cli.deck.build import build_problem
from ctseg_cli.deck.source import Source
from ctseg_cli.driver.resources import check_resources
from ctseg_cli.parallel.team import Team

DECK = Path(__file__).parents[1] / "inputs/cerium.toml"
SECONDS = 30.0

IONS = {1: (2.0, 0.08, 0.06), 2: (7.5, 0.1, 0.04), 6: (28.8, 0.16, 0.02), 7: (36.5, 0.18, 0.02), 13: (72.3, 0.36, 0.04)}
"""For each number of electrons: μ, λ and Γ."""


def crystal_fields() -> dict[str, np.ndarray]:
    """About 50 meV wide."""
    a, b = np.sqrt([3 / 8, 5 / 8])
    along_axes = np.array([[1, 0, 0, 0, 0, 0, 0], [0, -a, 0, 0, 0, b, 0], [0, 0, a, 0, 0, 0, b]])
    random = np.random.default_rng(1).normal(0, 0.01, (7, 7))
    cubic = 0.03 * along_axes.T @ along_axes - 0.02 * np.diag(np.arange(7) == 4)
    return {"none": np.zeros((7, 7)), "cubic": cubic, "triclinic": random + random.T}


def set_up_and_memory() -> None:
    """Each in a process of its own, on one thread. The heavy triclinic shells need F_SHELLS=all, and 10 GB."""
    for field in crystal_fields():
        for electrons in IONS:
            if field != "triclinic" or electrons not in (6, 7) or os.environ.get("F_SHELLS") == "all":
                print(f"  f{electrons:<2} {field:10} {apart(one_run, electrons, field)}", flush=True)


def one_run(electrons: int, field: str) -> str:
    mu, spin_orbit, gamma = IONS[electrons]
    changes = {"model.beta": 40.0, "model.mu": mu, "model.spin_orbit": spin_orbit, "bath.gamma": gamma}
    changes |= {"model.hopping": crystal_fields()[field].tolist(), "solver.seconds": SECONDS, "solver.seed": 1}
    ready, prepare = [], Team.prepare
    Team.prepare = lambda *arguments: (prepare(*arguments), ready.append(time.process_time()))
    with tempfile.TemporaryDirectory() as folder:
        found = ctseg_cli.run(DECK, path := Path(folder, "run.h5"), changes=changes, threads=1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        sampling = read_checkpoint(path).sites[0].solve.sums["cpu_seconds"].sum()
    foreseen = check_resources(build_problem(Source.read(DECK).with_changes(changes)), 1, 1)
    states, update = found.result.arrays["multiplet_degeneracy"].sum(), 1e6 * sampling / found.run["updates"]
    return (
        f"n = {found['filling'].mean:5.2f}, {states:4} states, lost {found['lost_weight'].mean:.0e}; "
        f"set-up {ready[0]:4.1f} s, update {update:6.1f} µs, {peak / 1e6:.2f} GB, where check says {foreseen / 1e9:.2f}"
    )
