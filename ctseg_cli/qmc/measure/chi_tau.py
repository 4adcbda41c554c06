"""The density-density correlator in imaginary time.

Its second derivative is the histogram of the time differences between operators, weighted with −s s′. Sharing
each entry linearly between two nodes makes the double integral exact at every node.
"""

import numpy as np

from ...model.grids import Array
from ..jit import routine
from ..state import TICK, Timeline
from ..timeline import at


@routine
def measure_chi_tau(line: Timeline, weight: float, row_of: Array, histogram: Array) -> None:
    """Add each pair of operators once to histogram[row_of[a, b], node]; the nodes run from 0 to β."""
    nodes_per_tick = (histogram.shape[1] - 1) * TICK
    for i in range(line.head.size):
        late = at(line, i)
        rows = row_of[late.flavor]
        histogram[rows[late.flavor], 0] += 0.5 * weight
        for j in range(i):
            early = at(line, j)
            place = (late.time - early.time) * nodes_per_tick
            node, value = np.uint32(place), weight * late.sign * early.sign
            share = value * (place - node)
            histogram[rows[early.flavor], node] += value - share
            histogram[rows[early.flavor], node + np.uint32(1)] += share
