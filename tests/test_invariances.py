"""Ways to state one Wannier lattice that must not change what is solved, on random lattices with random features.

No sampling is needed: the impurity problem of the first iteration decides all that follows.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import ortho_group

from ctseg_cli.driver.conditions.consistency import Consistency
from exact_general import one_body_of
from helpers import changed, job_of
from tight_binding import hermitian, local_G, random_model, wannier_deck

MESH, NU = (4, 4, 1), np.pi / 3 * np.array([1.0, 3.0, 9.0])
MATRIX = {"self_energy": "matrix"}
SEEDS = st.integers(0, 10**6)
few = settings(max_examples=8)


def random_keys(seed, orbitals=2, may_mix=True):
    """Those of [model], those of [lattice], and other tables."""
    rng = np.random.default_rng(seed)

    def maybe(keys):
        return keys if rng.random() < 0.5 else {}

    model = {"orbitals": orbitals, "U": rng.uniform(1, 3), "J": rng.uniform(0.1, 0.4), "interaction": "full"}
    model |= maybe({"filling": rng.uniform(1, 3)}) or {"mu": rng.uniform(0, 2)}
    lattice = maybe({"double_counting": str(rng.choice(["fll", "amf", "held"]))}) | maybe(MATRIX if may_mix else {})
    return model, lattice, maybe({"screening": {"kind": "plasmon", "omega0": 5.0, "lambda": 1.0}})


def deck_of(folder, hamiltonian, keys, name="a", mesh=MESH, lattice=None, **model):
    return (
        wannier_deck(folder, hamiltonian, mesh, f"{name}_hr.dat", keys[1] | (lattice or {}), **keys[0] | model)
        | keys[2]
    )


def first_sites(deck):
    """Of the first iteration, for each site of the cell."""
    problem = job_of(deck)
    conditions = Consistency(problem)
    solved = conditions.sites(conditions.first_guess())
    return [solved[number] for number in problem.lattice.embedding.solved_as]


def free_G(site):
    inverse = site.inverse_G0(NU, list(range(site.flavors)))
    return np.linalg.inv(inverse + np.diag(site.half_field))


def measurable(site):
    """Numbers that no choice of orbitals changes: traces of G₀, and diagrams of first and second order."""
    G, V = np.linalg.inv(site.inverse_G0(NU, list(range(site.flavors)))), site.interaction.tensor
    first_order = np.einsum("abcd,ca,db", V, G[0], G[1])
    second_order = np.einsum("abcd,efgh,ce,df,ga,hb", V, V, G[0], G[1], G[0], G[2], optimize=True)
    return np.array([*np.einsum("naa->n", G), *np.einsum("nab,nba->n", G, G), first_order, second_order / 10])


def assert_same_problem(first, second, sites=(0,)):
    one, others = first_sites(first)[0], first_sites(second)
    for site in sites:
        assert measurable(others[site]) == pytest.approx(measurable(one), abs=2e-3, rel=2e-3)


def turned(hamiltonian, R):
    return {vector: R @ H @ R.conj().T for vector, H in hamiltonian.items()}


@few
@given(SEEDS, st.sampled_from([None, "matrix", "spin-orbit"]), st.sampled_from([0.0, 0.2]))
def test_without_interaction_the_bath_is_that_of_a_plain_sum(tmp_path_factory, seed, kind, imaginary):
    """Three orbitals and a ligand. A diagonal Σ has the diagonal of the local G."""
    hamiltonian, folder = random_model(4, seed, imaginary), tmp_path_factory.mktemp("free")
    keys = {"orbitals": 3, "U": 0.0, "mu": 0.2} | ({"spin_orbit": 0.4} if kind == "spin-orbit" else {})
    (site,) = first_sites(wannier_deck(folder, hamiltonian, MESH, lattice=MATRIX if kind else {}, **keys))
    spinors = {vector: np.kron(H, np.eye(2)) for vector, H in hamiltonian.items()}
    spinors[0, 0, 0] = spinors[0, 0, 0] + block_diag(one_body_of(keys | {"mu": 0}), np.zeros((2, 2)))
    G = local_G(spinors, MESH, 1j * NU + 0.2)[:, :6, :6]
    assert free_G(site) == pytest.approx(G if kind else G * np.eye(6), abs=2e-3)


@few
@given(SEEDS, st.booleans())
def test_the_slopes_of_the_sum_over_k_are_its_derivatives(tmp_path_factory, seed, is_matrix):
    """Two sites that differ, and a ligand."""
    deck = wannier_deck(tmp_path_factory.mktemp("slope"), random_model(4, seed), MESH, U=1.0, mu=0.0)
    sites = [{"functions": [0, 1]}, {"functions": [3]}]
    lattice = job_of(changed(deck, lattice=MATRIX if is_matrix else {}) | {"site": sites}).lattice
    z, rng = 0.2 + 1j * NU, np.random.default_rng(seed)
    zeta = np.outer(lattice.embedding.unit_rows, z)
    step = 1e-6 * lattice.embedding.averaged(rng.normal(size=zeta.shape) + 1j * rng.normal(size=zeta.shape))
    here, there = lattice.local(zeta, z), lattice.local(zeta + step, z)
    assert here.hybridization(zeta + step) - here.Delta == pytest.approx(there.Delta - here.Delta, abs=1e-10)
    assert -np.sum(here.ligands_slope * step, axis=0) == pytest.approx(there.ligands - here.ligands, abs=1e-10)
    assert np.abs(there.Delta - here.Delta).max() > 1e-8


@few
@given(SEEDS, st.sampled_from(["wannier", "crystal-field"]))
def test_a_site_table_that_repeats_the_model(tmp_path_factory, seed, basis):
    keys, folder = random_keys(seed), tmp_path_factory.mktemp("table")
    deck = deck_of(folder, random_model(3, seed), keys, lattice={"basis": basis}, levels=[0, 0, 0.5, 0.5], U_prime=0.7)
    repeated = {name: deck["model"][name] for name in ("U", "J", "levels")}
    plain, with_table = (first_sites(own)[0] for own in (deck, deck | {"site": [{"functions": [0, 1]} | repeated]}))
    assert np.array_equal(free_G(plain), free_G(with_table)) and plain.interaction_distance(with_table) == 0


@few
@given(SEEDS)
def test_a_matrix_Sigma_where_symmetry_makes_it_diagonal(tmp_path_factory, seed):
    apart = {vector: np.diag(np.diag(H)) for vector, H in random_model(2, seed).items()}
    deck = deck_of(tmp_path_factory.mktemp("diagonal"), apart, random_keys(seed, may_mix=False))
    diagonal, matrix = (first_sites(own)[0] for own in (deck, changed(deck, lattice=MATRIX)))
    assert np.array_equal(free_G(diagonal), free_G(matrix))


@few
@given(SEEDS, st.sampled_from(["phase", "order", "rotation"]))
def test_other_functions_for_the_same_orbitals(tmp_path_factory, seed, how):
    """Only a matrix Σ can follow a rotation."""
    hamiltonian, keys, folder = random_model(3, seed), random_keys(seed), tmp_path_factory.mktemp("functions")
    R = {
        "phase": np.diag(np.exp(2j * np.pi * np.random.default_rng(seed).random(3))),
        "order": np.eye(3)[[2, 1, 0]],
        "rotation": block_diag(ortho_group.rvs(2, random_state=seed), 1),
    }[how]
    lattice = MATRIX if how == "rotation" else {}
    sites = {"sites": [[1, 2] if how == "order" else [0, 1]]}
    assert_same_problem(
        deck_of(folder, hamiltonian, keys, lattice=lattice),
        deck_of(folder, turned(hamiltonian, R), keys, "b", lattice=lattice | sites),
    )


@few
@given(SEEDS)
def test_a_doubled_cell(tmp_path_factory, seed):
    hamiltonian, keys, folder = random_model(2, seed), random_keys(seed), tmp_path_factory.mktemp("doubled")
    home, along, across = (hamiltonian[vector] for vector in ((0, 0, 0), (1, 0, 0), (0, 1, 0)))
    doubled = hermitian(
        {
            (0, 0, 0): np.block([[home, along], [along.conj().T, home]]),
            (1, 0, 0): np.kron([[0, 0], [1, 0]], along),
            (0, 1, 0): np.kron(np.eye(2), across),
        }
    )
    filling = {"filling": 2 * keys[0]["filling"]} if "filling" in keys[0] else {}
    twice = deck_of(folder, doubled, keys, "b", (2, 4, 1), {"sites": [[0, 1], [2, 3]]}, **filling)
    assert job_of(twice).solved_sites == [0]
    assert_same_problem(deck_of(folder, hamiltonian, keys), twice, sites=(0, 1))


@few
@given(SEEDS)
def test_a_decoupled_ligand(tmp_path_factory, seed):
    hamiltonian, keys, folder = random_model(2, seed), random_keys(seed), tmp_path_factory.mktemp("ligand")
    wider = {vector: block_diag(H, 2.0 if any(vector) else -30.0) for vector, H in hamiltonian.items()}
    filling = {"filling": keys[0]["filling"] + 2} if "filling" in keys[0] else {}
    assert_same_problem(deck_of(folder, hamiltonian, keys), deck_of(folder, wider, keys, "b", **filling))


@few
@given(SEEDS, st.sampled_from(["interleaved", "blocks"]))
def test_a_scalar_file_written_as_spinors(tmp_path_factory, seed, order):
    hamiltonian, keys, folder = random_model(3, seed), random_keys(seed), tmp_path_factory.mktemp("spinors")
    spinors = {
        R: np.kron(H, np.eye(2)) if order == "interleaved" else np.kron(np.eye(2), H) for R, H in hamiltonian.items()
    }
    assert_same_problem(
        deck_of(folder, hamiltonian, keys), deck_of(folder, spinors, keys, "b", lattice={"spinors": order})
    )


@few
@given(SEEDS)
def test_a_shift_of_all_energies(tmp_path_factory, seed):
    hamiltonian, keys, folder = random_model(3, seed), random_keys(seed), tmp_path_factory.mktemp("shift")
    shifted = hamiltonian | {(0, 0, 0): hamiltonian[0, 0, 0] + 12.5 * np.eye(3)}
    mu = {"mu": keys[0]["mu"] + 12.5} if "mu" in keys[0] else {}
    assert_same_problem(deck_of(folder, hamiltonian, keys), deck_of(folder, shifted, keys, "b", **mu))
