"""What the matrix kernel does about phases, rare meetings and a poor sign. `test_random_impurities` has the results."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import poisson

import ctseg_cli
from ctseg_cli.estimate.other_bases import pooled
from ctseg_cli.model.atom.valleys import BARRIER, valleys_of
from ctseg_cli.qmc.matrix.boost_tuning import ORDERS, OrderRatios
from exact_general import exact_solution
from exact_results import sample
from helpers import changed, write_deck
from random_impurities import impurity

MIXED_BATH, FREE_MOMENT = 253, 276


@given(st.lists(st.floats(-30, 30), min_size=3, max_size=11))
def test_valleys_are_minima_with_a_barrier_between(lowest):
    lowest = np.array(lowest)
    valleys = valleys_of(np.arange(len(lowest)), list(lowest[:, None]), 20.0, len(lowest) - 1)
    assert lowest[valleys.charges].min() == lowest.min() and lowest[valleys.charges].max() <= lowest.min() + 20
    assert valleys.of_charge[valleys.charges].tolist() == list(range(len(valleys.charges)))
    for left, right in zip(valleys.charges, valleys.charges[1:], strict=False):
        assert lowest[left:right].max() >= max(lowest[left], lowest[right]) + BARRIER
    assert logsumexp(valleys.log_weights) == pytest.approx(logsumexp(-lowest))


def test_a_repulsion_makes_one_valley_and_an_attraction_two():
    N = np.arange(5)
    for U, charges in ((10, [2]), (-10, [0, 4])):
        assert valleys_of(N, list(U * (N[:, None] - 2.0) ** 2), 20.0, len(N) - 1).charges.tolist() == charges


def test_the_probability_of_order_0_is_found_from_boosted_histograms():
    true, ratios, rng = poisson.logpmf(ORDERS, 25)[None], OrderRatios(1), np.random.default_rng(0)
    for strength in (0, 0.5, 1):
        log_boost = -strength * true * (ORDERS < 25) - strength * true.max() * (ORDERS >= 25)
        ratios.add(rng.poisson(1e5 * np.exp(true + log_boost - logsumexp(true + log_boost))), log_boost)
    assert ratios.log_probabilities()[0, :40] == pytest.approx(true[0, :40] - true[0, 0], abs=0.1)


def test_the_basis_with_the_best_sign_is_taken_and_kept_on_resuming(tmp_path, monkeypatch):
    deck = changed(impurity(MIXED_BATH), solver={"updates": 200_000}, measure={"n_nu": 16})
    first = ctseg_cli.run(write_deck(tmp_path / "a.toml", deck), tmp_path / "a.h5", threads=1)
    longer = write_deck(tmp_path / "a.toml", changed(deck, solver={"updates": 400_000}))
    resumed = ctseg_cli.run(longer, tmp_path / "a.h5", threads=1, resume=True)
    assert first["sign"].mean > 0.8 and resumed["sign"].mean > 0.8
    assert resumed.result.arrays["sampling_basis_name"] == "the eigenbasis of the levels"
    monkeypatch.setattr("ctseg_cli.driver.basis_trial.GOOD_SIGN", -1)
    assert ctseg_cli.run(longer, tmp_path / "b.h5", threads=1)["sign"].mean < 0.3


def test_a_Sigma_that_a_noisy_G_cannot_give_is_warned_of():
    warnings = sample(impurity(FREE_MOMENT), 200_000, 40).result.warnings
    assert any("too noisy to divide by" in text for text in warnings)


@given(st.integers(0, 1000), st.floats(0, 10))
def test_pooling_leaves_the_errors_of_a_well_sampled_decay(seed, decay):
    errors = np.exp(-decay * np.linspace(0, 1, 501)) * np.random.default_rng(seed).normal(size=(64, 501)).std(axis=0)
    assert np.mean(pooled(errors) != errors) < 0.005


def test_every_time_of_a_G_that_is_seldom_hit_has_an_honest_error(tmp_path, command):
    """One bath level serves three orbitals, so two sampled flavors have none."""
    model = {"beta": 6.0, "orbitals": 3, "U": 2.0, "J": 0.3, "mu": 2.0, "spin_orbit": 0.4, "interaction": "full"}
    deck = {"model": model, "bath": {"kind": "discrete", "energies": [0.1], "couplings": [[0.5], [0.3], [0.4]]}}
    write_deck(tmp_path / "a.toml", changed(deck, solver={"updates": 200_000, "seed": 1}, measure={"n_nu": 16}))
    assert command("run", "a.toml", "--threads", 1).status == 0
    found = ctseg_cli.load("a.h5")
    G, exact = found["G_tau"], exact_solution(deck).G_tau(found.result.arrays["tau"])
    pulls = np.einsum("aat->at", (G.mean - exact).real) / np.einsum("aat->at", G.error.real)
    assert np.abs(pulls).max() < 7 and 0.6 < pulls.std() < 1.3

    assert "order counts the flavors that were sampled" in command("report", "a.h5").out
    spin = json.loads(command("report", "a.h5", "--json").out)["spin_moment"]
    assert spin["error"][2] == pytest.approx(found["moment"].error / 2)
    assert command("export", "a.h5", "--format", "text", "-o", "text").status == 0
    assert np.loadtxt("text/maxent/G_tau_2.dat")[:, 2] == pytest.approx(G.error[2, 2].real)
