"""What the loop says of itself: its error bars, its verdict, and the order that it keeps."""

import json

import numpy as np
import pytest

import ctseg_cli
from ctseg_cli.driver.convergence import judge
from ctseg_cli.driver.response import Response
from ctseg_cli.estimate.low_frequency import add_Z
from ctseg_cli.estimate.results import Results
from helpers import assert_agrees, changed, job_of, solve, write_deck
from tight_binding import DOUBLED, hermitian, random_model, wannier_deck

SPLIT = hermitian({(0, 0, 0): np.diag([-3.0, 3.0]), (1, 0, 0): -0.5 * np.eye(2)})
QUICK = {"solver": {"updates": 20_000, "seed": 1, "chains": 1}, "measure": {"n_nu": 32, "n_tau": 11}}


@pytest.mark.parametrize("case", ["free", "band insulator", "flat band"])
def test_a_loop_without_noise_has_no_error(tmp_path, case):
    deck = {
        "free": {"model": {"beta": 10.0, "U": 0.0, "mu": 0.3}, "lattice": {"kind": "square"}},
        "band insulator": wannier_deck(tmp_path, SPLIT, (8, 1, 1), name="b", beta=10.0, orbitals=2, U=2.0, filling=2.0),
        "flat band": wannier_deck(tmp_path, {(0, 0, 0): np.zeros((1, 1))}, (1, 1, 1), U=2.0, mu=0.5),
    }[case]
    found = solve(deck, 20_000)
    assert found.status == "converged"
    density = found["density"]
    assert np.all(density.self_consistency_error <= 2 * density.error + 1e-6)
    assert found["mu"].self_consistency_error < 1e-6


def test_precision_ends_in_a_band_insulator(tmp_path):
    deck = wannier_deck(tmp_path, SPLIT, (8, 1, 1), beta=5.0, orbitals=2, U=1.0, filling=2.0)
    deck = changed(deck | QUICK, solver={"updates": None, "precision": 0.01})
    found = ctseg_cli.run(write_deck(tmp_path / "a.toml", deck), tmp_path / "a.h5")
    assert found.status == "converged" and found.run["precision"] < 0.01 and found.run["updates"] < 3e6


@pytest.mark.long
def test_the_error_bars_of_a_loop_match_the_scatter():
    """16 runs fix the ratio of one number to 18%."""
    deck = {"model": {"beta": 6.0, "U": 3.5, "mu": 1.0}, "lattice": {"kind": "bethe"}}
    runs = [solve(deck, 10_000, seed, chains=1, n_nu=4, n_tau=3, n_omega=1) for seed in range(16)]
    ratios = []
    for name, part in (("Sigma_iv", np.real), ("Sigma_iv", np.imag), ("density", np.real), ("chi_spin_iw", np.real)):
        means, errors, loop_errors = (
            np.array([part(getattr(run[name], what)).flat[0] for run in runs])
            for what in ("mean", "error", "self_consistency_error")
        )
        ratios.append(means.var(ddof=1) / np.mean(errors**2 + loop_errors**2))
    assert np.sqrt(np.mean(ratios)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("last_steps", [[0.7, -0.5, 0.4, 0.2], [1, 2, 4, 8]])
def test_a_growing_mode_is_no_convergence(last_steps):
    """In units of the noise. The long quiet time before it keeps the mean step within its allowance."""
    x = np.concatenate([np.zeros(30), last_steps])[:, None]
    samples = x[-1] + np.random.default_rng(1).normal(size=(33, 1)) / np.sqrt(31)
    verdict = judge(x[:-1], x[1:], np.ones_like(x[1:]), samples, 1.0, 1e-4)
    assert verdict.distance < 1 and verdict.converged == (last_steps[-1] < 1)


@pytest.mark.parametrize("slope", [0.5, 1.2])
def test_the_probes_find_a_mode_that_the_noise_hides(slope):
    rng, noise = np.random.default_rng(2), 1e-3
    inputs = np.vstack([noise * rng.normal(size=(12, 2)), 0.04 * np.eye(2)])
    outputs = inputs * [0.3, slope] + noise * rng.normal(size=inputs.shape)
    pushed = Response(inputs, outputs, 2, 12, noise * np.eye(2)).way_out()
    assert pushed is None if slope < 1 else abs(pushed[1]) > 5 * abs(pushed[0]) and abs(pushed[1]) > 20 * noise


@pytest.mark.long
def test_a_restart_keeps_a_charge_order(tmp_path):
    seeded = DOUBLED | {(0, 0, 0): DOUBLED[0, 0, 0] + np.diag([0.1, -0.1])}
    keys = {"lattice": {"sites": [[0], [1]]}, "beta": 5.0, "U": -4.0, "filling": 2.0}
    first = wannier_deck(tmp_path, seeded, (8, 8, 1), name="seeded", **keys) | QUICK
    ordered = ctseg_cli.run(write_deck(tmp_path / "a.toml", first), tmp_path / "a.h5")["filling"].mean
    again = wannier_deck(tmp_path, DOUBLED, (8, 8, 1), **keys) | QUICK | {"bath": {"kind": "archive", "path": "a.h5"}}
    found = ctseg_cli.run(write_deck(tmp_path / "b.toml", again), tmp_path / "b.h5")
    charges = [site.result["filling"].mean for site in found.sites]
    assert ordered < charges[0] < 0.7 and charges[1] > 1.3  # weaker than in the field that seeded it
    assert any("kept apart" in note for note in found.notes)


@pytest.mark.long
def test_a_restart_keeps_a_neel_state(tmp_path, command):
    deck = {"model": {"beta": 10.0, "U": 4.0, "mu": 2.0}, "lattice": {"kind": "bethe"}} | QUICK
    neel = ctseg_cli.run(write_deck(tmp_path / "a.toml", deck | {"dmft": {"symmetry": "antiferromagnetic"}}), "a.h5")
    again = deck | {"bath": {"kind": "archive", "path": "a.h5"}}
    found = ctseg_cli.run(write_deck(tmp_path / "b.toml", again), "b.h5")
    assert abs(neel["moment"].mean) > 0.7 and found["moment"].mean == pytest.approx(neel["moment"].mean, abs=0.03)
    assert found["moment"].mean == pytest.approx(-np.diff(found["density"].mean)[0])
    assert found.is_staggered and "moment" in command("report", "b.h5").out
    assert job_of(again | {"dmft": {"symmetry": "paramagnetic"}}, tmp_path).paramagnetic
    assert command("run", "b.toml", "--resume", "--set", "dmft.final_updates=200000").status == 0


def test_the_extrapolated_Z_and_rate():
    """Im Σ = −Γ − (1/Z − 1) ν + ν²/2, where the lowest frequency alone gives Z = 0.28."""
    nu = (2 * np.arange(4) + 1) * np.pi / 40
    noise = 1e-4 * np.random.default_rng(0).normal(size=(33, 1, 4))
    add_Z(results := Results(), 1j * (-0.18 - (1 / 0.72 - 1) * nu + nu**2 / 2 + noise), nu[0])
    assert results["Z"].mean == pytest.approx(0.275, abs=0.01)
    assert_agrees(results["Z_extrapolated"], 0.72)
    assert_agrees(results["scattering_rate"], 0.18)


@pytest.mark.parametrize(
    ("model", "verdict"),
    [
        ({"U": 2.0, "mu": 1.0}, None),
        ({"U": 9.0, "mu": 4.5}, "insulating"),
        ({"U": 7.0, "J": 1.4, "orbitals": 3, "mu": 5.0}, "incoherent"),
    ],
)
def test_the_report_says_when_Z_does_not_apply(tmp_path, command, model, verdict):
    deck = {"model": {"beta": 15.0} | model, "bath": {"kind": "semicircle", "t": 0.1 if model["U"] > 8 else 1.0}}
    ctseg_cli.run(write_deck(tmp_path / "a.toml", changed(deck | QUICK, solver={"updates": 500_000})))
    assert json.loads(command("report", "a.h5", "--json").out)["Z_does_not_apply"][0] == verdict


def test_the_final_double_counting_is_reported(tmp_path):
    lattice = {"double_counting": "fll", "double_counting_charge": "loop"}
    found = solve(wannier_deck(tmp_path, random_model(2, 5), (6, 6, 1), lattice=lattice, U=1.5, filling=1.4), 10_000)
    assert found["V_dc"].mean == pytest.approx(1.5 * (found["filling"].mean - 0.5), abs=0.02)


def test_the_guard_against_noise_sees_past_zeros():
    exact = np.eye(4)[:, :, None] * np.ones(8)
    with pytest.raises(AssertionError, match="too noisy"):
        assert_agrees(ctseg_cli.Quantity(-exact, 1e3 * exact), exact)
