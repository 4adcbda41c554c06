"""Copies of the configuration, collected so that the vertices can be measured a batch at a time."""

from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from ..jit import routine
from ..state import TICK, Determinants
from .field import Operators


class Batch(NamedTuple):
    """M is zero beyond a block's size, which makes the leftovers in the other arrays harmless."""

    filled: Array  # one number
    weight: Array
    size: Array  # [snapshot, block]
    M: Array  # [snapshot, block, e, s]
    time: Array  # [snapshot, block, side, index], as a fraction of β
    flavor: Array
    q: Array
    kinks: Array  # [snapshot, flavor, real or imaginary, m], as `density_transform` writes them

    @staticmethod
    def allocate(length: int, blocks: int, capacity: int, flavors: int, n_omega: int) -> "Batch":
        operators = (length, blocks, 2, capacity)
        return Batch(
            filled=np.zeros(1, np.int64),
            weight=np.zeros(length),
            size=np.zeros((length, blocks), np.int64),
            M=np.zeros((length, blocks, capacity, capacity), np.float32),
            time=np.zeros(operators),
            flavor=np.zeros(operators, np.uint16),
            q=np.zeros(operators, np.float32),
            kinks=np.zeros((length, flavors, 2, n_omega)),
        )


@routine
def take_snapshot(dets: Determinants, operators: Operators, kinks: Array, weight: float, batch: Batch) -> None:
    n = batch.filled[0]
    batch.filled[0] += 1
    batch.weight[n] = weight
    for block in range(len(dets.size)):
        size = batch.size[n, block] = dets.size[block]
        for i in range(size):
            for side in range(2):
                batch.time[n, block, side, i] = operators.time[block, side, i] * TICK
                batch.flavor[n, block, side, i] = operators.flavor[block, side, i]
                batch.q[n, block, side, i] = operators.q[block, side, i]
            for s in range(size):
                batch.M[n, block, i, s] = dets.M[block, i, s]
    for flavor in range(len(kinks)):
        for part in range(2):
            for m in range(batch.kinks.shape[3]):
                batch.kinks[n, flavor, part, m] = kinks[flavor, part, m]
