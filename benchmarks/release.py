"""This checkout beside the last release, which is installed from git. Each run has a process of its own, in turns."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from comparison import Runs

RELEASE = "c47d5cf"
ROOT = Path(__file__).parents[1]
WORKER = Path(__file__).with_name("release_worker.py")

ROWS = {
    "beta-50": {"beta": 50, "seconds": 1},
    "beta-300": {"beta": 300, "seconds": 3},
    "beta-1000": {"beta": 1000, "seconds": 6},
    "doped-50": {"beta": 50, "seconds": 1, "shell": "doped"},
    "doped-300": {"beta": 300, "seconds": 3, "shell": "doped"},
    "doped-1000": {"beta": 1000, "seconds": 6, "shell": "doped"},
    "three-50": {"beta": 50, "seconds": 2, "shell": "three orbitals"},
    "hund-40": {"beta": 40, "seconds": 2, "shell": "Hund"},
    "vertex": {"beta": 50, "seconds": 4, "boxes": ["four_leg"]},
    "both-vertices": {"beta": 50, "seconds": 4, "boxes": ["three_leg", "four_leg"]},
    "paper": {"deck": str(ROOT / "inputs/paper.toml")},
} | {
    f"{name}-release": {"deck": str(ROOT / f"benchmarks/shells/{name}.toml"), "seconds": 8}
    for name in ("no-symmetry", "iron", "tilted", "charge-transfer")
}


def release_python() -> Path:
    """It shares this environment's libraries, so that only ctseg differs."""
    folder = ROOT / f".venv/release-{RELEASE}"
    if not (folder / "ctseg_cli").exists():
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", str(folder)]
        subprocess.run([*install, f"git+file://{ROOT}@{RELEASE}"], check=True)
    return folder


def one_run(package: Path, row: dict, seed: int, **variables: str) -> dict:
    shell = ["sh", "-c", '"$@"; exit', "sh"]  # a child's peak memory starts from its parent's
    call = [*shell, sys.executable, str(WORKER), str(package), json.dumps(row | {"seed": seed})]
    return json.loads(subprocess.run(call, capture_output=True, check=True, env=os.environ | variables).stdout)


def compile_and_update() -> None:
    """The first run on a machine, and an update of the plasmon workload."""
    packages = release_python(), ROOT

    def first_run(package: Path) -> float:
        with tempfile.TemporaryDirectory() as empty:
            started = time.perf_counter()
            one_run(package, {"beta": 5, "seconds": 0.01}, 0, CTSEG_CACHE_DIR=empty)
            return time.perf_counter() - started

    with ThreadPoolExecutor(2) as pool:  # side by side, so that both meet the same machine
        before, now = np.mean([list(pool.map(first_run, packages)) for _ in range(2)], axis=0)
    print(f"  the first, compiling run: {before:.1f} s for the release, and {now:.1f} s now")
    runs = [[one_run(own, {"beta": 50, "seconds": 1}, seed)["update µs"] for own in packages] for seed in range(16)]
    before, now = np.transpose(runs)
    print(f"  an update takes {np.median(now / before):.3f} times the release's {np.median(before):.3f} µs")


def beside_release(name: str, seeds: int, jobs: int) -> None:
    row, packages = ROWS[name], (release_python(), ROOT)
    for package in packages:  # compile
        one_run(
            package, {"beta": 5, "seconds": 0.01, "boxes": row.get("boxes", []), "shell": row.get("shell", "doped")}, 0
        )
    with ThreadPoolExecutor(jobs) as pool:
        old, new = zip(
            *pool.map(lambda seed: [one_run(own, row, seed) for own in packages], range(1, seeds + 1)), strict=True
        )

    def mean(runs: tuple[dict, ...], key: str) -> float:
        return float(np.mean([run[key] for run in runs]))

    costs = []
    for label, runs in (("release", old), ("now", new)):
        found = Runs(np.array([run["values"] for run in runs]), mean(runs, "seconds"))
        costs.append(found.log_cost(slice(None), found.varies))
        claimed = np.mean(np.square([run["errors"] for run in runs]), axis=0)[found.varies]
        honesty = np.sqrt(np.mean(found.results.var(axis=0, ddof=1)[found.varies] / claimed))
        others = ", ".join(f"{key} {mean(runs, key):.4g}" for key in runs[0] if np.isscalar(runs[0][key]))
        print(f"  {label:8} cost {np.exp(costs[-1][0]):.2e}; scatter over error bar {honesty:.2f}; {others}")
    ratio = np.exp(costs[0][0] - costs[1][0])
    print(f"  the release's cost over ours: {ratio:.2f} ± {np.hypot(costs[0][1], costs[1][1]):.0%}")
    if "beta" in row:
        gains = np.array([run["log costs"] for run in old]) - [run["log costs"] for run in new]
        figures = zip(np.exp(gains.mean(axis=0)), gains.std(axis=0, ddof=1) / np.sqrt(seeds), strict=True)
        print(
            "  from the error bars of Im Σ, at ν₀ and in each band:",
            ", ".join(f"{a:.2f} ± {b:.0%}" for a, b in figures),
        )
        sampling = ratio * mean(new, "seconds") / mean(old, "seconds") * mean(old, "sampling") / mean(new, "sampling")
        warm_up = mean(old, "warm-up") / mean(new, "warm-up")
        print(f"  for the sampling alone: {sampling:.2f}; for the first warm-up: {warm_up:.1f}")
