"""A site that is a copy of another in other orbitals has all results, in its own."""

import json
from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

import ctseg_cli
from ctseg_cli import Quantity
from ctseg_cli.driver.conditions.consistency import Consistency
from ctseg_cli.driver.start import run_problem
from ctseg_cli.parallel.alarm import Alarm
from ctseg_cli.parallel.team import Team
from helpers import assert_agrees, changed, job_of, write_deck
from test_invariances import MATRIX, MESH, first_sites, turned
from tight_binding import local_G, random_model, wannier_deck

MIXED = np.array([[0.8, 0.6], [-0.6, 0.8]])
MIRRORED = np.array([[0.0, 1.0], [-1.0, 0.0]])
LAYER = random_model(2, 3) | {(0, 0, 0): np.zeros((2, 2))}
"""Without a hopping on the site, the segment kernel serves it in any orbitals."""


def two_layers(folder, R, layer=LAYER, **keys):
    """The second is the first in rotated orbitals."""
    both = {vector: block_diag(H, R @ H @ R.T) for vector, H in layer.items()}
    model = {"orbitals": 2, "U": 1.0, "mu": 0.9} | keys
    deck = wannier_deck(folder, both, MESH, lattice=MATRIX | {"sites": [[0, 1], [2, 3]]}, **model)
    efforts = {"solver": {"updates": 20_000, "chains": 1, "seed": 1}, "dmft": {"max_iterations": 1}}
    return deck | efforts | {"measure": {"n_nu": 8, "n_omega": 2, "n_tau": 11}}


def run(folder, deck, name="a"):
    return ctseg_cli.run(write_deck(folder / f"{name}.toml", deck), folder / f"{name}.h5", threads=1)


@pytest.fixture
def layers(tmp_path):
    return changed(two_layers(tmp_path, MIXED), dmft={"final_updates": 40_000}), np.kron(MIXED, np.eye(2))


@pytest.mark.parametrize("R", [MIXED, MIRRORED], ids=["mixed", "mirrored"])
def test_without_interaction_its_correlations_are_those_of_wicks_theorem(tmp_path, R):
    box = {"n_nu": 1, "n_omega": 2}
    deck = two_layers(tmp_path, R, U=0.0, mu=0.3)
    found = run(tmp_path, changed(deck, dmft={"final_updates": 400_000}, measure={"three_leg": box, "four_leg": box}))
    copy = found.of_site(1)
    assert found.sites[1].rotation is not None and copy.result.quantities.keys() == found.result.quantities.keys()

    nu = np.pi / 3 * (2 * np.arange(-2000, 2000) + 1)
    G = np.kron(local_G(turned(LAYER, R), MESH, 1j * nu + 0.3), np.eye(2))
    rho = (G.sum(axis=0) / 3).real + np.eye(4) / 2
    n = np.diag(rho)
    assert_agrees(copy["nn"], np.outer(n, n) + np.diag(n) - rho**2, "nn")
    assert_agrees(copy["double_occupancy"], n[::2] ** 2, "double_occupancy")
    bubble = np.einsum("nab,nba->ab", G[1:], G[:-1]).real / 3
    assert_agrees(copy["chi_iw"], bubble, "chi_iw", np.s_[..., 1])

    at = {index: G[2000 + index] for index in (-1, 0, 1)}
    G3 = [[-at[i][a, c] * at[i + 1][c, b] for i in (-1, 0)] for a, b, c in copy["G3"].components]
    assert_agrees(copy["G3"], np.array(G3), "G3", np.s_[..., 1])
    exchange = [
        [-3 * at[i][a, d] * at[i + 1][c, b] * (i == j) for i, j in product((-1, 0), repeat=2)]
        for a, b, c, d in copy["G4"].components
    ]
    assert_agrees(copy["G4"], np.reshape(exchange, (-1, 2, 2)), "G4", np.s_[..., 1])


@pytest.mark.long
def test_with_interaction_it_has_what_a_run_in_its_orbitals_has(tmp_path):
    """The solved site is diagonal, and the copy has a hopping."""
    layer = {vector: np.diag(np.diag(H)) for vector, H in random_model(2, 3).items()}
    keys = {"U": 2.5, "J": 0.5, "mu": 1.5, "interaction": "full"}
    plasmon = {"screening": {"kind": "plasmon", "omega0": 4.0, "lambda": 1.0}}
    deck = changed(
        two_layers(tmp_path, MIXED, layer, **keys),
        solver={"updates": 150_000},
        dmft={"max_iterations": 40, "final_updates": 1_200_000},
    )
    found = run(tmp_path, deck | plasmon)
    alone = wannier_deck(tmp_path, turned(layer, MIXED), MESH, "b_hr.dat", MATRIX, orbitals=2, **keys)
    expected = run(tmp_path, changed(deck | alone | plasmon, solver={"seed": 2}), "b")
    copy = found.of_site(1)
    assert found.status == expected.status == "converged" and not found.result.warnings
    assert copy.result.quantities.keys() == found.result.quantities.keys()
    for name in ("nn", "double_occupancy", "state_probabilities", "Sigma_1", "density", "Z", "Sigma_0"):
        errors = [(one[name].error, one[name].self_consistency_error) for one in (copy, expected)]
        assert_agrees(Quantity(copy[name].mean, np.linalg.norm(errors, axis=(0, 1))), expected[name].mean, name)
    assert np.abs(copy["double_occupancy"].mean - found["double_occupancy"].mean).max() > 0.01


def test_its_error_bars_are_those_of_its_own_samples(tmp_path, layers):
    """The Frobenius norm of the noise is the same in all orbitals. A bound would be larger."""
    deck, R = layers
    found = run(tmp_path, changed(deck, dmft={"max_iterations": 30}))
    copy = found.of_site(1)
    assert found.sites[1].solved_as == 0 and found.run["probes"]
    for name in ("G_iv", "Sigma_iv", "G_tau", "G_l"):
        assert copy[name].mean == pytest.approx(np.einsum("ai,ijn,bj->abn", R, found[name].mean, R), abs=1e-5)
        assert np.linalg.norm(copy[name].error) == pytest.approx(np.linalg.norm(found[name].error), rel=0.1)
    of_loop = [np.linalg.norm(one["Delta_iv"].self_consistency_error) for one in (copy, found)]
    assert of_loop[0] == pytest.approx(of_loop[1], rel=1e-4) and of_loop[0] > 0
    assert copy["density"].mean == pytest.approx(np.diag(R @ found["density_matrix"].mean @ R.T))
    assert copy["Z"].mean == pytest.approx(1 / (1 - np.diag(copy["Sigma_iv"].mean[..., 0]).imag * 3 / np.pi))
    bath = np.einsum("aan->an", copy["Delta_iv"].mean)[:, :2]
    assert copy.iterations["Delta_iv"].mean[-1, :, :2] == pytest.approx(bath, abs=0.005)
    assert found.iterations["Delta_iv"].mean[-1, :, :2] != pytest.approx(bath, abs=0.02)


def test_a_stop_during_its_own_solve_changes_no_bit(tmp_path, layers):
    whole, alarm, seen = run(tmp_path, layers[0]), Alarm(), []

    def stop_halfway(progress):
        if progress.stage == "copy":
            seen.append(progress.share_done)
            alarm.reason = "a test" * (progress.share_done > 0.5)

    with pytest.raises(ctseg_cli.Stopped):
        run_problem(job_of(layers[0]), tmp_path / "b.h5", Team(1, alarm=alarm), listener=stop_halfway)
    seen.clear()
    run_problem(job_of(layers[0]), tmp_path / "b.h5", Team(1), resume=True, listener=stop_halfway)
    resumed = ctseg_cli.load(tmp_path / "b.h5").of_site(1)
    assert seen[0] > 0.5
    for name, quantity in whole.of_site(1).result.quantities.items():
        np.testing.assert_array_equal(resumed[name].mean, quantity.mean, name)


def test_check_names_what_its_kernel_cannot_measure(tmp_path):
    layer = {vector: np.diag(np.diag(H)) for vector, H in random_model(2, 3).items()}
    deck = changed(two_layers(tmp_path, MIXED, layer), measure={"chi_without_translation": True})
    assert any("site 1 needs the matrix kernel, which measures no chi_without" in note for note in job_of(deck).notes)


def test_lang_firsovs_Sigma_is_rotated_too(tmp_path, layers):
    deck, R = layers
    found = run(
        tmp_path,
        deck | {"screening": {"kind": "plasmon", "omega0": 8.0, "lambda": 2.0, "approximation": "lang-firsov"}},
    )
    expected = np.einsum("ai,ijn,bj->abn", R, found["Sigma_rescaled_iv"].mean, R)
    assert found.of_site(1)["Sigma_rescaled_iv"].mean == pytest.approx(expected, abs=1e-5)


def test_every_command_serves_a_rotated_copy(tmp_path, layers, command):
    write_deck(tmp_path / "a.toml", layers[0])
    checked = command("check", "a.toml", "--plot", "bands.png").out
    assert ", rotated" in checked and "for the correlations in the orbitals of site 1" in checked
    assert command("run", "a.toml", "--threads", 1).status == 3
    assert "double" in command("report", "a.h5").out.partition("in rotated orbitals")[2].lower()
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
    deck = layers[0]
    earlier = run(tmp_path, deck)
    restart = changed(deck, model={"U": 1.2}, bath={"kind": "archive", "path": str(earlier.path)})
    assert job_of(restart).solved_sites == [0] and not any("other `sites`" in note for note in job_of(restart).notes)
    assert any("other `sites`" in note for note in job_of(changed(restart, lattice={"sites": [[2, 3], [0, 1]]})).notes)
    Delta = first_sites(restart)[0].bath.at_frequency(earlier.result.arrays["nu"])
    assert pytest.approx(earlier["Delta_iv"].mean, abs=1e-3) == Delta


@pytest.mark.parametrize("R", [MIXED, MIRRORED], ids=["mixed", "mirrored"])
@pytest.mark.parametrize("symmetry", [None, "paramagnetic"])
def test_a_start_from_an_archive_keeps_each_sites_spin(tmp_path, R, symmetry):
    """The first bath of a seeded antiferromagnet has the order, whatever the loop would make of it."""
    deck = changed(two_layers(tmp_path, R, U=3.0, mu=4.0), solver={"updates": 5000}, dmft={"mixing": 0.1})
    earlier = run(tmp_path, changed(deck, lattice={"moments": [1, -1]}))
    problem = job_of(changed(deck, bath={"kind": "archive", "path": str(earlier.path)}, dmft={"symmetry": symmetry}))
    conditions, (copy,) = Consistency(problem), problem.rotated_copies
    (solved,) = conditions.sites(conditions.first_guess())
    for index, site in enumerate((solved, copy.impurity(solved))):
        Delta = earlier.of_site(index)["Delta_iv"].mean
        flipped = Delta[np.ix_([1, 0, 3, 2], [1, 0, 3, 2])]
        assert np.abs(Delta - flipped).max() > 0.03
        expected = (Delta + flipped) / 2 if symmetry else Delta
        assert site.bath.at_frequency(earlier.result.arrays["nu"]) == pytest.approx(expected, abs=2e-3)


def test_the_digits_of_a_file_give_no_site_a_hopping(tmp_path):
    layer = LAYER | {(0, 0, 0): np.diag([0.0, 0.4])}
    angle = np.array([[np.cos(0.6), np.sin(0.6)], [-np.sin(0.6), np.cos(0.6)]])
    both = {vector: np.round(block_diag(H, angle @ H @ angle.T), 6) for vector, H in layer.items()}
    lattice = MATRIX | {"sites": [[0, 1], [2, 3]]}
    (site,) = job_of(wannier_deck(tmp_path, both, MESH, lattice=lattice, orbitals=2, U=1.0, mu=0.9)).sites
    assert site.has_segments and not site.layout.is_diagonal
