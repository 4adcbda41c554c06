"""The matrix kernel on random impurities, against exact solutions."""

import functools

import numpy as np
import pytest

from exact_results import compare, compile_kernels, faults, sample, too_noisy
from helpers import job_of
from random_impurities import describe, impurity

MODELS, QUICK = 300, 12
RISK = 0.01 / MODELS
"""That an honest solver fails on one model."""
UPDATES = {1: 2_000_000, 2: 1_800_000, 3: 800_000}
"""By the number of orbitals: about two seconds."""
CPU_SECONDS = 40
LONGER = 6


@functools.lru_cache(64)
def outcome_of(seed, effort):
    """The archive, and a `Comparison` for each result. A stall raises `Stopped`."""
    compile_kernels()
    deck = impurity(seed)
    archive = sample(deck, effort * UPDATES[deck["model"]["orbitals"]], effort * CPU_SECONDS)
    return archive, compare(deck, archive)


def pulls_of(seed):
    return {name: comparison.pulls() for name, comparison in outcome_of(seed, 1)[1].items()}


def faults_of(seed):
    """A model that agrees but is too noisy gets one longer run, which must agree as well. A miss gets none."""
    for effort, risk in ((1, 0.9 * RISK), (LONGER, 0.1 * RISK)):
        archive, comparisons = outcome_of(seed, effort)
        wrong, noisy = faults(archive, comparisons, risk), too_noisy(comparisons)
        if wrong or not noisy:
            break
    return wrong + noisy


def test_the_models_need_the_matrix_kernel():
    for seed in range(3 * QUICK):
        assert job_of(impurity(seed)).impurity.kernel == "matrix", describe(seed)


@pytest.mark.parametrize(
    "seed", [*range(QUICK), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(QUICK, MODELS))]
)
def test_every_result_is_exact(seed):
    print(describe(seed))
    found = faults_of(seed)
    assert not found, "\n".join([describe(seed), *found])


@pytest.mark.long
def test_error_bars_cover_the_truth_as_often_as_they_claim():
    """Each model counts once, since its own pulls are strongly correlated.

    At worst it gives one independent pull. The rms of 48 then scatters by 0.1, and the bounds are three times that.
    """
    outcomes = [outcome_of(seed, 1)[1] for seed in range(48)]
    rms = {}
    for name in ("density", "G_iv", "Sigma_iv", "nn", "chi_iw"):
        pulls = [comparisons[name].noisy_pulls() for comparisons in outcomes]
        rms[name] = np.sqrt(np.mean([np.mean(own**2) for own in pulls if own.size]))
    print(rms)
    assert all(0.7 < value < 1.3 for value in rms.values()), rms
