"""What must hold of a chain of segments between any two moves. The tests check it, and so can a debugger."""

import numpy as np

from ..common.invariants import shared_invariants
from ..common.state import FLAVOR_AT, STATE_AT, TIME_AT
from .chain import SegmentEngine


def broken_invariants(engine: SegmentEngine) -> list[str]:
    """A line for each one that fails."""
    line, dets = engine.walker.line, engine.walker.dets
    operators = line.operators[: line.head["count"]]
    flavors = operators % (1 << STATE_AT) >> FLAVOR_AT
    is_creator = operators % (1 << FLAVOR_AT) > 1
    states = np.append(line.head["initial"], operators % (1 << TIME_AT) >> STATE_AT)
    holds = {
        "each operator toggles its flavor alone": np.array_equal(states[1:] ^ states[:-1], 1 << flavors),
        "creators fill, and annihilators empty": np.array_equal((states[1:] >> flavors) & 1, is_creator),
        "the state comes back after β": states[0] == states[-1],
        "`order` counts the creators": np.array_equal(
            np.bincount(flavors[is_creator], minlength=len(line.order)), line.order
        ),
    }
    on_spin_lines = np.isin(operators >> TIME_AT, line.ends[: line.head["lines"]])
    holds |= shared_invariants(line, dets, engine.tables.Delta, engine.tables.block_of, operators[~on_spin_lines])
    return [name for name, is_true in holds.items() if not is_true]
