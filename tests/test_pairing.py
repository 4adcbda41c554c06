"""Pairing: the symmetry of the attractive model, Kohn and Luttinger's limit, and the d wave."""

import json
import shutil

import h5py
import numpy as np
import pytest

import ctseg_cli
from ctseg_cli import Quantity
from ctseg_cli.analysis.susceptibility.pairing.symmetry import Bonds
from helpers import assert_agrees, assert_same, changed, response, write_deck
from tight_binding import DOUBLED, SQUARE, k_points, on_points, wannier_deck

DOPED = {"model": {"beta": 4.0, "U": 4.0, "mu": 1.3}, "lattice": {"kind": "square"}}


def first(quantity, index=0):
    return Quantity(quantity.mean[index], quantity.error[index])


def of_symmetry(found, name):
    return first(found["pairing_eigenvalues"], found.result.arrays["pairing_symmetries"].index(name))


@pytest.mark.parametrize(("kind", "q"), [("square", "M"), ("bethe", "0.5")])
def test_pairs_and_charge_order_are_degenerate_at_half_filling(tmp_path, kind, q):
    deck = {"model": {"beta": 3.0, "U": -3.0, "mu": "half-filling"}, "lattice": {"kind": kind}}
    found = response(tmp_path, deck, n_omega=1, q=[q])
    assert found["eigenvalue_pair"].mean > 0.3
    assert_same(found["eigenvalue_pair"], first(found["eigenvalue_charge"]))


@pytest.mark.long
def test_so_they_are_in_the_matrix_kernel(tmp_path):
    """Two orbitals that hardly feel each other."""
    model = {
        "beta": 3.0,
        "U": -3.0,
        "mu": "half-filling",
        "orbitals": 2,
        "interaction": "full",
        "J": 1e-6,
        "U_prime": 0.0,
    }
    found = response(tmp_path, {"model": model, "lattice": {"kind": "bethe"}}, final=1_800_000, n_nu=5, n_omega=1)
    assert_same(found["eigenvalue_pair"], first(found["eigenvalue_charge"], 1))


def kohn_luttinger(U, beta, mu, side, n_nu):
    """The leading d wave of the vertex U²χ₀(k − k′, ν − ν′), by dense algebra on the free square lattice."""
    k = k_points((side, side, 1))
    energies = on_points(SQUARE, k)[:, 0, 0].real - mu
    steps = np.rint(k[:, :2] * side).astype(int)
    transfer = (steps[:, None] - steps) % side @ [side, 1]
    gaps, filled = energies[transfer] - energies[:, None] + 1e-7, 1 / (np.exp(beta * energies) + 1)
    differences = filled[:, None] - 1 / (np.exp(beta * (energies[transfer] + 1e-7)) + 1)
    chi = np.array([np.mean(differences / (gaps + 2j * np.pi * m / beta), axis=0).real for m in range(2 * n_nu)])
    n = np.arange(-n_nu, n_nu)
    root = 1 / np.abs(1j * np.pi * (2 * n[:, None] + 1) / beta - energies)
    vertex = chi[np.abs(n[:, None] - n)][:, :, transfer].transpose(0, 2, 1, 3)
    kernel = -(U**2) / beta / side**2 * root[:, :, None, None] * vertex * root
    values, vectors = np.linalg.eigh(kernel.reshape(root.size, -1))
    d_wave = (root * (np.cos(2 * np.pi * k[:, 0]) - np.cos(2 * np.pi * k[:, 1]))).ravel()
    return values[np.argmax(np.abs(d_wave @ vectors))]


def test_weak_coupling_gives_kohn_and_luttinger(tmp_path):
    """The next order is odd in U, and drops out of the mean over both signs."""
    found = []
    for U in (0.5, -0.5):
        deck = {"model": {"beta": 2.5, "U": U, "filling": 0.8}, "lattice": {"kind": "square"}}
        result = response(tmp_path, deck, 40_000, 600_000, n_nu=4, n_omega=3, q=["M"], mesh=12, pairing=True)
        found.append(of_symmetry(result, "d_x2-y2"))
        run = ctseg_cli.load(tmp_path / "a.h5")
    expected = kohn_luttinger(0.5, 2.5, run["mu"].mean - run["Sigma_0"].mean[0], 12, 4)
    mean = Quantity((found[0].mean + found[1].mean) / 2, np.hypot(found[0].error, found[1].error) / 2)
    assert_agrees(mean, expected, noise=0.03)
    assert result.result.arrays["pairing_symmetries"][0] == "s"
    assert_same(first(result["pairing_eigenvalues"]), result["eigenvalue_pair"])


@pytest.fixture(scope="module")
def doped(tmp_path_factory):
    return response(tmp_path_factory.mktemp("doped"), DOPED, 40_000, 400_000, n_omega=4, mesh=12, pairing=None)


def test_the_doped_square_lattice_has_a_d_wave(doped, command):
    arrays, eigenvalues = doped.result.arrays, doped["pairing_eigenvalues"]
    assert arrays["pairing_symmetries"][0] == "d_x2-y2" and arrays["pairing_spins"][0] == "singlet"
    assert eigenvalues.mean[0] > 10 * eigenvalues.error[0]
    assert arrays["pair_symmetry"] == "local, odd in frequency" and eigenvalues.mean[0] > doped["eigenvalue_pair"].mean
    shape = (np.cos(2 * np.pi * arrays["k_gap"]) @ [1, -1]) / 2
    assert np.abs(arrays["gap"][0] * np.sign(arrays["gap"][0] @ shape) - shape).max() < 0.15
    assert "d_x2-y2 (singlet)" in command("report", doped.path).out
    assert command("plot", doped.path, "-p", "gap").status == command("export", doped.path, "-o", "text").status == 0


@pytest.mark.long
def test_a_doubled_cell_has_the_same_pairs(tmp_path, doped):
    cell = {"sites": [[0], [1]], "cell": [[1, 1, 0], [1, -1, 0], [0, 0, 1]], "centres": [[0, 0, 0], [-1, 0, 0]]}
    deck = wannier_deck(tmp_path, DOUBLED, lattice=cell, **DOPED["model"])
    found = response(tmp_path, deck, 40_000, 400_000, n_omega=4, seed=2, q=["0,0"], mesh=8, pairing=True)
    folded_onto_zero = "between bands"  # the small cell's pairs with the momentum (π, π)
    assert folded_onto_zero in found.result.arrays["pairing_symmetries"]
    assert_same(of_symmetry(found, "d_x2-y2"), first(doped["pairing_eigenvalues"]), noise=0.05)


@pytest.mark.long
def test_two_bands_in_mixed_orbitals_have_the_same_pairs(tmp_path):
    """Each band has its own U and feels nothing of the other, which the rotated tensor hides."""
    R = np.array([[0.8, 0.6], [-0.6, 0.8]])
    tensor = np.einsum("m,im,jm,km,lm->ijkl", [4.0, 0.5], R, R, R, R)
    rows = [[*map(int, index), float(tensor[tuple(index)])] for index in np.argwhere(tensor)]
    model = {
        vector: R @ np.diag([H[0, 0], 0.5 * H[0, 0] + 1.5 * (not any(vector))]) @ R.T for vector, H in SQUARE.items()
    }
    options = {"n_nu": 4, "n_omega": 3, "q": ["0,0"], "mesh": 8, "pairing": True}
    lattice = {"self_energy": "matrix", "double_counting": "none"}
    deck = wannier_deck(tmp_path, model, (8, 8, 1), lattice=lattice, beta=2.5, mu=1.3, orbitals=2, U_tensor=rows)
    found = response(tmp_path, deck, 60_000, 1_500_000, **options)
    alone = response(tmp_path, wannier_deck(tmp_path, SQUARE, (8, 8, 1), beta=2.5, mu=1.3, U=4.0), **options)
    assert_same(of_symmetry(found, "d_x2-y2"), of_symmetry(alone, "d_x2-y2"), noise=0.07)


@pytest.mark.long
def test_a_scan_gives_the_T_c_of_the_holstein_model(tmp_path, command):
    """With a fast mode it is nearly the attractive Hubbard model. Doping puts the pairs ahead of charge order."""
    box = {"n_nu": 12, "n_omega": 1}
    deck = {
        "model": {"temperature": 0.2, "U": 0.0, "filling": 0.5},
        "screening": {"kind": "plasmon", "omega0": 12.0, "U_scr": -3.0},
        "lattice": {"kind": "bethe"},
        "solver": {"updates": 60_000, "seed": 1, "chains": 2},
        "dmft": {"final_updates": 400_000},
        "measure": {"n_nu": 64, "three_leg": box, "four_leg": box},
        "scan": {"model.temperature": [0.2, 0.15, 0.11]},
    }
    assert command("scan", write_deck(tmp_path / "a.toml", deck), "-o", "scan", "--threads", 1).status == 0
    assert "Pairing (local) sets in at T_c = 0.1" in command("susceptibility", "scan").out
    files = sorted(tmp_path.glob("scan/*.susceptibility.h5"))
    cold = json.loads(command("report", *files, "--json").out)[0]
    (found,) = cold["superconductivity"]
    assert not cold["is_stable"] and not found["is_extrapolated"] and found["error"] < 0.05 * found["temperature"]
    assert "The leading one is pairing: local" in command("report", files[0]).out
    assert command("plot", *files, "-p", "pairing").status == 0


def test_where_there_is_no_pairing(tmp_path, command):
    deck = changed(DOPED, model={"beta": 1.0}, dmft={"max_iterations": 1})
    found = response(tmp_path, deck, 2000, 10_000, n_nu=2, n_omega=1, q=["M"], pairing=None)
    assert "eigenvalue_pair" in found.result and "gap" not in found.result.arrays and "n_omega = 4" in found.notes[-1]
    refused = command("susceptibility", "a.h5", "--pairing", "--overwrite")
    assert refused.status == 2 and "--pairing is not possible" in refused.err
    with h5py.File(shutil.copy("a.h5", "old.h5"), "r+") as file:
        del file["result/gamma_pair"]
    assert "nothing on pairing" in command("susceptibility", "old.h5", "--q", "M").err
    assert command("report", "old.susceptibility.h5").status == 0


@pytest.mark.parametrize(
    ("name", "gap"),
    [
        ("s", lambda x, y: 1 + 0.2 * (np.cos(x) + np.cos(y))),
        ("extended s", lambda x, y: 0.1 + np.cos(x) + np.cos(y) + np.cos(x) * np.cos(y)),
        ("p_x", lambda x, y: 0.3 * np.sin(x) + 1j * np.sin(y)),
        ("d_xy", lambda x, y: np.sin(x) * np.sin(y)),
        ("g_xy(x2-y2)", lambda x, y: np.sin(x) * np.sin(y) * (np.cos(x) - np.cos(y))),
    ],
)
def test_the_names_of_gaps(name, gap):
    turn, mirror = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]), np.diag([1, -1, 1])
    group = np.array([np.linalg.matrix_power(turn, i) @ one for i in range(4) for one in (np.eye(3), mirror)])
    x, y, _ = 2 * np.pi * k_points((12, 12, 1)).T
    found, shown = Bonds((12, 12, 1), np.eye(3), group).named(gap(x, y) + 0j)
    assert found == name and np.abs(shown).max() == pytest.approx(1)
    if name == "p_x":
        assert np.abs(shown) == pytest.approx(np.abs(np.sin(x)))
