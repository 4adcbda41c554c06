"""The matrix kernel as a `Kernel`."""

from functools import partial
from typing import Any

import numpy as np

from ...model.grids import Array
from ...model.memory import vertex_bytes_per_bin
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
        """M for each bath, the kets and bras, the atom's density matrix, the cells of G, and the vertices' work."""
        impurity, atom = plan.impurity, plan.atom
        operators = 2.4 * impurity.free_order.sum() + 100
        size = 12 * operators**2 + 300 * operators * atom.sizes.max() + 40 * atom.starts[-1]
        size += 200 * (plan.sampled.green_row.max() + 1) * plan.cells
        size *= 1 + (atom.dtype is complex)
        if layout := plan.sampled_vertices:
            side = 2 * layout.four.n_nu + layout.four.n_omega if layout.four else 0
            thirds = len(layout.bilinears) * layout.three.n_omega if layout.three else 0
            size += 3 * vertex_bytes_per_bin(plan) + 300 * operators**2 + 16 * operators * atom.sizes.max() ** 2
            size += len(layout.sampled.pairs) * (2000 * side**2 + 200 * thirds * (layout.span + 4))
        return float(size)

    def shared_bytes(self, plan: Plan) -> float:
        """The atom's eigenstates, its operators with those of the guards, and the tables of Δ."""
        from ...model.atom.averages import bytes_for_averages

        impurity = plan.sampled.impurity
        elements = sum(len(block) ** 2 for block in impurity.blocks)
        of_bath = 3000 * elements * impurity.beta * impurity.bath.energy_scale * plan.sampled.guarded.any()
        copies = 1.5 + 2 * plan.guards_atom * (1 + plan.tunes_atom_guards)
        of_atom = copies * plan.atom.table_bytes + bytes_for_averages(plan.atom)
        of_rotation = 64 * len(plan.vertices.four_rows) ** 2 if plan.vertices and plan.basis.is_rotated else 0
        return float(of_bath * (1 + impurity.is_complex) + of_atom + of_rotation)

    def migrated(self, plan: Plan, sums: dict[str, Array]) -> dict[str, Array]:
        """Version 1.3 pinned no spin, and measured χ_ab in a loop's iterations too."""
        if "plain_weight" in sums:
            return sums
        histograms = sums["orders"][:, : plan.impurity.flavors]
        sums = sums | {
            "plain_weight": sums["chi_weight"].copy(),
            "creators": histograms @ np.arange(histograms.shape[-1]),
        }
        if plan.brief:
            sums["correlation_weight"] = 0 * sums["correlation_weight"]
            del sums["correlation"], sums["at_origin"]
        return sums


KERNEL = MatrixKernel()
