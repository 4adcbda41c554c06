"""The CPU time that a free energy takes beyond its loop, and its true error from the scatter over seeds."""

import tempfile
import time
from pathlib import Path

import numpy as np

from ctseg_cli import load
from ctseg_cli.deck.build import build_problem
from ctseg_cli.deck.source import Source
from ctseg_cli.driver.progress import FREE_ENERGY, Progress
from ctseg_cli.driver.start import run_problem
from ctseg_cli.parallel.team import Team

T2G = Path(__file__).parents[1] / "inputs/t2g/t2g_hr.dat"
CASES = {
    "Bethe, U = 4, β = 50": (
        {"model": {"beta": 50.0, "U": 4.0, "mu": "half-filling"}, "lattice": {"kind": "bethe"}},
        (0.2, 3.0),
        0.0005,
    ),
    "t2g, Kanamori, β = 40": (
        {
            "model": {"beta": 40.0, "orbitals": 3, "interaction": "full", "U": 3.0, "J": 0.5, "filling": 2.0},
            "lattice": {"kind": "wannier90", "path": str(T2G)},
        },
        (0.5, 8.0),
        0.002,
    ),
}
"""Each deck, the seconds of an iteration and of the last solve, and the error that is aimed at."""

SEEDS = 6


def free_energy() -> None:
    for name, (deck, seconds, goal) in CASES.items():
        F, error, cpu = np.transpose([_run(deck, *seconds, seed) for seed in range(SEEDS)])
        stated = np.sqrt(np.mean(error**2))
        print(
            f"  {name}: F = {F.mean():.5f} ± {stated:.5f} in {cpu.mean():.1f} s; scatter {F.std(ddof=1):.5f}; "
            f"{cpu.mean() * (stated / goal) ** 2:.2g} s for {goal:g}",
            flush=True,
        )


def _run(deck: dict, seconds: float, final: float, seed: int) -> tuple[float, float, float]:
    """F, its error, and the CPU time from the end of the last solve to that of the run."""
    efforts = {"solver": {"seconds": seconds, "seed": seed}, "dmft": {"final_seconds": final}}
    problem = build_problem(Source(Path("deck"), "", deck | efforts | {"measure": {"free_energy": True}}))
    starts = []

    def listen(progress: Progress) -> None:
        if progress.stage == FREE_ENERGY and not starts:
            starts.append(time.process_time())

    with tempfile.TemporaryDirectory() as folder:
        run_problem(problem, Path(folder, "a.h5"), Team(1), listener=listen)
        cpu, F = time.process_time() - starts[0], load(Path(folder, "a.h5"))["free_energy"]
    return float(F.mean), float(F.error), cpu
