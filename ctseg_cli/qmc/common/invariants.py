"""What must hold of any kernel's timeline and determinants."""

import numpy as np

from ...model.grids import Array
from .state import ANNIHILATOR, CREATOR, FLAVOR_AT, NO_OPERATOR, STATE_AT, TIME_AT, Determinants, Timeline
from .tables import Hybridization

DRIFT = 1e-6
"""The most by which an element of M Δ may differ from the unit matrix, relative to the sum of its terms' sizes."""


def shared_invariants(
    line: Timeline, dets: Determinants, Delta: Hybridization, block_of: Array, operators: Array
) -> dict[str, bool]:
    """Whether each holds. `operators` are those that the determinants should have."""
    used, padding = np.split(line.operators, [line.head["count"]])
    holds = {
        "the operators are sorted by time": bool(np.all(np.diff(used >> TIME_AT) >= 0)),
        "the timeline is padded": bool(np.all(padding == NO_OPERATOR)),
    }
    flavors = operators % (1 << STATE_AT) >> FLAVOR_AT
    sides = operators % (1 << FLAVOR_AT) >> 1
    keys = Delta.key_offset[sides, flavors] + (operators >> TIME_AT)
    for block, size in enumerate(dets.size):
        listed, M = dets.key[block, :, :size], dets.M[block, :size, :size]
        holds[f"block {block} has the timeline's operators"] = all(
            sorted(listed[side]) == sorted(keys[(block_of[flavors] == block) & (sides == side)]) for side in range(2)
        )
        x = (listed[CREATOR, :, None] - listed[ANNIHILATOR]) * Delta.cells_per_tick
        matrix = Delta.lines[x.astype(int), 0] + Delta.lines[x.astype(int), 1] * x
        miss = np.abs(M @ matrix - np.eye(size))
        holds[f"M of block {block} is the inverse of Δ"] = bool(
            np.all(miss <= DRIFT * (1 + np.abs(M) @ np.abs(matrix)))
        )
        holds[f"M of block {block} is padded with zeros"] = np.count_nonzero(dets.M[block]) == np.count_nonzero(M)
    return holds
