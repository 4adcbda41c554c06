"""The segment kernel's `Engine`: a Markov chain, as Python sees it."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ...model.grids import Array
from ...model.plan import Plan
from ..common.batch import BATCH_LENGTH, Batch
from ..common.engine import Engine
from ..common.pacing import NEVER
from ..common.state import NO_OPERATOR, PERIOD, Determinants, Timeline, aligned_zeros, record
from ..common.transforms import GreenTransforms
from ..kernel import ChainState, Piece
from ..lanes import LANES, padded
from . import tuning
from .measure.short_times import REACH, ShortTimes, coarse_cells, complete
from .measure.sums import COUNT, WEIGHTS, Sums, Workspace
from .measure.vertex import VertexSums
from .packing import pack, unpack
from .state import LOCAL_MOVES, MOVES, SCHEDULE, STATUS, Trial, Walker, moves_of
from .sweep import Chain, sweep, sweep_with_spin_bath
from .tables import Tables, tabulate, with_guard
from .window import Window
from .window_sweep import sweep_windows


class Setup:
    """What all chains of one solve share."""

    def __init__(self, plan: Plan, measure_every: int | None = None, warmup: int | None = None) -> None:
        self.plan, self.measure_every, self.warmup = plan, measure_every, warmup
        self.tables = tabulate(plan)
        self.guarded_tables = lru_cache(2)(partial(with_guard, self.tables, plan))
        self.transforms = GreenTransforms(plan)


class SegmentEngine(Engine):
    def __init__(self, setup: Setup, should_stop: Callable[[], bool] = lambda: False) -> None:
        super().__init__(setup.plan, should_stop)
        self.setup = setup
        layout, flavors = self.plan.vertices, self.plan.impurity.flavors
        self.vertices = VertexSums(layout, setup.tables.retarded) if layout else None
        self.sums = Sums.allocate(self.plan, 0)
        self.order_limit = 0
        self.short = ShortTimes.allocate(self.plan)
        self.some_keys = setup.tables.Delta.key_offset.T[[block[0] for block in self.plan.impurity.blocks]]
        self.walker = Walker(
            line=Timeline.allocate(flavors, 0),
            dets=Determinants.allocate(self.some_keys, 0),
            rng=np.zeros(4, np.uint64),
            status=record(STATUS),
            schedule=record(SCHEDULE),
            log_boost=np.zeros(flavors),
            tally=np.zeros((len(moves_of(self.plan)), 2), np.int64),
        )

    @property
    def tables(self) -> Tables:
        """With the chain's guard."""
        return self.setup.guarded_tables(int(self.walker.schedule["guard_level"]))

    def pack(self) -> ChainState:
        return pack(self.walker)

    def load(self, state: ChainState) -> None:
        unpack(state, self.walker, self.make_room)
        self.walker.tally.fill(0)
        self.walker.status["drift"] = 0
        self.start_afresh()
        cells = self.plan.cells
        if self.window.updates:
            self._start_windows()
            cells = cells if self.tables.is_guarded else coarse_cells(self.plan, self.window.dets.window["length"])
        if cells != self.sums.green.shape[1]:
            self.sums = self.sums._replace(green=aligned_zeros(len(self.sums.green), cells, LANES))

    def _start_windows(self) -> None:
        """Global moves are now too dear for each piece to begin with them. It enters their cycle at a random point."""
        status, schedule = self.walker.status, self.walker.schedule
        place, phase = np.random.default_rng(self.walker.rng).random(2)
        moves = schedule["global_moves"]
        schedule["global_moves"], status["until_measurement"] = 0, NEVER
        self.run_kernel(0)
        schedule["global_moves"] = moves
        status["until_rebuild"] = 1 + int(phase * schedule["rebuild_every"])
        self.window.dets.window["start"] = int(place * PERIOD)

    def run_kernel(self, updates: int) -> int:
        walker, done = self.walker, 0
        if self.window.updates:  # that leaves `sweep` with all but the local moves
            done = sweep_windows(walker, self.window, self.tables, self.short, self.work, updates)
            updates = 0
        loop = sweep if self.tables.spin is None else sweep_with_spin_bath
        done += loop(Chain(walker, self.trial, self.tables, self.sums, self.work, self.batch), updates)
        if walker.status["sign"] == 0:  # the new bath forbids the configuration that was kept
            walker.line.head["count"] = walker.line.head["lines"] = walker.line.order[:] = 0
            walker.line.operators.fill(NO_OPERATOR)
            self.start_afresh()
        crowded = walker.line.order.max() >= self.order_limit
        if self.vertices and (crowded or self.batch.filled[0] == BATCH_LENGTH):
            self.vertices.add(self.batch)
        if crowded:
            self.set_order_limit(walker.line.order.max())
        return done

    def updates_in_a_row(self) -> int:
        return self.window.updates or 100

    def start_afresh(self) -> None:
        self.walker.dets.M.fill(0)
        self.walker.dets.size.fill(0)
        self.walker.status["until_rebuild"], self.walker.status["sign"] = 0, 1

    def make_room(self) -> Timeline:
        limit = int(self.walker.schedule["order_limit"])
        impurity, old = self.plan.impurity, self.walker.line
        if limit != self.order_limit:
            self.order_limit, flavors = limit, impurity.flavors
            blocks = len(impurity.blocks)
            shape = tuning.window(self.plan, limit)
            # A global move can put one more flavor's segments into a block, and a window adds all its new operators
            # before it removes the old. An odd stride spreads rows over the cache.
            widest = max(map(len, impurity.blocks))
            capacity = padded((widest + (widest if shape.updates else 1)) * limit + 12) | 8
            line, trial_line = (Timeline.allocate(flavors, 2 * flavors * (limit + 1)) for _ in range(2))
            kept = min(len(old.operators), len(line.operators))
            line.operators[:kept] = old.operators[:kept]
            kept = min(len(old.ends), len(line.ends))
            line.ends[:kept] = old.ends[:kept]
            line = Timeline(line.operators, old.head, old.order, line.ends)
            self.walker = self.walker._replace(line=line, dets=Determinants.allocate(self.some_keys, capacity))
            self.trial = Trial(trial_line, Determinants.allocate(self.some_keys, capacity))
            offsets = [self.setup.tables.Delta.key_offset[:, block] for block in impurity.blocks]
            self.window = Window.allocate(offsets, capacity, *shape)
            self.work = Workspace.allocate(self.plan, capacity)
            missing = max(0, self.plan.order_room(limit) - self.sums.orders.shape[1])
            self.sums = self.sums._replace(orders=np.pad(self.sums.orders, ((0, 0), (0, missing))))
            layout = self.plan.vertices
            room = (widest * limit + 1, flavors, layout.n_omega) if layout else (0, 0, 0)
            self.batch = Batch.allocate(blocks, *room)
        return self.walker.line

    def drain(self) -> Piece:
        piece = {name: values.copy() for name, values in self.sums._asdict().items() if name != "green"}
        if self.plan.impurity.spin_bath is None:
            del piece["spin_lines"]
        piece |= dict(zip(WEIGHTS, piece.pop("weights"), strict=True))
        piece["orders"] = piece["orders"][:, : 1 + np.flatnonzero(piece["orders"].any(axis=0)).max(initial=0)]
        piece |= self.setup.transforms(self._green_cells())
        piece["updates"] = self.walker.tally[LOCAL_MOVES, 0].sum() + self.walker.tally[len(MOVES) :, 0].sum()
        self.sums.clear()
        if self.short.measurements[0]:
            self.short.measurements[0] = self.short.cells[:] = 0
        if self.vertices:
            self.vertices.add(self.batch)
            piece |= self.vertices.drain()
        return piece

    def _green_cells(self) -> Array:
        if not self.short.measurements[0]:
            return self.sums.green
        reach = REACH * self.window.dets.window["length"] / PERIOD * self.plan.cells
        complete(self.short.cells, self.sums.weights[COUNT] / self.short.measurements[0], self.sums.green, reach)
        return self.short.cells
