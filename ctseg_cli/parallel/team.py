"""Running chains on all threads of all ranks.

Rank 0 gives the orders and keeps every chain's state; the other ranks `serve`. Sums are always added in the order
of the chains, so the bits of the result do not depend on where each chain ran.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..errors import CtsegError, Stopped
from ..estimate.bins import combine
from ..model.plan import Effort, Plan
from ..qmc.kernel import ChainState, Engine, EngineMaker, Kernel, Piece, kernel_for
from .alarm import Alarm
from .ranks import Ranks


class _Abandoned(Stopped):
    """A stop that has left a thread in the compiler."""


class Team:
    """The threads of all ranks."""

    def __init__(self, threads: int | None = None, ranks: Ranks | None = None, alarm: Alarm | None = None) -> None:
        self.ranks, self.alarm = ranks or Ranks(), alarm or Alarm()
        self.threads = threads or self.ranks.default_threads()
        self.threads_of = self.ranks.broadcast(self.ranks.gather(self.threads))
        self.in_step = True
        """False while the ranks are in the middle of an exchange."""
        self.has_stragglers = False
        """Whether a stop has left a thread running on some rank. The processes cannot then end in the usual way."""
        self._engines: list[Engine] = []
        self._kernel: Kernel
        self._make_engine: EngineMaker | None = None
        self._halt = False
        self._while_waiting: Callable[[], None] = lambda: None
        self._pieces: dict[int, Piece] = {}

    @property
    def workers(self) -> int:
        return sum(self.threads_of)

    def prepare(self, plan: Plan, measure_every: int | None, warmup: int | None) -> None:
        """Set every rank up for a new solve."""
        self._order("_prepare", [], plan, measure_every, warmup)

    def warm_up(self, states: list[ChainState], seconds: float, watch: Callable[[float], None]) -> list[ChainState]:
        """Within so many seconds. `watch` gets the mean order of this rank's first chain, again and again."""
        self._while_waiting = lambda: watch(self._engines[0].order)
        try:
            return self._order("_warm_up", states, seconds)
        finally:
            self._while_waiting = lambda: None

    def sample(
        self, states: list[ChainState], effort: Effort, groups: int, receive: Callable[[int, Piece], None]
    ) -> list[ChainState]:
        """One round. `receive(group, piece)` gets the sums of each group of successive chains, unless it is stopped."""
        states = self._order("_sample", states, effort)
        self.in_step = False
        self.ranks.broadcast(("_collect", (len(states), groups)))
        self._collect(len(states), groups, receive)
        self.in_step = True
        return states

    def release(self) -> None:
        """Free this rank's sampling arrays and tables, to make room for the estimates or the next ones."""
        self._engines, self._make_engine = [], None

    def serve(self) -> None:
        """The life of every rank but the first."""
        while (order := self.ranks.broadcast(None)) is not None:
            name, arguments = order
            if name == "_collect":
                chains, groups = arguments
                self._collect(chains, groups, receive=lambda group, piece: None)
            else:
                self._obey(name, None, arguments)

    def dismiss(self) -> None:
        """Rank 0's last order."""
        self.ranks.broadcast(None)

    def _owners(self, chains: int) -> Any:
        """The rank of each chain. Ranks get successive chains, in proportion to their threads."""
        rank_of_thread = np.repeat(np.arange(self.ranks.size), self.threads_of)
        return rank_of_thread[np.arange(chains) * self.workers // max(chains, 1)]

    def _order(self, name: str, states: list[ChainState], *arguments: Any) -> list[ChainState]:
        self.alarm.check()
        shares: list[dict[int, ChainState]] = [{} for _ in range(self.ranks.size)]
        for chain, owner in enumerate(self._owners(len(states))):
            shares[owner][chain] = states[chain]
        self.in_step = False
        self.ranks.broadcast((name, arguments))
        outcomes = self._obey(name, shares, arguments)
        self.in_step = True
        failures = [outcome for outcome in outcomes if isinstance(outcome, BaseException)]
        if failures:
            self.has_stragglers = any(isinstance(failure, _Abandoned) for failure in failures)
            raise min(failures, key=lambda failure: isinstance(failure, Stopped))
        return [state for outcome in outcomes for state in outcome]

    def _obey(self, name: str, shares: list[Any] | None, arguments: tuple[Any, ...]) -> list[Any]:
        """Do this rank's share, and report the new states or the failure to rank 0."""
        share = self.ranks.scatter(shares)
        try:
            outcome = getattr(self, name)(share, *arguments)
        except Exception as failure:
            outcome = failure
            if self.ranks.rank and not isinstance(failure, Stopped):
                outcome = CtsegError(f"Rank {self.ranks.rank} failed: {type(failure).__name__}: {failure}")
        return self.ranks.gather(outcome)

    def _prepare(self, _: Any, plan: Plan, measure_every: int | None, warmup: int | None) -> list[Any]:
        self.release()
        self._kernel = kernel_for(plan.impurity)
        self._make_engine = self._kernel.engines(plan, measure_every, warmup)
        return []

    def _warm_up(self, share: dict[int, ChainState], seconds: float) -> list[ChainState]:
        each = seconds / self._turns(share)
        return self._on_threads(lambda engine, state: self._kernel.warm_up(engine, state, each), list(share.values()))

    def _turns(self, share: dict[int, ChainState]) -> int:
        """How many chains a thread takes one after the other."""
        return max(1, -(-len(share) // self.threads))

    def _sample(self, share: dict[int, ChainState], effort: Effort) -> list[ChainState]:
        each = replace(effort, seconds=effort.seconds / self._turns(share))
        outcomes = self._on_threads(lambda engine, state: engine.sample(state, each), list(share.values()))
        self._pieces = {chain: piece for chain, (_, piece) in zip(share, outcomes, strict=True)}
        return [state for state, _ in outcomes]

    def _on_threads(self, work: Callable[[Engine, ChainState], Any], states: list[ChainState]) -> list[Any]:
        """The threads are daemons, so that a stop need not wait for one that is deep in the compiler."""
        count = min(self.threads, len(states))
        outcomes: list[Any] = [None] * len(states)
        failures: list[Exception] = []
        while len(self._engines) < count:
            assert self._make_engine
            self._engines.append(self._make_engine(lambda: self._halt))

        def run(engine: Engine, first: int) -> None:
            try:
                for index in range(first, len(states), count):
                    outcomes[index] = work(engine, states[index])
            except Exception as failure:
                failures.append(failure)

        threads = [threading.Thread(target=run, args=(self._engines[i], i), daemon=True) for i in range(count)]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive() and not failures:
                    if self.ranks.share_stop(self.alarm.rings()) or self.alarm.rings():
                        raise Stopped(self.alarm.reason)
                    thread.join(0.05)
                    self._while_waiting()
            if failures:
                raise failures[0]
        except BaseException as problem:
            self._halt = True
            deadline = time.monotonic() + 0.7
            for thread in threads:
                thread.join(max(deadline - time.monotonic(), 0))
            if isinstance(problem, Stopped) and any(thread.is_alive() for thread in threads):
                raise _Abandoned from None
            raise
        return outcomes

    def _collect(self, chains: int, groups: int, receive: Callable[[int, Piece], None]) -> None:
        """The owner of a group's first chain adds the group up, a piece at a time, and passes the sum to rank 0."""
        owners = self._owners(chains)
        me = self.ranks.rank
        for group, members in enumerate(np.array_split(np.arange(chains), groups)):
            leader = owners[members[0]]
            if leader == me:
                pieces = (
                    self._pieces.pop(c) if owners[c] == me else self.ranks.receive_arrays(owners[c]) for c in members
                )
                total = reduce(lambda a, b: {name: combine(name, a[name], b[name]) for name in a}, pieces)
                if me == 0:
                    receive(group, total)
                else:
                    self.ranks.send_arrays(total, 0)
                continue
            for chain in members[owners[members] == me]:
                self.ranks.send_arrays(self._pieces.pop(chain), leader)
            if me == 0:
                receive(group, self.ranks.receive_arrays(leader))
