"""The stages of a run, and its checkpoints."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ..archive.checkpoint import Checkpoint
from ..archive.layout import UNFINISHED, SolvedSite, write_archive
from ..archive.read import load, read_checkpoint
from ..dft.espresso import ProgramFailed
from ..errors import CtsegError, InputError, Stopped
from ..estimate.diagnostics import not_finite
from ..estimate.results import Results
from ..model.memory import bytes_per_bin, vertex_bytes_per_bin
from ..model.plan import Effort, Plan
from ..model.problem import Problem
from ..model.screening import Screening
from ..parallel.team import Team
from .charge import ChargeLoop, dft_folder
from .copy_solves import CopySolve
from .integration import Integration
from .loop import Loop
from .outcome import Outcome
from .precision import MARGIN, Precision, next_updates
from .progress import DFT, FREE_ENERGY, Listener, Progress
from .response import FINAL_OVER_PROBE, PROBE_EFFORT
from .solve import Chains, Solve, bins_for
from .thermodynamics import add_thermodynamics

QUICK_ESTIMATE_BYTES = 1e6
"""Bins up to this size are evaluated at every checkpoint. Larger ones would delay a stop."""
SAVING = 10
"""Between two checkpoints lies at least this many times as long as writing one takes."""


class Run:
    """Each stage solves the inequivalent sites in turn, each on all threads and ranks."""

    def __init__(
        self,
        problem: Problem,
        output: Path,
        team: Team,
        listener: Listener,
        spare_bytes: float = math.inf,
        charge: ChargeLoop | None = None,
    ) -> None:
        self.problem, self.output, self.team, self.listener = problem, output, team, listener
        self.status = "running"
        self.started = time.monotonic()
        self.saved_at = time.monotonic()
        self.save_seconds = 0.0
        sampling = problem.sampling
        self.chains = [
            Chains(sampling.seed, sampling.warmup, sampling.measure_every, site, spare_bytes=spare_bytes)
            for site in range(len(problem.sites))
        ]
        self.loop = Loop(problem) if problem.is_loop else None
        self.charge = charge
        if charge and self.loop:
            charge.judge(self.loop)
        self.solves: list[Solve] = []
        self.copy_solves: list[CopySolve] = []
        self.integrations: list[Integration] = []
        self.precision: Precision | None = None
        self.expected_updates = 0.0
        """Of the last solve, once its error bar says what the precision will take."""
        self._new_solves()

    def restored(self) -> "Run":
        """Take up the checkpoint in the output."""
        earlier = load(self.output, whole_vertices=False)
        checkpoint = read_checkpoint(self.output)
        self.status = earlier.status
        self.started = time.monotonic() - earlier.run["wall_seconds"]
        for chains, stored in zip(self.chains, checkpoint.sites, strict=True):
            chains.restore(stored)
        if self.loop and checkpoint.loop:
            sites = self.problem.solved_sites + [copy.site for copy in self.problem.rotated_copies]
            self.loop.restore(checkpoint.loop, [earlier.of_site(site).iterations for site in sites])
        if self.loop and checkpoint.dft:
            self.charge = ChargeLoop(self.problem, dft_folder(self.output), self.team.alarm.check)
            self._follow(self.charge.restore(checkpoint.dft, earlier.dft))
            self.charge.judge(self.loop)
        # New limits on the iterations can end or reopen the loop. The solves in hand are then other ones.
        self._new_solves()
        if checkpoint.stage == self.stage:
            for solve, site in zip(self.solves, checkpoint.sites, strict=True):
                solve.restore(site.solve)
            for copy_solve, stored in zip(self.copy_solves, checkpoint.copies, strict=False):
                copy_solve.restore(stored)
            if checkpoint.integrations and all(solve.is_complete(self.effort) for solve in self.solves):
                self._new_integrations()
                for integration, tree in zip(self.integrations, checkpoint.integrations, strict=True):
                    integration.restore(tree)
        if "precision" in earlier.run:
            self.precision = Precision(earlier.run["precision"], 0.0)
        return self

    @property
    def stage(self) -> str:
        """As `Loop.stage`. A lone solve is the final one."""
        return self.loop.stage if self.loop else "final"

    @property
    def effort(self) -> Effort:
        """Of each site's solve in this stage."""
        sampling = self.problem.sampling
        length = self.loop.length if self.loop else 1.0
        if self.stage == "iteration":
            return sampling.effort * length
        if self.stage == "probe":
            final_share = sampling.final_effort.times(sampling.effort) / FINAL_OVER_PROBE
            return sampling.effort * (length * max(PROBE_EFFORT, final_share))
        if not sampling.precision:
            return sampling.final_effort * length
        goals = [max(solve.ledger.goal_updates, int(solve.ledger.updates)) for solve in self.solves]
        return Effort(max(int(length * (sampling.final_effort.updates or 0)), *goals, 0))

    @property
    def _chain_count(self) -> int:
        return self.problem.sampling.chains or self.team.workers

    def complete(self) -> str:
        """Do all that is left, and return the status."""
        is_sampled = self.stage == "final" and all(solve.is_complete(self.effort) for solve in self.solves)
        goal = self.problem.sampling.precision
        is_precise = not goal or (self.precision is not None and self.precision.total <= goal)
        if is_sampled and is_precise and self.status not in UNFINISHED:
            return self.status
        for chains, solve in zip(self.chains, self.solves, strict=True):
            solve.use_chains(chains, self._chain_count)
        try:
            self._save("running", self._results_so_far())
        except CtsegError as failure:
            raise InputError(str(failure)) from None
        try:
            self._iterate()
            self._sample(self.effort)
            while goal and self._goes_further(goal):
                pass
            self._sample_copies()
            self._integrate()
            if self.charge and self.charge.lacks_momenta:
                self._run_dft(self.charge.with_path)
            self.team.release()
            outcome = self._outcome()
            results = outcome.of_solved_sites(self.team.alarm.check)
            if self.integrations:
                add_thermodynamics(self.problem, self.loop, outcome.solutions, self.integrations, results)
            if self.charge:
                self.charge.finish(results)
            outcome.add_window_density(results[0])
            of_copies = outcome.of_copies(results, self.copy_solves, self.team.alarm.check)
        except Stopped:
            self._save("stopped", self._results_so_far())
            reason = self.team.alarm.reason or "a signal"
            raise Stopped(f"Stopped by {reason}. {self.output} holds a checkpoint: go on with --resume.") from None
        except ProgramFailed as failure:
            self._save("stopped")
            raise CtsegError(f"{failure} {self.output} holds a checkpoint: go on with --resume.") from None
        if self.charge:
            self.charge.clean_up()
        status = "done" if self.loop is None else "converged" if self.loop.converged else "not converged"
        if any(map(not_finite, results)):
            status = "failed"
        self.precision = Precision.of(results)
        if goal and self.precision.total > goal:
            results[0].warnings.append(
                f"The precision is {self.precision.total:.2g}, not {goal:g}: the loop's own noise is too large. Raise "
                "[dmft] max_iterations, and go on with --resume."
            )
        self._save(status, results + of_copies)
        return status

    def _iterate(self) -> None:
        while self.loop and self.stage != "final":
            charge = self.charge if self.stage == "iteration" else None
            if charge and charge.next_density:
                self._run_dft(charge.with_new_bands)
                self._new_solves()
            self._sample(self.effort)
            solutions = self._outcome().solutions
            if charge and charge.is_feeding_back:
                if not charge.has_wave_functions:
                    self._run_dft(charge.with_new_bands)
                self._run_dft(partial(charge.fed_back, self.loop, solutions))
            self.loop.advance(solutions)
            if charge:
                charge.judge(self.loop)
            del solutions
            self._new_solves()
            if time.monotonic() - self.saved_at > SAVING * self.save_seconds:
                self._save("running")

    def _run_dft(self, step: Callable[[], Problem]) -> None:
        assert self.loop
        self.listener(Progress(DFT, self.loop.iterations + 1, 0.0, None, self.loop.histories[0]))
        self._follow(step())

    def _follow(self, problem: Problem) -> None:
        assert self.loop
        self.problem = problem
        self.loop.follow(problem)

    def _goes_further(self, goal: float) -> bool:
        """Take a step toward this precision, if one is needed: a longer last solve, or longer iterations before it."""
        loop = self.loop
        done = self.effort.updates or 0
        outcome = self._outcome()
        reached = Precision.of(outcome.of_solved_sites())
        may_iterate = loop and loop.converged and loop.iterations < self.problem.iteration.max_iterations
        if loop and may_iterate and (factor := reached.lengthening(goal, loop.bath_noise)) > 1:
            loop.lengthen(factor)
            self._new_solves()
            self._iterate()
            self._sample(self.effort)
            return True
        if (factor := reached.factor_needed(goal, outcome.solutions)) > 1:
            self.expected_updates = MARGIN * factor * done
            self._sample(Effort(next_updates(done, factor)))
        return factor > 1

    def _new_solves(self) -> None:
        """All sites get the same number of bins, so that their samples can be combined."""
        self.solves, self.integrations = [], []  # frees their bins
        self.expected_updates = 0.0
        plans = self._plans()
        bins = bins_for(plans[0], self.effort, self.team.workers)
        self.solves = [Solve(chains.adapted(plan), bins=bins) for chains, plan in zip(self.chains, plans, strict=True)]
        self.copy_solves = CopySolve.all_after(self.problem, self.solves) if self.stage == "final" else []

    def _plans(self) -> list[Plan]:
        problem, loop = self.problem, self.loop
        sites = loop.conditions.sites(loop.current_input) if loop else problem.sites
        if loop and self.stage != "final":
            return [loop.conditions.plan(*site, is_probe=self.stage == "probe") for site in enumerate(sites)]
        # The loop's last sum over k needs Σ on all of its own frequencies.
        least_nu = loop.conditions.measure.n_nu if loop and problem.wannier else 1
        return [
            Plan(site, problem.measure, problem.symmetrize, least_nu=least_nu, modes_of=problem.modes_of(index))
            for index, site in enumerate(sites)
        ]

    def _sample(self, effort: Effort) -> None:
        self._run(self.solves, self.chains, effort, self.stage)

    def _sample_copies(self) -> None:
        for copy_solve in self.copy_solves:
            solve, chains = copy_solve.solve, copy_solve.chains
            solve.use_chains(chains, self._chain_count)
            effort = self.effort * copy_solve.copy.share_of_last_solve(solve.plan.measure)
            self._run([solve], [chains], effort, "copy")

    def _new_integrations(self) -> None:
        sites = zip(self.solves, self.chains, strict=True)
        self.integrations = [Integration(solve, chains, self.effort, self.team.workers) for solve, chains in sites]

    def _integrate(self) -> None:
        """Each site's solves for the free energy take as long together as its last solve."""
        if self.problem.measure.free_energy and not (self.integrations and self.integrations[0].effort == self.effort):
            self._new_integrations()
        for integration in self.integrations:
            while solve := integration.solve:
                solve.use_chains(integration.chains, self._chain_count)
                self._run([solve], [integration.chains], integration.effort_in_hand, FREE_ENERGY)
                integration.advance()

    def _run(self, solves: list[Solve], chains: list[Chains], effort: Effort, stage: str) -> None:
        report = partial(self._report, solves, effort, stage)

        def after_round() -> None:
            report()
            interval = max(self.problem.sampling.checkpoint_seconds, SAVING * self.save_seconds)
            if time.monotonic() - self.saved_at > interval:
                self._save("running", self._results_so_far())

        report()
        for solve, of_site in zip(solves, chains, strict=True):
            solve.run(self.team, of_site, effort, after_round, report)

    def _report(self, solves: list[Solve], effort: Effort, stage: str, warming_order: float | None = None) -> None:
        if stage == "final" and self.expected_updates > (effort.updates or 0):
            effort = Effort(int(self.expected_updates))
        share = sum(min(solve.share_done(effort), 1.0) for solve in solves) / len(solves)
        spent = sum(solve.ledger.seconds for solve in solves)
        left = spent * (1 - share) / share if share else len(solves) * effort.seconds or None
        if stage == FREE_ENERGY:
            share = sum(integration.share_done for integration in self.integrations) / len(self.integrations)
            left = (1 - share) * sum(solve.ledger.seconds for solve in self.solves)
        iteration = self.loop.iterations + 1 if self.loop and stage == "iteration" else None
        history = self.loop.histories[0] if self.loop else Results()
        self.listener(Progress(stage, iteration, share, left, history, warming_order))

    def _outcome(self) -> Outcome:
        return Outcome(self.problem, self.loop, self.solves)

    def _results_so_far(self) -> list[Results] | None:
        plan = self.solves[0].plan
        is_quick = bytes_per_bin(plan) - vertex_bytes_per_bin(plan) < QUICK_ESTIMATE_BYTES
        filled = {len(solve.bins.filled) for solve in self.solves}
        are_ready = len(filled) == 1 and min(filled) >= 2
        return self._outcome().of_solved_sites() if self.stage == "final" and is_quick and are_ready else None

    def _save(self, status: str, results: list[Results] | None = None) -> None:
        """`results` may end before the rotated copies."""
        began = time.monotonic()
        loop = self.loop
        Lambda = Screening.none(self.problem.impurity.flavors)
        if loop:
            Lambda = loop.conditions.retarded_part(loop.current_input)
        impurities = [solve.plan.impurity for solve in self.solves]
        impurities += [copy.impurity(impurities[copy.number]) for copy in self.problem.rotated_copies]
        sites = [
            SolvedSite(impurity, Lambda, of_site, history)
            for impurity, of_site, history in zip_longest(impurities, results or [], loop.histories if loop else [])
        ]
        in_hand = [chains.to_store(solve) for chains, solve in zip(self.chains, self.solves, strict=True)]
        of_copies = [copy_solve.chains.to_store(copy_solve.solve) for copy_solve in self.copy_solves]
        integrations = [integration.to_store() for integration in self.integrations]
        checkpoint = Checkpoint(self.stage, in_hand, loop.to_store() if loop else None, of_copies, integrations)
        if self.charge:
            checkpoint = replace(checkpoint, dft=self.charge.to_store())
        problem = loop.conditions.as_analysed(loop.current_input) if loop else self.problem
        write_archive(
            self.output,
            problem,
            status,
            sites,
            self._figures(),
            checkpoint,
            self.charge.record if self.charge else None,
        )
        self.saved_at = time.monotonic()
        self.save_seconds = self.saved_at - began

    def _figures(self) -> dict[str, Any]:
        """Those of a solve are the first site's."""
        solve = self.solves[0]
        figures = {
            "chains": len(self.chains[0].states),
            "ranks": self.team.ranks.size,
            "threads": self.team.threads,
            "wall_seconds": time.monotonic() - self.started,
            "bins": len(solve.bins.filled),
            "sampling_seconds": min(solve.ledger.seconds, time.monotonic() - self.started),
            "updates": int(solve.bins["updates"].sum()) if solve.bins.sums else 0,
            "measurements": int(solve.bins["count"].sum()) if solve.bins.sums else 0,
        }
        if self.problem.lattice and self.problem.lattice.is_staggered:
            figures["staggered"] = True
        if self.precision:
            figures["precision"] = self.precision.total
        if self.loop and (verdict := self.loop.verdict):
            figures |= {name: getattr(verdict, name) for name in ("distance", "window", "slope")}
            figures |= {
                "iterations": self.loop.iterations,
                "probes": self.loop.probing.probes,
                "lengthened": self.loop.length,
            }
        return figures
