"""`ctseg-alps`, on files written as DCore and ALPS's tutorials write them."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import ctseg_cli
from ctseg_cli.__main__ import alps
from ctseg_cli.parallel.alarm import Alarm
from exact import Exact
from helpers import ENVIRONMENT, HOLSTEIN, assert_agrees, changed, mpiexec

STATIC = changed(HOLSTEIN, screening=None, model={"mu": 1.1})
TAU = np.linspace(0, 6, 601)
DELTA = -sum(V**2 * np.exp(-e * TAU) / (1 + np.exp(-6 * e)) for e, V in ((-0.4, 0.7), (0.7, 0.6)))
DCORE = {
    "SEED": 0, "FLAVORS": 2, "BETA": 6.0, "N": 600, "NMATSUBARA": 200, "U_MATRIX": "Umatrix", "MU_VECTOR": "MUvector",
    "cthyb.DELTA": "delta", "MAX_TIME": 1000, "cthyb.SWEEPS": 10_000, "cthyb.N_MEAS": 50, "cthyb.THERMALIZATION": 100,
}  # fmt: skip


def as_dcore(folder, **keys):
    folder.mkdir(exist_ok=True)
    (folder / "input.ini").write_text("".join(f"{k}  =  {v}\n" for k, v in (DCORE | keys).items() if v is not None))
    np.savetxt(folder / "delta", np.column_stack([np.arange(601), DELTA, DELTA]), fmt=["%d", "%.15e", "%.15e"])
    (folder / "Umatrix").write_text("0.0e+00 3.0e+00 \n3.0e+00 0.0e+00 \n")
    (folder / "MUvector").write_text("1.220000000217 0.979999999783 \n")
    return folder


@pytest.fixture
def call(monkeypatch, capsys):
    monkeypatch.setattr(Alarm, "listen", lambda _: None)
    monkeypatch.setattr("ctseg_cli.__main__._prepare", lambda: None)
    monkeypatch.setattr("ctseg_cli.parallel.machine.default_threads", lambda: 1)

    def run(folder, name="./input.ini"):
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "argv", ["ctseg-alps", name])
        try:
            alps()
        except SystemExit as ended:
            return ended.code, capsys.readouterr().err
        return 0, capsys.readouterr().err

    return run


def functions(path, name):
    with h5py.File(path) as file:
        assert "__complex__" in file[f"{name}/0/mean/value"].attrs
        return np.array([file[f"{name}/{a}/mean/value"][()] @ [1, 1j] for a in range(2)])


def test_the_protocol_of_dcore(tmp_path, call):
    keys = {"cthyb.MEASURE_g2w": 1, "cthyb.N_w2": 2, "cthyb.N_W": 2, "cthyb.UNHEARD_OF": 3}
    status, messages = call(as_dcore(tmp_path, **keys))
    assert status == 0 and "Warning" not in messages
    assert messages.count("are not used: cthyb.THERMALIZATION, cthyb.UNHEARD_OF.") == 1
    exact, archive, n = Exact(STATIC), ctseg_cli.load("sim.ctseg.h5"), np.arange(200)
    Sigma, G, nu = functions("sim.h5", "S_omega"), functions("sim.h5", "G_omega"), exact.nu(n)
    assert archive.run["updates"] == pytest.approx(500_000, rel=1e-3)
    errors = np.einsum("aan->an", archive["Sigma_iv"].error)
    assert_agrees(ctseg_cli.Quantity(Sigma, errors), np.einsum("aan->an", exact.Sigma_iv(n)), "Σ")
    assert pytest.approx(np.einsum("aan->an", exact.G_iv(n)), rel=0.02) == G

    # Causal and smooth, with the measured tail.
    tail = (Sigma - archive["Sigma_0"].mean[:, None]) * 1j * nu
    assert Sigma.imag.max() < 0 and np.all(np.diff(tail.real[:, 20:]) > 0)
    assert tail[:, -1].real == pytest.approx(archive["Sigma_1"].mean, rel=2e-3)
    with h5py.File("sim.h5") as file:
        results = file["simulation/results"]
        for name in ("density_1", "nn_1_1"):
            assert results[f"{name}/mean/value"][()] == pytest.approx(exact.density[1], abs=0.01)
        assert results["nn_1_0/mean/value"][()] == pytest.approx(exact.nn[1, 0], abs=0.005)
        G4 = (results["g2w_re_1_0/mean/value"][()] + 1j * results["g2w_im_1_0/mean/value"][()]).reshape(2, 4, 4)
    assert G4[1, 2, 1] == pytest.approx(exact.G4((1, 1, 0, 0), np.array([0, 1, 0, -1])), abs=0.03)


def test_iterations_with_one_seed_do_not_repeat_their_noise(tmp_path, call):
    folders = [as_dcore(tmp_path / name, MAX_TIME=None, **{"cthyb.SWEEPS": 500}) for name in ("ite1", "ite2")]
    first, second, again = ((call(folder), functions("sim.h5", "S_omega"))[1] for folder in (*folders, folders[0]))
    assert np.array_equal(first, again) and not np.allclose(first, second)


TUTORIAL = """// an impurity with a phonon
{
SWEEPS = 8000; N_MEAS = 50; THERMALIZATION=1000; MAX_TIME = 600;
N_ORBITALS=2, N_TAU=600, N_MATSUBARA = 64
DELTA = "Delta.h5"; DELTA_IN_HDF5 = 1
RET_INT_K = "K.dat"   # with its slope
U = 3.; MU = 0.7; BETA = 6
TEXT_OUTPUT = 1; MEASURE_legendre = true; N_LEGENDRE = 80
MEASURE_nnt = 1; N_nn = 10; MEASURE_nnw = 1; N_W = 3; MEASURE_sector_statistics = 1
}
"""


def test_a_tutorial_of_alps_with_a_retarded_interaction(tmp_path, call):
    with h5py.File(tmp_path / "Delta.h5", "w") as file:
        file["Delta_0"] = file["Delta_1"] = DELTA
    K = 1.21 / 2.5**2 * (np.cosh(7.5) - np.cosh(2.5 * (3 - TAU))) / np.sinh(7.5)
    np.savetxt(tmp_path / "K.dat", np.column_stack([TAU, K, 1.21 / 2.5 * np.sinh(2.5 * (3 - TAU)) / np.sinh(7.5)]))
    (tmp_path / "hyb.param").write_text(TUTORIAL)
    assert call(tmp_path, "hyb.param")[0] == 0
    exact = Exact(changed(HOLSTEIN, model={"levels": None}))
    assert np.loadtxt("Gt.dat")[:, 1] == pytest.approx(exact.G_tau(TAU)[0, 0], abs=0.006)
    assert np.loadtxt("Swl.dat")[:, 3:] @ [1, 1j] == pytest.approx(exact.Sigma_iv(np.arange(64))[1, 1], abs=0.03)
    assert np.loadtxt("nnt.dat")[:, 2] == pytest.approx(exact.density.prod() - exact.chi_tau(TAU[::60])[1, 0], abs=0.01)
    assert np.loadtxt("nnw.dat")[1, 1] == pytest.approx(-exact.chi_iw(np.array([1]))[0, 0, 0], abs=0.005)
    assert np.loadtxt("sector_statistics.dat", usecols=1)[3] == pytest.approx(100 * exact.nn[0, 1], abs=1)
    assert np.array_equal(functions("hyb.param.out.h5", "G_omega"), functions("sim.h5", "G_omega"))


def test_the_scalar_mu_of_alpscore_counts_from_half_filling(tmp_path, call):
    assert call(as_dcore(tmp_path, MU_VECTOR=None, U_MATRIX=None, U=3, MU=0.25, MAX_TIME=0.05))[0] == 0
    assert ctseg_cli.load("sim.ctseg.h5").model["mu"] == 1.75


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cthyb.DMFT_FRAMEWORK": 1}, "cthyb.DMFT_FRAMEWORK = 1 cannot be followed"),
        ({"N": 700}, "N = 700 needs one more row"),
        ({"BETA": None}, "BETA is missing"),
        ({"BETA": "cold"}, "BETA = cold is no number"),
        ({"FLAVORS": 4}, "U_MATRIX = Umatrix must hold 16"),
        ({"cthyb.DELTA": "nothing"}, "names no file"),
        ({"MAX_TIME": None, "cthyb.SWEEPS": None}, "nothing bounds the effort"),
        ({"two words": 1}, "line 13"),
    ],
)
def test_bad_input(tmp_path, call, keys, message):
    status, messages = call(as_dcore(tmp_path, **keys))
    assert status == 2 and "input.ini" in messages and message in messages and not Path("sim.h5").exists()


@pytest.mark.long
def test_as_several_ranks(tmp_path, compiled):
    as_dcore(tmp_path, MAX_TIME=0.2, **{"cthyb.SWEEPS": 10**9})
    command = [*mpiexec(2), sys.executable, "-c", "from ctseg_cli.__main__ import alps; alps()", "./input.ini"]
    done = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0 and done.stdout.count("sim.h5") == 1
    assert ctseg_cli.load(tmp_path / "sim.ctseg.h5").run["ranks"] == 2


def test_a_spare_key_of_alpscore_does_not_shift_mu(tmp_path, call):
    as_dcore(tmp_path)
    keys = "N_ORBITALS=2; FLAVORS=2; N_TAU=600; N_MATSUBARA=32; BETA=6; U=2; MU=1; DELTA=delta; SWEEPS=100; N_MEAS=50"
    (tmp_path / "hyb.param").write_text(keys)
    status, messages = call(tmp_path, "hyb.param")
    assert status == 0 and "FLAVORS" in messages and ctseg_cli.load("sim.ctseg.h5").model["mu"] == 1


def test_the_files_of_alpscore(tmp_path, call):
    keys = {"cthyb.DELTA": "Delta.h5", "cthyb.DELTA_IN_HDF5": 1, "cthyb.BASEPATH": "/dmft/3", "cthyb.SWEEPS": 100}
    with h5py.File(as_dcore(tmp_path, **keys) / "Delta.h5", "w") as file:
        file["Delta"] = np.concatenate([DELTA, DELTA / 4])
    assert call(tmp_path)[0] == 0
    Delta = ctseg_cli.load("sim.ctseg.h5")["Delta_iv"].mean
    assert Delta[0, 0, 0] == pytest.approx(0.49 / (np.pi / 6 * 1j + 0.4) + 0.36 / (np.pi / 6 * 1j - 0.7))
    assert Delta[1, 1] == pytest.approx(Delta[0, 0] / 4)
    with h5py.File("sim.h5") as file:
        assert "dmft/3/simulation/results/density_0" in file and "simulation" not in file
    assert {file.name for file in tmp_path.glob("*.dat")} == {"Gw.dat", "Fw.dat", "Sw.dat"}
