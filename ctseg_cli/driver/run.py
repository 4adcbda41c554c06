"""A run from its deck to its archive."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..archive.lock import sole_writer
from ..archive.read import load, read_checkpoint
from ..archive.write import FORMAT, FORMAT_VERSION, Tagged, write_file
from ..deck.job import Job
from ..errors import CtsegError, InputError, Stopped
from ..estimate.approximations import add_rescaled_Sigma, apply_dala
from ..estimate.jackknife import Results
from ..estimate.solution import Solution
from ..model.memory import bytes_per_bin, vertex_bytes_per_bin
from ..model.plan import Effort, Plan
from ..model.screening import Screening
from ..parallel.team import Team
from ..qmc.state import MOVES
from ..version import __version__
from .loop import Loop
from .resources import check_resources
from .response import PROBE_EFFORT
from .resume import continued_seed
from .solve import Chains, Solve

QUICK_ESTIMATE_BYTES = 1e6
"""Bins up to this size are evaluated at every checkpoint. Larger ones would delay a stop."""


@dataclass(frozen=True)
class Progress:
    """Sent at the start of each solve, after each of its rounds, and at the end of each iteration."""

    stage: str  # "iteration", "probe" or "final"
    iteration: int | None  # counted from 1; None in the other stages
    share_done: float
    seconds_left: float | None  # of this solve
    history: Results


Listener = Callable[[Progress], None]


def default_output(deck: Path) -> Path:
    return Path(f"{deck.stem}.h5")


def run_job(
    job: Job,
    output: Path,
    team: Team,
    resume: bool = False,
    overwrite: bool = False,
    listener: Listener = lambda _: None,
) -> str:
    """Returns the archive's status. At a stop it writes a checkpoint and raises `Stopped`."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite exclude each other. Give one of them.")
    check_resources(job, team.threads, team.workers)
    with sole_writer(output), threadpool_limits(1):
        if output.exists() and not (resume or overwrite):
            raise InputError(
                f"{output} exists. Use --resume to go on with it, --overwrite to replace it, or -o for another name."
            )
        if output.exists() and job.source.path.exists() and output.samefile(job.source.path) and not resume:
            raise InputError(f"{output} is the deck itself. Choose another path with -o.")
        return Run(job, output, team, listener, resume and output.exists()).complete()


class Run:
    def __init__(self, job: Job, output: Path, team: Team, listener: Listener, resume: bool) -> None:
        self.output, self.team, self.listener = output, team, listener
        if resume:
            seed = continued_seed(job, output)
            job = replace(
                job, seed=seed, parameters=job.parameters | {"solver": job.parameters["solver"] | {"seed": seed}}
            )
        self.job = job
        earlier = load(output, whole_vertices=False) if resume else None
        stored = read_checkpoint(output) if resume else {}
        self.status = earlier.status if earlier else "running"
        self.started = time.monotonic() - (earlier.run["wall_seconds"] if earlier else 0)
        self.saved_at, self.save_seconds = time.monotonic(), 0.0

        self.chains = Chains(job.seed, job.solver.warmup, job.solver.measure_every)
        if resume:
            self.chains.states = np.split(stored["chains"], stored["chain_ends"][:-1])
            self.chains.spawned = stored["spawned"]
        self.loop = Loop(job, stored.get("loop"), earlier.iterations if earlier else None) if job.is_loop else None
        # New limits on the iterations can end or reopen the loop. The solve in hand is then another one.
        stage = stored.get("stage", "final" if stored.get("in_last_solve") else "iteration")
        self.solve = self._solve(stored["solve"] if resume and stage == self.stage else None)

    @property
    def stage(self) -> str:
        return self.loop.stage if self.loop else "final"

    @property
    def in_last_solve(self) -> bool:
        return self.stage == "final"

    @property
    def effort(self) -> Effort:
        return (
            self.job.final_effort
            if self.in_last_solve
            else self.job.effort * (PROBE_EFFORT if self.stage == "probe" else 1)
        )

    def complete(self) -> str:
        if self.status not in ("running", "stopped") and self.in_last_solve and self.solve.is_complete(self.effort):
            return self.status
        count = self.job.solver.chains or self.team.workers
        if count != len(self.chains.states):
            self.chains.resize(count, self.job.impurity.flavors)
            self.solve.ledger.chains = 0
        try:
            self._save("running", self._results_so_far())
        except CtsegError as problem:
            raise InputError(str(problem)) from None
        try:
            while self.loop and not self.in_last_solve:
                self._sample()
                self.loop.advance(Solution(self.solve.plan, self.solve.bins))
                self.solve = self._solve()
                self._save("running")
            self._sample()
            self.team.release()
            results = self._results(with_vertices=True)
        except Stopped:
            self._save("stopped", self._results_so_far())
            reason = self.team.alarm.reason or "a signal"
            raise Stopped(f"Stopped by {reason}. {self.output} holds a checkpoint: go on with --resume.") from None
        status = "done" if self.loop is None else "converged" if self.loop.converged else "not converged"
        self._save(status, results)
        return status

    def _solve(self, stored: dict[str, Any] | None = None) -> Solve:
        job, loop = self.job, self.loop
        if loop is None:
            return Solve(Plan(job.impurity, job.measure, job.symmetrize), stored)
        plan = loop.conditions.plan(loop.conditions.impurity(loop.current_input), self.stage == "probe")
        return Solve(replace(plan, measure=job.measure, brief=False) if self.in_last_solve else plan, stored)

    def _sample(self) -> None:
        def after_round() -> None:
            self._report()
            if time.monotonic() - self.saved_at > max(self.job.solver.checkpoint_seconds, 10 * self.save_seconds):
                self._save("running", self._results_so_far())

        self._report()
        self.solve.run(self.team, self.chains, self.effort, after_round)

    def _report(self) -> None:
        share, spent = self.solve.share_done(self.effort), self.solve.ledger.seconds
        left = spent * (1 - share) / share if share else self.effort.seconds or None
        iteration = self.loop.iterations + 1 if self.loop and self.stage == "iteration" else None
        self.listener(Progress(self.stage, iteration, share, left, self.loop.history if self.loop else Results()))

    def _results_so_far(self) -> Results | None:
        plan = self.solve.plan
        quick = bytes_per_bin(plan) - vertex_bytes_per_bin(plan) < QUICK_ESTIMATE_BYTES
        return (
            self._results(with_vertices=False)
            if self.in_last_solve and quick and len(self.solve.bins.filled) >= 2
            else None
        )

    def _results(self, with_vertices: bool) -> Results:
        job, solution = self.job, Solution(self.solve.plan, self.solve.bins)
        results = solution.results()
        if with_vertices:
            solution.add_vertices(results, self.team.alarm.check)
        if self.loop:
            self.loop.finish(results, solution)
        mu_shift = job.model.mu - job.impurity.mu
        true = replace(job.model, bath=solution.plan.impurity.bath, mu=solution.plan.impurity.mu + mu_shift)
        if job.approximation == "dala":
            apply_dala(results, solution, true, job.lattice)
        elif job.approximation == "lang-firsov":
            add_rescaled_Sigma(results, solution.plan.impurity, true)
        results.arrays["moves"] = MOVES  # type: ignore[assignment]
        return results

    def _save(self, status: str, results: Results | None = None) -> None:
        began, job, loop, impurity = time.monotonic(), self.job, self.loop, self.solve.plan.impurity
        Lambda = loop.conditions.retarded_part(loop.current_input) if loop else Screening.none(impurity.flavors)
        model = job.model
        content = {
            "input": {
                "deck": job.source.text,
                "parameters": json.dumps(job.parameters, indent=1),
                "model": {
                    "beta": model.beta,
                    "mu": model.mu,
                    "levels": model.levels,
                    "U": model.U,
                    "U_scr": model.U_scr,
                    "Z_B": model.screening.Z_B,
                },
                "seed": job.seed,
                "tables": {name: vars(table) for name, table in job.source.tables.items()},
            },
            "result": results and results.quantities | results.arrays,
            "iterations": loop and loop.history.quantities | loop.history.arrays,
            "poles": {
                "bath": {"energies": impurity.bath.energies, "weights": impurity.bath.weights},
                "screening": {"energies": impurity.screening.modes, "weights": impurity.screening.weights},
                "Lambda": {"energies": Lambda.modes, "weights": Lambda.weights},
            },
            "warnings": results.warnings if results else [],
            "notes": job.notes,
            "run": self._run_figures(),
            "checkpoint": {
                "chains": np.concatenate(self.chains.states),
                "chain_ends": np.cumsum([len(state) for state in self.chains.states]),
                "spawned": self.chains.spawned,
                "stage": self.stage,
                "solve": self.solve.to_store(),
                "loop": loop and loop.to_store(),
            },
        }
        attributes = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "ctseg_version": __version__,
            "status": status,
        }
        write_file(self.output, Tagged(content, attributes))
        self.saved_at = time.monotonic()
        self.save_seconds = self.saved_at - began

    def _run_figures(self) -> dict[str, Any]:
        bins, verdict = self.solve.bins, self.loop and self.loop.verdict
        figures = {
            "chains": len(self.chains.states),
            "ranks": self.team.ranks.size,
            "threads": self.team.threads,
            "wall_seconds": time.monotonic() - self.started,
            "bins": len(bins.filled),
            "sampling_seconds": self.solve.ledger.seconds,
            "updates": int(bins["updates"].sum()) if bins.sums else 0,
            "measurements": int(bins["count"].sum()) if bins.sums else 0,
        }
        if self.loop and verdict:
            figures |= {
                "iterations": self.loop.iterations,
                "distance": verdict.distance,
                "window": verdict.window,
                "slope": verdict.slope,
            }
        return figures
