"""Archives of dft_tools and raw projections against the tight-binding models that they were written from."""

import json

import h5py
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.special import entr, expit

import ctseg_cli
from ctseg_cli.model.lattice.interpolation import mesh_of
from helpers import assert_agrees, assert_same, changed, job_of, solve, write_deck
from projector_files import MESH, Crystal, write_projections, write_tree, write_vasp
from tight_binding import hermitian, k_points, on_points, random_model, wannier_deck

Z = np.array([0.3 + 0.4j, -1 + 1j])
QUICK = {"solver": {"updates": 20_000, "seed": 1, "chains": 1}, "measure": {"n_nu": 64, "n_omega": 4, "n_tau": 5}}


def deck_of(path, lattice=None, **model):
    kind = "projections" if path.suffix == ".amn" else "dft_tools"
    return {"model": {"beta": 3.0, "U": 0.0} | model, "lattice": {"kind": kind, "path": str(path)} | (lattice or {})}


def said(outcome):
    return " ".join((outcome.out + outcome.err).split())


@settings(max_examples=24)
@example(seed=30740, spins="apart", is_wedge=False, is_old=False)  # two elements of G are nearly equal
@given(
    seed=st.integers(0, 10**6),
    spins=st.sampled_from(["alike", "apart", "spinors", "reversed"]),
    is_wedge=st.booleans(),
    is_old=st.booleans(),
)
def test_an_archive_gives_the_sums_of_its_model(tmp_path_factory, seed, spins, is_wedge, is_old):
    """For a Σ with no symmetry at all, and in each shell's local frame."""
    crystal, rng = Crystal(seed, spins in ("spinors", "reversed")), np.random.default_rng(seed)
    exchange, is_wedge = 0.3 * (spins == "apart"), is_wedge or is_old
    path = crystal.write(tmp_path_factory.mktemp("a") / "a.h5", 7.0, is_wedge, is_old, exchange, spins == "reversed")
    problem = job_of(deck_of(path, {"self_energy": "matrix"}))
    H = on_points(crystal.in_local_frames, k_points(MESH))
    if not crystal.has_spinors:
        H = np.kron(H, np.eye(2)) + exchange * np.diag(np.tile([1, -1], 8) * (np.arange(16) < 12))
    Sigmas = rng.normal(size=(2, 6, 6)) * (0.3 if crystal.has_spinors else np.kron(np.full((3, 3), 0.3), np.eye(2)))
    Sigmas = Sigmas + Sigmas.swapaxes(1, 2)
    G = np.linalg.inv(Z[:, None, None, None] * np.eye(16) - H - block_diag(*Sigmas, np.zeros((4, 4)))).mean(axis=1)
    bands = problem.lattice.bands
    found = bands.of_sites([sums.G for sums in bands.summed([Z[:, None, None] * np.eye(6) - one for one in Sigmas], Z)])
    assert found[0] == pytest.approx(G[:, :6, :6], abs=1e-5) and found[1] == pytest.approx(G[:, 6:12, 6:12], abs=1e-5)
    assert expit(-3 * (np.linalg.eigvalsh(H) - problem.lattice.start.free_mu)).sum() / len(H) == pytest.approx(7.0)
    assert problem.filling == 7.0 and (crystal.has_spinors or problem.lattice.embedding.solved == [0])


@pytest.mark.parametrize(
    "case", ["diagonal", *(pytest.param(case, marks=pytest.mark.long) for case in ("polarized", "matrix", "spinors"))]
)
def test_a_loop_gives_the_results_of_the_wannier_lattice(tmp_path, case):
    crystal = Crystal(len(case), case == "spinors")
    model = {"beta": 2.0, "U": 2.5, "J": 0.3, "interaction": "density" if case in ("diagonal", "polarized") else "full"}
    lattice = {"double_counting": "fll"} | ({"self_energy": "matrix"} if model["interaction"] == "full" else {})
    exchange = 0.3 * (case == "polarized")
    path = crystal.write(tmp_path / "a.h5", 6.0, exchange=exchange, reverses=case == "spinors")
    ours = solve(deck_of(path, lattice, **model), 30_000, free_energy=case == "diagonal", n_nu=64)
    lattice |= {"sites": [[0, 1, 2], [3, 4, 5]]} | ({"spinors": "interleaved"} if case == "spinors" else {})
    model |= {"levels": [exchange, -exchange] * 3, "orbitals": 3, "filling": 6.0}
    deck = wannier_deck(tmp_path, crystal.in_local_frames, MESH, lattice=lattice, **model)
    theirs = solve(deck, 30_000, seed=2, free_energy=case == "diagonal", n_nu=64)

    def whole(archive, site, name):
        one = archive.of_site(site)[name]
        return ctseg_cli.Quantity(one.mean, np.hypot(one.error, one.self_consistency_error))

    for name in ("density", "Z", "mu", "total_energy", *["free_energy"] * (case == "diagonal")):
        for site in (0, 1):
            assert_same(whole(ours, site, name), whole(theirs, site, name), name, noise=0.1)


def overlapping(seed):
    """Two shells of two orbitals in five bands. Each is orthonormal by itself, but not to the other."""
    H, rng = on_points(random_model(5, seed), k := k_points(MESH)), np.random.default_rng(seed)
    energies, states = np.linalg.eigh(H)
    leak = 0.2 * rng.normal(size=(2, 2)) * (1 + np.cos(2 * np.pi * k[:, :1, None]))
    left, _, right = np.linalg.svd(states[:, :2] + leak @ states[:, 2:4], full_matrices=False)
    return energies, np.stack([left @ right, states[:, 2:4]], axis=1)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_shells_that_overlap_act_as_in_dft_tools(tmp_path, seed):
    """A level on the sites stands for Σ, so that plain sums give all."""
    energies, P = overlapping(seed)
    levels = [0.9, 0.9, -0.4, -0.4]
    path = write_vasp(tmp_path / "a.h5", energies, P, 4.2)
    found = solve(deck_of(path, levels=levels), 40_000, free_energy=True, n_nu=128)
    P = P.reshape(len(P), 4, 5)
    values, states = np.linalg.eigh(
        energies[:, None] * np.eye(5) + P.conj().swapaxes(1, 2) * np.tile(levels[::2], 2) @ P
    )
    filled = expit(-3 * (values - found["mu"].mean))
    E, S = (2 * np.sum(terms) / len(P) for terms in (filled * values, entr(filled) + entr(1 - filled)))
    assert 2 * filled.sum() / len(P) == pytest.approx(4.2, abs=1e-3)
    assert found["total_energy"].mean == pytest.approx(E, abs=1e-3)
    assert found["free_energy"].mean == pytest.approx(E - S / 3, abs=1e-3)
    densities = np.einsum("kab,kb->a", np.abs(P @ states) ** 2, filled) / len(P)
    for site in (0, 1):
        assert_agrees(found.of_site(site)["density"], np.repeat(densities[2 * site : 2 * site + 2], 2))
    assert any("not orthonormal" in text for text in found.result.warnings)
    assert not job_of(deck_of(path, {"orthonormalize": True})).lattice.sites_overlap


@pytest.mark.long
def test_with_interaction_their_G_is_that_of_the_bands(tmp_path):
    energies, P = overlapping(2)
    found = solve(deck_of(write_vasp(tmp_path / "a.h5", energies, P, 4.2), U=3.0, J=0.4), 800_000)
    P, z = P.reshape(len(P), 4, 5), 1j * found.result.arrays["nu"][:6] + found["mu"].mean
    Sigma = np.hstack([np.einsum("aan->na", site.result["Sigma_iv"].mean)[:6, ::2] for site in found.sites])
    inverse = (z[:, None, None] - energies)[..., None] * np.eye(5) - P.conj().swapaxes(1, 2) * Sigma[:, None, None] @ P
    G = np.einsum("zkaa->az", P @ np.linalg.inv(inverse) @ P.conj().swapaxes(1, 2)) / len(P)
    ours = np.vstack([np.einsum("aan->an", site.result["G_improved_iv"].mean)[::2, :6] for site in found.sites])
    assert ours == pytest.approx(G, abs=3e-3)


def rows_of(text, skip):
    return [np.array(line.split(), float) for line in text.splitlines()[skip:] if line.strip()]


def test_the_density_for_vasp(tmp_path, command):
    energies, states = np.linalg.eigh(on_points(random_model(3, 4, 0.3), k_points(MESH)))
    occupations = expit(-3 * energies)
    path = write_vasp(tmp_path / "bands.h5", energies, states[:, None, :2], 2 * occupations.sum() / 16, occupations)
    write_deck(tmp_path / "a.toml", deck_of(path, levels=[0.5, 0.5, -0.3, -0.3]) | QUICK)
    assert command("run", "a.toml", "--threads", 1).status == 0
    assert command("export", "a.h5", "--format", "vasp", "-o", ".").status == 0
    values, vectors = np.linalg.eigh(
        energies[:, None] * np.eye(3) + states.conj().swapaxes(1, 2) * [0.5, -0.3, 0] @ states
    )
    N = (vectors * expit(-3 * (values - ctseg_cli.load("a.h5")["mu"].mean))[:, None]) @ vectors.conj().swapaxes(1, 2)
    text = (tmp_path / "GAMMA").read_text()
    rows = rows_of(text, 1)
    assert text.split()[:2] == ["16", "-1"] and [row.tolist() for row in rows[::4]] == [
        [k + 1, 5, 7] for k in range(16)
    ]
    change = np.array([row for index, row in enumerate(rows) if index % 4]).view(complex).reshape(16, 3, 3)
    assert change == pytest.approx(N - occupations[:, None] * np.eye(3), abs=1e-3)
    assert abs(np.einsum("kaa->", change)) < 1e-4
    assert "exists" in command("export", "a.h5", "--format", "vasp", "-o", "GAMMA").err
    assert "are from vasp" in command("export", "a.h5", "--format", "wien2k", "-o", "b").err


@pytest.mark.parametrize("exchange", [0.0, 0.3])
def test_the_density_for_wien2k_and_the_analyses(tmp_path, command, exchange):
    path = Crystal(1).write(tmp_path / "case.h5", 7.0, exchange=exchange)
    write_deck(tmp_path / "a.toml", deck_of(path) | QUICK)
    assert all(text in said(command("check", "a.toml", "--plot", "a.png")) for text in ("8 to 10 bands", "a wedge"))
    with h5py.File(path) as file:
        H, counts = file["dft_input/hopping"][..., 0], file["dft_input/n_orbitals"][()]
    assert command("run", "a.toml", "--threads", 1).status == 0
    path.unlink()
    assert command("export", "a.h5", "--format", "wien2k", "-o", ".").status == 0
    mu = ctseg_cli.load("a.h5")["mu"].mean
    for spin, ending in enumerate(["up", "dn"] if exchange else [""]):
        (stated_mu,), (beta,), (count,), *rows = rows_of((tmp_path / f"case.qdmft{ending}").read_text(), 0)
        assert (stated_mu * 13.605698, beta / 13.605698, count) == pytest.approx((mu, 3, counts[0, spin]), abs=1e-3)
        filled = expit(-3 * (np.diag(H[0, spin])[: int(count)] - mu))
        assert np.array(rows[: int(count)]).view(complex) == pytest.approx(np.diag(filled), abs=1e-3)
    assert "There is no A(k, ω)" in said(command("spectrum", "a.h5", "--points", 101))
    assert ctseg_cli.load("a.spectrum.h5")["filling_from_A"].mean == pytest.approx(7, abs=0.3)
    for arguments in (
        ("transport", "a.h5"),
        ("susceptibility", "a.h5"),
        ("spectrum", "a.h5", "--path", "G X", "-o", "b.h5"),
    ):
        refused = command(*arguments)
        assert refused.status == 2 and '"wannier90" with an _hr.dat' in said(refused)
    assert command("run", "a.h5", "-o", "again.h5", "--threads", 1).status == 0


def test_the_sites_and_the_filling_come_from_the_file(tmp_path, command):
    path = write_vasp(tmp_path / "a.h5", *overlapping(0), 4.2)
    deck = deck_of(path, {"orthonormalize": True}, U=3.0, J=0.5)
    deck["screening"] = {"kind": "plasmon", "omega0": 5.0, "U_scr": 2.0}
    first, second = job_of(deck | {"site": [{}, {"U": 0}]}).models
    assert first.U[0, 1] == 3 and not second.interacts
    assert job_of(changed(deck, lattice={"sites": [[2, 3]]}, model={"mu": 0.1})).filling is None
    refused = command("check", write_deck(tmp_path / "a.toml", changed(deck, model={"orbitals": 3})))
    assert refused.status == 2 and "fits none of the shells" in said(refused)


def test_slater_follows_the_order_of_the_file(tmp_path):
    """VASP's is xy, yz, z², xz, x² − y²."""
    energies, states = np.linalg.eigh(on_points(random_model(5, 0), k_points(MESH)))
    path = write_vasp(tmp_path / "a.h5", energies, states[:, None], 5.0)
    deck = changed(deck_of(path), model={"U": None, "slater": [4.0, 7.0, 4.4]})
    usual = job_of({"model": deck["model"] | {"mu": 0.0}, "bath": {"kind": "semicircle"}}).model.U[::2, 1::2]
    assert job_of(deck).model.U[::2, 1::2] == pytest.approx(usual[np.ix_([4, 2, 0, 1, 3], [4, 2, 0, 1, 3])])


def test_archives_that_will_not_do(tmp_path, command):
    write_deck(tmp_path / "a.toml", deck_of(tmp_path / "a.h5"))
    assert "there is no such file" in said(command("check", "a.toml"))
    write_tree(tmp_path / "a.h5", {"dmft_results": {"a": 1}})
    assert "no group dft_input, only dmft_results" in said(command("check", "a.toml"))
    with h5py.File(Crystal(0).write(tmp_path / "whole.h5", 7.0)) as file:
        names = [f"{group}/{name}" for group in file for name in file[group]]
    for name in names:
        for damage in (None, np.zeros((2, 2)), "text"):
            with h5py.File(Crystal(0).write(tmp_path / "a.h5", 7.0), "r+") as file:
                del file[name]
                if damage is not None:
                    file[name] = damage
            outcome = command("check", "a.toml")
            assert outcome.status == 0 or (outcome.status == 2 and "a.toml" in outcome.err), name


DP = hermitian(
    {
        (0, 0, 0): [[0.3, 1, -1], [1, -2, 0.4], [-1, 0.4, -2]],
        (1, 0, 0): [[-0.1, 0, 0], [-1, 0, -0.4], [0, 0, 0]],
        (0, 1, 0): [[-0.1, 0, 0], [0, 0, 0], [1, -0.4, 0]],
        (1, -1, 0): [[0, 0, 0], [0, 0, 0.4], [0, 0, 0]],
    }
)


def raw_files(folder, projections=("V:dx2-y2", "O:s"), mesh=(6, 6, 1), shift=0.0, keys=""):
    """The three bands of `DP` between two that the orbitals hardly touch, in random gauges and not normalized."""
    k, rng = k_points(mesh) + np.array([shift, shift, 0]) / mesh[0], np.random.default_rng(0)
    energies, states = np.linalg.eigh(on_points(DP, k))
    energies = np.column_stack([np.full(len(k), -12.0), energies, np.full((len(k), 2), 9.0)])
    P = np.pad(0.7 * states, ((0, 0), (0, 0), (1, 2)), constant_values=0.02) * np.exp(6j * rng.random((len(k), 1, 6)))
    return write_projections(folder, energies, P[:, : 2 * len(projections) - 1], k, projections, keys)


@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_projections_give_the_model_back_at_any_k(tmp_path, shift):
    path = raw_files(tmp_path, shift=shift, keys="dis_win_min = -8\ndis_win_max : 6.d0")
    lattice = job_of(deck_of(path, filling=5.0)).lattice
    k = np.random.default_rng(0).random((5, 3))
    assert lattice.at(k) == pytest.approx(on_points(DP, k), abs=1e-7)
    assert lattice.embedding.site_flavors == [2] and lattice.mesh == (6, 6, 1)


@pytest.mark.parametrize("projections", [("V:dx2-y2", "O:s"), ("V:dx2-y2",)])
def test_a_loop_on_projections(tmp_path, command, projections):
    lattice, model = {"double_counting": "fll"}, {"U": 4.0, "filling": 5.0}
    write_deck(
        tmp_path / "a.toml", deck_of(raw_files(tmp_path, projections), lattice | {"bands": [2, 4]}, **model) | QUICK
    )
    assert (
        "made orthonormal" in said(command("check", "a.toml")) and command("run", "a.toml", "--threads", 1).status == 0
    )
    theirs = solve(wannier_deck(tmp_path, DP, (6, 6, 1), lattice=lattice, **model), 20_000, chains=1, n_nu=64)
    assert ctseg_cli.load("a.h5")["Sigma_iv"].mean == pytest.approx(theirs["Sigma_iv"].mean, abs=0.05)
    notes = said(command("spectrum", "a.h5", "--points", 101, "--k-points", 9, "--cut-points", 8))
    assert ("A_k" in ctseg_cli.load("a.spectrum.h5").result) == (len(projections) == 2)
    assert ("as many projections as the window has bands" in notes) == (len(projections) == 1)
    assert json.loads(command("report", "a.spectrum.h5", "--json").out)["observables"]["filling_from_A"][
        "mean"
    ] == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"bands": [2, 3]}, "has only 2 bands at some point, for 3 orbitals. Try bands = [2, 4]"),
        ({"bands": [4, 6]}, "misses the orbitals"),
        ({"bands": [2, 5]}, "cuts through degenerate bands: 5 and 6 are equal"),
        ({"bands": [2, 7]}, "among the 6 bands"),
        ({"window": [20.0, 30.0]}, "has only 0 bands"),
        ({"bands": [2, 4], "window": [-8.0, 6.0]}, "Keep one"),
    ],
)
def test_windows_that_will_not_do(tmp_path, command, keys, text):
    refused = command("check", write_deck(tmp_path / "a.toml", deck_of(raw_files(tmp_path), keys, filling=5.0)))
    assert refused.status == 2 and text in said(refused)


@pytest.mark.parametrize("name", ["a.amn", "a.eig", "a.win"])
def test_files_that_are_cut_off(tmp_path, command, name):
    write_deck(tmp_path / "a.toml", deck_of(raw_files(tmp_path), {"bands": [2, 4]}, filling=5.0))
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(b"\xef\xbb\xbf" + whole.replace(b"\n", b"\r\n"))
    assert command("check", "a.toml").status == 0
    for share in (0.0, 0.31, 0.8):
        (tmp_path / name).write_bytes(whole[: int(share * len(whole))])
        refused = command("check", "a.toml")
        assert refused.status == 2 and name in refused.err


@given(mesh=st.tuples(*[st.integers(1, 7)] * 3), shift=st.sampled_from([0, 0.5]), seed=st.integers(0, 99))
def test_a_mesh_is_known_in_any_order(mesh, shift, seed):
    rng = np.random.default_rng(seed)
    k = np.round(rng.permutation(k_points(mesh)) + shift / np.array(mesh) - rng.integers(0, 2, 3), 6)
    assert mesh_of(k) == mesh and mesh_of(np.vstack([k, k[:1]])) is None
