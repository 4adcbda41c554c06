"""A run notices when it is wrong, and keeps to its time whatever its chains do."""

import shutil
import time

import numpy as np
import pytest
from scipy.signal import lfilter

import ctseg_cli
from ctseg_cli.driver.solve import Chains, Solve
from ctseg_cli.estimate.bins import Bins
from ctseg_cli.estimate.jackknife import average, standard_error
from ctseg_cli.estimate.self_energy import Blocks
from ctseg_cli.estimate.solution import Solution
from ctseg_cli.model.plan import Effort, Plan
from ctseg_cli.parallel.team import Team
from ctseg_cli.qmc.common.pacing import Deadline, advance
from ctseg_cli.qmc.matrix import tables
from exact_general import exact_solution
from exact_results import equal_time_values
from helpers import HOLSTEIN, ROOT, assert_agrees, changed, job_of, solve, write_deck

DIMER = {
    "model": {"beta": 9.0, "orbitals": 2, "U": 2.6, "U_prime": 0.0, "mu": 1.3, "hopping": [[0.15, 0.8], [0.8, -0.1]]},
    "bath": {"kind": "discrete", "energies": [0.4, -0.5], "couplings": [[0.75, 0.0], [0.0, 0.4]]},
}
PARITY = changed(DIMER, model={"U_prime": None, "J": 0.0})
"""In the eigenbasis of its levels the atom conserves each orbital's charge, and the bath does not."""


def exact_density(deck):
    return equal_time_values(exact_solution(deck))["density"]


def disagreements(results):
    return "".join(text for text in results.warnings if "must be equal" in text)


def test_a_density_matrix_that_misses_the_vanishing_traces_is_noticed(monkeypatch):
    right = solve(PARITY, 500_000)
    assert not right.result.warnings
    assert_agrees(right["density"], exact_density(PARITY))
    monkeypatch.setattr(Plan, "guards_atom", False)
    assert "the density matrix and G(τ → 0)" in disagreements(solve(PARITY, 500_000).result)


@pytest.fixture(scope="module", params=[DIMER, HOLSTEIN], ids=["matrix", "segment"])
def sampled(request):
    plan, chains = job_of(changed(request.param, measure={"n_nu": 64})).final_plan(), Chains(1)
    chains.resize(1, plan)
    done = Solve(plan)
    done.run(Team(1), chains, Effort(1_500_000))
    return done


@pytest.mark.parametrize(
    ("names", "index", "words"),
    [
        (("green_iv",), np.s_[:, 1], "estimators of Σ"),
        (("static_energy", "field_moments"), np.s_[:], "the interaction's energy and ½ Tr ΣG"),
        (("orders", "creators"), np.s_[..., 1:], "the order and Tr ΔG"),
    ],
)
def test_each_wrong_sum_is_named(sampled, names, index, words):
    assert not disagreements(Solution(sampled.plan, sampled.bins).results())
    sums = {name: values.copy() for name, values in sampled.bins.sums.items()}
    for name in sums.keys() & names:
        sums[name][index] *= 3
    assert words in disagreements(Solution(sampled.plan, Bins(sampled.bins.count, sampled.bins.slots, sums)).results())


def test_results_that_are_not_finite_fail_the_run_until_it_is_given_more(command, tmp_path, monkeypatch):
    def unknown_with_few_samples(blocks, results):
        add_to(blocks, results)
        if blocks.distinct[0].bins["updates"].sum() < 10_000:
            results["Sigma_iv"].error[0, 0, 0] = np.nan

    add_to = Blocks.add_to
    monkeypatch.setattr(Blocks, "add_to", unknown_with_few_samples)
    write_deck(tmp_path / "a.toml", changed(DIMER, solver={"updates": 1000, "seed": 1, "chains": 1}))
    failed = command("run", "a.toml")
    assert failed.status == 1 and "not finite" in failed.err and "a.h5: failed" in failed.out
    assert "not finite" in command("report", "a.h5").out and command("spectrum", "a.h5").status == 2
    assert command("run", "a.toml", "--resume").status == 1
    assert command("run", "a.toml", "--resume", "--set", "solver.updates=200000").status == 0


def boost_parted_pairs_too(monkeypatch):
    """Only an operator of the pair's own flavor then parts it."""
    crowding = tables._crowding
    own_flavor = 1 << (np.arange(8) ^ 1)
    monkeypatch.setattr(tables, "_crowding", lambda *model: crowding(*model)._replace(parted=own_flavor))


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_a_dimer_stays_low(seed):
    plan, chains = job_of(DIMER).final_plan(), Chains(seed)
    chains.resize(1, plan)
    done = Solve(plan)
    done.run(Team(1), chains, Effort(100_000))
    assert done.bins["probes"][:, 0, 0].sum() / done.bins["count"].sum() < 12


def test_seconds_are_kept_when_a_chain_runs_away(monkeypatch, tmp_path):
    solve(DIMER, 1000)
    boost_parted_pairs_too(monkeypatch)
    monkeypatch.setattr("ctseg_cli.driver.solve.FREE_WARM_UP", 1.0)
    deck = write_deck(tmp_path / "a.toml", changed(DIMER, solver={"seconds": 1.0, "seed": 1, "chains": 1}))
    started = time.process_time()
    found = ctseg_cli.run(deck, tmp_path / "a.h5", threads=1)
    assert time.process_time() - started < 8
    assert any("warm-up was cut short" in text for text in found.result.warnings)


def test_calls_shorten_when_updates_become_slow(monkeypatch):
    clock, calls = [0.0], []
    monkeypatch.setattr("ctseg_cli.qmc.common.pacing.working_time", lambda: clock[0])

    def run(updates):
        clock[0] += 1e-3 * updates
        calls.append(updates)
        return updates

    advance(run, 10**9, Deadline(5.0), 5e-5, lambda: 1, lambda: False)
    assert max(calls[1:]) <= 30 and clock[0] < 5.1


def test_an_archive_of_the_first_matrix_kernel_says_to_run_it_again(command):
    shutil.copy(ROOT / "tests/data/format_3_hopping.h5", "a.h5")
    old = ctseg_cli.load("a.h5")
    assert "Run it again" in " ".join(command("report", "a.h5").out.split())
    resumed = command("run", "a.h5", "--resume", "--set", "solver.updates=400000")
    assert resumed.status == 0 and "started afresh" in resumed.err
    new, exact = ctseg_cli.load("a.h5"), exact_density(PARITY)
    assert np.abs(old["density"].mean - exact).max() > 10 * old["density"].error.max()
    assert_agrees(new["density"], exact)
    assert not new.known_fault and np.array_equal(ctseg_cli.load("a.h5.old")["density"].mean, old["density"].mean)


def test_its_sums_for_kanamoris_shell_are_kept(command):
    old = ctseg_cli.load(shutil.copy(ROOT / "tests/data/format_3_kanamori.h5", "a.h5"))
    resumed = command("run", "a.h5", "--resume", "--set", "solver.updates=301000")
    assert resumed.status == 0 and not old.known_fault and "afresh" not in resumed.err
    new = ctseg_cli.load("a.h5")
    assert new["density"].mean == pytest.approx(old["density"].mean, abs=0.3 * old["density"].error[0])


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_error_bars_know_of_bins_that_remember_each_other(correlation):
    bins = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(200, 4000)), axis=0)[-64:]
    samples = average(bins, np.ones(64))
    assert np.sqrt(np.mean(standard_error(samples) ** 2)) == pytest.approx(samples[0].std(), rel=0.1)
