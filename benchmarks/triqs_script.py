"""One TRIQS script from start to end, with TRIQS/cthyb and with the changed import, for the same error on Σ."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from full_interaction import CTHYB_PYTHON

SCRIPTS = Path(__file__).parents[1] / "tests/with_triqs/scripts.py"
OURS, THEIRS, CYCLES = "ctseg_cli.triqs.cthyb", "triqs_cthyb", 300_000


def run(module: str, seed: int, cycles: int) -> tuple[float, np.ndarray]:
    """The seconds of the whole process on one core, and Σ at the three lowest frequencies."""
    with tempfile.TemporaryDirectory() as folder:
        command = [CTHYB_PYTHON, SCRIPTS, "kanamori", module, seed, cycles, f"{folder}/a"]
        started, core = time.monotonic(), {min(os.sched_getaffinity(0))}
        subprocess.run(
            list(map(str, command)), check=True, capture_output=True, preexec_fn=lambda: os.sched_setaffinity(0, core)
        )
        return time.monotonic() - started, np.load(f"{folder}/a.0.npz")["Sigma"]


def error(runs: list[tuple[float, np.ndarray]]) -> float:
    return float(np.sqrt(np.var([Sigma for _, Sigma in runs], axis=0, ddof=1).mean()))


def kanamori_script(seeds: int = 6) -> None:
    run(OURS, 0, 100)  # compiles
    theirs, pilot = zip(
        *((run(THEIRS, seed, CYCLES), run(OURS, seed, CYCLES // 30)) for seed in range(1, seeds + 1)), strict=True
    )
    cycles = int(CYCLES // 30 * (error(list(pilot)) / error(list(theirs))) ** 2)
    ours = [run(OURS, seeds + seed, cycles) for seed in range(1, seeds + 1)]
    for name, runs, count in (("TRIQS/cthyb", list(theirs), CYCLES), ("ctseg", ours, cycles)):
        print(
            f"  {name:12} {count:7} cycles: {np.median([own for own, _ in runs]):5.1f} s, error of Σ {error(runs):.4f}"
        )
