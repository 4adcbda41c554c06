"""The segment kernel as a `Kernel`."""

from functools import partial
from typing import Any

from ...model.grids import Array
from ...model.memory import vertex_bytes_per_bin
from ...model.plan import Plan
from ..common.chain_state import scheduled, with_common_bias
from ..kernel import ChainState, EngineMaker
from .packing import new_chain
from .state import moves_of


class SegmentKernel:
    """See Werner, Comanac, de' Medici, Troyer and Millis, Phys. Rev. Lett. 97, 076405 (2006)."""

    name = "segment"
    moves = staticmethod(moves_of)
    aligned = staticmethod(with_common_bias)

    def new_chain(self, plan: Plan, seed: int, stream: tuple[int, ...]) -> ChainState:
        return new_chain(plan.impurity.flavors, seed, *stream)

    def engines(self, plan: Plan, measure_every: int | None, warmup: int | None) -> EngineMaker:
        """The threads share the tables."""
        from .chain import SegmentEngine, Setup

        return partial(SegmentEngine, Setup(plan, measure_every, warmup))

    def warm_up(self, engine: Any, state: ChainState, seconds: float) -> ChainState:
        from .warm_up import SegmentWarmUp

        return SegmentWarmUp(engine, engine.setup.warmup).run(state, seconds)

    def update_seconds(self, state: ChainState) -> float:
        return scheduled(state, "update_seconds")

    def thread_bytes(self, plan: Plan) -> float:
        """M and its trial copy, the cells of G, and the work space of the vertices."""
        impurity = plan.impurity
        order = 1.2 * plan.impurity.free_order.max() + 10
        widest = max(map(len, impurity.blocks))
        size = 16 * len(impurity.blocks) * ((widest + 1) * order) ** 2 + 400 * (plan.green_row.max() + 1) * plan.cells
        if layout := plan.vertices:
            lines = widest * order
            size += vertex_bytes_per_bin(plan) + 64 * len(layout.flavors.pairs) * lines * (
                8 * lines + 200 * layout.span
            )
            if three := layout.three:
                size += 64 * 32 * 2 * layout.span * three.n_omega
            if four := layout.four:
                size += 64 * 16 * (len(layout.flavors.pairs) + 1) * (2 * four.n_nu + four.n_omega) ** 2
                size += four.n_omega * (24 * (2 * four.n_nu) ** 2 + 4096 * four.n_nu * (len(layout.flavors.pairs) + 2))
        return float(size)

    def shared_bytes(self, plan: Plan) -> float:
        """Too few to count."""
        return 0.0

    def migrated(self, plan: Plan, sums: dict[str, Array]) -> dict[str, Array]:
        return sums


KERNEL = SegmentKernel()
