"""What a `.win`, a tensor's file or a bath's table states is used, or its conflict with the deck is named."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctseg_cli import InputError
from ctseg_cli.model.lattice.crystal import Crystal
from helpers import changed, job_of
from tight_binding import SQUARE, hermitian, random_model, wannier_deck

CELL = "begin unit_cell_cart\n3.7 0 0\n0 3.7 0\n0 0 7\nend unit_cell_cart\n"
D_SHELL = ["dz2", "dxz", "dyz", "dx2-y2", "dxy"]
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def with_win(folder, model, text, lattice=None, **keys):
    (folder / "a.win").write_text(f"num_wann = {len(model[0, 0, 0])}\n{text}")
    lattice = {"win": str(folder / "a.win")} | (lattice or {})
    return wannier_deck(folder, model, (3, 3, 1), lattice=lattice, **{"filling": 1.0} | keys)


def shell(folder, projections, size, **keys):
    """The impurity for bands that are all alike."""
    model = {R: H[0, 0] * np.eye(size) for R, H in SQUARE.items()}
    text = CELL + "begin projections\n" + "\n".join(projections) + "\nend projections\n"
    return job_of(with_win(folder, model, text, orbitals=size, **keys), folder).impurity


@pytest.mark.parametrize("end", ["end_unit_cell_cart", "End Unit_Cell_Cart", "endunit_cell_cart"])
def test_ways_to_end_a_block(tmp_path, end):
    problem = job_of(with_win(tmp_path, SQUARE, CELL.replace("end unit_cell_cart", end), U=1.0))
    assert Crystal.from_tables(problem.origin.tables).vectors == pytest.approx(np.diag([3.7, 3.7, 7]))


def test_spinors_that_the_deck_lacks_or_lists_wrongly(tmp_path):
    model = {R: np.kron(H, np.eye(2)) for R, H in random_model(2, 0).items()}
    deck = with_win(tmp_path, model, "spinors = .TRUE.\n" + CELL, U=1.0)
    (tmp_path / "a_centres.xyz").write_text("4\n\n" + "X 0 0 0\n" * 2 + "X 1.85 0 0\n" * 2)
    with pytest.raises(InputError, match="says spinors = true"):
        job_of(deck)
    with pytest.raises(InputError, match='Set it to "interleaved"'):
        job_of(changed(deck, lattice={"spinors": "blocks"}))
    assert job_of(changed(deck, lattice={"spinors": "interleaved"})).lattice.hamiltonian.bands == 2


@pytest.mark.parametrize("seed", range(3))
def test_slaters_interaction_follows_the_order_of_the_projections(tmp_path, seed):
    order, keys = np.random.default_rng(seed).permutation(5), {"slater": [4.0, 8.0, 5.0]}
    usual = shell(tmp_path, ["f=0,0,0:d"], 5, **keys).U[::2, 1::2]
    listed = shell(tmp_path, [f"f=0,0,0:{D_SHELL[m]}" for m in order], 5, **keys).U[::2, 1::2]
    assert listed == pytest.approx(usual[np.ix_(order, order)]) and listed != pytest.approx(usual)


@pytest.mark.parametrize("seed", range(3))
def test_spin_orbit_coupling_follows_local_axes(tmp_path, seed):
    """A p orbital along u is the vector u, and ⟨u|L|w⟩ = −i u × w."""
    x, _, z = axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    axes[1] = np.cross(z, x)
    stated = ":".join(f"{name}=" + ",".join(f"{part:.9f}" for part in own) for name, own in (("z", z), ("x", x)))
    found = shell(tmp_path, [f"f=0,0,0:p:{stated}"], 3, U=0.0, spin_orbit=0.4).one_body
    orbitals = axes[[2, 0, 1]]
    L = -1j * np.moveaxis(np.cross(orbitals[:, None], orbitals), -1, 0)
    assert found - found[0, 0] * np.eye(6) == pytest.approx(0.2 * sum(map(np.kron, L, PAULI)), abs=1e-6)


def test_without_a_win_the_axes_that_are_taken_are_named(tmp_path):
    model = hermitian({(0, 0, 0): np.zeros((3, 3)), (1, 0, 0): np.eye(3)})
    deck = wannier_deck(tmp_path, model, (4, 1, 1), orbitals=3, U=0.0, spin_orbit=0.2, filling=1.0)
    assert "axes" in "".join(job_of(deck).notes)


KANAMORI = [(0, 0, 0, 0, 2.5), (1, 1, 1, 1, 2.5)] + [
    (*at, value)
    for i, j in ((0, 1), (1, 0))
    for at, value in (((i, j, i, j), 1.7), ((i, j, j, i), 0.4), ((i, i, j, j), 0.4))
]
ROWS = [" ".join(map(str, row)) for row in KANAMORI]


def from_tensor(folder, lines):
    (folder / "U.dat").write_text("\n".join(lines) + "\n")
    model = {"beta": 4.0, "orbitals": 2, "mu": 1.0, "U_tensor": "U.dat"}
    return job_of({"model": model, "bath": {"kind": "discrete", "energies": [0.1], "couplings": [0.5]}}, folder)


@given(st.integers(0, len(ROWS) - 1), st.sampled_from(["{} eV", "{},,x", "U {}", "{} 1e", "{}x"]))
def test_no_row_of_a_tensor_is_dropped_in_silence(tmp_path_factory, row, damage):
    lines = [damage.format(text) if index == row else text for index, text in enumerate(ROWS)]
    with pytest.raises(InputError, match=f"U.dat, line {row + 1}"):
        from_tensor(tmp_path_factory.mktemp("tensor"), lines)


def test_a_tensor_is_stored_without_its_lines(tmp_path):
    """`--resume` compares this table, also with those of version 1.3.0."""
    table = from_tensor(tmp_path, ["# a comment", *ROWS]).origin.tables["model_U_tensor"]
    assert np.array_equal(table.grid, np.arange(len(ROWS))) and np.array_equal(table.values, KANAMORI)


def test_layouts_of_a_tensor(tmp_path):
    plain = from_tensor(tmp_path, ["i j k l U", *ROWS])
    with_spins = [
        f"{i + 1} {s} {j + 1} {t} {k + 1} {s} {l + 1} {t} {U}" for i, j, k, l, U in KANAMORI for s in "ud" for t in "ud"
    ]
    found = from_tensor(tmp_path, ["2 BANDS", *with_spins]).impurity.interaction.tensor
    assert found == pytest.approx(plain.impurity.interaction.tensor) and not plain.warnings
    assert from_tensor(tmp_path, ROWS[:2]).impurity.U[[0, 0], [1, 2]] == pytest.approx([2.5, 0])
    swapped = [f"{i} {j} {l} {k} {U}" for i, j, k, l, U in KANAMORI]
    assert "third and fourth columns" in "".join(from_tensor(tmp_path, swapped).warnings)


@pytest.mark.parametrize("point", [0, 70, -1])
def test_a_stray_point_of_a_bath_is_set_aside(tmp_path, point):
    tau, energies = np.linspace(0, 40, 401), np.linspace(-1, 1.5, 30)
    exact = -np.mean(np.exp(-tau[:, None] * energies - np.logaddexp(0, -40 * energies)), axis=1) / 4
    Delta = exact + 1e-6 * np.random.default_rng(0).normal(size=len(tau))
    Delta[point] = 0.02
    np.savetxt(tmp_path / "Delta.dat", np.column_stack([tau, Delta]))
    bath = {"kind": "file", "path": "Delta.dat", "quantity": "Delta_tau"}
    problem = job_of({"model": {"beta": 40.0, "U": 1.0, "mu": 0.5}, "bath": bath}, tmp_path)
    assert problem.impurity.bath.weights.real.min() >= 0 and f"τ = {tau[point]:g}." in "".join(problem.notes)
    assert problem.impurity.bath.at_tau(40.0, tau)[0, 0] == pytest.approx(exact, abs=2e-4)
