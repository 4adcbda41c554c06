"""`export` and `plot`."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from functools import partial
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

from ctseg_cli import load
from ctseg_cli.archive.hdf5_writer import replacing
from ctseg_cli.archive.sole_writer import sole_writer
from ctseg_cli.cli.labels import labels_of as labels
from ctseg_cli.cli.panels import PANELS, decades
from ctseg_cli.estimate.results import Quantity
from ctseg_cli.model.grids import fermionic
from ctseg_cli.model.matsubara import Matsubara
from foreign import structure, triqs_block_pairs, triqs_blocks
from helpers import BETHE, changed, ctseg, job_of, write_deck


def test_text_export(command, archive):
    assert command("export", archive.path, "--format", "text", "-o", "out").status == 0
    Sigma, G, gamma = archive["Sigma_iv"], archive["G_tau"], archive["gamma"]
    with open("out/Sigma_iv.dat") as file:
        assert "1:nu  2:Re_Sigma_iv[0,0]  3:Im_Sigma_iv[0,0]  4:error_Re_Sigma_iv[0,0]" in file.read()
    expected = [archive.result.arrays["nu"], Sigma.mean[0, 0].real, Sigma.mean[0, 0].imag, Sigma.error[0, 0].real]
    assert np.loadtxt("out/Sigma_iv.dat").T[:4] == pytest.approx(np.array(expected))
    expected = [archive.result.arrays["tau"], G.mean[1, 1], G.error[1, 1]]
    assert pytest.approx(np.array(expected)) == np.loadtxt("out/maxent/G_tau_1.dat").T
    row = np.loadtxt("out/gamma_0_0_1_1.dat").reshape(6, 6, 2, -1)[3, 2, 1]
    assert row[:4] == pytest.approx([np.pi / 10, -np.pi / 10, np.pi / 5, gamma.mean[1, 3, 2, 1].real])
    with open("out/observables.txt") as file:
        assert f"Z[0] {archive['Z'].mean[0]:.12e} {archive['Z'].error[0]:.12e}\n" in file.readlines()


def fitted_norm(G, nu):
    """The coefficient of 1/iν as TRIQS finds it: from a free fit to the last fifth of the frequencies of both signs."""
    last = slice(-len(nu) // 5, None)
    powers = (nu[-1] / (1j * np.r_[nu[last], -nu[last]]))[:, None] ** np.arange(9)
    return np.linalg.lstsq(powers, np.r_[G[last], G[last].conj()], rcond=None)[0][1].real * nu[-1]


def noisy_self_energy(nu, noise):
    """A constant and two poles."""
    poles = np.moveaxis(np.linalg.inv(1j * nu[:, None, None] * np.eye(2) - [[1.0, 0.5], [0.5, -9.0]]), 0, -1)
    exact = poles + np.array([[2.0, 0.1], [0.1, 3.0]])[:, :, None]
    error = np.ones_like(exact) * noise / nu
    return exact, Quantity(
        exact + error * (np.random.default_rng(0).normal(size=(2, 2, len(nu), 2)) @ [1, 1j]), error * (1 + 1j), ""
    )


def with_smooth_tail(Sigma, nu, **options):
    return Matsubara.of_result(nu, Sigma.mean).with_smooth_tail(Sigma.error, **options).as_result


def test_the_tail_for_triqs_has_less_noise():
    nu = fermionic(20.0, np.arange(1024))
    exact, Sigma = noisy_self_energy(nu, 1e-3)
    smooth = with_smooth_tail(Sigma, nu)
    for a, b in np.ndindex(2, 2):
        assert abs(fitted_norm(Sigma.mean[a, b], nu) - (a == b)) > 0.01
        assert fitted_norm(smooth[a, b], nu) == pytest.approx(float(a == b), abs=0.003)
    assert (np.abs(smooth - exact) < np.abs(Sigma.error))[..., 768:].all()


def test_a_short_series_starts_only_where_it_is_right():
    nu = fermionic(4.0, np.arange(200))
    exact, error = (2 + 8 / (1j * nu - 3.5))[None, None], np.full((1, 1, 200), 2e-3 * (1 + 1j))
    smooth = with_smooth_tail(Quantity(exact, error), nu, share=0.96)
    assert 0 < np.abs((smooth - exact) / error).max() < 0.6


def test_a_tail_that_no_series_meets_is_left_as_measured():
    nu = fermionic(200.0, np.arange(256))  # they end below the pole at −9
    _, Sigma = noisy_self_energy(nu, 1e-10)
    assert (with_smooth_tail(Sigma, nu)[1, 1] == Sigma.mean[1, 1]).all()


def test_the_triqs_export_keeps_dysons_equation(command, deck):
    assert command("run", deck, "--set", "measure.n_nu=200").status == 0
    assert command("export", "deck.h5", "--format", "triqs", "-o", "out.h5").status == 0
    nu = fermionic(6.0, np.arange(-200, 200))
    with h5py.File("out.h5") as found:
        for spin, level in (("up", -0.12), ("down", 0.12)):
            G, Sigma, G0 = (found[f"{name}_iw/{spin}/data"][:, 0, 0] @ [1, 1j] for name in ("G", "Sigma", "G0"))
            free = 1j * nu + 0.7 - level - 0.49 / (1j * nu + 0.4) - 0.36 / (1j * nu - 0.7)
            assert pytest.approx(free, abs=1e-9) == 1 / G + Sigma and pytest.approx(free, abs=1e-9) == 1 / G0
            assert found[f"levels/{spin}"][()] == pytest.approx([level]) and found["mu"][()] == 0.7


def test_triqs_export(command, archive):
    assert command("export", archive.path, "--format", "triqs", "-o", "out.h5").status == 0
    assert command("export", archive.path, "--format", "triqs", "-o", "out.h5").status == 2
    with h5py.File("out.h5") as found, h5py.File("model.h5", "w") as model:
        for name, length in (("Sigma_iw", 100), ("G_tau", 501)):
            blocks = dict.fromkeys(["up", "down"], np.zeros((length, 1, 1)))
            triqs_blocks(model, name, blocks, 10.0, on_frequencies=name.endswith("iw"))
        triqs_block_pairs(model, "nn_tau", np.zeros((501, 1, 1)), 10.0)
        assert all(structure(found[name]) == structure(model[name]) for name in model)
        Sigma = found["Sigma_measured_iw/down/data"][:, 0, 0] @ [1, 1j]
        assert (Sigma[50:] == archive["Sigma_iv"].mean[1, 1]).all() and (Sigma[::-1] == Sigma.conj()).all()
        G, measured = (found[f"{name}/up/data"][50:, 0, 0] @ [1, 1j] for name in ("G_iw", "G_measured_iw"))
        assert (measured == archive["G_iv"].mean[0, 0]).all()
        assert G[:38] == pytest.approx(archive["G_improved_iv"].mean[0, 0, :38])
        assert fitted_norm(G, archive.result.arrays["nu"]) == pytest.approx(1, abs=1e-3)
        assert found["nn_tau/up_down/data"][0, 0, 0, 0] == pytest.approx(archive["double_occupancy"].mean[0])
    bath = job_of(BETHE | {"bath": {"kind": "file", "path": "out.h5", "quantity": "Delta_iv"}}).impurity.bath
    assert bath.at_frequency(archive.result.arrays["nu"]) == pytest.approx(archive["Delta_iv"].mean, abs=1e-6)


def test_triqs_gets_enough_times_for_its_frequencies(command, deck):
    assert command("run", deck).status == command("export", "deck.h5", "--format", "triqs", "-o", "out.h5").status == 0
    with h5py.File("out.h5") as found:
        G = found["G_tau/up/data"][:, 0, 0, 0]
        assert len(G) == found["G_tau/up/mesh/n_tau"][()] == len(found["G_tau_error/up/data"]) == 101  # 6 × 16 and more
    assert G[::10] == pytest.approx(load("deck.h5")["G_tau"].mean[0, 0])


def test_export_never_replaces_the_archive(command, archive):
    shutil.copy(archive.path, "a.h5")
    assert command("export", "a.h5", "--format", "triqs", "-o", "a.h5", "--overwrite").status == 2
    assert load("a.h5").status == "converged"


def test_plot_draws_every_panel(command, archive):
    assert command("plot", archive.path, "-o", "all.svg") == (0, "all.svg\n", "")
    groups = [element.get("id", "") for element in ElementTree.parse("all.svg").iter()]
    assert sum(name.startswith("axes_") for name in groups) == len(PANELS) - 1 + 2  # no multiplets; two color bars
    for name, start in (("one.png", b"\x89PNG"), ("one.pdf", b"%PDF")):
        assert command("plot", archive.path, "-p", "sigma", "-o", name).status == 0
        with open(name, "rb") as file:
            assert file.read(4) == start
    assert command("plot", archive.path, "-o", "a.doc").status == command("plot", archive.path, "-p", "x").status == 2


@pytest.mark.parametrize(("linear", "limit"), [(0.02, 3.0), (1e-3, 4e5), (0.9, 95.0)])
def test_a_logarithmic_color_bar_has_few_ticks_and_none_near_zero(linear, limit):
    ticks = np.array(decades(linear, limit))
    assert 3 <= len(ticks) <= 7 and np.abs(ticks[ticks != 0]).min() >= 3 * linear and limit / 10 < ticks.max() <= limit


def test_overlays_are_labelled_by_what_differs(command, archive, tmp_path):
    write_deck(tmp_path / "b.toml", changed(BETHE, screening={"omega0": 9.0}, solver={"updates": 2000, "seed": 1}))
    command("run", "b.toml")
    assert labels([archive, load("b.h5")]) == [r"$\omega_0$ = 6", r"$\omega_0$ = 9"]
    for name in (r"_a $\frac{ 100%.h5", "$b$^_.h5"):
        shutil.copy(archive.path, name)
    assert command("plot", r"_a $\frac{ 100%.h5", "$b$^_.h5", "-p", "order", "-p", "gamma", "-o", "a.svg").status == 0
    drawn = (tmp_path / "a.svg").read_text()
    assert r"_a \$\frac{ 100%" in drawn or r"_a $\frac{ 100%" in drawn


def test_a_failed_plot_leaves_the_old_figure(command, archive, tmp_path):
    (tmp_path / "a.png").write_text("old")
    small_disk = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (2000, 2000))
    done = ctseg("plot", archive.path, "-p", "sigma", "-o", "a.png", cwd=tmp_path, preexec_fn=small_disk)
    assert done.returncode == 2 and "a.png" in done.stderr
    assert (tmp_path / "a.png").read_text() == "old" and [file.name for file in tmp_path.iterdir()] == ["a.png"]


def test_names_in_any_script_give_no_raw_warning(command, archive):
    for name in ("酸化物.h5", "金属.h5"):
        shutil.copy(archive.path, name)
    outcome = command("plot", "酸化物.h5", "金属.h5", "-p", "sigma", "-o", "a.png")
    assert outcome.status == 0 and "Glyph" not in outcome.err


def test_the_partial_files_of_killed_writers_are_removed(tmp_path):
    names = [".a[1].h5.0123abcd.partial", ".a[1].h5.89abcdef.partial", ".a[1].h5.old.0123abcd.partial"]
    for name in names:
        (tmp_path / name).touch()
    for name in names[::2]:
        os.utime(tmp_path / name, (0, 0))
    with replacing(tmp_path / "a[1].h5"):
        pass
    assert sorted(path.name for path in tmp_path.glob(".*")) == names[1:]
    with sole_writer(tmp_path / "a[1].h5"):
        assert [path.name for path in tmp_path.glob(".*.partial")] == names[2:]


def test_a_stopped_export_leaves_no_partial_file(tmp_path):
    script = (
        "import os, pathlib, signal; from ctseg_cli.archive.hdf5_writer import replacing\n"
        "with replacing(pathlib.Path('a.dat')) as file: file.write(b'half'); os.kill(os.getpid(), signal.SIGTERM)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGTERM
    assert not list(tmp_path.iterdir())
