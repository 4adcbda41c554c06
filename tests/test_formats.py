"""Archives of earlier releases open, resume and are analysed; and a checkpoint outlives changes to the code."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import ctseg_cli
from ctseg_cli.analysis.older_formats import rebuilt_model
from ctseg_cli.analysis.solved_run import SolvedRun
from ctseg_cli.analysis.susceptibility import bubble
from ctseg_cli.archive.read import read_solved
from ctseg_cli.estimate.relabel import relabelled
from ctseg_cli.estimate.samples import Samples
from exact import Exact
from helpers import HOLSTEIN, ROOT, assert_agrees

DATA = ROOT / "tests/data"


@pytest.mark.parametrize("file", sorted(DATA.glob("*.h5")), ids=lambda file: file.name)
def test_every_old_file_opens_whole(command, file):
    found = ctseg_cli.load(file)
    with h5py.File(file) as stored:
        assert set(stored["result"]) == found.result.quantities.keys() | found.result.arrays.keys()
        for name, quantity in found.result.quantities.items():
            assert np.array_equal(quantity.mean, stored[f"result/{name}/mean"], equal_nan=True)
            assert len(quantity.axes) == np.ndim(quantity.mean)
    assert command("report", file).status == command("export", file, "-o", "text").status == 0
    assert found.kind == "run" or command("plot", file, "-o", "a.png").status == 0


def test_a_stopped_run_of_format_2_resumes(command):
    stopped = ctseg_cli.load(shutil.copy(DATA / "format_2_stopped.h5", "a.h5"))
    assert stopped.status == "stopped" and command("run", "a.h5", "--resume").status == 0
    found = ctseg_cli.load("a.h5")
    assert stopped.run["updates"] < found.run["updates"] == 200_000
    # Of insertions and removals, which show that the schedule was read. That release proposed trades in another way.
    assert found["acceptance"].mean[:2] == pytest.approx(stopped["acceptance"].mean[:2], abs=0.02)
    assert_agrees(found["density"], Exact(stopped.parameters | {"bath": HOLSTEIN["bath"]}, (5, 2, 2, 2)).density)


@pytest.mark.parametrize("name", ["format_2.h5", "format_2_cell.h5", "format_3_cell.h5"])
def test_the_stored_model_is_the_one_that_the_deck_gives(command, name):
    """Resuming turns format 2 into today's, and then the analyses need the deck no more."""
    old = SolvedRun.read(Path(shutil.copy(DATA / name, "a.h5")))
    mesh = ("--k-mesh", 8) if "cell" in name else ()
    assert command("spectrum", "a.h5", "--points", 51, "--k-points", 4, *mesh).status == 0
    assert command("run", "a.h5", "--resume", "--set", "dmft.final_updates=40000").status in (0, 3)
    new = SolvedRun.read(Path("a.h5"))
    assert new.archive.run["updates"] > old.archive.run["updates"]
    stored, rebuilt = read_solved(Path("a.h5")), rebuilt_model(new.archive)
    z = np.array([0.3 + 1j, 5j])
    zeta = np.tile(z, (len(stored.lattice.second_moments), 1))
    assert stored.lattice.local(zeta, z).hybridization(zeta) == pytest.approx(
        rebuilt.lattice.local(zeta, z).hybridization(zeta)
    )
    for first, second in zip(stored.sites, rebuilt.sites, strict=True):
        assert first.centered_levels == pytest.approx(second.centered_levels)
        assert first.bath.fingerprint(2.0) == pytest.approx(second.bath.fingerprint(2.0))


@pytest.mark.parametrize("name", ["format_3_cell.h5", "format_3_compound.h5"])
def test_the_two_lattices_of_format_3_are_read_as_the_one_that_their_deck_gives(command, name):
    old = SolvedRun.read(DATA / name)
    stored, rebuilt = old.lattice, rebuilt_model(old.archive).lattice
    z = np.array([0.3 + 1j, 5j])
    local_G = [lattice.local(np.outer(lattice.embedding.unit_rows, z), z).site_G for lattice in (stored, rebuilt)]
    assert np.array(local_G[0]) == pytest.approx(np.array(local_G[1]), abs=1e-5)
    assert command("plot", DATA / name, "--site", 1, "-o", "a.png").status == 0
    assert command("export", DATA / name, "--site", 1, "--format", "triqs", "-o", "triqs.h5").status == 0


def test_a_matrix_Sigma_of_format_3_goes_on_from_its_last_bath(command):
    old = ctseg_cli.load(shutil.copy(DATA / "format_3_compound.h5", "a.h5"))
    assert command("spectrum", "a.h5", "--points", 51, "--k-points", 2, "--k-mesh", 4).status == 0
    assert command("run", "a.h5", "--resume").status == 0 and not Path("a.h5.old").exists()
    resumed = command("run", "a.h5", "--resume", "--set", "dmft.final_updates=40000")
    assert resumed.status == 0 and "from its last baths" in " ".join(resumed.err.split())
    new = ctseg_cli.load("a.h5")
    assert new.iterations["Delta_iv"].mean[0, :, :4] == pytest.approx(
        old.iterations["Delta_iv"].mean[-1, :, :4], abs=0.01
    )
    assert new.of_site(1)["density"].mean == pytest.approx(old.of_site(1)["density"].mean, abs=0.02)


def test_a_susceptibility_from_format_2_is_the_one_that_its_release_gave(tmp_path, monkeypatch):
    def as_that_release_summed(n_nu, m):
        """The bubble's tail as a plain integral from the edge of the box."""
        x, gauss = np.polynomial.legendre.leggauss(bubble.TAIL_POINTS)
        far, weights = 2 * n_nu / (x + 1) - 0.5, 2 * n_nu * gauss / (x + 1) ** 2
        near = np.arange(-n_nu - m, n_nu)
        return np.r_[-1 - m - far, near, far[::-1]], np.r_[weights, np.ones(len(near)), weights[::-1]]

    monkeypatch.setattr(bubble, "EXACT_POINTS", 0)
    monkeypatch.setattr("ctseg_cli.analysis.susceptibility.response.summed_frequencies", as_that_release_summed)
    found = ctseg_cli.susceptibility(DATA / "format_2.h5", tmp_path / "a.h5", q=["0,0", "0.5,0.5"])
    before = ctseg_cli.load(DATA / "format_2.susceptibility.h5")
    for name in ("chi_spin_q", "eigenvalue_spin"):
        assert found[name].mean == pytest.approx(before[name].mean, rel=0.005)
        assert found[name].error == pytest.approx(before[name].error, rel=0.01)


def test_a_checkpoint_with_other_moves_fields_and_unknowns(command, archive):
    """As if an earlier version had written it."""
    with h5py.File(shutil.copy(archive.path, "a.h5"), "r+") as file:
        site, loop = file["checkpoint/sites/0"], file["checkpoint/loop"]
        site.move("tallies/reflect", "tallies/a_move_that_is_gone")
        site.move("chains/schedule_trade_share", "chains/schedule_something_else")
        site["ledger/unheard_of"] = 1
        loop.move("unknowns/charge", "unknowns/no_longer")
    assert command("run", "a.h5", "--resume", "--set", "dmft.final_updates=80000").status == 0
    found = ctseg_cli.load("a.h5")
    assert found.run["iterations"] > archive.run["iterations"]
    assert found["Z"].mean == pytest.approx(archive["Z"].mean, rel=0.1)


def test_results_are_relabelled_by_their_axes_and_not_by_their_lengths():
    results, values = ctseg_cli.Results(), np.arange(2 * 4 * 4 * 4.0).reshape(2, 4, 4, 4)
    results.add("by_flavor", Samples(values), "flavor nu flavor")
    results.add("by_momentum", Samples(values), "k k nu")
    copy = relabelled(results, image := np.array([3, 2, 1, 0]))
    assert (copy["by_flavor"].mean == values[0][image][:, :, image]).all() and (
        copy["by_momentum"].mean == values[0]
    ).all()
