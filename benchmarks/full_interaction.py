"""The matrix kernel beside TRIQS/cthyb. Cost = variance × CPU seconds of Im Σ, with the variance taken over seeds."""

import json
import os
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import spherical_jn

import ctseg_cli
from comparison import Run, Runs, agree, in_band
from ctseg_cli.deck.build import build_problem
from ctseg_cli.deck.source import Source
from ctseg_cli.model.impurity import Impurity
from ctseg_cli.model.plan import Measure, Plan

HERE = Path(__file__).parent
CTHYB_PYTHON = os.environ.get("CTHYB_PYTHON", HERE.parent / ".venv/triqs/bin/python")
BANDS = {"n = 0…7": slice(0, 8), "n = 16…79": slice(16, 80), "n = 160…479": slice(160, 480)}
N_NU, OUR_SECONDS = 480, 2.0


@dataclass(frozen=True)
class Shell:
    model: dict[str, object]
    t: float
    seconds: int  # of cthyb, with its warm-up
    warmup: int  # updates
    length_cycle: int
    legendre: int

    def deck(self, folder: Path, **tables: dict[str, object]) -> Path:
        own = {"model": {"interaction": "full"} | self.model, "bath": {"kind": "semicircle", "t": self.t}}
        own |= {"measure": {"n_nu": N_NU}} | tables
        lines = (f"{name}.{key} = {json.dumps(value)}\n" for name, table in own.items() for key, value in table.items())
        (folder / "deck.toml").write_text("".join(lines))
        return folder / "deck.toml"


HUND = {"beta": 40.0, "orbitals": 3, "U": 4.0, "J": 0.65, "mu": 3.9}
CUBIC = [0.6, 0.6, 0.0, 0.0, 0.0, 0.0, 0.6, 0.6, 0.0, 0.0]
SHELLS = {
    "hund": Shell(HUND, 0.5, 5, 50_000, 50, 40),
    "hund-200": Shell(HUND | {"beta": 200.0}, 0.5, 10, 150_000, 200, 90),
    "d-shell": Shell(
        {"beta": 10.0, "orbitals": 5, "slater": [3.0, 5.0, 3.15], "mu": 15.4, "levels": CUBIC}, 0.6, 10, 15_000, 20, 24
    ),
    "spin-orbit": Shell(
        {"beta": 20.0, "orbitals": 3, "U": 2.2, "J": 0.3, "mu": 6.9, "spin_orbit": 0.4}, 0.5, 5, 30_000, 50, 30
    ),
}


def compare(shell: Shell, seeds: int) -> bool:
    """Both solvers take turns on one core. Each is averaged over equivalent flavors, in the basis of the best sign."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        deck = shell.deck(folder)
        plan = Plan(build_problem(Source.read(deck)).impurity, Measure())
        sampled = plan.sampled.impurity
        levels = sampled.levels - sampled.mu
        np.savez(
            folder / "problem.npz",
            beta=sampled.beta,
            V=sampled.interaction.tensor,
            levels=levels,
            t=shell.t,
            warmup=shell.warmup,
        )
        rows = np.diag(plan.sampled.green_row)
        run_ctseg(deck, plan, 0, 0.01)  # compiles
        theirs, ours, signs = [], [], []
        for seed in range(1, seeds + 1):
            G_tau, seconds, sign = run_cthyb(folder, shell, seed)
            theirs.append((dyson(sampled, G_tau, rows, shell.legendre), seconds))
            ours += [run_ctseg(deck, plan, 2 * seed + half, OUR_SECONDS) for half in (0, 1)]
            signs.append(sign)
        last = ctseg_cli.load(folder / "run.h5")
    both, best = Runs.of(theirs), Runs.of(ours)
    plain, filtered, everywhere = both.estimator(0), both.estimator(1), np.ones(N_NU, bool)
    print(f"  {seeds} runs of cthyb, {both.seconds:.1f} s each; {2 * seeds} of ctseg, {best.seconds:.1f} s each")
    print(f"  order {last['order'].mean.sum():.0f}; sign: cthyb {np.mean(signs):.3f}, ctseg {last['sign'].mean:.3f}")
    for band_name, band in BANDS.items():
        (cost, error), (their_cost, their_error), (filtered_cost, _) = (
            np.mean([part.log_cost(band, everywhere) for part in by_class(runs)], axis=0)
            for runs in (best, plain, filtered)
        )
        miss = np.abs(filtered.results.mean(axis=0) / best.results.mean(axis=0) - 1)[:, band].mean()
        print(
            f"  {band_name:12} cthyb {np.exp(their_cost):8.2e}  ctseg {np.exp(cost):8.2e}  "
            f"ratio {np.exp(their_cost - cost):9.3g} ± {np.hypot(error, their_error):3.0%};  "
            f"with l < {shell.legendre}: {np.exp(filtered_cost - cost):9.3g}, differs by {miss:.1%}"
        )
    low = in_band(everywhere, slice(0, 24))  # beyond, Dyson's equation is too noisy to be linear
    verdicts = [agree("Im Σ", *pair, low) for pair in zip(by_class(plain), by_class(best), strict=True)]
    return all(verdicts)


def by_class(runs: Runs) -> list[Runs]:
    return [Runs(runs.results[:, index], runs.seconds) for index in range(runs.results.shape[1])]


def run_ctseg(deck: Path, plan: Plan, seed: int, seconds: float) -> Run:
    """Its time is that of the whole call: set-up, warm-up, all measurements, the analysis and the file."""
    started, changes = time.process_time(), {"solver.seed": seed, "solver.seconds": seconds}
    found = ctseg_cli.run(deck, deck.parent / "run.h5", changes=changes, threads=1, overwrite=True)
    spent, basis = time.process_time() - started, plan.basis.vectors
    Sigma = np.einsum("ai,abn,bi->in", basis.conj(), found["Sigma_iv"].mean, basis)
    return Sigma[np.unique(np.diag(plan.sampled.green_row), return_index=True)[1]].imag, spent


def run_cthyb(folder: Path, shell: Shell, seed: int) -> tuple[np.ndarray, float, float]:
    """Its time is that of measuring alone, and it measures only G(τ)."""
    arguments = [HERE / "cthyb_worker.py", "problem.npz", "cthyb.npz", seed, shell.seconds, shell.length_cycle]
    done = subprocess.run([CTHYB_PYTHON, *map(str, arguments)], cwd=folder, capture_output=True, text=True, check=True)
    found = np.load(folder / "cthyb.npz")
    return found["G_tau"], float(re.findall(r"Simulation lasted: ([\d.]+)", done.stdout)[0]), float(found["sign"].real)


def dyson(impurity: Impurity, G_tau: np.ndarray, rows: np.ndarray, legendre: int) -> np.ndarray:
    """Σ[from G(τ) or from its Legendre filter, class of flavors, n]."""
    classes, first = np.unique(rows, return_index=True)
    G = np.array([G_tau[rows == row].mean(axis=0) for row in classes])
    x, n, l = np.linspace(0, 1, G.shape[1]), np.arange(N_NU)[:, None], np.arange(legendre)
    weights = impurity.beta * np.gradient(x) * np.where((x == 0) | (x == 1), 0.5, 1)
    nu = (2 * n.ravel() + 1) * np.pi / impurity.beta
    # The jump at τ = 0 is transformed exactly.
    plain = ((G + 0.5) * weights) @ np.exp(1j * np.pi * (2 * n + 1) * x).T + 1 / (1j * nu)
    G_l = (G * weights) @ np.polynomial.legendre.legvander(2 * x - 1, legendre - 1) * np.sqrt(2 * l + 1)
    jump = -2 * np.sqrt(2 * l + 1) / impurity.beta * (l % 2 == 0)
    G_l += np.outer(1 - G_l @ jump, jump) / (jump @ jump)  # as TRIQS's enforce_discontinuity does
    filtered = G_l @ ((-1.0) ** n * 1j ** (l + 1) * np.sqrt(2 * l + 1) * spherical_jn(l, (n + 0.5) * np.pi)).T
    Delta = impurity.bath.at_frequency(nu)[first, first]
    return 1j * nu + (impurity.mu - impurity.levels[first])[:, None] - Delta - 1 / np.array([plain, filtered])


def updates() -> None:
    """The time of an update, with all other work shared out, against the order and with a plasmon."""
    plasmon = {"screening": {"kind": "plasmon", "omega0": 10.0, "U_scr": 3.7}}
    rows = {
        "β = 40": (SHELLS["hund"], {}),
        "β = 40, plasmon": (Shell(HUND | {"U": 6.0, "mu": 2.3}, 0.5, 0, 0, 0, 0), plasmon),
        "β = 200": (SHELLS["hund-200"], {}),
        "d shell": (SHELLS["d-shell"], {}),
    }
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in rows}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(3):
            for name, (shell, tables) in rows.items():
                deck = shell.deck(Path(folder), solver={"seed": seed, "seconds": 2.0}, **tables)
                started, found = (
                    time.process_time(),
                    ctseg_cli.run(deck, Path(folder, "run.h5"), threads=1, overwrite=True),
                )
                times[name].append(
                    (1e6 * (time.process_time() - started) / found.run["updates"], found["order"].mean.sum())
                )
    for name, runs in times.items():
        print("  {:16} {:5.2f} µs for an update, at order {:.0f}".format(name, *np.median(runs, axis=0)))
