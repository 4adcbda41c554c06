"""The self-consistency loops, against exact limits and against each other."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ctseg_cli
from ctseg_cli.archive.read import read_poles
from ctseg_cli.model.bath import Bath
from exact import Exact
from helpers import BETHE, HOLSTEIN, assert_agrees, band_energies, changed, pulls, solve, write_deck

STATIC = changed(BETHE, model={"U": 2.5}, screening=None)
SQUARE = {"model": {"beta": 5.0, "U": 4.0, "mu": "half-filling"}, "lattice": {"kind": "square"}}


def with_loop_error(quantity):
    both = quantity.error, quantity.self_consistency_error
    return ctseg_cli.Quantity(quantity.mean, np.hypot(*np.real(both)) + 1j * np.hypot(*np.imag(both)))


def assert_same_solution(first, second, name="Sigma_iv"):
    one, other = with_loop_error(first[name]), with_loop_error(second[name])
    assert_agrees(ctseg_cli.Quantity(one.mean, one.error + other.error), other.mean, name)


def run_in(folder, name, deck, updates=100_000):
    deck = changed(deck, solver={"updates": updates, "seed": 1, "chains": 2}, measure={"n_nu": 32, "n_tau": 21})
    return ctseg_cli.run(write_deck(folder / f"{name}.toml", deck), folder / f"{name}.h5", threads=1)


@pytest.fixture(scope="module")
def bethe():
    return solve(BETHE, 100_000)


def test_the_bethe_solution_is_self_consistent(bethe):
    assert bethe.status == "converged" and bethe.result.warnings == []
    G, last = bethe["G_improved_iv"], bethe.iterations["G_iv"]
    noise = np.abs(G.error[0, 0]) * np.sqrt(1 + 8 / bethe.run["window"])  # the bath comes from shorter solves
    assert np.all(np.abs(G.mean[0, 0] - bethe["Delta_iv"].mean[0, 0]) < 5 * noise)
    assert len(last.mean) == bethe.run["iterations"] >= 4
    assert bethe["mu"].mean == bethe["Sigma_0"].mean[0] == pytest.approx(0)  # U_scr + U_ret(0) = 0


@pytest.mark.parametrize("kind", ["bethe", "square", "cubic"])
def test_free_electrons_are_exact_on_each_lattice(kind):
    deck = {"model": {"beta": 4.0, "orbitals": 2, "U": 0.0, "mu": 0.4}, "lattice": {"kind": kind, "t": [1.0, 0.5]}}
    found, (energies, weights) = solve(deck, 20_000), band_energies(kind)
    assert found.status == "converged"
    for a, t in ((0, 1.0), (3, 0.5)):
        G = weights @ (1 / (1j * found.result.arrays["nu"] + 0.4 - t * energies[:, None]))
        assert found["G_improved_iv"].mean[a, a] == pytest.approx(G, rel=2e-4)
        assert_agrees(found["G_iv"], G, index=(a, a))
        assert_agrees(found["density"], weights @ (1 / (1 + np.exp(4 * (t * energies - 0.4)))), index=a)


def test_a_tabulated_semicircle_gives_the_bethe_result(bethe, tmp_path):
    energies = 2 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 301))
    np.savetxt(tmp_path / "dos.dat", np.column_stack([energies, np.sqrt(np.abs(4 - energies**2))]))
    found = solve(changed(BETHE, lattice={"kind": "dos", "path": str(tmp_path / "dos.dat")}), 100_000, seed=2)
    assert_same_solution(found, bethe)
    assert found["Delta_iv"].mean[0, 0, -1] == pytest.approx(bethe["Delta_iv"].mean[0, 0, -1], rel=1e-3)


def test_mixing_and_start_do_not_change_the_solution(bethe):
    found = solve(changed(BETHE, dmft={"mixing": 0.6, "start": "insulator", "acceleration": False}), 100_000, seed=3)
    assert found.status == "converged"
    assert_same_solution(found, bethe)


@pytest.mark.scatter
def test_error_bars_cover_the_noise_of_the_loop():
    runs = [with_loop_error(solve(changed(STATIC, model={"U": 3.5}), 15_000, seed)["Sigma_iv"]) for seed in range(30)]
    means, errors = (np.array([getattr(run, part)[0, 0, :4].imag for run in runs]) for part in ("mean", "error"))
    assert np.sqrt(np.mean(means.var(axis=0, ddof=1) / np.mean(errors**2, axis=0))) == pytest.approx(1, abs=0.3)


@pytest.mark.scatter
def test_error_bars_cover_the_noise_of_mu():
    """An attraction makes the impurity so compressible that μ follows the noise of the bath, not that of n."""
    deck = changed(STATIC, model={"U": -1.5, "beta": 8.0, "mu": None, "filling": 0.8})
    runs = [solve(deck, 20_000, seed, chains=1) for seed in range(24)]
    for name in ("mu", "Sigma_iv", "density"):
        found = [with_loop_error(run[name]) for run in runs]
        means, errors = (np.array([getattr(one, part).real.flat[0] for one in found]) for part in ("mean", "error"))
        assert means.std(ddof=1) / np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.4), name


def test_the_bath_is_causal_deep_in_the_mott_phase(tmp_path):
    found = run_in(tmp_path, "mott", changed(STATIC, model={"U": 10.0, "beta": 50.0}))
    energies, weights = read_poles(found.path, "bath")
    assert found.status == "converged" and found.result.warnings == []
    assert weights.min() >= 0 and weights[0, 0].sum() == pytest.approx(1)
    Delta = Bath(energies, weights).at_tau(50.0, np.linspace(0, 50, 201))[0, 0]
    assert Delta[0] == pytest.approx(-0.5) and -1e-4 < Delta[100] <= 0 and np.all(np.diff(Delta, 2) <= 1e-15)
    assert found["double_occupancy"].mean[0] == pytest.approx(1 / 200, rel=0.1)  # t²/2U²


@pytest.mark.long
def test_hysteresis_and_a_start_from_another_temperature(tmp_path):
    """At U = 4.95 and β = 50 both phases are stable."""
    for name, U, beta in (("metal", 4.0, 40.0), ("insulator", 6.5, 30.0)):
        run_in(tmp_path, name, changed(STATIC, model={"U": U, "beta": beta}, dmft={"max_iterations": 5}), 50_000)
    again = changed(STATIC, model={"U": 4.95, "beta": 50.0}, dmft={"max_iterations": 12, "final_updates": 400_000})
    metal, insulator = (
        run_in(tmp_path, f"from_{name}", changed(again, bath={"kind": "archive", "path": f"{name}.h5"}), 200_000)
        for name in ("metal", "insulator")
    )
    assert metal["G_iv"].mean[0, 0, 0].imag < -0.4 and insulator["G_iv"].mean[0, 0, 0].imag > -0.15


def test_mu_is_found_for_a_lone_impurity():
    def filling(mu):
        return Exact(changed(deck, model={"mu": mu}), 12).density.sum()

    deck = changed(HOLSTEIN, bath={"energies": [0.1], "couplings": [0.6]})
    found = solve(changed(deck, model={"mu": None, "filling": 0.7}), 100_000)
    assert found.status == "converged"
    assert_agrees(with_loop_error(found["mu"]), brentq(lambda mu: filling(mu) - 0.7, -3, 3))
    assert_agrees(found["filling"], filling(float(found["mu"].mean)))


def test_mu_is_found_on_a_lattice():
    found = solve(changed(BETHE, model={"mu": None, "filling": 0.8}), 100_000)
    assert found.status == "converged"
    assert_agrees(with_loop_error(found["filling"]), 0.8)


def test_mu_stays_inside_a_mott_gap():
    """The second orbital lies far above, so that no symmetry pins μ. The gap runs from about 2 to 10."""
    model = {"U": 12.0, "beta": 20.0, "orbitals": 2, "levels": [0.0, 0.0, 3.0, 3.0], "mu": None, "filling": 1.0}
    found = solve(changed(STATIC, model=model, dmft={"min_iterations": 15}), 30_000)
    assert found.status == "converged"
    assert np.all(np.abs(found.iterations["mu"].mean - 6) < 3) and np.ptp(found.iterations["mu"].mean[-8:]) < 0.3


@pytest.mark.parametrize("mu", [-3.0, -9.0])
def test_an_empty_band(mu):
    """Its Δ(τ) vanishes just where G would be measured. One added electron meets no other, so it is free."""
    found = solve(changed(STATIC, model={"beta": 40.0, "mu": mu}), 30_000)
    energies, weights = band_energies("bethe")
    G = weights @ (1 / (1j * found.result.arrays["nu"] + mu - energies[:, None]))
    assert found.status == "converged" and found.result.warnings == []
    assert_agrees(found["G_iv"], G, index=(0, 0))
    assert found["G_improved_iv"].mean[0, 0] == pytest.approx(G, rel=1e-3)


def test_a_filling_that_is_not_reached_is_named():
    found = solve(changed(STATIC, model={"U": 9.0, "mu": None, "filling": 0.02}, dmft={"max_iterations": 1}), 20_000)
    assert found.status == "not converged" and "filling = 0.02 was not reached" in found.result.warnings[0]


@pytest.mark.parametrize(("beta", "ordered"), [(10.0, True), (2.0, False)])
def test_the_antiferromagnet_orders_only_when_cold(beta, ordered):
    found = solve(changed(STATIC, model={"U": 4.0, "beta": beta}, dmft={"symmetry": "antiferromagnetic"}), 50_000)
    density = with_loop_error(found["density"])
    assert found.status == "converged"
    if ordered:
        assert abs(density.mean[0] - density.mean[1]) > 0.7
    else:
        assert_agrees(density, np.full(2, 0.5))


def test_edmft_at_V_0_is_dmft(bethe):
    found = solve(changed(BETHE, lattice={"V": 0.0}), 100_000, seed=2)
    assert not found["Lambda_iw"].mean.any()
    assert_same_solution(found, bethe)


@pytest.mark.parametrize(("kind", "neighbours"), [("square", 4), ("cubic", 6)])
def test_edmft_to_second_order_in_V(kind, neighbours):
    """On top of a plasmon, and away from half filling."""
    deck = changed(SQUARE, model={"mu": 0.2}, screening={"kind": "plasmon", "omega0": 5.0, "U_scr": 3.0})
    found = solve(changed(deck, lattice={"kind": kind, "V": 0.1}), 100_000)
    Lambda, chi = found["Lambda_iw"].mean, found["chi_charge_iw"].mean
    assert found.status == "converged"
    assert Lambda == pytest.approx(neighbours * 0.01 * chi, rel=0.04)
    assert found["mu_lattice"].mean == 0.2
    assert found["mu"].mean == pytest.approx(0.2 + Lambda[0] * found["filling"].mean, abs=1e-4)
    U = 4 - 25 / (25 + found.result.arrays["omega"] ** 2) + Lambda
    assert found["W_iw"].mean == pytest.approx(U / (1 - U * found["P_iw"].mean))


def test_charge_order_is_reported():
    found = solve(changed(SQUARE, lattice={"V": 3.0}), 30_000)
    assert found.status == "not converged" and found.result.warnings[0].startswith("Charge order")


def test_only_the_last_solve_measures_vertices():
    found = solve(STATIC, 20_000, three_leg={"n_nu": 2, "n_omega": 1})
    assert "lambda" in found.result and "lambda" not in found.iterations


def approximated(deck, name):
    return changed(deck, screening={"approximation": name})


def test_static_and_effective_models_are_what_they_say():
    static = changed(HOLSTEIN, model={"U": 3 - 2 * 1.21 / 2.5, "mu": 0.7 + 1.21 / 2.5}, screening=None)
    Z_B, n = np.exp(-1.21 / 6.25), np.arange(32)
    assert_agrees(solve(approximated(HOLSTEIN, "static"), 300_000)["Sigma_iv"], Exact(static).Sigma_iv(n))
    effective = Exact(changed(static, bath={"couplings": [0.7 * Z_B, 0.6 * Z_B]}))
    assert_agrees(solve(approximated(HOLSTEIN, "lang-firsov"), 300_000)["Sigma_iv"], effective.Sigma_iv(n))


@pytest.mark.long
def test_the_effective_model_is_right_for_a_fast_mode():
    """While the static one is far off."""
    fast = changed(BETHE, model={"U": 81.5}, screening={"omega0": 200.0, "U_scr": 1.5})
    true, effective, static = (solve(approximated(fast, name), 100_000) for name in ("none", "lang-firsov", "static"))
    Sigma = true["Sigma_iv"].mean[0, 0, :3]
    assert effective["Sigma_rescaled_iv"].mean[0, 0, :3].imag == pytest.approx(Sigma.imag, rel=0.05)
    assert effective["Sigma_rescaled_iv"].mean[0, 0, :3].real == pytest.approx(Sigma.real)
    assert np.all(static["Sigma_iv"].mean[0, 0, :3].imag > 0.6 * Sigma.imag)


def test_dala_is_exact_for_an_atom():
    atom = changed(HOLSTEIN, bath={"energies": [0.0], "couplings": [0.0]})
    found, exact = solve(approximated(atom, "dala"), 500_000), Exact(atom, 16)
    assert_agrees(found["G_iv"], exact.G_iv(np.arange(32)))
    assert_agrees(found["G_tau"], exact.G_tau(found.result.arrays["tau"]))
    assert np.abs(pulls(found["Sigma_iv"].mean, found["Sigma_iv"].error, exact.Sigma_iv(np.arange(32)))).max() < 5


def test_dala_obeys_the_dyson_equation_of_the_lattice():
    found = solve(approximated(BETHE, "dala"), 50_000)
    G = found["G_iv"].mean[0, 0]
    assert found["Sigma_iv"].mean[0, 0] == pytest.approx(1j * found.result.arrays["nu"] - G - 1 / G)
