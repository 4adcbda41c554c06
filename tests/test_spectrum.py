"""Real frequencies against the cases that are known exactly."""

import json
import math
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctseg_cli
from ctseg_cli.analysis.spectrum.compute import TOO_NOISY
from ctseg_cli.analysis.spectrum.continuation import continued
from ctseg_cli.analysis.spectrum.data import green_data
from ctseg_cli.analysis.spectrum.grid import Grid
from ctseg_cli.estimate.compact import tile_edges, tile_means
from helpers import BETHE, ROOT, changed, write_deck
from tight_binding import SQUARE, k_points, on_points, random_model, wannier_deck


def spectrum_of(folder, deck, updates=20_000, **options):
    deck = changed(deck, solver={"updates": updates, "seed": 1, "chains": 2}, measure={"n_nu": 256, "n_tau": 11})
    run = ctseg_cli.run(write_deck(folder / "a.toml", deck), folder / "a.h5", threads=1)
    found = ctseg_cli.spectrum(run, folder / "a.spectrum.h5", **{"points": 301, "k_points": 31} | options)
    energy, A = found.result.arrays["energy"], found["A"].mean
    assert A.min() >= 0 and np.trapezoid(A, energy) == pytest.approx(1, abs=1e-3)
    assert found["Sigma_w"].mean.imag.max() <= 0
    assert found["density_from_A"].mean == pytest.approx(run["density"].mean, abs=0.01)
    return found, energy, A[0]


def weight_between(energy, A, low, high):
    return np.diff(np.interp([low, high], energy, np.cumsum(A * np.gradient(energy)) - A * np.gradient(energy) / 2))[0]


@pytest.mark.parametrize("kind", ["bethe", "square", "cubic", "dos", "wannier90"])
def test_without_interaction_it_is_the_density_of_states(tmp_path, kind):
    deck, k = {"model": {"beta": 4.0, "U": 0.0, "mu": 0.4}, "lattice": {"kind": kind}}, (np.arange(60) + 0.5) / 120
    weights = None
    if kind == "bethe":
        levels, weights = 2 * np.cos(np.linspace(0, np.pi, 4000)), np.sin(np.linspace(0, np.pi, 4000)) ** 2
    elif kind == "dos":
        np.savetxt(tmp_path / "dos.dat", [[-1, 0], [0, 1], [2, 0]])
        deck["lattice"]["path"], levels = "dos.dat", np.linspace(-1, 2, 3000)
        weights = np.interp(levels, [-1, 0, 2], [0, 1, 0])
    elif kind == "wannier90":  # with a ligand
        deck = wannier_deck(tmp_path, model := random_model(2, 7), **deck["model"])
        levels, states = np.linalg.eigh(on_points(model, k_points((150, 150, 1))))
        weights = np.abs(states[:, 0]) ** 2
    else:
        levels = sum(np.meshgrid(*[2 * np.cos(2 * np.pi * k)] * (2 if kind == "square" else 3)))
    found, energy, A = spectrum_of(tmp_path, deck, 5000)
    counts, edges = np.histogram(levels - 0.4, 8, weights=weights)
    assert [weight_between(energy, A, *edges[i : i + 2]) for i in range(8)] == pytest.approx(
        counts / counts.sum(), abs=0.012
    )
    assert np.abs(found["Sigma_w"].mean).max() < 1e-9 and ("A_k" in found.result) == (kind not in ("bethe", "dos"))
    if kind in ("square", "wannier90"):
        points = found.result.arrays["k"]
        bands = np.linalg.eigvalsh(
            on_points(SQUARE if kind == "square" else model, np.pad(points, ((0, 0), (0, 1)))[:, :3])
        )
        A_k = found["A_k"].mean
        assert np.trapezoid(A_k, energy) == pytest.approx(bands.shape[1], rel=0.02)
        assert np.trapezoid(A_k * energy, energy) == pytest.approx((bands - 0.4).sum(axis=1), abs=0.08)
        assert found.result.arrays["bare_bands"][:, : bands.shape[1]] == pytest.approx(bands - 0.4, abs=0.05)


def test_without_a_bath_the_satellites_have_poisson_weights(tmp_path):
    screening = {"kind": "plasmon", "omega0": 6.0, "U_scr": 2.0}
    deck = {"model": {"beta": 5.0, "U": 8.0, "mu": "half-filling"}, "screening": screening}
    found, energy, A = spectrum_of(tmp_path, deck | {"bath": {"kind": "semicircle", "t": 0.0}}, 100_000, points=601)
    for n in range(3):  # (U − U_scr)/2ω₀ = ½ boson on average
        peak = 1 + 6 * n
        assert weight_between(energy, A, max(peak - 3, 0), peak + 3) == pytest.approx(
            0.5 * math.exp(-0.5) * 0.5**n / math.factorial(n), abs=0.006
        )
    assert found["satellite_weight"].mean[0] == pytest.approx(1 - math.exp(-0.5), abs=0.01)
    assert found["satellite_energy"].mean[0] == pytest.approx([-7, 7], abs=0.2) and not found.result.warnings


def test_a_fermi_liquid_is_pinned_and_has_its_satellites(tmp_path):
    deck = changed(BETHE, model={"beta": 30.0, "U": 8.0}, screening={"omega0": 10.0, "U_scr": 2.0})
    found, *_ = spectrum_of(tmp_path, deck, 60_000)
    assert found["A_at_0"].mean[0] == pytest.approx(1 / np.pi, rel=0.04) and found["gap"].mean[0] == 0
    assert found["satellite_weight"].mean[0] == pytest.approx(1 - math.exp(-0.3), rel=0.2)
    assert 10 < found["satellite_energy"].mean[0, 1] < 12 and not found.result.warnings


def test_a_mott_gap(tmp_path):
    """At a large U the Hubbard bands lie at ±U/2, each about as wide as the free band."""
    deck = {"model": {"beta": 10.0, "U": 9.0, "mu": "half-filling"}, "lattice": {"kind": "bethe"}}
    found, energy, A = spectrum_of(tmp_path, deck | {"dmft": {"start": "insulator"}}, 40_000)
    # Σ has a pole of weight U²/4 at ω = 0. A width Γ leaves Γ/(π U²/4) in the gap, and Γ must be below T.
    assert found["A_at_0"].mean[0] < 0.1 / (np.pi * 9**2 / 4) < 0.01 * A.max()
    assert found["gap"].mean[0] == pytest.approx(9 - 4, abs=0.8)
    assert weight_between(energy, A, 2, 7.5) == pytest.approx(0.5, abs=0.02)


def synthetic(centers, widths, noise, sign=1.0):
    """Two Gaussians at β = 10: what is found, and the exact weights."""
    grid, nu = Grid.graded(-8, 8, 0.3, 201), (2 * np.arange(100) + 1) * np.pi / 10
    exact = grid.widths * ([1, sign] @ np.exp(-0.5 * ((grid.energy - np.vstack(centers)) / np.vstack(widths)) ** 2))
    exact /= exact.sum()
    error, rng, edges = noise / (1 + nu**2), np.random.default_rng(1), tile_edges(100)
    G = 1 / (1j * nu[:, None] - grid.energy) @ exact + error * (rng.normal(size=(100, 2)) @ [1, 1j])
    variance = tile_means(error**2 * (1 + 1j), edges) / np.tile(np.diff(edges), 2)
    return continued(
        green_data(10, edges, tile_means(G, edges), np.diag(variance), None), grid, grid.widths / grid.widths.sum()
    ), exact


@settings(max_examples=6)
@given(centers=st.tuples(st.floats(-3, 0), st.floats(0, 3)), widths=st.tuples(*[st.floats(0.6, 1.0)] * 2))
def test_smooth_spectra_come_back_within_their_band(centers, widths):
    found, exact = synthetic(centers, widths, 1e-4)
    band = np.sqrt(np.mean((found.draws - found.weights) ** 2, axis=0))
    assert np.abs(found.weights - exact).sum() < 0.25 and found.misfit < 2
    assert exact[np.abs(found.weights - exact) < 2 * band].sum() > 0.8


def test_noise_and_negative_weight_show():
    assert synthetic((-2, 2), (1, 1), 0.3)[0].resolved < TOO_NOISY < synthetic((-2, 2), (1, 1), 1e-3)[0].resolved
    assert synthetic((0, 0.5), (2, 0.3), 1e-4, sign=-2.5)[0].misfit > 100


def test_the_commands(archive, command, tmp_path):
    before = archive.path.read_bytes()
    assert command("spectrum", archive.path, "--points", 101).out == "bethe.spectrum.h5\n"
    expert = ("--points", 101, "--range", -40, 40, "--alpha", 1e6, "--default-model", "flat")
    assert "No positive spectrum fits" in command("spectrum", archive.path, "-o", "b.h5", *expert).err
    assert archive.path.read_bytes() == before
    assert all(word in command("report", "b.h5").out for word in ("A(0)", "satellites' weight", "Resolution", "misfit"))
    assert len(json.loads(command("report", "b.h5", "bethe.spectrum.h5", "--json").out)) == 2
    assert command("plot", "b.h5", "bethe.spectrum.h5").status == command("export", "b.h5", "-o", "text").status == 0
    assert np.loadtxt("text/A.dat")[:, 1] == pytest.approx(ctseg_cli.load("b.h5")["A"].mean[0])

    shutil.copy(archive.path, "stopped.h5")
    with h5py.File("stopped.h5", "r+") as file:
        file.attrs["status"] = "stopped"
    for arguments, message in (
        (("spectrum", archive.path, "--path", "G X"), "no momenta"),
        (("spectrum", archive.path, "-o", archive.path, "--overwrite"), "never changed"),
        (("spectrum", archive.path, "-o", "stopped.h5"), "--overwrite"),
        (("spectrum", "stopped.h5"), "no finished solve"),
        (("spectrum", "b.h5"), "not a run"),
        (("run", "b.h5"), "not a run"),
        (("report", "b.h5", archive.path), "one kind"),
    ):
        outcome = command(*arguments)
        assert outcome.status == 2 and message in outcome.err


def test_paths_and_several_sites(tmp_path, command):
    deck = wannier_deck(tmp_path, random_model(3, 6), (4, 4, 1), lattice={"sites": [[0], [1]]}, U=2.0, filling=3.0)
    found, *_ = spectrum_of(tmp_path, deck, points=101, path="A=0,0 $B=1/2,0 M")
    corners = found.result.arrays["k"][found.result.arrays["path_corners"]]
    assert corners.tolist() == [[0, 0, 0], [0.5, 0, 0], [0.5, 0.5, 0]]
    second = found.of_site(1)
    assert second["density_from_A"].mean == pytest.approx(second["density"].mean, abs=0.01)
    assert (
        command("plot", "a.spectrum.h5", "--site", 1).status == 0 and "site 1" in command("report", "a.spectrum.h5").out
    )
    wrong = command("spectrum", "a.h5", "--path", "0,0,0,0 0.5")
    assert wrong.status == 2 and "2 dimensions" in wrong.err


def test_an_archive_without_covariance(tmp_path, archive):
    old = ctseg_cli.spectrum(ROOT / "tests/data/format_1.h5", tmp_path / "s.h5", points=101)
    assert any("no covariance" in note for note in old.notes) and np.isfinite(old["A"].error).all()
    with h5py.File(stripped := shutil.copy(archive.path, tmp_path), "r+") as file:
        del file["result/G_compact"], file["result/Sigma_compact"]
    rough, sharp = (ctseg_cli.spectrum(path, tmp_path / "s.h5", points=201) for path in (stripped, archive))
    assert np.trapezoid(np.abs(rough["A"].mean - sharp["A"].mean)[0], sharp.result.arrays["energy"]) < 0.25
