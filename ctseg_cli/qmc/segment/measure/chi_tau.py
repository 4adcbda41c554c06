"""The density-density correlator in imaginary time.

Its second derivative is the histogram of the time differences between operators, weighted with −s s′. Sharing
each entry linearly between two nodes makes the double integral exact at every node.
"""

import numpy as np

from ....model.grids import Array
from ...common.state import TICK, Timeline
from ...common.timeline import flavor_at, sign_at, time_at
from ...runtime import routine


@routine
def measure_chi_tau(line: Timeline, weight: float, row_of: Array, histogram: Array) -> None:
    """Add each pair of operators once to histogram[row_of[a, b], node]; the nodes run from 0 to β."""
    nodes_per_tick = (histogram.shape[1] - 1) * TICK
    for i in range(line.head.count):
        rows = row_of[flavor_at(line, i)]
        histogram[rows[flavor_at(line, i)], 0] += 0.5 * weight
        for j in range(i):
            place = (time_at(line, i) - time_at(line, j)) * nodes_per_tick
            node = np.uint32(place)
            value = weight * sign_at(line, i) * sign_at(line, j)
            share = value * (place - node)
            histogram[rows[flavor_at(line, j)], node] += value - share
            histogram[rows[flavor_at(line, j)], node + np.uint32(1)] += share
