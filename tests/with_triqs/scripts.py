"""TRIQS scripts as users write them, for any solver's module. Usage: scripts.py SCRIPT MODULE SEED CYCLES OUTPUT"""

import sys
import time
from importlib import import_module

import numpy as np
from h5 import HDFArchive
from triqs.atom_diag import trace_rho_op
from triqs.gf import Fourier, Gf, MeshImFreq, SemiCircular, inverse, iOmega_n
from triqs.operators import c, c_dag, n
from triqs.operators.util.hamiltonians import h_int_kanamori
from triqs.utility import mpi

SPINS, LOW = ("up", "down"), 3


def lowest(function):
    middle = len(function.mesh) // 2
    return function.data[middle : middle + LOW].copy()


def bethe(Solver, effort):
    """A doped band. The loop goes through Dyson's equation."""
    S = Solver(beta=10.0, gf_struct=[("up", 1), ("down", 1)])
    S.G_iw << SemiCircular(2.0)
    for _ in range(5):
        g = 0.5 * (S.G_iw["up"] + S.G_iw["down"])
        for _, g0 in S.G0_iw:
            g0 << inverse(iOmega_n + 1.2 - g)
        S.solve(h_int=4.0 * n("up", 0) * n("down", 0), measure_G_l=True, **effort)
    return S, {"G": lowest(g), "Sigma": lowest(S.Sigma_iw["up"]), "G_l": S.G_l["up"].data[:4], "order": S.average_order}


def two_orbitals(beta, mesh):
    """A bath that is not diagonal in the orbitals, and the interaction."""
    Delta, band = Gf(mesh=mesh, target_shape=[2, 2]), Gf(mesh=mesh, target_shape=[2, 2])
    band[0, 0] << SemiCircular(2.0)
    band[1, 1] << SemiCircular(1.5, 0.3)
    V = np.array([[0.7, 0.2], [-0.1, 0.6]])
    Delta.from_L_G_R(V, band, V.T)
    U, J = 2.5, 0.4
    same, opposite = (U - 3 * J) * (1 - np.eye(2)), U - 2 * J * (1 - np.eye(2))
    return Delta, h_int_kanamori(SPINS, 2, same, opposite, J, off_diag=True)


LEVELS = np.array([[-2.2, 0.15], [0.15, -1.9]])


def mean_orders(S):
    """In all, and of spin up. cthyb's histograms lack the sign and the ratio of trace to norm, so its G must tell."""
    if type(S).__module__.startswith("ctseg_cli"):
        histograms = S.perturbation_order_total.data, S.perturbation_order["up"].data
        return [np.arange(len(own)) @ own / own.sum() for own in histograms]
    traces = [np.einsum("tab,tba->t", S.Delta_tau[spin].data, S.G_tau[spin].data[::-1]).real for spin in SPINS]
    up, down = S.G_tau.mesh.beta**2 * np.mean([own[1:] + own[:-1] for own in traces], axis=1) / 2
    return [up + down, up]


def kanamori(Solver, effort):
    """Off-diagonal blocks, with all that solid_dmft reads."""
    S = Solver(beta=10.0, gf_struct=[(spin, 2) for spin in SPINS], n_iw=300, n_tau=2001)
    Delta, h_int = two_orbitals(10.0, S.G0_iw.mesh)
    for _, g0 in S.G0_iw:
        g0 << inverse(iOmega_n - LEVELS - Delta)
    S.solve(h_int=h_int, measure_density_matrix=True, use_norm_as_weight=True, measure_pert_order=True, **effort)
    rho, atom = S.density_matrix, S.h_loc_diagonalization
    flip = c_dag("up", 0) * c("down", 0) * c_dag("down", 1) * c("up", 1)
    return S, {
        "G": lowest(S.G_iw["up"]),
        "Sigma": lowest(S.Sigma_iw["down"]),
        "G_tau": S.G_tau["up"].data[1:].reshape(8, -1, 2, 2).mean(axis=1),
        "Delta_tau": S.Delta_tau["up"].data[::400],
        "occupations": S.orbital_occupations["up"],
        "Sigma_0": S.Sigma_moments["up"][0],
        "Sigma_1": np.diag(S.Sigma_moments["up"][1]),  # off the diagonal, cthyb 3.3 squares Σ⁰ element by element
        "G_moments": S.G_moments["up"],
        "operators": [trace_rho_op(rho, own, atom) for own in (h_int, flip, c_dag("down", 0) * c("down", 1))],
        "subspaces": [len(block) for block in rho],
        "orders": mean_orders(S),
    }


def delta(Solver, effort):
    """Δ(τ) and h_loc0, in blocks of size 1 with a field."""
    names = [f"{spin}_{orbital}" for spin in SPINS for orbital in range(2)]
    S = Solver(beta=8.0, gf_struct=[(name, 1) for name in names], n_iw=200, n_tau=2001, delta_interface=True)
    for number, name in enumerate(names):
        Delta = Gf(mesh=MeshImFreq(8.0, "Fermion", 200), target_shape=[1, 1])
        Delta << 0.4 * SemiCircular(2.0 - 0.5 * (number % 2))
        S.Delta_tau[name] << Fourier(Delta)
    same, opposite = 1.1 * (1 - np.eye(2)), 2.0 - 0.6 * (1 - np.eye(2))
    h_int = h_int_kanamori(SPINS, 2, same, opposite, 0.3, off_diag=False)
    h_loc0 = sum(level * n(name, 0) for level, name in zip((-1.9, -1.6, -1.7, -1.4), names, strict=True))
    S_z = 0.5 * sum(sign * n(name, 0) for sign, name in zip((1, 1, -1, -1), names, strict=True))
    S.solve(h_int=h_int, h_loc0=h_loc0, measure_O_tau=(S_z, S_z), measure_O_tau_min_ins=20, **effort)
    return S, {
        "G": [lowest(S.G_iw[name]) for name in names],
        "Sigma": lowest(S.Sigma_iw["down_1"]),
        "O_tau": S.O_tau.data[1:].reshape(4, -1).mean(axis=1),
    }


if __name__ == "__main__":
    script, module, seed, cycles, output = sys.argv[1:]
    effort = {"n_cycles": int(cycles), "length_cycle": 50, "n_warmup_cycles": 500, "verbosity": 0}
    started = time.monotonic()
    S, found = globals()[script](import_module(module).Solver, effort | {"random_seed": int(seed) + 1000 * mpi.rank})
    found["seconds"] = time.monotonic() - started
    np.savez(f"{output}.{mpi.rank}.npz", **found)
    if mpi.is_master_node():
        with HDFArchive(f"{output}.h5", "w") as archive:
            archive["S"], archive["G_iw"] = S, S.G_iw
