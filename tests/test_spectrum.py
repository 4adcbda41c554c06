"""Real frequencies against the cases that are known exactly."""

import json
import math
import re
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctseg_cli
from ctseg_cli.analysis.spectrum.continuation import continued
from ctseg_cli.analysis.spectrum.data import green_data
from ctseg_cli.analysis.spectrum.grid import Grid
from ctseg_cli.analysis.spectrum.sites import TOO_NOISY
from ctseg_cli.driver.start import run_problem
from ctseg_cli.errors import Stopped
from ctseg_cli.estimate.compact import tile_edges, tile_means
from ctseg_cli.parallel.team import Team
from helpers import BETHE, HOLSTEIN, ROOT, assert_agrees, changed, job_of, write_deck
from tight_binding import SQUARE, hermitian, k_points, on_points, random_model, wannier_deck


def spectrum_of(folder, deck, updates=20_000, seed=1, **options):
    deck = changed(deck, solver={"updates": updates, "seed": seed, "chains": 2}, measure={"n_nu": 256, "n_tau": 11})
    run = ctseg_cli.run(write_deck(folder / "a.toml", deck), folder / "a.h5", threads=1)
    found = ctseg_cli.spectrum(run, folder / "a.spectrum.h5", **{"points": 301, "k_points": 31} | options)
    energy, A = found.result.arrays["energy"], found["A"].mean
    # On a lattice G is not what was fitted: it comes from Σ(ω) by way of the bands.
    G = np.trapezoid(A[:, None] / (1j * run.result.arrays["nu"][:6, None] - energy), energy)
    measured = np.einsum("aan->an", run["G_improved_iv"].mean)[:, :6]
    assert np.abs(G - measured).max() < 0.03 * np.abs(measured).max()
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


def semicircle(energy, center, half_width):
    return np.sqrt(np.maximum(half_width**2 - (energy - center) ** 2, 0)) * 2 / (np.pi * half_width**2)


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2])
def test_hubbard_bands_are_whole(tmp_path, seed):
    """At a large U they are the free band at ±U/2, with half of its weight each. Terms in t/U change that by 0.07."""
    deck = {"model": {"beta": 10.0, "U": 14.0, "mu": "half-filling"}, "lattice": {"kind": "bethe"}}
    found, energy, A = spectrum_of(tmp_path, deck | {"dmft": {"start": "insulator"}}, 60_000, seed)
    assert np.trapezoid(np.abs(A - semicircle(np.abs(energy), 7, 2) / 2), energy) < 0.16
    assert found["from_G"].mean.all() and found["gap_total"].mean == pytest.approx(14 - 4, abs=0.8)
    assert found["A_at_0"].mean[0] < 1e-3 * A.max() and not found.result.warnings


@pytest.mark.long
def test_each_orbital_takes_its_own_route(tmp_path):
    """The narrow band is a Mott insulator, and the wide one a metal."""
    model = {"beta": 15.0, "orbitals": 2, "U": 4.0, "U_prime": 0.0, "mu": "half-filling"}
    found, energy, A = spectrum_of(tmp_path, {"model": model, "lattice": {"kind": "square", "t": [0.15, 1.5]}})
    assert found["from_G"].mean.tolist() == [1, 1, 0, 0] and found["gap_total"].mean == 0 < found["gap"].mean[0]
    assert weight_between(energy, A, 1, 3.2) == pytest.approx(0.5, abs=0.03)
    # Γ and M have the band's two edges, so each Hubbard band of A(k, ω) lies within that of A(ω).
    in_gap = np.abs(energy) < 0.3
    assert np.trapezoid(found["A_k"].mean[0, in_gap], energy[in_gap]) < 0.01


def test_a_metal_meets_its_lowest_frequencies(tmp_path):
    deck = changed(BETHE, model={"beta": 25.0, "U": 9.0, "mu": None, "filling": 0.6}, screening={"U_scr": 3.5})
    found, energy, _ = spectrum_of(tmp_path, deck, 120_000)
    run, Sigma, near = ctseg_cli.load(tmp_path / "a.h5"), found["Sigma_w"].mean[0], np.abs(energy) < 0.06
    assert_agrees(
        run["Z_extrapolated"], 1 / (1 - np.polyfit(energy[near], Sigma[near].real, 1)[0]), index=0, noise=0.06
    )
    assert -Sigma[near].imag.max() < -Sigma[near].imag.min() < -0.5 * run["Sigma_iv"].mean[0, 0, 0].imag


def test_the_sum_over_k_does_not_show_the_mesh(tmp_path, command):
    deck = wannier_deck(tmp_path, SQUARE, (6, 6, 1), beta=8.0, U=1.0, mu=-0.5)
    run = ctseg_cli.run(write_deck(tmp_path / "a.toml", deck | {"solver": {"updates": 10_000, "seed": 1}}), "a.h5")
    found = ctseg_cli.spectrum(run, points=301, k_points=2)
    energy, near = found.result.arrays["energy"], np.abs(found.result.arrays["energy"]) < 0.4
    zeta = energy[near] - 0.5 - found["Sigma_w"].mean[0, near]
    # Along one axis the sum is closed.
    across = zeta[:, None] + 2 * np.cos(np.pi * (np.arange(20_000) + 0.5) / 20_000)
    exact = -np.mean(1 / (np.sqrt(across - 2) * np.sqrt(across + 2)), axis=1).imag / np.pi
    assert found["A"].mean[0, near] == pytest.approx(exact, rel=0.02)
    assert command("spectrum", "a.h5", "--k-mesh", 3, 3, 1, "--points", 301, "--k-points", 2).status == 0
    assert ctseg_cli.load("a.spectrum.h5")["A"].mean[0, near] != pytest.approx(exact, rel=0.1)


def test_each_spin_has_its_bands(tmp_path):
    deck = {"model": {"beta": 5.0, "U": 0.0, "mu": 0.0, "levels": [-0.6, 0.6]}, "lattice": {"kind": "square"}}
    found, energy, _ = spectrum_of(tmp_path, deck, 40_000)
    at_gamma = found["A_k_spin"].mean[:, 0]
    assert energy[at_gamma.argmax(axis=1)] == pytest.approx([-4.6, -3.4], abs=0.05)
    assert found["A_k"].mean[0] == pytest.approx(at_gamma.mean(axis=0))


def test_a_band_insulator(tmp_path, command):
    bands = hermitian({(0, 0, 0): np.diag([-3.0, 3.0]), (1, 0, 0): -0.5 * np.eye(2)})
    deck = wannier_deck(tmp_path, bands, (8, 1, 1), orbitals=2, U=0.0, filling=2.0)
    found, *_ = spectrum_of(tmp_path, deck, 3000, points=601)
    assert found["gap_total"].mean == pytest.approx(4, abs=0.2)
    assert re.search("orbital 0 +orbital 1", command("report", found.path).out)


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

    (tmp_path / "other").mkdir()
    shutil.copy(archive.path, "other")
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
        (("spectrum", archive.path, "--range", -1e300, 1e300), "far from the scale"),
        (("spectrum", archive.path, "--range", -1e-300, 1e-300), "far from the scale"),
        (("spectrum", archive.path, "--k-mesh", 9), "--k-mesh is for"),
        (("spectrum", "other/bethe.h5"), "of another archive"),
        (("report", "b.h5", archive.path), "one kind"),
    ):
        outcome = command(*arguments)
        assert outcome.status == 2 and message in outcome.err


@pytest.mark.long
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
    assert "far outside" in command("spectrum", "a.h5", "--path", "0,0 1e300,0").err


def test_a_solve_that_was_ended_after_a_few_bins(tmp_path):
    """Their covariance has a low rank, and must not make the fit ignore G."""

    def stop(progress):
        if progress.share_done > 0.09:
            raise Stopped

    deck = changed(HOLSTEIN, solver={"updates": 4_000_000, "seed": 1, "chains": 1}, measure={"n_nu": 128, "n_tau": 11})
    with pytest.raises(Stopped):
        run_problem(job_of(deck), tmp_path / "a.h5", Team(1), listener=stop)
    shorter = write_deck(tmp_path / "a.toml", changed(deck, solver={"updates": 100_000}))
    run = ctseg_cli.run(shorter, tmp_path / "a.h5", threads=1, resume=True)
    assert any("Only 6 of 64 bins" in text for text in run.result.warnings)
    assert ctseg_cli.spectrum(run, tmp_path / "a.spectrum.h5", points=201)["resolved"].mean.min() > 6


def test_an_archive_without_covariance(tmp_path, archive):
    old = ctseg_cli.spectrum(ROOT / "tests/data/format_1.h5", tmp_path / "s.h5", points=101)
    assert any("no covariance" in note for note in old.notes) and np.isfinite(old["A"].error).all()
    with h5py.File(stripped := shutil.copy(archive.path, tmp_path), "r+") as file:
        del file["result/G_compact"], file["result/Sigma_compact"]
    rough, sharp = (ctseg_cli.spectrum(path, tmp_path / "s.h5", points=201) for path in (stripped, archive))
    assert np.trapezoid(np.abs(rough["A"].mean - sharp["A"].mean)[0], sharp.result.arrays["energy"]) < 0.25
