"""Names, the report's summary, the figures' options, the templates, and the size of an archive."""

import json
import re
import shutil
import tomllib

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import ctseg_cli
from ctseg_cli.estimate.low_frequency import HOLLOW, has_gap
from ctseg_cli.model.lattice.crystal import Crystal
from ctseg_cli.model.lattice.paths import Zone
from helpers import BETHE, ROOT, band_energies, changed, job_of, solve, write_deck
from tight_binding import hermitian, wannier_deck

QUICK = {"solver.updates": 40_000, "solver.seed": 1, "solver.chains": 1}
LEVELS = hermitian(
    {(0, 0, 0): np.diag([0.4, 0, 0, -3]), (1, 0, 0): -np.diag([0.3, 0.4, 0.4, 0.1]), (0, 1, 0): -0.3 * np.eye(4)}
)
WIN = """begin unit_cell_cart\n4 0 0\n0 4 0\n0 0 9\nend unit_cell_cart
begin atoms_cart\nbohr\nO 3.78 0 0\nRu 0 0 0\nend atoms_cart
begin projections\nRu: dxy\nf=0,0,1: dxz; dyz\nO: pz\nend projections"""


def texts_of(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text")))


@pytest.fixture(scope="module")
def compound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("named")
    (folder / "a.win").write_text(WIN)
    deck = wannier_deck(
        folder, LEVELS, (6, 6, 1), lattice={"win": "a.win"}, beta=5.0, orbitals=3, U=2.0, J=0.3, filling=4.0
    )
    run = ctseg_cli.run(write_deck(folder / "a.toml", deck), folder / "a.h5", changes=QUICK, threads=1)
    return run, ctseg_cli.spectrum(run, folder / "a.spectrum.h5", points=101, k_points=12, cut_points=8)


def test_the_names_of_the_win_reach_tables_and_legends(compound, command):
    run, spectrum = compound
    assert spectrum.result.arrays["projection_names"] == ["Ru1 d_xy", "Ru1 d_xz", "Ru1 d_yz", "O1 p_z"]
    assert "d_xz, d_yz" in command("report", spectrum.path).out
    brief = command("report", run.path, "--brief").out
    assert len(brief.splitlines()) < 24 and brief.count("d_xz, d_yz") == 1 and "0.2 eV = 2321 K" in brief
    assert command("report", run.path).out.startswith(brief)
    for archive, panel in ((run, "sigma"), (spectrum, "a")):
        shown = texts_of(ctseg_cli.plot(archive, panels=panel))
        assert all(text in shown for text in ("Ru1 $d_{xy}$", "Ru1 $d_{xz}$, $d_{yz}$", "(eV)"))
    assert "xz" not in texts_of(ctseg_cli.plot(run, panels="sigma", flavor=0))
    assert len(ctseg_cli.plot([run, run], panels="sigma").axes) == 2


def test_the_deck_names_them_too(tmp_path):
    deck = wannier_deck(tmp_path, LEVELS, U=1.0, filling=4.0, orbital_names=["a", "b"])
    sites = [{"functions": [1, 2], "name": "[b]$x"}, {"functions": [0], "orbital_names": ["c"]}]
    names = job_of(deck | {"site": sites}).names
    assert (names.sites, names.orbitals, names.unit) == (["[b]$x", ""], [["a", "b"], ["c"]], "")
    with pytest.raises(ctseg_cli.InputError, match="one for each orbital"):
        job_of(deck)
    shell = {"model": {"beta": 1.0, "mu": 0.0, "slater": [1.0, 1.0], "units": "ev"}, "bath": {"kind": "semicircle"}}
    assert job_of(shell).names.orbitals == [["p_z", "p_x", "p_y"]] and job_of(shell).names.unit == "eV"


def test_re_sigma_is_drawn_without_its_constant(compound):
    (axes,) = ctseg_cli.plot(compound[1], panels="sigma", flavor=0).axes
    (real,) = (line for line in axes.lines if line.get_linestyle() == "--" and len(line.get_xdata()))
    assert compound[1]["Sigma_w"].mean[0].real.min() > 1 and np.interp(0, *real.get_data()) == pytest.approx(
        0, abs=1e-9
    )


def test_a_figure_can_be_shaped(compound, command, tmp_path):
    look = {"xlim": (-1, 2), "ylim": (0, 3), "size": (3.4, 2.5), "xlabel": "$E", "labels": ["mine"], "title": "a_b"}
    figure = ctseg_cli.plot(compound[1], panels="a", **look)
    (axes,) = figure.axes
    assert (axes.get_xlim(), axes.get_ylim(), tuple(figure.get_size_inches())) == ((-1, 2), (0, 3), (3.4, 2.5))
    assert axes.get_xlabel() == r"\$E" and "mine" in texts_of(figure) and not list(tmp_path.iterdir())
    options = "-p", "a", "--size", 4, 3, "--dpi", 50, "--xlim", -1, 2, "--ylabel", "$A$", "--math", "-o", "a.png"
    assert command("plot", compound[1].path, *options).status == 0
    assert (tmp_path / "a.png").read_bytes()[16:24] == (200).to_bytes(4) + (150).to_bytes(4)
    for bad in (
        ("--xlim", 2, 1),
        ("--size", 0, 3),
        ("--label", "a", "--label", "b"),
        ("--title", r"$\nope$", "--math"),
    ):
        refused = command("plot", compound[1].path, *bad)
        assert refused.status == 2 and (bad[0] in refused.err or "--math" in refused.err)


@pytest.mark.parametrize(
    ("cell", "label", "point"),
    [
        ([[0, 2, 2], [2, 0, 2], [2, 2, 0]], "X", np.pi / 2),
        ([[0, 2, 2], [2, 0, 2], [2, 2, 0]], "L", np.pi * np.sqrt(3) / 4),
        ([[-2, 2, 2], [2, -2, 2], [2, 2, -2]], "H", np.pi / 2),
        ([[3, 0, 0], [1.5, 1.5 * np.sqrt(3), 0], [0, 0, 5]], "K", 4 * np.pi / 9),
        ([[4, 0, 0], [0, 4, 0], [0, 0, 7]], "Z", np.pi / 7),
    ],
)
def test_the_points_of_any_zone_have_their_usual_names(cell, label, point):
    zone = Zone(np.ones(3, bool), Crystal(np.array(cell, float)), False)
    assert np.linalg.norm(zone.point(label, "") @ zone.reciprocal) == pytest.approx(point)
    assert label in "|".join(zone.path(None, 50).labels).split("|")


def test_a_layer_has_the_points_of_its_plane():
    zone = Zone(np.array([True, True, False]), Crystal(np.array([[3, 0, 0], [-1.5, 2.598076, 0], [0, 0, 20]])), False)
    assert zone.path(None, 50).labels == ["Γ", "M", "K", "Γ"]


def test_the_summary_tells_an_insulator_and_its_gap(tmp_path, command):
    """The Hubbard bands are about 4t wide."""
    deck = changed(BETHE, model={"U": 10.0}, screening=None)
    run = ctseg_cli.run(write_deck(tmp_path / "a.toml", deck), "a.h5", changes=QUICK, threads=1)
    answer = json.loads(command("report", run.path, "--json").out)["answer"]
    assert answer["state"] == "insulator" and 5 < answer["gap"]["mean"] < 8
    assert answer["sites"][0]["local_moment"] == pytest.approx(0.99, abs=0.01)
    ctseg_cli.run("a.toml", "b.h5", changes=QUICK | {"model.U": 2.0, "dmft.max_iterations": 1}, threads=1)
    brief = " ".join(command("report", "b.h5", "--brief").out.split())
    assert "trust NO" in brief and "state metal" in brief and "questions.md#the-loop-does-not-converge" in brief


def test_the_iridate(tmp_path, command):
    changes = QUICK | {"solver.updates": 60_000, "lattice.k_mesh": [6, 6, 6], "model.beta": 8.0}
    run = ctseg_cli.run(ROOT / "inputs/t2g/spin_orbit.toml", "a.h5", changes=changes, threads=1)
    natural = json.loads(command("report", "a.h5", "--json").out)["answer"]["sites"][0]["natural_orbitals"]
    assert [(one["name"], one["degeneracy"]) for one in natural] == [("j = 3/2", 4), ("j = 1/2", 2)]
    assert [one["degeneracy"] * one["occupation"]["mean"] for one in natural[::-1]] == pytest.approx(
        run["j_occupations"].mean
    )
    text = command("report", "a.h5").out
    assert text.count("Self-energy") == 1 and text.count("\n  * ") <= 1 and not re.search("_compact|projected", text)
    assert "2P1/2" in texts_of(ctseg_cli.plot(run, panels="multiplets"))
    with h5py.File("a.h5") as file:
        assert file["result/Sigma_iv/mean"].compression == "gzip" and run.path.stat().st_size < 10e6


def test_rounding_a_finished_checkpoint_changes_nothing_that_counts(archive, tmp_path):
    """Without more sampling, the results are made anew from its sums."""
    with h5py.File(shutil.copy(archive.path, tmp_path / "a.h5"), "r+") as file:
        file.attrs["status"] = "stopped"
    again = ctseg_cli.run(tmp_path / "a.h5", tmp_path / "a.h5", threads=1, resume=True)
    for name in ("Sigma_iv", "G_tau", "gamma", "lambda", "total_energy"):
        assert np.all(np.abs(again[name].mean - archive[name].mean) <= 0.05 * np.abs(archive[name].error) + 1e-12), name
        assert np.abs(again[name].error) == pytest.approx(np.abs(archive[name].error), rel=0.02, abs=1e-12), name


def test_templates_bring_or_name_their_files(tmp_path, command):
    assert (
        "t2g_hr.dat and t2g.win" in command("new", "wannier").err
        and "your own file" in command("new", "projectors").err
    )
    assert command("new", "wannier", "-o", "a").status == command("check", "a/wannier.toml").status == 0
    assert command("new", "dft", "-o", "a").status == 0 and (tmp_path / "a/scf.in").exists()
    (tmp_path / "a/wannier.toml").write_text("mine")
    assert command("new", "wannier", "-o", "a").status == 2 and (tmp_path / "a/wannier.toml").read_text() == "mine"


@given(st.floats(0, 30), st.floats(1, 100))
def test_a_gap_is_told_by_the_exact_G_at_half_beta(distance, beta):
    nu = (2 * np.arange(12) + 1) * np.pi / beta
    G = 1 / (1j * nu - distance / beta)
    ratio = beta / (2 * np.cosh(distance / 2)) / -G[0].imag
    assert abs(ratio - HOLLOW) < 0.02 or has_gap(G) == (ratio < HOLLOW)


def answer_to(deck, tmp_path, command):
    ctseg_cli.run(write_deck(tmp_path / "a.toml", deck), tmp_path / "a.h5", changes=QUICK, threads=1, overwrite=True)
    return json.loads(command("report", "a.h5", "--json").out)["answer"]


@pytest.mark.parametrize(("ligand", "filling", "state"), [(0.0, 3.0, "metal"), (6.0, 2.0, "insulator")])
def test_the_carriers_of_a_metal_may_be_those_of_a_ligand(tmp_path, command, ligand, filling, state):
    bands = hermitian({(0, 0, 0): [[-6.0, 0.2], [0.2, ligand]], (1, 0, 0): np.diag([-0.1, -1.0])})
    deck = wannier_deck(tmp_path, bands, (40, 1, 1), beta=5.0, orbitals=1, U=0.0, filling=filling)
    assert answer_to(deck, tmp_path, command)["state"] == state


def test_a_warm_antiferromagnet_is_an_insulator(tmp_path, command):
    deck = tomllib.loads((ROOT / "inputs/antiferromagnet.toml").read_text())
    assert answer_to(deck | {"solver": {}}, tmp_path, command)["state"] == "insulator"


def test_mu_is_found_for_a_nearly_empty_band():
    model = {"beta": 20.0, "U": 0.0, "filling": 0.02}
    found = solve({"model": model, "lattice": {"kind": "bethe"}, "dmft": {"max_iterations": 100}}, 100_000)
    energies, weights = band_energies("bethe")
    assert found.status == "converged"
    assert 2 * weights @ expit(20 * (found["mu"].mean - energies)) == pytest.approx(0.02, abs=0.003)


def test_archives_are_matched_by_the_names_of_their_orbitals(compound, tmp_path, command):
    run = compound[0]
    changes = QUICK | {"lattice.sites": [[1, 2, 0]], "model.beta": 4.0}
    other = ctseg_cli.run(run.path.with_suffix(".toml"), tmp_path / "b.h5", changes=changes, threads=1)
    (axes,) = (one for one in ctseg_cli.plot([run, other], panels="sigma").axes if "xy" in one.get_title())
    lowest = [container[0].get_ydata()[0] for container in axes.containers]
    assert lowest == [run["Sigma_iv"].mean[0, 0, 0].imag, other["Sigma_iv"].mean[4, 4, 0].imag]
    assert command("report", run.path, other.path).out.count("Ru1 d_xy") == 2
    along = ctseg_cli.plot([run, other], observables="density", against="temperature")
    (axes,) = (one for one in along.axes if "xy" in one.get_title())
    drawn = [value for container in axes.containers for value in container[0].get_ydata()]
    assert drawn == [run["density"].mean[0], other["density"].mean[4]]
