"""Hamiltonian files that are ordinary but unusual, and those that are probably not what their deck takes them for."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from ctseg_cli import InputError
from ctseg_cli.model.lattice.whole_mesh import is_whole_mesh
from helpers import changed, job_of
from tight_binding import free_charges, hermitian, hk_text, hr_text, k_points, random_model, wannier_deck

MODEL, MESH = random_model(3, 1), (6, 6, 1)
KEYS = {"U": 1.0, "orbitals": 2, "filling": 2.5}


def problem_of(folder, text=None, model=MODEL, lattice=None, **keys):
    deck = wannier_deck(folder, model, MESH, **KEYS | keys)
    if text:
        (folder / "a_hr.dat").write_text(text)
    return job_of(changed(deck, lattice=lattice or {}))


def assert_is_the_model(problem, model=MODEL):
    start = problem.lattice.start
    charges = free_charges(model, MESH, 3.0, start.free_mu)
    assert charges.sum() == pytest.approx(2.5, abs=1e-6)
    assert start.free_charges == pytest.approx([charges[:2].sum()], abs=1e-6)


def test_a_tb_file(tmp_path):
    lines = ["a test", "3.9 0 0", "0 3.9 0", "0 0 12.0", "3", str(len(MODEL)), " ".join("1" * len(MODEL))]
    for columns in (lambda value: f"{value.real:.8E} {value.imag:.8E}", lambda _: "0.1 0 0.2 0 0.3 0"):
        for R, H in MODEL.items():
            lines += ["", " ".join(map(str, R))]
            lines += [f"{m + 1} {n + 1} {columns(H[m, n])}" for n, m in product(range(3), repeat=2)]
    assert_is_the_model(problem_of(tmp_path, "\n".join(lines)))
    with pytest.raises(InputError, match="truncated"):
        problem_of(tmp_path, "\n".join(lines[:40]))


def test_rows_of_zero_may_be_left_out(tmp_path):
    sparse = {R: H * (np.abs(H) > 0.2) for R, H in MODEL.items()}
    lines = hr_text(sparse).splitlines()
    kept = lines[:4] + [line for line in lines[4:] if float(line.split()[5])]
    problem = problem_of(tmp_path, "\n".join(kept))
    assert_is_the_model(problem, sparse)
    assert any("taken as zero" in note for note in problem.notes)
    with pytest.raises(InputError, match="truncated"):
        problem_of(tmp_path, "\n".join(kept[:-3]))


@pytest.mark.parametrize("header", ["36 3 3", "36 1 2 1", "VERSION 2\n36 1\n2 1"])
def test_the_headers_of_w2dynamics(tmp_path, header):
    text = header + "\n" + hk_text(MODEL, MESH).partition("\n")[2]
    problem = problem_of(tmp_path, text, lattice={"kind": "hk", "k_mesh": None})
    assert_is_the_model(problem)
    assert not problem.warnings


@settings(max_examples=15)
@given(angles=st.tuples(*[st.floats(-3, 3)] * 3))
def test_constant_phases_change_nothing(tmp_path_factory, angles):
    folder, phases = tmp_path_factory.mktemp("phases"), np.exp(1j * np.array(angles))
    turned = {R: phases.conj()[:, None] * H * phases for R, H in MODEL.items()}
    plain, found = (problem_of(folder, None, model, {"basis": "crystal-field"}) for model in (MODEL, turned))
    assert_is_the_model(found)
    assert found.model.levels == pytest.approx(plain.model.levels, abs=1e-5)


@pytest.mark.parametrize("order", ["blocks", "interleaved"])
def test_spinors(tmp_path, order):
    both = {R: np.kron(np.eye(2), H) if order == "blocks" else np.kron(H, np.eye(2)) for R, H in MODEL.items()}
    unaware = problem_of(tmp_path, None, both)
    assert any(f'spinors = "{order}"' in warning for warning in unaware.warnings)
    assert_is_the_model(problem_of(tmp_path, None, both, {"spinors": order}))
    with pytest.raises(InputError, match=f'Set it to "{order}"'):
        problem_of(tmp_path, None, both, {"spinors": "blocks" if order == "interleaved" else "interleaved"})


@given(mesh=st.tuples(st.integers(2, 9), st.integers(1, 9), st.integers(1, 9)), shift=st.sampled_from([0, 0.5]))
def test_whole_meshes(mesh, shift):
    assert is_whole_mesh(np.random.default_rng(0).permutation(k_points(mesh) + shift / np.array(mesh)))


@pytest.mark.parametrize("points", ["irreducible", "with both ends"])
def test_points_that_are_no_whole_mesh(tmp_path, points):
    k = k_points((8, 8, 1)) if points == "irreducible" else k_points((5, 5, 1)) * 1.25
    k = k[(k[:, 1] <= k[:, 0]) & (k[:, 0] <= 0.5)] if points == "irreducible" else k
    text = f"{len(k)} 1 1\n" + "".join(f"{x} {y} {z}\n{np.cos(2 * np.pi * x)} 0\n" for x, y, z in k)
    problem = problem_of(tmp_path, text, lattice={"kind": "hk", "k_mesh": None}, orbitals=1, filling=1.0)
    assert any("no whole mesh" in warning for warning in problem.warnings)


def test_a_cell_without_hopping_is_warned_about(tmp_path):
    problem = problem_of(tmp_path, None, {(0, 0, 0): MODEL[0, 0, 0]})
    assert any("Nothing hops" in warning for warning in problem.warnings)


def test_the_order_of_a_d_shell(tmp_path):
    """Wien2k lists the two eg orbitals first."""
    shell = hermitian({(0, 0, 0): block_diag(2 * np.eye(2), np.zeros((3, 3))), (1, 0, 0): -0.2 * np.eye(5)})
    keys = {"U": None, "orbitals": 5, "slater": [3.0, 6.0, 4.0], "filling": 3.0}
    found = problem_of(tmp_path, None, shell, **keys)
    assert any("Wannier90's order" in note for note in found.notes) and "[0, 4, 3, 1, 2]" in found.warnings[0]
    assert not problem_of(tmp_path, None, shell, {"sites": [[0, 4, 3, 1, 2]]}, **keys).warnings


def test_a_spectrum_that_ends_too_early(tmp_path):
    """One damped mode at 14, cut off at 20, as a cRPA table of ω, Re U and Im U."""
    omega = np.linspace(0, 20, 201)
    U = 12 + 9 * 14**2 / (omega**2 - 14**2 + 8j * omega)
    np.savetxt(tmp_path / "U.dat", np.column_stack([omega, U.real, U.imag]))
    table = {"kind": "file", "path": "U.dat", "quantity": "spectrum", "columns": [1, 3], "scale": -1 / np.pi}
    deck = {"model": {"beta": 10.0, "U": 12.0, "mu": 0.0}, "lattice": {"kind": "bethe"}, "screening": table}
    assert "says 3 at ω = 0" in job_of(deck, tmp_path).warnings[0]
    completed = job_of(changed(deck, screening={"U_scr": 3.0}), tmp_path)
    assert completed.model.U_scr[0, 1] == pytest.approx(3) and not completed.warnings
