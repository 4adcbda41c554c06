"""Solve baths that the real TRIQS wrote, and open the exports in it. Usage, in TRIQS's Python: triqs_files.py CTSEG"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from h5 import HDFArchive
from triqs.gf import BlockGf, Fourier, Gf, MeshImFreq, SemiCircular, inverse, iOmega_n, make_gf_from_fourier

BETA = 20.0
TOLERANCES = {"Δ as read": 1e-4, "density()": 2e-3, "G(τ) → G(iν)": 1e-2, "G(iν) → G(τ)": 2e-2}
TOLERANCES |= {"Dyson's equation": 1e-9, "the level from the tail": 1e-5}

PLASMON = 'screening = { kind = "plasmon", omega0 = 6.0, U_scr = 2.5 }'
SPIN_BATH = 'spin_bath = { kind = "modes", omega = [1.0], coupling = [0.4] }'
CASES = {
    "Δ(iν) with a plasmon": ("Delta_iw", "Delta_iv", PLASMON),
    "Δ(τ) with a spin bath": ("Delta_tau", "Delta_tau", SPIN_BATH),
}


def write_baths(path: Path) -> BlockGf:
    """The spins differ, so that swapped blocks show."""
    mesh = MeshImFreq(BETA, "Fermion", 1024)
    Delta = BlockGf(name_list=["up", "down"], block_list=[Gf(mesh=mesh, target_shape=[1, 1]) for _ in range(2)])
    Delta["up"] << SemiCircular(2.0)
    Delta["down"] << 0.8 * SemiCircular(3.0, 0.5)
    with HDFArchive(str(path), "w") as file:
        file["Delta_iw"], file["Delta_tau"] = Delta, make_gf_from_fourier(Delta)
    return Delta


def distance(first: BlockGf, second: BlockGf) -> float:
    return max(np.abs(block.data - second[spin].data).max() for spin, block in first)


def transformed(function: BlockGf, like: BlockGf) -> BlockGf:
    result = like.copy()
    for spin, block in result:
        block << Fourier(function[spin])
    return result


def level_of(G0: Gf) -> float:
    """ε − μ, as TRIQS/cthyb finds it: the constant in the tail of iν − G₀⁻¹."""
    rest = G0.copy()
    rest << iOmega_n - inverse(G0)
    return rest.fit_hermitian_tail()[0][0, 0, 0].real


def misses(folder: Path, ctseg: Path, dataset: str, quantity: str, bosons: str) -> dict[str, float]:
    Delta = write_baths(folder / "baths.h5")
    (folder / "a.toml").write_text(
        f"model = {{ beta = {BETA}, U = 4.0, mu = 0.5 }}\n{bosons}\n"
        f'bath = {{ kind = "file", path = "baths.h5", dataset = "{dataset}", quantity = "{quantity}" }}\n'
        "solver = { updates = 20_000_000, chains = 2, seed = 1 }\nmeasure = { n_nu = 1024 }\n"
    )
    for command in (["run", "a.toml"], ["export", "a.h5", "--format", "triqs", "-o", "export.h5"]):
        done = subprocess.run([ctseg, *command], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
    with HDFArchive(str(folder / "export.h5"), "r") as file:
        found = {name: file[name] for name in file}
    G_iw, G_tau = found["G_iw"], found["G_tau"]
    G0 = inverse(inverse(G_iw) + found["Sigma_iw"])
    levels = {spin: found["mu"] + level_of(block) for spin, block in G0}
    return {
        "Dyson's equation": distance(G0, found["G0_iw"]),
        "the level from the tail": max(abs(level - found["levels"][spin][0]) for spin, level in levels.items()),
        "Δ as read": distance(found["Delta_iw"], Delta),
        "density()": max(abs(block.density()[0, 0] - found["densities"][spin][0]) for spin, block in G_iw),
        "G(τ) → G(iν)": distance(transformed(G_tau, G_iw), G_iw),
        "G(iν) → G(τ)": distance(transformed(G_iw, G_tau), G_tau),
    }


def main(ctseg: Path) -> int:
    failed = False
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            found = misses(Path(scratch), ctseg, *case)
        print(f"{name}: " + ", ".join(f"{what} is off by {miss:.1e}" for what, miss in found.items()), flush=True)
        failed |= not all(miss < TOLERANCES[what] for what, miss in found.items())
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main(Path(sys.argv[1]).absolute()))
