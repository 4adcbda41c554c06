"""The copy of a configuration that the vertices are measured on."""

from ....model.grids import Array
from ...common.batch import Batch
from ...common.state import Determinants
from ...runtime import routine
from .field import Operators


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
