"""What must hold of the matrix kernel's chain between any two moves. The tests check it, and so can a debugger."""

import numpy as np

from ..common.invariants import shared_invariants
from ..common.state import STATE_AT, TIME_AT
from .chain import MatrixEngine


def broken_invariants(engine: MatrixEngine) -> list[str]:
    """A line for each one that fails."""
    line, tables = engine.walker.line, engine.tables
    Delta = engine.guards.baths[engine.walker.status["bath"]]
    operators = line.operators[: line.head["count"]]
    kinds = operators % (1 << STATE_AT) >> 1
    sectors = np.append(line.head["initial"], operators % (1 << TIME_AT) >> STATE_AT)
    creators = np.bincount(kinds[kinds % 2 == 1] // 2, minlength=len(line.order))
    holds = {
        "each operator leads to its sector": np.array_equal(tables.sectors.target[kinds, sectors[:-1]], sectors[1:]),
        "the sector comes back after β": sectors[0] == sectors[-1],
        "`order` counts the creators": np.array_equal(creators, line.order),
    } | shared_invariants(line, engine.walker.dets, Delta, tables.block_of, operators)
    return [name for name, is_true in holds.items() if not is_true]
