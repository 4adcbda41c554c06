"""Snapshots of the configuration, collected so that the vertices can be measured a batch at a time."""

from typing import NamedTuple

import numpy as np

from ...model.grids import Array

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
    kinks: Array  # of segments: [flavor, real or imaginary, m, snapshot], as `density_transform` writes them

    @staticmethod
    def allocate(blocks: int, capacity: int, flavors: int = 0, n_omega: int = 0, dtype: type = float) -> "Batch":
        """In single precision. M and q may be complex."""
        operators = (blocks, BATCH_LENGTH, 2, capacity)
        single = np.complex64 if dtype is complex else np.float32
        return Batch(
            filled=np.zeros(1, np.int64),
            weight=np.zeros(BATCH_LENGTH, np.float32),
            size=np.zeros((blocks, BATCH_LENGTH), np.int64),
            M=np.zeros((blocks, BATCH_LENGTH, capacity, capacity), single),
            time=np.zeros(operators, np.int64),
            flavor=np.zeros(operators, np.uint16),
            q=np.zeros(operators, single),
            kinks=np.zeros((flavors, 2, n_omega, BATCH_LENGTH)),
        )


def empty(batch: Batch) -> None:
    for part in (batch.filled, batch.weight, batch.size):
        part.fill(0)
