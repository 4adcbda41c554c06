"""Wannier lattices against plain sums over k, the built-in lattices, and their own symmetries."""

import json
from itertools import count

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import special_ortho_group

import ctseg_cli
from ctseg_cli.model.slater import slater_matrix
from ctseg_cli.parallel.alarm import Alarm
from helpers import assert_agrees, changed, ctseg, job_of, mpiexec, result_bits, solve, write_deck
from tight_binding import DOUBLED, SQUARE, free_charges, hermitian, hk_text, local_G, random_model, wannier_deck

PLASMON = {"kind": "plasmon", "omega0": 5.0, "U_scr": 3.0}
SHORT = {"dmft": {"max_iterations": 3, "final_updates": 4000}, "solver": {"updates": 4000, "seed": 1, "chains": 2}}


def assert_loops_agree(first, second, names=("Sigma_iv", "density", "double_occupancy")):
    assert first.status == second.status == "converged"
    for name in names:
        parts = [error for run in (first, second) for error in (run[name].error, run[name].self_consistency_error)]
        error = np.linalg.norm(np.real(parts), axis=0) + 1j * np.linalg.norm(np.imag(parts), axis=0)
        index = (..., slice(8)) if name.endswith("_iv") else ()
        assert_agrees(ctseg_cli.Quantity(first[name].mean, error), second[name].mean[index], name, index)


@pytest.mark.parametrize("kind", ["wannier90", "hk"])
def test_without_interaction_it_is_exact(tmp_path, kind):
    """Two inequivalent sites and a ligand between them, with complex hopping."""
    model, mesh = random_model(3, 1, imaginary=0.2), (5, 4, 1)
    deck = wannier_deck(tmp_path, model, mesh, lattice={"sites": [[2], [0]]}, U=0.0, filling=2.6)
    if kind == "hk":
        (tmp_path / "a.hk").write_text(hk_text(model, mesh))
        deck = changed(deck, lattice={"kind": "hk", "path": str(tmp_path / "a.hk"), "k_mesh": None})
    found = solve(deck, 30_000)
    mu, nu = found["mu"], found.result.arrays["nu"]
    charges = free_charges(model, mesh, 3.0, mu.mean)
    assert charges.sum() == pytest.approx(2.6, abs=0.02) and found["cell_filling"].mean == pytest.approx(2.6, abs=0.02)
    for site, function in zip(found.sites, (2, 0), strict=True):
        G = local_G(model, mesh, 1j * nu + mu.mean)[:, function, function]
        assert site.result["G_improved_iv"].mean[0, 0] == pytest.approx(G, rel=5e-3)
        assert np.abs(site.result["Sigma_iv"].mean).max() < 1e-9
        assert_agrees(site.result["filling"], charges[function])


def test_the_sum_over_k_with_a_self_energy(tmp_path):
    model, mesh = random_model(5, 2), (4, 3, 1)
    cell = job_of(wannier_deck(tmp_path, model, mesh, lattice={"sites": [[0, 1]]}, orbitals=2, U=1.0, mu=0.0)).lattice
    z = np.array([0.3 + 0.5j, 4j])
    Sigma = np.array([[0.4 - 0.2j, -0.1j], [-0.3 - 0.6j, 0.2 - 0.1j]])
    local = cell.local(z - cell.on_site[:, None] - np.repeat(Sigma, 2, axis=0), z)
    assert local.site_G[0][:, ::2, ::2] == pytest.approx(
        local_G(model, mesh, z, np.pad(Sigma.T, ((0, 0), (0, 3))))[:, :2, :2]
    )


@pytest.fixture(scope="module")
def square():
    """The built-in lattice, doped and screened."""
    return solve(
        {"model": {"beta": 3.0, "U": 5.0, "filling": 0.6}, "screening": PLASMON, "lattice": {"kind": "square"}}, 40_000
    )


@pytest.mark.parametrize("cell", ["plain", "doubled", "with a far ligand"])
def test_the_square_lattice_from_a_file(tmp_path, square, cell):
    far = {R: block_diag(H, -60.0 * (not any(R))) + 0.05 * (1 - np.eye(2)) for R, H in SQUARE.items()}
    model, filling, sites = {
        "plain": (SQUARE, 0.6, [[0]]),
        "doubled": (DOUBLED, 1.2, [[0], [1]]),
        "with a far ligand": (far, 2.6, [[0]]),
    }[cell]
    deck = wannier_deck(tmp_path, model, (20, 20, 1), lattice={"sites": sites}, U=5.0, filling=filling)
    enough = {"min_iterations": 14}  # from a few, the loop's own noise can come out as zero
    found = solve(deck | {"screening": PLASMON, "dmft": enough}, 40_000, seed=2)
    assert [site.solved_as for site in found.sites] == [0] * len(sites)
    assert_loops_agree(found, square, ("Sigma_iv", "density", "double_occupancy", "mu"))


@pytest.mark.long
def test_the_neel_state_of_the_doubled_cell(tmp_path):
    lattice = {"sites": [[0], [1]], "moments": [1, -1]}
    deck = wannier_deck(tmp_path, DOUBLED, lattice=lattice, beta=4.0, U=8.0, mu=4.0)
    found = solve(deck, 40_000)
    built_in = {"model": deck["model"], "lattice": {"kind": "square"}, "dmft": {"symmetry": "antiferromagnetic"}}
    assert found["density"].mean[0] > 0.85
    assert_loops_agree(found, solve(built_in, 40_000, seed=2))
    assert found.sites[1].solved_as == 0
    assert np.array_equal(found.of_site(1)["Sigma_iv"].mean[0, 0], found["Sigma_iv"].mean[1, 1])


def test_a_rotation_of_the_orbitals_changes_nothing_in_the_crystal_field_basis(tmp_path):
    model, rotation = random_model(4, 3), block_diag(special_ortho_group.rvs(3, random_state=1), 1)
    keys = {"lattice": {"basis": "crystal-field", "double_counting": "fll"}, "slater": [2.0, 2.5], "filling": 3.5}
    first, second = (
        solve(wannier_deck(tmp_path, own, (4, 4, 1), **keys) | {"dmft": {"max_iterations": 1}}, 20_000)
        for own in (model, {R: rotation.T @ H @ rotation for R, H in model.items()})
    )
    for name in ("levels", "U"):
        assert first.model[name] == pytest.approx(second.model[name], abs=1e-5)
    assert np.all(np.diff(first.model["levels"][::2]) > 0)
    assert first.iterations["Delta_iv"].mean == pytest.approx(second.iterations["Delta_iv"].mean, abs=1e-4)
    assert first["Delta_off_diagonal"].mean > 0.1
    assert any("off-diagonal Δ of site 0" in warning for warning in first.result.warnings)


def test_layers_with_equal_levels_and_hoppings_are_not_taken_for_equivalent(tmp_path):
    """In a slab of six, only mirror images are."""
    slab = {R: H[0, 0] * np.eye(6) for R, H in SQUARE.items()} | {(0, 0, 0): -np.eye(6, k=1) - np.eye(6, k=-1) + 0j}
    deck = wannier_deck(tmp_path, slab, lattice={"sites": [[i] for i in range(6)]}, U=2.0, filling=5.0)
    assert job_of(deck).lattice.embedding.solved_as.tolist() == [0, 1, 2, 2, 1, 0]


def test_sites_that_only_the_cut_in_R_sets_apart(tmp_path):
    """Two chains whose bands are shifted by a third of the zone: equal on the file's mesh of 3, but not on one of 4."""
    model = hermitian({(0, 0, 0): np.zeros((2, 2)), (1, 0, 0): np.diag([1, np.exp(2j * np.pi / 3)])})
    deck = wannier_deck(tmp_path, model, (4, 1, 1), lattice={"sites": [[0], [1]]}, U=1.0, filling=1.5)
    problem = job_of(deck)
    assert len(problem.sites) == 1 and any("own mesh, 3 × 1 × 1" in note for note in problem.notes)
    assert len(job_of(changed(deck, solver={"symmetrize": False})).sites) == 2


@pytest.mark.parametrize("scheme", ["fll", "amf", "held", 1.25])
def test_double_counting_with_screening(tmp_path, scheme):
    model, U, J = random_model(4, 4), 3.0, 0.5
    deck = wannier_deck(tmp_path, model, lattice={"double_counting": scheme}, orbitals=3, U=7.0, J=J, filling=3.0)
    problem = job_of(deck | {"screening": PLASMON})
    N = free_charges(model, (12, 12, 1), 3.0, problem.lattice.start.free_mu)[:3].sum()
    mean_U, mean_J = U - 4 * J / 3, 5 * J / 3
    expected = {
        "fll": mean_U * (N - 0.5) - mean_J * (N - 1) / 2 - 2,
        "amf": mean_U * N - (mean_U + 2 * mean_J) * N / 6 - 2,
        "held": (N - 0.5) * (U - 2 * J) - 2,
        1.25: 1.25,
    }[scheme]
    assert problem.model.levels[::2] == pytest.approx(np.diag(model[0, 0, 0]).real[:3] - expected)


def test_the_double_counting_can_follow_the_loop(tmp_path):
    model = random_model(2, 5)
    lattice = {"double_counting": "fll", "double_counting_charge": "loop"}
    found = solve(wannier_deck(tmp_path, model, (6, 6, 1), lattice=lattice, U=1.5, filling=1.4), 20_000)
    assert found["levels"].mean[0] == pytest.approx(
        model[0, 0, 0][0, 0].real - 1.5 * (found["filling"].mean - 0.5), abs=0.02
    )


def test_a_strong_plasmon_starts_near_the_filling(tmp_path):
    t2g = hermitian({(0, 0, 0): 7 * np.eye(3), **{tuple(R): -0.27 * np.diag(1 - R) for R in np.eye(3, dtype=int)}})
    deck = wannier_deck(tmp_path, t2g, (6, 6, 6), beta=10.0, orbitals=3, U=16.0, J=0.6, filling=1.0)
    deck |= {"screening": {"kind": "plasmon", "omega0": 15.0, "U_scr": 3.5}, "dmft": {"max_iterations": 1}}
    assert solve(deck, 20_000).iterations["filling"].mean[0] == pytest.approx(1, abs=0.3)


def test_slater_against_the_known_d_shell():
    F0, F2, F4 = 4.0, 8.0, 5.0
    U = slater_matrix(np.array([F0, F2, F4]))
    J = U[::2, 1::2] - U[::2, ::2]
    assert np.diag(U, 1)[::2] == pytest.approx(F0 + 4 * (F2 + F4) / 49)
    assert U[::2, 1::2].mean() == pytest.approx(F0)
    assert J[1, 2] == pytest.approx(3 * F2 / 49 + 20 * F4 / 441)  # xz and yz
    assert J[0, 3] == pytest.approx(4 * F2 / 49 + 15 * F4 / 441)  # z² and x² − y²
    assert J[3, 4] == pytest.approx(35 * F4 / 441)  # x² − y² and xy


@pytest.mark.parametrize("approximation", ["lang-firsov", "dala"])
def test_approximations(tmp_path, approximation):
    screening, dmft = PLASMON | {"approximation": approximation}, {"min_iterations": 6}
    deck = wannier_deck(tmp_path, SQUARE, (20, 20, 1), U=5.0, mu=-0.2) | {"screening": screening, "dmft": dmft}
    found, built_in = solve(deck, 30_000), solve(deck | {"lattice": {"kind": "square"}}, 30_000, seed=2)
    name = "Sigma_iv" if approximation == "dala" else "Sigma_rescaled_iv"
    assert found[name].mean[0, 0, :4] == pytest.approx(built_in[name].mean[0, 0, :4], abs=0.03)


@pytest.fixture
def two_sites(tmp_path, compiled):
    deck = wannier_deck(tmp_path, random_model(3, 6), (4, 4, 1), lattice={"sites": [[0], [1]]}, U=2.0, filling=3.0)
    return deck | SHORT | {"measure": {"n_nu": 16, "n_tau": 11}}


def test_commands_on_two_inequivalent_sites(tmp_path, two_sites, command):
    write_deck(tmp_path / "a.toml", two_sites)
    shown = command("check", "a.toml", "--plot", "bands.png").out
    assert "2, of which 2 inequivalent" in shown and "4 × 4 × 1" in shown and (tmp_path / "bands.png").exists()
    assert command("run", "a.toml").status == 3
    assert "Site 1" in command("report", "a.h5").out
    sites = json.loads(command("report", "a.h5", "--json").out)["sites"]
    assert sites[0]["observables"]["filling"] != sites[1]["observables"]["filling"]
    assert command("plot", "a.h5", "--site", 1, "-p", "sigma").status == 0
    assert command("export", "a.h5", "-o", "text", "--site", 1).status == 0
    second = ctseg_cli.load("a.h5").of_site(1)
    assert np.loadtxt("text/Sigma_iv.dat")[:, 2] == pytest.approx(second["Sigma_iv"].mean[0, 0].imag)
    assert command("plot", "a.h5", "--site", 2).status == 2

    # The archive holds the Hamiltonian, and each site's bath for a restart.
    restart = changed(two_sites, bath={"kind": "archive", "path": "a.h5"}, scan={"model.U": [2.0]})
    assert command("scan", write_deck(tmp_path / "b.toml", restart), "-o", "scan").status == 3
    first_bath = ctseg_cli.load("scan/U=2.h5").of_site(1).iterations["Delta_iv"].mean[0, 0, :8]
    assert first_bath == pytest.approx(second["Delta_iv"].mean[0, 0, :8], rel=1e-3)
    (tmp_path / "a_hr.dat").unlink()
    assert command("run", "a.h5", "-o", "again.h5").status == 3
    assert result_bits("again.h5") == result_bits("a.h5")


@pytest.mark.long
def test_ranks_and_a_stop_leave_the_bits_as_they_are(tmp_path, two_sites, command, monkeypatch):
    write_deck(tmp_path / "a.toml", two_sites)
    assert ctseg("run", "a.toml", "-o", "ranks.h5", "--threads", 1, cwd=tmp_path, launcher=mpiexec(2)).returncode == 3
    calls = count()

    def check(_):
        if next(calls) == 60:  # within the second site's solve
            raise ctseg_cli.Stopped

    with monkeypatch.context() as patch:
        patch.setattr(Alarm, "check", check)
        assert command("run", "a.toml").status == 75
    assert command("run", "a.toml", "--resume").status == 3
    assert result_bits("a.h5") == result_bits(tmp_path / "ranks.h5")
