"""Cost = variance × CPU seconds, with the variance taken over independent seeds."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import digamma, stdtr

from workloads import Workload, alps_variants, run_alps, run_ctseg

Run = tuple[np.ndarray, float]
HARMLESS = 1.1
"""Averaging that gains nothing can still raise a variance from 16 seeds by about this factor, through chance."""


@dataclass
class Runs:
    results: np.ndarray  # [seed, ...]
    seconds: float

    @classmethod
    def of(cls, runs: Iterable[Run]) -> "Runs":
        results, seconds = zip(*runs, strict=True)
        return cls(np.array(results), float(np.mean(seconds)))

    def estimator(self, index: int) -> "Runs":
        """Of Σ, the imaginary part."""
        results = self.results[:, index]
        return Runs(results.imag if np.iscomplexobj(results) else results, self.seconds)

    @property
    def varies(self) -> np.ndarray:
        """Symmetry makes some numbers exactly zero."""
        return self.results.std(axis=0) > 0

    def log_cost(self, band: slice | int, counted: np.ndarray) -> tuple[float, float]:
        """The logarithm of the geometric mean over a band, and its jackknife error."""
        values = self.results[:, band][:, counted[band]]

        def mean_log_variance(values: np.ndarray) -> float:
            half = (len(values) - 1) / 2  # the logarithm of a variance from few samples comes out low
            return np.log(values.var(axis=0, ddof=1)).mean() + np.log(half) - digamma(half)

        left_out = [mean_log_variance(np.delete(values, seed, axis=0)) for seed in range(len(values))]
        return mean_log_variance(values) + np.log(self.seconds), np.std(left_out) * np.sqrt(len(values) - 1)


def compare(workload: Workload, seeds: int, jobs: int) -> bool:
    """Prints the costs, and returns whether the two solvers agree and ALPS was treated fairly."""

    def one_of_each(seed: int) -> tuple[Run, list[Run]]:
        return apart(run_alps, workload, seed), apart(ctseg_twice, workload, seed)

    apart(run_ctseg, workload, 0, 0.01)  # compile
    with ThreadPoolExecutor(jobs) as pool:
        theirs, pairs = zip(*pool.map(one_of_each, range(1, seeds + 1)), strict=True)
    both, ours = Runs.of(theirs), Runs.of(run for pair in pairs for run in pair)
    *averages, untouched = (both.estimator(index) for index in range(both.results.shape[1]))
    best = ours.estimator(0)
    print(f"  {seeds} runs of ALPS, {both.seconds:.1f} s each; {2 * seeds} of ctseg, {ours.seconds:.1f} s each")
    passed = True
    for name, band in workload.bands.items():
        # ALPS gets its cheapest average that is right. Its own Σ is not, where its chain freezes into one moment.
        right = [runs for runs in averages if pulls_pass(runs, best, in_band(best.varies, band))] or averages[:1]
        alps = min(right, key=partial(Runs.log_cost, band=band, counted=best.varies))
        (alps_cost, alps_error), (cost, error) = (runs.log_cost(band, best.varies) for runs in (alps, best))
        line = f"  {name:14} ALPS {np.exp(alps_cost):8.2e}  ctseg {np.exp(cost):8.2e}  "
        line += f"ratio {np.exp(alps_cost - cost):7.0f} ± {np.hypot(alps_error, error):3.0%}"
        if workload.quantity == "Sigma":
            one_sided = ours.estimator(1).log_cost(band, best.varies)[0]
            line += f"  = sampling {np.exp(alps_cost - one_sided):4.0f} × estimator {np.exp(one_sided - cost):.3g}"
        averaged = np.exp(alps_cost - untouched.log_cost(band, best.varies)[0])
        is_fair = averaged < HARMLESS or not pulls_pass(untouched, best, in_band(best.varies, band))
        passed &= is_fair
        line += f";  average {[runs is alps for runs in averages].index(True)} of {len(right)} that are right"
        print(f"{line};  our averaging multiplies ALPS's variance by {averaged:.2f}" + ": UNFAIR" * (not is_fair))
    if workload.quantity == "Sigma":
        real_parts = Runs(both.results[:, 1].real, both.seconds), Runs(ours.results[:, 0].real, ours.seconds)
        passed &= agree("Re Σ", *real_parts, counted=real_parts[0].varies)
    return agree("the results", averages[0], best, best.varies) and bool(passed)


def in_band(counted: np.ndarray, band: slice | int) -> np.ndarray:
    inside = np.zeros_like(counted)
    inside[band] = counted[band]
    return inside


def differences(first: Runs, second: Runs, counted: np.ndarray) -> np.ndarray:
    """Between the means, in error bars."""
    error = np.sqrt(sum(runs.results.var(axis=0, ddof=1) / len(runs.results) for runs in (first, second)))
    return np.abs(first.results.mean(axis=0) - second.results.mean(axis=0))[counted] / error[counted]


def pulls_pass(first: Runs, second: Runs, counted: np.ndarray) -> bool:
    """Student's test on every number, allowing for how many there are."""
    pulls = differences(first, second, counted)
    return bool(2 * stdtr(len(first.results) - 1, -pulls.max()) * pulls.size > 0.002)


def agree(what: str, first: Runs, second: Runs, counted: np.ndarray) -> bool:
    pulls, agreed = differences(first, second, counted), pulls_pass(first, second, counted)
    print(
        f"  {what} {'agree' if agreed else 'DISAGREE'}: {pulls.size} numbers differ by "
        f"{np.sqrt(np.mean(pulls**2)):.2f} error bars as a root mean square, and by {pulls.max():.1f} at most"
    )
    return bool(agreed)


def tune_alps(workload: Workload, seeds: int, jobs: int) -> None:
    variants = list(alps_variants(workload))
    with ThreadPoolExecutor(jobs) as pool:
        by_seed = pool.map(lambda seed: [apart(run_alps, workload, seed, v) for v in variants], range(1, seeds + 1))
    for variant, both in zip(variants, map(Runs.of, zip(*by_seed, strict=True)), strict=True):
        runs = both.estimator(0)
        costs = (runs.log_cost(band, runs.varies) for band in workload.bands.values())
        print("  " + "  ".join(f"{np.exp(cost):8.2e} ± {error:3.0%}" for cost, error in costs) + f"  {variant}")


def ctseg_twice(workload: Workload, seed: int) -> list[Run]:
    run_ctseg(workload, 0, 0.01)  # loads the kernel, as importing ALPS loads its own
    return [run_ctseg(workload, 2 * seed + half) for half in (0, 1)]


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """Call it in a process of its own. ALPS cannot run twice in one, and may crash as it exits."""
    code = (
        "import os, pickle, sys; function, arguments = pickle.load(sys.stdin.buffer); "
        "pickle.dump(function(*arguments), sys.stdout.buffer); sys.stdout.flush(); os._exit(0)"
    )
    call = pickle.dumps((function, arguments))
    done = subprocess.run([sys.executable, "-c", code], input=call, capture_output=True, cwd=Path(__file__).parent)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return pickle.loads(done.stdout)
