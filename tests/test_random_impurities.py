"""The matrix kernel on random impurities, against exact solutions."""

import functools

import numpy as np
import pytest

from exact_results import compare, compile_kernels, faults, sample, too_noisy
from helpers import changed, job_of
from random_impurities import describe, impurity

MODELS, QUICK, COVERED = 300, 12, 48
RISK = 0.01 / MODELS
"""That an honest solver fails on one model."""
UPDATES = {1: 2_000_000, 2: 1_800_000, 3: 800_000}
"""By the number of orbitals: about two seconds."""
CPU_SECONDS = 40
EFFORTS = (1, 4, 16)
HARD = {
    119: "U < 0 at β = 81: a full and an empty phase",
    203: "U < 0: a light phase that the warm-up does not meet, and that a strong boost would make a trap",
    135: "nearly empty: F comes from the rare times at which two electrons meet",
    191: "U < 0: two phases of equal weight",
    253: "a mixed bath, whose sign is 0.03 in the basis with the least off the diagonal",
}
"""Each needs a part of the kernel that none of the first twelve does."""


@functools.lru_cache(128)
def outcome_of(seed, effort):
    """The archive, and a `Comparison` for each result. A stall raises `Stopped`."""
    compile_kernels()
    deck = impurity(seed)
    archive = sample(deck, effort * UPDATES[deck["model"]["orbitals"]], effort * CPU_SECONDS)
    return archive, compare(deck, archive)


def faults_of(seed):
    """Those of the first run that is precise enough and agrees, or else of the longest.

    A longer run makes a bias more significant. It cures only what a few rare events, or none, have done to a short one.
    How often that happens has a limit of its own below.
    """
    for effort in EFFORTS:
        archive, comparisons = outcome_of(seed, effort)
        found = faults(archive, comparisons, RISK) + too_noisy(comparisons, archive["sign"].mean)
        print(f"effort {effort}:", *found, sep="\n  ")
        if not found:
            break
    return found + [text for text in archive.result.warnings if "must be equal" in text]


def test_the_models_need_the_matrix_kernel():
    for seed in range(3 * QUICK):
        assert not job_of(impurity(seed)).impurity.has_segments, describe(seed)


def case(seed):
    return pytest.param(seed, marks=[pytest.mark.long] * (seed >= QUICK and seed not in HARD))


def test_a_charge_that_no_chain_has_reached_is_warned_of(monkeypatch):
    """In so short a run without the boost, whichever phase the chain starts in is the only one."""
    monkeypatch.setattr("ctseg_cli.qmc.matrix.boost_tuning.MOST_ORDER", -1)
    cold = changed(impurity(191), model={"beta": 60.0})
    archive = sample(cold, 20_000, CPU_SECONDS)
    assert archive["state_probabilities"].mean[[0, -1]].min() < 1e-6
    assert any("never reached the atom's state with" in text for text in archive.result.warnings)


@pytest.mark.long
def test_error_bars_cover_the_truth_as_often_as_they_claim():
    """Each model counts once, since its own pulls are strongly correlated.

    At worst it gives one independent pull. The rms of 48 then scatters by 0.1, and the bounds are three times that.
    These models are also held to their exact results here, so that they are sampled only once.
    """
    archives, outcomes = zip(*(outcome_of(seed, 1) for seed in range(COVERED)), strict=True)
    missed = [seed for seed in range(COVERED) if faults(archives[seed], outcomes[seed], RISK)]
    assert len(missed) <= 4, f"Short runs miss rare terms too often: {missed}"
    rms = {}
    for name in ("density", "G_iv", "Sigma_iv", "nn", "chi_iw"):
        pulls = [comparisons[name].noisy_pulls() for comparisons in outcomes]
        rms[name] = np.sqrt(np.mean([np.mean(own**2) for own in pulls if own.size]))
    print(rms)
    assert all(0.7 < value < 1.3 for value in rms.values()), rms
    found = {describe(seed): faults_of(seed) for seed in range(COVERED)}
    assert not any(found.values()), {model: faults for model, faults in found.items() if faults}


@pytest.mark.parametrize("seed", [case(seed) for seed in range(MODELS) if not QUICK <= seed < COVERED])
def test_every_result_is_exact(seed):
    print(describe(seed))
    found = faults_of(seed)
    assert not found, "\n".join([describe(seed), *found])
