"""From the sums of a row's components to their mean."""

from collections import Counter

from ...model.boxes import Component
from ...model.grids import Array


def take_means(sums: Array, row_of: dict[Component, int]) -> None:
    """Of sums[row, ...], in place."""
    for row, members in Counter(row_of.values()).items():
        sums[row] /= members
