"""What a deck states is exact, what a file's noise costs is said, and a rotated copy has results of its own."""

import json

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import ortho_group

import ctseg_cli
from exact_general import one_body_of
from helpers import changed, job_of, write_deck
from test_invariances import MATRIX, MESH, first_sites, free_G, turned
from tight_binding import DOUBLED, SQUARE, hermitian, local_G, random_model, wannier_deck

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


@pytest.fixture(scope="module")
def layers(tmp_path_factory):
    """The deck of two layers, of which the second is the first in rotated orbitals; and that rotation."""
    folder, R, layer = tmp_path_factory.mktemp("layers"), ortho_group.rvs(2, random_state=1), random_model(2, 3)
    layer[0, 0, 0] = 0 * layer[0, 0, 0]
    both = {vector: block_diag(H, turned(layer, R)[vector]) for vector, H in layer.items()}
    deck = wannier_deck(folder, both, MESH, lattice=MATRIX | {"sites": [[0, 1], [2, 3]]}, orbitals=2, U=1.0, mu=0.9)
    efforts = {"solver": {"updates": 20_000, "chains": 1}, "dmft": {"max_iterations": 1, "final_updates": 40_000}}
    return deck | efforts | {"measure": {"n_nu": 8, "n_omega": 2, "n_tau": 11}}, np.kron(R, np.eye(2))


def test_the_error_bars_of_a_rotated_copy_are_those_of_its_own_samples(tmp_path, layers):
    """The Frobenius norm of the noise is the same in all orbitals. A bound would be larger."""
    deck, R = layers
    found = ctseg_cli.run(
        write_deck(tmp_path / "a.toml", changed(deck, solver={"seed": 1})), tmp_path / "a.h5", threads=1
    )
    copy = found.of_site(1)
    assert found.sites[1].solved_as == 0 and found.sites[1].rotation is not None
    for name in ("G_iv", "Sigma_iv", "G_tau", "G_l"):
        assert copy[name].mean == pytest.approx(np.einsum("ai,ijn,bj->abn", R, found[name].mean, R), abs=1e-5)
        assert np.linalg.norm(copy[name].error) == pytest.approx(np.linalg.norm(found[name].error), rel=0.1)
    assert copy["density"].mean == pytest.approx(np.diag(R @ found["density_matrix"].mean @ R.T))
    assert copy["Z"].mean == pytest.approx(1 / (1 - np.diag(copy["Sigma_iv"].mean[..., 0]).imag * 3 / np.pi))


def test_every_command_serves_a_rotated_copy(tmp_path, layers, command):
    write_deck(tmp_path / "a.toml", changed(layers[0], solver={"seed": 1}))
    assert ", rotated" in command("check", "a.toml", "--plot", "bands.png").out
    assert command("run", "a.toml", "--threads", 1).status == 3
    assert "in rotated orbitals" in command("report", "a.h5").out
    assert "Z" in json.loads(command("report", "a.h5", "--json").out)["sites"][1]["observables"]
    assert command("plot", "a.h5", "--site", 1).status == 0
    assert command("export", "a.h5", "--site", 1, "-o", "text").status == 0
    assert command("export", "a.h5", "--site", 1, "--format", "triqs", "-o", "triqs.h5").status == 0
    assert command("spectrum", "a.h5", "--points", 51, "--k-points", 2, "--k-mesh", 4).status == 0
    spectra, R = ctseg_cli.load("a.spectrum.h5"), layers[1]
    expected = np.einsum("ai,ijw,aj->aw", R, spectra["Sigma_matrix_w"].mean, R)
    assert spectra.of_site(1)["Sigma_w"].mean == pytest.approx(expected, abs=1e-5)
    assert spectra.of_site(1)["A"].mean[::2] == pytest.approx(spectra["A_function"].mean[0, 2:])
    assert "of site 1" in command("report", "a.spectrum.h5").out


def test_a_start_from_an_archive_keeps_a_rotated_copy(tmp_path, layers):
    deck = changed(layers[0], solver={"seed": 1})
    earlier = ctseg_cli.run(write_deck(tmp_path / "a.toml", deck), tmp_path / "a.h5", threads=1)
    restart = changed(deck, model={"U": 1.2}, bath={"kind": "archive", "path": str(earlier.path)})
    assert job_of(restart).solved_sites == [0]
    Delta = first_sites(restart)[0].bath.at_frequency(earlier.result.arrays["nu"])
    assert pytest.approx(earlier["Delta_iv"].mean, abs=1e-3) == Delta
