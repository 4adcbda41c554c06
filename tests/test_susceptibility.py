"""χ(q, iω) against exact limits, conservation laws, and the response of separate loops."""

import json
import shutil

import h5py
import numpy as np
import pytest
from scipy.linalg import block_diag

import ctseg_cli
from ctseg_cli.analysis.susceptibility import ladder
from ctseg_cli.analysis.susceptibility.local import Local
from helpers import BETHE, HOLSTEIN, assert_agrees, assert_same, changed, response, solve, write_deck
from tight_binding import DOUBLED, SQUARE, free_response, hermitian, random_model, wannier_deck

PLASMON = {"kind": "plasmon", "omega0": 3.0, "U_scr": 2.5}
MATRIX = {"self_energy": "matrix"}


def lindhard(model, q, orbitals, beta, mu, omega):
    """Of the charge of the first `orbitals`, for both spins."""
    charge = np.diag(np.arange(len(model[0, 0, 0])) < orbitals)
    return 2 * free_response(model, charge, charge, q[:2], beta, mu, omega)


@pytest.mark.parametrize("kind", ["square", "wannier90"])
def test_without_interaction_it_is_the_lindhard_function(tmp_path, kind):
    """The second has two orbitals, a ligand and no inversion symmetry."""
    model, orbitals = (SQUARE, 1) if kind == "square" else (random_model(3, 2, imaginary=0.2), 2)
    deck = wannier_deck(tmp_path, model, (16, 16, 1), beta=2.0, U=0.0, mu=0.4, orbitals=orbitals)
    deck |= {"lattice": {"kind": "square"}} if kind == "square" else {}
    points = [(0, 0), (0.5, 0.5), (0.13, 0.31)]
    found = response(tmp_path, deck, 5000, 60_000, q=points)
    exact = [[lindhard(model, np.array([*q, 0]), orbitals, 2.0, 0.4, omega) for omega in (0, np.pi)] for q in points]
    for channel in ("charge", "spin"):
        assert_agrees(found[f"chi_{channel}_q"], np.array(exact), channel)
    if orbitals > 1:
        first = [[lindhard(model, np.array([*q, 0]), 1, 2.0, 0.4, omega) for omega in (0, np.pi)] for q in points]
        assert_agrees(found["chi_spin_orbital_q"], np.array(first), index=(0, 0))


def without_levels(model):
    """With no hopping within the site either, the segment kernel serves a matrix Σ."""
    model[0, 0, 0][:2, :2] = 0
    return model


def test_a_matrix_Sigma_without_interaction(tmp_path):
    model, points = without_levels(random_model(3, 2)), [(0, 0), (0.5, 0.5), (0.13, 0.31)]
    deck = wannier_deck(tmp_path, model, (16, 16, 1), lattice=MATRIX, beta=2.0, U=0.0, mu=0.4, orbitals=2)
    found = response(tmp_path, deck, 5000, 100_000, n_nu=4, q=points)
    total, first = (
        np.array(
            [[lindhard(model, np.array([*q, 0]), orbitals, 2.0, 0.4, omega) for omega in (0, np.pi)] for q in points]
        )
        for orbitals in (2, 1)
    )
    assert_agrees(found["chi_charge_q"], total)
    assert_agrees(found["chi_spin_orbital_q"], first, index=(0, 0))


@pytest.mark.long
def test_a_matrix_Sigma_conserves_charge_and_spin(tmp_path):
    keys = {"beta": 2.0, "U": 2.5, "J": 0.4, "mu": 1.6, "orbitals": 2}
    deck = wannier_deck(tmp_path, without_levels(random_model(2, 3)), (8, 8, 1), lattice=MATRIX, **keys)
    found = response(tmp_path, deck, 60_000, 600_000, n_nu=6, q=["0,0"])
    for channel in ("charge", "spin"):
        ward = found[f"ward_{channel}"]
        assert np.all(np.abs(ward.mean) < 4 * ward.error + 0.005) and ward.error.max() < 0.01


@pytest.mark.long
def test_no_rotation_of_a_site_changes_the_total(tmp_path):
    """Two layers, in their natural orbitals and in two other choices. Without J the interaction is the same in all."""
    layer = hermitian({(0, 0, 0): np.zeros((2, 2)), (1, 0, 0): np.diag([-0.8, 0.3]), (0, 1, 0): np.diag([-0.6, -0.2])})
    keys, points = {"beta": 2.0, "U": 2.5, "mu": 2.2, "orbitals": 2}, [(0, 0), (0.5, 0.5), (0.25, 0.125)]
    plain = response(tmp_path, wannier_deck(tmp_path, layer, (8, 8, 1), **keys), n_nu=4, q=points)
    first, second = np.array([[[0.8, 0.6], [-0.6, 0.8]], [[0.28, 0.96], [-0.96, 0.28]]])
    both = {vector: block_diag(first @ H @ first.T, second @ H @ second.T) for vector, H in layer.items()}
    deck = wannier_deck(tmp_path, both, (8, 8, 1), lattice=MATRIX | {"sites": [[0, 1], [2, 3]]}, **keys)
    rotated = response(tmp_path, deck, final=600_000, n_nu=4, seed=2, q=points)
    assert ctseg_cli.load(tmp_path / "a.h5").sites[1].rotation is not None
    for channel in ("charge", "spin"):
        by_site = rotated[f"chi_{channel}_site_q"]
        assert_same(ctseg_cli.Quantity(by_site.mean[0, 0], by_site.error[0, 0]), plain[f"chi_{channel}_q"], channel)
        assert by_site.mean[1, 1] == pytest.approx(by_site.mean[0, 0], abs=1e-6)  # the file has eight digits


@pytest.mark.long
def test_two_equal_bands_order_their_orbitals_as_readily_as_their_spins(tmp_path):
    """By the symmetry of four flavors. A slight mixing makes Σ a matrix, which brings in the legs between them."""
    equal = {vector: H * np.eye(2) for vector, H in SQUARE.items()}
    mixed = {vector: H @ [[1, 0.01], [0.01, 1]] for vector, H in equal.items()}
    keys, points = {"beta": 2.0, "U": 3.0, "mu": 3.0, "orbitals": 2}, [(0, 0), (0.5, 0.5)]
    plain = response(tmp_path, wannier_deck(tmp_path, equal, (8, 8, 1), **keys), n_nu=4, q=points)["eigenvalue_spin"]
    found = response(tmp_path, wannier_deck(tmp_path, mixed, (8, 8, 1), lattice=MATRIX, **keys), n_nu=4, q=points)
    assert len(ctseg_cli.load(tmp_path / "a.h5")["lambda"].components) == 8
    assert_same(found["eigenvalue_spin"], plain)
    assert_agrees(found["eigenvalue_charge"], found["eigenvalue_spin"].mean[1], index=1, noise=0.05)


def test_a_large_U_gives_the_curie_weiss_law(tmp_path):
    """−χ_spin = β/(1 ± zβJ/4), with J = 4t²/U."""
    deck = {"model": {"beta": 2.0, "U": 40.0, "mu": "half-filling"}, "lattice": {"kind": "square"}}
    found = response(tmp_path, deck, final=600_000, n_nu=16, n_omega=1, q=["0,0", "M"])
    assert_agrees(found["chi_spin_q"], -2 / (1 + np.array([[0.2], [-0.2]])), "χ_spin", noise=0.02)


def test_the_half_filled_square_lattice(tmp_path):
    """The number is from the tutorial of TRIQS/tprf on this model, where two other methods give −χ_spin/2 = 0.3479."""
    deck = {"model": {"beta": 1.0, "U": 10.0, "mu": "half-filling"}, "lattice": {"kind": "square"}}
    assert_agrees(response(tmp_path, deck, final=500_000, q=["G"])["chi_spin_q"], -2 * 0.348, index=(0, 0), noise=0.01)


def test_a_wannier_lattice_with_interaction(tmp_path):
    """The square lattice from a file must give what the built-in one gives."""
    deck = wannier_deck(tmp_path, SQUARE, (16, 16, 1), beta=2.0, U=4.0, mu=1.2)
    points = [(0, 0), (0.5, 0.5), (0.25, 0.5)]
    from_file = response(tmp_path, deck, q=points)
    built_in = response(tmp_path, deck | {"lattice": {"kind": "square"}}, seed=2, q=points)
    for channel in ("charge", "spin"):
        assert_same(from_file[f"chi_{channel}_q"], built_in[f"chi_{channel}_q"], channel)
    assert from_file["chi_spin_q"].mean[1, 0] < 1.5 * lindhard(SQUARE, np.array([0.5, 0.5, 0]), 1, 2.0, 0.0, 0)


def test_an_empty_band_has_no_response(tmp_path):
    deck = {"model": {"beta": 10.0, "U": 4.0, "mu": -6.0}, "lattice": {"kind": "square"}}
    chi = response(tmp_path, deck, 20_000, n_nu=16, n_omega=1, q=["0,0"])["chi_spin_q"]
    assert abs(chi.mean[0, 0]) < 4 * chi.error[0, 0] + 1e-7 and chi.error[0, 0] < 3e-5


CASES = {
    "plasmon": {"model": {"beta": 2.0, "U": 4.0, "mu": -0.6}, "screening": PLASMON, "lattice": {"kind": "square"}},
    "hund": {
        "model": {"beta": 2.0, "orbitals": 2, "U": 2.0, "J": 0.4, "mu": 1.2},
        "lattice": {"kind": "bethe", "t": [1.0, 0.7]},
    },
    "edmft": {"model": {"beta": 2.0, "U": 3.0, "mu": 0.8}, "lattice": {"kind": "square", "V": 0.5}},
}


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_conservation_and_the_response_of_separate_loops(tmp_path, case):
    deck = CASES[case]
    found = response(tmp_path, deck, n_omega=3, q=["0" if case == "hund" else "0,0"])
    for channel in ("charge", "spin"):
        ward = found[f"ward_{channel}"]
        assert np.all(np.abs(ward.mean) < 4 * ward.error + 0.005) and ward.error.max() < 0.02
    assert not found.result.warnings
    if case == "edmft":  # there V_q at q = 0 screens the charge, which a loop at fixed μ leaves out
        return
    mu, flavors, step = deck["model"]["mu"], 2 * deck["model"].get("orbitals", 1), 0.25
    above, below, polarized = (
        solve(changed(deck, model=keys), 100_000, seed=seed)["density"]
        for seed, keys in enumerate(
            ({"mu": mu + step}, {"mu": mu - step}, {"levels": [-step / 2, step / 2] * (flavors // 2)})
        )
    )
    for channel, change, error in (
        ("charge", np.sum(above.mean - below.mean) / 2, np.linalg.norm([above.error, below.error]) / 2),
        ("spin", 2 * np.sum(polarized.mean[::2] - polarized.mean[1::2]), 2 * np.linalg.norm(polarized.error)),
    ):
        chi = found[f"chi_{channel}_q"]
        assert_agrees(
            ctseg_cli.Quantity(chi.mean[0, 0], np.hypot(chi.error[0, 0], error / step)), -change / step, channel
        )


@pytest.mark.long
def test_the_eigenvalue_reaches_1_where_the_loop_orders(tmp_path, command):
    deck = {"model": {"temperature": 0.2, "U": 4.0, "mu": "half-filling"}, "lattice": {"kind": "bethe"}}
    box = {"n_nu": 10, "n_omega": 1}
    scan = changed(
        deck,
        solver={"updates": 150_000, "seed": 1, "chains": 2},
        dmft={"final_updates": 400_000},
        measure={"n_nu": 64, "three_leg": box, "four_leg": box},
        scan={"model.temperature": [0.25, 0.21, 0.17]},
    )
    assert command("scan", write_deck(tmp_path / "a.toml", scan), "-o", "scan", "--threads", 1).status == 0
    assert "spin order with q = staggered sets in at T" in command("susceptibility", "scan").out
    files = sorted(tmp_path.glob("scan/*.susceptibility.h5"))
    cold = json.loads(command("report", *files, "--json").out)[0]
    assert not cold["is_stable"] and cold["instabilities"][0]["chi"]["mean"] is None
    assert "unstable" in command("report", files[0]).out and command("plot", *files, "-p", "temperature").status == 0

    T = cold["ordering"]["temperature"]
    assert cold["ordering"]["error"] < 0.02 * T
    neel = changed(deck, dmft={"symmetry": "antiferromagnetic", "min_iterations": 25, "max_iterations": 25})
    below, above = (
        solve(changed(neel, model={"temperature": factor * T}), 10_000)["density"].mean for factor in (0.88, 1.12)
    )
    assert abs(below[0] - below[1]) > 0.35 and abs(above[0] - above[1]) < 0.15


@pytest.mark.parametrize("u", [0.0, 0.3])
def test_the_ladder_and_its_first_order_against_dense_algebra(u):
    rng, beta, small = np.random.default_rng(1), 2.0, 1e-6
    size = np.array([1, small])

    def random(*shape):
        return (rng.normal(size=(*shape, 2, 2)) @ [1, 0.2j] * size).T

    chi, L, gamma, X = 0.2 * random(2, 2), random(2, 4, 2), random(4, 2, 4, 2), 0.2 * random(2, 2, 4, 3)

    def dense(step):
        own_chi, own_L, own_gamma, own_X = (part[0] + step * part[1] for part in (chi, L, gamma, X))
        bubble = np.einsum("qnab,nm->qanbm", own_X, np.eye(4)).reshape(3, 8, 8)
        legs, matrix = own_L.reshape(8, 2), own_gamma.reshape(8, 8)
        plain = own_chi + 2 / beta * legs.T @ np.linalg.inv(np.linalg.inv(bubble) + matrix / beta) @ legs
        whole = matrix - 2 * u / (1 - u * own_chi.sum()) * np.outer(legs.sum(axis=1), legs.sum(axis=1))
        return np.linalg.inv(np.linalg.inv(plain) - u), np.linalg.eigvals(-bubble @ whole / beta).real.max(axis=1)

    for solver, mean, moved in zip((ladder.susceptibility, ladder.leading_eigenvalue), dense(0), dense(1), strict=True):
        found = solver(Local(chi, L, gamma), X, np.full(3, u), beta)
        assert found[0] == pytest.approx(mean) and found[1] == pytest.approx(moved - mean, rel=1e-3)


def test_a_doubled_cell_has_twice_the_response(tmp_path):
    """Its q = (q₁, q₂) is the plain lattice's (q₁ + q₂, q₁ − q₂)/2, also beyond its first zone."""
    keys = {"beta": 2.0, "U": 4.0, "mu": 1.2}
    cell = {"sites": [[0], [1]], "cell": [[1, 1, 0], [1, -1, 0], [0, 0, 1]], "centres": [[0, 0, 0], [-1, 0, 0]]}
    doubled = response(tmp_path, wannier_deck(tmp_path, DOUBLED, lattice=cell, **keys), q=[(0, 0), (1, 0), (0.3, 0.1)])
    plain = response(tmp_path, {"model": keys, "lattice": {"kind": "square"}}, seed=2, q=[(0, 0), "M", (0.2, 0.1)])
    for channel in ("charge", "spin"):
        total, by_site = doubled[f"chi_{channel}_q"], doubled[f"chi_{channel}_site_q"].mean
        assert_same(ctseg_cli.Quantity(total.mean / 2, total.error / 2), plain[f"chi_{channel}_q"], channel)
        assert by_site.sum(axis=(0, 1)) == pytest.approx(total.mean)
    assert doubled["eigenvalue_spin"].mean[0] == pytest.approx(plain["eigenvalue_spin"].mean[1], rel=0.05)


@pytest.mark.long
def test_the_response_of_each_orbital(tmp_path):
    """Two bands without Hund's coupling: χ_ab(q = 0) is how the one's density follows the other's level."""
    model = {"beta": 1.5, "orbitals": 2, "U": 2.0, "J": 0.0, "mu": 2.0, "levels": [0.0, 0.0, 0.5, 0.5]}
    deck = {"model": model, "lattice": {"kind": "bethe", "t": [1.0, 0.5]}}
    found = response(tmp_path, deck, 150_000, 1_200_000, n_nu=4, n_omega=1, q=["0"])["chi_charge_orbital_q"]
    up, down = (
        solve(changed(deck, model={"levels": [step, step, 0.5, 0.5]}), 400_000)["density"] for step in (0.3, -0.3)
    )
    slope = (up.mean - down.mean)[::2] * 2 / 0.6
    assert slope[1] > 0.05 and found.mean[:, 0, 0, 0] == pytest.approx(slope, abs=0.015)


@pytest.mark.scatter
def test_error_bars_match_the_scatter(tmp_path):
    deck = changed(BETHE, model={"beta": 3.0}, dmft={"max_iterations": 1})
    runs = [response(tmp_path, deck, 100_000, 30_000, n_nu=4, n_omega=1, seed=seed) for seed in range(12)]
    for name in ("chi_spin_q", "eigenvalue_spin"):
        means, errors = (np.array([getattr(run[name], part)[1] for run in runs]) for part in ("mean", "error"))
        assert 0.5 < means.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.7


def test_the_commands(tmp_path, command):
    deck = {"model": {"beta": 1.0, "U": 4.0, "mu": "half-filling"}, "lattice": {"kind": "cubic"}}
    found = response(tmp_path, deck, 5000, 20_000, n_nu=4, q_points=9, mesh=4)
    assert found["chi_spin_zone"].mean.shape == (64,) and found["chi_spin_q"].mean.shape == (9, 2)
    assert "The leading one is spin at q = (0.5, 0.5, 0.5)" in command("report", found.path).out
    assert command("plot", found.path).status == command("export", found.path, "-o", "text").status == 0
    assert np.loadtxt("text/chi_spin_q.dat")[:, 4] == pytest.approx(found["chi_spin_q"].mean.ravel())

    with h5py.File(shutil.copy("a.h5", "old.h5"), "r+") as file:
        del file["result/resampled_gamma_spin"]
    assert "no resamples" in command("susceptibility", "old.h5", "--q", "R").err
    assert ctseg_cli.load("old.susceptibility.h5")["chi_spin_q"].mean[0] == pytest.approx(found["chi_spin_q"].mean[-1])

    short = {"solver": {"updates": 2000}, "dmft": {"max_iterations": 1}}
    for own, message in (
        (BETHE, "[measure]\nthree_leg = { n_nu = 8"),
        (HOLSTEIN, "lone impurity"),
        (changed(BETHE, model={"levels": [-0.1, 0.1]}), "magnetic field"),
    ):
        ctseg_cli.run(write_deck(tmp_path / "b.toml", own | short), "b.h5", overwrite=True)
        outcome = command("susceptibility", "b.h5")
        assert outcome.status == 2 and message in outcome.err
    assert "3 dimensions" in command("susceptibility", "a.h5", "--q", "0.5,0.5").err


@pytest.mark.long
def test_the_eigenvalue_of_charge_order_follows_V(tmp_path):
    """1 − eigenvalue is what divides χ, so it is the ratio of χ without V_q − Λ to χ with it."""
    deck = {"model": {"beta": 3.0, "U": 2.0, "mu": "half-filling"}, "lattice": {"kind": "square", "V": 0.55}}
    found = response(tmp_path, deck, q=["M"], n_omega=1)
    u = -4 * 0.55 - ctseg_cli.load(tmp_path / "a.h5")["Lambda_iw"].mean[0]
    eigenvalue, chi = found["eigenvalue_charge"].mean[0], found["chi_charge_q"].mean[0, 0]
    assert 0.5 < eigenvalue < 1 and eigenvalue == pytest.approx(u * chi / (1 + u * chi))
