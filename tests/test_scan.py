import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ctseg_cli import load
from helpers import BETHE, ENVIRONMENT, HOLSTEIN, ROOT, changed, write_deck

SMALL = {"solver": {"updates": 5000, "seed": 1, "chains": 2}, "measure": {"n_nu": 4, "n_omega": 2, "n_tau": 5}}
GRID = changed(HOLSTEIN, **SMALL, scan={"model.U": [2.0, 10.0], "bath.energies": [[0.0, 1.0], [-1.0, 0.5]]})


def test_a_grid_with_an_index_and_a_table(command, tmp_path):
    write_deck(tmp_path / "a.toml", GRID)
    assert command("scan", "a.toml", "-o", "out", "--index", 2).status == 0
    (first,) = Path("out").iterdir()
    written, parameters = first.stat().st_mtime_ns, load(first).parameters
    assert (parameters["model"]["U"], parameters["bath"]["energies"]) == (10, [0, 1])
    assert command("scan", "a.toml", "-o", "out").status == 0
    assert len(os.listdir("out")) == 4 and first.stat().st_mtime_ns == written

    header, *rows = command("report", "out").out.splitlines()
    rows = [row for row in rows if row.startswith("  out/")]
    assert header.split()[:4] == ["archive", "model.U", "bath.energies", "status"]
    assert [row.split()[1] for row in rows] == ["2", "2", "10", "10"]
    assert len(json.loads(command("report", "out", "--json").out)) == 4


def test_a_warm_start_begins_where_the_last_point_ended(command, tmp_path):
    scan = {"model.U": [9.0, 9.5], "warm_start": True}
    write_deck(tmp_path / "a.toml", changed(BETHE, **SMALL, screening=None, dmft={"max_iterations": 3}, scan=scan))
    assert "needs point 0 first" in command("scan", "a.toml", "-o", "out", "--index", 1).err
    assert command("scan", "a.toml", "-o", "out").status == 3
    first, second = map(load, sorted(Path("out").iterdir()))
    start = second.iterations["Delta_iv"].mean[0, :, :4]
    assert start == pytest.approx(np.einsum("aan->an", first["Delta_iv"].mean), rel=1e-3)
    assert start != pytest.approx(first.iterations["Delta_iv"].mean[0, :, :4], rel=0.5)


@pytest.mark.parametrize(
    ("scan", "options", "message"),
    [
        ({"model.beta": [5.0, -1.0]}, [], "beta = -1.0 is not valid"),
        ({"model.betta": [5.0]}, [], "Did you mean beta?"),
        ({"U": [1.0]}, [], "must name a table and a key"),
        ({"model.U": [1.0]}, ["--index", 1], "--index runs from 0 to 0"),
        (None, [], "[scan] is missing"),
    ],
)
def test_a_bad_scan_is_refused_before_any_point_runs(scan, options, message, command, tmp_path):
    write_deck(tmp_path / "a.toml", changed(HOLSTEIN, scan=scan))
    done = command("scan", "a.toml", "-o", "out", *options)
    assert done.status == 2 and message in done.err and os.listdir() == ["a.toml"]


@pytest.mark.parametrize("script", ["slurm", "slurm_array", "pbs", "pbs_array"])
def test_the_batch_scripts(script, tmp_path, compiled):
    """The batch system's commands are stand-ins. A job that is stopped must ask to run again."""
    (tmp_path / "bin").mkdir()
    stopping = '[ -e stop ] && exit 75; while [ "$1" != ctseg ]; do shift; done; exec "$@"'
    for name, body in {"srun": stopping, "mpiexec": stopping, "scontrol": "touch again", "qsub": "touch again"}.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    write_deck(tmp_path / "deck.toml", GRID)
    env = ENVIRONMENT | {"PATH": f"{tmp_path}/bin:{ENVIRONMENT['PATH']}", "PBS_O_WORKDIR": str(tmp_path)}
    env |= dict.fromkeys(["SLURM_ARRAY_TASK_ID", "PBS_ARRAY_INDEX", "NCPUS", "SLURM_CPUS_PER_TASK"], "1")

    def submit():
        return subprocess.run(["bash", ROOT / f"inputs/batch/{script}.sh"], cwd=tmp_path, env=env).returncode

    assert submit() == 0 and [load(path).status for path in tmp_path.rglob("*.h5")] == ["done"]
    if "array" not in script:
        (tmp_path / "stop").touch()
        assert submit() == 75 and (tmp_path / "again").exists()
