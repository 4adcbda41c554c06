"""What the kernel's work costs, in nanoseconds on one core of a 2023 server. Only the ratios matter.

Each number was fitted to timings at orders from 2 to 300. The schedule follows from these and from counts, never from a
clock, so that a seeded run repeats exactly.
"""

from dataclasses import dataclass

import numpy as np

from ...model.grids import Array
from ...model.plan import Plan
from ..common.state import FAR_TERMS

CALL = 100.0
"""Of any step, however small: random numbers, branches and an exponential."""

LOOK_UP, MULTIPLY_ADD, FAST_MULTIPLY_ADD = 0.6, 0.12, 0.06
"""One value from a table; one element of a rank-1 update of M; and one of a product of matrices."""

BINNING, BINNING_BEYOND_CACHE, CACHED_CELLS = 2.5, 8.0, 2**14
"""One element of M added to the cells of G, if there are at most so many cells, and if there are more."""

WINDOW_CALLS = 4e4
"""The small steps for one block in one window."""


@dataclass(frozen=True)
class Costs:
    """Of each kind of work, for one plan at one order."""

    plan: Plan
    sizes: Array
    """Of each block's M."""
    reach: float
    """Of K, as a fraction of β."""

    @property
    def operators(self) -> float:
        """The mean number of them in a configuration."""
        return 2 * float(self.sizes.sum())

    @property
    def _squares(self) -> float:
        return float(np.sum(self.sizes**2))

    @property
    def _field(self) -> float:
        """K or K′ between one time and all operators within reach."""
        return LOOK_UP * self.operators * min(1.0, 2 * self.reach)

    def update(self, sizes: Array | None = None) -> float:
        """Two rows of Δ, a rank-1 update, the field at both ends, and shifting the timeline."""
        sizes = self.sizes if sizes is None else sizes
        return float(
            CALL + 2 * sizes.mean() + MULTIPLY_ADD * np.mean(sizes**2) + 2 * self._field + 0.2 * self.operators
        )

    def update_in_window(self, share: float, near_share: float, updates: int) -> float:
        """With its part of opening and closing the window, which replaces nearly all that is within."""
        products = np.sum((4 * share * self.sizes + FAR_TERMS) * self.sizes**2)
        fixed = FAST_MULTIPLY_ADD * products + WINDOW_CALLS * len(self.sizes)
        return self.update(near_share * self.sizes + FAR_TERMS) + float(fixed) / updates

    @property
    def rebuild(self) -> float:
        """The elimination of each block, and the local weight."""
        return float(
            CALL
            + np.sum(60 * self.sizes + 6 * self.sizes**2 + 0.1 * self.sizes**3)
            + self.operators * (30 + self._field)
        )

    @property
    def green(self) -> float:
        """Each operator's field and place in M, then the binning. With a guard, M is built twice for it."""
        binning = BINNING if self.plan.cells <= CACHED_CELLS else BINNING_BEYOND_CACHE
        measuring = 0.6 * CALL + binning * self._squares + self.operators * (32 + self._field)
        return float(measuring + 2 * self.rebuild * self.plan.guarded.any())

    @property
    def chi(self) -> float:
        """Each operator's phases, whose start costs as much as 40 frequencies, and each pair of flavors' product."""
        flavors = self.plan.impurity.flavors
        return CALL + (0.3 * self.operators + 0.1 * flavors**2) * (self.plan.n_omega + 40) + 40 * flavors

    @property
    def chi_tau(self) -> float:
        """Every pair of operators."""
        return 20 + self.operators**2

    @property
    def snapshot(self) -> float:
        """The first product with the phases, and then each box's own."""
        layout = self.plan.vertices
        size = float(self.sizes.max())
        assert layout
        pairs = len(layout.flavors.pairs)
        cost = 1.2 * pairs * layout.span * (size + 4) * (1 + size / 20)
        if box := layout.three:
            cost += 0.3 * pairs * box.n_omega * (box.n_nu + box.n_omega) * (size + 2 * self.plan.impurity.flavors + 10)
        if four := layout.four:
            cost += pairs * (2 * four.n_nu + four.n_omega) ** 2 * (1 + size / 15)
            cost += 2 * four.n_nu**2 * four.n_omega * (0.3 * len(layout.four_rows) + 0.6 * pairs)
        return cost
