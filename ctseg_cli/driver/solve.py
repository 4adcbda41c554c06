"""One impurity solve, sampled in rounds.

After each round the chains' states and the bins agree with each other, so the solve can be stored there. An
interrupted round is dropped and made again, with the same bits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..archive.checkpoint import SiteCheckpoint, SolveCheckpoint
from ..estimate.bins import Bins
from ..model.basis import distinct_bases
from ..model.memory import bin_count, bytes_per_bin, vertex_bytes_per_bin
from ..model.plan import Effort, Plan
from ..parallel.team import Team
from ..qmc.clock import working_time
from ..qmc.kernel import HURRIED, ChainState, kernel_for
from .basis_trial import with_best_sign
from .widening import wide_enough

ROUND_SECONDS = 2.0
"""At most this much sampling is lost at a stop, unless the sums are so large that moving them would dominate."""
BYTES_PER_SECOND = 10e6

FREE_WARM_UP = 4.0
"""So many seconds of a warm-up come on top of a solve's own."""

BIN_OVER_OVERHEAD, FEWEST_BINS = 8.0, 16
"""A bin's sampling should take this many times as long as its transforms and estimates."""

FEWEST_FOR_MATRICES = 32
"""With fewer bins an error bar is so noisy that of thousands of numbers some would lie six bars from the truth."""


def bins_for(plan: Plan, effort: Effort, workers: int) -> int:
    """A short solve gets fewer and longer bins. That saves time, and keeps them beyond the autocorrelation time."""
    count = bin_count(plan)
    if effort.updates:
        return count
    rows = plan.green_row.max() + 1
    transforms = 3e-7 * plan.cells * rows
    rebuild = 1e-10 * np.sum(plan.impurity.free_order**3)
    overhead = 1.5e-3 + transforms + rebuild + 2e-8 * vertex_bytes_per_bin(plan)
    fewest = FEWEST_BINS if plan.brief or rows == 1 else FEWEST_FOR_MATRICES
    while count > fewest and effort.seconds * workers < BIN_OVER_OVERHEAD * overhead * count:
        count //= 2
    return count


@dataclass
class Chains:
    """The chains of one site, kept from one solve to the next."""

    seed: int
    warmup: int | None = None
    measure_every: int | None = None
    site: int = 0
    states: list[ChainState] = field(default_factory=list)
    spawned: int = 0
    """Streams used so far. A dropped chain's stream is never used again."""
    basis_name: str | None = None
    """That of `Plan`, once they have tried the bases."""
    widenings: int = 0
    """As in `Plan`."""
    spare_bytes: float = math.inf
    """The memory that a wider truncation may take."""

    def adapted(self, plan: Plan) -> Plan:
        """The same plan, unless they have found a better basis or a wider truncation."""
        if not (self.basis_name or self.widenings):
            return plan
        return replace(plan, basis_name=self.basis_name or "", widenings=self.widenings)

    def to_store(self, solve: "Solve") -> SiteCheckpoint:
        return SiteCheckpoint(self.states, self.spawned, solve.to_store(), self.basis_name, self.widenings)

    def restore(self, stored: SiteCheckpoint) -> None:
        self.states, self.spawned = stored.chains, stored.spawned
        self.basis_name, self.widenings = stored.basis_name, stored.widenings

    def resize(self, count: int, plan: Plan) -> None:
        """Drop chains, or start new ones, until there are `count`."""
        del self.states[count:]
        while len(self.states) < count:
            stream = (self.spawned, self.site) if self.site else (self.spawned,)
            self.states.append(kernel_for(plan.impurity).new_chain(plan, self.seed, stream))
            self.spawned += 1


@dataclass
class Ledger:
    """How far a solve has come. A *stretch* is the sampling toward one goal with one number of chains."""

    seconds: float = 0.0
    updates: float = 0.0  # for each chain
    goal_seconds: float = 0.0
    goal_updates: int = 0
    chains: int = 0  # that have been warmed up for this solve
    stretch: float = 0.0  # seconds or updates
    rounds: int = 0
    rounds_done: int = 0
    hurried: int = 0  # chains whose warm-up was cut short


LEDGER_FIELDS = {
    "seconds": "seconds",
    "updates": "updates",
    "goal_seconds": "goal_seconds",
    "goal_updates": "goal_updates",
    "chains": "chains",
    "stretch": "stretch",
    "rounds": "rounds",
    "rounds_done": "rounds_done",
    "hurried": "hurried",
}
"""A checkpoint's name for each field of `Ledger`. The names on the left never change."""


class Solve:
    """The bins of one plan, and how far they have been filled."""

    def __init__(self, plan: Plan, bins: int | None = None) -> None:
        self.plan = plan
        self.kernel = kernel_for(plan.impurity)
        self.ledger = Ledger()
        self.bins = Bins(bins or bin_count(plan))

    def to_store(self) -> SolveCheckpoint:
        """With the tally of each move under its name."""
        sums = {name: values for name, values in self.bins.sums.items() if name != "tally"}
        moves = self.kernel.moves(self.plan) if self.bins.sums else ()
        tallies = {move: self.bins.sums["tally"][:, row] for row, move in enumerate(moves)}
        ledger = {stored: getattr(self.ledger, name) for stored, name in LEDGER_FIELDS.items()}
        return SolveCheckpoint(ledger, self.bins.count, self.bins.slots, sums, tallies)

    def restore(self, stored: SolveCheckpoint) -> None:
        """A move that the checkpoint does not know starts from zero."""
        self.ledger = Ledger(
            **{LEDGER_FIELDS[name]: value for name, value in stored.ledger.items() if name in LEDGER_FIELDS}
        )
        self.bins = Bins(stored.bins, stored.slots, dict(stored.sums))
        if stored.sums:
            self.bins.sums = self.kernel.migrated(self.plan, self.bins.sums)
            rows = [stored.tallies.get(move, np.zeros((stored.bins, 2))) for move in self.kernel.moves(self.plan)]
            self.bins.sums["tally"] = np.stack(rows, axis=1)

    def share_done(self, effort: Effort) -> float:
        return self.ledger.updates / effort.updates if effort.updates else self.ledger.seconds / effort.seconds

    def use_chains(self, chains: Chains, count: int) -> None:
        """With another number than before, all are warmed up again."""
        if count != len(chains.states):
            chains.resize(count, self.plan)
            self.ledger.chains = 0

    def is_complete(self, effort: Effort) -> bool:
        return self.share_done(effort) > 1 - 1e-9

    def run(
        self,
        team: Team,
        chains: Chains,
        effort: Effort,
        after_round: Callable[[], None] = lambda: None,
        while_warming: Callable[[float], None] = lambda order: None,
    ) -> None:
        """Sample until the solve as a whole has had `effort`. `while_warming` gets the order several times a second."""
        if self.is_complete(effort):
            return
        ledger = self.ledger
        count = len(chains.states)
        if ledger.chains != count:
            self._warm_up(team, chains, effort, while_warming)
        else:
            team.prepare(self.plan, chains.measure_every, chains.warmup)
        groups = min(count, self.bins.count)
        slots = self.bins.slots = self.bins.count // groups
        if (ledger.goal_updates, ledger.goal_seconds, ledger.chains) != (effort.updates or 0, effort.seconds, count):
            self._begin_stretch(chains, effort, slots)

        while ledger.rounds_done < ledger.rounds:
            step = self._next_round(effort)
            slot = ledger.rounds_done * slots // ledger.rounds
            pieces = _Tally(self.bins, slot)
            chains.states = team.sample(chains.states, step, groups, pieces.receive)
            ledger.seconds += step.seconds or pieces.cpu_seconds / min(count, team.workers)
            ledger.updates += step.updates or pieces.updates / count
            ledger.rounds_done += 1
            after_round()

    def _warm_up(self, team: Team, chains: Chains, effort: Effort, watch: Callable[[float], None]) -> None:
        """A solve of `seconds` gives up to half of them to a long warm-up, unless the deck has set its length.

        It leaves the team prepared for the plan, whose basis and truncation it may change.
        """
        is_timed = not effort.updates and not chains.warmup
        spare = (effort.seconds - self.ledger.seconds) / 2 if is_timed else math.inf
        team.prepare(self.plan, chains.measure_every, chains.warmup)
        started = working_time()
        prepared = self.plan
        deadline = started + FREE_WARM_UP + spare

        def warmed_up(plan: Plan) -> list[ChainState]:
            nonlocal prepared
            if plan is not prepared:
                team.prepare(prepared := plan, chains.measure_every, chains.warmup)
            return self.kernel.aligned(team.warm_up(chains.states, deadline - working_time(), watch))

        states = warmed_up(self.plan)
        hurried = sum(state.pop(HURRIED, None) is not None for state in states)
        may_choose = chains.basis_name is None and not (hurried or self.bins.sums)
        if may_choose and len(distinct_bases(self.plan.bases)) > 1:
            best = with_best_sign(team, self.plan, states, warmed_up, deadline)
            if best.plan is not prepared:
                team.prepare(best.plan, chains.measure_every, chains.warmup)
            self.plan, states, chains.basis_name = best.plan, best.states, best.plan.basis_name
        if self.plan.impurity.is_large_shell and not (hurried or self.bins.sums):
            self.plan, states = wide_enough(team, self.plan, states, warmed_up, deadline, chains.spare_bytes)
            hurried = sum(state.pop(HURRIED, None) is not None for state in states)
            chains.widenings = self.plan.widenings
        if is_timed:
            self.ledger.seconds += min(max(working_time() - started - FREE_WARM_UP, 0.0), spare)
        self.ledger.hurried += hurried
        chains.states = states

    def warnings(self) -> list[str]:
        """About how it was sampled. Those about its results come from the estimates."""
        warnings = []
        if self.ledger.hurried:
            warnings.append(
                "The warm-up was cut short to keep to [solver] seconds, so the chains may not have been in "
                "equilibrium. Raise seconds, or set [solver] warmup, which is never cut."
            )
        if self.ledger.rounds_done < self.ledger.rounds and (filled := len(self.bins.filled)) < FEWEST_BINS:
            warnings.append(
                f"Only {filled} of {self.bins.count} bins are filled, so the error bars are uncertain. Resume with "
                "the seconds or updates that the solve began with."
            )
        return warnings

    def _begin_stretch(self, chains: Chains, effort: Effort, slots: int) -> None:
        ledger = self.ledger
        ledger.goal_updates = effort.updates or 0
        ledger.goal_seconds = effort.seconds
        ledger.chains = len(chains.states)
        if effort.updates:
            ledger.updates = int(ledger.updates)
            ledger.stretch = effort.updates - ledger.updates
            duration = ledger.stretch * max(map(self.kernel.update_seconds, chains.states))
        else:
            ledger.stretch = effort.seconds - ledger.seconds
            duration = min(
                ledger.stretch, (effort.most_updates or np.inf) * max(map(self.kernel.update_seconds, chains.states))
            )
        longest = max(ROUND_SECONDS, bytes_per_bin(self.plan) / BYTES_PER_SECOND)
        ledger.rounds = slots * int(np.ceil(duration / (slots * longest)))
        ledger.rounds_done = 0
        if effort.updates:
            ledger.rounds = min(ledger.rounds, int(ledger.stretch))

    def _next_round(self, effort: Effort) -> Effort:
        ledger = self.ledger
        if not ledger.goal_updates:
            most = effort.most_updates and max(effort.most_updates // ledger.rounds, 1)
            return Effort(seconds=ledger.stretch / ledger.rounds, most_updates=most)
        before, after = (
            int(ledger.stretch) * done // ledger.rounds for done in (ledger.rounds_done, ledger.rounds_done + 1)
        )
        return Effort(after - before)


@dataclass
class _Tally:
    """Puts one round's pieces into their bins, and counts them."""

    bins: Bins
    slot: int
    cpu_seconds: float = 0.0
    updates: float = 0.0

    def receive(self, group: int, piece: dict[str, Any]) -> None:
        self.bins.add(group * self.bins.slots + self.slot, piece)
        self.cpu_seconds += float(piece["cpu_seconds"])
        self.updates += float(piece["updates"])
