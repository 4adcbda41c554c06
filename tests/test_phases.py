"""What `report` and `plot` make of a scan: branches, coexistence, the first-order point and the specific heat."""

import json
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import ctseg_cli
from ctseg_cli.analysis.phases import runs_in_one_direction
from helpers import BETHE, band_energies, changed, write_deck

QUICK = {"solver": {"updates": 20_000, "seed": 1, "chains": 1}, "measure": {"n_nu": 64, "free_energy": True}}
UP_AND_DOWN = [4.0, 4.2, 4.4, 4.6, 4.8, 4.6, 4.4, 4.2, 4.0]


@given(st.lists(st.integers(0, 5), min_size=1, max_size=12))
def test_branches_are_monotonic_and_cover_the_scan(x):
    parts = runs_in_one_direction(x)
    assert {index for part in parts for index in range(len(x))[part]} == set(range(len(x)))
    assert all(sorted(x[part]) in (x[part], x[part][::-1]) for part in parts)
    assert len(parts) == 1 + np.count_nonzero(np.diff(np.sign([step for step in np.diff(x) if step])))


@pytest.fixture(scope="module")
def point(tmp_path_factory):
    folder = tmp_path_factory.mktemp("point")
    return ctseg_cli.run(write_deck(folder / "a.toml", changed(BETHE, **QUICK)), folder / "a.h5", threads=1).path


def made_up_scan(point, folder, rng, temperatures=(10.0,), gain=lambda U: 0.03 * (U - 4.33)):
    """Two phases from 4.2 to 4.6, whose free energies cross at 4.33."""
    folder.mkdir(exist_ok=True)
    for index, (beta, place) in enumerate((beta, place) for beta in temperatures for place in range(len(UP_AND_DOWN))):
        U = UP_AND_DOWN[place]
        is_metal = place < 4 or place == 8
        F = -1 + 0.02 * U + is_metal * gain(U)
        values = {"grand_potential": F + 2e-4 * rng.normal(), "kinetic_energy": -0.6 if is_metal else -0.4}
        with h5py.File(shutil.copy(point, folder / f"{index:03d}_U={U}.h5"), "r+") as file:
            parameters = json.loads(file["input/parameters"][()])
            parameters["model"] |= {"U": U, "beta": beta}
            file["input/parameters"][()] = json.dumps(parameters)
            for name, value in values.items():
                for part, number in (("mean", value), ("error", 2e-4), ("self_consistency_error", 0.0)):
                    file[f"result/{name}/{part}"][()] = number
    return folder


def test_the_crossing_and_its_error(point, tmp_path, command):
    rng, pulls = np.random.default_rng(1), []
    for _ in range(16):
        summaries = json.loads(command("report", made_up_scan(point, tmp_path / "scan", rng), "--json").out)
        (found,) = summaries[0]["scan"]["coexistence"]
        assert (found["below"], found["lowest"], found["highest"], found["above"]) == (4.0, 4.2, 4.6, 4.8)
        pulls.append((found["crossing"] - 4.33) / found["error"])
    assert [summary["scan"]["branch"] for summary in summaries] == ["up"] * 5 + ["down"] * 4
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.5)
    assert "coexist from U = 4.2 to 4.6" in command("report", "scan").out and found["stable"] == "up"


def test_the_plots_of_a_scan(point, tmp_path, command):
    made_up_scan(point, tmp_path / "scan", np.random.default_rng(1), (10.0, 20.0))
    names = ("double_occupancy", "Z", "phase_diagram")
    assert command("plot", "scan", *(f"--observable={name}" for name in names), "-o", "a.svg").status == 0
    drawn = (tmp_path / "a.svg").read_text()
    assert all(text in drawn for text in ("= 10", "= 20", " down", "two phases coexist"))
    refused = command("plot", "scan", "--observable", "enthalpy")
    assert refused.status == 2 and "free_energy" in refused.err and "phase_diagram" in refused.err
    assert "Choose from: model.U, model.beta" in command("plot", "scan", "--observable", "Z", "--against", "J").err
    assert "needs a scan" in command("plot", point, "--observable", "Z").err


def test_the_specific_heat_of_a_free_band(tmp_path, command):
    deck = {"model": {"temperature": 1.0, "U": 0.0, "filling": 1.0}, "lattice": {"kind": "bethe"}}
    write_deck(tmp_path / "a.toml", changed(deck, **QUICK, scan={"model.temperature": [0.32, 0.3, 0.62, 0.6]}))
    assert command("scan", "a.toml", "-o", "scan", "--threads", 1).status == 0
    rows = json.loads(command("report", "scan", "--json").out)[0]["scan"]["specific_heat"]
    energies, weights = band_energies("bethe")
    for row in rows[::2]:
        x = energies / row["temperature"]
        assert row["mean"] == pytest.approx(2 * weights @ (x**2 * expit(x) * expit(-x)), rel=0.01)
    assert len(rows) == 3 and "Specific heat" in command("report", "scan").out
    assert command("plot", "scan", "--observable", "specific_heat", "--observable", "entropy").status == 0


@pytest.mark.long
def test_the_mott_transition(tmp_path, command):
    deck = {"model": {"beta": 50.0, "U": 4.0, "mu": "half-filling"}, "lattice": {"kind": "bethe"}}
    scan = {"model.U": [4.4, 4.85, 5.0, 5.6, 5.0, 4.85, 4.4], "warm_start": True}
    efforts = {"solver": {"updates": 200_000}, "dmft": {"final_updates": 3_000_000}, "measure": {"n_nu": 512}}
    write_deck(tmp_path / "a.toml", changed(changed(deck, **QUICK), **efforts, scan=scan))
    assert command("scan", "a.toml", "-o", "scan", "--threads", 1).status == 0
    (found,) = json.loads(command("report", "scan", "--json").out)[0]["scan"]["coexistence"]
    assert (found["lowest"], found["highest"]) == (4.85, 5.0)
    assert 4.75 < found["crossing"] < 5.15 and found["error"] < 0.05


def test_branches_that_merge_do_not_cross(point, tmp_path, command):
    """As at a continuous transition, where a line through the differences would find a false one."""
    made_up_scan(point, tmp_path / "scan", np.random.default_rng(1), gain=lambda U: -0.1 * (4.8 - U) ** 2)
    (found,) = json.loads(command("report", "scan", "--json").out)[0]["scan"]["coexistence"]
    assert found["crossing"] is None and found["stable"] == "up"
