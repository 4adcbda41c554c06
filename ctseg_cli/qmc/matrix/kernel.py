"""The matrix kernel as a `Kernel`."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...model.plan import Plan
from ..common.chain_state import new_generator, scheduled, stored_schedule, with_common_bias
from ..common.state import record
from ..kernel import ChainState, EngineMaker
from .state import MOVES, SCHEDULE


class MatrixKernel:
    name = "matrix"
    aligned = staticmethod(with_common_bias)

    def moves(self, plan: Plan) -> tuple[str, ...]:
        return MOVES

    def new_chain(self, plan: Plan, seed: int, stream: tuple[int, ...]) -> ChainState:
        """The random state tells the warm-up which of the lowest sectors to start in."""
        rng = new_generator(seed, stream)
        schedule = record(SCHEDULE)
        schedule["order_limit"] = 8
        start = {"initial": np.array([int(rng[0]) % (1 << plan.impurity.flavors)]), "group": np.zeros(1, np.int64)}
        return start | {"operators": np.zeros(0, np.int64), "rng": rng} | stored_schedule(schedule)

    def engines(self, plan: Plan, measure_every: int | None, warmup: int | None) -> EngineMaker:
        """The threads share the atom and the tables."""
        from .chain import MatrixEngine, Setup

        return partial(MatrixEngine, Setup(plan, measure_every, warmup))

    def warm_up(self, engine: Any, state: ChainState, seconds: float) -> ChainState:
        from .warm_up import MatrixWarmUp

        return MatrixWarmUp(engine, engine.setup.warmup).run(state, seconds)

    def update_seconds(self, state: ChainState) -> float:
        return scheduled(state, "update_seconds")

    def thread_bytes(self, plan: Plan) -> float:
        """The covariances of the energies, M, the products, the cells of G, and the guards' tables of Δ."""
        impurity = plan.impurity
        operators = 2.4 * impurity.free_order.sum() + 100
        states = math.comb(impurity.flavors, impurity.flavors // 2)
        size = 12 * operators**2 + 140 * operators * states + 400 * (plan.green_row.max() + 1) * plan.cells
        elements = sum(len(block) ** 2 for block in impurity.blocks)
        size += 3000 * elements * impurity.beta * impurity.bath.energy_scale * plan.guarded.any()
        return float(size * (1 + impurity.is_complex))


KERNEL = MatrixKernel()
