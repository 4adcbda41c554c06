"""The labels of the atom's multiplets."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctseg_cli.model.plan import Measure, Plan
from exact_atom import Atom
from helpers import job_of

BATH = {"kind": "semicircle", "t": 0.5}


def multiplets_of(model):
    return SimpleNamespace(**Plan(job_of({"model": model, "bath": BATH}).impurity, Measure()).multiplets.labels)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_spins_and_degeneracies_with_spin_orbit_coupling_in_any_field(seed):
    rng = np.random.default_rng(seed)
    field = rng.uniform(-0.2, 0.2, (3, 3)) * (np.eye(3), np.diag([0, 0, 1]), np.ones((3, 3)))[seed % 3]
    model = {"beta": 10.0, "orbitals": 3, "interaction": "full", "U": 2.5, "J": rng.uniform(0.2, 0.5), "mu": 4.0}
    model |= {"spin_orbit": rng.uniform(0.05, 0.4), "hopping": (field + field.T).tolist()}
    found, exact = multiplets_of(model), Atom({"model": model})
    for N, (rows, _, vectors) in enumerate(exact.spectrum()):
        S_squared = np.sum(vectors.conj() * (exact.squared("S")[rows][:, rows] @ vectors), axis=0).real
        S, degeneracy = found.S[found.N == N], found.degeneracy[found.N == N]
        assert np.repeat(S, degeneracy) == pytest.approx(np.sqrt(S_squared + 0.25) - 0.5, abs=1e-3)
        assert N % 2 == 0 or not np.any(degeneracy % 2)  # Kramers


def test_a_level_that_holds_several_spins_is_split_into_them():
    """Without J, the 15 states of two electrons in three orbitals are 6 singlets and 3 triplets, in many sectors."""
    hopping = (1e-9 * (1 - np.eye(3))).tolist()
    found = multiplets_of({"beta": 10.0, "orbitals": 3, "U": 2.0, "mu": 3.0, "hopping": hopping})
    assert list(zip(found.S[found.N == 2], found.degeneracy[found.N == 2], strict=True)) == [(0, 6), (1, 9)]
