"""Spectra by Wannier function, Fermi surfaces, quasiparticles and χ″(ω), against sums over k and sum rules."""

import json

import numpy as np
import pytest

import ctseg_cli
from helpers import BETHE, changed
from test_spectrum import spectrum_of
from tight_binding import hermitian, local_G, on_points, random_model, wannier_deck


@pytest.mark.long
def test_each_function_has_its_own_spectrum(tmp_path, command):
    """The file lists a ligand first. Without interaction each is a broadened density of states."""
    model = random_model(3, 5, imaginary=0.2)
    deck = wannier_deck(tmp_path, model, lattice={"sites": [[1]]}, U=0.0, mu=0.2)
    found, *_ = spectrum_of(tmp_path, deck, points=301, project={"$p": [0, 2], "d": [1]}, cut=0.4, cut_points=30)
    arrays, A = found.result.arrays, found["A_function"].mean
    G = np.trapezoid(A / (0.3 + 0.8j - arrays["energy"]), arrays["energy"])
    assert G[1] == pytest.approx(np.diag(local_G(model, (40, 40, 1), np.array([0.5 + 0.8j]))[0]), abs=0.004)
    assert found["A_projected"].mean[0] == pytest.approx(A[:, [0, 2]].sum(axis=(0, 1)))

    energies, states = np.linalg.eigh(on_points(model, arrays["k"]))
    G = np.trapezoid(found["A_k_projected"].mean[1] / (0.8j - arrays["energy"]), arrays["energy"])
    assert pytest.approx(np.sum(np.abs(states[:, 1]) ** 2 / (0.2 + 0.8j - energies), axis=1), abs=0.03) == G
    assert pytest.approx(energies - 0.2, abs=1e-6) == found["quasiparticle_bands"].mean[:3].T
    distance = np.abs(np.linalg.eigvalsh(on_points(model, arrays["k_cut"])) - 0.6).min(axis=1)
    assert found["A_cut"].mean[distance < 0.03].min() > 2 * found["A_cut"].mean[distance > 0.5].max()
    assert arrays["path_labels"] == ["Γ", "½,0", "½,½", "Γ"]

    assert command("plot", found.path, "--window", -1, 1).status == command("export", found.path, "-o", "t").status == 0
    for arguments, message in (
        (("--project", "p=0,3"), "no function 3"),
        (("--project", "p=x"), "as in Op=5,6,7"),
        (("--project", "p=0", "--project", "p=1"), "same name"),
        (("--plane", "G X 1,0"), "two edges"),
        (("--cut", 500), "between"),
    ):
        outcome = command("spectrum", "a.h5", *arguments)
        assert outcome.status == 2 and message in outcome.err


def test_a_doped_plane_keeps_luttingers_volume_and_its_charges(tmp_path, command):
    """One correlated orbital and a ligand, in a rectangular cell with a path that jumps."""
    model = hermitian(
        {(0, 0, 0): [[0, 0.8], [0.8, -5]], (1, 0, 0): [[-1, 0], [0.8, 0]], (0, 1, 0): [[-1, 0], [0, 0.2]]}
    )
    (tmp_path / "a.win").write_text(
        "begin unit_cell_cart\n4 0 0\n0 8 0\n0 0 9\nend unit_cell_cart\n"
        "begin kpoint_path\nG 0 0 0 X 0.5 0 0\nY 0 1/2 0 GAMMA 0 0 0\nend kpoint_path\n"
    )
    deck = wannier_deck(tmp_path, model, (40, 40, 1), lattice={"win": "a.win"}, beta=10.0, U=4.0, filling=2.6)
    found, *_ = spectrum_of(tmp_path, deck, 60_000, points=301)
    run, arrays = ctseg_cli.load(tmp_path / "a.h5"), found.result.arrays
    assert np.trapezoid(found["A_function"].mean, arrays["energy"]) == pytest.approx(1, abs=1e-3)
    assert found["density_function"].mean[:, 0] == pytest.approx(run["density"].mean, abs=0.006)
    assert found["filling_from_A"].mean == pytest.approx(2.6, abs=0.02)
    assert found["fermi_volume"].mean.sum() == pytest.approx(2.6, abs=0.02)

    # The ridge of A(k) encloses the same volume.
    A, k = found["A_cut"].mean.reshape(200, 200), arrays["k_cut"].reshape(200, 200, 3)
    crossed = A.max(axis=1) > 0.5 * A.max()
    assert 4 * np.mean(np.abs(k[np.arange(200), A.argmax(axis=1), 1]) * crossed) == pytest.approx(0.6, abs=0.04)
    assert arrays["path_labels"] == ["Γ", "X|Y", "Γ"]
    assert arrays["path_distance"][arrays["path_corners"]] == pytest.approx(np.pi * np.array([0, 1 / 4, 3 / 8]))
    crossing = json.loads(command("report", found.path, "--json").out)["fermi_crossings"][0]
    share = np.abs(np.linalg.eigh(on_points(model, np.array([crossing["k"]])))[1][0, 0, 1]) ** 2
    assert 1.1 < crossing["mass"]["mean"] == pytest.approx(1 + share * (1 / run["Z_extrapolated"].mean[0] - 1), rel=0.1)


def test_the_response_of_a_free_band(tmp_path):
    """χ″ is the convolution of two semicircles, for the spin and for the charge."""
    deck = {"model": {"beta": 8.0, "U": 0.0, "mu": 0.0}, "lattice": {"kind": "bethe"}, "measure": {"n_omega": 32}}
    found, *_ = spectrum_of(tmp_path, deck, 100_000, points=301)
    omega, x = found.result.arrays["boson_energy"], np.linspace(-2, 2, 801)[:, None]
    rho, shifted = (np.sqrt(np.maximum(4 - own**2, 0)) / (2 * np.pi) for own in (x, x + omega))
    exact = np.pi * np.trapezoid(rho * shifted * (np.tanh(4 * (x + omega)) - np.tanh(4 * x)), x, axis=0)
    for name in ("chi_spin_w", "chi_charge_w"):
        assert np.trapezoid(np.abs(found[name].mean - exact), omega) < 0.15 * np.trapezoid(exact, omega)


def test_the_plasmon_in_W(tmp_path):
    """In a Mott insulator the charge cannot screen, so W has the bare mode, with the weight U − U_scr."""
    deck = changed(BETHE, model={"U": 14.0}, screening={"U_scr": 10.0}, measure={"n_omega": 48})
    found, *_ = spectrum_of(tmp_path, deck, points=301)
    omega, W = found.result.arrays["boson_energy"][1:], found["W_w"].mean[1:]
    static = 10.0 + 100.0 * ctseg_cli.load(tmp_path / "a.h5")["chi_charge_iw"].mean[0]
    assert 14.0 + 2 / np.pi * np.trapezoid(W / omega, omega) == pytest.approx(static, abs=0.1)
    assert omega[np.argmin(W)] == pytest.approx(6.0, rel=0.15) and "quasiparticle_bands" not in found.result
