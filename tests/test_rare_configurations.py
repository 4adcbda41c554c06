"""What the matrix kernel does about phases, rare meetings and a poor sign. `test_random_impurities` has the results."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import poisson

import ctseg_cli
from ctseg_cli.model.valleys import BARRIER, valleys_of
from ctseg_cli.qmc.matrix.boost_tuning import ORDERS, OrderRatios
from exact_results import sample
from helpers import changed, write_deck
from random_impurities import impurity

MIXED_BATH, FREE_MOMENT = 253, 276


@given(st.lists(st.floats(-30, 30), min_size=3, max_size=11))
def test_valleys_are_minima_with_a_barrier_between(lowest):
    lowest = np.array(lowest)
    valleys = valleys_of(np.arange(len(lowest)), list(lowest[:, None]), reach=20.0)
    assert lowest[valleys.charges].min() == lowest.min() and lowest[valleys.charges].max() <= lowest.min() + 20
    assert valleys.of_charge[valleys.charges].tolist() == list(range(len(valleys.charges)))
    for left, right in zip(valleys.charges, valleys.charges[1:], strict=False):
        assert lowest[left:right].max() >= max(lowest[left], lowest[right]) + BARRIER
    assert logsumexp(valleys.log_weights) == pytest.approx(logsumexp(-lowest))


def test_a_repulsion_makes_one_valley_and_an_attraction_two():
    N = np.arange(5)
    for U, charges in ((10, [2]), (-10, [0, 4])):
        assert valleys_of(N, list(U * (N[:, None] - 2.0) ** 2), reach=20.0).charges.tolist() == charges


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
