"""Copies of the configuration, collected so that the vertices can be measured a batch at a time."""

from typing import NamedTuple

import numpy as np

from ....model.grids import Array
from ...common.state import Determinants
from ...runtime import routine
from .field import Operators

BATCH_LENGTH = 64


class Batch(NamedTuple):
    """What lies beyond a block's size is left over from earlier snapshots."""

    filled: Array  # one number
    weight: Array  # [snapshot]
    size: Array  # [block, snapshot]
    M: Array  # [block, snapshot, e, s]
    time: Array  # [block, snapshot, side, index]
    flavor: Array
    q: Array
    kinks: Array  # [flavor, real or imaginary, m, snapshot], as `density_transform` writes them

    @staticmethod
    def allocate(blocks: int, capacity: int, flavors: int, n_omega: int) -> "Batch":
        operators = (blocks, BATCH_LENGTH, 2, capacity)
        return Batch(
            filled=np.zeros(1, np.int64),
            weight=np.zeros(BATCH_LENGTH, np.float32),
            size=np.zeros((blocks, BATCH_LENGTH), np.int64),
            M=np.zeros((blocks, BATCH_LENGTH, capacity, capacity), np.float32),
            time=np.zeros(operators, np.int64),
            flavor=np.zeros(operators, np.uint16),
            q=np.zeros(operators, np.float32),
            kinks=np.zeros((flavors, 2, n_omega, BATCH_LENGTH)),
        )


def empty(batch: Batch) -> None:
    for part in (batch.filled, batch.weight, batch.size):
        part.fill(0)


@routine
def take_snapshot(dets: Determinants, operators: Operators, kinks: Array, weight: float, batch: Batch) -> None:
    """Copy M, the operators and the transforms of the densities into the batch's next place."""
    n = batch.filled[0]
    batch.filled[0] += 1
    batch.weight[n] = weight
    for block in range(len(dets.size)):
        size = batch.size[block, n] = dets.size[block]
        for i in range(size):
            for side in range(2):
                batch.time[block, n, side, i] = operators.time[block, side, i]
                batch.flavor[block, n, side, i] = operators.flavor[block, side, i]
                batch.q[block, n, side, i] = operators.q[block, side, i]
            for s in range(size):
                batch.M[block, n, i, s] = dets.M[block, i, s]
    for flavor in range(len(kinks)):
        for part in range(2):
            for m in range(batch.kinks.shape[2]):
                batch.kinks[flavor, part, m, n] = kinks[flavor, part, m]
