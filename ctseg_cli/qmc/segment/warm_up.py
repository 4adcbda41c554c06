"""The segment kernel's part of a warm-up: a start from a warmer chain, the boosts of rare flavors, and the guard."""

from dataclasses import replace

import numpy as np

from ...model.grids import Array
from ...model.plan import Measure, Plan
from ..common.pacing import order_limit
from ..common.state import FLAVOR_AT, PERIOD, STATE_AT, TIME_AT, Timeline
from ..common.warm_up import FIRST_CALM, LATER_CALM, LOOKS, WarmUp
from ..kernel import ChainState
from . import tuning
from .chain import SegmentEngine, Setup
from .measure.sums import ABSOLUTE_WEIGHT, COUNT
from .state import TRADE
from .tuning import Observed

HIGHEST_GUARD = 10

UNSETTLED_BOOST, NOTABLE_BOOST = 1.5, 0.5
"""Steps in ln w of a boost. One above the first is a trend, and one below the second is not taken."""

COLD_ORDER, WARMER = 150, 4
"""From this estimated order on, a new chain starts from so many configurations at so many times the temperature."""


class SegmentWarmUp(WarmUp[SegmentEngine, Observed]):
    """Its orders are those of the flavors."""

    def begin(self, state: ChainState) -> int:
        """A chain that has run before needs fewer stages."""
        engine, calm = self.engine, LATER_CALM
        schedule, impurity = engine.walker.schedule, engine.plan.impurity
        if schedule["measure_every"] == 0:
            if impurity.free_order.max() >= COLD_ORDER and impurity.spin_bath is None:
                engine.load(self._from_warmer(state))
            else:
                schedule["length_scale"] = tuning.first_length_scale(engine.plan)
                calm = FIRST_CALM
        schedule["guard_level"] = 0
        return calm

    def _from_warmer(self, state: ChainState) -> ChainState:
        """Configurations of a shorter β that begin in one state, end to end, are near equilibrium at the longer."""
        impurity = replace(self.engine.plan.impurity, beta=self.engine.plan.impurity.beta / WARMER)
        warmer = SegmentEngine(Setup(Plan(impurity, Measure(1, 1, 3), brief=True)), self.engine.should_stop)
        warmer.deadline = self.engine.deadline
        warm_up = SegmentWarmUp(warmer, least_updates=0)
        warmer.load(warm_up.settled(state))
        parts: list[Array] = []
        initial = warmer.walker.line.head["initial"]
        while len(parts) < WARMER:
            part = _starting_in(warmer.walker.line, initial)
            parts.append(parts[-1] if part is None else part)
            warm_up.observe(warm_up.stage_length(warm_up.first_impression()) // WARMER)
        words = np.concatenate(parts)
        times = np.concatenate([((part >> TIME_AT) + i * PERIOD) // WARMER for i, part in enumerate(parts)])
        operators_of_flavor = np.bincount(words % (1 << STATE_AT) >> FLAVOR_AT, minlength=1)
        warmer.walker.schedule["length_scale"] /= WARMER
        warmer.walker.schedule["order_limit"] = order_limit(operators_of_flavor.max() / 2)
        operators = times << TIME_AT | words % (1 << TIME_AT)
        return warmer.pack() | {"initial": np.array([initial]), "operators": operators}

    def orders_now(self) -> Array:
        return np.array(self.engine.walker.line.order, float)

    def first_impression(self) -> Observed:
        return Observed(self.orders_now())

    def stage_length(self, seen: Observed) -> int:
        """Enough to judge a small order well, and to renew each segment of a large one many times."""
        return int(np.clip(300 * seen.order.sum(), 8000, 10_000 + 50 * seen.order.sum()))

    def observe(self, updates: int) -> Observed:
        """A chain that runs in windows is looked at after each."""
        engine = self.engine
        looks = min(LOOKS, max(updates // max(engine.window.updates, 1), 1))
        order = np.zeros(engine.plan.impurity.flavors)
        frozen = 0.0
        for _ in self.glimpses(updates, looks):
            order += engine.walker.line.order / looks
            frozen += np.mean((2 * _occupied_share(engine.walker.line) - 1) ** 2) / looks
        acceptance, length = self.pair_statistics()
        proposed_trades, accepted_trades = engine.walker.tally[TRADE]
        return Observed(order, acceptance, accepted_trades / max(proposed_trades, 1), length, frozen)

    def tune(self, seen: Observed) -> None:
        engine = self.engine
        reach = engine.tables.retarded.reach / PERIOD
        tuning.tune(engine.walker.schedule, engine.plan, reach, seen, engine.setup.measure_every)

    def adapt(self, seen: Observed) -> bool:
        """Adapt the boosts to what the chain has just done."""
        log_boost = self.engine.walker.log_boost
        step = tuning.boost_step(seen.order, log_boost)
        log_boost += step * (np.abs(step) > NOTABLE_BOOST)
        return bool(np.abs(step).max() > UNSETTLED_BOOST)

    def choose_bias(self, seen: Observed) -> Observed:
        if not self.engine.tables.is_guarded:
            return seen
        self._raise_guard()
        return self.equilibrate(LATER_CALM)

    def _raise_guard(self) -> None:
        """A stronger guard tames more of the rare, huge terms in G. Stop before it crowds out the true configurations.

        The guard makes segments by itself, so the boosts start again from nothing.
        """
        engine = self.engine
        schedule, status = engine.walker.schedule, engine.walker.status
        engine.walker.log_boost[:] = schedule["snapshot_every"] = 0
        for level in range(1, HIGHEST_GUARD + 1):
            schedule["guard_level"], status["until_measurement"] = level, 1
            engine.start_afresh()
            engine.advance(100 * int(schedule["measure_every"]))
            count, weight = engine.sums.weights[[COUNT, ABSOLUTE_WEIGHT]]
            engine.sums.clear()
            if weight < 0.5 * count or engine.deadline.has_passed:
                schedule["guard_level"] = level - 1
                break
        engine.start_afresh()


def _starting_in(line: Timeline, initial: int) -> Array | None:
    """The operators, turned around the circle so that this state comes first; None if it does not occur."""
    operators = line.operators[: line.head["count"]].copy()
    if line.head["initial"] == initial:
        return operators
    (places,) = np.nonzero(operators % (1 << TIME_AT) >> STATE_AT == initial)
    if not len(places):
        return None
    shift = (operators[places[0]] >> TIME_AT) + 1
    return np.sort((operators - (shift << TIME_AT)) % (PERIOD << TIME_AT))


def _occupied_share(line: Timeline) -> Array:
    operators = line.operators[: line.head["count"]]
    durations = np.diff(operators >> TIME_AT, prepend=0, append=PERIOD)
    states = np.append(line.head["initial"], operators >> STATE_AT)
    return durations @ ((states[:, None] >> np.arange(len(line.order))) & 1) / PERIOD
