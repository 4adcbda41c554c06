"""The solver against exact diagonalization with bosons, and against exact limits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import factorial

import ctseg_cli
from ctseg_cli.estimate.bins import Bins
from ctseg_cli.estimate.solution import Solution
from ctseg_cli.model.plan import Effort, Measure, Plan
from ctseg_cli.qmc.segment import tuning
from ctseg_cli.qmc.segment.chain import SegmentEngine, Setup
from ctseg_cli.qmc.segment.packing import new_chain
from ctseg_cli.qmc.segment.tuning import tune
from ctseg_cli.qmc.segment.warm_up import SegmentWarmUp
from exact import Exact, hund
from helpers import HOLSTEIN, assert_agrees, assert_same, changed, job_of, pulls, solve

ONE_SITE = {"kind": "discrete", "energies": [0.1], "couplings": [0.6]}
TWO_SITES = {"kind": "discrete", "energies": [-0.4, 0.4], "couplings": [0.5, 0.5]}


def modes(omega, coupling):
    return {"kind": "modes", "omega": omega, "coupling": coupling}


# name: deck, boson levels, updates
CASES = {
    "holstein": (HOLSTEIN, 16, 1_500_000),
    "particle-hole": (
        {"model": {"beta": 20.0, "U": 3.0, "mu": 0.5}, "screening": modes([2.0], [1.0]), "bath": TWO_SITES},
        18,
        1_500_000,
    ),
    "slow mode": (changed(HOLSTEIN, model={"mu": 1.0}, screening=modes([0.3], [0.25]), bath=ONE_SITE), 40, 1_500_000),
    "beta omega 4000": (
        changed(HOLSTEIN, model={"beta": 10.0, "mu": -0.4}, screening=modes([400.0], [20.0]), bath=ONE_SITE),
        6,
        1_000_000,
    ),
    "spin boson": (
        changed(HOLSTEIN, screening=modes([3.0, 1.2], [1.0, [0.4, -0.4]]), bath=ONE_SITE),
        (10, 10),
        1_500_000,
    ),
    "orbital screening": (
        {
            "model": {
                "beta": 5.0,
                "orbitals": 2,
                "mu": 1.0,
                "levels": [0.0, 0.0, 0.4, 0.4],
                "U_matrix": [[0, 2.0, 1.0, 1.3], [2.0, 0, 1.3, 1.0], [1.0, 1.3, 0, 2.6], [1.3, 1.0, 2.6, 0]],
            },
            "screening": modes([3.0], [[0.9, 0.9, 0.3, 0.3]]),
            "bath": ONE_SITE,
        },
        9,
        1_500_000,
    ),
    "off-diagonal": (
        {
            "model": {"beta": 7.0, "orbitals": 2, "U": 2.2, "J": 0.2, "mu": 1.6, "levels": [0.0, 0.1, 0.3, 0.2]},
            "screening": modes([5.0], [0.7]),
            "bath": {"kind": "discrete", "energies": [-0.3, 0.6], "couplings": [[1.0, 0.7], [0.4, 0.8]]},
        },
        7,
        2_000_000,
    ),
    "bipolaron": (
        {"model": {"beta": 16.0, "U": 1.0, "mu": -5.23}, "screening": modes([2.0], [2.4]), "bath": TWO_SITES},
        45,
        1_000_000,
    ),
    "U = -40": (
        {"model": {"beta": 20.0, "U": -40.0, "mu": -19.98}, "bath": TWO_SITES | {"couplings": [1.5, 1.5]}},
        0,
        1_000_000,
    ),
    "local moment": (
        {
            "model": {"beta": 200.0, "U": 8.0, "mu": 4.0, "levels": [-0.003, 0.003]},
            "bath": TWO_SITES | {"energies": [-2.0, 2.0]},
        },
        0,
        1_000_000,
    ),
    "large J": (
        {
            "model": {"beta": 30.0, "orbitals": 3, "U": 8.0, "J": 2.0, "mu": 10.0, "levels": [-0.01, 0.01] * 3},
            "bath": ONE_SITE | {"couplings": [0.3]},
        },
        0,
        1_500_000,
    ),
    "rank-deficient bath": (
        {
            "model": {"beta": 5.0, "orbitals": 2, "U": 1.5, "J": 0.2, "mu": 1.0, "levels": [0.0, 0.0, 0.3, 0.3]},
            "bath": ONE_SITE | {"couplings": [[0.8], [0.5]]},
        },
        0,
        3_000_000,
    ),
    "level in the bath's gap": (
        {
            "model": {"beta": 40.0, "U": 0.5, "mu": 0.1},
            "bath": {"kind": "discrete", "energies": [-5.0, 5.0], "couplings": [0.3, 0.3]},
        },
        0,
        5_000_000,
    ),
    "weak bath": (changed(HOLSTEIN, bath={"couplings": [1e-3, 1e-3]}), 16, 1_000_000),
    "no bath": (changed(HOLSTEIN, bath=ONE_SITE | {"couplings": [0.0]}), 16, 3_000_000),
}


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_exact_diagonalization(case):
    deck, boson_levels, updates = CASES[case]
    found, exact = solve(deck, updates), Exact(deck, boson_levels)
    n, m, tau = np.arange(32), np.arange(8), found.result.arrays["tau"]
    G, Sigma, chi = exact.G_iv(n), exact.Sigma_iv(n), exact.chi_iw(m)
    expected = {
        **dict.fromkeys(["G_iv", "G_improved_iv"], G),
        **dict.fromkeys(["Sigma_iv", "Sigma_one_sided_iv", "Sigma_symmetric_iv"], Sigma),
        "F_iv": np.einsum("abn,bcn->acn", Sigma, G),
        "chi_iw": chi,
        "chi_tau": exact.chi_tau(tau),
        "chi_charge_iw": chi.sum(axis=(0, 1)),
        "density_matrix": exact.rho,
        **{name: getattr(exact, name) for name in ("density", "nn", "Sigma_0", "Sigma_1", "interaction_energy")},
    }
    G_tau = exact.G_tau(tau)
    is_sampled = (np.abs(G_tau) > 1e-3) | (deck["model"]["beta"] <= 10)  # else G(β/2) is too rare to get an error bar
    assert_agrees(found["G_tau"], G_tau[is_sampled], "G_tau", is_sampled, noise=0.05)
    assert np.all(np.abs(found["G_tau"].mean - G_tau) < 1e-3 + 5 * found["G_tau"].error)
    for name, values in expected.items():
        assert_agrees(found[name], values, name, noise=0.05)
    for name in ("Sigma_dyson_iv", "Sigma_legendre_iv"):
        assert_agrees(found[name], Sigma[..., :4], name, (..., slice(4)), noise=0.05)
    assert found.result.warnings == []
    assert (found["sign"].mean < 0.99) == (case == "off-diagonal")


def test_the_global_moves_keep_the_balance(monkeypatch):
    """As a rule the local moves outnumber them by far, and would hide a wrong proposal ratio."""

    def mostly_global(schedule, *arguments):
        tune(schedule, *arguments)
        schedule["rebuild_every"], schedule["global_moves"], schedule["measure_every"] = 1, 10, 2

    monkeypatch.setattr(tuning, "tune", mostly_global)
    deck, boson_levels, _ = CASES["orbital screening"]
    found, exact = solve(deck, 60_000, chains=1), Exact(deck, boson_levels)
    assert_agrees(found["nn"], exact.nn)
    assert_agrees(found["G_iv"], exact.G_iv(np.arange(32)))


def test_the_lifted_chain_has_the_exact_spread_of_order_and_moment():
    """A chain that turns round at a wrong time keeps the means nearly right, but not the widths.

    A free level with one bath site has Z = 2 + 2 cosh βV, whose term in V^2k is the weight of k segments.
    """
    beta, V = 8.0, 1.0
    deck = {"model": {"beta": beta, "U": 0.0, "mu": 0.0}, "bath": ONE_SITE | {"energies": [0.0], "couplings": [V]}}
    found, k = solve(deck, 1_500_000), np.arange(8)
    weights = 2 * (k == 0) + 2 * (beta * V) ** (2 * k) / factorial(2 * k)
    assert_agrees(found["order_histogram"], weights / (2 + 2 * np.cosh(beta * V)), index=(0, k), noise=0.005)
    assert_agrees(found["chi_iw"], Exact(deck, 1).chi_iw(np.arange(8)), noise=0.005)


def test_remaining_results_of_one_solve():
    found, exact = solve(HOLSTEIN, 1_500_000, chi_without_translation=True), Exact(HOLSTEIN, 16)
    chi, omega = exact.chi_iw(np.arange(8)), found.result.arrays["omega"]
    charge, U_ret = chi.sum(axis=(0, 1)), -2 * 1.1**2 * 2.5 / (2.5**2 + omega**2)
    assert_agrees(found["chi_nti_iw"], chi)
    assert np.all(found["chi_charge_nti_iw"].error > found["chi_charge_iw"].error)
    assert_agrees(found["chi_spin_iw"], 2 * np.trace(chi) - charge)
    assert_agrees(found["D_iw"], U_ret + U_ret**2 * charge)
    assert_agrees(found["Pi_iw"], charge / (1 + U_ret * charge))
    (up, both), (_, down) = exact.nn
    assert_agrees(found["state_probabilities"], np.array([1 - up - down + both, up - both, down - both, both]))
    assert_agrees(found["Z"], 1 / (1 - np.diag(exact.Sigma_iv([0])[..., 0]).imag / exact.nu(0)))

    x, weight = np.polynomial.legendre.leggauss(80)
    G = exact.G_tau(3 * (x + 1))
    legendre = np.polynomial.legendre.legvander(x, 19) * np.sqrt(2 * np.arange(20) + 1)
    assert_agrees(found["G_l"], 3 * (G * weight) @ legendre, "G_l", (..., slice(20)))
    assert 8 < found.result.arrays["legendre_cutoff"] < 25
    Delta = -np.sum(
        np.array([0.49, 0.36]) * np.exp(-np.outer(3 * (1 - x), [-0.4, 0.7])) / (1 + np.exp([2.4, -4.2])), axis=1
    )
    assert_agrees(found["kinetic_energy"], -3 * np.trace(G) @ (weight * Delta))
    assert found["order_histogram"].mean.sum(axis=1) == pytest.approx(1)


def test_mix_beats_each_estimator():
    found = solve(HOLSTEIN, 1_000_000, n_nu=128)
    variance = {
        name: np.abs(found[f"Sigma{name}_iv"].error[0, 0]) ** 2 for name in ("", "_dyson", "_one_sided", "_symmetric")
    }
    assert all(np.mean(np.log(variance[""] / variance[name])) < 0 for name in ("_dyson", "_one_sided", "_symmetric"))
    assert np.mean(variance["_one_sided"][64:]) > 30 * np.mean(variance[""][64:])


@pytest.mark.long
def test_error_bars_match_the_scatter_over_seeds():
    exact, n = Exact(HOLSTEIN, 16), np.arange(32)
    expected = {
        "Sigma_iv": exact.Sigma_iv(n),
        "G_iv": exact.G_iv(n),
        "chi_iw": exact.chi_iw(n[:8]),
        "nn": exact.nn,
        "Sigma_1": exact.Sigma_1,
    }
    runs = [solve(HOLSTEIN, 100_000, seed) for seed in range(60)]
    for name, values in expected.items():
        every = np.array([pulls(run[name].mean, run[name].error, values, floor=0) for run in runs])
        every = every[:, np.abs(every).max(axis=0) > 1e-3]
        # One number from 60 runs fixes the ratio to 9%; Σ and G have many independent ones.
        assert np.sqrt(np.mean(every**2)) == pytest.approx(1, abs=0.1 if name.endswith("_iv") else 0.25), name
        assert np.abs(every.mean(axis=0)).max() < 4.5 / np.sqrt(len(runs)), name


@pytest.mark.scatter
def test_error_bars_hold_in_an_insulator():
    """Without a strong guard, rare pairs of spin flips far apart would carry most of the variance."""
    bath = {"kind": "discrete", "energies": [-3.0, -1.0, 1.0, 3.0], "couplings": [0.68, 0.2, 0.2, 0.68]}
    deck = {"model": {"beta": 50.0, "U": 6.0, "mu": 3.0}, "bath": bath}
    exact = Exact(deck).G_iv([0])[0, 0, 0].imag
    runs = [solve(deck, 100_000, seed, n_nu=1, n_tau=3)["G_iv"] for seed in range(20)]
    means, errors = (np.array([getattr(run, part)[0, 0, 0].imag for run in runs]) for part in ("mean", "error"))
    assert np.sqrt(np.mean(((means - exact) / errors) ** 2)) == pytest.approx(1, abs=0.45)
    # From 32 Gaussian bins an error bar scatters by 1/√62 of itself, and 20 runs fix that to 16%.
    assert errors.std(ddof=1) / errors.mean() < (1 + 3 * 0.16) / np.sqrt(62)


def test_ohmic_screening_is_the_limit_of_many_modes():
    """And a single mode with the same U_scr is measurably different, so the test can fail."""
    omega = (np.arange(200) + 0.5) * 0.02
    base = changed(HOLSTEIN, screening=None)
    ohmic = solve(changed(base, screening={"kind": "ohmic", "omega_c": 4.0, "U_scr": 2.2}), 500_000)
    summed = solve(
        changed(base, screening=modes(omega.tolist(), np.sqrt(0.1 * omega * 0.02).tolist())), 500_000, seed=2
    )
    single = solve(changed(base, screening={"kind": "plasmon", "omega0": 4.0, "U_scr": 2.2}), 500_000, seed=3)
    assert_same(ohmic["Sigma_iv"], summed["Sigma_iv"])
    with pytest.raises(AssertionError, match="off by"):
        assert_same(ohmic["Sigma_iv"], single["Sigma_iv"])


def test_a_kernel_that_is_no_sum_of_real_modes(tmp_path):
    """U_ret between the spins alone, as GW gives it. When it is fast enough, it only lowers U."""
    omega = 2 * np.pi * np.arange(3000) / 6.0
    U_ret = -1.5 / (1 + (omega / 2000) ** 2)
    np.savetxt(tmp_path / "U.dat", np.column_stack([omega, 0 * U_ret, U_ret, U_ret, 0 * U_ret]))
    static = changed(HOLSTEIN, screening=None)
    found = solve(
        changed(static, screening={"kind": "file", "path": str(tmp_path / "U.dat"), "quantity": "U_ret_iw"}), 500_000
    )
    exact = Exact(changed(static, model={"U": 1.5}))
    assert_agrees(found["nn"], exact.nn)
    assert_agrees(found["G_iv"], exact.G_iv(np.arange(32)))
    assert "D_iw" not in found.result


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_unit_of_energy_does_not_matter(unit):
    scaled = {
        "model": {"beta": 6.0 / unit, "U": 3.0 * unit, "mu": 0.7 * unit, "levels": [-0.12 * unit, 0.12 * unit]},
        "screening": modes([2.5 * unit], [1.1 * unit]),
        "bath": {"kind": "discrete", "energies": [-0.4 * unit, 0.7 * unit], "couplings": [0.7 * unit, 0.6 * unit]},
    }
    found, exact = solve(scaled, 500_000), Exact(HOLSTEIN, 16)
    assert_agrees(found["Sigma_iv"], unit * exact.Sigma_iv(np.arange(32)))
    assert_agrees(found["chi_iw"], exact.chi_iw(np.arange(8)) / unit)


def test_symmetries_are_used_only_where_they_hold():
    deck = {
        "model": {"beta": 8.0, "orbitals": 3, "U": 2.0, "J": 0.3, "mu": 2.0, "levels": [0, 0, 0, 0, 0.2, 0.2]},
        "bath": ONE_SITE,
    }
    averaged, apart = solve(deck, 500_000), solve(changed(deck, solver={"symmetrize": False}), 500_000, seed=2)
    assert len(set(averaged["density"].mean.round(12))) == 2 and len(set(apart["density"].mean.round(12))) == 6
    assert_same(averaged["Sigma_iv"], apart["Sigma_iv"])
    assert_same(averaged["chi_iw"], apart["chi_iw"])
    assert np.abs(averaged["G_iv"].error[0, 0]).mean() < 0.65 * np.abs(apart["G_iv"].error[0, 0]).mean()


def test_seven_free_orbitals():
    found = solve(
        {
            "model": {"beta": 4.0, "orbitals": 7, "U": 0.0, "mu": 0.3, "levels": np.linspace(-1, 1, 14).tolist()},
            "bath": ONE_SITE,
        },
        500_000,
    )
    z = 1j * found.result.arrays["nu"]
    assert_agrees(found["G_iv"], np.eye(14)[..., None] / (z + 0.3 - np.linspace(-1, 1, 14)[:, None] - 0.36 / (z - 0.1)))
    assert np.abs(found["Sigma_iv"].mean).max() < 1e-10


def test_seven_interacting_orbitals():
    """Only two of them have a bath and interact with each other. The rest are a classical field that they feel."""
    pair = {"model": {"beta": 3.0, "orbitals": 2, "U": 2.0, "J": 0.3, "mu": 1.5}, "bath": ONE_SITE}
    field, level = 0.25, 2.2  # each of the other ten flavors repels the pair's four by `field`
    U = np.pad(hund(2, 2.0, 0.3), (0, 10))
    U[:4, 4:] = U[4:, :4] = field
    levels = [0.0] * 4 + [level] * 10
    nu = (2 * np.arange(200) + 1) * np.pi / 3
    Delta = np.outer([1] * 4 + [0] * 10, 0.36 / (1j * nu - 0.1))
    solver = ctseg_cli.Solver(3.0, U, mu=1.5, levels=levels, measure={"n_nu": 16}, seed=1, chains=2, threads=1)
    found = solver.solve(Delta, updates=1_000_000)

    parts = [Exact(changed(pair, model={"mu": 1.5 - field * count})) for count in range(11)]
    weights = np.array([math.comb(10, n) * np.exp(-3 * n * (level - 1.5)) * part.Z for n, part in enumerate(parts)])
    weights /= weights.sum()
    G = sum(weight * part.G_iv(np.arange(16)) for weight, part in zip(weights, parts, strict=True))
    assert_agrees(found["G_improved_iv"], G, "G", np.s_[:4, :4])
    assert_agrees(found["density"], np.full(10, weights @ np.arange(11) / 10), "density", np.s_[4:])


@pytest.mark.parametrize(
    ("deck", "updates", "warning"),
    [
        ({"model": {"beta": 200.0, "U": 3.0, "mu": 1.5}, "bath": {"kind": "semicircle"}}, 3000, "bins are too short"),
        (changed(CASES["off-diagonal"][0], model={"beta": 120.0}), 40_000, "mean sign"),
    ],
)
def test_unreliable_results_are_warned_about(deck, updates, warning):
    assert any(warning in text for text in solve(deck, updates).result.warnings)


def warnings_of_chains(*mus):
    """Each chain samples with its own μ, and all are evaluated as if it were 0.7."""
    plan, bins = Plan(job_of(HOLSTEIN).impurity, Measure(n_nu=4), brief=True), Bins(32, slots=16)
    for chain, mu in enumerate(mus):
        engine = SegmentEngine(Setup(replace(plan, impurity=replace(plan.impurity, mu=mu))))
        state = SegmentWarmUp(engine, 0).run(new_chain(2, 1, chain))
        for slot in range(16):
            state, piece = engine.sample(state, Effort(20_000))
            bins.add(16 * chain + slot, piece)
    return " ".join(Solution(plan, bins).results().warnings)


def test_disagreement_is_warned_about():
    assert warnings_of_chains(0.7, 0.7) == ""
    assert "chains disagree" in warnings_of_chains(0.7, 1.5)
    assert "estimators of Σ disagree" in warnings_of_chains(1.0, 1.0)
