"""A few resamples of what a lattice susceptibility is made from, so that its error bars know their correlations.

They are stored as `Samples.changes`, each of which is the noise of one group of bins. What has two flavors is stored
for each pair within a block, in the order of `VertexLayout.pairs`.
"""

from ..model.memory import RESAMPLE_BYTES
from ..model.plan import Plan

PREFIX = "resampled_"
MOST_DRAWS, FEWEST_DRAWS = 16, 4


def draw_count(plan: Plan, bins: int) -> int:
    """0 if the run does not have all that is needed."""
    three, four, layout = plan.measure.three_leg, plan.measure.four_leg, plan.impurity.layout
    if not (three and four and four.convention == "ph") or layout.mixes_spins:
        return 0
    pairs_of_one_spin = sum(len(block) ** 2 for block in layout.blocks) // 2
    each = 8 * 2 * pairs_of_one_spin**2 * (2 * four.n_nu) ** 2 * four.n_omega
    count = min(MOST_DRAWS, bins, int(RESAMPLE_BYTES // each))
    return count if count >= FEWEST_DRAWS else 0
