"""Large orders, and runs that stop at a precision."""

import numpy as np
import pytest

import ctseg_cli
from ctseg_cli.driver.precision import Precision
from ctseg_cli.driver.start import run_problem
from ctseg_cli.parallel.alarm import Alarm
from ctseg_cli.parallel.team import Team
from ctseg_cli.qmc.common import pacing
from ctseg_cli.qmc.segment import tuning, warm_up
from ctseg_cli.qmc.segment.measure.short_times import complete
from exact import Exact
from helpers import BETHE, HOLSTEIN, assert_same, changed, job_of, pulls, result_bits, solve, write_deck

FEW_POLES = {"kind": "discrete", "energies": [-0.9, -0.05, 0.1, 0.8], "couplings": [0.6, 0.3, 0.3, 0.6]}
SEEDED = {"solver": {"seed": 1, "chains": 2}, "measure": {"n_nu": 16, "n_omega": 2, "n_tau": 3}}


@pytest.mark.parametrize("bath", [{"kind": "semicircle"}, FEW_POLES], ids=["metal", "guarded"])
def test_windows_and_a_warmer_start_sample_what_the_plain_chain_does(monkeypatch, bath):
    """The long times are binned in cells that each span many of the fine ones."""
    deck = changed(BETHE, model={"beta": 100.0, "mu": -0.6}, lattice=None, bath=bath)
    plain = solve(deck, 600_000, n_nu=64)
    monkeypatch.setattr(tuning, "WINDOW_LIMIT", 20)
    monkeypatch.setattr(warm_up, "COLD_ORDER", 30)
    windows = solve(deck, 600_000, n_nu=64)
    for name in ("order", "density", "double_occupancy", "G_iv", "F_iv", "Sigma_0", "G_tau", "G_l"):
        assert_same(windows[name], plain[name], name)
    for name in ("chi_spin_iw", "Sigma_iv"):
        first, second = windows[name], plain[name]
        error = np.hypot(first.error.real, second.error.real) + 1j * np.hypot(first.error.imag, second.error.imag)
        assert np.abs(pulls(first.mean, error, second.mean)).max() < 5, name
    assert 0 < windows.result.arrays["drift"] < 1e-8


def test_windows_repeat_to_the_last_bit_with_an_empty_orbital(monkeypatch, tmp_path):
    """One block of Δ is mostly of size 0. The calls of the kernel are cut differently in each run."""
    model = {"beta": 60.0, "orbitals": 2, "U": 2.0, "J": 0.2, "mu": 1.0, "levels": [0, 0, 40, 40]}
    deck = changed({"model": model, "bath": {"kind": "semicircle", "t": [1.0, 0.3]}}, **SEEDED)
    path = write_deck(tmp_path / "a.toml", changed(deck, solver={"updates": 60_000}))
    plain = ctseg_cli.run(path, tmp_path / "plain.h5")
    monkeypatch.setattr(tuning, "WINDOW_LIMIT", 20)
    for threads, seconds in ((1, 0.03), (2, 1e-4)):
        monkeypatch.setattr(pacing, "CALL_SECONDS", seconds)
        found = ctseg_cli.run(path, tmp_path / f"{threads}.h5", threads=threads)
    assert result_bits(tmp_path / "1.h5") == result_bits(tmp_path / "2.h5") != result_bits(tmp_path / "plain.h5")
    assert_same(found["order"], plain["order"])


def test_coarse_cells_are_refined_exactly_if_they_hold_a_straight_line():
    def cells(count):
        """The two moments of 1 + 3τ in each, for every function."""
        start = 1 + 3 * np.arange(count) / count
        return np.repeat(np.stack([start + 1.5 / count, start / 2 + 1 / count], axis=1), 4, axis=1)[None] / count

    short = cells(64) / 5
    short[:, 16:-16] = 99.0  # beyond the reach
    complete(short, 5.0, cells(8), 16.0)
    assert short == pytest.approx(cells(64), abs=1e-14)


@pytest.mark.long
def test_a_lone_impurity_stops_at_its_precision_with_an_honest_error():
    exact = 1 / (1 - Exact(HOLSTEIN).Sigma_iv([0])[0, 0, 0].imag * 6 / np.pi)
    nu = (2 * np.arange(40) + 1) * np.pi / 6
    Delta, pulls = 0.49 / (1j * nu + 0.4) + 0.36 / (1j * nu - 0.7), []
    for seed in range(12):
        solver = ctseg_cli.Solver(
            **HOLSTEIN["model"], screening=HOLSTEIN["screening"], measure=SEEDED["measure"], seed=seed, chains=1
        )
        Z = solver.solve(Delta, precision=0.003)["Z"]
        assert 0.001 < (Z.error / Z.mean).max() <= 0.003
        pulls.append((Z.mean[0] - exact) / Z.error[0])
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.6


@pytest.mark.scatter
def test_a_loop_that_stops_at_its_precision_has_an_honest_error(tmp_path):
    """Short probes often find no gain at all. That must not pass for a bath without noise."""
    deck = changed(changed(BETHE, **SEEDED), model={"beta": 25.0, "U": 7.0}, screening={"U_scr": 3.0})
    path, runs = write_deck(tmp_path / "a.toml", changed(deck, solver={"precision": 0.005, "chains": 1})), []
    for seed in range(24):
        runs.append(ctseg_cli.run(path, tmp_path / f"{seed}.h5", changes={"solver.seed": seed}, threads=1)["Z"])
    claimed = np.mean([Z.error[0] ** 2 + Z.self_consistency_error[0] ** 2 for Z in runs])
    assert np.std([Z.mean[0] for Z in runs], ddof=1) / np.sqrt(claimed) == pytest.approx(1, abs=0.4)


def test_noisy_iterations_are_lengthened_even_if_the_probes_saw_no_gain():
    blind = Precision(own=0.02, from_loop=0.0)
    assert blind.lengthening(goal=0.003, bath_noise=0.012) > 4
    assert blind.lengthening(goal=0.003, bath_noise=0.002) == 1
    steep = Precision(own=0.02, from_loop=0.006)  # a gain of 3
    assert (0.006 / 0.003) ** 2 / steep.lengthening(goal=0.003, bath_noise=0.002) < 0.75


@pytest.mark.long
def test_a_loop_reaches_its_precision_and_resumes(tmp_path):
    deck = write_deck(tmp_path / "a.toml", changed(changed(BETHE, **SEEDED), solver={"precision": 0.004}))
    whole = ctseg_cli.run(deck, tmp_path / "a.h5", threads=1)
    Z = whole["Z"]
    assert whole.status == "converged" and 0.002 < np.hypot(Z.error, Z.self_consistency_error)[0] / Z.mean[0] <= 0.004
    assert whole.run["precision"] <= 0.004 and whole.run["updates"] > 200_000

    seen = []

    def stop_in_the_last_solve(progress):
        seen.append(progress)
        if progress.stage == "final" and progress.seconds_left and sum(own.stage == "final" for own in seen) > 45:
            alarm.reason = "the wall-time limit"

    alarm = Alarm()
    with pytest.raises(ctseg_cli.Stopped):
        problem = job_of(changed(changed(BETHE, **SEEDED), solver={"precision": 0.004}))
        run_problem(problem, tmp_path / "b.h5", Team(1, alarm=alarm), listener=stop_in_the_last_solve)
    assert any(own.warming_order for own in seen)
    ctseg_cli.run(deck, tmp_path / "b.h5", resume=True, threads=1)
    assert result_bits(tmp_path / "b.h5") == result_bits(tmp_path / "a.h5")
    assert (
        ctseg_cli.run(deck, tmp_path / "b.h5", resume=True, changes={"solver.precision": 0.003}).run["precision"]
        <= 0.003
    )


def test_an_insulator_is_judged_by_its_G(tmp_path):
    deck = {"model": {"beta": 10.0, "U": 10.0, "mu": 5.0}, "bath": {"kind": "semicircle", "t": 0.3}}
    found = ctseg_cli.run(
        write_deck(tmp_path / "a.toml", changed(deck | SEEDED, solver={"precision": 0.01})), tmp_path / "a.h5"
    )
    G = found["G_improved_iv"]
    largest = np.argmin(found["G_iv"].mean[0, 0].imag)  # the peak is flat, so each estimator has its own
    relative = abs(G.error[0, 0, largest]) / abs(G.mean[0, 0, largest].imag)
    assert largest > 3 and found.run["precision"] == pytest.approx(relative, rel=0.05) and relative < 0.01


def test_a_noisy_loop_lengthens_its_solves_or_says_that_it_could_not_tell():
    deck = {"model": {"beta": 60.0, "U": 4.0, "mu": "half-filling"}, "lattice": {"kind": "bethe"}}
    short = solve(changed(deck, dmft={"max_iterations": 16, "final_updates": 1000}), 1000, chains=1)
    assert (
        short.status == "not converged"
        and "could not tell" in short.result.warnings[0]
        and short.run["lengthened"] == 16
    )
