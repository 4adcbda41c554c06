"""The matrix kernel beside TRIQS/cthyb. Cost = variance × CPU seconds of Im Σ, with the variance taken over seeds."""

import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import spherical_jn

import ctseg_cli
from comparison import Runs, agree
from ctseg_cli.deck.build import build_problem
from ctseg_cli.deck.source import Source
from ctseg_cli.model.basis import distinct_bases
from ctseg_cli.model.flavors import Flavors
from ctseg_cli.model.grids import adjoint, rotated
from ctseg_cli.model.plan import Plan

HERE = Path(__file__).parent
CTHYB_PYTHON = os.environ.get("CTHYB_PYTHON", HERE.parent / ".venv/triqs/bin/python")
BANDS = {"n = 0…7": slice(0, 8), "n = 16…79": slice(16, 80), "n = 160…479": slice(160, 480)}
N_NU, OUR_SECONDS = 480, 4.0


class Solved(NamedTuple):
    """Diagonals [estimator, flavor, n], in the deck's basis."""

    Sigma: np.ndarray
    G: np.ndarray
    seconds: float
    sign: float


@dataclass(frozen=True)
class Shell:
    """A deck in `shells/`, and cthyb's settings for it."""

    name: str
    seconds: int  # with its warm-up
    warmup: int  # updates
    length_cycle: int
    legendre: int
    double_moves: bool = False
    basis: int = 0  # among those that ctseg could sample in

    @property
    def deck(self) -> Path:
        return HERE / f"shells/{self.name}.toml"

    @cached_property
    def plan(self) -> Plan:
        """In cthyb's basis."""
        plan = build_problem(Source.read(self.deck)).final_plan()
        return replace(plan, basis_name=distinct_bases(plan.bases)[self.basis].name)

    def variants(self) -> Iterator["Shell"]:
        """Itself, and each change of one setting."""
        yield self
        yield from (replace(self, length_cycle=int(self.length_cycle * factor)) for factor in (0.2, 5))
        yield replace(self, double_moves=not self.double_moves)
        others = set(range(len(distinct_bases(self.plan.bases)))) - {self.basis}
        yield from (replace(self, basis=basis) for basis in others)


SHELLS = {
    shell.name: shell
    for shell in (
        Shell("hund", 5, 50_000, 50, 40),
        Shell("hund-200", 26, 1_000_000, 200, 90),
        Shell("d-shell", 10, 15_000, 20, 24),
        Shell("spin-orbit", 5, 30_000, 50, 30),
        Shell("iron", 20, 50_000, 50, 50),
        Shell("charge-transfer", 8, 20_000, 100, 44),
        Shell("tilted", 6, 20_000, 25, 40, double_moves=True),
        Shell("monoclinic", 8, 15_000, 25, 30),
    )
}


def compare(shell: Shell, seeds: int) -> bool:
    """Both solvers take turns on one core. Each is averaged over equivalent flavors."""
    run_ctseg(shell, 0, 0.01)  # compiles
    theirs, ours = [], []
    for seed in range(1, seeds + 1):
        theirs.append(run_cthyb(shell, seed))
        ours += [run_ctseg(shell, 2 * seed + half, OUR_SECONDS) for half in (0, 1)]
    mean = class_means(ours[0])
    best, plain, filtered = collected(ours, mean, 0), collected(theirs, mean, 0), collected(theirs, mean, 1)
    signs = [np.mean([run.sign for run in runs]) for runs in (theirs, ours)]
    print(f"  {seeds} runs of cthyb, {plain.seconds:.1f} s each; {2 * seeds} of ctseg, {best.seconds:.1f} s each")
    print(f"  sign: cthyb {signs[0]:.3f}, ctseg {signs[1]:.3f}")
    for band_name, band in BANDS.items():
        (cost, error), (their_cost, their_error), (filtered_cost, _) = (
            runs.log_cost(band, best.varies) for runs in (best, plain, filtered)
        )
        miss = np.abs(filtered.results.mean(axis=0) / best.results.mean(axis=0) - 1)[band].mean()
        print(
            f"  {band_name:12} cthyb {np.exp(their_cost):8.2e}  ctseg {np.exp(cost):8.2e}  "
            f"ratio {np.exp(their_cost - cost):9.3g} ± {np.hypot(error, their_error):3.0%};  "
            f"with l < {shell.legendre}: {np.exp(filtered_cost - cost):9.3g}, differs by {miss:.1%}"
        )
    their_G, our_G = (Runs.of(((mean @ run.G[0, :, :24]).imag, 1) for run in runs) for runs in (theirs, ours))
    return agree("Im G", their_G, our_G, our_G.varies)


def tune_cthyb(shell: Shell, seeds: int) -> None:
    """By the lowest 24 frequencies, whose cost is better known than that of eight."""
    mean = class_means(run_ctseg(shell, 0, 0.5))
    variants = list(shell.variants())
    by_seed = [[run_cthyb(variant, seed) for variant in variants] for seed in range(1, seeds + 1)]
    for variant, solved in zip(variants, zip(*by_seed, strict=True), strict=True):
        runs = collected(list(solved), mean, 0)
        cost, error = runs.log_cost(slice(24), runs.varies)
        settings = (
            f"length_cycle {variant.length_cycle}, double moves {variant.double_moves}, {variant.plan.basis.name}"
        )
        print(f"  {np.exp(cost):8.2e} ± {error:3.0%}, sign {np.mean([run.sign for run in solved]):.2f}: {settings}")


def class_means(solved: Solved) -> np.ndarray:
    """[class, flavor]: averages over the flavors that ctseg has found to be equivalent."""
    members = np.unique(np.abs(solved.G[0, :, :1] - solved.G[0, :, 0]) < 1e-9, axis=0)
    return members / members.sum(axis=1, keepdims=True)


def collected(solved: list[Solved], mean: np.ndarray, estimator: int) -> Runs:
    """Im Σ[seed, n, class]."""
    return Runs.of(((mean @ run.Sigma[estimator]).imag.T, run.seconds) for run in solved)


def run_ctseg(shell: Shell, seed: int, seconds: float) -> Solved:
    """Its time is that of the whole call: set-up, warm-up, all measurements, the analysis and the file."""
    started, changes = time.process_time(), {"solver.seed": seed, "solver.seconds": seconds, "measure.n_nu": N_NU}
    with tempfile.TemporaryDirectory() as folder:
        found = ctseg_cli.run(shell.deck, Path(folder, "run.h5"), changes=changes, threads=1)
    Sigma, G = (np.einsum("aan->an", found[name].mean)[None] for name in ("Sigma_iv", "G_iv"))
    return Solved(Sigma, G, time.process_time() - started, found["sign"].mean)


def cthyb_results(shell: Shell, seed: int, **more: object) -> tuple[dict[str, np.ndarray], float]:
    """What its worker has stored, and the time of measuring alone. Its blocks are the smallest that Δ allows."""
    sampled = shell.plan.sampled.impurity
    beta = sampled.beta
    problem = {
        "beta": beta,
        "V": sampled.interaction.tensor,
        "h": sampled.one_body - sampled.mu * np.eye(sampled.flavors),
        "Delta": sampled.bath.at_tau(beta, np.linspace(0, beta, max(10_000, int(120 * beta)) + 1)),
        "block_of": Flavors.linked_by(sampled.bath.links(beta)).block_of,
    }
    settings = {name: getattr(shell, name) for name in ("seconds", "warmup", "length_cycle", "double_moves")}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "problem.npz"), seed=seed, **problem, **settings, **more)
        command = [CTHYB_PYTHON, HERE / "cthyb_worker.py", "problem.npz", "cthyb.npz"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        found = dict(np.load(Path(folder, "cthyb.npz")))
    return found, float(re.findall(r"Simulation lasted: ([\d.]+)", done.stdout)[0])


def run_cthyb(shell: Shell, seed: int) -> Solved:
    """It measures only G(τ)."""
    sampled, (found, seconds) = shell.plan.sampled.impurity, cthyb_results(shell, seed)
    beta = sampled.beta
    G = transformed(symmetrized(found["G_tau"], shell.plan.sampled.green_row), beta, shell.legendre)
    nu = (2 * np.arange(N_NU) + 1) * np.pi / beta
    inverse_G0 = (1j * nu[:, None, None] + sampled.mu) * np.eye(sampled.flavors) - sampled.one_body
    Sigma = inverse_G0 - np.moveaxis(sampled.bath.at_frequency(nu), -1, 0) - np.linalg.inv(G)
    Sigma, G = (np.einsum("enaa->ean", rotated(matrices, shell.plan.basis.vectors)) for matrices in (Sigma, G))
    return Solved(Sigma, G, seconds, float(found["sign"].real))


def symmetrized(G_tau: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """[τ, a, b], as the mean over equal elements and over transposition."""
    for row in range(rows.max() + 1):
        G_tau[:, rows == row] = G_tau[:, rows == row].mean(axis=1, keepdims=True)
    return (G_tau + adjoint(G_tau)) / 2


def transformed(G_tau: np.ndarray, beta: float, legendre: int) -> np.ndarray:
    """G[as it is or through the Legendre filter, n, a, b]."""
    unit = np.eye(G_tau.shape[1])
    x, n, l = np.linspace(0, 1, len(G_tau)), np.arange(N_NU)[:, None], np.arange(legendre)
    weights = beta * np.gradient(x) * np.where((x == 0) | (x == 1), 0.5, 1)
    nu = (2 * n[..., None] + 1) * np.pi / beta
    # The jump at τ = 0 is transformed exactly.
    plain = np.tensordot(weights * np.exp(1j * np.pi * (2 * n + 1) * x), G_tau + unit / 2, 1) + unit / (1j * nu)
    polynomials = np.polynomial.legendre.legvander(2 * x - 1, legendre - 1) * np.sqrt(2 * l + 1)
    G_l = np.tensordot(polynomials.T * weights, G_tau, 1)
    jump = -2 * np.sqrt(2 * l + 1) / beta * (l % 2 == 0)
    G_l += np.multiply.outer(jump, unit - np.tensordot(jump, G_l, 1)) / (jump @ jump)  # TRIQS's enforce_discontinuity
    to_frequencies = (-1.0) ** n * 1j ** (l + 1) * np.sqrt(2 * l + 1) * spherical_jn(l, (n + 0.5) * np.pi)
    return np.array([plain, np.tensordot(to_frequencies, G_l, 1)])


def updates() -> None:
    """The time of an update, with the measurements shared out, against the order and with a plasmon."""
    plasmon = {"screening.kind": "plasmon", "screening.omega0": 10.0, "screening.U_scr": 3.7}
    rows = {
        "β = 40": (SHELLS["hund"], {}),
        "β = 40, plasmon": (SHELLS["hund"], plasmon | {"model.U": 6.0, "model.mu": 2.3}),
        "β = 200": (SHELLS["hund-200"], {}),
        "d shell": (SHELLS["d-shell"], {}),
    }
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in rows}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(3):
            for name, (shell, changes) in rows.items():
                changes = changes | {"solver.seed": seed, "solver.seconds": 2.0}
                found = ctseg_cli.run(shell.deck, Path(folder, "run.h5"), changes=changes, threads=1, overwrite=True)
                times[name].append((2e6 / found.run["updates"], found["order"].mean.sum()))
    for name, runs in times.items():
        print("  {:16} {:5.2f} µs for an update, at order {:.0f}".format(name, *np.median(runs, axis=0)))
