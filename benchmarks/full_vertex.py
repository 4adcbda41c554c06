"""The matrix kernel's γ beside that from TRIQS/cthyb's G⁽⁴⁾. Cost = variance × CPU seconds, as for Σ."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import ctseg_cli
from comparison import Runs, agree
from full_interaction import Shell, cthyb_results, transformed

SHELL = Shell("two-orbitals", 10, 50_000, 400, 40)
OUR_SECONDS = 4.0
DISTINCT = [0, 1, 2, 3]
"""The c of each γ_00cc. Symmetry gives the others, and both solvers average over them."""


def compare(seeds: int) -> bool:
    """Both take turns on one core. cthyb gets the better of two ways to subtract, and its legs from a precise G."""
    G = run_ctseg(0, 20.0)[2]
    theirs, ours = [], []
    for seed in range(1, seeds + 1):
        theirs.append(run_cthyb(SHELL, seed, G))
        ours += [run_ctseg(2 * seed + half, OUR_SECONDS)[:2] for half in (0, 1)]
    both, best = Runs.of(theirs), Runs.of(ours)
    print(f"  {seeds} runs of cthyb, {both.seconds:.1f} s each; {2 * seeds} of ctseg, {best.seconds:.1f} s each")
    for name, band in bands().items():
        counted = best.varies & band
        cost, error = best.log_cost(slice(None), counted)
        their_cost, their_error = min(both.estimator(way).log_cost(slice(None), counted) for way in range(2))
        print(
            f"  {name:12} cthyb {np.exp(their_cost):8.2e}  ctseg {np.exp(cost):8.2e}  "
            f"ratio {np.exp(their_cost - cost):6.3g} ± {np.hypot(error, their_error):3.0%}"
        )
    return agree("Re γ", both.estimator(0), best, best.varies)


def tune_cthyb(seeds: int) -> None:
    """Its time between two measurements, and its two transforms."""
    ours, _, G = run_ctseg(0, 10.0)
    variants = [(length, nfft) for length in (100, 400, 1600) for nfft in (False, True)]
    for length, nfft in variants:
        runs = Runs.of(run_cthyb(replace(SHELL, length_cycle=length), seed, G, nfft) for seed in range(1, seeds + 1))
        costs = [
            min(runs.estimator(way).log_cost(slice(None), band & (ours != 0)) for way in range(2))
            for band in bands().values()
        ]
        text = "  ".join(f"{np.exp(cost):8.2e} ± {error:3.0%}" for cost, error in costs)
        print(f"  {text}: length_cycle {length}, NFFT {nfft}", flush=True)


def bands() -> dict[str, np.ndarray]:
    """Over [ν, ν′, ω], by the larger of the two fermionic indices."""
    n_nu = SHELL.plan.measure.four_leg.n_nu
    upper = np.abs(np.arange(-n_nu, n_nu) + 0.5).astype(int)
    ring = np.maximum(upper[:, None], upper)[..., None]
    return {"n = 0, 1": ring < 2, "n = 2…5": (ring >= 2) & (ring < 6), f"n = 6…{n_nu - 1}": ring >= 6}


def run_ctseg(seed: int, seconds: float) -> tuple[np.ndarray, float, np.ndarray]:
    """Re γ[c, ν, ν′, ω], the time of the whole call, and G."""
    started, changes = time.process_time(), {"solver.seed": seed, "solver.seconds": seconds}
    with tempfile.TemporaryDirectory() as folder:
        found = ctseg_cli.run(SHELL.deck, Path(folder, "run.h5"), changes=changes, threads=1)
    return found["gamma"].mean[DISTINCT].real, time.process_time() - started, found["G_improved_iv"].mean[0, 0]


def run_cthyb(shell: Shell, seed: int, precise_G: np.ndarray, nfft: bool = False) -> tuple[np.ndarray, float]:
    """Re γ[with its own G or the precise one, c, ν, ν′, ω], and the time of measuring alone."""
    box, beta = shell.plan.measure.four_leg, shell.plan.impurity.beta
    found, seconds = cthyb_results(shell, seed, box=[box.n_nu, box.n_omega], nfft=nfft)
    flavors = np.arange(4)
    G4 = np.array([found["G4"][flavors, flavors ^ c].mean(axis=0) for c in DISTINCT])  # [c, ω of both signs, ν, ν′]
    G4 = (G4 + G4[:, ::-1, ::-1, ::-1].conj())[:, box.n_omega - 1 :] / 2
    G4 = (G4 + np.swapaxes(G4, 2, 3)) / 2
    own_G = np.einsum("naa->n", transformed(found["G_tau"], beta, shell.legendre)[0]) / len(flavors)

    def on_legs(G: np.ndarray) -> list[np.ndarray]:
        return [np.where(n < 0, G[-1 - n].conj(), G[n]) for n in box.legs()]

    n1, n2, _, n4 = box.legs()
    apart = np.array([(n1 == n2) * 1.0 - (n1 == n4) * (c == 0) for c in DISTINCT])
    first, second, third, fourth = on_legs(precise_G)
    connected = [G4 - beta * apart * legs[0] * legs[2] for legs in map(on_legs, (own_G, precise_G))]
    return np.moveaxis(np.real(connected / (first * second * third * fourth)), 2, -1), seconds
