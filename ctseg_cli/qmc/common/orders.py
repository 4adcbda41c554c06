"""The histograms of the expansion order."""

from ...model.grids import Array
from ..runtime import inline
from .state import Timeline


@inline
def measure_orders(line: Timeline, groups: Array, weight: float, orders: Array) -> None:
    """Add to orders[row, k]: a row for each flavor, and then one for each of groups[group, flavor]."""
    flavors = len(line.order)
    last = orders.shape[1] - 1
    for flavor in range(flavors):
        orders[flavor, min(line.order[flavor] - line.head.lines, last)] += weight
    for group in range(len(groups)):
        total = 0
        for flavor in range(flavors):
            total += groups[group, flavor] * (line.order[flavor] - line.head.lines)
        orders[flavors + group, min(total, last)] += weight
