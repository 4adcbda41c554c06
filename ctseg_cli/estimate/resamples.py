"""A few resamples of what a lattice susceptibility is made from, so that its error bars know their correlations.

They are stored as changes [draw, ...] whose squares add up to the variance: each is the noise of one group of bins.
"""

import numpy as np

from ..model.grids import Array
from ..model.memory import RESAMPLE_BYTES
from ..model.plan import Plan

PREFIX = "resampled_"
MOST_DRAWS, FEWEST_DRAWS = 16, 4


def draw_count(plan: Plan, bins: int) -> int:
    """0 if the run does not have all that is needed."""
    three, four, flavors = plan.measure.three_leg, plan.measure.four_leg, plan.impurity.flavors
    if not (three and four and four.convention == "ph" and plan.impurity.layout.is_diagonal):
        return 0
    each = 8 * 2 * (flavors // 2) ** 2 * (2 * four.n_nu) ** 2 * four.n_omega
    count = min(MOST_DRAWS, bins, int(RESAMPLE_BYTES // each))
    return count if count >= FEWEST_DRAWS else 0


def draws_of(samples: Array, count: int) -> Array:
    """From jackknife samples, in single precision."""
    bins = len(samples) - 1
    groups = np.add.reduceat(samples[1:].mean(axis=0) - samples[1:], np.arange(count) * bins // count, axis=0)
    return (groups * (bins - 1) / bins * np.sqrt(count / (count - 1))).astype(np.complex64)
