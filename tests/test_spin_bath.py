"""A spin bath against exact diagonalization, its own symmetry, and its self-consistency."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctseg_cli
from ctseg_cli.model.screening import Screening
from exact import Exact
from foreign import triqs_function
from helpers import assert_agrees, assert_same, changed, ctseg, job_of, mpiexec, result_bits, solve, write_deck

SPIN = {"kind": "modes", "omega": [2.0], "coupling": [0.9]}
BASE = {
    "model": {"beta": 5.0, "U": 3.0, "mu": 0.9, "levels": [-0.15, 0.15]},
    "spin_bath": SPIN,
    "bath": {"kind": "discrete", "energies": [0.0], "couplings": [0.7]},
}
TWO_SITES = {"energies": [-0.5, 0.3], "couplings": [0.6, 0.7]}
CASES = {
    "isotropic": (BASE, 5),
    "planar": (changed(BASE, spin_bath={"anisotropy": 0.0}, bath=TWO_SITES), 5),
    "ising": (changed(BASE, spin_bath={"anisotropy": "ising"}), 8),
    "strong, with a weak bath": (
        changed(BASE, spin_bath={"omega": [1.5], "coupling": [1.6], "anisotropy": 0.0}, bath={"couplings": [0.15]}),
        9,
    ),
    "weak, with a charge mode": (
        changed(
            BASE,
            spin_bath={"coupling": [0.2], "anisotropy": 2.0},
            screening={"kind": "modes", "omega": [4.0], "coupling": [0.8]},
        ),
        (6, 3, 3, 3),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_exact_diagonalization(case):
    deck, levels = CASES[case]
    found, exact, n = solve(deck, 3_200_000, n_nu=12), Exact(deck, levels), np.arange(12)
    Sigma_0, Sigma_1 = np.transpose([exact.tail(a) for a in range(2)])
    expected = {
        "density": exact.density,
        "nn": exact.nn,
        "chi_iw": exact.chi_iw(n[:8]),
        "Sigma_0": Sigma_0,
        "Sigma_1": Sigma_1,
    }
    expected |= {"G_iv": exact.G_iv(n)} | dict.fromkeys(("Sigma_iv", "Sigma_one_sided_iv"), exact.Sigma_iv(n))
    if case != "ising":
        expected["chi_transverse_iw"] = exact.chi_transverse_iw(n[:8])
    for name, values in expected.items():
        assert_agrees(found[name], values, name)
    assert ("Sigma_symmetric_iv" in found.result) == (case == "ising") and not found.result.warnings


def test_random_exchange_is_self_consistent_and_isotropic():
    deck = {"model": {"beta": 6.0, "U": 6.0, "filling": 0.85}, "lattice": {"kind": "bethe", "exchange": 1.5}}
    found = solve(deck, 60_000)
    assert found.status == "converged" and found["spin_order"].mean > 0.3
    assert_same(found["chi_transverse_iw"], found["chi_spin_iw"], "χ_transverse")
    Q, chi = found["Q_iw"], found["chi_spin_iw"]
    error = np.hypot(Q.self_consistency_error, 1.5**2 / 4 * chi.error)
    assert_agrees(ctseg_cli.Quantity(Q.mean, error + 1e-3), 1.5**2 / 4 * chi.mean, "Q")
    assert found["J_chi"].mean == pytest.approx(-1.5 / 4 * chi.mean[0]) and not found.result.warnings


def test_a_spin_glass_is_reported():
    deck = {"model": {"beta": 12.0, "U": 10.0, "mu": 5.0}, "lattice": {"kind": "bethe", "exchange": 1.0}}
    assert any(
        "Spin-glass order" in warning
        for warning in solve(deck | {"dmft": {"max_iterations": 3}}, 20_000).result.warnings
    )


@given(s=st.floats(0.1, 3), omega_c=st.floats(0.5, 20))
def test_the_power_law(s, omega_c):
    Q, x = Screening.power_law(0.3, s, omega_c, 1, 10.0), (np.arange(20_000) + 0.5) / 20_000
    assert Q.static[0, 0] == pytest.approx(-0.6 * omega_c / s, rel=1e-6)
    integral = np.mean(0.3 * omega_c**2 * x**s * 2 * omega_c * x / ((omega_c * x) ** 2 + 0.6**2))
    assert Q.at_frequency(np.array([0.6]))[0, 0, 0] == pytest.approx(-integral, rel=1e-3)


def test_the_jperp_of_triqs_and_arrays(tmp_path):
    tau, omega = np.linspace(0, 5, 401), 2 * np.pi / 5 * np.arange(60)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        triqs_function(file, "Jperp_tau", -0.81 * (np.cosh(2 * (tau - 2.5)) / np.sinh(5))[:, None, None], 5.0, "B")
    table = {"kind": "file", "path": str(tmp_path / "in.h5"), "quantity": "Jperp_tau"}
    Q = -2 * 0.81 * 2 / (4 + omega**2)
    assert job_of(BASE | {"spin_bath": table}).impurity.spin_bath.at_frequency(omega)[0, 0] == pytest.approx(
        Q, rel=1e-4
    )
    with pytest.raises(ctseg_cli.InputError, match=r"\[spin_bath\].*wrong sign"):
        job_of(BASE | {"spin_bath": table | {"scale": -1}})

    Delta, settings = 0.49 / (1j * (omega + np.pi / 5)), {"seed": 1, "chains": 1, "measure": {"n_nu": 8, "n_omega": 4}}
    first = ctseg_cli.Solver(**BASE["model"], spin_bath=SPIN, **settings).solve(Delta, updates=800_000)
    second = ctseg_cli.Solver(**BASE["model"], **settings).solve(Delta, Q_iw=Q, updates=800_000)
    assert_same(first["spin_order"], second["spin_order"])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"model": {"orbitals": 2, "levels": None}}, "one orbital only"),
        ({"measure": {"three_leg": {"n_nu": 2, "n_omega": 1}}}, "no vertices"),
        ({"spin_bath": {"coupling": [[0.5, 0.2]]}}, "one function"),
        ({"spin_bath": {"anisotropy": -1}}, "anisotropy = -1"),
        ({"lattice": {"kind": "square", "exchange": 0.5}}, 'exchange needs kind = "bethe"'),
        ({"lattice": {"kind": "bethe", "exchange": 0.5}}, "no field"),
    ],
)
def test_what_is_refused(tables, message):
    with pytest.raises(ctseg_cli.InputError, match=f"deck.toml.*{message}"):
        job_of(changed(BASE, **tables))


@pytest.mark.long
def test_ranks_and_checkpoints_repeat_the_bits(tmp_path, compiled):
    deck = write_deck(
        tmp_path / "a.toml", changed(BASE, solver={"updates": 20_000, "seed": 1, "chains": 2}, measure={"n_nu": 8})
    )
    assert ctseg("run", deck, cwd=tmp_path, launcher=mpiexec(2)).returncode == 0
    ctseg_cli.run(deck, tmp_path / "b.h5", threads=1)
    assert result_bits(tmp_path / "a.h5") == result_bits(tmp_path / "b.h5")
    more = [
        ctseg_cli.run(deck, tmp_path / name, resume=True, changes={"solver.updates": 40_000}, threads=n)
        for name, n in (("a.h5", 1), ("b.h5", 2))
    ]
    assert result_bits(more[0].path) == result_bits(more[1].path) and more[0]["spin_order"].mean > 0.1
