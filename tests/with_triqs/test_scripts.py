"""The same scripts with the real TRIQS/cthyb and with ctseg."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

OURS, THEIRS, SEEDS = "ctseg_cli.triqs.cthyb", "triqs_cthyb", 6


def outcome(folder, script, module, seed, cycles, ranks=1):
    """What each rank has found."""
    output, mpirun = folder / f"{module}-{seed}", Path(sys.executable).with_name("mpirun")
    launcher = [mpirun, "-n", ranks, "--oversubscribe", "--allow-run-as-root"] if ranks > 1 else []
    command = [*launcher, sys.executable, Path(__file__).with_name("scripts.py"), script, module, seed, cycles, output]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=os.environ, timeout=900)
    assert done.returncode == 0, done.stderr
    return [{k: v for k, v in np.load(f"{output}.{rank}.npz").items() if k != "seconds"} for rank in range(ranks)]


@pytest.mark.parametrize("script, ranks", [("bethe", 1), ("kanamori", 1), ("delta", 1), ("kanamori", 2)])
def test_both_solvers_agree(tmp_path, script, ranks):
    """The errors come from the scatter over seeds, pooled over each result's elements."""
    ours, theirs = (
        [outcome(tmp_path, script, module, seed, 20_000 // ranks, ranks) for seed in range(1, SEEDS + 1)]
        for module in (OURS, THEIRS)
    )
    for name, example in theirs[0][0].items():
        first, second = (np.array([run[0][name] for run in runs]) for runs in (ours, theirs))
        assert first.shape == second.shape and all(np.array_equal(run[0][name], run[-1][name]) for run in ours), name
        variance = (first.var(axis=0, ddof=1) + second.var(axis=0, ddof=1)) / SEEDS
        error, size = np.sqrt((variance + variance.mean()) / 2), np.abs(example).max()
        assert np.all(np.abs(first.mean(axis=0) - second.mean(axis=0)) <= 5 * error + 1e-4 * size), name
        assert np.median(error) < 0.03 * size, name
