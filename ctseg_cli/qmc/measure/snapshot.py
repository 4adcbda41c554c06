"""Copies of the configuration, collected so that the vertices can be measured a batch at a time."""

from typing import NamedTuple

import numpy as np

from ...model.grids import Array
from ..jit import routine
from ..state import TICK, Determinants
from .field import Operators

BATCH_LENGTH = 64


class Batch(NamedTuple):
    """The snapshot is the last axis. M is zero beyond a block's size, which makes other arrays' leftovers harmless."""

    filled: Array  # one number
    weight: Array
    size: Array  # [block]
    M: Array  # [block, e, s]
    time: Array  # [block, side, index], as a fraction of β
    flavor: Array
    q: Array
    kinks: Array  # [flavor, real or imaginary, m], as `density_transform` writes them

    @staticmethod
    def allocate(blocks: int, capacity: int, flavors: int, n_omega: int) -> "Batch":
        operators = (blocks, 2, capacity, BATCH_LENGTH)
        return Batch(
            filled=np.zeros(1, np.int64),
            weight=np.zeros(BATCH_LENGTH, np.float32),
            size=np.zeros((blocks, BATCH_LENGTH), np.int64),
            M=np.zeros((blocks, capacity, capacity, BATCH_LENGTH), np.float32),
            time=np.zeros(operators),
            flavor=np.zeros(operators, np.uint16),
            q=np.zeros(operators, np.float32),
            kinks=np.zeros((flavors, 2, n_omega, BATCH_LENGTH)),
        )


def empty(batch: Batch) -> None:
    size = batch.size.max()
    for part in (batch.filled, batch.weight, batch.size, batch.M[:, :size, :size]):
        part.fill(0)


@routine
def take_snapshot(dets: Determinants, operators: Operators, kinks: Array, weight: float, batch: Batch) -> None:
    n = batch.filled[0]
    batch.filled[0] += 1
    batch.weight[n] = weight
    for block in range(len(dets.size)):
        size = batch.size[block, n] = dets.size[block]
        for i in range(size):
            for side in range(2):
                batch.time[block, side, i, n] = operators.time[block, side, i] * TICK
                batch.flavor[block, side, i, n] = operators.flavor[block, side, i]
                batch.q[block, side, i, n] = operators.q[block, side, i]
            for s in range(size):
                batch.M[block, i, s, n] = dets.M[block, i, s]
    for flavor in range(len(kinks)):
        for part in range(2):
            for m in range(batch.kinks.shape[2]):
                batch.kinks[flavor, part, m, n] = kinks[flavor, part, m]
