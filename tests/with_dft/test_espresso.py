"""The loop with the real Quantum ESPRESSO, for `make dft`. The mesh and the cutoff are coarse, to save time."""

import json
import shutil
import signal
import subprocess

import numpy as np
import psutil
import pytest

import ctseg_cli
from helpers import ROOT, changed, ctseg, started, wait_for, write_deck
from manual import follow

INPUT = (ROOT / "inputs/srvo3/scf.in").read_text().replace("4 4 4 0 0 0", "3 3 3 0 0 0")
INPUT = INPUT.replace("ecutwfc = 40", "ecutwfc = 30").replace("ecutrho = 320", "ecutrho = 240")
DECK = {
    "model": {"beta": 6.0, "U": 0.0},
    "dft": {"input": "scf.in", "projections": ["V:dxz,dyz,dxy"], "bands": [21, 23], "mixing": 0.6},
    "solver": {"updates": 400_000, "seed": 1, "chains": 1},
    "measure": {"n_nu": 256, "free_energy": True},
}
STRAINED = {"system": {"ibrav": 6, "c": 3.7}}


def deck_in(folder, **tables):
    (folder / "scf.in").write_text(INPUT)
    return write_deck(folder / "a.toml", changed(DECK, **tables))


def run(folder, **tables):
    found = ctseg_cli.run(deck_in(folder, **tables), folder / "a.h5", threads=1, overwrite=True)
    assert found.status == "converged"
    return found


def polarization(density):
    return float(np.repeat([1, 1, -2], 2) @ density)


def test_without_interaction_the_free_energy_is_that_of_pw(tmp_path):
    """The window has the oxygen's bands too, so A(k, ω) needs a run on the path."""
    found = run(tmp_path, dft={"bands": [12, 23]})
    pseudo = shutil.which("pw.x").replace("bin/pw.x", "share/sssp/efficiency")
    text = INPUT.replace("0.00734986", f"{1 / 6 / 13.605693123:.10f}").replace(
        "prefix", f"pseudo_dir='{pseudo}', prefix"
    )
    log = subprocess.run(["pw.x"], input=text, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    F, E = (13.605693123 * float(log.split(mark)[-1].split()[1]) for mark in ("!    total energy", "E=F+TS"))
    assert (found["free_energy"].mean, found["total_energy"].mean) == pytest.approx((F, E), abs=1e-3)
    assert found.dft["version"] in log and (tmp_path / "scf.in").read_text() == INPUT
    shutil.rmtree(tmp_path / "a.dft")
    bands = ctseg_cli.spectrum(found, tmp_path / "b.h5", points=101).result.arrays["bare_bands"]
    assert np.ptp(bands[0, -3:]) < 1e-3 and 2 < np.ptp(bands[:, -3:]) < 3


def test_F_is_the_integral_of_its_derivative(tmp_path):
    """With a potential in the place of Σ. By symmetry the polarization starts from zero."""
    loop = {"final_updates": 30_000_000, "tolerance": 1e-3}
    runs = [run(tmp_path, model={"levels": np.repeat([v, v, -2 * v], 2).tolist()}, dmft=loop) for v in (0.1, 0.2)]
    slopes = [polarization(found["density"].mean) for found in runs]
    change = runs[1]["free_energy"].mean - runs[1].dft["free_energy"][0]
    assert change == pytest.approx(0.1 / 3 * (4 * slopes[0] + slopes[1]), abs=1e-3) and change < -0.03


def test_a_strained_crystal_with_a_stop_and_two_ranks(tmp_path, monkeypatch):
    tables = {
        "model": {"U": 5.5, "J": 0.65, "beta": 10.0},
        "solver": {"updates": 2_000_000},
        "measure": {"free_energy": False},
    }
    path = deck_in(tmp_path, dft=STRAINED, **tables)
    process = started("run", path, "--threads", 1, cwd=tmp_path)
    wait_for((tmp_path / "a.dft/feedback.log").exists, process)
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 75 and not psutil.wait_procs(children, 5)[1]
    shutil.rmtree(tmp_path / "a.dft")

    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_mpi_yield_when_idle"):
        monkeypatch.setenv(name, "1")
    launcher = {"dft.launcher": "mpiexec -n 2 --oversubscribe --bind-to none"}
    found = ctseg_cli.run(path, tmp_path / "a.h5", changes=launcher, threads=1, resume=True)
    before, after = found.dft["one_shot"]["0"]["density"], found["density"]
    noise = 4 * np.hypot(before["error"][4], np.hypot(after.error, after.self_consistency_error)[4])
    assert found.status == "converged" and "running on     2 processor" in (
        tmp_path / "a.dft/feedback.log"
    ).read_text().replace("       2", "     2")
    assert (
        0 < polarization(after.mean) / polarization(before["mean"]) < 1 - 3 * noise / abs(polarization(before["mean"]))
    )
    assert "A_cut" in ctseg_cli.spectrum(found, tmp_path / "b.h5", points=101, cut_points=20).result


def test_the_tutorial(tmp_path, command):
    """With two cycles for each run, which is enough for an energy, since that is stationary."""
    settings = ["solver.updates=300000", "solver.seed=1", "solver.chains=1", "dmft.max_iterations=3"]
    follow("docs/tutorial_dft.md", command, settings, statuses=(3,))
    found = json.loads(command("report", "volumes", "--json").out)[0]["scan"]["equilibrium"]
    assert 3.8 < found["volume"]["mean"] ** (1 / 3) < 3.94 and 160 < found["bulk_modulus"]["mean"] < 200


def test_what_only_the_dft_can_find_wrong(tmp_path):
    refused = ctseg("run", deck_in(tmp_path, dft={"system": {"ecutwfc": -1.0}}), cwd=tmp_path)
    assert refused.returncode == 2 and "Error in routine" in refused.stderr and "a.dft/scf.log" in refused.stderr
    refused = ctseg("check", deck_in(tmp_path, dft={"bands": [20, 23]}), "--plot", "a.png", cwd=tmp_path)
    assert refused.returncode == 2 and "cuts through degenerate bands" in refused.stderr
    assert "Try bands = [21, 23]" in refused.stderr
    assert "less symmetry" not in ctseg("check", deck_in(tmp_path), "--plot", "a.png", cwd=tmp_path).stdout
    (tmp_path / "scf.in").write_text(INPUT.replace("3 3 3 0 0 0", "2 2 2 0 0 1"))
    assert "less symmetry" in ctseg("check", "a.toml", "--plot", "a.png", cwd=tmp_path).stdout
