"""The matrix kernel's `Engine`: a Markov chain, as Python sees it."""

from collections.abc import Callable

import numpy as np

from ...model.plan import Plan
from ..common.batch import BATCH_LENGTH
from ..common.chain_state import load_schedule, stored_schedule
from ..common.engine import Engine
from ..common.pacing import NEVER
from ..common.state import FLAVOR_AT, Determinants, Timeline, record
from ..kernel import ChainState, Piece
from ..lanes import padded
from .guards import MEMBERS, GuardMaker, Guards
from .measure.sums import Sums, Workspace
from .readout import Readout
from .state import BOOSTED_ORDERS, LOCAL_MOVES, MOVES, SCHEDULE, STRETCH, Products, Stretch, Trial, Walker, status_type
from .sweep import Chain, complex_sweep, sweep
from .tables import tabulate
from .vertex_sums import VertexReadout, VertexSums


class Setup:
    """What all chains of one solve share."""

    def __init__(self, plan: Plan, measure_every: int | None = None, warmup: int | None = None) -> None:
        self.plan, self.measure_every, self.warmup = plan, measure_every, warmup
        self.guards = GuardMaker(plan)
        self.tables = tabulate(plan.sampled.impurity, plan.atom, self.guards.true_atom, self.guards.true_bath)
        self.readout = Readout(plan)
        self.vertex_readout = VertexReadout(plan, self.readout.excess)


class MatrixEngine(Engine):
    def __init__(self, setup: Setup, should_stop: Callable[[], bool] = lambda: False) -> None:
        super().__init__(setup.plan, should_stop)
        self.setup = setup
        self.tables = setup.tables
        self.dtype, self.order_limit = self.plan.atom.dtype, 0
        self.sums = Sums.allocate(self.plan, self.plan.atom.starts[-1], self.dtype)
        self.vertices = VertexSums(setup.vertex_readout, setup.tables.retarded)
        line = Timeline.allocate(self.plan.impurity.flavors, 0)
        tally = np.zeros((len(MOVES), 2), np.int64)
        status = record(status_type(self.dtype))
        schedule = record(SCHEDULE)
        rng = np.zeros(4, np.uint64)
        shares = np.zeros((2, 3))
        log_boost, visits = np.zeros((2, self.plan.impurity.flavors + 1, BOOSTED_ORDERS, 2))
        self.walker = Walker(line, *self._arrays(0, 0), rng, status, schedule, tally, shares, log_boost, visits)

    @property
    def guards(self) -> Guards:
        """At the chain's levels."""
        return self.setup.guards.at(self.walker.schedule)

    def drain(self) -> Piece:
        piece = {name: np.array(values) for name, values in self.setup.readout(self.sums).items()}
        self.sums.clear()
        return (
            piece | self.vertices.drain(self.work.vertices.batch) | {"updates": self.walker.tally[LOCAL_MOVES, 0].sum()}
        )

    def pack(self) -> ChainState:
        """The first sector is stored as one of its Fock states, since the next model may number its sectors anew."""
        line, walker = self.walker.line, self.walker
        return {
            "initial": self.tables.sectors.fock_state[[line.head["initial"]]],
            "group": np.array([walker.status["group"]]),
            "members": np.array([walker.status["atom"], walker.status["bath"]]),
            "operators": line.operators[: line.head["count"]].copy(),
            "rng": walker.rng.copy(),
            "log_boost": walker.log_boost.flatten(),
        } | stored_schedule(walker.schedule)

    def load(self, state: ChainState) -> None:
        status = self.walker.status
        self.walker.rng[:] = state["rng"]
        load_schedule(state, self.walker.schedule)
        self.walker.log_boost.ravel()[:] = state["log_boost"] if self.walker.schedule["boosts_cells"] else 0.0
        operators = state["operators"]
        blocks = self.tables.block_of[(operators >> FLAVOR_AT) % 16]
        if np.bincount(blocks, operators % (1 << FLAVOR_AT) - 1).any():  # those that vertices had joined have parted
            operators = operators[:0]
        if len(operators):  # they may also have merged
            largest = np.bincount(blocks).max() // 2 + 1
            self.walker.schedule["order_limit"] = max(self.walker.schedule["order_limit"], largest)
        self.make_room()
        self.vertices.clear(self.work.vertices.batch)
        sector = self.tables.sectors.sector_of[state["initial"][0]]
        self.walker.line.fill(operators, sector if sector >= 0 else np.argmin(self.tables.sectors.ground))
        status["group"] = state.get("group", [0])[0]
        self.take_members(*state.get("members", (1, 1)))
        status["drift"] = status["measurements"] = self.walker.tally[:] = 0

    def take_members(self, atom: int, bath: int) -> None:
        """Go on with these members of `guards.py`, or with the true ones where there are no others."""
        self.walker.status["atom"] = min(atom, self.setup.guards.atom_count - 1)
        self.walker.status["bath"] = min(bath, self.setup.guards.bath_count - 1)
        self.start_afresh()

    def run_kernel(self, updates: int) -> int:
        walker = self.walker
        loop = sweep if self.dtype is float else complex_sweep
        done = loop(Chain(walker, self.trial, self.tables, self.guards, self.sums, self.work), updates)
        if walker.status["phase"] == 0:  # the new model forbids the configuration that was kept
            self.start_empty(walker.line.head["initial"])
        is_crowded, batch = walker.dets.size.max() >= self.order_limit, self.work.vertices.batch
        if is_crowded or batch.filled[0] == BATCH_LENGTH:
            self.vertices.add(batch)
        if is_crowded:
            self.set_order_limit(walker.dets.size.max())
        return done

    def updates_in_a_row(self) -> int:
        return 20

    def start_empty(self, sector: int) -> None:
        """Without operators, in the lowest states of this sector."""
        self.walker.line.fill(np.zeros(0, np.int64), sector)
        self.walker.status["group"] = 0
        self.start_afresh()

    def start_afresh(self) -> None:
        """It also begins a new sweep of the windows."""
        status = self.walker.status
        self.walker.dets.M.fill(0)
        self.walker.dets.size.fill(0)
        status["until_rebuild"], status["until_next_window"], status["window"], status["phase"] = 0, 0, NEVER, 1

    def _arrays(self, operators: int, limit: int) -> tuple[Determinants, Products, Stretch]:
        tables, blocks, flavors = self.tables, self.plan.sampled.impurity.blocks, self.plan.impurity.flavors
        some_keys = tables.Delta.key_offset.T[[block[0] for block in blocks]]
        dets = Determinants.allocate(some_keys, padded(limit + 20) | 8, self.dtype)
        stretch = Stretch(np.zeros(operators + 8, np.int64), record(STRETCH), np.zeros(2 * flavors + 1, np.int64))
        return dets, Products.allocate(operators, tables.sectors.size.max(), self.dtype), stretch

    def make_room(self) -> None:
        limit = int(self.walker.schedule["order_limit"])
        old, flavors = self.walker.line, self.plan.impurity.flavors
        if limit == self.order_limit:
            return
        self.order_limit = limit
        operators = 2 * len(self.walker.dets.size) * (limit + 2) + 8
        line, trial_line = (Timeline.allocate(flavors, operators) for _ in range(2))
        line.fill(old.operators[: min(old.head["count"], operators)], old.head["initial"])
        dets, products, stretch = self._arrays(operators, limit)
        self.walker = self.walker._replace(line=line, dets=dets, products=products, stretch=stretch)
        baths = tuple(self._arrays(0, limit)[0] for _ in range(MEMBERS))
        self.trial = Trial(trial_line, baths[0], baths, np.zeros(MEMBERS), np.zeros(operators + 8, np.int64))
        states = self.tables.sectors.size.max()
        vertices = self.vertices.work(operators, states, dets)
        self.work = Workspace.allocate(self.plan, self.setup.readout.observables, operators, states, dets, vertices)
        missing = max(0, self.plan.order_room(limit) - self.sums.orders.shape[1])
        self.sums = self.sums._replace(orders=np.pad(self.sums.orders, ((0, 0), (0, missing))))
