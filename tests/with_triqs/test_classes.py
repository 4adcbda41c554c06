"""The two classes against exact diagonalization, and through what scripts do next."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from h5 import HDFArchive
from triqs.atom_diag import trace_rho_op
from triqs.gf import (
    Block2Gf,
    BlockGf,
    Fourier,
    Gf,
    LegendreToMatsubara,
    MeshDLRImFreq,
    MeshImFreq,
    SemiCircular,
    dyson,
    inverse,
    iOmega_n,
    make_gf_from_fourier,
)
from triqs.operators import c, c_dag, n
from triqs.operators.util.hamiltonians import h_int_kanamori

from ctseg_cli import InputError, Quantity
from ctseg_cli.triqs import cthyb, ctseg
from exact import Exact
from exact_general import ExactGeneral as General
from helpers import HOLSTEIN, assert_agrees, changed

SPINS = ("up", "down")
HUBBARD = 3.0 * n("up", 0) * n("down", 0)


def boson(beta, omega, coupling, count):
    tau = np.linspace(0, beta, count)
    return -(coupling**2) * np.cosh(omega * (tau - beta / 2)) / np.sinh(omega * beta / 2)


def with_errors(value, error, index):
    return Quantity(value.data[index], error.data[index])


@pytest.mark.parametrize("has_spin_bath", [False, True])
def test_the_ctseg_class_with_a_plasmon(has_spin_bath, tmp_path):
    """The blocks are listed with spin down first."""
    spin = {"omega": [1.5], "coupling": [0.7], "anisotropy": 0.0}
    deck = (
        changed(HOLSTEIN, bath={"energies": [0.2], "couplings": [0.8]}, spin_bath=spin) if has_spin_bath else HOLSTEIN
    )
    exact, tau = Exact(deck, [9, 4, 4] if has_spin_bath else 12), np.linspace(0, 6.0, 1201)
    S = ctseg.Solver(beta=6.0, gf_struct=[("down", 1), ("up", 1)], n_tau=1201, n_tau_bosonic=801)
    for first in SPINS:
        for energy, V in zip(deck["bath"]["energies"], deck["bath"]["couplings"], strict=True):
            S.Delta_tau[first].data[:, 0, 0] -= V**2 * np.exp(-energy * tau) / (1 + np.exp(-6.0 * energy))
        for second in SPINS:
            S.D0_tau[first, second].data[:, 0, 0] = boson(6.0, 2.5, 1.1, 801)
    S.Jperp_tau.data[:, 0, 0] = has_spin_bath * boson(6.0, 1.5, 0.7, 801)
    h_loc0 = -0.82 * n("up", 0) - 0.58 * n("down", 0)
    S.solve(
        h_int=HUBBARD,
        h_loc0=h_loc0,
        n_cycles=(600_000 if has_spin_bath else 60_000),
        measure_F_tau=True,
        measure_state_hist=True,
        measure_Sperp_tau=has_spin_bath,
        n_tau_G=601,
        n_tau_chi2=401,
    )

    found, errors, some = S.results, S.errors, np.s_[::50, 0, 0]
    for a, name in enumerate(SPINS):
        assert_agrees(with_errors(found.G_tau[name], errors.G_tau[name], some), exact.G_tau(tau[::100])[a, a])
        assert_agrees(Quantity(found.densities[name], errors.densities[name]), exact.density[a])
    nn = np.prod(exact.density) - exact.chi_tau(tau[::150])[0, 1]
    assert_agrees(with_errors(found.nn_tau["up", "down"], errors.nn_tau["up", "down"], some), nn)
    double, (up, down) = exact.nn[0, 1], exact.density
    assert_agrees(
        Quantity(found.state_hist, errors.state_hist),
        np.array([1 - up - down + double, down - double, up - double, double]),
    )
    G, F = (make_gf_from_fourier(own["up"], 100).data[100:104, 0, 0] for own in (found.G_tau, found.F_tau))
    assert pytest.approx(exact.Sigma_iv(np.arange(4))[0, 0], abs=0.03) == F / G
    counts = found.pert_order_Delta.data
    assert np.arange(len(counts)) @ counts / counts.sum() == pytest.approx(found.average_order_Delta, rel=0.01)
    for name in ("Delta", "Jperp"):
        orders = getattr(found, f"pert_order_{name}")
        assert isinstance(orders, list) and sum(orders) == pytest.approx(1)
        assert np.arange(len(orders)) @ orders == pytest.approx(getattr(found, f"average_order_{name}"), rel=0.02)
    if has_spin_bath:
        Sperp = found.Sperp_tau.data.real.ravel()
        lines = -6.0 * np.trapezoid(Sperp * boson(6.0, 1.5, 0.7, 401), dx=6.0 / 400)
        assert lines == pytest.approx(found.average_order_Jperp, rel=0.01)
        assert Sperp[:2].mean() == pytest.approx((up + down - 2 * double) / 4, rel=0.03)
    with HDFArchive(str(tmp_path / "a.h5"), "w") as archive:
        archive["S"] = S
    stored = HDFArchive(str(tmp_path / "a.h5"))["S"]
    assert stored.results.nn_static["up", "down"] == found.nn_static["up", "down"]
    assert stored.results.pert_order_Delta == found.pert_order_Delta
    assert stored.last_solve_parameters == S.last_solve_parameters and stored.last_constr_parameters["n_tau"] == 1201


@pytest.mark.parametrize("module, is_dlr", [(cthyb, False), (ctseg, False), (ctseg, True)])
def test_solve_generic(module, is_dlr):
    mesh, bosonic = (
        MeshDLRImFreq(6.0, kind, 10.0, 1e-10) if is_dlr else MeshImFreq(6.0, kind, 500) for kind in ("Fermion", "Boson")
    )
    Delta, D = BlockGf(mesh=mesh, gf_struct=[(spin, 1) for spin in SPINS]), Gf(mesh=bosonic, target_shape=[1, 1])
    z, w = (np.array([complex(point.value) for point in own]) for own in (mesh, bosonic))
    for _, block in Delta:
        block.data[:, 0, 0] = 0.49 / (z + 0.4) + 0.36 / (z - 0.7)
    D.data[:, 0, 0] = 2 * 1.1**2 * 2.5 / (w**2 - 2.5**2)
    D0_iw, levels = Block2Gf(SPINS, SPINS, [[D, D], [D, D]], make_copies=True), [[[-0.82]], [[-0.58]]]
    found = module.solve_generic(
        Delta, levels, HUBBARD, module.TailFitParams(fit_min_w=3), D0_iw=D0_iw, n_cycles=40_000
    )
    lowest, exact = np.argmin(np.abs(z - 1j * np.pi / 6)), Exact(HOLSTEIN, 12).Sigma_iv(np.arange(1))[0, 0, 0]
    assert found.Sigma_iw["up"].data[lowest, 0, 0] == pytest.approx(exact, abs=0.02)
    assert (found.Sigma_dynamic["up"].data + found["Sigma_HartreeFock"][0]) == pytest.approx(found.Sigma_iw["up"].data)
    assert isinstance(found.Solver, module.SolverCore) and found.G_iw.mesh == mesh


def test_the_ctseg_class_drops_a_slight_hopping(capsys):
    S = ctseg.Solver(beta=2.0, gf_struct=[(spin, 7) for spin in SPINS], n_tau=201, n_tau_bosonic=11)
    for _, block in S.Delta_tau:
        block.data[:] = -0.1 * np.eye(7)
    hopping = 1e-4 * (c_dag("up", 0) * c("up", 1) + c_dag("up", 1) * c("up", 0))
    S.solve(h_int=HUBBARD, h_loc0=hopping + 0.5 * n("up", 3), n_cycles=4000, initial_configuration=[])
    assert "up to 0.0001. They are dropped" in capsys.readouterr().err
    assert S.results.densities["up"][3] < 0.4 and S.results.densities["up"][2] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("hopping, coupling", [(0.3, 0.9), (0.2 + 0.25j, 0.9), (0.2 + 0.25j, 0.0)])
def test_kanamori_gains_a_retarded_U_with_one_line(hopping, coupling):
    model = {"beta": 4.0, "orbitals": 2, "U": 3.5, "J": 0.4, "mu": 1.6, "levels": [0, 0, 0.2, 0.2]}
    model["hopping"] = [[0, hopping], [np.conj(hopping), 0]]
    bath, screening = {"energies": [0.1], "couplings": [0.7]}, {"omega": [4.0], "coupling": [coupling]}
    exact = General({"model": model, "bath": bath, "screening": screening}, 7)
    S = cthyb.Solver(beta=4.0, gf_struct=[(spin, 2) for spin in SPINS], n_iw=100, n_tau=1001)
    for _, g0 in S.G0_iw:
        g0 << inverse(iOmega_n - exact.h[::2, ::2] - 0.49 * inverse(iOmega_n - 0.1))
    for _, block in S.D0_tau:
        block.data[:] = boson(4.0, 4.0, coupling, 1001)[:, None, None]
    h_int = h_int_kanamori(SPINS, 2, 2.3 * (1 - np.eye(2)), 3.5 - 0.8 * (1 - np.eye(2)), 0.4, off_diag=True)
    S.solve(h_int=h_int, n_cycles=30_000, measure_density_matrix=True)

    nu = (2 * np.arange(-3, 3) + 1) * np.pi / 4
    for name, expected in (("G_iw", exact.G(nu)), ("Sigma_iw", exact.Sigma(nu))):
        found = with_errors(getattr(S, name)["down"], getattr(S.errors, name)["down"], slice(97, 103))
        assert_agrees(found, np.moveaxis(expected[1::2, 1::2], -1, 0), name)
    far, moments = (
        exact.Sigma(np.array([1e3, -1e3]))[::2, ::2],
        Quantity(S.Sigma_moments["up"], S.errors.Sigma_moments["up"]),
    )
    assert_agrees(moments, np.array([far @ [0.5, 0.5], far @ [500j, -500j]]), "the moments")
    hop = exact.mean(exact.c[0].T @ exact.c[2])
    assert abs(hop) > 0.04 and S.orbital_occupations["up"][0, 1] == pytest.approx(hop, abs=0.005)
    assert S.G_iw["up"].density()[1, 0] == pytest.approx(hop, abs=0.005)
    assert trace_rho_op(S.density_matrix, c_dag("up", 0) * c("up", 1), S.h_loc_diagonalization) == pytest.approx(
        hop, abs=0.005
    )


@pytest.fixture
def S():
    solver = cthyb.Solver(beta=20.0, gf_struct={"up": [0], "down": [0]})
    solver.G_iw << SemiCircular(2.0)
    for name, g0 in solver.G0_iw:
        g0 << inverse(iOmega_n + 1.0 - solver.G_iw[name])
    return solver


def test_what_scripts_do_next(S, tmp_path, capsys):
    """A term of one particle in h_int belongs to Σ."""
    keywords = {"h_int": HUBBARD + 0.2 * n("up", 0) + 1.0, "n_cycles": 20_000, "move_double": False, "fit_min_w": None}
    S.solve(**keywords, perform_tail_fit=True)
    S.solve(**keywords, perform_tail_fit=True)
    assert capsys.readouterr().err.count("move_double, perform_tail_fit") == 1 and S.kernel == "segment"
    G, other = S.G_iw["up"], S.G_iw["up"].copy()
    assert dyson(G0_iw=S.G0_iw, G_iw=S.G_iw)["up"].data == pytest.approx(S.Sigma_iw["up"].data, abs=1e-8)
    assert G.density() == pytest.approx(S.orbital_occupations["up"], abs=0.003)
    assert (other << Fourier(S.G_tau["up"])).data == pytest.approx(G.data, abs=1e-4)
    assert (other << LegendreToMatsubara(S.G_l["up"])).data == pytest.approx(G.data, abs=0.02)
    assert S.Sigma_iw["up"].fit_hermitian_tail()[0][:2] == pytest.approx(S.Sigma_moments["up"], rel=0.02)
    assert G.fit_hermitian_tail()[0][:3] == pytest.approx(S.G_moments["up"], abs=0.01)
    with HDFArchive(str(tmp_path / "a.h5"), "w") as archive:
        archive["S"] = S
    for copy in (HDFArchive(str(tmp_path / "a.h5"))["S"], pickle.loads(pickle.dumps(S))):
        assert np.array_equal(copy.errors.Sigma_iw["up"].data, S.errors.Sigma_iw["up"].data)
        copy.solve(h_int=HUBBARD, precision=0.02)
        assert copy.errors.Sigma_iw["up"](0)[0, 0].imag < 0.01


def test_wrong_calls(S):
    for keywords, message in (
        ({"measure_G2_iw_ph": True}, "measure_G2_iw_ph"),
        ({"loc_n_max": 1}, "loc_n_max"),
        ({"n_cycle": 5}, "Is it n_cycles"),
        ({"n_cycles": None}, "when to stop"),
        ({"h_loc0": n("up", 0)}, "delta_interface"),
        ({"h_int": n("up", 1)}, "gf_struct"),
        ({"h_int": c("up", 0) * c("down", 0)}, "conserve"),
        ({"h_int": c_dag("up", 0) * c("down", 0)}, "Hermitian"),
        ({"measure_O_tau": (HUBBARD, HUBBARD)}, "measure_O_tau"),
    ):
        with pytest.raises(InputError, match=message):
            S.solve(**{"h_int": HUBBARD, "n_cycles": 100} | keywords)
    S.G0_iw.zero()
    with pytest.raises(InputError, match="G0_iw is not set"):
        S.solve(h_int=HUBBARD, n_cycles=100)


def test_the_names_of_triqs_are_taken_only_when_asked():
    """The second line stands in for TRIQS 4, whose module is `triqs.gfs`."""
    code = """import sys, importlib.machinery, triqs.gf, types
gfs = sys.modules["triqs.gfs"] = types.ModuleType("triqs.gfs"); vars(gfs).update(vars(triqs.gf))
import ctseg_cli.triqs.cthyb as ours, ctseg_cli.triqs.library as library
assert "triqs_cthyb" not in sys.modules and library.gf is gfs
import ctseg_cli.triqs; ctseg_cli.triqs.install()
from triqs_cthyb.solver import Solver
from triqs_cthyb.tail_fit import tail_fit
from triqs_ctseg.version import triqs_ctseg_hash, version
import triqs_cthyb
assert Solver is ours.Solver is triqs_cthyb.SolverCore and version.startswith("ctseg")"""
    subprocess.run([sys.executable, "-c", code], check=True)
