"""Run the real DCore on ctseg-alps, and hold its Σ against that of ctseg's own loop. Usage: dcore.py DCORE_BIN"""

import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import h5py
import numpy as np

import ctseg_cli

U, J, MESH, ITERATIONS, AVERAGED = 4.0, 0.6, 8, 16, 6
HOPPINGS = np.diag([-1.0, -0.7])
TOLERANCE = 0.01
"""Of the largest |Σ| on the first frequencies."""

CASES = {
    "doped": {"beta": 2.0, "filling": 1.6, "sites": 1},
    "antiferromagnet": {"beta": 4.0, "filling": 4.0, "sites": 2},
}


def write_hamiltonian(path: Path, sites: int) -> None:
    """The square lattice with two orbitals; with two sites, in the cell of the checkerboard."""
    inside = np.kron(1 - np.eye(sites), HOPPINGS) + np.kron(np.eye(sites), np.diag([0, 0.3]))
    steps = [(1, 0, 0), (0, 1, 0)] + [(1, 1, 0)] * (sites == 2)
    hop = HOPPINGS if sites == 1 else np.kron(np.eye(2, k=1), HOPPINGS)
    model = {(0, 0, 0): inside} | dict.fromkeys(steps, hop) | {tuple(-np.array(R)): hop.T for R in steps}
    rows = [
        f"{R[0]} {R[1]} {R[2]} {m + 1} {n + 1} {H[m, n]} 0.0"
        for (R, H), n, m in product(model.items(), range(2 * sites), range(2 * sites))
    ]
    path.write_text("\n".join(["two orbitals", str(2 * sites), str(len(model)), "1 " * len(model), *rows, ""]))


def with_dcore(folder: Path, dcore: Path, beta: float, filling: float, sites: int) -> np.ndarray:
    """Σ[flavor, n] of the first site, over the last iterations."""

    def each(value: object) -> str:
        return ", ".join([str(value)] * sites)

    start = ""
    if sites == 2:
        for site, sign in enumerate((1, -1)):
            rows = [f"{s} {o} {o} {2 * U - 2.5 * J - U / 2 - sign * (1 - 2 * s)} 0" for s in range(2) for o in range(2)]
            (folder / f"start{site}.txt").write_text("\n".join(rows))
        start = "initial_static_self_energy = {0: 'start0.txt', 1: 'start1.txt'}"
    (folder / "a.ini").write_text(
        f"[model]\nseedname = a\nlattice = wannier90\nnelec = {filling}\nncor = {sites}\nnorb = {each(2)}\n"
        f"corr_to_inequiv = {', '.join(map(str, range(sites)))}\ninteraction = kanamori\ndensity_density = True\n"
        f"kanamori = [{each((U, U - 2 * J, J))}]\nnk0 = {MESH}\nnk1 = {MESH}\nnk2 = 1\n"
        f"[system]\nbeta = {beta}\nn_iw = 300\n[mpi]\ncommand = env\n"
        f"[impurity_solver]\nname = ALPS/cthyb-seg\nexec_path{{str}} = {Path(sys.executable).with_name('ctseg-alps')}\n"
        "MAX_TIME{int} = 1\ncthyb.N_MEAS{int} = 50\ncthyb.THERMALIZATION{int} = 1000\ncthyb.SWEEPS{int} = 100000000\n"
        f"[control]\nmax_step = {ITERATIONS}\nsigma_mix = 0.9\ntime_reversal = {sites == 1}\n{start}\n"
    )
    environment = os.environ | {"PATH": f"{dcore}{os.pathsep}{os.environ['PATH']}", "DCORE_TRIQS_COMPAT": "1"}
    for command in (["dcore_pre", "a.ini"], ["dcore", "--np", "1", "a.ini"]):
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout[-2000:] + done.stderr[-2000:])
    found = []
    for iteration in range(ITERATIONS - AVERAGED + 1, ITERATIONS + 1):
        with h5py.File(folder / f"work/imp_shell0_ite{iteration}/sim.h5") as file:
            found.append([file[f"S_omega/{a}/mean/value"][:8] @ [1, 1j] for a in range(4)])
    return np.mean(found, axis=0)


def with_ctseg(folder: Path, beta: float, filling: float, sites: int) -> np.ndarray:
    cell = "sites = [[0, 1], [2, 3]]\nmoments = [1, -1]" * (sites == 2)
    (folder / "b.toml").write_text(
        f"model = {{ beta = {beta}, orbitals = 2, U = {U}, J = {J}, filling = {filling} }}\n"
        f'[lattice]\nkind = "wannier90"\npath = "a_hr.dat"\nk_mesh = [{MESH}, {MESH}, 1]\n{cell}'
    )
    return np.einsum("aan->an", ctseg_cli.run(folder / "b.toml", folder / "b.h5")["Sigma_iv"].mean[..., :8])


def main(dcore: Path) -> int:
    misses = []
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            write_hamiltonian(Path(scratch, "a_hr.dat"), case["sites"])
            theirs, ours = with_dcore(Path(scratch), dcore, **case), with_ctseg(Path(scratch), **case)
        misses.append(np.abs(theirs - ours).max() / np.abs(ours).max())
        print(
            f"{name}: Σ(iν₀) is {np.round(theirs[:, 0], 3)} with DCore and {np.round(ours[:, 0], 3)} with ctseg's loop"
        )
        print(f"  they differ by at most {misses[-1]:.2%} on 8 frequencies", flush=True)
    return int(max(misses) > TOLERANCE)


if __name__ == "__main__":
    raise SystemExit(main(Path(sys.argv[1]).resolve()))
