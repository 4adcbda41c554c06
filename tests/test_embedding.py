"""What a deck states is exact, and what a file's noise costs is said."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from exact_general import one_body_of
from helpers import changed, job_of
from test_invariances import MATRIX, MESH, first_sites, free_G
from tight_binding import DOUBLED, SQUARE, hermitian, local_G, wannier_deck

T2G = {vector: H * np.eye(3) for vector, H in SQUARE.items()}


@pytest.mark.parametrize(
    "second",
    [
        {"levels": [1e-7, 1e-7]},
        {"start_levels": [1e-7]},
        {"U": 4.0000001},
        {"double_counting": 1e-7},
        {"screening": {"kind": "plasmon", "omega0": 5.0, "lambda": 1e-3}},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_sites_that_the_deck_tells_apart_are_not_merged(tmp_path, second):
    deck = wannier_deck(tmp_path, DOUBLED, MESH, U=4.0, mu=2.0)
    assert job_of(deck | {"site": [{"functions": [0]}, {"functions": [1], "U": 4.0}]}).solved_sites == [0]
    assert job_of(deck | {"site": [{"functions": [0]}, {"functions": [1]} | second]}).solved_sites == [0, 1]


@pytest.mark.parametrize("keys", [{}, {"spin_orbit": 0.3}], ids=["diagonal", "spin-orbit"])
def test_a_small_field_reaches_the_lattice(tmp_path, keys):
    keys = keys | {"orbitals": 3, "U": 0.0, "mu": 0.3, "levels": [-1e-4, 1e-4] * 3}
    (site,) = first_sites(wannier_deck(tmp_path, T2G, MESH, **keys))
    spinors = {vector: np.kron(H, np.eye(2)) for vector, H in T2G.items()}
    spinors[0, 0, 0] = one_body_of(keys | {"mu": 0})
    found, exact = free_G(site)[0], local_G(spinors, MESH, np.array([1j * np.pi / 3 + 0.3]))[0]
    assert found[0, 0] - found[1, 1] == pytest.approx(exact[0, 0] - exact[1, 1], rel=0.05)


def test_a_files_noise_is_averaged_away_and_its_size_is_given(tmp_path):
    noisy = T2G | {(0, 0, 0): np.diag([0.0, 0.0, 9e-4])}
    problem = job_of(wannier_deck(tmp_path, noisy, MESH, orbitals=3, U=2.0, mu=1.0))
    assert problem.model.levels == pytest.approx(3e-4)
    assert any("differ by up to 0.000" in note for note in problem.notes)
    assert not job_of(wannier_deck(tmp_path, T2G, MESH, orbitals=3, U=2.0, mu=1.0)).notes


def test_a_weak_spin_orbit_coupling_is_kept_or_named(tmp_path):
    """A decoupled ligand with a wide band must not hide it."""
    keys = {"orbitals": 3, "U": 0.0, "mu": 0.0}

    def problem(strength, **lattice):
        spinors = {vector: np.kron(block_diag(0.2 * H, 5 * H[0, 0]), np.eye(2)) for vector, H in T2G.items()}
        spinors[0, 0, 0] = block_diag(one_body_of(keys | {"spin_orbit": strength}), np.zeros((2, 2)))
        return job_of(wannier_deck(tmp_path, spinors, MESH, lattice={"spinors": "interleaved"} | lattice, **keys))

    for strength, lattice in ((0.02, {}), (0.001, MATRIX)):
        assert np.ptp(np.linalg.eigvalsh(problem(strength, **lattice).model.one_body)) == pytest.approx(1.5 * strength)
    assert any("mix by up to 0.001" in note for note in problem(0.001).notes)


def test_the_two_eg_orbitals_of_a_cubic_shell_are_equal(tmp_path):
    shell = hermitian({(0, 0, 0): np.diag([1.0, 0, 0, 1, 0]), (1, 0, 0): -np.diag([0.4, 0.2, 0.2, 0.4, 0.2])})
    deck = wannier_deck(tmp_path, shell, MESH, orbitals=5, slater=[4.0, 8.0, 5.0], interaction="full", filling=8.0)
    labels = job_of(deck).lattice.embedding.equal_rows
    assert labels[::2].tolist() == labels[1::2].tolist() == [0, 2, 2, 0, 2]
    with_densities = job_of(changed(deck, model={"interaction": "density"})).lattice.embedding.equal_rows
    assert with_densities[0] != with_densities[6]
