"""The matrix kernel's part of a warm-up: where a chain starts, what is looked at, and its guards and boost."""

import numpy as np

from ...model.grids import Array
from ..common.state import PERIOD, STATE_AT, TIME_AT
from ..common.warm_up import FIRST_CALM, LATER_CALM, LOOKS, WarmUp
from ..kernel import ChainState
from .boost_tuning import tune_cell_boost
from .chain import MatrixEngine
from .guard_tuning import tune_guards
from .tuning import Observed, tune


class MatrixWarmUp(WarmUp[MatrixEngine, Observed]):
    """Its orders are those of the blocks."""

    def begin(self, state: ChainState) -> int:
        """A chain that has run before needs fewer stages."""
        engine, calm = self.engine, LATER_CALM
        schedule = engine.walker.schedule
        if schedule["measure_every"] == 0:
            self._start_low()
            schedule["length_scale"] = min(0.25, 4 / engine.plan.bandwidth)
            calm = FIRST_CALM
        schedule["boosts_cells"] = engine.walker.log_boost[:] = 0
        engine.take_members(atom=1, bath=1)  # a guard forbids no configuration that an earlier model has left
        return calm

    def _start_low(self) -> None:
        """In one of the lowest sectors, a different one for each chain.

        A fall from a high one leaves pair hoppings behind at distant times, which vanish only when they meet.
        """
        line = self.engine.walker.line
        lowest = np.flatnonzero(self.engine.tables.sectors.ground < 1)
        line.fill(np.zeros(0, np.int64), lowest[line.head["initial"] % len(lowest)])

    def orders_now(self) -> Array:
        return np.bincount(self.engine.tables.block_of, self.engine.walker.line.order)

    def first_impression(self) -> Observed:
        return Observed(self.orders_now())

    def stage_length(self, seen: Observed) -> int:
        return int(10_000 + 200 * seen.order.sum())

    def observe(self, updates: int) -> Observed:
        sectors = self.engine.tables.sectors
        order = np.zeros(len(self.engine.walker.dets.size))
        elements = 0.0
        lasting, momentary = 0.0, 1e-9
        for _ in self.glimpses(updates):
            line = self.engine.walker.line
            operators = line.operators[: line.head["count"]]
            visited = np.append(line.head["initial"], operators % (1 << TIME_AT) >> STATE_AT)
            durations = np.diff(operators >> TIME_AT, prepend=0, append=PERIOD) / PERIOD
            moments = sectors.charges[visited, 1]
            order += self.orders_now() / LOOKS
            elements += np.mean(sectors.size[visited] * np.roll(sectors.size[visited], 1)) / LOOKS
            lasting += (durations @ moments) ** 2
            momentary += durations @ moments**2
        return Observed(order, elements, *self.pair_statistics(), frozen=lasting / momentary)

    def tune(self, seen: Observed) -> None:
        tune(self.engine.walker.schedule, self.engine.plan, seen, self.engine.setup.measure_every)

    def choose_bias(self, seen: Observed) -> Observed:
        """The guards come first, since the boost has to know the weights that they make."""
        engine = self.engine
        if engine.guards.atom_count > 1 or engine.guards.bath_count > 1:
            self.tune(seen)
            engine.walker.schedule["vertex_every"] = 0
            tune_guards(engine)
            seen = seen if engine.deadline.has_passed else self.observe(self.stage_length(seen))
        if not engine.deadline.has_passed:
            tune_cell_boost(engine, seen.order.sum())
        if engine.walker.schedule["boosts_cells"] and not engine.deadline.has_passed:
            seen = self.equilibrate(LATER_CALM)
        return seen
