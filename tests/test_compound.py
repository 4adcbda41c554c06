"""Lattices with a matrix Σ, spinors, or sites that differ."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import ortho_group, unitary_group

import ctseg_cli
from ctseg_cli import InputError, Quantity
from ctseg_cli.driver.conditions.consistency import Consistency
from ctseg_cli.model.lattice.first_guess import static_Sigma
from exact_general import one_body_of
from helpers import assert_agrees, changed, job_of, result_bits, toml, write_deck
from tight_binding import SQUARE, free_charges, hermitian, local_G, random_model, wannier_deck

MESH, MATRIX = (8, 8, 1), {"self_energy": "matrix"}
KANAMORI = {"orbitals": 2, "interaction": "full", "U": 2.5, "J": 0.4, "filling": 1.7}
TWO = random_model(2, 3)


def run(folder, deck, sites=(), name="a", updates=40_000, seed=1, threads=1):
    solver = {"updates": updates, "seed": seed, "chains": 2}
    path = write_deck(
        folder / f"{name}.toml", changed(deck, solver=solver, measure={"n_nu": 16, "n_omega": 2, "n_tau": 11})
    )
    tables = ("\n[[site]]\n" + "".join(f"{key} = {toml(value)}\n" for key, value in site.items()) for site in sites)
    path.write_text(path.read_text() + "".join(tables))
    found = ctseg_cli.run(path, folder / f"{name}.h5", threads=threads)
    assert found.status == "converged"
    return found


def turned(model, R):
    return {vector: R @ H @ R.conj().T for vector, H in model.items()}


def assert_alike(first, second, R=None, index=np.s_[..., :4]):
    """first = R second R†, within the errors of two solves and two loops."""
    size = np.abs(np.eye(len(first.mean)) if R is None else R)
    errors = [np.hypot(np.abs(own.error), np.abs(own.self_consistency_error)) for own in (first, second)]
    error = np.hypot(errors[0], np.einsum("ai,ijn,bj->abn", size, errors[1], size)) * (1 + 1j)
    expected = np.einsum("ai,ijn,bj->abn", size if R is None else R, second.mean, size if R is None else R.conj())
    assert_agrees(Quantity(first.mean, error), expected[index], index=index)


@pytest.fixture(scope="module")
def two_orbitals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    return run(folder, wannier_deck(folder, TWO, MESH, lattice=MATRIX, **KANAMORI))


def test_the_whole_local_G_of_the_lattice_is_the_impuritys(two_orbitals):
    nu, Sigma = two_orbitals.result.arrays["nu"][:4], two_orbitals["Sigma_iv"].mean[::2, ::2]
    G = [
        local_G(
            TWO | {(0, 0, 0): TWO[0, 0, 0] + Sigma[..., n]}, MESH, np.array([1j * nu[n] + two_orbitals["mu"].mean])
        )[0]
        for n in range(4)
    ]
    own = two_orbitals["G_improved_iv"].mean[::2, ::2, :4]
    assert np.abs(own - np.moveaxis(G, 0, -1)).max() < 0.002 < 0.1 * abs(own[0, 1, 0])


@pytest.mark.long
def test_rotated_orbitals_change_nothing_and_a_rotated_site_is_solved_once(tmp_path, two_orbitals, command):
    R = ortho_group.rvs(2, random_state=1)
    layers = {vector: block_diag(turned(TWO, R)[vector], H) for vector, H in TWO.items()}
    deck = wannier_deck(
        tmp_path, layers, MESH, lattice=MATRIX | {"sites": [[0, 1], [2, 3]]}, **KANAMORI | {"filling": 3.4}
    )
    found = run(tmp_path, deck, seed=2)
    assert [site.solved_as for site in found.sites] == [0, 0]
    assert_alike(found["Sigma_iv"], two_orbitals["Sigma_iv"], np.kron(R, np.eye(2)))
    assert_alike(found.of_site(1)["Sigma_iv"], two_orbitals["Sigma_iv"])
    assert command("report", "a.h5").out.count("natural orbitals  ") == 1
    assert command("check", "a.toml").status == command("plot", "a.h5").status == 0
    assert command("export", "a.h5", "-o", "text").status == 0


def test_a_matrix_Sigma_is_continued_causally(two_orbitals, tmp_path):
    found = ctseg_cli.spectrum(two_orbitals, tmp_path / "s.h5", points=151, k_points=4, k_mesh=24)
    energy, Sigma = found.result.arrays["energy"], np.moveaxis(found["Sigma_matrix_w"].mean, -1, 0)
    assert np.linalg.eigvalsh((Sigma - np.swapaxes(Sigma, 1, 2).conj()) / 2j).max() < 1e-12 < abs(Sigma[:, 0, 2]).max()
    G = found["A"].mean * np.gradient(energy) @ (1 / (1j * two_orbitals.result.arrays["nu"] - energy[:, None]))
    assert pytest.approx(np.einsum("aan->an", two_orbitals["G_improved_iv"].mean), abs=0.01) == G
    assert found["A_k"].mean @ np.gradient(energy) == pytest.approx(2, abs=0.06)


@pytest.mark.long
def test_a_j_one_half_band_is_the_one_band_model(tmp_path):
    """Strong spin-orbit coupling fills j = 3/2, and without J the doublet has the bare U."""
    t2g = {vector: H * np.eye(3) for vector, H in SQUARE.items()}
    keys = {"orbitals": 3, "U": 4.0, "J": 0.0, "spin_orbit": 25.0, "filling": 4.8, "beta": 2.0}
    found = run(tmp_path, wannier_deck(tmp_path, t2g, MESH, **keys))
    one_band = run(tmp_path, wannier_deck(tmp_path, SQUARE, MESH, U=4.0, filling=0.8, beta=2.0), name="b")
    doublet = np.linalg.eigh(one_body_of(keys | {"mu": 0}))[1][:, 4:]
    expected = one_band["Sigma_iv"]
    assert_alike(
        Quantity(**vars(expected) | {"mean": expected.mean + 16 * np.eye(2)[..., None]}),
        found["Sigma_iv"],
        doublet.conj().T,
    )


def scalar_and_spinor_decks(tmp_path, order, scalar):
    """One model with spin-orbit coupling, stated in two ways. Also the second's spin axis, and its H(R) before that."""
    keys = KANAMORI | {"orbitals": 3, "filling": 4.0}
    spin = np.kron(np.eye(3), unitary_group.rvs(2, random_state=2))
    spinors = {vector: np.kron(H, np.eye(2)) for vector, H in scalar.items()}
    spinors[0, 0, 0] = spinors[0, 0, 0] + one_body_of({"orbitals": 3, "mu": 0, "spin_orbit": 0.5})
    listed = np.eye(6) if order == "interleaved" else np.eye(6)[[0, 2, 4, 1, 3, 5]]
    decks = (
        wannier_deck(tmp_path, scalar, MESH, **keys, spin_orbit=0.5),
        wannier_deck(tmp_path, turned(spinors, listed @ spin), MESH, "b_hr.dat", {"spinors": order}, **keys),
    )
    return decks, spin, spinors


@pytest.mark.long
def test_the_spin_axis_of_a_spinor_file_changes_no_result(tmp_path):
    t2g = hermitian(
        {(0, 0, 0): np.diag([0, 0, -0.2]), (1, 0, 0): np.diag([-0.5, 0, -0.5]), (0, 1, 0): np.diag([0, -0.5, -0.5])}
    )
    decks, spin, _ = scalar_and_spinor_decks(tmp_path, "blocks", t2g)
    first, second = (run(tmp_path, deck, name=f"run{seed}", seed=seed) for seed, deck in enumerate(decks))
    assert_alike(second["Sigma_iv"], first["Sigma_iv"], spin)
    assert_alike(second["G_improved_iv"], first["G_improved_iv"], spin)


@pytest.mark.parametrize("order", ["interleaved", "blocks"])
def test_a_spinor_file_with_any_spin_axis_is_the_scalar_one_with_spin_orbit(tmp_path, order):
    """They must state the same bath, up to the rotation of the spin. The interaction does not see that."""
    decks, spin, spinors = scalar_and_spinor_decks(tmp_path, order, random_model(3, 5))
    first, second = (first_site(job_of(deck)) for deck in decks)
    nu = np.array([1.0, 3.0])
    inverse_G0 = np.array([own.inverse_G0(nu, list(range(6))) for own in (first, second)])
    assert spin @ inverse_G0[0] @ spin.conj().T == pytest.approx(inverse_G0[1], abs=2e-3)
    assert second.interaction.rotated(spin).distance(first.interaction) < 1e-9
    exact = 1j * nu + first.mu - static_Sigma(first, 4 / 6)[0]
    G = np.linalg.inv(inverse_G0[0] - np.diag(static_Sigma(first, 4 / 6) - first.half_field))
    assert pytest.approx(local_G(spinors, MESH, exact), abs=1e-3) == G


def first_site(problem):
    conditions = Consistency(problem)
    return conditions.sites(conditions.first_guess())[0]


@pytest.mark.long
def test_two_layers_that_do_not_touch_are_two_runs(tmp_path, two_orbitals):
    plasmon, mu = {"kind": "plasmon", "omega0": 6.0, "U_scr": 2.0}, float(two_orbitals["mu"].mean)
    layers = {vector: block_diag(SQUARE.get(vector, 0), H) for vector, H in TWO.items()}
    sites = [
        {"functions": [0], "U": 3.0, "screening": plasmon, "double_counting": "fll", "double_counting_charge": 1.0},
        {"functions": [1, 2], "U": 2.5, "J": 0.4, "interaction": "full"},
    ]
    deck = wannier_deck(tmp_path, layers, MESH, lattice=MATRIX, mu=mu)
    both = run(tmp_path, deck, sites, seed=2)
    lattice = {"double_counting": "fll", "double_counting_charge": 1.0}
    alone = run(
        tmp_path,
        wannier_deck(tmp_path, SQUARE, MESH, "b_hr.dat", lattice, U=3.0, mu=mu) | {"screening": plasmon},
        name="b",
    )
    assert both["V_dc"].mean == pytest.approx(2.0 / 2 - 1.0 / 2)
    assert_alike(both["Sigma_iv"], alone["Sigma_iv"])
    assert_alike(both.of_site(1)["Sigma_iv"], two_orbitals["Sigma_iv"])

    run(tmp_path, deck, sites, "c", seed=2, threads=2)
    assert result_bits(tmp_path / "a.h5") == result_bits(tmp_path / "c.h5")
    longer = ctseg_cli.run(tmp_path / "a.h5", tmp_path / "a.h5", resume=True, changes={"dmft.final_updates": 400_000})
    assert longer.run["updates"] > both.run["updates"] and len(longer.of_site(1)["density"].mean) == 4


def test_slaters_density_part_follows_the_crystal_field_as_on_a_diagonal_lattice(tmp_path):
    deck = wannier_deck(
        tmp_path, random_model(5, 2), MESH, lattice={"basis": "crystal-field"}, slater=[3.0, 5.0, 3.15], mu=9.0
    )
    plain, with_sites = job_of(deck).impurity, job_of(deck | {"site": [{"functions": [0, 1, 2, 3, 4]}]}).impurity
    assert pytest.approx(plain.U) == with_sites.U
    assert np.abs(plain.U - job_of(changed(deck, lattice={"basis": "wannier"})).impurity.U).max() > 0.1


@pytest.mark.long
def test_ligands_count_in_the_filling(tmp_path):
    model = random_model(3, 7)
    found = run(
        tmp_path, wannier_deck(tmp_path, model, MESH, lattice=MATRIX, orbitals=2, U=0.0, filling=2.6), updates=150_000
    )
    charges = free_charges(model, MESH, 3.0, found["mu"].mean)
    assert charges.sum() == pytest.approx(2.6, abs=0.02)
    assert_agrees(found["density"], np.repeat(charges[:2], 2) / 2)


@pytest.mark.long
def test_start_levels_seed_a_charge_order(tmp_path):
    """A checkerboard with an attractive U. Turning one spin into holes makes it an antiferromagnet."""
    hop = np.array([[0, -0.5], [0, 0]])
    model = hermitian({(0, 0, 0): hop + hop.T, (1, 0, 0): hop, (0, 1, 0): hop, (1, 1, 0): hop})
    deck = wannier_deck(tmp_path, model, MESH, beta=8.0, U=-3.0, mu="half-filling")
    assert job_of(deck | {"site": [{"functions": [0]}, {"functions": [1]}]}).solved_sites == [0]
    found = run(tmp_path, deck, [{"functions": [0], "start_levels": [-0.3]}, {"functions": [1], "start_levels": [0.3]}])
    magnet = run(tmp_path, changed(deck, model={"U": 3.0}, lattice={"sites": [[0], [1]], "moments": [1, -1]}), name="b")
    for site, sign in enumerate((1, -1)):
        charge, moment = found.of_site(site)["filling"], magnet["moment"]
        error = np.linalg.norm([(own.error, own.self_consistency_error) for own in (charge, moment)])
        assert_agrees(Quantity(charge.mean - 1, error), sign * moment.mean)
    assert moment.mean > 0.5
    assert found["levels"].mean == pytest.approx(found.of_site(1)["levels"].mean)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"site": [{"functions": [0, 1]}, {"functions": [1]}]}, "overlap in function 1"),
        ({"site": [{"functions": [0, 5]}]}, "function 5 lies outside"),
        ({"site": [{"functions": [0], "start_levels": [1, 2, 3]}]}, "start_levels has 3 numbers"),
        ({"site": [{"functions": [0], "V": 1}]}, "has no key V"),
        ({"lattice": {"spinors": "blocks"}}, "even number of functions"),
        ({"lattice": {"self_energy": "diagonal"}, "model": {"spin_orbit": 0.1}}, 'Set it to "matrix"'),
    ],
)
def test_bad_sites_are_refused(tmp_path, tables, words):
    deck = wannier_deck(tmp_path, random_model(3, 1), MESH, lattice=MATRIX, orbitals=3, U=2.0, mu=1.0)
    deck = changed(deck, **{name: own for name, own in tables.items() if name != "site"}) | {
        "site": tables.get("site", [])
    }
    with pytest.raises(InputError, match=f"deck.toml.*{words}"):
        job_of(deck)


@pytest.mark.long
def test_a_mott_gap_is_clean_in_any_orbitals(tmp_path):
    bands = hermitian({(0, 0, 0): np.diag([0.0, 0.3]), (1, 0, 0): np.diag([-0.25, -0.15]), (0, 1, 0): -0.2 * np.eye(2)})
    keys, spectra = KANAMORI | {"beta": 15.0, "U": 4.5, "J": 0.6, "filling": None, "mu": 5.3}, []
    for seed, model in enumerate((bands, turned(bands, ortho_group.rvs(2, random_state=1)))):
        deck = wannier_deck(tmp_path, model, MESH, lattice=MATRIX, **keys)
        solved = run(tmp_path, deck, name=f"a{seed}", updates=100_000, seed=seed)
        spectra.append(ctseg_cli.spectrum(solved, tmp_path / f"s{seed}.h5", points=201, k_points=2, k_mesh=16))
    energy = spectra[0].result.arrays["energy"]
    first, second = (np.interp(energy, own.result.arrays["energy"], own["A"].mean.mean(axis=0)) for own in spectra)
    assert max(first[np.abs(energy) < 1].max(), second[np.abs(energy) < 1].max()) < 0.01
    assert np.trapezoid(np.abs(first - second), energy) < 0.2
    assert spectra[0]["gap_total"].mean == pytest.approx(spectra[1]["gap_total"].mean, rel=0.15)
